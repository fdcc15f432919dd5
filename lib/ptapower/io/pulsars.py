"""Tables of numbers about each pulsar: its noise, or how it is timed."""

import re

import numpy as np

from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from .._shared.files import PathLike
from .._shared.notices import notify
from .._shared.text import listing
from ..analysis.timing.power_law import LOG10_AMPLITUDES
from ..arrays.names import find_pulsars, group_pulsars, notice_misplaced
from ..forecast.plan import TimingPlan
from ..paper.arrays import PulsarArray
from .positions import NAME, POSITIONS, pulsars_in
from .tables import Schema, Source, Table, number

_NOISE = Schema(
    {
        "name": NAME,
        "noise": "noise noiseratio relativenoise noiseoversignal noiselevel noisepower pulsarnoise",
    },
    [("name", "noise")],
    "name,noise",
)
#: The columns that a plan needs, and the units that they are converted to.
_TIMING = {"rms_ns": "ns", "cadence_days": "d", "span_years": "yr"}
_PLAN = POSITIONS._replace(
    headings={
        **POSITIONS.headings,
        "rms_ns": "rms",
        "cadence_days": "cadence",
        "span_years": "span tspan",
        "red_log10_a": "redlog10a rednoiselog10a rnlog10a redlog10amplitude log10ared log10arn "
        "tnredamp redamp log10a",
        "red_gamma": "redgamma rednoisegamma rngamma gammared gammarn tnredgam redgam gamma γ",
    },
    needs=[*POSITIONS.needs, *(("name", quantity) for quantity in _TIMING)],
    example="name,ra_deg,dec_deg,rms_ns,cadence_days,span_years",
)
_BLANKS = ("", "*", "-", "--", "---", "...", "…", "na", "n/a", "none", "null", "nan")
_SUGGESTS_RED_NOISE = re.compile(r"(?i)(?!.*(dm|chrom)).*(?<![a-z])(tn)?(red(?!uc)|rn|amp|log)")
#: No pulsar is timed this well, in ns.
_IMPLAUSIBLE = 5.0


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
    table = Source(path).table(_NOISE)
    names = table.names("name")
    indices = find_pulsars(array, names, str(table.path))
    others = np.array([name not in indices for name in names])
    values = table.numbers("noise", skip=others) * table.factor("noise", "")
    table.require("noise", others | (values >= 0) & (values < np.inf), "must be finite, and zero or more")
    table.require_distinct(indices.get(name, -1 - row) for row, name in enumerate(names))
    found = {indices.get(name): value for name, value in zip(names, values, strict=True)}
    if missing := [name for index, name in enumerate(array.names) if index not in found]:
        raise InputError(f"{table.path} has no noise for {listing(missing)}")
    if others.any():
        notify(f"{table.path}: not in the array, and left out: {listing(np.array(names)[others])}")
    return read_only(np.array([found[index] for index in range(len(array))]))


def read_timing_plan(path: PathLike, *, angle_unit: str | None = None) -> TimingPlan:
    """Return the `TimingPlan` of a table with one row for each pulsar.

    Args:
        path: Positions in any form that `read_array` takes from a table, or J-names, with the columns
            ``rms_ns``, ``cadence_days`` and ``span_years``. ``red_log10_a`` and ``red_gamma`` are optional,
            and are left empty for a pulsar without red noise. Other columns of numbers get a notice.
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
    table = Source(path).table(_PLAN)
    # A bare "rms" is in microseconds as often as not.
    if missing := [name for name in _TIMING if name not in table or not table[name].unit]:
        raise InputError(f"{table.path} has no column {missing[0]}. A full header is {_PLAN.example}")
    pulsars = pulsars_in(table, angle_unit)
    notice_misplaced(pulsars)
    for first, *repeats in group_pulsars(pulsars):
        if repeats:
            raise InputError(f"{repeats[0].origin}: {repeats[0].name} repeats {first.name} ({first.origin})")
    values = {name: table.numbers(name) * table.factor(name, unit) for name, unit in _TIMING.items()}
    for name in table.keys() & {"red_log10_a", "red_gamma"}:
        blank = [cell.lower() in _BLANKS for cell in table[name].cells]
        values[name] = table.numbers(name, skip=blank) * table.factor(name, "")
    if "red_log10_a" in values:  # A very low amplitude is a way to switch the noise off.
        values["red_log10_a"] = np.maximum(values["red_log10_a"], LOG10_AMPLITUDES[0])
    try:
        plan = TimingPlan([p.direction for p in pulsars], names=[p.name for p in pulsars], **values)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from None
    _account_for_the_rest(table, plan)
    if np.median(plan.rms_ns) < _IMPLAUSIBLE:
        notify(f"{table.path}: the median rms is {np.median(plan.rms_ns):g} ns. Check its unit")
    return plan


def _account_for_the_rest(table: Table, plan: TimingPlan) -> None:
    """Refuse red noise that would be lost, and name the other columns of numbers that are not used."""
    unused = [name for name, cells in table.unused.values() if name and set(map(number, cells)) != {None}]
    lone = np.count_nonzero(np.isnan(plan.red_log10_a) & ~np.isnan(plan.red_gamma))
    red = [name for name in unused if _SUGGESTS_RED_NOISE.match(name)]
    if "red_log10_a" not in table and (red or lone):
        raise InputError(
            f"{table.path} seems to give red noise in {listing(red or [table['red_gamma'].heading])}. "
            "Head its columns red_log10_a and red_gamma, in enterprise's convention, or remove them"
        )
    if lone:
        notify(f"{table.path}: a red_gamma without a red_log10_a gives no red noise, in {lone} of the rows")
    if unused:
        notify(f"{table.path}: these columns of numbers are not used: {listing(unused, 100)}")
