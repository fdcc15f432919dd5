"""Reports: what they say, that names stay text, and that a phone can show them."""

import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat
import numpy as np
import papermill
import pytest
from bs4 import BeautifulSoup

import ptapower as pp
from ptabook.build.browser import MISSING, chromium, find_chromium
from ptapower._shared.text import p_value_text
from ptapower.report import write_report
from ptapower.report.execute import OwnKernel, parameters_cell
from ptapower.words import report as words
from ptapower.words.finding import no_verdict

NAMES = ["<script>alert(1)</script>", "a'''\"+print(1)", "$x$ **bold** {{7*7}}", "back\\slash", *"abcde"]
SHARED = ["--exclude", "P03", "--seed", "2", "--log10-amplitude=-14.7"]
FEW = {"frequencies": 3, "red_frequencies": 4}
FOR_THE_MAP = ["--draws", "200", "--bins", "1-2"]


def read(folder):
    """Return a report's page, after checking what holds for every report."""
    notebook, html = (
        Path(folder, f"report.{kind}").read_text(encoding="utf-8") for kind in ("ipynb", "html")
    )
    cells = nbformat.reads(notebook, 4).cells
    assert all(cell.execution_count for cell in cells if cell.cell_type == "code")
    assert "pytest-of-" not in notebook + html  # which is in every absolute path here
    page = BeautifulSoup(html, "html.parser")
    assert not page.select("script, link, iframe") and page.title.text == page.h1.text
    assert page.select("img") and all(i["src"].startswith("data:") and i["alt"] for i in page.select("img"))
    return page


def rows(table):
    return [[cell.text for cell in row.select("td")] for row in table.select("tbody tr")]


def rough(values):
    return pytest.approx(values, rel=0.05)


def simulated(**options):
    array = pp.fibonacci_array(10)
    return pp.simulate_residuals(array, rng=0, rms_ns=30, cadence_days=90, frequencies=3, **options)


def opening(summary):
    """Return a summary's search, and the first paragraph of its report."""
    search = pp.search_sky(summary)
    spectrum = pp.measure_spectrum(summary, lmax=1, tail=6, n_draws=100, rng=0)
    sky = pp.measure_map(summary, nside=2, n_draws=100, rng=0)
    return search, words.opening_of_summary(summary, search, spectrum, sky, ["P07"])


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A summary and its report, made in an ASCII locale by a user whose figures go nowhere."""
    folder = tmp_path_factory.mktemp("report") / "données"
    folder.mkdir()
    pp.write_summary(folder / "é.summary", pp.correlate(simulated(), **FEW))
    arguments = [folder / "é.summary", *SHARED, *FOR_THE_MAP, "--lmax", "2", "--output", folder / "out"]
    run = subprocess.run(
        [sys.executable, "-m", "ptapower", "report", *arguments],
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "MPLBACKEND": "Agg"},
        capture_output=True,
    )
    assert (run.returncode, run.stderr) == (0, b"")
    return folder


def test_a_summarys_report_has_the_commands_answers(cli, made):
    page, file = read(made / "out"), made / "é.summary"
    search = cli("search", file, *SHARED, "--json").json
    spectrum = cli("spectrum", file, *SHARED, *FOR_THE_MAP, "--lmax", 2, "--json").json
    sky = cli("map", file, *SHARED, *FOR_THE_MAP, "--json").json
    first = page.p.text
    assert page.h1.text.endswith("é.summary") and first.startswith("For 9 pulsars")
    assert "log10 A = -14.70" in first.replace("−", "-") and "frequency bins 1,2 give" in first
    assert "--" not in first and "ptapower" not in first

    def numbers(pattern):
        return [float(each) for each in re.findall(pattern, first)]

    limits = [search[prior]["limits"][0] for prior in ("sources", "smooth")]
    assert numbers(r"limit on [^.]*C0 is ([\d.]+)") == rough([each["limit"] for each in limits])
    assert numbers(r"prior alone gives (\d\.\d+)") == rough([each["prior_limit"] for each in limits])
    assert numbers(r"p = ([\d.]+)") == rough([spectrum["global_p_value"], sky["global_p_value"]])
    # The hottest spot has one p-value, and no position.
    assert "RA " not in page.text
    section = page.text.partition("The sky map")[2].partition("Goodness of fit")[0]
    assert re.findall(r"p = [\d.]+", section) == re.findall(r"p = [\d.]+", first)[1:]

    factors, *_, pulsars, inputs, checksums = map(rows, page.select("table"))
    assert len(factors) == 5 and len(pulsars) == 9 and ["Left out", "P03"] in inputs
    assert checksums == [["é.summary", hashlib.sha256(file.read_bytes()).hexdigest()]]
    figures = " ".join(image["alt"] for image in page.select("img"))
    for subject in ("posterior of the common", "bins of separation", "prior alone", "strain", "Radiometer"):
        assert subject in figures
    assert 'summary_file = "../' in parameters_cell(nbformat.read(made / "out/report.ipynb", 4)).source


@pytest.mark.filterwarnings("ignore:the noise model is a poor fit")
def test_a_binary_leads_with_its_region_and_no_sentence_denies_it(few_skies):
    binary = pp.Binary(ra_deg=60, dec_deg=-30, frequency=5e-9, log10_h0=-14.3)
    pulsars = simulated(log10_amplitude=None, binaries=[binary])
    search, text = opening(pp.correlate(pulsars, **FEW))
    assert "there is evidence for a single binary" in text.partition(". ")[0]
    assert f"RA {search.binary.ra_deg:.0f}°" in text and text.count("RA ") == text.count("90% region") == 1
    assert "is a poor fit for P07" in text
    assert "not rejected" not in text and "no evidence for aniso" not in text


def test_a_clock_error_gets_no_verdict_on_isotropy(write):
    pulsars = simulated(overlap=np.ones((10, 10)))
    pp.write_summary("clock.summary", pp.correlate(pulsars, **FEW))
    write_report("out", {"summary_file": "clock.summary", "n_draws": 100, "lmax": 1, "each_bin": False})
    page = read("out")
    assert "evidence for a clock error" in page.p.text and no_verdict() in page.p.text
    assert not re.search("hottest|limit|flat level|RA ", page.text)


def test_the_opening_for_a_table_with_a_clock_error_has_no_p_value():
    summary = pp.correlate(simulated(overlap=np.ones((10, 10))), **FEW)
    rho, sigma = summary.correlations()
    table = pp.PairData.from_arrays(summary.array, rho, sigma=sigma)
    spectrum = pp.measure_spectrum(table, lmax=1, tail=6, n_draws=100, rng=0)
    text = words.opening_of_table(len(rho), spectrum, pp.measure_map(table, nside=2, n_draws=100, rng=0))
    assert "evidence for a clock error" in text and text.endswith(no_verdict())


@pytest.mark.parametrize(
    ("of_spectrum", "of_map", "verdict"),
    [
        (1 / 1001, 0.5, "p ≤ 0.001 for their angular power spectrum, and p = 0.5 .* as strongly as"),
        (0.5, 0.004, "at the 1% level"),
        (0.008, 0.5, "disfavoured at the 5% level"),
        (0.04, 0.9, "is not rejected"),
    ],
)
def test_the_verdict_allows_for_two_tests_and_for_the_floor(of_spectrum, of_map, verdict):
    spectrum = SimpleNamespace(global_p_value=of_spectrum, n_null_draws=1000)
    sky = SimpleNamespace(global_p_value=of_map, n_draws=1000, bins_used=None)
    assert re.search(verdict, words.isotropy_tests(spectrum, sky))


def test_a_phone_shows_each_row_on_one_line(made):
    if find_chromium() is None:
        (pytest.fail if os.environ.get("PTAPOWER_REQUIRE_BROWSER") else pytest.skip)(MISSING)
    with chromium() as browser:
        page = browser.new_context(offline=True, viewport={"width": 390, "height": 800}).new_page()
        page.goto((made / "out" / "report.html").as_uri())
        page.get_by_text("Checksums of the inputs").click()
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        boxes = "all => all.map(each => each.getBoundingClientRect().toJSON())"
        # Only the folded table of pulsars is wider, and scrolls by itself.
        fitting = page.eval_on_selector_all(".report > table, details[open] table, img", boxes)
        assert all(box["right"] <= 390 for box in fitting)
        lines = page.eval_on_selector_all(".report > table tr:has(td.number)", boxes)
        assert len(lines) > 8 and max(box["height"] for box in lines) < 30
        # A figure is drawn at 150 dots an inch, and its smallest letters have 7.5 points.
        scales = page.eval_on_selector_all("img", "all => all.map(each => each.width / each.naturalWidth)")
        assert min(scales) * 150 * 7.5 / 72 > 8.5


@pytest.fixture
def files(write, small):
    """Positions, noise and correlations without a background, of pulsars with awkward names."""

    def table(name, header, *columns):
        lines = (
            "\t".join('"' + str(cell).replace('"', '""') + '"' for cell in row)
            for row in zip(*columns, strict=True)
        )
        return write(name, "\n".join([header.replace(" ", "\t"), *lines])).resolve()

    rho = np.random.default_rng(0).normal(0, 0.01, 36)
    return (
        table("array.tsv", "name ra_deg dec_deg", NAMES, small.array.ra_deg, small.array.dec_deg),
        table("noise.tsv", "name noise", NAMES, np.ones(9)),
        table("pairs.tsv", "psr_a psr_b rho sigma", *np.array(NAMES)[small.pairs.T], rho, [0.01] * 36),
    )


def test_a_table_without_a_background_gets_no_ratio_and_reruns_with_papermill(cli, files):
    array, _, pairs = files
    options = ["--array", array, "--lmax", 2, "--tail", 4, "--draws", 100, "--json"]
    run = cli("report", pairs, *options, "--output", "out")
    page = read("out")
    assert "no clear Hellings–Downs correlations" in page.p.text and "We set no limit" in page.p.text
    assert [cell.text for cell in page.table.select("th")] == ["ℓ", "significance", "p-value"]
    assert "bins of separation" in page.img["alt"] and re.search(r"written\d{4}-\d\d-\d\d", page.text)
    assert [row[0] for row in rows(page.select("table")[1])] == NAMES
    assert run.json["notices"] and all(each in page.text and each in run.err for each in run.json["notices"])

    # An edit by hand and papermill's values both count, and the other parameters stay.
    notebook = nbformat.read("out/report.ipynb", 4)
    cell = parameters_cell(notebook)
    cell.source = cell.source.replace("known_noise = False", "known_noise = True")
    changes = {"seed": 3, "exclude": "e", "log10_amplitude": -1.5}
    again = papermill.execute_notebook(
        notebook, None, changes, progress_bar=False, kernel_manager_class=OwnKernel, cwd="out"
    )
    shown = " ".join(
        output.data["text/plain"]
        for cell in again.cells
        for output in cell.get("outputs", ())
        if "data" in output
    )
    flags = ["--seed", 3, "--exclude", "e", "--log10-amplitude=-1.5", "--known-noise"]
    expected = cli("spectrum", pairs, *options, *flags).json
    assert f"give {p_value_text(expected['global_p_value'], 100)} for their angular power spectrum" in shown
    assert "among 8 pulsars" in shown and "The level is estimated as" in shown


def test_an_arrays_report_has_the_commands_advice_and_keeps_names_as_text(cli, files):
    array, noise, _ = files
    options = ["--lmax", 40, "--noise", noise, "--no-scan"]
    paths = cli("report", array, *options, "--output", "out", "--json").json
    assert sorted(Path("out").iterdir()) == [Path(paths["html"]), Path(paths["notebook"])]
    page, found = read("out"), cli("resolution", array, *options, "--json").json
    assert page.h1.text.endswith("array.tsv")
    assert all(each.replace("_", "") in page.text for each in found["recommendation"].split(". "))
    assert ["ℓNpair", str(found["l_npair"])] in [row[:2] for row in rows(page.table)]
    assert [row[0] for row in rows(page.select_one("details table"))] == NAMES
    assert hashlib.sha256(noise.read_bytes()).hexdigest() in page.select("details")[1].text


def test_parameters_may_be_tuples_and_numpy_values_and_a_failed_run_leaves_the_old_report(write):
    old = {write(f"out/report.{kind}", "by ptapower"): "by ptapower" for kind in ("html", "ipynb")}
    places = {
        "array_name": None,
        "ra_deg": (0, 90, 200),
        "dec_deg": np.array([0, 10, 40]),
        "lmax": np.int64(9),
    }
    # The tolerance is checked after the others have been used.
    with pytest.raises(pp.InputError, match="--tolerance must be above 0"):
        write_report("out", places | {"tolerance": np.float32(-1), "flags": {"tolerance": "--tolerance"}})
    assert {path: path.read_text() for path in Path("out").iterdir()} == old


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "give one summary"),
        (["x", "y", "--array", "uniform-20"], "give one summary"),
        (["uniform-20", "--seed", 1], "--seed is for a report of data"),
        (["nothere.summary", "--draws", 200], "nothere.summary: no such file"),
        (["pairs.tsv"], "give the pulsars with --array"),
        (["pairs.tsv", "--array", "uniform-20"], "is unknown"),
        (["uniform-20", "--output", "array.tsv/out"], "array.tsv"),
        (["out/report.html"], "also an input"),
    ],
)
def test_refusals_before_the_work(cli, files, write, arguments, message):
    write("out/report.html", pp.fibonacci_array(5).summary())
    assert message in cli("report", "--output", "out", *arguments).error


def test_a_mistyped_parameter_is_refused(tmp_path):
    with pytest.raises(pp.InputError, match=r"no parameter 'n_side'\. It has nside"):
        write_report(tmp_path, {"n_side": 16})


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "papermill", None)
    with pytest.raises(pp.InputError, match=r"needs papermill.*\[report\]"):
        write_report(tmp_path, {})
