"""Tables, as people and programs save them.

One rule serves for text: the header is the first line that names the columns needed, commented or not, and
its separator is the file's. What does not fit that is refused. Astropy reads the standard formats.
"""

import csv
import io
import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import filterfalse, zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from charset_normalizer import from_bytes

from .._shared.checks import Floats
from .._shared.errors import InputError, TooLargeError
from .._shared.files import PathLike, input_path
from .._shared.notices import notify
from .._shared.text import listing
from ..arrays.names import DASHES

MAX_MB, MAX_LINES, MAX_TITLES = 32, 1_000_000, 1000
_ENCODINGS = ["utf_8", "utf_16", "utf_32", "cp1252"]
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
#: What a standard format starts with, or holds near its start.
_FORMATS = {
    "fits": rb"\ASIMPLE  =",
    "votable": rb"<(\w+:)?VOTABLE",
    "ascii.ecsv": rb"\A\W{0,9}# %ECSV",
    "ascii.cds": rb"(?im)^Byte-by-byte Description",
    "ascii.ipac": rb"\A(\\.*\n|\s*\n)*+(\|.*\|\s*\n){1,4}+[^|\n]++(\n|\Z)",
}


class Line(NamedTuple):
    """A line that holds something, numbered from 1. A comment's text has blanks in place of its mark."""

    number: int
    text: str
    is_comment: bool


class Source:
    """The contents of a file, which is read only once because it may be a pipe."""

    def __init__(self, path: PathLike, limit_mb: int = MAX_MB) -> None:
        self.path = input_path(path)
        try:
            with self.path.open("rb") as stream:
                self.raw = stream.read(limit_mb * 10**6 + 1)
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror or error}") from None
        if len(self.raw) > limit_mb * 10**6:
            raise TooLargeError(f"{self.path} is larger than the limit of {limit_mb} MB")
        self.format = next((name for name in _FORMATS if re.search(_FORMATS[name], self.raw[:20_000])), None)

    @cached_property
    def text(self) -> str:
        """The text, in whichever encoding it was saved."""
        # The detector judges text as prose, and takes a table in UTF-8 with ° or − for another encoding.
        # With no sample to judge, it takes the first encoding that decodes the whole file.
        match = from_bytes(self.raw, steps=1, chunk_size=0, cp_isolation=_ENCODINGS).best()
        if match is None or "\0" in str(match):
            raise InputError(f"{self.path} is not text. Unpack it, or save it as CSV in UTF-8")
        return str(match).replace("\ufeff", "")

    @cached_property
    def lines(self) -> list[Line]:
        """The lines, without those that are blank, empty rows or rulings."""
        texts = re.split("\r\n?|\n", self.text, maxsplit=MAX_LINES + 1)
        if len(texts) > MAX_LINES + 1:
            raise TooLargeError(f"{self.path} has more lines than the limit of {MAX_LINES:,}")
        lines = []
        for number, text in enumerate(texts, 1):
            mark = _COMMENT.match(text)
            start = mark.end() if mark else 0
            if not _EMPTY.fullmatch(text):
                lines.append(Line(number, " " * start + text[start:], start > 0))
        if not lines:
            raise InputError(f"{self.path} is empty")
        return lines

    def table(self, schema: "Schema") -> "Table":
        """Return the table that the file holds, in a standard format or as text."""
        return _standard_table(self, schema) if self.format else _text_table(self, schema)

    def notice_skipped(self, lines: Sequence[Line]) -> None:
        """Name lines that were not read although they could be data."""
        shown = [f"line {line.number} ({line.text.strip()[:40]!r})" for line in lines]
        if shown:
            notify(f"{self.path}: skipped as a comment or title, but could be a row: {listing(shown, 4)}")


def text_cell(text: str) -> str:
    """Guard a cell that would start a comment or a formula with an apostrophe, as spreadsheets do."""
    return f"'{text}" if re.match(r"""[-+=@#%/'"\s]""", text) else text


def number(text: str) -> float | None:
    """Return a number that may have a decimal comma, a true minus sign or Fortran's D, or else None."""
    with suppress(ValueError):
        if "_" not in text:
            plain = text.translate(DASHES).replace(",", ".")
            # With no point before it and no sign after it, a d stands for degrees, as in 9d43.
            return float(re.sub(r"(\.\d*|\d(?=.[+-]))[dD]", r"\1e", plain))
    return None


def key(heading: str) -> str:
    """Return a heading without case, spaces or punctuation."""
    text = unicodedata.normalize("NFKC", re.sub("[°º]", "deg", heading[:200])).casefold()
    return re.sub(r"[\W_]", "", text.replace("/", "over").replace("^", "pow"))


def _unit(text: str) -> str:
    """Return a unit in the spelling of `_UNITS` or as written, or "" for none."""
    match = re.fullmatch(_ENDING, key(text))
    if not (key(text) and match):
        return text.strip(" -")
    return next((unit for unit, forms in _UNITS.items() if re.fullmatch(forms, match[1] or "")), "")


class Column(NamedTuple):
    """A column, with the unit that its heading states or "".

    Of several columns for one quantity, that of the lowest `rank` is used. A known unit counts first, then a
    unit of angle, and then the order of the schema's headings.
    """

    rank: tuple[bool, bool, int]
    position: int
    heading: str
    unit: str
    cells: Sequence[str] = ()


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

    def columns(self, headings: Sequence[str]) -> dict[str, list[Column]]:
        """Return the columns that could hold each quantity, or nothing if they meet none of the needs."""
        quantity_of = {word: quantity for quantity, words in self.headings.items() for word in words.split()}
        # An ending of dm is the dispersion measure, and not degrees and minutes.
        pattern = re.compile(f"({'|'.join(quantity_of)})(?!dm$){_ENDING}")
        found: dict[str, list[Column]] = {}
        for position, heading in enumerate(headings):
            match = pattern.fullmatch(key(_BRACKETS.sub("", heading[:200])))
            if not match:
                continue
            word, ending = match.groups("")
            if ending and quantity_of[word].startswith(("name", "red")):
                continue  # These have no unit, so the heading is of something else.
            units = set(map(_unit, [ending, *_BRACKETS.findall(heading[:200])])) - {""}
            # The d of RAJD or DEd stands for degrees.
            unit = "deg" if units == {"d", "deg"} else " and ".join(sorted(units))
            rank = unit not in ("", *_UNITS), unit not in ("deg", "rad", "hour"), [*quantity_of].index(word)
            found.setdefault(quantity_of[word], []).append(Column(rank, position, heading, unit))
        return found if self.need_met_by(found) else {}

    def need_met_by(self, quantities: Iterable[str]) -> tuple[str, ...]:
        """Return the first of the needs that these quantities meet, or an empty tuple."""
        return next((need for need in self.needs if set(need).issubset(quantities)), ())


class Table(dict[str, Column]):
    """The column of each quantity that a file holds, with its cells as they are written.

    Attributes:
        places: The file and the line of each row, for messages.
        unused: The heading and the cells of each other column, under its position.
    """

    def __init__(self, path: Path, schema: Schema, headings: list[str], rows: Any, sep: str = "") -> None:
        """Take the cells of each row under its place, and the separator if they are from text."""
        if not rows:
            raise InputError(f"{path} has a header, but no rows under it")
        self.path, self.places = path, list(rows)
        cells_by_column = zip(*rows.values(), strict=True)
        self.unused = dict(enumerate(zip(headings, cells_by_column, strict=True)))
        for quantity, columns in schema.columns(headings).items():
            best, *others = sorted(columns)
            if others and others[0].rank == best.rank:
                twins = f"{best.heading!r} and {others[0].heading!r}"
                raise InputError(f"{path}: the columns {twins} mean the same. Remove or rename one")
            self[quantity] = best._replace(cells=self.unused.pop(best.position)[1])
        self._separator = sep

    def _decimal_mark(self) -> str:
        """Return the decimal mark that the numbers with only one reading agree on, or "" if it is unclear."""
        marks = set()
        for quantity in self:
            if not quantity.startswith("name"):
                for cell in filterfalse(_TWO_READINGS.fullmatch, self[quantity].cells):
                    marks.update(re.findall("[.,]", cell))
        if marks:
            return marks.pop() if len(marks) == 1 else ""
        return "" if self._separator == ";" else "."

    def refusal(self, row: int, quantity: str, cause: object) -> InputError:
        """Return the error for one cell."""
        names = [self[name].cells[row][:60] for name in self if name.startswith("name")]
        about = f" ({' and '.join(names)})" if names and all(names) else ""
        cell = self[quantity].cells[row]
        problem = f"= {cell[:60]!r} {cause}" if cell else "is empty"
        return InputError(f"{self.places[row]}{about}: {self[quantity].heading} {problem}")

    def require(self, quantity: str, valid: Any, cause: str) -> None:
        """Refuse the first row that is not `valid`."""
        if not np.all(valid):
            raise self.refusal(int(np.argmin(valid)), quantity, cause)

    def require_distinct(self, keys: Iterable[Hashable]) -> None:
        """Refuse the first row whose key is that of an earlier one."""
        first: dict[Hashable, str] = {}
        for place, each in zip(self.places, keys, strict=True):
            if first.setdefault(each, place) != place:
                raise InputError(f"{place} is about the same pulsars as {first[each]}. Remove one of them")

    def names(self, quantity: str) -> Sequence[str]:
        """Return a column of names, none of them empty."""
        self.require(quantity, list(map(bool, self[quantity].cells)), "is empty")
        return self[quantity].cells

    def numbers(self, quantity: str, *, skip: Any = (), angles: bool = False) -> Floats:
        """Return a column of numbers, with NaN where `skip` is true. `angles` cannot be in the thousands."""
        cells = ["nan" if blank else cell for cell, blank in zip_longest(self[quantity].cells, skip)]
        values = list(map(number, cells))
        advice = "Write one decimal mark, and no mark between thousands, unit or uncertainty"
        self.require(quantity, [value is not None for value in values], f"is not a number. {advice}")
        mark = self._decimal_mark()
        clear = [angles or not _TWO_READINGS.fullmatch(cell) or cell[-4] == mark for cell in cells]
        advice = "Write it without the mark, or with one more decimal"
        self.require(quantity, clear, f"could have a thousands separator. {advice}")
        return np.array(values, dtype=float)

    def factor(self, quantity: str, unit: str) -> float:
        """Return what converts a column from the unit that it states, if any, to `unit`."""
        column = self[quantity]
        if column.unit in ("", unit):
            return 1.0
        from astropy import units

        with suppress(ValueError, TypeError, ArithmeticError):
            return float(units.Unit(column.unit).to(unit))
        goal = f"cannot be converted to {unit or 'a pure number'}"
        raise InputError(f"{self.path}: the unit of {column.heading}, {column.unit}, {goal}")


class NoHeaderError(InputError):
    """A file does not name the columns needed."""


# ---- Text


def split(text: str, separator: str) -> list[str]:
    """Cut a line into cells, up to any comment at its end. A space stands for any run of blanks."""
    text = re.split(r"(?<=\S)\s++#\s", text, maxsplit=1)[0] if '"' not in text else text
    if separator == " ":
        # A unit in brackets belongs to the word before it.
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*+"|\w\S*+(?: [(\[]\S++)*+|\S++', text)]
    elif '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    else:
        cells = text.split(separator)
    return [cell.strip().removeprefix("'") for cell in cells]


class _Header(NamedTuple):
    """A line that names the columns needed, with the positions of the needed numbers and of all of them."""

    line: Line
    separator: str
    cells: list[str]
    needed: list[int]
    numeric: list[int]

    def fits(self, cells: list[str]) -> bool:
        """Say whether there is a cell for each heading, and those that must be numbers start like one."""
        return len(cells) == len(self.cells) and all(_NUMERAL.match(cells[i]) for i in self.needed)

    def units(self, line: Line) -> list[str]:
        """Return the unit of each column if the line is a row of units, and else an empty list."""
        cells = split(line.text, self.separator)
        if len(cells) < len(self.cells) and self.separator == " ":
            # psrcat starts each unit under the start of its heading.
            under = {word.start(): word[0] for word in re.finditer(r"\S+", line.text)}
            cells = [under.pop(heading.start(), "") for heading in re.finditer(r"\S+", self.line.text)]
            cells += under.values()
        if len(cells) != len(self.cells):
            return []
        units = [cell.strip("()[]-") * (i in self.numeric) for i, cell in enumerate(cells)]
        if not any(units) or any(map(_NUMERAL.match, units)):
            return []
        known = all(_unit(unit) in ("", *_UNITS) or cells[i][0] in "([" for i, unit in enumerate(units))
        # Other words in place of numbers are units only if no name stands beside them.
        alone = not line.is_comment and list(map(key, cells)) == list(map(key, units))
        return units if known or alone else []


def _headers(line: Line, schema: Schema) -> Iterator[_Header]:
    """Yield a line as a header, with each separator under which it names the columns needed."""
    if not re.search(r"[^\W\deE]", line.text):  # A line of numbers is none, and may be very long.
        return
    for separator in (mark for mark in "\t;,| " if mark in line.text + " "):
        cells = split(line.text[:20_000], separator)
        if found := schema.columns(cells):
            numeric = {q: min(found[q]).position for q in found if not q.startswith("name")}
            needed = [numeric[quantity] for quantity in schema.need_met_by(found) if quantity in numeric]
            yield _Header(line, separator, cells, needed, [*numeric.values()])


def _find_header(source: Source, schema: Schema) -> _Header:
    """Return the header. Titles and remarks may name the columns too, but fewer rows fit them."""
    found: list[_Header] = []
    plain = [line for line in source.lines if not line.is_comment]
    for line in source.lines[:MAX_TITLES]:
        headers = list(_headers(line, schema))
        is_row = not (headers or line.is_comment) and len(re.findall(r"\d+", line.text)) > 1
        if found and is_row:
            break
        found += headers
    if not found:
        first = (plain or source.lines)[0]
        raise NoHeaderError(
            f"{source.path}: no line names the columns needed. Line {first.number} is {first.text[:80]!r}. "
            f"Save the table as CSV, under a header such as {schema.example}"
        )
    rows = [line.text for line in plain if line > found[0].line][:30]

    def merit(header: _Header) -> tuple[int, bool]:
        return sum(header.fits(split(row, header.separator)) for row in rows), not header.line.is_comment

    return max(found, key=merit)


def _text_table(source: Source, schema: Schema) -> Table:
    """Sort the lines into titles, repeats of the header, units and rows, and refuse any that is unclear."""
    header = _find_header(source, schema)
    top, width = header.line, len(header.cells)
    units: list[str] = []
    rows: dict[str, list[str]] = {}
    skipped = []
    for line in source.lines:
        cells = split(line.text, header.separator)
        where = f"{source.path}, line {line.number}"
        in_body = line > top and not line.is_comment
        if in_body and line.text.count('"') % 2 and re.search(r'(^|[\s,;|])"[^"]*+$', line.text):
            raise InputError(f"{where} leaves a quotation open. Keep each cell on one line")
        if header.fits(cells):
            if line.is_comment:
                skipped.append(line)
            elif not in_body:
                raise InputError(f"{where} is a row, but stands above the header. Move it, or remove it")
        elif line < top:
            if not line.is_comment and re.match(r"\W*+[BJ]\d{4}\W\d\d", line.text):
                skipped.append(line)
        elif list(map(key, cells)) == list(map(key, header.cells)):
            continue
        elif any(in_body or len(other.cells) == width for other in _headers(line, schema)):
            raise InputError(
                f"{where} is a second header, which differs from line {top.number}. "
                "Remove one of them, or give each table a file of its own"
            )
        elif stated := header.units(line):
            if (rows or units) and stated != units:
                raise InputError(f"{where} changes the units. Give them once, under the header")
            units = stated
            continue
        if in_body:
            rows[where] = cells
    # pandas, R and psrcat count the rows in a column that has no heading.
    firsts = [cells[0] for cells in rows.values() if len(cells) == width + 1 and header.separator.isspace()]
    if any(firsts == [str(first + i) for i in range(len(rows))] for first in (0, 1)):
        rows = {where: cells[1:] for where, cells in rows.items()}
    for where, cells in rows.items():
        if len(cells) != width:
            raise InputError(
                f"{where} has {len(cells)} cell{'s' * (len(cells) > 1)}, but the header on line {top.number} "
                f"has {width}. Give each column one cell, in quotes if need be, or save the table as CSV"
            )
        if any(cell.lower() in ("total", "sum", "mean", "average") for cell in cells[:2]):
            raise InputError(f"{where} is a row of totals. Remove it")
    source.notice_skipped(skipped)
    headings = [f"{cell} ({unit})" if unit else cell for cell, unit in zip_longest(header.cells, units)]
    return Table(source.path, schema, headings, rows, header.separator)


# ---- The standard formats


def _standard_table(source: Source, schema: Schema) -> Table:
    """Read ECSV, MRT, IPAC, FITS or VOTable with astropy."""
    from astropy.table import Table as Content

    if re.search(rb"<(\w+:)?STREAM\b[^<>]*href", source.raw):
        raise InputError(f"{source.path} keeps its rows at another address, which is not opened")
    data = io.BytesIO(source.raw) if source.format in ("fits", "votable") else source.text.splitlines()
    options = {"fits": {}, "votable": {"use_names_over_ids": True}}.get(str(source.format), {"guess": False})
    try:
        # Most warnings are about units of other columns, or breaches of a standard that do no harm here.
        with warnings.catch_warnings(action="ignore"):
            warnings.filterwarnings("error", ".*multiple tables")
            content = Content.read(data, format=source.format, **options)
    except Exception as error:  # Astropy reports a damaged file through many types of exception.
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{source.path} cannot be read as one table in {source.format}: {cause}") from None
    is_b1950 = bool(re.search(rb"system=.eq_FK4|EQUINOX = +'?B?1950", source.raw))
    columns = _columns(content, is_b1950)
    if not schema.columns([*columns]):
        raise NoHeaderError(f"{source.path} has {listing(columns, 12)}, but needs {schema.example}")
    rows = enumerate(zip(*columns.values(), strict=True), 1)
    return Table(source.path, schema, [*columns], {f"{source.path}, row {i}": cells for i, cells in rows})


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
    for sign, *names in (("RA-", "RAh", "RAm", "RAs"), ("DE-", "DEd", "DEm", "DEs")):
        if headings.keys() >= {*names[:2]}:
            signs = columns.pop(headings.get(sign, ""), [""] * len(content))
            rows = zip(signs, *(columns.pop(headings[n]) for n in names if n in headings), strict=True)
            columns[headings[names[0]]] = [sign + ":".join(cells).rstrip(":") for sign, *cells in rows]
    return columns


def _texts(column: Any) -> list[str]:
    """Return a column's cells as text, and "" for those that are masked."""
    texts = (v.decode(errors="replace") if isinstance(v, bytes) else str(v) for v in np.asarray(column))
    return ["" if blank else t.strip() for t, blank in zip(texts, np.ma.getmaskarray(column), strict=True)]
