"""Tables of each pulsar's noise."""

import numpy as np

from .._shared import checks
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from .._shared.files import PathLike, as_path
from .._shared.notices import notify
from ..paper.arrays import PulsarArray
from ..paper.names import listing
from .columns import PULSAR_NAME
from .formats import read_table
from .lookup import find_pulsars
from .table import Schema
from .text import Source

_VOCABULARY = {
    "name": PULSAR_NAME,
    "noise": "noise noiseratio relativenoise noisetosignal noiseoversignal noisetobackground noiselevel "
    "noisepower pulsarnoise",
}
_SCHEMA = Schema(_VOCABULARY, [("name", "noise")], "the columns name and noise")


def read_pulsar_noise(path: PathLike, array: PulsarArray) -> Floats:
    """Read each pulsar's noise power, divided by the background's power.

    Args:
        path: A table with the columns ``name`` and ``noise``. Rows for other pulsars get a notice.
        array: The pulsars, each of which needs a row, under its B-name or its J-name.

    Returns:
        The noise in the array's order, zero or more, shape (pulsars,).

    Raises:
        InputError: A pulsar is missing or repeated, or its noise is negative or not finite.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("noise.csv").write_text("name,noise\\nP02,0.5\\nP01,3\\n")
        >>> pp.read_pulsar_noise("noise.csv", pp.fibonacci_array(2)).tolist()
        [3.0, 0.5]
    """
    checks.instance("array", array, PulsarArray, "read_array")
    file = as_path(path)
    table = read_table(Source(file), _SCHEMA)
    names = table.names("name")
    indices = find_pulsars(array, names, str(file))
    others = {row: name for row, name in enumerate(names) if name not in indices}
    values = table.numbers("noise", skip=others) * table.factor("noise", "")
    rows: dict[int, int] = {}
    for row, name in enumerate(names):
        if row in others:
            continue
        if not 0 <= values[row] < np.inf:
            raise table.refusal(row, "noise", "must be finite, and zero or more")
        if (first := rows.setdefault(indices[name], row)) != row:
            raise InputError(f"{table.where(row)}: {name} repeats {names[first]} of {table.place(first)}")
    if missing := [name for index, name in enumerate(array.names) if index not in rows]:
        raise InputError(f"{file} has no noise for {listing(missing)}")
    if others:
        notify(f"{file}: not in the array, and left out: {listing(others.values())}")
    return read_only(values[[rows[index] for index in range(len(array))]])
