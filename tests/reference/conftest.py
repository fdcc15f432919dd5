"""Give nbval the other number of BLAS threads than the book used, so that each page is checked with both."""

import pytest

PATCH = pytest.StashKey[pytest.MonkeyPatch]()


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    # The book runs papermill on one thread, and its other pages on all of them. The kernel starts after this.
    threads = "2" if item.path.name.startswith("paper-arrays-") else "1"
    item.stash[PATCH] = patch = pytest.MonkeyPatch()
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        patch.setenv(name, threads)


def pytest_runtest_teardown(item):
    item.stash[PATCH].undo()
