"""The map of where a new pulsar is worth most."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from .._shared import checks
from ..paper.arrays import PulsarArray
from .basic import sky


def pulsar_value(ax: Axes, gains: ArrayLike, *, array: PulsarArray | None = None) -> None:
    """Draw a `pulsar_value_map` in per cent on Mollweide axes, with a colour bar and stars for the pulsars.

    It returns nothing.
    """
    values = 100 * checks.finite("gains", gains)
    mesh = sky(
        ax, values, array=array, cmap="YlGn", vmin=np.min(values), vmax=np.max(values), rasterized=True
    )
    label = "Fall in the flat level's error (%)"
    ax.figure.colorbar(mesh, ax=ax, orientation="horizontal", shrink=0.7, pad=0.04, aspect=28, label=label)


def value_figure(gains: ArrayLike, array: PulsarArray, title: str) -> Figure:
    """Return a figure that holds `pulsar_value` alone."""
    figure = Figure(figsize=(7.5, 5.2), layout="constrained")
    pulsar_value(figure.add_subplot(projection="mollweide"), gains, array=array)
    figure.suptitle(title, fontsize=10)
    return figure
