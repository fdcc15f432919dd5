"""Pictures of measured maps. Each map is legible in one column of a journal."""

from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._shared import checks
from .._shared.errors import InputError
from ..analysis.maps import MeasuredMap
from .basic import sky

_POWER_LABELS = {"radiometer": "Source power", "clean": "Power less its mean", "sqrt": "Power"}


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
        figure = Figure(
            figsize=(3.4 * across, 0.6 + (2.45 if result.bins else 2.1) * down), layout="constrained"
        )
        for place, (each, show) in enumerate(panels, 1):
            ax = figure.add_subplot(down, across, place, projection="mollweide")
            measured_map(ax, each, show=show)
            if result.bins:
                ax.set_title(f"Bin{'s' * (not each.bin)} {each.label}: p = {each.peak.p_value:.2g} alone")
        figure.suptitle(
            f"{result.title}\nRing: {result.peak.place}\n"
            f"S/N {result.peak.snr:.1f}; sky-wide p = {result.global_p_value:.2g}"
            + " over all the maps"
            * bool(result.bins),
            fontsize=8.5,
        )
    return figure
