"""Tables of positions, and the unit of their angles."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import notify
from ..paper.names import Designation, Pulsar, listing
from . import sky
from .angles import FRAMES, HEADINGS, find_fields, read_angles
from .cells import DELIMITERS, could_be_row, is_count, split, words
from .columns import PULSAR_NAME
from .formats import read_tables
from .notices import notice_skipped
from .numbers import plain_number
from .table import Row, Schema, Table
from .text import Source

ANGLE_UNITS = ("deg", "hour", "rad")
MAX_PULSARS = 10_000
POSITIONS = Schema(
    {"name": PULSAR_NAME, **HEADINGS},
    list(FRAMES.values()),
    "positions, such as name, ra_deg, dec_deg",
    MAX_PULSARS,
)
_SPELLED = {"deg": "degrees", "hour": "hours", "rad": "radians"}


def read_positions(source: Source, angle_unit: str | None) -> list[Pulsar] | None:
    """Return the pulsars of a file, or None if it holds no table of positions."""
    pulsars: list[Pulsar] = []
    for table in read_tables(source, POSITIONS):
        pulsars += pulsars_in(table, angle_unit, len(pulsars))
    return pulsars or _bare(source, angle_unit)


def pulsars_in(table: Table, angle_unit: str | None, before: int = 0) -> list[Pulsar]:
    """Return a pulsar for each row. Those without names are numbered, after so many `before`."""
    frames = [frame for frame, keys in FRAMES.items() if all(key in table.columns for key in keys)]
    frame = min(frames, key=lambda frame: not table.columns[FRAMES[frame][0]].is_angle)
    names, keys = _names(table, before), FRAMES[frame]
    readings = _readings(table, frame, angle_unit)
    if len(readings) > 1:
        fitting = [unit for unit, vectors in readings.items() if _names_agree(names, vectors)]
        heading = table.column(keys[0]).heading
        if len(fitting) != 1:
            raise InputError(
                f"{table.path}: {heading} has no unit, and its values could be "
                f"{' or '.join(_SPELLED[unit] for unit in readings)}. State the unit in the heading, as in "
                f"{keys[0]}_deg, or give --angle-unit {'|'.join(readings)} (angle_unit in Python)"
            )
        if fitting != ["deg"]:
            notify(
                f"{table.path}: {heading} is read as {_SPELLED[fitting[0]]}, which the pulsars' names confirm"
            )
        readings = {unit: readings[unit] for unit in fitting}
    (vectors,) = readings.values()
    return [Pulsar(name, vectors[row], table.where(row)) for row, name in enumerate(names)]


def notice_misplaced(pulsars: Sequence[Pulsar]) -> None:
    """Name the pulsars that are far from where their names put them."""
    far = [f"{p.name} ({p.origin})" for p in pulsars if sky.agrees_with_name(p.name, p.direction) is False]
    if far:
        notify(f"far from the position in the name, so check the values and units: {listing(far, 4)}")


def _bare(source: Source, angle_unit: str | None) -> list[Pulsar] | None:
    """Take three columns with no header as name, ra and dec, if the names bear the positions out."""
    lines = (line for line in source if not line.is_comment and not is_count(words(line.text[:80])))
    body = list(islice(lines, MAX_PULSARS + 1))
    for delimiter in DELIMITERS:
        named = ([bool(Designation.parse(c)) for c in split(text[:500], delimiter)] for _, text in body)
        if body and all(row == [True, False, False] for row in named):
            POSITIONS.require_few_enough(source.path, len(body))
            rows = [Row(number, split(text, delimiter)) for number, text in body]
            table = Table(source.path, POSITIONS, ["name", "ra", "dec"], rows, delimiter)
            readings = _readings(table, "equatorial", angle_unit).values()
            if any(_names_agree(table.names("name"), vectors) for vectors in readings):
                notice_skipped(source.path, [c for c in source if c.is_comment and could_be_row(c.unmarked)])
                return pulsars_in(table, angle_unit)
    return None


def _names(table: Table, before: int) -> list[str]:
    if "name" in table.columns and table.column("name").heading.lower() != "id":
        return table.names("name")
    for cells in zip(*(row.cells for row in table.rows), strict=False):
        if all(map(Designation.parse, cells)):
            return list(cells)
    if "name" in table.columns:
        return table.names("name")
    notify(f"{table.path} has no column called name, so its pulsars are numbered")
    return [f"{table.path.stem}-{before + row:02d}" for row in range(1, len(table.rows) + 1)]


def _readings(table: Table, frame: str, angle_unit: str | None) -> dict[str, Floats]:
    """Return the directions for each unit that the headings, the option and the values allow."""
    keys, readings, errors = FRAMES[frame], dict[str, Floats](), []
    fields = [find_fields(table, key) for key in keys]
    longitude, latitude = (table.column(key).unit for key in keys)
    if latitude == "hour":
        raise InputError(f"{table.path}: {table.column(keys[1]).heading} cannot be in hours")
    units = [unit for unit in ANGLE_UNITS if unit != "hour" or frame == "equatorial"]
    cells = table.cells(keys[0])
    if longitude or angle_unit in units:
        units = [longitude if longitude in ANGLE_UNITS else angle_unit or "deg"]
    elif frame == "equatorial" and any(":" in cell for cell in cells):
        # Among sexagesimal values, a whole number is a short form.
        units = ["deg", "hour"] if any(plain_number(c) and not c.isdigit() for c in cells) else ["hour"]
    elif latitude == "deg":
        units.remove("rad")
    for unit in units:
        try:
            first = read_angles(table, keys[0], fields[0], unit)
            second = read_angles(table, keys[1], fields[1], unit.replace("hour", "deg"))
        except InputError as error:
            errors.append(error)
            continue
        vectors = sky.equatorial(frame, first, second)
        if not any(np.array_equal(vectors, other) for other in readings.values()):
            readings[unit] = vectors
    if not readings:
        raise errors[0]
    # HEALPix's angles are radians wherever they can be.
    return {"rad": readings["rad"]} if frame == "polar" and "rad" in readings else readings


def _names_agree(names: Sequence[str], vectors: Floats) -> bool:
    verdicts = set(map(sky.agrees_with_name, names, vectors))
    return True in verdicts and False not in verdicts
