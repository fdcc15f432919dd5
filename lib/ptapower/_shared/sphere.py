"""The sphere: directions, real spherical harmonics at index ℓ² + ℓ + m (Eq. 2.3), and HEALPix grids."""

from functools import lru_cache
from math import isqrt

import numpy as np
from ducc0.healpix import Healpix_Base
from ducc0.sht import adjoint_synthesis, synthesis
from numpy.typing import ArrayLike, NDArray

from . import checks
from .checks import Floats, Integers
from .errors import InputError, TooLargeError
from .notices import option


def direction(ra_deg: ArrayLike, dec_deg: ArrayLike) -> Floats:
    """Return the unit vectors at right ascensions and declinations, shape (…, 3)."""
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    return np.stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)], axis=-1)


def separation(a: Floats, b: Floats) -> Floats:
    """Return the angles between unit vectors in radians, with full precision near 0 and π."""
    return 2 * np.arctan2(np.linalg.norm(a - b, axis=-1), np.linalg.norm(a + b, axis=-1))


def angle_deg(a: Floats, b: Floats) -> float:
    """Return the angle between two unit vectors, in degrees."""
    return float(np.degrees(separation(a, b)))


def n_modes(lmax: int) -> int:
    """Return the number of harmonics from ℓ = 0 to `lmax`."""
    return (lmax + 1) ** 2


def edges(lmax: int) -> Integers:
    """Return the index at which each ℓ starts, followed by the end of the last."""
    return np.arange(lmax + 2) ** 2


def multiplicity(lmax: int) -> Integers:
    """Return 2ℓ + 1 for each ℓ."""
    return 2 * np.arange(lmax + 1) + 1


def sum_over_orders(values: Floats) -> Floats:
    """Return Σ_m at each ℓ: shape (…, (lmax + 1)²) gives (…, lmax + 1)."""
    starts = np.arange(isqrt(values.shape[-1])) ** 2
    return np.add.reduceat(values, starts, axis=-1)


def mean_over_orders(values: Floats) -> Floats:
    """Return Σ_m / (2ℓ + 1) at each ℓ: shape (…, (lmax + 1)²) gives (…, lmax + 1)."""
    sums = sum_over_orders(values)
    return sums / multiplicity(sums.shape[-1] - 1)


def per_mode(values: Floats) -> Floats:
    """Repeat one value for each ℓ over its 2ℓ + 1 harmonics."""
    return np.repeat(values, multiplicity(len(values) - 1))


def checked_coefficients(name: str, values: ArrayLike) -> tuple[Floats, int]:
    """Return harmonic coefficients along the last axis, and their lmax."""
    result = checks.finite(name, values)
    count = result.shape[-1] if result.ndim else 0
    if count == 0 or isqrt(count) ** 2 != count:
        raise InputError(f"{name} has shape {result.shape}, but its last axis needs (lmax + 1)² entries")
    return result, isqrt(count) - 1


@lru_cache(2)
def _healpy_order(lmax: int) -> tuple[Integers, Integers]:
    m, ell = np.triu_indices(lmax + 1)
    return ell * (ell + 1), m


def to_healpy(coefficients: Floats, lmax: int) -> NDArray[np.complex128]:
    """Convert real coefficients to healpy's complex a_ℓm, along the last axis."""
    centre, m = _healpy_order(lmax)
    cosine, sine = coefficients[..., centre + m], coefficients[..., centre - m]
    return np.where(m == 0, cosine, (cosine - 1j * sine) / np.sqrt(2))


def from_healpy(alm: NDArray[np.complex128], lmax: int) -> Floats:
    """Convert healpy's complex a_ℓm to real coefficients, along the last axis."""
    centre, m = _healpy_order(lmax)
    result = np.empty((*alm.shape[:-1], n_modes(lmax)))
    result[..., centre - m] = -np.sqrt(2) * alm.imag
    result[..., centre + m] = np.where(m == 0, 1, np.sqrt(2)) * alm.real
    return result


MAX_NSIDE = 1024


def checked_nside(nside: int, lmax: int = 0) -> int:
    """Return a valid nside whose grid can carry multipoles up to `lmax`."""
    nside = checks.integer("nside", nside, 1)
    if nside > MAX_NSIDE:
        raise TooLargeError(f"{option('nside', nside)} is above the limit of {MAX_NSIDE}")
    if lmax > 3 * nside - 1:
        raise InputError(
            f"lmax = {lmax} is beyond the pixel grid: nside = {nside} carries ℓ up to {3 * nside - 1}"
        )
    return nside


def aliasing_notices(what: str, ell: int, nside: int) -> tuple[str, ...]:
    """Return a notice if `what` rests on pixel sums at an ℓ so high that they are mostly aliasing."""
    if ell <= 2 * nside:
        return ()
    return (
        f"{what} uses pixel sums up to ℓ = {ell}, near the end of the grid at 3·nside − 1 = {3 * nside - 1}. "
        "Pixel sums alias: their error is about a third of the response at ℓ = 2·nside, and most of it at "
        f"the end of the grid. Raise {option('nside')}, or leave it out to use the exact response.",
    )


def pixel_vectors(nside: int) -> Floats:
    """Return the pixel centres in RING order, shape (3, 12·nside²)."""
    return np.ascontiguousarray(Healpix_Base(nside, "RING").pix2vec(np.arange(12 * nside**2)).T)


def analyse(values: Floats, lmax: int) -> Floats:
    """Return the plain pixel sum of a map times each real harmonic, with no weights and no iteration."""
    rings = Healpix_Base(isqrt(len(values) // 12), "RING").sht_info()
    alm = adjoint_synthesis(map=values[None], lmax=lmax, spin=0, **rings)[0]
    return from_healpy(alm, lmax) * (4 * np.pi / len(values))


def synthesise(coefficients: Floats, lmax: int, nside: int) -> Floats:
    """Return the maps of coefficients of shape (…, (lmax + 1)²), with shape (…, 12·nside²)."""
    rows = to_healpy(coefficients.reshape(-1, 1, coefficients.shape[-1]), lmax)
    rings = Healpix_Base(nside, "RING").sht_info()
    maps = [synthesis(alm=alm, lmax=lmax, spin=0, **rings) for alm in rows]
    return np.reshape(maps, (*coefficients.shape[:-1], 12 * nside**2))
