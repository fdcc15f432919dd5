"""Pictures of measured correlations, spectra and maps. Each is legible in one column of a journal."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.text import p_value_text
from ..analysis.spectrum.calibration import BOUND
from ..analysis.spectrum.maps import MeasuredMap
from ..analysis.spectrum.spectrum import KEYS, Spectrum
from ..analysis.timing.diagnostics import binned_correlations
from ..analysis.timing.summary import Summary
from ..paper.response import hellings_downs
from .basic import GUIDE, OPTIMAL, sky

_POWER_LABELS = {"radiometer": "Source power", "clean": "Power less its mean", "sqrt": "Power"}


def correlations(ax: Axes, summary: Summary, *, n_bins: int = 15, bin: int | None = None) -> None:
    """Draw ρ/A² against separation, and the curve of Hellings & Downs (1983), with the common process's A².

    Each of the `n_bins` points is the mean of an equal number of pairs, weighted by 1/σ². Its bar is one
    standard deviation under isotropy, with the covariance between pairs, so neighbouring points are
    correlated. `bin` picks one frequency bin.
    """
    separations, rho, errors = binned_correlations(summary, n_bins, bin)
    amplitude, angles = 100.0**summary.log10_amplitude, np.linspace(0, np.pi, 181)
    ax.axhline(0, color=GUIDE, linewidth=0.7)
    ax.plot(np.degrees(angles), hellings_downs(angles), "--", color=GUIDE, label="Hellings–Downs curve")
    points = np.degrees(separations), rho / amplitude, errors / amplitude
    ax.errorbar(*points, fmt="o", color="black", markersize=4, capsize=2, label="Binned pairs")
    ax.set(xlabel="Separation (degrees)", ylabel=r"$\rho / A^2$", xlim=(0, 180), xticks=range(0, 181, 30))
    ax.legend(loc="upper center")


def spectrum_by_band(ax: Axes, result: Spectrum) -> None:
    """Draw each band and then the flat level, with their errors and upper limits.

    The range that a positive sky can have, 0 to 1, is left white, and the rest is shaded. If errors pass 10,
    the axis turns logarithmic beyond ±2. Without a background there are no ratios, and it draws p-values.
    """
    rows = result.rows()
    # The wide band and the flat level have longer labels.
    places = np.cumsum([1 if row["band"].isdecimal() else 1.5 for row in rows], dtype=float)
    _draw(ax, places, rows, r"$C_\ell / C_0$")
    step = 1 + len(rows) // 13
    ax.set_xticks(places[::-step], [row["band"] for row in rows[::-step]])
    ax.set(xlabel=r"$\ell$", xlim=(0.4, places[-1] + 0.7))


def spectrum_by_frequency(ax: Axes, result: Spectrum) -> None:
    """Draw the flat level of each bin, as `spectrum_by_band` draws the bands."""
    if not result.bins:
        raise InputError("result has no frequency bins. Make it with bins, or with each_bin=True")
    places = 1e9 * np.array([each.frequency for each in result.bins])
    _draw(ax, places, [each.rows()[-1] for each in result.bins], r"Flat level of $C_\ell / C_0$")
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.set(xlabel="Frequency (nHz)")


def spectrum_figure(result: Spectrum) -> Figure:
    """Return a figure, one column wide, of the bands, and below them of the bins if there are any."""
    draws = [spectrum_by_band, spectrum_by_frequency][: 1 + bool(result.bins)]
    figure = Figure(figsize=(3.4, 2.6 * len(draws)), layout="constrained")
    for place, draw in enumerate(draws, 1):
        draw(figure.add_subplot(len(draws), 1, place), result)
    return figure


def _draw(ax: Axes, places: Floats, rows: list[dict[str, Any]], label: str) -> None:
    values, errors, p_values, limits = (np.array([row[key] for row in rows]) for key in KEYS)
    if np.isnan(values).all():
        ax.semilogy(places, p_values, "o", color=OPTIMAL, markersize=4)
        ax.set(ylabel="p-value for isotropy", ylim=(min(0.008, p_values.min() / 2), 1.3))
        ax.set_title("No background is detected", fontsize="medium")
        return
    if errors.max() > 10:
        decades = np.arange(1, int(np.log10((abs(values) + errors).max())) + 1)
        ax.set_yscale("symlog", linthresh=2, linscale=len(decades))
        decades = decades[:: -1 - len(decades) // 3]
        labels = [f"${sign}10^{{{power}}}$" for sign in ("-", "") for power in decades]
        ax.set_yticks([*-(10.0**decades), *10.0**decades, 0, 1], [*labels, "0", "1"])
        ax.set_yticks([], minor=True)
    ax.errorbar(places, values, errors, fmt="o", color=OPTIMAL, capsize=2, markersize=4)
    ax.margins(y=0.1)
    if (useful := ~np.isnan(limits)).any():
        ax.plot(places[useful], limits[useful], "kv", markersize=5, label="95% limit")
    low, high = ax.get_ylim()
    if not useful.all():
        tops, where = np.full_like(limits[~useful], 0.96), ax.get_xaxis_transform()
        ax.plot(places[~useful], tops, "kx", markersize=4, transform=where, label="No constraint")
    for start, stop in ((low, 0), (BOUND, high)):
        if start < stop:
            ax.axhspan(start, stop, color=GUIDE, alpha=0.13, linewidth=0)
    ax.set(ylabel=label, ylim=(low, high))
    style = {"frameon": False, "borderaxespad": 0, "handletextpad": 0.2, "columnspacing": 1}
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, **style)


def measured_map(ax: Axes, result: MeasuredMap, *, show: str | None = None) -> None:
    """Draw a map on Mollweide axes, with a colour bar.

    Stars are pulsars, a ring is the hottest spot, and a cross is the `direction` if there is one. `show` is
    ``"snr"``, ``"power"`` or ``"error"``. The default is the first of these that the map has.
    """
    show = show or ("power" if result.snr is None else "snr")
    checks.choice("show", show, ("snr", "power", "error"))
    if (values := getattr(result, show)) is None:
        raise InputError(f"a square-root map has no {show}")
    style: dict[str, Any] = {"rasterized": True}
    label = "Signal-to-noise ratio"
    if show != "snr":
        label = "Standard error" if show == "error" else _POWER_LABELS[result.method]
        if result.background_detected:
            values, label = values / result.amplitude, f"{label} / $A^2$"
        else:
            exponent = int(np.floor(np.log10(abs(values).max() or 1)))
            values, label = values / 10.0**exponent, f"{label} / $10^{{{exponent}}}$"
    if show == "error" or result.method == "sqrt":
        style |= {"cmap": "Reds" if show == "power" else "Purples", "vmin": 0}
    mesh = sky(ax, values, array=result.array, **style)
    for spot, marker in ((result.peak, "o"), (result.direction, "+")):
        if spot is not None:
            place = np.radians([180 - spot.ra_deg, spot.dec_deg])
            ax.plot(*place, marker, markersize=11, fillstyle="none", color="#00C000", mew=1.6, clip_on=False)
    ax.figure.colorbar(mesh, ax=ax, orientation="horizontal", shrink=0.8, pad=0.03, aspect=32, label=label)


def map_figure(result: MeasuredMap) -> Figure:
    """Return the picture of ``ptapower map``, 3.4 inches wide: the signal-to-noise ratio, power and error.

    With ``bins``, it is twice as wide, and has one panel for each map.
    """
    panels: list[tuple[MeasuredMap, str | None]] = [(each, None) for each in (result, *result.bins)]
    if not result.bins and result.snr is not None:
        panels += [(result, "power"), (result, "error")]
    across = 2 if result.bins else 1
    down = -(-len(panels) // across)
    with rc_context({"font.size": 8, "axes.labelsize": 8, "axes.titlesize": 8}):
        figure = Figure((3.4 * across, 0.6 + (2.45 if result.bins else 2.1) * down), layout="constrained")
        for place, (each, show) in enumerate(panels, 1):
            ax = figure.add_subplot(down, across, place, projection="mollweide")
            measured_map(ax, each, show=show)
            if result.bins:
                ax.set_title(f"Bin{'s' * (not each.bin)} {each.label}: p = {each.peak.p_value:.2g} alone")
        chance = p_value_text(result.global_p_value, result.n_draws) + " over all maps" * bool(result.bins)
        spot = f"Ring: {result.peak.place}\nS/N {result.peak.snr:.1f}; sky-wide {chance}"
        figure.suptitle(f"{result.title}\n{spot}", fontsize=8.5)
    return figure
