"""The parameterized notebooks behind the book's array pages and ``ptapower report``.

It needs the extra ``ptapower[report]``.
"""

import re
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .._shared.errors import InputError
from .._shared.files import PathLike, output_path, write_whole
from .._shared.notices import notify

__all__ = ["write_report"]

_NEEDED = ("matplotlib", "jupytext", "papermill", "nbconvert", "ipykernel")


def write_report(
    output: PathLike, parameters: Mapping[str, Any], *, progress: bool = False
) -> tuple[Path, Path]:
    """Run the notebook with papermill, and return the paths of ``report.ipynb`` and ``report.html``.

    With the parameter ``summary_file``, the report is of that summary's data. Otherwise it is of an array.
    The report's notices are also raised as warnings. If the run fails, the folder stays as it was.

    Args:
        output: The folder, which is made if it is missing.
        parameters: New values for the notebook's first cell: plain numbers, strings, lists and dictionaries.
        progress: Show a progress bar on a terminal.
    """
    if missing := [name for name in _NEEDED if find_spec(name) is None]:
        raise InputError(f"a report needs {', '.join(missing)}: install ptapower with the extra [report]")
    import nbformat

    from .execute import executed, read_template
    from .page import as_html

    folder = output_path(output, folder=True)
    template = read_template("summary" if "summary_file" in parameters else "array")
    notebook = executed(template, parameters, progress=progress)
    paths = folder / "report.ipynb", folder / "report.html"
    texts = nbformat.writes(notebook), as_html(notebook)
    folder.mkdir(parents=True, exist_ok=True)
    write_whole(dict(zip(paths, texts, strict=True)))
    notify(*dict.fromkeys(_notices(notebook)))
    return paths


def _notices(notebook: Any) -> Iterator[str]:
    for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
        if output.get("name") == "stderr":
            yield from re.findall(r"(?m)^notice: (.*)", output.text)
