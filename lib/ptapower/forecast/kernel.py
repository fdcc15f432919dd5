"""The Fisher kernel between directions on the sky, which needs no matrix over pairs.

In a channel with covariance C, power from the direction Ω correlates the pulsars as Γ(Ω) = Σ F Fᵀ, summed
over the two polarizations. The best filter that uses no autocorrelation is W = ½ C⁻¹ E C⁻¹, where
E = Γ − diag(λ), and λ = (C⁻¹ ∘ C⁻¹)⁻¹ diag(C⁻¹ Γ C⁻¹) makes the diagonal of W zero. That equals weighting the
pairs by their full inverse covariance (Allen and Romano 2023, arXiv:2208.07230). The kernel is
K(Ω, Ω′) = tr W(Ω) Γ(Ω′), summed over samples and channels, with the monopole projected out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._shared.checks import Floats
from .._shared.threads import small_lapack
from ..paper import sphere
from ..paper.response import hellings_downs
from .channels import Channels
from .grid import Grid

#: Single precision will do if the pairs hold this much of (Σ u)², from which the rest must cancel.
_SINGLE_PRECISION = 0.02
_STRIP = 128


@dataclass(frozen=True, eq=False)
class Filter:
    """One channel's part of the estimator.

    Attributes:
        samples: The number of independent samples.
        share: The background's share u of each pulsar's variance.
        gain: √(u / `Kernel.scale`), by which each pulsar's antenna pattern is multiplied.
        root: The upper triangular R with R Rᵀ = C⁻¹.
        inverse: C⁻¹.
        diagonal: λ, shape (pulsars, points).
        strength: Roughly the information in one sample.
    """

    samples: int
    share: Floats
    gain: Floats
    root: Floats
    inverse: Floats
    diagonal: Floats
    strength: float


@dataclass(frozen=True, eq=False)
class Kernel:
    """The filters of all channels, and their Fisher kernel.

    Attributes:
        grid: The directions.
        directions: The pulsars.
        patterns: From `Grid.patterns`.
        filters: One for each channel.
        scale: The largest share. Γ, λ and W are kept in this unit, and K in its square, against underflow.
        matrix: K, shape (points, points).
        monopole: κ. The filter of a sky s is that of s − (κ·s) times the unit monopole.
    """

    grid: Grid
    directions: Floats
    patterns: Floats
    filters: tuple[Filter, ...]
    scale: float
    matrix: Floats
    monopole: Floats

    def projected(self, skies: Floats) -> Floats:
        """Return the skies whose plain filters are blind to the monopole. Both have a sky in each column."""
        return skies - self.monopole @ skies / np.sqrt(len(self.grid))

    def correlations(self, skies: Floats) -> Floats:
        """Return Γ of each sky in a column, for pulsars of unit gain, shape (skies, pulsars, pulsars)."""
        both = np.hstack(list(self.patterns))
        whole, result = both @ both.T, np.empty((skies.shape[1], len(both), len(both)), both.dtype)
        for sky, out in zip(skies.T.astype(both.dtype), result, strict=True):
            # A sky that is raised to be positive has a root, and a symmetric product costs half.
            root = both * np.tile(np.sqrt(sky - sky.min()), 2)
            np.add(root @ root.T, sky.min() * whole, out=out)
        return result

    def band_fisher(self, lmax: int) -> Floats:
        """Return Σ K² over each two bands: ℓ = 1 to `lmax` singly, and then all higher ℓ together."""
        modes, starts = self.grid.modes[:, 1 : sphere.n_modes(lmax)], sphere.edges(lmax)[1:-1] - 1
        rows = modes.T @ self.matrix
        low = rows @ modes
        high = rows - low @ modes.T
        result = np.empty((lmax + 1, lmax + 1))
        result[:-1, :-1] = np.add.reduceat(np.add.reduceat(low**2, starts), starts, axis=1)
        result[-1, :-1] = result[:-1, -1] = np.add.reduceat(np.sum(high**2, axis=1), starts)
        result[-1, -1] = max(np.vdot(self.matrix, self.matrix) - np.sum(low**2) - 2 * np.sum(high**2), 0)
        return result


def isotropic_correlations(first: Floats, second: Floats) -> Floats:
    """Return the Hellings–Downs correlation of each of some pulsars with each of some others."""
    return hellings_downs(np.arccos(np.clip(first @ second.T, -1, 1)))


def fisher_kernel(directions: Floats, channels: Channels, grid: Grid) -> Kernel:
    """Return the kernel of pulsars at `directions`."""
    scale, weights = float(channels.shares.max()), channels.shares.sum(axis=0)
    precise = 1 - np.sum(weights**2) / weights.sum() ** 2 < _SINGLE_PRECISION
    dtype: type[np.float64] = np.float64 if precise else np.float32  # type: ignore[assignment]
    patterns, isotropic = (
        grid.patterns(directions).astype(dtype),
        isotropic_correlations(directions, directions),
    )
    # Only the sum of `half` and its transpose matters.
    half, block = np.zeros((2, len(grid), len(grid)), dtype)
    filters = []
    for share, samples in zip(channels.shares, channels.samples, strict=True):
        covariance = isotropic * np.sqrt(np.outer(share, share))
        np.fill_diagonal(covariance, 1)
        root = _inverse_root(covariance).T
        inverse = root @ root.T
        unmix = _inverse_root(inverse**2)
        strength = float(np.sum((inverse - np.eye(len(inverse))) ** 2)) + np.finfo(float).tiny
        gain, root, inverse, unmix = (
            _cast(part, dtype) for part in (np.sqrt(share / scale), root, inverse, unmix)
        )

        weight = (samples / 4) ** 0.25
        plus, cross = white = triangular_product(root.T * (gain * weight), patterns)
        own = triangular_product(unmix, np.sum(triangular_product(root, white, upper=True) ** 2, axis=0))
        for left, right in (plus, plus), (cross, cross), (plus, cross * 2**0.5):
            half += np.square(np.matmul(left.T, right, out=block), out=block)
        half -= np.matmul(own.T, own, out=block)
        diagonal = triangular_product(unmix.T, own, upper=True) / weight**2
        filters.append(Filter(samples, share, gain, root, inverse, diagonal, strength))

    matrix = np.add(half, half.T, dtype=float)
    column = matrix.sum(axis=0) / np.sqrt(len(grid))
    monopole = column / (column.sum() / np.sqrt(len(grid)))
    matrix -= np.outer(column, monopole)
    return Kernel(grid, directions, patterns, tuple(filters), scale, matrix, monopole)


def triangular_product(matrix: Floats, columns: Floats, *, upper: bool = False) -> Floats:
    """Return ``matrix @ columns``, strip by strip, which skips most of the zeros of a large matrix."""
    result = np.empty_like(columns)
    for start in range(0, len(matrix), _STRIP):
        rows = slice(start, start + _STRIP)
        inner = slice(start, None) if upper else slice(rows.stop)
        np.matmul(matrix[rows, inner], columns[..., inner, :], out=result[..., rows, :])
    return result


def _inverse_root(matrix: Floats) -> Floats:
    """Return the inverse of the Cholesky factor."""
    lower = np.linalg.cholesky(matrix)
    with small_lapack(lower.size):
        return lapack.dtrtri(lower.T)[0].T


def _cast(values: Floats, dtype: type) -> Floats:
    """Change the precision. Entries too small to matter become 0, since subnormal products are slow."""
    return np.where(abs(values) < 1e-3 * np.finfo(dtype).eps, 0, values).astype(dtype)
