"""The likelihood of any sky, with each pulsar's red noise integrated out.

A sky enters through its overlap matrix Γ, which has each pulsar's own power on the diagonal. ln L is a sum:

1. The pulsars alone, each at its own amplitude (the factorized likelihood of Taylor et al. 2022,
   arXiv:2202.08293).
2. The `correlations` between them.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, softmax

from ..._shared import checks
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.threads import thread_map
from .correlations import correlations
from .overlap import checked_overlap
from .power_law import COMMON_PRIOR
from .pulsar_terms import OWN_RANGE, STEP, GivenNoise, UnknownRedNoise

if TYPE_CHECKING:
    from .summary import Summary

#: The values of log10 A at which the pulsars' part is found.
COARSE = np.linspace(*COMMON_PRIOR, round(np.ptp(COMMON_PRIOR) / STEP) + 1)
#: Those at which posteriors are given.
AMPLITUDES = np.linspace(*COMMON_PRIOR, 1401)
#: The quantiles at which `over_amplitudes` is good enough for one of many skies, and for one that matters.
ROUGH, PRECISE = np.array([0.25, 0.9]), expit(np.linspace(-7, 7, 11))
#: A batch of skies has about this many pulsars in all, so that it stays in the processor's cache.
_PULSARS_AT_ONCE = 500


class SkyLikelihood:
    """ln L of a summary's data for any sky and amplitude, over that of noise alone. Call it with both.

    If the summary's noise was given, the result is exact. If it was fitted, each pulsar's red noise is
    integrated out under the prior of the fit. The spectrum of the background is that of the summary.

    Args:
        summary: The data.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(12), rng=0, rms_ns=30, frequencies=4)
        >>> summary = pp.correlate(pulsars, frequencies=4)
        >>> likelihood = pp.SkyLikelihood(summary)
        >>> isotropic = likelihood(pp.isotropic_overlap(summary.array), log10_amplitude=-14.7)
        >>> isotropic > likelihood(pp.source_overlap(summary.array, 40, -20), log10_amplitude=-14.7)
        True
    """

    def __init__(self, summary: Summary) -> None:
        self._pulsars, self._count = summary.current.pulsar_terms, len(summary.array)
        self._exact = summary.noise_fit is None

    def __call__(self, overlap: ArrayLike, log10_amplitude: float) -> float:
        """Return ln L.

        Args:
            overlap: Γ, shape (N, N), as from `isotropic_overlap`, `source_overlap` or `sky_overlap`. It may
                be any covariance matrix: the identity is an uncorrelated process, and all ones a clock error.
            log10_amplitude: log10 A of the background, at most −11.
        """
        matrix = checked_overlap(overlap, self._count)
        if matrix.ndim != 2:
            raise InputError(f"overlap must be one matrix, but has shape {matrix.shape}")
        own = checks.number("log10_amplitude", log10_amplitude, -np.inf, COMMON_PRIOR[1]) + own_shifts(matrix)
        if own.max() > OWN_RANGE[1]:
            raise InputError(f"this overlap gives a pulsar an amplitude above 1e{OWN_RANGE[1]}")
        own = own.clip(OWN_RANGE[0])
        correlated = correlations(self._pulsars.modes(own[None]), matrix[None], exact=self._exact)
        return float(self._pulsars.alone(own)[0]) + float(correlated[0])


def own_shifts(overlap: Floats) -> Floats:
    """Return what a sky adds to each pulsar's log10 A: ½ log10 Γ_aa."""
    powers = np.diagonal(overlap, axis1=-2, axis2=-1)
    return np.log10(powers.clip(1e-30)) / 2


def over_amplitudes(
    pulsars: GivenNoise | UnknownRedNoise, overlaps: Floats, quantiles: Floats, at: float | None = None
) -> Floats:
    """Return ln L of some skies at each of `AMPLITUDES`, shape (skies, amplitudes).

    The costly part, the correlations, changes slowly with the amplitude. So it is found only at some
    `quantiles` of the posterior of the pulsars alone, and interpolated. With one quantile that is drawn at
    random, the mean of L over the amplitudes is an unbiased estimate of the sky's evidence. If only the
    amplitude `at` matters, the correlations are found there instead. Each sky has a row of quantiles.
    """
    shifts = own_shifts(overlaps).clip(OWN_RANGE[0] - COARSE[0])
    coarse = np.array([pulsars.alone(COARSE[0] + each, len(COARSE)) for each in shifts])
    alone = coarse @ _spline().T
    if at is None:
        cumulative = softmax(alone, axis=1).cumsum(axis=1)
        nodes = AMPLITUDES[[np.searchsorted(*each) for each in zip(cumulative, quantiles, strict=True)]]
    else:
        nodes = np.full((len(overlaps), 1), at)
    correlated = np.empty(nodes.shape)
    for i, node in enumerate(nodes.T):
        correlated[:, i] = correlations(pulsars.modes(node[:, None] + shifts), overlaps)
    return alone + np.array([np.interp(AMPLITUDES, *each) for each in zip(nodes, correlated, strict=True)])


def in_batches(work: Callable[[slice], Floats], n_skies: int, n_pulsars: int) -> Floats:
    """Give slices of the skies to `work`, on several threads, and join the results."""
    size = max(1, _PULSARS_AT_ONCE // n_pulsars)
    return np.concatenate(thread_map(work, [slice(start, start + size) for start in range(0, n_skies, size)]))


def log_mean(logs: Floats) -> float:
    """Return the logarithm of the mean of some likelihoods, given theirs."""
    peak = logs.max()
    return float(peak + np.log(np.exp(logs - peak).mean()))


@cache
def _spline() -> Floats:
    """Return the matrix that interpolates from `COARSE` to `AMPLITUDES`."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(COARSE, np.eye(len(COARSE)))(AMPLITUDES)
