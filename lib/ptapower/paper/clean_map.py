"""Maps of the background's power: dirty, clean, and what a clean map keeps."""

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory
from .._shared.checks import Floats
from .._shared.notices import notify
from . import linalg, sphere
from .noise import NoiseCovariance, NoiseLike, checked_inputs
from .response import Response, SkyMap
from .swamping import swamped_map

#: The paper's singular-value thresholds: κ for the Fisher matrix, and κ_M for M.
MAX_CONDITION = 1e13
MAX_BIAS_CONDITION = 1e4
ROUTES = ("svd", "fisher")


def checked_condition(name: str, value: float) -> float:
    """Return a largest condition number, which is at least 1 and may be infinite."""
    return checks.number(name, value, 1)


def map_filter(
    response: Response, noise: NoiseCovariance, max_condition: float, route: str = "svd"
) -> tuple[Floats, int]:
    """Return B, shape ((lmax + 1)², pairs), and how many modes pass the threshold (Eqs. 2.9–2.12)."""
    max_condition = checked_condition("max_condition", max_condition)
    checks.choice("route", route, ROUTES)
    count = response.n_pairs
    memory.require_memory(
        f"Inverting {count} pairs",
        lambda lmax: linalg.filter_floats(count, lmax, route),
        "lmax",
        response.lmax,
    )
    white = noise.whiten(response.matrix)
    rows, rank = (linalg.pseudo_inverse if route == "svd" else _through_fisher)(white, max_condition)
    return noise.unwhiten_filter(rows), rank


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
    noise = checked_inputs(response, noise_cov)
    data = checks.per_pair("rho", rho, response.n_pairs)
    weighted = noise.unwhiten_filter(noise.whiten(data.reshape(-1, response.n_pairs).T).T)
    return SkyMap(weighted.reshape(data.shape) @ response.truncated(lmax).matrix)


def clean_map(
    response: Response,
    rho: ArrayLike,
    *,
    lmax: int | None = None,
    max_condition: float = MAX_CONDITION,
    noise_cov: NoiseLike = None,
) -> SkyMap:
    """Return P̂ = F⁺X (Eq. 2.9) for ρ of shape (…, pairs), in propagation directions.

    The options are those of `standard_estimator`. The default κ suits data without noise. With `noise_cov`, a
    `PtapowerWarning` says when noise swamps the map, and gives a κ at which it would not.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(10), 1)
        >>> rho = response.correlations([1.0, 0.2, 0.3, 0.4])
        >>> pp.clean_map(response, rho).coefficients.round(6)
        array([1. , 0.2, 0.3, 0.4])
    """
    noise = checked_inputs(response, noise_cov)
    data = checks.per_pair("rho", rho, response.n_pairs)
    recovery = response.truncated(lmax)
    rows, rank = map_filter(recovery, noise, max_condition)
    if data.size and not noise.is_zero and (notice := swamped_map(recovery, noise, data, rows, rank)):
        notify(notice)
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
    noise = checked_inputs(response, noise_cov)
    recovery, width = response.truncated(lmax), response.matrix.shape[1]
    memory.require_memory("K", lambda top: sphere.n_modes(top) * width, "lmax", recovery.lmax)
    return map_filter(recovery, noise, max_condition)[0] @ response.matrix
