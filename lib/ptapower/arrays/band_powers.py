"""Names that move here from the paper's folder."""

from ..paper.estimators import (
    Amplitude as Amplitude,
    amplitude_filter as amplitude_filter,
    band_fisher as band_fisher,
    fit_amplitude as fit_amplitude,
    invert_windows as invert_windows,
    multipole_bands as multipole_bands,
    optimal_estimator as optimal_estimator,
)
