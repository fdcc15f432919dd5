"""The correlations Γ_ab that a sky gives to the pulsars, with each pulsar's own power on the diagonal."""

from math import isqrt

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._shared import checks, sphere
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ...paper.arrays import PulsarArray
from ...paper.response import hellings_downs

_SOURCES_AT_ONCE = 20_000


def isotropic_overlap(array: PulsarArray) -> Floats:
    """Return Γ of an isotropic background: the curve of Hellings & Downs (1983), with a unit diagonal."""
    result = np.eye(len(array))
    a, b = array.pairs.T
    result[a, b] = result[b, a] = hellings_downs(array.separations)
    return result


def source_overlap(
    array: PulsarArray, ra_deg: ArrayLike, dec_deg: ArrayLike, *, weights: ArrayLike | None = None
) -> Floats:
    """Return Γ, shape (pulsars, pulsars), of unpolarized point sources that hold all of the power.

    Γ_ab = (3/8π) ∫ γ_ab P for a sky P of unit mean, and twice that on the diagonal, for the pulsar term
    (Mingarelli et al. 2013, doi:10.1103/PhysRevD.88.062005). It is linear in the sky, so sources with a share
    f of the power give ``f * source_overlap(…) + (1 - f) * isotropic_overlap(array)``.

    Args:
        array: The pulsars.
        ra_deg: Where each source is; likewise `dec_deg`.
        weights: Their relative powers. The default is equal ones.
    """
    ra, dec = np.atleast_1d(checks.finite("ra_deg", ra_deg), checks.finite("dec_deg", dec_deg))
    power = np.ones(ra.shape) if weights is None else np.atleast_1d(checks.finite("weights", weights))
    if ra.ndim != 1 or not ra.shape == dec.shape == power.shape:
        raise InputError(f"ra_deg, dec_deg and weights differ in shape: {ra.shape, dec.shape, power.shape}")
    if (abs(dec) > 90).any():
        raise InputError("dec_deg must lie between -90 and 90")
    return summed_overlap(array, sphere.direction(ra, dec), power, "weights")


def sky_overlap(array: PulsarArray, sky: ArrayLike) -> Floats:
    """Return Γ, shape (pulsars, pulsars), of a HEALPix map of power, in RING order and source directions.

    The map is scaled to unit mean, and each pixel counts as a source of `source_overlap` at its centre.
    """
    power = checks.finite("sky", sky)
    nside = isqrt(power.size // 12)
    if not nside or power.shape != (12 * nside**2,):
        raise InputError(f"sky must be one HEALPix map, of shape (12·nside²,), not {power.shape}")
    return summed_overlap(array, sphere.pixel_vectors(nside).T, power, "sky")


def antenna_patterns(pulsars: Floats, sources: Floats) -> NDArray[np.complex128]:
    """Return F⁺ + iF^× of the Earth term, shape (pulsars, sources), for unit vectors towards both."""
    x, y, z = sources.T
    ra = np.arctan2(y, x)
    cos, sin = np.cos(ra), np.sin(ra)
    east_and_north = np.array([-sin - 1j * z * cos, cos - 1j * z * sin, 1j * np.hypot(x, y)])
    # This is each pulsar's position angle about each source, as a complex number.
    across = pulsars @ east_and_north
    across[across == 0] = 1
    return (1 + pulsars @ sources.T) / 2 * across / across.conj()


def random_places(count: int, rng: np.random.Generator) -> Floats:
    """Return unit vectors that are uniform on the sky, shape (count, 3)."""
    places = rng.standard_normal((count, 3))
    return np.asarray(places / np.linalg.norm(places, axis=1, keepdims=True))


def point_overlaps(array: PulsarArray, places: Floats) -> Floats:
    """Return Γ of one source at each of the unit vectors `places`, shape (places, pulsars, pulsars)."""
    patterns = antenna_patterns(array.directions, places).T[..., None]
    return 1.5 * (patterns @ patterns.conj().mT).real * (1 + np.eye(len(array)))


def checked_overlap(overlap: ArrayLike, n_pulsars: int) -> Floats:
    """Return matrices Γ, shape (…, pulsars, pulsars), refusing any that is no covariance."""
    values = checks.finite("overlap", overlap)
    if values.shape[-2:] != (n_pulsars, n_pulsars) or not values.size:
        raise InputError(f"overlap has shape {values.shape}, but must end in ({n_pulsars}, {n_pulsars})")
    slack = 1e-9 * (abs(values).max() or 1)
    if abs(values - values.mT).max() > slack:
        raise InputError("overlap is not symmetric")
    try:
        np.linalg.cholesky(values + slack * np.eye(n_pulsars))
    except np.linalg.LinAlgError:
        raise InputError(
            "overlap has a negative eigenvalue, so it is no covariance. The sky's power must be positive, "
            "and the diagonal must include the pulsar term"
        ) from None
    return values


def overlap_root(overlap: ArrayLike, n_pulsars: int) -> Floats:
    """Return the symmetric roots of matrices Γ, shape (…, pulsars, pulsars)."""
    levels, vectors = np.linalg.eigh(checked_overlap(overlap, n_pulsars))
    return vectors * np.sqrt(levels.clip(0))[..., None, :] @ vectors.mT


def summed_overlap(array: PulsarArray, sources: Floats, power: Floats, name: str = "power") -> Floats:
    """Return Γ of sources at some unit vectors, which share all of the power in these proportions."""
    if (power < 0).any() or not power.any():
        raise InputError(f"{name} is a power: it must be negative nowhere, and positive somewhere")
    result, shares = np.zeros((len(array), len(array))), 1.5 * power / power.sum()
    for start in range(0, len(power), _SOURCES_AT_ONCE):
        some = slice(start, start + _SOURCES_AT_ONCE)
        patterns = antenna_patterns(array.directions, sources[some]) * np.sqrt(shares[some])
        result += (patterns @ patterns.conj().T).real
    return result + np.diag(np.diag(result))
