"""The estimators of C_ℓ. Each has the form Ĉ = T (Bρ)² − bias, and differs only in its filter B and mixing T.

The standard estimator is that of section 2 (Eqs. 2.13–2.19), and the debiased one that of section 4 (Eqs.
4.2–4.6). Appendix A derives their means and covariances. The QML band powers, and the fit of the monopole
that any of them can be made blind to, go beyond the paper.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, linalg, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .fisher import MAX_BIAS_CONDITION, MAX_CONDITION, checked_condition, map_filter
from .noise import NoiseCovariance, NoiseLike, as_noise
from .response import P00_PER_AMPLITUDE, Response, signal_root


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


@dataclass(frozen=True, eq=False)
class QuadraticForm:
    """A filter B of shape (rows, pairs), the groups of its rows, and the mixing T of the groups' squares."""

    filter: Floats
    edges: Integers
    mixing: Floats

    def combine(self, squares: Floats) -> Floats:
        """Apply T to products of filtered data: shape (…, rows) gives (…, estimates)."""
        return np.add.reduceat(squares, self.edges[:-1], axis=-1) @ self.mixing.T

    def remixed(self, mixing: Floats) -> "QuadraticForm":
        """Return the form with another T, and without the last groups of rows if T does not use them."""
        used = int(np.flatnonzero(mixing.any(axis=0))[-1]) + 1
        return QuadraticForm(self.filter[: self.edges[used]], self.edges[: used + 1], mixing[:, :used])

    def mean(self, filtered_root: Floats) -> Floats:
        """Return the mean for data whose covariance after the filter has this root."""
        return self.combine(np.einsum("ij,ij->i", filtered_root, filtered_root))

    def windows(self, response: Response) -> Floats:
        """Return the mean for unit power at each ℓ, shape (estimates, lmax + 1)."""
        return self.mixing @ linalg.block_power(
            self.filter, response.matrix, self.edges, sphere.edges(response.lmax)
        )


@dataclass(frozen=True, eq=False, repr=False)
class Estimator:
    """A quadratic estimator of the angular power spectrum. Call it on correlations.

    Make one with `standard_estimator`, `debiased_estimator` or `optimal_estimator`.

    Attributes:
        bands: The lowest and highest ℓ of each estimate, shape (estimates, 2).
        rank: The number of combinations of pairs that it uses.
        fiducial_cl: The spectrum that its weights assume. The paper's estimators assume none: it is zero.
        projects_monopole: Whether it is blind to the Hellings–Downs pattern.
        form: Its filter B and mixing T.
        noise: The covariance of the noise that it was made for.
        directions: The two pulsars of each pair that it was made for, shape (pairs, 2, 3).
    """

    bands: Integers
    rank: int
    fiducial_cl: Floats
    projects_monopole: bool
    form: QuadraticForm
    noise: NoiseCovariance
    directions: Floats

    def __repr__(self) -> str:
        return f"<Estimator of {len(self.bands)} bands, from ℓ = {self.bands[0, 0]} to {self.bands[-1, 1]}>"

    @cached_property
    def noise_bias(self) -> Floats:
        """What noise adds to each estimate, and the estimator subtracts (Eq. 2.14)."""
        return read_only(self.form.mean(self.noise.through(self.form.filter)))

    def __call__(self, rho: ArrayLike) -> Floats:
        """Return the estimates: ρ of shape (…, pairs) gives Ĉ of shape (…, estimates), in units of ρ².

        The noise bias is subtracted, so an estimate can be negative.
        """
        data = checks.per_pair("rho", rho, self.form.filter.shape[1])
        batches = np.array_split(data.reshape(-1, data.shape[-1]), 1 + data[..., 0].size // 1000)
        result = np.vstack([self.form.combine((batch @ self.form.filter.T) ** 2) for batch in batches])
        return result.reshape(*data.shape[:-1], len(self.bands)) - self.noise_bias

    def windows(self, response: Response) -> Floats:
        """Return the matrix M of ⟨Ĉ⟩ = M C (Eqs. 2.16 and A7), shape (estimates, response.lmax + 1).

        The response describes the true sky, so it may run to higher ℓ than the estimator does.
        """
        require_same_pairs(self, response)
        return self.form.windows(response)

    def predict(self, response: Response, cl: ArrayLike) -> Prediction:
        """Return the mean and covariance for a Gaussian sky with spectrum `cl`, and the estimator's noise.

        `cl` lists C_ℓ from ℓ = 0, and is taken to be zero past its end.
        """
        require_same_pairs(self, response)
        spectrum = checks.spectrum("cl", cl, response.lmax)
        form = self.form
        sky = form.filter @ signal_root(response, spectrum)
        root = np.hstack([sky, self.noise.through(form.filter)])
        # Fourth powers of the user's units could overflow. Scaling by powers of two changes no digit.
        of_root, of_mixing = _exponent(root), _exponent(form.mixing)
        mixing = np.ldexp(form.mixing, -of_mixing)
        covariance = mixing @ linalg.gram_power(np.ldexp(root, -of_root, out=root), form.edges) @ mixing.T
        truth = np.array([spectrum[low : high + 1].sum() / (high - low + 1) for low, high in self.bands])
        exponent, covariance = 2 * of_root + of_mixing, covariance + covariance.T
        std = np.ldexp(np.sqrt(np.maximum(np.diag(covariance), 0)), exponent)
        with np.errstate(over="ignore"):
            covariance = np.ldexp(covariance, 2 * exponent)
        return Prediction(*map(read_only, (form.mean(sky), covariance, truth, std)))


def _exponent(values: Floats) -> int:
    """Return the power of two that is nearest above the largest magnitude."""
    return int(np.frexp(max(values.max(initial=0), -values.min(initial=0)))[1])


def _directions(response: Response) -> Floats:
    return read_only(response.array.directions[response.pairs])


def require_same_pairs(estimator: Estimator, response: Response) -> None:
    """Refuse a response whose rows are not the pairs that the estimator was made for."""
    expected = len(estimator.directions)
    if response.n_pairs != expected:
        raise InputError(f"response has {response.n_pairs} pairs, but the estimator was made for {expected}")
    # A pair's response does not depend on which pulsar comes first. Nor does the sum of their directions.
    if abs((_directions(response) - estimator.directions).sum(axis=1)).max() > 0.02:
        raise InputError("response is for other pulsars, or pairs in another order, than the estimator")


def standard_estimator(
    response: Response,
    lmax: int | None = None,
    *,
    max_condition: float = MAX_CONDITION,
    noise_cov: NoiseLike = None,
    project_monopole: bool = False,
    route: str = "svd",
) -> Estimator:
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
    noise, recovery = as_noise(noise_cov, response.n_pairs), response.truncated(lmax)
    multipoles = np.arange(int(project_monopole), recovery.lmax + 1)
    if not multipoles.size:
        raise InputError("lmax must be at least 1 when the monopole is projected out")
    rows, rank = map_filter(recovery, noise, max_condition, route)
    if project_monopole:
        shape = template(response)
        rows = rows[1:] - np.outer(rows[1:] @ shape, amplitude_filter(shape, noise)[0])
    form = QuadraticForm(rows, np.cumsum([0, *(2 * multipoles + 1)]), np.diag(1 / (2 * multipoles + 1)))
    bands, fiducial = read_only(np.column_stack([multipoles, multipoles])), read_only(np.zeros(1))
    return Estimator(bands, rank, fiducial, project_monopole, form, noise, _directions(response))


def debiased_estimator(
    response: Response,
    lmax: int | None = None,
    *,
    max_condition: float = MAX_CONDITION,
    max_bias_condition: float = MAX_BIAS_CONDITION,
    noise_cov: NoiseLike = None,
    project_monopole: bool = False,
) -> Estimator:
    """Return the debiased estimator M⁺Ĉ, where M is the standard one's square bias matrix (Eqs. 4.2–4.4).

    It undoes the mixing among the multipoles up to `lmax`, but not the leakage from above. The same step
    undoes the mode coupling of a masked CMB map (Hivon et al. 2002, arXiv:astro-ph/0105302).

    Args:
        max_bias_condition: κ_M. Singular values of M below the largest over κ_M are left out.

    The other arguments are those of `standard_estimator`.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(10), 7)
        >>> np.allclose(pp.debiased_estimator(response).predict(response, np.ones(8)).mean, 1)
        True
    """
    cut = np.clip(1 / checked_condition("max_bias_condition", max_bias_condition), 1e-15, 1 - 1e-15)
    standard = standard_estimator(
        response, lmax, max_condition=max_condition, noise_cov=noise_cov, project_monopole=project_monopole
    )
    square = standard.windows(response.truncated(lmax))[:, standard.bands[:, 0]]
    mixing = np.linalg.pinv(square, rtol=cut) @ standard.form.mixing
    return replace(standard, form=replace(standard.form, mixing=mixing))


def template(response: Response) -> Floats:
    """Return the correlations of an isotropic sky of unit amplitude, shape (pairs,)."""
    return P00_PER_AMPLITUDE * response.matrix[:, 0]


def amplitude_filter(shape: Floats, noise: NoiseCovariance) -> tuple[Floats, float]:
    """Return the weights of the least-squares fit of `shape` to data, and the fit's standard error."""
    white = noise.whiten(shape[:, None]).T
    norm = float(np.linalg.norm(white))
    return noise.unwhiten_filter(white / norm**2)[0], 1 / norm


# Without the monopole, the first row of M is that of ℓ = 1, and M_00 is round-off beside the entry after it.
_NO_MONOPOLE = 1e-3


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
    matrix = checks.finite("windows", windows)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"windows must be a matrix, but has shape {matrix.shape}")
    if matrix.shape[1] > 1 and abs(matrix[:, 0]).max() < _NO_MONOPOLE * matrix[0, 1]:
        raise InputError(
            "windows has no response to the monopole, as when it is projected out, but ℓ_eff is measured "
            "against M_00. Give the windows of an estimator with project_monopole=False"
        )
    if matrix[0, 0] <= 0:
        raise InputError(f"windows must have a positive M_00, not {matrix[0, 0]:g}")
    return half_power(np.diag(matrix))


def half_power(diagonal: Floats) -> float | None:
    ratio = diagonal / diagonal[0]
    below = np.flatnonzero(ratio <= 0.5)
    if not below.size:
        return None
    ell = int(below[0])
    return ell - float((0.5 - ratio[ell]) / (ratio[ell - 1] - ratio[ell]))
