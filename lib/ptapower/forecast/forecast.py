"""The forecast, date by date; which pulsars to add; and where on the sky a new one is worth most."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import isqrt

import numpy as np

from .._shared import checks, memory, sphere
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from .._shared.notices import notify, option
from .._shared.text import columns, listing
from .._shared.threads import progress_bar
from ..analysis.spectrum.calibration import BOUND
from ..analysis.spectrum.estimator import DEFAULT_LMAX
from ..analysis.timing.power_law import DAY, YEAR
from ..analysis.timing.summary import Summary
from ..arrays.names import Designation, find_pulsars, identity
from .errors import band_errors, detection_probability, fit_cost, highest_multipole
from .information import Campaign, Timing, timings
from .kernel import first_order_gains, fisher_kernel, pair_information, pair_moments, summed_pairs
from .plan import RANGES, TimingPlan

MAP_RMS_NS, MAP_CADENCE_DAYS = 500.0, 14.0
_MAX_YEARS, _MAX_SOURCES = 200.0, 10_000
#: So many of the lowest bins are given alone, unless all or none are asked for.
_LOW_BINS = 5
_NSIDE = 8
#: At each step so many candidates get a full forecast; or `_SMALL_ARRAY` over the square of the array's size,
#: if that is more, because one pulsar changes a small array too much for the first order.
_FINALISTS, _SMALL_ARRAY = 4, 2000
#: The calendar year at which the MJD is 0.
_MJD_ZERO = 1858.877


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastEpoch:
    """The forecast for one date. Errors are standard deviations of C_ℓ/C_0 under an isotropic background.

    An error is infinite where the array says nothing: it would be above 1, the most that any sky can have.

    Attributes:
        years: From now.
        calendar_year: The same date, if the source is a summary whose TOAs count from MJD 0; or None.
        span_years: The array's span by then.
        frequencies: How many harmonics of that span carry the background.
        bin: The frequency bin that is used alone, counted from 1; or None for one sky at all frequencies.
        frequency: That bin's frequency in Hz, which falls as the span grows; or None.
        flat_error: The error on the one level of a flat spectrum. N equal sources give a level of 1/N.
        fit_cost: The factor by which errors grow if the noise is fitted from the same data.
        flat_error_fitted: `flat_error` times that factor. All other fields are for known noise.
        errors: The error at ℓ = 1, 2, … up to the forecast's `lmax`.
        tail_error: The error on the last band, which holds all higher ℓ.
        detection_probability: The chance that the flat level reveals the forecast's `sources`, or None.
        highest_multipole: The highest ℓ whose error is below 1, or None if there is none.
        extrapolated: Whether that ℓ is at or past the grid's limit of 1.5·nside, from where the error is
            taken to grow as ℓ^3.5.
        nside: The grid that was used.
        bins: The same for some frequency bins, each alone.
    """

    years: float
    calendar_year: float | None
    span_years: float
    frequencies: int
    bin: int | None
    frequency: float | None
    flat_error: float
    fit_cost: float
    flat_error_fitted: float
    errors: Floats
    tail_error: float
    detection_probability: float | None
    highest_multipole: int | None
    extrapolated: bool
    nside: int
    bins: tuple["ForecastEpoch", ...] = ()


@dataclass(frozen=True)
class AddedPulsar:
    """A chosen candidate.

    Attributes:
        name: Its name.
        flat_error: The error on the flat level at the latest date, with it and those chosen before it.
        gain: The fraction by which it lowers that error.
    """

    name: str
    flat_error: float
    gain: float


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What an array will be able to say of anisotropy. Make one with `forecast_anisotropy`.

    Attributes:
        epochs: One for each date, in the order asked. They include the added pulsars.
        added: The chosen candidates, in the order of their choice.
        n_pulsars: How many pulsars there are, with those.
        log10_amplitude: Of the assumed background; likewise `gamma`.
        frequencies: The most frequencies that any date needed.
        lmax: The last single multipole of the fit.
        sources: The number of equal sources in the sky to be detected, or None.
        false_alarm: The chance of a detection under isotropy.
        notices: Those of a summary's that bear on its forecast.
    """

    epochs: tuple[ForecastEpoch, ...]
    added: tuple[AddedPulsar, ...]
    n_pulsars: int
    log10_amplitude: float
    gamma: float
    frequencies: int
    lmax: int
    sources: int | None
    false_alarm: float
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        dates = len(self.epochs)
        return f"<Forecast for {self.n_pulsars} pulsars at {dates} date{'s' * (dates > 1)}>"

    @property
    def sky(self) -> str:
        """Which sky the epochs are for, in words."""
        chosen = self.epochs[0].bin
        return "the same at all frequencies" if chosen is None else f"that of bin {chosen} alone"

    @property
    def statement(self) -> str | None:
        """A sentence that names the dates at which the array can say nothing, or None if there are none."""
        if not (idle := [_date(epoch) for epoch in self.epochs if np.isinf(epoch.flat_error)]):
            return None
        where = "" if self.epochs[0].bin is None else f" in bin {self.epochs[0].bin}"
        return (
            f"This array can say nothing of anisotropy{where} in year {listing(idle)}:\nthe error on the "
            "flat level is above 1, the most that any sky can have."
        )

    def summary(self) -> str:
        """Return the text that ``ptapower forecast`` prints."""
        parts = [
            f"{self.n_pulsars} pulsars. Assumed: a background with log10 A = {self.log10_amplitude:.4g} and "
            f"γ = {self.gamma:.3g}, and timing that goes on as it is.",
            *([self.statement] if self.statement else []),
        ]
        if self.added:
            rows = [(p.name, f"{p.gain:.1%}", _cell(p.flat_error)) for p in self.added]
            latest = max(self.epochs, key=lambda epoch: epoch.years)
            parts.append(
                f"Chosen to lower the flat level's error in year {_date(latest)}, and included below:\n"
                + columns([("pulsar", "gain", "flat error"), *rows])
            )
        every = [row for epoch in self.epochs for row in (*epoch.bins, epoch)]
        if all(np.isinf(row.flat_error) for row in every):
            return "\n\n".join(parts)
        if alone := [row for row in every if row.bin is not None]:
            parts.append(f"Errors on C_ℓ/C_0 in single bins, where binaries are:\n{_table(alone)}")
        if self.epochs[0].bin is None:
            parts.append(f"The best case, a sky that is the same at all frequencies:\n{_table(self.epochs)}")
        notes = [
            "fitted: roughly the flat error if the noise is fitted from the same data, by an empirical rule.",
            "  The rest is for known noise.",
            "none: the error is above 1, the most that any sky can have.",
            "highest ℓ: the highest whose error is below 1."
            + " With ≈ it is extrapolated past the grid." * any(row.extrapolated for row in every),
        ]
        if self.sources is not None:
            sky = "one source makes" if self.sources == 1 else f"{self.sources} equal sources make"
            notes.append(
                f"detection: the chance that the flat level shows it if {sky}\n"
                f"  all of the power, at {100 * self.false_alarm:g}% false alarms for each row."
            )
        return "\n\n".join([*parts, "\n".join(notes)])


def _date(epoch: ForecastEpoch) -> str:
    return f"{epoch.years:g}" if epoch.calendar_year is None else f"{epoch.calendar_year:.1f}"


def _cell(error: float) -> str:
    return "none" if np.isinf(error) else f"{error:#.2g}"


def _table(epochs: Sequence[ForecastEpoch]) -> str:
    rows = []
    for epoch in epochs:
        row = {"year": _date(epoch), "span": f"{epoch.span_years:.1f}"}
        if epoch.frequency is None:
            row["bins"] = f"1–{epoch.frequencies}"
        else:
            row |= {"bin": str(epoch.bin), "nHz": f"{1e9 * epoch.frequency:.2f}"}
        row |= {"flat": _cell(epoch.flat_error), "fitted": _cell(epoch.flat_error_fitted)}
        row |= {f"ℓ={ell}": _cell(error) for ell, error in enumerate(epoch.errors, 1)}
        row["highest ℓ"] = f"{'≈' * epoch.extrapolated}{epoch.highest_multipole or 'none'}"
        if any(each.detection_probability is not None for each in epochs):
            chance = epoch.detection_probability
            row["detection"] = "none" if chance is None else f"{chance:.0%}"
        rows.append(row)
    return columns([list(rows[0]), *(list(row.values()) for row in rows)], left=())


def forecast_anisotropy(
    source: TimingPlan | Summary,
    *,
    years: float | Sequence[float] = 0.0,
    sources: int | None = 10,
    false_alarm: float = 0.01,
    bin: int | None = None,
    each_bin: bool | None = None,
    candidates: TimingPlan | Summary | None = None,
    add: int | None = None,
    log10_amplitude: float | None = None,
    gamma: float | None = None,
    frequencies: int | None = None,
    lmax: int | None = None,
    nside: int | None = None,
    rng: np.random.Generator | int = 0,
    progress: bool = False,
) -> Forecast:
    """Return the `Forecast` of what `measure_spectrum` will measure, now or after more years of timing.

    It is the Fisher forecast of quadratic band powers (Tegmark 1997, astro-ph/9611174), with the
    background's own variance (Allen & Romano 2023, arXiv:2208.07230), the timing model's fit (Hazboun, Romano
    & Smith 2019, arXiv:1907.04341) and a noise bias taken from the data (Namikawa, Hanson & Takahashi 2013,
    arXiv:1209.0091). It holds no matrix of pairs by pairs, so it serves for a thousand pulsars.

    Args:
        source: A table of pulsars, or a real array's summary. A summary is used as it is for today. For later
            dates, another background or more pulsars, each pulsar gets the white and red noise that match it.
        years: One date or several, in years from now. For a summary, now is its last TOA.
        sources: The number of equal sources that make up the sky to be detected. None skips the simulations.
        false_alarm: The chance of a detection under isotropy, from 0.001 to 0.5.
        bin: One frequency bin to use alone, counted from 1, in place of all the others.
        each_bin: Whether `ForecastEpoch.bins` has every bin alone, or none. The default is the lowest five.
        candidates: Pulsars that could be added, as a table or another array's summary. They are chosen one by
            one, each to lower the flat level's error at the latest date the most.
        add: How many to choose. The default is one.
        log10_amplitude: Of the background. The default is the summary's, or −14.62 for a table. A summary in
            which no background is detected needs it.
        gamma: Its spectral index. The default is the summary's, or 13/3.
        frequencies: How many harmonics of the span carry it. The default is all that matter, or a summary's
            own where that is used as it is.
        lmax: The last single multipole. The default is 6, or ℓ_Npair if lower.
        nside: The grid on the sky. The default is 8, or `lmax` if higher.
        rng: A generator or a seed, for the chance of detection. The errors do not depend on it.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> array = pp.named_array("uniform-34")
        >>> plan = pp.TimingPlan(array, rms_ns=500, cadence_days=14, span_years=15)
        >>> now, later = pp.forecast_anisotropy(plan, years=[0, 10], sources=None).epochs
        >>> round(now.bins[2].flat_error, 1), round(now.flat_error, 2), round(later.flat_error, 2)
        (0.2, 0.07, 0.04)
    """
    campaign = Campaign.of(source, log10_amplitude, gamma, frequencies)
    dates = [checks.number("years", date, 0, _MAX_YEARS) for date in checks.finite("years", years).flat]
    if not dates:
        raise InputError(f"{option('years')} must be one date or a list of them")
    bin = None if bin is None else checks.integer("bin", bin, 1)
    if each_bin and bin is not None:
        raise InputError(f"give {option('bin')} or {option('each_bin')}, not both")
    if sources is not None:
        checks.number("sources", sources := checks.integer("sources", sources, 1), 1, _MAX_SOURCES)
    false_alarm = checks.number("false_alarm", false_alarm, 1e-3, 0.5)
    # Every date gets the same draws, so that their scatter does not hide a trend.
    seed = int(checks.generator(rng).integers(2**63))
    names, places, offered, count = _candidates(source, candidates, add)
    size, now = len(source.array) + count, _calendar_year(source)
    counting = max(isqrt(size * (size - 1) // 2) - 1, 1)
    lmax = min(DEFAULT_LMAX, counting) if lmax is None else memory.checked_multipole("lmax", lmax, 1)
    grid = max(_NSIDE, lmax) if nside is None else sphere.checked_nside(checks.integer("nside", nside, 4))
    if 3 * grid < 2 * lmax:
        raise InputError(f"{option('lmax', lmax)} needs {option('nside', -(-2 * lmax // 3))} or more")
    _require_memory(size, lmax, grid, 2000 + 20 / false_alarm if sources else 0)

    def flat_error(rows: list[int]) -> float:
        pairs = campaign.pairs(campaign.information(max(dates), bin, [offered[row] for row in rows]), bin)
        directions = np.vstack([source.array.directions, places[rows]])
        return float(band_errors(fisher_kernel(directions, pairs, grid), lmax)[-1]) if pairs else np.inf

    def forecast(date: float, known: Floats, cost: float, k: int | None) -> ForecastEpoch:
        errors, highest, beyond, chance = np.full(lmax + 2, np.inf), None, False, None
        if pairs := campaign.pairs(known, k):
            errors = band_errors(kernel := fisher_kernel(directions, pairs, grid), lmax)
            highest, beyond = highest_multipole(kernel, errors[:-2])
            if sources is not None and errors[-1] < np.inf:
                chance = detection_probability(kernel, sources, false_alarm, np.random.default_rng(seed))
        (*singles, tail, flat), span = map(_informative, errors), campaign.span(date, more)
        return ForecastEpoch(
            years=date, calendar_year=now and now + date, span_years=span / YEAR, nside=grid,
            frequencies=known.shape[1] // 2, bin=k, frequency=k and k / span,
            flat_error=flat, fit_cost=cost, flat_error_fitted=_informative(flat * cost),
            errors=read_only(np.array(singles)), tail_error=tail, detection_probability=chance,
            highest_multipole=highest, extrapolated=beyond,
        )  # fmt: skip

    chosen, epochs = {}, []
    with progress_bar("Forecast", progress, total=count + len(dates)) as bar:
        choices = _choices(campaign, places, offered, max(dates), bin, flat_error)
        for row, error, gain in islice(choices, count):
            chosen[row] = AddedPulsar(names[row], _informative(error), gain)
            bar.update()
        directions = np.vstack([source.array.directions, places[list(chosen)]])
        more = [offered[row] for row in chosen]
        for date in dates:
            known = campaign.information(date, bin, more)
            last, cost = known.shape[1] // 2, fit_cost(campaign.pairs(known, None))
            alone = last if each_bin else min(_LOW_BINS, last) if each_bin is None and bin is None else 0
            bins = tuple(forecast(date, known, cost, k) for k in range(1, alone + 1))
            epochs.append(replace(forecast(date, known, cost, bin), bins=bins))
            bar.update()
    notices = tuple(source.notices) if isinstance(source, Summary) else ()
    notify(*notices)
    return Forecast(
        tuple(epochs), tuple(chosen.values()), size, campaign.log10_amplitude, campaign.gamma,
        max(epoch.frequencies for epoch in epochs), lmax, sources, false_alarm, notices,
    )  # fmt: skip


def _informative(error: float) -> float:
    """Return an error, or infinity if it excludes no sky. Such errors can rise with more data."""
    return float(error) if error < BOUND else np.inf


def _calendar_year(source: TimingPlan | Summary) -> float | None:
    """Return the year of a summary's last TOA, unless its clock cannot be the MJD."""
    if isinstance(source, TimingPlan) or source.last_toa is None:
        return None
    year = _MJD_ZERO + float(source.last_toa.max()) / YEAR
    return year if 1980 < year < 2200 else None


def _require_memory(n_pulsars: int, lmax: int, nside: int, draws: float) -> None:
    def floats(count: int, nside: int) -> float:
        points, skies = 12 * nside**2, 13 * (min(lmax, 3 * nside // 2) + 3)
        return (
            8 * points**2
            + skies * (2 * count**2 + 6 * skies * max(count, 1024))
            + 3 * draws * (points + count)
        )

    memory.require_memory("A forecast", lambda n: floats(n, 4), "pulsars", n_pulsars, 3)
    memory.require_memory(
        "A forecast", lambda n: floats(n_pulsars, n), "lmax" if nside == lmax else "nside", nside
    )


def _candidates(
    source: TimingPlan | Summary, candidates: TimingPlan | Summary | None, add: int | None
) -> tuple[list[str], Floats, list[Timing], int]:
    """Return the names, directions and timing of the candidates that the array lacks, and how many to add."""
    if candidates is None:
        if add is not None:
            raise InputError(f"{option('add')} needs {option('candidates')}")
        return [], np.empty((0, 3)), [], 0
    count = 1 if add is None else checks.integer("add", add, 1)
    pulsars = candidates if isinstance(candidates, TimingPlan) else candidates.array
    # A catalogue name settles it, since timing files can hold the B1950 position of a pulsar with a B-name.
    own = {identity(name) for name in source.array.names if Designation.parse(identity(name))}
    others = {name: row for row, name in enumerate(pulsars.names) if identity(name) not in own}
    near = find_pulsars(source.array, others, "the candidates", pulsars.directions[list(others.values())])
    members = [name for name in pulsars.names if name in near or name not in others]
    rows = [row for row, name in enumerate(pulsars.names) if name not in members]
    if count > len(rows):
        raise InputError(
            f"cannot add {count}: the array lacks only {len(rows)} of the {len(pulsars)} candidates"
        )
    if members:
        notify(f"candidates that are in the array already are passed over: {listing(members)}")
    # Two real arrays keep their dates. Otherwise both end now.
    now = _calendar_year(candidates) and _calendar_year(source)
    offered = timings(candidates, now and (now - _MJD_ZERO) * YEAR)
    return [pulsars.names[a] for a in rows], pulsars.directions[rows], [offered[a] for a in rows], count


def _choices(
    campaign: Campaign,
    places: Floats,
    offered: list[Timing],
    years: float,
    bin: int | None,
    flat_error: Callable[[list[int]], float],
) -> Iterator[tuple[int, float, float]]:
    """Yield the row of the best candidate, given those before it, with the flat error and the gain.

    All are ranked to first order, on the harmonics of the longest span and in the bin nearest in frequency.
    The leaders then get a full forecast.
    """
    own, error = campaign.source.array.directions, flat_error([])
    near = bin and round(bin * campaign.span(years, offered) / campaign.span(years))
    near = near and min(near, campaign.frequencies or near)
    known, places = campaign.information(years, near, offered), np.vstack([own, places])
    members, left = list(range(len(own))), list(range(len(own), len(places)))
    while True:
        gains = _gains(places[members], known[members], places[left], known[left], near)
        leaders = np.argsort(-gains, kind="stable")[: max(_FINALISTS, _SMALL_ARRAY // len(members) ** 2)]
        chosen = [row - len(own) for row in members[len(own) :]]
        best, row = min((flat_error([*chosen, left[i] - len(own)]), left[i]) for i in leaders)
        members.append(row)
        left.remove(row)
        yield row - len(own), best, 1 - best / error if best < np.inf else 0.0
        error = best


def _gains(old: Floats, known: Floats, new: Floats, offered: Floats, bin: int | None) -> Floats:
    """Return the first-order gain at each of the `new` places. One pulsar's U may serve for all of them."""
    if (pairs := summed_pairs(*pair_moments(known, bin))) is None:
        raise InputError("this array can say nothing of anisotropy, with or without one more pulsar")
    if not (totals := pair_information(offered, known, bin)[0].sum(axis=1)).any():
        raise InputError("no new pulsar has enough epochs by that date. Give a longer span, or later years")
    shares = np.broadcast_to(totals / (pairs.count * np.sum(pairs.sample.factors**2)), len(new))
    return first_order_gains(fisher_kernel(old, pairs.sample, _NSIDE), new, shares)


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
    campaign, own = Campaign.of(source, log10_amplitude, gamma, frequencies), source.array.directions
    years, nside = checks.number("years", years, 0, _MAX_YEARS), sphere.checked_nside(nside)
    bin = None if bin is None else checks.integer("bin", bin, 1)
    memory.require_memory("The map", lambda n: 12 * n**2 * 20.0, "nside", nside, 1)
    _require_memory(len(own), 1, _NSIDE, 0)
    span = np.inf if span_years is None else checks.number("span_years", span_years, 0) * YEAR
    rms = checks.number("rms_ns", rms_ns, *RANGES["rms_ns"]) * 1e-9
    cadence = checks.number("cadence_days", cadence_days, *RANGES["cadence_days"]) * DAY
    known = campaign.information(years, bin, [Timing(rms, cadence, -min(span, campaign.span(0)))])
    return read_only(_gains(own, known[:-1], sphere.pixel_vectors(nside).T, known[-1:], bin))
