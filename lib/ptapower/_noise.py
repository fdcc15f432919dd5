"""The noise of the pair correlations, held as a root L of its covariance N = L Lᵀ."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, solve_triangular

from . import _checks
from ._checks import Floats
from .errors import InputError


@dataclass(frozen=True, eq=False)
class Noise:
    """The root is None for no noise and equal weights, a vector of σ, or a lower triangular matrix."""

    root: Floats | None

    def whiten(self, columns: Floats) -> Floats:
        """Return L⁻¹X for X of shape (pairs, k). Without noise, this is X itself and no copy."""
        if self.root is None:
            return columns
        if self.root.ndim == 1:
            return columns / self.root[:, None]
        return solve_triangular(self.root, columns, lower=True, check_finite=False)

    def unwhiten_filter(self, rows: Floats) -> Floats:
        """Return B L⁻¹, which does to plain data what B, of shape (k, pairs), does to whitened data."""
        if self.root is None:
            return rows
        if self.root.ndim == 1:
            return rows / self.root
        return solve_triangular(self.root, rows.T, lower=True, trans="T", check_finite=False).T

    def through(self, rows: Floats) -> Floats:
        """Return B L, a root of the covariance of the noise after the filter B."""
        if self.root is None:
            return np.zeros((len(rows), 0))
        return rows * self.root if self.root.ndim == 1 else rows @ self.root

    def draw(self, count: int, n_pairs: int, rng: np.random.Generator) -> Floats:
        """Return Gaussian noise, shape (count, pairs)."""
        if self.root is None:
            return np.zeros((count, n_pairs))
        white = rng.standard_normal((count, n_pairs))
        return white * self.root if self.root.ndim == 1 else white @ self.root.T


def as_noise(noise_cov: ArrayLike | None, n_pairs: int) -> Noise:
    """Check a user's `noise_cov`: None, one variance, one for each pair, or a full covariance."""
    if noise_cov is None:
        return Noise(None)
    values = _checks.finite("noise_cov", noise_cov)
    if values.shape not in {(), (n_pairs,), (n_pairs, n_pairs)}:
        raise InputError(
            f"noise_cov has shape {values.shape}, but must be one variance, {n_pairs} of them, "
            f"or a {n_pairs} × {n_pairs} matrix"
        )
    if not values.any():
        return Noise(None)
    variances = np.diag(values) if values.ndim == 2 else np.broadcast_to(values, n_pairs)
    if (variances <= 0).any():
        pair = int(np.argmin(variances))
        where = f" for pair {pair}" if values.ndim else ""
        if variances[pair] < 0:
            raise InputError(f"noise_cov has a negative variance{where}: {variances[pair]:g}")
        raise InputError(f"noise_cov has a zero variance{where}; either every pair has noise or none has")
    sigma = np.sqrt(variances)
    return Noise(_cholesky(values, sigma) if values.ndim == 2 else sigma)


def _cholesky(covariance: Floats, sigma: Floats) -> Floats:
    correlation = covariance / sigma / sigma[:, None]
    if abs(correlation - correlation.T).max() > 1e-6:
        raise InputError("noise_cov is not symmetric")
    lower, failed = lapack.dpotrf((correlation + correlation.T) / 2, lower=True, clean=True, overwrite_a=True)
    # A singular matrix can pass on round-off, which leaves a pivot near the root of the machine precision.
    if failed or np.diag(lower).min() < 1e-7:
        pair = failed - 1 if failed else np.argmin(np.diag(lower))
        raise InputError(f"noise_cov is not positive definite: it fails at pair {pair}")
    return lower * sigma[:, None]
