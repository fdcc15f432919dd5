"""The Fisher kernel between directions on the sky, which needs no matrix of pairs by pairs.

Power from the direction Ω correlates the pulsars as Γ(Ω) = Σ F Fᵀ, summed over the two polarizations. In
units of their noise, the pairs' products have the mean D = G ∘ Γ, and the covariance C_ac C_bd + C_ad C_bc.
The best filter that uses no autocorrelation is W = ½ C⁻¹ E C⁻¹, where E = D − diag(λ), and
λ = (C⁻¹ ∘ C⁻¹)⁻¹ diag(C⁻¹ D C⁻¹) makes the diagonal of W zero. That equals weighting the pairs by their full
inverse covariance (Allen and Romano 2023, arXiv:2208.07230). The kernel is K(Ω, Ω′) = tr W(Ω) D(Ω′), with the
monopole projected out.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
from scipy.special import sph_harm_y_all

from .._shared import sphere
from .._shared.checks import Floats, Integers
from ..analysis.timing.overlap import antenna_patterns
from ..paper.response import hellings_downs

#: Single precision will do if the pairs hold this much of Σ G², from which the rest must cancel.
_SINGLE_PRECISION = 0.1
#: G keeps at most so many eigenvectors, and none whose eigenvalue is below this part of the first.
_RANK, _SMALLEST = 4, 1e-3
_BATCH = 1024


@dataclass(frozen=True, eq=False)
class Pairs:
    """What the estimator has of an array's data: each pair's products, summed over one bin or over all.

    If the data were N equal samples, in which the background has a share u of each pulsar's variance, then
    R_ab would be √(u_a u_b), and G would be √N·R. Pulsars that see other times or frequencies share less.

    Attributes:
        factors: Rows f with Σ f fᵀ = G, the signal-to-noise of a unit of Γ in each pair.
        coherence: R. C has the entries R_ab Γ_ab off its unit diagonal, and R_aa is the pulsar's own u.
        counts: Each pulsar's N, which need not be whole.
    """

    factors: Floats
    coherence: Floats
    counts: Floats

    @cached_property
    def signal(self) -> Floats:
        """G."""
        return self.factors.T @ self.factors

    @cached_property
    def count(self) -> float:
        """One N for all pulsars."""
        return float(_totals(self.signal**2).sum() / _totals(self.coherence**2).sum())

    @cached_property
    def sample(self) -> "Pairs":
        """One of `count` equal samples that give each pulsar's pairs their information. It can be drawn."""
        own, totals = np.diag(self.signal), _totals(self.signal**2) / self.count
        shares = (own * _balanced(np.outer(own, own), totals)).clip(max=1)
        coherence = np.sqrt(np.outer(shares, shares))
        np.fill_diagonal(coherence, np.diag(self.coherence).clip(shares / 2, 1))
        return Pairs(np.sqrt(shares)[None], coherence, np.ones(len(shares)))


def _totals(matrix: Floats) -> Floats:
    """Return the sum over each pulsar's pairs."""
    return np.sum(matrix, axis=1, where=~np.eye(len(matrix), dtype=bool)).clip(1e-90)


def _balanced(matrix: Floats, totals: Floats) -> Floats:
    """Return the s for which s_a s_b times `matrix` has these `_totals` (Sinkhorn's scaling)."""
    scale, matrix = np.ones(len(matrix)), matrix * (1 - np.eye(len(matrix)))
    for _ in range(50):
        scale = np.sqrt(scale * totals / (matrix @ scale).clip(1e-90))
    return scale


def _bin_rows(information: Floats, frequency_bin: int | None) -> tuple[Floats, Floats]:
    """Return the rows of each U that belong to a bin, counted from 1, and their block on the diagonal."""
    kept = slice(None) if frequency_bin is None else slice(2 * frequency_bin - 2, 2 * frequency_bin)
    return information[:, kept], information[:, kept, kept]


def pair_information(first: Floats, second: Floats, frequency_bin: int | None) -> tuple[Floats, Floats]:
    """Return G² of each pair, and the weight of the pair's product.

    The signal includes what the timing fit and a short span leak into a bin from other frequencies.
    """
    mean, variance = (
        left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
        for left, right in zip(_bin_rows(first, frequency_bin), _bin_rows(second, frequency_bin), strict=True)
    )
    weights = np.divide(mean, variance, out=np.zeros_like(mean), where=variance > 0)
    return weights * mean, weights


def pair_moments(information: Floats, frequency_bin: int | None) -> tuple[Floats, Floats]:
    """Return G² and R. R_ab is the correlation of the products that a and b make with their partners."""
    squares, weights = pair_information(information, information, frequency_bin)
    np.fill_diagonal(weights, 0)
    rows, blocks = _bin_rows(information, frequency_bin)
    levels, vectors = np.linalg.eigh(np.tensordot(weights**2, blocks, 1))
    seen = (vectors * np.sqrt(levels.clip(0))[:, None]) @ (vectors.swapaxes(1, 2) @ rows)
    seen = seen.reshape(len(rows), -1) / np.sqrt(_totals(squares))[:, None]
    return squares, seen @ seen.T


def summed_pairs(squares: Floats, coherence: Floats) -> Pairs | None:
    """Return the `Pairs` that have these moments, or None if fewer than three pulsars know anything."""
    if np.count_nonzero((totals := _totals(squares)) > 1e-30) < 3:
        return None
    top = max(len(squares) - _RANK, 0), len(squares) - 1
    values, vectors = scipy.linalg.eigh(np.sqrt(squares), subset_by_index=top)
    kept = values > _SMALLEST * values[-1]
    factors = (vectors[:, kept] / np.sqrt(values[kept])).T @ np.sqrt(squares)
    factors *= np.sqrt(_balanced((factors.T @ factors) ** 2, totals))
    return Pairs(factors, coherence, (_balanced(coherence**2, totals) ** 2).clip(1))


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
        monopole: κ. The filter of a sky s is that of s − (κ·s) times the unit monopole.
    """

    nside: int
    directions: Floats
    pairs: Pairs
    patterns: Floats
    root: Floats
    inverse: Floats
    diagonal: Floats
    matrix: Floats
    monopole: Floats

    @property
    def flat(self) -> Floats:
        """The unit monopole."""
        return np.full(len(self.matrix), len(self.matrix) ** -0.5)

    def projected(self, skies: Floats) -> Floats:
        """Return the skies whose plain filters are blind to the monopole. Both have a sky in each column."""
        return skies - np.outer(self.flat, self.monopole @ skies)

    def correlations(self, skies: Floats) -> Floats:
        """Return Γ of each sky in a column, shape (skies, pulsars, pulsars)."""
        both = np.hstack(list(self.patterns))
        whole, result = both @ both.T, np.empty((skies.shape[1], len(both), len(both)), both.dtype)
        for sky, out in zip(skies.T.astype(both.dtype), result, strict=True):
            # A sky that is raised to be positive has a root, and a symmetric product costs half.
            root = both * np.tile(np.sqrt(sky - sky.min()), 2)
            np.add(root @ root.T, sky.min() * whole, out=out)
        return result

    def band_fisher(self, firsts: Integers) -> Floats:
        """Return Σ K² over each two bands, which start at the multipoles `firsts`. The last has no end."""
        modes, starts = grid_modes(self.nside)[:, 1 : firsts[-1] ** 2], firsts[:-1] ** 2 - 1
        rows = modes.T @ self.matrix
        low = rows @ modes
        high = rows - low @ modes.T
        result = np.empty((len(firsts), len(firsts)))
        result[:-1, :-1] = np.add.reduceat(np.add.reduceat(low**2, starts), starts, axis=1)
        result[-1, :-1] = result[:-1, -1] = np.add.reduceat(np.sum(high**2, axis=1), starts)
        result[-1, -1] = max(np.vdot(self.matrix, self.matrix) - np.sum(low**2) - 2 * np.sum(high**2), 0)
        return result


@lru_cache(maxsize=3)
def grid_modes(nside: int) -> Floats:
    """Return the real harmonics up to ℓ = 2·nside, made orthonormal on the grid in order of ℓ."""
    harmonics = real_harmonics(sphere.pixel_vectors(nside).T, 2 * nside)
    return harmonics @ np.linalg.inv(np.linalg.cholesky(harmonics.T @ harmonics)).T


def real_harmonics(directions: Floats, lmax: int) -> Floats:
    """Return real harmonics at unit vectors, each up to a factor, shape (directions, (lmax + 1)²)."""
    (x, y, z), (m, ell) = directions.T, np.triu_indices(lmax + 1)
    values = sph_harm_y_all(lmax, lmax, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    return sphere.from_healpy(values[ell, m].T, lmax)


def real_patterns(pulsars: Floats, omega: Floats) -> Floats:
    """Return √(3/2)·F⁺ and √(3/2)·F^× for directions of propagation, shape (2, pulsars, directions).

    The mean over the sky of F_a·F_b is the Hellings–Downs curve, which is ½ for a = b.
    """
    patterns = np.sqrt(1.5) * antenna_patterns(pulsars, -omega)
    return np.stack([patterns.real, patterns.imag])


def _grid_patterns(pulsars: Floats, nside: int) -> Floats:
    return real_patterns(pulsars, sphere.pixel_vectors(nside).T) * (12 * nside**2) ** -0.25


def _isotropic(first: Floats, second: Floats) -> Floats:
    return hellings_downs(np.arccos(np.clip(first @ second.T, -1, 1)))


def fisher_kernel(directions: Floats, pairs: Pairs, nside: int) -> Kernel:
    """Return the kernel of pulsars at `directions`."""
    squares = pairs.signal**2
    dtype: type = np.float32 if _totals(squares).sum() > max(_SINGLE_PRECISION * squares.sum(), 1) else float
    covariance = _isotropic(directions, directions) * pairs.coherence
    np.fill_diagonal(covariance, 1)
    values, vectors = np.linalg.eigh(covariance)
    values = values.clip(0.5)  # the pulsar term is half of the background, and is never shared
    root, inverse = (vectors * values**-0.5) @ vectors.T, (vectors / values) @ vectors.T
    parts = _grid_patterns(directions, nside), pairs.factors, root, inverse, np.linalg.inv(inverse**2)

    def cast(part: Floats) -> Floats:
        """Make entries that are too small to matter 0, since products with subnormal numbers are slow."""
        return np.where(abs(part) < 1e-3 * np.finfo(dtype).eps * abs(part).max(), 0, part).astype(dtype)

    patterns, factors, root, inverse, unmix = map(cast, parts)
    white = [root @ (factor[:, None] * pattern) for factor in factors for pattern in patterns]
    own = np.sum([(root @ each) ** 2 for each in white], axis=0)
    diagonal = unmix @ own
    half = -own.T @ diagonal / 2
    for index, left in enumerate(white):
        half += (left.T @ left) ** 2 / 2
        for right in white[:index]:
            half += (left.T @ right) ** 2
    matrix = (half + half.T).astype(float) / 2
    column = matrix.sum(axis=0) / np.sqrt(len(matrix))
    monopole = column / (column.sum() / np.sqrt(len(matrix)))
    matrix -= np.outer(column, monopole)
    return Kernel(nside, directions, pairs, patterns, root, inverse, diagonal, matrix, monopole)


def first_order_gains(kernel: Kernel, directions: Floats, shares: Floats) -> Floats:
    """Return the fraction by which each new pulsar alone lowers the flat level's Gaussian error, √(2/ΣK²).

    The kernel is that of one `Pairs.sample`, and `shares` are the new pulsars' u. Each adds a term e eᵀ to
    C⁻¹. With λ and κ held at their optima, the kernel gains t(Ω)ᵀ C⁻¹ t(Ω′), where t = E e. To first order,
    Σ K² then grows by a quadratic form in the new antenna pattern and its correlations with the array.
    """
    dtype, size = kernel.patterns.dtype, len(kernel.matrix)
    weights = kernel.projected(kernel.projected(kernel.matrix).T).astype(dtype)
    gain = kernel.pairs.factors[0].astype(dtype)
    seen = gain[:, None] * np.hstack(list(kernel.patterns))
    solved, spread = kernel.inverse @ seen, kernel.diagonal @ weights
    form = ((seen.T @ solved).reshape(2, size, 2, size) * weights[:, None]).reshape(2 * size, -1)
    mixed, own = solved * np.tile(2 * spread, 2), kernel.inverse * (spread @ kernel.diagonal.T)
    growth = np.empty(len(directions))
    for rows in (slice(start, start + _BATCH) for start in range(0, len(directions), _BATCH)):
        # Each new pulsar's √u is taken out as a factor. What the array predicts of it is subtracted.
        links = _isotropic(directions[rows], kernel.directions).astype(dtype) * gain
        predicted = links @ kernel.inverse
        novel = np.hstack(list(_grid_patterns(directions[rows], kernel.nside))).astype(dtype)
        novel -= predicted @ seen
        value = np.sum((novel @ form + predicted @ mixed) * novel, axis=1)
        value += np.sum((predicted @ own) * predicted, axis=1)
        variance = 1 - np.minimum(shares[rows], 1) * np.sum(predicted * links, axis=1)
        growth[rows] = 2 * value * shares[rows] / variance
    return 1 - (1 + growth.clip(0) / np.vdot(kernel.matrix, kernel.matrix)) ** -0.5
