"""nbval reruns the paper's pages and every papermill configuration.

The other pages run once, in the build, and tests/book/test_references.py compares that run with these files.
"""

import os
from unittest.mock import patch

import pytest

from ptabook.runs import isolate

collect_ignore_glob = ["beyond-*.ipynb", "guide-*.ipynb"]


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    """Set the environment in which the kernel starts."""
    # The build gives each page one BLAS thread, so this checks it with two. An idle thread of OpenBLAS
    # would spin, and take a core from the other tests.
    threads = {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2", "OPENBLAS_THREAD_TIMEOUT": "10"}
    with patch.dict(os.environ, threads, JPY_SESSION_NAME=item.path.name):
        isolate()
        return (yield)
