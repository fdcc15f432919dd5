"""The Fisher kernel between directions on the sky, which needs no matrix of pairs by pairs.

The data are first reduced to some equal samples.
In a sample with covariance C, power from the direction Ω correlates the pulsars as Γ(Ω) = Σ F Fᵀ, summed over
the two polarizations. The best filter that uses no autocorrelation is W = ½ C⁻¹ E C⁻¹, where E = Γ − diag(λ),
and λ = (C⁻¹ ∘ C⁻¹)⁻¹ diag(C⁻¹ Γ C⁻¹) makes the diagonal of W zero. That equals weighting the pairs by their
full inverse covariance (Allen and Romano 2023, arXiv:2208.07230). The kernel is K(Ω, Ω′) = tr W(Ω) Γ(Ω′),
summed over the samples, with the monopole projected out.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack
from scipy.special import sph_harm_y_all

from .._shared.checks import Floats, Integers
from .._shared.threads import small_lapack
from ..analysis.overlap import antenna_patterns
from ..paper import sphere
from ..paper.response import hellings_downs

#: Single precision will do if the pairs hold this much of (Σ u)², from which the rest must cancel.
_SINGLE_PRECISION = 0.1
_BATCH = 1024


@dataclass(frozen=True, eq=False)
class Samples:
    """Equal and independent samples that tell as much as an array's data do, in one bin or in all.

    The estimator sums each pair's products over the Fourier coefficients, before it weights the pairs. So
    those sums are all that must be imitated. In each sample the pulsars have unit variance, and the
    correlations √(u_a u_b)·Γ_ab.

    Attributes:
        count: The number of samples, which need not be whole.
        shares: u, the part of each pulsar's variance that is background and is shared with the others.
        own: The part that is background at all. It is larger where pulsars see other times or frequencies.
    """

    count: float
    shares: Floats
    own: Floats

    def share_of(self, offered: Floats, known: Floats, frequency_bin: int | None) -> Floats:
        """Return the shares that give new pulsars their information, given their U and the array's."""
        totals = pair_information(offered, known, frequency_bin)[0].sum(axis=1)
        return np.asarray(totals / (self.count * self.shares.sum()))


def _bin_rows(information: Floats, frequency_bin: int | None) -> tuple[Floats, Floats]:
    """Return the rows of each U that belong to a bin, counted from 1, and their block on the diagonal."""
    kept = slice(None) if frequency_bin is None else slice(2 * frequency_bin - 2, 2 * frequency_bin)
    return information[:, kept], information[:, kept, kept]


def pair_information(first: Floats, second: Floats, frequency_bin: int | None) -> tuple[Floats, Floats]:
    """Return the squared signal-to-noise of a unit of Γ in each pair, and the weight of the pair's product.

    The signal includes what the timing fit and a short span leak into a bin from other frequencies.
    """
    mean, variance = (
        left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
        for left, right in zip(_bin_rows(first, frequency_bin), _bin_rows(second, frequency_bin), strict=True)
    )
    weights = np.divide(mean, variance, out=np.zeros_like(mean), where=variance > 0)
    return weights * mean, weights


def total_information(information: Floats, frequency_bin: int | None) -> float:
    """Return the sum of `pair_information` over the pairs, each counted twice."""
    return 2 * float(np.triu(pair_information(information, information, frequency_bin)[0], 1).sum())


def equal_samples(information: Floats, frequency_bin: int | None, extra: float = 0.0) -> Samples | None:
    """Return the samples for one bin or for all, or None if fewer than three pulsars know anything.

    Two things are matched: the information in each pulsar's pairs, and how much the background correlates two
    pairs that share a pulsar. More samples are added to hold an `extra` amount of `total_information`.
    """
    pairs, weights = pair_information(information, information, frequency_bin)
    gains = pairs.sum(axis=1)
    np.fill_diagonal(pairs, 0)
    np.fill_diagonal(weights, 0)
    totals = pairs.sum(axis=1)
    if np.count_nonzero(totals > 1e-30) < 3:
        return None
    totals, others = totals.clip(1e-60), 1 - np.eye(len(pairs))
    for _ in range(50):  # towards gains whose products have the same sum as each pulsar's pairs
        gains = np.sqrt(gains * totals / (others @ gains))

    def summed(factors: Floats, matrices: Floats) -> Floats:
        return (factors @ matrices.reshape(len(matrices), -1)).reshape(matrices.shape)

    rows, blocks = _bin_rows(information, frequency_bin)
    partners = summed(weights, rows)
    powers = rows @ rows.swapaxes(1, 2)
    own = np.einsum("aij,aij->a", powers, summed(weights**2, blocks))
    triples = np.einsum("aij,aij->a", blocks @ partners, partners)
    triples -= np.einsum("aij,aij->a", blocks, summed(weights**2, powers))

    def typical(crowding: Floats) -> float:
        """Average the others' shares that each pulsar's pairs meet, as the information falls with them."""
        return float(np.average(crowding, weights=totals / (1 + crowding)))

    modelled = (others @ gains - others @ gains**2 / (others @ gains).clip(1e-60)).clip(1e-60)
    shares = np.minimum(gains * typical((triples / totals).clip(1e-9 * modelled)) / typical(modelled), 1)
    # Uneven pairs tell more than their sum says. So the count moves a third of the way to the one that gives
    # their sum of squares: the step that did best in simulations of arrays with pulsars of two ages.
    products = np.outer(shares, shares) * others
    count = (pairs.sum() / products.sum()) ** (2 / 3) * np.cbrt(
        np.linalg.norm(pairs) / np.linalg.norm(products)
    )
    return Samples(count * (1 + extra / pairs.sum()), shares, (own / totals).clip(shares / 2, 1))


@dataclass(frozen=True, eq=False)
class Kernel:
    """The filter of one sample, and the Fisher kernel of all. Make one with `fisher_kernel`.

    A sky is a vector over a HEALPix grid of directions of propagation, of unit length for C_ℓ/C_0 = 1.

    Attributes:
        nside: The grid.
        directions: The pulsars.
        samples: The data.
        patterns: F⁺ and F^×, scaled so that a sky s gives the correlations Σ s F Fᵀ; (2, pulsars, points).
        gain: √u, by which each pulsar's pattern is multiplied.
        root: The upper triangular R with R Rᵀ = C⁻¹.
        inverse: C⁻¹.
        diagonal: λ, shape (pulsars, points).
        matrix: K, shape (points, points).
        monopole: κ. The filter of a sky s is that of s − (κ·s) times the unit monopole.
    """

    nside: int
    directions: Floats
    samples: Samples
    patterns: Floats
    gain: Floats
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
        """Return √(u_a u_b)·Γ_ab of each sky in a column, shape (skies, pulsars, pulsars)."""
        both = np.hstack(list(self.patterns)) * self.gain[:, None]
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
    return harmonics @ _inverse_root(harmonics.T @ harmonics).T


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


def fisher_kernel(directions: Floats, samples: Samples, nside: int) -> Kernel:
    """Return the kernel of pulsars at `directions`."""
    shares = samples.shares
    single = shares.sum() > 1 and 1 - shares @ shares / shares.sum() ** 2 > _SINGLE_PRECISION
    dtype: type = np.float32 if single else np.float64
    covariance = _isotropic(directions, directions) * np.sqrt(np.outer(shares, shares))
    np.fill_diagonal(covariance, 1)
    root = _inverse_root(covariance).T
    inverse = root @ root.T
    parts = _grid_patterns(directions, nside), np.sqrt(shares), root, inverse, _inverse_root(inverse**2)

    def cast(part: Floats) -> Floats:
        """Make entries that are too small to matter 0, since products with subnormal numbers are slow."""
        return np.where(abs(part) < 1e-3 * np.finfo(dtype).eps * abs(part).max(), 0, part).astype(dtype)

    patterns, gain, root, inverse, unmix = map(cast, parts)
    plus, cross = white = (root.T * gain) @ patterns
    own = unmix @ np.sum((root @ white) ** 2, axis=0)
    mixed = (plus.T @ cross) ** 2
    matrix = ((plus.T @ plus) ** 2 + (cross.T @ cross) ** 2 + mixed + mixed.T - own.T @ own).astype(float)
    matrix *= samples.count / 2
    column = matrix.sum(axis=0) / np.sqrt(len(matrix))
    monopole = column / (column.sum() / np.sqrt(len(matrix)))
    matrix -= np.outer(column, monopole)
    return Kernel(nside, directions, samples, patterns, gain, root, inverse, unmix.T @ own, matrix, monopole)


def _inverse_root(matrix: Floats) -> Floats:
    """Return the inverse of the Cholesky factor."""
    lower = np.linalg.cholesky(matrix)
    with small_lapack(lower.size):
        return lapack.dtrtri(lower.T)[0].T


def first_order_gains(kernel: Kernel, directions: Floats, shares: Floats) -> Floats:
    """Return the fraction by which each new pulsar alone lowers the flat level's Gaussian error, √(2/ΣK²).

    It adds a term e eᵀ of rank one to C⁻¹. With the old pulsars' λ and the monopole's κ held at their optima,
    the kernel gains t(Ω)ᵀ C⁻¹ t(Ω′) for each sample, where t = E e over the old pulsars. To first order, Σ K²
    then grows by a quadratic form in the new pulsar's antenna pattern and its correlations with the array.
    """
    dtype, size = kernel.patterns.dtype, len(kernel.matrix)
    weights = kernel.projected(kernel.projected(kernel.matrix).T).astype(dtype)
    seen = kernel.gain[:, None] * np.hstack(list(kernel.patterns))
    solved, spread = kernel.inverse @ seen, kernel.diagonal @ weights
    form = ((seen.T @ solved).reshape(2, size, 2, size) * weights[:, None]).reshape(2 * size, -1)
    mixed, own = solved * np.tile(2 * spread, 2), kernel.inverse * (spread @ kernel.diagonal.T)
    growth = np.empty(len(directions))
    for rows in (slice(start, start + _BATCH) for start in range(0, len(directions), _BATCH)):
        # Each new pulsar's √u is taken out as a factor. What the array predicts of it is subtracted.
        links = _isotropic(directions[rows], kernel.directions).astype(dtype) * kernel.gain
        predicted = links @ kernel.inverse
        novel = np.hstack(list(_grid_patterns(directions[rows], kernel.nside))).astype(dtype)
        novel -= predicted @ seen
        value = np.sum((novel @ form + predicted @ mixed) * novel, axis=1)
        value += np.sum((predicted @ own) * predicted, axis=1)
        variance = 1 - np.minimum(shares[rows], 1) * np.sum(predicted * links, axis=1)
        growth[rows] = 2 * kernel.samples.count * value * shares[rows] / variance
    return 1 - (1 + growth.clip(0) / np.vdot(kernel.matrix, kernel.matrix)) ** -0.5
