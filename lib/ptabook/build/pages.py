"""The pages as notebooks, and the numbers in their prose.

A page quotes a result with an ``eval`` role. For a run, the roles of each text cell or caption become a
cell that prints them, so that they are computed in their place, and compared like any other output.
"""

import re
from collections.abc import Iterator
from copy import deepcopy
from typing import Any

import nbformat

from ptapower.report.execute import read_notebook

from ..paths import BOOK

PROSE = "# Numbers in the prose"
KERNEL = {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}}
_EVAL = re.compile(r"\{eval\}`([^`]+)`")


def written_pages() -> dict[str, Any]:
    """Return every MyST notebook, not yet run, by its path in the book without the suffix."""
    paths = (path for path in sorted(BOOK.rglob("*.md")) if ".ipynb_checkpoints" not in path.parts)
    texts = {path.relative_to(BOOK).with_suffix("").as_posix(): path.read_text("utf-8") for path in paths}
    return {name: read_notebook(text) for name, text in texts.items() if text.startswith("---\njupytext")}


def figure_of(cell: Any) -> dict[str, Any]:
    """Return the settings of a code cell's figure, such as its caption."""
    return cell.metadata.get("mystnb", {}).get("figure", {})


def program(page: Any) -> Any:
    """Return the notebook that is run for a page: its code, and cells that print its quoted numbers."""
    cells = []
    for cell in page.cells:
        if cell.cell_type == "code":
            cells.append((cell.source.strip(), [tag for tag in cell.metadata.tags if tag == "parameters"]))
        if expressions := _EVAL.findall(_prose(cell)):
            cells.append(("\n".join([PROSE, *(f"print({' '.join(e.split())})" for e in expressions)]), []))
    numbered = [
        nbformat.v4.new_code_cell(source, id=f"cell-{i}", metadata={"tags": tags} if tags else {})
        for i, (source, tags) in enumerate(cells)
    ]
    return nbformat.v4.new_notebook(cells=numbered, metadata=deepcopy(KERNEL))


def filled(page: Any, run: Any) -> Any:
    """Return a page with the outputs of its program's run, and each ``eval`` role as a ``value`` role."""
    result, steps = deepcopy(page), iter(run.cells)
    result.cells = list(_filled_cells(result.cells, steps))
    result.metadata["language_info"] = run.metadata.language_info
    return result


def _filled_cells(cells: list[Any], steps: Iterator[Any]) -> Iterator[Any]:
    for cell in cells:
        if cell.cell_type == "code":
            step = next(steps)
            cell.outputs, cell.execution_count = step.outputs, step.execution_count
        if expressions := _EVAL.findall(_prose(cell)):
            printed = "".join(o.text for o in next(steps).outputs if o.get("name") == "stdout").splitlines()
            if len(printed) != len(expressions):
                raise ValueError(f"each of {expressions} must print one line, but they gave {printed}")
            text = _with_values(_prose(cell), printed)
            if cell.cell_type == "code":
                figure_of(cell)["caption"] = text
            else:
                cell.source = text
        yield cell


def _with_values(text: str, values: list[str]) -> str:
    roles = (f"{{value}}`{value}`" if value else "" for value in values)
    return _EVAL.sub(lambda _: next(roles), text)


def _prose(cell: Any) -> str:
    return figure_of(cell).get("caption", "") if cell.cell_type == "code" else cell.source
