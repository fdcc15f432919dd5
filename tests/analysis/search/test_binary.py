"""The search for a steady binary, against dense likelihoods of the TOAs and against injected sources."""

from dataclasses import replace

import numpy as np
import pytest
from ducc0.healpix import Healpix_Base
from scipy.linalg import block_diag, null_space
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_normal

import ptapower as pp
from ptapower._shared.sphere import direction, pixel_vectors
from ptapower.analysis.search.binary import search_binary
from ptapower.analysis.search.binary_likelihood import LEVELS, BinaryLikelihood
from ptapower.analysis.timing.overlap import antenna_patterns
from ptapower.analysis.timing.power_law import YEAR, fourier_basis, harmonics

# The noise models leave the binary out.
pytestmark = pytest.mark.filterwarnings("ignore:the noise model is a poor fit")

SPAN = 15 * YEAR
PLACE = direction(70, -25)
BINARY = pp.Binary(ra_deg=70, dec_deg=-25, frequency=3.25 / SPAN, log10_h0=-14.1, inclination=0.6, phase=1)


def observe(count, binary=None, red_noise="separate", bins=6, **settings):
    defaults = {"rng": 1, "cadence_days": 120, "frequencies": 6, "span_years": np.linspace(9, 15, count)}
    binaries = [binary] if binary else []
    pulsars = pp.simulate_residuals(pp.uniform_array(count, rng=2), binaries=binaries, **defaults | settings)
    return pulsars, pp.correlate(pulsars, frequencies=bins, red_frequencies=8, red_noise=red_noise)


def free_basis(pulsar, hertz):
    """Return sines and cosines in the directions that the timing model leaves, in units of the error."""
    return null_space(pulsar.design_matrix.T).T @ fourier_basis(pulsar.toas, hertz) / pulsar.errors[0]


def free_data(pulsar):
    return null_space(pulsar.design_matrix.T).T @ pulsar.residuals / pulsar.errors[0]


def in_region(found, place):
    nside = round((len(found.sky_map) / 12) ** 0.5)
    return found.region_90[Healpix_Base(nside, "RING").vec2pix(place)]


@pytest.mark.parametrize(("level", "trial"), [(-14.0, 8), (-14.1, 9), (-13.7, 2), (-14.6, 14)])
def test_given_noise_has_the_likelihood_of_a_dense_covariance(level, trial):
    pulsars, summary = observe(6, BINARY, bins=14, rms_ns=100, log10_amplitude=-14.5)
    likelihood = BinaryLikelihood(summary)
    frequency = likelihood.frequencies[trial]
    common = block_diag(*(free_basis(pulsar, summary.frequencies) for pulsar in pulsars))
    wave = block_diag(*(free_basis(pulsar, [frequency]) for pulsar in pulsars))
    # A point source's overlap is 3/2 of the sum over its polarizations, with the pulsar term on the diagonal.
    overlap = pp.source_overlap(summary.array, 70, -25) / 1.5 * (10**level / (2 * np.pi * frequency)) ** 2
    signal = wave @ np.kron(overlap, np.eye(2)) @ wave.T
    data = np.concatenate([free_data(pulsar) for pulsar in pulsars])

    def log_ratio(background):
        noise = np.eye(len(data)) + common @ np.kron(background, np.diag(summary.phi)) @ common.T
        return np.subtract(*(multivariate_normal.logpdf(data, cov=each) for each in (noise + signal, noise)))

    uncorrelated, correlated = log_ratio(np.eye(6)), log_ratio(pp.isotropic_overlap(summary.array))
    # Linear interpolation between levels costs each pulsar about (ln 2)²/8 = 0.06.
    assert likelihood(level, PLACE[None])[0, trial] == pytest.approx(uncorrelated, abs=6 * 0.06)
    part_3 = likelihood.correlations(level, PLACE, trial)
    assert part_3 == pytest.approx(correlated - uncorrelated, abs=0.005, rel=0.01)


@pytest.mark.parametrize("log10_h0", [-15, -14.1, -13.5])
def test_fitted_noise_has_the_likelihood_of_a_sum_over_its_red_noise(log10_h0):
    binary = replace(BINARY, log10_h0=log10_h0)
    pulsars, summary = observe(5, binary, "fit", rms_ns=100, red_log10_amplitude=[-14, -20, -14, -20, -20])
    level, terms = max(log10_h0, -14.2), summary.pulsar_terms
    patterns = antenna_patterns(summary.array.directions, PLACE[None])[:, 0]
    patterns *= 10**level / (2 * np.pi * binary.frequency)
    likelihood = BinaryLikelihood(summary)
    # The Earth term's amplitudes are drawn from around their posterior, and weighted back to the prior.
    _, b, m = likelihood.terms(level, PLACE[None], [9])
    spread = np.linalg.inv(np.eye(4) + m[0, 0])
    proposal = multivariate_normal(spread @ b[0, 0], 1.5 * spread, seed=0)
    amplitudes = proposal.rvs(1000)
    logs = multivariate_normal.logpdf(amplitudes, np.zeros(4)) - proposal.logpdf(amplitudes)
    for pulsar, cells, pattern in zip(pulsars, terms.cells, patterns, strict=True):
        basis, wave = free_basis(pulsar, harmonics(8, SPAN)), free_basis(pulsar, [binary.frequency])
        variances = cells.red.repeat(2, axis=1) + np.pad(summary.phi, (0, 4))
        noise = np.eye(len(basis)) + basis * variances[:, None] @ basis.T
        earth = (pattern.real * amplitudes[:, :2] + pattern.imag * amplitudes[:, 2:]) @ wave.T

        def marginal(data, covariances, prior=terms.laws @ cells.priors):
            chi2 = np.vecdot(data @ np.linalg.inv(covariances), data)
            return logsumexp(-(chi2.T + np.linalg.slogdet(covariances)[1]) / 2, b=prior, axis=1)

        logs += marginal(free_data(pulsar) - earth, noise + abs(pattern) ** 2 * wave @ wave.T)
        logs -= marginal(free_data(pulsar)[None], noise)
    exact = logsumexp(logs) - np.log(len(logs))
    # Averaging over the cells gives a lower bound, and interpolating between levels lowers it a little more.
    assert exact - 0.3 - 0.03 * abs(exact) < likelihood(level, PLACE[None])[0, 9] < exact + 0.1


def test_the_draws_give_the_bayes_factor_and_the_map_of_a_whole_grid(monkeypatch):
    summary = observe(8, replace(BINARY, log10_h0=-14.3), rms_ns=100)[1]
    monkeypatch.setattr(BinaryLikelihood, "correlations", lambda *_: np.log(100))
    found, likelihood = search_binary(summary), BinaryLikelihood(summary)
    pixels = pixel_vectors(round((len(found.sky_map) / 12) ** 0.5)).T
    logs = np.array([likelihood(level, pixels) for level in LEVELS])
    expected = (logsumexp(logs) - np.log(logs.size)) / np.log(10)
    assert expected > 1
    assert found.log10_bayes_factor == pytest.approx(expected + 2, abs=0.1)
    assert abs(found.sky_map - softmax(logs).sum(axis=(0, 2))).sum() < 0.2


@pytest.mark.parametrize(
    ("red_noise", "log10_amplitude", "inclination"),
    [("separate", -14.7, 1.0), ("fit", -14.7, np.pi / 2), ("fit", None, 0.6)],
)
def test_a_loud_binary_is_measured_and_lies_below_its_limits(red_noise, log10_amplitude, inclination):
    binary = replace(BINARY, log10_h0=-13, frequency=3.3 / SPAN, inclination=inclination)
    summary = observe(16, binary, red_noise, log10_amplitude=log10_amplitude)[1]
    found = search_binary(summary, direction=PLACE)
    assert found.log10_bayes_factor > 6
    assert in_region(found, PLACE) and found.area_90_deg2 < 2000 and found.region_90.sum() >= 10
    assert found.frequency_interval[0] < binary.frequency < found.frequency_interval[1]
    assert np.ptp(found.frequency_interval) < 0.5 / SPAN
    assert found.h0_interval[0] < 1e-13 < found.h0_interval[1] < 3.5 * found.h0_interval[0]
    assert 1e-13 < np.interp(binary.frequency, found.limit_frequencies, found.limits) < 4e-13


def test_a_narrow_peak_between_coarse_pixels_is_mapped_whole():
    array, place = pp.named_array("nanograv-15yr"), {"ra_deg": 289.8, "dec_deg": 38.0}
    binary = replace(BINARY, log10_h0=-13, frequency=2 / SPAN, inclination=2.0, **place)
    pulsars = pp.simulate_residuals(array, rng=0, cadence_days=200, frequencies=3, binaries=[binary])
    summary = pp.correlate(pulsars, frequencies=3, red_frequencies=3, red_noise="separate")
    found, likelihood = search_binary(summary), BinaryLikelihood(summary)
    pixels = pixel_vectors(round((len(found.sky_map) / 12) ** 0.5)).T
    near = pixels @ direction(**place) > np.cos(0.5)
    logs = [likelihood(level, pixels[near], [4]) for level in np.linspace(-13.3, -12.9, 9)]
    assert found.area_90_deg2 < 300
    assert abs(found.sky_map[near] - softmax(logs).sum(axis=(0, 2))).sum() < 0.1


def test_without_a_binary_the_limit_is_lowest_towards_the_pulsars():
    array = pp.PulsarArray(PLACE + 0.5 * pp.fibonacci_array(8).directions)
    pulsars = pp.simulate_residuals(array, rng=0, cadence_days=120, frequencies=4)
    summary = pp.correlate(pulsars, frequencies=4, red_noise="separate")
    towards, anywhere, away = (search_binary(summary, direction=each) for each in (PLACE, None, -PLACE))
    assert anywhere.log10_bayes_factor < 0 and anywhere.area_90_deg2 > 20_000
    assert (towards.limits < anywhere.limits).all() and (anywhere.limits < away.limits).all()
    np.testing.assert_allclose(towards.sky_map, anywhere.sky_map, 1e-10)


def test_data_that_allow_any_strain_give_no_limit():
    assert np.isnan(search_binary(observe(3, rms_ns=1e6)[1]).limits).all()


def test_what_is_missing_is_named():
    summary = observe(3)[1]
    with pytest.raises(pp.InputError, match="needs the first_toa and last_toa"):
        search_binary(replace(summary, first_toa=None))
