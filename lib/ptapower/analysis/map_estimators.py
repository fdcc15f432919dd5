"""Estimators of a map: linear in ρ, or the square of a sum of harmonics.

Both work on whitened data, and return a filter as two factors: pixels from modes, and modes from pairs.
"""

from dataclasses import dataclass

import numpy as np
from ducc0.sht import synthesis_2d

from .._shared.checks import Floats, Integers
from .._shared.errors import InputError
from ..paper import sphere
from ..paper.arrays import PulsarArray
from ..paper.monopole import P00_PER_AMPLITUDE
from ..paper.noise import NoiseCovariance
from ..paper.response import SkyMap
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
_BEAM_NSIDE = 4
_MOST_STEPS = 200
_VALUES_AT_ONCE = 100_000
#: A fit has converged when a step gains less than this in χ².
_CONVERGED = 1e-5


class SquareRootFit:
    """Least squares for the b of P = (Σ b_LM Y_LM)², from several starts and for many data sets at once.

    Args:
        response: The whitened response up to an even ℓ, which is twice the highest L.
    """

    def __init__(self, response: Floats) -> None:
        lmax = round(np.sqrt(response.shape[1])) - 1
        self._size = sphere.n_modes(lmax // 2)
        self._basis, triangle = np.linalg.qr(response)
        self._unit = float(np.linalg.norm(response[:, 0]))
        #: The data that b gives are bᵀ T_i b, in the basis of the response's columns.
        self._tensor = np.tensordot(triangle / self._unit, _products(lmax), 1)
        beams = SkyMap(np.eye(self._size)).healpix(max(_BEAM_NSIDE, lmax // 2)).T
        self._shapes = np.vstack([np.eye(1, self._size), beams / np.linalg.norm(beams, axis=1)[:, None]])
        self._templates = self._model(self._shapes)[0]

    def __call__(self, white: Floats) -> tuple[Floats, Floats]:
        """Return b for whitened data of shape (n, pairs), and the χ² that it gains over an isotropic sky."""
        step = max(1, _VALUES_AT_ONCE // self._tensor[..., 0].size)
        fits = [self._fit(white[start : start + step] @ self._basis) for start in range(0, len(white), step)]
        return np.vstack([roots for roots, _ in fits]), np.concatenate([gains for _, gains in fits])

    def _fit(self, data: Floats) -> tuple[Floats, Floats]:
        norms = np.linalg.norm(self._templates, axis=1)
        matches = data @ self._templates.T / norms
        sizes = np.sqrt(matches.clip(1) / norms)
        even = sizes[:, :1] * self._shapes[0]
        hot, cold = (
            sizes[range(len(data)), place, None] * self._shapes[place]
            for place in (1 + np.argmax(matches[:, 1:], axis=1), 1 + np.argmin(matches[:, 1:], axis=1))
        )
        # χ² has many minima, which differ in where the root changes sign.
        starts = [even, hot, (even + hot) / 2, (even - hot) / 2, even - cold, hot - cold, hot + cold]
        roots, misfit = self._descend(np.vstack(starts), np.tile(data, (len(starts), 1)))
        winner = np.argmin(misfit.reshape(len(starts), -1), axis=0) * len(data) + np.arange(len(data))
        isotropic = (data**2).sum(axis=1) - matches[:, 0].clip(0) ** 2
        return roots[winner] / np.sqrt(self._unit), (isotropic - misfit[winner]).clip(0)

    @staticmethod
    def power(root: Floats, nside: int) -> Floats:
        """Return the map of one b in source directions, in units in which an isotropic sky has its A²."""
        return SkyMap(root).showing("source").healpix(nside) ** 2 * (8 * np.pi / 3)

    def _model(self, roots: Floats) -> tuple[Floats, Floats]:
        """Return the data that each b gives, and half of their derivatives."""
        half = (roots @ self._tensor.reshape(-1, self._size).T).reshape(len(roots), -1, self._size)
        return (half @ roots[:, :, None])[..., 0], half

    def _descend(self, roots: Floats, data: Floats) -> tuple[Floats, Floats]:
        """Take damped Newton steps until each fit has converged. Return the b and their χ²."""
        model, half = self._model(roots)
        misfit, damping = ((data - model) ** 2).sum(axis=1), np.full(len(roots), 0.1)
        active, flat = np.arange(len(roots)), self._tensor.reshape(len(self._tensor), -1)
        for _ in range(_MOST_STEPS):
            slopes, residual = half[active], data[active] - model[active]
            gram = 2 * slopes.swapaxes(1, 2) @ slopes
            ridge = damping[active] * (np.trace(gram, axis1=1, axis2=2) / self._size + 1e-3)
            hessian = gram - (residual @ flat).reshape(gram.shape) + ridge[:, None, None] * np.eye(self._size)
            trial = (
                roots[active] + np.linalg.solve(hessian, slopes.swapaxes(1, 2) @ residual[:, :, None])[..., 0]
            )
            trial_model, trial_half = self._model(trial)
            gain = misfit[active] - ((data[active] - trial_model) ** 2).sum(axis=1)
            better = gain > 0
            moved = active[better]
            roots[moved], model[moved], half[moved] = trial[better], trial_model[better], trial_half[better]
            misfit[moved] -= gain[better]
            damping[active] *= np.where(better, 0.4, 4.0)
            active = active[(abs(gain) > _CONVERGED) & (damping[active] < 1e8)]
            if not len(active):
                break
        return roots, misfit


def _products(lmax: int) -> Floats:
    """Return ∫ Y_i Y_j Y_k for i up to `lmax`, and j and k up to half of it, by exact quadrature."""
    rings, longitudes = lmax + 1, 2 * lmax + 1
    coefficients = sphere.to_healpy(np.eye(sphere.n_modes(lmax)), lmax)
    grid = {"spin": 0, "lmax": lmax, "geometry": "GL", "ntheta": rings, "nphi": longitudes}
    values = np.array([synthesis_2d(alm=alm[None].copy(), **grid).ravel() for alm in coefficients])
    weights = np.repeat(np.polynomial.legendre.leggauss(rings)[1], longitudes) * 2 * np.pi / longitudes
    low = values[: sphere.n_modes(lmax // 2)]
    return np.asarray((values * weights)[:, None] * low @ low.T)
