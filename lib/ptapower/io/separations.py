"""The check of a table's separations against an array's positions."""

import re

import numpy as np

from .._shared.checks import Floats, Integers
from ..paper.arrays import PulsarArray
from ..paper.names import CELL_RADIUS_DEG, SAME_NAME_DEG, at_cell_centre
from ..paper.sphere import separation
from .numbers import plain_number
from .table import Table

#: For each unit, its size in degrees and the coarsest rounding that is allowed for.
_UNITS = {"deg": (1.0, 1.0), "rad": (180 / np.pi, 0.1)}


def check_separations(table: Table, array: PulsarArray, pairs: Integers, dropped: set[int]) -> None:
    """Refuse a table whose separations, in degrees or in radians, are not those of its pairs."""
    if not table.column("separation").is_angle:
        return
    cells, stated = table.cells("separation"), table.column("separation").unit
    skip = dropped | {row for row, cell in enumerate(cells) if not cell}
    given = table.numbers("separation", skip=skip, small=True)
    actual = np.degrees(separation(*array.directions[pairs.T]))
    rough = np.array(list(map(at_cell_centre, array.names, array.directions)))
    allowed = SAME_NAME_DEG + CELL_RADIUS_DEG * rough[pairs].sum(axis=1)
    steps = _last_digits(cells)
    wrong = {}
    for unit, (degrees, coarsest) in _UNITS.items():
        if stated in (unit, None, "hour"):
            fits = abs(given * degrees - actual) <= allowed + np.minimum(steps, coarsest) * degrees / 2
            wrong[unit] = [int(row) for row in np.flatnonzero(~fits) if row not in skip]
    unit = min(wrong, key=lambda unit: len(wrong[unit]))
    if rows := wrong[unit]:
        angle = actual[rows[0]]
        raise table.refusal(
            rows[0],
            "separation",
            f"is not the separation in the array, {angle:.3f}° ({np.radians(angle):.4f} rad). {len(rows)} of "
            f"{len(cells)} rows disagree: check the names, the positions and the column's unit",
        )


def _last_digits(cells: list[str]) -> Floats:
    """Return the place value of each number's last digit."""
    parts = (re.fullmatch(r"[+-]?\d*+\.?(\d*+)(?:e([+-]?\d{1,3}))?", plain_number(c) or "") for c in cells)
    return np.array([10.0 ** min(int(part[2] or 0) - len(part[1]), 0) if part else 0.0 for part in parts])
