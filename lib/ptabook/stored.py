"""The files in book/data: the paper's values, and the results that are too slow to compute in a build."""

import json
import tomllib
from typing import Any

import ptapower as pp

from .paths import DATA

#: The values that the paper reports.
PAPER: dict[str, Any] = tomllib.loads((DATA / "paper.toml").read_text(encoding="utf-8"))


def ensembles() -> dict[int, pp.Ensemble]:
    """Return the ensembles of random arrays, by their number of pulsars."""
    tables = [pp.read_ensemble(path) for path in (DATA / "ensembles").glob("*.csv")]
    return {table.n_pulsars: table for table in sorted(tables, key=lambda table: table.n_pulsars)}


def real_arrays() -> dict[str, dict[str, Any]]:
    """Return the results for the real arrays and their union, by name."""
    return json.loads((DATA / "real-arrays.json").read_text(encoding="utf-8"))["arrays"]


def benchmark() -> dict[str, Any]:
    """Return the figures of the benchmark."""
    return json.loads((DATA / "benchmark.json").read_text(encoding="utf-8"))
