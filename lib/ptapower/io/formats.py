"""Tables in the formats that astropy reads: ECSV, MRT, IPAC, LaTeX, FITS and VOTable."""

import io
import re
import warnings
from collections.abc import Iterator
from itertools import dropwhile, islice
from typing import Any

import numpy as np

from .._shared.errors import InputError
from .._shared.notices import notify
from .cells import could_be_row
from .latex import latex_lines
from .loose import read_loose
from .notices import notice_skipped
from .table import Row, Schema, Table, joined
from .text import Source

FORMAT_SUFFIXES = (".ecsv", ".mrt", ".ipac", ".tbl", ".tex", ".fits", ".fit", ".vot", ".votable", ".xml")

_SIGNS = {
    "ECSV": r"\A\s*# %ECSV",
    "MRT": r"(?i)^Byte-by-byte Description",
    "LaTeX": r"^[^%#\n]{0,200}\\(begin\{(tabular|longtable|deluxetable)|startdata)",
    # Keywords, then up to four lines between bars, then rows without bars.
    "IPAC": r"\A(\\.*\n)*+\|(?![-=+ |]*+$).*\|[ ]*\n(\|.*\n){0,3}+[^|\n]*+$",
}
_FITS_BLOCK = 2880
_OLD_FRAME = re.compile(r"B1950|\bFK4|_FK4|\(1950\)", re.IGNORECASE)


def read_table(source: Source, schema: Schema) -> Table:
    """Return the rows of a file as one table."""
    if not (tables := read_tables(source, schema)):
        raise no_header(source, schema.description)
    return joined(tables)


def read_tables(source: Source, schema: Schema) -> list[Table]:
    """Return the tables of a file that have the columns needed. Loose text may have none."""
    kind = format_of(source)
    if kind is None:
        return read_loose(source.path, source, schema)
    if kind == "LaTeX":
        return read_loose(source.path, latex_lines(source), schema)
    try:
        with warnings.catch_warnings():
            # Most are about units of other columns, or breaches of a standard that do no harm here.
            warnings.simplefilter("ignore")
            contents = list(_read(source, kind, schema))
    except InputError:
        raise
    # Astropy's readers report a damaged file through many types of exception.
    except Exception as error:
        message = f"{source.path} cannot be read as {kind} ({' '.join(str(error).split())[:200]})"
        if kind in ("ECSV", "IPAC") and (tables := read_loose(source.path, source, schema)):
            notify(f"{message}, so it is read as plain text, without the units that it declares")
            return tables
        raise InputError(message) from None
    if kind == "FITS" and len(source.raw) % _FITS_BLOCK:
        notify(f"{source.path} ends within a FITS block, so a table may have been cut off")
    tables = [_converted(source, content, schema) for content in contents]
    if not (useful := [table for table in tables if table.meets]):
        found = f"Its columns are {', '.join(tables[0].headings)[:200]}" if tables else "It holds no table"
        raise InputError(f"{source.path}: found no table with {schema.description}. {found}")
    if len(useful) < len(tables):
        notify(f"{source.path}: read {len(useful)} of its {len(tables)} tables; the rest have other columns")
    if not (useful := [table for table in useful if table.rows]):
        raise InputError(f"{source.path} has a header, but no rows under it")
    return useful


def no_header(source: Source, needed: str) -> InputError:
    """Return the error for a file in which no header was found."""
    first = next((line for line in source if not line.is_comment), None) or next(iter(source))
    return InputError(
        f"{source.path}: found no header with {needed}. Line {first.number} is {first.text[:80]!r}"
    )


def format_of(source: Source) -> str | None:
    """Name the format of a file from its contents, or return None for loose text."""
    if source.raw.startswith(b"SIMPLE  ="):
        return "FITS"
    if source.raw[:20].lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<") and b"VOTABLE" in source.raw[:5000]:
        return "VOTable"
    head = "\n".join(line.text for line in islice(source, 2000))
    return next((kind for kind, sign in _SIGNS.items() if re.search(sign, head, re.MULTILINE)), None)


def _read(source: Source, kind: str, schema: Schema) -> Iterator[Any]:
    """Yield astropy's tables, having counted their rows first."""
    if kind == "FITS":
        from astropy.io import fits
        from astropy.table import Table as Content

        with fits.open(io.BytesIO(source.raw)) as units:
            parts = [part for part in units if isinstance(part, fits.BinTableHDU | fits.TableHDU)]
            schema.require_few_enough(source.path, sum(part.header["NAXIS2"] for part in parts))
            for part in parts:
                frame = {
                    key: part.header.get(key, units[0].header.get(key)) for key in ("RADESYS", "EQUINOX")
                }
                content = Content.read(part, unit_parse_strict="silent")
                content.meta = {
                    "old": str(frame["RADESYS"]).startswith("FK4") or "1950" in str(frame["EQUINOX"])
                }
                yield content
    elif kind == "VOTable":
        from astropy.io import votable

        if re.search(rb"<(\w+:)?STREAM\b[^<>]*href", source.raw):
            raise InputError(f"{source.path} keeps its rows at another address, which is not opened")
        declared = sum(map(int, re.findall(rb"""nrows\s*=\s*["'](\d{1,18})""", source.raw)))
        schema.require_few_enough(source.path, max(declared, source.raw.count(b"<TR>")))
        document = votable.parse(io.BytesIO(source.raw), verify="ignore")
        systems = {system.ID: system.system for system in document.iter_coosys()}
        for part in document.iter_tables():
            schema.require_few_enough(source.path, len(part.array))
            content = part.to_table(use_names_over_ids=True)
            for field, column in zip(part.fields, content.itercols(), strict=True):
                only = next(iter(systems.values())) if len(systems) == 1 else ""
                column.description = f"{column.description} {systems.get(field.ref, only)}"
            yield content
    else:
        from astropy.io import ascii

        lines = list(islice(source, 10 * schema.max_rows + 1))
        schema.require_few_enough(source.path, len(lines) // 10)
        reader = {"ECSV": "ecsv", "MRT": "cds", "IPAC": "ipac"}[kind]
        content = ascii.read([line.text for line in lines], format=reader, guess=False)
        schema.require_few_enough(source.path, len(content))
        if kind == "MRT":
            # Astropy takes only what follows the last ruling for rows.
            skipped = lines[: len(lines) - len(content)]
        else:
            body = dropwhile(lambda line: line.text[0] in "#\\", lines)
            skipped = [line for line in body if line.text.lstrip()[0] in "#\\"]
        content.meta = {"skipped": skipped}
        yield content


def _converted(source: Source, content: Any, schema: Schema) -> Table:
    """Write astropy's columns as cells, with each unit in its heading."""
    from astropy.coordinates import SkyCoord

    headings, columns = [], []
    for name, column in content.columns.items():
        if isinstance(column, SkyCoord):
            headings += ["ra (deg)", "dec (deg)"]
            columns += [_cells(column.icrs.ra.deg), _cells(column.icrs.dec.deg)]
        elif isinstance(column, np.ndarray) and column.ndim == 1:
            unit = str(column.info.unit or "")  # type: ignore[attr-defined]
            old = content.meta.get("old") is True or _OLD_FRAME.search(column.info.description or "")  # type: ignore[attr-defined]
            if old and re.match(r"(?i)_?(ra|de)(?!\w*(j|icrs|2000))", name):
                unit = "B1950"
            headings.append(f"{name} ({unit})" if unit else name)
            columns.append(_cells(column))
    notice_skipped(
        source.path, [line for line in content.meta.get("skipped", ()) if could_be_row(line.unmarked)]
    )
    rows = [Row(number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1)]
    return Table(source.path, schema, headings, rows)


def _cells(column: Any) -> list[str]:
    values = np.asarray(column)
    # FITS has NaN for a missing number, and astropy masks it. It stays NaN here.
    hidden = np.ma.getmaskarray(column) & (values == values)
    texts = (value.decode(errors="replace") if isinstance(value, bytes) else str(value) for value in values)
    return ["" if blank else text.strip() for text, blank in zip(texts, hidden, strict=True)]
