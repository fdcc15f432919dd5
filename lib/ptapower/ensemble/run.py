"""Filling an ensemble's table, from where it was left."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from .._shared import checks, memory
from .._shared.errors import InputError, TooLargeError, WorkerError
from .._shared.files import PathLike, as_path, output_path, write_whole
from .._shared.notices import notify
from .._shared.threads import one_thread, progress_bar, thread_count
from ..paper import sphere
from ..paper.assessment import IDLE_NSIDE, require_room, runs_scan
from ..paper.leakage import is_limited
from . import table
from .cluster import cluster_rows
from .draw import Row, Settings
from .workers import local_rows, pool_floats

MAX_DRAWS = 100_000
_MAX_SEED = 2**32 - 1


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
) -> table.Ensemble:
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
        WorkerError: A worker died, or the cluster was lost. The finished rows are in `output`.
    """
    n_pulsars = checks.integer("n_pulsars", n_pulsars, 2)
    scan = runs_scan(n_pulsars, scan)
    settings = Settings(
        n_pulsars,
        checks.integer("seed", seed),
        memory.checked_multipole("lmax", lmax, 1),
        scan,
        None if nside is None else sphere.checked_nside(nside),
    )
    for name, value, most in (
        ("draws", checks.integer("draws", draws, 1), MAX_DRAWS),
        ("seed", seed, _MAX_SEED),
    ):
        if value > most:
            raise TooLargeError(f"{name} = {value} is above the limit of {most}")
    if workers is not None and scheduler is not None:
        raise InputError("workers and scheduler cannot both be given: a cluster has its own workers")
    with one_thread():
        floats = partial(pool_floats, require_room(n_pulsars, settings.lmax, "lmax", scan, settings.nside))
    if workers is None:
        workers = memory.largest_fitting(floats, thread_count() + 1, 1) or 1
    workers = min(checks.integer("workers", workers, 1), draws)
    memory.require_memory("The ensemble", floats, "workers", workers, 1)

    output_path(as_path(output).parent, folder=True).mkdir(parents=True, exist_ok=True)
    path = output_path(output).resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    with _locked(path):
        rows, comments = _resumed(path, settings)
        notify(*([IDLE_NSIDE] if nside is not None and not scan else []))
        todo = [draw for draw in range(draws) if draw not in rows]
        comments = [_command(settings, max(draws, len(rows))), *comments]
        if todo:
            source = (
                local_rows(settings, todo, min(workers, len(todo)))
                if scheduler is None
                else cluster_rows(settings, todo, scheduler)
            )
            with closing(source), progress_bar("Ensemble", progress, total=len(todo), unit="array") as bar:
                try:
                    for count, row in enumerate(source):
                        rows[row.draw] = row
                        if count:
                            _append(path, table.line(settings, row))
                        else:
                            write_whole({path: table.text(settings, rows.values(), comments)})
                        bar.update()
                except WorkerError as error:
                    raise WorkerError(f"{error}. {len(rows)} rows are saved; run again to resume") from None
            write_whole({path: table.text(settings, rows.values(), comments)})
    ensemble = table.as_ensemble(settings, rows.values())
    notify(*_notices(ensemble))
    return ensemble


def _notices(ensemble: table.Ensemble) -> Iterator[str]:
    total = len(ensemble.draw)
    if limited := sum(np.isnan(ell) or is_limited(int(ell), ensemble.lmax) for ell in ensemble.l_safe):
        yield (
            f"For {limited} of {total} arrays ℓ_safe is limited by lmax = {ensemble.lmax}, so it is a lower "
            "bound or is missing. Raise lmax until it is at least twice ℓ_safe."
        )
    if ensemble.nside is not None:
        highest = int(np.nan_to_num(ensemble.l_res).max())
        yield from sphere.aliasing_notices("The highest ℓ_res", highest, ensemble.nside)


def _resumed(path: Path, settings: Settings) -> tuple[dict[int, Row], list[str]]:
    """Return the finished rows, and the comments that a user has added."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return {}, []
    stored = table.load(path)
    if stored.has_other_columns:
        raise InputError(f"{path} has columns of your own, which resuming would lose. Use another file")
    for name, old, new in zip(Settings._fields, stored.settings or settings, settings, strict=True):
        if old != new:
            raise InputError(
                f"{path} was made with other settings: {name} = {old}, not {new}. "
                "Use the same settings to resume, or another file"
            )
    return stored.rows, [text for text in stored.comments if "ptapower ensemble --pulsars" not in text]


def _command(settings: Settings, draws: int) -> str:
    return (
        f"# ptapower ensemble --pulsars {settings.n_pulsars} --draws {draws} --seed {settings.seed} "
        f"--lmax {settings.lmax} --{'' if settings.scan else 'no-'}scan "
        f"{f'--nside {settings.nside} ' if settings.nside else ''}--output FILE"
    )


def _append(path: Path, text: str) -> None:
    with path.open("a", encoding="utf-8", newline="\n") as stream:
        stream.write(text)
        stream.flush()
        os.fsync(stream.fileno())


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
