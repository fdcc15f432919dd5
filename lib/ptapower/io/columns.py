"""What the heading of a column means: a quantity, and perhaps its unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

#: For each quantity, its headings in order of preference, separated by spaces, without case or punctuation.
#: A quantity whose key starts with "name" holds text, and any other holds numbers.
Vocabulary: TypeAlias = Mapping[str, str]

PULSAR_NAME = (
    "name pulsarname psrname pulsar psrj jname psr psrb bname names pulsars source sourcename object id"
)

_ANGLES = {"deg": "deg(?:ree)?s?|d", "rad": "rad(?:ian)?s?", "hour": "hourangle|hours?|hrs?|h"}
_UNIT = "|".join([*_ANGLES.values(), "(?:hh?|dd?)mm?s*|sexagesimal"])
_QUALIFIERS = rf"(?:j?20000?|icrs)?(?:(?:in|decimal)?({_UNIT})s*)?(?:j?20000?|icrs)?"
_BRACKETED = re.compile(r"[(\[]([^(\[]*)[)\]]")
_LONGEST = 200


class Column(NamedTuple):
    """Where a quantity stands in a row, its unit as the heading writes it, and where any twin stands."""

    position: int
    heading: str
    written: str = ""
    twin: int | None = None

    @property
    def unit(self) -> str | None:
        """The unit: "deg", "rad", "hour" or another as written. None if there is none, or it is h:m:s."""
        return _unit(self.written)

    @property
    def is_angle(self) -> bool:
        """Whether the unit, if there is one, is a usual one for positions."""
        return self.unit is None or self.unit in _ANGLES


def find_columns(headings: Sequence[str], vocabulary: Vocabulary) -> dict[str, Column]:
    """Return the best column for each quantity: one that states an angle, or else no unit, or any other."""
    keys, found = [(key(heading), key(_BRACKETED.sub("", heading))) for heading in headings], {}
    for quantity, words in vocabulary.items():
        pattern, ranks = re.compile(f"({words.replace(' ', '|')}){_QUALIFIERS}"), {}
        for position, (whole, stem) in enumerate(keys):
            if match := pattern.fullmatch(whole) or pattern.fullmatch(stem):
                brackets = _BRACKETED.findall(headings[position]) if match[0] != whole else []
                units = {_unit(text): text for text in map(str.strip, [match[2] or "", *brackets])}
                written = " and ".join(text for unit, text in units.items() if unit)
                column, order = Column(position, headings[position], written), words.split().index(match[1])
                ranks[column] = not column.is_angle, not written, order, len(written) == 1
        if best := min(ranks.values(), default=None):
            first, *twins = (column for column, rank in ranks.items() if rank == best)
            found[quantity] = first._replace(twin=twins[0].position) if twins else first
    return found


def _unit(written: str) -> str | None:
    if (match := re.fullmatch(_QUALIFIERS, key(written))) is None:
        return written
    return next((unit for unit, forms in _ANGLES.items() if re.fullmatch(forms, match[1] or "")), None)


def is_unit(cell: str) -> bool:
    """Say whether a cell is a unit of angle, or anything in brackets."""
    return re.fullmatch(_UNIT, key(cell)) is not None or cell[:1] + cell[-1:] in ("()", "[]")


def key(heading: str) -> str:
    """Return a heading without case, spaces or punctuation. A catalogue's DE- becomes "design"."""
    if len(heading) > _LONGEST:
        return "?"
    if heading.isascii() and heading.isalnum():
        return heading.lower()
    text = unicodedata.normalize("NFKC", heading.replace("º", "°")).casefold().replace("°", "deg")
    text = re.sub(r"""(^|[(\[])(?:(['′])|"|''|′′)($|[)\]])""", lambda m: "arcmin" if m[2] else "arcsec", text)
    text = re.sub(r"(?<=[a-z])[-+±](?= \(|$)", "sign", text).replace("^", "pow").replace("/", "over")
    return re.sub(r"[\W_]", "", text)
