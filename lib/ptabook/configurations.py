"""The papermill run of each of the paper's five arrays, and the multipoles at which a chapter truncates."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from math import ceil
from pathlib import Path
from typing import Any, NamedTuple

import ptapower as pp

from .paths import BOOK
from .runs import isolate, keep_fresh
from .stored import PAPER

FOLDER = BOOK / "paper" / "arrays"
MAIN = "uniform-34"
NSIDE = 32
_LAST = 3 * NSIDE - 1
_FEWEST_PULSARS = 5
_PAPERS_SETTINGS = """\
# The paper's arrays are shown at the ℓ_res that it reports.
reported = {reported}
if array_name in reported:
    curve_lmax = curve_lmax or reported[array_name] + 8
    if l_rec is None:
        l_rec = reported[array_name]
        remarks["l_rec"] = "That ℓ_rec is the ℓ_res that the paper reports for this array."
if array_name == "uniform-40":
    remarks["array"] = (
        "These are not the paper's own 40 pulsars. The paper does not give the positions of the 20 that it "
        "added, so we drew 20 whose closest pair matches the paper's. Our numbers need not be the paper's."
    )"""
_RESULTS = "application/vnd.ptabook.results+json"
_KEEP_RESULTS = f"""\
# The chapters of the book quote these. They are stored with the notebook, and not shown.
keys = ("n_pulsars", "n_pairs", "l_npair", "l_nn", "l_res", "l_safe")
results = {{key: getattr(found, key) for key in keys}}
results["delta_nn_deg"] = round(found.delta_nn_deg, 3)
results["l_rec"], results["l_eff"] = shown_l_rec, l_eff and round(l_eff, 2)
results["matching"] = {{
    pairing: [int(each.multipoles[0]), (each.fractions * array.n_pairs).round().astype(int).tolist()]
    for pairing, each in curves.items()
}}
display({{"{_RESULTS}": results, "text/html": ""}}, raw=True)"""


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


def template(name: str) -> Any:
    """Return the report's notebook for one array, with the paper's settings, not yet run.

    Only its parameters name the array, so papermill can rerun a finished page for another.
    """
    import nbformat

    from ptapower.report.execute import parameterized, parameters_cell, read_template

    notebook = parameterized(read_template(), {"array_name": name, "nside": NSIDE})
    reported = {array: values["l_res"] for array, values in PAPER["arrays"].items()}
    settings, results = (
        nbformat.v4.new_code_cell(source, metadata={"tags": ["hide-input", "remove-cell"]})
        for source in (_PAPERS_SETTINGS.format(reported=json.dumps(reported, indent=4)), _KEEP_RESULTS)
    )
    notebook.cells.insert(notebook.cells.index(parameters_cell(notebook)) + 1, settings)
    notebook.cells.append(results)
    return notebook


def page(name: str, announce: Callable[[], None] = lambda: None) -> Path:
    """Return the executed notebook of one array. If it must be run first, call `announce`."""

    def make() -> str:
        import nbformat

        from ptapower.report.execute import executed

        announce()
        isolate()
        return nbformat.writes(executed(template(name)))

    return keep_fresh(FOLDER / f"{name}.ipynb", make)


def configurations() -> dict[str, Configuration]:
    """Gather the results of the five runs, running them first if need be."""
    return {name: results_of(page(name)) for name in pp.PAPER_ARRAYS}


def results_of(path: Path) -> Configuration:
    """Return what an executed notebook found."""
    (output,) = json.loads(path.read_text(encoding="utf-8"))["cells"][-1]["outputs"]
    return Configuration(**output["data"][_RESULTS])


class Truncations(NamedTuple):
    """The two truncation multipoles that the paper compares.

    Attributes:
        low: ℓ_Npair.
        high: ℓ_res, or the end of its scan if `reached` is false. It is always above `low`.
        reached: Whether the scan found ℓ_res.
    """

    low: int
    high: int
    reached: bool

    def __repr__(self) -> str:
        high = "ℓ_res" if self.reached else "ℓ_res was not reached, so the higher truncation is ℓ"
        return f"ℓ_Npair = {self.low}, {high} = {self.high}"

    @property
    def skies(self) -> tuple[int, ...]:
        """Where the five simulated skies end: well below `low`, at it, at `high`, and twice beyond."""
        return max(self.low // 2 - 1, 1), self.low, self.high, 100, 250


def truncations(array: pp.PulsarArray, scan: pp.ResolutionScan | None = None) -> Truncations:
    """Return ℓ_Npair and ℓ_res. The scan runs unless it is given, or papermill has run it for this array."""
    if len(array) < _FEWEST_PULSARS:
        raise pp.InputError(f"this page needs at least {_FEWEST_PULSARS} pulsars, not {len(array)}")
    low = pp.counting_multipole(array)
    if scan is None and is_main(array):
        return Truncations(low, results_of(page(MAIN)).l_res, True)
    l_res = (scan or pp.resolution_scan(array, nside=NSIDE)).l_res
    return Truncations(low, max(l_res or _LAST, low + 1), l_res is not None)


def matching_curve(array: pp.PulsarArray, found: Truncations) -> dict[int, float]:
    """Return the share of eigenvectors that match at each ℓ_rec, from well below ℓ_res to a little above."""
    if is_main(array):
        return {l_rec: count / array.n_pairs for l_rec, count in results_of(page(MAIN)).curve().items()}
    multipoles = range(found.low // 2, min(found.high + 8, _LAST) + 1)
    scan = pp.resolution_scan(array, nside=NSIDE, multipoles=multipoles)
    return dict(zip(scan.multipoles.tolist(), scan.fractions.tolist(), strict=True))


def is_main(array: pp.PulsarArray) -> bool:
    """Say whether these are the paper's 34 pulsars."""
    main = pp.named_array(MAIN)
    return len(array) == len(main) and bool(abs(array.directions - main.directions).max() < 1e-12)
