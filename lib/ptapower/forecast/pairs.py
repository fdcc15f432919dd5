"""What each pair of pulsars knows of the background, summed over frequencies as the estimator sums it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from .._shared.checks import Floats

#: G keeps at most so many eigenvectors, and none whose eigenvalue is below this part of the first.
_RANK, _SMALLEST = 4, 1e-3
#: Sums are kept above this, so that a pulsar without any information divides by no zero.
_TINY = 1e-90


@dataclass(frozen=True, eq=False)
class Pairs:
    """The mean and the covariance of each pair's product x_a·x_b, summed over one bin or over all.

    Suppose that the data were N equal samples, in which the background has a share u of each pulsar's
    variance. Then R_ab would be √(u_a u_b), and G would be √N·R. Pulsars that see other times or frequencies
    have less in common.

    Attributes:
        factors: Rows f with Σ f fᵀ = G, which is each pair's signal-to-noise ratio for a correlation of 1.
        coherence: R. The covariance C has R_ab Γ_ab off its unit diagonal, and R_aa is the pulsar's own u.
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
        return pair_sums(self.signal**2).sum() / pair_sums(self.coherence**2).sum()

    @cached_property
    def sample(self) -> "Pairs":
        """One of `count` equal samples that give each pulsar's pairs their information. It can be drawn."""
        own = np.diag(self.signal)
        scale = _balanced(np.outer(own, own), pair_sums(self.signal**2) / self.count)
        shares = np.minimum(own * scale, 1)
        coherence = np.sqrt(np.outer(shares, shares))
        np.fill_diagonal(coherence, np.diag(self.coherence).clip(shares / 2, 1))
        return Pairs(np.sqrt(shares)[None], coherence, np.ones(len(shares)))


def pair_sums(matrix: Floats) -> Floats:
    """Return the sum over each pulsar's pairs, which is the sum of its row without the diagonal."""
    return np.sum(matrix, axis=1, where=~np.eye(len(matrix), dtype=bool)).clip(_TINY)


def _balanced(matrix: Floats, sums: Floats) -> Floats:
    """Return the s for which s_a s_b times `matrix` has these `pair_sums`, by Sinkhorn's iteration."""
    off_diagonal = matrix * (1 - np.eye(len(matrix)))
    scale = np.ones(len(matrix))
    for _ in range(50):
        scale = np.sqrt(scale * sums / (off_diagonal @ scale).clip(_TINY))
    return scale


def bin_slice(bin: int | None) -> slice:
    """Return the Fourier coefficients of one frequency bin, counted from 1, or of all bins."""
    return slice(None) if bin is None else slice(2 * bin - 2, 2 * bin)


def _traces(first: Floats, second: Floats) -> Floats:
    """Return tr(A Bᵀ) for each matrix A of `first` and B of `second`."""
    return np.tensordot(first, second, ((1, 2), (1, 2)))


def pair_information(first: Floats, second: Floats, bin: int | None) -> tuple[Floats, Floats]:
    """Return G², and the weight of the pair's product, for each U of `first` with each U of `second`.

    The signal includes what the timing model and a short span leak into a bin from other frequencies.
    """
    kept = bin_slice(bin)
    mean = _traces(first[:, kept], second[:, kept])
    variance = _traces(first[:, kept, kept], second[:, kept, kept])
    weights = np.divide(mean, variance, out=np.zeros_like(mean), where=variance > 0)
    return weights * mean, weights


def pair_moments(information: Floats, bin: int | None) -> tuple[Floats, Floats]:
    """Return G² and R. R_ab is the correlation of the products that a and b make with their partners."""
    kept = bin_slice(bin)
    squares, weights = pair_information(information, information, bin)
    np.fill_diagonal(weights, 0)
    partners = np.tensordot(weights**2, information[:, kept, kept], 1)
    levels, vectors = np.linalg.eigh(partners)
    roots = (vectors * np.sqrt(levels.clip(0))[:, None]) @ vectors.mT
    seen = roots @ information[:, kept] / np.sqrt(pair_sums(squares))[:, None, None]
    return squares, _traces(seen, seen)


def summed_pairs(squares: Floats, coherence: Floats) -> Pairs | None:
    """Return the `Pairs` that have this G² and R, or None if fewer than three pulsars know anything."""
    sums = pair_sums(squares)
    if np.count_nonzero(sums > 1e-30) < 3:
        return None
    signal = np.sqrt(squares)
    largest = max(len(signal) - _RANK, 0), len(signal) - 1
    values, vectors = scipy.linalg.eigh(signal, subset_by_index=largest)
    kept = values > _SMALLEST * values[-1]
    factors = (vectors[:, kept] / np.sqrt(values[kept])).T @ signal
    # Give each pulsar back the information that the eigenvectors which were dropped held.
    factors *= np.sqrt(_balanced((factors.T @ factors) ** 2, sums))
    counts = _balanced(coherence**2, sums) ** 2
    return Pairs(factors, coherence, counts.clip(1))
