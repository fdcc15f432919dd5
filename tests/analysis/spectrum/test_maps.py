"""Measured maps: where they put a source, and whether their errors, p-values and limits hold."""

import healpy
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import ptapower as pp
from ptapower.analysis.spectrum.calibration import p_values
from ptapower.analysis.spectrum.channels import channels
from ptapower.analysis.spectrum.map_estimators import Mapper, SquareRootFit

ARRAY = pp.uniform_array(24, rng=1)
METHODS = ["radiometer", "clean", "sqrt"]
CURVE = pp.hellings_downs(ARRAY.separations)
PIXEL = 301
RA, DEC = map(float, healpy.pix2ang(8, PIXEL, lonlat=True))
SOURCE = pp.source_overlap(ARRAY, RA, DEC)
YEAR = 365.25 * 86400


def away(spot):
    return np.degrees(healpy.rotator.angdist((spot.ra_deg, spot.dec_deg), (RA, DEC), lonlat=True))[0]


def pairs(rho, sigma=0.01, array=ARRAY):
    return pp.PairData.from_arrays(array, rho, sigma=sigma)


def quick(data, **options):
    return pp.measure_map(data, **{"rng": 0, "nside": 8, "n_draws": 20} | options)


def observe(array=ARRAY, frequencies=4, **options):
    """Return the summary of simulated residuals, under the model that they embed."""
    settings = {"rng": 0, "log10_amplitude": -14, "rms_ns": 30, "cadence_days": 120} | options
    return pp.correlate(
        pp.simulate_residuals(array, frequencies=frequencies, **settings), frequencies=frequencies
    )


@pytest.fixture(scope="module")
def bright():
    """An isotropic background that shares its power evenly with one source."""
    return observe(frequencies=14, cadence_days=60, overlap=(SOURCE + pp.isotropic_overlap(ARRAY)) / 2)


@pytest.fixture(scope="module")
def dozen():
    return observe(pp.uniform_array(12, rng=3), rms_ns=np.geomspace(30, 3000, 12))


@pytest.mark.parametrize("method", METHODS)
def test_a_source_in_the_residuals_is_found(method, bright):
    found = quick(bright, method=method, n_draws=99, direction=(RA, DEC))
    assert away(found.peak) < 15 and found.peak.p_value == found.direction.p_value == 0.01
    assert found.direction.power / 1e-28 == pytest.approx(0.5, abs=0.25)
    assert found.power.min() >= 0 or method != "sqrt"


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


@pytest.mark.parametrize("method", ["clean", "sqrt"])
def test_a_smooth_sky_is_recovered(method):
    sky = pp.SkyMap([3.0, 0.5, -0.8, 0.3]).showing("source").healpix(64) ** 2
    rho = 2e-30 * pp.sky_overlap(ARRAY, sky)[*ARRAY.pairs.T]
    found = quick(pairs(rho, 1e-31), method=method, lmax=4, max_condition=1e13 if method == "clean" else None)
    expected = healpy.ud_grade(sky, 8) / sky.mean() - (method == "clean")
    assert_allclose(found.power / 2e-30, expected, atol=0.05)


def test_no_square_fits_better_than_the_square_root_map_and_sums_of_squares_reach_it():
    rng, response = np.random.default_rng(0), pp.harmonic_response(ARRAY, 4).matrix / 0.3
    data = CURVE / 0.3 + rng.normal(size=ARRAY.n_pairs)
    sky, gain = SquareRootFit(response)(data[None])
    chi2 = np.sum((data - response @ sky[0]) ** 2)
    assert gain[0] == pytest.approx(np.linalg.lstsq(CURVE[:, None], data)[1][0] - chi2)

    harmonics = pp.SkyMap(np.eye(25)).healpix(4).T
    to_data = response @ np.linalg.pinv(harmonics)

    def lowest(squares):
        def misfit(b):
            roots = harmonics[:, :9] @ b.reshape(9, squares)
            residual = data - to_data @ np.sum(roots**2, axis=1)
            return residual @ residual, -4 * (harmonics[:, :9].T * (residual @ to_data) @ roots).ravel()

        return optimize.minimize(misfit, rng.normal(size=9 * squares), jac=True).fun

    singles = [lowest(1) for _ in range(20)]
    assert min(singles) > chi2 - 1e-3 and np.ptp(singles) > 0.1
    assert lowest(9) == pytest.approx(chi2, abs=1e-3)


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
    np.testing.assert_array_equal(again.error, maps[1].error)
    assert f"κ = {again.max_condition:.3g}" in again.summary()


@pytest.fixture(scope="module")
def isotropic():
    array = pp.uniform_array(7, rng=2)
    return [observe(array, 3, rng=seed, cadence_days=200) for seed in range(40)]


@pytest.mark.parametrize("method", METHODS)
def test_errors_and_p_values_hold_for_isotropic_residuals(method, isotropic):
    options = {"method": method, "lmax": None if method == "radiometer" else 2, "nside": 2, "n_draws": 39}
    maps = [quick(summary, rng=seed, **options) for seed, summary in enumerate(isotropic, 100)]
    assert stats.kstest([sky.peak.p_value for sky in maps], "uniform").pvalue > 0.001
    if method != "sqrt":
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
    channel = next(channels(dozen, rng=1, n_draws=4000))
    mapper = Mapper(channel, nside=2, place=(RA, DEC))
    x = dozen.simulate(4000, rng=2, overlap=background * pp.isotropic_overlap(dozen.array))
    found = p_values(mapper.heights(channel.sets(x * np.sqrt(everything * dozen.phi))), mapper.null_heights())
    assert (np.mean(found[0] <= 0.01, axis=0) < 0.025).all()


@pytest.mark.parametrize(("rms_ns", "bin"), [(5000, None), (30, None), (300, 2)])
def test_a_table_gives_few_false_hot_spots(rms_ns, bin):
    summary = observe(pp.uniform_array(10, rng=3), rms_ns=rms_ns * np.geomspace(1, 10, 10))
    rho, sigma = summary.correlations(bin, x=summary.simulate(70, rng=1))
    tables = (pairs(each, sigma, summary.array) for each in rho)
    found = [quick(table, rng=seed, nside=2, n_draws=99).peak.p_value for seed, table in enumerate(tables)]
    assert np.mean(np.array(found) <= 0.2) == pytest.approx(0.2, abs=3 * np.sqrt(0.2 * 0.8 / len(found)))


def test_the_limit_covers_a_gaussian_source_and_is_not_idle(bright):
    channel, shares = next(channels(bright, rng=1, n_draws=1000)), np.array([[0.3], [0.8]])
    skies = (share * SOURCE + (1 - share) * pp.isotropic_overlap(ARRAY) for share in shares)
    x = np.concatenate([bright.simulate(2000, rng=2, overlap=sky) for sky in skies])
    limits = Mapper(channel, nside=1, place=(RA, DEC)).limits(channel.sets(x * np.sqrt(bright.phi)))
    missed = np.mean(limits.reshape(2, -1) < shares, axis=1)
    assert missed.min() > 0.01 and missed.max() < 0.08


@pytest.mark.filterwarnings("ignore:.*poor fit")
def test_steady_binaries_are_measured_and_their_limit_holds():
    share, frequencies = 0.3, np.arange(1, 5) / (15 * YEAR)
    strains = share**0.5 * 1e-14 * (frequencies * YEAR) ** (-2 / 3)
    # Face on, h_c² = h₀² f T.
    binaries = [
        pp.Binary(ra_deg=RA, dec_deg=DEC, frequency=f, log10_strain=np.log10(h_c / (f * 15 * YEAR) ** 0.5))
        for f, h_c in zip(frequencies, strains, strict=True)
    ]
    rest = (1 - share) * pp.isotropic_overlap(ARRAY)
    data = (observe(rng=seed, binaries=binaries, overlap=rest) for seed in range(16))
    found = [quick(each, nside=1, direction=(RA, DEC), n_draws=200).direction for each in data]
    assert np.mean([each.power for each in found]) / 1e-28 == pytest.approx(share, abs=0.1)
    limits = np.array([each.strain_limit for each in found]) / (share**0.5 * 1e-14)
    assert np.sum(limits < 1) <= 3 and np.sum(limits < 1.8) >= 4


def test_the_strain_limit_of_one_bin_is_at_its_frequency():
    summary = observe(pp.fibonacci_array(50), 2, cadence_days=300)
    coldest = int(np.argmin(quick(summary, bin=2, nside=1).snr))
    place = healpy.pix2ang(1, coldest, lonlat=True)
    found = quick(summary, bin=2, nside=1, direction=place, n_draws=200).direction
    assert found.strain_frequency == pytest.approx(2 / (15 * YEAR))
    assert found.strain_limit / found.upper_limit**0.5 == pytest.approx((2 / 15) ** (-2 / 3))


def test_a_source_in_one_bin_has_its_power_there_although_the_timing_model_mixes_bins():
    summary = observe(rms_ns=300, span_years=np.linspace(5, 15, len(ARRAY)))
    skies = np.tile(pp.isotropic_overlap(ARRAY), (1, 4, 1, 1))
    skies[0, 1] += SOURCE
    channel = next(channels(summary, [(2,)], rng=1, n_draws=100))
    x = summary.simulate(4000, rng=2, overlap=skies) * np.sqrt(summary.phi)
    found = Mapper(channel, nside=1, place=(RA, DEC)).towards(channel.sets(x[..., 2:4]))
    assert found.mean() == pytest.approx(1, abs=4 * found.std() / np.sqrt(len(x)))
    assert 4 * found.std() / np.sqrt(len(x)) < 0.15


def test_a_table_in_other_units_than_strain_has_no_limit_on_strain():
    place = healpy.pix2ang(1, 0, lonlat=True)
    strain, other = (quick(pairs(unit * CURVE, unit * 0.01), nside=1, direction=place) for unit in (1e-30, 1))
    assert strain.direction.strain_limit == pytest.approx(1e-15 * other.direction.upper_limit**0.5, 1e-3, 0)
    assert np.isnan(other.direction.strain_limit) and "no h_c" in other.summary()


def test_the_limit_allows_for_the_error_of_a_fitted_amplitude():
    pulsars = pp.simulate_residuals(
        ARRAY, rng=0, log10_amplitude=-14, rms_ns=30, cadence_days=120, frequencies=6
    )
    fitted = pp.correlate(pulsars, frequencies=6, red_frequencies=6, red_noise="fit")
    fixed = pp.Summary(ARRAY, fitted.x, fitted.z, fitted.phi, frequencies=fitted.frequencies)
    place = healpy.pix2ang(1, int(np.argmin(quick(fixed, nside=1).snr)), lonlat=True)
    wide, narrow = (quick(each, nside=1, direction=place).direction.upper_limit for each in (fitted, fixed))
    assert wide / narrow == pytest.approx(100**fitted.log10_amplitude_error) and wide > 1.05 * narrow


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
def test_without_a_background_there_is_a_map_but_no_ratio_or_limit():
    pulsars = pp.simulate_residuals(pp.uniform_array(8, rng=0), rng=0, log10_amplitude=None, cadence_days=120)
    summary = pp.correlate(pulsars, frequencies=4)
    for data in (summary, pairs(*summary.correlations(), summary.array)):
        found = quick(data, direction=(RA, DEC), n_draws=199)
        assert np.isnan([found.amplitude, found.direction.upper_limit, found.direction.strain_limit]).all()
        assert 0.3 < abs(found.snr).max() < 5 and found.peak.p_value > 0.01
        assert found.summary().startswith("No background is detected") and "A²" not in found.summary()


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
        ({"method": "dirty"}, "method must be one of"),
        ({"nside": 12}, "power of 2"),
        ({"nside": 1024}, "At most nside=128 would fit"),
        ({"bin": 15}, "bin must be from 1 to 14"),
        ({"lmax": 4}, "clean and square-root maps only"),
        ({"method": "sqrt", "lmax": 3}, "must be even"),
        ({"method": "clean", "lmax": 24}, "beyond the pixel grid"),
        ({"max_condition": 10}, "clean maps only"),
        ({"n_draws": 10**9}, "above the limit"),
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
