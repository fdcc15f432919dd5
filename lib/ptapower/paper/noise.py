"""The covariance N of the pair correlations (Eqs. 2.8 and A1), and a simple model that gives one.

The paper's demonstrations have no noise, which here means equal weights and no noise bias.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from .._shared import checks, memory
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from .._shared.linalg import solve_triangle
from .arrays import PulsarArray
from .response import checked_pairs, hellings_downs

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
        root = _factorized(numbers, count, name, "pair {}".format if labels is None else labels.__getitem__)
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
        """Return L⁻¹X for X of shape (pairs, k). Without noise, this is X itself and no copy."""
        if self._root is None:
            return columns
        if self._root.ndim == 1:
            return columns / self._root[:, None]
        return solve_triangle(self._root, columns, lower=True)

    def colour(self, columns: Floats) -> Floats:
        """Return L X, which undoes `whiten` if there is noise."""
        if self._root is None:
            return np.zeros_like(columns)
        return self._root[:, None] * columns if self._root.ndim == 1 else self._root @ columns

    def unwhiten_filter(self, rows: Floats) -> Floats:
        """Return B L⁻¹, which does to plain data what B, of shape (k, pairs), does to whitened data."""
        if self._root is None or self._root.ndim == 1:
            return self.whiten(rows.T).T
        return solve_triangle(self._root.T, rows.T, lower=False).T

    def through(self, rows: Floats) -> Floats:
        """Return B L, a root of the covariance of the noise after the filter B."""
        if self._root is None:
            return np.zeros((len(rows), 0))
        return rows * self._root if self._root.ndim == 1 else rows @ self._root

    def draw(self, size: int, *, rng: np.random.Generator | int) -> Floats:
        """Return Gaussian noise, shape (size, pairs). Without noise, the generator is left as it is."""
        shape, stream = (checks.integer("size", size, 1), self.n_pairs), checks.generator(rng)
        return np.zeros(shape) if self.is_zero else self.colour(stream.standard_normal(shape).T).T


NoiseLike: TypeAlias = ArrayLike | NoiseCovariance | None


def as_noise(noise_cov: NoiseLike, n_pairs: int) -> NoiseCovariance:
    """Return a `noise_cov` argument as a covariance of so many pairs."""
    if not isinstance(noise_cov, NoiseCovariance):
        return NoiseCovariance(noise_cov, n_pairs)
    if noise_cov.n_pairs != n_pairs:
        raise InputError(f"noise_cov is for {noise_cov.n_pairs} pairs, but there are {n_pairs}")
    return noise_cov


def _refuse_gaps(name: str, matrix: Floats, labels: Sequence[str]) -> None:
    if matrix.dtype.kind == "f" and matrix.shape == (len(labels),) * 2 and not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"{name}: the covariance of {labels[i]} with {labels[j]} is {matrix[i, j]}")


def _factorized(values: Floats, count: int, name: str, label: Callable[[int], str]) -> Floats | None:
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


def pair_covariance(
    array: PulsarArray,
    pulsar_noise: ArrayLike,
    *,
    amplitude: float = 1.0,
    n_samples: int = 1,
    pairs: ArrayLike | None = None,
) -> Floats:
    """Return Cov(ρ_ab, ρ_cd) = (C_ac C_bd + C_ad C_bc) / n, shape (pairs, pairs), to use as `noise_cov`.

    In the model, ρ_ab is the mean of x_a x_b over n independent Gaussian samples with covariance
    C_ab = A²·HD_ab between pulsars, and C_aa = A² + noise_a. The background is isotropic. This
    is the pair covariance of Allen and Romano (2023, arXiv:2208.07230), for samples of equal weight.

    Args:
        array: The pulsars.
        pulsar_noise: Each pulsar's noise power, in the units of `amplitude`: one number, or shape (pulsars,).
        amplitude: The background's power A², pulsar term included.
        n_samples: n. Each frequency bin gives two, a sine and a cosine.
        pairs: The pulsar indices of each row and column, shape (pairs, 2). The default is ``array.pairs``.
            For measured correlations, which keep the order of their table, give ``data.pairs``.

    Example:
        >>> array = pp.fibonacci_array(4)
        >>> pp.pair_covariance(array, 1.0, amplitude=0, n_samples=4, pairs=[[2, 3], [0, 1]])
        array([[0.25, 0.  ],
               [0.  , 0.25]])
    """
    covariance = _pulsar_covariance(array, pulsar_noise, amplitude)
    samples = checks.integer("n_samples", n_samples, 1)
    a, b = checked_pairs(pairs, array).T
    memory.require_memory("The pair covariance", lambda n: 3 * n**2, "pairs", len(a), 1)
    result = covariance[np.ix_(a, a)] * covariance[np.ix_(b, b)]
    crossed = covariance[np.ix_(a, b)]
    result += crossed * crossed.T
    result /= samples
    return result


def simulate_pulsar_correlations(
    array: PulsarArray,
    pulsar_noise: ArrayLike,
    *,
    rng: np.random.Generator | int,
    amplitude: float = 1.0,
    n_samples: int = 1,
    size: int | None = None,
    pairs: ArrayLike | None = None,
) -> Floats:
    """Return draws of ρ from the model of `pair_covariance`, with shape (pairs,) or (size, pairs).

    These are products of simulated pulsar data, so like real correlations they are not Gaussian. They can
    serve as the `null_draws` of `fit_spectrum`. The other arguments are those of `pair_covariance`.
    """
    root = np.linalg.cholesky(_pulsar_covariance(array, pulsar_noise, amplitude))
    samples, count = checks.integer("n_samples", n_samples, 1), checks.batch_size(size)
    memory.require_memory("Simulating correlations", lambda n: n * array.n_pairs, "size", count, 1)
    stream, (a, b) = checks.generator(rng), checked_pairs(pairs, array).T
    rho = np.empty((count, len(a)))
    for row in rho:
        data = root @ stream.standard_normal((len(array), samples))
        row[:] = (data @ data.T)[a, b] / samples
    return rho[0] if size is None else rho


def _pulsar_covariance(array: PulsarArray, pulsar_noise: ArrayLike, amplitude: float) -> Floats:
    noise = checks.finite("pulsar_noise", pulsar_noise)
    amplitude = checks.number("amplitude", amplitude, 0, checks.LARGEST)
    if noise.shape not in {(), (len(array),)}:
        raise InputError(f"pulsar_noise has shape {noise.shape}, but needs one value, or {len(array)}")
    noise = np.broadcast_to(noise, len(array))
    quietest = array.names[np.argmin(noise)]
    if noise.min() < 0:
        raise InputError(f"pulsar_noise is a power, but is negative for {quietest}")
    if noise.min() + amplitude == 0:
        raise InputError(f"pulsar_noise and amplitude are both zero for {quietest}")
    result = np.diag(amplitude + noise)
    a, b = array.pairs.T
    result[a, b] = result[b, a] = amplitude * hellings_downs(array.separations)
    return result
