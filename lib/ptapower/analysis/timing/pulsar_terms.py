"""What each pulsar brings to the likelihood of a sky: its own ln L, and the x and U that are correlated.

Both depend on the pulsar's *own amplitude*, log10 A + ½ log10 Γ_aa, which is what the sky gives to it.
x = φ^½X and U = φ^½Zφ^½ are in units of the common process at that amplitude. `GivenNoise` has them in closed
form, and `UnknownRedNoise` averages them over the red noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from ..._shared.checks import Floats
from ..._shared.threads import thread_map
from .red_noise import Cells

#: The step in log10 A at which the pulsars' own likelihoods are found.
STEP = 0.1
#: No pulsar feels an own amplitude below the first of these. None may have one above the second.
OWN_RANGE = (-21.0, -9.5)
#: A table is interpolated by the polynomial through these of its nodes, counted from the one below.
_NEIGHBOURS = np.arange(-2, 4)
_POWERS = np.arange(len(_NEIGHBOURS))
_LAGRANGE = np.linalg.inv(_NEIGHBOURS[:, None] ** _POWERS)
_NODES = np.arange(OWN_RANGE[0] - 3 * STEP, OWN_RANGE[1] + 4.5 * STEP, STEP)
#: The common process is at most this share of a mode's variance. The rest would be round-off.
_LARGEST_SHARE = 1 - 1e-8
#: Cells with less of a pulsar's posterior than this are left out of its averages.
_NEGLIGIBLE = 1e-4
#: Those averages are made at the first of these steps in log10 A, and at wider ones beyond the second from
#: the likeliest amplitude. Between the steps, the red noise is held fixed.
_AVERAGE_STEP, _NEAR = 0.025, 0.3


class Modes(NamedTuple):
    """The pulsars' x and U in the eigenvectors of U, at some own amplitudes.

    For several skies, each attribute has one more axis in front.

    Attributes:
        own: Those amplitudes, shape (N,).
        shares: The eigenvalues of U, which are the common process's share of each mode, shape (N, 2K).
        vectors: The eigenvectors, as rows, shape (N, 2K, 2K).
        x: The part of x along each, shape (N, 2K).
    """

    own: Floats
    shares: Floats
    vectors: Floats
    x: Floats

    @classmethod
    def of(cls, own: Floats, x: Floats, u: Floats) -> "Modes":
        """Diagonalize U."""
        shares, columns = np.linalg.eigh(u)
        return cls(own, shares.clip(0, _LARGEST_SHARE), columns.mT, np.einsum("...ji,...j->...i", columns, x))

    def at(self, own: Floats) -> "Modes":
        """Return the modes at other own amplitudes, with the same noise."""
        ratio = 100.0 ** (own - self.own)[..., None]
        total = 1 + (ratio - 1) * self.shares
        vectors = np.broadcast_to(self.vectors, (*total.shape, total.shape[-1]))
        return Modes(own, ratio * self.shares / total, vectors, np.sqrt(ratio) * self.x / total)


class GivenNoise:
    """Pulsars whose noise is taken as exact. `x` and `u` are those at the common `log10_amplitude`."""

    def __init__(self, x: Floats, u: Floats, log10_amplitude: float) -> None:
        self._modes = Modes.of(np.full(len(x), log10_amplitude), x, u)

    def modes(self, own: Floats) -> Modes:
        """Return the modes at these own amplitudes."""
        return self._modes.at(own)

    def alone(self, own: Floats, count: int = 1) -> Floats:
        """Return ln L of uncorrelated pulsars over that of noise alone, at `count` steps up from `own`."""
        given, shares, _, x = self._modes
        ratio = 100.0 ** (own - given + STEP * np.arange(count)[:, None])[..., None]
        # These are the variance of each mode and its squared data, in units of the noise.
        signal, data = shares / (1 - shares), x**2 / (1 - shares) ** 2
        total = 1 + ratio * signal
        return (ratio * data / total - np.log(total)).sum(axis=(1, 2)) / 2


class UnknownRedNoise:
    """Pulsars whose red noise is integrated out, under one of the `PRIORS`.

    Args:
        roots: Each pulsar's reduced data.
        shape: The variances φ of the common process at A = 1.
        span: The array's span, in seconds.
        prior: The name of the prior.
        shifts: For some typical skies, what they add to each pulsar's log10 A, shape (skies, N).
        amplitudes: The values of log10 A, one `STEP` apart, that its prior covers.

    Attributes:
        cells: Each pulsar's `Cells`.
        laws: The probability of each law of red noise, for the typical skies.
    """

    def __init__(
        self,
        roots: Sequence[Floats],
        shape: Floats,
        span: float,
        prior: str,
        shifts: Floats,
        amplitudes: Floats,
    ) -> None:
        self.cells = thread_map(lambda root: Cells(root, shape, span, prior), roots)
        table = np.array([cells.marginals(_NODES) for cells in self.cells])
        self._table = (table - table.max(axis=(1, 2), keepdims=True)).astype(np.float32)
        self._noise_alone = logsumexp(self._table[:, 0].sum(axis=0, dtype=float))
        logs = np.array([self.by_law(amplitudes[0] + each, len(amplitudes)) for each in shifts])
        # Correlations matter only where the amplitude is high, so these means are weighted by A².
        weights = softmax(logs + np.log(100) * amplitudes[:, None]).sum(axis=0)
        self.laws, self._likeliest = weights.sum(axis=0), weights.sum(axis=1) @ amplitudes
        # Each pulsar's averages are made at its own nodes, so that they do not all change at one amplitude.
        self._offsets = np.arange(len(roots)) / len(roots)
        self._averages: dict[int, Modes] = {}

    def by_law(self, own: Floats, count: int = 1) -> Floats:
        """Return ln L of uncorrelated pulsars at `count` steps up from `own`, shape (count, laws)."""
        nodes, fractions = np.divmod((own - _NODES[0]) / STEP, 1)
        weights = (fractions[:, None] ** _POWERS @ _LAGRANGE).astype(np.float32)
        needed = nodes.astype(int)[:, None] + np.arange(_NEIGHBOURS[0], count + _NEIGHBOURS[-1])
        rows = self._table[np.arange(len(own))[:, None], needed]
        # Summed over the pulsars, each neighbour's rows are those of the one before, shifted by a step.
        sums = (weights.T @ rows.reshape(len(own), -1)).reshape(len(_NEIGHBOURS), *rows.shape[1:])
        return np.asarray(sum(each[i : i + count] for i, each in enumerate(sums)))

    def alone(self, own: Floats, count: int = 1) -> Floats:
        """Return ln L of uncorrelated pulsars over that of noise alone, at `count` steps up from `own`."""
        logs = self.by_law(own, count)
        peaks = logs.max(axis=1)
        return peaks + np.log(np.exp(logs - peaks[:, None]).sum(axis=1)) - self._noise_alone

    def modes(self, own: Floats) -> Modes:
        """Return the modes of the posterior means of x and U, at these own amplitudes."""
        steps = np.arcsinh((own - self._likeliest) / _NEAR) * _NEAR / _AVERAGE_STEP
        nodes, count = np.rint(steps - self._offsets).astype(int), len(self.cells)
        # Many skies need the same average. Each is numbered by its node and its pulsar.
        needed, which = np.unique(nodes * count + np.arange(count), return_inverse=True)
        averages = [self._averages.get(each) or self._average(each) for each in needed.tolist()]
        return Modes(*(np.array(part)[which] for part in zip(*averages, strict=True))).at(own)

    def _average(self, number: int) -> Modes:
        """Average pulsar a's x and U over its cells.

        The result is the likelihood of one Gaussian noise, so it is bounded as the exact one is. The
        curvature of the marginal ln L, E[U] − Cov[x], is no more accurate near the best amplitude, and gives
        false peaks where red noise and the common process are rival explanations.
        """
        node, a = divmod(number, len(self.cells))
        cells, steps = self.cells[a], node + self._offsets[a : a + 1]
        own = self._likeliest + _NEAR * np.sinh(steps * _AVERAGE_STEP / _NEAR)
        weights = cells.posterior(own, self.laws)[0]
        kept = np.flatnonzero(weights > _NEGLIGIBLE)
        x, roots = cells.factored(own, kept)
        weights = weights[kept] / weights[kept].sum()
        stacked = (roots * np.sqrt(weights)[:, None, None]).reshape(-1, x.shape[1])
        x, u = weights @ x, stacked.T @ stacked
        self._averages[number] = Modes.of(own[0], x, u)
        return self._averages[number]
