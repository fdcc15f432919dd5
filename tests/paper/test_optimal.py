import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp

BANDS = [(0, 0), (1, 1), (2, 3), (4, 20)]
CL = np.repeat([2, 0.5, 1, 0.3], [1, 1, 2, 17])


def gram(response, low, high):
    block = response.matrix[:, low**2 : (high + 1) ** 2]
    return block @ block.T


def test_it_is_the_textbook_formula_and_meets_the_cramer_rao_bound(small, noise):
    noise_cov, dense = noise
    grams = np.array([gram(small, *band) for band in BANDS])
    inverse = np.linalg.inv(dense + sum(CL[ell] * gram(small, ell, ell) for ell in range(21)))
    forms = inverse @ grams @ inverse / 2
    covariance = np.linalg.inv(np.einsum("bij,cji->bc", forms, grams))
    rho = np.random.default_rng(0).normal(size=small.n_pairs)
    estimator = pp.optimal_estimator(small, BANDS, fiducial_cl=CL, noise_cov=noise_cov)
    assert_allclose(estimator(rho), covariance @ (forms @ rho @ rho - np.einsum("bij,ji", forms, dense)))
    assert_allclose(estimator.predict(small, CL).covariance, covariance)


@pytest.mark.parametrize(
    ("fiducial", "noise_cov"), [(None, 0.01), (100 * CL[::-1], 0.01), (CL[::-1], None)], ids=str
)
def test_a_wrong_fiducial_costs_variance_and_gives_no_bias(small, fiducial, noise_cov):
    wrong, best = (
        pp.optimal_estimator(small, BANDS, fiducial_cl=cl, noise_cov=noise_cov).predict(small, CL)
        for cl in (fiducial, CL)
    )
    assert_allclose(wrong.mean, [2, 0.5, 1, 0.3])
    assert (wrong.std > best.std).all()


@pytest.mark.parametrize("project", [False, True])
def test_without_noise_a_fiducial_may_span_fewer_modes_than_there_are_pairs(small, project):
    estimator = pp.optimal_estimator(small, BANDS[project:], fiducial_cl=CL[:4], project_monopole=project)
    assert_allclose(estimator.predict(small, CL).mean, [2, 0.5, 1, 0.3][project:], rtol=1e-5)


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
        pp.optimal_estimator(small, BANDS, fiducial_cl=CL * s**2, noise_cov=noise[0] * s**2)
        for s in (1, scale)
    )
    assert_allclose(scaled(rho * scale) / scale**2, plain(rho))
    assert_allclose(scaled.predict(small, CL * scale**2).std / scale**2, plain.predict(small, CL).std)


def test_bands_that_cannot_be_told_apart_are_named():
    three_pairs = pp.harmonic_response(pp.uniform_array(3, rng=0), 8)
    with pytest.raises(pp.DegenerateBandsError, match=r"cannot tell these bands apart: ℓ = .*7"):
        pp.optimal_estimator(three_pairs, pp.multipole_bands(0, 8), noise_cov=1)


def test_the_papers_array_with_and_without_noise():
    """The errors with noise are from an independent prototype. Without, S is singular in double precision."""
    response, flat = pp.harmonic_response(pp.named_array("uniform-34"), 250), np.ones(251)
    bands = [*pp.multipole_bands(0, 22), (23, 30), (31, 250)]
    noisy, clean = (
        pp.optimal_estimator(response, bands, fiducial_cl=flat, noise_cov=variance).predict(response, flat)
        for variance in (1e-4, None)
    )
    assert_allclose(noisy.std[[5, 10, 14, 18, 22]], [0.43, 0.36, 0.55, 1.04, 2.07], atol=0.006)
    assert_allclose([noisy.mean, clean.mean], 1, rtol=1e-6)
    floor = np.sqrt(2 / (2 * np.arange(23) + 1))
    assert (floor * (1 - 1e-6) < clean.std[:23]).all() and (clean.std < noisy.std).all()
