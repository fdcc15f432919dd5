"""nbval's references: the code of each page with its printed outputs, and no images or timings.

A number that a page shows only in its prose is printed by an added cell, so that it is compared too.
"""

import re
import sys
import tempfile
from collections.abc import Iterator
from typing import Any

import jupytext
import nbformat
from nbclient import NotebookClient

import ptapower as pp
from ptapower.report._execute import OwnKernel, parameterized

from .configurations import parameters
from .paths import BOOK, REFERENCES

_EVAL = re.compile(r"\{eval\}`([^`]+)`")
PROSE = "# Numbers in the prose"
KERNEL = {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}}


def sources() -> dict[str, Any]:
    """Return every page that has code, not yet run, by its path in the book without the suffix."""
    texts = {path: path.read_text(encoding="utf-8") for path in sorted(BOOK.rglob("*.md"))}
    pages = {
        path.relative_to(BOOK).with_suffix("").as_posix(): jupytext.reads(text, "myst")
        for path, text in texts.items()
        if text.startswith("---\njupytext") and ".ipynb_checkpoints" not in path.parts
    }
    return pages | {f"paper/arrays/{name}": parameterized(parameters(name)) for name in pp.PAPER_ARRAYS}


def file_name(page: str) -> str:
    """Return the name of a page's reference."""
    return f"{page.replace('/', '-')}.ipynb"


def code(notebook: Any) -> Iterator[str]:
    """Yield the cells that a page's reference must have."""
    for cell in notebook.cells:
        if cell.cell_type == "code":
            yield cell.source.strip()
        elif expressions := _EVAL.findall(cell.source):
            yield "\n".join([PROSE, *(f"print({' '.join(text.split())})" for text in expressions)])


def plain_outputs(cell: Any) -> list[Any]:
    """Return a cell's outputs without images and counters, and with each stream in one piece."""
    outputs: list[Any] = []
    for output in cell.outputs:
        if output.output_type != "stream":
            data = {kind: value for kind, value in output.data.items() if not kind.startswith("image/")}
            outputs.append(nbformat.v4.new_output(output.output_type, data=data))
        elif outputs and outputs[-1].get("name") == output.name:
            outputs[-1].text += output.text
        else:
            outputs.append(nbformat.v4.new_output("stream", name=output.name, text=output.text))
    return outputs


def executed_reference(page: Any) -> Any:
    """Run a page in an empty folder, which shows that it needs no files beside it."""
    cells = [nbformat.v4.new_code_cell(source, id=f"cell-{i}") for i, source in enumerate(code(page))]
    notebook = nbformat.v4.new_notebook(cells=cells, metadata=KERNEL)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, record_timing=False, kernel_manager_class=OwnKernel)
        client.execute(cwd=folder)
    notebook.metadata = nbformat.from_dict(KERNEL)
    for cell in notebook.cells:
        cell.outputs = plain_outputs(cell)
    return notebook


def main(wanted: list[str]) -> None:
    """Rewrite the references whose page has any of `wanted` in its path, or all of them."""
    pages = sources()
    if unknown := [part for part in wanted if not any(part in name for name in pages)]:
        sys.exit(f"No page has {unknown[0]!r} in its path. The pages are: {', '.join(pages)}")
    for name, page in pages.items():
        if not wanted or any(part in name for part in wanted):
            path, text = REFERENCES / file_name(name), nbformat.writes(executed_reference(page)) + "\n"
            same = path.exists() and path.read_text(encoding="utf-8") == text
            path.write_text(text, encoding="utf-8")
            print("unchanged" if same else "CHANGED  ", path.name, flush=True)
    for path in set(REFERENCES.glob("*.ipynb")) - {REFERENCES / file_name(name) for name in pages}:
        path.unlink()
        print("removed  ", path.name)


if __name__ == "__main__":
    main(sys.argv[1:])
