"""nbval's references: the program of each page with its printed outputs, and no images or timings."""

import sys
from copy import deepcopy
from pathlib import Path
from typing import Any

import nbformat

from ptapower.report.execute import parameterized

from ..configurations import template
from ..paths import REFERENCES
from .execute import ARRAY_PAGES, PageError, run_pages
from .pages import KERNEL, program, written_pages


def sources() -> dict[str, Any]:
    """Return every page that has code, not yet run, by its path in the book without the suffix."""
    arrays = {page: parameterized(template(), {"array_name": name}) for page, name in ARRAY_PAGES.items()}
    return written_pages() | arrays


def reference_path(page: str) -> Path:
    """Return where a page's reference is kept."""
    return REFERENCES / f"{page.replace('/', '-')}.ipynb"


def code(page: Any) -> list[str]:
    """Return the cells that a page's reference must have."""
    return [cell.source for cell in program(page).cells]


def as_reference(run: Path) -> Any:
    """Return the code of an executed notebook, with what it printed."""
    steps = [cell for cell in nbformat.read(run, 4).cells if cell.cell_type == "code"]
    cells = [
        nbformat.v4.new_code_cell(
            step.source.strip(), id=f"cell-{i}", execution_count=i + 1, outputs=plain_outputs(step)
        )
        for i, step in enumerate(steps)
    ]
    return nbformat.v4.new_notebook(cells=cells, metadata=deepcopy(KERNEL))


def plain_outputs(cell: Any) -> list[Any]:
    """Return a cell's outputs without images and counters, and with each stream in one piece.

    The streams come first, because the order in which they were flushed can vary.
    """
    outputs = [
        nbformat.v4.new_output("stream", name=name, text=text)
        for name in ("stdout", "stderr")
        if (text := "".join(output.text for output in cell.outputs if output.get("name") == name))
    ]
    for output in cell.outputs:
        if output.output_type != "stream":
            data = {kind: value for kind, value in output.data.items() if not kind.startswith("image/")}
            outputs.append(nbformat.v4.new_output(output.output_type, data=data))
    return outputs


def main(wanted: list[str]) -> None:
    """Rewrite the references whose page has any of `wanted` in its path, or all of them."""
    pages = [*written_pages(), *ARRAY_PAGES]
    if unknown := [part for part in wanted if not any(part in name for name in pages)]:
        sys.exit(f"No page has {unknown[0]!r} in its path. The pages are: {', '.join(pages)}")
    try:
        runs = run_pages([name for name in pages if not wanted or any(part in name for part in wanted)])
    except PageError as error:
        sys.exit(str(error))
    for name, run in runs.items():
        path, text = reference_path(name), nbformat.writes(as_reference(run)) + "\n"
        same = path.exists() and path.read_text(encoding="utf-8") == text
        path.write_text(text, encoding="utf-8")
        print("unchanged" if same else "CHANGED  ", path.name)
    for path in set(REFERENCES.glob("*.ipynb")) - set(map(reference_path, pages)):
        path.unlink()
        print("removed  ", path.name)


if __name__ == "__main__":
    main(sys.argv[1:])
