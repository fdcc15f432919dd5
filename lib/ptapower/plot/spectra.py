"""Measured spectra, by band and by frequency."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.text import band_label
from ..analysis.gaussian_fit import BOUND, Spectrum
from ..analysis.spectrum import SummarySpectrum
from .basic import GUIDE, OPTIMAL


def spectrum(ax: Axes, result: Spectrum) -> None:
    """Draw the band powers of one fit, with their errors and upper limits. Each band takes one place.

    A sky of positive power has C_ℓ/C_0 ≤ 1. If the plot reaches so high, the rest is shaded. A limit above 1,
    or an infinite one, is marked at the top as no constraint. It returns nothing.
    """
    if result.cl_over_c0.ndim != 1:
        raise InputError(f"result must be one spectrum, not a batch of shape {result.cl_over_c0.shape[:-1]}")
    places, useful = np.arange(len(result.bands)), result.upper_limit < BOUND
    ax.axhline(0, color=GUIDE, linewidth=0.7)
    ax.errorbar(places, result.cl_over_c0, result.error, fmt="o", color=OPTIMAL, capsize=2, label="Estimate")
    if useful.any():
        limits = result.upper_limit[useful]
        ax.plot(places[useful], limits, "v", color="black", markersize=5, label="95% upper limit")
    low, high = ax.get_ylim()
    if not useful.all():
        high += 0.1 * (high - low)
        tops, where = np.full(len(places[~useful]), 0.95), ax.get_xaxis_transform()
        ax.plot(
            places[~useful], tops, "x", color="black", markersize=5, transform=where, label="No constraint"
        )
    if high > BOUND:
        ax.axhspan(BOUND, high, color=GUIDE, alpha=0.15, linewidth=0, label="Above the physical bound")
    ax.set_xticks(places, [band_label(*band) for band in result.bands])
    ax.set(xlabel=r"$\ell$", ylabel=r"$C_\ell / C_0$", ylim=(low, high))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3 if useful.all() else 2)


#: The vertical axis is linear up to here, and logarithmic beyond.
_LINEAR = 2.0


def spectrum_by_band(ax: Axes, result: SummarySpectrum) -> None:
    """Draw each band and then the flat level, with their errors and upper limits. It returns nothing.

    The range that a positive sky can have, 0 to 1, is left white, and the rest is shaded.
    """
    checks.instance("result", result, SummarySpectrum, "summary_spectrum")
    places = np.append(np.arange(len(result.bands)), len(result.bands) + 0.4)
    keys = ("cl_over_c0", "error", "upper_limit")
    _draw(ax, places, *(np.append(getattr(result, key), getattr(result.flat, key)) for key in keys))
    ax.axvline(places[-2:].mean(), color=GUIDE, linewidth=0.7)
    ax.set_xticks(places, [*(band_label(*band) for band in result.bands), "flat"])
    ax.set(xlabel=r"$\ell$", ylabel=r"$C_\ell / C_0$")


def spectrum_by_frequency(ax: Axes, result: SummarySpectrum) -> None:
    """Draw the flat level of each bin, as `spectrum_by_band` draws the bands. It returns nothing.

    `result` must be made with ``each_bin=True``. Errors grow steeply with frequency, so if they pass 10 the
    axis turns logarithmic beyond ±2, and dashed lines mark the break.
    """
    checks.instance("result", result, SummarySpectrum, "summary_spectrum")
    if not result.bins:
        raise InputError("result has no frequency bins. Make it with each_bin=True")
    places = 1e9 * np.array([each.frequency for each in result.bins])
    flat = [(each.flat.cl_over_c0, each.flat.error, each.flat.upper_limit) for each in result.bins]
    _draw(ax, places, *np.transpose(flat))
    ax.xaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    ax.set(xlabel="Frequency (nHz)", ylabel=r"Flat level of $C_\ell / C_0$")


def _draw(ax: Axes, places: Floats, values: Floats, errors: Floats, limits: Floats) -> None:
    if errors.max() > 10:
        ax.set_yscale("symlog", linthresh=_LINEAR, linscale=1.5)
        for level in (-_LINEAR, _LINEAR):
            ax.axhline(level, color=GUIDE, linestyle="--", linewidth=0.7)
        decades = 10.0 ** np.arange(1, np.log10((abs(values) + errors).max()))
        ticks = [*-decades[::-1], -1, 0, 1, *decades]
        ax.set_yticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
        ax.set_yticks([], minor=True)
    ax.errorbar(places, values, errors, fmt="o", color=OPTIMAL, capsize=2, label="Estimate")
    useful = limits < BOUND
    if useful.any():
        ax.plot(places[useful], limits[useful], "v", color="black", markersize=5, label="95% upper limit")
    ax.margins(y=0.05 if useful.all() else 0.12)
    low, high = ax.get_ylim()
    if not useful.all():
        tops, where = np.full_like(limits[~useful], 0.96), ax.get_xaxis_transform()
        ax.plot(places[~useful], tops, "kx", markersize=5, transform=where, label="No constraint")
    label = "Outside 0 to 1: no positive sky"
    for start, stop in ((low, 0), (BOUND, high)):
        if start < stop:
            ax.axhspan(start, stop, color=GUIDE, alpha=0.13, linewidth=0, label=label)
            label = ""
    ax.set_ylim(low, high)
    entries = len(ax.get_legend_handles_labels()[0])
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2 if entries == 4 else 3)
