"""nbval's references are those of today's pages, the built book agrees with them, and the check bites."""

import re
import shutil
import subprocess
import sys

import nbformat
import pytest

from ptabook.build import references
from ptabook.build.download import only_serves_the_prose
from ptabook.build.pages import ARRAY_PAGES, PROSE, RUNS, program, written_pages
from ptabook.configurations import template
from ptabook.paths import BOOK, REFERENCES, ROOT, page_names

ARRAYS = {page: template(name) for page, name in ARRAY_PAGES.items()}
PAGES = written_pages() | ARRAYS
each_page = pytest.mark.parametrize("name", PAGES)


def reference(name):
    return nbformat.read(references.reference_path(name), 4).cells


def code_of(cells):
    return [cell.source for cell in cells]


def test_there_is_one_reference_for_each_page():
    assert set(REFERENCES.glob("*.ipynb")) == set(map(references.reference_path, PAGES))


@each_page
def test_a_reference_has_its_pages_code(name):
    assert code_of(reference(name)) == code_of(program(PAGES[name]).cells), "python3 run.py refresh"


@pytest.mark.usefixtures("users_settings")
def test_nbval_fails_when_a_library_result_changes_and_not_for_the_users_settings(tmp_path):
    """The copy is named like an array's page, whose run the build does not take from nbval."""
    notebook = nbformat.read(references.reference_path("paper/preliminaries"), 4)
    first = next(i for i, cell in enumerate(notebook.cells) if "estimator(rho)" in cell.source)
    del notebook.cells[first + 1 :]
    notebook.cells[0].source += (
        "\nimport ptapower\n"
        "ptapower.Estimator.__call__ = lambda *a, right=ptapower.Estimator.__call__: 1.01 * right(*a)"
    )
    nbformat.write(notebook, tmp_path / "paper-arrays-wrong.ipynb")
    shutil.copy(REFERENCES / "conftest.py", tmp_path)
    options = ["-c", ROOT / "pyproject.toml", "--rootdir", tmp_path, "-v", tmp_path]
    said = subprocess.run([sys.executable, "-m", "pytest", *options], capture_output=True, text=True).stdout
    assert any("Figure" in str(cell.outputs) for cell in notebook.cells[:first])
    assert re.findall(r"Cell \d+ (PASSED|FAILED)", said) == ["PASSED"] * first + ["FAILED"], said
    assert "Cell outputs differ" in said


@pytest.mark.parametrize(
    ("l_res", "l_eff", "agrees"),
    [(52, 17.52, True), (53, 17.52, False), (52, 17.4, False), (None, 18, False)],
)
def test_reproduce_fails_when_a_headline_number_differs(l_res, l_eff, agrees):
    text, passed = references.compare({"l_res": l_res, "l_eff": l_eff})
    assert passed == agrees == ("DIFFERS" not in text) and str(l_eff) in text


@each_page
def test_the_run_the_page_and_the_download_hold_the_references_results(name, site, parsed):
    """The run was in an empty folder, so a download with the same code runs as it is."""
    run = (BOOK if name in ARRAY_PAGES else RUNS) / f"{name}.ipynb"
    assert references.as_reference(run).cells == reference(name)

    prose = [cell for cell in reference(name) if cell.source.startswith(PROSE)]
    shown = [span.text for span in parsed(f"book/{name}").select("article span.output")]
    assert shown == [line for cell in prose for line in cell.outputs[0].text.splitlines() if line]

    download = nbformat.read(site / "_sources" / "book" / f"{name}.ipynb", 4)
    built = [cell for cell in download.cells if cell.cell_type == "code"]
    code = [cell for cell in reference(name) if cell not in prose]
    left_out = [cell.source.strip() for cell in PAGES[name].cells if only_serves_the_prose(cell, name)]
    code = [cell for cell in code if cell.source not in left_out]
    for cell, expected in zip(built, code, strict=True):
        assert cell.source.strip() == expected.source
        assert printed(references.plain_outputs(cell)) == printed(expected.outputs)


def printed(outputs):
    return [output.get("text") or output.data.get("text/plain", output.data) for output in outputs]


@pytest.mark.parametrize("name", page_names())
def test_a_download_holds_no_myst(name, site):
    download = nbformat.read(site / "_sources" / f"{name}.ipynb", 4)
    assert download.metadata.kernelspec.name == "python3"
    texts = [cell.source for cell in download.cells if cell.cell_type == "markdown"]
    texts += [
        o.data.get("text/markdown", "") for c in download.cells for o in c.get("outputs", ()) if "data" in o
    ]
    assert not re.findall(
        r"\{(?:eval|value|cite|term|py:)\S*\}`|(?:```|:::)\{|\]\(#|\]\(\S*\.md[)#]", "\n".join(texts)
    )


@each_page
def test_a_page_uses_only_the_public_library(name):
    # An exercise that makes the reader's own filter has to do its own algebra.
    code = "\n".join(code_of(program(PAGES[name]).cells))
    if "Estimator.from_filter" in code:
        code = code.replace("np.linalg.", "")
    assert not re.findall(r"sys\.path|linalg|(?:pp|ptapower|ptabook)[.\w]*\._(?!_version__)", code)
