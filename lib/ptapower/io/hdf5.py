"""The HDF5 files of NANOGrav's 15-year release."""

from pathlib import Path
from typing import Any

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .binary import library

KIND = "an HDF5 file of residuals"
_DATASETS = {
    "toas": "TOAs in seconds",
    "residuals": "Residuals",
    "errors": "TOA uncertainties",
    "radio_frequencies": "Radio frequencies",
}


def header(path: Path) -> tuple[Any, Any]:
    """Return the pulsar's name and position as they are stored."""
    with _opened(path) as file:
        return str(_text(_dataset(file, "Name")).ravel()[0]), _dataset(file, "Pulsar sky position")


def columns(path: Path) -> dict[str, Any]:
    """Return the arguments of `Residuals`, but for the name, the position and the design matrix."""
    with _opened(path) as file:
        result = {key: _dataset(file, name) for key, name in _DATASETS.items()}
        return result | ({"backends": _text(_dataset(file, "Flags/f"))} if "Flags/f" in file else {})


def design_matrix(path: Path) -> Floats:
    """Return the design matrix."""
    with _opened(path) as file:
        return np.asarray(_dataset(file, "Design matrix"))


def _opened(path: Path) -> Any:
    return library("h5py").File(path, "r", locking=False)


def _dataset(file: Any, name: str) -> Any:
    if name not in file:
        raise InputError(f"it has no dataset {name!r}, so it is not {KIND}")
    return file[name][()]


def _text(values: Any) -> Any:
    return np.char.decode(np.asarray(values, dtype=bytes), "utf-8")
