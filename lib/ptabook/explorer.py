"""The explorer's tables: the matrix M for each array, ℓ_rec and κ, as one script for each array."""

import base64
import json

import numpy as np

import ptapower as pp

from .generated import ensure
from .paths import BOOK

FOLDER = BOOK / "_static" / "explorer-data"
ARRAYS = ("uniform-34", "uniform-20", "clustered-20", "fibonacci-20", "epta-dr2")
L_RECS = (8, 12, 16, 22, 28, 34, 43, 52)
KAPPA_EXPONENTS = (6, 10, 13, 15)
#: M is kept up to these ℓ and ℓ′.
LAST_ROW, LAST_COLUMN = 30, 100
#: An entry is stored as 16 bits of its logarithm between these powers of ten, so it is good to 0.05%.
LOG_RANGE = (-14, 10)


def write_tables() -> None:
    """Make the scripts, if they are out of date."""
    ensure(FOLDER, _write, [f"{name}.js" for name in ARRAYS])


def _write() -> None:
    for name in ARRAYS:
        response = pp.harmonic_response(pp.named_array(name), LAST_COLUMN)
        table = {
            "lRecs": L_RECS,
            "kappaExponents": KAPPA_EXPONENTS,
            "lastColumn": LAST_COLUMN,
            "logRange": LOG_RANGE,
            "lNpair": pp.counting_multipole(response.array),
            "cases": [[_case(response, l_rec, 10.0**k) for k in KAPPA_EXPONENTS] for l_rec in L_RECS],
        }
        script = f"ptapowerExplorer.receive({json.dumps(name)}, {json.dumps(table)});\n"
        (FOLDER / f"{name}.js").write_text(script, encoding="utf-8")


def _case(response: pp.Response, l_rec: int, kappa: float) -> dict[str, object]:
    windows = pp.standard_estimator(response, l_rec, max_condition=kappa).windows(response)
    low, high = LOG_RANGE
    levels = (np.log10(np.maximum(windows[: LAST_ROW + 1], 10.0**low)) - low) / (high - low)
    if levels.max() > 1:
        raise ValueError(f"M reaches {windows.max():.3g}, which is above the stored range")
    packed = np.round(levels * 65535).astype("<u2").tobytes()
    return {"lEff": pp.effective_multipole(windows), "windows": base64.b64encode(packed).decode()}
