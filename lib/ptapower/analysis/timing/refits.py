"""Simulated data sets, and the fit of the noise repeated on each of them.

The amplitude of each set comes from the pulsars alone, averaged over the isotropic sky and those with one
source. The fit of real data also uses the correlations, which would cost too much here.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import polar
from scipy.special import logsumexp, softmax

from ..._shared.checks import Floats
from ..._shared.threads import thread_map
from .evidence import explanations
from .power_law import YEAR
from .pulsar_terms import STEP, UnknownRedNoise
from .red_noise import Cells
from .sky_likelihood import own_shifts

if TYPE_CHECKING:
    from .summary import Summary

#: A repeated fit looks only this near to the first one's log10 A, and weighs only its likeliest laws.
_NEAR, _LAWS = STEP * np.arange(-5, 6), 12
#: How many steps a source can move a pulsar's own amplitude, with the margin that interpolation needs.
_SHIFTS = np.arange(-8, 5)


@dataclass(frozen=True, eq=False)
class Refits:
    """Simulated data sets, each under the noise model that was fitted to it.

    Attributes:
        x: X, shape (size, N, 2K).
        z: Z, shape (size, N, 2K, 2K).
        log10_amplitude: Of each set's common process, shape (size,).
        found: Always true.
        x_fixed: X of the same data under the model of the first fit.
    """

    x: Floats
    z: Floats
    log10_amplitude: Floats
    found: NDArray[np.bool_]
    x_fixed: Floats


def drawn_data(summary: Summary, signal: Floats, rng: np.random.Generator) -> list[Floats]:
    """Return each pulsar's y for the Fourier coefficients `signal`, (sets, N, 2K), and red noise from the fit."""
    pulsars, data = summary.pulsar_terms, []
    assert summary.noise_fit is not None and isinstance(pulsars, UnknownRedNoise)
    for a, (root, cells) in enumerate(zip(summary.noise_fit.roots, pulsars.cells, strict=True)):
        chances = cells.posterior(np.array([summary.log10_amplitude]), pulsars.laws)[0]
        red = cells.red[rng.choice(len(chances), len(signal), p=chances)].repeat(2, axis=1)
        white, coefficients = rng.standard_normal((2, *red.shape))
        # Where the timing model absorbs a frequency, round-off sets the basis of R's rows. The noise turns
        # with that basis, so that a seed gives the same Rᵀy on every processor.
        white = white @ polar(root[:-1, :-1])[0].T
        data.append(white + _with_common(coefficients * np.sqrt(red), signal[:, a]) @ root[:-1, :-1].T)
    return data


def fit_sets(summary: Summary, data: Sequence[Floats]) -> Refits:
    """Repeat the fit of a summary for other `data`: each pulsar's y, shape (sets, 2R)."""
    from scipy.interpolate import CubicSpline

    fit, pulsars, (count, width) = summary.noise_fit, summary.pulsar_terms, summary.x.shape
    assert fit is not None and isinstance(pulsars, UnknownRedNoise)
    shape, laws = summary.phi / 100.0**summary.log10_amplitude, np.argsort(pulsars.laws)[-_LAWS:]
    own = summary.log10_amplitude + _NEAR[0] + STEP * np.arange(_SHIFTS[0], len(_NEAR) + _SHIFTS[-1])
    span = summary.span_years * YEAR
    grids = thread_map(lambda a: Cells(fit.roots[a], shape, span, fit.prior, data[a]), range(count))

    def likelihoods(a: int) -> tuple[Floats, Floats]:
        """Return L over its peak, shape (sets, own, cells), and ln L at that peak."""
        cells, powers = grids[a], 100.0**own
        total = 1 + cells.levels[..., None] * powers
        p = cells.filters @ data[a].T.astype(np.float32)
        logs = (
            (p**2).mT @ (powers / total / 2) + cells.alone[..., None] - np.log(total).sum(axis=1)[:, None] / 2
        )
        peak = logs.max(axis=0)
        return np.exp(np.maximum(logs - peak, -50, dtype=np.float32)).transpose(1, 2, 0), peak

    def marginals(a: int) -> Floats:
        relative, peak = likelihoods(a)
        return peak[..., None] + np.log(relative @ grids[a].priors[laws].T)

    tables = np.stack(thread_map(marginals, range(count)), axis=1)
    shifts = np.vstack([np.zeros(count), own_shifts(explanations(summary.array)["source"])])
    prior = np.log([0.5] + [0.5 / len(shifts[1:])] * len(shifts[1:]))
    taps = CubicSpline(_SHIFTS * STEP, np.eye(len(_SHIFTS)))(shifts).reshape(len(shifts), -1)
    fine = np.linspace(_NEAR[0], _NEAR[-1], 201)
    spline = CubicSpline(_NEAR, np.eye(len(_NEAR)))(fine)
    amplitudes, law_weights, nodes = [], [], []
    for table in tables:
        windows = np.lib.stride_tricks.sliding_window_view(table, len(_NEAR), axis=1)
        joint = (taps @ windows.reshape(taps.shape[1], -1)).reshape(len(taps), len(laws), -1)
        joint += prior[:, None, None]
        weights = softmax(logsumexp(joint, axis=1) @ spline.T)
        offset = 0.0 if fit.amplitude_given else np.interp(0.5, weights.sum(axis=0).cumsum(), fine)
        amplitudes.append(summary.log10_amplitude + offset)
        law_weights.append(softmax(joint).sum(axis=(0, 2)))
        nodes.append(amplitudes[-1] + weights.sum(axis=1) @ shifts)

    def filtered(a: int) -> tuple[Floats, Floats, Floats]:
        shares = (1 - abs(np.array(nodes)[:, a, None] - own) / STEP).clip(0)
        relative, priors = np.einsum("snc,sn->sc", likelihoods(a)[0], shares), grids[a].priors[laws]
        red = grids[a].median(relative * (np.array(law_weights) / (relative @ priors.T) @ priors))
        variances = _with_common(red, np.outer(100.0 ** np.array(amplitudes), shape))
        matrix = fit.roots[a][:-1, :-1]
        weighted, fixed = (
            _filter(matrix, each, width) for each in (variances, _with_common(fit.red[a], summary.phi))
        )
        return np.einsum("sij,sj->si", weighted, data[a]), weighted @ matrix[:, :width], data[a] @ fixed.T

    x, z, x_fixed = (np.stack(each, axis=1) for each in zip(*thread_map(filtered, range(count)), strict=True))
    return Refits(x, z, np.array(amplitudes), np.ones(len(x), dtype=bool), x_fixed)


def common_share(*_: object) -> Floats:
    """Return 1, until the spectrum no longer asks."""
    return np.ones(1)


def _with_common(red: Floats, common: Floats) -> Floats:
    """Add the values of the common process to the first of those of the red noise."""
    result = red.copy()
    result[..., : common.shape[-1]] += common
    return result


def _filter(matrix: Floats, variances: Floats, width: int) -> Floats:
    """Return what turns y into X, if y has the covariance 1 + R diag(variances) Rᵀ."""
    covariance = matrix * variances[..., None, :] @ matrix.T + np.eye(len(matrix))
    return np.linalg.solve(covariance, matrix[:, :width]).mT
