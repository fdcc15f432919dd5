"""The sky's power, and how the correlation of each pulsar pair responds to it (section 2; Eqs. 2.3–2.6).

The response comes as maps γ_ab(Ω), or in harmonics γ_ab,ℓm: summed over pixels as in the paper, or exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from math import ceil, isqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from .._shared import checks, linalg, memory, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.threads import progress_bar, thread_map
from .arrays import PulsarArray
from .exact_response import exact_filler

#: P_00 for a unit amplitude A² in ⟨ρ⟩ = A²·HD.
P00_PER_AMPLITUDE = 3 / (4 * np.sqrt(np.pi))
_DIRECTIONS = ("propagation", "source")
# Pairs are rotated in blocks this many bytes wide: enough for fast products, and few enough for the cache.
_BLOCK_BYTES = 1200
_KEPT_ROOTS = 4


@dataclass(frozen=True, eq=False, init=False, repr=False)
class SkyMap:
    """Power on the sky, or a batch of such maps, which knows which directions it shows.

    Args:
        coefficients: P_ℓm in real harmonics, shape (…, (lmax + 1)²). They are copied.
        directions: ``"propagation"`` if the map shows where waves go, as the response does, or ``"source"``
            if it shows where they come from.

    Example:
        >>> sky = pp.SkyMap([2, 0, 3, 0])
        >>> sky.cl.tolist(), sky.showing("source").coefficients[2].item()
        ([4.0, 3.0], -3.0)
    """

    coefficients: Floats
    directions: str

    def __init__(self, coefficients: ArrayLike, *, directions: str = "propagation") -> None:
        checks.choice("directions", directions, _DIRECTIONS)
        values, _ = sphere.checked_coefficients("coefficients", coefficients)
        object.__setattr__(self, "coefficients", read_only(values.copy()))
        object.__setattr__(self, "directions", directions)

    def __repr__(self) -> str:
        return f"<SkyMap to ℓ = {self.lmax}, of {self.directions} directions>"

    @property
    def lmax(self) -> int:
        """The highest multipole."""
        return isqrt(self.coefficients.shape[-1]) - 1

    @property
    def cl(self) -> Floats:
        """The map's own spectrum Σ_m P_ℓm² / (2ℓ + 1) (Eq. 4.1), shape (…, lmax + 1)."""
        power = np.add.reduceat(self.coefficients**2, sphere.edges(self.lmax)[:-1], axis=-1)
        return read_only(power / sphere.multiplicity(self.lmax))

    def showing(self, directions: str) -> "SkyMap":
        """Return the same sky in ``"source"`` or ``"propagation"`` directions. Odd ℓ change sign."""
        checks.choice("directions", directions, _DIRECTIONS)
        sign = 1.0 if directions == self.directions else -1.0
        parity = sphere.per_mode(sign ** np.arange(self.lmax + 1.0))
        return SkyMap(self.coefficients * parity, directions=directions)

    def healpix(self, nside: int, *, lmax: int | None = None) -> Floats:
        """Return the values at HEALPix pixel centres, in RING order, shape (…, 12·nside²).

        With `lmax`, the multipoles above it are left out.
        """
        top = self.lmax if lmax is None else min(checks.integer("lmax", lmax), self.lmax)
        nside = sphere.checked_nside(nside, top)
        count = self.coefficients[..., 0].size
        memory.require_memory(f"Drawing {count} maps", lambda n: 24 * count * n**2, "nside", nside, 1)
        return sphere.synthesise(self.coefficients[..., : sphere.n_modes(top)], top, nside)


@dataclass(frozen=True, eq=False, repr=False)
class Response:
    """The harmonic response γ_ab,ℓm of an array (Eq. 2.6). Make one with `harmonic_response`.

    Attributes:
        array: The pulsars.
        pairs: The pulsar indices (a, b) of each row, shape (pairs, 2).
        matrix: The response in real harmonics, shape (pairs, (lmax + 1)²), at column ℓ² + ℓ + m.
        lmax: The highest multipole.
        nside: The HEALPix resolution of the pixel sum, or None for the exact response.
    """

    array: PulsarArray
    pairs: Integers
    matrix: Floats
    lmax: int
    nside: int | None
    _roots: dict[tuple[int, int], Floats] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        route = "exact" if self.nside is None else f"nside {self.nside}"
        return f"<Response of {self.n_pairs} pairs to ℓ = {self.lmax}, {route}>"

    @property
    def n_pairs(self) -> int:
        """The number of rows."""
        return len(self.pairs)

    def truncated(self, lmax: int | None) -> "Response":
        """Return the response up to a lower `lmax`, without a copy. None keeps all of it."""
        if lmax is None:
            return self
        if checks.integer("lmax", lmax) > self.lmax:
            raise InputError(f"lmax = {lmax} is beyond the response, which ends at ℓ = {self.lmax}")
        columns = self.matrix[:, : sphere.n_modes(lmax)]
        return Response(self.array, self.pairs, columns, int(lmax), self.nside)

    def columns(self, l_min: int, l_max: int) -> Floats:
        """Return the columns of `matrix` from ℓ = `l_min` to `l_max`, without a copy."""
        return self.matrix[:, l_min**2 : (l_max + 1) ** 2]

    def band_root(self, l_min: int, l_max: int) -> Floats:
        """Return Z with Z Zᵀ = Σ R_ℓ R_ℓᵀ over a band, of shape (pairs, at most pairs).

        Compressing a wide band is the costliest step of a fit, and one band serves several steps. So a
        read-only response keeps its last four roots. A kept root is the one that would be computed anew.
        """
        band = checks.integer("l_min", l_min), checks.integer("l_max", l_max, l_min)
        block = self.truncated(l_max).matrix[:, l_min**2 :]
        if block.shape[1] <= self.n_pairs:
            return block
        root = self._roots.pop(band, None)
        root = read_only(linalg.root([block])) if root is None else root
        if not self.matrix.flags.writeable:
            self._roots[band] = root
            if len(self._roots) > _KEPT_ROOTS:
                del self._roots[next(iter(self._roots))]
        return root

    def correlations(self, coefficients: ArrayLike) -> Floats:
        """Return the noise-free ρ_ab of a sky (Eq. 2.5): shape (…, (ℓ + 1)²) gives (…, pairs)."""
        sky, lmax = sphere.checked_coefficients("coefficients", coefficients)
        if lmax > self.lmax:
            raise InputError(f"coefficients run to ℓ = {lmax}, beyond the response's lmax of {self.lmax}")
        return sky @ self.truncated(lmax).matrix.T


def hellings_downs(separation: ArrayLike) -> Floats:
    """Return the correlation of distinct pulsars at `separation` radians, for an isotropic background.

    It is the curve of Hellings and Downs (1983, ApJ 265, L39), scaled to be ½ at 0.

    Example:
        >>> pp.hellings_downs([0, np.pi]).tolist()
        [0.5, 0.25]
    """
    x = np.sin(checks.finite("separation", separation) / 2) ** 2
    return 1.5 * xlogy(x, x) - x / 4 + 0.5


def harmonic_response(
    array: PulsarArray,
    lmax: int,
    *,
    nside: int | None = None,
    pairs: ArrayLike | None = None,
    progress: bool = False,
) -> Response:
    """Return each pair's response in spherical harmonics of the propagation direction (Eq. 2.6).

    The exact response is found in the pair's own frame and then rotated to the sky, as in Mingarelli et al.
    (2013, arXiv:1306.5394) and Gair et al. (2014, arXiv:1406.4664).

    Args:
        array: The pulsars.
        lmax: The highest multipole, at most 1000.
        nside: None gives the exact response. A HEALPix nside gives the paper's pixel sum, which aliases:
            there is a warning above ℓ = 2·nside, and it is refused above ℓ = 3·nside − 1.
        pairs: The pulsar indices of the rows wanted, shape (pairs, 2). The default is ``array.pairs``.
        progress: Show a progress bar on a terminal.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(10), 4)
        >>> response.matrix.shape
        (45, 25)
    """
    lmax = memory.checked_multipole("lmax", lmax)
    if nside is not None:
        nside = sphere.checked_nside(nside, lmax)
    chosen = checked_pairs(pairs, array)

    def floats(top: int) -> float:
        return (len(chosen) + min(len(chosen), 300) + top / 3) * sphere.n_modes(top)

    memory.require_memory(f"The response of {len(chosen)} pairs", floats, "lmax", lmax)
    if nside is not None:
        notify(*sphere.aliasing_notices("This response", lmax, nside))
    return expand(array, chosen, lmax, nside, progress)


def expand(
    array: PulsarArray,
    pairs: Integers,
    lmax: int,
    nside: int | None = None,
    progress: bool = False,
    dtype: type[np.floating] = np.float64,
) -> Response:
    """Return the response for arguments that have been checked."""
    first, second = array.directions[pairs.T]
    # Stored multipole by multipole, so that any range of ℓ is one contiguous block.
    transposed = np.empty((sphere.n_modes(lmax), len(pairs)), dtype)

    def sum_pixels(rows: slice) -> None:
        maps = pair_maps(first[rows], second[rows], sphere.pixel_vectors(nside or 1))
        for index, values in enumerate(maps, rows.start):
            transposed[:, index] = sphere.analyse(values, lmax)

    def step(rows: slice) -> None:
        fill(rows)
        bar.update(rows.stop - rows.start)

    count = ceil(transposed[0].nbytes / _BLOCK_BYTES)
    edges = [len(pairs) * i // count for i in range(count + 1)]
    fill = exact_filler(first, second, transposed) if nside is None else sum_pixels
    with progress_bar("Response", progress, total=len(pairs), unit="pair") as bar:
        thread_map(step, [slice(*ends) for ends in pairwise(edges)])
    return Response(array, pairs, read_only(transposed).T, lmax, nside)


def response_maps(array: PulsarArray, nside: int, *, pairs: ArrayLike | None = None) -> Floats:
    """Return γ_ab(Ω) at each HEALPix pixel centre (Eq. 2.6), shape (pairs, 12·nside²), in RING order.

    The grid is that of Górski et al. (2005, arXiv:astro-ph/0409513).
    Ω is the direction of propagation. Exactly opposite a pulsar γ is bounded but has no limit, and the
    value given is its mean over the directions of approach.
    """
    nside = sphere.checked_nside(nside)
    first, second = array.directions[checked_pairs(pairs, array).T]
    count = len(first)
    memory.require_memory(f"Mapping {count} pairs", lambda n: (count + 24) * 12 * n**2, "nside", nside, 1)
    return np.fromiter(pair_maps(first, second, sphere.pixel_vectors(nside)), (float, 12 * nside**2), count)


def pair_maps(first: Floats, second: Floats, omega: Floats) -> Iterator[Floats]:
    """Yield γ_ab for each pair of unit vectors, at propagation directions `omega` of shape (3, points)."""

    # Near Ω = −p both parts of the ratio vanish. Written with p + Ω, they do so without cancellation.
    @lru_cache(max(2, linalg.PIECE_VALUES // omega.size))
    def offsets(pulsar: tuple[float, ...]) -> tuple[Floats, Floats]:
        offset = omega + np.array(pulsar)[:, None]
        return offset, np.einsum("ij,ij->j", offset, offset) / 2

    for a, b in zip(first, second, strict=True):
        (from_a, near_a), (from_b, near_b) = offsets(tuple(a)), offsets(tuple(b))
        product = near_a * near_b
        across = np.einsum("ij,ij->j", from_a, from_b) - product
        with np.errstate(divide="ignore", invalid="ignore"):
            result = across**2 / (2 * product) - (2 - near_a) * (2 - near_b) / 4
        if product.min() < 2e-24:
            opposite = np.minimum(near_a, near_b) < 1e-24
            result[opposite] = np.maximum(near_a, near_b)[opposite] < 1e-24
        yield result


def checked_pairs(pairs: ArrayLike | None, array: PulsarArray) -> Integers:
    """Return a list of distinct pairs of the array's pulsars, shape (pairs, 2). None gives them all."""
    if pairs is None:
        return array.pairs
    values = checks.finite("pairs", pairs)
    if values.ndim != 2 or values.shape[1] != 2 or not len(values):
        raise InputError(f"pairs must have shape (pairs, 2), not {values.shape}")
    result = values.astype(np.int64)
    if (result != values).any() or result.min() < 0 or result.max() >= len(array):
        raise InputError(f"pairs must hold pulsar indices from 0 to {len(array) - 1}")
    if (result[:, 0] == result[:, 1]).any():
        raise InputError("pairs joins a pulsar to itself; autocorrelations are not modelled")
    if len(np.unique(np.sort(result, axis=1), axis=0)) < len(result):
        raise InputError("pairs lists the same pair more than once")
    return read_only(result)


def signal_root(response: Response, cl: Floats) -> Floats:
    """Return Z with Z Zᵀ = Σ C_ℓ R_ℓ R_ℓᵀ, and with no more columns than pairs."""

    def blocks() -> Iterator[Floats]:
        yield np.zeros((response.n_pairs, 0))
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(cl)) + 1).tolist(), len(cl)]):
            if cl[start] > 0:
                wide = stop - start > 1
                block = response.band_root(start, stop - 1) if wide else response.columns(start, start)
                yield np.sqrt(cl[start]) * block

    return linalg.root(blocks())
