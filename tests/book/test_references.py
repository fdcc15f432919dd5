"""nbval's references are those of today's pages, the built book agrees with them, and the check bites."""

import os
import re
import shutil
import subprocess
import sys
from copy import deepcopy

import nbformat
import pytest
from bs4 import BeautifulSoup

from ptabook import references
from ptabook.paths import REFERENCES, ROOT

PAGES = references.sources()
each_page = pytest.mark.parametrize("name", PAGES)


def reference(name):
    return nbformat.read(REFERENCES / references.file_name(name), 4).cells


def shown_by(cell):
    """Each stream is taken whole, because the order in which the two were flushed can vary."""
    outputs = references.plain_outputs(cell)
    streams = ["".join(o.text for o in outputs if o.get("name") == name) for name in ("stdout", "stderr")]
    return streams, [o.data for o in outputs if "data" in o]


def assert_current(name, page):
    assert [cell.source for cell in reference(name)] == list(references.code(page)), "python3 run.py refresh"


def test_there_is_one_reference_for_each_page():
    assert {path.name for path in REFERENCES.glob("*.ipynb")} == set(map(references.file_name, PAGES))


@each_page
def test_a_reference_has_its_pages_code_and_was_run(name):
    assert_current(name, PAGES[name])
    cells = reference(name)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))


@pytest.mark.parametrize(("old", "new"), [("lmax=22", "lmax=23"), ("{eval}`pct(", "{eval}`pct(2 * ")])
def test_a_page_edited_without_its_reference_fails(old, new):
    page = deepcopy(PAGES["paper/preliminaries"])
    for cell in page.cells:
        cell.source = cell.source.replace(old, new)
    with pytest.raises(AssertionError, match="refresh"):
        assert_current("paper/preliminaries", page)


def test_nbval_fails_when_a_library_result_changes(tmp_path):
    shutil.copytree(ROOT / "lib" / "ptapower", tmp_path / "ptapower")
    notebook = shutil.copy(REFERENCES / "paper-preliminaries.ipynb", tmp_path)

    def nbval():
        command = [sys.executable, "-m", "pytest", "--nbval", "--nbval-current-env", notebook]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert nbval().returncode == 0
    module = tmp_path / "ptapower" / "estimators.py"
    module.write_text(
        module.read_text(encoding="utf-8").replace("np.diag(1 /", "np.diag(1.01 /"), encoding="utf-8"
    )
    changed = nbval()
    assert changed.returncode == 1 and "Cell outputs differ" in changed.stdout


@each_page
def test_the_download_and_the_page_hold_the_references_results(name, site):
    """The reference ran in an empty folder, so a download with the same code runs as it is."""
    download = nbformat.read(site / "_sources" / "book" / f"{name}.ipynb", 4)
    assert download.metadata.kernelspec.name == "python3"
    built = [cell for cell in download.cells if cell.cell_type == "code"]
    prose = [cell for cell in reference(name) if cell.source.startswith(references.PROSE)]
    for cell, expected in zip(built, (cell for cell in reference(name) if cell not in prose), strict=True):
        assert (cell.source.strip(), shown_by(cell)) == (expected.source, shown_by(expected))

    page = BeautifulSoup((site / "book" / f"{name}.html").read_text(encoding="utf-8"), "html.parser")
    shown = [span.text for span in page.select("article span.output")]
    assert shown == [line for cell in prose for line in cell.outputs[0].text.splitlines()]


@each_page
def test_a_page_uses_only_the_public_library(name):
    code = "\n".join(references.code(PAGES[name]))
    assert not re.findall(r"sys\.path|linalg|(?:pp|ptapower|ptabook)\._", code)
