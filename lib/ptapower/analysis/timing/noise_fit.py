"""The fit of the common amplitude and of every pulsar's red noise, without a sampler.

The amplitude's posterior comes from comparing the explanations of `evidence`. Draws from the whole posterior
are independent: first a sky and an amplitude, and then each pulsar's cell of red noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..._shared.checks import Floats, Integers
from ..._shared.errors import InputError
from ..._shared.threads import progress_bar, small_lapack
from ...paper.arrays import PulsarArray
from .diagnostics import signal_to_noise
from .evidence import Evidence, compare, explanations, require_allowed
from .overlap import isotropic_overlap
from .power_law import COMMON_PRIOR
from .pulsar_terms import STEP, UnknownRedNoise
from .red_noise import Cells
from .reduction import Reduced
from .sky_likelihood import AMPLITUDES, COARSE, own_shifts

DRAWS = 500
#: The chances of a pulsar's cells hardly change within so much of log10 A.
_ROUNDING = 0.02


@dataclass(frozen=True, eq=False)
class NoiseFit:
    """A fit of the red noise, with what is needed to repeat it.

    Attributes:
        roots: For each pulsar, the triangular matrix [[R, y], [0, ρ]] of its whitened data y = Rc + n, where
            c holds its Fourier coefficients. ρ² is the rest of χ².
        red: For each pulsar, the posterior median of each coefficient's variance from red noise, in s².
        log10_amplitude: The posterior median of the common log10 A, even if the red noise was fitted at a
            given one.
        log10_amplitude_error: Half the width of its central 68% interval.
        amplitude_given: Whether the red noise was fitted at a given amplitude.
        log10_bayes_factor: For a common process, against red noise alone.
        amplitude_draws: Independent draws of log10 A, shape (draws,).
        snr_draws: The Hellings–Downs S/N under the noise of each draw.
        snr_without: Its mean if each pulsar is left out of the sum, shape (pulsars,).
        prior: The prior on red noise, "learned" or "uniform".
        evidence: The Bayes factors and the amplitude's posterior. A fit of summary format 2 has none.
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
    prior: str = "uniform"
    evidence: Evidence | None = None


def unknown_red_noise(
    array: PulsarArray, roots: Sequence[Floats], shape: Floats, span: float, prior: str
) -> UnknownRedNoise:
    """Return the pulsars' terms of the likelihood. `shape` is φ at A = 1."""
    # A bright source raises some pulsars' power, and must not teach the prior to expect red noise.
    sources = own_shifts(explanations(array)["source"])
    return UnknownRedNoise(roots, shape, span, prior, np.vstack([sources, np.zeros(len(array))]), COARSE)


def fit_noise(
    array: PulsarArray,
    roots: Sequence[Floats],
    pulsars: UnknownRedNoise,
    prior: str,
    given: float | None,
    *,
    progress: bool = False,
) -> NoiseFit:
    """Fit the red noise and the common log10 A. If an amplitude is `given`, the red noise is that at it.

    The draws have a fixed seed, so the same data always give the same summary.
    """
    skies, rng = explanations(array), np.random.default_rng(0)
    evidence, joint = compare(pulsars, skies)
    low, median, high = evidence.quantiles(0.16, 0.5, 0.84)
    if median > COMMON_PRIOR[1] - STEP:
        raise InputError(
            f"the common amplitude fits above 1e{COMMON_PRIOR[1]:.0f}. Check that the residuals are in "
            "seconds, and that the noise model belongs to them"
        )
    if given is not None:
        require_allowed(evidence, given)
    amplitudes, chosen = _draws(joint, given)
    own = amplitudes[:, None] + own_shifts(np.vstack(list(skies.values())))[chosen]
    laws = softmax([pulsars.by_law(each)[0] for each in own.clip(COMMON_PRIOR[0])], axis=1).astype(float)

    red, x, u = [], [], []
    with small_lapack(0), progress_bar("fitting noise", progress, total=len(roots), unit="pulsar") as bar:
        for cells, own_draws in zip(pulsars.cells, own.T, strict=True):
            chances = _chances(cells, own_draws, laws)
            red.append(cells.median(chances.mean(axis=0)))
            drawn = (chances.cumsum(axis=1)[:, :-1] < rng.random((DRAWS, 1))).sum(axis=1)
            # The optimal statistic weights every pulsar by one spectrum, that of the median amplitude.
            scale = 10 ** (median - own_draws)[:, None]
            own_x, own_u = cells.statistics(own_draws, drawn)
            x.append(own_x * scale)
            u.append((own_u * scale[..., None] ** 2).astype(np.float32))
            bar.update()
    ratios = signal_to_noise(isotropic_overlap(array), np.stack(x, axis=1), np.stack(u, axis=1))
    order = rng.permutation(DRAWS)
    return NoiseFit(
        roots=tuple(roots),
        red=tuple(red),
        log10_amplitude=median,
        log10_amplitude_error=(high - low) / 2,
        amplitude_given=given is not None,
        log10_bayes_factor=evidence.log10_bayes_factors["common"],
        amplitude_draws=amplitudes[order],
        snr_draws=ratios[order, 0],
        snr_without=ratios[:, 1:].mean(axis=0),
        prior=prior,
        evidence=evidence,
    )


def statistics(roots: Sequence[Floats], red: Sequence[Floats], phi: Floats) -> tuple[Floats, Floats, Floats]:
    """Return X, Z and χ² of all the pulsars, for this red noise and a common process with the variances φ."""
    rows = [
        Reduced(root).statistics(own + np.pad(phi, (0, len(own) - len(phi))), len(phi))
        for root, own in zip(roots, red, strict=True)
    ]
    x, z, chi2 = map(np.array, zip(*rows, strict=True))
    return x, z, chi2


def _draws(joint: Floats, given: float | None) -> tuple[Floats, Integers]:
    """Return draws of log10 A and of the sky's number, from ln of their `joint` posterior."""
    amplitudes = AMPLITUDES
    if given is not None:
        amplitudes, joint = np.array([given]), joint[:, [np.argmin(abs(AMPLITUDES - given))]]
    # Evenly spaced quantiles cover the posterior better than random ones.
    places = np.searchsorted(softmax(joint.T).cumsum(), (np.arange(DRAWS) + 0.5) / DRAWS)
    return amplitudes[places // len(joint)], places % len(joint)


def _chances(cells: Cells, own: Floats, laws: Floats) -> Floats:
    """Return the probability of each cell in each draw of a pulsar's own amplitude and of the laws."""
    rounded, which = np.unique(np.round(own / _ROUNDING), return_inverse=True)
    mean_laws = [laws[which == each].mean(axis=0) for each in range(len(rounded))]
    return cells.posterior(_ROUNDING * rounded, np.array(mean_laws))[which]
