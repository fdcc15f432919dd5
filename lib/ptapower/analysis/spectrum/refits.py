"""Simulated data sets for a summary whose noise was fitted, and that fit repeated on each of them.

The repeated fit weighs the same cells of red noise and the same skies, with or without a source, as the
first. To be quick enough for hundreds of sets, it keeps the prior on red noise that the first fit learned,
and leaves out the correlations between pulsars. Each pulsar then takes its median cell.
"""

import numpy as np
from scipy.special import softmax

from ..._shared import linalg
from ..._shared.checks import Floats, Integers
from ..._shared.threads import thread_map
from ..timing.evidence import explanations
from ..timing.pulsar_terms import UnknownRedNoise
from ..timing.red_noise import Cells
from ..timing.sky_likelihood import own_shifts
from ..timing.summary import Summary

#: A pulsar's likelihood is found where its own log10 A is so far from the summary's. It is a spline between.
_NODES = np.linspace(-0.8, 0.6, 15)
#: The common log10 A is tried at these multiples of its error from the summary's.
_TRIALS = np.linspace(-4, 4, 11)
#: The true amplitudes of the simulations are these quantiles of the posterior.
_QUANTILES = (np.arange(10) + 0.5) / 10


def refitted_draws(
    summary: Summary, waves: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Simulate data with some waves, in units of φ^½ and of shape (sets, N, 2K).

    Returns:
        The x = φ^½X of data whose amplitude and red noise are drawn from the posterior, and then fitted; the
        x of the same random numbers with the summary's own amplitude and noise, taken as known; and the
        diagonal of U under each fit. All have the shape of the waves.
    """
    fit, refit = summary.noise_fit, Refit(summary)
    assert fit is not None
    size, _, width = waves.shape
    amplitudes = np.quantile(fit.amplitude_draws, _QUANTILES)
    which = rng.integers(len(amplitudes), size=size)
    louder = 10 ** (amplitudes[which, None] - summary.log10_amplitude)
    # Power that a source in the real data gives to a pulsar must not be drawn as its red noise.
    real_common, real_own, _ = refit.amplitudes([root[None, :-1, -1] for root in fit.roots])
    shifts = (real_own - real_common)[0]

    data, unfitted = [], []
    for a, cells in enumerate(refit.cells):
        chances = cells.posterior(amplitudes + shifts[a], refit.laws)[which]
        drawn = (chances.cumsum(axis=1)[:, :-1] < rng.random((size, 1))).sum(axis=1)
        matrix = fit.roots[a][:-1, :-1]
        common = matrix[:, :width] * np.sqrt(summary.phi)
        white, red = rng.standard_normal((2, size, len(matrix)))
        # Where the timing model absorbs a frequency, round-off sets the basis of R's rows. The noise turns
        # with that basis, so that a seed gives the same Rᵀy on every processor.
        left, _, right = linalg.svd(matrix)
        white = white @ (left @ right).T
        signal = waves[:, a] @ common.T
        data.append(white + louder * signal + red * np.sqrt(cells.red[drawn]).repeat(2, axis=1) @ matrix.T)
        covariance = np.eye(len(matrix)) + common @ common.T + matrix * fit.red[a] @ matrix.T
        known = white + signal + red * np.sqrt(fit.red[a]) @ matrix.T
        unfitted.append(known @ np.linalg.solve(covariance, common))
    x, shares = refit(data)
    return x, np.stack(unfitted, axis=1), shares


class Refit:
    """The fit of a summary's noise, for other data: each pulsar's whitened y, shape (sets, 2R)."""

    def __init__(self, summary: Summary) -> None:
        from scipy.interpolate import CubicSpline  # slow to import, and the paper's pages never need it

        pulsars = summary.pulsar_terms
        assert isinstance(pulsars, UnknownRedNoise)
        self.cells, self.laws = pulsars.cells, pulsars.laws
        self._unit = 10.0**summary.log10_amplitude
        # From here on, each log10 A is counted from the summary's. The isotropic sky has half of the prior.
        sources = own_shifts(explanations(summary.array)["source"])
        shifts = np.vstack([0 * sources[0], sources])
        trials = _TRIALS * min(summary.log10_amplitude_error or 0, 0.1)
        self._common = trials.repeat(len(shifts))[:, None]
        self._own = (self._common + np.tile(shifts, (len(trials), 1))).clip(*_NODES[[0, -1]])
        self._log_prior = np.log(len(sources)) * (np.arange(len(self._own)) % len(shifts) == 0)
        spline = CubicSpline(_NODES, np.eye(len(_NODES)))
        self._taps = spline(self._own).reshape(len(self._own), -1)

    def __call__(self, data: list[Floats]) -> tuple[Floats, Floats]:
        """Return x = φ^½X and the diagonal of U = φ^½Zφ^½ under each set's own fit, shapes (sets, N, 2K)."""
        common, own, medians = self.amplitudes(data)
        nodes = abs(own[..., None] - _NODES).argmin(axis=-1)
        amplitude = self._unit * 10**common
        x, shares = [], []
        for a, cells in enumerate(self.cells):
            chosen = medians[a][range(len(nodes)), nodes[:, a]]
            p = np.einsum("sij,sj->si", cells.filters[chosen], data[a])
            levels, vectors = amplitude**2 * cells.levels[chosen], cells.vectors[chosen]
            x.append(np.einsum("si,sij->sj", amplitude * p / (1 + levels), vectors))
            shares.append(np.einsum("si,sij->sj", levels / (1 + levels), vectors**2))
        return np.stack(x, axis=1), np.stack(shares, axis=1)

    def amplitudes(self, data: list[Floats]) -> tuple[Floats, Floats, tuple[Integers, ...]]:
        """Return each set's posterior mean of the common log10 A, and of each pulsar's own.

        Also return each pulsar's median cell at each of `_NODES`.
        """
        tables = thread_map(lambda a: self._one_pulsar(self.cells[a], data[a]), range(len(data)))
        marginals, medians = zip(*tables, strict=True)
        posterior = softmax(np.hstack(marginals) @ self._taps.T + self._log_prior, axis=1)
        return posterior @ self._common, posterior @ self._own, medians

    def _one_pulsar(self, cells: Cells, y: Floats) -> tuple[Floats, Integers]:
        """Return ln L summed over the red noise, and the median cell, each of shape (sets, nodes)."""
        levels = self._unit**2 * cells.levels
        # The cells are ordered by the information that they leave for the correlations.
        order = np.argsort(np.sum((levels / (1 + levels)) ** 2, axis=1))
        powers = 100.0**_NODES
        total = 1 + levels[:, None] * powers[:, None]
        gains = powers[:, None] / total / 2
        filters = cells.filters.reshape(-1, y.shape[1])
        squares = np.square(filters @ np.float32(self._unit * y.T)).reshape(*levels.shape, -1)
        # Strong data have huge terms that cancel. Those at the first node are summed once, so that single
        # precision serves for the differences between the nodes.
        first = cells.alone_of(y)[:, None] + np.float32(gains[:, :1]) @ squares
        logs = np.float32(gains - gains[:, :1]) @ squares
        logs += np.float32(first - first.max(axis=0))
        log_weights = np.log(self.laws @ cells.priors)[:, None] - np.log(total).sum(axis=2) / 2
        logs += np.float32(log_weights[..., None])
        peak = logs.max(axis=0)
        logs -= peak
        below = np.exp(logs.clip(-50, out=logs), out=logs)[order]
        for cell in range(1, len(below)):  # several times faster than cumsum along the first axis
            below[cell] += below[cell - 1]
        middle = np.sum(below < below[-1] / 2, axis=0, dtype=np.int16)
        return (peak + np.log(below[-1])).T, order[middle.T]
