"""The Fisher matrix: the maps that it gives (section 2), and its modes (section 3).

The paper's sums over pairs carry the weight 1/σ_ab². Here `noise.whiten` divides each pair's row of γ by its
σ_ab. With that W = γ/σ, such a sum is a plain matrix product. The same code serves a full covariance.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import roots_legendre

from .._shared import checks, linalg, memory, sphere
from .._shared.checks import Floats, read_only
from .._shared.exact_response import pair_frame_response
from .._shared.threshold import MAX_CONDITION, condition_from_data
from .arrays import PulsarArray
from .noise import NoiseCovariance, NoiseLike, as_noise
from .response import Response, SkyMap, response_maps

#: The paper's singular-value threshold κ_M for the bias matrix.
MAX_BIAS_CONDITION = 1e4


def checked_condition(name: str, value: float) -> float:
    """Return a threshold κ, which is at least 1 and may be infinite."""
    return checks.number(name, value, 1)


# ---- Maps (section 2)


def dirty_map(
    response: Response, rho: ArrayLike, *, lmax: int | None = None, noise_cov: NoiseLike = None
) -> SkyMap:
    """Return X = Σ_ab γ_ab ρ_ab / σ_ab² (Eq. 2.8) for ρ of shape (…, pairs), in propagation directions.

    The options are those of `standard_estimator`.
    """
    noise = as_noise(noise_cov, response.n_pairs)
    rho = checks.per_pair("rho", rho, response.n_pairs)
    W = noise.whiten(response.truncated(lmax).matrix)  # γ/σ
    weights = noise.unwhiten_filter(W.T)  # γᵀ/σ²
    return SkyMap(rho @ weights.T)


def fisher_matrix(response: Response, *, basis: str = "harmonic", noise_cov: NoiseLike = None) -> Floats:
    """Return the Fisher matrix, to look at. To decompose it, use `eigenmodes`, which keeps its faint modes.

    The harmonic basis is that of Thrane et al. (2009, arXiv:0910.0858), and the pair basis that of
    Ali-Haïmoud, Smith and Mingarelli (2020, arXiv:2006.14570).

    Returns:
        With W = γ/σ for each pair, WᵀW (Eq. 2.8) of shape (harmonics, harmonics) in the
        ``"harmonic"`` basis, or W Wᵀ (Eq. 3.7) of shape (pairs, pairs) in the ``"pair"`` basis.
    """
    checks.choice("basis", basis, ("harmonic", "pair"))
    W = _over_sigma(response, noise_cov)
    if basis == "pair":
        return W @ W.T
    _require_room(response, square=True)
    return W.T @ W


def pseudo_inverse(matrix: Floats, kappa: float, *, symmetric: bool = False) -> tuple[Floats, int]:
    """Return the pseudo-inverse of Eqs. 2.10–2.12, and the number of modes that the threshold κ keeps.

    This gives M⁺. It gives F⁺ only for ``route="fisher"``: by default, `map_filter` gets the same map without
    forming F. At κ = 1, Eq. 2.12 would keep no mode, but here the first is always kept.
    """
    U, s, V_dagger = np.linalg.svd(matrix, hermitian=symmetric)  # Eq. 2.10: U Σ V†
    kept = s > s.max() / kappa  # Eq. 2.12: Σ⁺ is 1/s for these modes, and 0 for the others
    kept[0] = True  # this matters only at κ = 1
    inverse = (V_dagger[kept].T / s[kept]) @ U[:, kept].T  # Eq. 2.11: V Σ⁺ U†
    return inverse, int(kept.sum())


def map_filter(
    response: Response, noise: NoiseCovariance, kappa: float, route: str = "svd"
) -> tuple[Floats, int]:
    """Return the filter B = F⁺γᵀ/σ², shape (harmonics, pairs), and the number of modes that κ keeps.

    With X = γᵀρ/σ² (Eq. 2.8), the clean map P̂ = F⁺X (Eq. 2.9) is Bρ.

    The two routes give the same B. Write W = γ/σ, with the singular value decomposition W = u w vᵀ. Then
    F = WᵀW = v w² vᵀ, so the s of Eq. 2.12 is w², and F⁺Wᵀ = v w⁺ uᵀ. That is the pseudo-inverse of W
    itself, cut at w > max(w)/√κ. The default route, ``"svd"``, computes this. Forming F, as ``"fisher"``
    does, is slower and loses the faint modes to round-off.
    """
    kappa = checked_condition("max_condition", kappa)
    checks.choice("route", route, ("svd", "fisher"))
    _require_room(response, square=route == "fisher")
    W = noise.whiten(response.matrix)  # γ/σ
    if route == "fisher":
        F = W.T @ W  # Eq. 2.8
        F_plus, rank = pseudo_inverse(F, kappa, symmetric=True)
        W_plus = F_plus @ W.T
    else:
        W_plus, rank = linalg.fast_pinv(W, kappa)  # F⁺Wᵀ, which is pinv(W) cut at max(w)/√κ
    B = noise.unwhiten_filter(W_plus)  # divides by σ again, so that B acts on ρ and not on ρ/σ
    return B, rank


def clean_map(
    response: Response,
    rho: ArrayLike,
    *,
    lmax: int | None = None,
    max_condition: float | None = None,
    noise_cov: NoiseLike = None,
) -> SkyMap:
    """Return P̂ = F⁺X (Eq. 2.9) for ρ of shape (…, pairs), in propagation directions.

    The options are those of `standard_estimator`. Without noise, the default κ is the paper's 1e13. With
    `noise_cov`, the default κ leaves out the modes in which a flat spectrum would stay under the noise. That
    spectrum is as high as the C_0 fitted to ρ, or as the total power of ρ allows, whichever is higher.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(10), 1)
        >>> rho = response.correlations([1.0, 0.2, 0.3, 0.4])
        >>> pp.clean_map(response, rho).coefficients.round(6)
        array([1. , 0.2, 0.3, 0.4])
    """
    noise = as_noise(noise_cov, response.n_pairs)
    rho = checks.per_pair("rho", rho, response.n_pairs)
    truncated = response.truncated(lmax)
    kappa = MAX_CONDITION if max_condition is None else max_condition
    if max_condition is None and not noise.is_zero and rho.size:
        data_sets = rho.reshape(-1, response.n_pairs).T
        kappa = condition_from_data(noise.whiten(truncated.matrix), noise.whiten(data_sets))
    B, _ = map_filter(truncated, noise, kappa)
    return SkyMap(rho @ B.T)


def resolution_matrix(
    response: Response,
    lmax: int | None = None,
    *,
    max_condition: float = MAX_CONDITION,
    noise_cov: NoiseLike = None,
) -> Floats:
    """Return K = F⁺F of ⟨P̂⟩ = K P (Eq. 2.16), shape ((lmax + 1)², (response.lmax + 1)²).

    Its rows run to ℓ_rec = `lmax`, and its columns to ℓ_gwb, where the response ends. So F⁺ is square,
    while the F beside it has those longer rows. The options are those of `standard_estimator`.
    """
    truncated = response.truncated(lmax)
    gamma = response.matrix
    memory.require_memory("K", lambda top: sphere.n_modes(top) * gamma.shape[1], "lmax", truncated.lmax)
    B, _ = map_filter(truncated, as_noise(noise_cov, response.n_pairs), max_condition)
    return B @ gamma  # Bγ = F⁺(γᵀγ/σ²) = F⁺F


def _over_sigma(response: Response, noise_cov: NoiseLike) -> Floats:
    """Return W = γ_ab,ℓm / σ_ab."""
    return as_noise(noise_cov, response.n_pairs).whiten(response.matrix)


def _require_room(response: Response, square: bool = False) -> None:
    """Refuse a response too large to decompose, or to make a `square` matrix of harmonics from."""
    pairs = response.n_pairs

    def floats(lmax: int) -> float:
        modes = sphere.n_modes(lmax)
        return 4 * pairs * modes + 8 * min(pairs, modes) ** 2 + 5 * square * modes**2

    memory.require_memory(f"The Fisher matrix of {pairs} pairs", floats, "lmax", response.lmax)


# ---- Modes (section 3)


def mode_suppression(response: Response, *, noise_cov: NoiseLike = None) -> Floats:
    """Return the mean over m of F_ℓm,ℓm, divided by F_00,00, shape (lmax + 1,).

    This is our measure of the mode suppression in Fig. 2 of Agarwal et al. (2026, arXiv:2602.20075).

    Example:
        >>> response = pp.harmonic_response(pp.named_array("uniform-34"), 3)
        >>> pp.mode_suppression(response).round(2).tolist()
        [1.0, 0.14, 0.32, 0.15]
    """
    W = _over_sigma(response, noise_cov)
    diagonal = np.einsum("ij,ij->j", W, W)  # F_ℓm,ℓm
    return sphere.mean_over_orders(diagonal) / diagonal[0]


def mode_coupling(response: Response, *, noise_cov: NoiseLike = None) -> Floats:
    """Return ‖F_ℓℓ′‖ / √(‖F_ℓℓ‖ ‖F_ℓ′ℓ′‖), shape (lmax + 1, lmax + 1).

    F_ℓℓ′ is the block of the harmonic Fisher matrix between two multipoles, and the norm is Frobenius's. The
    result lies between 0 and 1, is 1 on the diagonal, and does not change when the array is rotated. It is
    our measure of the mode coupling in Fig. 2 of Agarwal et al. (2026, arXiv:2602.20075).
    """
    W = _over_sigma(response, noise_cov)
    norms = np.sqrt(linalg.gram_power(W.T, sphere.edges(response.lmax)))  # ‖F_ℓℓ′‖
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
    weights = weights * np.sin(zeta) * np.pi / 4  # ½ sin ζ dζ
    batches = np.array_split(np.arange(len(zeta)), len(zeta) // 50)
    mean_square = sum(weights[batch] @ pair_frame_response(zeta[batch], lmax) ** 2 for batch in batches)
    ell, _ = np.tril_indices(lmax + 1)
    return np.bincount(ell, mean_square) / sphere.multiplicity(lmax)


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


def eigenmodes(response: Response, *, noise_cov: NoiseLike = None) -> Eigenmodes:
    """Decompose the Fisher matrix of a harmonic response (Eq. 3.7), without forming it.

    The modes are the eigenmaps of Ali-Haïmoud, Smith and Mingarelli (2020, arXiv:2006.14570).

    Returns:
        As many modes as there are pairs or harmonics, whichever is fewer. The eigenmaps are in harmonics.

    Example:
        >>> pp.eigenmodes(pp.harmonic_response(pp.fibonacci_array(6), 8))
        <Eigenmodes: 15 modes of 15 pairs>
    """
    _require_room(response)
    return _modes_of(_over_sigma(response, noise_cov), area=1.0)


def pixel_eigenmodes(array: PulsarArray, nside: int) -> Eigenmodes:
    """Decompose the Fisher matrix as a sum over HEALPix pixels, with equal weights (Eq. 3.6).

    The method is that of `eigenmodes`, on the grid of Górski et al. (2005, arXiv:astro-ph/0409513).

    Returns:
        As many modes as there are pairs or pixels, whichever is fewer. The eigenmaps are in RING order.
    """
    nside = checks.integer("nside", nside, 1)
    memory.require_memory(
        f"Decomposing {array.n_pairs} pairs", lambda n: 60 * array.n_pairs * n**2, "nside", nside, 1
    )
    gamma = response_maps(array, nside)
    return _modes_of(gamma, area=4 * np.pi / gamma.shape[1])


def _modes_of(gamma: Floats, area: float) -> Eigenmodes:
    """Return the eigenmodes of F = area·γγᵀ, from the singular value decomposition of γ."""
    maps, s, vectors = linalg.svd(gamma.T)
    # An eigenvector's sign is arbitrary. Making its largest entry positive gives the same on every machine.
    signs = np.where(vectors.max(axis=1) > -vectors.min(axis=1), 1, -1)[:, None]
    return Eigenmodes(
        eigenvalues=read_only(area * s**2),
        pair_vectors=read_only(signs * vectors),
        eigenmaps=read_only(signs * maps.T / area**0.5),
    )
