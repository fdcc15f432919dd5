"""The chance of a detection, from simulated channels.

The flat level's null distribution is skewed, and one sky of a few sources differs much from the next. So
the threshold and the chance both come from draws of the estimator, with its bias taken from each draw.
"""

import numpy as np
import scipy.sparse

from .._shared.checks import Floats
from ..paper.arrays import fibonacci_array
from .grid import real_patterns
from .kernel import Filter, Kernel, triangular_product

#: The number of skies with sources. There are at least twice as many isotropic ones.
SKIES = 1000
#: The least number of isotropic draws that pass the threshold.
_FALSE_ALARMS = 20
#: Sources stand at so many evenly spread places.
_PLACES = 4096


def null_draws(false_alarm: float) -> int:
    """Return the number of isotropic draws that set the threshold."""
    return max(2 * SKIES, round(_FALSE_ALARMS / false_alarm))


def detection_probability(
    kernel: Kernel, sources: int, false_alarm: float, rng: np.random.Generator
) -> float:
    """Return the share of skies of equal sources whose flat level passes the isotropic threshold."""
    null, found = flat_statistics(kernel, sources, null_draws(false_alarm), SKIES, rng)
    return float(np.mean(found > np.quantile(null, 1 - false_alarm)))


def flat_statistics(
    kernel: Kernel, sources: int, n_null: int, n_skies: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return Σq, less a constant and in units of `Kernel.scale`⁴, for isotropy and for skies of sources."""
    count, dtype = len(kernel.directions), kernel.patterns.dtype
    patterns = real_patterns(kernel.directions, fibonacci_array(_PLACES).directions).astype(dtype)
    patterns = np.ascontiguousarray(np.hstack(list(patterns)).T)
    places = np.repeat(np.arange(n_skies), sources), rng.integers(_PLACES, size=n_skies * sources)
    power = scipy.sparse.csr_array(
        (np.full(n_skies * sources, 1 / sources), places), shape=(n_skies, _PLACES)
    )
    power = scipy.sparse.hstack([power, power], format="csr", dtype=dtype)
    pulsar_terms = power @ patterns**2

    def earth_terms() -> Floats:
        waves = power.sqrt()
        waves.data *= rng.standard_normal(waves.nnz, dtype)
        return (waves.toarray() if sources > _PLACES // 20 else waves) @ patterns

    dirty, bias = np.zeros((n_null + n_skies, len(kernel.grid)), dtype), np.zeros(n_null + n_skies)
    weighted, work = np.empty((len(dirty), count), dtype), np.empty_like(dirty)
    flat, kappa = np.full(len(kernel.grid), len(kernel.grid) ** -0.5), kernel.monopole
    skies = np.array([kappa @ kappa * flat - 2 * kappa, flat], dtype)
    monopole_terms = list(zip(skies, kernel.correlations(skies.T), strict=True))
    for channel in kernel.filters:
        share, seen = channel.share.astype(dtype), channel.gain[:, None] * kernel.patterns
        solved = channel.inverse @ seen
        form, own = _bias_form(channel, seen, solved, monopole_terms), np.zeros_like(weighted)
        spread = np.sqrt(1 - share + share * pulsar_terms)
        for _ in range(channel.samples):
            earth, noise = earth_terms(), rng.standard_normal(weighted.shape, dtype)
            weighted[:n_null] = triangular_product(channel.root, noise[:n_null].T, upper=True).T
            weighted[n_null:] = (np.sqrt(share) * earth + spread * noise[n_null:]) @ channel.inverse
            for polarization in seen:
                dirty += np.square(np.matmul(weighted, polarization, out=work), out=work)
            own += weighted**2
            bias += np.einsum("ad,da->d", triangular_product(form, weighted.T), weighted)
        dirty -= np.matmul(own, channel.diagonal, out=work)
        dirty -= channel.samples * (
            np.sum(seen * solved, axis=(0, 1)) - np.diag(channel.inverse) @ channel.diagonal
        )
    dirty -= np.outer(dirty.sum(axis=1), (kappa * flat).astype(dtype))
    q = np.einsum("dp,dp->d", dirty, dirty, dtype=float) / 4 - bias
    return q[:n_null], q[n_null:]


def _bias_form(
    channel: Filter, seen: Floats, solved: Floats, monopole_terms: list[tuple[Floats, Floats]]
) -> Floats:
    """Return the quadratic form of Σ E C⁻¹ E over the grid, as a lower triangle, with no monopole in any E.

    Projecting it out adds one product of two E, and `monopole_terms` has the sky and the Γ of each.
    """
    diagonal, inverse = channel.diagonal, channel.inverse
    overlap = np.einsum("iap,jap->ijp", seen, solved)
    # Only the symmetric part of a quadratic form matters.
    left = np.einsum("ijp,jap->iap", overlap, seen) - 2 * solved * diagonal
    form = left[0] @ seen[0].T + left[1] @ seen[1].T + inverse * (diagonal @ diagonal.T)
    gains = np.outer(channel.gain, channel.gain)
    first, second = (gamma * gains - np.diag(diagonal @ sky) for sky, gamma in monopole_terms)
    form += first @ inverse @ second
    return np.tril(form) + np.triu(form, 1).T
