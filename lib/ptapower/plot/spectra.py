"""Measured spectra, by band and by frequency. Each figure is legible in one column of a journal."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from .._shared.checks import Floats
from .._shared.errors import InputError
from ..analysis.calibration import BOUND
from ..analysis.spectrum import KEYS, Spectrum
from .basic import GUIDE, OPTIMAL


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
