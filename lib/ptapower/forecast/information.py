"""What an array's timing knows of the background at a date.

Each pulsar has a matrix U = φ^½ Z φ^½ over the Fourier coefficients. Its TOAs are made up and evenly spaced,
and spin, spin-down, position, proper motion and parallax are fitted. Red noise and the background are sums
over harmonics of the array's span, as in `ptapower.correlate`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product
from typing import Any, Self, TypeAlias

import numpy as np

from .._shared import checks, memory
from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import option
from ..analysis.timing.noise_model import MAX_FREQUENCIES, frequency_count
from ..analysis.timing.power_law import (
    BINARY_GAMMA,
    DAY,
    GAMMAS,
    LOG10_AMPLITUDES,
    YEAR,
    fourier_basis,
    harmonics,
    power_law,
)
from ..analysis.timing.summary import Summary
from .kernel import Pairs, pair_moments, summed_pairs
from .plan import TimingPlan

#: A = 2.4e-15, which NANOGrav found for γ = 13/3 (Agazie et al. 2023, arXiv:2306.16213).
LOG10_AMPLITUDE = -14.62
Source: TypeAlias = TimingPlan | Summary
_LEAST_PULSARS = 3
#: The fewest frequencies of the background and of red noise, which are the defaults of `correlate`.
_FREQUENCIES, _RED_FREQUENCIES = 14, 30
#: The frequencies that are left out hold less than this part of the information.
_NEGLIGIBLE = 1e-3
#: Denser TOAs are averaged, until there are so many in half a year and in the shortest period.
_TOAS_PER_PERIOD = 8
#: A real pulsar is given red noise if white noise alone misses its signal-to-noise by this much, as an rms.
_WHITE_MISFIT = 0.1
#: The largest γ of that red noise. A steeper fit is usually a long orbit, which more years would resolve.
_STEEPEST = 5.0
#: The histories that are tried for it: the part of its span since an upgrade, and an epoch's weight before.
_UPGRADES = tuple(product((1 / 3, 1 / 2, 2 / 3), (1.5, 0.7, 0.4, 0.2, 0.1)))


@dataclass(frozen=True)
class Timing:
    """One pulsar's timing. It ran from `first` to `last`, in seconds from now, and goes on from now.

    Before the time `upgrade`, an epoch had only `earlier` times the weight that `rms` gives it.
    """

    rms: float
    cadence: float
    first: float
    last: float = 0.0
    red: tuple[float, float] | None = None
    upgrade: float = 0.0
    earlier: float = 1.0


@dataclass(frozen=True, eq=False)
class Campaign:
    """An array's timing so far, and the background that it is timed against. Make one with `of`.

    `frequencies` is how many harmonics of the span carry the background, or None for all that matter.
    """

    source: Source
    log10_amplitude: float
    gamma: float
    frequencies: int | None

    @classmethod
    def of(
        cls, source: Source, log10_amplitude: float | None, gamma: float | None, count: int | None
    ) -> Self:
        """Check the background's options. What is None comes from the summary, or from the defaults."""
        if len(source if isinstance(source, TimingPlan) else source.array) < _LEAST_PULSARS:
            raise InputError(f"a forecast needs at least {_LEAST_PULSARS} pulsars")
        level, slope = LOG10_AMPLITUDE, BINARY_GAMMA
        if isinstance(source, Summary):
            level, slope = source.log10_amplitude, source.gamma
            if log10_amplitude is None and not source.background_detected:
                raise InputError(
                    f"{source.background_statement} So this array can say nothing of anisotropy, and has no "
                    f"amplitude to forecast from. To assume one, give {option('log10_amplitude')}"
                )
        if log10_amplitude is not None:
            level = checks.number("log10_amplitude", log10_amplitude, *LOG10_AMPLITUDES)
        slope = slope if gamma is None else checks.number("gamma", gamma, 0, GAMMAS[1])
        return cls(source, level, slope, None if count is None else frequency_count("frequencies", count))

    @cached_property
    def measured(self) -> Floats | None:
        """A summary's own U, if it is for this background."""
        source = self.source
        if isinstance(source, Summary) and self.frequencies in (None, len(source.frequencies)):
            same = (self.log10_amplitude, self.gamma) == (source.log10_amplitude, source.gamma)
            return source.unitless_z if same else None
        return None

    def span(self, years: float, added: Sequence[Timing] = ()) -> float:
        """Return the span in seconds of the array and some more pulsars, after so many more years."""
        return max([float(np.max(self.source.span_years)) * YEAR, *(-p.first for p in added)]) + years * YEAR

    def information(self, years: float, bin: int | None = None, added: Sequence[Timing] = ()) -> Floats:
        """Return U of the array's pulsars and then of some more, at enough frequencies to hold `bin`."""
        if not (span := self.span(years, added)):
            raise InputError("no pulsar has been timed yet: every span_years is 0, so ask for later years")
        if self.measured is not None and not (years or added):
            known = self.measured
        else:
            pulsars = [*timings(self.source), *added]
            count = self.frequencies or max(self._enough_frequencies(pulsars, years, span), bin or 1)
            known = self._modelled(pulsars, years, span, min(count, MAX_FREQUENCIES))
        if (bin or 1) > (last := known.shape[1] // 2):
            raise InputError(f"{option('bin')} must be from 1 to {last}, the last frequency, not {bin}")
        if np.count_nonzero(known[: len(known) - len(added)].any(axis=(1, 2))) < _LEAST_PULSARS:
            raise InputError(
                f"after {years:g} more years, fewer than {_LEAST_PULSARS} pulsars have the 10 epochs that a "
                "timing model needs. Check span_years and cadence_days, or ask for later years"
            )
        return known

    def pairs(self, known: Floats, bin: int | None) -> Pairs | None:
        """Return the pairs of some `information`. They keep what a summary's stand-ins miss of today's."""
        squares, coherence = pair_moments(known, bin)
        real = self.measured
        if real is not None and known is not real and 2 * (bin or 0) <= real.shape[1]:
            imitated, old = pair_moments(self._imitated, bin), np.s_[: len(real), : len(real)]
            missed = np.subtract(pair_moments(real, bin), imitated)
            # Information adds up. R is a mean, in which today's data count for less and less.
            coherence[old] += missed[1] * min(imitated[0].sum() / squares[old].sum(), 1)
            squares[old] += missed[0]
        return summed_pairs(squares.clip(0), coherence)

    @cached_property
    def _imitated(self) -> Floats:
        assert self.measured is not None
        return self._modelled(timings(self.source), 0, self.span(0), self.measured.shape[1] // 2)

    def _enough_frequencies(self, pulsars: Sequence[Timing], years: float, span: float) -> int:
        """Count them on rough noise curves, in which the fit of the spin-down passes (fT)⁶/(1 + (fT)⁶)."""
        hertz = harmonics(MAX_FREQUENCIES, span)
        signal = power_law(self.log10_amplitude, self.gamma, hertz, span)[::2]
        so_far, pairs = np.zeros((2, MAX_FREQUENCIES))
        for pulsar in pulsars:
            if (length := years * YEAR - pulsar.first) > pulsar.cadence:
                white = 2 * pulsar.rms**2 * pulsar.cadence / span * (1 + (hertz * length) ** -6)
                red = 0 if pulsar.red is None else power_law(*pulsar.red, hertz, span)[::2]
                share = signal / (signal + red + white) * (hertz * pulsar.cadence < 0.5) * length**0.5
                pairs += share * so_far
                so_far += share
        return max(int(np.sum(np.cumsum(pairs[::-1]) > _NEGLIGIBLE * pairs.sum())), _FREQUENCIES)

    def _modelled(self, pulsars: Sequence[Timing], years: float, span: float, count: int) -> Floats:
        job = f"A forecast at {count} frequencies"
        memory.require_memory(job, lambda n: 24.0 * n * count**2, "pulsars", len(pulsars), _LEAST_PULSARS)
        phi = power_law(self.log10_amplitude, self.gamma, harmonics(count, span), span)
        gram = lru_cache(8)(lambda schedule: _gram(schedule, years, span, max(count, _RED_FREQUENCIES)))
        return np.array(
            [_with_noise(gram(replace(p, rms=1, red=None)), p.rms, p.red, phi, span) for p in pulsars]
        )


def _gram(pulsar: Timing, years: float, span: float, count: int, now: float = 0.0) -> Floats:
    """Return BᵀB for TOAs of unit error and `count` frequencies, after the timing model is fitted.

    `now` is the present time on the clock of the Fourier basis.
    """
    step = max(pulsar.cadence, min(YEAR / 2, span / count) / _TOAS_PER_PERIOD)
    times, weights = [], []
    for start, stop in (pulsar.first, min(pulsar.last, 0)), (max(pulsar.first, 0), years * YEAR):
        # Each TOA stands in the middle of its stretch of time, with the weight of the epochs in that stretch.
        edges = np.linspace(start, stop, max(round((stop - start) / step), 0) + 1)
        times.append((edges[1:] + edges[:-1]) / 2)
        weights.append(
            np.diff(edges) / pulsar.cadence * np.where(times[-1] < pulsar.upgrade, pulsar.earlier, 1)
        )
    toas, root = np.concatenate(times), np.sqrt(np.concatenate(weights))[:, None]
    if len(toas) <= 9:
        return np.zeros((2 * count, 2 * count))
    spin, annual = np.vander((toas - toas.mean()) / np.ptp(toas), 3), fourier_basis(toas, harmonics(2, YEAR))
    design = np.linalg.qr(np.hstack([spin, annual, annual[:, :2] * spin[:, 1:2]]) * root)[0]
    basis = fourier_basis(toas + now, harmonics(count, span)) * root
    basis -= design @ (design.T @ basis)
    return basis.T @ basis


def _with_noise(
    gram: Floats, rms: float, red: tuple[float, float] | None, phi: Floats, span: float
) -> Floats:
    total, kept = phi, len(phi)
    if red is not None:
        total = power_law(*red, harmonics(len(gram) // 2, span), span) + np.pad(phi, (0, len(gram) - kept))
    root, share = np.sqrt(total) / rms, np.sqrt(phi / total[:kept])
    ratio = gram[: len(total), : len(total)] * np.outer(root, root)
    return np.linalg.solve(np.eye(len(total)) + ratio, ratio[:, :kept])[:kept] * np.outer(share, share)


@lru_cache(maxsize=2)
def timings(source: Source, now: float | None = None) -> list[Timing]:
    """Return the pulsars of a table, or those that stand in for a summary's.

    `now` is a time on the clock of a summary's TOAs. The default is the last of them.
    """
    if isinstance(source, TimingPlan):
        columns = source.rms_ns, source.cadence_days, source.span_years, source.red_log10_a, source.red_gamma
        return [
            Timing(rms * 1e-9, cadence * DAY, -span * YEAR, red=None if np.isnan(level) else (level, gamma))
            for rms, cadence, span, level, gamma in np.column_stack(columns).tolist()
        ]
    if source.first_toa is None or source.last_toa is None:
        raise InputError("this summary has no first_toa and last_toa, so it cannot be carried forward")
    expected = harmonics(len(source.frequencies), source.span_years * YEAR)
    if not np.allclose(source.frequencies, expected, rtol=1e-3, atol=0):
        raise InputError(
            "this summary's frequencies are not harmonics of its span, so it cannot be carried forward"
        )
    now = source.last_toa.max() if now is None else now
    rows = zip(source.unitless_z, source.first_toa - now, source.last_toa - now, strict=True)
    return [_stand_in(source, *row, now) for row in rows]


def _stand_in(summary: Summary, measured: Floats, first: float, last: float, now: float) -> Timing:
    """Return the timing with which even TOAs give a real pulsar's U.

    The white level holds all that the TOA errors do not: jitter, the fit of dispersion and of the orbit. Most
    pulsars are timed better than they once were. That correlates neighbouring bins, from which it is read.
    """
    from scipy.optimize import least_squares

    span, count, length = summary.span_years * YEAR, len(summary.frequencies), last - first
    even = Timing(1, min(14 * DAY, length / 20), -length)
    histories = [even, *(replace(even, upgrade=-part * length, earlier=w) for part, w in _UPGRADES)]
    grams = {each: _gram(each, 0, span, max(count, _RED_FREQUENCIES), now + last) for each in histories}
    # The bins that the fits of position and parallax empty say little of the noise.
    distance = abs(summary.frequencies[:, None] - harmonics(2, YEAR)).min(axis=1) * length
    weights = np.where(distance < 0.9, 0.01, 1)

    def model(history: Timing, values: Floats) -> Floats:
        red = (values[1], values[2]) if len(values) > 1 else None
        return _with_noise(grams[history], 10 ** values[0], red, summary.phi, span)

    def levels(matrix: Floats) -> Floats:
        """Return the logarithm of the background's power over the noise's, in each bin."""
        shares = np.diag(matrix).reshape(-1, 2).mean(axis=1).clip(1e-30, 1 - 1e-12)
        return np.log(shares / (1 - shares))

    def mixing(matrix: Floats) -> Floats:
        scale = np.repeat(weights, 2) / np.sqrt(np.diag(matrix).clip(1e-30))
        return matrix * np.outer(scale, scale)

    def fit(history: Timing, start: Sequence[float], bounds: object) -> Any:
        def misfit(values: Floats) -> Floats:
            return (levels(model(history, values)) - levels(measured)) * weights

        return least_squares(misfit, start, bounds=bounds, ftol=1e-3, max_nfev=40)

    level = fit(even, [-6.0], (-11, 0)).x
    history = min(histories, key=lambda each: np.linalg.norm(mixing(model(each, level)) - mixing(measured)))
    best = white = fit(history, level, (-11, 0))
    if count > 3 and np.std(white.fun) > _WHITE_MISFIT:
        bounds = (white.x[0] - 0.5, -18, 0), (1, -9, _STEEPEST)
        fits = [fit(history, (white.x[0], *start), bounds) for start in ((-13, 2), (-14, 4.5))]
        red = min(fits, key=lambda found: found.cost)
        best = red if red.cost < white.cost / 2 else white
    noise = tuple(best.x[1:]) or None
    return Timing(10 ** best.x[0], even.cadence, first, last, noise, history.upgrade + last, history.earlier)
