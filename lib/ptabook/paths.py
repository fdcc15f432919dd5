"""Where things stand in the checkout."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BOOK = ROOT / "book"
DATA = BOOK / "data"
BUILD = ROOT / "_build"
REFERENCES = ROOT / "tests" / "reference"


def page_names() -> list[str]:
    """Return the path of each page from the root, without its suffix, in the order of the contents."""
    return re.findall(r"(?:root|file): (\S+)", (ROOT / "_toc.yml").read_text(encoding="utf-8"))
