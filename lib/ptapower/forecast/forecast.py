"""The forecast, date by date and bin by bin."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from math import comb, isqrt

import numpy as np

from .._shared import checks, memory, sphere
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from .._shared.notices import notify, option
from .._shared.threads import progress_bar
from ..analysis.spectrum.calibration import BOUND
from ..analysis.spectrum.estimator import DEFAULT_LMAX
from ..analysis.timing.power_law import YEAR
from ..words import forecast as words
from .campaign import MAX_YEARS, Campaign
from .choice import best_in_turn, new_pulsars, pulsar_value_map as pulsar_value_map
from .errors import band_errors, highest_multipole, require_memory
from .flat_level import FlatLevel, null_draws
from .kernel import NSIDE, fisher_kernel
from .timing import MJD_ZERO, Source, dated_now

_MAX_SOURCES = 10_000
#: So many of the lowest bins are given alone, unless all or none are asked for.
_LOW_BINS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class ForecastEpoch:
    """The forecast for one date. Errors are standard deviations of C_ℓ/C_0 under an isotropic background.

    They are for noise that is fitted to the same data, unless the forecast is for `known_noise`. An error is
    infinite where it would be above 1, the most that any sky can have.

    Attributes:
        years: From now.
        calendar_year: The same date, if the source is a summary whose TOAs count from MJD 0; or None.
        span_years: The array's span by then.
        frequencies: How many harmonics of that span carry the background.
        bin: The frequency bin that is used alone, counted from 1; or None for one sky at all frequencies.
        frequency: That bin's frequency in Hz, which falls as the span grows; or None.
        flat_error: The error on the one level of a flat spectrum. N equal sources give a level of 1/N.
        fit_cost: The factor by which fitting the noise has raised these errors. It is 1 for known noise, and
            infinite where `flat_error` is, since the simulations cannot measure it there.
        flat_error_fitted: `flat_error` if that is for fitted noise, and otherwise None.
        errors: The error at ℓ = 1, 2, … up to the forecast's `lmax`.
        tail_error: The error on the last band, which holds all higher ℓ.
        detection_probability: The chance that the flat level reveals the forecast's `sources`, or None. It
            is the same for known noise, since the spectrum's p-values never rely on the amplitude.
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
    flat_error_fitted: float | None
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
        gain: The fraction by which it lowers that error. The cost of fitting the noise is held at that of the
            array with all of the chosen pulsars.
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
        known_noise: Whether the noise is taken as known, and not as fitted to the same data.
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
    known_noise: bool
    notices: tuple[str, ...]

    def __repr__(self) -> str:
        dates = len(self.epochs)
        return f"<Forecast for {self.n_pulsars} pulsars at {dates} date{'s' * (dates > 1)}>"

    @property
    def sky(self) -> str:
        """Which sky the epochs are for, in words."""
        return words.sky(self)

    @property
    def statement(self) -> str | None:
        """A sentence that names the dates at which the array can say nothing, or None if there are none."""
        return words.idle_dates(self)

    def summary(self) -> str:
        """Return the text that ``ptapower forecast`` prints."""
        return words.overview(self)


def forecast_anisotropy(
    source: Source,
    *,
    known_noise: bool = False,
    years: float | Sequence[float] = 0.0,
    sources: int | None = 10,
    false_alarm: float = 0.01,
    bin: int | None = None,
    each_bin: bool | None = None,
    candidates: Source | None = None,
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
            dates, another spectrum or more pulsars, each pulsar gets the white and red noise that match it.
        known_noise: Forecast the best case, in which the noise is known exactly. By default the red noise
            and the amplitude are fitted to the same data, as `correlate` does, which raises every error.
        years: One date or several, in years from now. For a summary, now is its last TOA.
        sources: The number of equal sources that make up the sky to be detected. None skips that chance.
        false_alarm: The chance of a detection under isotropy, from 0.001 to 0.5.
        bin: One frequency bin to use alone, counted from 1, in place of all the others.
        each_bin: Whether `ForecastEpoch.bins` has every bin alone, or none. The default is the lowest five.
        candidates: Pulsars that could be added, as a table or another array's summary. They are chosen one by
            one, each to lower the flat level's error at the latest date the most.
        add: How many to choose. The default is one.
        log10_amplitude: Of the background. The default is the summary's, or −14.62 for a table. A summary
            that shows no background needs it, and an amplitude that its data refute is refused.
        gamma: Its spectral index. The default is the summary's, or 13/3.
        frequencies: How many harmonics of the span carry it. The default is all that matter, or a summary's
            own where that is used as it is.
        lmax: The last single multipole. The default is 6, or ℓ_Npair if lower.
        nside: The grid on the sky. The default is 8, or `lmax` if higher.
        rng: A generator or a seed, for the chance of detection. The errors do not depend on it.
        progress: Show a progress bar on a terminal.

    Raises:
        InputError: A summary shows a clock or ephemeris error, or has no amplitude to forecast from.

    Examples:
        >>> array = pp.named_array("uniform-34")
        >>> plan = pp.TimingPlan(array, rms_ns=500, cadence_days=14, span_years=15)
        >>> now, later = pp.forecast_anisotropy(plan, years=[0, 10], sources=None).epochs
        >>> round(now.bins[2].flat_error, 1), round(now.flat_error, 2), round(later.flat_error, 2)
        (0.4, 0.09, 0.05)
    """
    dates = [checks.number("years", date, 0, MAX_YEARS) for date in checks.finite("years", years).flat]
    if not dates:
        raise InputError(f"{option('years')} must be one date or a list of them")
    if each_bin and bin is not None:
        raise InputError(f"give {option('bin')} or {option('each_bin')}, not both")
    if add is not None and candidates is None:
        raise InputError(f"{option('add')} needs {option('candidates')}")
    if sources is not None:
        checks.number("sources", checks.integer("sources", sources, 1), 1, _MAX_SOURCES)
    checks.number("false_alarm", false_alarm, 1e-3, 0.5)
    # Every date gets the same draws, so that their scatter does not hide a trend.
    seed = int(checks.generator(rng).integers(2**63))

    campaign = Campaign(source, log10_amplitude, gamma, frequencies)
    count = 0 if candidates is None else checks.integer("add", 1 if add is None else add, 1)
    size = len(campaign.directions) + count
    if lmax is None:
        lmax = max(min(DEFAULT_LMAX, isqrt(comb(size, 2)) - 1), 1)  # no more than ℓ_Npair
    lmax = memory.checked_multipole("lmax", lmax, 1)
    grid = max(NSIDE, lmax) if nside is None else sphere.checked_nside(checks.integer("nside", nside, 4))
    if 3 * grid < 2 * lmax:
        raise InputError(f"{option('lmax', lmax)} needs {option('nside', -(-2 * lmax // 3))} or more")
    require_memory(size, lmax, grid, null_draws(false_alarm) if sources else 0)
    now = dated_now(source)

    def flat_error(trial: Campaign) -> float:
        """Return the error by which candidates are judged. It is for known noise, and can be above 1."""
        pairs = trial.pairs(trial.information(max(dates), bin), bin)
        return float(band_errors(fisher_kernel(trial.directions, pairs, grid), lmax)[-1]) if pairs else np.inf

    def epoch(date: float, known: Floats, bin: int | None) -> ForecastEpoch:
        """Return the forecast for one date, in one bin or in all of them together."""
        errors, highest, extrapolated, chance = np.full(lmax + 2, np.inf), None, False, None
        cost = 1.0 if known_noise else np.inf
        pairs = campaign.pairs(known, bin)
        if pairs is not None:
            kernel = fisher_kernel(campaign.directions, pairs, grid)
            errors = band_errors(kernel, lmax)
        if errors[-1] < np.inf:
            if sources or not known_noise:
                level = FlatLevel(kernel, campaign.corrected(known), bin)
            # Where even known noise leaves an error above 1, the cost of the fit changes nothing.
            if not known_noise and errors[-1] < BOUND:
                cost = max(level.fitted_error() / errors[-1], 1)
            errors *= cost
            highest, extrapolated = highest_multipole(kernel, errors[:-2])
            if sources:
                chance = level.detection_probability(sources, false_alarm, seed)
        *singles, tail, flat = map(_informative, errors)
        return ForecastEpoch(
            years=date,
            calendar_year=now and MJD_ZERO + now / YEAR + date,
            span_years=campaign.span(date) / YEAR,
            frequencies=known.shape[1] // 2,
            bin=bin,
            frequency=bin and bin / campaign.span(date),
            flat_error=flat,
            fit_cost=cost if flat < np.inf or known_noise else np.inf,
            flat_error_fitted=None if known_noise else flat,
            errors=read_only(np.array(singles)),
            tail_error=tail,
            detection_probability=chance,
            highest_multipole=highest,
            extrapolated=extrapolated,
            nside=grid,
        )

    epochs, added = [], []
    with progress_bar("Forecast", progress, total=count + len(dates)) as bar:
        if candidates is not None:
            choices = best_in_turn(
                campaign, new_pulsars(source, candidates, count), max(dates), bin, flat_error
            )
            before = flat_error(campaign)
            for candidate, after in islice(choices, count):
                added.append((candidate.name, after, 1 - after / before if after < np.inf else 0.0))
                campaign, before = campaign.adding([candidate]), after
                bar.update()
        for date in dates:
            known = campaign.information(date, bin)
            alone = range(1, known.shape[1] // 2 + 1)
            if not each_bin:
                alone = alone[: _LOW_BINS if each_bin is None and bin is None else 0]
            bins = tuple(epoch(date, known, each) for each in alone)
            epochs.append(replace(epoch(date, known, bin), bins=bins))
            bar.update()
    cost = epochs[np.argmax(dates)].fit_cost
    notices = tuple(getattr(campaign.source, "notices", ()))
    notify(*notices)
    return Forecast(
        tuple(epochs),
        tuple(AddedPulsar(name, _informative(cost * error), gain) for name, error, gain in added),
        size,
        campaign.log10_amplitude,
        campaign.gamma,
        max(each.frequencies for each in epochs),
        lmax,
        sources,
        false_alarm,
        known_noise,
        notices,
    )


def _informative(error: float) -> float:
    """Return an error, or infinity if it excludes no sky. Such errors can rise with more data."""
    return float(error) if error < BOUND else np.inf
