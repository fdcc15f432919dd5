"""The covariance N of the pair correlations: the σ_ab² of Eqs. 2.8 and A1, or a full matrix.

The paper's demonstrations have no noise, which here means equal weights and no noise bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack, solve_triangular

from .._shared import checks
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError

# Both are of the correlation matrix, so that units do not matter.
_ASYMMETRY = 1e-6
# A singular matrix can pass on round-off, which leaves a pivot near the root of the machine precision.
_SMALLEST_PIVOT = 1e-7


@dataclass(frozen=True, eq=False, init=False, repr=False)
class NoiseCovariance:
    """The covariance N = L Lᵀ of the correlations, checked and factorized once.

    Any `noise_cov` argument takes one of these, or the plain numbers that it is made from.

    Args:
        values: One variance, one for each pair, or a matrix of shape (pairs, pairs). They are copied. None
            or zero means no noise, and equal weights.
        n_pairs: The number of pairs.
        name: What an error message calls the values.
        labels: What it calls each pair.

    Example:
        >>> pp.NoiseCovariance([4.0, 9.0, 16.0], 3).sigma
        array([2., 3., 4.])
    """

    values: Floats
    n_pairs: int
    # L: the σ of independent pairs, or the Cholesky factor. None if there is no noise.
    _root: Floats | None

    def __init__(
        self,
        values: ArrayLike | None,
        n_pairs: int,
        *,
        name: str = "noise_cov",
        labels: Sequence[str] | None = None,
    ) -> None:
        count = checks.integer("n_pairs", n_pairs, 1)
        if labels is not None and isinstance(values, np.ndarray) and values.ndim == 2:
            _refuse_gaps(name, values, labels)
        numbers = checks.finite(name, 0.0 if values is None else values)
        if numbers.shape not in {(), (count,), (count, count)}:
            raise InputError(
                f"{name} has shape {numbers.shape}, but must be one variance, {count} of them, "
                f"or a {count} × {count} matrix"
            )
        label = "pair {}".format if labels is None else labels.__getitem__
        root = _factorized(numbers, count, name, label)
        own = (numbers + numbers.T) / 2 if numbers.ndim == 2 else numbers.copy()
        object.__setattr__(self, "_root", root)
        object.__setattr__(self, "values", read_only(own))
        object.__setattr__(self, "n_pairs", count)

    def __repr__(self) -> str:
        return f"<NoiseCovariance of {self.n_pairs} pairs>"

    @property
    def is_zero(self) -> bool:
        """Whether there is no noise."""
        return self._root is None

    @property
    def is_diagonal(self) -> bool:
        """Whether the pairs are independent."""
        return self.values.ndim < 2 or int(np.count_nonzero(self.values)) <= self.n_pairs

    @property
    def sigma(self) -> Floats:
        """The standard deviation of each pair, shape (pairs,)."""
        variances = self.values.diagonal() if self.values.ndim == 2 else self.values
        return np.broadcast_to(np.sqrt(variances), self.n_pairs)

    def whiten(self, columns: Floats) -> Floats:
        """Divide each pair's row by its σ: shape (pairs, k). Without noise, the result is no copy.

        For a full covariance LLᵀ, this and the next three methods have L in place of σ.
        """
        if self._root is None:
            return columns
        if self._root.ndim == 1:
            return columns / self._root[:, None]
        return solve_triangular(self._root, columns, lower=True, check_finite=False)

    def colour(self, columns: Floats) -> Floats:
        """Multiply each pair's row by its σ, which undoes `whiten` if there is noise."""
        if self._root is None:
            return np.zeros_like(columns)
        return self._root[:, None] * columns if self._root.ndim == 1 else self._root @ columns

    def unwhiten_filter(self, rows: Floats) -> Floats:
        """Divide each pair's column by its σ, so that a filter of ρ/σ, shape (k, pairs), acts on ρ."""
        if self._root is None or self._root.ndim == 1:
            return self.whiten(rows.T).T
        return solve_triangular(self._root, rows.T, trans="T", lower=True, check_finite=False).T

    def through(self, rows: Floats) -> Floats:
        """Multiply each pair's column by its σ. For a filter, that is a root of the noise that it passes."""
        if self._root is None:
            return np.zeros((len(rows), 0))
        return rows * self._root if self._root.ndim == 1 else rows @ self._root

    def draw(self, size: int, *, rng: np.random.Generator | int) -> Floats:
        """Return Gaussian noise, shape (size, pairs). Without noise, the generator is left as it is."""
        shape = checks.integer("size", size, 1), self.n_pairs
        stream = checks.generator(rng)
        return np.zeros(shape) if self.is_zero else self.colour(stream.standard_normal(shape).T).T


NoiseLike: TypeAlias = ArrayLike | NoiseCovariance | None


def as_noise(noise_cov: NoiseLike, n_pairs: int) -> NoiseCovariance:
    """Return a `noise_cov` argument as a covariance of so many pairs."""
    if not isinstance(noise_cov, NoiseCovariance):
        return NoiseCovariance(noise_cov, n_pairs)
    if noise_cov.n_pairs != n_pairs:
        raise InputError(f"noise_cov is for {noise_cov.n_pairs} pairs, but there are {n_pairs}")
    return noise_cov


def amplitude_filter(shape: Floats, noise: NoiseCovariance) -> tuple[Floats, float]:
    """Return the weights of the least-squares fit of `shape` to data, and the fit's standard error."""
    white = noise.whiten(shape[:, None]).T
    norm = float(np.linalg.norm(white))
    return noise.unwhiten_filter(white / norm**2)[0], 1 / norm


def _refuse_gaps(name: str, matrix: Floats, labels: Sequence[str]) -> None:
    if matrix.dtype.kind == "f" and matrix.shape == (len(labels),) * 2 and not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name}: the covariance of {labels[i]} with {labels[j]} is {matrix[i, j]}")


def _factorized(values: Floats, count: int, name: str, label: Callable[[int], str]) -> Floats | None:
    """Return L, or refuse values that are no covariance and name the pair at fault."""
    if not values.any():
        return None
    variances = np.diag(values) if values.ndim == 2 else np.broadcast_to(values, count)
    if (variances <= 0).any():
        pair = int(np.argmin(variances))
        where = f" for {label(pair)}" if values.ndim else ""
        if variances[pair] < 0:
            raise InputError(f"{name} has a negative variance{where}: {variances[pair]:g}")
        raise InputError(f"{name} has a zero variance{where}; either every pair has noise or none has")
    sigma = np.sqrt(variances)
    if values.ndim < 2:
        return sigma
    correlation = values / sigma / sigma[:, None]
    i, j = divmod(int(np.argmax(correlation - correlation.T)), count)
    if correlation[i, j] - correlation[j, i] > _ASYMMETRY:
        raise InputError(
            f"{name} is not symmetric: for {label(i)} and {label(j)} it has both "
            f"{values[i, j]:.7g} and {values[j, i]:.7g}"
        )
    lower, failed = lapack.dpotrf((correlation + correlation.T) / 2, lower=True, clean=True, overwrite_a=True)
    if failed or np.diag(lower).min() < _SMALLEST_PIVOT:
        pair = int(failed - 1 if failed else np.argmin(np.diag(lower)))
        raise InputError(
            f"{name} is not positive definite: it fails at {label(pair)}. "
            "If it was saved as text, keep more digits"
        )
    lower *= sigma[:, None]
    return lower
