"""Whether a line of loose text is a header, or its units. The rows below it decide."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import groupby, islice, zip_longest

from .._shared.errors import InputError
from .._shared.notices import notify
from ..paper.names import Designation
from .cells import DELIMITERS, RULE, SPACED, SPACES, has_numbers, is_numeric, is_row, rows_of, split, words
from .columns import is_unit, key
from .notices import notice_skipped
from .table import Table
from .text import Line

_LONGEST_HEADER = 10**6
#: So many characters are enough to tell what any other line is.
GLIMPSE = 10_000
#: A cell that makes a sentence of a line, even if it mentions columns.
_PROSE = re.compile(r"and|are|by|for|from|in|is|of|the|to|with|\w+:( .*)?")


def read_header(line: Line, after: list[Line], old: Table, body: list[Line]) -> Table | None:
    """Read a line as a header, with the delimiter that fits best, or return None if `old` stays in force."""
    if len(line.text) > _LONGEST_HEADER or (body and has_numbers(old, split(line.text, old.delimiter))):
        return None
    # A leading # may be a comment mark, or head a column of numbers. A unit stays with its heading.
    cuts = [
        (split(re.sub(r"\s(?=[(\[])", "", text) if mark == SPACES else text, mark), mark)
        for text in dict.fromkeys([re.sub(r"^\s*([#%]+|//) *", "", line.text), line.text])
        for mark in DELIMITERS
        if mark in SPACED or mark in text
    ]
    ways = [replace(old, headings=headings, delimiter=mark, header=line) for headings, mark in cuts]
    if not (ways := [way for way in ways if way.meets]):
        return None
    starts = (Line(number, text[:GLIMPSE]) for number, text in after)
    runs = groupby(starts, lambda other: not other.is_comment and any(map(is_numeric, words(other.text))))
    below = next((list(islice(run, 3)) for numeric, run in runs if numeric), [])
    marks = {mark for other in below for mark in other.text if mark not in SPACED}
    new = max(ways, key=lambda way: (way.delimiter in marks, _fit(way, below), len(way.columns)))
    if line.is_comment and _is_remark(new, below, old, bool(body) and is_row(old, body[0])):
        return None
    return new


def _is_remark(new: Table, below: list[Line], old: Table, has_rows: bool) -> bool:
    """Tell a comment that only mentions columns, such as "phi theta omitted", from a header."""
    fit, order = _fit(new, below), new.schema.needs.index
    wordy = {*new.headings} - {*old.headings, *(column.heading for column in new.columns.values())}
    if not old.meets:
        # Bad rows under a likely header deserve their own message.
        likely = not wordy or (len(new.columns) >= 3 and order(new.meets) == 0 and not is_prose(wordy))
        return not (fit or likely)
    if not fit:
        return True
    rival = _fit(old, below)
    if (rival or has_rows) and is_prose(wordy):
        return True
    if fit != rival or new.columns == old.columns:
        return fit < rival
    if has_rows:
        if wordy and len(new.columns) >= 3 and new.delimiter == old.delimiter:
            where = f"{new.path}, line {new.header.number}"
            raise InputError(
                f"{where} could be a new header or a remark. Remove its comment mark, or the line"
            )
        return bool(wordy)
    # Two lines stand above rows that fit both. The later is the header, unless the earlier ranks higher.
    ranks = [(len(table.columns), not table.header.is_comment, -order(table.meets)) for table in (new, old)]
    if ranks[0] == ranks[1] and wordy and not is_prose(old.headings):
        notice_skipped(old.path, [old.header])
    return ranks[0] < ranks[1] and not is_prose(old.headings)


def is_prose(cells: Iterable[str]) -> bool:
    """Say whether the cells are those of a sentence."""
    return any(map(_PROSE.fullmatch, cells))


def _fit(table: Table, below: list[Line]) -> int:
    """Count the lines that are good rows under a header."""
    count = 0
    for line in below:
        with suppress(InputError):
            for _, cells in rows_of(table, [line]):
                counted = table.headings[0] != "#" or cells[0].rstrip(".").isdigit()
                count += counted and has_numbers(table, cells)
    return count


def with_units(table: Table, line: Line) -> Table | None:
    """Add a row of units to the headings, or return None if the line is no such row."""
    cells, width = split(line.unmarked[:_LONGEST_HEADER], table.delimiter), len(table.headings)
    names = sorted(column.position for q, column in table.columns.items() if q.startswith("name"))
    if table.delimiter in SPACED and len(cells) == width - len(names):
        for position in names:
            cells.insert(position, "")
    uneven = len(cells) != width and table.delimiter in SPACED
    places = {column.position for column in table.columns.values()}.difference(names)
    stated = any(is_unit(cell) for i, cell in enumerate(cells) if i in places or uneven or not names)
    nameless = names and all(i < len(cells) and RULE.fullmatch(cells[i]) for i in names)
    complete = len(cells) == width and all(is_unit(cells[i]) for i in table.numeric_columns)
    plausible = complete if line.is_comment else nameless or stated
    if not plausible or any(is_numeric(cell) or Designation.parse(cell) for cell in cells):
        return None
    if uneven:
        # Which unit belongs to which column is not certain. Angles can speak for themselves.
        if not all(is_unit(key(cell)) for cell in cells if key(cell)):
            notify(f"{table.path}, line {line.number}: these units are not used, as some columns have none")
        return table
    pairs = zip_longest(table.headings, cells[:width], fillvalue="")
    new = replace(table, headings=[f"{h} ({unit.strip('()[] ')})" if key(unit) else h for h, unit in pairs])
    return new if new.meets else None
