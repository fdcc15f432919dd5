"""Measured correlations: a table of pairs, their covariance, and null draws."""

from collections.abc import Sequence

import numpy as np

from .._shared import checks
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.files import PathLike, as_path
from .._shared.notices import notify
from ..analysis.pairs import SIGMA_RANGE, PairData, compare_with_sigma
from ..paper.arrays import PulsarArray
from ..paper.names import listing
from ..paper.noise import NoiseCovariance
from .columns import Vocabulary
from .formats import read_table
from .lookup import find_pulsars
from .matrix import read_matrix
from .separations import check_separations
from .table import Schema, Table
from .text import Source


def _member(marks: str, word: str) -> str:
    stems = ("psr", "pulsar", "name", "psrname", "pulsarname", "psrj", "p", "")
    return " ".join([*(stem + mark for stem in stems for mark in marks), f"{word}pulsar", word])


_VOCABULARY: Vocabulary = {
    "name_a": _member("a1i", "first"),
    "name_b": _member("b2j", "second"),
    "rho": "rho rhoab rhoij rhos ρ ρab correlation corr crosscorrelation crosscorr xcorr",
    "sigma": "sigma sigmaab sigmaij sigmas sig σ σab sigmarho rhosigma rhoerr rhoerror errrho drho "
    "error err uncertainty unc std stddev stderr",
    "separation": "xi xiab ξ separation angularseparation angsep sep angle zeta ζ gamma γ theta θ",
}
_SCHEMA = Schema(_VOCABULARY, [("name_a", "name_b", "rho")], "the columns psr_a, psr_b, rho and sigma")


def read_pairs(path: PathLike, array: PulsarArray, *, covariance: PathLike | None = None) -> PairData:
    """Read a table of measured correlations.

    Rows may come in any order, with either pulsar first, under B-names or J-names. Pairs may be missing. An
    infinite σ drops its pair, with a notice. A column of separations is checked against the positions.

    Args:
        path: A table with the columns ``psr_a``, ``psr_b``, ``rho`` and ``sigma``.
        array: The pulsars that the table names.
        covariance: A .npy or text file with one row and column for each row of the table, in its order,
            dropped rows included. It takes the place of ``sigma``, which is then optional.

    Returns:
        The pairs that were kept, in the order of the table, with ρ in the table's unit.

    Raises:
        InputError: A σ is zero, negative or NaN; a pair is repeated; a pulsar is unknown; a separation is
            wrong; or the covariance has the wrong size or is not symmetric and positive definite.
        TooLargeError: A file is past its limit.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("pairs.csv").write_text("psr_a,psr_b,rho,sigma\\nP02,P01,0.2,0.5\\n")
        >>> data = pp.read_pairs("pairs.csv", pp.fibonacci_array(2))
        >>> data.pairs.tolist(), data.rho.tolist()
        ([[0, 1]], [0.2])
    """
    checks.instance("array", array, PulsarArray, "read_array")
    file = as_path(path)
    table = read_table(Source(file), _SCHEMA._replace(max_rows=max(array.n_pairs, 10_000)))
    if "sigma" not in table.columns and covariance is None:
        raise InputError(f"{file} has no column sigma. Add one, or give --covariance (covariance in Python)")
    pairs, labels = _pairs(table, array)
    sigma = _sigma(table) if "sigma" in table.columns else None
    infinite = np.zeros(len(pairs), dtype=bool) if sigma is None else np.isinf(sigma)
    if covariance is not None:
        matrix_file = as_path(covariance)
        matrix = read_matrix(matrix_file)
        if matrix.shape != (len(pairs), len(pairs)):
            raise InputError(
                f"{matrix_file} has the wrong size, {' × '.join(map(str, matrix.shape))}: it needs "
                f"a row and a column for each of the {len(pairs)} rows of {file}, dropped ones included"
            )
        infinite |= np.isposinf(matrix.diagonal())
    rows, dropped = np.flatnonzero(~infinite), set(np.flatnonzero(infinite).tolist())
    if not len(rows):
        raise InputError(f"{file}: every pair has an infinite sigma")
    rho = _rho(table, dropped)
    if "separation" in table.columns:
        check_separations(table, array, pairs, dropped)
    if covariance is not None:
        kept = [labels[row] for row in rows]
        matrix = matrix[np.ix_(rows, rows)]
        noise_cov = NoiseCovariance(matrix, len(rows), name=str(matrix_file), labels=kept)
        if sigma is not None:
            compare_with_sigma(str(matrix_file), noise_cov.sigma, sigma[rows], kept)
    elif sigma is not None:
        noise_cov = NoiseCovariance(sigma[rows] ** 2, len(rows))
    _give_notice_of_gaps(table, array, pairs, [labels[row] for row in sorted(dropped)])
    return PairData(
        array,
        read_only(pairs[rows]),
        read_only(rho[rows]),
        noise_cov,  # type: ignore[arg-type]
        read_only(rows),
        len(pairs),
    )


def read_null_draws(path: PathLike, data: PairData) -> Floats:
    """Read draws of ρ under the null hypothesis, such as sky scrambles or phase shifts.

    Args:
        path: A .npy or text file with one draw in each row, and a column for each row of the pair table, in
            its order, dropped rows included.
        data: The pair table, from `read_pairs`.

    Returns:
        The draws for the pairs that were kept, shape (draws, n).

    Raises:
        InputError: The number of columns is wrong, or a value that is needed is not finite.
        TooLargeError: The file is past its limit.
    """
    checks.instance("data", data, PairData, "read_pairs")
    file = as_path(path)
    draws = read_matrix(file)
    if draws.shape[1] != data.n_rows:
        hint = ". It seems to be transposed" if len(draws) == data.n_rows else ""
        raise InputError(
            f"{file} has {draws.shape[1]} columns, but needs one for each of the {data.n_rows} rows of the "
            f"pair table, with one draw in each row{hint}"
        )
    draws = draws[:, data.rows]
    if not np.isfinite(draws).all():
        draw, pair = np.argwhere(~np.isfinite(draws))[0]
        names = " and ".join(data.array.names[index] for index in data.pairs[pair])
        raise InputError(f"{file}: draw {draw + 1} has {draws[draw, pair]} for {names}")
    return read_only(draws)


def _pairs(table: Table, array: PulsarArray) -> tuple[Integers, list[str]]:
    """Return the indices a < b of each row's pulsars, and a label for the pair."""
    names = list(zip(table.names("name_a"), table.names("name_b"), strict=True))
    mentioned = dict.fromkeys(name for pair in names for name in pair)
    indices = find_pulsars(array, mentioned, str(table.path))
    if unknown := [name for name in mentioned if name not in indices]:
        row = next(row for row, pair in enumerate(names) if unknown[0] in pair)
        others = f"; nor are {listing(unknown[1:])}" if unknown[1:] else ""
        raise InputError(f"{table.where(row)}: unknown pulsar {unknown[0]} is not in the array{others}")
    rows: dict[tuple[int, ...], int] = {}
    for row, (a, b) in enumerate(names):
        if indices[a] == indices[b]:
            raise InputError(f"{table.where(row)}: {a} and {b} are one pulsar. Leave out autocorrelations")
        if (first := rows.setdefault(tuple(sorted((indices[a], indices[b]))), row)) != row:
            raise InputError(
                f"{table.where(row)}: the pair {a} and {b} is repeated from {table.place(first)}"
            )
    return np.array(list(rows), dtype=np.int64), [f"({a}, {b})" for a, b in names]


def _sigma(table: Table) -> Floats:
    sigma = table.numbers("sigma")
    units = [table.column(quantity).written for quantity in ("rho", "sigma")]
    if all(units):
        sigma *= table.factor("sigma", units[0])
    elif any(units):
        notify(f"{table.path}: only one of rho and sigma states a unit, {max(units)}. It is taken for both")
    low, high = SIGMA_RANGE
    for bad, cause in (
        (np.isnan(sigma), "is NaN. To drop a pair, give it a sigma of inf"),
        (sigma == 0, "is zero, but must be positive"),
        (sigma < 0, "is negative, but must be positive"),
        ((sigma < low) | (np.isfinite(sigma) & (sigma > high)), f"must be inf, or from {low:g} to {high:g}"),
    ):
        if bad.any():
            raise table.refusal(int(np.argmax(bad)), "sigma", cause)
    return sigma


def _rho(table: Table, dropped: set[int]) -> Floats:
    rho = table.numbers("rho", skip=dropped)
    for row in map(int, np.flatnonzero(~np.isfinite(rho))):
        if row not in dropped:
            raise table.refusal(row, "rho", "must be finite. To drop a pair, give it a sigma of inf")
    return rho


def _give_notice_of_gaps(table: Table, array: PulsarArray, pairs: Integers, dropped: Sequence[str]) -> None:
    if dropped:
        notify(f"{table.path}: dropped for an infinite sigma: {listing(dropped, 4)}")
    if len(pairs) < array.n_pairs:
        message = f"{table.path} has {len(pairs)} of the array's {array.n_pairs} pairs"
        if absent := [array.names[index] for index in np.setdiff1d(np.arange(len(array)), pairs)]:
            message += f", and none with {listing(absent)}"
        notify(message)
