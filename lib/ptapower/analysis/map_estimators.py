"""Estimators of a map: linear in ρ, or the square of a sum of harmonics.

Both work on whitened data, and return a filter as two factors: pixels from modes, and modes from pairs.
"""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from scipy.linalg import qr

from .._shared.checks import Floats, Integers
from .._shared.errors import InputError
from ..paper import sphere
from ..paper.arrays import PulsarArray
from ..paper.noise import NoiseCovariance
from ..paper.response import P00_PER_AMPLITUDE, SkyMap
from .overlap import antenna_patterns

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
    patterns = antenna_patterns(array.directions, sphere.pixel_vectors(nside).T)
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


MAX_LMAX = 16
_MOST_STEPS = 100
_VALUES_AT_ONCE = 1_000_000
#: A fit ends when its χ² is provably within about this of the lowest.
_CONVERGED = 1e-5


class SquareRootFit:
    """Least squares for a sky P = Σ B_ij Y_i Y_j, with B positive semidefinite, for many data sets at once.

    One square, B = b bᵀ, gives a χ² with many minima. A sum of squares makes the fit convex, so it has one,
    which no single square can beat. A primal–dual interior-point method finds it. The sky is held as its
    values at as many points as it has modes, which makes each step small.

    Args:
        response: The whitened response up to an even ℓ, which is twice the highest ℓ of the Y_i.
    """

    def __init__(self, response: Floats) -> None:
        modes = response.shape[1]
        lmax = isqrt(modes) - 1
        grid = SkyMap(np.eye(modes)).healpix(lmax).T
        self._harmonics = grid[qr(grid.T, pivoting=True, mode="r")[1][:modes]]
        self._roots = self._harmonics[:, : sphere.n_modes(lmax // 2)]
        self._basis, triangle = np.linalg.qr(response)
        design = np.linalg.solve(self._harmonics.T, triangle.T).T
        # In this unit, an isotropic sky's value is its signal-to-noise ratio.
        self._unit = float(np.linalg.norm(design.sum(axis=1)))
        self._design = design / self._unit

    def __call__(self, white: Floats) -> tuple[Floats, Floats]:
        """Return the sky's coefficients for whitened data, shape (n, pairs), and its gain in χ² over isotropy."""
        data, step = white @ self._basis, max(1, _VALUES_AT_ONCE // self._harmonics.size)
        values = np.vstack([self._fit(data[start : start + step]) for start in range(0, len(data), step)])
        isotropic = np.outer((data @ self._design.sum(axis=1)).clip(0), self._design.sum(axis=1))
        gain = np.sum((data - isotropic) ** 2 - (data - values @ self._design.T) ** 2, axis=1)
        return np.linalg.solve(self._harmonics, values.T).T / self._unit, gain.clip(0)

    def _fit(self, data: Floats) -> Floats:
        """Follow B S = μI to μ = 0, where S = Yᵀ diag(λ) Y, and λ is the gradient of χ²/2 at the points."""
        y, fisher, dirty = self._roots, self._design.T @ self._design, data @ self._design
        points, size = y.shape
        scale = 1 + np.linalg.norm(data, axis=1, keepdims=True)
        squares, gradients = (
            scale[..., None] * np.eye(size) * 4 * np.pi / size,
            scale * np.ones(points) / points,
        )
        active, shrink, unmet = np.arange(len(data)), np.full(len(data), 0.3), np.ones(len(data))
        for _ in range(_MOST_STEPS):
            b, slack = squares[active], y.T * gradients[active, None] @ y
            inverse = np.linalg.inv(slack)
            mu = (shrink[active] * np.sum(b * slack, axis=(1, 2)) / size)[:, None]
            kernel = y @ inverse @ y.T
            wanted = mu * np.einsum("kii->ki", kernel) @ fisher - dirty[active] - gradients[active]
            change = np.linalg.solve(np.eye(points) + fisher @ (y @ b @ y.T * kernel), wanted[..., None])[
                ..., 0
            ]
            d_slack = y.T * change[:, None] @ y
            d_b = mu[..., None] * inverse - b - b @ d_slack @ inverse
            d_b = (d_b + d_b.mT) / 2
            # Go at most nine tenths of the way to where B or S would stop being positive.
            roots = np.linalg.inv(np.linalg.cholesky([b, slack]))
            lowest = np.linalg.eigvalsh(roots @ [d_b, d_slack] @ roots.mT).min(axis=(0, 2))
            length = 0.9 / np.maximum(-lowest, 0.9)
            squares[active] += length[:, None, None] * d_b
            gradients[active] += length[:, None] * change
            shrink[active] = np.maximum(0.1, 1 - length)
            unmet[active] *= 1 - length
            far = size * mu > _CONVERGED + 1e-11 * scale[active] ** 2
            active = active[far[:, 0] | (unmet[active] > 1e-8)]
            if not len(active):
                break
        return np.asarray(np.sum(y @ squares * y, axis=2))
