"""Checks of a pair covariance. They use the correlation matrix, so that scale does not matter."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._checks import Floats
from .._names import listing
from ..errors import InputError, PtapowerWarning

_ASYMMETRY = 1e-6


def checked_covariance(path: Path, matrix: Floats, labels: Sequence[str]) -> Floats:
    """Return `matrix` made exactly symmetric, or refuse it. `labels` names the pair of each row."""
    from scipy.linalg.lapack import dpotrf

    if not np.isfinite(matrix).all():
        i, j = map(int, np.argwhere(~np.isfinite(matrix))[0])
        raise InputError(f"{path}: the covariance of {labels[i]} with {labels[j]} is {matrix[i, j]}")
    variances = matrix.diagonal()
    if (variances <= 0).any():
        i = int(np.argmax(variances <= 0))
        raise InputError(f"{path} is not positive definite: the variance of {labels[i]} is {variances[i]:g}")
    scale = np.sqrt(variances)
    correlation = matrix / scale / scale[:, None]
    i, j = divmod(int(np.argmax(correlation - correlation.T)), len(matrix))
    if correlation[i, j] - correlation[j, i] > _ASYMMETRY:
        raise InputError(
            f"{path} is not symmetric: for {labels[i]} and {labels[j]} it has both "
            f"{matrix[i, j]:.7g} and {matrix[j, i]:.7g}"
        )
    factor, failed_at = dpotrf(correlation.T, overwrite_a=True)
    # Rounding can leave a singular matrix with a tiny positive pivot.
    tiny = factor.diagonal() ** 2 < 10 * len(matrix) * np.finfo(float).eps
    if failed_at or tiny.any():
        label = labels[int(failed_at - 1 if failed_at else np.argmax(tiny))]
        raise InputError(
            f"{path} is not positive definite, first at {label}. If it was saved as text, keep more digits"
        )
    return (matrix + matrix.T) / 2


def compare_with_sigma(path: Path, variances: Floats, sigma: Floats, labels: Sequence[str]) -> None:
    """Give a notice if the diagonal seems to have another order or unit. It may exceed σ² somewhat."""
    ratio = np.sqrt(variances) / sigma
    if len(odd := np.flatnonzero((ratio < 0.9) | (ratio > 100))):
        warnings.warn(
            f"{path}: the diagonal is far from sigma² for {listing((labels[i] for i in odd.tolist()), 3)}. "
            "The covariance is used; check that it has the table's row order and units",
            PtapowerWarning,
            stacklevel=3,
        )
