"""The feather files of enterprise and discovery."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import written_whole
from ..analysis.residuals import Residuals
from .binary import library

KIND = "a feather file of residuals"
_COLUMNS = {"toas": "toas", "residuals": "residuals", "errors": "toaerrs", "radio_frequencies": "freqs"}


def header(path: Path) -> tuple[Any, Any]:
    """Return the pulsar's name and position as they are stored."""
    metadata = _metadata(path)
    return metadata["name"], metadata["pos"]


def columns(path: Path) -> dict[str, Any]:
    """Return the arguments of `Residuals`, but for the name, the position and the design matrix."""
    present = _schema(path).names
    if missing := [name for name in _COLUMNS.values() if name not in present]:
        raise InputError(f"it has no column {', '.join(missing)}")
    table = _table(path, [name for name in (*_COLUMNS.values(), "backend_flags") if name in present])
    result = {key: table[name].to_numpy() for key, name in _COLUMNS.items()}
    if "backend_flags" in present:
        labels = table["backend_flags"].to_pylist()
        result["backends"] = [name.decode() if isinstance(name, bytes) else name or "" for name in labels]
    return result | {"noise_model": _metadata(path).get("noisedict")}


def design_matrix(path: Path) -> Floats:
    """Return the design matrix."""
    numbers = sorted(int(name[5:]) for name in _schema(path).names if re.fullmatch(r"Mmat_\d+", name))
    if not numbers or numbers != list(range(len(numbers))):
        raise InputError(
            f"it has no column Mmat_{min(set(range(len(numbers) + 1)) - set(numbers))} of the design matrix"
        )
    names = [f"Mmat_{number}" for number in numbers]
    result = np.empty((0, 0))
    for start in range(0, len(names), 64):
        table = _table(path, names[start : start + 64])
        if not start:
            result = np.empty((len(names), table.num_rows))
        for row, name in enumerate(names[start : start + 64], start):
            result[row] = table[name].to_numpy()
    return result.T


def write(path: Path, pulsar: Residuals) -> None:
    """Write one pulsar, with the further columns and keys that enterprise's reader expects."""
    arrow, (x, y, z) = library("pyarrow"), pulsar.direction
    table = {name: getattr(pulsar, key) for key, name in _COLUMNS.items()}
    table |= {"stoas": pulsar.toas, "backend_flags": pulsar.backends.tolist()}
    table |= {f"Mmat_{i}": column for i, column in enumerate(pulsar.design_matrix.T)}
    table |= {f"pos_t_{i}": np.full(len(pulsar.toas), value) for i, value in enumerate(pulsar.direction)}
    # There is no ephemeris, but enterprise cannot read a file without its columns.
    table |= dict.fromkeys(("sunssb_0", "planetssb_0_0"), np.full(len(pulsar.toas), np.nan))
    metadata = {"name": pulsar.name, "pos": [x, y, z], "noisedict": dict(pulsar.noise_model)}
    metadata |= {"phi": np.arctan2(y, x) % (2 * np.pi), "theta": np.arctan2(np.hypot(x, y), z)}
    contents = arrow.table(table, metadata={"json": json.dumps(metadata, default=float)})
    with written_whole(path) as stream:
        library("pyarrow.feather").write_feather(contents, stream)


def _schema(path: Path) -> Any:
    with path.open("rb") as stream:
        return library("pyarrow.ipc").open_file(stream).schema


def _table(path: Path, names: Sequence[str]) -> Any:
    table = library("pyarrow.feather").read_table(str(path), columns=list(names), use_threads=False)
    table.validate(full=True)
    return table


def _metadata(path: Path) -> dict[str, Any]:
    metadata = dict(json.loads((_schema(path).metadata or {}).get(b"json", "{}")))
    if missing := [key for key in ("name", "pos") if key not in metadata]:
        raise InputError(f"its metadata has no {' and no '.join(missing)}, so it is not {KIND}")
    return metadata
