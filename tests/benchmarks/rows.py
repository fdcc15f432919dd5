"""The rows of the benchmark. A case is named by its module and its key in that module's CASES."""

from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

OUTSIDE = Path(__file__).resolve().parents[3] / "shared" / "data"


def nothing():
    return None


def outside_data():
    return None if OUTSIDE.is_dir() else "the outside data in ../shared/data"


def enterprise_models():
    return None if find_spec("sksparse") else "what `run.py enterprise` installs"


class Row(NamedTuple):
    work: str
    ours: str
    beside: str | None = None
    theirs: str | None = None
    same_answer: bool = True
    #: Returns what is missing, if anything.
    needs: Callable = nothing


RESPONSE = "Exact response, 34 pulsars, ℓ = "
SUMMARY = "cases_spectrum: summary, "
ROWS = [
    Row(RESPONSE + "52", "cases: exact 52", "enterprise's anis_basis, nside 32", "cases: enterprise"),
    Row(RESPONSE + "52", "cases: exact 52", "a loop of map2alm, nside 32", "cases: healpy 32"),
    Row(RESPONSE + "250", "cases: exact 250", "a loop of map2alm, nside 128", "cases: healpy 128"),
    Row("From positions to M, ℓ = 52", "cases: windows", "the literal formulas", "cases: literal windows"),
    Row("ℓ_res of uniform-34", "cases: scan", "one SVD for each ℓ", "cases: plain scan"),
    Row("`resolution nanograv-15yr`", "cases: resolution", "bisection, with fresh SVDs", "cases: bisection"),
    Row(
        "`correlate` with given noise, 48 simulated pulsars",
        "cases_timing: correlate 48 pulsars",
        "enterprise",
        "cases_timing: enterprise 48 pulsars",
        needs=enterprise_models,
    ),
    Row(
        "`correlate`, fitting the noise of NANOGrav's 60 pulsars",
        "cases_timing: fit NANOGrav",
        "with given noise",
        "cases_timing: NANOGrav with given noise",
        False,
        needs=outside_data,
    ),
    Row(
        "One call of the likelihood, NANOGrav's 60 pulsars",
        "cases_timing: likelihood of NANOGrav",
        "enterprise, for one value of the red noise",
        "cases_timing: enterprise's likelihood of NANOGrav",
        False,
        needs=lambda: outside_data() or enterprise_models(),
    ),
    Row(
        "`search`, NANOGrav's 60 pulsars",
        "cases_timing: search NANOGrav",
        "`correlate`",
        "cases_timing: fit NANOGrav",
        False,
        needs=outside_data,
    ),
    Row(
        "One independent draw of the noise, 6 pulsars",
        "cases_timing: draws of 6 pulsars",
        "enterprise with emcee",
        "cases_timing: emcee, 6 pulsars",
        False,
        needs=enterprise_models,
    ),
    Row(
        "`correlate`, fitting 6 pulsars with ten times the TOAs",
        "cases_timing: fit 6 pulsars, ten times the TOAs",
        "the usual number",
        "cases_timing: fit 6 pulsars",
        False,
    ),
    Row(
        "`correlate`, fitting 300 pulsars",
        "cases_timing: fit 300 pulsars",
        "30 pulsars",
        "cases_timing: fit 30 pulsars",
        False,
    ),
    Row(
        "`search`, 140 simulated pulsars",
        "cases_timing: search 140 pulsars",
        "30 pulsars",
        "cases_timing: search 30 pulsars",
        False,
    ),
    Row("`spectrum` of a table, 1,770 real pairs", "cases_spectrum: NANOGrav's table", needs=outside_data),
    Row("`spectrum` of a summary, 60 pulsars", SUMMARY + "60"),
    Row("`spectrum --each-bin`, 60 pulsars, 14 bins", SUMMARY + "60, each bin"),
    Row(
        "`measure_spectrum` of 1,000 simulated sets",
        "cases_spectrum: 1000 sets, 60",
        "one set",
        SUMMARY + "60",
        False,
    ),
    Row("`spectrum` of a summary, 100 pulsars", SUMMARY + "100", "60 pulsars", SUMMARY + "60", False),
    Row("`spectrum` of a summary, 140 pulsars", SUMMARY + "140", "60 pulsars", SUMMARY + "60", False),
    Row(
        "`forecast`, 1,000 pulsars, 14 bins",
        "cases_forecast: forecast 1000",
        "100 pulsars",
        "cases_forecast: forecast 100",
    ),
    Row(
        "Choosing 5 of 100 candidates for 67 pulsars",
        "cases_forecast: choose 5 of 100",
        "a fresh forecast for each trial",
        "cases_forecast: fresh trials",
    ),
]
