"""The sky's power, and how the correlation of each pulsar pair responds to it (section 2; Eqs. 2.3–2.6).

The response comes as maps γ_ab(Ω), or in harmonics γ_ab,ℓm: summed over pixels as in the paper, or exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from .._shared import checks, linalg, memory, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.exact_response import exact_response, filled_in_blocks
from .._shared.notices import notify
from .arrays import PulsarArray

#: P_00 for a unit amplitude A² in ⟨ρ⟩ = A²·HD.
P00_PER_AMPLITUDE = 3 / (4 * np.sqrt(np.pi))
_DIRECTIONS = ("propagation", "source")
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
        return read_only(sphere.mean_over_orders(self.coefficients**2))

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

        R_ℓ is the columns of `matrix` at one ℓ. Compressing a wide band is slow, and one band often serves
        several calls, so a read-only response keeps its last few roots.
        """
        band = checks.integer("l_min", l_min), checks.integer("l_max", l_max, l_min)
        block = self.truncated(l_max).columns(*band)
        if block.shape[1] <= self.n_pairs:
            return block
        if band not in self._roots or self.matrix.flags.writeable:
            if len(self._roots) == _KEPT_ROOTS:
                del self._roots[next(iter(self._roots))]
            self._roots[band] = read_only(linalg.root([block]))
        return self._roots[band]

    def correlations(self, coefficients: ArrayLike) -> Floats:
        """Return the noise-free ρ_ab of a sky (Eq. 2.5): shape (…, (ℓ + 1)²) gives (…, pairs)."""
        P, lmax = sphere.checked_coefficients("coefficients", coefficients)
        if lmax > self.lmax:
            raise InputError(f"coefficients run to ℓ = {lmax}, beyond the response's lmax of {self.lmax}")
        gamma = self.columns(0, lmax)
        return P @ gamma.T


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
    pairs = checked_pairs(pairs, array)
    count = len(pairs)

    def floats(top: int) -> float:
        return (count + min(count, 300) + top / 3) * sphere.n_modes(top)

    memory.require_memory(f"The response of {count} pairs", floats, "lmax", lmax)
    if nside is not None:
        notify(*sphere.aliasing_notices("This response", lmax, nside))
    return expand(array, pairs, lmax, nside, progress)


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
    if nside is None:
        gamma = exact_response(first, second, lmax, dtype, progress)
    else:
        omega = sphere.pixel_vectors(nside)

        def sum_over_pixels(block: slice, out: Floats) -> None:
            for pair, gamma_map in enumerate(pair_maps(first[block], second[block], omega)):
                out[:, pair] = sphere.analyse(gamma_map, lmax)  # Eq. 3.7: (4π/N_pix) Σ_i γ(Ω_i) Y_ℓm(Ω_i)

        gamma = filled_in_blocks(sum_over_pixels, len(pairs), lmax, dtype, progress)
    return Response(array, pairs, gamma, lmax, nside)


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
    """Yield γ_ab(Ω) for each pair of unit vectors, at propagation directions `omega` of shape (3, points).

    With μ = p·Ω, the sum over polarizations in Eq. 2.6 is

        γ_ab = (p_a·p_b − μ_a μ_b)² / (2 (1 + μ_a)(1 + μ_b)) − (1 − μ_a)(1 − μ_b) / 4.

    Near Ω = −p both parts of the ratio vanish. Written with d = p + Ω, they do so without cancellation.
    """

    @lru_cache(max(2, linalg.PIECE_VALUES // omega.size))
    def offset(pulsar: tuple[float, ...]) -> tuple[Floats, Floats]:
        """Return d, and x = 1 + μ = d·d/2."""
        d = omega + np.array(pulsar)[:, None]
        return d, np.einsum("ij,ij->j", d, d) / 2

    for a, b in zip(first, second, strict=True):
        d_a, x_a = offset(tuple(a))
        d_b, x_b = offset(tuple(b))
        product = x_a * x_b
        across = np.einsum("ij,ij->j", d_a, d_b) - product  # p_a·p_b − μ_a μ_b
        with np.errstate(divide="ignore", invalid="ignore"):
            gamma = across**2 / (2 * product) - (2 - x_a) * (2 - x_b) / 4
        if product.min() < 2e-24:
            # Opposite one pulsar, the mean over the directions of approach is 0. Opposite both, γ is 1.
            opposite = np.minimum(x_a, x_b) < 1e-24
            gamma[opposite] = np.maximum(x_a, x_b)[opposite] < 1e-24
        yield gamma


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


def template(response: Response) -> Floats:
    """Return the Hellings–Downs pattern: the correlations of an isotropic sky with A² = 1, shape (pairs,)."""
    return P00_PER_AMPLITUDE * response.matrix[:, 0]


def signal_root(response: Response, cl: Floats) -> Floats:
    """Return Z with Z Zᵀ = Σ_ℓm C_ℓ γ_ℓm γ_ℓmᵀ, the covariance of ρ over skies. Z is at most square."""

    def blocks() -> Iterator[Floats]:
        yield np.zeros((response.n_pairs, 0))
        # A run of equal C_ℓ is one band, whose root the response may already know.
        for start, stop in pairwise([0, *np.flatnonzero(np.diff(cl)) + 1, len(cl)]):
            if cl[start] > 0:
                root_of = response.band_root if stop - start > 1 else response.columns
                yield np.sqrt(cl[start]) * root_of(start, stop - 1)

    return linalg.root(blocks())
