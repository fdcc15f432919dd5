"""P-values and upper limits of any statistic of the correlations, from simulations.

One point source with a share f of the power, over an isotropic rest, has C_ℓ/C_0 = f² at every ℓ ≥ 1. Of the
positive skies with that level it is the easiest to miss, since all of its anisotropy can lie where the array
is least sensitive. So limits are set on that family, for a Gaussian source and for a steady binary.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from ..._shared.checks import Floats
from .channels import FIT_SOURCES, Channel, Sets

CONFIDENCE = 0.95
#: The largest C_ℓ/C_0 of a sky whose power is nowhere negative. One point source reaches it.
BOUND = 1.0
DEFAULT_DRAWS = 4000
#: The source's shares of the power that are simulated, and the most draws at each.
_SHARES = np.array([0, 0.04, 0.1, 0.2, 0.35, 0.55, 0.78, 1])
_LIMIT_DRAWS = 1000
#: So many draws are enough to see that no limit is near.
_FIRST_DRAWS = 200
#: The response to the fit is 1 within this before any draw is made, and is never taken below the second.
_RESPONSE_PRIOR, _LEAST_RESPONSE = 0.5, 0.15


def p_values(estimates: Floats, nulls: Floats) -> tuple[Floats, Floats]:
    """Return the p-value of each statistic, shape (sets, k), and one over all of them, shape (sets,).

    `estimates` has shape (sets, k), and `nulls` (draws, k). The statistic over all is the smallest single
    p-value. Ties go to the largest estimate in units of the nulls' scatter, so that it can reach
    1/(draws + 1). Each data set is ranked as one more draw, which makes both p-values exact.
    """
    draws = np.ascontiguousarray(nulls.T)
    ordered = np.sort(draws, axis=1)

    def at_least(values: Floats) -> Floats:
        below = [np.searchsorted(column, each) for column, each in zip(ordered, values, strict=True)]
        return len(nulls) - np.array(below, dtype=float)

    ranks, null_ranks = at_least(estimates.T).T + 1, at_least(draws)
    low, centre, high = np.quantile(draws, [0.1, 0.5, 0.9], axis=1)
    scale = np.where(high > low, high - low, np.inf)
    peaks, null_peaks = (((each - centre) / scale).max(axis=1) for each in (estimates, nulls))
    beaten = np.empty(len(estimates))
    for index, (values, best) in enumerate(zip(estimates, ranks.min(axis=1), strict=True)):
        rivals = (null_ranks + (values[:, None] >= draws)).min(axis=0)
        beaten[index] = np.sum((rivals < best) | ((rivals == best) & (null_peaks >= peaks[index])))
    return ranks / (len(nulls) + 1), (beaten + 1) / (len(nulls) + 1)


class Belt:
    """Neyman's belt for some statistics: their distribution for each share of the power in one source.

    Only the shares that a question needs are simulated.

    Args:
        channel: The data.
        statistic: Gives the statistics of some sets, shape (sets, k).
        degree: Their degree in ρ. Each set's are divided by that power of the amplitude that it would get.
        direction: A unit vector towards the source. The default is a random place in each draw.
    """

    def __init__(
        self,
        channel: Channel,
        statistic: Callable[[Sets], Floats],
        *,
        degree: int = 1,
        direction: Floats | None = None,
    ) -> None:
        self._degree, self._count = degree, min(max(channel.simulations.n_draws, _FIRST_DRAWS), _LIMIT_DRAWS)
        sources = cache(lambda count: channel.sources(count, direction))

        @cache
        def draws(share: float, steady: bool, count: int) -> tuple[Floats, Floats]:
            sets = sources(count)(share, steady)
            values = statistic(sets)
            return values, values / np.reshape(sets.amplitude, (-1, 1)) ** degree

        self._draws = draws

    def limits(self, estimates: Floats) -> Floats:
        """Return 95% upper limits on the share, shape (sets, k). They are NaN where no share is excluded.

        A negative estimate counts as zero, so that no limit is empty or tighter than the sensitivity.
        """
        measured = np.maximum(estimates, 0)
        if (measured >= self._quantile(1.0, _FIRST_DRAWS, 0.15)).all():
            return np.full(measured.shape, np.nan)
        # A share is excluded only if every higher one is too.
        shares, low = self.lower_edge()
        rising = np.minimum.accumulate(low[::-1])[::-1]
        places = [
            np.searchsorted(edge, y, side="right") for edge, y in zip(rising.T, measured.T, strict=True)
        ]
        return np.append(shares, np.nan)[np.maximum(np.transpose(places), 1)]

    def lower_edge(self) -> tuple[Floats, Floats]:
        """Return a fine grid of shares, and the 5% quantile at each, for the kind of source that is lower."""
        from scipy.interpolate import CubicSpline

        low = [self._quantile(share, self._count, 1 - CONFIDENCE) for share in _SHARES]
        fine = np.linspace(0, 1, 2001)[:-1]
        return fine, CubicSpline(_SHARES, low)(fine)

    def scatter(self, shares: Floats) -> Floats:
        """Return each statistic's standard deviation if a Gaussian source has these shares, shape (…, k).

        It is zero where the share is, since the null draws tell that better.
        """
        if not shares.any():
            return np.zeros_like(shares)
        first, last = np.searchsorted(_SHARES, [shares[shares > 0].min(), shares.max()])
        grid = _SHARES[first - 1 : last + 1]
        spreads = np.array([self._draws(share, False, self._count)[0].std(axis=0, ddof=1) for share in grid])
        found = [
            np.interp(each**2, grid**2, spread) for each, spread in zip(shares.T, spreads.T, strict=True)
        ]
        return np.where(shares > 0, np.transpose(found), 0)

    def _quantile(self, share: float, count: int, level: float) -> Floats:
        kinds = [self._draws(share, steady and bool(share), count)[1] for steady in (False, True)]
        return np.asarray(np.quantile(kinds, level, axis=1, method="lower").min(axis=0))


def flat_response(channel: Channel, flat_level: Callable[[Sets], Floats]) -> float:
    """Return the share of a flat level that is left when the noise is fitted to the same data.

    It is measured on skies of a few equal sources, with the red noise that the fit found. Only those count in
    which the fit finds a background, since the others get no estimate. The same draws under the fixed model,
    whose mean is known, take out much of the scatter. Where the draws can say little, as in a noisy bin, the
    result stays near 1.

    The draws lack the red noise that is too faint to be found. The prior expects some, so their amplitudes
    come out low, where those of real data do not. That shift is taken out.
    """
    if channel.summary.noise_fit is None or not channel.background_detected:
        return 1.0
    if not (fits := channel.simulations.refits).found.any():
        return 1.0
    fitted, fixed = (flat_level(sets) * FIT_SOURCES for sets in channel.refitted())
    fitted *= fits.found / fits.found.mean()
    covariance = np.cov(fitted, fixed)
    steadied = fitted - covariance[0, 1] / covariance[1, 1] * (fixed - 1)
    trust = 1 / (1 + steadied.var() / len(steadied) / _RESPONSE_PRIOR**2)
    shift = np.median(fits.log10_amplitude) - channel.summary.log10_amplitude
    return float(np.clip((1 + trust * (steadied.mean() - 1)) * 1e4**shift, _LEAST_RESPONSE, 1))


def limit_text(limit: float) -> str:
    """Return an upper limit as it is printed."""
    return "no constraint" if np.isnan(limit) else f"{limit:.3g}"
