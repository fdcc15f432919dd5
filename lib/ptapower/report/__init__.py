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

__all__ = ["write_report"]

_NEEDED = ("matplotlib", "jupytext", "papermill", "nbconvert", "ipykernel")


def write_report(
    output: PathLike, parameters: Mapping[str, Any], *, progress: bool = False
) -> tuple[Path, Path]:
    """Run the notebook with papermill, and return the paths of ``report.ipynb`` and ``report.html``.

    With the parameter ``summary_file`` or ``pairs_file``, the report is of data. Otherwise it is of an array.
    The report's notices are also raised as warnings. If the run fails, the folder stays as it was.

    Args:
        output: The folder, which is made if it is missing.
        parameters: New values for the notebook's first cell: numbers, strings, paths, arrays, and lists and
            dictionaries of them.
        progress: Show a progress bar on a terminal.
    """
    if missing := [name for name in _NEEDED if find_spec(name) is None]:
        raise InputError(f"a report needs {', '.join(missing)}: install ptapower with the extra [report]")
    import nbformat

    from .execute import executed, parameterized, read_template
    from .page import as_html

    folder = output_path(output, folder=True)
    paths = folder / "report.ipynb", folder / "report.html"
    for path in paths if folder.exists() else ():
        output_path(path)
    kind = "data" if {"summary_file", "pairs_file"} & set(parameters) else "array"
    notebook = executed(read_template(kind), parameters, progress=progress)
    # The notebook keeps its inputs' paths as seen from its own folder, where Jupyter runs it.
    files = {
        key: _seen_from(folder, value) for key, value in parameters.items() if re.search("_files?$", key)
    }
    saved = parameterized(read_template(kind), {**parameters, **files})
    for cell, clean in zip(notebook.cells, saved.cells, strict=True):
        cell.source = clean.source
    notebook.metadata.papermill = {}
    texts = nbformat.writes(notebook), as_html(notebook)
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(dict(zip(paths, texts, strict=True)))
    notify(*dict.fromkeys(_notices(notebook)))
    return paths


def _seen_from(folder: Path, value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_seen_from(folder, each) for each in value]
    is_path = value is not None and as_path(value).exists()
    return os.path.relpath(as_path(value).resolve(), folder.resolve()) if is_path else value


def _notices(notebook: Any) -> Iterator[str]:
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.get("name") == "stderr":
            yield from re.findall(r"(?m)^notice: (.*)", output.text)
