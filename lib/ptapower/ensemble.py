"""The multipoles of many random arrays: one draw, the table that holds them, and the workers that fill it."""

import fcntl
import gc
import hashlib
import logging
import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ._shared import checks, memory, sphere
from ._shared.checks import Floats, Integers, read_only
from ._shared.errors import InputError, PtapowerWarning, TooLargeError, WorkerError
from ._shared.files import PathLike, as_path, guarded, output_path, write_whole
from ._shared.notices import notify, option, recorded
from ._shared.text import listing
from ._shared.threads import one_thread, progress_bar, thread_count
from .arrays.assessment import assess_array, require_room, runs_scan
from .arrays.truncation import is_limited
from .io.tables import Source, number, split
from .paper.arrays import uniform_array

FORMAT = 1
MAX_DRAWS = 100_000
_MAX_SEED = 2**32 - 1
#: The memory of an interpreter that has imported the library, as a count of numbers.
_PROCESS_FLOATS = 15_000_000
#: How long to wait for a Dask scheduler, for a finished row, and for a worker that Dask may be restarting.
_CONNECT_SECONDS, _FETCH_SECONDS, _GRACE_SECONDS = 10, 3, 20.0
_RESULTS = ("draw", "delta_nn_deg", "l_nn", "l_res", "l_res_status", "l_safe", "l_eff")
#: All that a row depends on, besides the number of its draw.
_SETTINGS = ("n_pulsars", "seed", "lmax", "scan", "nside")
# The version comes last, so a row that was cut short while it was being written lacks it.
_COLUMNS = (*_RESULTS, *_SETTINGS, "format")
_STATUSES = ("reached", "not reached", "below double precision", "not computed")
_Row = dict[str, Any]
_Rows = Generator[_Row | None, None, None]


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The multipoles of random uniform arrays. Make one with `run_ensemble` or `read_ensemble`.

    The arrays have shape (draws,), in the order of `draw`. A multipole that has no value is NaN.

    Attributes:
        n_pulsars: The size of each array.
        seed: Draw k is ``uniform_array(n_pulsars, rng=numpy.random.default_rng([seed, k]))``.
        lmax: Where the flat spectrum for ℓ_safe ends.
        nside: The pixel grid of the ℓ_res scan, or None for the exact response.
        draw: The number of each draw, from 0.
        delta_nn_deg: The smallest separation.
        l_nn: ℓ_nn.
        l_res: ℓ_res.
        l_res_status: Why ℓ_res has a value or not, as in `Assessment`.
        l_safe: ℓ_safe.
        l_eff: ℓ_eff at ℓ_safe.
    """

    n_pulsars: int
    seed: int
    lmax: int
    nside: int | None
    draw: Integers
    delta_nn_deg: Floats
    l_nn: Floats
    l_res: Floats
    l_res_status: tuple[str, ...]
    l_safe: Floats
    l_eff: Floats


def run_ensemble(
    n_pulsars: int,
    draws: int,
    output: PathLike,
    *,
    seed: int,
    lmax: int = 250,
    scan: bool | None = None,
    nside: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Ensemble:
    """Assess random uniform arrays, saving each row as it finishes, and return the whole table.

    ℓ_safe and ℓ_eff are the noise-free best case at κ = 1e13.

    If `output` exists, only the draws that it lacks are computed. In a script, call this under
    ``if __name__ == "__main__":``, because each local worker imports the script.

    Args:
        n_pulsars: The size of each array.
        draws: How many arrays, at most 100,000.
        output: The CSV file.
        seed: With the number of a draw, this decides its array.
        lmax: As in `assess_array`, like `scan` and `nside`.
        workers: The number of local processes. The default is one for each core, as far as memory allows.
        scheduler: The address of a Dask scheduler to use in place of local processes.
        progress: Show a progress bar on a terminal.

    Raises:
        InputError: `output` was made with other settings, or another run is writing to it.
        TooLargeError: Some draws need more memory than the limit. The others are in `output`.
        WorkerError: A worker died or has another ptapower, or the cluster was lost. The finished rows are
            in `output`.
    """
    n_pulsars = checks.integer("n_pulsars", n_pulsars, 2)
    scan = runs_scan(n_pulsars, scan, nside)
    lmax = memory.checked_multipole("lmax", lmax, 1)
    nside = None if nside is None else sphere.checked_nside(nside)
    seed = checks.integer("seed", seed)
    settings = {"n_pulsars": n_pulsars, "seed": seed, "lmax": lmax, "scan": int(scan), "nside": nside}
    if checks.integer("draws", draws, 1) > MAX_DRAWS or seed > _MAX_SEED:
        raise TooLargeError(f"The limits are {option('draws', MAX_DRAWS)} and {option('seed', _MAX_SEED)}")
    if workers is not None and scheduler is not None:
        raise InputError(f"{option('workers')} and {option('scheduler')} cannot both be given")
    if scheduler:
        run = partial(_cluster_rows, scheduler)
    else:
        run = partial(_local_rows, _local_workers(settings, workers, draws))

    output_path(as_path(output).parent, folder=True).mkdir(parents=True, exist_ok=True)
    path = output_path(output, "ensemble").resolve()
    with _locked(path):
        rows, comments = _resumed(path, settings)
        todo = [draw for draw in range(draws) if draw not in rows]
        if todo:
            options = (
                f"--lmax {lmax} {'--scan' if scan else '--no-scan'}{f' --nside {nside}' if nside else ''}"
            )
            command = (
                f"# ptapower ensemble --pulsars {n_pulsars} --draws {max(draws, len(rows))} --seed {seed} "
                f"{options} --output FILE"
            )
            with progress_bar("Ensemble", progress, total=len(todo), unit="array") as bar:
                _fill(path, [command, *comments, ",".join(_COLUMNS)], rows, run(settings, todo), bar)
    lacking = [str(draw) for draw in todo if draw not in rows]
    if lacking:
        raise TooLargeError(
            f"The memory limit is too low for {len(lacking)} of the draws ({listing(lacking)}). {len(rows)} "
            "rows are saved. Set PTAPOWER_MEMORY_GB higher where the workers run, and run again to resume"
        )
    ensemble = _as_ensemble(rows)
    limited = sum(np.isnan(ell) or is_limited(ell, lmax) for ell in ensemble.l_safe)
    if limited:
        notify(
            f"For {limited} of {len(rows)} arrays ℓ_safe is limited by {option('lmax', lmax)}, where the "
            f"flat test spectrum ends, so it is a lower bound or is missing. Raise {option('lmax')} until "
            "it is at least twice ℓ_safe."
        )
    if nside is not None and not scan:
        notify(f"{option('nside')} has no effect without the scan for ℓ_res.")
    elif nside is not None:
        notify(*sphere.aliasing_notices("The highest ℓ_res", int(np.nan_to_num(ensemble.l_res).max()), nside))
    return ensemble


def read_ensemble(path: PathLike) -> Ensemble:
    """Read a table that `run_ensemble` wrote, finished or not, and return its rows as an `Ensemble`."""
    rows, _, _ = _load(path)
    if not rows:
        raise InputError(f"{path} has no finished row")
    return _as_ensemble(rows)


def compute_row(settings: _Row, draw: int) -> _Row | None:
    """Assess one array, or return None if the memory limit stands in the way of any of its results."""
    n_pulsars, seed, lmax, scan, nside = (settings[name] for name in _SETTINGS)
    array = uniform_array(n_pulsars, rng=np.random.default_rng([seed, draw]))
    try:
        # On one thread, the round-off is the same in any company. The whole table has its own notices.
        with one_thread(), recorded(quiet=True):
            found = assess_array(array, lmax=lmax, scan=bool(scan), nside=nside)
    except TooLargeError:
        return None
    row = {name: getattr(found, name) for name in _RESULTS[1:]}
    row["delta_nn_deg"] = round(found.delta_nn_deg, 6)
    row["l_eff"] = found.l_safe and found.l_eff and round(found.l_eff, 4)  # None unless both exist
    return {"draw": draw, **row, **settings, "format": FORMAT}


# ---- The table


def _as_ensemble(rows: dict[int, _Row]) -> Ensemble:
    """Turn rows into columns, in the order of their draws."""
    columns: _Row = {name: tuple(rows[draw][name] for draw in sorted(rows)) for name in _RESULTS}
    for name in columns.keys() - {"l_res_status"}:
        columns[name] = read_only(np.array(columns[name], dtype=int if name == "draw" else float))
    first = rows[min(rows)]
    return Ensemble(**{name: first[name] for name in _SETTINGS if name != "scan"}, **columns)


def _fill(path: Path, head: list[str], rows: dict[int, _Row], source: _Rows, bar: Any) -> None:
    """Add each new row to `rows` and to the file as it comes, and put the file in order at the end."""

    def line(draw: int) -> str:
        return ",".join("" if rows[draw][name] is None else str(rows[draw][name]) for name in _COLUMNS)

    def rewrite() -> None:
        write_whole({path: "\n".join([*head, *map(line, sorted(rows)), ""])})

    rewrite()
    try:
        with closing(source), path.open("a", encoding="utf-8") as stream:
            for row in filter(None, source):
                rows[row["draw"]] = row
                print(line(row["draw"]), file=stream, flush=True)
                os.fsync(stream.fileno())
                bar.update()
    except WorkerError as error:
        raise WorkerError(f"{error}. {len(rows)} rows are saved; run again to resume") from None
    rewrite()


def _load(path: PathLike) -> tuple[dict[int, _Row], list[str], list[str]]:
    """Return a table's finished rows, its titles and comments, and its headings."""
    source = Source(path)
    # A spreadsheet may have saved it with another separator.
    separator = max(",;\t", key=source.text.count)
    lines = {line.number: split(line.text.lower(), separator) for line in source.lines if not line.is_comment}
    top = next((place for place, cells in lines.items() if set(cells) >= set(_COLUMNS)), None)
    if top is None:
        raise InputError(f"{path} is not CSV with the columns of an ensemble, {','.join(_COLUMNS)}")
    comments = [f"# {line.text.strip()}" for line in source.lines if line.is_comment or line.number < top]
    header = lines[top]
    rows: dict[int, _Row] = {}
    for place, cells in lines.items():
        record = dict(zip(header, cells, strict=False))
        was_cut_short = not record.get("format") and not source.text.endswith("\n") and place == max(lines)
        if place <= top or was_cut_short:
            continue
        try:
            if len(cells) != len(header):
                raise ValueError(f"there are {len(cells)} cells, but the header has {len(header)}")
            if _value("format", record["format"]) != FORMAT:
                raise ValueError(f"the format is not {FORMAT}. A newer ptapower may be needed")
            row = {name: _value(name, record[name]) for name in _COLUMNS}
            if rows.setdefault(row["draw"], row) != row:
                raise ValueError(f"draw {row['draw']} is repeated with other values")
            if any(row[name] != next(iter(rows.values()))[name] for name in _SETTINGS):
                raise ValueError("the settings are not those of the first row")
        except ValueError as error:
            raise InputError(f"{path}, line {place}: {error}") from None
    return rows, comments, header


def _value(name: str, cell: str) -> Any:
    """Return a cell as its type, or raise `ValueError`."""
    if name == "l_res_status" and cell in _STATUSES:
        return cell
    if not cell and name in ("l_nn", "l_res", "l_safe", "l_eff", "nside"):
        return None
    value = number(cell)
    is_whole = name not in ("delta_nn_deg", "l_eff")
    if name == "l_res_status" or value is None or not 0 <= value < 2**53 or (is_whole and value % 1):
        raise ValueError(f"{name} cannot be {cell[:60]!r}")
    return int(value) if is_whole else value


def _resumed(path: Path, settings: _Row) -> tuple[dict[int, _Row], list[str]]:
    """Return the finished rows, and the comments that a user has added."""
    if not path.exists() or not path.stat().st_size:
        return {}, []
    with guarded():  # This output is meant to be an input too.
        rows, comments, header = _load(path)
    if set(header) - {*_COLUMNS, ""}:
        raise InputError(f"{path} has columns of your own, which resuming would lose. Use another file")
    old = next(iter(rows.values()), settings)
    for name, new in settings.items():
        if old[name] != new:
            raise InputError(
                f"{path} has other settings: {name} = {old[name]}, not {new}. Keep them to resume"
            )
    return rows, [text for text in comments if "ptapower ensemble --pulsars" not in text]


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Keep a second run out. The system frees the lock however this one ends."""
    lock = path.with_name(f".{path.name}.lock")
    with lock.open("w") as stream:
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {path}") from None
        try:
            yield
        finally:
            lock.unlink(missing_ok=True)


# ---- Local processes


def _local_workers(settings: _Row, asked: int | None, draws: int) -> int:
    """Return a number of workers whose ordinary draws fit in the memory limit together."""
    with one_thread():
        each = require_room(**{name: value for name, value in settings.items() if name != "seed"})

    def floats(workers: int) -> float:
        return workers * each + (workers + 1) * _PROCESS_FLOATS * (workers > 1)

    if asked is None:
        asked = memory.largest_fitting(floats, thread_count() + 1, 1) or 1
    workers = min(checks.integer("workers", asked, 1), draws)
    memory.require_memory("The ensemble", floats, "workers", workers, 1)
    return workers


def _local_rows(workers: int, settings: _Row, draws: Sequence[int]) -> _Rows:
    """Yield the rows as they finish. A single worker is this process."""
    if min(workers, len(draws)) == 1:
        yield from (compute_row(settings, draw) for draw in draws)
        return
    context = multiprocessing.get_context("spawn")
    lifeline, held = context.Pipe(duplex=False)
    # The pipe closes first, so the pool does not wait for draws that nobody will read.
    with ProcessPoolExecutor(workers, context, _follow_parent, (lifeline,)) as pool, held:
        try:
            jobs = [pool.submit(compute_row, settings, draw) for draw in draws]
            yield from (job.result() for job in as_completed(jobs))
        except BrokenProcessPool:
            raise WorkerError("A worker was killed, perhaps for lack of memory") from None
        pool.shutdown()


def _follow_parent(lifeline: "multiprocessing.connection.Connection[None, None]") -> None:
    """End this worker when the parent closes its end of the pipe, or dies."""

    def watch() -> None:
        lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


# ---- A Dask cluster


def _cluster_rows(address: str, settings: _Row, draws: Sequence[int]) -> _Rows:
    """Yield the rows from the Dask scheduler at `address`, which reruns the draws of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise InputError(f"{option('scheduler')} needs Dask: install the extra [cluster]") from None
    with ExitStack() as stack:
        # Dask's client logs tracebacks for the failures that are reported here, some only when collected.
        for logger in map(logging.getLogger, ("distributed.client", "distributed.batched", "asyncio")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)
        stack.callback(gc.collect)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from None
        stack.enter_context(client)
        try:
            yield from _gathered(client, settings, iter(draws))
        except (InputError, WorkerError, PtapowerWarning):
            raise
        except Exception as error:
            if client.status != "running" or "scheduler-connection-lost" in str(error):
                raise WorkerError(f"The Dask scheduler at {address} was lost") from None
            cause = f"{type(error).__name__}: {error}"
            raise WorkerError(f"The cluster failed ({cause}). Each node needs this same ptapower") from error


def _gathered(client: Any, settings: _Row, draws: Iterator[int]) -> _Rows:
    """Keep a few draws ahead of the workers, and watch for a cluster that is left without any."""
    futures: list[Any] = []
    last_alive, told = None, False
    while True:
        threads = sum(client.nthreads().values())
        room = max(4 * threads + 1 - len(futures), 0)
        futures += [client.submit(_signed_row, settings, draw, pure=False) for draw in islice(draws, room)]
        if not futures:
            return
        if threads:
            last_alive, told = time.monotonic(), False
        elif not told:
            # A cluster that has had no worker yet may be waiting in a batch queue, for any time.
            wait = f" left. Waiting {_GRACE_SECONDS:g} s" if last_alive else ". Waiting"
            notify(f"The Dask cluster has no workers{wait} for one to join.")
            told = True
        elif last_alive and time.monotonic() - last_alive > _GRACE_SECONDS:
            raise WorkerError("Every worker of the Dask cluster is dead")
        done = [future for future in futures if future.done()]
        if not done:
            time.sleep(0.05)
        # A finished row is still on its worker, which may have died.
        with suppress(TimeoutError):
            for future in done:
                version, row = future.result(timeout=_FETCH_SECONDS)
                if version != _version():
                    raise WorkerError("A worker has another version of ptapower. Install this one there")
                # Dask computes again whatever is still held when its worker dies.
                futures.remove(future)
                future.release()
                yield row


def _signed_row(settings: _Row, draw: int) -> tuple[str, _Row | None]:
    return _version(), compute_row(settings, draw)


@cache
def _version() -> str:
    """Return a checksum of the library's code. Two checkouts may share a version number."""
    files = sorted(Path(__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()
