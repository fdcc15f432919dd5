"""C_ℓ/C_0 from pair correlations that are taken to be Gaussian.

A draw of the data is noise plus Σ √C_c times a unit sky in each band c. Each estimate is a quadratic form in
(1, √C_1, √C_2, …), so once its coefficients are known, no spectrum needs a new simulation.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks, memory
from ..._shared.checks import Floats, read_only
from ..._shared.errors import InputError
from ...arrays.band_powers import amplitude_filter, fit_amplitude
from ...paper.estimators import Estimator, require_same_pairs, template
from ...paper.response import Response
from .calibration import BOUND, CONFIDENCE, DEFAULT_DRAWS, p_values
from .channels import DETECTION, checked_nulls
from .spectrum import Spectrum

_DRAWS_AT_ONCE = 100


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
    amplitude = fit_amplitude(response, data, noise_cov=estimator.noise)
    weights = amplitude_filter(template(response), estimator.noise)[0]
    detected = amplitude.value >= DETECTION * amplitude.error
    every = estimator(data).reshape(-1, len(estimator.bands))
    expected = estimator.predict(response, estimator.fiducial_cl)
    amplitudes = np.maximum(np.ravel(amplitude.value), amplitude.error)
    null, limits = _simulate(estimator, response, every, shown, weights, amplitudes, n_draws, stream)
    null = null if nulls is None else estimator(nulls)[:, :shown]
    single, overall = p_values(every[:, :shown], null)

    shape, c0 = (*data.shape[:-1], shown), np.where(detected, amplitude.c0, np.nan)[..., None]
    cl, limits = every[:, :shown].reshape(shape), limits.reshape(shape) / c0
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


def _simulate(
    estimator: Estimator,
    response: Response,
    estimates: Floats,
    shown: int,
    amplitude_filter: Floats,
    amplitudes: Floats,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Return the first `shown` estimates of isotropic draws, and upper limits for `estimates`, (sets, bands).

    A limit is the C at which only 5% of the draws give a lower Ĉ/Ĉ_0 than was measured. The other bands, and
    the amplitude, are held at their estimates. A negative estimate counts as zero, so that no limit is empty
    or tighter than the sensitivity.
    """
    form, bias = estimator.form.remixed(estimator.form.mixing[:shown]), estimator.noise_bias[:shown]
    both, bands = np.vstack([form.filter, amplitude_filter]), estimator.bands.tolist()
    batch = 4 * _DRAWS_AT_ONCE * (len(bands) + 1) * (len(both) + shown * len(bands))
    memory.require_memory(
        f"Simulating {shown} bands",
        lambda n: n * shown * (len(estimates) + 5) + batch,
        "n_draws",
        n_draws,
        100,
    )
    # Part 0 of a draw is the noise, and part c + 1 is the unit sky of band c.
    parts = [estimator.noise.through(both), *(both @ response.band_root(*band) for band in bands)]
    roots = np.column_stack([np.ones(len(estimates)), np.sqrt(np.maximum(estimates, 0))])
    squares, streams = (roots[:, :, None] * roots[:, None]).reshape(len(roots), -1), rng.spawn(len(parts))
    nulls, crossings = np.empty((n_draws, shown)), np.empty((shown, len(roots), n_draws))
    for draws in np.array_split(np.arange(n_draws), n_draws // _DRAWS_AT_ONCE):
        white = (s.standard_normal((len(draws), p.shape[1])) for s, p in zip(streams, parts, strict=True))
        data = np.stack([each @ part.T for each, part in zip(white, parts, strict=True)], axis=1)
        groups = np.split(data[..., :-1], form.edges[1:-1], axis=-1)
        forms = np.tensordot(form.mixing, [group @ group.mT for group in groups], 1)
        nulls[draws] = forms[:, :, 0, 0].T - bias
        wobble = (1 + roots @ data[..., -1].T / amplitudes[:, None]) ** 2
        for band, own in enumerate(forms):
            # If √C rises by x from its estimate, a draw's Ĉ exceeds the measured one by a x² + 2b x + c.
            root, a, b = roots[:, [band + 1]], own[:, band + 1, band + 1], roots @ own[:, band + 1].T
            c = squares @ own.reshape(len(own), -1).T - bias[band] - root**2 * wobble
            last = root + (np.sqrt(np.maximum(b**2 - a * c, 0)) - b) / np.where(a > 0, a, 1)
            crossings[band][:, draws] = np.where(a > 0, last.clip(0) * (b**2 >= a * c), np.inf)
    return nulls, np.quantile(crossings, CONFIDENCE, axis=2, method="higher", overwrite_input=True).T ** 2
