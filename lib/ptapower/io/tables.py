"""Tables, as people and programs save them.

One rule serves for text: the header is the first line that names the columns needed, commented or not, and
its separator is the file's. What does not fit that is refused. Astropy reads the standard formats.
"""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from charset_normalizer import from_bytes

from .._shared.checks import Floats
from .._shared.errors import InputError, TooLargeError
from .._shared.files import PathLike, input_path
from .._shared.notices import notify
from ..paper.names import DASHES, listing

MAX_MB = 32
MAX_LINES = 1_000_000
#: The header must be among this many lines that are not blank, and no longer than this many characters.
_HEADER_LINES, _HEADER_LENGTH = 1000, 20_000
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
#: The last stands for any run of blanks.
_SEPARATORS = "\t;,| "
# A spreadsheet's #N/A or #REF! is a broken cell, and it puts quotes round a comment that has a comma.
_COMMENT = re.compile(r'\s*+(?:#(?!N/A|[A-Z/0]++[!?])|%|//|"(?=(?:#|%|//)[^"]*+"[\s,;]*+$))[#%]*+')
_EMPTY = re.compile(r"""[\s,;|:+=`"#\x1a-]*+""")
_NUMERAL = re.compile(r"[-+−–]?[.,]?\d|[-+]?(inf|infinity|nan)$", re.IGNORECASE)
_TWO_READINGS = re.compile(r"[-+−–]?[1-9]\d{0,2}[.,]\d{3}")

#: The units that can end a heading, with their spellings. Any other that astropy knows can be in brackets.
_UNITS = {
    "deg": "deg(?:ree)?s?|dd?mm?s*",
    "rad": "rad(?:ian)?s?",
    "hour": "hourangle|hours?|hrs?|h|hh?mm?s*",
    "d": "d|days?",
    "week": "weeks?",
    "yr": "years?|yrs?",
    "ns": "ns|nanoseconds?",
    "us": "us|μs|microseconds?",
}
_FRAME = "(?:j?20000?|icrs)?"
_ENDING = f"{_FRAME}(?:(?:in|decimal)?({'|'.join(_UNITS.values())}))?{_FRAME}"
_BRACKETS = re.compile(r"[(\[]([^(\[]*)[)\]]")
#: What a format starts with, or holds near its start.
_FORMATS = {
    "fits": rb"\ASIMPLE  =",
    "votable": rb"<(\w+:)?VOTABLE",
    "ascii.ecsv": rb"\A\W{0,9}# %ECSV",
    "ascii.cds": rb"(?im)^Byte-by-byte Description",
    "ascii.ipac": rb"\A(\\.*\n|\s*\n)*+(\|.*\|\s*\n){1,4}+[^|\n]++(\n|\Z)",
}


# ---- Text


class Line(NamedTuple):
    """A line that holds something, numbered from 1. A comment's text is without its mark."""

    number: int
    text: str
    is_comment: bool


class Source:
    """The contents of a file, which is read only once because it may be a pipe."""

    def __init__(self, path: PathLike, limit_mb: int = MAX_MB) -> None:
        self.path, limit = input_path(path), limit_mb * 10**6
        try:
            with self.path.open("rb") as stream:
                self.raw = stream.read(limit + 1)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror or error}") from None
        if len(self.raw) > limit:
            raise TooLargeError(f"{self.path} is larger than the limit of {limit_mb} MB")

    @cached_property
    def format(self) -> str | None:
        """Astropy's name for the format, or None for plain text."""
        return next((name for name, sign in _FORMATS.items() if re.search(sign, self.raw[:20_000])), None)

    @cached_property
    def text(self) -> str:
        """The text, in whichever encoding it was saved."""
        # The detector judges text as prose, and takes a table in UTF-8 with ° or − for another encoding. So
        # it judges only the first bytes, and in effect takes the first encoding that decodes the whole file.
        match = from_bytes(self.raw, steps=1, chunk_size=12, threshold=1, cp_isolation=_ENCODINGS).best()
        if match is None or "\0" in str(match):
            raise InputError(f"{self.path} is not text. Unpack it, or save it as CSV in UTF-8")
        return str(match)

    @cached_property
    def lines(self) -> list[Line]:
        """The lines, without those that are blank, empty rows or rulings."""
        texts = re.split("\r\n?|\n", self.text.replace("\ufeff", ""), maxsplit=MAX_LINES + 1)
        if len(texts) > MAX_LINES + 1:
            raise TooLargeError(f"{self.path} has more lines than the limit of {MAX_LINES:,}")
        lines = []
        for number, text in enumerate(texts, 1):
            start = mark.end() if (mark := _COMMENT.match(text)) else 0
            if not _EMPTY.fullmatch(text):
                lines.append(Line(number, " " * start + text[start:], start > 0))
        if not lines:
            raise InputError(f"{self.path} is empty")
        return lines


def read_text(path: PathLike) -> str:
    """Return the text of a file, in whichever encoding it was saved."""
    return Source(path).text


def text_cell(text: str) -> str:
    """Return text as a cell for `csv.writer`, so that it starts neither a comment nor a formula.

    A leading apostrophe is the spreadsheets' own mark for text. Reading a table takes it off.
    """
    return f"'{text}" if re.match(r"""[-+=@#%/'"\s]""", text) else text


def number(text: str) -> float | None:
    """Return a number that may have a decimal comma, a true minus sign or Fortran's D, or else None."""
    with suppress(ValueError):
        if "_" not in text:
            return float(re.sub(r"(?<=[\d.])[dD](?=[+-]\d)", "e", text.translate(DASHES).replace(",", ".")))
    return None


def notice_skipped(path: Path, lines: Sequence[Line]) -> None:
    """Name lines that were not read although they could be data."""
    if lines:
        shown = (f"line {line.number} ({line.text.strip()[:40]!r})" for line in lines)
        notify(f"{path}: skipped as a comment or title, but could be a row: {listing(shown, 4)}")


def _split(text: str, separator: str) -> list[str]:
    """Cut a line into cells, up to any comment at its end."""
    text = re.split(r"(?<=\S)\s++#\s", text, maxsplit=1)[0] if '"' not in text else text
    if separator == " ":
        # A unit in brackets belongs to the word before it.
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*+"|\w\S*+(?: [(\[]\S++)*+|\S++', text)]
    elif '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip().removeprefix("'") for cell in cells]


# ---- Headings


class Schema(NamedTuple):
    """What a kind of table holds.

    Attributes:
        headings: For each quantity, its headings in order of preference, separated by spaces, and without
            case, punctuation or unit. A quantity whose key starts with "name" is text, not numbers.
        needs: Sets of quantities, of which a table must have one.
        example: A header for messages.
    """

    headings: Mapping[str, str]
    needs: Sequence[tuple[str, ...]]
    example: str
    max_rows: int = MAX_LINES


class Column(NamedTuple):
    """A column, with the unit that its heading states or "". Of several for a quantity, the least is used."""

    rank: tuple[bool, bool, int]
    position: int
    unit: str


def key(heading: str) -> str:
    """Return a heading without case, spaces or punctuation."""
    text = unicodedata.normalize("NFKC", re.sub("[°º]", "deg", heading[:200])).casefold()
    return re.sub(r"[\W_]", "", text.replace("/", "over").replace("^", "pow"))


def _unit(text: str) -> str:
    """Return a unit in the spelling of `_UNITS` or as written, or "" for none."""
    if not (key(text) and (match := re.fullmatch(_ENDING, key(text)))):
        return text.strip(" -")
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, match[1] or "")), "")


@lru_cache(maxsize=10_000)
def _meaning(heading: str, words: str, is_text: bool) -> tuple[int, str] | None:
    """Return which of the words a heading is, and the unit that it states, or None."""
    match = re.fullmatch(f"({words.replace(' ', '|')}){_ENDING}", key(_BRACKETS.sub("", heading[:200])))
    if match is None or (is_text and match[2]):
        return None
    units = set(map(_unit, [match[2] or "", *_BRACKETS.findall(heading[:200])])) - {""}
    # The d of RAJD or DEd stands for degrees.
    stated = "deg" if units == {"d", "deg"} else " and ".join(sorted(units))
    return words.split().index(match[1]), "" if is_text else stated


@dataclass(frozen=True)
class Table:
    """The cells of a table as they are written, and what its columns mean.

    Attributes:
        separator: The one between the cells, or "" for a standard format.
        rows: The cells of each row, under the number of its line.
    """

    path: Path
    schema: Schema
    headings: list[str]
    separator: str = ""
    rows: dict[int, list[str]] = field(default_factory=dict)

    @cached_property
    def candidates(self) -> dict[str, list[Column]]:
        """For each quantity that is there, the columns that could hold it, the best first."""
        found: dict[str, list[Column]] = {}
        for quantity, words in self.schema.headings.items():
            for position, heading in enumerate(self.headings):
                if meaning := _meaning(heading, words, quantity.startswith("name")):
                    order, unit = meaning
                    rank = (unit not in ("", *_UNITS), unit not in ("deg", "rad", "hour"), order)
                    found.setdefault(quantity, []).append(Column(rank, position, unit))
        return {quantity: sorted(columns) for quantity, columns in found.items()}

    @cached_property
    def meets(self) -> tuple[str, ...]:
        """The first of the schema's needs that the columns meet, or an empty tuple."""
        return next((needs for needs in self.schema.needs if all(q in self for q in needs)), ())

    @cached_property
    def _lines(self) -> list[int]:
        return list(self.rows)

    def __contains__(self, quantity: str) -> bool:
        return quantity in self.candidates

    def column(self, quantity: str) -> Column:
        """Return the one column that holds a quantity."""
        best, *others = self.candidates[quantity]
        if others and others[0].rank == best.rank:
            twins = " and ".join(repr(self.headings[column.position]) for column in (best, others[0]))
            raise InputError(f"{self.path}: the columns {twins} mean the same. Remove or rename one")
        return best

    def heading(self, quantity: str) -> str:
        """Return a column's heading as it is written."""
        return self.headings[self.column(quantity).position]

    def cells(self, quantity: str) -> list[str]:
        """Return a column as it is written."""
        position = self.column(quantity).position
        return [row[position] for row in self.rows.values()]

    def unused(self) -> dict[int, list[str]]:
        """Return the cells of each column that holds none of the quantities, under its position."""
        used = {columns[0].position for columns in self.candidates.values()}
        return {i: list(c) for i, c in enumerate(zip(*self.rows.values(), strict=True)) if i not in used}

    def where(self, row: int) -> str:
        """Name the file and the line of a row."""
        return f"{self.path}, {'line' if self.separator else 'row'} {self._lines[row]}"

    def refusal(self, row: int, quantity: str, cause: object) -> InputError:
        """Return the error for one cell."""
        names = [self.cells(q)[row][:60] for q in self.candidates if q.startswith("name")]
        about = f" ({' and '.join(names)})" if names and all(names) else ""
        problem = f"= {cell[:60]!r} {cause}" if (cell := self.cells(quantity)[row]) else "is empty"
        return InputError(f"{self.where(row)}{about}: {self.heading(quantity)} {problem}")

    def require(self, quantity: str, valid: Any, cause: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not np.all(valid):
            raise self.refusal(int(np.argmin(valid)), quantity, cause)

    def names(self, quantity: str) -> list[str]:
        """Return a column of names, none of them empty."""
        names = self.cells(quantity)
        self.require(quantity, list(map(bool, names)), "is empty")
        return names

    def numbers(self, quantity: str, *, skip: Collection[int] = (), angles: bool = False) -> Floats:
        """Return a column of numbers, with NaN in the rows to `skip`. `angles` cannot be in the thousands."""
        cells = ["nan" if row in skip else cell for row, cell in enumerate(self.cells(quantity))]
        values = list(map(number, cells))
        advice = "Write one decimal mark, and no mark between thousands, unit or uncertainty"
        self.require(quantity, [value is not None for value in values], f"is not a number. {advice}")
        clear = [angles or not _TWO_READINGS.fullmatch(c) or c[-4] == self._decimal_mark for c in cells]
        advice = "Write it without the mark, or with one more decimal"
        self.require(quantity, clear, f"could have a thousands separator. {advice}")
        return np.array(values, dtype=float)

    @cached_property
    def _decimal_mark(self) -> str:
        """The mark in the numbers that have only one reading, or "" if they do not agree on one."""
        cells = (c for q in self.candidates if not q.startswith("name") for c in self.cells(q))
        marks = {mark for c in cells if not _TWO_READINGS.fullmatch(c) for mark in re.findall("[.,]", c)}
        return marks.pop() if len(marks) == 1 else "" if marks or self.separator == ";" else "."

    def factor(self, quantity: str, unit: str) -> float:
        """Return what converts a column from the unit that it states, if any, to `unit`."""
        if (stated := self.column(quantity).unit) in ("", unit):
            return 1.0
        from astropy import units

        try:
            return float(units.Unit(stated).to(unit))
        except (ValueError, TypeError, ArithmeticError):
            goal = f"cannot be converted to {unit}" if unit else "is not that of a pure number"
            raise InputError(f"{self.path}: the unit of {self.heading(quantity)}, {stated}, {goal}") from None


# ---- From a file to a table


def find_table(source: Source, schema: Schema) -> Table | None:
    """Return the table of a file, or None if it is text in which no line names the columns needed."""
    table = _standard_table(source, schema) if source.format else _text_table(source, schema)
    if table is not None and not table.rows:
        raise InputError(f"{source.path} has a header, but no rows under it")
    return table


def read_table(path: PathLike, schema: Schema) -> Table:
    """Return the table of a file."""
    source = Source(path)
    if (table := find_table(source, schema)) is None:
        raise no_header(source, schema)
    return table


def no_header(source: Source, schema: Schema) -> InputError:
    """Return the error for a file in which no header was found."""
    first = min(source.lines, key=lambda line: line.is_comment)
    return InputError(
        f"{source.path}: no line names the columns needed. Line {first.number} is {first.text[:80]!r}. "
        f"Save the table as CSV, under a header such as {schema.example}"
    )


def _require_few_enough(path: Path, schema: Schema, rows: int) -> None:
    if rows > schema.max_rows:
        raise TooLargeError(f"{path} has more rows than the limit of {schema.max_rows:,}")


def _as_headers(line: Line, path: Path, schema: Schema) -> list[Table]:
    """Return a table without rows for each separator under which a line names the columns needed."""
    separators = [s for s in _SEPARATORS if s in line.text or s == " "] * (len(line.text) <= _HEADER_LENGTH)
    tables = (Table(path, schema, _split(line.text, separator), separator) for separator in separators)
    return [table for table in tables if table.meets]


def _is_row(header: Table, cells: list[str]) -> bool:
    """Say whether there is a cell for each heading, and those that must be numbers start like one."""
    needed = (header.candidates[q][0].position for q in header.meets if not q.startswith("name"))
    return len(cells) == len(header.headings) and all(_NUMERAL.match(cells[i]) for i in needed)


def _find_header(source: Source, schema: Schema) -> tuple[int, Table] | None:
    """Return the header's index among the lines, and the header.

    A title or a remark may name columns too. So of all the lines above the first row that do, and of their
    separators, the header is the one that the most rows fit, and then the first that is not a comment.
    """
    lines, found = source.lines, list[tuple[int, Table]]()
    for index, line in enumerate(lines[:_HEADER_LINES]):
        headers = _as_headers(line, source.path, schema)
        if found and not headers and not line.is_comment and len(re.findall(r"\d+", line.text[:999])) > 1:
            break
        found += [(index, header) for header in headers]

    def merit(candidate: tuple[int, Table]) -> tuple[int, bool, int]:
        index, header = candidate
        fitting = sum(_is_row(header, _split(line.text, header.separator)) for line in sample)
        return fitting, not lines[index].is_comment, len(header.candidates)

    sample = [line for line in lines[found[0][0] :] if not line.is_comment][:30] if found else []
    return max(found, key=merit, default=None)


def _text_table(source: Source, schema: Schema) -> Table | None:
    path, lines = source.path, source.lines
    # The margin is for titles and repeated headers. The rows are counted exactly below.
    _require_few_enough(path, schema, sum(not line.is_comment for line in lines) - _HEADER_LINES)
    if (found := _find_header(source, schema)) is None:
        return None
    start, header = found
    top, width = lines[start], len(header.headings)
    units, rows, skipped = list[str](), dict[int, list[str]](), list[Line]()
    for index, line in enumerate(lines):
        cells, where = _split(line.text, header.separator), f"{path}, line {line.number}"
        in_body = index > start and not line.is_comment
        if in_body and line.text.count('"') % 2 and re.search(r'(^|[\s,;|])"[^"]*+$', line.text):
            raise InputError(f"{where} leaves a quotation open. Keep each cell on one line")
        if _is_row(header, cells):
            if in_body:
                rows[line.number] = cells
            elif line.is_comment:
                skipped.append(line)
            else:
                raise InputError(f"{where} is a row, but stands above the header. Move it, or remove it")
        elif list(map(key, cells)) == list(map(key, header.headings)):
            continue
        elif any(in_body or len(other.headings) == width for other in _as_headers(line, path, schema)):
            # Above a header that is no comment, a line that lists the columns is a title.
            if index > start or top.is_comment:
                raise InputError(
                    f"{where} is a second header, which differs from line {top.number}. "
                    "Remove one of them, or give each table a file of its own"
                )
        elif index > start and (stated := _as_units(header, top, line)):
            if (rows or units) and stated != units:
                raise InputError(f"{where} changes the units. Give them once, under the header")
            units = stated
        elif in_body:
            rows[line.number] = cells
        elif re.match(r"\W*+(PSR )?[BJ]\d{4}\W\d\d", line.text) and not line.is_comment:
            skipped.append(line)
    _require_few_enough(path, schema, len(rows))
    notice_skipped(path, skipped)
    headings = [f"{h} ({unit})" if unit else h for h, unit in zip_longest(header.headings, units)]
    return replace(header, headings=headings, rows=_checked_rows(header, top, rows))


def _as_units(header: Table, top: Line, line: Line) -> list[str]:
    """Return the unit of each column if the line is a row of units, and else an empty list."""
    cells, width = _split(line.text, header.separator), len(header.headings)
    if len(cells) < width and header.separator == " ":
        # psrcat starts each unit under the start of its heading.
        under = {word.start(): word[0] for word in re.finditer(r"\S+", line.text)}
        starts = [word.start() for word in re.finditer(r"\S+", top.text)]
        cells = [under.get(start, "") for start in starts] if under.keys() <= set(starts) else cells
    if len(cells) != width:
        return []
    used = {columns[0].position for q, columns in header.candidates.items() if not q.startswith("name")}
    units = [cell.strip("()[]-") if position in used else "" for position, cell in enumerate(cells)]
    # Words in place of numbers are units only if they are known, in brackets, or beside no name.
    named = any(key(cells[c[0].position]) for q, c in header.candidates.items() if q.startswith("name"))
    marked = all(_unit(units[i]) in ("", *_UNITS) or cells[i][0] in "([" for i in used)
    known = any(_unit(unit) in _UNITS for unit in units) or any(cells[i][:1] in ("(", "[") for i in used)
    is_units = (marked and known) or not (named or line.is_comment)
    return units if is_units and not any(_NUMERAL.match(unit) for unit in units) else []


def _checked_rows(header: Table, top: Line, rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Return rows that have one cell for each heading."""
    width, first_cells = len(header.headings), [cells[0] for cells in rows.values()]
    # pandas, R and psrcat count the rows in a column that has no heading.
    counted = any(first_cells == [str(start + i) for i in range(len(rows))] for start in (0, 1))
    if counted and header.separator.isspace() and all(len(cells) == width + 1 for cells in rows.values()):
        return {line: cells[1:] for line, cells in rows.items()}
    for line, cells in rows.items():
        where = f"{header.path}, line {line}"
        if len(cells) != width:
            raise InputError(
                f"{where} has {len(cells)} cell{'s' * (len(cells) > 1)}, but the header on line {top.number} "
                f"has {width}. Give each column one cell, in quotes if need be, or save the table as CSV"
            )
        if any(cell.lower() in ("total", "sum", "mean", "average") for cell in cells[:2]):
            raise InputError(f"{where} is a row of totals. Remove it")
    return rows


def _standard_table(source: Source, schema: Schema) -> Table:
    from astropy.table import Table as Content

    if re.search(rb"<(\w+:)?STREAM\b[^<>]*href", source.raw):
        raise InputError(f"{source.path} keeps its rows at another address, which is not opened")
    binary = source.format in ("fits", "votable")
    data, options = (io.BytesIO(source.raw), {}) if binary else (source.text.splitlines(), {"guess": False})
    options |= {"use_names_over_ids": True} if source.format == "votable" else {}
    try:
        with warnings.catch_warnings():
            # Most are about units of other columns, or breaches of a standard that do no harm here.
            warnings.simplefilter("ignore")
            warnings.filterwarnings("error", ".*multiple tables")
            content = Content.read(data, format=source.format, **options)
    # Astropy's readers report a damaged file through many types of exception.
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{source.path} cannot be read as one table in {source.format}: {cause}") from None
    _require_few_enough(source.path, schema, len(content))
    columns = _columns(content, bool(re.search(rb"system=.eq_FK4|EQUINOX = +'?B?1950", source.raw)))
    rows = {line: list(cells) for line, cells in enumerate(zip(*columns.values(), strict=True), 1)}
    if not (table := Table(source.path, schema, list(columns), rows=rows)).meets:
        raise InputError(f"{source.path} needs columns like {schema.example}, but has {listing(columns, 12)}")
    return table


def _columns(content: Any, is_b1950: bool) -> dict[str, list[str]]:
    """Write astropy's columns as cells, with each unit in its heading."""
    columns: dict[str, list[str]] = {}
    for name, column in content.columns.items():
        if hasattr(column, "icrs"):
            columns["ra (deg)"], columns["dec (deg)"] = map(_texts, (column.icrs.ra.deg, column.icrs.dec.deg))
        elif isinstance(column, np.ndarray) and column.ndim == 1:
            old = is_b1950 or re.search(r"\bB?1950|FK4", getattr(column, "description", None) or "")
            is_old_angle = old and re.match(r"(?i)_?(ra|de)(?!\w*(j|icrs|2000))", name)
            unit = "B1950" if is_old_angle else getattr(column, "unit", None)
            columns[f"{name} ({unit})" if unit else name] = _texts(column)
    # Catalogues split an angle into the columns RAh, RAm and RAs, or DE-, DEd, DEm and DEs.
    headings = {heading.partition(" ")[0]: heading for heading in columns}
    for angle, whole, rest in (("RA", "RAh", ("RAm", "RAs")), ("DE", "DEd", ("DEm", "DEs"))):
        if whole in headings and rest[0] in headings:
            signs = columns.pop(headings.get(f"{angle}-", ""), [""] * len(content))
            parts = [columns.pop(headings[name]) for name in (whole, *rest) if name in headings]
            joined = [sign + ":".join(cells).rstrip(":") for sign, *cells in zip(signs, *parts, strict=True)]
            columns[headings[whole]] = joined
    return columns


def _texts(column: Any) -> list[str]:
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in np.asarray(column))
    return ["" if blank else t.strip() for t, blank in zip(texts, np.ma.getmaskarray(column), strict=True)]
