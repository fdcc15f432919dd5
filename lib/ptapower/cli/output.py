"""What commands put out: JSON on standard output, messages on standard error, and pictures."""

import codecs
import io
import json
import math
import sys
import unicodedata
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._shared.errors import InputError
from .._shared.files import output_path, written_whole
from .._shared.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The endings of the pictures that commands can write.
PICTURES = (".png", ".pdf", ".svg")
_SPELLED = {
    "ℓ": "l", "ρ": "rho", "σ": "sigma", "κ": "kappa", "δ": "delta", "ξ": "xi", "π": "pi", "Ĉ": "C",
    "°": " deg", "²": "^2", "±": "+/-", "×": "x", "≈": "~", "≤": "<=", "≥": ">=", "−": "-", "–": "-",
    "…": "...", "⟨": "<", "⟩": ">", "·": "*",
}  # fmt: skip
#: The notices that the running command has printed.
shown_notices: list[str] = []


def print_json(obj: Mapping[str, Any]) -> None:
    """Print strict JSON. NumPy values become plain ones, and NaN and infinities become null.

    The key ``notices`` gets every notice that was printed, and any others that `obj` has under that key.
    """
    notices = list(dict.fromkeys([*shown_notices, *obj.get("notices", ())]))
    print(json.dumps(_plain({**obj, "notices": notices}), indent=2, allow_nan=False))


def print_notice(text: str) -> None:
    """Print a notice once, and keep it for the JSON."""
    if text not in shown_notices:
        shown_notices.append(text)
        print_message("notice", text)


def print_message(kind: str, text: str) -> None:
    """Print ``kind: text`` as one line on standard error."""
    print(f"{kind}: {printable(' '.join(text.splitlines()))}", file=sys.stderr)


def picture_path(name: str) -> Path:
    """Return the path of a picture, refusing one that could not be drawn. Call it before the work."""
    if find_spec("matplotlib") is None:
        raise InputError("a picture needs matplotlib: install it, or the extra [plot]")
    if Path(name).suffix.lower() not in PICTURES:
        raise InputError(f"{name}: a picture must end in one of {', '.join(PICTURES)}")
    return output_path(name)


def write_picture(path: Path, figure: "Figure") -> None:
    """Save a figure in the format that its path ends in."""
    with written_whole(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=200)


def tolerate_narrow_encodings() -> None:
    """Make the standard streams spell out the symbols that their encoding lacks."""
    codecs.register_error("ptapower-spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="ptapower-spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    symbol = error.object[error.start]
    similar = unicodedata.normalize("NFKC", symbol)
    return _SPELLED.get(symbol, similar if similar.isascii() else ascii(symbol)[1:-1]), error.start + 1


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
