"""The simulations that calibrate the estimator. All are of x = φ^½ X, and are shared by all the bins."""

import numpy as np

from ..._support._types import Floats
from ...timing import Summary, isotropic_overlap
from ...timing._overlap import antenna_patterns, overlap_root
from ._estimator import scaled_z

_AT_ONCE = 500


def isotropic_draws(summary: Summary, count: int, rng: np.random.Generator) -> Floats:
    """Return exact draws for an isotropic background, shape (count, pulsars, coefficients)."""
    result = np.empty((count, *summary.x.shape))
    for start in range(0, count, _AT_ONCE):
        some = result[start : start + _AT_ONCE]
        some[:] = summary.simulate(len(some), rng=rng) * np.sqrt(summary.phi)
    return result


def source_parts(summary: Summary, count: int, rng: np.random.Generator) -> Floats:
    """Return independent draws of the noise, of an isotropic background and of a source with as much power.

    Each draw has its own source, anywhere on the sky. The shape is (count, 3, pulsars, coefficients).
    """
    n_pulsars, width = summary.x.shape
    own, isotropic = scaled_z(summary), overlap_root(isotropic_overlap(summary.array), n_pulsars)
    result = np.empty((count, 3, n_pulsars, width))
    for start in range(0, count, _AT_ONCE):
        some = result[start : start + _AT_ONCE]
        size = len(some)
        silent = np.zeros((n_pulsars, n_pulsars))
        some[:, 0] = summary.simulate(size, rng=rng, overlap=silent) * np.sqrt(summary.phi)
        places = rng.standard_normal((size, 3))
        places /= np.linalg.norm(places, axis=1, keepdims=True)
        patterns = np.sqrt(1.5) * antenna_patterns(summary.array.directions, places).T[..., None]
        plus, cross = rng.standard_normal((2, size, 1, width))
        pulsar_terms, white = rng.standard_normal((2, size, n_pulsars, width))
        source = patterns.real * plus + patterns.imag * cross + abs(patterns) * pulsar_terms
        for part, signal in ((1, isotropic @ white), (2, source)):
            some[:, part] = (signal.swapaxes(0, 1) @ own).swapaxes(0, 1)
    return result
