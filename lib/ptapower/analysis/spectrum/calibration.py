"""P-values and confidence intervals of any statistic, from its values in simulations."""

import numpy as np

from ..._shared.checks import Floats, Integers

#: The largest C_ℓ/C_0 of a sky whose power is nowhere negative. One point source reaches it.
BOUND = 1.0
#: The chance that an interval misses the truth on each side. Its upper end is then a 95% upper limit.
_MISSED = 0.05
#: The levels C_ℓ/C_0 that an interval can end at.
_LEVELS = np.linspace(0, BOUND, 1001) ** 2
_REGRESSION_STEPS = 30
#: Before any simulation, the response to the fit is taken to be 1 with this error.
_RESPONSE_PRIOR = 0.5
_LEAST_RESPONSE = 0.1


def p_values(estimates: Floats, nulls: Floats) -> tuple[Floats, Floats]:
    """Return the p-value of each of k statistics, shape (sets, k), and one over all of them, shape (sets,).

    The statistic over all is the smallest single p-value. Ties go to the largest estimate in units of the
    nulls' scatter, so that it can reach 1/(draws + 1). Each data set is ranked as one more draw, which makes
    both p-values exact.

    Args:
        estimates: The statistics of the data, shape (sets, k).
        nulls: Those of isotropic simulations, shape (draws, k).
    """
    ordered = np.sort(nulls.T)
    low, centre, high = np.quantile(ordered, [0.1, 0.5, 0.9], axis=1)

    def nulls_as_high(values: Floats) -> Integers:
        below = list(map(np.searchsorted, ordered, values.T))
        return len(nulls) - np.transpose(below)

    def peak(values: Floats) -> Floats:
        return np.max((values - centre) / np.where(high > low, high - low, np.inf), axis=-1)

    ranks = nulls_as_high(estimates) + 1
    null_ranks, null_peaks = nulls_as_high(nulls), peak(nulls)
    overall = []
    for values, best in zip(estimates, ranks.min(axis=1), strict=True):
        rivals = (null_ranks + (values >= nulls)).min(axis=1)
        as_extreme = (rivals < best) | ((rivals == best) & (null_peaks >= peak(values)))
        overall.append(as_extreme.sum() + 1)
    return ranks / (len(nulls) + 1), np.divide(overall, len(nulls) + 1)


def fit_response(levels: Floats, refitted: Floats, unfitted: Floats) -> tuple[float, Floats]:
    """Return what a fit of the noise does to the estimates: the flat level's response, and the bands' excess.

    The response is the slope of the flat level against the true one. Where the simulations say little, as in
    a noisy frequency bin, it stays near 1. The fit also moves power between bands: a band's excess is the
    multiple of the flat level that it has too much.

    Args:
        levels: The true level of each simulated sky, shape (skies,).
        refitted: The estimates with fitted noise, of each band and then of the flat level, shape (skies, k).
        unfitted: Those of the same random draws with known noise. Their mean is the true level, so their
            deviations from it are luck, which the regression takes out (a control variate).
    """
    slopes = []
    for estimates, luck in zip(refitted.T, unfitted.T - levels, strict=True):
        coefficients, squares, _, _ = np.linalg.lstsq(np.column_stack([levels, luck]), estimates)
        slopes.append(coefficients[0])
    # The last regression is the flat level's.
    variance = squares.sum() / len(levels) / np.sum(levels**2)
    trust = _RESPONSE_PRIOR**2 / (_RESPONSE_PRIOR**2 + variance)
    response = max(1 + trust * (slopes[-1] - 1), _LEAST_RESPONSE)
    return float(response), trust * (slopes - slopes[-1]) / response


def intervals(estimates: Floats, nulls: Floats, levels: Floats, simulated: Floats) -> Floats:
    """Return Neyman's 90% intervals on the level C_ℓ/C_0, shape (sets, k, 2).

    An interval holds every level at which the estimate lies between the 5% and 95% quantiles of the
    simulations. An estimate below 0 or above 1 counts as 0 or 1. So no interval is empty, and luck cannot
    make one narrower than the array's sensitivity allows.

    Args:
        estimates: Of the data, shape (sets, k).
        nulls: The estimates of isotropic simulations, shape (draws, k).
        levels: The level of each simulated anisotropic sky, shape (skies,).
        simulated: The estimates of those, shape (skies, k).
    """
    measured = estimates.clip(0, BOUND)[..., None]
    not_too_high = _quantiles(_MISSED, nulls, levels, simulated) <= measured
    not_too_low = _quantiles(1 - _MISSED, nulls, levels, simulated) >= measured
    first = not_too_low.argmax(axis=-1)
    last = -1 - not_too_high[..., ::-1].argmax(axis=-1)
    return np.stack([_LEVELS[first], _LEVELS[last]], axis=-1)


def _quantiles(chance: float, nulls: Floats, levels: Floats, simulated: Floats) -> Floats:
    """Return a quantile of each statistic at each of `_LEVELS`, shape (k, levels).

    A statistic is quadratic in the correlations, which are linear in a source's share √level of the power. So
    its quantile is taken to be that of the nulls, plus a·√level + b·level. Quantile regression (Koenker and
    Bassett 1978) finds a and b, here by least squares that are reweighted at each step.
    """
    at_zero = np.quantile(nulls, chance, axis=0)[:, None]
    rise = simulated.T - at_zero
    basis = np.column_stack([np.sqrt(levels), levels])
    smallest = 0.01 * nulls.std(axis=0)[:, None]
    weights = np.ones_like(rise)
    for _ in range(_REGRESSION_STEPS):
        weighted = basis.T * weights[:, None]
        slopes = np.linalg.solve(weighted @ basis, weighted @ rise[..., None])[..., 0]
        residuals = rise - slopes @ basis.T
        weights = np.where(residuals > 0, chance, 1 - chance) / np.maximum(abs(residuals), smallest)
    return at_zero + slopes @ [np.sqrt(_LEVELS), _LEVELS]
