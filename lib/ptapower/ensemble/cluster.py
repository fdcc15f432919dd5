"""Draws on a Dask cluster. Rows come back as they finish."""

import logging
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from queue import Empty, SimpleQueue
from typing import Any

from .._shared.errors import InputError, PtapowerWarning, WorkerError
from .._shared.notices import notify
from .draw import Row, Settings, compute_row

_CONNECT_SECONDS = 10
_POLL_SECONDS = 1.0
# Dask restarts a worker that dies, which takes a few seconds.
_GRACE_SECONDS = 20.0


def cluster_rows(settings: Settings, draws: Sequence[int], address: str) -> Generator[Row, None, None]:
    """Yield the rows from the Dask scheduler at `address`, which reruns the draws of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError("scheduler needs Dask: install ptapower with the extra [cluster]") from None
    with _quiet_logs():
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        with client:
            try:
                futures = [client.submit(compute_row, settings, draw, pure=False) for draw in draws]
                for future in _finished(client, futures):
                    yield future.result()
            except (InputError, WorkerError, PtapowerWarning):
                raise
            except Exception as error:
                if client.status != "running" or "scheduler-connection-lost" in str(error):
                    raise WorkerError(f"The Dask scheduler at {address} was lost") from None
                raise WorkerError(f"The cluster failed ({type(error).__name__}: {error})") from error


def _finished(client: Any, futures: list[Any]) -> Iterator[Any]:
    """Yield the futures as they finish, and watch for a cluster that is left without workers."""
    done: SimpleQueue[Any] = SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left, last_alive, told = len(futures), None, False
    while left:
        try:
            yield done.get(timeout=_POLL_SECONDS if last_alive or told else 0)
            left, alive = left - 1, True
        except Empty:
            alive = bool(client.nthreads())
        if alive:
            last_alive, told = time.monotonic(), False
        elif not told:
            # A cluster that has had no worker yet may be waiting in a batch queue, for any time.
            notify(_no_workers(ever=last_alive is not None))
            told = True
        elif last_alive and time.monotonic() - last_alive > _GRACE_SECONDS:
            raise WorkerError("Every worker of the Dask cluster is dead")


def _no_workers(*, ever: bool) -> str:
    if ever:
        return f"The Dask cluster has no workers left. Waiting {_GRACE_SECONDS:g} s for one to come back."
    return "The Dask cluster has no workers: they are dead, or have not started. Waiting for one to join."


@contextmanager
def _quiet_logs() -> Iterator[None]:
    """Keep back the tracebacks that Dask's client logs for a failure that we report ourselves."""
    loggers = [logging.getLogger(name) for name in ("distributed.client", "distributed.batched")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
