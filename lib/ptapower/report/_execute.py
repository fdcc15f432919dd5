"""Running the template with papermill, in this Python."""

import ast
import logging
import sys
from collections.abc import Mapping
from difflib import get_close_matches
from importlib.resources import files
from typing import Any

import jupytext
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from .. import errors


class OwnKernel(AsyncKernelManager):
    """Starts this interpreter's kernel, whatever else is installed under the name python3."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))


def parameterized(parameters: Mapping[str, Any]) -> Any:
    """Return the template with the parameters in place, not yet run."""
    notebook = _template(parameters)
    return papermill.execute_notebook(notebook, None, parameters=dict(parameters), prepare_only=True)


def executed(parameters: Mapping[str, Any], *, progress: bool = False) -> Any:
    """Return the notebook after a run. An error in one of its cells is raised as one line."""
    logging.getLogger("papermill").setLevel(logging.ERROR)
    try:
        return papermill.execute_notebook(
            _template(parameters),
            None,
            parameters=dict(parameters),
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


def _template(parameters: Mapping[str, Any]) -> Any:
    """Read the template, and refuse parameters that it lacks, of which papermill would only warn."""
    notebook = jupytext.reads((files(__package__) / "template.md").read_text(encoding="utf-8"), "myst")
    del notebook.metadata["jupytext"]
    cell = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    known = [node.id for node in ast.walk(ast.parse(cell.source)) if isinstance(node, ast.Name)]
    for name in parameters:
        if name not in known:
            choices = get_close_matches(str(name), known, 1) or known
            raise errors.InputError(f"the notebook has no parameter {name!r}. It has {', '.join(choices)}")
    notebook.metadata.setdefault("papermill", {})
    for cell in notebook.cells:
        cell.metadata.setdefault("tags", [])
    return notebook
