"""Threads for independent work, within the user's limit on BLAS threads, and progress bars."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller sees it)
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_SMALL_VALUES = 3_000_000
#: A progress bar shows only after so long.
DELAY_SECONDS = 0.5
# A thread with `alone` set starts no others. BLAS's own limit says the same, but not every BLAS has one.
_this_thread = threading.local()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def thread_count() -> int:
    """Return as many threads as BLAS may use, so that OMP_NUM_THREADS governs both.

    Apple's Accelerate cannot be asked. Then the count is that of the environment, or else one for each core.
    """
    if libraries := _blas().info():
        return max(library["num_threads"] for library in libraries)
    if getattr(_this_thread, "alone", False):
        return 1
    for variable in ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS"):
        first = os.environ.get(variable, "").split(",")[0].strip()
        if first.isdecimal() and int(first):
            return int(first)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep the library, and BLAS if it can be told, to the calling thread."""
    before = getattr(_this_thread, "alone", False)
    _this_thread.alone = True
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _this_thread.alone = before


def thread_map(work: Callable[[_Item], _Result], items: Sequence[_Item], most: int = 1000) -> list[_Result]:
    """Apply `work` to each item, and return the results in order. Several threads share BLAS's cores."""
    threads = min(thread_count(), len(items), most)
    if threads <= 1:
        return [work(item) for item in items]
    pool = ThreadPoolExecutor(threads, initializer=setattr, initargs=(_this_thread, "alone", True))
    with _blas().limit(limits=1), pool:
        return list(pool.map(work, items))


def small_lapack(values: int) -> AbstractContextManager[object]:
    """Keep a call of SciPy's LAPACK on so many numbers to one thread, unless it is large.

    SciPy and NumPy each have their own BLAS, whose idle threads spin for a while and slow the other's.
    """
    return _blas().limit(limits=1) if values < _SMALL_VALUES and thread_count() > 1 else nullcontext()


def progress_bar(
    label: str, shown: bool, *, items: Any = None, total: int | None = None, unit: str = "step"
) -> Any:
    """Return a bar on standard error, to be used as a context manager, or to loop over `items`."""
    disable = None if shown else True  # With None, tqdm shows the bar on a terminal only.
    return tqdm(items, label, total, unit=f" {unit}", leave=False, delay=DELAY_SECONDS, disable=disable)
