"""Tables in loose text: CSV and its kin, as people and programs save them.

A line that names the columns needed is a header, and may have units under it. Any other line is a row, unless
it is a comment, or a title above a header. Those get a notice if they could matter.
"""

from bisect import bisect
from collections.abc import Iterable
from dataclasses import replace
from itertools import islice
from pathlib import Path

from .._shared.errors import InputError
from ..paper.names import Designation
from .cells import RULE, SPACES, has_numbers, is_row, rows_of, split, words
from .header import GLIMPSE, is_prose, read_header, with_units
from .notices import notice_skipped
from .table import Schema, Table
from .text import Line

#: The first header is sought among so many lines, comments apart.
_HEADER_WITHIN = 500


def read_loose(path: Path, source: Iterable[Line], schema: Schema) -> list[Table]:
    """Return a table for each change of header, or none if there is no header."""
    # A file that was joined from many may have a title, a header and units for every row.
    lines = list(islice((line for line in source if not RULE.fullmatch(line.text)), 10 * schema.max_rows + 1))
    schema.require_few_enough(path, -(-len(lines) // 10))
    # Above the first header, a table without columns is in force.
    sections, just_read, titles, skipped = [(Table(path, schema, [], [], SPACES), list[Line]())], None, [], []
    plain = [*(index for index, line in enumerate(lines) if not line.is_comment), len(lines)]
    for index, line in enumerate(lines):
        (table, body), count = sections[-1], bisect(plain, index)
        after = lines[plain[count] : plain[count] + 50]
        if (table.meets or count <= _HEADER_WITHIN) and (new := read_header(line, after, table, body)):
            while body and not is_row(table, body[-1]):
                titles.append(body.pop())
            # A repeated header continues its table, and need not repeat the units.
            if split(line.unmarked, table.delimiter) != split(table.header.unmarked, table.delimiter):
                sections.append((new, []))
            just_read = new
        elif just_read and (new := with_units(just_read, line)):
            sections.append((just_read := new, []))
        elif table.meets and not line.is_comment:
            body.append(line)
            just_read = None
        else:
            skipped.append((table, Line(line.number, line.text[:GLIMPSE])))
    schema.require_few_enough(path, sum(len(body) for _, body in sections))
    if tables := [replace(table, rows=rows_of(table, body)) for table, body in sections if body]:
        doubtful = [line for table, line in skipped if _matters(table if table.meets else tables[0], line)]
        notice_skipped(path, titles + doubtful)
    elif (last := sections[-1][0]).meets:
        raise InputError(f"{path} has a header on line {last.header.number}, but no rows under it")
    return tables


def _matters(table: Table, line: Line) -> bool:
    """Say whether a line that is skipped could be a row or a new header. Refuse a row above the header."""
    cells = split(line.unmarked, table.delimiter)
    named = not line.is_comment and any(map(Designation.parse, cells))
    if named and has_numbers(table, cells):
        where = f"{table.path}, line {line.number}"
        raise InputError(f"{where}: a row stands above the header. Put the header first")
    if named or is_row(table, line):
        return True
    if line < table.header:
        return False
    mention = replace(table, headings=words(line.unmarked))
    if not mention.meets:
        shared = replace(table, headings=cells).columns.items() & table.columns.items()
        return bool(shared) and len(cells) == len(table.headings) and not is_prose(mention.headings)
    # Prose is harmless unless it speaks of another frame, or of the same columns in another order.
    in_line, in_table = [
        [q for q in sorted(t.columns, key=t.columns.__getitem__) if q in mention.columns]
        for t in (mention, table)
    ]
    reordered = len(in_table) >= 3 and in_line != in_table
    return mention.meets != table.meets or not is_prose(mention.headings) or reordered
