"""Pulsar names, and the rule for when two entries are the same pulsar."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import notify, recorded
from .sphere import angle_deg, direction

if TYPE_CHECKING:
    from .arrays import PulsarArray

_DESIGNATION = re.compile(r"([BJ]?)([01]\d|2[0-3])([0-5]\d)([+-])([0-8]\d)([0-5]\d)?([A-Z]{0,2}|_P)")
#: Spreadsheets and word processors put these in place of a minus sign.
DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
#: No point of a J-name's cell is further than this from its centre.
CELL_RADIUS_DEG = 0.13
#: Other names under which timing arrays list their pulsars, where a position may not be at hand to tell.
_ALIASES = {
    "B1713-40": "J1717-4054",
    "B1821-24": "J1824-2452A",
    "B1821-24A": "J1824-2452A",
    "B1855+09": "J1857+0943",
    "B1937+21": "J1939+2134",
    "B1953+29": "J1955+2908",
    "J0557+1550": "J0557+1551",
    "J0636+5129": "J0636+5128",
}


def spelling(name: str) -> str:
    """Return a form of `name` that ignores case, spaces, the kind of dash and a leading PSR."""
    plain = "".join(name.translate(DASHES).upper().split())
    return re.sub(r"^PSR_?(?=[BJ]?\d{4}[+-])", "", plain)


@dataclass(frozen=True)
class Designation:
    """A name that encodes a position, cut short: hours and minutes, then degrees and perhaps arcminutes.

    Attributes:
        epoch: "J" or "B". A name with no letter is a J-name if it has arcminutes, and else may be either: "".
        stem: The digits and their sign.
        suffix: The letters that tell apart the pulsars of one cluster; or _P, which marks a provisional
            name in the ATNF catalogue, and another pulsar than the one without it.
        ra_deg: The centre of the cell, in the name's own epoch; likewise `dec_deg`.
        height_deg: The cell's extent in declination. Its width is always a minute of time.
    """

    epoch: str
    stem: str
    suffix: str
    ra_deg: float
    dec_deg: float
    height_deg: float

    @classmethod
    def parse(cls, name: str) -> Self | None:
        """Return the parts of `name`, or None if it encodes no position."""
        match = _DESIGNATION.fullmatch(spelling(name)) if len(name) > 6 else None
        if match is None:
            return None
        epoch, hours, minutes, sign, degrees, arcminutes, suffix = match.groups("")
        height = 1 / 60 if arcminutes else 1.0
        dec = int(degrees) + int(arcminutes or 0) / 60 + height / 2
        return cls(
            epoch=epoch or ("J" if arcminutes else ""),
            stem=hours + minutes + sign + degrees + arcminutes,
            suffix=suffix,
            ra_deg=15 * int(hours) + (int(minutes) + 0.5) / 4,
            dec_deg=-dec if sign == "-" else dec,
            height_deg=height,
        )

    @property
    def is_full(self) -> bool:
        """Whether this is a J-name with arcminutes, which places a pulsar to 0.13°."""
        return self.epoch == "J" and self.height_deg < 1

    @property
    def member(self) -> str:
        """The letters within a cluster. The first pulsar found there had none, and became A."""
        return self.suffix or "A"

    def extends(self, other: Self) -> bool:
        """Say whether this name has the digits of `other`, and perhaps more, in the same epoch."""
        return {self.epoch, other.epoch} != {"B", "J"} and self.stem.startswith(other.stem)

    def holds(self, vector: Floats, slack_deg: float = 0.03) -> bool:
        """Say whether a direction is in the cell. Names were given from early positions, hence the slack."""
        x, y, z = vector
        ra, dec = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        beyond_ra = (abs((ra - self.ra_deg + 180) % 360 - 180) - 0.125) * np.hypot(x, y)
        return bool(max(beyond_ra, abs(dec - self.dec_deg) - self.height_deg / 2) <= slack_deg)

    @property
    def centre(self) -> Floats:
        """The unit vector to the centre of the cell, in the name's own epoch."""
        return direction(self.ra_deg, self.dec_deg)


def identity(name: str) -> str:
    """Return a key that two names share if they are known to mean one pulsar, wherever it is."""
    cell = Designation.parse(name)
    if cell is None:
        return spelling(name)
    key = (cell.epoch or "B") + cell.stem + cell.suffix
    return _ALIASES.get(key, key)


def are_compatible(a: str, b: str) -> bool:
    """Say whether two names could be one pulsar's: they are of two epochs, or one is short for the other."""
    first, second = (Designation.parse(identity(name)) for name in (a, b))
    if first is None or second is None or (first.epoch == "J") != (second.epoch == "J"):
        return True
    return first.extends(second) or second.extends(first)


def at_cell_centre(name: str, vector: Floats) -> bool:
    """Say whether a position was taken from the name alone, perhaps saved and read again."""
    cell = Designation.parse(identity(name))
    return cell is not None and angle_deg(cell.centre, vector) < 1e-5


def listing(items: Iterable[str], most: int = 8) -> str:
    """Join the first few names for a message, and count the rest."""
    names = list(items)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


#: Positions given for one name may differ by this much, which allows for rounding to a tenth of a degree.
SAME_NAME_DEG = 0.1
#: A B-name and a J-name this close are one pulsar.
_TWO_EPOCHS_DEG = 0.02
#: Two J-names this close are one pulsar, renamed. This covers decades of proper motion.
_RENAMED_DEG = 10 / 3600
_COINCIDENT_DEG = 1 / 3600


@dataclass(frozen=True, eq=False)
class Pulsar:
    """One mention of a pulsar. `origin` says where, for messages."""

    name: str
    direction: Floats
    origin: str

    @cached_property
    def cell(self) -> Designation | None:
        """The cell that the name encodes, if it does."""
        return Designation.parse(self.name)

    @cached_property
    def is_rough(self) -> bool:
        """Whether the position is only the centre of that cell."""
        return at_cell_centre(self.name, self.direction)

    @cached_property
    def has_full_name(self) -> bool:
        """Whether the name is a J-name with arcminutes, or a known alias of one."""
        cell = Designation.parse(identity(self.name))
        return cell is not None and cell.is_full

    def apart_deg(self, other: "Pulsar") -> float:
        """Return the angle to another."""
        chord = math.dist(self.direction.tolist(), other.direction.tolist())
        return math.degrees(2 * math.asin(min(chord / 2, 1)))


def distinct_pulsars(pulsars: Sequence[Pulsar]) -> list[Pulsar]:
    """Return each pulsar once, under its first name and at its best position."""
    groups = group_pulsars(pulsars)
    repeated = [list(dict.fromkeys(p.name for p in group)) for group in groups if len(group) > 1]
    _notice("the same pulsar under several names is counted once", [" = ".join(n) for n in repeated if n[1:]])
    _notice("listed more than once, and counted once", [n[0] for n in repeated if not n[1:]])
    return [Pulsar(group[0].name, _best(group).direction, group[0].origin) for group in groups]


def group_pulsars(pulsars: Sequence[Pulsar]) -> list[list[Pulsar]]:
    """Gather the mentions of each pulsar, in order. Pairs that are kept apart but may be one get a notice."""
    by_name: dict[str, list[Pulsar]] = {}
    for pulsar in pulsars:
        by_name.setdefault(identity(pulsar.name), []).append(pulsar)
    groups: list[list[Pulsar]] = []
    doubtful: list[str] = []
    anchors = np.empty((len(by_name), 3))
    reach = np.cos(np.radians(SAME_NAME_DEG + CELL_RADIUS_DEG))
    # Full names go first, so that any other name meets every pulsar that it could mean.
    for pulsar in sorted(map(_best, by_name.values()), key=lambda p: not p.has_full_name):
        for mention in by_name[identity(pulsar.name)]:
            _require_agreement(pulsar, mention)
        cosines = anchors[: len(groups)] @ pulsar.direction
        close = np.flatnonzero(cosines > reach)
        near = [groups[i] for i in close[np.argsort(-cosines[close])][:100]]
        matches = [group for group in near if _belongs(pulsar, group)]
        if len(matches) > 1:
            matches = [group for group in matches if _coincide(pulsar, group[0])][:1] or matches
        if len(matches) == 1:
            matches[0].append(pulsar)
            continue
        if matches and pulsar.cell and pulsar.cell.epoch != "J":
            choices = " or ".join(group[0].name for group in matches[:4])
            raise InputError(f"{pulsar.origin}: {pulsar.name} could be {choices}. Give its J-name")
        rivals = matches or [group for group in near[:1] if _doubtful(group[0], pulsar)]
        doubtful += [f"{group[0].name} and {pulsar.name}" for group in rivals]
        anchors[len(groups)] = pulsar.direction
        groups.append([pulsar])
    _notice("very close together, but counted as distinct pulsars", doubtful)
    owners = {identity(p.name): index for index, group in enumerate(groups) for p in group}
    mentions: dict[int, list[Pulsar]] = {}
    for pulsar in pulsars:
        mentions.setdefault(owners[identity(pulsar.name)], []).append(pulsar)
    return list(mentions.values())


def _notice(text: str, items: Sequence[str]) -> None:
    if items:
        notify(f"{text}: {listing(items)}")


def _best(mentions: Sequence[Pulsar]) -> Pulsar:
    return next((p for p in mentions if not p.is_rough), mentions[0])


def _coincide(a: Pulsar, b: Pulsar) -> bool:
    """Say whether two measured positions are those of one pulsar. A short J-name comes with a coarse one."""
    coarse = any(p.is_rough or (p.cell and p.cell.epoch == "J" and not p.cell.is_full) for p in (a, b))
    return not coarse and a.apart_deg(b) < _RENAMED_DEG


def _require_agreement(a: Pulsar, b: Pulsar) -> None:
    apart = a.apart_deg(b)
    if apart > SAME_NAME_DEG + CELL_RADIUS_DEG * (a.is_rough or b.is_rough):
        raise InputError(
            f"{b.origin}: {b.name} is {apart:.3g}° from {a.name} in {a.origin}. "
            "Correct the position, or rename one if they are different pulsars"
        )


def _belongs(pulsar: Pulsar, group: Sequence[Pulsar]) -> bool:
    """Say whether a pulsar is one of a group, and no name in the group rules it out."""
    return any(_same(pulsar, p) for p in group) and not any(
        _cluster_mates(pulsar, p) or not (_same(pulsar, p) or are_compatible(pulsar.name, p.name))
        for p in group
    )


def _cluster_mates(a: Pulsar, b: Pulsar) -> bool:
    return bool(a.cell and b.cell and a.cell.suffix and b.cell.suffix and a.cell.suffix != b.cell.suffix)


def _same(a: Pulsar, b: Pulsar) -> bool:
    """Say whether two neighbours with different names are one pulsar."""
    apart = a.apart_deg(b)
    if a.cell is None or b.cell is None:
        return (a.cell or b.cell) is not None and apart < _COINCIDENT_DEG
    if a.cell.member != b.cell.member:
        # NANOGrav adds "ao" to a name for the data from Arecibo alone.
        return {a.cell.suffix, b.cell.suffix} == {"", "AO"} and apart < _COINCIDENT_DEG
    if a.cell.extends(b.cell) or b.cell.extends(a.cell):
        return apart < SAME_NAME_DEG + CELL_RADIUS_DEG * (a.is_rough or b.is_rough)
    if (a.cell.epoch == "J") == (b.cell.epoch == "J"):
        return apart < _RENAMED_DEG
    if a.is_rough or b.is_rough:
        return a.cell.holds(b.direction) if a.is_rough else b.cell.holds(a.direction)
    return apart < _TWO_EPOCHS_DEG


def _doubtful(a: Pulsar, b: Pulsar) -> bool:
    within = CELL_RADIUS_DEG if a.is_rough or b.is_rough else _RENAMED_DEG
    return not _cluster_mates(a, b) and a.apart_deg(b) < within


#: A pulsar this far from where its name puts it was misread or misnamed. B-names are 0.7° off by their epoch.
_MISPLACED_DEG = 1.5
#: The precession from J2000 to the frame of the B-names, good to an arcsecond.
_TO_B1950 = np.array(
    [[0.999926, 0.011181, 0.004859], [-0.011181, 0.999937, -0.000027], [-0.004859, -0.000027, 0.999988]]
)


def agrees_with_name(name: str, vector: Floats) -> bool | None:
    """Say whether a position is near the one that the name encodes, or return None if it encodes none."""
    cell = Designation.parse(name)
    return None if cell is None else cell.holds(vector, _MISPLACED_DEG)


def notice_misplaced(pulsars: Iterable[Pulsar]) -> None:
    """Name the pulsars that are far from where their names put them."""
    far = [f"{p.name} ({p.origin})" for p in pulsars if agrees_with_name(p.name, p.direction) is False]
    _notice("far from the position in the name, so check the values and units", far)


#: B-names were given from discovery positions, and a pulsar may lie this far outside the cell of its own.
_STRAYS_DEG = 0.25


def find_pulsars(
    array: "PulsarArray", names: Iterable[str], source: str, directions: Floats | None = None
) -> dict[str, int]:
    """Return the index in `array` of each name that is there. Matches by position get a notice.

    With `directions`, one for each name, they are matched as `group_pulsars` would match them.
    """
    if directions is not None:
        own = [
            Pulsar(name, vector, "the array")
            for name, vector in zip(array.names, array.directions, strict=True)
        ]
        others = [Pulsar(name, vector, source) for name, vector in zip(names, directions, strict=True)]
        with recorded(quiet=True):
            groups = [group for group in group_pulsars(own + others) if group[0] in own]
        return {p.name: own.index(group[0]) for group in groups for p in group if p not in own}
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


def _candidates(array: "PulsarArray", name: str) -> list[int]:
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
    return cell.holds(_TO_B1950 @ vector, allowed + slack_deg)
