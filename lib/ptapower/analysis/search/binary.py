"""The search for one steady binary: its Bayes factor, place, frequency and strain, and limits on its strain.

The prior is uniform in frequency, in the level of `binary_likelihood`, and over the sky. A coarse grid of all
three gives the limits. It also guides some draws of the frequency and level, for which the sky is mapped as
finely as it needs. The draws are then weighted by the background's correlations (Hourihane et al. 2023,
arXiv:2212.06276), and give everything else.
"""

from dataclasses import dataclass

import numpy as np
from ducc0.healpix import Healpix_Base
from scipy.special import logsumexp, softmax

from ..._shared.checks import Floats, Integers
from ..._shared.sphere import pixel_vectors
from ..timing.summary import Summary
from .binary_likelihood import LEVELS, STEP, BinaryLikelihood
from .place import Located

_DRAWS = 150
#: A map is refined until its probability is spread over so many pixels.
_EFFECTIVE_PIXELS = 12
#: At least so many are divided in each step, since a narrow peak may lie far from the centre of its pixel.
_DIVIDED_PIXELS = 60
#: Evenly spaced values of cos ι, and the root mean square of the four amplitudes over h₀ at each.
_COSINES = np.linspace(-0.975, 0.975, 40)
_RMS = np.sqrt(1 + 6 * _COSINES**2 + _COSINES**4) / 2


@dataclass(frozen=True, eq=False)
class BinarySearch(Located):
    """What the data say of one binary. Its place, frequency and strain mean something only if it is found.

    h₀ is that of `Binary`, and of enterprise.

    Attributes:
        frequency: The posterior median, in Hz.
        frequency_interval: The central 90% of the posterior.
        h0: The posterior median of the strain.
        h0_interval: The central 90% of its posterior.
        limit_frequencies: The trial frequencies in Hz.
        limits: The 95% upper limit on h₀ at each, for a prior that is uniform in h₀. It is NaN where the data
            allow 3e-12, which is too near the end of the prior.
    """

    frequency: float
    frequency_interval: tuple[float, float]
    h0: float
    h0_interval: tuple[float, float]
    limit_frequencies: Floats
    limits: Floats


def search_binary(summary: Summary, *, direction: Floats | None = None) -> BinarySearch:
    """Search a summary for one circular binary of steady frequency.

    The draws have a fixed seed, so the same data always give the same result.

    Args:
        summary: The data.
        direction: The unit vector towards the place for which the limits are wanted. By default the place is
            unknown, and they are limits over the sky. Nothing else depends on it.
    """
    likelihood, rng = BinaryLikelihood(summary.current), np.random.default_rng(0)
    grid = _mean_over_places(likelihood, pixel_vectors(3).T)

    # The square root of L reaches the parts of the posterior that the finer steps may raise.
    proposal = softmax(grid.ravel() / 2)
    drawn = np.searchsorted(proposal.cumsum(), (np.arange(_DRAWS) + rng.random(_DRAWS)) / _DRAWS)
    trials, nodes = np.divmod(drawn, len(LEVELS))
    within_trial, within_level = rng.uniform(-0.5, 0.5, (2, _DRAWS))
    levels = LEVELS[nodes] + STEP * within_level
    frequencies = np.interp(trials + within_trial, range(len(grid)), likelihood.frequencies)
    log_weights, maps, pixels = _maps(likelihood, levels, trials, -np.log(proposal[drawn] * grid.size))

    strains, strain_chances = np.outer(10**levels, 1 / _RMS), []
    for i, (level, trial) in enumerate(zip(levels, trials, strict=True)):
        place = rng.choice(pixels, p=maps[i])
        log_weights[i] += likelihood.correlations(level, place, trial)
        _, b, m = likelihood.terms(level, place[None], [trial])
        strain_chances.append(_inclination_posterior(b[0, 0], m[0, 0], rng))
    weights = softmax(log_weights)
    return BinarySearch(
        float(logsumexp(log_weights, b=1 / _DRAWS) / np.log(10)),
        weights @ maps,
        *_median_and_interval(frequencies, weights),
        *_median_and_interval(strains, weights[:, None] * strain_chances),
        limit_frequencies=likelihood.frequencies,
        limits=_limits(grid if direction is None else _mean_over_places(likelihood, direction[None])),
    )


def _mean_over_places(likelihood: BinaryLikelihood, places: Floats) -> Floats:
    """Return ln of the mean of L over some places, shape (trials, levels)."""
    return np.transpose([logsumexp(likelihood(level, places), axis=0, b=1 / len(places)) for level in LEVELS])


def _maps(
    likelihood: BinaryLikelihood, levels: Floats, trials: Integers, log_priors: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return ln of each draw's weight, its posterior map, and the unit vectors of that map's pixels.

    `log_priors` is ln of each draw's prior over its chance of being drawn. Pixels that hold nothing of the
    posterior are not divided further.
    """
    sky_map = np.ones(48)
    for nside in (4, 8, 16, 32, 64):
        pixels = pixel_vectors(nside).T
        threshold = min(1e-4, *np.sort(sky_map)[-_DIVIDED_PIXELS:])
        kept = sky_map[Healpix_Base(nside // 2, "RING").vec2pix(pixels)] >= threshold
        logs = np.full((len(levels), len(pixels)), -np.inf)
        for row, level, trial in zip(logs, levels, trials, strict=True):
            row[kept] = likelihood(level, pixels[kept], [trial])[:, 0]
        log_weights = log_priors + logsumexp(logs, axis=1, b=1 / len(pixels))
        maps = softmax(logs, axis=1)
        sky_map = softmax(log_weights) @ maps
        if sky_map @ sky_map < 1 / _EFFECTIVE_PIXELS:
            break
    return log_weights, maps, pixels


def _inclination_posterior(b: Floats, m: Floats, rng: np.random.Generator) -> Floats:
    """Return the probability of each of `_COSINES`, from the Earth term's likelihood b·a − ½ aᵀMa.

    A binary's two circular polarizations have the amplitudes h₀(1 ± cos ι)², and independent random phases.
    """
    left, right = np.exp(2j * np.pi * rng.random((2, 50, len(_COSINES))))
    left *= (1 + _COSINES) ** 2 / (2 * _RMS)
    right *= (1 - _COSINES) ** 2 / (2 * _RMS)
    a = np.dstack([left + right, 1j * (left - right)]).view(float)
    return np.asarray(softmax(np.vecdot(a, b - a @ m / 2)).sum(axis=0))


def _median_and_interval(values: Floats, weights: Floats) -> tuple[float, tuple[float, float]]:
    low, median, high = np.quantile(
        values, [0.05, 0.5, 0.95], weights=weights, method="inverted_cdf"
    ).tolist()
    return median, (low, high)


def _limits(grid: Floats) -> Floats:
    """Return the 95% limit on h₀ at each trial frequency, from ln L of shape (trials, levels)."""
    from scipy.interpolate import CubicSpline

    strains = np.geomspace(2e-17, 7e-12, 600)
    logs = CubicSpline(LEVELS, grid, axis=1)(np.log10(np.outer(strains, _RMS)))
    posterior = softmax(logsumexp(logs, axis=2) + np.log(strains), axis=1)
    limits = strains[np.argmax(posterior.cumsum(axis=1) > 0.95, axis=1)]
    return np.where(limits < 3e-12, limits, np.nan)
