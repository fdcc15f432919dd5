"""Finding the pulsars that a table names in an array, which may call them something else."""

from collections.abc import Iterable

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import notify
from ..paper.arrays import PulsarArray
from ..paper.names import CELL_RADIUS_DEG, Designation, are_compatible, at_cell_centre, identity, listing
from . import sky

#: B-names were given from discovery positions, and a pulsar may lie this far outside the cell of its own.
_STRAYS_DEG = 0.25


def find_pulsars(array: PulsarArray, names: Iterable[str], source: str) -> dict[str, int]:
    """Return the index in `array` of each name that is there. Matches by position get a notice."""
    exact = {name: index for index, name in enumerate(array.names)}
    known = {identity(name): index for name, index in exact.items()}
    wanted = list(dict.fromkeys(names))
    found = {name: i for name in wanted if (i := exact.get(name, known.get(identity(name)))) is not None}
    inferred = {}
    for name in wanted:
        candidates = [] if name in found else _candidates(array, name)
        if len(candidates) > 1:
            choices = " or ".join(array.names[index] for index in candidates)
            raise InputError(f"{source}: {name} could be {choices}. Use the array's own name")
        if candidates:
            inferred[name] = candidates[0]
    meanings: dict[int, str] = {}
    for name, index in inferred.items():
        if not are_compatible(name, other := meanings.get(index, name)):
            raise InputError(
                f"{source}: {array.names[index]} could be {other} or {name}. Give it its full name"
            )
        meanings[index] = max(name, other, key=len)
    if inferred:
        matches = listing(f"{name} as {array.names[index]}" for name, index in inferred.items())
        notify(f"{source}: read {matches}")
    return found | inferred


def _candidates(array: PulsarArray, name: str) -> list[int]:
    """Return the pulsars that a name could mean: none unless one fits it, and then all that nearly do."""
    cell = Designation.parse(identity(name) if identity(name).startswith("J") else name)
    if cell is None:
        return []
    near = np.flatnonzero(array.directions @ cell.centre > np.cos(np.radians(2))).tolist()
    fitting, nearly = (
        [i for i in near if _could_mean(cell, array.names[i], array.directions[i], slack)]
        for slack in (0.0, _STRAYS_DEG)
    )
    return nearly if fitting else []


def _could_mean(cell: Designation, name: str, vector: Floats, slack_deg: float) -> bool:
    """Say whether `name` is a shorter or longer form, or is of the other epoch and lies in `cell`."""
    own = Designation.parse(name)
    if own is None or own.member != cell.member:
        return False
    if own.extends(cell) or cell.extends(own):
        return True
    if (own.epoch == "J") == (cell.epoch == "J"):
        return False
    if cell.epoch == "J":
        return cell.holds(vector)
    allowed = CELL_RADIUS_DEG if at_cell_centre(name, vector) else 0.03
    return cell.holds(sky.in_b1950(vector), allowed + slack_deg)
