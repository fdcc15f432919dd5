"""Pictures of measured correlations, spectra and maps. Each is legible in one column of a journal."""

from math import ceil
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.text import p_value_text
from ..analysis.spectrum.calibration import BOUND
from ..analysis.spectrum.maps import MeasuredMap
from ..analysis.spectrum.spectrum import Spectrum
from ..analysis.timing.diagnostics import binned_correlations
from ..analysis.timing.summary import Summary
from ..paper.response import hellings_downs
from .basic import GUIDE, OPTIMAL, sky

_POWER_LABELS = {"radiometer": "Source power", "clean": "Power less its mean"}
#: A legend above the axes, where it hides no point.
_ABOVE: dict[str, Any] = {
    "loc": "lower right",
    "bbox_to_anchor": (1, 1),
    "ncols": 2,
    "frameon": False,
    "borderaxespad": 0,
    "columnspacing": 1,
}
_NO_VERDICT = "Clock or ephemeris error:\nno test of isotropy"


def correlations(ax: Axes, summary: Summary, *, n_bins: int = 15, bin: int | None = None) -> None:
    """Draw ρ/A² against separation, and the curve of Hellings & Downs (1983), with the common process's A².

    Each of the `n_bins` points is the mean of an equal number of pairs, weighted by 1/σ². Its bar is one
    standard deviation under isotropy, with the covariance between pairs, so neighbouring points are
    correlated. `bin` picks one frequency bin.
    """
    separations, rho, errors = binned_correlations(summary, n_bins, bin)
    amplitude = 100.0**summary.log10_amplitude
    angles = np.linspace(0, np.pi, 181)
    ax.axhline(0, color=GUIDE, linewidth=0.7)
    ax.plot(np.degrees(angles), hellings_downs(angles), "--", color=GUIDE, label="Hellings–Downs curve")
    points = np.degrees(separations), rho / amplitude, errors / amplitude
    ax.errorbar(*points, fmt="o", color="black", markersize=4, capsize=2, label="Binned pairs")
    ax.set(xlabel="Separation (degrees)", ylabel=r"$\rho / A^2$", xlim=(0, 180), xticks=range(0, 181, 30))
    ax.legend(**_ABOVE)


def spectrum_by_band(ax: Axes, result: Spectrum) -> None:
    """Draw each band and then the flat level: the estimate as a dot, and its 90% interval as a bar.

    A pale bar stands where the data allow every level from 0 to 1. If they do so in every band, or if there
    are no ratios to C_0, the p-values are drawn instead.
    """
    rows = result.rows()
    # The wide band and the flat level have longer labels.
    places = np.cumsum([1 if row["band"].isdecimal() else 1.5 for row in rows], dtype=float)
    _draw(ax, places, rows, r"$C_\ell / C_0$", result.n_null_draws)
    step = 1 + len(rows) // 13
    ax.set_xticks(places[::-step], [row["band"] for row in rows[::-step]])
    ax.set(xlabel=r"$\ell$", xlim=(0.4, places[-1] + 0.7))


def spectrum_by_frequency(ax: Axes, result: Spectrum) -> None:
    """Draw the flat level of each bin, as `spectrum_by_band` draws the bands."""
    if not result.bins:
        raise InputError("result has no frequency bins. Make it with bins, or with each_bin=True")
    places = 1e9 * np.array([each.frequency for each in result.bins])
    rows = [each.rows()[-1] for each in result.bins]
    _draw(ax, places, rows, r"Flat level of $C_\ell / C_0$", result.n_null_draws)
    ax.set(xlabel="Frequency (nHz)")


def spectrum_figure(result: Spectrum) -> Figure:
    """Return a figure, one column wide, of the bands, and below them of the bins if there are any."""
    draws = [spectrum_by_band, spectrum_by_frequency][: 1 + bool(result.bins)]
    figure = Figure(figsize=(3.4, 2.6 * len(draws)), layout="constrained")
    for place, draw in enumerate(draws, 1):
        draw(figure.add_subplot(len(draws), 1, place), result)
    return figure


def _draw(ax: Axes, places: Floats, rows: list[dict[str, Any]], label: str, n_draws: int) -> None:
    keys = ("cl_over_c0", "interval", "p_value", "informative")
    values, intervals, p_values, useful = (np.array([row[key] for row in rows]) for key in keys)
    if not useful.any():
        ax.set(yscale="log", ylabel="p-value for isotropy", ylim=(0.6 / n_draws, 1.5))
        ax.plot(places, p_values, "o", color=OPTIMAL, markersize=4)
        ax.axhline(
            1 / (n_draws + 1), color=GUIDE, linestyle=":", label="Lowest that the simulations can give"
        )
        if np.isnan(p_values).all():
            ax.text(0.5, 0.5, _NO_VERDICT, transform=ax.transAxes, ha="center")
    else:
        ax.axhline(0, color=GUIDE, linewidth=0.7)
        ax.vlines(
            places[useful],
            intervals[useful, 0],
            intervals[useful, 1],
            OPTIMAL,
            linewidth=5,
            label="90% interval",
        )
        if not useful.all():
            ax.vlines(places[~useful], 0, BOUND, GUIDE, linewidth=5, alpha=0.25, label="Unconstrained")
        ax.plot(places[useful], values[useful], "ko", markersize=4)
        ax.set(ylabel=label)
    ax.legend(**_ABOVE)


def measured_map(ax: Axes, result: MeasuredMap, *, show: str = "snr") -> None:
    """Draw a map on Mollweide axes, with a colour bar.

    Stars are pulsars, a ring is the hottest spot, and a cross is the `direction` if there is one. `show` is
    ``"snr"``, ``"power"`` or ``"error"``.
    """
    checks.choice("show", show, ("snr", "power", "error"))
    values, label = getattr(result, show), "Signal-to-noise ratio"
    if show != "snr":
        exponent = round(np.log10(result.error.max()))
        unit, name = (
            (result.amplitude, "A^2") if result.has_background else (10.0**exponent, f"10^{{{exponent}}}")
        )
        label = "Standard error" if show == "error" else _POWER_LABELS[result.method]
        values, label = values / unit, f"{label} / ${name}$"
    style: dict[str, Any] = {"cmap": "Purples", "vmin": 0} if show == "error" else {}
    mesh = sky(ax, values, array=result.array, rasterized=True, **style)
    for spot, marker in ((result.peak, "o"), (result.direction, "+")):
        if spot and np.isfinite(spot.snr):
            place = np.radians([180 - spot.ra_deg, spot.dec_deg])
            ax.plot(*place, marker, markersize=11, fillstyle="none", color="#00C000", mew=1.6, clip_on=False)
    ax.figure.colorbar(mesh, ax=ax, orientation="horizontal", shrink=0.8, pad=0.03, aspect=32, label=label)


def map_figure(result: MeasuredMap) -> Figure:
    """Return the picture of ``ptapower map``, which is 3.4 inches wide.

    It has the S/N, and for known noise the power and its error. With ``bins``, it is twice as wide, and has
    the S/N of each map.
    """
    panels = [(each, "snr") for each in (result, *result.bins)]
    if result.noise == "known" and not result.bins:
        panels += [(result, "power"), (result, "error")]
    across = 2 if result.bins else 1
    down = ceil(len(panels) / across)
    verdict = _NO_VERDICT
    if np.isfinite(result.global_p_value):
        chance = p_value_text(result.global_p_value, result.n_draws)
        verdict = f"Ring: the hottest spot. Isotropy: {chance}{' over all maps' if result.bins else ''}"
    with rc_context({"font.size": 8, "axes.labelsize": 8, "axes.titlesize": 8}):
        figure = Figure((3.4 * across, 0.5 + (2.45 if result.bins else 2.1) * down), layout="constrained")
        for place, (each, show) in enumerate(panels, 1):
            ax = figure.add_subplot(down, across, place, projection="mollweide")
            measured_map(ax, each, show=show)
            if result.bins:
                ax.set_title(f"Bin{'' if each.bin else 's'} {each.label}")
        figure.suptitle(f"{result.title}\n{verdict}", fontsize=8.5)
    return figure
