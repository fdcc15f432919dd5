"""One pulsar's timing residuals."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._shared import checks
from ..._shared.checks import Floats, read_only
from ..._shared.errors import InputError


@dataclass(frozen=True, eq=False, repr=False)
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
    _: KW_ONLY
    toas: Floats
    residuals: Floats
    errors: Floats
    design_matrix: Floats
    radio_frequencies: Floats = field(default_factory=lambda: np.array(1400.0))
    backends: NDArray[np.str_] = field(default_factory=lambda: np.array(""))
    noise_model: Mapping[str, Any] = field(default_factory=dict)
    origin: str = ""

    def __post_init__(self) -> None:
        fields, shape = vars(self), (np.size(self.toas),)
        name = fields["name"] = str(self.name).strip()
        if not name or not shape[0]:
            raise InputError(f"residuals need a name and some TOAs, but {name!r} has {shape[0]}")
        # Timing packages give an infinite frequency to a TOA that is free of dispersion.
        fields["radio_frequencies"] = np.minimum(self.radio_frequencies, checks.LARGEST)
        for key in ("errors", "radio_frequencies", "backends"):
            fields[key] = fields[key] if np.ndim(fields[key]) else np.full(shape, fields[key])
        for key in ("toas", "residuals", "errors", "radio_frequencies"):
            fields[key] = shaped(f"{name}: {key}", fields[key], shape)
        fields["backends"] = read_only(np.array(self.backends, dtype=str))
        if self.backends.shape != shape:
            raise InputError(f"{name}: backends has shape {self.backends.shape}, but must have shape {shape}")
        if self.errors[row := np.argmin(self.errors)] <= 0:
            raise InputError(f"{name}: errors must be positive, but is {self.errors[row]:g} at index [{row}]")
        fields["direction"] = unit_vector(name, self.direction)
        fields["noise_model"] = dict(self.noise_model or {})
        if "design_matrix" in fields:  # a subclass may read it when it is needed
            fields["design_matrix"] = read_only(checked_design(name, self.design_matrix, shape[0]).copy())

    def __repr__(self) -> str:
        return f"<Residuals of {self.name}: {len(self.toas)} TOAs>"


def shaped(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Return a locked copy of finite numbers of one shape."""
    result = checks.finite(name, values)
    if result.shape != shape:
        raise InputError(f"{name} has shape {result.shape}, but must have shape {shape}")
    return read_only(result.copy())


def unit_vector(name: str, direction: ArrayLike) -> Floats:
    """Return a pulsar's direction, scaled to unit length."""
    if not (vector := shaped(f"{name}: the position", direction, (3,))).any():
        raise InputError(f"{name}: the position is a vector of zeros")
    return read_only(vector / np.linalg.norm(vector))


def checked_design(name: str, design_matrix: ArrayLike, n_toas: int) -> Floats:
    """Return a finite design matrix with a row for each TOA, without a copy."""
    design = checks.finite(f"{name}: design_matrix", design_matrix)
    if design.ndim != 2 or len(design) != n_toas:
        raise InputError(f"{name}: design_matrix has shape {design.shape}, but needs {n_toas} rows")
    return design
