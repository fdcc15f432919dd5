"""Simulated skies (Eq. 2.4), and the pair correlations that they give (Eqs. 2.5 and A1), as in section 4."""

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory, sphere
from .._shared.checks import Floats
from .arrays import PulsarArray
from .noise import NoiseLike, as_noise
from .response import Response, SkyMap, pair_maps, template

_BATCH_VALUES = 10_000_000


def simulate_sky(cl: ArrayLike, *, rng: np.random.Generator | int, size: int | None = None) -> SkyMap:
    """Draw Gaussian skies with zero mean and the spectrum `cl`, listed from ℓ = 0 (Eq. 2.4).

    These are the skies of section 4 of Agarwal et al. (2026, arXiv:2602.20075). They are fluctuations about
    an isotropic background, and so are negative over about half of the sphere.

    Returns:
        A map of propagation directions, with coefficients of shape ((lmax + 1)²,), or (size, (lmax + 1)²).

    Example:
        >>> skies = pp.simulate_sky([0, 1, 4], rng=0, size=5000)
        >>> skies.cl.mean(axis=0).round().tolist()
        [0.0, 1.0, 4.0]
    """
    sigma = sphere.per_mode(np.sqrt(checks.spectrum("cl", cl)))
    count = checks.batch_size(size)
    memory.require_memory("Simulating skies", lambda n: 2 * n * len(sigma), "size", count, 1)
    P = sigma * checks.generator(rng).standard_normal((count, len(sigma)))  # Eq. 2.4: ⟨P_ℓm²⟩ = C_ℓ
    return SkyMap(P[0] if size is None else P)


def simulate_correlations(
    response: Response,
    cl: ArrayLike,
    *,
    rng: np.random.Generator | int,
    size: int | None = None,
    noise_cov: NoiseLike = None,
    amplitude: float = 0.0,
) -> Floats:
    """Draw ρ = amplitude·HD + R P + noise: Eq. A1 of Agarwal et al. (2026, arXiv:2602.20075).

    The skies P are those that `simulate_sky` draws from the same seed. They are made in batches and not
    kept, so `size` can be large.

    Args:
        response: The response of the array.
        cl: The spectrum of the random part of the sky, from ℓ = 0.
        rng: A generator or a seed.
        size: The number of independent draws. None gives one, without a batch axis.
        noise_cov: The variance of ρ: one number, shape (pairs,), or a covariance of shape (pairs, pairs).
        amplitude: A², a fixed isotropic background added to each sky.

    Returns:
        The correlations, with Gaussian noise, of shape (pairs,) or (size, pairs).

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(6), 4)
        >>> pp.simulate_correlations(response, np.ones(5), rng=0, size=3).shape
        (3, 15)
    """
    noise = as_noise(noise_cov, response.n_pairs)
    spectrum = checks.spectrum("cl", cl, response.lmax)
    mean = checks.number("amplitude", amplitude, 0, checks.LARGEST) * template(response)
    count = checks.batch_size(size)
    stream = checks.generator(rng)
    memory.require_memory("Simulating correlations", lambda n: 3 * n * response.n_pairs, "size", count, 1)
    rho = np.empty((count, response.n_pairs))
    step = max(1, _BATCH_VALUES // len(spectrum) ** 2)
    for start in range(0, count, step):
        skies = simulate_sky(spectrum, rng=stream, size=min(step, count - start))
        rho[start : start + step] = response.correlations(skies.coefficients)
    rho += mean + noise.draw(count, rng=stream)
    return rho[0] if size is None else rho


def point_source_correlations(array: PulsarArray, ra_deg: float, dec_deg: float) -> Floats:
    """Return ρ_ab, shape (pairs,), for waves that come from one point, with ∫P dΩ = 1.

    This is the pairwise timing response of Ali-Haïmoud, Smith and Mingarelli (2020, arXiv:2006.14570), taken
    at the source's position. The order is that of ``array.pairs``; `PairData.select` gives a table's.
    """
    source = sphere.direction(
        checks.number("ra_deg", ra_deg, -360, 360), checks.number("dec_deg", dec_deg, -90, 90)
    )
    omega = -source[:, None]
    first, second = array.directions[array.pairs.T]
    return np.concatenate(list(pair_maps(first, second, omega)))
