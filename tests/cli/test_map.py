"""The map command, and the files that it writes."""

import csv
import sys
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.io import fits
from matplotlib.text import Text
from numpy.testing import assert_allclose
from pypdf import PdfReader

import ptapower as pp
from ptapower import plot

ARRAY = pp.uniform_array(12, rng=1)
QUICK = ("--nside", 4, "--draws", 99, "--known-noise")
RELEASED = Path(__file__).parents[1] / "io" / "map-1.fits.gz"


@pytest.fixture(scope="module")
def pulsars():
    return pp.simulate_residuals(ARRAY, rng=0, log10_amplitude=-14, rms_ns=30, cadence_days=90, frequencies=6)


@pytest.fixture
def summary(pulsars, write):
    write("array.txt", ARRAY.summary())
    result = pp.correlate(pulsars, frequencies=6, red_noise="separate")
    pp.write_summary("my.summary", result)
    pp.write_pairs("pairs.csv", result, covariance="covariance.npy")
    return result


def test_bins_and_a_direction_reach_the_json_the_map_and_the_table(cli, summary):
    options = ("--bins", "1-2", "--direction", 187.7, -12.4, *QUICK)
    run = cli("map", "my.summary", *options, "--output", "m.fits", "--table", "m.csv", "--json").json
    found = pp.measure_map(
        summary, rng=0, bins=[1, 2], direction=(187.7, -12.4), nside=4, n_draws=99, known_noise=True
    )
    assert run["peak"] == vars(found.peak) and run["global_p_value"] == found.global_p_value
    for each, expected in zip((run, *run["bins"]), (found, *found.bins), strict=True):
        assert each["direction"] == vars(expected.direction) and each["bin"] == expected.bin

    assert_allclose(healpy.read_map("m.fits", field=None), [found.power, found.error, found.snr])
    assert_allclose(
        healpy.read_map("m.fits", 2, hdu="BIN2"), pp.measure_map(summary, rng=0, bin=2, nside=4).snr
    )
    header = fits.getheader("m.fits", 1)
    assert (header["FREQBINS"], header["GLOBAL_P"]) == ("1,2", found.global_p_value)
    rows = list(csv.DictReader(Path("m.csv").read_text().splitlines()))
    assert [row["bins"] for row in rows] == ["1,2", "1", "2"] * 2
    assert float(rows[-1]["power"]) == found.bins[-1].direction.power
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")
    assert found.summary() in cli("map", "my.summary", *options).out


def test_a_table_with_its_covariance_gives_the_summarys_map(cli, summary):
    table = ("pairs.csv", "--array", "array.txt", "--covariance", "covariance.npy", "--log10-amplitude", -14)
    run = cli("map", *table, *QUICK, "--output", "m.fits.gz", "--picture", "m.pdf", "--json").json
    assert (run["null"], run["notices"]) == ("stand-in", [])
    expected = pp.measure_map(summary, rng=0, nside=4, n_draws=20).power
    assert_allclose(healpy.read_map("m.fits.gz"), expected, atol=1e-4 * expected.max())
    assert float(PdfReader("m.pdf").pages[0].mediabox.width) == pytest.approx(3.4 * 72)
    assert "--bin needs a summary" in cli("map", *table, "--bin", 1).error
    assert "--array" in cli("map", "pairs.csv").error


def test_without_a_background_the_file_holds_no_amplitude(cli, summary, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    x = summary.simulate(1, rng=0, overlap=np.zeros((12, 12)))[0]
    pp.write_summary(
        "noise.summary", pp.Summary(ARRAY, x, summary.z, summary.phi, frequencies=summary.frequencies)
    )
    run = cli("map", "noise.summary", *QUICK, "--direction", 0, 0, "--output", "m.fits", "--json").json
    assert (run["background_detected"], run["amplitude"]) == (False, None)
    assert fits.getheader("m.fits", 1)["AMPLITUD"] is None and run["peak"]["p_value"] > 0.01
    assert run["picture"] is None and "without matplotlib" in run["notices"][0]


def test_excluded_pulsars_are_left_out(cli, summary):
    assert "map of 10 pulsars" in cli("map", "my.summary", *QUICK, "--exclude", *ARRAY.names[:2]).out


def test_a_clean_map_with_no_threshold_is_written(cli, summary):
    options = ("--method", "clean", "--max-condition", "inf", "--output", "m.fits", "--json")
    assert cli("map", "my.summary", *QUICK, *options).json["n_modes"] == ARRAY.n_pairs - 1
    assert np.isfinite(healpy.read_map("m.fits")).all() and fits.getheader("m.fits", 1)["KAPPA"] is None


@pytest.mark.parametrize("options", [{}, {"known_noise": True}, {"bins": "1-2"}])
def test_the_picture_is_legible_in_a_column(summary, options):
    figure = plot.map_figure(pp.measure_map(summary, rng=0, nside=2, n_draws=20, **options))
    figure.draw_without_rendering()
    assert min(text.get_fontsize() for text in figure.findobj(Text) if text.get_text()) >= 7
    drawn = figure.get_tightbbox()
    assert drawn.width <= figure.get_figwidth() and drawn.height <= figure.get_figheight()
    maps = [ax for ax in figure.axes if ax.name == "mollweide"]
    assert min(ax.get_window_extent().width for ax in maps) > 2.6 * figure.dpi


def test_a_map_of_format_1_opens_and_is_written_as_it_was(tmp_path):
    x, z = np.sin(np.arange(24.0) ** 2).reshape(6, 4) / 2, np.linspace(0.3, 0.8, 6)[:, None, None] * np.eye(4)
    data = pp.Summary(pp.fibonacci_array(6), x, z, np.ones(4), frequencies=[1e-9, 2e-9], log10_amplitude=0)
    options = {"method": "clean", "bin": 2, "lmax": 2, "nside": 1, "n_draws": 99, "max_condition": 1000}
    pp.write_map(tmp_path / "new.fits", pp.measure_map(data, rng=0, **options))
    (old, old_cards), (new, new_cards) = (
        healpy.read_map(path, field=(0, 1, 2), h=True) for path in (RELEASED, tmp_path / "new.fits")
    )
    assert_allclose(new, old, atol=1e-9)
    cards = dict(new_cards)
    for key, value in old_cards:
        assert key in cards
        # The first is the version, and the others depend on the simulations and on the test for a background.
        if key not in ("CREATOR", "PEAK_P", "AMPLITUD"):
            assert cards[key] == (pytest.approx(value) if isinstance(value, float) else value)
