"""Which pulsars to add, and where on the sky a new one is worth most."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._shared import checks, memory
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from ..analysis.power_law import YEAR
from ..analysis.summary import Summary
from ..paper import sphere
from ..paper.arrays import PulsarArray
from ..paper.names import identity, listing
from .campaign import MAX_YEARS, Campaign
from .channels import Channels, channels
from .gain import first_order_gains
from .grid import Grid
from .information import Pulsar, planned
from .kernel import fisher_kernel
from .plan import TimingPlan
from .results import AddedPulsar
from .solve import COARSE, Solver

#: At each step so many candidates get a full forecast; or `_SMALL_ARRAY` over the square of the array's size,
#: if that is more, because one pulsar changes a small array too much for the first order.
_FINALISTS, _SMALL_ARRAY = 2, 4000
#: So many more get a fresh kernel, and this is the grid on which they are ranked.
_RUNNERS_UP, _ROUGH = 10, 5
#: A candidate is a member of the array if it is this near one, or this near one of the same name.
_SAME_PLACE, _SAME_NAME = np.radians([1 / 3600, 2])
MAP_RMS_NS, MAP_CADENCE_DAYS = 500.0, 14.0


def new_candidates(
    array: PulsarArray, candidates: TimingPlan | None, add: int | None
) -> tuple[list[int], int]:
    """Return the rows of the candidates that the array lacks, and how many of them to add."""
    if candidates is None:
        if add is not None:
            raise InputError("add needs candidates to choose from")
        return [], 0
    checks.instance("candidates", candidates, TimingPlan, "read_timing_plan")
    count = 1 if add is None else checks.integer("add", add, 1)
    names, members = np.array([identity(name) for name in array.names]), []
    for name, direction in zip(candidates.names, candidates.directions, strict=True):
        limit = np.where(names == identity(name), _SAME_NAME, _SAME_PLACE)
        if (sphere.separation(array.directions, direction) < limit).any():
            members.append(name)
    rows = [row for row, name in enumerate(candidates.names) if name not in members]
    if count > len(rows):
        raise InputError(
            f"cannot add {count}: the array lacks only {len(rows)} of the {len(candidates)} candidates"
        )
    if members:
        message = f"candidates that are in the array already are passed over: {listing(members)}"
        notify(message)
    return rows, count


def choose(
    campaign: Campaign,
    candidates: TimingPlan,
    rows: Sequence[int],
    count: int,
    years: float,
    frequency_bin: int | None,
    solver: Solver,
    done: Callable[[], object],
) -> dict[int, AddedPulsar]:
    """Return the rows of the chosen candidates. Each is the best, given those before it.

    All are ranked to first order, the leaders by a fresh kernel, and the best of those by a full forecast.
    """
    pulsars, left, size = planned(candidates), list(rows), len(campaign.source.array)
    places, rough = np.vstack([campaign.source.array.directions, candidates.directions]), Grid.of(_ROUGH)
    chosen: dict[int, AddedPulsar] = {}
    by_span: dict[float, Floats] = {}

    def members(added: list[int], others: Sequence[int] = ()) -> tuple[Floats, Channels]:
        """Return the positions and channels of the array with `added`, followed by `others`."""
        span = campaign.span(0, [pulsars[row] for row in added])
        if span not in by_span:
            by_span[span] = campaign.information(years, [_within(pulsar, span) for pulsar in pulsars])
        kept = [*range(size), *(size + row for row in (*added, *others))]
        return places[kept], channels(by_span[span][kept], frequency_bin, size + len(added))

    def flat_error(added: list[int]) -> float:
        return solver.solve(*members(added))[1].flat_error

    def information(added: list[int]) -> float:
        kernel = fisher_kernel(*members(added), rough)
        return float(np.linalg.norm(kernel.matrix)) * kernel.scale**2

    error = flat_error([])
    for _ in range(count):
        gains = _gains(*members(list(chosen), left), size + len(chosen), rough)
        if not gains.any():
            raise InputError(
                f"no candidate{' that is left' * bool(chosen)} has enough epochs after {years:g} more "
                "years to help. Give them a longer span_years, or ask for later years"
            )
        finalists = max(_FINALISTS, _SMALL_ARRAY // (size + len(chosen)) ** 2)
        leaders = [left[index] for index in np.argsort(-gains, kind="stable")[: finalists + _RUNNERS_UP]]
        # A longer span changes every pulsar's frequencies, which the first order does not see.
        oldest = min(left, key=lambda row: pulsars[row].first)
        if oldest not in leaders and -pulsars[oldest].first > campaign.span(
            0, [pulsars[row] for row in chosen]
        ):
            leaders.append(oldest)
        leaders.sort(key=lambda row: -information([*chosen, row]))
        best, row = min((flat_error([*chosen, row]), row) for row in leaders[:finalists])
        chosen[row], error = AddedPulsar(candidates.names[row], best, 1 - best / error), best
        left.remove(row)
        done()
    return chosen


def pulsar_value_map(
    source: TimingPlan | Summary,
    *,
    years: float = 0.0,
    rms_ns: float = MAP_RMS_NS,
    cadence_days: float = MAP_CADENCE_DAYS,
    span_years: float | None = None,
    bin: int | None = None,
    log10_amplitude: float | None = None,
    gamma: float | None = None,
    frequencies: int | None = None,
    nside: int = 16,
) -> Floats:
    """Return the fraction by which one more pulsar would lower the flat level's error, wherever it stood.

    The result is a HEALPix map in RING order and equatorial coordinates, shape (12·nside²,). It is the first
    order in the new pulsar's information, for Gaussian errors (Tegmark 1997, astro-ph/9611174). That ranks
    places well; for the gain from a real pulsar, give it to `forecast_anisotropy` as a candidate.

    Args:
        source: The array. This, `bin` and the background's three options are as in `forecast_anisotropy`.
        years: The date, from now.
        rms_ns: The new pulsar's white noise in each epoch. It has no red noise.
        cadence_days: The time between its epochs.
        span_years: For how long it has been timed until now. The default and the most is the array's span.
        nside: The resolution of the map.

    Examples:
        >>> array = pp.named_array("clustered-20")
        >>> plan = pp.TimingPlan(array, rms_ns=300, cadence_days=14, span_years=15)
        >>> pp.pulsar_value_map(plan, nside=4).shape
        (192,)
    """
    campaign = Campaign.of(source, log10_amplitude, gamma, frequencies)
    years, own = checks.number("years", years, 0, MAX_YEARS), source.array.directions
    nside = sphere.checked_nside(nside)
    memory.require_memory("The map", lambda n: 12 * n**2 * (1600.0 + 6 * len(own)), "nside", nside, 1)
    Solver(1, (COARSE,)).require_memory(len(own), campaign.background.frequencies, 0)
    span = campaign.span(0) / YEAR if span_years is None else span_years
    new = TimingPlan(
        [[1, 0, 0]], names=["the new pulsar"], rms_ns=rms_ns, cadence_days=cadence_days, span_years=span
    )
    known = campaign.information(years, [_within(planned(new)[0], campaign.span(0))])
    places = np.vstack([own, sphere.pixel_vectors(nside).T])
    gains = _gains(places, channels(known, campaign.checked_bin(bin), len(own)), len(own), Grid.of(COARSE))
    if not gains.any():
        raise InputError(
            "the new pulsar has too few epochs by that date. Give it a longer span, or more years"
        )
    return read_only(gains)


def _within(pulsar: Pulsar, span: float) -> Pulsar:
    return replace(pulsar, first=max(pulsar.first, -span))


def _gains(places: Floats, found: Channels, size: int, grid: Grid) -> Floats:
    """Return the gain at each place after the first `size`. One pulsar's shares may serve for all of them."""
    kernel = fisher_kernel(places[:size], found.of(slice(size)), grid)
    shares = np.broadcast_to(found.shares[:, size:], (len(found.shares), len(places) - size))
    return first_order_gains(kernel, places[size:], shares)
