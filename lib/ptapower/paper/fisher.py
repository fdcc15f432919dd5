"""The Fisher matrix: the maps that it gives (section 2; Eqs. 2.7–2.12), and its modes (section 3).

Its entries show how multipoles are suppressed and coupled (Fig. 2; Eq. 3.4), and its eigenmodes how many
there are to measure (Eqs. 3.6 and 3.7).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import roots_legendre

from .._shared import checks, linalg, memory, sphere
from .._shared.checks import Floats, read_only
from .arrays import PulsarArray
from .exact_response import pair_frame_response
from .noise import NoiseCovariance, NoiseLike, as_noise
from .response import Response, SkyMap, response_maps

#: The paper's singular-value thresholds: κ for the Fisher matrix, and κ_M for M.
MAX_CONDITION = 1e13
MAX_BIAS_CONDITION = 1e4
ROUTES = ("svd", "fisher")


def checked_condition(name: str, value: float) -> float:
    """Return a largest condition number, which is at least 1 and may be infinite."""
    return checks.number(name, value, 1)


def fisher_eigenvalues(response: Response, noise: NoiseCovariance) -> Floats:
    """Return the eigenvalues, largest first, to choose κ by. Those below 1e-15 of the first are round-off."""
    white = noise.whiten(response.matrix)
    fisher = white @ white.T if white.shape[1] > len(white) else white.T @ white
    return np.asarray(np.linalg.eigvalsh(fisher)[::-1], float)


def condition_from_noise(eigenvalues: Floats, c0: float) -> float:
    """Return the κ that suits noisy data, from the Fisher eigenvalues (largest first) and the monopole's C_0.

    No positive sky has C_ℓ above C_0, which one source reaches. So in a mode whose eigenvalue is below 1/C_0,
    any sky stays under the noise, and κ leaves it out. However noisy the data, κ keeps as many modes as a
    dipole and a quadrupole have, and those that hold two thirds of a point source's squared S/N.
    """
    usable = int(np.sum(eigenvalues >= eigenvalues[0] / MAX_CONDITION))
    least = max(8, 1 + int(np.argmax(np.cumsum(eigenvalues) >= 2 / 3 * eigenvalues.sum())))
    condition = max(eigenvalues[0] * c0, eigenvalues[0] / eigenvalues[min(least, usable) - 1])
    # Rounded up to the digits that are printed, so that giving that κ gives the same result.
    return min(float(f"{condition * 1.005:.3g}"), MAX_CONDITION)


def map_filter(
    response: Response, noise: NoiseCovariance, max_condition: float, route: str = "svd"
) -> tuple[Floats, int]:
    """Return B, shape ((lmax + 1)², pairs), and how many modes pass the threshold (Eqs. 2.9–2.12)."""
    max_condition = checked_condition("max_condition", max_condition)
    checks.choice("route", route, ROUTES)
    _require_room(response, route == "fisher")
    white = noise.whiten(response.matrix)
    rows, rank = (linalg.pseudo_inverse if route == "svd" else _through_fisher)(white, max_condition)
    return noise.unwhiten_filter(rows), rank


def _require_room(response: Response, square: bool = False) -> None:
    """Refuse a response too large to decompose, or to make a `square` matrix of harmonics from."""

    def floats(lmax: int) -> float:
        modes, count = sphere.n_modes(lmax), response.n_pairs
        return 4 * count * modes + 6 * min(count, modes) ** 2 + 3 * square * modes**2

    memory.require_memory(f"The Fisher matrix of {response.n_pairs} pairs", floats, "lmax", response.lmax)


def _through_fisher(white: Floats, max_condition: float) -> tuple[Floats, int]:
    """Form the Fisher matrix and invert it, as the paper's equations say, round-off and all."""
    values, vectors = np.linalg.eigh(white.T @ white)
    keep = abs(values) >= values[-1] / max_condition
    vectors = vectors[:, keep]
    return ((vectors / values[keep]) @ vectors.T) @ white.T, int(keep.sum())


def dirty_map(
    response: Response, rho: ArrayLike, *, lmax: int | None = None, noise_cov: NoiseLike = None
) -> SkyMap:
    """Return X = Rᵀ N⁻¹ ρ (Eq. 2.8) for ρ of shape (…, pairs), in propagation directions.

    The options are those of `standard_estimator`.
    """
    noise = as_noise(noise_cov, response.n_pairs)
    data = checks.per_pair("rho", rho, response.n_pairs)
    weighted = noise.unwhiten_filter(noise.whiten(data.reshape(-1, response.n_pairs).T).T)
    return SkyMap(weighted.reshape(data.shape) @ response.truncated(lmax).matrix)


def clean_map(
    response: Response,
    rho: ArrayLike,
    *,
    lmax: int | None = None,
    max_condition: float | None = None,
    noise_cov: NoiseLike = None,
) -> SkyMap:
    """Return P̂ = F⁺X (Eq. 2.9) for ρ of shape (…, pairs), in propagation directions.

    The options are those of `standard_estimator`. Without noise the default κ is the paper's 1e13.
    With `noise_cov` it leaves out the modes in which a flat spectrum would stay under the noise, even one as
    high as the C_0 that is fitted to ρ, or as ρ's whole power allows.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(10), 1)
        >>> rho = response.correlations([1.0, 0.2, 0.3, 0.4])
        >>> pp.clean_map(response, rho).coefficients.round(6)
        array([1. , 0.2, 0.3, 0.4])
    """
    noise = as_noise(noise_cov, response.n_pairs)
    data = checks.per_pair("rho", rho, response.n_pairs)
    recovery = response.truncated(lmax)
    if max_condition is None and not noise.is_zero and data.size:
        eigenvalues = fisher_eigenvalues(recovery, noise)
        white = noise.whiten(data.reshape(-1, response.n_pairs).T)
        monopole = noise.whiten(response.columns(0, 0))[:, 0]
        c0 = np.mean((monopole @ white / (monopole @ monopole)) ** 2)
        flat = (np.mean(white**2) - 1) * response.n_pairs / eigenvalues.sum()
        max_condition = condition_from_noise(eigenvalues, float(max(c0, flat)))
    rows, _ = map_filter(recovery, noise, MAX_CONDITION if max_condition is None else max_condition)
    return SkyMap(data @ rows.T)


def resolution_matrix(
    response: Response,
    lmax: int | None = None,
    *,
    max_condition: float = MAX_CONDITION,
    noise_cov: NoiseLike = None,
) -> Floats:
    """Return K = F⁺F of ⟨P̂⟩ = K P (Eq. 2.16), shape ((lmax + 1)², (response.lmax + 1)²).

    The options are those of `standard_estimator`.
    """
    noise = as_noise(noise_cov, response.n_pairs)
    recovery, width = response.truncated(lmax), response.matrix.shape[1]
    memory.require_memory("K", lambda top: sphere.n_modes(top) * width, "lmax", recovery.lmax)
    return map_filter(recovery, noise, max_condition)[0] @ response.matrix


@dataclass(frozen=True, eq=False, repr=False)
class Eigenmodes:
    """The eigenmodes of a Fisher matrix, the best measured first.

    Attributes:
        eigenvalues: Shape (modes,). The pair and harmonic bases share them.
        pair_vectors: The unit eigenvectors in the (whitened) pair basis, shape (modes, pairs).
        eigenmaps: The sky that each mode measures, in propagation directions, with ∫P² dΩ = 1. Each row holds
            real harmonic coefficients if it comes from `eigenmodes`, and pixels from `pixel_eigenmodes`.
    """

    eigenvalues: Floats
    pair_vectors: Floats
    eigenmaps: Floats

    def __repr__(self) -> str:
        return f"<Eigenmodes: {len(self.eigenvalues)} modes of {self.pair_vectors.shape[1]} pairs>"


def fisher_matrix(response: Response, *, basis: str = "harmonic", noise_cov: NoiseLike = None) -> Floats:
    """Return the Fisher matrix, to look at. To decompose it, use `eigenmodes`, which keeps its small modes.

    The harmonic basis is that of Thrane et al. (2009, arXiv:0910.0858), and the pair basis that of
    Ali-Haïmoud, Smith and Mingarelli (2020, arXiv:2006.14570).

    Returns:
        With W the whitened response, WᵀW (Eq. 2.8) of shape (harmonics, harmonics) in the ``"harmonic"``
        basis, or W Wᵀ (Eq. 3.7) of shape (pairs, pairs) in the ``"pair"`` basis.
    """
    noise = as_noise(noise_cov, response.n_pairs)
    checks.choice("basis", basis, ("harmonic", "pair"))
    if basis == "harmonic":
        _require_room(response, square=True)
    white = noise.whiten(response.matrix)
    return white.T @ white if basis == "harmonic" else white @ white.T


def eigenmodes(response: Response, *, noise_cov: NoiseLike = None) -> Eigenmodes:
    """Decompose the Fisher matrix of a harmonic response (Eq. 3.7), without forming it.

    The modes are the eigenmaps of Ali-Haïmoud, Smith and Mingarelli (2020, arXiv:2006.14570).

    Returns:
        As many modes as there are pairs or harmonics, whichever is fewer. The eigenmaps are in harmonics.

    Example:
        >>> pp.eigenmodes(pp.harmonic_response(pp.fibonacci_array(6), 8))
        <Eigenmodes: 15 modes of 15 pairs>
    """
    noise = as_noise(noise_cov, response.n_pairs)
    _require_room(response)
    return _decomposed(noise.whiten(response.matrix), 1.0)


def pixel_eigenmodes(array: PulsarArray, nside: int) -> Eigenmodes:
    """Decompose the Fisher matrix as a sum over HEALPix pixels, with equal weights (Eq. 3.6).

    The method is that of `eigenmodes`, on the grid of Górski et al. (2005, arXiv:astro-ph/0409513).

    Returns:
        As many modes as there are pairs or pixels, whichever is fewer. The eigenmaps are in RING order.
    """
    nside = checks.integer("nside", nside, 1)
    memory.require_memory(
        f"Decomposing {array.n_pairs} pairs", lambda n: 5 * array.n_pairs * 12 * n**2, "nside", nside, 1
    )
    maps = response_maps(array, nside)
    return _decomposed(maps, 4 * np.pi / maps.shape[1])


def mode_suppression(response: Response, *, noise_cov: NoiseLike = None) -> Floats:
    """Return the mean over m of F_ℓm,ℓm, divided by F_00,00, shape (lmax + 1,).

    This is our measure of the mode suppression in Fig. 2 of Agarwal et al. (2026, arXiv:2602.20075).

    Example:
        >>> response = pp.harmonic_response(pp.named_array("uniform-34"), 3)
        >>> pp.mode_suppression(response).round(2).tolist()
        [1.0, 0.14, 0.32, 0.15]
    """
    white = as_noise(noise_cov, response.n_pairs).whiten(response.matrix)
    power = np.add.reduceat(np.einsum("ij,ij->j", white, white), sphere.edges(response.lmax)[:-1])
    return power / sphere.multiplicity(response.lmax) / power[0]


def mode_coupling(response: Response, *, noise_cov: NoiseLike = None) -> Floats:
    """Return ‖F_ℓℓ′‖ / √(‖F_ℓℓ‖ ‖F_ℓ′ℓ′‖), shape (lmax + 1, lmax + 1).

    F_ℓℓ′ is the block of the harmonic Fisher matrix between two multipoles, and the norm is Frobenius's. The
    result lies between 0 and 1, is 1 on the diagonal, and does not change when the array is rotated. It is
    our measure of the mode coupling in Fig. 2 of Agarwal et al. (2026, arXiv:2602.20075).
    """
    white = as_noise(noise_cov, response.n_pairs).whiten(response.matrix)
    norms = np.sqrt(linalg.gram_power(white.T, sphere.edges(response.lmax)))
    scale = np.sqrt(np.diag(norms))
    return norms / np.outer(scale, scale)


def dense_fisher(lmax: int) -> Floats:
    """Return F_ℓ for each pair of an array that fills the sky evenly (Eqs. 3.4 and B1), shape (lmax + 1,).

    It is the mean of Σ_m γ_ℓm² / (2ℓ + 1) over the separation ζ, and F_0 = π/27. The dense limit is from
    Ali-Haïmoud, Smith and Mingarelli (2020, arXiv:2006.14570).

    Example:
        >>> (pp.dense_fisher(3) * 27 / np.pi).round(3).tolist()
        [1.0, 0.144, 0.301, 0.137]
    """
    lmax = memory.checked_multipole("lmax", lmax)
    nodes, weights = roots_legendre(2 * lmax + 200)
    zeta = np.pi * (nodes + 1) / 2
    weights = weights * np.sin(zeta) * np.pi / 4
    batches = np.array_split(np.arange(len(zeta)), len(zeta) // 50)
    power = sum(weights[batch] @ pair_frame_response(zeta[batch], lmax) ** 2 for batch in batches)
    multipoles = np.arange(lmax + 1)
    return np.add.reduceat(power, multipoles * (multipoles + 1) // 2) / sphere.multiplicity(lmax)


def _decomposed(matrix: Floats, cell: float) -> Eigenmodes:
    """Decompose a response whose columns each stand for `cell` of solid angle."""
    maps, s, vectors = linalg.svd(matrix.T)
    # An eigenvector's sign is arbitrary. Making its largest entry positive gives the same on every machine.
    signs = np.sign(np.take_along_axis(vectors, abs(vectors).argmax(axis=1)[:, None], axis=1))
    return Eigenmodes(
        read_only(cell * s**2), read_only(signs * vectors), read_only(signs * maps.T / cell**0.5)
    )
