"""Made-up timing campaigns like NANOGrav's, on which the likelihood and the search are studied."""

import warnings
from typing import Any

import numpy as np

import ptapower as pp

PULSARS, FREQUENCIES, SPAN_YEARS, LOG10_AMPLITUDE = 20, 8, 16, -14.67
#: The power of the white noise and of the red noise, over those of an array like NANOGrav's.
NOISE = {"weak": (1.0, 1.0), "middle": (0.1, 0.3)}


def random_array(rng: np.random.Generator) -> pp.PulsarArray:
    """Return some of NANOGrav's pulsars, chosen at random."""
    return pp.PulsarArray(rng.permutation(pp.named_array("nanograv-15yr").directions)[:PULSARS])


def fitted(array: pp.PulsarArray, noise: str, rng: np.random.Generator, **changes: Any) -> pp.Summary:
    """Simulate residuals with a background, and fit them with no use of their true red noise or amplitude.

    A third of the pulsars have red noise. `changes` are further arguments of `simulate_residuals`.
    """
    white, red = NOISE[noise]
    red_levels = np.where(np.arange(PULSARS) % 3, -20, rng.uniform(-14.2, -13, PULSARS))
    settings: dict[str, Any] = {
        "span_years": rng.permutation(np.linspace(9, SPAN_YEARS, PULSARS)),
        "cadence_days": 45,
        "rms_ns": np.sqrt(white) * rng.permutation(np.geomspace(200, 1000, PULSARS)),
        "red_log10_amplitude": red_levels + np.log10(red) / 2,
        "red_gamma": rng.uniform(1, 4, PULSARS),
        "log10_amplitude": LOG10_AMPLITUDE,
    }
    pulsars = pp.simulate_residuals(array, rng=rng, frequencies=FREQUENCIES, **settings | changes)
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        return pp.correlate(pulsars, frequencies=FREQUENCIES, red_frequencies=12)
