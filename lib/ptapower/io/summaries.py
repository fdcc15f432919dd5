"""The summary file, and a summary's correlations as a table of pairs."""

import csv
import io
import json
import zipfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from .._shared import checks
from .._shared.errors import InputError
from .._shared.files import PathLike, as_path, written_whole
from ..analysis.summary import Summary
from ..paper.arrays import PulsarArray
from .binary import blamed, first_bytes

FORMAT = 1
_HEADER = "ptapower-summary.json"
_SCALARS = ("log10_amplitude", "gamma", "span_years")
_ARRAYS = ("x", "z", "phi", "frequencies", "first_toa", "last_toa", "n_toas", "n_epochs", "chi2", "dof")


def is_summary_file(path: PathLike) -> bool:
    """Say whether a file begins as a summary does, even if the rest of it is lost."""
    file = as_path(path)
    start = first_bytes(file)
    return start.startswith(b"PK\x03\x04") and (start[30:].startswith(_HEADER.encode()) or _has_header(file))


def write_summary(path: PathLike, summary: Summary) -> None:
    """Write a summary to one file, whole or not at all. It has a format version, and holds no pickle."""
    checks.instance("summary", summary, Summary, "correlate")
    header = {"format": FORMAT, "names": summary.array.names, "provenance": dict(summary.provenance)}
    header |= {name: getattr(summary, name) for name in _SCALARS}
    arrays = {"directions": summary.array.directions} | {name: getattr(summary, name) for name in _ARRAYS}
    arrays = {name: values for name, values in arrays.items() if values is not None}
    header["arrays"] = list(arrays)
    with written_whole(as_path(path)) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1))
        for name, values in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.save(member, values, allow_pickle=False)


def read_summary(path: PathLike) -> Summary:
    """Return the `Summary` in a file from ``ptapower correlate`` or `write_summary`.

    Examples:
        >>> summary = pp.correlate(pp.simulate_residuals(pp.fibonacci_array(4), rng=0))
        >>> pp.write_summary("array.summary", summary)
        >>> pp.read_summary("array.summary")
        <Summary of 4 pulsars at 14 frequencies>
    """
    file = as_path(path)
    if not file.exists():
        raise InputError(f"{file}: no such file")
    if file.is_file():
        file.open("rb").close()
    if not is_summary_file(file):
        raise InputError(f"{file} is not a summary file. ptapower correlate makes one from residuals")
    with blamed(file, "a summary file"), zipfile.ZipFile(file) as archive:
        header = json.loads(archive.read(_HEADER))
        if header["format"] != FORMAT:
            raise InputError(
                f"it has format {header['format']!r}, and this ptapower reads {FORMAT}. Upgrade it"
            )
        # Reading a member to its end verifies its checksum.
        arrays = {
            name: np.load(io.BytesIO(archive.read(f"{name}.npy")), allow_pickle=False)
            for name in header["arrays"]
        }
        array = PulsarArray(arrays.pop("directions"), header["names"])
        return Summary(array, **arrays, **{name: header[name] for name in (*_SCALARS, "provenance")})


def _has_header(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return _HEADER in archive.namelist()
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def write_pairs(
    path: PathLike, summary: Summary, *, bin: int | None = None, covariance: PathLike | None = None
) -> None:
    """Write a summary's ρ and σ as a CSV table with the columns psr_a, psr_b, xi_deg, rho and sigma.

    Args:
        path: The table.
        summary: The data.
        bin: A frequency bin, counted from 1. The default is all of them together.
        covariance: Where to write the pair covariance too, as ``.npy``, in the order of the rows.
    """
    checks.instance("summary", summary, Summary, "correlate")
    table, array = as_path(path), summary.array
    text = io.StringIO()
    names = np.array(array.names)[array.pairs.T]
    numbers = [column.tolist() for column in (np.degrees(array.separations), *summary.correlations(bin))]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([("psr_a", "psr_b", "xi_deg", "rho", "sigma"), *zip(*names, *numbers, strict=True)])
    with ExitStack() as files:
        files.enter_context(written_whole(table)).write(text.getvalue().encode())
        if covariance is not None:
            matrix = as_path(covariance)
            if matrix.resolve() == table.resolve():
                raise InputError(f"the table and the covariance cannot both be written to {table}")
            np.save(files.enter_context(written_whole(matrix)), summary.pair_covariance(bin))
