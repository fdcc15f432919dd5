"""Positive maps: the power is the square of a sum of harmonics (Taylor et al. 2020, arXiv:2006.04810)."""

import numpy as np
from ducc0.sht import synthesis_2d

from .._numerics import _harmonics
from .._support._types import Floats
from ..response import SkyMap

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
        self._size = _harmonics.n_modes(lmax // 2)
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
    coefficients = _harmonics.to_healpy(np.eye(_harmonics.n_modes(lmax)), lmax)
    grid = {"spin": 0, "lmax": lmax, "geometry": "GL", "ntheta": rings, "nphi": longitudes}
    values = np.array([synthesis_2d(alm=alm[None].copy(), **grid).ravel() for alm in coefficients])
    weights = np.repeat(np.polynomial.legendre.leggauss(rings)[1], longitudes) * 2 * np.pi / longitudes
    low = values[: _harmonics.n_modes(lmax // 2)]
    return np.asarray((values * weights)[:, None] * low @ low.T)
