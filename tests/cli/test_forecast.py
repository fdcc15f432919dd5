"""``ptapower forecast``, and its table of pulsars."""

import healpy
import numpy as np
import pytest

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
        assert row["errors"] == epoch.errors.tolist()


def test_text_says_which_sky_is_shown_and_what_is_assumed(cli, tables):
    text = cli("forecast", tables[0], "--each-bin", *QUICK).out
    for words in "The sky is the same at all frequencies", "Each bin alone", "Assumed", "1% false alarms":
        assert words in text
    assert "The sky is that of bin 2 alone" in cli("forecast", tables[0], "--bin", 2, *QUICK).out


def test_a_summary_is_carried_forward(cli, tmp_path):
    summary = pp.correlate(pp.simulate_residuals(ARRAY, rng=0, rms_ns=2000, span_years=10), frequencies=3)
    pp.write_summary(tmp_path / "s", summary)
    found = cli("forecast", tmp_path / "s", "--years", 0, 10, "--nside", 4, "--json").json
    assert (found["frequencies"], found["log10_amplitude"], found["added"]) == (3, -14.7, [])
    assert found["epochs"][1]["flat_error"] < found["epochs"][0]["flat_error"] / 2


def test_a_summarys_notices_hold_for_its_forecast(cli, tmp_path):
    made = pp.correlate(pp.simulate_residuals(ARRAY, rng=0, rms_ns=2000, span_years=10), frequencies=3)
    notes = {"notices": ["odd"]}
    summary = pp.Summary(ARRAY, made.x, made.z, made.phi, frequencies=made.frequencies, provenance=notes)
    with pytest.warns(pp.PtapowerWarning, match="When the summary was made: odd"):
        (notice,) = pp.forecast_anisotropy(summary, nside=4, sources=None).notices
    pp.write_summary(tmp_path / "s", summary)
    run = cli("forecast", tmp_path / "s", "--nside", 4, "--json")
    assert run.json["notices"] == [notice] and notice in run.err


def test_the_map_is_written(cli, tables, tmp_path):
    found = cli("forecast", tables[0], "--map", "m.fits", "--map-rms", 200, *QUICK, "--json").json["map"]
    gains = healpy.read_map("m.fits")
    assert gains == pytest.approx(
        pp.pulsar_value_map(pp.read_timing_plan(tables[0]), rms_ns=200, frequencies=2)
    )
    assert healpy.ang2pix(16, found["ra_deg"], found["dec_deg"], lonlat=True) == np.argmax(gains)
    assert "assumed: 500 ns" in cli("forecast", tables[0], "--map", "m.png", *QUICK).out
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.csv", "--add", 1], "--add needs --candidates"),
        (["a.csv", "--years", -1], "--years must be at least 0"),
        (["a.csv", "--map-rms", 100], "--map-rms needs --map"),
        (["a.csv", "--map", "m.png", "--map-rms", 0], "--map-rms must be at least"),
        (["a.csv", "--map", "a.csv"], "--map must end in"),
        (["a.csv", "--map", "none/m.png"], "there is no folder"),
        (["epta-dr2"], "has positions only"),
        (["."], "is no table or summary"),
    ],
)
def test_bad_commands_are_named(cli, tables, arguments, message):
    assert message in cli("forecast", *arguments).error


def test_red_noise_may_be_left_empty_and_units_may_be_in_brackets(write):
    text = "name;ra_deg;dec_deg;RMS (ns);Cadence (days);Span (yr);red_log10_A;red_gamma\nA;1;2;300;14;9,5;;\n"
    plan = pp.read_timing_plan(write("t.csv", text + "B;3;4;500;7;0;-14;3\n"))
    assert [plan.rms_ns.tolist(), plan.cadence_days.tolist(), plan.span_years.tolist()] == [
        [300, 500],
        [14, 7],
        [9.5, 0],
    ]
    np.testing.assert_array_equal([plan.red_log10_a, plan.red_gamma], [[np.nan, -14], [np.nan, 3]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,ra_deg,dec_deg,rms,cadence_days,span_years\nA,1,2,3,4,5", "has no column rms_ns"),
        (f"{HEADER}\nA,1,2,-3,4,5", r"line 2 \(A\): rms_ns = -3 must be from"),
        (f"{HEADER}\nA,1,2,300,,5", "cadence_days is empty"),
        (f"{HEADER}\nA,1,2,300,4,5\nA,1,2,200,4,5", "A repeats A"),
        (f"{HEADER},red_log10_a\nA,1,2,300,4,5,-14", "red_log10_a needs a red_gamma"),
        (f"{HEADER},red_log10_a,red_gamma\nA,1,2,300,4,5,-14,-3", "red_gamma = -3 must be from 0"),
    ],
)
def test_bad_tables_name_their_line(write, text, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_timing_plan(write("t.csv", text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\nA,1,2,0.3,4,5", "Check that it is in nanoseconds"),
        (f"{HEADER},red_amp,red_gamma\nA,1,2,300,4,5,-14,3", "gives no red noise"),
    ],
)
def test_doubtful_tables_get_a_notice(write, text, message):
    with pytest.warns(pp.PtapowerWarning, match=message):
        pp.read_timing_plan(write("t.csv", text))
