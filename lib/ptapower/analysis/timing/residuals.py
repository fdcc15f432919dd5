"""One pulsar's timing residuals."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._shared import checks
from ..._shared.checks import Floats, read_only
from ..._shared.errors import InputError
from ...arrays.names import in_j2000
from .power_law import DAY, YEAR

#: Below the 111 years between the origins of MJD and of Unix time.
_LONGEST_YEARS = 100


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
        fields = vars(self)  # The instance is frozen, but its dictionary is not.
        name = fields["name"] = str(self.name).strip()
        shape = (np.size(self.toas),)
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
        row = np.argmin(self.errors)
        if self.errors[row] <= 0:
            raise InputError(f"{name}: errors must be positive, but is {self.errors[row]:g} at index [{row}]")
        fields["direction"] = stored_direction(name, self.direction)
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


def stored_direction(name: str, direction: ArrayLike) -> Floats:
    """Return a pulsar's direction, scaled to unit length, and moved to J2000 if it is in B1950."""
    vector = shaped(f"{name}: the position", direction, (3,))
    if not vector.any():
        raise InputError(f"{name}: the position is a vector of zeros")
    return read_only(in_j2000(name, vector / np.linalg.norm(vector)))


def checked_design(name: str, design_matrix: ArrayLike, n_toas: int) -> Floats:
    """Return a finite design matrix with a row for each TOA, without a copy."""
    design = checks.finite(f"{name}: design_matrix", design_matrix)
    if design.ndim != 2 or len(design) != n_toas:
        raise InputError(f"{name}: design_matrix has shape {design.shape}, but needs {n_toas} rows")
    return design


def span_of(pulsars: Sequence[Residuals]) -> float:
    """Return the seconds from the first TOA of any of these pulsars to the last."""
    return float(np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars])))


def extents(pulsars: Sequence[Any]) -> dict[str, Any]:
    """Return the fields of a summary that say how much data each pulsar has."""
    return {
        "first_toa": [pulsar.toas.min() for pulsar in pulsars],
        "last_toa": [pulsar.toas.max() for pulsar in pulsars],
        "n_toas": [len(pulsar.toas) for pulsar in pulsars],
        "n_epochs": [len(np.unique(pulsar.toas // DAY)) for pulsar in pulsars],
    }


def require_seconds(pulsars: Sequence[Residuals]) -> None:
    """Refuse data that are not in seconds from one origin, or that repeat their TOAs."""
    for pulsar in pulsars:
        name, errors = pulsar.name, pulsar.errors
        if np.ptp(pulsar.toas) < DAY:
            raise InputError(f"{name}'s TOAs span under a day. If they are MJDs, give them in seconds")
        # No pulsar is timed to half a nanosecond, but 40 μs is that number in days.
        if not 5e-10 < np.median(errors) < 0.01:
            raise InputError(
                f"{name} has a median TOA uncertainty of {np.median(errors):.3g}: give it in seconds"
            )
        for error in (errors.min(), errors.max()):
            if not 1e-13 < error < 1e9:
                raise InputError(f"{name} has a TOA uncertainty of {error:.3g} s. Correct or drop that TOA")
        if abs(pulsar.residuals).max() > 1e3:
            raise InputError(
                f"{name} has a residual of {abs(pulsar.residuals).max():.3g}: give them in seconds"
            )
        rows = np.stack([pulsar.toas, pulsar.residuals, errors, pulsar.radio_frequencies])
        in_order = rows[:, np.lexsort(rows)]
        repeats = np.all(np.diff(in_order) == 0, axis=0).sum()
        if repeats > len(errors) / 100:
            raise InputError(f"{repeats} of the {len(errors)} TOAs of {name} repeat others. Give each once")
    years = span_of(pulsars) / YEAR
    if years > _LONGEST_YEARS:
        early = min(pulsars, key=lambda pulsar: pulsar.toas.min())
        late = max(pulsars, key=lambda pulsar: pulsar.toas.max())
        raise InputError(
            f"from the first TOA of {early.name} to the last of {late.name} is {years:.4g} years. All TOAs "
            "must be in seconds from one origin"
        )
