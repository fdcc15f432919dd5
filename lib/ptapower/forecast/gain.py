"""What one more pulsar is worth, for many candidates at once.

A new pulsar adds a term e eᵀ of rank one to C⁻¹. With the old pulsars' λ and the monopole's κ held at their
optima, the kernel gains t(Ω)ᵀ C⁻¹ t(Ω′) for each sample, where t = E e over the old pulsars. To first order,
Σ K² then grows by a quadratic form in the candidate's antenna pattern and its correlations with the array.
"""

import numpy as np

from .._shared.checks import Floats
from .kernel import Kernel, isotropic_correlations

_BATCH = 1024


def first_order_gains(kernel: Kernel, directions: Floats, shares: Floats) -> Floats:
    """Return the fraction by which each candidate lowers the Gaussian error √(2/ΣK²) of the flat level.

    `shares` has the shape (channels, candidates).
    """
    grid, dtype = kernel.grid, kernel.patterns.dtype
    weights = kernel.projected(kernel.projected(kernel.matrix).T).astype(dtype)
    old = np.hstack(list(kernel.patterns))
    batches = [slice(start, start + _BATCH) for start in range(0, len(directions), _BATCH)]
    new = [np.hstack(list(grid.patterns(directions[rows]))).astype(dtype) for rows in batches]
    isotropic = isotropic_correlations(directions, kernel.directions)
    growth = np.zeros(len(directions))
    for channel, share in zip(kernel.filters, shares, strict=True):
        seen = channel.gain[:, None] * old
        solved, spread = channel.inverse @ seen, channel.diagonal @ weights
        form = seen.T @ solved
        blocks = form.reshape(2, len(grid), 2, len(grid))
        blocks *= weights[:, None]
        mixed, own = solved * np.tile(2 * spread, 2), channel.inverse * (spread @ channel.diagonal.T)
        for rows, patterns in zip(batches, new, strict=True):
            # Each candidate's √share is taken out as a factor. What the array predicts of it is subtracted.
            links = (isotropic[rows] * np.sqrt(channel.share)).astype(dtype)
            predicted = links @ channel.inverse
            novel = patterns / kernel.scale**0.5 - predicted @ seen
            value = np.sum((novel @ form + predicted @ mixed) * novel, axis=1)
            value += np.sum((predicted @ own) * predicted, axis=1)
            variance = 1 - share[rows] * np.sum(predicted * links, axis=1)
            growth[rows] += 2 * channel.samples * value * share[rows] / variance
    return 1 - (1 + growth / np.vdot(kernel.matrix, kernel.matrix)) ** -0.5
