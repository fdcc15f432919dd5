"""Columns of angles: decimal, sexagesimal, or split over several columns as catalogues have them."""

import math
import re
from collections.abc import Sequence

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import notify
from ..paper.names import DASHES, listing
from . import sky
from .columns import key
from .numbers import plain_number
from .table import Table

HEADINGS = {
    "ra": "ra raj rightascension alpha α",
    "dec": "dec decj de decl declination delta δ",
    "elong": "elong elon eclipticlongitude ecllon lambda λ",
    "elat": "elat eclipticlatitude ecllat beta β",
    "gl": "gl glon galacticlongitude",
    "gb": "gb glat galacticlatitude",
    "phi": "phi φ",
    "theta": "theta θ colatitude",
}
FRAMES = {
    "equatorial": ("ra", "dec"),
    "ecliptic": ("elong", "elat"),
    "galactic": ("gl", "gb"),
    "polar": ("phi", "theta"),
}
_DEGREES = {"deg": 1.0, "hour": 15.0, "rad": 180 / np.pi}
#: The headings of an angle's sign, minutes and seconds, and where each stands if it does not name the angle.
_FIELDS = {
    "(sign|sgn){1,2}": -1,
    "((arc|a)?(mm?|min(ute)?s?)){0,2}": 1,
    "((arc|a)?(ss?|sec(ond)?s?)){0,2}": 2,
}
#: Whether each sign means south.
_SIGNS = dict.fromkeys(("", "+", "1", "+1", "N"), False) | dict.fromkeys(("-", "-1", "S"), True)
_WHOLE = re.compile(r"[+-]? ?\d{1,3}([.,]0+)?")
_UNDER_60 = re.compile(r"[0-5]?\d([.,]\d*)?")


def read_angles(table: Table, quantity: str, fields: Sequence[int | None], unit: str) -> Floats:
    """Return a column, with its `fields`, in degrees. Numbers are in `unit`, unless the heading has one."""
    column = table.column(quantity)
    if "1950" in column.written:
        raise InputError(f"{table.path}: {column.heading} holds B1950 positions. Give J2000 ones")
    scale = _DEGREES[column.unit or unit] if column.is_angle else table.factor(quantity, "deg")
    angles, stated, hours = np.empty(len(table.rows)), column.unit, quantity == "ra"
    for index, row in enumerate(table.rows):
        cell = sky.without_uncertainty(row.cell(column.position)).translate(DASHES)
        sign, *rest = ("" if position is None else row.cell(position) for position in fields)
        try:
            if (south := _SIGNS.get(sign.translate(DASHES))) is None:
                raise ValueError(f"has {sign[:20]!r} as its sign")
            if fields[1] is not None:
                angle = _summed(cell, *rest) * (15 if hours and stated != "deg" else 1)
            elif (plain := plain_number(cell)) and (stated or not sky.PACKED.fullmatch(plain)):
                angle = float(plain) * scale
            elif not re.search(r"\d", cell):
                raise ValueError("is not an angle")
            elif hours and stated in ("deg", "rad") and re.fullmatch(r"[\d.,]++([: ]++[\d.,]++)+", cell):
                raise ValueError(f"looks like hours, but the heading says {stated}. Call it ra")
            else:
                angle = sky.sexagesimal_deg(cell, hours=hours)
            angles[index] = sky.check_range(-abs(angle) if south else angle, quantity)
        except ValueError as error:
            raise table.refusal(index, quantity, error) from None
    return angles


def _summed(whole: str, minutes: str, seconds: str) -> float:
    """Return the hours or degrees of an angle whose minutes and seconds have cells of their own."""
    if not _WHOLE.fullmatch(whole):
        raise ValueError("is not a whole number, but a column of minutes follows")
    first, *rest = (
        float(plain_number(p or "0") or "nan") for p in (whole.replace(" ", ""), minutes, seconds)
    )
    if not all(0 <= part <= 60 for part in rest) or (seconds and not minutes):
        raise ValueError(f"has {minutes[:20]!r} and {seconds[:20]!r} as its minutes and seconds")
    return first + math.copysign(rest[0] / 60 + rest[1] / 3600, first)


def find_fields(table: Table, quantity: str) -> tuple[int | None, int | None, int | None]:
    """Return the positions of an angle's sign, minutes and seconds, if they have columns of their own."""
    at, keys = table.column(quantity).position, list(map(key, table.headings))
    sign, minutes, seconds = (_field(keys, quantity, at, *way) for way in _FIELDS.items())
    whole = [bool(_WHOLE.fullmatch(cell.translate(DASHES))) for cell in table.cells(quantity) if cell]
    # Beside decimal angles, ra_min is a minimum; and psrcat leaves an error and a source unheaded.
    split = 2 * sum(whole) >= len(whole) if minutes is not None and keys[minutes] else seconds and all(whole)
    if minutes is None or not split or not any(_texts(table, minutes)):
        between = quantity == "ra" and table.column("dec").position - at in (3, 4)
        if between and all(whole) and all(map(_UNDER_60.fullmatch, _texts(table, at + 1, at + 2))):
            notify(
                f"{table.path}: the columns after {table.headings[at]} look like minutes and seconds, "
                "but are not read. If they are, call them RAm, RAs, DEm and DEs"
            )
        return sign, None, None
    last = minutes if seconds is None else seconds
    if blank := [table.place(i) for i, row in enumerate(table.rows) if not row.cell(last)]:
        notify(f"{table.path}: blank minutes or seconds of {quantity} are read as zero: {listing(blank, 4)}")
    # Programs rename DE- to DE_ or DE, and a sign that is lost would mirror the sky.
    lost = quantity in sky.LATITUDES and at and _texts(table, at - 1) - {"", "+"} == {"-"}
    return at - 1 if sign is None and lost else sign, minutes, seconds


def _field(keys: list[str], quantity: str, at: int, field: str, offset: int) -> int | None:
    """Find a column such as RAm or dec_sign anywhere, or one such as m, or with no heading, in its place."""
    named = re.compile(f"(?:{HEADINGS[quantity].replace(' ', '|')})(?:j?2000)?({field})")
    places = (i for i, text in enumerate(keys) if i != at and (match := named.fullmatch(text)) and match[1])
    beside = 0 <= at + offset < len(keys) and re.fullmatch(field, keys[at + offset])
    return next(places, at + offset if beside else None)


def _texts(table: Table, *positions: int) -> set[str]:
    return {row.cell(position).translate(DASHES) for row in table.rows for position in positions}
