"""What commands put out: JSON on standard output, messages on standard error, and pictures."""

import argparse
import json
import math
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._shared.errors import PtapowerWarning
from .._shared.files import input_path, output_path, written_whole
from .._shared.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The notices that the running command has printed.
shown_notices: list[str] = []


def print_json(obj: Mapping[str, Any]) -> None:
    """Print strict JSON. NumPy values become plain ones, and NaN and infinities become null.

    The key ``notices`` gets every notice that was printed, and any others that `obj` has under that key.
    """
    notices = list(dict.fromkeys([*shown_notices, *obj.get("notices", ())]))
    print(json.dumps(_plain({**obj, "notices": notices}), indent=2, allow_nan=False))


def print_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    """Stand in for `warnings.showwarning`. A notice is printed once, and kept for the JSON."""
    if not issubclass(category, PtapowerWarning):
        print_message("warning", str(message))
    elif str(message) not in shown_notices:
        shown_notices.append(str(message))
        print_message("notice", str(message))


def print_message(kind: str, text: str) -> None:
    """Print ``kind: text`` as one line on standard error."""
    print(f"{kind}: {printable(' '.join(text.splitlines()))}", file=sys.stderr)


def output_paths(args: argparse.Namespace, **kinds: str) -> dict[str, Path]:
    """Return the path of each output that the user asked for, or refuse it. Call this before the work.

    Each keyword is an option, and its value is the kind of file, as for `output_path`. Any file that another
    argument names counts as an input, even if the command does not read it.
    """
    for option, value in vars(args).items():
        for name in value if isinstance(value, list) else [value]:
            if option not in kinds and isinstance(name, str) and os.path.isfile(name):  # noqa: PTH113
                input_path(name)
    names = {option: getattr(args, option) for option in kinds}
    return {option: output_path(name, kinds[option]) for option, name in names.items() if name is not None}


def write_picture(path: Path, figure: "Figure") -> None:
    """Save a figure in the format that its path ends in."""
    with written_whole(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=200)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
