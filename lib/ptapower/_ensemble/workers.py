"""Where draws are computed: in local processes, or on a Dask cluster. Rows come back as they finish."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Generator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool

from ..errors import InputError, WorkerError
from .draw import Row, Settings, compute_row

_CONNECT_SECONDS = 10


def local_rows(settings: Settings, draws: Sequence[int], workers: int) -> Generator[Row, None, None]:
    """Yield the rows from `workers` processes. One worker is this process."""
    if workers == 1:
        yield from (compute_row(settings, draw) for draw in draws)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    # The pipe closes first, so the pool does not wait for draws that nobody will read.
    with ProcessPoolExecutor(workers, context, _follow_parent, (lifeline,)) as pool, held:
        try:
            for future in as_completed([pool.submit(compute_row, settings, draw) for draw in draws]):
                yield future.result()
        except BrokenProcessPool:
            raise WorkerError("A worker was killed, perhaps for lack of memory") from None
        pool.shutdown()


def cluster_rows(settings: Settings, draws: Sequence[int], address: str) -> Generator[Row, None, None]:
    """Yield the rows from the Dask scheduler at `address`, which reruns the draws of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler needs Dask: install ptapower with the extra [cluster]") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
    with client:
        futures = [client.submit(compute_row, settings, draw, pure=False) for draw in draws]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except InputError:
            raise
        except Exception as error:
            raise WorkerError(f"The cluster failed ({type(error).__name__}: {error})") from error


def _follow_parent(lifeline: "multiprocessing.connection.Connection[None, None]") -> None:
    """End this worker when the parent closes its end of the pipe, or dies."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
