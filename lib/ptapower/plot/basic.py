"""The style, and the plots of skies, matrices and scans."""

from collections.abc import Mapping, Sequence
from importlib.resources import as_file, files
from itertools import cycle
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from .._shared import checks
from ..paper.arrays import PulsarArray
from ..paper.resolution import ResolutionScan

#: The colour of the conventional truncation, at ℓ_Npair.
CUSTOMARY = "#D55E00"
#: The colour of a truncation that is high enough, at ℓ_res or ℓ_safe.
CONVERGED = "#0072B2"
#: The colour of the quadratic maximum-likelihood band powers.
OPTIMAL = "#009E73"
#: The colour of lines that guide the eye.
GUIDE = "#666666"


def use_style() -> None:
    """Set Matplotlib's style to that of the book."""
    with as_file(files(__package__) / "ptapower.mplstyle") as path:
        matplotlib.style.use(path)


def ell(subscript: str, value: object = None) -> str:
    """Return a label such as ℓ_rec, or ℓ_rec = 52, as Matplotlib's maths."""
    return rf"$\ell_\mathrm{{{subscript}}}$" + ("" if value is None else f" = {value}")


def log_ticks(ax: Axes, values: Sequence[float]) -> None:
    """Label a logarithmic vertical axis at these values only, as plain numbers."""
    ax.set_yticks(values, [f"{value:g}" for value in values])
    ax.set_yticks([], minor=True)


def band(
    ax: Axes, multipoles: ArrayLike, mean: ArrayLike, std: ArrayLike, *, shade: bool = True, **style: Any
) -> None:
    """Draw a line, and one standard deviation on each side. `style` goes to ``Axes.plot``.

    The band has edges in the line's colour, so it can be followed where it overlaps another. Without
    `shade` it has only those.
    """
    (line,) = ax.plot(multipoles, mean, **style)
    low, high = np.subtract(mean, std), np.add(mean, std)
    if shade:
        ax.fill_between(multipoles, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    for edge in (low, high):
        ax.plot(multipoles, edge, color=line.get_color(), linestyle=line.get_linestyle(), linewidth=0.5)


def sky(ax: Axes, values: ArrayLike | None = None, *, array: PulsarArray | None = None, **style: Any) -> Any:
    """Draw a HEALPix map in RING order, pulsars, or both, on axes with the Mollweide projection.

    The grid is equatorial: right ascension grows to the left, with 12ʰ in the middle. `style` goes to
    ``Axes.pcolormesh``, and the default colours put white at zero. It returns the mesh, for a colour bar, or
    None if there is no map.
    """
    mesh = None
    if values is not None:
        pixels = checks.finite("values", values)
        x = np.linspace(-np.pi, np.pi, 361)  # the edges of cells one degree wide
        y = np.linspace(-np.pi / 2, np.pi / 2, 181)
        longitude, latitude = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2)
        import healpy  # slow to import, and most figures have no map

        image = healpy.get_interp_val(pixels, np.pi / 2 - latitude, np.pi - longitude)
        limit = float(abs(image).max())
        options: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, **style}
        mesh = ax.pcolormesh(x, y, image, **options)
    ax.set_xticks(np.radians([-120, -60, 0, 60, 120]), [f"{hour}ʰ" for hour in (20, 16, 12, 8, 4)])
    ax.set_yticks(np.radians([-60, -30, 0, 30, 60]))
    ax.tick_params(labelsize=7.5, labelcolor="0.2")
    ax.grid(True, color="0.5", alpha=0.4)
    for label in ax.get_xticklabels():
        label.set_path_effects([withStroke(linewidth=1.8, foreground="white")])
    if array is not None:
        x, y = np.radians(180 - array.ra_deg), np.radians(array.dec_deg)
        size = 7 if values is None else 5
        ax.plot(x, y, "*", markersize=size, color="black", markeredgecolor="white", mew=0.3, clip_on=False)
    return mesh


def matrix(
    ax: Axes, values: ArrayLike, *, label: str, floor: float | None = 1e-5, l_eff: float | None = None
) -> None:
    """Draw a matrix between multipoles, from `floor` to 1 on a log scale, or from 0 if `floor` is None."""
    entries = checks.finite("values", values)
    top = max(1.0, float(entries.max()))
    norm = Normalize(0, top) if floor is None else LogNorm(floor, top)
    image = ax.imshow(np.maximum(entries, floor or 0), origin="lower", norm=norm)
    ax.figure.colorbar(image, ax=ax, label=label, extend="neither" if floor is None else "min")
    if l_eff is not None:
        ax.axhline(l_eff, color="white", linestyle="--", linewidth=0.9)
    ax.set(xlabel=r"$\ell'$", ylabel=r"$\ell$")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def convergence(ax: Axes, scans: Mapping[str, ResolutionScan]) -> None:
    """Draw the fraction of matching eigenvectors against ℓ_rec for each labelled scan, and the 90% line."""
    # Open markers let curves that coincide show through one another.
    for (label, scan), style in zip(scans.items(), cycle((".-", "o", "s"))):
        reached = scan.status if scan.l_res is None else ell("res", scan.l_res)
        look: dict[str, Any] = {"linewidth": 1} if style == ".-" else {"fillstyle": "none", "markersize": 5}
        ax.plot(scan.multipoles, scan.fractions, style, label=f"{label}: {reached}", **look)
    ax.axhline(0.9, color=GUIDE, linestyle=":")
    ax.set(xlabel=ell("rec"), ylabel="Fraction of eigenvectors matched", ylim=(-0.02, 1.02))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(loc="lower right")


class _InView(FixedLocator):
    """Fixed ticks, of which only those in view are made. Making the rest would slow every figure."""

    def __call__(self) -> list[float]:
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        return [tick for tick in super().__call__() if low <= tick <= high]


def symlog(ax: Axes, threshold: float = 2.0) -> None:
    """Make the vertical axis linear within ±`threshold` and logarithmic outside, and mark both breaks.

    Each break gets a thin line across the plot and the sign ≈ on the axis. Call this after drawing,
    and set the limits afterwards if they are not to follow the data. It returns nothing.
    """
    threshold = checks.number("threshold", threshold, 0, open_low=True)
    ax.set_yscale("symlog", linthresh=threshold, linscale=2)
    limits = ax.get_ylim()
    steps = [threshold / 2, threshold, *(threshold / 2 * 10.0**power for power in range(1, 13))]
    ax.yaxis.set_major_locator(_InView([*(-step for step in reversed(steps)), 0, *steps]))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}".replace("-", "−")))
    ax.yaxis.set_minor_locator(NullLocator())
    across = ax.get_yaxis_transform()
    for level in (-threshold, threshold):
        # Added as a plain artist, the line leaves the data's limits alone.
        ax.add_artist(Line2D([0, 1], [level, level], color="0.75", lw=0.6, zorder=0, transform=across))
        # Unlike plain text, an annotation is drawn only while its point is within the limits.
        ax.annotate(
            "≈",
            (0, level),
            xycoords=across,
            annotation_clip=True,
            ha="center",
            va="center",
            fontsize=11,
            in_layout=False,
        )
    ax.set_ylim(limits)
