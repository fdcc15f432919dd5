"""Pulsar arrays, the recipes for the paper's (Figs. 1 and 12), and their ℓ_Npair (Eq. 3.5) and ℓ_nn."""

from collections import Counter
from collections.abc import Iterable, Sequence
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
    count = len(rows)
    pairs = comb(count, 2)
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
