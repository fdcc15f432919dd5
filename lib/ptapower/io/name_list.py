"""Plain lists of J-names."""

import re

from .._shared.errors import InputError
from ..paper.names import Designation, Pulsar, identity
from .cells import RULE
from .columns import PULSAR_NAME, find_columns
from .notices import notice_skipped
from .positions import MAX_PULSARS, POSITIONS
from .text import Source

#: A name, even with a slip in it.
_MEANT = re.compile(r"[BJ](\d++[^\w.]\d|\S?\d{3}\S?\d\d)", re.IGNORECASE)


def read_name_list(source: Source) -> list[Pulsar] | None:
    """Place each pulsar at the centre of its name's cell, or return None if this is no list of names."""
    pulsars, doubtful = list[Pulsar](), []
    for line in (line for line in source if not RULE.fullmatch(line.text)):
        text = line.unmarked.partition("#")[0]
        words = [word for word in re.findall(r"""[^\s,;"'\[\]]+""", text) if word.upper() != "PSR"]
        meant = [bool(_MEANT.match(word) or Designation.parse(word)) for word in words[: MAX_PULSARS + 1]]
        if len(words) == 2 and not any(meant) and _MEANT.match("".join(words)):
            words, meant = [" ".join(words)], [True]
        if line.is_comment:
            doubtful += [line] * any(meant[:1])
        elif pulsars or (words and all(meant)):
            POSITIONS.require_few_enough(source.path, len(pulsars) + len(words))
            pulsars += [pulsar_from_name(word, f"{source.path}, line {line.number}") for word in words]
        elif any(meant) or len(doubtful) > MAX_PULSARS:
            return None
        elif words not in ([], ["0"]) and not find_columns([text], {"name": PULSAR_NAME}):
            doubtful.append(line)
    notice_skipped(source.path, doubtful if pulsars else [])
    return pulsars or None


def pulsar_from_name(name: str, where: str) -> Pulsar:
    """Place a pulsar at the centre of the cell that its J-name encodes."""
    cell = Designation.parse(identity(name))
    if cell is None:
        raise InputError(f"{where}: {name[:60]!r} is not a J-name such as J1713+0747")
    if not cell.is_full:
        raise InputError(
            f"{where}: the name {name} places its pulsar only to a degree. "
            "Give the full J-name, or a table of positions"
        )
    return Pulsar(name, cell.centre, where)
