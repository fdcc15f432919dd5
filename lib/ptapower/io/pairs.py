"""Measured correlations: a table of pairs, their covariance, and null draws."""

import re
from tokenize import TokenError

import numpy as np

from .._shared import memory
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError, TooLargeError
from .._shared.files import PathLike, input_path
from .._shared.notices import notify
from .._shared.sphere import separation
from .._shared.text import listing
from ..analysis.spectrum.pairs import PairData
from ..arrays.names import DASHES, find_pulsars
from ..paper.arrays import PulsarArray
from .positions import ANGLE_UNITS
from .tables import Schema, Source, Table

MAX_MATRIX_TEXT_MB = 500
#: Checking a covariance holds this many copies of it at once, and reading text as many of that.
_COPIES = 5
#: This allows for separations in whole degrees, and for positions that are taken from names.
_SEPARATION_DEG = 1.0
_STEMS = ("psr", "pulsar", "name", "psrname", "pulsarname", "psrj", "p", "")
_PAIRS = Schema(
    {
        "name_a": " ".join(stem + mark for stem in _STEMS for mark in "a1i") + " firstpulsar first",
        "name_b": " ".join(stem + mark for stem in _STEMS for mark in "b2j") + " secondpulsar second",
        "rho": "rho rhoab rhoij rhos ρ ρab correlation corr crosscorrelation crosscorr xcorr",
        "sigma": "sigma sigmaab sigmaij sigmas sig σ σab sigmarho rhosigma rhoerr rhoerror errrho drho "
        "error err uncertainty unc std stddev stderr",
        "separation": "xi xiab ξ separation angularseparation angsep sep angle zeta ζ gamma γ theta θ",
    },
    [("name_a", "name_b", "rho")],
    "psr_a,psr_b,rho,sigma",
)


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
            wrong; or the covariance has the wrong size or order, or is not symmetric and positive definite.
        TooLargeError: A file is past its limit.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("one-pair.csv").write_text("psr_a,psr_b,rho,sigma\\nP02,P01,0.2,0.5\\n")
        >>> data = pp.read_pairs("one-pair.csv", pp.fibonacci_array(2))
        >>> data.pairs.tolist(), data.rho.tolist()
        ([[0, 1]], [0.2])
    """
    table = Source(path).table(_PAIRS)
    if "sigma" not in table and covariance is None:
        raise InputError(f"{table.path} has no column sigma. Add one, or give a covariance")
    pairs = _pairs(table, array)
    sigma = _sigma(table) if "sigma" in table else None
    rho = table.numbers("rho", skip=() if sigma is None else np.isinf(sigma))
    if sigma is not None and _look_like_variances(rho, sigma):
        raise InputError(
            f"{table.path}: {table['sigma'].heading} seems to hold variances, as it is about the square of "
            f"{table['rho'].heading}. Give its square root"
        )
    matrix = None if covariance is None else read_matrix(covariance)
    if matrix is not None and matrix.shape != (len(rho), len(rho)):
        raise InputError(f"{covariance} has the shape {matrix.shape}, but {table.path} has {len(rho)} rows")
    try:
        data = PairData.from_arrays(array, rho, sigma=sigma, covariance=matrix, pairs=pairs)
    except InputError as error:
        raise type(error)(f"{table.path}{f' with {covariance}' if covariance else ''}: {error}") from None
    if "separation" in table:
        _check_separations(table, np.degrees(separation(*array.directions[pairs.T])), data.rows)
    if len(pairs) < array.n_pairs:
        absent = listing(array.names[index] for index in np.setdiff1d(np.arange(len(array)), pairs))
        notify(
            f"{table.path} has {len(pairs)} of the array's {array.n_pairs} pairs"
            + (f", and none with {absent}" if absent else "")
        )
    return data


def read_null_draws(path: PathLike, data: PairData) -> Floats:
    """Read draws of ρ for an isotropic background, such as simulations from your own pipeline.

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
    draws = read_matrix(path)
    if draws.shape[1] != data.n_rows:
        hint = ". It seems to be transposed" if len(draws) == data.n_rows else ""
        raise InputError(
            f"{path} has {draws.shape[1]} columns, but needs one for each of the {data.n_rows} rows of the "
            f"pair table, with one draw in each row{hint}"
        )
    draws = draws[:, data.rows]
    if not np.isfinite(draws).all():
        draw, pair = np.argwhere(~np.isfinite(draws))[0]
        names = " and ".join(data.array.names[index] for index in data.pairs[pair])
        raise InputError(f"{path}: draw {draw + 1} has {draws[draw, pair]} for {names}")
    return read_only(draws)


def _pairs(table: Table, array: PulsarArray) -> Integers:
    """Return the indices a < b of each row's pulsars."""
    first, second = table.names("name_a"), table.names("name_b")
    indices = find_pulsars(array, (*first, *second), str(table.path))
    unknown = listing(dict.fromkeys(name for name in (*first, *second) if name not in indices))
    for side, names in (("name_a", first), ("name_b", second)):
        table.require(side, [name in indices for name in names], f"is unknown: the array lacks {unknown}")
    pairs = np.sort([(indices[a], indices[b]) for a, b in zip(first, second, strict=True)])
    table.require("name_b", pairs[:, 0] != pairs[:, 1], "is the same pulsar. Leave out autocorrelations")
    table.require_distinct(map(tuple, pairs))
    return pairs


def _sigma(table: Table) -> Floats:
    """Return σ in the unit of ρ."""
    sigma = table.numbers("sigma")
    units = table["rho"].unit, table["sigma"].unit
    if any(units) and not all(units):
        notify(f"{table.path}: only one of rho and sigma states a unit, {max(units)}. It is taken for both")
    return sigma * table.factor("sigma", units[0]) if all(units) else sigma


def _look_like_variances(rho: Floats, sigma: Floats) -> bool:
    """Say whether ρ is out of all proportion to σ, but about as large as its root."""
    usable = (abs(rho) > 0) & (sigma > 0) & np.isfinite(sigma)
    if not usable.any():
        return False
    size, error = np.log10(abs(rho[usable])), np.log10(sigma[usable])
    return bool(abs(np.median(size - error)) > 4 and abs(np.median(size - error / 2)) < 1.5)


def _check_separations(table: Table, actual: Floats, kept: Integers) -> None:
    """Refuse a table whose separations, in degrees or in radians, are not the `actual` ones, in degrees."""
    sizes = [ANGLE_UNITS[unit] for unit in ("deg", "rad") if table["separation"].unit in ("", unit)]
    if not sizes:
        return
    skip = np.equal(table["separation"].cells, "") | ~np.isin(range(len(actual)), kept)
    given = table.numbers("separation", skip=skip, angles=True)
    wrong = min((abs(given * size - actual) > _SEPARATION_DEG for size in sizes), key=np.sum)
    cause = f"is not the separation in the array, {actual[np.argmax(wrong)]:.3f}°"
    table.require("separation", ~wrong, f"{cause}. Check the names, the positions and the unit")


def read_matrix(path: PathLike) -> Floats:
    """Return the matrix of a .npy or text file, which may hold NaN and infinities. A vector is one row."""
    file = input_path(path)
    try:
        size = file.stat().st_size
        if not memory.fits(_COPIES * size / 8):
            raise TooLargeError(
                f"{file} needs about {_COPIES * size * 1e-9:.3g} GB, above the limit of "
                f"{memory.memory_limit_gb():g} GB. Set PTAPOWER_MEMORY_GB higher"
            )
        if not size or np.fromfile(file, "S6", 1).tolist() != [b"\x93NUMPY"]:
            return _text_matrix(Source(file, MAX_MATRIX_TEXT_MB))
        mapped = np.load(file, mmap_mode="r", allow_pickle=False)
    except InputError:
        raise
    except (ValueError, OSError, EOFError, OverflowError, TokenError) as error:
        cause = getattr(error, "strerror", None) or f"damaged, or not a plain array of numbers: {error}"
        raise InputError(f"{file}: {cause}") from None
    if mapped.dtype.kind not in "fiu" or mapped.ndim not in (1, 2) or mapped.size == 0:
        raise InputError(f"{file} must hold a real matrix, not {mapped.dtype} of shape {mapped.shape}")
    return np.array(mapped, dtype=float, ndmin=2)


def _text_matrix(source: Source) -> Floats:
    """Read rows of numbers and nothing else, but for comments."""
    rows: list[Floats] = []
    advice = "Give only the numbers, without headings or labels, or use numpy.save"
    lines = [line for line in source.lines if not line.is_comment]
    has_commas = any("," in line.text for line in lines)
    for line in lines:
        where = f"{source.path}, line {line.number}"
        text = line.text.replace('"', "").translate(DASHES).strip()
        # Between semicolons or blanks, a comma is a decimal mark.
        separator = ";" if ";" in text else None if re.search(r"[^\s,]\s++[^\s,]", text) else ","
        if separator != "," and has_commas and "." in text:
            raise InputError(f"{where}: points and commas are mixed. Write no mark between thousands")
        cells = text.rstrip(separator).split(separator)
        try:
            values = np.array([cell.replace(",", ".") for cell in cells], dtype=float)
        except ValueError as error:
            raise InputError(f"{where}: {str(error)[:90]}. {advice}") from None
        if rows and len(values) != len(rows[0]):
            raise InputError(f"{where} has {len(values)} numbers, but the first row has {len(rows[0])}")
        if len(values) > 2 and values[0] in (0, 1) and (np.diff(values) == 1).all() and "." not in text:
            raise InputError(f"{where} only counts the columns. {advice}")
        rows.append(values)
    if not rows:
        raise InputError(f"{source.path} holds no rows of numbers")
    return np.array(rows)
