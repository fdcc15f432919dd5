"""A table of any format, once its header is known: cells by quantity, and errors that name their place."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError, TooLargeError
from .columns import Column, Vocabulary, find_columns, key
from .numbers import TWO_READINGS, number
from .text import Line

_NO_LINE = Line(0, "")


class Schema(NamedTuple):
    """What a kind of table holds.

    Attributes:
        vocabulary: The headings of each quantity.
        needs: The sets of quantities, of which a header must have one.
        description: What a message calls such a header.
        max_rows: The limit on the rows of one file.
    """

    vocabulary: Vocabulary
    needs: Sequence[tuple[str, ...]]
    description: str
    max_rows: int = 1_000_000

    def require_few_enough(self, path: Path, count: int) -> None:
        """Refuse more rows than the limit."""
        if count > self.max_rows:
            raise TooLargeError(f"{path} has more rows than the limit of {self.max_rows:,}")


class Row(NamedTuple):
    """The cells of a row, which may stop short, and its number in the file."""

    line: int
    cells: list[str]

    def cell(self, position: int) -> str:
        """Return one cell, which is empty past the end."""
        return self.cells[position] if position < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """The rows under one header. Only loose text has a `delimiter` and a `header` line."""

    path: Path
    schema: Schema
    headings: list[str]
    rows: list[Row]
    delimiter: str = ""
    header: Line = _NO_LINE

    @cached_property
    def columns(self) -> dict[str, Column]:
        """The column of each quantity that the headings name."""
        return find_columns(self.headings, self.schema.vocabulary)

    @cached_property
    def meets(self) -> tuple[str, ...]:
        """The first of the schema's needs that the columns meet, or an empty tuple."""
        return next((needs for needs in self.schema.needs if {*needs} <= self.columns.keys()), ())

    @cached_property
    def numeric_columns(self) -> list[int]:
        """The positions of the needed columns that hold numbers."""
        return [self.columns[quantity].position for quantity in self.meets if not quantity.startswith("name")]

    def column(self, quantity: str) -> Column:
        """Return the one column that holds a quantity."""
        column = self.columns[quantity]
        if column.twin is not None:
            raise InputError(
                f"{self.path}: columns {column.position + 1} ({column.heading!r}) and {column.twin + 1} "
                f"({self.headings[column.twin]!r}) mean the same. Remove or rename one"
            )
        return column

    def place(self, row: int) -> str:
        """Name the line of a row."""
        return f"{'line' if self.delimiter else 'row'} {self.rows[row].line}"

    def where(self, row: int) -> str:
        """Name the file and the line of a row."""
        return f"{self.path}, {self.place(row)}"

    def cells(self, quantity: str) -> list[str]:
        """Return a column as it is written."""
        position = self.column(quantity).position
        return [row.cell(position) for row in self.rows]

    def refusal(self, row: int, quantity: str, cause: object) -> InputError:
        """Return the error for one cell."""
        column, cell = self.column(quantity), self.rows[row].cell
        names = [cell(self.columns[q].position)[:60] for q in self.columns if q.startswith("name")]
        problem = f"= {text[:60]!r} {cause}" if (text := cell(column.position)) else "is empty"
        about = f" ({' and '.join(names)})" if names and all(names) else ""
        return InputError(f"{self.where(row)}{about}: {column.heading} {problem}")

    def names(self, quantity: str) -> list[str]:
        """Return a column of names, none of them empty."""
        names = self.cells(quantity)
        if "" in names:
            raise self.refusal(names.index(""), quantity, "is empty")
        return names

    def numbers(self, quantity: str, *, skip: Collection[int] = (), small: bool = False) -> Floats:
        """Return a column of numbers, with NaN in the rows to `skip`. `small` ones cannot be thousands."""
        cells = self.cells(quantity)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            try:
                values[row] = np.nan if row in skip else number(cell)
            except ValueError as error:
                raise self.refusal(row, quantity, error) from None
        if not small:
            self._require_clear_marks(quantity, cells)
        return values

    def factor(self, quantity: str, unit: str) -> float:
        """Return what converts a column from the unit that it states, if any, to `unit`."""
        column = self.column(quantity)
        if column.written.strip("-") in ("", unit):
            return 1.0
        from astropy import units

        try:
            return float(units.Unit(_for_astropy(column.written)).to(_for_astropy(unit)))
        except (ValueError, TypeError, ArithmeticError):
            goal = f"cannot be converted to {unit}" if unit else "is not that of a pure number"
            raise InputError(f"{self.path}: the unit of {column.heading}, {column.written}, {goal}") from None

    def _require_clear_marks(self, quantity: str, cells: Sequence[str]) -> None:
        doubtful = {row: cell for row, cell in enumerate(cells) if TWO_READINGS.fullmatch(cell)}
        clear = (cell for row, cell in enumerate(cells) if doubtful and row not in doubtful)
        decimal = {marks[-1] for cell in clear if (marks := re.findall("[.,]", cell))}
        decimal = decimal or {"," if self.delimiter == ";" and "," in "".join(cells) else "."}
        for row, cell in doubtful.items():
            if cell[-4] not in decimal:
                cause = "may be a decimal or thousands. Use one decimal mark, and no mark between thousands"
                raise self.refusal(row, quantity, cause)


def _for_astropy(unit: str) -> str:
    """Respell the units that people write in the plural or in short."""
    if key(unit) in ("arcmin", "arcsec"):
        return key(unit)
    return re.sub(
        r"\b(day|week|month|year|yr|\w*second)s\b|dimensionless", r"\1", re.sub(r"\bsecs?\b", "s", unit)
    )


def joined(tables: Sequence[Table]) -> Table:
    """Make one table of those in a file. Their columns may differ in order, but not in meaning or unit."""
    first, rows = tables[0], list[Row]()
    if len(tables) == 1:
        return first
    for table in tables:
        if table.columns.keys() != first.columns.keys() or any(
            table.column(quantity).written != column.written for quantity, column in first.columns.items()
        ):
            cause = f"stands under a header with other columns or units than {first.place(0)}"
            raise InputError(f"{table.where(0)} {cause}")
        rows += [Row(n, c) for (n, _), *c in zip(table.rows, *map(table.cells, first.columns), strict=True)]
    known = [column.heading for column in first.columns.values()]
    return replace(first, headings=known + [h for h in first.headings if h not in known], rows=rows)
