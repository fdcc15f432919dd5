"""C_ℓ/C_0 from pair correlations that are taken to be Gaussian.

A draw of the data is noise plus Σ √C_c times a unit sky in each band c. Each estimate is a quadratic form in
(1, √C_1, √C_2, …), so once its coefficients are known, no spectrum needs a new simulation.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from ..paper.estimators import Estimator, QuadraticForm, amplitude_and_weights, require_same_pairs
from ..paper.response import Response
from .calibration import BOUND, CONFIDENCE, DEFAULT_DRAWS, p_values
from .channels import DETECTION, checked_nulls
from .spectrum import Spectrum

# Draws, and data sets, are taken in batches of about this many numbers.
_BATCH_VALUES = 1_000_000
_LIMIT_VALUES = 100_000
# With fewer draws in a batch, the products wait on memory.
_LEAST_BATCH = 100


@dataclass(frozen=True, eq=False)
class _Draws:
    """The coefficients of each draw. Part 0 is the noise, and part c + 1 is band c.

    Attributes:
        forms: For the estimates before their bias is removed, shape (bands, draws, parts, parts).
        amplitude_shifts: For the error of the fitted amplitude, which is linear, shape (draws, parts).
        bias: The noise bias, shape (bands,).
        roots: What each part is multiplied by in each data set, shape (sets, parts).
    """

    forms: Floats
    amplitude_shifts: Floats
    bias: Floats
    roots: Floats

    @property
    def null_estimates(self) -> Floats:
        """The estimates for an isotropic sky, shape (draws, bands)."""
        return self.forms[:, :, 0, 0].T - self.bias

    def upper_limits(self, amplitudes: Floats) -> Floats:
        """Return the C at which only 5% of the draws give a lower Ĉ/Ĉ_0 than was measured: (sets, bands).

        A negative estimate counts as zero, so that no limit is empty or tighter than the sensitivity. The
        other bands, and the amplitude, are held at their estimates.
        """
        limits = np.empty((len(self.roots), len(self.forms)))
        step = max(1, _LIMIT_VALUES // max(len(self.amplitude_shifts), self.roots.shape[1] ** 2))
        for start in range(0, len(limits), step):
            sets = slice(start, start + step)
            roots = self.roots[sets]
            wobble = (1 + roots @ self.amplitude_shifts.T / amplitudes[sets, None]) ** 2
            for part, forms in enumerate(self.forms, 1):
                others = np.where(np.arange(roots.shape[1]) == part, 0, roots)
                products = (others[:, :, None] * others[:, None]).reshape(len(roots), -1)
                constant = products @ forms.reshape(len(forms), -1).T
                constant -= self.bias[part - 1] + roots[:, [part]] ** 2 * wobble
                crossings = _last_crossing(forms[:, part, part], others @ forms[:, part].T, constant)
                limits[sets, part - 1] = np.quantile(crossings, CONFIDENCE, axis=1, method="higher") ** 2
        return limits


def _simulate(
    estimator: Estimator,
    response: Response,
    estimates: Floats,
    n_shown: int,
    amplitude_filter: Floats,
    n_draws: int,
    rng: np.random.Generator,
) -> _Draws:
    """Simulate the first `n_shown` estimates, for skies with the power that `estimates` has in every band.

    `estimates` has shape (sets, bands). For one set, the bands that are not shown never vary, and so they
    share one part.
    """
    form, count = _first(estimator.form, n_shown), response.n_pairs
    rows, bands = len(form.filter), estimator.bands.tolist()
    roots = np.column_stack([np.ones(len(estimates)), np.sqrt(np.maximum(estimates, 0))])
    separate = len(bands) if len(estimates) > 1 else n_shown
    joined = [band for band in range(separate, len(bands)) if roots[0, band + 1]]
    parts = 1 + separate + bool(joined)
    width = max(parts * (rows + 1) // 2, parts**3, count)  # the numbers that one draw takes on its way
    memory.require_memory(
        f"Simulating {n_shown} bands",
        lambda n: n * n_shown * (parts**2 + 5) + 400 * width,
        "n_draws",
        n_draws,
        100,
    )
    both = np.vstack([form.filter, amplitude_filter])
    filtered = [estimator.noise.through(both), *(both @ response.band_root(*b) for b in bands[:separate])]
    # The joined part is summed before the filter if that has more rows than there are pairs.
    late = rows > count
    hidden = {band: response.band_root(*bands[band]) for band in joined}
    hidden = hidden if late else {band: both @ root for band, root in hidden.items()}
    # A stream for each band keeps the draws the same however they are batched or joined.
    streams = rng.spawn(len(bands) + 1)

    forms, shifts = np.empty((n_shown, n_draws, parts, parts)), np.empty((n_draws, parts))
    step = max(_LEAST_BATCH, _BATCH_VALUES // width)
    for start in range(0, n_draws, step):
        size = min(step, n_draws - start)
        data = np.empty((size, parts, rows + 1))
        for part, root in enumerate(filtered):
            data[:, part] = streams[part].standard_normal((size, root.shape[1])) @ root.T
        if joined:
            total = sum(
                roots[0, band + 1] * streams[band + 1].standard_normal((size, root.shape[1])) @ root.T
                for band, root in hidden.items()
            )
            data[:, -1] = total @ both.T if late else total
        batch = forms[:, start : start + size]
        batch[:] = 0
        for mixing, group in zip(form.mixing.T, np.split(data[..., :-1], form.edges[1:-1], -1), strict=True):
            batch += mixing[:, None, None, None] * (group @ group.transpose(0, 2, 1))
        shifts[start : start + size] = data[..., -1]
    scales = np.append(roots[:, : separate + 1], np.ones((len(roots), int(bool(joined)))), axis=1)
    return _Draws(forms, shifts, estimator.noise_bias[:n_shown], scales)


def _first(form: QuadraticForm, count: int) -> QuadraticForm:
    """Keep the first estimates, and drop the last groups of rows if those do not use them."""
    mixing = form.mixing[:count]
    used = int(np.flatnonzero(mixing.any(axis=0))[-1]) + 1
    return QuadraticForm(form.filter[: form.edges[used]], form.edges[: used + 1], mixing[:, :used])


def _last_crossing(a: Floats, b: Floats, c: Floats) -> Floats:
    """Return the largest x ≥ 0 at which a x² + 2b x + c ≤ 0: zero if there is none, infinite if no end."""
    discriminant = b**2 - a * c
    larger = (np.sqrt(np.maximum(discriminant, 0)) - b) / np.where(a > 0, a, 1)
    return np.where(a > 0, np.where(discriminant >= 0, np.maximum(larger, 0), 0), np.inf)


def fit_spectrum(
    estimator: Estimator,
    response: Response,
    rho: ArrayLike,
    *,
    rng: np.random.Generator | int,
    n_draws: int = DEFAULT_DRAWS,
    null_draws: ArrayLike | None = None,
    lmax: int | None = None,
) -> Spectrum:
    """Return C_ℓ/C_0 from any estimator, for ρ whose noise and sky are both Gaussian.

    That is the paper's model, and holds if many frequencies carry equal weight. Real correlations have longer
    tails: give those to `measure_spectrum`. The errors are for the estimator's fiducial sky, and the limits
    are Neyman's, for Gaussian skies. A fit whose A² is under three standard errors has no ratios or limits.

    Args:
        estimator: Any estimator that was made with `noise_cov` and ``project_monopole=True``.
        response: The response that it was made from.
        rho: The correlations, in the order of ``response.pairs``, shape (…, pairs). A batch shares one set of
            simulations.
        rng: A generator or a seed for the Gaussian simulations.
        n_draws: How many to make, at least 100. No p-value is below 1/(draws + 1).
        null_draws: Draws of ρ for an isotropic sky, shape (draws, pairs). They replace the Gaussian
            simulations in the p-values, but not in the limits.
        lmax: Do not report the bands that start above this ℓ. They stay in the simulations, so the other
            bands are unchanged. The p-value over all bands is that of the reported ones.

    Example:
        >>> response = pp.harmonic_response(pp.fibonacci_array(12), 20)
        >>> bands = pp.multipole_bands(1, 2, tail=20)
        >>> qml = pp.optimal_estimator(response, bands, noise_cov=1e-4, project_monopole=True)
        >>> rho = pp.simulate_correlations(response, [0], amplitude=1, noise_cov=1e-4, size=5, rng=0)
        >>> pp.fit_spectrum(qml, response, rho, rng=1).upper_limit.shape
        (5, 3)
    """
    require_same_pairs(estimator, response)
    if not estimator.projects_monopole or estimator.noise.is_zero:
        raise InputError("estimator must be made with noise_cov and with project_monopole=True")
    last = None if lmax is None else checks.integer("lmax", lmax, estimator.bands[0, 0])
    if estimator.bands[-1, 1] > response.lmax:
        raise InputError(
            f"response ends at ℓ = {response.lmax}, before the last band does, at {estimator.bands[-1, 1]}"
        )
    data = checks.per_pair("rho", rho, response.n_pairs)
    nulls = None if null_draws is None else checked_nulls(null_draws, response.n_pairs)
    n_draws, stream = checks.integer("n_draws", n_draws, 100), checks.generator(rng)
    shown = len(estimator.bands) if last is None else int(np.sum(estimator.bands[:, 0] <= last))
    amplitude, weights = amplitude_and_weights(response, data, estimator.noise)
    detected = amplitude.value >= DETECTION * amplitude.error
    every = estimator(data).reshape(-1, len(estimator.bands))
    expected = estimator.predict(response, estimator.fiducial_cl)
    draws = _simulate(estimator, response, every, shown, weights, n_draws, stream)
    null = draws.null_estimates if nulls is None else estimator(nulls)[:, :shown]
    single, overall = p_values(every[:, :shown], null)

    shape, c0 = (*data.shape[:-1], shown), np.where(detected, amplitude.c0, np.nan)[..., None]
    cl = every[:, :shown].reshape(shape)
    limits = draws.upper_limits(np.maximum(np.ravel(amplitude.value), amplitude.error)).reshape(shape) / c0
    return Spectrum(
        bands=estimator.bands[:shown],
        cl=read_only(cl),
        cl_covariance=expected.covariance[:shown, :shown],
        cl_over_c0=read_only(cl / c0),
        error=read_only(expected.std[:shown] / c0),
        p_value=read_only(single.reshape(shape)),
        upper_limit=read_only(np.where(limits < BOUND, limits, np.nan)),
        global_p_value=read_only(overall.reshape(shape[:-1]))[()],
        background_detected=detected,
        model_amplitude=amplitude.value,
        amplitude=amplitude.value,
        amplitude_error=amplitude.error,
        p_value_method="Gaussian simulations" if nulls is None else "null draws",
        n_null_draws=len(null),
        statement=f"{'A' if np.all(detected) else 'No'} background is detected. ρ is taken to be Gaussian.",
    )
