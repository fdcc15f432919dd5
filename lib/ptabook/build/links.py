"""What the build adds to the paper's chapters: the way from each figure to its code, and how to rerun a page.

The concordance, book/guide/equations.md, is the one place that says which function computes what.
"""

import re
from typing import Any

import nbformat

from ptapower.report.execute import parameters_cell

from ..paths import BOOK
from .pages import figure_of

CONCORDANCE = BOOK / "guide" / "equations.md"
_ROW = re.compile(r"(?m)^\| (?P<number>(?:Fig\.|Table) \w+) \| \[.+\]\(#(?P<label>.+)\) \| (?P<code>.+) \|$")
_CHAPTER_NOTE = """\
```{container} chapter-links
The [glossary](../guide/glossary.md) defines the terms. The [concordance](../guide/equations.md) gives the
function behind each numbered figure and equation. You can also [run this book's pages](../guide/running.md).
```"""
_RERUN_NOTE = """\
**To [rerun this page](#rerun)** for another array, or with other values of the parameters above:

```sh
python3 run.py rerun {page} --array clustered-20
```

You can also download the page as a notebook, and edit those values or pass them to papermill. The notebook's
figures and printed results then change, but its text and captions still describe the defaults."""
_ARRAY_NOTE = """\
This page is the [report](../../guide/report.md) of one of [the paper's five arrays](../configurations.md),
whose names give the layout of the pulsars on the sky and their number. The paper does not say how to match
two sets of eigenvectors, and [other rules than ours](#readings) give other values of ℓ<sub>res</sub>.
To [rerun this page for another array](#rerun),
take its notebook from the download button at the top of the page. Its numbers come from
{py:obj}`~ptapower.assess_array` and {py:obj}`~ptapower.convergence_curves`."""


def add_to_chapter(page: Any, name: str) -> None:
    """Add the links and notes to the notebook of a written page, whose path in the book is `name`."""
    parameters = parameters_cell(page)
    if parameters:
        note = _RERUN_NOTE.format(page=name.rpartition("/")[2])
        page.cells.insert(page.cells.index(parameters) + 1, nbformat.v4.new_markdown_cell(note))
    if name.startswith("paper/"):
        _link_to_code(page)
        _insert_before_first(page, "code", _CHAPTER_NOTE)


def add_to_array_page(page: Any, array: str) -> None:
    """Give an array's report a title that Sphinx can see, and its links to the rest of the book."""
    _insert_before_first(page, "markdown", _ARRAY_NOTE)
    page.cells.insert(0, nbformat.v4.new_markdown_cell(f"# The array {array}"))
    prompts = {"code_prompt_show": "Show the parameters", "code_prompt_hide": "Hide the parameters"}
    parameters_cell(page).metadata["mystnb"] = prompts


def _insert_before_first(page: Any, cell_type: str, text: str) -> None:
    position = [cell.cell_type for cell in page.cells].index(cell_type)
    page.cells.insert(position, nbformat.v4.new_markdown_cell(text))


def _link_to_code(page: Any) -> None:
    """End the caption of each numbered figure and table with the functions that the concordance gives it."""
    for row in _ROW.finditer(CONCORDANCE.read_text(encoding="utf-8")):
        links = f" Code: {row['code']}."
        # A table's caption is the paragraph that starts with its number in bold.
        table_caption = re.compile(rf"(?ms)^\*\*{row['number']}\.\*\*.*?(?=\n\n|\s*\Z)")
        for cell in page.cells:
            if cell.cell_type == "markdown":
                cell.source = table_caption.sub(rf"\g<0>{links}", cell.source)
            elif figure_of(cell).get("name") == row["label"]:
                figure_of(cell)["caption"] += links
