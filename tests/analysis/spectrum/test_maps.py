"""Measured maps: where they put a source, and whether their errors and p-values hold."""

import healpy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import ptapower as pp
from ptapower.analysis.spectrum.calibration import p_values
from ptapower.analysis.spectrum.map_estimators import radiometer
from ptapower.analysis.spectrum.measurement import open_channel

ARRAY = pp.uniform_array(24, rng=1)
METHODS = ["radiometer", "clean"]
CURVE = pp.hellings_downs(ARRAY.separations)
PIXEL = 301
RA, DEC = map(float, healpy.pix2ang(8, PIXEL, lonlat=True))
SOURCE = pp.source_overlap(ARRAY, RA, DEC)
PLACE = np.array([healpy.pix2vec(8, PIXEL)])
YEAR = 365.25 * 86400


def away(spot):
    return np.degrees(healpy.rotator.angdist((spot.ra_deg, spot.dec_deg), (RA, DEC), lonlat=True))[0]


def pairs(rho, sigma=0.01, array=ARRAY):
    return pp.PairData.from_arrays(array, rho, sigma=sigma)


def quick(data, **options):
    return pp.measure_map(data, **{"rng": 0, "nside": 8, "n_draws": 20, "known_noise": True} | options)


def observe(array=ARRAY, frequencies=4, **options):
    """Return the summary of simulated residuals, under the model that they embed."""
    settings = {"rng": 0, "log10_amplitude": -14, "rms_ns": 30, "cadence_days": 120} | options
    return pp.correlate(
        pp.simulate_residuals(array, frequencies=frequencies, **settings),
        frequencies=frequencies,
        red_noise="separate",
    )


@pytest.fixture(scope="module")
def bright():
    """An isotropic background that shares its power evenly with one source."""
    return observe(frequencies=8, cadence_days=60, overlap=(SOURCE + pp.isotropic_overlap(ARRAY)) / 2)


@pytest.fixture(scope="module")
def dozen():
    return observe(pp.uniform_array(12, rng=3), rms_ns=np.geomspace(30, 3000, 12))


@pytest.mark.parametrize("method", METHODS)
def test_a_source_in_the_residuals_is_found(method, bright):
    found = quick(bright, method=method, n_draws=99, direction=(RA, DEC))
    assert away(found.peak) < 15 and found.peak.p_value == found.direction.p_value == 0.01
    assert found.direction.power / 1e-28 == pytest.approx(0.5, abs=0.25)


def test_the_radiometer_is_the_least_squares_fit_of_a_source_beside_the_background(bright):
    found = quick(bright, direction=(RA, DEC))
    # The paper's pixel response is in propagation directions.
    opposite = healpy.vec2pix(8, *-np.array(healpy.pix2vec(8, PIXEL)))
    design = np.column_stack([CURVE, 1.5 * pp.response_maps(ARRAY, 8)[:, opposite]])
    weighted = np.linalg.solve(bright.pair_covariance(), design)
    covariance = np.linalg.inv(design.T @ weighted)
    power = (covariance @ weighted.T @ bright.correlations()[0])[1]
    x, u = bright.x * np.sqrt(bright.phi), bright.unitless_z
    excess = max(1, np.einsum("ai,aij,aj->", x, u, x) / np.sum(u**2))
    assert_allclose([found.power[PIXEL], found.direction.power], power)
    assert_allclose([found.error[PIXEL], found.direction.error], excess * covariance[1, 1] ** 0.5)


def test_a_smooth_sky_is_recovered():
    sky = pp.SkyMap([3.0, 0.5, -0.8, 0.3]).showing("source").healpix(64) ** 2
    rho = 2e-30 * pp.sky_overlap(ARRAY, sky)[*ARRAY.pairs.T]
    found = quick(pairs(rho, 1e-31), method="clean", lmax=4, max_condition=1e13)
    expected = healpy.ud_grade(sky, 8) / sky.mean() - 1
    assert_allclose(found.power / 2e-30, expected, atol=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_some_pairs_in_any_order_give_one_map(method):
    rng = np.random.default_rng(0)
    rho, some = (
        SOURCE[*ARRAY.pairs.T] + rng.normal(0, 0.05, ARRAY.n_pairs),
        rng.permutation(ARRAY.n_pairs)[:200],
    )
    backwards = pp.PulsarArray(ARRAY.directions[::-1], ARRAY.names[::-1])
    one, other = (
        quick(pp.PairData.from_arrays(array, rho[rows], sigma=0.05, pairs=names[rows]), method=method)
        for names in [np.array(ARRAY.names)[ARRAY.pairs]]
        for array, rows in ((ARRAY, some), (backwards, np.sort(some)))
    )
    assert away(one.peak) < 15
    assert_allclose(other.power, one.power, atol=0.01 * one.power.max())


def test_the_threshold_follows_the_noise_and_can_be_given_back():
    maps = [quick(pairs(CURVE, sigma), method="clean", lmax=12) for sigma in (100, 0.01)]
    assert 8 <= maps[0].n_modes < maps[1].n_modes
    again = quick(pairs(CURVE), method="clean", lmax=12, max_condition=maps[1].max_condition)
    assert again.n_modes == maps[1].n_modes
    np.testing.assert_allclose(again.error, maps[1].error, rtol=1e-13)  # The last bit varies between runs.
    assert f"keeps the {again.n_modes} modes" in " ".join(again.summary().split())


@pytest.fixture(scope="module")
def isotropic():
    array = pp.uniform_array(7, rng=2)
    return [observe(array, 3, rng=seed, cadence_days=200) for seed in range(40)]


@pytest.mark.parametrize("method", METHODS)
def test_errors_and_p_values_hold_for_isotropic_residuals(method, isotropic):
    options = {"method": method, "lmax": None if method == "radiometer" else 2, "nside": 2, "n_draws": 39}
    maps = [quick(summary, rng=seed, **options) for seed, summary in enumerate(isotropic, 100)]
    assert stats.kstest([sky.peak.p_value for sky in maps], "uniform").pvalue > 0.001
    snr = np.array([sky.snr for sky in maps])
    assert abs(snr.mean()) < 0.15 and snr.std() == pytest.approx(1, abs=0.2)


def test_the_p_value_over_bins_is_uniform_and_that_of_the_best_bin_is_not(isotropic):
    options = {"bins": "1-3", "nside": 1, "n_draws": 99}
    maps = [quick(summary, rng=seed, **options) for seed, summary in enumerate(isotropic, 100)]
    assert stats.kstest([sky.global_p_value for sky in maps], "uniform").pvalue > 0.001
    best = [min(each.peak.p_value for each in sky.bins) for sky in maps]
    assert stats.kstest(best, "uniform").pvalue < 0.001


@pytest.mark.parametrize(("everything", "background"), [(1.2, 1), (1, 4), (1, 0)])
def test_another_power_than_the_models_gives_no_false_hot_spots(dozen, everything, background):
    channel = open_channel(dozen, None, 1, 4000)
    x = dozen.simulate(4000, rng=2, overlap=background * pp.isotropic_overlap(dozen.array))
    sets, nulls = (
        channel.sets(x * np.sqrt(everything * dozen.phi)),
        channel.sets(channel.simulations.isotropic),
    )
    for places in (np.transpose(healpy.pix2vec(2, np.arange(48))), PLACE):
        mapper = radiometer(channel, places)
        assert np.mean(p_values(mapper.heights(sets), mapper.heights(nulls))[0] <= 0.01) < 0.025


@pytest.mark.parametrize(("rms_ns", "bin"), [(5000, None), (30, None), (300, 2)])
def test_a_table_gives_few_false_hot_spots(rms_ns, bin):
    summary = observe(pp.uniform_array(10, rng=3), rms_ns=rms_ns * np.geomspace(1, 10, 10))
    rho, sigma = summary.correlations(bin, x=summary.simulate(70, rng=1))
    tables = (pairs(each, sigma, summary.array) for each in rho)
    found = [quick(table, rng=seed, nside=2, n_draws=99).peak.p_value for seed, table in enumerate(tables)]
    assert np.mean(np.array(found) <= 0.2) == pytest.approx(0.2, abs=3 * np.sqrt(0.2 * 0.8 / len(found)))


@pytest.mark.filterwarnings("ignore:.*poor fit")
def test_the_power_of_steady_binaries_is_measured():
    share, frequencies = 0.3, np.arange(1, 5) / (15 * YEAR)
    strains = share**0.5 * 1e-14 * (frequencies * YEAR) ** (-2 / 3)
    # Face on, h_c² = 4 h₀² f T.
    binaries = [
        pp.Binary(ra_deg=RA, dec_deg=DEC, frequency=f, log10_h0=np.log10(h_c / (4 * f * 15 * YEAR) ** 0.5))
        for f, h_c in zip(frequencies, strains, strict=True)
    ]
    rest = (1 - share) * pp.isotropic_overlap(ARRAY)
    channel = open_channel(observe(), None, 0, 20)
    x = np.array([observe(rng=seed, binaries=binaries, overlap=rest).x for seed in range(16)])
    found = radiometer(channel, PLACE)(channel.sets(x * np.sqrt(channel.summary.phi)).rho)
    assert found.mean() == pytest.approx(share, abs=0.1)


def test_a_source_in_one_bin_has_its_power_there_although_the_timing_model_mixes_bins():
    summary = observe(rms_ns=300, span_years=np.linspace(5, 15, len(ARRAY)))
    skies = np.tile(pp.isotropic_overlap(ARRAY), (1, 4, 1, 1))
    skies[0, 1] += SOURCE
    channel = open_channel(summary, (2,), 1, 100)
    x = summary.simulate(4000, rng=2, overlap=skies) * np.sqrt(summary.phi)
    found = radiometer(channel, PLACE)(channel.sets(x).rho)
    assert found.mean() == pytest.approx(1, abs=4 * found.std() / np.sqrt(len(x)))
    assert 4 * found.std() / np.sqrt(len(x)) < 0.15


def test_power_is_quoted_only_for_known_noise_and_the_hottest_spot_has_no_printed_place(bright):
    known, found = (
        quick(bright, known_noise=each, direction=(RA, DEC), bins="1-2") for each in (True, False)
    )
    assert np.isnan([found.peak.power, found.peak.error, found.direction.power]).all()
    assert (found.peak.snr, found.global_p_value) == (known.peak.snr, known.global_p_value)
    with_power, without = (" ".join(each.summary().split()) for each in (known, found))
    assert "times the background's power" in with_power and "times" not in without
    assert without.count("RA ") == 1 and without.count("The test of isotropy gives") == 2


def test_a_table_without_a_background_has_a_map_but_no_ratio():
    found = quick(pairs(np.random.default_rng(0).normal(0, 1, ARRAY.n_pairs), 1), n_draws=199)
    assert np.isnan(found.amplitude) and not found.background_detected
    assert 0.3 < abs(found.snr).max() < 5 and found.peak.p_value > 0.01
    assert found.summary().startswith("The table shows no clear") and "times" not in found.summary()


def test_null_draws_that_are_given_are_used(bright):
    rho, sigma = bright.correlations()
    noise = 1e-28 * CURVE + sigma * np.random.default_rng(0).normal(size=(30, len(rho)))
    brighter = np.tile(rho + 1e-28 * SOURCE[*ARRAY.pairs.T], (9, 1))
    found = quick(
        pairs(rho, sigma), n_draws=None, null_draws=np.vstack([noise, brighter]), direction=(RA, DEC)
    )
    assert (found.null, found.n_draws, found.direction.p_value) == ("given", 39, 0.25)


def test_the_public_table_has_no_hot_spot(shared_data):
    folder = shared_data / "ng15-subset"
    found = quick(pp.read_pairs(folder / "pairs.csv", pp.read_array(folder / "positions.csv")), n_draws=199)
    assert found.peak.snr < 4 and found.peak.p_value > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sqrt"}, "method must be one of"),
        ({"nside": 12}, "power of 2"),
        ({"nside": 1024}, "At most nside=128 would fit"),
        ({"bin": 9}, "bin must be from 1 to 8"),
        ({"lmax": 4}, "clean maps only"),
        ({"method": "clean", "lmax": 24}, "beyond the pixel grid"),
        ({"max_condition": 10}, "clean maps only"),
        ({"n_draws": 10**9}, "At most n_draws"),
        ({"direction": (12.4, 187.7)}, "a right ascension from 0 to 360 and then a declination"),
        ({"direction": (np.nan, 0)}, "NaN"),
    ],
)
def test_bad_options(options, message, bright):
    with pytest.raises(pp.InputError, match=message):
        quick(bright, **options)


def test_too_few_pairs():
    with pytest.raises(pp.InputError, match="at least 3 pairs"):
        quick(pairs([0.1], array=pp.fibonacci_array(2)))
