"""Reports: what they say, that names stay text, and that a phone can show them."""

import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from bs4 import BeautifulSoup

import ptapower as pp
from ptabook.build.browser import MISSING, chromium, find_chromium
from ptapower.report import write_report

NAMES = ["<script>alert(1)</script>", "a'''\"+print(1)", "$x$ **bold** {{7*7}}", "back\\slash", *"abcde"]
OPTIONS = ["--lmax", "2", "--draws", "200", "--bins", "1-2", "--exclude", "P03"]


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


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A summary and its report, made in an ASCII locale by a user whose figures go nowhere."""
    folder = tmp_path_factory.mktemp("report") / "données"
    folder.mkdir()
    pulsars = pp.simulate_residuals(
        pp.fibonacci_array(16), rng=0, log10_amplitude=-14, rms_ns=30, cadence_days=90, frequencies=6
    )
    pp.write_summary(folder / "é.summary", pp.correlate(pulsars, frequencies=6))
    arguments = ["--summary", folder / "é.summary", *OPTIONS, "--output", folder / "out"]
    run = subprocess.run(
        [sys.executable, "-m", "ptapower", "report", *arguments],
        env=os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "MPLBACKEND": "Agg"},
        capture_output=True,
    )
    assert (run.returncode, run.stderr) == (0, b"")
    return folder


def test_a_summarys_report_has_the_commands_answers(cli, made):
    page, found = read(made / "out"), cli("spectrum", made / "é.summary", *OPTIONS, "--json").json
    sky = cli("map", made / "é.summary", *OPTIONS[2:], "--json").json
    assert page.h1.text.endswith("é.summary") and len(page.select("img")) == 4
    background, isotropy = (each.text for each in page.select("strong"))
    assert "15 pulsars over 15.0 years, a background is detected" in background
    assert "bins 1,2 are consistent with an isotropic background" in isotropy
    single = [each["global_p_value"] for each in (found, sky)]
    assert re.findall(r"p = ([\d.]+)", isotropy) == [f"{p:.2g}" for p in (min(2 * min(single), 1), *single)]
    assert "were given, and are taken as exact" in page.text
    assert f"RA {sky['peak']['ra_deg'] / 15:.1f} h" in page.text

    bands, bins, pulsars, inputs, checksums = map(rows, page.select("table"))
    for row, band in zip(bands, [*found["bands"], found["flat"]], strict=True):
        limit = np.inf if row[4] == "no constraint" else float(row[4])
        expected = [band[key] or np.inf for key in ("cl_over_c0", "error", "p_value", "upper_limit")]
        assert [*map(float, row[1:4]), limit] == pytest.approx(expected, rel=0.05)
    assert len(bins) == 2 and len(pulsars) == 15 and ["Left out", "P03"] in inputs
    assert checksums == [["é.summary", hashlib.sha256((made / "é.summary").read_bytes()).hexdigest()]]
    assert page.select_one("details:not([open]) table")
    assert 'summary_file = "../' in "".join(
        c.source for c in nbformat.read(made / "out/report.ipynb", 4).cells
    )


def test_a_phone_shows_each_row_on_one_line(made):
    if find_chromium() is None:
        (pytest.fail if os.environ.get("PTAPOWER_REQUIRE_BROWSER") else pytest.skip)(MISSING)
    with chromium() as browser:
        page = browser.new_context(offline=True, viewport={"width": 390, "height": 800}).new_page()
        page.goto((made / "out" / "report.html").as_uri())
        page.click("summary")
        assert page.evaluate("document.documentElement.scrollWidth") == 390
        boxes = "all => all.map(each => each.getBoundingClientRect().toJSON())"
        assert all(box["right"] <= 390 for box in page.eval_on_selector_all("table, img", boxes))
        lines = page.eval_on_selector_all("tr:has(td.number)", boxes)
        assert len(lines) > 20 and max(box["height"] for box in lines) < 30
        # A figure is drawn at 150 dots an inch, and its smallest letters have 7.5 points.
        scales = page.eval_on_selector_all("img", "all => all.map(each => each.width / each.naturalWidth)")
        assert min(scales) * 150 * 7.5 / 72 > 8.5
        style = "each => getComputedStyle(each).fontStyle"
        assert page.get_by_role("cell", name="no constraint").first.evaluate(style) == "italic"
        assert page.locator("td.number").first.evaluate(style) == "normal"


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


def test_a_table_without_a_background_gets_no_ratio_and_shows_its_notices(cli, files):
    array, _, pairs = files
    options = ["--lmax", 2, "--tail", 4, "--draws", 100, "--output", "out", "--json"]
    run = cli("report", array, "--pairs", pairs, *options)
    page = read("out")
    assert "no background is detected" in page.strong.text and "consistent" not in page.text
    assert [cell.text for cell in page.table.select("th")] == ["ℓ", "p"]
    assert [row[0] for row in rows(page.select("table")[1])] == NAMES
    assert run.json["notices"] and all(each in page.text and each in run.err for each in run.json["notices"])


def test_an_arrays_report_has_the_commands_advice_and_keeps_names_as_text(cli, files):
    array, noise, _ = files
    options = ["--lmax", 40, "--noise", noise, "--no-scan"]
    paths = cli("report", array, *options, "--output", "out", "--json").json
    assert sorted(Path("out").iterdir()) == [Path(paths["html"]), Path(paths["notebook"])]
    page, found = read("out"), cli("resolution", array, *options, "--json").json
    assert page.h1.text.endswith("array.tsv") and found["recommendation"].replace("_", "") in page.p.text
    assert ["ℓNpair", str(found["l_npair"])] in [row[:2] for row in rows(page.table)]
    assert [row[0] for row in rows(page.select_one("details table"))] == NAMES
    assert hashlib.sha256(noise.read_bytes()).hexdigest() in page.select("details")[1].text


def test_parameters_may_be_tuples_and_numpy_values_and_a_failed_run_leaves_the_old_report(write):
    old = {write(f"out/report.{kind}", "old"): "old" for kind in ("html", "ipynb")}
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
        (["x", "--summary", "y", "--array", "uniform-20"], "give one summary"),
        (["uniform-20", "--seed", 1], "--seed is for a report of data"),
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
