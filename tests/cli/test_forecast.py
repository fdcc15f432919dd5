"""``ptapower forecast``."""

import healpy
import numpy as np
import pytest
from astropy.table import Table

import ptapower as pp

HEADER = "name,ra_deg,dec_deg,rms_ns,cadence_days,span_years"
QUICK = ("--frequencies", 2, "--nside", 4, "--lmax", 2)
ARRAY = pp.uniform_array(11, rng=0)


@pytest.fixture
def tables(write):
    rows = [
        f"{n},{ra},{dec},300,14,12"
        for n, ra, dec in zip(ARRAY.names, ARRAY.ra_deg, ARRAY.dec_deg, strict=True)
    ]
    return write("a.csv", "\n".join([HEADER, *rows[:8]])), write("b.csv", "\n".join([HEADER, *rows[8:]]))


def test_json_is_the_functions_result(cli, tables):
    own, others = tables
    found = cli(
        "forecast", own, "--years", 0, 5, "--sources", 2, "--candidates", others, "--add", 2, *QUICK, "--json"
    ).json
    expected = pp.forecast_anisotropy(
        pp.read_timing_plan(own), years=[0, 5], sources=2, candidates=pp.read_timing_plan(others), add=2,
        frequencies=2, nside=4, lmax=2,
    )  # fmt: skip
    assert found["added"] == [pulsar.name for pulsar in expected.added]
    assert [row["gain"] for row in found["gains"]] == [pulsar.gain for pulsar in expected.added]
    for row, epoch in zip(found["epochs"], expected.epochs, strict=True):
        keys = ("years", "flat_error", "detection_probability", "highest_multipole")
        assert [row[key] for key in keys] == [getattr(epoch, key) for key in keys]
        assert row["errors"] == [error if error < 1 else None for error in epoch.errors]


def test_text_leads_with_single_bins_and_says_what_is_assumed(cli, tables):
    text = cli("forecast", tables[0], *QUICK).out
    topics = "fitted to the same data", "in single frequency bins", "in all bins together", "fit cost:"
    places = [text.index(words) for words in topics]
    assert places == sorted(places)
    known = cli("forecast", tables[0], "--bin", 2, "--known-noise", *QUICK).out
    assert "known exactly" in known and "all bins together" not in known and "fit cost" not in known


def test_known_noise_is_the_best_case(cli, tables):
    options = "--frequencies", 8, "--nside", 4, "--lmax", 2, "--json"
    fitted, known = (cli("forecast", tables[0], *options, *more).json for more in ([], ["--known-noise"]))
    assert (fitted["known_noise"], known["known_noise"]) == (False, True)
    (fitted,), (known,) = fitted["epochs"], known["epochs"]
    assert fitted["fit_cost"] > 1.2 and known["fit_cost"] == 1
    assert fitted["flat_error"] == pytest.approx(fitted["fit_cost"] * known["flat_error"])
    assert fitted["flat_error_fitted"] == fitted["flat_error"]


def test_the_table_has_the_numbers_of_the_json(cli, tables):
    options = "--known-noise", "--years", 0, 5, *QUICK
    epochs = cli("forecast", tables[0], "--table", "t.csv", *options, "--json").json["epochs"]
    table = Table.read("t.csv")
    assert list(table["bins"]) == ["1", "2", "all"] * 2
    rows = [row for epoch in epochs for row in (*epoch["bins"], epoch)]
    assert table["flat_error"].tolist() == [row["flat_error"] for row in rows]
    assert table["error_l2"].tolist() == [row["errors"][1] for row in rows]
    assert "Wrote t.tex" in cli("forecast", tables[0], "--table", "t.tex", *options).out


@pytest.fixture
def summary(tmp_path):
    made = pp.simulate_residuals(ARRAY, rng=0, rms_ns=500, span_years=10, frequencies=3)
    pp.write_summary(tmp_path / "s", pp.correlate(made, frequencies=3, red_noise="separate"))
    return tmp_path / "s"


def test_a_summary_is_carried_forward_in_calendar_years(cli, summary):
    options = "--years", 0, 10, "--nside", 4, "--lmax", 1, "--bin", 1, "--known-noise"
    found = cli("forecast", summary, *options, "--json").json
    now, later = found["epochs"]
    assert (now["frequencies"], later["frequencies"], found["log10_amplitude"]) == (3, 14, -14.7)
    assert later["flat_error"] < now["flat_error"]
    assert "2030.4" in cli("forecast", summary, *options).out


def test_excluded_pulsars_can_come_back_from_a_summary(cli, tables, summary):
    assert cli("forecast", tables[0], "--exclude", "P01", "P02", *QUICK, "--json").json["n_pulsars"] == 6
    found = cli("forecast", summary, "--exclude", "P03", "--candidates", summary, *QUICK, "--json").json
    assert (found["added"], found["n_pulsars"]) == (["P03"], 11)


def test_an_error_that_does_not_exist_is_null(cli, tables):
    found = cli("forecast", tables[0], "--log10-amplitude", -18, *QUICK, "--json").json
    assert "can say nothing" in found["statement"]
    assert (found["epochs"][0]["flat_error"], found["epochs"][0]["errors"]) == (None, [None, None])


def test_the_map_is_written(cli, tables, tmp_path):
    found = cli("forecast", tables[0], "--map", "m.fits", "--map-rms", 200, *QUICK, "--json").json["map"]
    gains = healpy.read_map("m.fits")
    assert gains == pytest.approx(
        pp.pulsar_value_map(pp.read_timing_plan(tables[0]), rms_ns=200, frequencies=2)
    )
    assert dict(healpy.read_map("m.fits", h=True)[1])["RMS_NS"] == 200
    assert healpy.ang2pix(16, found["ra_deg"], found["dec_deg"], lonlat=True) == np.argmax(gains)
    assert "timed to 500 ns" in cli("forecast", tables[0], "--map", "m.png", *QUICK).out
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.csv", "--add", 1], "--add needs --candidates"),
        (["a.csv", "--years", -1], "--years must be at least 0"),
        (["a.csv", "--map-rms", 100], "--map-rms needs --map"),
        (["a.csv", "--map", "m.png", "--map-rms", 0], "--map-rms must be at least"),
        (["a.csv", "--map", "m.csv"], "end it in .fits"),
        (["a.csv", "--map", "none/m.png"], "there is no folder"),
        (["epta-dr2"], "has positions only"),
        (["."], "is no table or summary"),
    ],
)
def test_bad_commands_are_named(cli, tables, arguments, message):
    assert message in cli("forecast", *arguments).error
