"""From a file to lines of text, however it was saved."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from .._shared.errors import InputError, TooLargeError

MAX_TABLE_MB = 32

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "a NumPy file",
    b"%PDF": "a PDF",
}
_INVISIBLE = str.maketrans("\u00a0\u2009\u202f", "   ", "\ufeff\u200b")
# A spreadsheet's #N/A or #REF! is a broken cell, not a comment. A spreadsheet also puts a comment in quotes,
# but "#4" before a number is a name.
_COMMENT = re.compile(r'\s*+(?:"(?![#%/]++[^\sBJ][^"]*+"\W++\d))?(#(?!N/A|[A-Z/0]++[!?])|%|//)[#%]* *')


class Line(NamedTuple):
    """A line of a file, numbered from 1."""

    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        """Whether the whole line is a comment."""
        return _COMMENT.match(self.text) is not None

    @property
    def unmarked(self) -> str:
        """The text without the mark that makes it a comment."""
        mark = _COMMENT.match(self.text)
        return self.text[mark.end() :] if mark else self.text


class Source:
    """The contents of a file, which is read once because it may be a pipe. Iteration gives its lines."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with opened(path) as stream:
            blocks = iter(partial(stream.read, 10**5), b"")
            self.raw = b"".join(islice(blocks, 10 * MAX_TABLE_MB + 1))
        require_size(path, len(self.raw), MAX_TABLE_MB)

    def __iter__(self) -> Iterator[Line]:
        return lines_of(self.path, io.BufferedReader(io.BytesIO(self.raw)))


@contextmanager
def opened(path: Path) -> Iterator[io.BufferedReader]:
    """Open a file, turning the system's complaints into an `InputError`."""
    try:
        with path.open("rb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None


def lines_of(path: Path, stream: io.BufferedReader) -> Iterator[Line]:
    """Yield the lines that are not blank, holding one at a time."""
    head, empty = stream.peek(400)[:400], True
    if kind := next((kind for magic, kind in _NOT_TEXT.items() if head.startswith(magic)), None):
        raise InputError(f"{path} is {kind}, not text. Save it as plain text or CSV")
    encoding = next((name for name, marks in _MARKS.items() if head.startswith(marks)), "utf-8")
    if encoding == "utf-8" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    with io.TextIOWrapper(stream, encoding, "surrogateescape" if encoding == "utf-8" else "replace") as file:
        for number, text in enumerate(iter(partial(file.readline, MAX_TABLE_MB * 10**6 + 1), ""), 1):
            if "\0" in text:
                raise InputError(f"{path} is not a text file, or is damaged")
            require_size(f"{path}, line {number}", len(text), MAX_TABLE_MB)
            if not text.isascii():
                if re.search("[\udc80-\udcff]", text):
                    text = text.encode(errors="surrogateescape").decode("cp1252", "replace")
                text = text.translate(_INVISIBLE)
            if (text := text.rstrip("\n\x1a")).strip():
                empty = False
                yield Line(number, text)
    if empty:
        raise InputError(f"{path} is empty")


def require_size(what: object, size: int, limit_mb: int) -> None:
    """Refuse more bytes than a limit."""
    if size > limit_mb * 10**6:
        raise TooLargeError(f"{what} is larger than the limit of {limit_mb} MB")
