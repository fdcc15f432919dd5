"""Bias, false alarms and coverage on simulated residuals: a small study here, and the stored one.

Each comparison allows four standard errors of the simulations.
"""

from dataclasses import replace

import numpy as np
import pytest

import ptapower as pp
from ptabook.studies import calibration
from ptabook.studies.campaign import Campaign, Truth, band_means, lognormal, sources
from ptapower.analysis.calibration import analyse, checked_bands
from ptapower.analysis.estimator import build_estimator, sky_modes

DRAWS = 2000
SKIES = {
    "1": (sources(1), 1500),
    "2": (sources(2), 500),
    "10": (sources(10), 1500),
    "100": (sources(100), 400),
    "lognormal": (lognormal, 500),
}


def slack(share, sets, draws=DRAWS):
    return 4 * np.sqrt(share * (1 - share) * (1 / sets + 1 / draws))


@pytest.fixture(scope="module")
def campaign():
    return Campaign(24, 4, cadence_days=60)


@pytest.fixture(scope="module")
def run(campaign):
    """Analyse a case broadband, or in the given bins."""

    def run(truth, sets, bins=(None,)):
        x, cl = campaign.draw(truth, sets, np.random.default_rng(1))
        bands = checked_bands(campaign.summary, 3, 24)
        channels, p_values = analyse(campaign.summary, x, bands, bins, rng=2, n_draws=DRAWS)
        truth = band_means(cl, bands.tolist())
        return channels, p_values, np.column_stack([truth, truth @ channels[0].flat_weights])

    return run


def test_the_campaign_reduces_its_residuals_as_correlate_does(campaign):
    residuals, _ = campaign.residuals(Truth(sky=sources(1)), 1, np.random.default_rng(0))
    pulsars = [replace(each, residuals=r[0]) for each, r in zip(campaign.pulsars, residuals, strict=True)]
    x, _ = campaign.draw(Truth(sky=sources(1)), 1, np.random.default_rng(0))
    root = np.sqrt(campaign.summary.phi)
    np.testing.assert_allclose(x[0] * root, pp.correlate(pulsars, frequencies=4).x * root, atol=1e-6)


@pytest.mark.parametrize("name", SKIES)
def test_the_mean_is_right_and_limits_cover_for_positive_skies(run, name):
    sky, sets = SKIES[name]
    (found,), _, truth = run(Truth(sky=sky), sets)
    misses = found.estimates - truth
    assert (abs(misses.mean(axis=0)) < 4 * misses.std(axis=0) / sets**0.5).all()
    coverage = np.mean(found.limits >= np.minimum(truth, 1), axis=0)
    assert (coverage > 0.95 - slack(0.95, sets)).all()
    if name == "1":  # here the limit is exact, and so must not be loose either
        assert coverage[-1] < 0.95 + slack(0.95, sets)
    if name == "100":
        assert np.mean(found.limits[:, -1] < 1) > 0.3


def test_p_values_are_uniform_and_errors_are_the_scatter_under_isotropy(run):
    sets = 3000
    channels, overall, _ = run(Truth(), sets, (None, 1, 2, 3, 4))
    p_values = np.column_stack([overall, *(each.p_values for each in channels)])
    for level in (0.01, 0.05, 0.5):
        assert (abs(np.mean(p_values <= level, axis=0) - level) < slack(level, sets)).all()
    np.testing.assert_allclose(channels[0].estimates.std(axis=0), channels[0].errors, rtol=0.2)


@pytest.mark.parametrize("truth", [Truth(white=1.2, red=1.2), Truth(spread=0.2)], ids=["high", "either way"])
def test_noise_that_is_a_fifth_off_gives_few_false_detections(run, truth):
    (found,), overall, _ = run(truth, 2000)
    assert abs(found.estimates[:, -1].mean()) < 0.2 * found.errors[-1]
    assert np.mean(overall <= 0.01) < 0.04


def test_steady_binaries_have_on_average_the_correlations_of_the_background(campaign):
    x, _ = campaign.draw(Truth(binaries=(2,)), 4000, np.random.default_rng(0))
    summary = campaign.summary
    rho = summary.correlations(2, x=x)[0] / 100**summary.log10_amplitude
    misses = rho.mean(axis=0) - pp.hellings_downs(summary.array.separations)
    assert (abs(misses) < 4.5 * rho.std(axis=0) / len(x) ** 0.5).all()  # a little more, for 276 pairs


def test_steady_binaries_show_in_their_own_bins(run):
    channels, _, _ = run(Truth(binaries=(2, 4)), 1000, (1, 2, 3, 4))
    first, second, third, fourth = (each.estimates[:, -1].mean() for each in channels)
    assert min(second, fourth) > 3 * max(first, third)
    # A Gaussian source would give 1. A steady one lacks the fluctuations that the windows allow for.
    assert max(second, fourth) < 0.7


def test_a_sample_of_the_stored_study_is_recomputed():
    stored = calibration.study()
    campaign = Campaign(stored["n_pulsars"], stored["frequencies"])
    bands = checked_bands(campaign.summary)
    estimator = build_estimator(campaign.summary, bands, sky_modes(campaign.summary.array, bands))
    assert list(stored["cases"]) == list(calibration.CASES)
    for name in ("10 sources", "Lognormal", "Red noise 20% higher in amplitude", "Binaries"):
        x, _ = calibration.data_sets(campaign, name, calibration.CHUNK)
        means = estimator(x * np.sqrt(campaign.summary.phi)).mean(axis=0)
        np.testing.assert_allclose(means, stored["cases"][name]["first_chunk"], atol=1e-4)


def test_the_stored_study_shows_what_the_chapter_says():
    stored = calibration.study()
    cases, sets, levels = stored["cases"], stored["sets"], np.array(stored["thresholds"])
    for name in calibration.SKIES:
        case = cases[name]
        assert (abs(np.subtract(case["mean"], case["truth"])) < 4 * np.array(case["bias_error"])).all()
        assert min(case["coverage"]) > 0.95 - slack(0.95, sets)
    isotropic = cases["Isotropic"]
    shares = np.column_stack([isotropic["global"], isotropic["below"]]).T
    assert (abs(shares - levels) < slack(levels, sets, stored["draws"])).all()
