"""Fits that go beyond the paper: the background's amplitude, and quadratic maximum-likelihood band powers."""

from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, linalg, memory, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import DegenerateBandsError, InputError
from .._shared.text import band_label
from ..paper.estimators import Estimator, pair_directions
from ..paper.noise import NoiseCovariance, NoiseLike, amplitude_filter, as_noise
from ..paper.response import P00_PER_AMPLITUDE, Response, signal_root, template

# Past this condition number of the bands' scaled Fisher matrix, round-off would show in the windows.
_MAX_BAND_CONDITION = 1e11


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
    edges = np.cumsum([0, *widths])
    floats = count * (4 * edges + 8 * count)
    memory.require_memory(f"QML for {count} pairs", floats.item, "the number of bands", len(ranges), 1)
    weights, rank, span = _inverse_root(response, fiducial, noise)

    def weighted_root(low: int, high: int) -> Floats:
        """Return the rows Y with YᵀY = S^-½ G_b S^-½."""
        root = noise.whiten(response.band_root(low, high))
        if weights is None:
            return root.T
        root = weights @ root
        if np.count_nonzero(fiducial[low : high + 1]) == high + 1 - low:
            # Outside the fiducial's span this band is pure round-off, which without noise gets a huge weight.
            root[span:] = 0
        return root.T

    rows = np.vstack([weighted_root(*band) for band in ranges])
    # Bands differ by many powers of ten, so each is scaled to unit norm.
    scales = np.sqrt(linalg.block_sums(np.sum(rows**2, axis=1), edges))
    rows /= np.repeat(scales, widths)[:, None]
    if project_monopole:
        linalg.project_out(rows, weighted_root(0, 0)[0])
    inverse = invert_windows(band_fisher(rows, edges), ranges, "Join them into wider bands, or use fewer.")
    B = noise.unwhiten_filter(rows if weights is None else rows @ weights)
    # An estimator takes the mean of each band's squares, where q_b has their sum.
    T = inverse * widths / scales[:, None] ** 2
    return Estimator(
        bands=ranges,
        rank=rank,
        fiducial_cl=read_only(fiducial.copy()),
        projects_monopole=project_monopole,
        filter=read_only(B),
        edges=read_only(edges),
        mixing=read_only(T),
        noise=noise,
        directions=pair_directions(response),
    )


def isotropic_errors(response: Response, noise: NoiseCovariance, least: int = 6) -> Floats:
    """Return σ(C_ℓ/C_0) from ℓ = 1, for `optimal_estimator` with an isotropic sky and `noise` that of ρ/A².

    Single multipoles are fitted together with one band for all the higher ones. They run to ℓ = `least`, or
    on to the first whose error is above 1, but only as far as the data can tell them apart.
    """
    most = min(max(isqrt(response.n_pairs) - 1, 1), response.lmax - 1)
    roots = response.columns(0, most), response.band_root(most + 1, response.lmax)
    white = noise.whiten(np.hstack(roots)).T
    size = np.linalg.norm(white[0])
    rows = linalg.project_out(white[1:] / size, white[0])
    # This is for each ℓ from 1 to `most`, and a last band. Sums of its entries give a wider last band.
    fisher = band_fisher(rows, np.append(sphere.edges(most)[1:] - 1, len(rows)))
    errors = np.zeros(0)
    for last in range(1, most + 1):
        starts = np.arange(last + 1)
        joined = np.add.reduceat(np.add.reduceat(fisher, starts), starts, axis=1)
        try:
            inverse = invert_windows(joined, multipole_bands(1, last, tail=response.lmax))
        except DegenerateBandsError:
            break
        errors = np.sqrt(2 * np.diag(inverse)[:-1]) / (size * P00_PER_AMPLITUDE) ** 2
        if last >= least and errors[-1] >= 1:
            break
    return read_only(errors)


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


def invert_windows(windows: Floats, bands: ArrayLike, remedy: str = "Use a lower lmax.") -> Floats:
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
