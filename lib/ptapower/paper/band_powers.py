"""The quadratic maximum-likelihood (QML) estimator of band powers."""

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory
from .._shared.checks import Floats, Integers
from .._shared.errors import DegenerateBandsError, InputError
from .._shared.text import band_label
from . import linalg, monopole
from .estimators import Estimator, QuadraticForm, assemble
from .noise import NoiseCovariance, NoiseLike, checked_inputs
from .response import Response, signal_root

# Past this condition number of the bands' scaled Fisher matrix, round-off would show in the windows.
_MAX_BAND_CONDITION = 1e11
# A pair with this many times the smallest σ has 1e-8 of the best pair's share in that matrix.
_NEGLIGIBLE_WEIGHT = 100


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
    noise = checked_inputs(response, noise_cov)
    ranges = _checked_bands(bands, response.lmax, project_monopole)
    fiducial = checks.spectrum("fiducial_cl", [0] if fiducial_cl is None else fiducial_cl, response.lmax)
    if noise.is_zero and not fiducial.any():
        raise InputError("fiducial_cl and noise_cov are both absent or zero, which leaves no way to weight")
    count = response.n_pairs
    widths = np.minimum((ranges[:, 1] + 1) ** 2 - ranges[:, 0] ** 2, count)
    memory.require_memory(
        f"The optimal estimator for {count} pairs",
        lambda n: band_floats(count, int(widths[:n].sum())),
        "the number of bands",
        len(ranges),
        1,
    )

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
        shape = weighted(monopole.template(response)[:, None], 0, 0)[0]
        rows -= np.outer(rows @ shape, shape / (shape @ shape))
    mixing = _inverse_fisher(linalg.gram_power(rows, edges), ranges, noise) / scales[:, None] ** 2
    form = QuadraticForm(noise.unwhiten_filter(rows if weights is None else rows @ weights), edges, mixing)
    return assemble(
        form,
        response,
        noise,
        bands=ranges,
        rank=rank,
        projects_monopole=project_monopole,
        fiducial_cl=fiducial,
    )


def band_floats(n_pairs: int, rows: int) -> float:
    """Count the numbers that making the estimator holds at once, if its bands' roots have so many columns."""
    return n_pairs * (4 * rows + 8 * n_pairs)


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


def _inverse_fisher(fisher: Floats, bands: Integers, noise: NoiseCovariance) -> Floats:
    """Invert the Fisher matrix of bands that each had unit trace before any projection."""
    diagonal = np.diag(fisher)
    lost = diagonal < linalg.PRECISION**2
    if not lost.any():
        scale = np.outer(diagonal, diagonal) ** -0.5
        values, vectors = np.linalg.eigh(fisher * scale)
        weak = values < values[-1] / _MAX_BAND_CONDITION
        if not weak.any():
            # Elimination keeps the digits of tiny entries, which matter when the bands differ in scale.
            return np.linalg.inv(fisher * scale) * scale
        share = np.sum(vectors[:, weak] ** 2, axis=1)
        lost = share > 1e-3 * share.max()
    names = ", ".join(band_label(low, high) for low, high in bands[lost])
    raise DegenerateBandsError(
        f"The data cannot tell these bands apart: ℓ = {names}. {_remedy(noise, len(bands))}"
    )


def _remedy(noise: NoiseCovariance, n_bands: int) -> str:
    """Blame the range of σ if it leaves too few pairs with any weight for the bands and the monopole."""
    sigma = np.sort(noise.sigma)
    weighted = int(np.sum(sigma <= _NEGLIGIBLE_WEIGHT * sigma[0]))
    if weighted == len(sigma) or weighted > n_bands + 1:
        return "Join them into wider bands, or use fewer."
    return (
        f"The cause is the range of σ, from {sigma[0]:.3g} to {sigma[-1]:.3g}, which gives nearly all the "
        f"weight to {weighted} of the {len(sigma)} pairs. Check their σ. If it is right, give a fiducial "
        "spectrum above zero, whose variance evens out the weights."
    )


def _checked_bands(bands: ArrayLike, lmax: int, project_monopole: bool) -> Integers:
    values = checks.finite("bands", bands)
    if values.ndim != 2 or values.shape[1] != 2 or not len(values):
        raise InputError(f"bands must be a list of ranges (l_min, l_max), but has shape {values.shape}")
    if values.max() > lmax:
        raise InputError(f"bands run to ℓ = {values.max():g}, beyond the response's lmax of {lmax}")
    if (values != np.round(values)).any() or values.min() < 0:
        raise InputError("bands must hold whole multipoles that are not negative")
    result = values.astype(np.int64)
    previous = -1
    for low, high in result.tolist():
        if low > high:
            raise InputError(f"bands has ({low}, {high}), which ends before it starts")
        if low <= previous:
            raise InputError(f"bands must rise and not overlap, but ({low}, {high}) follows ℓ = {previous}")
        previous = high
    if project_monopole and result[0, 0] == 0:
        raise InputError("bands cannot hold ℓ = 0 when the monopole is projected out")
    return result
