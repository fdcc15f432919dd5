"""The pieces that the figures of the book and the reports share. This needs ``ptapower[plot]``."""

from .basic import (
    CONVERGED,
    CUSTOMARY,
    GUIDE,
    OPTIMAL,
    band,
    convergence,
    ell,
    log_ticks,
    matrix,
    sky,
    symlog,
    use_style,
)
from .forecast import pulsar_value
from .measured import correlations, map_figure, measured_map, spectrum_by_band, spectrum_by_frequency
from .search import amplitude_posterior, posterior_map, sky_limits, strain_limits

__all__ = [
    "CONVERGED",
    "CUSTOMARY",
    "GUIDE",
    "OPTIMAL",
    "amplitude_posterior",
    "band",
    "convergence",
    "correlations",
    "ell",
    "log_ticks",
    "map_figure",
    "matrix",
    "measured_map",
    "posterior_map",
    "pulsar_value",
    "sky",
    "sky_limits",
    "spectrum_by_band",
    "spectrum_by_frequency",
    "strain_limits",
    "symlog",
    "use_style",
]
