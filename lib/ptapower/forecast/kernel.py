"""The Fisher kernel between directions on the sky, which needs no matrix of pairs by pairs.

Power from the direction Ω correlates the pulsars as Γ(Ω) = Σ F Fᵀ, summed over the two polarizations. In
units of their noise, the pairs' products have the mean D = G ∘ Γ, and the covariance C_ac C_bd + C_ad C_bc.
The best filter that uses no autocorrelation is W = ½ C⁻¹ E C⁻¹, where E = D − diag(λ), and
λ = (C⁻¹ ∘ C⁻¹)⁻¹ diag(C⁻¹ D C⁻¹) makes the diagonal of W zero. That equals weighting the pairs by their full
inverse covariance (Allen and Romano 2023, arXiv:2208.07230). The kernel is K(Ω, Ω′) = tr W(Ω) D(Ω′), with the
monopole projected out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import sph_harm_y_all

from .._shared import sphere
from .._shared.checks import Floats, Integers
from ..analysis.timing.overlap import antenna_patterns
from ..paper.response import hellings_downs
from .pairs import Pairs, pair_sums

#: The default grid on the sky.
NSIDE = 8
#: Single precision will do if the pairs hold this much of Σ G², from which the rest must cancel.
_SINGLE_PRECISION = 0.1


@dataclass(frozen=True, eq=False)
class Kernel:
    """The filter and the Fisher kernel. Make one with `fisher_kernel`.

    A sky is a vector over a HEALPix grid of directions of propagation, of unit length for C_ℓ/C_0 = 1.

    Attributes:
        nside: The grid.
        directions: The pulsars.
        pairs: The data.
        patterns: F⁺ and F^×, scaled so that a sky s gives the correlations Σ s F Fᵀ; (2, pulsars, points).
        root: C^-½.
        inverse: C⁻¹.
        diagonal: λ, shape (pulsars, points).
        matrix: K, shape (points, points).
        flat: The isotropic sky of unit length.
        monopole: κ. The filter of a sky s is that of s − (κ·s) times `flat`.
    """

    nside: int
    directions: Floats
    pairs: Pairs
    patterns: Floats
    root: Floats
    inverse: Floats
    diagonal: Floats
    matrix: Floats
    flat: Floats
    monopole: Floats

    def projected(self, skies: Floats) -> Floats:
        """Return the skies whose plain filters are blind to the monopole. Both have a sky in each column."""
        return skies - np.outer(self.flat, self.monopole @ skies)

    def filters(self, skies: Floats) -> Floats:
        """Return E of each sky in a column, shape (skies, pulsars, pulsars)."""
        both = np.hstack(list(self.patterns))
        uniform = both @ both.T
        result = np.empty((skies.shape[1], *uniform.shape), both.dtype)
        for sky, out in zip(skies.T.astype(both.dtype), result, strict=True):
            # A sky that is raised to be positive has a root, and a symmetric product costs half as much.
            root = both * np.tile(np.sqrt(sky - sky.min()), 2)
            np.add(root @ root.T, sky.min() * uniform, out=out)
        result *= self.pairs.signal.astype(both.dtype)
        diagonals(result)[:] -= (self.diagonal @ skies).T
        return result

    def band_fisher(self, firsts: Integers) -> Floats:
        """Return Σ K² over each two bands, which start at the multipoles `firsts`. The last has no end."""
        modes = grid_modes(self.nside)[:, 1 : firsts[-1] ** 2]
        rows = modes.T @ self.matrix
        low = (rows @ modes) ** 2
        # What the low modes leave of each row, and of the whole, belongs to the last band.
        mixed = np.sum(rows**2, axis=1) - low.sum(axis=1)
        high = max(np.sum(self.matrix**2) - low.sum() - 2 * mixed.sum(), 0)
        return band_sums(np.block([[low, mixed[:, None]], [mixed, high]]), firsts**2 - 1)


def diagonals(matrices: Floats) -> Floats:
    """Return the diagonal of each matrix, as a view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def band_sums(matrix: Floats, starts: Integers) -> Floats:
    """Return the sums over the blocks of a square matrix that begin at the rows and columns `starts`."""
    return np.add.reduceat(np.add.reduceat(matrix, starts), starts, axis=1)


@lru_cache(maxsize=3)
def grid_modes(nside: int) -> Floats:
    """Return the real harmonics up to ℓ = 2·nside, made orthonormal on the grid in order of ℓ."""
    harmonics = real_harmonics(sphere.pixel_vectors(nside).T, 2 * nside)
    return harmonics @ np.linalg.inv(np.linalg.cholesky(harmonics.T @ harmonics)).T


def real_harmonics(directions: Floats, lmax: int) -> Floats:
    """Return real harmonics at unit vectors, each up to a factor, shape (directions, (lmax + 1)²)."""
    x, y, z = directions.T
    values = sph_harm_y_all(lmax, lmax, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    m, ell = np.triu_indices(lmax + 1)
    return sphere.from_healpy(values[ell, m].T, lmax)


def real_patterns(pulsars: Floats, omega: Floats) -> Floats:
    """Return √(3/2)·F⁺ and √(3/2)·F^× for directions of propagation, shape (2, pulsars, directions).

    The mean over the sky of F_a·F_b is the Hellings–Downs curve, which is ½ for a = b.
    """
    patterns = np.sqrt(1.5) * antenna_patterns(pulsars, -omega)
    return np.stack([patterns.real, patterns.imag])


def grid_patterns(pulsars: Floats, nside: int) -> Floats:
    """Return the `Kernel.patterns` of some pulsars."""
    return real_patterns(pulsars, sphere.pixel_vectors(nside).T) * (12 * nside**2) ** -0.25


def isotropic_correlations(first: Floats, second: Floats) -> Floats:
    """Return the Hellings–Downs curve between each unit vector of `first` and each of `second`."""
    return hellings_downs(np.arccos(np.clip(first @ second.T, -1, 1)))


def fisher_kernel(directions: Floats, pairs: Pairs, nside: int) -> Kernel:
    """Return the kernel of pulsars at `directions`."""
    squares = pairs.signal**2
    well_shared = pair_sums(squares).sum() > max(_SINGLE_PRECISION * squares.sum(), 1)
    dtype: type = np.float32 if well_shared else float

    def cast(part: Floats) -> Floats:
        """Make entries that are too small to matter 0, since products with subnormal numbers are slow."""
        negligible = abs(part) < 1e-3 * np.finfo(dtype).eps * abs(part).max()
        return np.where(negligible, 0, part).astype(dtype)

    covariance = isotropic_correlations(directions, directions) * pairs.coherence
    np.fill_diagonal(covariance, 1)
    values, vectors = np.linalg.eigh(covariance)
    values = values.clip(0.5)  # the pulsar term is half of the background, and is never shared
    root = cast((vectors / np.sqrt(values)) @ vectors.T)
    inverse = (vectors / values) @ vectors.T

    # C^-½ D C^-½ is a sum of outer products, one for each factor of G and each polarization.
    patterns = cast(grid_patterns(directions, nside))
    whitened = [root @ (factor[:, None] * pattern) for factor in cast(pairs.factors) for pattern in patterns]
    own = np.sum([(root @ each) ** 2 for each in whitened], axis=0)
    diagonal = cast(np.linalg.inv(inverse**2)) @ own

    # K is symmetric, so each two of those products are taken once, and the transpose is added.
    half = -own.T @ diagonal / 2
    for index, left in enumerate(whitened):
        half += (left.T @ left) ** 2 / 2
        for right in whitened[:index]:
            half += (left.T @ right) ** 2
    matrix = (half + half.T).astype(float) / 2

    flat = np.full(len(matrix), len(matrix) ** -0.5)
    response = matrix @ flat
    monopole = response / (response @ flat)
    matrix -= np.outer(response, monopole)
    return Kernel(nside, directions, pairs, patterns, root, cast(inverse), diagonal, matrix, flat, monopole)
