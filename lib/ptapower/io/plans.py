"""Tables of pulsars with their precision, cadence, span and red noise."""

import numpy as np

from .._shared.errors import InputError
from .._shared.files import PathLike
from .._shared.notices import notify
from ..forecast.plan import RANGES, TimingPlan
from .pulsar_table import Extra, read_pulsar_table

# Each heading states its unit, since a bare "rms" is in microseconds as often as not.
_COLUMNS = {
    "rms_ns": Extra("rmsns", "ns"),
    "cadence_days": Extra("cadencedays cadenceday cadenced", "day"),
    "span_years": Extra("spanyears spanyear spanyrs spanyr tspanyears tspanyr", "yr"),
    "red_log10_a": Extra("redlog10a rednoiselog10a rnlog10a redlog10amplitude", required=False),
    "red_gamma": Extra("redgamma rednoisegamma rngamma", required=False),
}
#: No pulsar is timed this well, in ns.
_IMPLAUSIBLE = 5.0


def read_timing_plan(path: PathLike, *, angle_unit: str | None = None) -> TimingPlan:
    """Return the `TimingPlan` of a table with one row for each pulsar.

    Args:
        path: Positions in any form that `read_array` takes from a table, with the columns ``rms_ns``,
            ``cadence_days`` and ``span_years``. ``red_log10_a`` and ``red_gamma`` are optional, and are left
            empty for a pulsar without red noise.
        angle_unit: As in `read_array`.

    Raises:
        InputError: A column is missing, a pulsar is repeated, or a value is out of range.

    Examples:
        >>> from pathlib import Path
        >>> text = "name,ra_deg,dec_deg,rms_ns,cadence_days,span_years\\nA,10,20,300,14,15\\n"
        >>> _ = Path("pulsars.csv").write_text(text)
        >>> pp.read_timing_plan("pulsars.csv")
        <TimingPlan of 1 pulsar>
    """
    pulsars, values = read_pulsar_table(path, _COLUMNS, angle_unit=angle_unit)
    for row, pulsar in enumerate(pulsars):
        place = f"{pulsar.origin} ({pulsar.name})"
        for name, (low, high) in RANGES.items():
            if values[name][row] < low or values[name][row] > high:
                raise InputError(f"{place}: {name} = {values[name][row]:g} must be from {low:g} to {high:g}")
        if np.isnan(values["red_gamma"][row]) and not np.isnan(values["red_log10_a"][row]):
            raise InputError(f"{place}: red_log10_a needs a red_gamma beside it")
    if lone := np.count_nonzero(np.isnan(values["red_log10_a"]) & ~np.isnan(values["red_gamma"])):
        notify(
            f"{path}: a red_gamma without a red_log10_a gives no red noise, in {lone} of {len(pulsars)} rows"
        )
    if (typical := np.median(values["rms_ns"])) < _IMPLAUSIBLE:
        notify(f"{path}: the median rms_ns is {typical:g}. Check that it is in nanoseconds")
    return TimingPlan([p.direction for p in pulsars], names=[p.name for p in pulsars], **values)
