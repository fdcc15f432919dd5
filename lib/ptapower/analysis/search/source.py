"""One source that shines at all frequencies, with the background's spectrum: is it there, and where?"""

import numpy as np
from scipy.special import logsumexp, softmax

from ..._shared.checks import Floats, Integers
from ..._shared.sphere import pixel_vectors
from ...paper.arrays import fibonacci_array
from ..timing.evidence import SHARES
from ..timing.overlap import point_overlaps
from ..timing.sky_likelihood import ROUGH, log_mean
from .place import Located
from .weighing import Scales

_NSIDE = 32
#: ln L is found at so many evenly spread places, and then in rounds at places where the posterior is.
_FIRST_PLACES, _MORE_PLACES, _ROUNDS = 120, 25, 3


def search_source(scales: Scales) -> Located:
    """Return the Bayes factor of one source over isotropy, and its posterior map.

    The source has one of `SHARES` of the power, and is anywhere on the sky. ln L is interpolated between the
    places at which it is found.
    """
    from scipy.interpolate import RBFInterpolator

    pixels = pixel_vectors(_NSIDE).T
    chosen = np.argmax(fibonacci_array(_FIRST_PLACES).directions @ pixels.T, axis=1)
    found: dict[int, float] = {}
    for _ in range(1 + _ROUNDS):
        new = np.setdiff1d(chosen, list(found))
        if not new.size:
            break
        found |= dict(zip(new.tolist(), _log_likelihoods(scales, pixels[new]), strict=True))
        logs = RBFInterpolator(pixels[list(found)], list(found.values()))(pixels)
        # The square root of the posterior reaches further, so the edge of the 90% region is found too.
        chosen = np.searchsorted(softmax(logs / 2).cumsum(), (np.arange(_MORE_PLACES) + 0.5) / _MORE_PLACES)
    return Located(log_mean(logs) / float(np.log(10)), softmax(logs))


def _log_likelihoods(scales: Scales, places: Floats) -> Floats:
    """Return ln of the Bayes factor for a source at each place."""

    def overlaps(skies: Integers) -> Floats:
        place, share = np.divmod(skies, len(SHARES))
        shares = SHARES[share, None, None]
        return shares * point_overlaps(scales.array, places[place]) + (1 - shares) * scales.isotropic

    skies = np.arange(len(places) * len(SHARES))
    logs = scales.log_weights(overlaps, skies, np.tile(ROUGH, (len(skies), 1)))
    return logsumexp(logs.reshape(-1, len(SHARES)), axis=1, b=1 / len(SHARES))
