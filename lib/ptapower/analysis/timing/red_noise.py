"""One pulsar's red noise as a grid of cells, and the priors that can be put on them.

A pulsar has been reduced to whitened data y = Rc + n, where c holds its Fourier coefficients and n is unit
white noise. Its red noise is a power law, whose log10 A and γ are divided into cells. One diagonalization in
each cell gives the likelihood for every amplitude of the common process, and for every data set.

A *law* is a prior on the cells that all the pulsars share. The fit weighs many laws by how well they describe
the array, which makes the prior hierarchical (van Haasteren 2024, arXiv:2406.05081).
"""

from itertools import product

import numpy as np
from scipy.linalg import svd
from scipy.special import softmax

from ..._shared.checks import Floats, Integers
from .power_law import harmonics, power_law
from .reduction import Reduced

#: The grid covers log10 A from −20 to −11, and γ from 0 to 7. These are its midpoints.
_STEP = 0.02
_AMPLITUDES = np.arange(-20 + _STEP / 2, -11, _STEP)
_GAMMAS = np.arange(0.25, 7, 0.5)
#: The laws of each prior. A law is normal in log10 A and in γ: (mean, width) of the one, and of the other.
PRIORS: dict[str, list[tuple[float, float, float, float]]] = {
    "learned": list(product((-17, -16, -15, -14.5, -14, -13.5), (0.5, 1, 2), (1.5, 3, 4.5), (1, 3))),
    "uniform": [(0, np.inf, 0, np.inf)],
}
#: This share of each law is uniform, so that one unusual pulsar cannot rule the law out.
_OUTLIERS = 0.05
#: Red noise that lowers ln L by so much, even with no common process, is left out.
_RULED_OUT = 12.0


class Cells:
    """One pulsar's likelihood in each cell of its red noise.

    In a cell, the red noise leaves the common process the information Z = V diag(λ) Vᵀ and the data X = Vp,
    both in units of that process at A = 1. An amplitude A then adds to ln L

        ½ Σ [A²p²/(1 + A²λ) − ln(1 + A²λ)].

    Args:
        root: The pulsar's triangular matrix [[R, y], [0, ρ]].
        shape: The variances φ of the common process at A = 1, shape (2K,).
        span: The array's span, in seconds.
        prior: One of `PRIORS`.

    Attributes:
        red: The variance of each cell's red noise at each frequency, in s², shape (cells, R).
        priors: The probability of each cell under each law, shape (laws, cells).
        alone: ln L with no common process, shape (cells,).
        levels: λ, shape (cells, 2K).
        p: p, shape (cells, 2K).
        vectors: Vᵀ, shape (cells, 2K, 2K).
        filters: What turns any y into its p, shape (cells, 2K, 2R).
    """

    def __init__(self, root: Floats, shape: Floats, span: float, prior: str) -> None:
        matrix, y = root[:-1, :-1], root[:-1, -1]
        common = matrix[:, : len(shape)] * np.sqrt(shape)
        hertz = harmonics(len(matrix) // 2, span)
        laws = np.transpose(PRIORS[prior])
        amplitude_laws, gamma_laws = _normal(_AMPLITUDES, *laws[:2]), _normal(_GAMMAS, *laws[2:])
        self._inverse_covariances, parts = [], []
        for gamma, gamma_chances in zip(_GAMMAS, gamma_laws, strict=True):
            spectrum = power_law(0, gamma, hertz, span)
            modes, strengths = _red_modes(matrix, spectrum)
            members = _cell_members(strengths)
            powers = 100.0 ** (members @ _AMPLITUDES / members.sum(axis=1))
            # The inverse covariance of y is diagonal in the modes of the red noise.
            precision = 1 / (1 + np.outer(powers, strengths))
            alone = _log_likelihoods(modes, precision, y[None])[:, 0]
            # A common process can only lower the need for red noise, so the higher cells stay ruled out.
            kept = slice(np.flatnonzero(alone > alone.max() - _RULED_OUT)[-1] + 1)
            self._inverse_covariances.append((modes, precision[kept]))

            turned = modes.T @ common
            weighted = turned.T * precision[kept, None]
            levels, vectors = np.linalg.eigh(weighted @ turned)
            filters = vectors.mT @ weighted @ modes.T
            normal = members[kept] @ amplitude_laws * gamma_chances
            uniform = members[kept].mean(axis=1, keepdims=True) / len(_GAMMAS)
            priors = (1 - _OUTLIERS) * normal + _OUTLIERS * uniform
            red = np.outer(powers[kept], spectrum[::2])
            # Single precision halves the memory of the two large arrays.
            large = vectors.mT.astype(np.float32), filters.astype(np.float32)
            parts.append((red, priors, alone[kept], levels.clip(0), filters @ y, *large))
        columns = map(np.concatenate, zip(*parts, strict=True))
        self.red, priors, self.alone, self.levels, self.p, self.vectors, self.filters = columns
        self.priors = priors.T

    def alone_of(self, y: Floats) -> Floats:
        """Return `alone` for other data sets y, of shape (sets, 2R). The result has shape (cells, sets)."""
        return np.vstack([_log_likelihoods(*inverse, y) for inverse in self._inverse_covariances])

    def log_likelihoods(self, log10_amplitudes: Floats) -> Floats:
        """Return ln L in each cell, shape (amplitudes, cells)."""
        powers = 100.0 ** log10_amplitudes[:, None, None]
        total = 1 + powers * self.levels
        return self.alone + (powers * self.p**2 / total - np.log(total)).sum(axis=-1) / 2

    def marginals(self, log10_amplitudes: Floats) -> Floats:
        """Return ln L with the red noise integrated out under each law, shape (amplitudes, laws)."""
        logs = self.log_likelihoods(log10_amplitudes)
        peaks = logs.max(axis=1, keepdims=True)
        return peaks + np.log(np.exp(logs - peaks) @ self.priors.T)

    def posterior(self, log10_amplitudes: Floats, laws: Floats) -> Floats:
        """Return the probability of each cell at each common amplitude, shape (amplitudes, cells).

        `laws` holds the posterior probability of each law, shape (laws,) or (amplitudes, laws).
        """
        likelihoods = softmax(self.log_likelihoods(log10_amplitudes), axis=1)
        return likelihoods * (laws / (likelihoods @ self.priors.T) @ self.priors)

    def statistics(self, log10_amplitudes: Floats | float, cells: Integers) -> tuple[Floats, Floats]:
        """Return x = φ^½X and U = φ^½Zφ^½ in some cells, for one common amplitude or for one in each."""
        x, roots = self.factored(log10_amplitudes, cells)
        return x, roots.mT @ roots

    def factored(self, log10_amplitudes: Floats | float, cells: Integers) -> tuple[Floats, Floats]:
        """Return the same, with a root W in place of U = WᵀW."""
        powers = 100.0 ** np.reshape(log10_amplitudes, (-1, 1))
        levels, vectors = powers * self.levels[cells], self.vectors[cells].astype(float)
        parts = np.sqrt(powers) * self.p[cells] / (1 + levels)
        return (parts[:, None] @ vectors)[:, 0], vectors * np.sqrt(levels / (1 + levels))[..., None]

    def median(self, weights: Floats) -> Floats:
        """Return each coefficient's median red variance: weights of shape (…, cells) give (…, 2R)."""
        order = np.argsort(self.red, axis=0)
        below = weights[..., order].cumsum(axis=-2)
        middle = (below < below[..., -1:, :] / 2).sum(axis=-2)
        columns = np.arange(self.red.shape[1])
        return self.red[order[middle, columns], columns].repeat(2, axis=-1)


def best_log_likelihood(reduced: Reduced, span: float) -> float:
    """Return ln L with about the best red noise, by which to compare models of the other noise."""
    root, misfits = reduced.root, []
    for gamma in (1.5, 4.0):
        spectrum = power_law(0, gamma, harmonics(len(root) // 2, span), span)
        modes, strengths = _red_modes(root[:-1, :-1], spectrum)
        total = 1 + np.outer(100.0**_AMPLITUDES, strengths)
        misfits.append(((root[:-1, -1] @ modes) ** 2 / total + np.log(total)).sum(axis=1).min())
    return -float(min(misfits) + root[-1, -1] ** 2 + reduced.log_determinant) / 2


def _log_likelihoods(modes: Floats, precision: Floats, y: Floats) -> Floats:
    """Return ln L, shape (cells, sets), for inverse covariances with these eigenvectors and eigenvalues."""
    return (np.log(precision).sum(axis=1, keepdims=True) - precision @ (y @ modes).T ** 2) / 2


def _red_modes(matrix: Floats, spectrum: Floats) -> tuple[Floats, Floats]:
    """Return the eigenvectors and eigenvalues of the covariance that a red spectrum adds to y."""
    scaled = matrix * np.sqrt(spectrum)
    try:
        modes, singular_values, _ = np.linalg.svd(scaled)
    except np.linalg.LinAlgError:  # The quick method now and then fails on a very steep spectrum.
        modes, singular_values, _ = svd(scaled, lapack_driver="gesvd")
    return modes, singular_values**2


def _normal(grid: Floats, means: Floats, widths: Floats) -> Floats:
    """Return the probability of each point of a grid under each normal law, shape (points, laws)."""
    return softmax(-(((grid[:, None] - means) / widths) ** 2) / 2, axis=0)


def _cell_members(strengths: Floats) -> Floats:
    """Return which of `_AMPLITUDES` are in each cell, for modes that have these variances at A = 1.

    A cell is as wide as the standard error that the data could give, and at most 0.2 in log10 A. All the
    amplitudes that are too low to be seen share one.
    """
    variances = np.outer(100.0**_AMPLITUDES, strengths)
    shares = variances / (1 + variances)
    cells_per_decade = np.maximum(np.log(10) * np.sqrt(2 * (shares**2).sum(axis=1)), 5)
    visible = shares.sum(axis=1) > 0.01
    cells = np.ceil(np.cumsum(cells_per_decade * _STEP * visible))
    return (cells == np.unique(cells)[:, None]).astype(float)
