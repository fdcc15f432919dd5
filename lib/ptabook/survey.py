"""Compute the results of the chapter on real arrays, which take too long for a build of the book."""

import json
import warnings
from typing import Any

import ptapower as pp

from .paths import DATA

STORED = DATA / "real-arrays.json"
NAMES = (*pp.REAL_ARRAYS, "union")
LMAX = 250
#: M is stored up to this ℓ.
SHOWN = 50


def named(name: str) -> pp.PulsarArray:
    """Return a real array, or their union."""
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        return pp.read_array(*(pp.REAL_ARRAYS if name == "union" else [name]))


def results(name: str) -> dict[str, Any]:
    """Return all that is stored for one array."""
    array = named(name)
    response = pp.harmonic_response(array, LMAX, progress=True)
    l_npair, l_safe = pp.counting_multipole(array), pp.safe_multipole(response, progress=True)
    if l_safe is None:
        raise RuntimeError(f"{name} has no ℓ_safe below {LMAX}")
    step = 5 if len(array) < 40 else 10 if len(array) < 100 else 30
    multipoles = sorted({*range(step, l_safe + step // 2, step), l_npair, l_safe})
    curve = pp.leakage_scan(response, multipoles, progress=True)
    estimator = pp.standard_estimator(response, l_safe)
    windows = estimator.windows(response.truncated(SHOWN))[: SHOWN + 1]
    return {
        "n_pulsars": len(array),
        "l_npair": l_npair,
        "l_safe": l_safe,
        "l_eff": round(curve[multipoles.index(l_safe)].l_eff or 0, 3),
        "modes_kept": estimator.rank,
        "l_rec": multipoles,
        "leakage": [float(f"{point.worst:.4g}") for point in curve],
        "windows": [[float(f"{value:.3g}") for value in row] for row in windows],
    }


def main() -> None:
    """Write the file."""
    stored = {
        "format": 1,
        "command": "python3 run.py real-arrays",
        "lmax": LMAX,
        "arrays": {name: results(name) for name in NAMES},
    }
    STORED.write_text(
        json.dumps(stored, separators=(",", ":")).replace("],", "],\n") + "\n", encoding="utf-8"
    )


if __name__ == "__main__":
    main()
