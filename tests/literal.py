"""The paper's formulas as they are printed, in complex harmonics. Nothing here imports the library.

The tests use these as an independent check, and the benchmark as its baselines.
"""

import healpy
import numpy as np


def antenna_patterns(directions, theta, phi):
    """F⁺ and F× of each pulsar for waves that travel towards (θ, φ), each of shape (pulsars, points)."""
    omega = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    m = directions @ np.array([np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), -np.sin(theta)])
    n = directions @ np.array([-np.sin(phi), np.cos(phi), 0 * phi])
    denominator = 2 * (1 + directions @ omega)
    return (m * m - n * n) / denominator, 2 * m * n / denominator


def pair_maps(directions, nside):
    """Yield γ_ab on a HEALPix grid for each pair in turn."""
    plus, cross = antenna_patterns(directions, *healpy.pix2ang(nside, np.arange(12 * nside**2)))
    for a, b in zip(*np.triu_indices(len(directions), 1), strict=True):
        yield plus[a] * plus[b] + cross[a] * cross[b]


def healpy_alm(directions, lmax, nside):
    """∫ γ_ab Y*_ℓm dΩ for m ≥ 0, in healpy's layout."""
    return np.array([healpy.map2alm(gamma, lmax=lmax, iter=0) for gamma in pair_maps(directions, nside)])


def degrees_and_orders(lmax):
    ell = np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)
    return ell, np.arange(len(ell)) - ell * (ell + 1)


def complex_response(directions, lmax, nside):
    """γ_ab,ℓm = ∫ γ_ab Y_ℓm dΩ for every m, at column ℓ² + ℓ + m."""
    ell, m = degrees_and_orders(lmax)
    alm = healpy_alm(directions, lmax, nside)[:, healpy.Alm.getidx(lmax, ell, abs(m))]
    return np.where(m >= 0, alm.conj(), (-1.0) ** m * alm)


def sum_over_orders(matrix):
    """Sum a matrix over m and m′, and divide by the 2ℓ + 1 of its rows."""
    rows, columns = (np.arange(round(size**0.5)) for size in matrix.shape)
    blocks = np.add.reduceat(np.add.reduceat(matrix, rows**2, axis=0), columns**2, axis=1)
    return blocks / (2 * rows[:, None] + 1)


def bias_matrix(gamma, kappa):
    """The square M, through the complex Fisher matrix and its pseudo-inverse."""
    fisher = gamma.conj().T @ gamma
    return sum_over_orders(abs(np.linalg.pinv(fisher, rtol=1 / kappa) @ fisher) ** 2)


def first_match(maps, response, lowest):
    """ℓ_res, by one SVD for each ℓ from `lowest` up."""
    reference = np.linalg.svd(maps, full_matrices=False)[0]
    for ell in range(lowest, round(response.shape[1] ** 0.5)):
        trial = np.linalg.svd(response[:, : (ell + 1) ** 2], full_matrices=False)[0]
        if np.mean(abs(reference.T @ trial).max(axis=1) >= 0.95) >= 0.9:
            return ell
    return None


def worst_leakage(response, l_rec, kappa=1e13):
    """The most that a flat spectrum above ℓ_rec adds to any ℓ below the half-power point of M."""
    modes = (l_rec + 1) ** 2
    u, s, vt = np.linalg.svd(response[:, :modes], full_matrices=False)
    keep = s**2 > s[0] ** 2 / kappa
    added = []
    for ell in range(l_rec + 1):
        v = vt[keep, ell**2 : (ell + 1) ** 2].T
        power = np.sum((v @ v.T) ** 2) / (2 * ell + 1)
        if ell == 0:
            monopole = power
        if power < monopole / 2:
            break
        added.append((v / s[keep]) @ u[:, keep].T)
    leaked = np.sum((np.vstack(added) @ response[:, modes:]) ** 2, axis=1)
    ell = np.arange(len(added))
    return max(np.add.reduceat(leaked, ell**2) / (2 * ell + 1))


def bisected_safe_multipole(response, low, tolerance=0.01):
    """ℓ_safe, by bisection with a fresh SVD at each step."""
    high = round(response.shape[1] ** 0.5) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if worst_leakage(response, middle) <= tolerance else (middle, high)
    return high
