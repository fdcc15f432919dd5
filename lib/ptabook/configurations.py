"""The papermill run of each of the paper's five arrays, and the results that are gathered from them."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import ptapower as pp

from .generated import keep_fresh
from .paths import BOOK
from .stored import PAPER

FOLDER = BOOK / "paper" / "arrays"
_PAPERS_SETTINGS = """\
# The paper's arrays are shown at the ℓ_res that it reports.
reported = {reported}
if array_name in reported:
    l_rec = l_rec or reported[array_name]
    curve_lmax = curve_lmax or reported[array_name] + 8"""


@dataclass(frozen=True)
class Configuration:
    """What one run found. `l_eff` holds at `l_rec`, which is the paper's ℓ_res."""

    n_pulsars: int
    n_pairs: int
    delta_nn_deg: float
    l_npair: int
    l_nn: int
    l_res: int
    l_safe: int
    l_rec: int
    l_eff: float
    matching: dict[str, Any]

    def curve(self, pairing: str = "overlap") -> dict[int, int]:
        """Return the number of modes that match at each ℓ_rec."""
        first, counts = self.matching[pairing]
        return dict(enumerate(counts, first))

    def reading(self, pairing: str, fraction: float) -> int:
        """Return the first ℓ_rec at which this share of the modes match."""
        needed = ceil(fraction * self.n_pairs - 1e-9)
        return next(l_rec for l_rec, count in self.curve(pairing).items() if count >= needed)


def template() -> Any:
    """Return the report's notebook with the paper's settings as its defaults.

    Nothing in it is about one array, so papermill can rerun a finished page for another.
    """
    import nbformat

    from ptapower.report.execute import parameters_cell, read_template

    notebook = read_template()
    cell = parameters_cell(notebook)
    cell.source = cell.source.replace("nside = None", "nside = 32")
    rows = "".join(f'    "{name}": {values["l_res"]},\n' for name, values in PAPER["arrays"].items())
    settings = nbformat.v4.new_code_cell(_PAPERS_SETTINGS.format(reported=f"{{\n{rows}}}"))
    settings.metadata["tags"] = ["hide-input"]
    notebook.cells.insert(notebook.cells.index(cell) + 1, settings)
    return notebook


def page(name: str, announce: Callable[[], None] = lambda: None) -> Path:
    """Return the executed notebook of one array. If it must be run first, call `announce`."""
    path = FOLDER / f"{name}.ipynb"

    def make() -> None:
        import nbformat

        from ptapower.report.execute import executed

        announce()
        nbformat.write(executed(template(), {"array_name": name}), path)

    keep_fresh([path], make)
    return path


def configurations() -> dict[str, Configuration]:
    """Gather the results of the five runs, running them first if need be."""
    return {name: results_of(page(name)) for name in pp.PAPER_ARRAYS}


def results_of(path: Path) -> Configuration:
    """Return what an executed notebook found."""
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    (cell,) = (cell for cell in cells if "results" in cell["metadata"]["tags"])
    return Configuration(**json.loads("".join("".join(output["text"]) for output in cell["outputs"])))
