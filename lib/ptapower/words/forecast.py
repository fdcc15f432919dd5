"""What a forecast assumes and finds, and why some summaries get none."""

from __future__ import annotations

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING

from .._shared.notices import option
from .._shared.text import columns, listing, significant
from .finding import amplitude, finding

if TYPE_CHECKING:
    from .._shared.checks import Floats
    from ..analysis.timing.summary import Summary
    from ..forecast.forecast import Forecast, ForecastEpoch


def after_timing_error(summary: Summary) -> str:
    """Say why there is no forecast after a clock or ephemeris error."""
    return (
        f"no forecast is made. {finding(summary)} Such an error would be mistaken for anisotropy at every "
        f"date. Correct the clock or the ephemeris, and make the summary again"
    )


def without_background(summary: Summary) -> str:
    """Say why there is no forecast without a background, and how to get one."""
    return (
        f"this summary has no background to forecast from. {finding(summary)} {amplitude(summary)} To "
        f"assume a background, give its amplitude with {option('log10_amplitude')}"
    )


def assumptions(forecast: Forecast) -> str:
    """Say what the numbers assume of the background, the timing and the noise."""
    noise = (
        "The noise and that amplitude are taken to be known exactly, which is the best case."
        if forecast.known_noise
        else "That amplitude and the red noise are fitted to the same data, as ptapower correlate does."
    )
    return (
        f"This forecast for {forecast.n_pulsars} pulsars assumes that their timing goes on as it is, and "
        f"that the background has log10 A = {forecast.log10_amplitude:.2f} and γ = {forecast.gamma:.3g}. "
        f"{noise}"
    )


def sky(forecast: Forecast) -> str:
    """Say which sky the forecast's epochs are for."""
    bin = forecast.epochs[0].bin
    return "the same at all frequencies" if bin is None else f"that of bin {bin} alone"


def idle_dates(forecast: Forecast) -> str | None:
    """Name the dates at which the array can say nothing, if there are any."""
    dates = [_date(epoch) for epoch in forecast.epochs if epoch.flat_error == inf]
    if not dates:
        return None
    return (
        f"This array can say nothing of anisotropy in year {listing(dates)}, if the sky is {forecast.sky}. "
        "Its error on C_ℓ/C_0 is above 1 even for one level at all multipoles, and no sky has a level above "
        f"1."
    )


def overview(forecast: Forecast) -> str:
    """Return the text that ``ptapower forecast`` prints."""
    parts = [assumptions(forecast), idle_dates(forecast)]
    if forecast.added:
        latest = max(forecast.epochs, key=lambda epoch: epoch.years)
        chosen = [(each.name, f"{each.gain:.1%}", _error(each.flat_error)) for each in forecast.added]
        parts.append(
            f"These candidates, added one by one, lower the flat level's error in year {_date(latest)} the "
            f"most. The forecast includes them.\n" + columns([("pulsar", "lowers it by", "to"), *chosen])
        )
    every = rows(forecast)
    if any(row.flat_error < inf for row in every):
        alone, together = [row for row in every if row.bin], [row for row in every if not row.bin]
        if alone:
            parts.append(
                f"Errors on C_ℓ/C_0 in single frequency bins, since a binary emits in only "
                f"one:\n{_table(alone)}"
            )
        if together:
            parts.append(
                f"Errors on C_ℓ/C_0 in all bins together, if the sky is the same at all "
                f"frequencies:\n{_table(together)}"
            )
        parts.append(_legend(forecast))
    return "\n\n".join(filter(None, parts))


def caption(forecast: Forecast) -> str:
    """Return the caption of a table of the forecast's `rows`."""
    detection = _detection(forecast).replace("detection:", "Detection is")
    return f"Errors on C_ℓ/C_0, left empty above 1. {assumptions(forecast)} {detection}"


def rows(forecast: Forecast) -> list[ForecastEpoch]:
    """Return the single bins of each date, and then that date's own epoch."""
    return [row for epoch in forecast.epochs for row in (*epoch.bins, epoch)]


def _legend(forecast: Forecast) -> str:
    """Explain the columns of the tables."""
    cost = (
        "fit cost: the fit takes part of an anisotropy for C_0, and has raised the errors by this factor.\n"
    )
    return (
        "flat: the error on one level of C_ℓ/C_0 at all multipoles. N equal sources give a level of 1/N.\n"
        ">1: such an error excludes no sky, because no sky has C_ℓ/C_0 above 1.\n"
        "highest ℓ: the highest multipole whose error is below 1. With ≈, it is extrapolated.\n"
        f"{'' if forecast.known_noise else cost}{_detection(forecast)}"
    ).strip()


def _detection(forecast: Forecast) -> str:
    """Say what counts as a detection, if its chance was simulated."""
    sources = "one source makes" if forecast.sources == 1 else f"{forecast.sources} equal sources make"
    return bool(forecast.sources) * (
        f"detection: the chance that the flat level rejects isotropy at p ≤ {forecast.false_alarm:g}, if "
        f"{sources} all of the power."
    )


def _date(epoch: ForecastEpoch) -> str:
    return f"{epoch.calendar_year:.1f}" if epoch.calendar_year else f"{epoch.years:g}"


def _error(error: float) -> str:
    return ">1" if error == inf else significant(error)


def _table(epochs: Sequence[ForecastEpoch]) -> str:
    """Return a row for each epoch. They are all of single bins, or all of every bin together."""
    table = []
    for epoch in epochs:
        row = {"year": _date(epoch), "span (yr)": f"{epoch.span_years:.1f}"}
        if epoch.frequency:
            row |= {"bin": f"{epoch.bin}", "nHz": f"{1e9 * epoch.frequency:.2f}"}
        else:
            row["bins"] = f"1–{epoch.frequencies}"
        row["flat"] = _error(epoch.flat_error)
        row |= {f"ℓ={ell}": _error(error) for ell, error in enumerate(epoch.errors, 1)}
        row["highest ℓ"] = f"{'≈' * epoch.extrapolated}{epoch.highest_multipole or 'none'}"
        if epoch.flat_error_fitted:
            row["fit cost"] = f"{epoch.fit_cost:.1f}".replace("inf", "–")
        if any(each.detection_probability is not None for each in epochs):
            row["detection"] = f"{epoch.detection_probability or 0:.0%}"
        table.append(list(row.values()))
    return columns([list(row), *table], left=())


def new_pulsar(rms_ns: float, cadence_days: float, span_years: float, years: float) -> str:
    """Say which pulsar a map of gains is for."""
    return (
        f"One more pulsar, timed to {rms_ns:g} ns every {cadence_days:g} days\n"
        f"for {span_years:.3g} years so far and {years:g} more"
    )


def best_place(pulsar: str, ra_deg: float, dec_deg: float, gains: Floats) -> str:
    """Say where that pulsar is worth most."""
    return (
        f"{pulsar}, is worth most at RA {ra_deg:.0f}°, Dec {dec_deg:+.0f}°.\nIt lowers the flat level's "
        f"error by {significant(100 * gains.max())}% there, and by {significant(100 * gains.min())}% at the "
        f"worst place. These gains are to first order, for known noise, and for the array without any "
        f"candidates."
    )
