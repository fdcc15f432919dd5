"""The likelihood of one steady binary, with each pulsar's red noise integrated out.

At the binary's frequency f, a pulsar has a sine and a cosine. Their Earth term is F⁺a₊ + F^×a×, where the
four amplitudes a are the same in all pulsars. Those are taken to be normal, with the standard deviation
h/2πf, and log10 h is called the *level*. The pulsar term is independent noise of the same power. ln L has
three parts:

1. The pulsars alone. A noise fit takes much of a binary for red noise, so each pulsar's cells of red noise
   are weighed again with the binary's power in the model.
2. The Earth term, a Gaussian integral over a. This is a Bayesian form of the F_e statistic (Ellis, Siemens
   and Creighton 2012, arXiv:1204.4218).
3. The Hellings–Downs correlations of the background, which the first two parts leave out.

For given noise the sum is exact, but for interpolation. For fitted noise, the common amplitude and the prior
of the red noise stay as they were fitted without the binary.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax

from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.memory import require_memory
from ..timing.overlap import antenna_patterns, isotropic_overlap
from ..timing.power_law import fourier_basis
from ..timing.pulsar_terms import GivenNoise
from ..timing.summary import Summary

#: From one level to the next, the power doubles.
STEP = np.log10(2) / 2
#: The levels that are tabulated, from −17 to just above −11.
LEVELS = -17 + STEP * np.arange(41)


class BinaryLikelihood:
    """ln L of a binary, over that of the same model without it.

    Attributes:
        frequencies: The trial frequencies in Hz, four to each of the summary's bins. A `trial` counts them.
    """

    def __init__(self, summary: Summary) -> None:
        bins, self._pulsars = summary.frequencies, summary.array.directions
        self.frequencies = np.linspace(bins[0], bins[-1], 4 * len(bins) - 3)
        templates = _templates(summary, self.frequencies)
        self._backgrounds = list(_with_and_without_correlations(summary, templates))
        self._table = np.array([_pulsar_table(templates, *cells) for cells in _red_noise_cells(summary)])

    def __call__(self, level: float, places: Floats, trials: list[int] | slice = slice(None)) -> Floats:
        """Return parts 1 and 2 for unit vectors `places`, shape (places, trials)."""
        alone, b, m = self.terms(level, places, trials)
        return alone + _gain(b, m)

    def terms(self, level: float, places: Floats, trials: list[int] | slice) -> tuple[Floats, Floats, Floats]:
        """Return part 1, b and M. Amplitudes a, in units of h/2πf, add b·a − ½ aᵀMa to ln L."""
        strains = 10**level * antenna_patterns(self._pulsars, places).T
        # Each pulsar's table is interpolated between the two levels nearest to what it feels.
        position = 2 * np.log2(abs(strains).clip(1e-17, 1e-11)[:, None] / 1e-17)
        nearest = position.astype(int) + np.arange(2)[:, None]
        rows = self._table[:, :, trials][np.arange(len(self._pulsars)), nearest]
        # One product sums the rows over the pulsars, with every pair of the factors 1, hF⁺ and hF^×.
        factors = np.stack([np.ones(strains.shape), strains.real, strains.imag], axis=1)
        weights = np.einsum("pia,pja,pna->pijna", factors, factors, 1 - abs(position - nearest))
        sums = np.einsum("pijna,pnafq->pfijq", weights, rows, optimize=True)
        alone = sums[..., 0, 0, 0]
        b = sums[..., 0, 1:, 1:3].reshape(*alone.shape, 4)
        m = sums[..., 1:, 1:, 3:].reshape(-1, 2, 2, 2, 2).swapaxes(2, 3).reshape(*b.shape, 4)
        return alone, b, m

    def correlations(self, level: float, place: Floats, trial: int) -> float:
        """Return part 3 for one unit vector `place`. It takes the red noise to be that of the summary."""
        strains = 10**level * antenna_patterns(self._pulsars, place[None])
        earth_and_pulsar_terms = np.hstack([strains.real, strains.imag, np.diagflat(abs(strains))])
        signal = np.kron(earth_and_pulsar_terms, np.eye(2))
        correlated, uncorrelated = (
            _gain(y[trial] @ signal, signal.T @ q[trial] @ signal) for y, q in self._backgrounds
        )
        return float(correlated - uncorrelated)


def _gain(b: Floats, m: Floats) -> Floats:
    """Return ln of the mean of exp(b·a − ½ aᵀMa) over standard normal amplitudes a."""
    total = np.eye(b.shape[-1]) + m
    best = np.linalg.solve(total, b[..., None])[..., 0]
    return np.asarray((np.vecdot(b, best) - np.linalg.slogdet(total)[1]) / 2)


def _templates(summary: Summary, frequencies: Floats) -> Floats:
    """Return the Fourier coefficients of the delays from a sine and a cosine of unit strain: (trials, 2K, 2).

    They are fitted over the span of the data, beside the quadratic that every timing model removes.
    """
    if summary.first_toa is None or summary.last_toa is None:
        raise InputError("a search for a binary needs the first_toa and last_toa, which this summary lacks")
    times = np.linspace(summary.first_toa.min(), summary.last_toa.max(), 10 * len(summary.phi))
    quadratic = np.vander(np.linspace(-1, 1, len(times)), 3)
    basis = np.hstack([quadratic, fourier_basis(times, summary.frequencies)])
    delays = np.array([fourier_basis(times, hertz) / (2 * np.pi * hertz) for hertz in frequencies])
    return np.asarray(np.linalg.pinv(basis)[3:] @ delays)


def _red_noise_cells(summary: Summary) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield ln of the probability, X and Z of each pulsar's cells of red noise. Given noise is one cell."""
    pulsars, scale = summary.pulsar_terms, np.sqrt(summary.phi)
    if isinstance(pulsars, GivenNoise):
        yield from zip(np.zeros((len(summary.x), 1)), summary.x[:, None], summary.z[:, None], strict=True)
        return
    amplitude = np.array([summary.log10_amplitude])
    for cells in pulsars.cells:
        logs = np.log(pulsars.laws @ cells.priors) + cells.log_likelihoods(amplitude)[0]
        x, u = cells.statistics(amplitude, np.arange(len(logs)))
        yield log_softmax(logs), x / scale, u / np.outer(scale, scale)


def _pulsar_table(templates: Floats, log_chances: Floats, x: Floats, z: Floats) -> Floats:
    """Return what one pulsar brings to ln L, for each level that it may feel, shape (levels, trials, 7).

    The seven numbers are part 1, and the X (2) and Z (2 × 2) of the sine and cosine with the pulsar term as
    noise. They are averages over the cells, whose weights allow for both of the binary's terms. By Jensen's
    inequality, ln L is then a lower bound on the exact sum over the cells.
    """
    x = x @ templates
    z = _at_trials("cij->fckl", templates, z)
    # Noise of variance v turns the rows [X; Z] into [X; Z](1 + vZ)⁻¹ = (rows + v · turned)/determinant.
    trace = np.linalg.trace(z)
    rows = np.concatenate([x[..., None, :], z], axis=-2)
    turned = trace[..., None, None] * rows - rows @ z
    v = 100.0 ** np.append(LEVELS, LEVELS[-1] + STEP)[:, None]
    determinant = 1 + v * (trace[:, None] + v * turned[:, None, :, 1, 0])
    power, turned_power = np.vecdot(x, x)[:, None], np.vecdot(x, turned[..., 0, :])[:, None]
    logs = log_chances + (v * (power + v * turned_power) / determinant - np.log(determinant)) / 2

    # The Earth term doubles the power, which is one step up in the level.
    log_weights = log_softmax(logs[:, 1:], axis=-1)
    weights = np.exp(log_weights)
    alone = np.vecdot(weights, logs[:, :-1] - log_weights)
    weights /= determinant[:, :-1]
    means = weights @ rows.reshape(*trace.shape, 6) + v[:-1] * (weights @ turned.reshape(*trace.shape, 6))
    return np.dstack([alone, means]).swapaxes(0, 1)


def _with_and_without_correlations(summary: Summary, templates: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Yield X and Z of all the pulsars' sines and cosines, shapes (trials, 2N) and (trials, 2N, 2N).

    With D = (Γ − 1) ⊗ φ, the background's correlations turn X into (1 + ZD)⁻¹X, and Z into (1 + ZD)⁻¹Z.
    """
    shape, size = summary.x.shape, 2 * len(summary.x)
    require_memory("A search for a binary", lambda n: 6 * (n * shape[1]) ** 2, "pulsars", shape[0], 2)
    between = isotropic_overlap(summary.array) - np.eye(shape[0])
    zd = np.einsum("aij,j,ab->aibj", summary.z, summary.phi, between).reshape(summary.x.size, -1)
    both = np.column_stack([summary.x.ravel(), block_diag(*summary.z)])
    for each in (np.linalg.solve(np.eye(len(zd)) + zd, both), both):
        x = each[:, 0].reshape(shape) @ templates
        z = _at_trials("aibj->fakbl", templates, each[:, 1:].reshape(*shape, *shape))
        yield x.reshape(-1, size), z.reshape(-1, size, size)


def _at_trials(subscripts: str, templates: Floats, z: Floats) -> Floats:
    """Turn the axes i and j of Z into k and l, which count the sine and cosine of each trial f."""
    pairs = np.einsum("fik,fjl->fklij", templates, templates)
    return np.asarray(np.einsum(f"fklij,{subscripts}", pairs, z, optimize=True))
