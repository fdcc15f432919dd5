"""Running the template with papermill, in this Python."""

import ast
import json
import logging
import os
import sys
from collections.abc import Mapping
from difflib import get_close_matches
from importlib.resources import files
from typing import Any

import jupytext
import numpy as np
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from .._shared import errors


class OwnKernel(AsyncKernelManager):
    """Starts this interpreter's kernel, with figures inline, whatever the user's kernels and backend are."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if spec := self.kernel_spec:
            spec.env["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"


def read_template(name: str = "array") -> Any:
    """Return one of the package's notebooks, not yet run."""
    return read_notebook((files(__package__) / f"{name}.md").read_text(encoding="utf-8"))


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
    """Return a notebook with the parameters in place, not yet run."""
    return papermill.execute_notebook(notebook, None, _checked(notebook, parameters), prepare_only=True)


def executed(notebook: Any, parameters: Mapping[str, Any], *, progress: bool = False) -> Any:
    """Return a notebook after a run. An error in one of its cells is raised as one line."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    try:
        return papermill.execute_notebook(
            notebook,
            None,
            _checked(notebook, parameters),
            progress_bar=progress and sys.stderr.isatty(),
            kernel_manager_class=OwnKernel,
            extra_arguments=["--log-level=CRITICAL"],
        )
    except papermill.PapermillExecutionError as error:
        if error.ename in errors.__all__:
            raise getattr(errors, error.ename)(error.evalue) from None
        raise errors.WorkerError(f"The notebook failed with {error.ename}: {error.evalue}") from error
    except RuntimeError as error:
        raise errors.WorkerError(f"The notebook's kernel stopped ({error}). Is memory short?") from error


def _checked(notebook: Any, parameters: Mapping[str, Any]) -> Any:
    """Refuse unknown parameters, and make the values plain: papermill would turn a tuple into a string."""
    names = (n for n in ast.walk(ast.parse(parameters_cell(notebook).source)) if isinstance(n, ast.Name))
    known = [node.id for node in names if isinstance(node.ctx, ast.Store)]
    for name in parameters:
        if name not in known:
            choices = get_close_matches(str(name), known, 1) or known
            raise errors.InputError(f"the notebook has no parameter {name!r}. It has {', '.join(choices)}")
    return json.loads(json.dumps(dict(parameters), default=_plain))


def _plain(value: Any) -> Any:
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.ndarray | np.generic | range):
        return np.asarray(value).tolist()
    raise errors.InputError(f"a notebook's parameter cannot be a {type(value).__name__}")
