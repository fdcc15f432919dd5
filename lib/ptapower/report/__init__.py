"""The parameterized notebooks behind the book's array pages and ``ptapower report``.

It needs the extra ``ptapower[report]``.
"""

import os
import re
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .._shared.errors import InputError
from .._shared.files import PathLike, as_path, output_path, write_whole
from .._shared.notices import notify
from ..arrays.catalogue import PAPER_ARRAYS, REAL_ARRAYS

__all__ = ["write_report"]

_NEEDED = ("matplotlib", "jupytext", "papermill", "nbconvert", "ipykernel")
#: The parameters that may hold paths.
_FILES = re.compile("_files?$|^array_name$")


def write_report(
    output: PathLike, parameters: Mapping[str, Any], *, progress: bool = False
) -> tuple[Path, Path]:
    """Run a report's notebook, and return the paths of ``report.ipynb`` and ``report.html``.

    With the parameter ``summary_file`` or ``pairs_file``, the report is of data. Otherwise it is of an array:
    the name or the file in ``array_name``, or the positions in ``ra_deg`` and ``dec_deg``. The report's
    notices are also raised as warnings. If the run fails, the folder stays as it was.

    Args:
        output: The folder, which is made if it is missing.
        parameters: New values for the notebook's first cell: numbers, strings, paths, arrays, and lists and
            dictionaries of them.
        progress: Show a progress bar on a terminal.
    """
    missing = [name for name in _NEEDED if find_spec(name) is None]
    if missing:
        raise InputError(f"a report needs {', '.join(missing)}: install ptapower with the extra [report]")
    import nbformat

    from .execute import executed, parameterized, parameters_cell, read_template
    from .page import as_html

    folder = output_path(output, folder=True)
    paths = folder / "report.ipynb", folder / "report.html"
    if folder.exists():
        for path in paths:
            output_path(path, "report")
    kind = "data" if {"summary_file", "pairs_file"} & set(parameters) else "array"
    template = read_template(kind)
    notebook = executed(parameterized(template, parameters), progress=progress)

    # The notebook keeps its inputs' paths as seen from its own folder, where Jupyter runs it.
    files = {key: _seen_from(folder, value) for key, value in parameters.items() if _FILES.search(key)}
    saved = parameterized(template, {**parameters, **files})
    parameters_cell(notebook).source = parameters_cell(saved).source
    notebook.metadata.papermill = {}

    contents = {paths[0]: nbformat.writes(notebook), paths[1]: as_html(notebook)}
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(contents)
    notify(*dict.fromkeys(_notices(notebook)))
    return paths


def is_array_name(source: object) -> bool:
    """Say whether a source of positions is one of the named arrays, and so not a path."""
    return str(source).lower() in PAPER_ARRAYS + REAL_ARRAYS


def _seen_from(folder: Path, value: Any) -> Any:
    """Return a path, or each of a list, relative to a folder. The name of an array stays as it is."""
    if isinstance(value, list | tuple):
        return [_seen_from(folder, each) for each in value]
    if value is None or is_array_name(value):
        return value
    return os.path.relpath(as_path(value).resolve(), folder.resolve())


def _notices(notebook: Any) -> Iterator[str]:
    """Yield the notices that an executed notebook printed."""
    for cell in notebook.cells:
        for output in cell.get("outputs", ()):
            if output.get("name") == "stderr":
                yield from re.findall(r"(?m)^notice: (.*)", output.text)
