"""C_ℓ/C_0 from pair correlations that are taken to be Gaussian.

A draw of the data is noise plus Σ √C_c times a unit sky in each band c. Each estimate is a quadratic form in
(1, √C_1, √C_2, …), so once its coefficients are known, no spectrum needs a new simulation.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._shared import checks, memory
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.text import band_label, columns
from ..paper.estimators import Amplitude, Estimator, QuadraticForm, amplitude_and_weights, require_same_pairs
from ..paper.names import listing
from ..paper.response import Response
from ..paper.swamping import SMALL_ERROR, swamped_spectrum
from .pairs import PairData
from .significance import p_values

CONFIDENCE = 0.95
# Draws, and data sets, are taken in batches of about this many numbers.
_BATCH_VALUES = 1_000_000
_LIMIT_VALUES = 100_000
# With fewer draws in a batch, the products wait on memory.
_LEAST_BATCH = 100


@dataclass(frozen=True, eq=False)
class Calibration:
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


def draw_floats(n_draws: int, n_shown: int, parts: int, rows: int, n_pairs: int) -> float:
    """Count the coefficients, the work space of p-values and limits, and one batch of draws."""
    kept = n_draws * (n_shown * parts**2 + parts + 5 * n_shown + 10)
    width = _draw_width(parts, rows, n_pairs)
    return kept + 4 * width * min(n_draws, max(_LEAST_BATCH, _BATCH_VALUES // width)) + 10 * _LIMIT_VALUES


def calibrate(
    estimator: Estimator,
    response: Response,
    estimates: Floats,
    n_shown: int,
    amplitude_filter: Floats,
    n_draws: int,
    rng: np.random.Generator,
) -> Calibration:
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
    memory.require_memory(
        f"Simulating {n_shown} bands",
        lambda n: draw_floats(n, n_shown, parts, rows, count),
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
    step = max(_LEAST_BATCH, _BATCH_VALUES // _draw_width(parts, rows, count))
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
    return Calibration(forms, shifts, estimator.noise_bias[:n_shown], scales)


def _draw_width(parts: int, rows: int, n_pairs: int) -> int:
    """Count the numbers that one draw takes on its way."""
    return max(parts * (rows + 1) // 2, parts**3, n_pairs)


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


# Below this many standard errors, C_0 ∝ A⁴ is uncertain by more than half.
_SOUND_AMPLITUDE = 4.0
_FALSE_ALARMS = 0.01
# A χ² of one degree of freedom, the most skewed of Gaussian band powers, passes this 0.1% of the time.
_FAR_ERRORS = 7.0

NO_COVARIANCE = (
    "No pair covariance was given, so the pairs count as independent and the background's own variance is "
    "left out. Where a background is detected, the errors and limits are then too small, and an isotropic "
    "sky often looks significantly anisotropic. Give the covariance, or start from the timing residuals with "
    "`ptapower correlate`."
)
GAUSSIAN = (
    "The p-values come from Gaussian simulations of ρ. Real correlations have longer tails, so these "
    "p-values are too small for a claim of anisotropy. Give null draws from your own pipeline, or use "
    "`ptapower correlate`. The errors and limits assume Gaussian ρ too."
)


def weak_amplitude(result: Spectrum) -> str:
    """Return a notice if C_0 is poorly known. Here an empty string means no notice."""
    ratio = np.ravel(result.amplitude) / result.amplitude_error
    weak = int(np.sum(ratio < _SOUND_AMPLITUDE))
    if not weak:
        return ""
    finding = (
        f"The amplitude is not clearly above zero ({ratio[0]:.1f} standard errors)"
        if len(ratio) == 1
        else f"In {weak} of {len(ratio)} fits the amplitude is under {_SOUND_AMPLITUDE:g} standard errors"
    )
    return (
        f"{finding}, so C_0 is too uncertain for C_ℓ/C_0 and its limits to mean much. "
        "The p-values do not depend on it."
    )


def beyond_bound(result: Spectrum) -> str:
    """Return a notice of the estimates and finite limits of one fit that are above 1."""
    if result.cl.ndim != 1:
        return ""
    findings = []
    if result.above_bound.any():
        findings.append(
            f"The estimate is above that at {_bands(result, result.above_bound)}, which points to noise, or "
            "to errors that are understated."
        )
    if (loose := ~result.constrained & np.isfinite(result.upper_limit)).any():
        findings.append(f"The upper limit is above that, and so no constraint, at {_bands(result, loose)}.")
    return " ".join(["A sky of positive power has C_ℓ/C_0 ≤ 1.", *findings]) if findings else ""


def unbounded(result: Spectrum, way_out: str) -> str:
    """Return a notice of infinite limits, with their cause and the `way_out`."""
    infinite = np.isinf(result.upper_limit.reshape(-1, len(result.bands)).max(axis=0))
    if not infinite.any():
        return ""
    return (
        f"The upper limit is infinite at {_bands(result, infinite)}: for over 5% of skies, more power there "
        "lowers the estimate. That happens when a few pairs or modes carry nearly all the weight. "
        f"{way_out}"
    )


def anisotropy(result: Spectrum, *, independent: bool) -> str:
    """Return a notice if isotropy, which the errors assume, fails at a false-alarm rate of 1%.

    Under 99 null draws cannot show that. The estimate must then pass them all, and be far beyond its error.
    """
    assert result.global_p_value is not None
    beyond = (result.p_value < 1.5 / (result.n_null_draws + 1)) & (
        result.cl_over_c0 > _FAR_ERRORS * result.error
    )
    if result.global_p_value > _FALSE_ALARMS and not (result.n_null_draws < 99 and beyond.any()):
        return ""
    advice = (
        "For errors that include cosmic variance, give the optimal estimator a fiducial near the measured "
        "C_ℓ/C_0."
    )
    if independent and result.p_value_method == "gaussian":
        return (
            "Only if the pairs really are independent do these data disfavour isotropy: without a pair "
            "covariance, so small a p-value is no evidence. The errors are those of an isotropic sky. "
            f"{advice}"
        )
    caveat = " if ρ is Gaussian" if result.p_value_method == "gaussian" else ""
    return f"The errors are those of an isotropic sky, which these data disfavour{caveat}. {advice}"


def misordered_covariance(data: PairData) -> str:
    """Return a notice if the covariance seems to list the pairs in the array's order, and ρ does not.

    Pairs that share a pulsar are by far the most strongly correlated, which shows the order of a matrix.
    """
    ordered = np.sort(data.pairs, axis=1)
    ordered = ordered[np.lexsort(ordered.T[::-1])]
    if data.noise.is_diagonal or np.array_equal(ordered, data.pairs):
        return ""
    sigma = data.noise.sigma

    def shared(pairs: NDArray[np.int64]) -> float:
        groups = (np.flatnonzero((pairs == pulsar).any(axis=1)) for pulsar in np.unique(pairs))
        blocks = (data.noise.values[np.ix_(g, g)] / sigma[g] / sigma[g, None] for g in groups)
        return sum(float(np.sum(np.triu(block, 1) ** 2)) for block in blocks)

    if shared(ordered) <= 1.5 * shared(data.pairs):
        return ""
    return (
        "The covariance seems to be in the array's order of pairs, and ρ is in another: its strong "
        "correlations join pairs that share a pulsar only in that order. It is used as given. Check that its "
        "rows are those of ρ; `pair_covariance` takes pairs=data.pairs."
    )


def _bands(result: Spectrum, chosen: NDArray[np.bool_]) -> str:
    if chosen.all() and len(chosen) > 1:
        return "every ℓ"
    return "ℓ = " + listing(band_label(*band) for band in result.bands[chosen])


#: The largest C_ℓ/C_0 of a sky whose power is nowhere negative. One point source reaches it.
BOUND = 1.0


class BoundedBands:
    """Band powers with upper limits, beside `BOUND`."""

    cl_over_c0: Floats
    upper_limit: Floats

    @property
    def above_bound(self) -> NDArray[np.bool_]:
        """Whether each estimate is above 1, which no sky of positive power can give, shape (…, bands)."""
        return read_only(self.cl_over_c0 > BOUND)

    @property
    def constrained(self) -> NDArray[np.bool_]:
        """Whether each upper limit is below 1, and so excludes some possible sky, shape (…, bands)."""
        return read_only(self.upper_limit < BOUND)


@dataclass(frozen=True, eq=False)
class Spectrum(BoundedBands):
    """Band powers relative to the monopole. Make one with `measure_spectrum` or `fit_spectrum`.

    The leading axes (…) are the batch axes of ρ.

    Attributes:
        amplitude: The fitted A², shape (…).
        amplitude_error: Its standard error.
        bands: The lowest and highest ℓ of each band, shape (bands, 2).
        cl: The band powers in units of ρ², shape (…, bands). They can be negative.
        cl_covariance: Their covariance for the estimator's noise and fiducial sky, shape (bands, bands). Its
            unit is ρ⁴, so it alone leaves the range of a double for ρ beyond about 1e±75.
        cl_over_c0: The band powers over the fitted C_0, shape (…, bands).
        error: The standard deviation of `cl` over the fitted C_0. The amplitude's own error, which scales
            all the bands together, is not in it.
        p_value: The chance that an isotropic sky gives an estimate this high, for each band alone.
        upper_limit: The 95% upper limit on `cl_over_c0`. It is infinite if the band cannot be bounded.
        global_p_value: The chance that an isotropic sky gives so small a `p_value` in any band, shape (…).
        p_value_method: ``"gaussian"`` for Gaussian simulations, or ``"null draws"`` for the caller's own.
        n_null_draws: The number of draws behind the p-values.
        notices: The text of each `PtapowerWarning` that the fit gave.
    """

    amplitude: Floats
    amplitude_error: float
    bands: Integers
    cl: Floats
    cl_covariance: Floats
    cl_over_c0: Floats
    error: Floats
    p_value: Floats
    upper_limit: Floats
    _: KW_ONLY
    global_p_value: Floats | None = None
    p_value_method: str = "gaussian"
    n_null_draws: int = 0
    notices: tuple[str, ...] = ()

    def summary(self) -> str:
        """Return one fit as text, as ``ptapower spectrum`` prints it. The notices are not in it."""
        if self.cl.ndim != 1:
            raise InputError(f"summary needs one spectrum, not a batch of shape {self.cl.shape[:-1]}")
        marks = np.where(self.above_bound, "*", " " if self.above_bound.any() else "")
        rows = [
            (
                band_label(*band),
                f"{self.cl_over_c0[i]:.3g}{marks[i]}",
                f"{self.error[i]:.3g}",
                f"{self.p_value[i]:.3g}",
                f"{self.upper_limit[i]:.3g}" if self.constrained[i] else "no constraint",
            )
            for i, band in enumerate(self.bands)
        ]
        lines = [f"A² = {self.amplitude:.4g} ± {self.amplitude_error:.4g}"]
        if self.global_p_value is not None:
            source = "Gaussian simulations" if self.p_value_method == "gaussian" else "supplied null draws"
            lines.append(
                f"Isotropy, over all bands: p = {self.global_p_value:.3g}, from {self.n_null_draws} {source}"
            )
        lines += ["", columns([("ℓ", "C_ℓ/C_0", "error", "p-value", "95% limit"), *rows])]
        if self.above_bound.any():
            lines += ["", "* above 1, which no sky of positive power can give"]
        return "\n".join(lines)


WAY_OUT = "The optimal estimator with a fiducial above zero evens out the weights, and wider bands help too."


def fit_spectrum(
    estimator: Estimator,
    response: Response,
    rho: ArrayLike,
    *,
    rng: np.random.Generator | int,
    n_draws: int = 4000,
    null_draws: ArrayLike | None = None,
    lmax: int | None = None,
) -> Spectrum:
    """Return C_ℓ/C_0 from any estimator, with errors, p-values and Neyman upper limits.

    A `PtapowerWarning` says when the amplitude is under four standard errors, or a limit is infinite. For one
    data set it also says when an estimate or a limit is above 1, and when κ lets noise swamp the estimates.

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
    checks.instance("estimator", estimator, Estimator, "optimal_estimator")
    require_same_pairs(estimator, response)
    if not estimator.projects_monopole or estimator.noise.is_zero:
        raise InputError("estimator must be made with noise_cov and with project_monopole=True")
    last = None if lmax is None else checks.integer("lmax", lmax, estimator.bands[0, 0])
    if estimator.bands[-1, 1] > response.lmax:
        raise InputError(
            f"response ends at ℓ = {response.lmax}, before the last band does, at {estimator.bands[-1, 1]}"
        )
    data = checks.per_pair("rho", rho, response.n_pairs)
    nulls = checked_nulls(null_draws, response.n_pairs)
    n_draws, stream = checks.integer("n_draws", n_draws, 100), checks.generator(rng)
    result = fitted(estimator, response, data, stream, n_draws, nulls, last)
    result = replace(result, notices=findings(result, estimator, response, WAY_OUT))
    notify(*result.notices)
    return result


def checked_nulls(null_draws: ArrayLike | None, n_pairs: int) -> Floats | None:
    """Return the caller's null draws, if any, with shape (draws, pairs)."""
    nulls = None if null_draws is None else checks.per_pair("null_draws", null_draws, n_pairs)
    if nulls is not None and (nulls.ndim != 2 or not len(nulls)):
        raise InputError(f"null_draws must have shape (draws, pairs), not {nulls.shape}")
    return nulls


def fitted(
    estimator: Estimator,
    response: Response,
    rho: Floats,
    rng: np.random.Generator,
    n_draws: int,
    nulls: Floats | None = None,
    lmax: int | None = None,
) -> Spectrum:
    """Do the work of `fit_spectrum`, with no notices."""
    shown = len(estimator.bands) if lmax is None else int(np.sum(estimator.bands[:, 0] <= lmax))
    amplitude, weights = amplitude_and_weights(response, rho, estimator.noise)
    if not amplitude.c0.all():
        raise InputError("rho has a fitted amplitude of exactly zero, so C_ℓ/C_0 has no meaning")
    every = estimator(rho).reshape(-1, len(estimator.bands))
    expected = estimator.predict(response, estimator.fiducial_cl)
    calibration = calibrate(estimator, response, every, shown, weights, n_draws, rng)
    null = calibration.null_estimates if nulls is None else estimator(nulls)[:, :shown]
    single, overall = p_values(every[:, :shown], null, expected.std[:shown])
    limits = calibration.upper_limits(np.ravel(amplitude.value))

    shape, c0 = (*rho.shape[:-1], shown), amplitude.c0[..., None]
    cl = every[:, :shown].reshape(shape)
    return Spectrum(
        amplitude=amplitude.value,
        amplitude_error=amplitude.error,
        bands=estimator.bands[:shown],
        cl=read_only(cl),
        cl_covariance=expected.covariance[:shown, :shown],
        cl_over_c0=read_only(cl / c0),
        error=read_only(expected.std[:shown] / c0),
        p_value=read_only(single.reshape(shape)),
        upper_limit=read_only(limits.reshape(shape) / c0),
        global_p_value=read_only(overall.reshape(shape[:-1]))[()],
        p_value_method="gaussian" if nulls is None else "null draws",
        n_null_draws=len(null),
    )


def findings(result: Spectrum, estimator: Estimator, response: Response, way_out: str) -> tuple[str, ...]:
    """Return the notices that a fit's own numbers call for."""
    swamped = ""
    squares_a_map = estimator.form.inverts is not None
    if squares_a_map and result.cl.ndim == 1 and result.error.max() > SMALL_ERROR:
        c0 = float(Amplitude(result.amplitude, result.amplitude_error).c0)
        recovery, last = response.truncated(int(estimator.bands[-1, 1])), int(result.bands[-1, 1])
        swamped = swamped_spectrum(recovery, estimator.noise, last, c0, estimator.rank, result.error.max())
    notices = (
        weak_amplitude(result),
        swamped,
        beyond_bound(result),
        unbounded(result, way_out),
    )
    return tuple(filter(None, notices))
