"""From a table of measured correlations to a spectrum, in one call.

The response at high ℓ comes from the points opposite the pulsars, where it is discontinuous. So its power per
multipole falls as ℓ⁻³, and its pattern over the pairs settles. A shell of multipoles, scaled up, can then
stand for all those above it. The shell is moved up until the estimates and their errors stop changing.
"""

from dataclasses import replace
from functools import partial
from math import isqrt, sqrt

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack

from .._shared import checks, memory
from .._shared.checks import Floats, read_only
from .._shared.errors import DegenerateBandsError, InputError
from .._shared.notices import notify, recorded
from .._shared.text import band_label
from ..paper import linalg, sphere
from ..paper.arrays import counting_multipole
from ..paper.estimators import (
    Estimator,
    band_floats,
    debiased_estimator,
    fit_amplitude,
    multipole_bands,
    optimal_estimator,
    standard_estimator,
)
from ..paper.fisher import MAX_BIAS_CONDITION, MAX_CONDITION, checked_condition
from ..paper.leakage import model_floats, safe_multipole
from ..paper.response import Response, harmonic_response, response_floats
from . import gaussian_fit
from .gaussian_fit import WAY_OUT, Spectrum, checked_nulls, draw_floats, findings, fitted
from .pairs import PairData

#: The sum stops when its last 30% of multipoles moved no estimate, and no error, by this share of the error.
TOLERANCE = 0.02
# With fewer operations than this, the whole sum takes about a second.
_QUICK = 2e10
_FIRST_END = 60
# Modes are dropped below the first of these shares of the largest that moves nothing by a tenth of TOLERANCE.
_PIVOTS = (1e-5, 1e-8, 1e-16)
_COLUMNS = 4000


def worth_shortening(n_pairs: int, lmax: int, tail: int) -> bool:
    """Say whether the whole sum is slow, and long enough for a part of it to do."""
    return n_pairs**2 * sphere.n_modes(tail) > _QUICK and 2 * _first_end(lmax) <= tail


def shortened_response(data: PairData, lmax: int, tail: int, progress: bool) -> Response:
    """Return a stand-in for the response to `tail`, good for QML band powers with a fiducial of zero.

    It is the response up to `lmax`. Its other columns are not harmonics, but a root of the sum of R_ℓ R_ℓᵀ
    over the last band, which is all that the estimator and its simulations use.
    """
    total, done, top = np.zeros((len(data.pairs),) * 2), lmax, _first_end(lmax)
    while True:
        response = harmonic_response(data.array, top, pairs=data.pairs, progress=progress)
        low = response.truncated(lmax).matrix.copy()
        trial, outcomes = _Trial(data, low), []
        for start, end in ((top // 2, int(top / sqrt(2))), (int(top / sqrt(2)), top)):
            total += trial.gram(response, done, start)
            shell, done = trial.gram(response, start, end), end
            total += shell
            # Σ ℓ⁻³ above each of these multipoles, but for a constant factor.
            above_start, above_end, above_tail = ((ell + 1.0) ** -2 for ell in (start, end, tail))
            band = total + (above_end - above_tail) / (above_start - above_end) * shell
            outcomes.append(trial.results(band))
        del response, shell
        if top == tail or _agree(outcomes[0], outcomes[1], TOLERANCE):
            break
        top = 2 * top if 4 * top <= tail else tail

    for pivot in _PIVOTS:
        root = _pivoted_root(band, pivot)
        if _agree(trial.results(root @ root.T), outcomes[-1], TOLERANCE / 10):
            break
    end = isqrt(low.shape[1] + root.shape[1] - 1)
    matrix = np.zeros((len(low), sphere.n_modes(end)), order="F")
    matrix[:, : low.shape[1] + root.shape[1]] = np.hstack([low, data.noise.colour(root * trial.unit)])
    return Response(data.array, data.pairs, read_only(matrix), end, None)


class _Trial:
    """The QML estimates and errors for any last band, from its Gram matrix in the whitened pairs."""

    def __init__(self, data: PairData, low: Floats) -> None:
        white = data.noise.whiten(low)
        self.unit = float(abs(white).max())
        self._noise = data.noise
        self._shape = white[:, 0] / self.unit / np.linalg.norm(white[:, 0] / self.unit)
        self._low = self._projected(white[:, 1:] / self.unit)
        self._rho = self._projected(data.noise.whiten(data.rho[:, None]))[:, 0]
        self._starts = sphere.edges(isqrt(low.shape[1]) - 1)[1:-1] - 1

    def gram(self, response: Response, after: int, last: int) -> Floats:
        """Return the sum of R_ℓ R_ℓᵀ for `after` < ℓ ≤ `last`, whitened, and in units of `unit` squared."""
        columns = response.truncated(last).matrix[:, sphere.n_modes(after) :]
        result = np.zeros((len(columns),) * 2)
        for start in range(0, columns.shape[1], _COLUMNS):
            white = self._noise.whiten(columns[:, start : start + _COLUMNS]) / self.unit
            result += white @ white.T
        return result

    def results(self, band: Floats) -> Floats:
        """Return the estimates and their errors, shape (2, bands). They are NaN for degenerate bands."""
        low, rho, starts = self._low, self._rho, self._starts
        image = band @ self._shape
        along = self._shape @ image
        single = np.add.reduceat(np.add.reduceat((low.T @ low) ** 2, starts, axis=0), starts, axis=1)
        mixed = np.add.reduceat(np.sum(low * (band @ low), axis=0), starts)
        last = np.vdot(band, band) - 2 * image @ image + along**2
        fisher = np.block([[single, mixed[:, None]], [mixed, last]])
        excess = np.add.reduceat((rho @ low) ** 2 - np.sum(low**2, axis=0), starts)
        excess = np.append(excess, rho @ band @ rho - np.trace(band) + along)
        try:
            inverse = np.linalg.inv(fisher)
        except np.linalg.LinAlgError:
            return np.full((2, len(fisher)), np.nan)
        return np.array([inverse @ excess, np.sqrt(2 * abs(np.diag(inverse)))])

    def _projected(self, columns: Floats) -> Floats:
        return columns - np.outer(self._shape, self._shape @ columns)


def _first_end(lmax: int) -> int:
    return max(_FIRST_END, 4 * lmax)


def _agree(one: Floats, other: Floats, tolerance: float) -> bool:
    return bool((abs(one - other) <= tolerance * other[1]).all())


def _pivoted_root(gram: Floats, pivot: float) -> Floats:
    """Return Z with Z Zᵀ = `gram`, but for a rest whose diagonal is below this share of the largest."""
    lower, order, rank, _ = lapack.dpstrf(gram, tol=pivot * gram.diagonal().max(), lower=True)
    return np.tril(lower[:, :rank])[np.argsort(order)]


# `linalg.root` compresses a wide band in pieces of this many numbers, or of four times the square of pairs.
_PIECE = 20_000_000
_USUAL_DRAWS = 4000


def require_room(data: PairData, estimator: str, lmax: int, name: str, top: int, n_draws: int) -> None:
    """Refuse a fit that is too large, and name the `top` or the number of draws that would fit."""
    count = len(data.pairs)

    def floats(ell: int, draws: int) -> float:
        modes, low = sphere.n_modes(ell), sphere.n_modes(lmax)
        if estimator == "optimal":
            rows = low + min(modes - low, count)
            root = 2 * min(count * modes, max(_PIECE, 4 * count**2)) + 2 * count * rows
            making = max(root, band_floats(count, rows))
            fitting = 6 * count * rows + draw_floats(draws, lmax + 1, lmax + 2, rows, count)
        else:
            # Without a given ℓ_rec, the inversion has its own check once ℓ_safe is known.
            known = name == "l_rec"
            making = linalg.filter_floats(count, ell) if known else model_floats(count, ell) - count * modes
            rows = modes if estimator == "debiased" else low
            fitting = 5 * count * (modes if known else low) + draw_floats(draws, lmax, lmax + 2, rows, count)
        held = count * modes + 2 * data.noise.values.size
        return held + max(response_floats(count, ell) - count * modes, making, fitting)

    job = f"Fitting {count} pairs"
    if n_draws > _USUAL_DRAWS and memory.fits(floats(top, _USUAL_DRAWS)):
        memory.require_memory(job, lambda draws: floats(top, draws), "n_draws", n_draws, 100)
    memory.require_memory(job, lambda ell: floats(ell, n_draws), name, top, lmax + 1)


ESTIMATORS = ("optimal", "standard", "debiased")
DEFAULT_LMAX = 6
DEFAULT_TAIL = 250
_TRIAL_FIDUCIALS = (0.01, 0.1, 1.0)


def measure_spectrum(
    data: PairData,
    *,
    rng: np.random.Generator | int,
    lmax: int | None = None,
    tail: int = DEFAULT_TAIL,
    estimator: str = "optimal",
    fiducial: float = 0.0,
    l_rec: int | None = None,
    max_condition: float = MAX_CONDITION,
    max_bias_condition: float = MAX_BIAS_CONDITION,
    n_draws: int = 4000,
    null_draws: ArrayLike | None = None,
    progress: bool = False,
) -> Spectrum:
    """Return C_ℓ/C_0 from measured correlations, with errors, p-values and upper limits.

    It makes the response and an estimator that is blind to the monopole, and fits as `fit_spectrum` does.
    Besides that function's warnings, a `PtapowerWarning` says when the pair covariance is missing, when the
    p-values rest on Gaussian draws, when isotropy fails, and when an option has no effect.

    Args:
        data: The correlations, from `read_pairs` or `PairData.from_arrays`.
        rng: A generator or a seed, for the p-values and limits.
        lmax: The last single multipole. The default is 6, or ℓ_Npair if that is lower.
        tail: Where the sky's power is taken to end. The optimal estimator's last band runs up to here. For
            a large array and no fiducial, its highest multipoles are extrapolated, as soon as that
            changes the results by under 2% of their errors.
        estimator: ``"optimal"`` for QML band powers (Tegmark 1997, arXiv:astro-ph/9611174), or the paper's
            ``"standard"`` or ``"debiased"``, which have no last band.
        fiducial: For the optimal estimator, the flat C_ℓ/C_0 that its weights and errors assume.
        l_rec: For the paper's estimators, ℓ_rec. The default is ℓ_safe.
        max_condition: For the paper's estimators, κ.
        max_bias_condition: For the debiased estimator, κ_M.
        n_draws: As in `fit_spectrum`, like `null_draws`.
        progress: Show progress bars on a terminal.

    Example:
        >>> array = pp.fibonacci_array(12)
        >>> model = {"array": array, "pulsar_noise": 1.0, "n_samples": 500}
        >>> rho, *nulls = pp.simulate_pulsar_correlations(**model, size=200, rng=0)
        >>> data = pp.PairData.from_arrays(array, rho, covariance=pp.pair_covariance(**model))
        >>> spectrum = pp.measure_spectrum(data, lmax=2, tail=20, null_draws=nulls, rng=1)
        >>> spectrum.bands.tolist(), bool(spectrum.global_p_value > 0.01)
        ([[1, 1], [2, 2], [3, 20]], True)
    """
    checks.instance("data", data, PairData, "read_pairs")
    checks.choice("estimator", estimator, ESTIMATORS)
    default = min(DEFAULT_LMAX, max(counting_multipole(data.array), 1))
    lmax = memory.checked_multipole("lmax", default if lmax is None else lmax, 1)
    tail = memory.checked_multipole("tail", tail, lmax + 1)
    fiducial = checks.number("fiducial", fiducial, 0, checks.LARGEST)
    stream, n_draws = checks.generator(rng), checks.integer("n_draws", n_draws, 100)
    kappa = checked_condition("max_condition", max_condition)
    kappa_m = checked_condition("max_bias_condition", max_bias_condition)
    if estimator == "optimal" and l_rec is not None:
        raise InputError("l_rec is for the standard and debiased estimators, not the optimal one")
    if estimator != "optimal" and fiducial:
        raise InputError(f"fiducial is for the optimal estimator, not the {estimator} one")
    name, top = ("tail", tail) if l_rec is None else ("l_rec", memory.checked_multipole("l_rec", l_rec, lmax))
    nulls = checked_nulls(null_draws, len(data.pairs))
    require_room(data, estimator, lmax, name, top, n_draws)

    shorten = estimator == "optimal" and not fiducial and worth_shortening(len(data.pairs), lmax, tail)
    whole = partial(harmonic_response, data.array, top, pairs=data.pairs, progress=progress)
    response = shortened_response(data, lmax, tail, progress) if shorten else whole()
    early: list[str] = []
    if estimator == "optimal":
        chosen = _band_powers(data, response, lmax, fiducial, tail)
        result = fitted(chosen, response, data.rho, stream, n_draws, nulls)
        result = replace(result, bands=read_only(np.array(multipole_bands(1, lmax, tail=tail))))
    else:
        with recorded() as early:
            l_rec = l_rec or _safe_multipole(data, response, kappa, progress)
        chosen = _squared_map(data, response.truncated(max(l_rec, lmax)), estimator, kappa, kappa_m)
        result = fitted(chosen, response, data.rho, stream, n_draws, nulls, lmax)

    way_out = WAY_OUT
    if estimator == "optimal" and np.isinf(result.upper_limit).any():
        way_out = _way_out(data, whole() if shorten else response, lmax, fiducial, stream, n_draws)
    idle = {
        "max_condition": estimator == "optimal" and kappa != MAX_CONDITION,
        "max_bias_condition": estimator != "debiased" and kappa_m != MAX_BIAS_CONDITION,
    }
    notices = [
        *(f"{key} has no effect on the {estimator} estimator's spectrum." for key in idle if idle[key]),
        "tail has no effect on the spectrum when l_rec is given."
        * (name == "l_rec" and tail != DEFAULT_TAIL),
        gaussian_fit.NO_COVARIANCE if data.noise.is_diagonal else gaussian_fit.misordered_covariance(data),
        gaussian_fit.GAUSSIAN * (nulls is None),
        *findings(result, chosen, response, way_out),
        "" if fiducial else gaussian_fit.anisotropy(result, independent=data.noise.is_diagonal),
    ]
    notify(*filter(None, notices))
    return replace(result, notices=(*early, *filter(None, notices)))


def _band_powers(data: PairData, response: Response, lmax: int, fiducial: float, tail: int) -> Estimator:
    level = fiducial * float(fit_amplitude(response, data.rho, noise_cov=data.noise).c0)
    try:
        return optimal_estimator(
            response,
            multipole_bands(1, lmax, tail=response.lmax),
            fiducial_cl=np.append(0, np.full(response.lmax, level)),
            noise_cov=data.noise,
            project_monopole=True,
        )
    except DegenerateBandsError as error:
        # A shortened response ends before the band that it stands for.
        message = str(error).replace(
            band_label(lmax + 1, response.lmax) + ".", band_label(lmax + 1, tail) + "."
        )
        raise DegenerateBandsError(message) from None


def _safe_multipole(data: PairData, response: Response, kappa: float, progress: bool) -> int:
    found = safe_multipole(response, max_condition=kappa, noise_cov=data.noise, progress=progress)
    if found is None:
        raise InputError(
            f"no ℓ_rec below tail = {response.lmax} is free of leakage. Choose l_rec, or raise tail"
        )
    return found


def _squared_map(data: PairData, recovery: Response, kind: str, kappa: float, kappa_m: float) -> Estimator:
    if kind == "standard":
        return standard_estimator(recovery, max_condition=kappa, noise_cov=data.noise, project_monopole=True)
    return debiased_estimator(
        recovery, max_condition=kappa, max_bias_condition=kappa_m, noise_cov=data.noise, project_monopole=True
    )


def _way_out(
    data: PairData, response: Response, lmax: int, fiducial: float, rng: np.random.Generator, n_draws: int
) -> str:
    """Return advice on infinite limits: a fiducial that was tried and makes them finite, if there is one."""
    for trial in (level for level in _TRIAL_FIDUCIALS if level > fiducial):
        try:
            other = _band_powers(data, response, lmax, trial, response.lmax)
        except DegenerateBandsError:
            break
        result = fitted(other, response, data.rho, rng, min(n_draws, 4000))
        if np.isfinite(result.upper_limit).all():
            return f"A fiducial of {trial:g} evens out the weights, and gives finite limits."
    return "No fiducial up to 1 mends that here. Use fewer single multipoles, or more pairs."
