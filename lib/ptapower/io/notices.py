"""Notices about files."""

from collections.abc import Sequence
from pathlib import Path

from .._shared.notices import notify
from ..paper.names import listing
from .text import Line


def notice_skipped(path: Path, lines: Sequence[Line]) -> None:
    """Name the lines that were not read although they could be data."""
    if lines:
        shown = (f"line {line.number} ({line.text.strip()[:40]!r})" for line in sorted(lines))
        notify(f"{path}: skipped as a comment or title, but could be part of the table: {listing(shown, 4)}")
