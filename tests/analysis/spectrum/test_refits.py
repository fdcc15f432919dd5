"""The simulations through the fit of the noise, against that fit itself and against simulated residuals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.analysis.spectrum.channels import Channel, information
from ptapower.analysis.spectrum.estimator import build_estimator, checked_bands, sky_modes, split_bands
from ptapower.analysis.spectrum.refits import Refit, refitted_draws
from ptapower.analysis.spectrum.simulations import Simulations, Sources
from ptapower.analysis.timing.overlap import overlap_root, point_overlaps, random_places

pytestmark = pytest.mark.filterwarnings("ignore:.*poor fit")
ARRAY = pp.fibonacci_array(8)
RED = np.linspace(-15.5, -13.6, 8)


def simulated(**options):
    return pp.simulate_residuals(
        ARRAY, rng=0, rms_ns=60, cadence_days=120, frequencies=4, red_log10_amplitude=RED, **options
    )


def fitted(pulsars):
    return pp.correlate(pulsars, frequencies=4, red_frequencies=6)


@pytest.fixture(scope="module")
def first():
    return fitted(simulated())


@pytest.fixture(scope="module")
def summary(first):
    return first.assuming(-14.7)


def test_the_quick_fit_of_other_data_gives_nearly_the_x_of_their_own_whole_fit(first):
    """The other data have the same TOAs, and so the same R, but a source and twice the power."""
    source = pp.source_overlap(ARRAY, 40, -20)
    other = fitted(pp.inject(simulated(), rng=1, log10_amplitude=-14.7, frequencies=4, overlap=source))
    data = [root[None, :-1, -1] for root in other.noise_fit.roots]
    whole = other.x * np.sqrt(other.phi)
    x, shares = Refit(first)(data)
    assert_allclose(shares[0], other.unitless_z.diagonal(axis1=1, axis2=2), atol=0.15)
    assert np.linalg.norm(x[0] - whole) < 0.2 * np.linalg.norm(whole)


def test_a_refitted_set_is_divided_by_what_its_own_whole_fit_expects_of_the_pairs(first):
    """The other data are far louder, so the first summary's estimator alone would overstate their level."""
    source = pp.source_overlap(ARRAY, 40, -20)
    other = fitted(pp.inject(simulated(), rng=1, log10_amplitude=-14.3, frequencies=4, overlap=source))
    x, shares = Refit(first)([root[None, :-1, -1] for root in other.noise_fit.roots])
    own, channel = (
        Channel(Simulations(each, 100, np.random.default_rng(0), False)) for each in (other, first)
    )
    vars(channel.simulations)["sources"] = Sources(None, None, None, x, None, shares)
    expected = own.gain.sum() / channel.gain.sum()
    assert expected > 1.5 and channel.sets_with_sources().amplitude.item() ** 2 == pytest.approx(
        expected, rel=0.1
    )


def test_the_draws_with_known_noise_have_the_summarys_covariance_and_follow_the_refitted_ones(summary):
    rng = np.random.default_rng(0)
    waves = overlap_root(pp.isotropic_overlap(ARRAY), 8) @ rng.standard_normal((2000, *summary.x.shape))
    refitted, unfitted, _ = refitted_draws(summary, waves, rng)
    assert_allclose(np.einsum("sai,saj->aij", unfitted, unfitted) / 2000, summary.unitless_z, atol=0.13)
    assert np.corrcoef(refitted.ravel(), unfitted.ravel())[0, 1] > 0.8


def test_calibrated_estimates_of_new_refitted_skies_are_unbiased_and_uncalibrated_ones_are_not(summary):
    """These skies have two sources, where those of the calibration have one."""
    rng = np.random.default_rng(0)
    places = random_places(2 * 3000, rng)
    overlaps = point_overlaps(ARRAY, places).reshape(-1, 2, 8, 8).mean(axis=1)
    x, _, shares = refitted_draws(summary, overlap_root(overlaps, 8) @ rng.standard_normal((3000, 8, 8)), rng)
    channel, bands = Channel(Simulations(summary, 2000, rng, False)), checked_bands(ARRAY, 2, 12)
    statistic = build_estimator(channel, bands, sky_modes(ARRAY, split_bands(bands)))
    raw = statistic(channel.sets(x)).rescaled[:, -1] - statistic.simulated()[0].rescaled[:, -1].mean()
    raw *= information(channel.shares).sum() / information(shares).sum(axis=1)
    response = pp.measure_spectrum(summary, rng=0, lmax=2, tail=12, n_draws=2000).fit_response
    assert raw.mean() / response == pytest.approx(0.5, rel=0.2)
    assert raw.mean() < 0.7 * 0.5
