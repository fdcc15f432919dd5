"""Where a source is: the most probable place of a posterior map, and the area of its 90% region."""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from ..._shared.checks import Floats
from ..._shared.sphere import pixel_vectors
from ...paper.arrays import equatorial_deg
from ..timing.evidence import THRESHOLD

_SKY_DEG2 = 360**2 / np.pi


@dataclass(frozen=True, eq=False)
class Located:
    """The evidence for a source, and where it is if it exists.

    Attributes:
        log10_bayes_factor: For the source, against the same model without it.
        sky_map: The posterior probability of each HEALPix pixel, in RING order and equatorial coordinates.
    """

    log10_bayes_factor: float
    sky_map: Floats

    @property
    def is_found(self) -> bool:
        """Whether the Bayes factor is above 10. If it is not, the place means little."""
        return bool(self.log10_bayes_factor > np.log10(THRESHOLD))

    @property
    def ra_deg(self) -> float:
        """The right ascension of the most probable pixel."""
        return float(self._peak[0])

    @property
    def dec_deg(self) -> float:
        """The declination of the most probable pixel."""
        return float(self._peak[1])

    @property
    def region_90(self) -> NDArray[np.bool_]:
        """Whether each pixel is among the fewest that together hold 90% of the probability."""
        threshold = np.quantile(self.sky_map, 0.1, weights=self.sky_map, method="inverted_cdf")
        return np.asarray(self.sky_map >= threshold)

    @property
    def area_90_deg2(self) -> float:
        """The area of the 90% region, in square degrees. The region may have several parts."""
        return float(self.region_90.mean() * _SKY_DEG2)

    @property
    def _peak(self) -> tuple[Floats, Floats]:
        nside = isqrt(len(self.sky_map) // 12)
        return equatorial_deg(pixel_vectors(nside)[:, self.sky_map.argmax()])
