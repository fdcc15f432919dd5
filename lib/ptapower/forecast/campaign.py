"""An array's timing, carried forward to any date, and the background that it is timed against."""

from collections.abc import Sequence
from copy import copy
from functools import cache, lru_cache
from typing import NamedTuple, Self

import numpy as np

from .._shared import checks, memory
from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import option
from ..analysis.timing.noise_model import MAX_FREQUENCIES, frequency_count
from ..analysis.timing.power_law import BINARY_GAMMA, GAMMAS, LOG10_AMPLITUDES, YEAR, harmonics, power_law
from ..analysis.timing.summary import Summary
from ..words import forecast as words
from .pairs import Pairs, pair_moments, summed_pairs
from .plan import TimingPlan
from .timing import Source, Timing, gram_matrix, timings

#: A = 2.4e-15, which NANOGrav found for γ = 13/3 (Agazie et al. 2023, arXiv:2306.16213).
LOG10_AMPLITUDE = -14.62
MAX_YEARS = 200.0
_LEAST_PULSARS = 3
#: The fewest frequencies of the background, which is the default of `correlate`.
_FREQUENCIES = 14
#: The frequencies that are left out hold less than this part of the information.
_NEGLIGIBLE = 1e-3


class Candidate(NamedTuple):
    """A pulsar that could be added to an array. Its direction is a unit vector."""

    name: str
    direction: Floats
    timing: Timing


class Campaign:
    """An array and a background. What is None comes from the summary, or from the defaults for a table.

    Attributes:
        source: The table, or the summary at the background's amplitude.
        log10_amplitude: Of the background; likewise `gamma`.
        frequencies: How many harmonics of the span carry the background, or None for all that matter.
        measured: A summary's own U, if it is for this background; or None.
        directions: Of the array's pulsars, and then of those that were added.
        added: The timing of the pulsars that were added.
    """

    def __init__(
        self,
        source: Source,
        log10_amplitude: float | None = None,
        gamma: float | None = None,
        frequencies: int | None = None,
    ) -> None:
        if len(source if isinstance(source, TimingPlan) else source.array) < _LEAST_PULSARS:
            raise InputError(f"a forecast needs at least {_LEAST_PULSARS} pulsars")
        self.log10_amplitude, self.gamma = LOG10_AMPLITUDE, BINARY_GAMMA
        self.frequencies = None if frequencies is None else frequency_count("frequencies", frequencies)
        self.measured = None
        if isinstance(source, Summary):
            same_spectrum = gamma in (None, source.gamma)
            source = _with_background(source.current, log10_amplitude, same_spectrum)
            self.log10_amplitude, self.gamma = source.log10_amplitude, source.gamma
            if same_spectrum and frequencies in (None, len(source.frequencies)):
                self.measured = source.unitless_z
        if log10_amplitude is not None:
            self.log10_amplitude = checks.number("log10_amplitude", log10_amplitude, *LOG10_AMPLITUDES)
        if gamma is not None:
            self.gamma = checks.number("gamma", gamma, 0, GAMMAS[1])
        self.source, self.directions = source, source.array.directions
        self.added: list[Timing] = []
        self._even_today = cache(lambda count: self._modelled(timings(source), 0, self.span(), count))

    def adding(self, candidates: Sequence[Candidate]) -> Self:
        """Return the campaign with more pulsars."""
        larger = copy(self)
        larger.directions = np.vstack([self.directions, *(each.direction for each in candidates)])
        larger.added = self.added + [each.timing for each in candidates]
        return larger

    def span(self, years: float = 0.0) -> float:
        """Return the longest span of any pulsar in seconds, after so many more years."""
        own = float(np.max(self.source.span_years)) * YEAR
        return max([own, *(-pulsar.schedule.first for pulsar in self.added)]) + years * YEAR

    def information(self, years: float, bin: int | None = None) -> Floats:
        """Return each pulsar's U after so many more years, at enough frequencies to hold `bin`."""
        if bin is not None:
            checks.integer("bin", bin, 1)
        span = self.span(years)
        if not span:
            raise InputError("no pulsar has been timed yet: every span_years is 0, so ask for later years")
        known = self.measured
        if known is None or years or self.added:
            pulsars = [*timings(self.source), *self.added]
            count = self.frequencies or max(self._enough_frequencies(pulsars, years, span), bin or 1)
            known = self._modelled(pulsars, years, span, min(count, MAX_FREQUENCIES))
        last = known.shape[1] // 2
        if bin and bin > last:
            raise InputError(f"{option('bin')} must be from 1 to {last}, the last frequency, not {bin}")
        if known[: len(self.source.array)].any(axis=(1, 2)).sum() < _LEAST_PULSARS:
            raise InputError(
                f"after {years:g} more years, fewer than {_LEAST_PULSARS} pulsars have the 10 epochs that a "
                "timing model needs. Check span_years and cadence_days, or ask for later years"
            )
        return known

    def pairs(self, known: Floats, bin: int | None) -> Pairs | None:
        """Return the pairs of some `information`, or None if they know nothing.

        Evenly timed pulsars match a real array only roughly. What they miss of it today is added at every
        date.
        """
        squares, coherence = pair_moments(known, bin)
        real = self.measured
        if real is not None and known is not real and 2 * (bin or 0) <= real.shape[1]:
            real_squares, real_coherence = pair_moments(real, bin)
            even_squares, even_coherence = pair_moments(self._even_today(real.shape[1] // 2), bin)
            own = np.s_[: len(real), : len(real)]
            # Information adds up. R is a mean, in which today's data count for less and less.
            today = min(even_squares.sum() / squares[own].sum(), 1)
            coherence[own] += today * (real_coherence - even_coherence)
            squares[own] += real_squares - even_squares
        return summed_pairs(squares.clip(0), coherence)

    def corrected(self, known: Floats) -> Floats:
        """Return some `information` with what evenly timed pulsars miss today, fading as it does in R."""
        real = self.measured
        if real is None or known is real or known.shape[1] < real.shape[1]:
            return known
        even, own = self._even_today(real.shape[1] // 2), tuple(map(slice, real.shape))
        result = known.copy()
        result[own] += min(np.sum(even**2) / np.sum(known[: len(real)] ** 2), 1) * (real - even)
        return result

    def variances(self, count: int, span: float) -> Floats:
        """Return φ, the background's variance of each sine and cosine at `count` harmonics."""
        return power_law(self.log10_amplitude, self.gamma, harmonics(count, span), span)

    def _enough_frequencies(self, pulsars: Sequence[Timing], years: float, span: float) -> int:
        """Count them on rough noise curves, in which the fit of the spin-down passes (fT)⁶/(1 + (fT)⁶)."""
        hertz = harmonics(MAX_FREQUENCIES, span).repeat(2)
        signal = self.variances(MAX_FREQUENCIES, span)
        so_far, of_pairs = np.zeros((2, len(hertz)))
        for pulsar in pulsars:
            cadence, length = pulsar.schedule.cadence, years * YEAR - pulsar.schedule.first
            if length > cadence:
                white = 2 * pulsar.rms**2 * cadence / span * (1 + (hertz * length) ** -6)
                total = signal + white + pulsar.red_variances(MAX_FREQUENCIES, span)
                share = signal / total * (hertz * cadence < 0.5) * length**0.5
                of_pairs += share * so_far
                so_far += share
        from_the_top = np.cumsum(of_pairs[::-2])
        return max(int(np.sum(from_the_top > _NEGLIGIBLE * from_the_top[-1])), _FREQUENCIES)

    def _modelled(self, pulsars: Sequence[Timing], years: float, span: float, count: int) -> Floats:
        """Return U of evenly timed pulsars at `count` frequencies."""
        job = f"A forecast at {count} frequencies"
        memory.require_memory(job, lambda n: 24.0 * n * count**2, "pulsars", len(pulsars), _LEAST_PULSARS)
        phi = self.variances(count, span)
        gram = lru_cache(8)(gram_matrix)  # many pulsars can have the same schedule
        return np.array(
            [each.information(gram(each.schedule, years, span, count), phi, span) for each in pulsars]
        )


def _with_background(summary: Summary, log10_amplitude: float | None, same_spectrum: bool) -> Summary:
    """Return the summary at the amplitude to forecast from, or refuse it if it has none.

    The data judge an amplitude only for the spectral index with which the summary was made.
    """
    if summary.finding == "clock or ephemeris error":
        raise InputError(words.after_timing_error(summary))
    if log10_amplitude is None:
        if not summary.has_background:
            raise InputError(words.without_background(summary))
        return summary
    return summary.assuming(log10_amplitude) if same_spectrum else summary
