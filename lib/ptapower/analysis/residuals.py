"""One pulsar's timing residuals."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._shared import checks
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Residuals:
    """One pulsar's residuals, in any order, with what is needed to weight them. The arrays are copied.

    Attributes:
        name: The pulsar.
        direction: The equatorial unit vector towards it.
        toas: The times of arrival in seconds, shape (TOAs,). All pulsars must share the origin.
        residuals: In seconds.
        errors: The uncertainties of the TOAs, in seconds.
        design_matrix: The timing model's derivatives, shape (TOAs, parameters), in any units.
        radio_frequencies: In MHz. The default is 1400.
        backends: The name of each TOA's backend. The default is one backend with an empty name.
        noise_model: The noise dictionary that came with the data, if any.
        origin: The file that they were read from, if any. The dictionaries of one folder share conventions.
    """

    name: str
    direction: Floats
    toas: Floats
    residuals: Floats
    errors: Floats
    design_matrix: Floats
    radio_frequencies: Floats
    backends: NDArray[np.str_]
    noise_model: Mapping[str, Any]
    origin: str

    def __init__(
        self,
        name: str,
        direction: ArrayLike,
        *,
        toas: ArrayLike,
        residuals: ArrayLike,
        errors: ArrayLike,
        design_matrix: ArrayLike,
        radio_frequencies: ArrayLike = 1400.0,
        backends: ArrayLike = "",
        noise_model: Mapping[str, Any] | None = None,
        origin: str = "",
    ) -> None:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"name must be the pulsar's name, not {name!r}")
        times = checks.finite(f"{name}: toas", toas)
        if times.ndim != 1 or not times.size:
            raise InputError(f"{name}: toas must list one or more TOAs, but has shape {times.shape}")
        if noise_model is not None and not isinstance(noise_model, Mapping):
            raise InputError(f"{name}: noise_model must be a dictionary, not {type(noise_model).__name__}")
        columns: dict[str, NDArray[Any]] = {
            "toas": times,
            "residuals": checks.finite(f"{name}: residuals", residuals),
            "errors": checks.finite(f"{name}: errors", errors),
            "radio_frequencies": _radio_frequencies(name, radio_frequencies),
            "backends": np.asarray(backends, dtype=str),
        }
        for key, values in columns.items():
            if values.shape != times.shape and (values.ndim or key == "residuals"):
                raise InputError(f"{name}: {key} has shape {values.shape}, but there are {len(times)} TOAs")
            object.__setattr__(self, key, read_only(np.broadcast_to(values, times.shape).copy()))
        if (self.errors <= 0).any():
            row = int(np.argmin(self.errors))
            raise InputError(f"{name}: errors must be positive, but is {self.errors[row]:g} at index [{row}]")
        design = checked_design(name, design_matrix, len(times))
        object.__setattr__(self, "name", name.strip())
        object.__setattr__(self, "direction", unit_vector(name, direction))
        object.__setattr__(self, "design_matrix", read_only(design.copy()))
        object.__setattr__(self, "noise_model", MappingProxyType(dict(noise_model or {})))
        object.__setattr__(self, "origin", origin)

    def __repr__(self) -> str:
        return f"<Residuals of {self.name}: {len(self.toas)} TOAs>"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"noise_model": dict(self.noise_model)}


def unit_vector(name: str, direction: ArrayLike) -> Floats:
    """Return a pulsar's direction, scaled to unit length."""
    vector = checks.finite(f"{name}: the position", direction)
    if vector.shape != (3,) or not vector.any():
        raise InputError(f"{name}: the position must be a vector of three numbers, not all zero")
    return read_only(vector / np.linalg.norm(vector))


def checked_design(name: str, design_matrix: ArrayLike, n_toas: int) -> Floats:
    """Return a finite design matrix with a row for each TOA, without a copy."""
    design = checks.finite(f"{name}: design_matrix", design_matrix)
    if design.ndim != 2 or len(design) != n_toas:
        raise InputError(
            f"{name}: design_matrix has shape {design.shape}, but needs {n_toas} rows, one a TOA"
        )
    return design


def _radio_frequencies(name: str, values: ArrayLike) -> Floats:
    """Return the frequencies. Timing packages give an infinite one to a TOA that is free of dispersion."""
    infinite = np.asarray(values) == np.inf
    finite = checks.finite(
        f"{name}: radio_frequencies", np.where(infinite, 0, values) if infinite.any() else values
    )
    return np.where(infinite, np.inf, finite)
