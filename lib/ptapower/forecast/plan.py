"""Pulsars with the precision, cadence, span and red noise that a forecast assumes."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from ..analysis.timing.summary import remaining
from ..paper.arrays import PulsarArray

#: The values that are taken for meant, and not for a mistake or another unit.
RANGES = {
    "rms_ns": (0.01, 1e7),
    "cadence_days": (0.01, 1000.0),
    "span_years": (0.0, 200.0),
    "red_log10_a": (-100.0, -5.0),
    "red_gamma": (0.0, 10.0),
}


@dataclass(frozen=True, eq=False, init=False, repr=False)
class TimingPlan:
    """Pulsars and how they are timed. Each quantity is one value for all, or one for each pulsar.

    Args:
        array: The pulsars; or their directions, shape (pulsars, 3), of which there may be only one.
        rms_ns: The white noise of one epoch, after all its TOAs are combined and dispersion is fitted.
        cadence_days: The time between epochs.
        span_years: For how long the pulsar has been timed until now. At 0 its timing starts now.
        red_log10_a: log10 of the amplitude of its own red noise, without the background, in enterprise's
            convention. NaN stands for none.
        red_gamma: The spectral index of that noise.
        names: With directions, a distinct name for each.

    Attributes:
        directions: Unit vectors, shape (pulsars, 3). The other attributes have one entry for each pulsar.

    Examples:
        >>> pp.TimingPlan(pp.named_array("epta-dr2"), rms_ns=800, cadence_days=14, span_years=10)
        <TimingPlan of 25 pulsars>
    """

    directions: Floats
    names: tuple[str, ...]
    rms_ns: Floats
    cadence_days: Floats
    span_years: Floats
    red_log10_a: Floats
    red_gamma: Floats

    def __init__(
        self,
        array: PulsarArray | ArrayLike,
        *,
        rms_ns: ArrayLike,
        cadence_days: ArrayLike,
        span_years: ArrayLike,
        red_log10_a: ArrayLike = np.nan,
        red_gamma: ArrayLike = np.nan,
        names: Iterable[str] | None = None,
    ) -> None:
        directions, labels = _members(array, names)
        given = dict(zip(RANGES, (rms_ns, cadence_days, span_years, red_log10_a, red_gamma), strict=True))
        fields = {name: _each(name, values, labels) for name, values in given.items()}
        lacking = np.isnan(fields["red_gamma"]) & ~np.isnan(fields["red_log10_a"])
        if lacking.any():
            raise InputError(f"{labels[np.argmax(lacking)]} has a red_log10_a but no red_gamma")
        vars(self).update(fields, directions=directions, names=labels)

    def __len__(self) -> int:
        return len(self.names)

    def __repr__(self) -> str:
        return f"<TimingPlan of {len(self)} pulsar{'s' * (len(self) > 1)}>"

    @property
    def array(self) -> PulsarArray:
        """The positions and names, if there are two pulsars or more."""
        return PulsarArray(self.directions, self.names)

    def without(self, *names: str) -> "TimingPlan":
        """Return the plan of the other pulsars."""
        kept = remaining(self.names, names)
        values = {name: getattr(self, name)[kept] for name in RANGES}
        return TimingPlan(self.directions[kept], names=[self.names[a] for a in kept], **values)


def _members(array: PulsarArray | ArrayLike, names: Iterable[str] | None) -> tuple[Floats, tuple[str, ...]]:
    """Return checked directions and names. A `PulsarArray` checks them, though it needs two pulsars."""
    if isinstance(array, PulsarArray):
        return array.directions, array.names if names is None else PulsarArray(array.directions, names).names
    vectors = checks.finite("array", array)
    if vectors.shape != (1, 3):
        return _members(PulsarArray(vectors, names), None)
    labels = ("P01",) if names is None else tuple(map(str, names))
    if isinstance(names, str) or len(labels) != 1:
        raise InputError("names must be a list of one name, for the one pulsar")
    return PulsarArray(vectors[[0, 0]]).directions[:1], labels


def _each(name: str, values: ArrayLike, labels: tuple[str, ...]) -> Floats:
    """Return one value of a quantity for each pulsar, within its range."""
    try:
        result = np.array(np.broadcast_to(np.asarray(values).astype(float, casting="same_kind"), len(labels)))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be one number, or {len(labels)}: one for each pulsar") from None
    for label, value in zip(labels, result.tolist(), strict=True):
        if not (name.startswith("red") and np.isnan(value)):
            checks.number(f"{name} of {label}", value, *RANGES[name])
    return read_only(result)
