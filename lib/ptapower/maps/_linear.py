"""Maps that are linear in ρ. Each is fitted beside an isotropic background, so that one adds nothing to it.

Both work on whitened data, and return a filter as two factors: pixels from modes, and modes from pairs.
"""

from dataclasses import dataclass

import numpy as np

from .._numerics import _pixels
from .._support._types import Floats, Integers
from ..arrays import PulsarArray
from ..errors import InputError
from ..estimators._monopole import P00_PER_AMPLITUDE
from ..noise import NoiseCovariance
from ..response import SkyMap
from ..timing._overlap import antenna_patterns

#: However noisy the data, a clean map keeps as many modes as a dipole and a quadrupole have,
_FEWEST_MODES = 8
#: and those that hold this share of a point source's squared signal-to-noise ratio, on average over the sky.
_LEAST_SHARE = 2 / 3
#: The Fisher matrix is formed, so it holds nothing below this share of its largest eigenvalue.
LARGEST_CONDITION = 1e13


@dataclass(frozen=True)
class Filter:
    """The map of whitened data d is (d @ to_modes) @ to_pixels, or without the first if that is None."""

    to_modes: Floats | None
    to_pixels: Floats

    @property
    def error(self) -> Floats:
        """The standard error of each pixel. The columns of `to_modes` are orthonormal."""
        return np.sqrt(np.einsum("ij,ij->j", self.to_pixels, self.to_pixels))

    def __call__(self, white: Floats) -> Floats:
        return (white if self.to_modes is None else white @ self.to_modes) @ self.to_pixels


def source_templates(array: PulsarArray, pairs: Integers, nside: int) -> Floats:
    """Return the ρ of a source with A² = 1 at each pixel centre, shape (pairs, pixels)."""
    patterns = antenna_patterns(array.directions, _pixels.pixel_vectors(nside).T)
    result = np.empty((len(pairs), patterns.shape[1]))
    for row, (a, b) in zip(result, pairs, strict=True):
        row[:] = 1.5 * (patterns[a] * patterns[b].conj()).real
    return result


def radiometer(
    array: PulsarArray, pairs: Integers, noise: NoiseCovariance, isotropic: Floats, nside: int
) -> Filter:
    """Return the least-squares fit of one source at each pixel in turn."""
    white = _beside(isotropic, noise.whiten(source_templates(array, pairs, nside)))
    white /= np.einsum("ij,ij->j", white, white)
    return Filter(None, white)


def clean(
    response: Floats, isotropic: Floats, amplitude: float, max_condition: float | None, nside: int
) -> tuple[Filter, float]:
    """Return the pseudo-inverse for ℓ ≥ 1 of a whitened response, and its κ.

    No positive sky has C_ℓ above C_0, which one source reaches. So in a mode whose Fisher eigenvalue is below
    1/C_0, such a spectrum stays under the noise, and that sets the default κ.
    """
    white = _beside(isotropic, response[:, 1:].copy())
    wide = white.shape[1] > len(white)
    levels, vectors = np.linalg.eigh(white @ white.T if wide else white.T @ white)
    levels, vectors = levels[::-1], vectors[:, ::-1]
    if max_condition is None:
        usable = int((levels >= levels[0] / LARGEST_CONDITION).sum())
        least = max(_FEWEST_MODES, 1 + int(np.argmax(np.cumsum(levels) >= _LEAST_SHARE * levels.sum())))
        floor = min((P00_PER_AMPLITUDE * amplitude) ** -2, levels[min(least, usable) - 1])
        # Rounded up to the digits that are printed, so that giving that κ gives the same map.
        max_condition = min(float(f"{levels[0] / floor * 1.005:.3g}"), LARGEST_CONDITION)
    kept = levels >= levels[0] / max_condition
    singular, vectors = np.sqrt(levels[kept]), vectors[:, kept]
    left, right = (vectors, white.T @ vectors / singular) if wide else (white @ vectors / singular, vectors)
    modes = SkyMap(np.pad((right / singular).T, ((0, 0), (1, 0)))).showing("source")
    # An isotropic sky of amplitude A² has P = 3A²/8π.
    return Filter(left, modes.healpix(nside) * (8 * np.pi / 3)), max_condition


def _beside(isotropic: Floats, white: Floats) -> Floats:
    """Take from each column, in place, the part that an isotropic background could explain."""
    unit, before = isotropic / np.linalg.norm(isotropic), np.linalg.norm(white)
    white -= np.outer(unit, unit @ white)
    if np.linalg.norm(white) < 1e-9 * before:
        raise InputError("these pairs cannot tell any sky from an isotropic one. A map needs more pulsars")
    return white
