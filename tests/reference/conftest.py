"""nbval runs each page's code in an empty folder, and compares what it prints with these files.

A run that passes is kept for the build, so a page is computed once. But papermill makes the arrays' pages,
so nbval's run of one is a second one, and gets two BLAS threads where papermill's has one.
"""

import os
import tempfile
from copy import deepcopy
from functools import partial
from unittest.mock import patch

import nbformat
import pytest
from jupyter_client import KernelManager
from nbval.kernel import RunningKernel

from ptabook.build.pages import adopt_run
from ptabook.runs import isolate, last_changes

# tests/book compares papermill's run of every array with its reference. nbval repeats the worst conditioned,
# and any other whose file is named.
collect_ignore_glob = ["paper-arrays-uniform-*", "paper-arrays-fibonacci-*"]
STARTED = pytest.StashKey()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    """Give a notebook's kernel, which starts with its first cell, an environment and a folder."""
    if STARTED in item.parent.stash:
        return (yield)
    item.parent.stash[STARTED] = last_changes(), []
    folder = tempfile.TemporaryDirectory()
    item.config.add_cleanup(folder.cleanup)
    threads = "2" if item.path.name.startswith("paper-arrays-") else "1"
    # An idle thread of OpenBLAS would otherwise spin, and take a core from the other tests.
    settings = {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads, "OPENBLAS_THREAD_TIMEOUT": "10"}

    def kernel(name, cwd, **options):
        # A kernel binds its TCP ports some time after they were chosen, when another test may have taken one.
        over_files = partial(KernelManager, transport="ipc", ip=f"{folder.name}/.kernel")
        with patch("nbval.kernel.KernelManager", over_files):
            return RunningKernel(name, cwd=folder.name, **options)

    with patch.dict(os.environ, settings), patch("nbval.plugin.RunningKernel", kernel):
        isolate()
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    """Keep the outputs, with their images, once every cell has passed."""
    yield
    since, passed = item.parent.stash[STARTED]
    passed.append(item.test_outputs)
    if len(passed) == len(item.parent.nb.cells) and not item.path.name.startswith("paper-arrays-"):
        run = deepcopy(item.parent.nb)
        for cell, outputs in zip(run.cells, passed, strict=True):
            cell.outputs = nbformat.from_dict(outputs)
        adopt_run(item.path.stem.replace("-", "/", 1), run, since)
