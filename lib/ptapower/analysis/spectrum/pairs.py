"""Tables of measured correlations."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks
from ..._shared.checks import Floats, Integers, read_only
from ..._shared.errors import InputError
from ..._shared.notices import notify
from ..._shared.sphere import separation
from ..._shared.text import listing
from ...arrays.names import find_pulsars
from ...paper.arrays import PulsarArray
from ...paper.noise import NoiseCovariance
from ...paper.response import checked_pairs
from ..timing.residuals import shaped
from ..timing.summary import remaining


@dataclass(frozen=True, eq=False)
class PairData:
    """Measured correlations, in the order of their table. Make one with `read_pairs` or `from_arrays`.

    That need not be the order of ``array.pairs``, which functions of an array follow. Give them
    ``pairs=data.pairs``, or pass their results through `select`.

    Attributes:
        array: The pulsars. Some may be in no pair.
        pairs: The indices a < b into `array` of each pair that was kept, shape (n, 2).
        rho: The correlations ρ_ab, shape (n,).
        noise: Their variances σ², or their covariance if one was given, in ``noise.values``.
        rows: The table row of each pair, counting from 0, shape (n,).
        n_rows: The number of rows in the table, dropped ones included.
    """

    array: PulsarArray
    pairs: Integers
    rho: Floats
    noise: NoiseCovariance
    rows: Integers
    n_rows: int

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
        if sigma is None and covariance is None:
            raise InputError("sigma or covariance must be given")
        indices = array.pairs if pairs is None else _indices(pairs, array)
        count = len(indices)
        labels = np.array([f"({array.names[a]}, {array.names[b]})" for a, b in indices])
        values = _floats("rho", rho, count)
        errors = np.ones(count)
        if sigma is not None:
            errors = _floats("sigma", sigma if np.ndim(sigma) else np.full(count, sigma), count)
        # The square of a σ outside this range is not a normal double.
        bad = ~((errors >= 1e-150) & (errors <= 1e150) | np.isposinf(errors))
        if bad.any():
            raise InputError(
                f"sigma is {errors[bad][0]:g} for {labels[bad][0]}, but must be from 1e-150 to 1e150, or inf "
                "to drop the pair"
            )

        matrix = None if covariance is None else _floats("covariance", covariance, count, count)
        kept = np.isfinite(errors) & (matrix is None or ~np.isposinf(matrix.diagonal()))
        rows = np.flatnonzero(kept)
        if not len(rows):
            raise InputError("every pair has an infinite sigma")
        bad = kept & ~np.isfinite(values)
        if bad.any():
            raise InputError(f"rho is {values[bad][0]} for {labels[bad][0]}. A sigma of inf drops a pair")

        variances = errors[rows] ** 2 if matrix is None else matrix[np.ix_(rows, rows)]
        noise = NoiseCovariance(variances, len(rows), name="covariance", labels=labels[rows].tolist())
        if noise.is_zero:
            raise InputError("covariance is zero everywhere")
        _check_order(indices[rows], noise)
        # The background's own variance can raise the diagonal above σ².
        odd = labels[rows][(noise.sigma < 0.9 * errors[rows]) | (noise.sigma > 100 * errors[rows])]
        if sigma is not None and len(odd):
            notify(
                f"covariance: the diagonal is far from sigma² for {listing(odd, 3)}. The covariance is used; "
                "check that it has the row order and the units of rho"
            )
        if not kept.all():
            notify(f"Dropped for an infinite sigma: {listing(labels[~kept], 4)}")
        return cls(array, read_only(indices[rows]), read_only(values[rows]), noise, read_only(rows), count)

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
        places = pair_places(self.pairs, len(self.array))
        return checks.per_pair("values", values, self.array.n_pairs)[..., places]

    def without(self, *names: str) -> Self:
        """Return the table without the pairs that these pulsars are in."""
        if not names:
            return self
        kept = np.flatnonzero(np.isin(self.pairs, remaining(self.array.names, names)).all(axis=1))
        if not len(kept):
            raise InputError(f"no pair is left without {listing(names)}")
        noise = self.noise
        values = noise.sigma[kept] ** 2 if noise.is_diagonal else noise.values[np.ix_(kept, kept)]
        pairs, rho, rows = read_only(self.pairs[kept]), read_only(self.rho[kept]), read_only(self.rows[kept])
        return type(self)(self.array, pairs, rho, NoiseCovariance(values, len(kept)), rows, self.n_rows)


def pair_places(pairs: Integers, n_pulsars: int) -> Integers:
    """Return where each of some pairs stands in the order (0, 1), (0, 2), …, (1, 2), … of all pairs."""
    a, b = np.sort(pairs, axis=1).T
    return a * (2 * n_pulsars - a - 3) // 2 + b - 1


def _check_order(pairs: Integers, noise: NoiseCovariance) -> None:
    """Refuse a covariance that lists the pairs in the array's order, if ρ does not.

    Pairs that share a pulsar are by far the most strongly correlated, which shows the order of a matrix.
    """
    ordered, sigma = pairs[np.lexsort(pairs.T[::-1])], noise.sigma
    if noise.is_diagonal or np.array_equal(ordered, pairs):
        return

    def shared(order: Integers) -> float:
        total = 0.0
        for pulsar in np.unique(order):
            own = (order == pulsar).any(axis=1)
            correlations = noise.values[np.ix_(own, own)] / sigma[own] / sigma[own, None]
            total += np.sum(np.triu(correlations, 1) ** 2)
        return total

    if shared(ordered) > 1.5 * shared(pairs):
        raise InputError(
            "the covariance seems to be in the array's order of pairs, and ρ is in another: its strong "
            "correlations join pairs that share a pulsar only in that order. Put both in the array's order: "
            "(1, 2), (1, 3), …, (2, 3), …"
        )


def _indices(pairs: ArrayLike, array: PulsarArray) -> Integers:
    """Return the indices a < b of pairs that are given by name or by index."""
    given = np.asarray(pairs, dtype=object)
    if given.size and all(isinstance(name, str) for name in given.flat):
        found = find_pulsars(array, given.flat, "pairs")
        if unknown := [name for name in dict.fromkeys(given.flat) if name not in found]:
            raise InputError(f"pairs names pulsars that are not in the array: {listing(unknown)}")
        pairs = np.array([found[name] for name in given.flat]).reshape(given.shape)
    return np.sort(checked_pairs(pairs, array), axis=1)


def _floats(name: str, values: ArrayLike, *shape: int) -> Floats:
    """Return real numbers of this shape, which may be infinite or NaN. Those that are masked become NaN."""
    shaped(name, np.nan_to_num(np.asarray(values)), shape)
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
