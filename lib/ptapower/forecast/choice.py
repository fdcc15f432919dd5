"""Which pulsars to add to an array, and where on the sky a new one is worth most."""

from collections.abc import Callable, Iterator

import numpy as np

from .._shared import checks, memory, sphere
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.text import listing
from ..analysis.timing.power_law import DAY, YEAR
from ..arrays.names import Designation, find_pulsars, identity
from .campaign import MAX_YEARS, Campaign, Candidate
from .errors import require_memory
from .kernel import NSIDE, Kernel, fisher_kernel, grid_patterns, isotropic_correlations
from .pairs import pair_information, pair_moments, summed_pairs
from .plan import RANGES, TimingPlan
from .timing import Schedule, Source, Timing, dated_now, timings

MAP_RMS_NS, MAP_CADENCE_DAYS, MAP_NSIDE = 500.0, 14.0, 16
#: At each step so many candidates get a full forecast; or `_SMALL_ARRAY` over the square of the array's size,
#: if that is more, because one pulsar changes a small array too much for the first order.
_FINALISTS, _SMALL_ARRAY = 4, 2000
#: So many new pulsars are judged at once.
_BATCH = 1024


def new_pulsars(source: Source, candidates: Source, count: int) -> list[Candidate]:
    """Return the candidates that the array lacks, of which there must be `count` or more."""
    pulsars = candidates if isinstance(candidates, TimingPlan) else candidates.array
    # Two real arrays keep their dates. Otherwise both end now.
    now = dated_now(candidates) and dated_now(source)
    offered = map(Candidate, pulsars.names, pulsars.directions, timings(candidates, now))
    # A catalogue name settles it, since timing files can hold the B1950 position of a pulsar with a B-name.
    own = set(filter(Designation.parse, map(identity, source.array.names)))
    others = {each.name: each for each in offered if identity(each.name) not in own}
    directions = np.array([each.direction for each in others.values()])
    for name in find_pulsars(source.array, others, "the candidates", directions):
        del others[name]
    if count > len(others):
        raise InputError(
            f"cannot add {count}: the array lacks only {len(others)} of the {len(pulsars)} candidates"
        )
    members = [name for name in pulsars.names if name not in others]
    if members:
        notify(f"candidates that are in the array already are passed over: {listing(members)}")
    return list(others.values())


def best_in_turn(
    campaign: Campaign,
    offered: list[Candidate],
    years: float,
    bin: int | None,
    error: Callable[[Campaign], float],
) -> Iterator[tuple[Candidate, float]]:
    """Yield the candidate that lowers the `error` most, given those before it, and the error with it.

    All are ranked to first order, on the harmonics of the longest span and in the bin nearest in frequency.
    Only the leaders get a full forecast.
    """
    everyone = campaign.adding(offered)
    if bin is not None:
        bin = round(bin * everyone.span(years) / campaign.span(years))
        bin = min(bin, campaign.frequencies or bin)
    known, places = everyone.information(years, bin), everyone.directions
    size = len(campaign.directions)
    member = np.arange(len(known)) < size
    while True:
        gains = _gains(places[member], known[member], places[~member], known[~member], bin)
        ranked = np.flatnonzero(~member)[np.argsort(-gains, kind="stable")]
        leaders = ranked[: max(_FINALISTS, _SMALL_ARRAY // member.sum() ** 2)]
        lowest, row = min((error(campaign.adding([offered[row - size]])), row) for row in leaders)
        member[row] = True
        campaign = campaign.adding([offered[row - size]])
        yield offered[row - size], lowest


def pulsar_value_map(
    source: Source,
    *,
    years: float = 0.0,
    rms_ns: float = MAP_RMS_NS,
    cadence_days: float = MAP_CADENCE_DAYS,
    span_years: float | None = None,
    bin: int | None = None,
    log10_amplitude: float | None = None,
    gamma: float | None = None,
    frequencies: int | None = None,
    nside: int = MAP_NSIDE,
) -> Floats:
    """Return the fraction by which one more pulsar would lower the flat level's error, wherever it stood.

    The result is a HEALPix map in RING order and equatorial coordinates, shape (12·nside²,). It is the first
    order in the new pulsar's information, for known noise and Gaussian errors (Tegmark 1997,
    astro-ph/9611174). That ranks places well. For the gain from a real pulsar, give it to
    `forecast_anisotropy` as a candidate.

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
    campaign = Campaign(source, log10_amplitude, gamma, frequencies)
    years = checks.number("years", years, 0, MAX_YEARS)
    nside = sphere.checked_nside(nside)
    memory.require_memory("The map", lambda n: 240.0 * n**2, "nside", nside, 1)
    require_memory(len(campaign.directions), 1, NSIDE, 0)
    span = np.inf if span_years is None else checks.number("span_years", span_years, 0) * YEAR
    rms = checks.number("rms_ns", rms_ns, *RANGES["rms_ns"]) * 1e-9
    cadence = checks.number("cadence_days", cadence_days, *RANGES["cadence_days"]) * DAY

    places = sphere.pixel_vectors(nside).T
    timing = Timing(Schedule(cadence, -min(span, campaign.span())), rms)
    known = campaign.adding([Candidate("", places[0], timing)]).information(years, bin)
    return read_only(_gains(campaign.directions, known[:-1], places, known[-1:], bin))


def _gains(old: Floats, known: Floats, new: Floats, offered: Floats, bin: int | None) -> Floats:
    """Return the first-order gain at each of the `new` places. One pulsar's U may serve for all of them."""
    pairs = summed_pairs(*pair_moments(known, bin))
    if pairs is None:
        raise InputError("this array can say nothing of anisotropy, with or without one more pulsar")
    # A new pulsar gets the share u that gives its pairs their Σ G².
    sums = pair_information(offered, known, bin)[0].sum(axis=1)
    if not sums.any():
        raise InputError("no new pulsar has enough epochs by that date. Give a longer span, or later years")
    shares = np.broadcast_to(sums / (pairs.count * np.sum(pairs.sample.factors**2)), len(new))
    return first_order_gains(fisher_kernel(old, pairs.sample, NSIDE), new, shares)


def first_order_gains(kernel: Kernel, directions: Floats, shares: Floats) -> Floats:
    """Return the fraction by which each new pulsar alone lowers the flat level's Gaussian error, √(2/ΣK²).

    The kernel is that of one `Pairs.sample`, and `shares` are the new pulsars' u. Each adds a term e eᵀ to
    C⁻¹. With λ and κ held at their optima, the kernel gains t(Ω)ᵀ C⁻¹ t(Ω′), where t = E e. To first order,
    Σ K² then grows by a quadratic form in the new antenna pattern and its correlations with the array.
    """
    weights = kernel.projected(kernel.projected(kernel.matrix).T)
    gain = kernel.pairs.factors[0]
    seen = gain[:, None] * np.hstack(list(kernel.patterns))
    weighted = kernel.inverse @ seen
    spread = kernel.diagonal @ weights
    # The three blocks of that quadratic form: pattern with pattern, the cross term, and the correlations.
    of_patterns = seen.T @ weighted * np.tile(weights, (2, 2))
    of_both = weighted * np.tile(2 * spread, 2)
    of_correlations = kernel.inverse * (spread @ kernel.diagonal.T)

    growth = []
    for start in range(0, len(directions), _BATCH):
        # Each new pulsar's √u is taken out as a factor. What the array predicts of it is subtracted.
        places, share = directions[start : start + _BATCH], shares[start : start + _BATCH]
        correlations = isotropic_correlations(places, kernel.directions) * gain
        predicted = correlations @ kernel.inverse
        novel = np.hstack(list(grid_patterns(places, kernel.nside))) - predicted @ seen
        form = np.vecdot(novel @ of_patterns + predicted @ of_both, novel)
        form += np.vecdot(predicted @ of_correlations, predicted)
        unpredicted = 1 - np.minimum(share, 1) * np.vecdot(predicted, correlations)
        growth.append(2 * form * share / unpredicted)
    return 1 - (1 + np.concatenate(growth).clip(0) / np.sum(kernel.matrix**2)) ** -0.5
