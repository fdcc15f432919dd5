"""Draws in local processes. Rows come back as they finish."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from .._shared import memory
from .._shared.errors import WorkerError
from .draw import Row, Settings, compute_row, row_within

#: The memory of an interpreter that has imported the library, as a count of numbers.
_PROCESS_FLOATS = 15_000_000


def pool_floats(draw_floats: float, workers: int) -> float:
    """Count what so many workers hold at once, if each draw needs `draw_floats`."""
    return workers * draw_floats + (workers + 1) * _PROCESS_FLOATS * (workers > 1)


def local_rows(settings: Settings, draws: Sequence[int], workers: int) -> Generator[Row, None, None]:
    """Yield the rows from `workers` processes. One worker is this process.

    The workers share the memory limit. A draw whose scan outgrows its share is done here afterwards, with the
    whole limit, so no row depends on the number of workers.
    """
    left = set(draws)
    if workers > 1:
        for row in _pool_rows(settings, draws, workers):
            left.remove(row.draw)
            yield row
    yield from (compute_row(settings, draw) for draw in sorted(left))


def _pool_rows(settings: Settings, draws: Sequence[int], workers: int) -> Generator[Row, None, None]:
    share_gb = (memory.memory_limit_gb() - 8e-9 * pool_floats(0, workers)) / workers
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    # The pipe closes first, so the pool does not wait for draws that nobody will read.
    with ProcessPoolExecutor(workers, context, _follow_parent, (lifeline,)) as pool, held:
        try:
            with _interrupts_held():
                jobs = [pool.submit(row_within, share_gb, settings, draw) for draw in draws[:workers]]
            jobs += [pool.submit(row_within, share_gb, settings, draw) for draw in draws[workers:]]
            yield from filter(None, (job.result() for job in as_completed(jobs)))
        except BrokenProcessPool:
            raise WorkerError("A worker was killed, perhaps for lack of memory") from None
        pool.shutdown()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Make Ctrl-C wait. A process that starts meanwhile inherits that, and is not stopped in an import."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _follow_parent(lifeline: "multiprocessing.connection.Connection[None, None]") -> None:
    """End this worker when the parent closes its end of the pipe, or dies."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
