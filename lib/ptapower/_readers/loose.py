"""Tables in loose text: CSV and its kin, as people and programs save them.

A line that names the columns needed is a header, and may have units under it. Any other line is a row, unless
it is a comment, or a title above a header. Those get a notice if they could matter.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, islice, zip_longest
from pathlib import Path

from ..arrays._names import Designation
from ..errors import InputError
from .cells import DELIMITERS, RULE, SPACED, SPACES, could_be_row, is_count, is_numeric, rows_of, split, words
from .columns import is_unit, key
from .notices import notice_skipped
from .table import Schema, Table
from .text import Line

_HEADER_WITHIN = 500


def read_loose(path: Path, source: Iterable[Line], schema: Schema) -> list[Table]:
    """Return a table for each change of header, or none if there is no header."""
    # A file that was joined from many may have a title, a header and units for every row.
    lines = list(islice((line for line in source if not RULE.fullmatch(line.text)), 10 * schema.max_rows + 1))
    schema.require_few_enough(path, -(-len(lines) // 10))
    # Above the first header, a table without columns is in force.
    sections, just_read, titles, skipped = [(Table(path, schema, [], [], SPACES), list[Line]())], None, [], []
    for index, line in enumerate(lines):
        (table, body), after = sections[-1], lines[index + 1 : index + 51]
        if (table.meets or index < _HEADER_WITHIN) and (new := _header(line, after, table, body)):
            while body and not _is_row(table, body[-1]):
                titles.append(body.pop())
            # A repeated header continues its table, and need not repeat the units.
            if split(line.unmarked, table.delimiter) != split(table.header.unmarked, table.delimiter):
                sections.append((new, []))
            just_read = new
        elif just_read and (new := _with_units(just_read, line)):
            sections.append((just_read := new, []))
        elif table.meets and not line.is_comment:
            body.append(line)
            just_read = None
        else:
            skipped.append((table, line))
    schema.require_few_enough(path, sum(len(body) for _, body in sections))
    if tables := [replace(table, rows=rows_of(table, body)) for table, body in sections if body]:
        doubtful = [line for table, line in skipped if _matters(table if table.meets else tables[0], line)]
        notice_skipped(path, titles + doubtful)
    elif (last := sections[-1][0]).meets:
        raise InputError(f"{path} has a header on line {last.header.number}, but no rows under it")
    return tables


def _header(line: Line, after: list[Line], old: Table, body: list[Line]) -> Table | None:
    """Read a line as a header, with the delimiter that fits best, or return None if `old` stays in force."""
    if body and _has_numbers(old, split(line.text, old.delimiter)):
        return None
    # A leading # may be a comment mark, or head a column of numbers. A unit stays with its heading.
    cuts = [
        (split(re.sub(r"\s(?=[(\[])", "", text) if mark == SPACES else text, mark), mark)
        for text in dict.fromkeys([re.sub(r"^\s*[#%]+ *", "", line.text), line.text])
        for mark in DELIMITERS
        if mark in SPACED or mark in text
    ]
    ways = [replace(old, headings=headings, delimiter=mark, header=line) for headings, mark in cuts]
    if not (ways := [way for way in ways if way.meets]):
        return None
    starts = (Line(number, text[:10_000]) for number, text in after)
    runs = groupby(starts, lambda other: not other.is_comment and any(map(is_numeric, words(other.text))))
    below = next((list(islice(run, 3)) for has_numbers, run in runs if has_numbers), [])
    marks = {mark for other in below for mark in other.text if mark not in SPACED}
    new = max(ways, key=lambda way: (way.delimiter in marks, _fit(way, below), len(way.columns)))
    has_rows = bool(body) and _is_row(old, body[0])
    return None if line.is_comment and _is_remark(new, below, old, has_rows) else new


def _is_remark(new: Table, below: list[Line], old: Table, has_rows: bool) -> bool:
    """Tell a comment that only mentions columns, such as "phi theta omitted", from a header."""
    fit, order = _fit(new, below), new.schema.needs.index
    wordy = {*new.headings} - {*old.headings, *(column.heading for column in new.columns.values())}
    if not old.meets:
        # Bad rows under a likely header deserve their own message.
        return bool(wordy) and not fit and (len(new.columns) < 3 or order(new.meets) > 0)
    if not fit or fit != (rival := _fit(old, below)):
        return not fit or fit < rival
    if not wordy or new.columns == old.columns:
        return False
    if has_rows and len(new.columns) >= 3 and new.delimiter == old.delimiter:
        where = f"{new.path}, line {new.header.number}"
        raise InputError(f"{where} could be a new header or a remark. Remove its comment mark, or the line")
    # Of two lines above the same rows, the later is the header unless the earlier ranks higher.
    ranks = [(len(table.columns), not table.header.is_comment, -order(table.meets)) for table in (new, old)]
    return has_rows or ranks[0] < ranks[1]


def _fit(table: Table, below: list[Line]) -> int:
    """Count the lines that are good rows under a header."""
    count = 0
    for line in below:
        with suppress(InputError):
            for _, cells in rows_of(table, [line]):
                counted = table.headings[0] != "#" or cells[0].rstrip(".").isdigit()
                count += counted and _has_numbers(table, cells)
    return count


def _has_numbers(table: Table, cells: list[str]) -> bool:
    """Say whether each column that must hold a number seems to."""
    return all(position < len(cells) and is_numeric(cells[position]) for position in table.numeric_columns)


def _is_row(table: Table, line: Line) -> bool:
    """Say whether a line is a row of this table, or could be one of any."""
    cells = split(line.unmarked, table.delimiter)
    return (_has_numbers(table, cells) and not is_count(cells)) or could_be_row(line.unmarked)


def _with_units(table: Table, line: Line) -> Table | None:
    """Add a row of units to the headings, or return None if the line is no such row."""
    cells, width = split(line.unmarked, table.delimiter), len(table.headings)
    names = sorted(column.position for q, column in table.columns.items() if q.startswith("name"))
    if table.delimiter in SPACED and len(cells) == width - len(names):
        for position in names:
            cells.insert(position, "")
    nameless = names and all(i < len(cells) and RULE.fullmatch(cells[i]) for i in names)
    complete = len(cells) == width and all(is_unit(cells[i]) for i in table.numeric_columns)
    plausible = complete if line.is_comment else nameless or any(map(is_unit, cells))
    if not plausible or any(is_numeric(cell) or Designation.parse(cell) for cell in cells):
        return None
    if len(cells) != width and table.delimiter in SPACED:
        # Which unit belongs to which column is not certain, so the values must speak for themselves.
        return table
    pairs = zip_longest(table.headings, cells[:width], fillvalue="")
    new = replace(table, headings=[f"{h} ({unit.strip('()[] ')})" if key(unit) else h for h, unit in pairs])
    return new if new.meets else None


def _matters(table: Table, line: Line) -> bool:
    """Say whether a line that is skipped could be a row or a new header. Refuse a row above the header."""
    cells = split(line.unmarked, table.delimiter)
    named = not line.is_comment and any(map(Designation.parse, cells))
    if named and _has_numbers(table, cells):
        where = f"{table.path}, line {line.number}"
        raise InputError(f"{where}: a row stands above the header. Put the header first")
    other = replace(table, headings=cells if line > table.header else [])
    alike = len(cells) == len(table.headings) and other.columns.items() & table.columns.items()
    return bool(named or _is_row(table, line) or other.meets or alike)
