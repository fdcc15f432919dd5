"""The figures of the likelihood: the amplitude's posterior, limits beside their priors, and maps."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analysis.search.place import Located
from ..analysis.search.search import SkySearch
from ..analysis.timing.sky_likelihood import AMPLITUDES
from ..analysis.timing.summary import Summary
from ..paper.arrays import PulsarArray
from ..words import search as words
from ..words.finding import bayes_factor
from .basic import GUIDE, log_ticks, sky


def amplitude_posterior(ax: Axes, summary: Summary) -> None:
    """Draw the posterior density of the common process's log10 A, with its central 90% shaded."""
    density = summary.evidence.posterior / (AMPLITUDES[1] - AMPLITUDES[0])
    start, low, high, stop = summary.evidence.quantiles(0.002, 0.05, 0.95, 0.9999)
    ax.plot(AMPLITUDES, density, color="black")
    inside = (low <= AMPLITUDES) & (high >= AMPLITUDES)
    ax.fill_between(AMPLITUDES, density, where=inside.tolist(), color=GUIDE, alpha=0.25, linewidth=0)
    label = rf"$\log_{{10}} A$ at $\gamma = {summary.gamma:.3g}$"
    ax.set(xlabel=label, ylabel="Posterior density", xlim=(start, stop), ylim=(0, None))
    ax.locator_params(axis="x", nbins=5)


def sky_limits(ax: Axes, search: SkySearch) -> None:
    """Draw the 95% limits on each C_ℓ/C_0 as triangles, and those of each prior alone as a dashed line."""
    for index, (name, weighed) in enumerate(search.priors.items()):
        rows = [each[:3] for each in weighed.limits if each.l != "flat"]
        multipoles, limits, prior_limits = np.reshape(rows, (-1, 3)).T
        label = words.PRIORS[name][0]
        if rows:
            ax.plot(multipoles, prior_limits, "--", color=f"C{index}", label=f"{label}: prior alone")
        if np.isfinite(limits).any():
            ax.plot(multipoles, limits, "v", color=f"C{index}", label=f"{label}: with the data")
    ax.set(xlabel=r"$\ell$", ylabel=r"95% limit on $C_\ell/C_0$", yscale="log", ylim=(0.003, 1.3))
    log_ticks(ax, [0.01, 0.03, 0.1, 0.3, 1])
    ax.legend(loc="lower left", fontsize=7)


def strain_limits(ax: Axes, search: SkySearch) -> None:
    """Draw the 95% limit on a binary's strain against frequency, and the binary if one was found."""
    frequencies, limits = np.reshape(search.strain_limits, (-1, 2)).T
    ax.loglog(1e9 * frequencies, limits, color="black", label=f"95% limit, {words.strain_place(search)}")
    if search.binary and search.binary.is_found:
        ax.plot(1e9 * search.binary.frequency, search.binary.h0, "*", markersize=9, label="Measured")
    ax.set(xlabel="Frequency (nHz)", ylabel="Strain $h_0$")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:g}"[0] in "25" else "")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), fontsize=7, frameon=False)


def posterior_map(ax: Axes, found: Located, *, array: PulsarArray | None = None) -> None:
    """Draw a source's posterior map on Mollweide axes, with a line around its 90% region."""
    mesh = sky(ax, found.sky_map / found.sky_map.max(), array=array, cmap="Oranges", vmin=0, rasterized=True)
    corners = mesh.get_coordinates()
    x, y = np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2
    edge = found.sky_map[found.region_90].min() / found.sky_map.max()
    ax.contour(x, y, mesh.get_array(), [edge], colors="black", linewidths=0.7)
    label = "Posterior probability, over its highest value"
    ax.figure.colorbar(mesh, ax=ax, orientation="horizontal", shrink=0.7, pad=0.04, aspect=28, label=label)


def search_figure(search: SkySearch) -> Figure:
    """Return a figure of the limits, and of both posterior maps."""
    figure = Figure(figsize=(8, 6), layout="constrained")
    sky_limits(figure.add_subplot(2, 2, 1), search)
    if search.strain_limits:
        strain_limits(figure.add_subplot(2, 2, 2), search)
    for place, name, found in (3, "source at all frequencies", search.source), (4, "binary", search.binary):
        if found:
            ax = figure.add_subplot(2, 2, place, projection="mollweide")
            posterior_map(ax, found, array=search.data.array)
            factor = bayes_factor(found.log10_bayes_factor)
            verdict = "evidence" if found.is_found else "no evidence"
            ax.set_title(f"One {name}: {verdict}\nBayes factor {factor}; the line holds 90%", size=9)
    return figure
