"""Where things stand in the checkout."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BOOK = ROOT / "book"
DATA = BOOK / "data"
BUILD = ROOT / "_build"
REFERENCES = ROOT / "tests" / "reference"
