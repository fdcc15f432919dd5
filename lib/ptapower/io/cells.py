"""Cutting loose text into cells and rows. Each function takes time in proportion to its text."""

import csv
import re
from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import pairwise

from .._shared.errors import InputError
from ..paper.names import DASHES, Designation
from .notices import notice_skipped
from .table import Row, Table
from .text import Line

#: Cells are separated by any run of spaces, or only by two and more.
SPACES = " "
SPACED = (SPACES, "  ")
DELIMITERS = ("\t", ";", ",", "|", *SPACED)
#: A line that holds nothing: an empty row, a ruling or a code fence.
RULE = re.compile(r"[\s,;|:+=`\"#-]*+")
_NUMERIC = re.compile(r"""[+-]?(\.?\d([\d.,:hmsd°º'"′″() ]|[ed][+-]?(?=\d))*+|inf|nan)""", re.IGNORECASE)


def split(text: str, delimiter: str, more: Iterable[str] | None = None) -> list[str]:
    """Cut a line into cells. Given `more` lines, a quoted cell may run on, or raise `csv.Error`."""
    if delimiter in SPACED:
        pattern = r'"[^"]*"|\S+' if delimiter == SPACES else r"\S++(?:[^\S\t]\S++)*+"
        return [re.sub(r'^"(.*)"$', r"\1", cell) for cell in re.findall(pattern, _uncommented(text))]
    cells = text.split(delimiter)
    if '"' in text:
        # Padding after a closing quote would trouble the strict reader, which is what catches an open quote.
        padding = re.compile(f'(?<=") ++(?={re.escape(delimiter)}|$)')
        texts = (padding.sub("", part) + "\n" for parts in ([text], more or ()) for part in parts)
        try:
            cells = next(csv.reader(texts, delimiter=delimiter, skipinitialspace=True, strict=bool(more)))
        except csv.Error:
            if more:
                raise
    cells = [cell.strip() for cell in (*cells[:-1], _uncommented(f".{cells[-1]}")[1:])]
    # A leading apostrophe, or ="…", stops a spreadsheet from taking +09:43 for a formula.
    return [re.sub(r"""^="(.*)"$|^'([^']*+)'?$""", r"\1\2", c) if c[:1] in "='" else c for c in cells]


def rows_of(table: Table, lines: Sequence[Line]) -> list[Row]:
    """Cut lines into the columns of a header, or refuse one that has others."""
    rows, stream, width, spaced = [], iter(lines), len(table.headings), table.delimiter in SPACED
    for number, text in stream:
        try:
            rows.append(Row(number, split(text, table.delimiter, (more.text for more in stream))))
        except csv.Error as error:
            raise InputError(f"{table.path}, line {number}: check the quotation marks ({error})") from None
    # A stray quotation mark can take whole rows into a cell.
    starts = {row.line for row in rows}
    quoted = (line for line in lines if line.number not in starts)
    notice_skipped(
        table.path, [q for q in quoted if table.delimiter in q.text and any(map(is_numeric, words(q.text)))]
    )
    # pandas, R and psrcat print an index that has no heading.
    header, uneven = table.header.text, any(len(row.cells) != width for row in rows)
    if spaced and header[0] in ' "' and all(len(c) == width + 1 and c[0].isdigit() for _, c in rows):
        return [Row(number, cells[1:]) for number, cells in rows]
    if spaced and (uneven or header.startswith("  ")) and (cut := _aligned(table, lines, uneven)):
        return cut
    for number, cells in rows:
        if any(cells[width:]) or (spaced and len(cells) < width):
            hint = ". Decimal commas need quotes, or semicolons between the cells" * (table.delimiter == ",")
            counts = f"{len(cells)} cells, but the header has {width}"
            raise InputError(f"{table.path}, line {number} has {counts}{hint}")
    return [row for row in rows if any(row.cells)]


def _aligned(table: Table, lines: Sequence[Line], uneven: bool) -> list[Row]:
    """Cut rows with blank cells or inner spaces at the gaps that run down the whole table, if those fit."""
    title, texts = re.sub("[#%]", " ", table.header.text).expandtabs(), {n: t.expandtabs() for n, t in lines}
    margin = len(title) - len(title.lstrip())
    if all(re.match(r"\d+ ", text[:margin]) for text in texts.values()):
        texts = {n: text.lstrip("0123456789").rjust(len(text)) for n, text in texts.items()}
    elif not uneven:
        return []
    ink = bytearray(max(map(len, (title, *texts.values()))))
    for run in (run for text in (title, *texts.values()) for run in re.finditer(r"\S+", text)):
        ink[run.start() : run.end()] = b"x" * len(run[0])
    starts = [run.start() for run in re.finditer(b"x+", ink) if title[run.start() : run.end()].strip()]
    if len(starts) != len(table.headings):
        return []
    edges = [0, *starts[1:], len(ink)]
    return [
        Row(number, [text[a:b].strip() for a, b in pairwise(edges[: bisect(edges, len(text)) + 1])])
        for number, text in texts.items()
    ]


def is_numeric(cell: str) -> bool:
    """Say whether a cell looks like a number or an angle."""
    return _NUMERIC.fullmatch(cell if cell.isascii() else cell.translate(DASHES)) is not None


def words(text: str) -> list[str]:
    """Return the cells of a line under any delimiter."""
    return re.findall(r"""[^\s,;|&$\\"'±]+""", text)


def is_count(cells: Sequence[str]) -> bool:
    """Say whether the cells are 0, 1, 2 and so on, which is the header that pandas gives to bare columns."""
    return bool(cells) and all(cell == str(index) for index, cell in enumerate(cells))


def could_be_row(text: str) -> bool:
    """Say whether a line holds numbers and little else, or a pulsar's name beside a number."""
    cells = words(text[:2000])
    numbers = sum(map(is_numeric, cells))
    named = numbers and any(map(Designation.parse, cells))
    return bool(named or numbers >= max(2, len(cells) - 1)) and not is_count(cells)


def has_numbers(table: Table, cells: list[str]) -> bool:
    """Say whether each column that must hold a number seems to."""
    return all(position < len(cells) and is_numeric(cells[position]) for position in table.numeric_columns)


def is_row(table: Table, line: Line) -> bool:
    """Say whether a line is a row of this table, or could be one of any."""
    cells = split(line.unmarked, table.delimiter)
    return (has_numbers(table, cells) and not is_count(cells)) or could_be_row(line.unmarked)


def _uncommented(text: str) -> str:
    return re.sub(r"(?<=\S)\s++#(\s.*)?$", "", text) if "#" in text else text
