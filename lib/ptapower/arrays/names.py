"""Pulsar names, the positions that they encode, and the one rule for "the same pulsar". Not in the paper."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.sphere import angle_deg, direction
from .._shared.text import listing

if TYPE_CHECKING:
    from ..paper.arrays import PulsarArray

_DESIGNATION = re.compile(r"([BJ]?)([01]\d|2[0-3])([0-5]\d)([+-])([0-8]\d)([0-5]\d)?([A-Z]{0,2}|_P)")
_TAGGED = re.compile(r"[BJ]\d{4}[+-]\d\d(\d\d)?[A-Z]?(?![^\W_])")
#: Spreadsheets and word processors put these in place of a minus sign.
DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))
#: No point of a J-name's cell is further than this from its centre.
CELL_RADIUS_DEG = 0.13
#: Positions given for one name may differ by this much, which allows for rounding to a tenth of a degree.
SAME_NAME_DEG = 0.1
# One pulsar: a B-name and a J-name this close; two J-names, after decades of proper motion; any two names.
_TWO_EPOCHS_DEG, _RENAMED_DEG, _COINCIDENT_DEG = 0.02, 10 / 3600, 1 / 3600
# Names were given from early positions, so a pulsar may lie this far outside its name's cell.
_EARLY_POSITION_DEG = 0.03
# A pulsar this far from where its name puts it was misread or misnamed.
_MISPLACED_DEG = 1.5
# The precession from J2000 to the frame of the B-names, good to an arcsecond.
_TO_B1950 = np.array(
    [[0.999926, 0.011181, 0.004859], [-0.011181, 0.999937, -0.000027], [-0.004859, -0.000027, 0.999988]]
)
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

    def extends(self, other: Self) -> bool:
        """Say whether this name has the digits of `other`, and perhaps more, in the same epoch."""
        return {self.epoch, other.epoch} != {"B", "J"} and self.stem.startswith(other.stem)

    def holds(self, vector: Floats, slack_deg: float) -> bool:
        """Say whether a J2000 direction is in the cell, or within `slack_deg` of it."""
        x, y, z = vector if self.epoch == "J" else _TO_B1950 @ vector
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


def _cell(name: str) -> Designation | None:
    """Return the cell that a name encodes, even with a tag as in B1855+09_ng, or that of its known J-name."""
    if not Designation.parse(name) and (tagged := _TAGGED.search(name)):
        name = tagged[0]
    key = identity(name)
    return Designation.parse(key if key.startswith("J") else name)


def in_j2000(name: str, vector: Floats) -> Floats:
    """Return a pulsar's direction, which is precessed, with a notice, if its name shows that it is B1950.

    enterprise turns an ecliptic position into a B1950 one if the pulsar has a B in its name, and then takes
    that for J2000. The pulsar is then about half a degree from where it is.
    """
    cell = _cell(name)
    if cell is None or "B" not in name:
        return vector
    precessed = vector @ _TO_B1950
    precessed /= np.linalg.norm(precessed)
    if cell.holds(vector, _EARLY_POSITION_DEG) or not cell.holds(precessed, _EARLY_POSITION_DEG):
        return vector
    notify(
        f"the position of {name} is in B1950 coordinates, as enterprise stores some, so it is moved by "
        f"{angle_deg(vector, precessed):.2f}° to its J2000 position"
    )
    return precessed


def _centre(name: str) -> Floats | None:
    """Return the J2000 direction of the centre of a name's cell, if it has one."""
    cell = Designation.parse(identity(name))
    if cell is None:
        return None
    return cell.centre if cell.epoch == "J" else cell.centre @ _TO_B1950


@dataclass(frozen=True, eq=False)
class Pulsar:
    """One mention of a pulsar. `origin` says where, for messages."""

    name: str
    direction: Floats
    origin: str

    @cached_property
    def cell(self) -> Designation | None:
        """The cell that the name encodes, or that of its J-name if it is a known alias."""
        return _cell(self.name)

    @cached_property
    def is_rough(self) -> bool:
        """Whether the position is only the centre of that cell, perhaps saved and read again."""
        centre = _centre(self.name)
        return centre is not None and angle_deg(centre, self.direction) < 1e-5


def same_pulsar(a: Pulsar, b: Pulsar, slack_deg: float = _EARLY_POSITION_DEG) -> bool:
    """Say whether two mentions are of one pulsar. One may lie `slack_deg` outside the other's cell.

    Raises:
        InputError: They have one name, at two clearly different positions.
    """
    apart, rough = angle_deg(a.direction, b.direction), a.is_rough or b.is_rough
    if identity(a.name) == identity(b.name):
        if apart > SAME_NAME_DEG + CELL_RADIUS_DEG * rough:
            raise InputError(
                f"{b.origin}: {b.name} is {apart:.3g}° from {a.name} in {a.origin}. "
                "Correct the position, or rename one if they are different pulsars"
            )
        return True
    if a.cell is None or b.cell is None:
        return (a.cell or b.cell) is not None and apart < _COINCIDENT_DEG
    # The first pulsar found in a cluster had no letter, and became A. NANOGrav adds "ao" for Arecibo's data.
    if (a.cell.suffix or "A") != (b.cell.suffix or "A"):
        return {a.cell.suffix, b.cell.suffix} == {"", "AO"} and apart < _COINCIDENT_DEG
    if a.cell.extends(b.cell) or b.cell.extends(a.cell):
        return rough or apart < SAME_NAME_DEG
    if (a.cell.epoch == "J") == (b.cell.epoch == "J"):
        return apart < _RENAMED_DEG
    if not rough:
        return apart < _TWO_EPOCHS_DEG
    # The rough one is known only by its cell. Of two cells, the B-name's is the larger.
    is_cell_of_a = a.is_rough and not (b.is_rough and a.cell.epoch == "J")
    cell, other = (a.cell, b) if is_cell_of_a else (b.cell, a)
    return cell.holds(other.direction, CELL_RADIUS_DEG if other.is_rough else slack_deg)


def _match(pulsar: Pulsar, known: Sequence[Pulsar], directions: Floats) -> int | None:
    """Return the index of the one among `known`, at `directions`, that is the same pulsar."""
    cosines = directions @ pulsar.direction
    near = np.flatnonzero(cosines > np.cos(np.radians(2)))
    # A pulsar just outside a name's cell is no match, but still casts doubt on one.
    nearest = near[np.argsort(-cosines[near])][:50]
    possible = [int(i) for i in nearest if same_pulsar(known[i], pulsar, CELL_RADIUS_DEG)]
    found = [i for i in possible if same_pulsar(known[i], pulsar)]
    if found and len(possible) > 1:
        choices = " or ".join(known[i].name for i in sorted(possible)[:4])
        raise InputError(f"{pulsar.origin}: {pulsar.name} could be {choices}. Give its full J-name")
    return found[0] if found else None


def find_pulsars(
    array: "PulsarArray", names: Iterable[str], source: str, directions: Floats | None = None
) -> dict[str, int]:
    """Return the index in `array` of each name that is there. A match by position gets a notice.

    Without `directions`, one for each name, each stands at the centre of the cell that it encodes.
    """
    own = [Pulsar(*each, "the array") for each in zip(array.names, array.directions, strict=True)]
    by_name = {name: index for index, name in enumerate(array.names)}
    by_identity = {identity(name): index for name, index in by_name.items()}
    places = dict.fromkeys(names) if directions is None else dict(zip(names, directions, strict=True))
    found, inferred = {}, []
    first_match: dict[int, Pulsar] = {}
    for name, place in places.items():
        index = by_name.get(name, by_identity.get(identity(name)))
        if index is not None:
            found[name] = index
            if place is not None:
                same_pulsar(own[index], Pulsar(name, place, source))  # refuses one name at two positions
            continue
        vector = _centre(name) if place is None else place
        if vector is None:
            continue
        pulsar = Pulsar(name, vector, source)
        index = _match(pulsar, own, array.directions)
        if index is not None:
            rival = first_match.setdefault(index, pulsar)
            if not same_pulsar(rival, pulsar):
                raise InputError(
                    f"{source}: {own[index].name} could be {rival.name} or {name}. Give its full J-name"
                )
            found[name] = index
            inferred.append(f"{name} as {own[index].name}")
    _notice(f"{source}: matched by position", inferred)
    return found


def group_pulsars(pulsars: Sequence[Pulsar]) -> list[list[Pulsar]]:
    """Gather the mentions of each pulsar, in order. Pairs that are kept apart but may be one get a notice."""
    best: dict[str, Pulsar] = {}
    for pulsar in sorted(pulsars, key=lambda p: p.is_rough):
        # This refuses one name at two positions.
        same_pulsar(best.setdefault(identity(pulsar.name), pulsar), pulsar)
    distinct: list[Pulsar] = []
    directions = np.empty((len(best), 3))
    group_of, doubtful = {}, []
    # Full names go first, so that any other name meets every pulsar that it could mean.
    for pulsar in sorted(best.values(), key=lambda p: not (p.cell and p.cell.is_full)):
        so_far = directions[: len(distinct)]
        index = _match(pulsar, distinct, so_far)
        if index is None:
            nearest = distinct and distinct[np.argmax(so_far @ pulsar.direction)]
            if nearest and may_be_one(nearest, pulsar):
                doubtful.append(f"{nearest.name} and {pulsar.name}")
            index = len(distinct)
            directions[index] = pulsar.direction
            distinct.append(pulsar)
        group_of[identity(pulsar.name)] = index
    _notice("very close together, but counted as distinct pulsars", doubtful)
    groups: dict[int, list[Pulsar]] = {}
    for pulsar in pulsars:
        groups.setdefault(group_of[identity(pulsar.name)], []).append(pulsar)
    return list(groups.values())


def may_be_one(a: Pulsar, b: Pulsar) -> bool:
    """Say whether two pulsars that count as distinct are suspiciously close."""
    in_cluster = a.cell and b.cell and a.cell.suffix and b.cell.suffix
    within = CELL_RADIUS_DEG if a.is_rough or b.is_rough else _RENAMED_DEG
    if a.cell and a.cell == b.cell:  # one name with two tags
        within = _MISPLACED_DEG
    return not in_cluster and angle_deg(a.direction, b.direction) < within


def distinct_pulsars(pulsars: Sequence[Pulsar]) -> list[Pulsar]:
    """Return each pulsar once, under its first name and at its first position that is not rough."""
    groups = group_pulsars(pulsars)
    repeated = [list(dict.fromkeys(p.name for p in group)) for group in groups if len(group) > 1]
    _notice("the same pulsar under several names is counted once", [" = ".join(n) for n in repeated if n[1:]])
    _notice("listed more than once, and counted once", [n[0] for n in repeated if not n[1:]])
    return [replace(group[0], direction=min(group, key=lambda p: p.is_rough).direction) for group in groups]


def agrees_with_name(name: str, vector: Floats) -> bool | None:
    """Say whether a position is near the one that the name encodes, or return None if it encodes none."""
    cell = Designation.parse(name)
    return None if cell is None else cell.holds(vector, _MISPLACED_DEG)


def notice_misplaced(pulsars: Iterable[Pulsar]) -> None:
    """Name the pulsars that are far from where their names put them."""
    far = [f"{p.name} ({p.origin})" for p in pulsars if agrees_with_name(p.name, p.direction) is False]
    _notice("far from the position in the name, so check the values and units", far)


def _notice(text: str, items: Sequence[str]) -> None:
    if items:
        notify(f"{text}: {listing(items)}")
