"""A sky of point sources, or of the pixels of a map, with its correlations and its spectrum."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import sph_harm_y_all

from ..._shared import checks
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.sphere import multiplicity, pixel_vectors
from ...paper.arrays import PulsarArray
from ..timing.overlap import summed_overlap

#: Limits are set on C_ℓ/C_0 from ℓ = 1 to this.
LMAX = 6
#: Maps are summed over pixels of this resolution, about 4°.
NSIDE = 16
_SOURCES_AT_ONCE = 10_000


@dataclass(frozen=True, eq=False)
class Sky:
    """Point sources on an isotropic background.

    Attributes:
        places: The unit vector towards each source, in equatorial coordinates, shape (sources, 3).
        shares: Each one's share of the whole power, shape (sources,). The rest is isotropic.
    """

    places: Floats
    shares: Floats

    @classmethod
    def of_map(cls, power: ArrayLike) -> "Sky":
        """Return the sky of a HEALPix map of power, in RING order and source directions, in any units."""
        import healpy

        values = checks.finite("a map of skies", power)
        nside = isqrt(values.size // 12)
        if values.shape != (12 * nside**2,) or nside.bit_count() != 1:
            raise InputError(
                f"a HEALPix map has 12·nside² pixels, for a power of 2, not shape {values.shape}"
            )
        if values.min() < 0 or not values.any():
            raise InputError("a map of skies is a power: it must be negative nowhere, and positive somewhere")
        pixels = healpy.ud_grade(values / values.mean(), NSIDE)
        return cls(pixel_vectors(NSIDE).T, (pixels - pixels.min()) / len(pixels))

    def overlap(self, array: PulsarArray, isotropic: Floats) -> Floats:
        """Return Γ, given that of an isotropic sky."""
        total = self.shares.sum()
        sources = summed_overlap(array, self.places, self.shares) if total else 0
        return total * sources + (1 - total) * isotropic

    def spectrum(self) -> Floats:
        """Return C_ℓ/C_0 from ℓ = 1 to `LMAX`."""
        return sky_spectra([self])[0]


def sky_spectra(skies: Sequence[Sky]) -> Floats:
    """Return the `Sky.spectrum` of many skies, shape (skies, multipoles)."""
    result = []
    # The harmonics are made for the sources of many skies at once, and summed sky by sky.
    step = 1 + _SOURCES_AT_ONCE // max(len(sky.shares) for sky in skies)
    for batch in (skies[start : start + step] for start in range(0, len(skies), step)):
        x, y, z = np.vstack([sky.places for sky in batch]).T
        terms = sph_harm_y_all(LMAX, LMAX, np.arccos(z.clip(-1, 1)), np.arctan2(y, x))
        terms *= np.concatenate([sky.shares for sky in batch])
        modes = np.add.reduceat(terms, np.cumsum([0, *(len(sky.shares) for sky in batch[:-1])]), axis=2)
        result.append(4 * np.pi * np.sum(abs(modes) ** 2, axis=1).T / multiplicity(LMAX))
    return np.vstack(result)[:, 1:]
