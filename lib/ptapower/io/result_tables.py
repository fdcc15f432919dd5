"""Tables of results: CSV and ECSV with every digit, and LaTeX with rounded numbers, for a paper."""

import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._shared.files import write_whole
from .._shared.text import p_value_digits, significant, with_error
from .tables import text_cell

_Row = Mapping[str, Any]
#: How LaTeX writes each piece of plain text that it cannot take as it is.
_LATEX = {
    "C_ℓ": r"$C_\ell$", "C_0": "$C_0$", "h₀": "$h_0$", "h_0": "$h_0$", "log10": r"$\log_{10}$",
    "ℓ": r"$\ell$", "γ": r"$\gamma$", "κ": r"$\kappa$", "ρ": r"$\rho$", "σ": r"$\sigma$", "χ": r"$\chi$",
    "²": "$^2$", "°": r"$^\circ$", "±": r"$\pm$", "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$",
    "−": "$-$", "–": "--", "<": "$<$", ">": "$>$", "|": "$|$", "[": "{[}", "*": "{*}",
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "#": r"\#", "$": r"\$", "%": r"\%", "&": r"\&", "_": r"\_", "{": r"\{", "}": r"\}",
}  # fmt: skip
_LAYOUT = r"""% Written by ptapower
\begin{{table}}
\centering
\caption{{{caption}}}
\smallskip
\renewcommand{{\arraystretch}}{{1.15}}
\begin{{tabular}}{{{alignment}}}
\hline\hline
{headings} \\
\hline
{rows} \\
\hline
\end{{tabular}}
\end{{table}}
"""


class Column(NamedTuple):
    """One column of a table of results.

    Attributes:
        key: Its key in each row, and its name in CSV and ECSV.
        heading: Its heading in LaTeX, without the unit.
        unit: As astropy spells it, such as "deg", "deg2" or "nHz".
        error: The key of its error, or a key that ends in "interval" and holds two numbers. LaTeX has it in
            the same cell, and rounds the value to it. CSV and ECSV have a column of that name, or for an
            interval two, which end in _low and _high.
        floor: The lowest p-value that the simulations can give. LaTeX writes "≤" before it, and CSV and ECSV
            have a further column that ends in _is_bound.
        digits: How many significant digits LaTeX keeps of the error, or of a number that has none.
        format: Another way to write a number that has no error, such as ".1f", which is that of degrees.
    """

    key: str
    heading: str
    unit: str = ""
    error: str = ""
    floor: float = 0.0
    digits: int = 2
    format: str = ""

    def is_bound(self, row: _Row) -> bool:
        """Say whether a row's p-value is at the floor, to within round-off."""
        return bool(self.floor and _has(row, self.key) and row[self.key] < 1.001 * self.floor)


def write_table(path: Path, columns: Sequence[Column], rows: Sequence[_Row], caption: str) -> None:
    """Write a table in the format that its path ends in: .csv, .ecsv or .tex.

    A value that a row lacks, or that is None or NaN, is left empty. The caption and any text in the cells are
    plain text, which stays text in every format. CSV has no caption.
    """
    ending = path.suffix.lower()
    if ending == ".tex":
        write_whole({path: _latex_table(columns, rows, caption)})
        return
    from astropy.table import MaskedColumn, Table

    table = Table(meta={"caption": caption})
    for column in columns:
        for name, values in _plain_columns(column, rows).items():
            table[name] = MaskedColumn(values, mask=[value != value for value in values])
            table[name].unit = None if table[name].dtype == bool else column.unit or None
    table.write(text := io.StringIO(), format=f"ascii{ending}")
    write_whole({path: text.getvalue()})


def _has(row: _Row, key: str) -> bool:
    value = row.get(key)
    return isinstance(value, str) or (value is not None and not np.isnan(value).all())


def _plain_columns(column: Column, rows: Sequence[_Row]) -> dict[str, list[Any]]:
    """Return the columns that stand for one of LaTeX's in CSV and ECSV, with NaN where there is no value."""
    values = [row[column.key] if _has(row, column.key) else np.nan for row in rows]
    result = {column.key: [text_cell(v.replace("–", "-")) if isinstance(v, str) else v for v in values]}
    errors = [row[column.error] if _has(row, column.error) else np.nan for row in rows]
    if column.error.endswith("interval"):
        ends = np.transpose([np.broadcast_to(error, 2) for error in errors])
        result[f"{column.error}_low"], result[f"{column.error}_high"] = ends
    elif column.error:
        result[column.error] = errors
    if column.floor:
        result[f"{column.key}_is_bound"] = [column.is_bound(row) for row in rows]
    return result


def _latex_table(columns: Sequence[Column], rows: Sequence[_Row], caption: str) -> str:
    headings = [
        f"{each.heading} ({each.unit.replace('2', '$^2$')})" if each.unit else each.heading
        for each in columns
    ]
    lines = [" & ".join(_latex_cell(column, row) for column in columns) for row in rows]
    return _LAYOUT.format(
        caption=_latex_text(caption),
        alignment="l" + "c" * (len(columns) - 1),
        headings=" & ".join(headings),
        rows=" \\\\\n".join(lines),
    )


def _latex_cell(column: Column, row: _Row) -> str:
    if not _has(row, column.key):
        return "---"
    value = row[column.key]
    if not isinstance(value, float):
        return _latex_text(str(value))
    if _has(row, column.error):
        text = with_error(value, row[column.error], column.digits)
    elif column.format or column.unit == "deg":
        text = format(value, column.format or ".1f")
    else:
        digits = p_value_digits(value, column.floor) if column.floor else column.digits
        text = "≤" * column.is_bound(row) + significant(value, digits)
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text)
    for plain, typeset in {"±": r"\pm", "≤": r"\le", " [": r"\;[", "inf": r"\infty"}.items():
        text = text.replace(plain, typeset)
    return f"${text}$"


def _latex_text(text: str) -> str:
    """Return LaTeX that prints a text. A character that LaTeX has no letter for becomes its code point."""
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    pattern = r"\b(C_ℓ|C_0|h_0|h₀|log10)\b|[\[<>|*\\~^#$%&_{}]|[^ -~À-ÏÑ-Ýß-ïñ-ý]"
    return re.sub(pattern, lambda match: _LATEX.get(match[0]) or f"U+{ord(match[0]):04X}", text)
