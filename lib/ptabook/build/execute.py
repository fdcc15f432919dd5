"""Run the pages side by side, each on one thread, and keep each run while it is current."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

import ptapower as pp
from ptapower.report.execute import OwnKernel

from ..configurations import page as array_page
from ..generated import keep_fresh
from ..paths import BUILD
from .pages import program, written_pages

RUNS = BUILD / "runs"
ARRAY_PAGES = {f"paper/arrays/{name}": name for name in pp.PAPER_ARRAYS}
_MOST_AT_ONCE = 4
_TIMEOUT_SECONDS = 900


class PageError(RuntimeError):
    """A cell of a page failed."""


def run_pages(names: Iterable[str] | None = None) -> dict[str, Path]:
    """Bring the runs of the named pages, or of all, up to date. Return the executed notebook of each."""
    written = written_pages()
    # Other pages quote the arrays' results, so those go first, and the largest leads.
    arrays = sorted(ARRAY_PAGES, key=lambda name: -len(pp.named_array(ARRAY_PAGES[name])))
    order = [*arrays, *sorted(written, key=lambda name: not name.startswith("paper/"))]
    order = order if names is None else [name for name in order if name in names]
    os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1"))

    def run(name: str) -> Path:
        announce = partial(_say, f"[{order.index(name) + 1}/{len(order)}] Running {name}")
        if name in ARRAY_PAGES:
            return array_page(ARRAY_PAGES[name], announce)
        return run_program(program(written[name]), RUNS / f"{name}.ipynb", announce)

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # One more than the cores, because a kernel is idle for a while as it starts.
    with ThreadPoolExecutor(min(cores + 1, _MOST_AT_ONCE)) as pool:
        try:
            return dict(zip(order, pool.map(run, order), strict=True))
        finally:
            pool.shutdown(cancel_futures=True)


def run_program(notebook: Any, path: Path, announce: Callable[[], None]) -> Path:
    """Run a notebook into `path`, unless that holds a current run of the same code.

    It runs in an empty folder, which shows that it needs no files beside it.
    """

    def make() -> None:
        announce()
        start = time.monotonic()
        options: dict[str, Any] = {
            "record_timing": False,
            "timeout": _TIMEOUT_SECONDS,
            "kernel_manager_class": OwnKernel,
        }
        with tempfile.TemporaryDirectory() as folder:
            try:
                NotebookClient(notebook, shutdown_kernel="immediate", **options).execute(cwd=folder)
            except CellExecutionError as error:
                raise PageError(f"The page {path.stem} failed.\n{error}") from None
        notebook.metadata["seconds"] = time.monotonic() - start
        nbformat.write(notebook, path)

    keep_fresh([path], make, repr([cell.source for cell in notebook.cells]))
    return path


def _say(line: str) -> None:
    # One write, so that the lines of two threads do not mix.
    sys.stdout.write(f"{line}\n")
    sys.stdout.flush()
