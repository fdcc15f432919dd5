"""The sky as a HEALPix grid, its bands of multipoles, and the pulsars' antenna patterns on it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import sph_harm_y_all

from .._shared.checks import Floats
from ..analysis.overlap import antenna_patterns
from ..paper import sphere


@dataclass(frozen=True, eq=False)
class Grid:
    """Directions of propagation. A sky is a vector of unit length over them, for a unit of C_ℓ/C_0.

    Attributes:
        points: Unit vectors, shape (points, 3).
        modes: The real harmonics up to `lmax`, made orthonormal on the grid in order of ℓ.
        lmax: The highest multipole that can have a band of its own, 1.5·nside.
    """

    points: Floats
    modes: Floats
    lmax: int

    @classmethod
    def of(cls, nside: int) -> Self:
        """Return the grid of 12·nside² points."""
        points, lmax = sphere.pixel_vectors(nside).T, 3 * nside // 2
        harmonics = real_harmonics(points, lmax)
        lower = np.linalg.cholesky(harmonics.T @ harmonics)
        return cls(points, harmonics @ np.linalg.inv(lower).T, lmax)

    def __len__(self) -> int:
        return len(self.points)

    def patterns(self, pulsars: Floats) -> Floats:
        """Return `real_patterns` scaled so that a sky s has the correlations Σ s F Fᵀ."""
        return real_patterns(pulsars, self.points) * len(self) ** -0.25


def real_harmonics(directions: Floats, lmax: int) -> Floats:
    """Return real harmonics at unit vectors, each up to a factor, shape (directions, (lmax + 1)²)."""
    (x, y, z), (m, ell) = directions.T, np.triu_indices(lmax + 1)
    values = sph_harm_y_all(lmax, lmax, np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))
    return sphere.from_healpy(values[ell, m].T, lmax)


def real_patterns(pulsars: Floats, omega: Floats) -> Floats:
    """Return √(3/2)·F⁺ and √(3/2)·F^× for directions of propagation, shape (2, pulsars, directions).

    The mean over the sky of F_a·F_b is the Hellings–Downs curve, which is ½ for a = b.
    """
    patterns = np.sqrt(1.5) * antenna_patterns(pulsars, -omega)
    # Here + is measured from the meridian, which changes its sign.
    return np.stack([-patterns.real, patterns.imag])
