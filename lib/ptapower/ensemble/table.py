"""The table of an ensemble: a CSV file in which every row carries its settings and the format's version."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.files import PathLike, as_path
from ..io.formats import read_table
from ..io.numbers import number
from ..io.table import Schema, Table
from ..io.text import Source
from .draw import Row, Settings

FORMAT = 1
# The version comes last, so a row that was cut short while it was being written lacks it.
COLUMNS = (*Row._fields, *Settings._fields, "format")
_SCHEMA = Schema(
    {name: name.replace("_", "") for name in COLUMNS}, [("draw", "format")], "the columns of an ensemble"
)
_STATUSES = ("reached", "not reached", "below double precision", "not computed")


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


class Stored(NamedTuple):
    """What a file holds. It has no settings if its only row was cut short."""

    settings: Settings | None
    rows: dict[int, Row]
    comments: list[str]
    has_other_columns: bool


def read_ensemble(path: PathLike) -> Ensemble:
    """Read a table that `run_ensemble` wrote, finished or not, and return its rows as an `Ensemble`."""
    stored = load(as_path(path))
    if stored.settings is None:
        raise InputError(f"{path} has no finished row")
    return as_ensemble(stored.settings, stored.rows.values())


def as_ensemble(settings: Settings, rows: Iterable[Row]) -> Ensemble:
    """Turn rows into columns."""
    draw, delta, l_nn, l_res, status, l_safe, l_eff = zip(*sorted(rows), strict=True)

    def floats(column: Iterable[float | None]) -> Floats:
        return read_only(np.array(column, dtype=float))

    return Ensemble(
        *(settings.n_pulsars, settings.seed, settings.lmax, settings.nside),
        *(read_only(np.array(draw)), floats(delta), floats(l_nn), floats(l_res)),
        *(status, floats(l_safe), floats(l_eff)),
    )


def line(settings: Settings, row: Row) -> str:
    """Return a row as text."""
    cells = (*row, *settings, FORMAT)
    return ",".join("" if c is None else str(int(c) if isinstance(c, bool) else c) for c in cells) + "\n"


def text(settings: Settings, rows: Iterable[Row], comments: Iterable[str]) -> str:
    """Return a whole table."""
    head = "".join(f"{part}\n" for part in (*comments, ",".join(COLUMNS)))
    return head + "".join(line(settings, row) for row in sorted(rows))


def load(path: Path) -> Stored:
    """Read the finished rows."""
    source = Source(path)
    table = read_table(source, _SCHEMA)
    versions = table.cells("format")
    count = len(versions) - (not versions[-1] and not source.raw.endswith(b"\n"))
    for index in range(count):
        if _cell(table, index, "format") != FORMAT:
            raise table.refusal(index, "format", f"is not {FORMAT}. A newer ptapower may be needed")
    if missing := [name for name in COLUMNS if name not in table.columns]:
        raise InputError(f"{path} lacks the column {missing[0]}")
    settings, rows = None, dict[int, Row]()
    for index in range(count):
        own = Settings(*(_cell(table, index, name) for name in Settings._fields))
        row = Row(*(_cell(table, index, name) for name in Row._fields))
        if own != (settings := settings or own):
            raise InputError(f"{table.where(index)} has other settings than the first row")
        if rows.setdefault(row.draw, row) != row:
            raise InputError(f"{table.where(index)} repeats draw {row.draw} with other values")
    comments = [entry.text for entry in source if entry.is_comment] if table.delimiter else []
    return Stored(settings, rows, comments, len(table.headings) > len(COLUMNS))


def _whole(cell: str) -> int:
    if not (value := number(cell)).is_integer() or value < 0:
        raise ValueError("is not a whole number")
    return int(value)


def _finite(cell: str) -> float:
    if not np.isfinite(value := number(cell)):
        raise ValueError("is not finite")
    return value


def _status(cell: str) -> str:
    if cell not in _STATUSES:
        raise ValueError(f"is not one of: {', '.join(_STATUSES)}")
    return cell


def _cell(table: Table, index: int, name: str) -> Any:
    cell = table.rows[index].cell(table.column(name).position)
    if not cell and name in ("l_nn", "l_res", "l_safe", "l_eff", "nside"):
        return None
    readers: dict[str, Callable[[str], object]] = {
        "delta_nn_deg": _finite,
        "l_eff": _finite,
        "l_res_status": _status,
        "scan": lambda value: bool(_whole(value)),
    }
    try:
        return readers.get(name, _whole)(cell)
    except ValueError as error:
        raise table.refusal(index, name, error) from None
