"""Red processes as sums of sines and cosines, with the conventions of enterprise."""

import numpy as np

from ..._shared.checks import Floats

DAY = 86400.0
YEAR = 365.25 * DAY
#: The spectral index of a background from circular binaries.
BINARY_GAMMA = 13 / 3
#: The ranges of log10 A and of γ that are taken for a power law, and not for a mistake.
LOG10_AMPLITUDES = (-30.0, -5.0)
GAMMAS = (-10.0, 15.0)
#: The prior of the common process is uniform in log10 A between these.
COMMON_PRIOR = (-18.0, -11.0)


def harmonics(count: int, span: float) -> Floats:
    """Return the frequencies k/T in Hz, for k from 1 and a span T in seconds."""
    return np.arange(1.0, count + 1) / span


def power_law(log10_amplitude: float, gamma: float, frequencies: Floats, span: float) -> Floats:
    """Return the variance in s² of each sine and cosine, shape (2·frequencies,)."""
    variance = 100.0**log10_amplitude * YEAR**3 * (frequencies * YEAR) ** -gamma / (12 * np.pi**2 * span)
    return np.repeat(variance, 2)


def fourier_basis(toas: Floats, frequencies: Floats) -> Floats:
    """Return a sine and then a cosine for each frequency, shape (TOAs, 2·frequencies)."""
    phases = 2 * np.pi * np.outer(toas, frequencies)
    return np.stack([np.sin(phases), np.cos(phases)], axis=-1).reshape(len(toas), -1)
