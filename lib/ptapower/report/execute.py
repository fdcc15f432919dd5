"""Filling in a notebook's parameters, and running it with papermill in this Python."""

import ast
import json
import logging
import os
import sys
from collections.abc import Mapping
from copy import deepcopy
from difflib import get_close_matches
from importlib.resources import files
from typing import Any

import jupytext
import numpy as np
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from papermill.translators import PythonTranslator

from .._shared import errors
from .page import with_subscripts


class OwnKernel(AsyncKernelManager):
    """Starts this interpreter's kernel, with figures inline, whatever the user's kernels and backend are."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if self.kernel_spec:
            self.kernel_spec.env["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"


def read_template(name: str = "array") -> Any:
    """Return one of the package's notebooks, not yet run, with the symbols of its text typeset."""
    notebook = read_notebook((files(__package__) / f"{name}.md").read_text(encoding="utf-8"))
    for cell in notebook.cells:
        figure = cell.metadata.get("mystnb", {}).get("figure")
        if figure:
            figure["caption"] = with_subscripts(figure["caption"])
        if cell.cell_type == "markdown":
            cell.source = with_subscripts(cell.source)
    return notebook


def read_notebook(text: str) -> Any:
    """Return a MyST notebook with the metadata that papermill needs."""
    notebook = jupytext.reads(text, "myst")
    del notebook.metadata["jupytext"]
    notebook.metadata.setdefault("papermill", {})
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    return notebook


def parameters_cell(notebook: Any) -> Any:
    """Return the cell that papermill's parameters override, or None."""
    return next((cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ())), None)


def parameterized(notebook: Any, parameters: Mapping[str, Any]) -> Any:
    """Return a copy of a notebook, with these values written into its cell of parameters.

    papermill would put them in a second cell. That cell overrides any edit to the first, and the next
    ``papermill -p`` throws it away, so that every other parameter goes back to the template's default.
    """
    result = deepcopy(notebook)
    cell = parameters_cell(result)
    lines = cell.source.split("\n")
    # Each statement of the cell is `name = value`, on one line.
    statements: list[Any] = ast.parse(cell.source).body
    assignments = {statement.targets[0].id: statement for statement in statements}
    for name, value in _plain_values(parameters).items():
        if name not in assignments:
            choices = get_close_matches(name, assignments, 1) or assignments
            raise errors.InputError(f"the notebook has no parameter {name!r}. It has {', '.join(choices)}")
        row = assignments[name].lineno - 1
        comment = lines[row].encode()[assignments[name].end_col_offset :].decode()
        lines[row] = f"{name} = {PythonTranslator.translate(value)}{comment}"
    cell.source = "\n".join(lines)
    return result


def executed(notebook: Any, *, progress: bool = False) -> Any:
    """Return a notebook after a run. An error in one of its cells is raised as one line."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    try:
        return papermill.execute_notebook(
            notebook,
            None,
            progress_bar=progress and sys.stderr.isatty(),
            kernel_manager_class=OwnKernel,
            extra_arguments=["--log-level=CRITICAL"],
            # A kernel that is asked to stop can take seconds, or print a failed assertion of ZeroMQ.
            shutdown_kernel="immediate",
        )
    except papermill.PapermillExecutionError as error:
        if error.ename in errors.__all__:
            raise getattr(errors, error.ename)(error.evalue) from None
        raise errors.WorkerError(f"The notebook failed with {error.ename}: {error.evalue}") from error
    except RuntimeError as error:
        raise errors.WorkerError(f"The notebook's kernel stopped ({error}). Is memory short?") from error


def _plain_values(parameters: Mapping[str, Any]) -> Any:
    """Turn tuples, paths and NumPy values into what JSON holds: papermill would write them as strings."""
    return json.loads(json.dumps(dict(parameters), default=_plain))


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic | range):
        return np.asarray(value).tolist()
    raise errors.InputError(f"a notebook's parameter cannot be a {type(value).__name__}")
