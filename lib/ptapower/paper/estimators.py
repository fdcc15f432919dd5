"""The estimators of C_ℓ. Each has the form Ĉ = T (Bρ)² − bias, and differs only in its filter B and mixing T.

The standard estimator is that of section 2 (Eqs. 2.13–2.19), and the debiased one that of section 4 (Eqs.
4.2–4.6). Appendix A derives their means and covariances. The QML band powers, and the fit of the monopole
that any of them can be made blind to, go beyond the paper.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, linalg, memory, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import DegenerateBandsError, InputError
from .._shared.text import band_label
from .fisher import MAX_BIAS_CONDITION, MAX_CONDITION, checked_condition, map_filter
from .noise import NoiseCovariance, NoiseLike, as_noise
from .response import P00_PER_AMPLITUDE, Response, signal_root

# Past this condition number of the bands' scaled Fisher matrix, round-off would show in the windows.
_MAX_BAND_CONDITION = 1e11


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


@dataclass(frozen=True, eq=False)
class Amplitude:
    """A fit of ⟨ρ⟩ = A²·HD. Make one with `fit_amplitude`.

    Attributes:
        value: A², in the units of ρ, with the batch shape of ρ.
        error: Its standard error, from the noise.
    """

    value: Floats
    error: float

    @property
    def c0(self) -> Floats:
        """The monopole's power C_0 = P_00² = 9A⁴/(16π), in units of ρ²."""
        return (P00_PER_AMPLITUDE * self.value) ** 2


def fit_amplitude(response: Response, rho: ArrayLike, *, noise_cov: NoiseLike) -> Amplitude:
    """Return the generalized least-squares fit of A² in ⟨ρ⟩ = A²·HD, for ρ of shape (…, pairs).

    With variances alone this is the optimal statistic (Anholm et al. 2009, arXiv:0809.0701). With a pair
    covariance it is the estimator of Allen and Romano (2023, arXiv:2208.07230). Without noise the weights
    are equal and the error is zero.

    Example:
        >>> array = pp.fibonacci_array(10)
        >>> rho = 2 * pp.hellings_downs(array.separations)
        >>> fit = pp.fit_amplitude(pp.harmonic_response(array, 0), rho, noise_cov=0.01)
        >>> print(f"{fit.value:.2f}")
        2.00
    """
    noise = as_noise(noise_cov, response.n_pairs)
    weights, error = amplitude_filter(template(response), noise)
    # Indexing with () turns an array without axes into a NumPy float, and leaves any other as it is.
    value = read_only(np.asarray(checks.per_pair("rho", rho, response.n_pairs) @ weights))[()]
    return Amplitude(value, 0.0 if noise.is_zero else error)


def multipole_bands(first: int, last: int, *, tail: int | None = None) -> list[tuple[int, int]]:
    """Return a band for each ℓ from `first` to `last`, and one wide band from there up to `tail`.

    Example:
        >>> pp.multipole_bands(1, 3, tail=250)
        [(1, 1), (2, 2), (3, 3), (4, 250)]
    """
    first = checks.integer("first", first)
    last = checks.integer("last", last, first)
    bands = [(ell, ell) for ell in range(first, last + 1)]
    return bands if tail is None else [*bands, (last + 1, checks.integer("tail", tail, last + 1))]


def optimal_estimator(
    response: Response,
    bands: ArrayLike,
    *,
    fiducial_cl: ArrayLike | None = None,
    noise_cov: NoiseLike = None,
    project_monopole: bool = False,
) -> Estimator:
    """Return the quadratic maximum-likelihood (QML) estimator of band powers.

    It is that of Tegmark (1997, arXiv:astro-ph/9611174) and Bond, Jaffe and Knox (1998), and is not the
    "optimal statistic" that gives ρ. It is unbiased if C_ℓ is constant in each band and zero outside them.
    For Gaussian ρ and the fiducial sky, no unbiased estimator of those bands has less variance.

    With G_b the sum of R_ℓ R_ℓᵀ over band b, and S the covariance of ρ for the fiducial sky and the noise,
    q_b = ½ ρᵀS⁻¹G_b S⁻¹ρ, F_bc = ½ tr(S⁻¹G_b S⁻¹G_c), and Ĉ = F⁻¹(q − ⟨q⟩_noise).

    Args:
        response: The response of the array.
        bands: Inclusive ranges (ℓ_min, ℓ_max) in rising order, with C_ℓ constant in each. Power outside
            them all leaks in, so end with a wide one; see `multipole_bands`.
        fiducial_cl: The C_ℓ, from ℓ = 0, for which the weights are best. A wrong one costs variance and
            adds no bias. None means no power, and needs noise.
        noise_cov: The variance of ρ: one number, shape (pairs,), or a covariance of shape (pairs, pairs).
        project_monopole: Make the estimator blind to the Hellings–Downs pattern. No band may hold ℓ = 0.

    Raises:
        DegenerateBandsError: If the data cannot tell some of the bands apart.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(8), 10)
        >>> qml = pp.optimal_estimator(response, [(0, 0), (1, 1), (2, 10)], noise_cov=0.01)
        >>> qml.predict(response, [3, 2] + [1] * 9).mean.round(6)
        array([3., 2., 1.])
    """
    noise = as_noise(noise_cov, response.n_pairs)
    ranges = _checked_bands(bands, response.lmax, project_monopole)
    fiducial = checks.spectrum("fiducial_cl", [0] if fiducial_cl is None else fiducial_cl, response.lmax)
    if noise.is_zero and not fiducial.any():
        raise InputError("fiducial_cl and noise_cov are both absent or zero, which leaves no way to weight")
    count = response.n_pairs
    widths = np.minimum((ranges[:, 1] + 1) ** 2 - ranges[:, 0] ** 2, count)
    floats = count * (4 * np.cumsum([0, *widths]) + 8 * count)
    memory.require_memory(f"QML for {count} pairs", floats.item, "the number of bands", len(ranges), 1)
    weights, rank, span = _inverse_root(response, fiducial, noise)

    def weighted(columns: Floats, low: int, high: int) -> Floats:
        white = noise.whiten(columns)
        if weights is None:
            return white.T
        result = weights @ white
        if np.count_nonzero(fiducial[low : high + 1]) == high + 1 - low:
            # Outside the fiducial's span this band is pure round-off, which without noise gets a huge weight.
            result[span:] = 0
        return result.T

    rows = np.vstack([weighted(response.band_root(*band), *band) for band in ranges.tolist()])
    edges = np.cumsum([0, *widths])
    scales = np.sqrt(np.add.reduceat(np.einsum("ij,ij->i", rows, rows), edges[:-1]))
    rows /= np.repeat(scales, widths)[:, None]
    if project_monopole:
        shape = weighted(template(response)[:, None], 0, 0)[0]
        rows -= np.outer(rows @ shape, shape / (shape @ shape))
    inverse = invert_windows(band_fisher(rows, edges), ranges, "Join them into wider bands, or use fewer.")
    rows = noise.unwhiten_filter(rows if weights is None else rows @ weights)
    form, fiducial = QuadraticForm(rows, edges, inverse / scales[:, None] ** 2), read_only(fiducial.copy())
    return Estimator(ranges, rank, fiducial, project_monopole, form, noise, _directions(response))


def band_fisher(rows: Floats, edges: Integers) -> Floats:
    """Return twice the Fisher matrix of bands, from their weighted roots, which have about unit norm."""
    fisher = linalg.gram_power(rows, edges)
    # A band that the projection of the monopole leaves with only round-off is gone.
    fisher[np.diag(fisher) < linalg.PRECISION**2] = 0
    return fisher


def _inverse_root(
    response: Response, fiducial: Floats, noise: NoiseCovariance
) -> tuple[Floats | None, int, int]:
    """Return W with WᵀW = S⁻¹ for whitened data, the rank of S, and how many rows of W span the fiducial.

    W is None if it is the identity.
    """
    count = response.n_pairs
    if not fiducial.any():
        return None, count, 0
    signal = noise.whiten(signal_root(response, fiducial))
    u, s, _ = linalg.svd(np.pad(signal, ((0, 0), (0, count - signal.shape[1]))))
    variance = s**2 + (not noise.is_zero)
    # The floor keeps directions that hold nothing but round-off from getting all the weight.
    floor = (linalg.PRECISION * s[0]) ** 2
    return (u / np.sqrt(variance + floor)).T, int(np.sum(variance > floor)), signal.shape[1]


def invert_windows(windows: Floats, bands: Integers, remedy: str = "Use a lower lmax.") -> Floats:
    """Return the inverse of a square bias matrix M, or of the Fisher matrix of bands, shape (bands, bands).

    Raises:
        DegenerateBandsError: If round-off would show in it. The message names the bands, and gives `remedy`.
    """
    # M need not be symmetric, and for a handful of pulsars its diagonal can be negative.
    size = np.sqrt(abs(np.diag(windows)))
    lost = ~(size > 0)
    if not lost.any():
        scaled = windows / size / size[:, None]
        _, values, vectors = linalg.svd(scaled)
        weak = values < values[0] / _MAX_BAND_CONDITION
        if not weak.any():
            # Elimination keeps the digits of tiny entries, which matter when the bands differ in scale.
            return np.linalg.inv(scaled) / size / size[:, None]
        share = np.sum(vectors[weak] ** 2, axis=0)
        lost = share > 1e-3 * share.max()
    names = ", ".join(band_label(low, high) for low, high in np.asarray(bands)[lost])
    raise DegenerateBandsError(f"The data cannot tell these bands apart: ℓ = {names}. {remedy}")


def _checked_bands(bands: ArrayLike, lmax: int, project_monopole: bool) -> Integers:
    values = checks.finite("bands", bands)
    if values.ndim != 2 or values.shape[1] != 2 or not len(values):
        raise InputError(f"bands must be a list of ranges (l_min, l_max), but has shape {values.shape}")
    if values.max() > lmax:
        raise InputError(f"bands run to ℓ = {values.max():g}, beyond the response's lmax of {lmax}")
    if (values != np.round(values)).any() or values.min() < 0:
        raise InputError("bands must hold whole multipoles that are not negative")
    if (values[:, 0] > values[:, 1]).any() or (values[1:, 0] <= values[:-1, 1]).any():
        raise InputError(f"bands must rise and not overlap, but are {values.astype(int).tolist()}")
    if project_monopole and values[0, 0] == 0:
        raise InputError("bands cannot hold ℓ = 0 when the monopole is projected out")
    return read_only(values.astype(np.int64))
