"""Tables with one row for each pulsar: its position, and numbers about it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import PathLike, as_path
from .._shared.notices import notify
from ..paper.names import Pulsar, group_pulsars, listing
from .formats import no_header, read_tables
from .name_list import pulsar_from_name
from .positions import ANGLE_UNITS, POSITIONS, notice_misplaced, pulsars_in
from .table import Table
from .text import Source

_BLANKS = ("", "*", "-", "--", "---", "...", "…", "na", "n/a", "none", "null")


class Extra(NamedTuple):
    """A column of numbers.

    Attributes:
        headings: Its spellings in order of preference, separated by spaces, without case or punctuation.
        unit: The unit of the result, to which a unit in brackets, in a row of units or in the format is
            converted. "" is a pure number.
        required: Whether every row needs a value.
    """

    headings: str
    unit: str = ""
    required: bool = True


def read_pulsar_table(
    path: PathLike, extras: Mapping[str, Extra], *, angle_unit: str | None = None
) -> tuple[list[Pulsar], dict[str, Floats]]:
    """Read a table of positions, or of J-names, that has further columns.

    Returns:
        One or more distinct pulsars in the order of the rows, each with its file and line as `origin`; and
        for each key of `extras` the values, shape (pulsars,). They are finite, or NaN where an optional
        column or cell is missing.
    """
    if angle_unit is not None:
        checks.choice("angle_unit", angle_unit, ANGLE_UNITS)
    source = Source(as_path(path))
    required = tuple(name for name, extra in extras.items() if extra.required)
    schema = POSITIONS._replace(
        vocabulary={**POSITIONS.vocabulary, **{name: extra.headings for name, extra in extras.items()}},
        needs=[*POSITIONS.needs, *[("name", name) for name in required]],
        description=f"positions and {', '.join(required)}, such as name, ra_deg, dec_deg",
    )
    if not (tables := read_tables(source, schema)):
        raise no_header(source, schema.description)
    pulsars: list[Pulsar] = []
    for table in tables:
        if missing := [name for name in required if name not in table.columns]:
            found = listing(filter(None, table.headings), 12)
            raise InputError(f"{source.path} has no column {' or '.join(missing)}. Its columns are {found}")
        if table.meets in POSITIONS.needs:
            pulsars += pulsars_in(table, angle_unit, len(pulsars))
        else:
            pulsars += [pulsar_from_name(name, table.where(i)) for i, name in enumerate(table.names("name"))]
            notify(f"{source.path} has no columns of positions, so they are taken from the names")
    notice_misplaced(pulsars)
    for first, second, *_ in (group for group in group_pulsars(pulsars) if len(group) > 1):
        raise InputError(f"{second.origin}: {second.name} repeats {first.name} ({first.origin})")
    return pulsars, {
        name: np.concatenate([_values(table, name, extra) for table in tables])
        for name, extra in extras.items()
    }


def _values(table: Table, name: str, extra: Extra) -> Floats:
    if name not in table.columns:
        return np.full(len(table.rows), np.nan)
    blank = {row for row, cell in enumerate(table.cells(name)) if cell.lower() in _BLANKS}
    values = table.numbers(name, skip=() if extra.required else blank)
    if (bad := ~np.isfinite(values) if extra.required else np.isinf(values)).any():
        raise table.refusal(int(np.argmax(bad)), name, "must be finite")
    return values * table.factor(name, extra.unit)
