"""What the data show: the Bayes factors between explanations of a common process, and its amplitude.

Each explanation is a list of equally likely overlap matrices. All have the summary's spectrum, and a prior
that is uniform in log10 A. The posterior of the amplitude is the average over all of them, so it holds
whichever is true.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ..._shared import memory
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.notices import option
from ...paper.arrays import PulsarArray, fibonacci_array
from .overlap import isotropic_overlap, point_overlaps
from .pulsar_terms import GivenNoise, UnknownRedNoise
from .sky_likelihood import AMPLITUDES, PRECISE, ROUGH, in_batches, log_mean, over_amplitudes

#: A finding needs this Bayes factor over its rivals.
THRESHOLD = 10.0
#: The shares of the power that a clock, the ephemeris or one source can have. The rest is isotropic.
SHARES = np.array([0.2, 0.4, 0.6, 0.8, 0.95])
_SOURCE_PLACES = 48
#: A sky with this share of an explanation's evidence is integrated precisely.
_IMPORTANT = 0.05
#: An amplitude is refuted if its posterior density is this many times below the peak.
_REFUTED = 1000.0


@dataclass(frozen=True, eq=False)
class Evidence:
    """The result of comparing the explanations.

    Attributes:
        log10_bayes_factors: ``common`` is an uncorrelated common process over noise alone, and
            ``hellings_downs`` an isotropic background over that process. ``clock``, ``ephemeris`` and
            ``source`` are each over the isotropic background.
        posterior: The probability of each value of `AMPLITUDES`.
    """

    log10_bayes_factors: dict[str, float]
    posterior: Floats

    @property
    def finding(self) -> str:
        """One of "no common process", "common process", "background" and "clock or ephemeris error"."""
        factors, margin = self.log10_bayes_factors, np.log10(THRESHOLD)
        # Each of these is log10 of an evidence over that of the isotropic background.
        uncorrelated = -factors["hellings_downs"]
        noise = uncorrelated - factors["common"]
        error, source = max(factors["clock"], factors["ephemeris"]), factors["source"]
        no_correlations = max(noise, uncorrelated)
        # A background whose pattern is not resolved also has a positive mean correlation, as a clock has. So
        # an error must beat the uncorrelated explanations by the square of the threshold.
        if error > max(no_correlations + margin, 0, source) + margin:
            return "clock or ephemeris error"
        isotropic = no_correlations < -margin and error < max(margin, source)
        if isotropic or source > max(no_correlations, error) + margin:
            return "background"
        return (
            "common process" if max(uncorrelated, 0, error, source) > noise + margin else "no common process"
        )

    def quantiles(self, *shares: float) -> list[float]:
        """Return the values of log10 A that have these shares of the posterior below them."""
        return np.interp(shares, self.posterior.cumsum() - self.posterior / 2, AMPLITUDES).tolist()

    def refutes(self, log10_amplitude: float) -> bool:
        """Say whether the data rule out an amplitude."""
        return bool(np.interp(log10_amplitude, AMPLITUDES, self.posterior) < self.posterior.max() / _REFUTED)


def require_allowed(evidence: Evidence, log10_amplitude: float) -> None:
    """Refuse an amplitude that the user gave, if the data refute it."""
    if evidence.refutes(log10_amplitude):
        low, high = evidence.quantiles(0.025, 0.975)
        raise InputError(
            f"the data refute {option('log10_amplitude', log10_amplitude)}: they put log10 A between "
            f"{low:.2f} and {high:.2f}, with 95% probability. Give an amplitude in that range, or none"
        )


def explanations(array: PulsarArray) -> dict[str, Floats]:
    """Return the overlap matrices of each explanation, shape (skies, N, N)."""
    count = len(array)
    # A fit also holds each pulsar's cells and draws.
    memory.require_memory("Comparing explanations", lambda n: 800 * n**2 + 8e5 * n, "pulsars", count, 2)
    isotropic = isotropic_overlap(array)
    rivals = {
        "clock": np.ones((count, count)),
        "ephemeris": array.directions @ array.directions.T,
        "source": point_overlaps(array, fibonacci_array(_SOURCE_PLACES).directions),
    }
    result = {"uncorrelated": np.eye(count)[None], "hellings_downs": isotropic[None]}
    for name, overlaps in rivals.items():
        mixtures = isotropic + np.multiply.outer(SHARES, overlaps - isotropic)
        result[name] = mixtures.reshape(-1, count, count)
    return result


def compare(pulsars: GivenNoise | UnknownRedNoise, skies: dict[str, Floats]) -> tuple[Evidence, Floats]:
    """Weigh the `explanations`. Also return ln of the joint posterior, shape (all skies, amplitudes)."""
    logs = {name: _log_likelihoods(pulsars, overlaps) for name, overlaps in skies.items()}
    evidence = {name: log_mean(each) / np.log(10) for name, each in logs.items()}
    factors = {
        "common": evidence["uncorrelated"],
        "hellings_downs": evidence["hellings_downs"] - evidence["uncorrelated"],
        **{name: evidence[name] - evidence["hellings_downs"] for name in ("clock", "ephemeris", "source")},
    }
    joint = np.vstack([each - np.log(len(each)) for each in logs.values()])
    return Evidence({name: float(x) for name, x in factors.items()}, softmax(joint).sum(axis=0)), joint


def _log_likelihoods(pulsars: GivenNoise | UnknownRedNoise, overlaps: Floats) -> Floats:
    """Return ln L, shape (skies, amplitudes): roughly for every sky, and then well for those that matter."""
    rough = np.tile(ROUGH, (len(overlaps), 1))
    logs = in_batches(lambda some: over_amplitudes(pulsars, overlaps[some], rough[some]), *overlaps.shape[:2])
    for sky in np.flatnonzero(softmax(logs).sum(axis=1) > _IMPORTANT):
        logs[sky] = over_amplitudes(pulsars, overlaps[[sky]], PRECISE[None])
    return logs
