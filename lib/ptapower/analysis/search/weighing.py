"""Weighing skies by their likelihood: the Bayes factor of a prior, and limits on C_ℓ/C_0.

The mean weight is the Bayes factor over isotropy, and the weighted skies are the posterior. Further skies are
drawn where the weight is, by adaptive importance sampling (see Cornuet et al. 2012, arXiv:0907.1254).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from ..._shared.checks import Floats
from ..timing.overlap import isotropic_overlap
from ..timing.sky_likelihood import AMPLITUDES, PRECISE, in_batches, log_mean, over_amplitudes
from ..timing.summary import Summary
from .priors import SmoothPrior, SourcePrior
from .skies import Sky, sky_spectra

#: So many effective skies are enough for a Bayes factor, and the fewest for a limit. A limit aims at more.
FEWEST_SKIES, _ENOUGH_SKIES = 100, 400
_SKIES_IN_A_ROUND, _ROUNDS_FOR_LIMITS, _MOST_ROUNDS = 500, 5, 12
#: This share of each round is drawn from the prior.
_FROM_PRIOR = 0.1
#: The prior's own limits come from so many skies.
_PRIOR_SKIES = 4000


class Limit(NamedTuple):
    """A 95% upper limit on C_ℓ/C_0, beside that of the prior alone.

    Attributes:
        l: The multipole, or "flat" for the level that point sources give to all multipoles on average.
        limit: That of the posterior, or NaN if there is none.
        prior_limit: That of the prior.
        moved: Whether the data moved it: the prior has under 2.5%, or over 10%, of its skies above it.
    """

    l: int | str  # noqa: E741
    limit: float
    prior_limit: float
    moved: bool


@dataclass(frozen=True, eq=False)
class WeighedSkies:
    """What the data say of one prior on the sky.

    Attributes:
        log10_bayes_factor: For the prior's skies, against an isotropic background.
        effective_skies: (Σw)²/Σw² of the weights. Below 100 there are no limits, and the Bayes factor of a
            prior that was drawn from is rough.
        n_skies: How many skies were weighed.
        limits: One `Limit` for each multipole. One sky alone has none.
    """

    log10_bayes_factor: float
    effective_skies: float
    n_skies: int
    limits: tuple[Limit, ...]

    @property
    def has_few_skies(self) -> bool:
        """Whether the effective skies are too few for a limit."""
        return self.effective_skies < FEWEST_SKIES

    def without_limits(self) -> "WeighedSkies":
        """Return the result with only the prior's own limits."""
        return replace(self, limits=tuple(each._replace(limit=np.nan, moved=False) for each in self.limits))


class Scales:
    """Weighs skies against isotropy. The amplitude is integrated out, unless the user gave one.

    Args:
        summary: The data.
        with_limits: Whether limits are to be given.
        bar: A progress bar, which counts the skies.
    """

    def __init__(self, summary: Summary, with_limits: bool, bar: Any) -> None:
        self.array, self.isotropic = summary.array, isotropic_overlap(summary.array)
        self._pulsars, self._with_limits, self._bar = summary.pulsar_terms, with_limits, bar
        self._given = summary.log10_amplitude if summary.assumes_background else None
        self._reference = self._log_evidence(self.isotropic[None], PRECISE[None])

    def log_weights(self, overlaps_of: Callable[[Any], Floats], skies: Any, quantiles: Floats) -> Floats:
        """Return ln of each sky's Bayes factor.

        `overlaps_of` gives Γ for a slice of `skies`. Each sky has its row of `quantiles`.
        """

        def work(some: slice) -> Floats:
            return self._log_evidence(overlaps_of(skies[some]), quantiles[some])

        logs = in_batches(work, len(skies), len(self.array))
        self._bar.update(len(skies))
        return logs - self._reference

    def weigh_prior(self, prior: SourcePrior | SmoothPrior, rng: np.random.Generator) -> WeighedSkies:
        """Draw skies in rounds: first from the prior, and then from a proposal that follows the weights.

        A sky is weighted only by the proposal that drew it. One that was fitted to it would lower its weight,
        and so bias the result. The first third of the rounds, whose proposals are poor, are left out.
        """
        proposal: Any = prior.unfitted
        rounds = []
        for count in range(1, _MOST_ROUNDS + 1):
            # Some skies still come from the prior, so that no weight can be far above the likelihood.
            from_prior = round(_FROM_PRIOR * _SKIES_IN_A_ROUND)
            rows = np.vstack(
                [prior.unfitted.draw(from_prior, rng), proposal.draw(_SKIES_IN_A_ROUND - from_prior, rng)]
            )
            gain = proposal.log_density(rows) - prior.unfitted.log_density(rows)
            log_mixture = np.logaddexp(np.log(_FROM_PRIOR), np.log(1 - _FROM_PRIOR) + gain)
            logs = self.log_weights(prior.overlaps, rows, rng.random((len(rows), 1))) - log_mixture
            rounds.append((rows, logs))
            rows, logs = map(np.concatenate, zip(*rounds[count // 3 :], strict=True))
            # A limit rests on the few skies in the tail, so it needs more than a Bayes factor does.
            enough, fewest_rounds = (
                (_ENOUGH_SKIES, _ROUNDS_FOR_LIMITS) if self._with_limits else (FEWEST_SKIES, 1)
            )
            if _effective(logs) >= enough and count >= fewest_rounds:
                break
            proposal = prior.fitted(rows, _tempered(logs))
        return self._result(
            logs, prior.labels, prior.spectra(rows), _prior_spectra(prior.spectra, prior.unfitted)
        )

    def weigh_list(self, skies: Sequence[Sky]) -> WeighedSkies:
        """Weigh a user's skies, which are equally likely."""

        def overlaps(some: Sequence[Sky]) -> Floats:
            return np.array([sky.overlap(self.array, self.isotropic) for sky in some])

        logs = self.log_weights(overlaps, skies, np.tile(PRECISE, (len(skies), 1)))
        spectra = sky_spectra(skies)
        return self._result(logs, SmoothPrior.labels if len(skies) > 1 else (), spectra, spectra)

    def _log_evidence(self, overlaps: Floats, quantiles: Floats) -> Floats:
        logs = over_amplitudes(self._pulsars, overlaps, quantiles, self._given)
        if self._given is None:
            return np.array([log_mean(each) for each in logs])
        return np.array([np.interp(self._given, AMPLITUDES, each) for each in logs])

    def _result(
        self, logs: Floats, labels: Sequence[int | str], spectra: Floats, prior_spectra: Floats
    ) -> WeighedSkies:
        effective, limits = _effective(logs), []
        for label, values, prior_values in zip(labels, spectra.T, prior_spectra.T, strict=False):
            limit, moved = np.nan, False
            if self._with_limits and effective >= FEWEST_SKIES:
                limit = float(np.quantile(values, 0.95, weights=softmax(logs), method="inverted_cdf"))
                moved = bool(np.mean(prior_values >= limit) < 0.025 or np.mean(prior_values > limit) > 0.1)
            limits.append(Limit(label, limit, float(np.quantile(prior_values, 0.95)), moved))
        return WeighedSkies(log_mean(logs) / float(np.log(10)), effective, len(logs), tuple(limits))


@cache
def _prior_spectra(spectra: Callable[[Floats], Floats], unfitted: Any) -> Floats:
    """Return the spectra of a prior's skies, which are the same for every array."""
    return spectra(unfitted.draw(_PRIOR_SKIES, np.random.default_rng(0)))


def _effective(logs: Floats) -> float:
    return float(1 / np.sum(softmax(logs) ** 2))


def _tempered(logs: Floats) -> Floats:
    """Return weights that sum to their effective number, flattened until that is enough to fit a proposal."""
    while _effective(logs) < FEWEST_SKIES:
        logs = 0.8 * logs
    return softmax(logs) * _effective(logs)
