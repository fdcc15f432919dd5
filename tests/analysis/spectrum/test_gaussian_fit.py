import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import ptapower as pp

C0 = 9 / (16 * np.pi)
BANDS = pp.multipole_bands(1, 3, tail=50)
SKIES, DRAWS = 1000, 2000
# The simulations behind p-values and limits have a scatter of their own, as in a two-sample test.
SCATTER = np.sqrt(1 / SKIES + 1 / DRAWS)
#: Three standard errors of a 95% share.
CHANCE = 3 * np.sqrt(0.95 * 0.05) * SCATTER


class Experiment:
    """Fourteen pulsars with correlated noise, and power out to ℓ = 50."""

    def __init__(self):
        array = pp.uniform_array(14, rng=0)
        self.response = pp.harmonic_response(array, 50)
        self.noise = pp.pair_covariance(array, np.geomspace(0.3, 3, 14), n_samples=1000)

    def estimator(self, level=0.0, scale=1.0):
        options = {"fiducial_cl": flat(level) * scale**2, "noise_cov": self.noise * scale**2}
        return pp.optimal_estimator(self.response, BANDS, project_monopole=True, **options)

    def draw(self, level, size, rng):
        cl = flat(level) if level else [0]
        return pp.simulate_correlations(
            self.response, cl, amplitude=1, noise_cov=self.noise, size=size, rng=rng
        )

    def fit(self, rho, level=0.0, scale=1.0, **options):
        options = {"rng": 0, "n_draws": DRAWS} | options
        return pp.fit_spectrum(self.estimator(level, scale), self.response, rho * scale, **options)


def flat(level):
    return np.append(0, np.full(50, level * C0))


@pytest.fixture(scope="module")
def experiment():
    return Experiment()


def test_the_amplitude_is_generalized_least_squares(small, noise):
    shape = pp.hellings_downs(small.array.separations)
    rho, weights = np.random.default_rng(0).normal(size=(3, 36)), np.linalg.solve(noise[1], shape)
    fit = pp.fit_amplitude(small, rho, noise_cov=noise[0])
    assert_allclose(fit.value, rho @ weights / (shape @ weights))
    assert fit.error == pytest.approx((shape @ weights) ** -0.5)
    assert_allclose(fit.c0, C0 * fit.value**2)


def test_null_p_values_are_uniform_and_null_errors_are_the_scatter(experiment):
    fit = experiment.fit(experiment.draw(0, SKIES, rng=1))
    for p_values in (*fit.p_value.T, fit.global_p_value):
        assert stats.kstest(p_values, "uniform").statistic < 1.95 * SCATTER
    assert np.mean(fit.global_p_value <= 0.05) == pytest.approx(0.05, abs=CHANCE)
    assert np.mean(fit.p_value.min(axis=1) <= 0.05) > 0.05 + 2 * CHANCE
    assert_allclose(np.std(fit.cl_over_c0 / fit.error, axis=0), 1, atol=0.1)
    assert np.mean(fit.cl_over_c0 < 0) > 0.4
    assert np.nanmin(fit.upper_limit) > 0


@pytest.mark.parametrize("level", [0.003, 0.03])
def test_means_errors_and_limits_for_an_anisotropic_sky(experiment, level):
    rho = experiment.draw(level, SKIES, rng=2)
    matched = experiment.fit(rho[:1], level)
    estimates, std = experiment.estimator(level)(rho), np.sqrt(np.diag(matched.cl_covariance))
    assert abs((estimates.mean(axis=0) - level * C0) / std * np.sqrt(SKIES)).max() < 4
    assert_allclose(estimates.std(axis=0), std, rtol=0.1)
    assert np.mean(~(experiment.fit(rho).upper_limit < level), axis=0).min() > 0.95 - CHANCE


def test_the_limit_on_a_band_well_above_the_noise_covers_little_more_than_it_must(experiment):
    """It covers 97% here, because the empty bands are held at estimates that cannot go below zero."""
    options = {"amplitude": 1, "noise_cov": experiment.noise}
    rho = pp.simulate_correlations(experiment.response, [0, 0, 0.05 * C0], size=SKIES, rng=2, **options)
    covered = np.mean(~(experiment.fit(rho).upper_limit[:, 1] < 0.05))
    assert 0.95 - CHANCE < covered < 0.97 + 3 * np.sqrt(0.97 * 0.03) * SCATTER


def test_a_limit_is_the_power_at_which_one_sky_in_twenty_gives_less(experiment):
    # A negative estimate counts as zero, so this takes the first sky whose estimate is positive.
    measured = next(rho for rho in experiment.draw(0.02, 9, rng=3) if experiment.estimator()(rho)[1] > 0)
    fit = experiment.fit(measured, n_draws=20_000)
    powers = np.maximum(fit.cl_over_c0, 0)
    powers[1] = fit.upper_limit[1]
    cl = np.append(0, np.repeat(powers, [1, 1, 1, 47])) * C0 * fit.amplitude**2
    options = {"amplitude": fit.amplitude, "noise_cov": experiment.noise}
    rho = pp.simulate_correlations(experiment.response, cl, size=4000, rng=4, **options)
    c0 = pp.fit_amplitude(experiment.response, rho, noise_cov=experiment.noise).c0
    assert np.mean(experiment.estimator()(rho)[:, 1] / c0 < fit.cl_over_c0[1]) == pytest.approx(
        0.05, abs=0.013
    )


def test_p_values_from_the_users_null_draws(experiment):
    rho, nulls, estimator = (
        experiment.draw(0, None, rng=1),
        experiment.draw(0, 99, rng=2),
        experiment.estimator(),
    )
    expected = (1 + np.sum(estimator(nulls) >= estimator(rho), axis=0)) / 100
    assert_allclose(experiment.fit(rho, null_draws=nulls).p_value, expected)


@pytest.mark.parametrize("scale", [1e-140, 1e140])
def test_the_unit_of_rho_does_not_matter(experiment, scale):
    rho = experiment.draw(0.01, None, rng=1)
    plain, tiny = experiment.fit(rho), experiment.fit(rho, scale=scale)
    assert tiny.amplitude / scale == pytest.approx(plain.amplitude)
    for name in ("cl_over_c0", "error", "p_value", "upper_limit", "global_p_value"):
        assert_allclose(getattr(tiny, name), getattr(plain, name), rtol=1e-6)


def test_a_batch_equals_its_members(experiment):
    rho = experiment.draw(0.01, 6, rng=1).reshape(2, 3, -1)
    batch, one = experiment.fit(rho), experiment.fit(rho[1, 2])
    assert_array_equal(batch.p_value[1, 2], one.p_value)
    assert batch.global_p_value[1, 2] == one.global_p_value
    assert_allclose(batch.upper_limit[1, 2], one.upper_limit)


def test_without_a_background_there_is_no_ratio_and_no_limit(experiment):
    rho = experiment.draw(0, None, rng=1)
    with_one, without = (
        experiment.fit(each) for each in (rho, rho - pp.hellings_downs(experiment.response.array.separations))
    )
    assert with_one.background_detected and not without.background_detected
    assert np.isnan([without.cl_over_c0, without.error, without.upper_limit]).all()
    assert_array_equal(without.p_value, with_one.p_value)
    assert without.summary().startswith("No background is detected")


@pytest.mark.parametrize("size", [None, 3])
@pytest.mark.parametrize("kind", ["optimal", "standard", "debiased"])
def test_bands_that_are_not_reported_stay_in_the_simulations(experiment, kind, size):
    options = {"max_condition": 1e3, "noise_cov": experiment.noise, "project_monopole": True}
    response, rho = experiment.response, experiment.draw(0.03, size, rng=1)
    estimator = (
        experiment.estimator()
        if kind == "optimal"
        else getattr(pp, f"{kind}_estimator")(response, 10, **options)
    )
    whole, part = (pp.fit_spectrum(estimator, response, rho, rng=0, n_draws=400, lmax=x) for x in (None, 2))
    assert part.bands.tolist() == [[1, 1], [2, 2]] and (whole.cl[..., 2:] > 0).any()
    for name in ("cl", "error", "p_value", "upper_limit"):
        assert_allclose(getattr(part, name), getattr(whole, name)[..., :2], rtol=1e-8)
