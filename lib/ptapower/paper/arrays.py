"""Pulsar arrays, the paper's (Figs. 1 and 12) and the real ones, with their ℓ_Npair (Eq. 3.5) and ℓ_nn."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import comb, isqrt
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.sphere import direction, separation
from .._shared.text import columns
from ..arrays.names import Designation, Pulsar, distinct_pulsars


@dataclass(frozen=True, eq=False, init=False, repr=False)
class PulsarArray:
    """The directions from the Earth to two or more pulsars.

    Args:
        directions: Equatorial vectors, shape (pulsars, 3). They are copied and scaled to unit length.
        names: One distinct name for each pulsar. The default is ``P01``, ``P02``, and so on.

    Example:
        >>> array = pp.PulsarArray.from_radec([0, 90, 0], [0, 0, 60], ["a", "b", "c"])
        >>> array.pairs.tolist()
        [[0, 1], [0, 2], [1, 2]]
        >>> np.degrees(array.separations).round().tolist()
        [90.0, 60.0, 90.0]
    """

    directions: Floats
    names: tuple[str, ...]

    def __init__(self, directions: ArrayLike, names: Iterable[str] | None = None) -> None:
        vectors = checks.finite("directions", directions)
        if vectors.ndim != 2 or vectors.shape[1] != 3:
            raise InputError(f"directions must have shape (pulsars, 3), not {vectors.shape}")
        if len(vectors) < 2:
            raise InputError(f"directions must hold at least two pulsars, not {len(vectors)}")
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        if not lengths.all():
            raise InputError(f"directions has a zero vector in row {np.argmin(lengths)}")
        object.__setattr__(self, "directions", read_only(vectors / lengths))
        object.__setattr__(self, "names", _checked_names(names, len(vectors)))

    @classmethod
    def from_radec(cls, ra_deg: ArrayLike, dec_deg: ArrayLike, names: Iterable[str] | None = None) -> Self:
        """Return an array from right ascensions and declinations, in degrees, each of shape (pulsars,)."""
        ra, dec = checks.finite("ra_deg", ra_deg), checks.finite("dec_deg", dec_deg)
        if ra.ndim != 1 or ra.shape != dec.shape:
            raise InputError(f"ra_deg and dec_deg need one shape (pulsars,), not {ra.shape} and {dec.shape}")
        if (abs(dec) > 90).any():
            raise InputError(f"dec_deg must lie between -90 and 90, but has {dec[np.argmax(abs(dec))]:g}")
        return cls(direction(ra, dec), names)

    def __len__(self) -> int:
        return len(self.directions)

    def __repr__(self) -> str:
        return f"<PulsarArray of {len(self)} pulsars>"

    @property
    def n_pairs(self) -> int:
        """The number of distinct pairs, N(N − 1)/2."""
        return len(self) * (len(self) - 1) // 2

    @cached_property
    def pairs(self) -> Integers:
        """The indices (a, b) of each pair, shape (pairs, 2), in the order of ``numpy.triu_indices``."""
        return read_only(np.column_stack(np.triu_indices(len(self), 1)))

    @cached_property
    def separations(self) -> Floats:
        """The angle between the pulsars of each pair, in radians, shape (pairs,)."""
        return read_only(separation(*self.directions[self.pairs.T]))

    @property
    def ra_deg(self) -> Floats:
        """Right ascensions from 0 to 360 degrees, shape (pulsars,)."""
        return read_only(equatorial_deg(self.directions)[0])

    @property
    def dec_deg(self) -> Floats:
        """Declinations in degrees, shape (pulsars,)."""
        return read_only(equatorial_deg(self.directions)[1])

    @property
    def delta_nn_deg(self) -> float:
        """The smallest separation δ_nn of any pair, in degrees."""
        return float(np.degrees(self.separations.min()))

    def summary(self) -> str:
        """Return the positions as ``ptapower array`` prints them: a table that `read_array` can read."""
        return position_table(self.names, self.directions)


def equatorial_deg(directions: Floats) -> tuple[Floats, Floats]:
    """Return the right ascensions and declinations of unit vectors, shape (n, 3) or (3,)."""
    x, y, z = directions.T
    # A tiny negative angle rounds up to 360 under the first modulus.
    return np.degrees(np.arctan2(y, x)) % 360 % 360, np.degrees(np.arctan2(z, np.hypot(x, y)))


def position_table(names: Sequence[str], directions: Floats) -> str:
    """Write one or more pulsars as a table that can be read again."""
    # Without quotes, such a name would start a comment, or fill two cells.
    shown = [f'"{name}"' if name.startswith(("#", "%", "//")) or " " in name else name for name in names]
    positions = zip(shown, *equatorial_deg(directions), strict=True)
    rows = [(name, f"{ra:.7f}", f"{dec:.7f}") for name, ra, dec in positions]
    count, pairs = len(rows), comb(len(rows), 2)
    title = f"# {count} pulsar{'s' * (count != 1)}, {pairs} pair{'s' * (pairs != 1)}"
    return f"{title}\n{columns([('name', 'ra_deg', 'dec_deg'), *rows])}"


def uniform_array(n_pulsars: int, *, rng: np.random.Generator | np.random.RandomState | int) -> PulsarArray:
    """Return an array of pulsars scattered at random, uniformly over the sphere.

    All the cos θ are drawn first, then all the φ. With ``numpy.random.RandomState(1234)`` this gives the
    paper's arrays.

    Example:
        >>> pp.uniform_array(20, rng=1).n_pairs
        190
    """
    count = checks.integer("n_pulsars", n_pulsars, 2)
    stream = rng if isinstance(rng, np.random.RandomState) else checks.generator(rng)
    heights = stream.uniform(-1, 1, count)
    return _from_heights(heights, stream.uniform(0, 2 * np.pi, count))


def fibonacci_array(n_pulsars: int) -> PulsarArray:
    """Return an array of almost evenly spaced pulsars, on a spiral that turns by the golden angle.

    This is the Fibonacci lattice (González 2010, arXiv:0912.4540).
    """
    steps = np.arange(checks.integer("n_pulsars", n_pulsars, 2))
    return _from_heights(1 - (2 * steps + 1) / n_pulsars, steps * np.pi * (3 - np.sqrt(5)))


def reflected_array(array: PulsarArray) -> PulsarArray:
    """Return an array crowded into one hemisphere, by mirroring each pulsar that has y < 0."""
    x, y, z = array.directions.T
    return PulsarArray(np.column_stack([x, abs(y), z]), array.names)


def _from_heights(z: Floats, longitude: Floats) -> PulsarArray:
    radius = np.sqrt(1 - z**2)
    return PulsarArray(np.column_stack([radius * np.cos(longitude), radius * np.sin(longitude), z]))


def _checked_names(names: Iterable[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(f"P{i + 1:02d}" for i in range(count))
    if isinstance(names, str):
        raise InputError("names must be a list of names, not one string")
    result = tuple(str(name) for name in names)
    if len(result) != count:
        raise InputError(f"names has {len(result)} entries for {count} pulsars")
    name, uses = Counter(result).most_common(1)[0]
    if uses > 1:
        raise InputError(f"names has {name!r} more than once")
    return result


def counting_multipole(array: PulsarArray) -> int:
    """Return ℓ_Npair = int(√N_pair − 1), the last ℓ with no more harmonics than pairs.

    This is Eq. 3.5 of the paper.

    Example:
        >>> pp.counting_multipole(pp.named_array("uniform-34"))
        22
    """
    return isqrt(array.n_pairs) - 1


def neighbour_multipole(array: PulsarArray) -> int | None:
    """Return ℓ_nn = 180°/δ_nn, rounded. It is None if two pulsars coincide.

    Example:
        >>> pp.neighbour_multipole(pp.PulsarArray.from_radec([0, 10], [0, 0]))
        18
    """
    return round(180 / array.delta_nn_deg) if array.delta_nn_deg > 1e-12 else None


def merge_arrays(*arrays: PulsarArray) -> PulsarArray:
    """Return the union of arrays, with the pulsars in the order in which they first appear.

    A pulsar that appears more than once, under one name or several (B1855+09 and J1857+0943), counts once,
    with a `PtapowerWarning`. It keeps its first name, and its first position that is more than the centre of
    a name's cell. Pulsars with different letters in one cluster stay distinct, and so does one with a
    provisional name (J1908+0457_P).

    Raises:
        InputError: One name stands at two clearly different positions, or a short name could be two pulsars.

    Example:
        >>> pair = pp.PulsarArray.from_radec([10, 20], [0, 5], ["a", "b"])
        >>> len(pp.merge_arrays(pp.named_array("epta-dr2"), pair))
        27
    """
    if not arrays:
        raise InputError("arrays must hold at least one array")
    pulsars = [p for i, array in enumerate(arrays, 1) for p in pulsars_of(array, f"array {i}")]
    return as_array(distinct_pulsars(pulsars))


def pulsars_of(array: PulsarArray, origin: str) -> list[Pulsar]:
    """Take an array apart."""
    return [Pulsar(name, vector, origin) for name, vector in zip(array.names, array.directions, strict=True)]


def as_array(pulsars: Sequence[Pulsar]) -> PulsarArray:
    """Make an array of distinct pulsars."""
    if len(pulsars) < 2:
        raise InputError(f"{pulsars[0].origin}: {pulsars[0].name} is the only pulsar, but an array needs two")
    return PulsarArray([p.direction for p in pulsars], [p.name for p in pulsars])


#: The pulsars of each real array.
MEMBERS: dict[str, str] = {
    # Agazie et al. 2023, arXiv:2306.16213.
    "nanograv-15yr": """
        J0023+0923 J0030+0451 J0340+4130 J0406+3039 J0437-4715 J0509+0856 J0557+1551 J0605+3757 J0610-2100
        J0613-0200 J0636+5128 J0645+5158 J0709+0458 J0740+6620 J0931-1902 J1012+5307 J1012-4235 J1022+1001
        J1024-0719 J1125+7819 J1312+0051 J1453+1902 J1455-3330 J1600-3053 J1614-2230 J1630+3734 J1640+2224
        J1643-1224 J1705-1903 J1713+0747 J1719-1438 J1730-2304 J1738+0333 J1741+1351 J1744-1134 J1745+1017
        J1747-4036 J1751-2857 J1802-2124 J1811-2405 J1832-0836 J1843-1113 J1853+1303 J1857+0943 J1903+0327
        J1909-3744 J1910+1256 J1911+1347 J1918-0642 J1923+2515 J1939+2134 J1944+0907 J1946+3417 J1955+2908
        J2010-1323 J2017+0603 J2033+1734 J2043+1711 J2124-3358 J2145-0750 J2214+3000 J2229+2643 J2234+0611
        J2234+0944 J2302+4442 J2317+1439 J2322+2057
    """,
    # EPTA Collaboration 2023, A&A 678, A48.
    "epta-dr2": """
        J0030+0451 J0613-0200 J0751+1807 J0900-3144 J1012+5307 J1022+1001 J1024-0719 J1455-3330 J1600-3053
        J1640+2224 J1713+0747 J1730-2304 J1738+0333 J1744-1134 J1751-2857 J1801-1417 J1804-2717 J1843-1113
        J1857+0943 J1909-3744 J1910+1256 J1911+1347 J1918-0642 J2124-3358 J2322+2057
    """,
    # Zic et al. 2023, PASA 40, 49.
    "ppta-dr3": """
        J0030+0451 J0125-2327 J0437-4715 J0613-0200 J0614-3329 J0711-6830 J0900-3144 J1017-7156 J1022+1001
        J1024-0719 J1045-4509 J1125-6014 J1446-4701 J1545-4550 J1600-3053 J1603-7202 J1643-1224 J1713+0747
        J1730-2304 J1741+1351 J1744-1134 J1824-2452A J1832-0836 J1857+0943 J1902-5105 J1909-3744 J1933-6211
        J1939+2134 J2124-3358 J2129-5721 J2145-0750 J2241-5236
    """,
    # Miles et al. 2025, arXiv:2412.01148, by way of github.com/MattTMiles/MPTAGW.
    "mpta-4.5yr": """
        J0030+0451 J0101-6422 J0125-2327 J0437-4715 J0610-2100 J0613-0200 J0614-3329 J0636-3044 J0711-6830
        J0900-3144 J0931-1902 J0955-6150 J1012-4235 J1017-7156 J1022+1001 J1024-0719 J1036-8317 J1045-4509
        J1101-6424 J1125-5825 J1125-6014 J1216-6410 J1231-1411 J1327-0755 J1421-4409 J1431-5740 J1435-6100
        J1446-4701 J1455-3330 J1514-4946 J1525-5545 J1543-5149 J1545-4550 J1547-5709 J1600-3053 J1603-7202
        J1614-2230 J1629-6902 J1643-1224 J1652-4838 J1653-2054 J1658-5324 J1708-3506 J1713+0747 J1719-1438
        J1721-2457 J1730-2304 J1732-5049 J1737-0811 J1744-1134 J1747-4036 J1751-2857 J1757-5322 J1801-1417
        J1802-2124 J1804-2717 J1804-2858 J1811-2405 J1825-0319 J1832-0836 J1843-1113 J1843-1448 J1902-5105
        J1903-7051 J1909-3744 J1911-1114 J1918-0642 J1933-6211 J1946-5403 J2010-1323 J2039-3616 J2124-3358
        J2129-5721 J2145-0750 J2150-0326 J2222-0137 J2229+2643 J2234+0944 J2236-5527 J2241-5236 J2317+1439
        J2322+2057 J2322-2650
    """,
}


def _drawn(n_pulsars: int, seed: int = 1234) -> PulsarArray:
    return uniform_array(n_pulsars, rng=np.random.RandomState(seed))


_PAPER: dict[str, Callable[[], PulsarArray]] = {
    "uniform-34": lambda: _drawn(34),
    "uniform-20": lambda: _drawn(20),
    "clustered-20": lambda: reflected_array(_drawn(20)),
    "fibonacci-20": lambda: fibonacci_array(20),
    # A stand-in: 1132 is the first seed for the added pulsars that gives the paper's δ_nn of 6.89°.
    "uniform-40": lambda: PulsarArray(np.vstack([_drawn(20).directions, _drawn(20, seed=1132).directions])),
}

#: The names of the paper's five arrays.
PAPER_ARRAYS: tuple[str, ...] = tuple(_PAPER)

#: The names of the real arrays.
REAL_ARRAYS: tuple[str, ...] = tuple(MEMBERS)


def named_array(name: str) -> PulsarArray:
    """Return the array with a name from `PAPER_ARRAYS` or `REAL_ARRAYS`.

    A real array's pulsars stand at the centres of the cells that their J-names encode.

    Example:
        >>> pp.named_array("nanograv-15yr")
        <PulsarArray of 67 pulsars>
    """
    checks.choice("name", name, PAPER_ARRAYS + REAL_ARRAYS)
    if name in _PAPER:
        return _PAPER[name]()
    members = MEMBERS[name].split()
    return PulsarArray([cell.centre for cell in map(Designation.parse, members) if cell], members)
