"""A report's notebook has one cell of parameters, which a rerun respects. Its symbols are typeset."""

from pathlib import Path

import matplotlib
import nbformat
import papermill
import pytest

import ptapower as pp
from ptapower.report import page, write_report
from ptapower.report.execute import OwnKernel, parameterized, parameters_cell, read_template

OWN = pp.uniform_array(6, rng=1)
POSITIONS = {"ra_deg": OWN.ra_deg, "dec_deg": OWN.dec_deg}
SETTINGS = {"lmax": 30, "scan": False, "title": "mine.csv", "checksums": [("mine.csv", "f00d")]}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    notebook, _ = write_report(tmp_path_factory.mktemp("own"), POSITIONS | SETTINGS)
    return notebook


def rerun(notebook, **parameters):
    """Return all that a notebook shows after plain papermill has run it, in the current folder."""
    run = papermill.execute_notebook(
        notebook, None, parameters, progress_bar=False, kernel_manager_class=OwnKernel
    )
    outputs = [output for cell in run.cells for output in cell.get("outputs", ())]
    return "\n".join(output.get("text") or output.data["text/plain"] for output in outputs)


def test_a_rerun_keeps_the_array_and_takes_both_an_edit_and_papermills_value(report):
    notebook = nbformat.read(report, 4)
    cell = parameters_cell(notebook)
    cell.source = cell.source.replace("\nlmax = 30", "\nlmax = 31")
    shown = rerun(notebook, tolerance=0.05)
    assert "Angular resolution of mine.csv" in shown and f"{OWN.ra_deg[0]:.4f}" in shown
    assert "flat up to ℓ = 31, with a tolerance of 5%" in shown


def test_another_array_leaves_nothing_of_the_first(report, write):
    other = pp.uniform_array(7, rng=2)
    shown = rerun(report, array_name=str(write("own/epta-dr2", other.summary())))
    # The file has a real array's name, whose positions come from its pulsars' names. These do not.
    assert "read from the pulsars' names" not in shown
    assert "Angular resolution of epta-dr2" in shown and f"{other.ra_deg[0]:.4f}" in shown
    assert page.checksum(Path("own/epta-dr2"))[1] in shown and "ra_deg and dec_deg are not used" in shown
    assert "mine.csv" not in shown and "f00d" not in shown


@pytest.mark.parametrize(
    ("template", "parameters", "message"),
    [
        ("data", {"summary_file": "a.summary", "pairs_file": "pairs.csv"}, "set the other to None"),
        (
            "array",
            POSITIONS | {"array_name": "uniform-20", "pulsar_noise": [1] * 20},
            "which array_name replaces",
        ),
    ],
)
def test_a_second_input_is_refused_and_not_ignored_or_mixed_with_the_first(template, parameters, message):
    cells = parameterized(read_template(template), parameters).cells
    with matplotlib.rc_context(), pytest.raises(pp.InputError, match=message):
        exec("\n".join(cell.source for cell in cells if cell.cell_type == "code"), {})


def test_a_value_takes_the_place_of_the_default_and_stays_text():
    title = 'é "\nlmax = 3  # \\'
    source = parameters_cell(parameterized(read_template(), {"title": title, "lmax": 9})).source
    values = {}
    exec(source, {}, values)
    assert (values["title"], values["lmax"], values["curve_lmax"]) == (title, 9, None)
    assert source.count("\nlmax = ") == 1 and "# what to call them" in source


@pytest.mark.parametrize(
    ("words", "html"),
    [
        ("ℓ_rec = 5, at κ = 1e13.", "ℓ<sub>rec</sub> = 5, at κ = 10¹³."),
        ("C_ℓ/C_0 is 2.5e-06", "C<sub>ℓ</sub>/C<sub>0</sub> is 2.5\u00a0×\u00a010⁻⁶"),
        ("log10 A, M_ℓℓ′ and h_0.", "log<sub>10</sub> A, M<sub>ℓℓ′</sub> and h<sub>0</sub>."),
        (
            "C_0.csv, 1e5.txt, M_dwarfs, run_1e5 and l_rec=1e3",
            "C_0.csv, 1e5.txt, M_dwarfs, run_1e5 and l_rec=1e3",
        ),
        ("(-8.8 ± 4.7)e-30 in J0437-4715, at -47°", "(−8.8 ± 4.7)\u00a0×\u00a010⁻³⁰ in J0437-4715, at −47°"),
        ("<b>ℓ_eff</b>", "&lt;b&gt;ℓ<sub>eff</sub>&lt;/b&gt;"),
    ],
)
def test_symbols_are_typeset_and_names_are_not(words, html):
    assert page._typeset(words) == html
