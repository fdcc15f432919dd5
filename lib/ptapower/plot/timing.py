"""The Hellings–Downs plot."""

import numpy as np
from matplotlib.axes import Axes

from ..analysis.diagnostics import binned_correlations
from ..analysis.summary import Summary
from ..paper.response import hellings_downs
from .basic import GUIDE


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
