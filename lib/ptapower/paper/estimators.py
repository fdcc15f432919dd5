"""The paper's estimators of C_ℓ. Each has the form Ĉ = T (Bρ)² − bias."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from . import linalg, monopole, sphere
from .clean_map import MAX_BIAS_CONDITION, MAX_CONDITION, checked_condition, map_filter
from .noise import NoiseCovariance, NoiseLike, checked_inputs
from .response import Response, signal_root


@dataclass(frozen=True, eq=False)
class Prediction:
    """The exact statistics of an estimator for a Gaussian sky. Make one with `Estimator.predict`.

    Attributes:
        mean: ⟨Ĉ⟩ (Eqs. 2.15 and 4.5), shape (estimates,).
        covariance: Cov(Ĉ), from the sky and the noise (Eqs. 2.18 and 4.6), shape (estimates, estimates).
            Its unit is ρ⁴, so it leaves the range of a double for ρ beyond about 1e±75. `std` does not.
        truth: The mean of the true C_ℓ over the multipoles of each band, shape (estimates,).
    """

    mean: Floats
    covariance: Floats
    truth: Floats
    _std: Floats | None = field(default=None, init=False, repr=False)

    @classmethod
    def _in_units(cls, mean: Floats, covariance: Floats, truth: Floats, exponent: int) -> Self:
        """Make one from a covariance of estimates that were divided by 2^exponent."""
        with np.errstate(over="ignore"):
            result = cls(read_only(mean), read_only(np.ldexp(covariance, 2 * exponent)), read_only(truth))
        std = np.ldexp(np.sqrt(np.maximum(np.diag(covariance), 0)), exponent)
        object.__setattr__(result, "_std", read_only(std))
        return result

    @property
    def std(self) -> Floats:
        """The standard deviation of each estimate."""
        if self._std is not None:
            return self._std
        return read_only(np.sqrt(np.maximum(np.diag(self.covariance), 0)))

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
    """A filter B of shape (rows, pairs), the groups of its rows, and the mixing T of the groups' squares.

    `inverts` says that B is the pseudo-inverse of a response. Then B times that response is symmetric.
    """

    filter: Floats
    edges: Integers
    mixing: Floats
    inverts: bool | None = None

    def combine(self, squares: Floats) -> Floats:
        """Apply T to products of filtered data: shape (…, rows) gives (…, estimates)."""
        return np.add.reduceat(squares, self.edges[:-1], axis=-1) @ self.mixing.T

    def mean(self, filtered_root: Floats) -> Floats:
        """Return the mean for data whose covariance after the filter has this root."""
        return self.combine(np.einsum("ij,ij->i", filtered_root, filtered_root))

    def windows(self, response: Response) -> Floats:
        """Return the mean for unit power at each ℓ, shape (estimates, lmax + 1)."""
        edges = sphere.edges(response.lmax)
        matrix, modes = response.matrix, len(self.filter)
        if not self.inverts or matrix.shape[1] < modes or not _is_symmetric(self.filter, matrix[:, :modes]):
            return self.mixing @ linalg.block_power(self.filter, matrix, self.edges, edges)
        # Up to ℓ_rec, K = F⁺F is symmetric, which halves the work.
        square = linalg.gram_power(self.filter, self.edges, matrix[:, :modes])
        above = linalg.block_power(self.filter, matrix[:, modes:], self.edges, edges[len(square) :] - modes)
        return self.mixing @ np.hstack([square, above])


@dataclass(frozen=True, eq=False, repr=False)
class Estimator:
    """A quadratic estimator of the angular power spectrum. Call it on correlations.

    Make one with `standard_estimator`, `debiased_estimator` or `optimal_estimator`.

    Attributes:
        bands: The lowest and highest ℓ of each estimate, shape (estimates, 2).
        noise_bias: What noise adds to each estimate, and the estimator subtracts (Eq. 2.14).
        rank: The number of combinations of pairs that it uses.
        fiducial_cl: The spectrum that its weights assume. The paper's estimators assume none: it is zero.
        projects_monopole: Whether it is blind to the Hellings–Downs pattern.
    """

    bands: Integers
    noise_bias: Floats
    rank: int
    fiducial_cl: Floats
    projects_monopole: bool
    _form: QuadraticForm = field(kw_only=True)
    _noise: NoiseCovariance = field(kw_only=True)
    _directions: Floats = field(kw_only=True)

    @property
    def form(self) -> QuadraticForm:
        """Its filter B and mixing T."""
        return self._form

    @property
    def noise(self) -> NoiseCovariance:
        """The covariance of the noise that it was made for."""
        return self._noise

    def __repr__(self) -> str:
        return f"<Estimator of {len(self.bands)} bands, from ℓ = {self.bands[0, 0]} to {self.bands[-1, 1]}>"

    def __call__(self, rho: ArrayLike) -> Floats:
        """Return the estimates: ρ of shape (…, pairs) gives Ĉ of shape (…, estimates), in units of ρ².

        The noise bias is subtracted, so an estimate can be negative.
        """
        data = checks.per_pair("rho", rho, self.form.filter.shape[1])
        rows = data.reshape(-1, data.shape[-1])
        result = np.empty((len(rows), len(self.bands)))
        for start in range(0, len(rows), 1000):
            batch = slice(start, start + 1000)
            result[batch] = self.form.combine((rows[batch] @ self.form.filter.T) ** 2)
        return result.reshape(*data.shape[:-1], len(self.bands)) - self.noise_bias

    def windows(self, response: Response) -> Floats:
        """Return the matrix M of ⟨Ĉ⟩ = M C (Eq. 2.16), shape (estimates, response.lmax + 1).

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
        return Prediction._in_units(form.mean(sky), covariance + covariance.T, truth, 2 * of_root + of_mixing)


def _exponent(values: Floats) -> int:
    """Return the power of two that is nearest above the largest magnitude."""
    return int(np.frexp(max(values.max(initial=0), -values.min(initial=0)))[1])


def _is_symmetric(left: Floats, right: Floats) -> bool:
    """Say whether `left @ right` is symmetric, from what it and its transpose do to one irregular vector."""
    probe = np.cos(np.arange(len(left)) ** 2.0)
    image = left @ (right @ probe)
    return bool(np.linalg.norm(image - probe @ left @ right) <= 1e-8 * np.linalg.norm(image))


def assemble(
    form: QuadraticForm,
    response: Response,
    noise: NoiseCovariance,
    *,
    bands: Integers,
    rank: int,
    projects_monopole: bool,
    fiducial_cl: Floats | None = None,
) -> Estimator:
    """Make an estimator from its quadratic form, with the bias that the noise gives it."""
    return Estimator(
        read_only(bands),
        read_only(form.mean(noise.through(form.filter))),
        rank,
        read_only(np.zeros(1) if fiducial_cl is None else fiducial_cl.copy()),
        bool(projects_monopole),
        _form=form,
        _noise=noise,
        _directions=response.array.directions[response.pairs],
    )


def require_same_pairs(estimator: Estimator, response: Response) -> None:
    """Refuse a response whose rows are not the pairs that the estimator was made for."""
    checks.instance("response", response, Response, "harmonic_response")
    expected = len(estimator._directions)
    if response.n_pairs != expected:
        raise InputError(f"response has {response.n_pairs} pairs, but the estimator was made for {expected}")
    # A pair's response does not depend on which pulsar comes first. Nor does the sum of their directions.
    shift = (response.array.directions[response.pairs] - estimator._directions).sum(axis=1)
    if abs(shift).max() > 0.02:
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
    noise = checked_inputs(response, noise_cov)
    recovery = response.truncated(lmax)
    form, bands, rank = _squared_map(recovery, noise, max_condition, project_monopole, route)
    return assemble(form, recovery, noise, bands=bands, rank=rank, projects_monopole=project_monopole)


def debiased_estimator(
    response: Response,
    lmax: int | None = None,
    *,
    max_condition: float = MAX_CONDITION,
    max_bias_condition: float = MAX_BIAS_CONDITION,
    noise_cov: NoiseLike = None,
    project_monopole: bool = False,
) -> Estimator:
    """Return the debiased estimator M⁺Ĉ, where M is the standard one's square window matrix (Eqs. 4.2–4.4).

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
    noise = checked_inputs(response, noise_cov)
    cut = 1 / checked_condition("max_bias_condition", max_bias_condition)
    recovery = response.truncated(lmax)
    form, bands, rank = _squared_map(recovery, noise, max_condition, project_monopole, "svd")
    square = form.windows(recovery)[:, bands[:, 0]]
    form = replace(form, mixing=np.linalg.pinv(square, rtol=np.clip(cut, 1e-15, 1 - 1e-15)) @ form.mixing)
    return assemble(form, recovery, noise, bands=bands, rank=rank, projects_monopole=project_monopole)


def _squared_map(
    response: Response, noise: NoiseCovariance, max_condition: float, project_monopole: bool, route: str
) -> tuple[QuadraticForm, Integers, int]:
    first = 1 if project_monopole else 0
    if response.lmax < first:
        raise InputError("lmax must be at least 1 when the monopole is projected out")
    rows, rank = map_filter(response, noise, max_condition, route)
    if project_monopole:
        rows = monopole.projected(rows[1:], response, noise)
    mixing = np.diag(1 / sphere.multiplicity(response.lmax)[first:])
    multipoles = np.arange(first, response.lmax + 1)
    edges = sphere.edges(response.lmax)[first:] - first
    form = QuadraticForm(rows, edges, mixing, inverts=route == "svd" and not project_monopole)
    return form, np.column_stack([multipoles, multipoles]), rank
