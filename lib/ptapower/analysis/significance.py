"""The p-values of band powers among isotropic draws: for each band, and for all of them together."""

import numpy as np

from .._shared.checks import Floats


def p_values(estimates: Floats, nulls: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """Return the p-values of each band, shape (sets, bands), and over all bands, shape (sets,).

    `estimates` has shape (sets, bands), `nulls` (draws, bands) and `errors` (bands,). The statistic over all
    bands is the smallest single p-value. Ties go to the largest estimate over its error, so that it can reach
    1/(draws + 1). Each data set is ranked as one more draw, which makes both p-values exact.
    """
    draws = np.ascontiguousarray(nulls.T)
    ordered = np.sort(draws, axis=1)

    def at_least(values: Floats) -> Floats:
        below = [np.searchsorted(column, each) for column, each in zip(ordered, values, strict=True)]
        return len(nulls) - np.array(below, dtype=float)

    ranks, null_ranks = at_least(estimates.T).T + 1, at_least(draws)
    scale = np.where(errors > 0, errors, np.inf)
    null_peaks = (draws / scale[:, None]).max(axis=0)
    beaten = np.empty(len(estimates))
    for index, (values, best) in enumerate(zip(estimates, ranks.min(axis=1), strict=True)):
        rivals = (null_ranks + (values[:, None] >= draws)).min(axis=0)
        beaten[index] = np.sum((rivals < best) | ((rivals == best) & (null_peaks >= (values / scale).max())))
    return ranks / (len(nulls) + 1), (beaten + 1) / (len(nulls) + 1)
