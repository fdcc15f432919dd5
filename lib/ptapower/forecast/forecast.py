"""The forecast itself: errors and the chance of a detection, date by date."""

from collections.abc import Sequence
from dataclasses import replace
from math import isqrt

import numpy as np

from .._shared import checks
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError, TooLargeError
from .._shared.notices import notify
from .._shared.threads import progress_bar
from ..analysis.power_law import YEAR
from ..analysis.summary import Summary, earlier_notices
from . import detection
from .campaign import MAX_YEARS, Campaign
from .channels import channels
from .choose import choose, new_candidates
from .information import planned
from .plan import TimingPlan
from .results import Forecast, ForecastEpoch
from .solve import Solver

SOURCES, FALSE_ALARM = 10, 0.01
MAX_SOURCES, LEAST_FALSE_ALARM = 10_000, 1e-3


def forecast_anisotropy(
    source: TimingPlan | Summary,
    *,
    years: float | Sequence[float] = 0.0,
    sources: int | None = SOURCES,
    false_alarm: float = FALSE_ALARM,
    bin: int | None = None,
    each_bin: bool = False,
    candidates: TimingPlan | None = None,
    add: int | None = None,
    log10_amplitude: float | None = None,
    gamma: float | None = None,
    frequencies: int | None = None,
    lmax: int | None = None,
    nside: int | None = None,
    rng: np.random.Generator | int = 0,
    progress: bool = False,
) -> Forecast:
    """Return the `Forecast` of what `summary_spectrum` will measure, now or after more years of timing.

    It is the Fisher forecast of quadratic band powers (Tegmark 1997, astro-ph/9611174), with the
    background's own variance (Allen & Romano 2023, arXiv:2208.07230), the timing model's fit (Hazboun, Romano
    & Smith 2019, arXiv:1907.04341) and a noise bias taken from the data (Namikawa, Hanson & Takahashi 2013,
    arXiv:1209.0091). It holds no matrix over pairs, so it serves for a thousand pulsars.

    Args:
        source: A table of pulsars, or a real array's summary. A summary is used as it is for today. For later
            dates each pulsar gets the white and red noise that match its Z.
        years: One date or several, in years from now. For a summary, now is its last TOA.
        sources: The number of equal sources that make up the sky to be detected. None skips the simulations.
        false_alarm: The chance of a detection under isotropy, from 0.001 to 0.5.
        bin: A frequency bin to use alone, counted from 1. The default is one sky at all frequencies.
        each_bin: Give each bin alone as well, in `ForecastEpoch.bins`.
        candidates: Pulsars that could be added. They are chosen one by one, each to lower the flat level's
            error at the latest date the most, and the forecast includes them.
        add: How many to choose. The default is one.
        log10_amplitude: Of the background. The default is the summary's, or −14.62 for a table.
        gamma: Its spectral index. The default is the summary's, or 13/3.
        frequencies: How many harmonics of the span carry it. The default is the summary's, or 14.
        lmax: The last single multipole. The default is 6, or ℓ_Npair if lower.
        nside: The grid on the sky. The default is 8, or 12 for an array that reaches ℓ = 12.
        rng: A generator or a seed, for the chance of detection. The errors do not depend on it.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> array = pp.named_array("uniform-34")
        >>> plan = pp.TimingPlan(array, rms_ns=500, cadence_days=14, span_years=15)
        >>> now, later = pp.forecast_anisotropy(plan, years=[0, 10], sources=None).epochs
        >>> round(now.flat_error, 2), round(later.flat_error, 2)
        (0.07, 0.04)
    """
    campaign = Campaign.of(source, log10_amplitude, gamma, frequencies)
    background, array, dates = campaign.background, source.array, _checked_years(years)
    bin = campaign.checked_bin(bin)
    if each_bin and bin is not None:
        raise InputError("choose one bin or each bin, not both")
    if sources is not None and (sources := checks.integer("sources", sources, 1)) > MAX_SOURCES:
        raise TooLargeError(f"sources = {sources} is above the limit of {MAX_SOURCES}")
    false_alarm = checks.number("false_alarm", false_alarm, LEAST_FALSE_ALARM, 0.5)
    # Every date gets the same draws, so that their scatter does not hide a trend.
    seed = int(checks.generator(rng).integers(2**63))
    rows, count = new_candidates(array, candidates, add)
    solver = Solver.of(len(array) + count, lmax, nside)
    draws = detection.SKIES + detection.null_draws(false_alarm) if sources else 0
    solver.require_memory(len(array) + count, background.frequencies, draws)
    others = range(1, background.frequencies + 1) if each_bin else range(0)

    with progress_bar("Forecast", progress, total=count + len(dates) * (1 + len(others))) as bar:
        chosen, added, directions = {}, [], array.directions
        if candidates is not None:
            campaign.information(min(dates))  # refuse a date without data before the work of choosing
            chosen = choose(campaign, candidates, rows, count, max(dates), bin, solver, bar.update)
            offered = planned(candidates)
            added = [offered[row] for row in chosen]
            directions = np.vstack([directions, candidates.directions[list(chosen)]])

        def epoch(date: float, known: Floats, frequency_bin: int | None) -> ForecastEpoch:
            kernel, found = solver.solve(directions, channels(known, frequency_bin))
            errors, span, chance = read_only(found.errors(solver.lmax)), campaign.span(date, added), None
            if sources is not None:
                chance = detection.detection_probability(
                    kernel, sources, false_alarm, np.random.default_rng(seed)
                )
            bar.update()
            return ForecastEpoch(
                date, span / YEAR, frequency_bin, frequency_bin and frequency_bin / span, found.flat_error,
                errors[:-1], float(errors[-1]), chance, *solver.highest_multipole(kernel, found),
                isqrt(len(kernel.grid) // 12),
            )  # fmt: skip

        epochs = []
        for date in dates:
            known = campaign.information(date, added)
            epochs.append(replace(epoch(date, known, bin), bins=tuple(epoch(date, known, k) for k in others)))
    notices = tuple(earlier_notices(source)) if isinstance(source, Summary) else ()
    notify(*notices)
    return Forecast(
        tuple(epochs), tuple(chosen.values()), len(directions), background.log10_amplitude, background.gamma,
        background.frequencies, solver.lmax, sources, false_alarm, notices,
    )  # fmt: skip


def _checked_years(years: float | Sequence[float]) -> list[float]:
    dates = np.atleast_1d(checks.finite("years", years))
    if dates.ndim != 1 or not len(dates):
        raise InputError(f"years must be one date or a list of them, but has shape {dates.shape}")
    return [checks.number("years", date, 0, MAX_YEARS) for date in dates.tolist()]
