"""The estimators of C_ℓ, their means and covariances (sections 2 and 4, appendix A), and ℓ_eff.

Every estimator takes the same three steps:

    P̂ = B ρ                                  a map, from a filter B                        Eq. 2.9
    Ĉ_ℓ = Σ_m P̂_ℓm² / (2ℓ + 1) − N_ℓ         its power, less the noise bias                Eq. 2.13
    T Ĉ                                      the estimates, mixed by a matrix T            Eq. 4.4

Both of the paper's estimators use the clean map, whose filter is B = F⁺γᵀ/σ². T is the identity for the
standard estimator, and M⁺ for the debiased one.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, linalg, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.threshold import MAX_CONDITION
from .fisher import MAX_BIAS_CONDITION, checked_condition, map_filter, pseudo_inverse
from .noise import NoiseCovariance, NoiseLike, amplitude_filter, as_noise
from .response import Response, signal_root, template


def standard_estimator(
    response: Response,
    lmax: int | None = None,
    *,
    max_condition: float = MAX_CONDITION,
    noise_cov: NoiseLike = None,
    project_monopole: bool = False,
    route: str = "svd",
) -> "Estimator":
    """Return the standard estimator: the mean square of the clean map at each ℓ, less noise (Eq. 2.13).

    Args:
        response: The response of the array.
        lmax: ℓ_rec, the truncation multipole of the map. The default is the response's.
        max_condition: κ, the singular-value threshold. Modes whose Fisher eigenvalue is below the largest
            over κ are left out. The default suits data without noise; noise needs a far lower one. Any κ
            above 1e26 acts as 1e26, where double precision ends.
        noise_cov: The variance of ρ: one number, shape (pairs,), or a covariance of shape (pairs, pairs).
            None means equal weights and no noise.
        project_monopole: Subtract the fitted Hellings–Downs pattern first. The estimates then start at ℓ = 1.
        route: ``"svd"`` decomposes the response. ``"fisher"`` forms the Fisher matrix and inverts it, as the
            paper does; it is there for comparison, being slower and lost in round-off above κ ≈ 1e15.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(10), 3)
        >>> sky = pp.simulate_sky(np.ones(4), rng=0)
        >>> estimates = pp.standard_estimator(response)(response.correlations(sky.coefficients))
        >>> np.allclose(estimates, sky.cl)
        True
    """
    noise = as_noise(noise_cov, response.n_pairs)
    B, rank = map_filter(response.truncated(lmax), noise, max_condition, route)
    return Estimator.from_filter(
        response, read_only(B), noise_cov=noise, project_monopole=project_monopole, rank=rank
    )


def debiased_estimator(
    response: Response,
    lmax: int | None = None,
    *,
    max_condition: float = MAX_CONDITION,
    max_bias_condition: float = MAX_BIAS_CONDITION,
    noise_cov: NoiseLike = None,
    project_monopole: bool = False,
) -> "Estimator":
    """Return the debiased estimator M⁺Ĉ, where M is the standard one's square bias matrix (Eqs. 4.2–4.4).

    It undoes the coupling among the multipoles up to `lmax`, but not the leakage from above. The same step
    undoes the mode coupling of a masked CMB map (Hivon et al. 2002, arXiv:astro-ph/0105302).

    Args:
        max_bias_condition: κ_M. Singular values of M below the largest over κ_M are left out. Any κ_M above
            1e15 acts as 1e15, where double precision ends.

    The other arguments are those of `standard_estimator`.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(10), 7)
        >>> np.allclose(pp.debiased_estimator(response).predict(response, np.ones(8)).mean, 1)
        True
    """
    kappa_M = min(checked_condition("max_bias_condition", max_bias_condition), 1e15)  # the limit of precision
    truncated = response.truncated(lmax)
    standard = standard_estimator(
        truncated, max_condition=max_condition, noise_cov=noise_cov, project_monopole=project_monopole
    )
    M = standard.windows(truncated)  # Eq. 2.16, for a sky that ends at ℓ_gwb = ℓ_rec
    if project_monopole:  # not in the paper: M then has no row for ℓ = 0, so that column goes too
        M = M[:, 1:]
    M_plus, _ = pseudo_inverse(M, kappa_M)
    return replace(standard, mixing=read_only(M_plus))  # Eq. 4.4: calling the estimator now gives M⁺Ĉ


@dataclass(frozen=True, eq=False)
class Prediction:
    """The exact statistics of an estimator for a Gaussian sky. Make one with `Estimator.predict`.

    Attributes:
        mean: ⟨Ĉ⟩ (Eqs. 2.15 and 4.5), shape (estimates,).
        covariance: Cov(Ĉ), from the sky and the noise (Eqs. 2.18 and 4.6), shape (estimates, estimates).
            Its unit is ρ⁴, so it leaves the range of a double for ρ beyond about 1e±75. `std` does not.
        truth: The mean of the true C_ℓ over the multipoles of each band, shape (estimates,).
        std: The standard deviation of each estimate.
    """

    mean: Floats
    covariance: Floats
    truth: Floats
    std: Floats

    @property
    def bias(self) -> Floats:
        """The mean less the truth."""
        return read_only(self.mean - self.truth)

    @property
    def fractional_bias(self) -> Floats:
        """The bias over the truth (Eq. 2.17). It is NaN where the truth is zero."""
        return read_only(self.bias / np.where(self.truth > 0, self.truth, np.nan))


@dataclass(frozen=True, eq=False, repr=False)
class Estimator:
    """A quadratic estimator of the angular power spectrum. Call it on correlations.

    Make one with `standard_estimator`, `debiased_estimator` or `optimal_estimator`, or from a filter of your
    own with `Estimator.from_filter`.

    Attributes:
        bands: The lowest and highest ℓ of each estimate, shape (estimates, 2).
        rank: The number of combinations of pairs that it uses.
        fiducial_cl: The spectrum that its weights assume. The paper's estimators assume none: it is zero.
        projects_monopole: Whether it is blind to the Hellings–Downs pattern.
        filter: B, which makes a map P̂ = Bρ, shape (rows, pairs).
        edges: The first row of B for each ℓ or band, and the end of the last. The power Ĉ is the mean of P̂²
            over each such group of rows, less the noise bias.
        mixing: T, which gives the estimates T Ĉ. It is the identity for the standard estimator, and M⁺ for
            the debiased one.
        noise: The covariance of the noise that it was made for.
        directions: The two pulsars of each pair that it was made for, shape (pairs, 2, 3).
    """

    bands: Integers
    rank: int
    fiducial_cl: Floats
    projects_monopole: bool
    filter: Floats
    edges: Integers
    mixing: Floats
    noise: NoiseCovariance
    directions: Floats

    @classmethod
    def from_filter(
        cls,
        response: Response,
        filter: ArrayLike,
        *,
        noise_cov: NoiseLike = None,
        project_monopole: bool = False,
        rank: int | None = None,
    ) -> Self:
        """Return the estimator of Eq. 2.13 for any linear map P̂ = Bρ in place of the paper's clean map.

        Args:
            response: The response of the array, which says what the pairs are.
            filter: B, shape ((ℓ_rec + 1)², pairs), with the harmonic (ℓ, m) in row ℓ² + ℓ + m. It acts on ρ
                as measured, so any weighting by the noise must be in it. It is copied unless it is read-only.
            noise_cov: The variance of ρ, as in `standard_estimator`. It gives the noise bias, which is
                subtracted, and the noise's part of the covariance.
            project_monopole: As in `standard_estimator`.
            rank: The rank of B, if you know it. Otherwise it is computed.

        Example:
            Tikhonov regularization puts (F + λI)⁻¹ in place of F⁺, and so damps every mode a little:

            >>> response = pp.harmonic_response(pp.fibonacci_array(10), 2)
            >>> F = pp.fisher_matrix(response)
            >>> B = np.linalg.solve(F + 0.01 * np.eye(9), response.matrix.T)
            >>> pp.Estimator.from_filter(response, B).predict(response, [1, 1, 1]).mean.round(2)
            array([0.99, 0.97, 0.99])
        """
        noise = as_noise(noise_cov, response.n_pairs)
        B = checks.per_pair("filter", filter, response.n_pairs)
        l_rec = isqrt(len(B)) - 1
        if B.ndim != 2 or not B.size or len(B) != sphere.n_modes(l_rec):
            raise InputError(
                f"filter has shape {B.shape}, but needs (ℓ_rec + 1)² rows, one for each harmonic"
            )
        ell = np.arange(l_rec + 1)
        if project_monopole:
            if l_rec == 0:
                raise InputError("lmax must be at least 1 when the monopole is projected out")
            # B (ρ − A²·HD), where the fitted amplitude A² = weights·ρ is linear in ρ.
            weights, _ = amplitude_filter(template(response), noise)
            B = B[1:] - np.outer(B[1:] @ template(response), weights)
            ell = ell[1:]
        return cls(
            bands=read_only(np.column_stack([ell, ell])),
            rank=int(np.linalg.matrix_rank(B)) if rank is None else checks.integer("rank", rank),
            fiducial_cl=read_only(np.zeros(1)),
            projects_monopole=project_monopole,
            filter=read_only(B.copy("K") if B.flags.writeable else B),
            edges=read_only(np.cumsum([0, *(2 * ell + 1)])),
            mixing=read_only(np.eye(len(ell))),
            noise=noise,
            directions=pair_directions(response),
        )

    def __repr__(self) -> str:
        return f"<Estimator of {len(self.bands)} bands, from ℓ = {self.bands[0, 0]} to {self.bands[-1, 1]}>"

    def __call__(self, rho: ArrayLike) -> Floats:
        """Return the estimates: ρ of shape (…, pairs) gives Ĉ of shape (…, estimates), in units of ρ².

        The noise bias is subtracted, so an estimate can be negative.
        """
        B, T = self.filter, self.mixing
        rho = checks.per_pair("rho", rho, B.shape[1])

        def estimates(data_sets: Floats) -> Floats:
            P = B @ data_sets  # Eq. 2.9
            C = self._mean_over_m(P**2) - self._N[:, None]  # Eq. 2.13
            return T @ C  # Eq. 4.4: T is M⁺ if debiased, and otherwise 1

        # The rest only reshapes, and works in pieces to save memory.
        result = linalg.by_columns(estimates, rho.reshape(-1, B.shape[1]).T, len(B))
        return result.T.reshape(*rho.shape[:-1], len(T))

    def _mean_over_m(self, values: Floats) -> Floats:
        """Return Σ_m / (2ℓ + 1) of one value, or one row of values, for each row (ℓ, m) of B."""
        orders = np.diff(self.edges)  # 2ℓ + 1
        return (linalg.block_sums(values, self.edges).T / orders).T

    @cached_property
    def _N(self) -> Floats:
        """N_ℓ of Eq. 2.14."""
        root = self.noise.through(self.filter)  # Bσ, so that 𝒩 = F⁺F F⁺ᵀ = root @ root.T
        return self._mean_over_m(np.sum(root**2, axis=1))

    @property
    def noise_bias(self) -> Floats:
        """What noise adds to each estimate, and the estimator subtracts (Eq. 2.14)."""
        return read_only(self.mixing @ self._N)

    def windows(self, response: Response) -> Floats:
        """Return the bias matrix M of ⟨Ĉ⟩ = M C (Eqs. 2.16 and A7), shape (estimates, response.lmax + 1).

        The response describes the true sky, so it may run to higher ℓ than the estimator does. For the
        debiased estimator the result is M⁺M (Eq. 4.5).
        """
        _require_same_pairs(self, response)
        B, T = self.filter, self.mixing

        def mean_square_of_K(gamma: Floats) -> Floats:
            K = B @ gamma  # Bγ = F⁺(γᵀγ/σ²) = F⁺F, as in `resolution_matrix`
            return self._mean_over_m(K**2)

        K2 = linalg.by_columns(mean_square_of_K, response.matrix, len(B))  # in pieces, to save memory
        M = sphere.sum_over_orders(K2)  # Eq. 2.16: Σ_m′
        return T @ M  # M for the standard estimator, whose T is 1; M⁺M for the debiased one

    def predict(self, response: Response, cl: ArrayLike) -> Prediction:
        """Return the mean and covariance for a Gaussian sky with spectrum `cl`, and the estimator's noise.

        `cl` lists C_ℓ from ℓ = 0, and is taken to be zero past its end.
        """
        _require_same_pairs(self, response)
        cl = checks.spectrum("cl", cl, response.lmax)
        B, T = self.filter, self.mixing
        sky = B @ signal_root(response, cl)  # Eq. 2.19: 𝒞 = K C Kᵀ = sky @ sky.T
        mean = T @ self._mean_over_m(np.sum(sky**2, axis=1))  # Eq. 2.15: M C is the mean over m of 𝒞_ℓm,ℓm
        truth = np.array([cl[low : high + 1].sum() / (high - low + 1) for low, high in self.bands])

        root = np.hstack([sky, self.noise.through(B)])  # 𝒞 + 𝒩 = root @ root.T
        # Fourth powers of the user's units could overflow, so the units are taken out and put back.
        root_unit, T_unit = abs(root).max(initial=1e-300), abs(T).max()
        root /= root_unit
        T = T / T_unit
        squares = linalg.gram_power(root, self.edges)  # Σ_mm′ (𝒞 + 𝒩)²
        orders = np.diff(self.edges)  # 2ℓ + 1
        covariance = 2 * squares / np.outer(orders, orders)  # Eq. 2.18
        covariance = T @ covariance @ T.T  # Eq. 4.6, with the transpose that the paper omits
        unit = T_unit * root_unit * root_unit
        std = unit * np.sqrt(np.maximum(np.diag(covariance), 0))
        with np.errstate(over="ignore"):
            covariance = (covariance + covariance.T) / 2 * unit * unit
        return Prediction(*map(read_only, (mean, covariance, truth, std)))


def pair_directions(response: Response) -> Floats:
    """Return the two pulsars of each pair, shape (pairs, 2, 3)."""
    return read_only(response.array.directions[response.pairs])


def _require_same_pairs(estimator: Estimator, response: Response) -> None:
    """Refuse a response whose rows are not the pairs that the estimator was made for."""
    expected = len(estimator.directions)
    if response.n_pairs != expected:
        raise InputError(f"response has {response.n_pairs} pairs, but the estimator was made for {expected}")
    # A pair's response does not depend on which pulsar comes first. Nor does the sum of their directions.
    difference = (pair_directions(response) - estimator.directions).sum(axis=1)
    if abs(difference).max() > 0.02:
        raise InputError("response is for other pulsars, or pairs in another order, than the estimator")


def effective_multipole(windows: ArrayLike) -> float | None:
    """Return the half-power scale ℓ_eff, where M_ℓℓ / M_00 first falls to ½; None if it never does.

    The definition is that of the paper's section 4, with linear interpolation between multipoles.

    Args:
        windows: The M of an estimator with one row for each ℓ from 0: square, or wider than it is tall. An
            estimator that projects the monopole out has no M_00, and its windows are refused.

    Example:
        >>> pp.effective_multipole(np.diag([1, 0.75, 0.25]))
        1.5
    """
    M = checks.finite("windows", windows)
    if M.ndim != 2 or not M.size:
        raise InputError(f"windows must be a matrix, but has shape {M.shape}")
    # Without the monopole, the first row is that of ℓ = 1, and the first column holds only round-off.
    if M.shape[1] > 1 and abs(M[:, 0]).max() < 1e-3 * M[0, 1]:
        raise InputError(
            "windows has no response to the monopole, as when it is projected out, but ℓ_eff is measured "
            "against M_00. Give the windows of an estimator with project_monopole=False"
        )
    if M[0, 0] <= 0:
        raise InputError(f"windows must have a positive M_00, not {M[0, 0]:g}")
    ratio = np.diag(M) / M[0, 0]
    if ratio.min() > 0.5:
        return None
    ell = np.argmax(ratio <= 0.5)
    return float(np.interp(0.5, ratio[[ell, ell - 1]], [ell, ell - 1]))
