"""The likelihood of a sky, against dense covariances of the TOAs and against sums over the red noise."""

from dataclasses import replace

import numpy as np
import pytest
from rich_residuals import YEAR, basis, variances
from scipy.linalg import block_diag
from scipy.special import logsumexp
from scipy.stats import norm

import ptapower as pp
from ptabook.studies import findings
from ptapower.analysis.timing.red_noise import PRIORS
from ptapower.analysis.timing.sky_likelihood import AMPLITUDES, PRECISE, log_mean, over_amplitudes

pytestmark = pytest.mark.filterwarnings("ignore:the noise model is a poor fit")
SPAN = 15 * YEAR


def dense_log_likelihoods(pulsars, red, overlap, log10_amplitude):
    """Return ln L of TOAs with 50 ns of white noise, for red variances of shape (draws, pulsars, 12)."""
    free = [np.linalg.svd(pulsar.design_matrix)[0][:, 7:] for pulsar in pulsars]
    waves = block_diag(*(f.T @ basis(p.toas, 6, SPAN) for f, p in zip(free, pulsars, strict=True))) / 5e-8
    data = np.concatenate([f.T @ p.residuals for f, p in zip(free, pulsars, strict=True)]) / 5e-8
    common = np.kron(overlap, np.diag(np.pad(variances(log10_amplitude, 13 / 3, 4, SPAN), (0, 4))))
    own = (waves * red.reshape(len(red), 1, -1)) @ waves.T
    covariance = np.eye(len(data)) + waves @ common @ waves.T + own
    return -(np.linalg.solve(covariance, data) @ data + np.linalg.slogdet(covariance)[1]) / 2


def simulated(count, **settings):
    defaults = {"frequencies": 4, "cadence_days": 300, "rms_ns": 50, "log10_amplitude": -14.5}
    return pp.simulate_residuals(pp.fibonacci_array(count), rng=0, **defaults | settings)


def overlaps(array):
    count = len(array)
    return [pp.isotropic_overlap(array), pp.source_overlap(array, 40, -20), np.ones((count, count))]


def test_with_given_noise_it_is_exact():
    pulsars = simulated(5, red_log10_amplitude=-13.8)
    summary = pp.correlate(pulsars, frequencies=4, red_frequencies=6, red_noise="separate")
    likelihood, red = pp.SkyLikelihood(summary), np.tile(variances(-13.8, 3, 6, SPAN), (1, 5, 1))
    noise_alone = dense_log_likelihoods(pulsars, red, np.eye(5), -np.inf)[0]
    for overlap in [*overlaps(summary.array), np.diag([0, 1, 2, 3, 4.0])]:
        for amplitude in (-15.3, -14.5, -13.6):
            expected = dense_log_likelihoods(pulsars, red, overlap, amplitude)[0] - noise_alone
            assert likelihood(overlap, amplitude) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("prior", PRIORS)
def test_the_red_noise_is_integrated_out_under_its_prior(prior):
    """Here the red noise is on a fine, even grid, and every covariance is dense."""
    pulsars = simulated(3, red_log10_amplitude=[-20, -14.2, -13.6])
    likelihood = pp.SkyLikelihood(pp.correlate(pulsars, frequencies=4, red_frequencies=6, red_prior=prior))
    levels, gammas = np.arange(-19.95, -11, 0.1), np.arange(0.125, 7, 0.25)
    red = np.array([variances(level, gamma, 6, SPAN) for level in levels for gamma in gammas])[:, None]
    laws = [
        np.outer(norm.pdf(levels, a, min(b, 1e9)), norm.pdf(gammas, c, min(d, 1e9))).ravel()
        for a, b, c, d in PRIORS[prior]
    ]
    priors = 0.95 * np.array(laws) / np.sum(laws, axis=1, keepdims=True) + 0.05 / len(red)

    def marginal(amplitude, powers):
        logs = [
            dense_log_likelihoods([pulsar], red, np.array([[power]]), amplitude)
            for pulsar, power in zip(pulsars, powers, strict=True)
        ]
        return logsumexp(sum(logsumexp(each, b=priors, axis=1) for each in logs))

    noise_alone = marginal(-np.inf, [1, 1, 1])
    for amplitude, powers in [(-14.53, [1, 1, 1]), (-14.3, [2.5, 0.01, 0.7])]:
        expected = marginal(amplitude, powers) - noise_alone
        assert likelihood(np.diag(powers), amplitude) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("noise", ["weak", "middle"])
def test_the_correlations_agree_with_a_monte_carlo_over_the_red_noise(noise):
    summary = findings.simulated(noise, "Isotropic", 0)
    isotropic, source, _ = overlaps(summary.array)
    for overlap in (isotropic, (isotropic + source) / 2):
        ours, expected, error = findings.accuracy(summary, overlap, 60)
        assert abs(expected) > 1 and ours == pytest.approx(expected, abs=0.3 + 2 * error)


@pytest.fixture(scope="module")
def strong_clock():
    array = pp.uniform_array(20, rng=3)
    settings = {"rms_ns": 100, "cadence_days": 60, "log10_amplitude": -14.6, "frequencies": 8}
    pulsars = pp.simulate_residuals(array, rng=0, overlap=np.ones((20, 20)), **settings)
    return pp.correlate(pulsars, frequencies=8, red_frequencies=10)


def test_there_is_no_false_peak_where_red_noise_is_a_rival_explanation(strong_clock):
    """Below the best amplitude, each pulsar's power is as well explained by its own red noise."""
    likelihood, isotropic = pp.SkyLikelihood(strong_clock), pp.isotropic_overlap(strong_clock.array)
    amplitudes = np.arange(-16, -13.5, 0.05)
    for overlap in (0.95 + 0.05 * isotropic, 0.6 + 0.4 * isotropic):
        logs = np.array([likelihood(overlap, amplitude) for amplitude in amplitudes])
        far = abs(amplitudes + 14.6) > 0.25
        assert logs[far].max() < logs.max() - 3


def test_the_integral_over_the_amplitude_is_a_plain_sum():
    summary = findings.simulated("weak", "Isotropic", 1)
    likelihood, overlap = pp.SkyLikelihood(summary), overlaps(summary.array)[1]
    expected = log_mean(np.array([likelihood(overlap, amplitude) for amplitude in AMPLITUDES[:900:4]]))
    (found,) = over_amplitudes(summary.pulsar_terms, overlap[None], PRECISE[None])
    assert log_mean(found[:900]) == pytest.approx(expected, abs=0.1)
    # One random quantile gives an unbiased estimate.
    quantiles = np.arange(0.005, 1, 0.01)[:, None]
    single = over_amplitudes(summary.pulsar_terms, np.array([overlap] * 100), quantiles)
    assert log_mean(single[:, :900]) == pytest.approx(expected, abs=0.1)


def test_another_amplitude_for_given_noise_is_the_reduction_at_that_amplitude():
    options = {"frequencies": 4, "red_frequencies": 6, "red_noise": "separate"}
    pulsars = simulated(5, red_log10_amplitude=-13.8)
    found = pp.correlate(pulsars, **options).assuming(-14.4)
    expected = pp.correlate(pulsars, log10_amplitude=-14.4, **options)
    for name in ("x", "z", "phi", "chi2"):
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), rtol=1e-6)
    other = replace(expected, provenance={})
    assert other.log10_bayes_factors == pytest.approx(
        pp.correlate(pulsars, **options).log10_bayes_factors, abs=1e-6
    )


@pytest.mark.parametrize(
    ("overlap", "amplitude", "message"),
    [
        (np.eye(3), -14, "must end in"),
        ([np.eye(4)] * 2, -14, "one matrix"),
        (1 - np.eye(4), -14, "negative eigenvalue"),
        (np.eye(4), 2e-15, "log10_amplitude must be"),
        (1e12 * np.eye(4), -14, "amplitude above"),
    ],
)
def test_bad_arguments(overlap, amplitude, message, rich_summary):
    with pytest.raises(pp.InputError, match=message):
        pp.SkyLikelihood(rich_summary)(overlap, amplitude)
