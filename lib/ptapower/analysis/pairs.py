"""Measured correlations, with the pairs that they belong to."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from ..paper.arrays import PulsarArray
from ..paper.names import identity, listing
from ..paper.noise import NoiseCovariance, as_noise
from ..paper.response import checked_pairs
from ..paper.sphere import separation

#: The square of a σ outside this range is not a normal double.
SIGMA_RANGE = (1e-150, 1e150)


@dataclass(frozen=True, eq=False)
class PairData:
    """Measured correlations, in the order of their table. Make one with `read_pairs` or `from_arrays`.

    That need not be the order of ``array.pairs``, which functions of an array follow. Give them
    ``pairs=data.pairs``, or pass their results through `select`.

    Attributes:
        array: The pulsars. Some may be in no pair.
        pairs: The indices a < b into `array` of each pair that was kept, shape (n, 2).
        rho: The correlations ρ_ab, shape (n,).
        noise_cov: Their variances σ², shape (n,); or their covariance, shape (n, n), if one was given.
        rows: The table row of each pair, counting from 0, shape (n,).
        n_rows: The number of rows in the table, dropped ones included.
        noise: `noise_cov`, checked and factorized.
    """

    array: PulsarArray
    pairs: Integers
    rho: Floats
    noise_cov: Floats
    rows: Integers
    n_rows: int
    noise: NoiseCovariance = field(init=False)

    def __post_init__(self) -> None:
        noise = as_noise(self.noise_cov, len(self.pairs))
        object.__setattr__(self, "noise", noise)
        object.__setattr__(self, "noise_cov", noise.values)

    @classmethod
    def from_arrays(
        cls,
        array: PulsarArray,
        rho: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
        pairs: ArrayLike | None = None,
    ) -> Self:
        """Return checked copies of correlations that are in memory.

        Args:
            array: The pulsars.
            rho: The correlations, with ⟨ρ⟩ = A²·HD and HD(0) = ½, shape (n,).
            sigma: Their standard errors: one number, or shape (n,). Infinity drops a pair, with a notice.
            covariance: Their covariance, shape (n, n). It takes the place of `sigma`, which then serves only
                as a check on its order and units.
            pairs: The two pulsars of each correlation, by name or by index, shape (n, 2). The default is all
                of ``array.pairs``: (0, 1), (0, 2), …, (1, 2), …. Names make the array's order irrelevant.

        Example:
            >>> array = pp.PulsarArray.from_radec([0, 90, 200], [0, 0, 40], names=["A", "B", "C"])
            >>> data = pp.PairData.from_arrays(array, [0.1, -0.2], sigma=0.05, pairs=[("C", "B"), ("A", "B")])
            >>> data.pairs.tolist()
            [[1, 2], [0, 1]]
        """
        checks.instance("array", array, PulsarArray, "read_array")
        if sigma is None and covariance is None:
            raise InputError("sigma or covariance must be given")
        indices = array.pairs if pairs is None else _indices(pairs, array)
        count = len(indices)
        labels = [f"({array.names[a]}, {array.names[b]})" for a, b in indices]
        values = _floats(
            "rho", rho, (count,), "" if pairs is not None else " Or say which they are in pairs."
        )
        kept = np.ones(count, dtype=bool)
        if sigma is not None:
            errors = _checked_sigma(sigma, labels)
            kept &= np.isfinite(errors)
        if covariance is not None:
            matrix = _floats("covariance", covariance, (count, count), " Standard errors go in sigma.")
            kept &= ~np.isposinf(matrix.diagonal())
        rows = np.flatnonzero(kept)
        if not len(rows):
            raise InputError("every pair has an infinite sigma")
        if (bad := kept & ~np.isfinite(values)).any():
            raise InputError(
                f"rho is {values[bad][0]} for {labels[np.argmax(bad)]}. A sigma of inf drops a pair"
            )
        named = [labels[row] for row in rows]
        if covariance is None:
            noise = NoiseCovariance(errors[rows] ** 2, len(rows))
        else:
            noise = NoiseCovariance(matrix[np.ix_(rows, rows)], len(rows), name="covariance", labels=named)
            if noise.is_zero:
                raise InputError("covariance is zero everywhere")
            if sigma is not None:
                compare_with_sigma("covariance", noise.sigma, errors[rows], named)
        if len(rows) < count:
            dropped = listing((labels[row] for row in np.flatnonzero(~kept)), 4)
            notify(f"Dropped for an infinite sigma: {dropped}")
        return cls(array, read_only(indices[rows]), read_only(values[rows]), noise, read_only(rows), count)  # type: ignore[arg-type]

    @property
    def separations(self) -> Floats:
        """The angle between the pulsars of each pair, in radians and in the order of `rho`, shape (n,)."""
        return read_only(separation(*self.array.directions[self.pairs.T]))

    def select(self, values: ArrayLike) -> Floats:
        """Return values that follow ``array.pairs``, shape (…, all pairs), in the order of `rho`: (…, n).

        Example:
            >>> data = pp.PairData.from_arrays(pp.fibonacci_array(3), [0, 0], sigma=1, pairs=[[2, 1], [0, 1]])
            >>> data.select([10, 20, 30])
            array([30., 10.])
        """
        a, b = np.sort(self.pairs, axis=1).T
        places = a * (2 * len(self.array) - a - 3) // 2 + b - 1
        return checks.per_pair("values", values, self.array.n_pairs)[..., places]


def compare_with_sigma(name: str, roots: Floats, sigma: Floats, labels: list[str]) -> None:
    """Give a notice if a covariance's diagonal seems to have another order or unit. It may exceed σ²."""
    if len(odd := np.flatnonzero((roots < 0.9 * sigma) | (roots > 100 * sigma))):
        notify(
            f"{name}: the diagonal is far from sigma² for {listing((labels[i] for i in odd.tolist()), 3)}. "
            "The covariance is used; check that it has the row order and the units of rho"
        )


def _indices(pairs: ArrayLike, array: PulsarArray) -> Integers:
    """Return the indices a < b of pairs that are given by name or by index."""
    given = np.asarray(pairs, dtype=object)
    if given.size and all(isinstance(name, str) for name in given.flat):
        exact = {name: index for index, name in enumerate(array.names)}
        known = {identity(name): index for name, index in exact.items()}
        found = {name: exact.get(name, known.get(identity(name))) for name in dict.fromkeys(given.flat)}
        if unknown := [name for name, index in found.items() if index is None]:
            raise InputError(f"pairs names pulsars that are not in the array: {listing(unknown)}")
        pairs = np.array([found[name] for name in given.flat]).reshape(given.shape)
    return np.sort(checked_pairs(pairs, array), axis=1)


def _floats(name: str, values: ArrayLike, shape: tuple[int, ...], hint: str = "") -> Floats:
    """Return real numbers of this shape, which may be infinite or NaN."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. To drop a pair, give it a sigma of inf")
    try:
        result = None if np.iscomplexobj(values) else np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        result = None
    if result is None:
        raise InputError(f"{name} must be an array of real numbers")
    if result.shape != shape:
        raise InputError(f"{name} has shape {result.shape}, but {shape[0]} pairs need {shape}.{hint}")
    return result


def _checked_sigma(sigma: ArrayLike, labels: list[str]) -> Floats:
    one = np.isscalar(sigma) or getattr(sigma, "shape", None) == ()
    errors = _floats("sigma", [sigma] * len(labels) if one else sigma, (len(labels),))  # type: ignore[arg-type]
    low, high = SIGMA_RANGE
    if (bad := ~((errors >= low) & (errors <= high) | np.isposinf(errors))).any():
        raise InputError(
            f"sigma is {errors[bad][0]:g} for {labels[np.argmax(bad)]}, but must be from {low:g} to "
            f"{high:g}, or inf to drop the pair"
        )
    return errors
