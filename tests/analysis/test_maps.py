"""Measured maps: where they put a source, their errors and p-values, and their files."""

from dataclasses import replace
from pathlib import Path

import healpy
import numpy as np
import pytest
from scipy import stats

import ptapower as pp

ARRAY = pp.uniform_array(24, rng=1)
METHODS = ["radiometer", "clean", "sqrt"]
CURVE = pp.hellings_downs(ARRAY.separations)
PIXEL = 301
RA, DEC = healpy.pix2ang(8, PIXEL, lonlat=True)
SOURCE = pp.source_overlap(ARRAY, RA, DEC)
CAVEATS = ("No pair covariance", "The p-value is from Gaussian", "When the summary was made")
pytestmark = [pytest.mark.filterwarnings(f"ignore:{start}") for start in CAVEATS]


def away(ra, dec):
    return np.degrees(healpy.rotator.angdist((ra, dec), (RA, DEC), lonlat=True))[0]


def pairs(rho, sigma=0.01, array=ARRAY):
    return pp.PairData.from_arrays(array, rho, sigma=sigma)


def quick(data, **options):
    return pp.measure_map(data, **{"rng": 0, "nside": 8, "n_draws": 20} | options)


@pytest.fixture(scope="module")
def summary():
    """Residuals of an isotropic background that shares its power evenly with one source."""
    overlap = (SOURCE + pp.isotropic_overlap(ARRAY)) / 2
    pulsars = pp.simulate_residuals(
        ARRAY, rng=0, overlap=overlap, log10_amplitude=-14, rms_ns=30, cadence_days=60
    )
    return pp.correlate(pulsars)


@pytest.mark.parametrize("method", METHODS)
def test_a_source_in_the_residuals_is_found_in_the_file(method, summary, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.write_summary("s", summary)
    found = cli(
        "map", "s", "--method", method, "--output", "m.fits", "--draws", 99, "--nside", 8, "--json"
    ).json
    assert away(found["peak"]["ra_deg"], found["peak"]["dec_deg"]) < 15
    assert (found["peak"]["p_value"], found["null"]) == (0.01, "exact")
    maps, cards = healpy.read_map("m.fits", field=None, h=True)
    header, maps = dict(cards), np.atleast_2d(maps)
    assert away(*healpy.pix2ang(8, np.argmax(maps[-1]), lonlat=True)) < 15
    assert (header["FORMAT"], header["DIRECTN"], header["COORDSYS"]) == (1, "source", "C")
    assert header.get("KAPPA") == found["max_condition"]
    if method == "sqrt":
        assert maps.min() >= 0
    else:
        np.testing.assert_allclose(maps[0] / maps[1], maps[2])
        assert maps[2].max() == found["peak"]["snr"]
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")


def test_a_binary_shows_in_its_own_bin():
    binary = pp.Binary(ra_deg=RA, dec_deg=DEC, frequency=6 / (15 * 365.25 * 86400), log10_strain=-14)
    with pytest.warns(pp.PtapowerWarning, match="poor fit"):
        data = pp.correlate(pp.simulate_residuals(ARRAY, rng=0, binaries=[binary], cadence_days=60))
    own, other = quick(data, bin=6).peak, quick(data, bin=1).peak
    assert away(own.ra_deg, own.dec_deg) < 25 and own.snr > 5 * other.snr


def test_the_radiometer_gives_a_source_its_power_whatever_the_background():
    found = quick(pairs(3 * CURVE + 0.7 * SOURCE[*ARRAY.pairs.T]))
    assert (found.peak.ra_deg, found.peak.dec_deg, found.peak.power) == pytest.approx((RA, DEC, 0.7))
    # The paper's pixel response is in propagation directions.
    opposite = healpy.vec2pix(8, *-np.array(healpy.pix2vec(8, PIXEL)))
    design = np.column_stack([CURVE, 1.5 * pp.response_maps(ARRAY, 8)[:, opposite]]) / 0.01
    assert found.peak.error == pytest.approx(np.sqrt(np.linalg.inv(design.T @ design)[1, 1]))


@pytest.mark.parametrize("method", ["clean", "sqrt"])
def test_a_smooth_sky_is_recovered(method):
    sky = pp.SkyMap([3.0, 0.5, -0.8, 0.3]).showing("source").healpix(64) ** 2
    rho = 2e-30 * pp.sky_overlap(ARRAY, sky)[*ARRAY.pairs.T]
    found = quick(pairs(rho, 1e-34), method=method, lmax=4)
    expected = healpy.ud_grade(sky, 8) / sky.mean() - (method == "clean")
    np.testing.assert_allclose(found.power / 2e-30, expected, atol=0.03)


def test_the_threshold_follows_the_noise_and_can_be_given_back():
    maps = [quick(pairs(CURVE, sigma), method="clean", lmax=12) for sigma in (100, 0.1, 0.01)]
    assert 8 <= maps[0].n_modes < maps[1].n_modes < maps[2].n_modes
    again = quick(pairs(CURVE, 0.1), method="clean", lmax=12, max_condition=maps[1].max_condition)
    np.testing.assert_array_equal(again.error, maps[1].error)
    assert f"κ = {again.max_condition:.3g}" in again.summary()


@pytest.mark.parametrize("method", METHODS)
def test_errors_and_p_values_hold_for_isotropic_residuals(method):
    array, maps = pp.uniform_array(7, rng=2), []
    for seed in range(60):
        pulsars = pp.simulate_residuals(array, rng=seed, cadence_days=200, frequencies=3)
        options = {
            "lmax": None if method == "radiometer" else 2,
            "nside": 2,
            "n_draws": 39,
            "rng": seed + 100,
        }
        maps.append(quick(pp.correlate(pulsars, frequencies=3), method=method, **options))
    assert stats.kstest([sky.peak.p_value for sky in maps], "uniform").pvalue > 0.01
    if method != "sqrt":
        snr = np.array([sky.snr for sky in maps])
        assert abs(snr.mean()) < 0.15 and snr.std() == pytest.approx(1, abs=0.15)


def test_pairs_give_the_same_map_and_say_that_their_p_value_is_gaussian(summary, cli, write):
    write("a.txt", ARRAY.summary())
    pp.write_pairs("p.csv", summary, covariance="c.npy")
    arguments = (
        "map",
        "p.csv",
        "--array",
        "a.txt",
        "--covariance",
        "c.npy",
        "--nside",
        4,
        "--output",
        "m.fits",
    )
    run = cli(*arguments, "--picture", "m.svg")
    assert "Gaussian" in run.err and "Gaussian" in run.out and Path("m.svg").exists()
    np.testing.assert_allclose(healpy.read_map("m.fits", 2), quick(summary, nside=4).snr, atol=1e-4)
    data = pp.read_pairs("p.csv", ARRAY, covariance="c.npy")
    given = quick(data, n_draws=None, null_draws=np.outer([0.5] * 30 + [2] * 9, data.rho))
    assert (given.null, given.peak.p_value) == ("given", 0.25)
    assert "--bin needs a summary" in cli(*arguments, "--bin", 1).error
    assert "--array" in cli("map", "p.csv", "--output", "m.fits").error
    assert "also an input" in cli(*arguments, "--output", "p.csv").error


def test_some_pairs_in_any_order():
    order = np.random.default_rng(0).permutation(ARRAY.n_pairs)[:200]
    data = pp.PairData.from_arrays(ARRAY, SOURCE[*ARRAY.pairs[order].T], sigma=0.01, pairs=ARRAY.pairs[order])
    for method in METHODS:
        peak = quick(data, method=method).peak
        assert away(peak.ra_deg, peak.dec_deg) < 10


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "dirty"}, "method must be one of"),
        ({"nside": 12}, "power of 2"),
        ({"nside": 1024}, "above the limit"),
        ({"bin": 15}, "bin must be from 1 to 14"),
        ({"lmax": 4}, "clean and square-root maps only"),
        ({"method": "sqrt", "lmax": 3}, "must be even"),
        ({"method": "clean", "lmax": 24}, "beyond the pixel grid"),
        ({"max_condition": 10}, "clean maps only"),
        ({"n_draws": 10**9}, "above the limit"),
        ({"n_draws": None, "null_draws": [[0]]}, "for pairs only"),
    ],
)
def test_bad_options(options, message, summary):
    with pytest.raises(pp.InputError, match=message):
        quick(summary, **options)


def test_data_that_give_no_map():
    with pytest.raises(pp.InputError, match="at least 3 pairs"):
        quick(pairs([0.1], array=pp.fibonacci_array(2)))
    with pytest.raises(pp.InputError, match="no uncertainties"):
        quick(replace(pairs(CURVE), noise_cov=0))


def test_a_map_says_what_its_p_value_assumes_in_python_the_terminal_and_the_json(summary, cli, tmp_path):
    def starts(notices):
        return [start for notice in notices for start in CAVEATS if notice.startswith(start)]

    poor = pp.Summary(
        ARRAY,
        summary.x,
        summary.z,
        summary.phi,
        frequencies=summary.frequencies,
        provenance={"notices": ["a"]},
    )
    assert quick(poor).notices == ("When the summary was made: a",) and quick(summary).notices == ()
    pp.write_pairs(tmp_path / "pairs.csv", summary, covariance=tmp_path / "cov.npy")
    (tmp_path / "array.txt").write_text(ARRAY.summary())
    command = ["map", tmp_path / "pairs.csv", "--array", tmp_path / "array.txt", "--nside", 2, "--draws", 20]
    command += ["--output", tmp_path / "map.fits", "--json"]
    run = cli(*command)
    assert starts(run.json["notices"]) == list(CAVEATS[:2]) and all(start in run.err for start in CAVEATS[:2])
    assert starts(cli(*command, "--covariance", tmp_path / "cov.npy").json["notices"]) == [CAVEATS[1]]
