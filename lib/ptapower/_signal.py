"""Roots of the covariance that a random sky gives to the pair correlations."""

from collections.abc import Iterator
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from . import _linalg
from ._checks import Floats
from .response import Response

# Compressing a wide band is the costliest step of a fit, and the same band serves several steps.
_KEPT_FOR_EACH_RESPONSE = 4
_roots: WeakKeyDictionary[Response, dict[tuple[int, int], Floats]] = WeakKeyDictionary()


def columns(response: Response, low: int, high: int) -> Floats:
    """Return the response's columns from ℓ = `low` to `high`, without a copy."""
    return response.matrix[:, low**2 : (high + 1) ** 2]


def band_root(response: Response, low: int, high: int) -> Floats:
    """Return Z with Z Zᵀ = Σ R_ℓ R_ℓᵀ over a band, and with no more columns than pairs."""
    block = columns(response, low, high)
    if block.shape[1] <= response.n_pairs:
        return block
    known = _roots.setdefault(response, {})
    result = known.pop((low, high), None)
    known[low, high] = result = _linalg.root([block]) if result is None else result
    if len(known) > _KEPT_FOR_EACH_RESPONSE:
        del known[next(iter(known))]
    return result


def signal_root(response: Response, cl: Floats) -> Floats:
    """Return Z with Z Zᵀ = Σ C_ℓ R_ℓ R_ℓᵀ, and with no more columns than pairs."""

    def blocks() -> Iterator[Floats]:
        yield np.zeros((response.n_pairs, 0))
        for start, stop in pairwise([0, *(np.flatnonzero(np.diff(cl)) + 1).tolist(), len(cl)]):
            if cl[start] > 0:
                take = band_root if stop - start > 1 else columns
                yield np.sqrt(cl[start]) * take(response, start, stop - 1)

    return _linalg.root(blocks())
