"""Pictures of measured maps."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._shared import checks
from .._shared.errors import InputError
from ..analysis.maps import TITLES, MeasuredMap
from .basic import sky

_POWER_LABELS = {"radiometer": "Source power", "clean": "Power less its mean", "sqrt": "Power"}


def measured_map(ax: Axes, result: MeasuredMap, *, show: str | None = None) -> None:
    """Draw a map on Mollweide axes, with a colour bar, stars for pulsars and a ring at the hottest spot.

    `show` is ``"snr"``, ``"power"`` or ``"error"``. The default is the first of these that the map has.
    """
    checks.instance("result", result, MeasuredMap, "measure_map")
    show = show or ("power" if result.snr is None else "snr")
    checks.choice("show", show, ("snr", "power", "error"))
    if (values := getattr(result, show)) is None:
        raise InputError(f"a square-root map has no {show}")
    style: dict[str, Any] = {"rasterized": True}
    label = "Signal-to-noise ratio"
    if show != "snr":
        values = values / result.amplitude
        label = ("Standard error" if show == "error" else _POWER_LABELS[result.method]) + " / $A^2$"
    if show == "error" or result.method == "sqrt":
        style |= {"cmap": "Reds" if show == "power" else "Purples", "vmin": 0}
    mesh = sky(ax, values, array=result.array, **style)
    place = np.radians([180 - result.peak.ra_deg, result.peak.dec_deg])
    ax.plot(*place, "o", markersize=13, fillstyle="none", color="#00C000", mew=1.8, clip_on=False)
    ax.figure.colorbar(mesh, ax=ax, orientation="horizontal", shrink=0.7, pad=0.04, aspect=28, label=label)


def map_figure(result: MeasuredMap) -> Figure:
    """Return the picture of ``ptapower map``: the power, and its error and signal-to-noise if it has them."""
    checks.instance("result", result, MeasuredMap, "measure_map")
    panels = [["power"]] if result.snr is None else [["snr", "snr"], ["power", "error"]]
    figure = Figure(figsize=(7.5, 5.2 if result.snr is None else 7.6), layout="constrained")
    axes = figure.subplot_mosaic(
        panels,  # type: ignore[arg-type]
        subplot_kw={"projection": "mollweide"},
        height_ratios=[2, 1][: len(panels)],
    )
    for show, ax in axes.items():
        measured_map(ax, result, show=show)
    peak, settings = result.peak, [f"{TITLES[result.method]} map in source directions"]
    if result.bin is not None:
        settings.append(f"bin {result.bin}")
    if result.max_condition is not None:
        settings.append(f"κ = {result.max_condition:.3g} ({result.n_modes} modes)")
    figure.suptitle(
        f"{', '.join(settings)}. Stars are pulsars.\nHottest spot (ring): RA {peak.ra_deg / 15:.1f} h, "
        f"Dec {peak.dec_deg:+.0f}°, S/N {peak.snr:.1f}, sky-wide p = {peak.p_value:.2g}"
        + " (Gaussian simulations)"
        * (result.null == "gaussian"),
        fontsize=11,
    )
    return figure
