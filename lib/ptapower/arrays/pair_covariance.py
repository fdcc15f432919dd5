"""A simple model of the covariance of pair correlations, from each pulsar's noise and the background."""

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory
from .._shared.checks import Floats
from .._shared.errors import InputError
from ..paper.arrays import PulsarArray
from ..paper.response import checked_pairs, hellings_downs


def pair_covariance(
    array: PulsarArray,
    pulsar_noise: ArrayLike,
    *,
    amplitude: float = 1.0,
    n_samples: int = 1,
    pairs: ArrayLike | None = None,
) -> Floats:
    """Return Cov(ρ_ab, ρ_cd) = (C_ac C_bd + C_ad C_bc) / n, shape (pairs, pairs), to use as `noise_cov`.

    In the model, ρ_ab is the mean of x_a x_b over n independent Gaussian samples with covariance
    C_ab = A²·HD_ab between pulsars, and C_aa = A² + noise_a. The background is isotropic. This
    is the pair covariance of Allen and Romano (2023, arXiv:2208.07230), for samples of equal weight.

    Args:
        array: The pulsars.
        pulsar_noise: Each pulsar's noise power, in the units of `amplitude`: one number, or shape (pulsars,).
        amplitude: The background's power A², pulsar term included.
        n_samples: n. Each frequency bin gives two, a sine and a cosine.
        pairs: The pulsar indices of each row and column, shape (pairs, 2). The default is ``array.pairs``.
            For measured correlations, which keep the order of their table, give ``data.pairs``.

    Example:
        >>> array = pp.fibonacci_array(4)
        >>> pp.pair_covariance(array, 1.0, amplitude=0, n_samples=4, pairs=[[2, 3], [0, 1]])
        array([[0.25, 0.  ],
               [0.  , 0.25]])
    """
    covariance = _pulsar_covariance(array, pulsar_noise, amplitude)
    samples = checks.integer("n_samples", n_samples, 1)
    a, b = checked_pairs(pairs, array).T
    memory.require_memory("The pair covariance", lambda n: 3 * n**2, "pairs", len(a), 1)
    result = covariance[np.ix_(a, a)] * covariance[np.ix_(b, b)]
    crossed = covariance[np.ix_(a, b)]
    result += crossed * crossed.T
    result /= samples
    return result


def simulate_pulsar_correlations(
    array: PulsarArray,
    pulsar_noise: ArrayLike,
    *,
    rng: np.random.Generator | int,
    amplitude: float = 1.0,
    n_samples: int = 1,
    size: int | None = None,
    pairs: ArrayLike | None = None,
) -> Floats:
    """Return draws of ρ from the model of `pair_covariance`, with shape (pairs,) or (size, pairs).

    These are products of simulated pulsar data, so like real correlations they are not Gaussian. The
    other arguments are those of `pair_covariance`.
    """
    root = np.linalg.cholesky(_pulsar_covariance(array, pulsar_noise, amplitude))
    samples = checks.integer("n_samples", n_samples, 1)
    count = checks.batch_size(size)
    memory.require_memory("Simulating correlations", lambda n: n * array.n_pairs, "size", count, 1)
    stream = checks.generator(rng)
    a, b = checked_pairs(pairs, array).T
    rho = np.empty((count, len(a)))
    for row in rho:
        data = root @ stream.standard_normal((len(array), samples))
        row[:] = (data @ data.T)[a, b] / samples
    return rho[0] if size is None else rho


def _pulsar_covariance(array: PulsarArray, pulsar_noise: ArrayLike, amplitude: float) -> Floats:
    """Return the covariance C_ab of one sample, shape (pulsars, pulsars)."""
    noise = checks.finite("pulsar_noise", pulsar_noise)
    amplitude = checks.number("amplitude", amplitude, 0, checks.LARGEST)
    if noise.shape not in {(), (len(array),)}:
        raise InputError(f"pulsar_noise has shape {noise.shape}, but needs one value, or {len(array)}")
    noise = np.broadcast_to(noise, len(array))
    quietest = array.names[np.argmin(noise)]
    if noise.min() < 0:
        raise InputError(f"pulsar_noise is a power, but is negative for {quietest}")
    if noise.min() + amplitude == 0:
        raise InputError(f"pulsar_noise and amplitude are both zero for {quietest}")
    result = np.diag(amplitude + noise)
    a, b = array.pairs.T
    result[a, b] = result[b, a] = amplitude * hellings_downs(array.separations)
    return result
