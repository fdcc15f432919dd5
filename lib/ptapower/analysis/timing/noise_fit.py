"""The posterior of the common amplitude and of every pulsar's red noise, without a sampler.

Each pulsar is first reduced to whitened data y = Rc + n, where c holds its Fourier coefficients and n is unit
white noise. Given the amplitude of an uncorrelated common process the pulsars are independent, so each one's
red noise is a sum over the cells of a grid. One diagonalization in each cell serves every common amplitude
and every data set. Draws are independent: first the amplitude and the sky, and then each pulsar's cell.

A bright source raises some pulsars' own power, which an isotropic fit would take for red noise. So half of
the prior has one source, which moves each pulsar's share of the common process along its grid of amplitudes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack, polar
from scipy.special import logsumexp, softmax

from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.threads import progress_bar, small_lapack, thread_map
from ...paper.arrays import PulsarArray, fibonacci_array
from .diagnostics import STRONG_EVIDENCE, signal_to_noise
from .overlap import isotropic_overlap
from .power_law import COMMON_PRIOR, YEAR, harmonics, power_law
from .reduction import Reduced

if TYPE_CHECKING:
    from .summary import Summary

_STEP = 0.1
#: The values of log10 A at which the likelihood is found. It is a spline between them.
_COMMON = np.linspace(*COMMON_PRIOR, round((COMMON_PRIOR[1] - COMMON_PRIOR[0]) / _STEP) + 1)
#: How many steps a source can move a pulsar's own amplitude, with the margin that interpolation needs.
_SHIFTS = np.arange(-8, 5)
#: A fit that is repeated looks only this near to the first one's log10 A, a factor of 100 in C_0 either way.
_NEAR = _STEP * np.arange(-5, 6)
_SOURCE_SHARES = np.array([0.2, 0.45, 0.7, 0.95])
_SOURCE_PLACES = 48
#: The prior of red noise is uniform in log10 A from −20 to −11, and in γ from 0 to 7. These are midpoints.
_RED_STEP = 0.02
_RED_AMPLITUDES = np.arange(-20 + _RED_STEP / 2, -11, _RED_STEP)
_RED_GAMMAS = np.arange(0.25, 7, 0.5)
#: A population of red noise has one of these normal laws (mean, width) of log10 A, and one of γ.
#: The last of each is the uniform prior.
_AMPLITUDE_LAWS = [*product((-17, -16, -15.5, -15, -14.5, -14, -13.5), (0.5, 1)), (0, np.inf)]
_GAMMA_LAWS = [(1.5, 1.5), (3, 1.5), (4.5, 1.5), (0, np.inf)]
#: A part of the posterior that is this far below its peak in ln L is left out.
_NEGLIGIBLE = 12.0
_FINE_POINTS = 140
DRAWS = 500
_REFIT_DRAWS = 64
_SETS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """A fit of the red noise, with what is needed to repeat it.

    Attributes:
        roots: For each pulsar, the triangular matrix [[R, y], [0, ρ]], where ρ² is the rest of χ².
        red: For each pulsar, the posterior median of each coefficient's variance from red noise, in s².
        log10_amplitude: The posterior mean of the common log10 A, even if the red noise was fitted at a
            given one.
        log10_amplitude_error: Its standard deviation.
        amplitude_given: Whether the red noise was fitted at a given amplitude.
        log10_bayes_factor: For a common process, against red noise alone.
        amplitude_draws: Independent draws of log10 A, shape (draws,).
        snr_draws: The Hellings–Downs S/N under the noise of each draw.
        snr_without: Its mean if each pulsar is left out of the sum, shape (pulsars,).
    """

    roots: tuple[Floats, ...]
    red: tuple[Floats, ...]
    log10_amplitude: float
    log10_amplitude_error: float
    amplitude_given: bool
    log10_bayes_factor: float
    amplitude_draws: Floats
    snr_draws: Floats
    snr_without: Floats


@dataclass(frozen=True, eq=False)
class Refits:
    """Simulated data sets, each under the noise model that was fitted to it.

    Attributes:
        x: X, shape (size, N, 2K).
        z: Z, shape (size, N, 2K, 2K).
        log10_amplitude: Of each set's common process, shape (size,).
        found: Whether the set needs that process.
        x_fixed: X of the same data under the model of the first fit.
    """

    x: Floats
    z: Floats
    log10_amplitude: Floats
    found: NDArray[np.bool_]
    x_fixed: Floats


def fit_noise(
    array: PulsarArray,
    roots: Sequence[Floats],
    shape: Floats,
    span: float,
    given: float | None,
    *,
    progress: bool = False,
) -> NoiseFit:
    """Fit the red noise, and the common log10 A unless it is `given`. `shape` is φ at A = 1.

    The draws have a fixed seed, so the same data always give the same summary.
    """
    rng = np.random.default_rng(0)
    with small_lapack(0), progress_bar("fitting noise", progress, total=2 * len(roots), unit="pulsar") as bar:
        skies, grids, marginals = _Skies(array, _COMMON), [], []
        for root in roots:
            grids.append(_Cells(root, root[None, :-1, -1], shape, span))
            marginals.append(grids[-1].marginal(skies.own)[0])
            bar.update()
        posterior = skies.posterior(np.array(marginals), given)
        if posterior.mean > COMMON_PRIOR[1] - _STEP:
            raise InputError(
                f"the common amplitude fits above 1e{COMMON_PRIOR[1]:.0f}. Check that the residuals are in "
                "seconds, and that the noise model belongs to them"
            )
        x = np.empty((DRAWS, len(roots), len(shape)))
        z: NDArray[Any] = np.empty((*x.shape, len(shape)), dtype=np.float32)
        red, unit = [], 10.0**posterior.mean
        for a, cells in enumerate(grids):
            red.append(cells.median(posterior.own[None, :, a])[0])
            drawn_x, drawn_z = cells.draw(posterior.own[:, a], rng)
            x[:, a], z[:, a] = drawn_x * unit, drawn_z * unit**2
            bar.update()
    ratios = signal_to_noise(isotropic_overlap(array), x, z)
    order = rng.permutation(DRAWS)
    return NoiseFit(
        roots=tuple(roots),
        red=tuple(red),
        log10_amplitude=posterior.mean,
        log10_amplitude_error=posterior.error,
        amplitude_given=given is not None,
        log10_bayes_factor=posterior.log_bayes_factor / np.log(10),
        amplitude_draws=posterior.amplitudes[order],
        snr_draws=ratios[order, 0],
        snr_without=ratios[:, 1:].mean(axis=0),
    )


def statistics(roots: Sequence[Floats], red: Sequence[Floats], phi: Floats) -> tuple[Floats, Floats, Floats]:
    """Return X, Z and χ² of all the pulsars, for this red noise and a common process with the variances φ."""
    rows = [
        Reduced(root).statistics(_with_common(own, phi), len(phi))
        for root, own in zip(roots, red, strict=True)
    ]
    x, z, chi2 = (np.array(column) for column in zip(*rows, strict=True))
    return x, z, chi2


def best_log_likelihood(reduced: Reduced, span: float) -> float:
    """Return ln L with about the best red noise, by which to compare models of the other noise."""
    root, logs = reduced.root, []
    for gamma in (1.5, 4.0):
        spectrum = power_law(0, gamma, harmonics(len(root) // 2, span), span)
        modes, strengths, _ = np.linalg.svd(root[:-1, :-1] * np.sqrt(spectrum))
        total = 1 + 100.0 ** _RED_AMPLITUDES[:, None] * strengths**2
        logs.append(((root[:-1, -1] @ modes) ** 2 / total + np.log(total)).sum(axis=1).min())
    return -float(min(logs) + root[-1, -1] ** 2 + reduced.log_determinant) / 2


def drawn_data(fit: NoiseFit, signal: Floats, rng: np.random.Generator) -> list[Floats]:
    """Return each pulsar's y for the noise of a fit and the Fourier coefficients `signal`, (sets, N, 2K)."""
    data = []
    for a, (root, red) in enumerate(zip(fit.roots, fit.red, strict=True)):
        white, coefficients = rng.standard_normal((2, len(signal), len(red)))
        # Where the timing model absorbs a frequency, round-off sets the basis of R's rows. The noise turns
        # with that basis, so that a seed gives the same Rᵀy on every processor.
        white = white @ polar(root[:-1, :-1])[0].T
        data.append(white + _with_common(coefficients * np.sqrt(red), signal[:, a]) @ root[:-1, :-1].T)
    return data


def fit_sets(summary: Summary, data: Sequence[Floats]) -> Refits:
    """Repeat the fit of a summary for other `data`: each pulsar's y, shape (sets, 2R)."""
    fit, (count, width), size = summary.noise_fit, summary.x.shape, len(data[0])
    assert fit is not None
    given, shape = summary.log10_amplitude if fit.amplitude_given else None, _shape(summary)
    skies, grids = _near(summary, data)
    marginals = np.stack(thread_map(lambda cells: cells.marginal(skies.own), grids), axis=1)
    with small_lapack(0):
        posteriors = [skies.posterior(each, given, _REFIT_DRAWS) for each in marginals]
    amplitudes = np.array([each.mean if given is None else given for each in posteriors])
    own = np.array([each.own for each in posteriors])
    (x, x_fixed), z = np.empty((2, size, count, width)), np.empty((size, count, width, width))

    def filter_pulsar(a: int) -> None:
        root, y = fit.roots[a], data[a]
        variances = _with_common(grids[a].median(own[..., a]), 100.0 ** amplitudes[:, None] * shape)
        for i in range(size):
            x[i, a], z[i, a] = _filtered(root, variances[i], y[i], width)
        x_fixed[:, a] = _filtered(root, _with_common(fit.red[a], summary.phi), y.T, width)[0].T

    thread_map(filter_pulsar, range(count))
    found = np.array([each.log_bayes_factor for each in posteriors]) >= np.log(STRONG_EVIDENCE)
    return Refits(x, z, amplitudes, found, x_fixed)


def common_share(summary: Summary, data: Sequence[Floats] | None = None) -> Floats:
    """Return the share of a fitted A² that is truly common, for the summary or for each set of other `data`.

    Red noise that is too faint to find in any one pulsar raises the fitted amplitude, because the uniform
    prior expects little of it. A hierarchical prior learns from all the pulsars how much there is (van
    Haasteren 2024, arXiv:2406.05081). This is the posterior median of A² under that prior, over the same
    under the uniform one.
    """
    if (fit := summary.noise_fit) is None or fit.amplitude_given:
        return np.ones(1)
    skies, grids = _near(summary, data or [root[None, :-1, -1] for root in fit.roots])
    marginals = np.stack(thread_map(lambda cells: cells.by_population(skies.own[1:]), grids), axis=2)
    points, shares = np.linspace(skies.common[0], skies.common[-1], 201), []
    for each in marginals:
        logs = logsumexp(skies.coarse(each - each[-1, :, :1]), axis=1) @ skies.spline(points).T
        weights = softmax([logsumexp(logs, axis=0), logs[-1]], axis=1)
        medians = [np.interp(0.5, row.cumsum() - row / 2, points) for row in weights]
        shares.append(100.0 ** (medians[0] - medians[1]))
    return np.array(shares)


def _shape(summary: Summary) -> Floats:
    return np.asarray(summary.phi / 100.0**summary.log10_amplitude)


def _near(summary: Summary, data: Sequence[Floats]) -> tuple[_Skies, list[_Cells]]:
    """Return the skies near the amplitude of a summary's fit, and each pulsar's cells for its `data`."""
    assert summary.noise_fit is not None
    model, roots = (_shape(summary), summary.span_years * YEAR), summary.noise_fit.roots
    grids = thread_map(lambda a: _Cells(roots[a], data[a], *model), range(len(roots)))
    return _Skies(summary.array, summary.log10_amplitude + _NEAR), grids


def _with_common(red: Floats, common: Floats) -> Floats:
    """Add the values of the common process to the first of those of the red noise."""
    result = red.copy()
    result[..., : common.shape[-1]] += common
    return result


def _filtered(root: Floats, variances: Floats, y: Floats, width: int) -> tuple[Floats, Floats]:
    """Return X and Z of the first coefficients, for data y whose covariance is 1 + R diag(variances) Rᵀ."""
    scaled = root[:-1, :-1] * np.sqrt(variances)
    weighted = lapack.dposv(scaled @ scaled.T + np.eye(len(scaled)), root[:-1, :width])[1].T
    return weighted @ y, weighted @ root[:-1, :width]


class _Cells:
    """One pulsar's likelihood in each cell of its red noise, for some data sets `y`, shape (sets, 2R).

    Where red noise leaves the common process the information Z = V diag(λ) Vᵀ and the data X = Vp, an
    amplitude A adds ½ Σ [A²p²/(1 + A²λ) − ln(1 + A²λ)] to ln L.
    """

    def __init__(self, root: Floats, y: Floats, shape: Floats, span: float) -> None:
        matrix, hertz = root[:-1, :-1], harmonics(len(root) // 2, span)
        common = matrix[:, : len(shape)] * np.sqrt(shape)
        # p is `filters` times `weights`. For a few sets, it takes less memory to apply the filters at once.
        self.weights: Floats
        basis, self.weights = (y, np.eye(len(y))) if len(y) < len(matrix) else (np.eye(len(matrix)), y)
        parts, densities = [], _densities(_RED_AMPLITUDES, _AMPLITUDE_LAWS)
        for gamma, by_gamma in zip(_RED_GAMMAS, _densities(_RED_GAMMAS, _GAMMA_LAWS), strict=True):
            spectrum = power_law(0, gamma, hertz, span)
            modes, strengths, _ = np.linalg.svd(matrix * np.sqrt(spectrum))
            means = _red_cells(strengths**2)
            powers, widths = 100.0 ** (means @ _RED_AMPLITUDES), np.count_nonzero(means, axis=1)
            passed, data = 1 / (1 + powers[:, None] * strengths**2), y @ modes
            alone = (np.log(passed).sum(axis=1)[:, None] - passed @ data.T**2) / 2
            # A common process can only lower the need for red noise, so the higher cells stay ruled out.
            end = np.flatnonzero((alone > alone.max(axis=0) - _NEGLIGIBLE).any(axis=1))[-1] + 1
            turned = modes.T @ common
            weighted = turned.T * passed[:end, None]
            levels, vectors = np.linalg.eigh(weighted @ turned)
            filters = vectors.swapaxes(1, 2) @ (weighted @ (basis @ modes).T)
            red, logs = powers[:end, None] * spectrum[::2], alone[:end] + np.log(widths[:end, None])
            odds = np.kron(means[:end] @ densities, by_gamma).astype(np.float32)
            parts.append((red, logs, odds, levels.clip(0), vectors.astype(np.float32), filters))
        self.red, self.alone, self.odds, self.levels, self.vectors, self.filters = map(
            np.concatenate, zip(*parts, strict=True)
        )

    def marginal(self, own: Floats) -> Floats:
        """Return ln L at each log10 A in `own`, summed over the red noise, shape (sets, amplitudes)."""
        return np.concatenate([peak + np.log(each.sum(axis=0)) for _, each, peak in self._likelihoods(own)])

    def by_population(self, own: Floats) -> Floats:
        """Return the same for the red noise of each population, shape (sets, populations, amplitudes)."""
        parts = [p + np.log(np.tensordot(self.odds.T, each, 1)) for _, each, p in self._likelihoods(own)]
        return np.concatenate(parts, axis=1).swapaxes(0, 1)

    def median(self, own: Floats) -> Floats:
        """Return each set's median red variances, for draws `own` of log10 A, shape (sets, draws)."""
        nodes = np.arange(np.floor(own.min() / _STEP), np.ceil(own.max() / _STEP) + 1)
        shares = (1 - abs(own[..., None] / _STEP - nodes)).clip(0).mean(axis=1)
        order = np.argsort(self.red, axis=0)
        ordered, result = np.take_along_axis(self.red, order, axis=0), []
        for sets, each, _ in self._likelihoods(_STEP * nodes):
            weights = np.einsum("csn,sn->cs", each, (shares[sets] / each.sum(axis=0)).astype(each.dtype))
            middle = (weights[order].cumsum(axis=0) < 0.5).sum(axis=0)
            result.append(np.take_along_axis(ordered, middle.T, axis=0))
        return np.concatenate(result).repeat(2, axis=1)

    def draw(self, own: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw a cell for each log10 A in `own`. Return the first set's X and Z, in units of φ at A = 1."""
        # The chances of the cells change little within 0.01 in log10 A.
        amplitudes, which = np.unique(np.round(own * 50) / 50, return_inverse=True)
        cumulative = next(self._likelihoods(amplitudes))[1][:, 0, which].cumsum(axis=0)
        cells = (cumulative < cumulative[-1] * rng.random(len(own))).sum(axis=0)
        levels, vectors = self.levels[cells], self.vectors[cells]
        damped = vectors / (1 + 100.0 ** own[:, None] * levels)[:, None]
        x = np.einsum("dij,dj->di", damped, (self.filters @ self.weights[0])[cells])
        return x, damped * levels[:, None] @ vectors.swapaxes(1, 2)

    def _likelihoods(self, amplitudes: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
        """Yield some sets, their L over its peak, shape (cells, sets, amplitudes), and ln L at that peak."""
        powers = 100.0**amplitudes
        total = 1 + self.levels[..., None] * powers
        gains, penalties = powers / total / 2, np.log(total).sum(axis=1)[:, None] / 2
        flat = self.filters.reshape(-1, self.weights.shape[1])
        for start in range(0, len(self.weights), _SETS_AT_ONCE):
            sets = slice(start, start + _SETS_AT_ONCE)
            p = (flat @ self.weights[sets].T).reshape(*self.levels.shape, -1)
            logs = (p**2).swapaxes(1, 2) @ gains
            logs += self.alone[:, sets, None]
            logs -= penalties
            peak = logs.max(axis=0)
            logs -= peak
            # Single precision is ample for a weight, and its exponential is several times faster.
            yield sets, np.exp(np.maximum(logs, -50, dtype=np.float32)), peak


def _densities(grid: Floats, laws: Sequence[tuple[float, float]]) -> Floats:
    """Return the densities of normal laws on a grid, over the uniform one, shape (points, laws)."""
    means, widths = np.transpose(laws)
    return np.asarray(softmax(-(((grid[:, None] - means) / widths) ** 2) / 2, axis=0) * len(grid))


def _red_cells(strengths: Floats) -> Floats:
    """Return the rows that average `_RED_AMPLITUDES` over each cell, for modes of this variance at A = 1.

    A cell is as wide as the standard error that the data could give, and at most 0.2 in log10 A. All the
    amplitudes that are too low to be seen share one.
    """
    variances = 100.0 ** _RED_AMPLITUDES[:, None] * strengths
    shares = variances / (1 + variances)
    per_decade = np.maximum(np.log(10) * np.sqrt(2 * (shares**2).sum(axis=1)), 5)
    cells = np.ceil(np.cumsum(per_decade * _RED_STEP * (shares.sum(axis=1) > 0.01)))
    members = cells == np.unique(cells)[:, None]
    return np.asarray(members / members.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class _Posterior:
    """The moments of log10 A; and draws of it, and of each pulsar's own, shape (draws, pulsars)."""

    mean: float
    error: float
    log_bayes_factor: float
    amplitudes: Floats
    own: Floats


class _Skies:
    """The skies of the prior: an isotropic one, and those with one source of each share and place.

    The likelihood is found at the values `common` of log10 A. That takes each pulsar's at `own`, whose first
    value stands for no common process.
    """

    def __init__(self, array: PulsarArray, common: Floats) -> None:
        from scipy.interpolate import CubicSpline

        steps = np.arange(_SHIFTS[0], len(common) + _SHIFTS[-1])
        self.common, self.own = common, np.append(-np.inf, common[0] + _STEP * steps)
        beams = 0.75 * (1 + fibonacci_array(_SOURCE_PLACES).directions @ array.directions.T) ** 2
        powers = 1 + _SOURCE_SHARES[:, None, None] * (beams - 1)
        #: What each sky adds to each pulsar's log10 A.
        self.shifts = np.log10(np.vstack([np.ones(len(array)), *powers])) / 2
        self.log_prior = np.log([0.5] + [0.5 / (len(self.shifts) - 1)] * (len(self.shifts) - 1))[:, None]
        self.taps = CubicSpline(_SHIFTS * _STEP, np.eye(len(_SHIFTS)))(self.shifts)
        self.spline = CubicSpline(common, np.eye(len(common)))

    def coarse(self, marginals: Floats) -> Floats:
        """Return ln of prior times L, shape (…, skies, common), for the pulsars' ln L at `own[1:]`."""
        windows = np.lib.stride_tricks.sliding_window_view(marginals, len(self.common), axis=-1)
        flat = windows.reshape(*marginals.shape[:-2], -1, len(self.common))
        return np.asarray(self.taps.reshape(len(self.taps), -1) @ flat + self.log_prior)

    def posterior(self, marginals: Floats, given: float | None, draws: int = DRAWS) -> _Posterior:
        """Return the posterior for the pulsars' `marginals`. The draws are at the `given` log10 A, if any."""
        coarse = self.coarse(marginals[:, 1:] - marginals[:, :1])
        profile = coarse.max(axis=0)
        first, last = np.flatnonzero(profile > profile.max() - _NEGLIGIBLE)[[0, -1]]
        low, high = self.common[np.clip([first - 1, last + 1], 0, len(profile) - 1)]
        step = (high - low) / _FINE_POINTS
        points = low + step * (np.arange(_FINE_POINTS) + 0.5)
        fine = self.spline(points) @ coarse.T
        evidence = float(logsumexp(fine))
        weights = np.exp(fine - evidence)
        mean = float(weights.sum(axis=1) @ points)
        error = float(np.sqrt(weights.sum(axis=1) @ (points - mean) ** 2))
        if given is not None:
            points = np.array([given])
            weights = softmax(self.spline(points.clip(*COMMON_PRIOR)) @ coarse.T)
        # Evenly spaced quantiles cover the posterior better than random ones.
        chosen = np.searchsorted(weights.cumsum(), (np.arange(draws) + 0.5) / draws)
        amplitudes, skies = points[chosen // len(coarse)], chosen % len(coarse)
        log_bayes_factor = evidence + np.log(step / np.ptp(COMMON_PRIOR))
        return _Posterior(mean, error, log_bayes_factor, amplitudes, amplitudes[:, None] + self.shifts[skies])
