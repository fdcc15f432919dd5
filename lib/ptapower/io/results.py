"""Results as tables for papers and for other programs: CSV, ECSV or LaTeX, written by astropy."""

import io
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._shared.errors import InputError
from .._shared.files import PathLike, output_path, written_whole

_FORMATS = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".tex": "ascii.latex"}
_LATEX_HEADINGS = {
    "band": r"$\ell$",
    "cl_over_c0": r"$C_\ell/C_0$",
    "p_value": "$p$",
    "upper_limit": r"95\% limit",
    "frequency_hz": "$f$ (Hz)",
}


def table_path(value: PathLike) -> Path:
    """Return the path of a table, refusing one that could not be written. Call it before the work."""
    path = output_path(value)
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"a table's name must end in one of {', '.join(_FORMATS)}, and {path} does not")
    return path


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows of numbers and of the program's own labels. A value that is NaN or None is left empty."""
    from astropy.table import MaskedColumn, Table

    kind, table = _FORMATS[path.suffix.lower()], Table()
    for name in rows[0]:
        values = [math.nan if row[name] is None else row[name] for row in rows]
        if kind == "ascii.latex":
            table[_LATEX_HEADINGS.get(name, name.replace("_", " "))] = list(map(_latex, values))
        else:
            plain = [value.replace("–", "-") if isinstance(value, str) else value for value in values]
            table[name] = MaskedColumn(plain, mask=[value != value for value in values])
    text = io.StringIO()
    table.write(text, format=kind)
    with written_whole(path) as stream:
        stream.write(text.getvalue().encode())


def _latex(value: object) -> str:
    if not isinstance(value, float):
        return re.sub(r"([_%&#$])", r"\\\1", str(value)).replace("–", "--")
    return (
        "---"
        if math.isnan(value)
        else "${}$".format(re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", f"{value:.3g}"))
    )
