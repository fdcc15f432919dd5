"""Measured correlations, with the pairs that they belong to."""

from dataclasses import dataclass

from ._checks import Floats, Integers
from .arrays import PulsarArray

__all__ = ["PairData"]


@dataclass(frozen=True, eq=False)
class PairData:
    """Measured correlations, in the order of their table. Make one with `read_pairs`.

    Attributes:
        array: The pulsars. Some may be in no pair.
        pairs: The indices a < b into `array` of each pair that was kept, shape (n, 2).
        rho: The correlations ρ_ab, shape (n,).
        noise_cov: Their variances σ², shape (n,); or their covariance, shape (n, n), if one was given.
        rows: The table row of each pair, counting from 0, shape (n,).
        n_rows: The number of rows in the table, dropped ones included.
    """

    array: PulsarArray
    pairs: Integers
    rho: Floats
    noise_cov: Floats
    rows: Integers
    n_rows: int
