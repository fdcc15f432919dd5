"""The pages as notebooks, their runs, and the numbers in their prose.

A page quotes a result with an ``eval`` role. For a run, the roles of each text cell or caption become a
cell that prints them, so that they are computed in their place, and compared like any other output.
"""

import base64
import os
import re
import tempfile
import textwrap
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

import ptapower as pp
from ptapower.report.execute import OwnKernel, read_notebook

from ..configurations import page as array_page
from ..paths import BOOK, BUILD
from ..runs import Changes, PageError, isolate, keep_fresh

RUNS = BUILD / "runs"
ARRAY_PAGES = {f"paper/arrays/{name}": name for name in pp.PAPER_ARRAYS}
TUTORIALS = ("guide/own-array", "guide/own-residuals", "guide/own-spectrum")
PROSE = "# Numbers in the prose"
KERNEL = {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}}
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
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
    sources = []
    for cell in page.cells:
        if cell.cell_type == "code":
            sources.append(cell.source.strip())
        expressions = _EVAL.findall(_prose(cell))
        if expressions:
            prints = [f"print({' '.join(expression.split())})" for expression in expressions]
            sources.append("\n".join([PROSE, *prints]))
    cells = [nbformat.v4.new_code_cell(source, id=f"cell-{i}") for i, source in enumerate(sources)]
    return nbformat.v4.new_notebook(cells=cells, metadata=deepcopy(KERNEL))


def filled(page: Any, run: Any) -> Any:
    """Return a page with the outputs of its program's run, and each ``eval`` role as a ``value`` role."""
    result, steps = deepcopy(page), iter(run.cells)
    result.metadata["language_info"] = {"name": "python", "pygments_lexer": "ipython3"}
    for cell in result.cells:
        if cell.cell_type == "code":
            step = next(steps)
            cell.outputs, cell.execution_count = step.outputs, step.execution_count
        if not _EVAL.search(_prose(cell)):
            continue
        text = _with_values(_prose(cell), next(steps))
        if cell.cell_type == "code":
            figure_of(cell)["caption"] = text
        else:
            cell.source = text
    return result


def _with_values(text: str, step: Any) -> str:
    """Return a text with the lines that a step printed in place of its ``eval`` roles."""
    values = "".join(output.text for output in stream(step, "stdout")).splitlines()
    expressions = _EVAL.findall(text)
    if len(values) != len(expressions):
        raise ValueError(f"each of {expressions} must print one line, but they gave {values}")
    roles = (f"{{value}}`{value}`" if value else "" for value in values)
    return _EVAL.sub(lambda _: next(roles), text)


def _prose(cell: Any) -> str:
    return figure_of(cell).get("caption", "") if cell.cell_type == "code" else cell.source


def stream(cell: Any, name: str) -> list[Any]:
    """Return what a cell wrote to stdout or to stderr, as one output, or as none if it wrote nothing."""
    text = "".join(output.text for output in cell.outputs if output.get("name") == name)
    return [nbformat.v4.new_output("stream", name=name, text=text)] if text else []


def run_pages(names: Iterable[str] | None = None) -> dict[str, Path]:
    """Bring the runs of the named pages, or of all, up to date. Return the executed notebook of each.

    Several run at a time, each on one thread.
    """
    written = written_pages()
    # Other pages quote the arrays' results, so those go first, and the largest leads. The tutorials quote
    # none, and are slow.
    arrays = sorted(ARRAY_PAGES, key=lambda name: -len(pp.named_array(ARRAY_PAGES[name])))
    order = [*arrays, *sorted(written, key=lambda name: (name not in TUTORIALS, name.startswith("beyond/")))]
    order = order if names is None else [name for name in order if name in names]
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

    def run(name: str) -> Path:
        # One write, so that the lines of two threads do not mix.
        line = f"[{order.index(name) + 1}/{len(order)}] Running {name}\n"
        announce = partial(print, line, end="", flush=True)
        if name in ARRAY_PAGES:
            return array_page(ARRAY_PAGES[name], announce)
        return run_program(program(written[name]), RUNS / f"{name}.ipynb", announce)

    # One more than the cores, because a kernel is idle for a while as it starts.
    with ThreadPoolExecutor(min(CORES + 1, 4)) as pool:
        try:
            return dict(zip(order, pool.map(run, order), strict=True))
        finally:
            pool.shutdown(cancel_futures=True)


def run_program(notebook: Any, path: Path, announce: Callable[[], None]) -> Path:
    """Run a notebook into `path`, unless that holds a current run of the same code.

    It runs in an empty folder, which shows that it needs no files beside it.
    """

    def make() -> str:
        announce()
        isolate()
        client = NotebookClient(
            notebook,
            kernel_manager_class=OwnKernel,
            record_timing=False,
            shutdown_kernel="immediate",
            timeout=900,
        )
        with tempfile.TemporaryDirectory() as folder:
            try:
                client.execute(cwd=folder)
            except CellExecutionError as error:
                raise PageError(f"The page {path.stem} failed.\n{error}") from None
        return _as_kept(notebook)

    return keep_fresh(path, make, _recipe(notebook))


def adopt_run(name: str, notebook: Any, since: Changes) -> None:
    """Keep a run of a page's program that nbval has made and passed, so that the build need not repeat it."""
    keep_fresh(RUNS / f"{name}.ipynb", lambda: _as_kept(notebook), _recipe(notebook), since)


def _recipe(notebook: Any) -> str:
    return repr([cell.source for cell in notebook.cells])


def _as_kept(notebook: Any) -> str:
    for cell in notebook.cells:
        if all(output.output_type == "stream" for output in cell.outputs):
            # The streams arrive in pieces, and in any order. A terminal shows a command's notices first.
            cell.outputs = stream(cell, "stderr") + stream(cell, "stdout")
    return nbformat.writes(notebook)


def pages_named(*wanted: str) -> list[str]:
    """Return the pages with code whose path holds any of `wanted`, or all of them if there are none."""
    pages = [*written_pages(), *ARRAY_PAGES]
    parts = [part.removeprefix("book/").removesuffix(".md") for part in wanted]
    unknown = [part for part in parts if not any(part in name for name in pages)]
    if unknown:
        raise PageError(f"No page has {unknown[0]!r} in its path. The pages are: {', '.join(pages)}")
    return [name for name in pages if not parts or any(part in name for part in parts)]


def show(*parts: str) -> None:
    """Run pages, and print each one's text, with its numbers, and its outputs. Figures are saved as files."""
    written = written_pages()
    for name, path in run_pages(pages_named(*parts)).items():
        run = nbformat.read(path, 4)
        page = filled(written[name], run) if name in written else run
        image_paths = (path.with_name(f"{path.stem}-{number}.png") for number in count(1))
        for cell in page.cells:
            for output in cell.get("outputs", ()):
                _show_output(output, image_paths)
            if _prose(cell):
                print(re.sub(r"\{value\}`(.*?)`", r"«\1»", _prose(cell)), end="\n\n")


def _show_output(output: Any, image_paths: Iterator[Path]) -> None:
    data = output.get("data", {})
    if "image/png" in data:
        path = next(image_paths)
        path.write_bytes(base64.b64decode(data["image/png"]))
        print(f"[figure: {path}]")
        return
    text = output.get("text") or data.get("text/markdown") or data.get("text/plain", "")
    print(textwrap.indent(text, "  ! " if output.get("name") == "stderr" else "  > "))
