import csv
import runpy
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import ptapower as pp

FLAGS = ("--lmax", 2, "--tail", 12, "--draws", 200, "--known-noise")
QUICK = {"rng": 0, "lmax": 2, "tail": 12, "n_draws": 200, "known_noise": True}
KEYS = ("cl_over_c0", "error", "interval", "upper_limit", "significance", "p_value")


@pytest.fixture(scope="module")
def summary():
    pulsars = pp.simulate_residuals(pp.named_array("epta-dr2"), rng=1, rms_ns=10, frequencies=4)
    return pp.correlate(pulsars, frequencies=4, red_noise="separate")


@pytest.fixture
def files(summary, write):
    """Write the summary, and its table with shuffled rows and either pulsar first."""
    rng, array = np.random.default_rng(0), summary.array
    order = rng.permutation(array.n_pairs)
    rows = np.column_stack(
        [rng.permuted(np.array(array.names)[array.pairs], axis=1), *summary.correlations()]
    )
    write("pairs.csv", "\n".join(["psr_a,psr_b,rho,sigma", *map(",".join, rows[order])]))
    np.save("covariance.npy", summary.pair_covariance()[np.ix_(order, order)])
    np.save("nulls.npy", summary.correlations(x=summary.simulate(49, rng=0))[0][:, order])
    pp.write_summary("my.summary", summary)


def agree(printed, found):
    for key in KEYS:
        values = np.array([row[key] for row in (*printed["bands"], printed["flat"])], dtype=float)
        np.testing.assert_allclose(values, [row[key] for row in found.rows()], rtol=1e-3, atol=1e-5)


def test_it_prints_what_the_function_returns_for_a_summary(cli, files, summary):
    name = summary.array.names[3]
    found = pp.measure_spectrum(summary.without(name), bins="1-2", **QUICK | {"rng": 5})
    arguments = ("spectrum", "my.summary", *FLAGS, "--bins", "1-2", "--seed", 5, "--exclude", name)
    assert found.summary() in cli(*arguments).out
    printed = cli(*arguments, "--json").json
    assert (printed["n_pulsars"], printed["global_p_value"]) == (24, found.global_p_value)
    assert [each["bin"] for each in printed["bins"]] == [1, 2]
    agree(printed, found)
    agree(printed["bins"][1], found.bins[1])
    assert printed["bins"][1]["flat"]["upper_limit"] is None


def test_it_uses_all_that_comes_with_a_table(cli, files, summary):
    name, options = summary.array.names[0], ("--covariance", "covariance.npy", "--null-draws", "nulls.npy")
    arguments = ("spectrum", "pairs.csv", "--array", "epta-dr2", *FLAGS, *options, "--json")
    printed = cli(*arguments, "--log10-amplitude", -14.7, "--exclude", name).json
    rest = summary.without(name)
    data = pp.PairData.from_arrays(rest.array, rest.correlations()[0], covariance=rest.pair_covariance())
    nulls = rest.correlations(x=summary.simulate(49, rng=0)[:, 1:])[0]
    agree(printed, pp.measure_spectrum(data, null_draws=nulls, log10_amplitude=-14.7, **QUICK))
    assert (printed["n_pairs"], printed["n_null_draws"], printed["notices"]) == (276, 49, [])
    assert printed["model_amplitude"] / 100**-14.7 == pytest.approx(1)


def test_tables_and_pictures_are_written(cli, files):
    run = ("spectrum", "my.summary", *FLAGS, "--bins", "1-2", "--table")
    printed = cli(*run, "t.csv", "--picture", "p.pdf", "--json").json
    assert Path("p.pdf").read_bytes().startswith(b"%PDF")
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert [(row["bins"], row["band"]) for row in rows[2:5]] == [("1,2", "3-12"), ("1,2", "flat"), ("1", "1")]
    assert (float(rows[3]["cl_over_c0"]), rows[-1]["upper_limit"]) == (printed["flat"]["cl_over_c0"], "")
    assert cli(*run, "t.ecsv").status == cli(*run, "t.tex").status == 0
    table = Table.read("t.ecsv")
    assert (len(table), table["error"][3]) == (12, printed["flat"]["error"]) and table["upper_limit"].mask[-1]
    latex = Path("t.tex").read_text(encoding="ascii")
    assert r"$C_\ell/C_0$" in latex and "3--12" in latex and r"\times10^{-9}$" in latex and "nan" not in latex
    assert float(rows[3]["interval_high"]) == printed["flat"]["interval"][1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("my.summary --draws 10", "--draws must"),
        ("my.summary --seed -1", "--seed must"),
        ("my.summary --bins 1-5", "--bins must be from 1 to 4"),
        ("my.summary --lrec 20", "--lrec needs --estimator standard"),
        ("my.summary --log10-amplitude -14", "the data refute --log10-amplitude -14"),
        ("my.summary --exclude J0000+0000", "cannot exclude J0000+0000"),
        ("my.summary --table t.txt", ".csv or .ecsv or .tex"),
        ("my.summary --picture p.gif", ".png or .pdf or .svg"),
        ("pairs.csv --array epta-dr2 --table pairs.csv", "also an input"),
        ("pairs.csv --array epta-dr2 --each-bin", "--each-bin needs a summary"),
        ("pairs.csv", "table of pairs, give --array"),
        ("absent.csv", "absent.csv: no such file"),
    ],
)
def test_bad_arguments_are_named(cli, files, arguments, message):
    assert message in cli("spectrum", *arguments.split()).error


def test_options_that_a_summary_does_not_need_are_named(cli, files):
    run = cli("spectrum", "my.summary", *FLAGS, "--array", "epta-dr2", "--json")
    assert run.json["notices"] == ["--array has no effect: a summary has its own."]


@pytest.mark.parametrize("full", [False, True])
def test_nanogravs_table_gives_no_false_detection(cli, shared_data, tmp_path, full):
    folder, options = shared_data / "ng15-subset", ["--draws", 100]
    if full:
        np.save(tmp_path / "covariance.npy", runpy.run_path(folder / "covariance.py")["pair_covariance"]())
        options += ["--covariance", tmp_path / "covariance.npy", "--lmax", 3, "--tail", 12]
    found = cli(
        "spectrum", folder / "pairs.csv", "--array", folder / "positions.csv", "--json", *options
    ).json
    assert found["amplitude"] * 1e30 == pytest.approx(4.804 if full else 8.831, abs=5e-4)
    assert found["background_detected"] and found["global_p_value"] > 0.1
    for row in (*found["bands"], found["flat"]):
        assert (
            abs(row["significance"]) < 3 and row["cl_over_c0"] is row["error"] is row["upper_limit"] is None
        )
