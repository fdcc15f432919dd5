"""Leakage at many ℓ_rec for one array, with the work that they have in common done once."""

import numpy as np

from . import _limits, _linalg
from ._checks import Floats
from ._noise import Noise
from ._signal import columns
from .response import Response

# The power above ℓ_rec is only multiplied, never decomposed, so its Gram matrix is safe up to this κ.
_GRAM_CONDITION = 1e15
# Gram matrices are kept at multipoles that fall by this ratio.
_CHECKPOINT_RATIO = 0.7


def model_floats(n_pairs: int, lmax: int) -> float:
    """Count the response, and the roots, Gram matrices and decompositions of a search."""
    modes = (lmax + 1) ** 2
    smaller = min(n_pairs, modes)
    grams = 4 * n_pairs**2 if 4 * n_pairs <= modes else 0
    return n_pairs * (modes + 4 * smaller) + 7 * smaller**2 + grams


class LeakageModel:
    """Evaluates the standard estimator's leakage from a flat spectrum, without building the estimator."""

    def __init__(self, response: Response, noise: Noise, max_condition: float) -> None:
        count = response.n_pairs
        _limits.require_memory(
            f"The leakage of {count} pairs", lambda lmax: model_floats(count, lmax), "lmax", response.lmax
        )
        self._response, self._noise, self._max_condition = response, noise, max_condition
        self._roots = {-1: np.zeros((count, 0))}
        self._tails: dict[int, Floats] = {}
        self._use_gram = max_condition <= _GRAM_CONDITION and 4 * count <= response.matrix.shape[1]

    def evaluate(self, l_rec: int, *, rough: bool = False) -> tuple[Floats, Floats]:
        """Return the diagonal of M up to its half-power point, and the leakage into the ℓ before that.

        A `rough` result comes from the Fisher matrix. That is faster, but only good enough to guide a search.
        """
        root = self._root(l_rec)
        if rough and root.shape[0] == root.shape[1] and self._max_condition <= _GRAM_CONDITION:
            values, vectors = np.linalg.eigh(root @ root.T)
            u, s = vectors[:, ::-1], np.sqrt(np.maximum(values[::-1], 0))
        else:
            u, s, _ = _linalg.svd(root)
        rank = _linalg.kept(s, self._max_condition)
        inverse = u[:, :rank] / s[:rank]

        diagonal, trusted = [], []
        for ell in range(l_rec + 1):
            right_vectors = self._white(ell, ell).T @ inverse
            diagonal.append(np.sum((right_vectors @ right_vectors.T) ** 2) / (2 * ell + 1))
            if diagonal[-1] < diagonal[0] / 2:
                break
            trusted.append(right_vectors)
        rows = self._noise.unwhiten_filter(np.vstack(trusted) @ inverse.T)
        multipoles = np.arange(len(trusted))
        added = np.add.reduceat(self._power_above(l_rec, rows), multipoles**2) / (2 * multipoles + 1)
        return np.array(diagonal), added

    def _white(self, low: int, high: int) -> Floats:
        return self._noise.whiten(columns(self._response, low, high))

    def _root(self, l_rec: int) -> Floats:
        """Extend the nearest known root below `l_rec`. Only that one and the new one are kept."""
        if (l_rec + 1) ** 2 < self._response.n_pairs:
            return self._white(0, l_rec)
        below = max(ell for ell in self._roots if ell <= l_rec)
        start = self._roots[below]
        root = start if below == l_rec else _linalg.extended(start, self._white(below + 1, l_rec))
        self._roots = {-1: self._roots[-1], below: start, l_rec: root}
        return root

    def _power_above(self, l_rec: int, rows: Floats) -> Floats:
        """Return the sum of squares of each row of `rows` times the response above `l_rec`."""
        response = self._response
        top, result = response.lmax, np.zeros(len(rows))
        if self._use_gram:
            gram = None
            while (lower := int(top * _CHECKPOINT_RATIO)) >= max(l_rec, 1):
                if lower not in self._tails:
                    block = columns(response, lower + 1, top)
                    self._tails[lower] = block @ block.T + (0 if gram is None else gram)
                top, gram = lower, self._tails[lower]
            if gram is not None:
                result += np.einsum("ij,ij->i", rows @ gram, rows)
        for low in range(l_rec + 1, top + 1, 8):
            product = rows @ columns(response, low, min(low + 7, top))
            result += np.einsum("ij,ij->i", product, product)
        return np.maximum(result, 0)
