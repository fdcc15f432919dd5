"""What the heading of a column means: a quantity, and perhaps its unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

#: For each quantity, its headings in order of preference, separated by spaces, without case or punctuation.
Vocabulary: TypeAlias = Mapping[str, str]

PULSAR_NAME = (
    "name pulsarname psrname pulsar psrj jname psr psrb bname names pulsars source sourcename object id"
)

_UNITS = {
    **dict.fromkeys(("degrees", "degree", "degs", "deg"), "deg"),
    **dict.fromkeys(("radians", "radian", "rad"), "rad"),
    **dict.fromkeys(("hourangle", "hours", "hour", "hrs", "hr", "h"), "hour"),
    **dict.fromkeys(("hhmmss", "hms", "ddmmss", "dms", "sexagesimal"), None),
    "d": "deg",
}
_UNIT = "|".join(_UNITS)
_EPOCH = "(?:j?2000(?:0)?|icrs)?"
_QUALIFIERS = re.compile(f"{_EPOCH}(?:(?:in|decimal)?({_UNIT})s*)?{_EPOCH}")


class Column(NamedTuple):
    """Where a quantity stands in a row, and the unit that its heading states."""

    position: int
    heading: str
    unit: str | None


def find_columns(headings: Sequence[str], vocabulary: Vocabulary) -> dict[str, list[Column]]:
    """Return the best columns for each quantity that is present. There are several only if they tie."""
    keys = [_key(heading) for heading in headings]
    found = {}
    for quantity, spellings in vocabulary.items():
        ranked = [
            ((unit is None, rank), Column(position, headings[position], unit))
            for rank, spelling in enumerate(spellings.split())
            for position, key in enumerate(keys)
            if key.startswith(spelling) and (match := _QUALIFIERS.fullmatch(key, len(spelling)))
            for unit in [_UNITS.get(match[1])]
        ]
        if ranked:
            best = min(order for order, _ in ranked)
            found[quantity] = [column for order, column in ranked if order == best]
    return found


def are_units(cells: Sequence[str]) -> bool:
    """Say whether this is a row of units: some cells are units, and the others have no digits."""
    others = [cell for cell in cells if _key(cell) not in _UNITS and not re.fullmatch(r"[(\[].*[)\]]", cell)]
    return len(others) < len(cells) and not re.search(r"\d", "".join(others))


def _key(heading: str) -> str:
    text = unicodedata.normalize("NFKC", heading.replace("º", "°")).casefold().replace("°", "deg")
    return "".join(c for c in text.replace("^", "pow").replace("/", "over") if c.isalnum())
