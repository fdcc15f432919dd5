"""The estimators beside their formulas, taken literally and in complex harmonics, and beside Monte Carlo."""

import pickle

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ptapower as pp
from ptapower.arrays.band_powers import invert_windows

L_GWB, NSIDE, KAPPA = 11, 8, 1e4
CL = 1 / (1 + np.arange(L_GWB + 1))


class Paper:
    def __init__(self, directions, l_rec, noise):
        whole = literal.complex_response(directions, L_GWB, NSIDE)
        gamma, self.count = whole[:, : (l_rec + 1) ** 2], 2 * np.arange(l_rec + 1) + 1
        to_dirty = gamma.conj().T @ np.linalg.inv(noise)
        fisher = to_dirty @ gamma
        inverse = np.linalg.pinv(fisher, rtol=1 / KAPPA)
        self.to_clean = inverse @ to_dirty
        k, map_noise = self.to_clean @ whole, inverse @ fisher @ inverse.conj().T
        self.noise_bias = self.mean_over_orders(np.diag(map_noise).real)
        self.m = literal.sum_over_orders(abs(k) ** 2)
        cosmic = k * CL[literal.degrees_and_orders(L_GWB)[0]] @ k.conj().T
        self.covariance = 2 * literal.sum_over_orders(abs(cosmic + map_noise) ** 2) / self.count

    def mean_over_orders(self, values):
        return np.add.reduceat(values, np.arange(len(self.count)) ** 2) / self.count

    def estimate(self, rho):
        return self.mean_over_orders(abs(self.to_clean @ rho) ** 2) - self.noise_bias


@pytest.fixture(scope="module")
def response(small):
    return pp.harmonic_response(small.array, L_GWB, nside=NSIDE)


@pytest.mark.parametrize("l_rec", [3, 8])
@pytest.mark.parametrize("kind", ["svd", "fisher", "debiased"])
def test_estimates_windows_and_covariance(response, noise, l_rec, kind):
    paper = Paper(response.array.directions, l_rec, noise[1])
    options = {"lmax": l_rec, "max_condition": KAPPA, "noise_cov": noise[0]}
    if kind == "debiased":
        estimator = pp.debiased_estimator(response, max_bias_condition=30, **options)
        mixing = np.linalg.pinv(paper.m[:, : l_rec + 1], rtol=1 / 30)
    else:
        estimator, mixing = pp.standard_estimator(response, route=kind, **options), np.eye(l_rec + 1)
    rho = np.random.default_rng(0).normal(size=response.n_pairs)
    expected, mean = estimator.predict(response, CL), mixing @ paper.m @ CL
    close = {"rtol": 1e-7, "atol": 1e-10}
    assert_allclose(estimator(rho), mixing @ paper.estimate(rho), **close)
    assert_allclose(estimator.noise_bias, mixing @ paper.noise_bias, **close)
    assert_allclose(estimator.windows(response), mixing @ paper.m, **close)
    assert_allclose(expected.mean, mean, **close)
    assert_allclose(expected.fractional_bias, mean / CL[: l_rec + 1] - 1, **close)
    assert_allclose(expected.covariance, mixing @ paper.covariance @ mixing.T, **close)


@pytest.mark.parametrize("project", [False, True])
def test_an_estimator_from_a_tikhonov_filter_has_the_papers_formulas(small, noise, project):
    noise_cov, dense = noise
    gamma = small.truncated(6).matrix
    to_dirty = np.linalg.solve(dense, gamma).T
    fisher = to_dirty @ gamma
    given = np.linalg.solve(fisher + 1e-3 * fisher[0, 0] * np.eye(49), to_dirty)
    to_map = given.copy()
    estimator = pp.Estimator.from_filter(small, given, noise_cov=noise_cov, project_monopole=project)
    assert_array_equal(given, to_map)
    if project:
        to_map -= np.outer(to_map @ gamma[:, 0], to_dirty[0] / fisher[0, 0])
    k, count, shown = to_map @ small.matrix, 2 * np.arange(7) + 1, slice(project, None)
    map_covariance = k * RED[literal.degrees_and_orders(20)[0]] @ k.T + to_map @ dense @ to_map.T
    m, expected = literal.sum_over_orders(k**2)[shown], estimator.predict(small, RED)
    assert estimator.rank == small.n_pairs - project
    assert_allclose(estimator.windows(small), m, atol=1e-14)
    assert_allclose(expected.mean, m @ RED)
    assert_allclose(
        expected.covariance, (2 * literal.sum_over_orders(map_covariance**2) / count)[shown, shown]
    )


@pytest.mark.parametrize("shape", [(36,), (0, 36), (5, 36), (36, 49), (4, 4, 36)], ids=str)
def test_a_filter_of_the_wrong_shape_is_refused(small, shape):
    with pytest.raises(pp.InputError, match="filter has shape"):
        pp.Estimator.from_filter(small, np.ones(shape))


def test_pieces_of_k_give_the_same_windows(small, monkeypatch):
    estimator = pp.standard_estimator(small, 8, max_condition=KAPPA)
    monkeypatch.setattr("ptapower._shared.linalg.PIECE_VALUES", 1000)
    k = pp.resolution_matrix(small, 8, max_condition=KAPPA)
    assert_allclose(estimator.windows(small), literal.sum_over_orders(k**2))


def test_windows_for_another_response_than_the_estimators_own(small, response):
    estimator = pp.standard_estimator(response, 8, max_condition=KAPPA)
    to_clean = np.linalg.pinv(response.truncated(8).matrix, rtol=KAPPA**-0.5)
    for sky in (small, response.truncated(4), response.truncated(8)):
        assert_allclose(estimator.windows(sky), literal.sum_over_orders((to_clean @ sky.matrix) ** 2))


def test_a_sky_within_a_small_model_has_only_cosmic_variance(small):
    expected = pp.standard_estimator(small, 3).predict(small, CL[:4])
    assert_allclose(expected.mean, CL[:4])
    assert_allclose(expected.covariance, np.diag(2 * CL[:4] ** 2 / [1, 3, 5, 7]), atol=1e-12)


def test_kappa_keeps_the_modes_that_an_independent_prototype_kept():
    response = pp.harmonic_response(pp.named_array("uniform-34"), 52, nside=32)
    ranks = [pp.standard_estimator(response, max_condition=k).rank for k in (1e10, 1e13, 1e15, 1e17)]
    assert ranks == [448, 524, 552, 561]


def test_m_keeps_its_digits_where_strong_leakage_meets_faint_modes():
    """Right vectors formed as Rᵀ U/s alone put 1e-16·κ = 1e-3 into the leakage to ℓ = 0."""
    response = pp.harmonic_response(pp.named_array("epta-dr2"), 40)
    to_clean = np.linalg.pinv(response.truncated(22).matrix, rtol=1e13**-0.5)
    expected = literal.sum_over_orders((to_clean @ response.matrix) ** 2)
    found = pp.standard_estimator(response, 22).windows(response)
    assert_allclose(found[:, 23:].sum(axis=1), expected[:, 23:].sum(axis=1), rtol=1e-5)


RED = 1 / (1 + np.arange(21.0))
ESTIMATORS = {
    "standard": lambda response, **options: pp.standard_estimator(response, 7, max_condition=1e4, **options),
    "debiased": lambda response, **options: pp.debiased_estimator(response, 7, max_condition=1e4, **options),
    "optimal": lambda response, **options: pp.optimal_estimator(
        response, pp.multipole_bands(1, 4, tail=20), fiducial_cl=RED, **options
    ),
}
each_estimator = pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)


def assert_mean(samples, expected):
    """Five standard errors, so that none of the few thousand comparisons fails by chance."""
    pulls = (samples.mean(axis=0) - expected) / samples.std(axis=0) * np.sqrt(len(samples))
    assert abs(pulls).max() < 5


@pytest.fixture(scope="module")
def red_skies(small):
    """The correlations of many Gaussian skies."""
    skies = np.random.default_rng(1).normal(size=(20_000, 441))
    return skies * np.sqrt(np.repeat(RED, 2 * np.arange(21) + 1)) @ small.matrix.T


@each_estimator
@pytest.mark.parametrize("project", [False, True])
def test_monte_carlo_means_and_covariances(small, red_skies, noise, make, project):
    rng = np.random.default_rng(0)
    rho = red_skies + rng.multivariate_normal(np.zeros(small.n_pairs), noise[1], len(red_skies))
    estimator = make(small, noise_cov=noise[0], project_monopole=project)
    expected, estimates = estimator.predict(small, RED), estimator(rho)
    assert_allclose(estimator.windows(small) @ RED, expected.mean)
    assert_mean(estimates, expected.mean)
    residuals = estimates - expected.mean
    assert_mean(residuals[:, None] * residuals[..., None], expected.covariance)


@each_estimator
@pytest.mark.parametrize("amplitude", [1, 1e6])
def test_an_isotropic_sky_gives_no_anisotropy(small, noise, make, amplitude):
    estimator = make(small, noise_cov=noise[0], project_monopole=True)
    rho = np.random.default_rng(0).normal(size=small.n_pairs)
    isotropic = amplitude * pp.hellings_downs(small.array.separations)
    assert_allclose(estimator(rho + isotropic), estimator(rho), rtol=1e-5)


@each_estimator
def test_batches_keep_their_axes(small, make):
    estimator, rho = make(small), np.random.default_rng(0).normal(size=(2, 600, small.n_pairs))
    assert isinstance(estimator, pp.Estimator)
    assert estimator(rho).shape == (2, 600, len(estimator.bands))
    assert_allclose(estimator(rho)[1, 599], estimator(rho[1, 599]))


@each_estimator
def test_an_estimator_can_be_sent_to_another_process(small, make):
    estimator, rho = make(small), np.arange(small.n_pairs)
    assert_array_equal(pickle.loads(pickle.dumps(estimator))(rho), estimator(rho))


BANDS = [(0, 0), (1, 1), (2, 3), (4, 20)]
STEPS = np.repeat([2, 0.5, 1, 0.3], [1, 1, 2, 17])


def gram(response, low, high):
    block = response.matrix[:, low**2 : (high + 1) ** 2]
    return block @ block.T


def test_it_is_the_textbook_formula_and_meets_the_cramer_rao_bound(small, noise):
    noise_cov, dense = noise
    grams = np.array([gram(small, *band) for band in BANDS])
    inverse = np.linalg.inv(dense + sum(STEPS[ell] * gram(small, ell, ell) for ell in range(21)))
    forms = inverse @ grams @ inverse / 2
    covariance = np.linalg.inv(np.einsum("bij,cji->bc", forms, grams))
    rho = np.random.default_rng(0).normal(size=small.n_pairs)
    estimator = pp.optimal_estimator(small, BANDS, fiducial_cl=STEPS, noise_cov=noise_cov)
    assert_allclose(estimator(rho), covariance @ (forms @ rho @ rho - np.einsum("bij,ji", forms, dense)))
    assert_allclose(estimator.predict(small, STEPS).covariance, covariance)


@pytest.mark.parametrize(
    ("fiducial", "noise_cov"), [(None, 0.01), (100 * STEPS[::-1], 0.01), (STEPS[::-1], None)], ids=str
)
def test_a_wrong_fiducial_costs_variance_and_gives_no_bias(small, fiducial, noise_cov):
    wrong, best = (
        pp.optimal_estimator(small, BANDS, fiducial_cl=cl, noise_cov=noise_cov).predict(small, STEPS)
        for cl in (fiducial, STEPS)
    )
    assert_allclose(wrong.mean, [2, 0.5, 1, 0.3])
    assert (wrong.std > best.std).all()


@pytest.mark.parametrize("project", [False, True])
def test_without_noise_a_fiducial_may_span_fewer_modes_than_there_are_pairs(small, project):
    estimator = pp.optimal_estimator(small, BANDS[project:], fiducial_cl=STEPS[:4], project_monopole=project)
    assert_allclose(estimator.predict(small, STEPS).mean, [2, 0.5, 1, 0.3][project:], rtol=1e-5)


def test_a_wide_last_band_stops_leakage(small):
    small_scales = np.where(np.arange(21) > 3, 1.0, 0)
    cut, whole = (
        pp.optimal_estimator(small, bands, noise_cov=0.01).predict(small, small_scales).mean
        for bands in (BANDS[:-1], BANDS)
    )
    assert abs(cut).max() > 0.1
    assert_allclose(whole, [0, 0, 0, 1], atol=1e-10)


@pytest.mark.parametrize("l_rec", [3, 7])
def test_without_noise_or_cuts_it_is_the_debiased_estimator(small, l_rec):
    rho = pp.simulate_correlations(small, np.ones(21), rng=0)
    optimal = pp.optimal_estimator(small, pp.multipole_bands(0, l_rec), fiducial_cl=np.ones(l_rec + 1))
    debiased = pp.debiased_estimator(small, l_rec, max_condition=np.inf, max_bias_condition=np.inf)
    assert_allclose(optimal(rho), debiased(rho), rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_the_unit_of_rho_does_not_matter(small, noise, scale):
    rho = np.random.default_rng(0).normal(size=small.n_pairs)
    plain, scaled = (
        pp.optimal_estimator(small, BANDS, fiducial_cl=STEPS * s**2, noise_cov=noise[0] * s**2)
        for s in (1, scale)
    )
    assert_allclose(scaled(rho * scale) / scale**2, plain(rho))
    assert_allclose(scaled.predict(small, STEPS * scale**2).std / scale**2, plain.predict(small, STEPS).std)


def test_bands_that_cannot_be_told_apart_are_named():
    three_pairs = pp.harmonic_response(pp.uniform_array(3, rng=0), 8)
    with pytest.raises(pp.DegenerateBandsError, match=r"cannot tell these bands apart: ℓ = .*7"):
        pp.optimal_estimator(three_pairs, pp.multipole_bands(0, 8), noise_cov=1)


def test_windows_of_any_scale_and_symmetry_are_inverted():
    units = np.array([1e-30, 1, 1e40])
    plain = np.array([[1, 0.2, 0], [0.5, -2, 0.1], [0, 0.3, 1]])
    inverse = invert_windows(plain * np.outer(units, units), np.array([[1, 1], [2, 2], [3, 9]]))
    assert_allclose(inverse * np.outer(units, units) @ plain, np.eye(3), atol=1e-14)
    plain[2] = plain[0] = [1, 0, 1]
    with pytest.raises(pp.DegenerateBandsError, match=r"ℓ = 1, 2, 3–9\. Do this"):
        invert_windows(plain, np.array([[1, 1], [2, 2], [3, 9]]), "Do this")
