"""The papermill run of each of the paper's five arrays, and the results that are gathered from them."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any

import ptapower as pp

from .generated import ensure
from .paths import BOOK
from .stored import PAPER

FOLDER = BOOK / "paper" / "arrays"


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


def parameters(name: str) -> dict[str, Any]:
    """Return what papermill puts into the notebook for one array."""
    l_res = PAPER["arrays"][name]["l_res"]
    return {"array_name": name, "nside": 32, "l_rec": l_res, "curve_lmax": l_res + 8}


def pages() -> dict[str, Path]:
    """Return the executed notebook of each array, running them first if need be."""
    paths = {name: FOLDER / f"{name}.ipynb" for name in pp.PAPER_ARRAYS}
    ensure(FOLDER, _run_all, [path.name for path in paths.values()])
    return paths


def configurations() -> dict[str, Configuration]:
    """Gather the results of the five runs."""
    gathered = {}
    for name, path in pages().items():
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        (cell,) = (cell for cell in cells if "results" in cell["metadata"]["tags"])
        printed = "".join("".join(output["text"]) for output in cell["outputs"])
        gathered[name] = Configuration(**json.loads(printed))
    return gathered


def _run_all() -> None:
    """Run two arrays at a time on one thread each, the largest first."""
    environment = os.environ | dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

    def run(name: str) -> None:
        code = f"from {__name__} import run_one; run_one({name!r})"
        subprocess.run([sys.executable, "-c", code], env=environment, check=True)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, sorted(pp.PAPER_ARRAYS, key=lambda name: -len(pp.named_array(name)))))


def run_one(name: str) -> None:
    """Execute the notebook for one array, and save it as a page."""
    import nbformat

    from ptapower.report._execute import executed

    notebook = executed(parameters(name))
    notebook.cells[0].source = notebook.cells[0].source.replace("this array", name, 1)
    notebook.cells[0].source += " The value of ℓ_res here is [one of several readings](#readings)."
    nbformat.write(notebook, FOLDER / f"{name}.ipynb")
