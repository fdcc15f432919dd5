"""Matrices of numbers, from .npy files or text."""

import re
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from tokenize import TokenError

import numpy as np

from .._shared import memory
from .._shared.checks import Floats
from .._shared.errors import InputError, TooLargeError
from .._shared.notices import notify
from .cells import RULE, SPACES, is_count, split, words
from .notices import notice_skipped
from .numbers import number, plain_number
from .text import Line, lines_of, opened, require_size

MAX_MATRIX_TEXT_MB = 500
#: Checking a covariance holds this many copies of it at once.
_COPIES = 5
#: Cutting a line into cells takes at most the room of this many numbers for each character.
_PER_CHARACTER = 8


def read_matrix(path: Path) -> Floats:
    """Return a matrix, which may hold NaN and infinities. A vector is one row."""
    with opened(path) as stream:
        if path.is_file() and stream.peek(6).startswith(b"\x93NUMPY"):
            return _read_npy(path)
        require_size(path, path.stat().st_size, MAX_MATRIX_TEXT_MB)
        return _read_text(path, lines_of(path, stream))


def _require_room(path: Path, what: str, floats: int) -> None:
    if not memory.fits(floats):
        raise TooLargeError(
            f"{path} has {what} and needs about {floats * 8e-9:.3g} GB, "
            f"above the limit of {memory.memory_limit_gb():g} GB. Set PTAPOWER_MEMORY_GB higher"
        )


def _read_npy(path: Path) -> Floats:
    try:
        mapped = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, EOFError, OverflowError, TokenError) as error:
        raise InputError(f"{path} is damaged, or is not a plain array of numbers: {error}") from None
    if mapped.dtype.kind not in "fiu" or mapped.ndim not in (1, 2) or mapped.size == 0:
        raise InputError(
            f"{path} must hold a matrix of real numbers, not {mapped.dtype} of shape {mapped.shape}"
        )
    _require_room(path, f"shape {mapped.shape}", _COPIES * mapped.size)
    return np.array(mapped, dtype=float, ndmin=2)


def _read_text(path: Path, source: Iterator[Line]) -> Floats:
    lines = _content(path, source)
    header = None
    for first in lines:
        if _is_numeric(first.text):
            break
        header = first
    else:
        raise InputError(f"{path} holds no rows of numbers. Give a .npy file, or text without row labels")
    # pandas heads its columns 0, 1, 2 and so on, and may put an index before each row.
    rows = [first, *islice(lines, 1)]
    from_zero, from_one = (is_count([*zero, *words(first.text)]) for zero in ([], ["0"]))
    has_decimals = len(rows) > 1 and re.search(r"[.eE]|\d,\d+[;\t]", rows[1].text)
    counted = has_decimals and (from_zero or (from_one and "2" in first.text))
    header = rows.pop(0) if counted else header
    if header and not (counted and from_zero):
        notify(f"{path}: the numbers begin on line {rows[0].number}; what stands above is not read")
    delimiter = _delimiter(rows[0].text)
    values, width, indexed = array("d"), len(_cells(rows[0].text, delimiter)), False
    if header and (counted or re.match(r'("")?[,;\t]', header.text)):
        indexed = len(list(filter(None, _cells(header.text, delimiter)))) == width - 1
    for line in (body := (line for line in chain(rows, lines) if not header or line.text != header.text)):
        if not memory.fits(_COPIES * (len(values) + width)):
            shape = len(values) // (width - indexed) + 1 + sum(1 for _ in body), width
            _require_room(path, f"shape {shape}", _COPIES * shape[0] * width)
        if len(cells := _cells(line.text, delimiter)) != width:
            raise InputError(
                f"{path}, line {line.number} has {len(cells)} numbers, but line {rows[0].number} has {width}"
            )
        values.extend(_numbers(path, line, cells, indexed))
    return np.frombuffer(values).reshape(-1, width - indexed)


def _content(path: Path, source: Iterator[Line]) -> Iterator[Line]:
    """Yield the lines that are not comments. A comment that could be a row gets a notice."""
    doubtful = []
    for line in source:
        _require_room(path, f"{len(line.text):,} characters in a line", _PER_CHARACTER * len(line.text))
        if not line.is_comment:
            yield from [line] * (RULE.fullmatch(line.text) is None)
        elif _is_numeric(line.unmarked) and not is_count(words(line.unmarked)):
            doubtful.append(Line(line.number, line.text[:80]))
    notice_skipped(path, doubtful)


def _is_numeric(text: str) -> bool:
    """Tell a row, even a broken one, from a title or a header: most of it is numbers."""
    cells = words(re.sub(r"\s#\s.*", "", text[:2000]))
    return 2 * sum(plain_number(cell) is not None for cell in cells) > len(cells)


def _delimiter(text: str) -> str:
    spaced = "," not in text or re.search(r"[^\s,]\s++[^\s,]", text.partition("#")[0])
    return next((mark for mark in ";|" if mark in text), SPACES if spaced else ",")


def _cells(text: str, delimiter: str) -> list[str]:
    text = re.split("#(?![A-Z/0]+[!?]|N/A)", text, maxsplit=1)[0].strip().rstrip(delimiter)
    return split(text, delimiter) if '"' in text else text.split(delimiter.strip() or None)


def _numbers(path: Path, line: Line, cells: list[str], start: int) -> list[float]:
    if "_" not in line.text:
        with suppress(ValueError):
            return [float(cell.replace(",", ".")) for cell in cells[start:]]
    for column, cell in enumerate(cells[start:], start + 1):
        if plain_number(cell) is None:
            raise InputError(f"{path}, line {line.number}, column {column}: {cell[:60]!r} is not a number")
    return [number(cell) for cell in cells[start:]]
