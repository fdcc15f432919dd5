"""What an array's timing knows of the background at a date.

Each pulsar has a matrix U = φ^½ Z φ^½ over the Fourier coefficients. Its TOAs are made up and evenly spaced,
and spin, spin-down, position, proper motion and parallax are fitted. Red noise and the background are sums
over harmonics of the array's span, as in `ptapower.correlate`. The matrices are then reduced to `Samples`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from ..analysis.noise_model import MAX_FREQUENCIES
from ..analysis.power_law import DAY, YEAR, fourier_basis, harmonics, power_law
from ..analysis.summary import Summary
from .plan import TimingPlan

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


@dataclass(frozen=True)
class Background:
    """The power law of the background, and how many harmonics carry it: None for all that matter."""

    log10_amplitude: float
    gamma: float
    frequencies: int | None = None

    def variances(self, count: int, span: float) -> Floats:
        """Return φ at so many harmonics of a span in seconds."""
        return power_law(self.log10_amplitude, self.gamma, harmonics(count, span), span)

    def enough_frequencies(self, pulsars: Sequence[Timing], years: float) -> int:
        """Return how many harmonics hold all but a negligible part of what the pairs know.

        They are counted on rough noise curves, in which the fit of the spin-down passes (fT)⁶/(1 + (fT)⁶).
        """
        if self.frequencies is not None:
            return self.frequencies
        span = array_span(pulsars, years)
        hertz, signal = harmonics(MAX_FREQUENCIES, span), self.variances(MAX_FREQUENCIES, span)[::2]
        so_far, pairs = np.zeros((2, MAX_FREQUENCIES))
        for pulsar in pulsars:
            if (length := years * YEAR - pulsar.first) > pulsar.cadence:
                white = 2 * pulsar.rms**2 * pulsar.cadence / span * (1 + (hertz * length) ** -6)
                red = 0 if pulsar.red is None else power_law(*pulsar.red, hertz, span)[::2]
                share = signal / (signal + red + white) * (hertz * pulsar.cadence < 0.5) * length**0.5
                pairs += share * so_far
                so_far += share
        return max(int(np.sum(np.cumsum(pairs[::-1]) > _NEGLIGIBLE * pairs.sum())), _FREQUENCIES)

    def information(self, pulsars: Sequence[Timing], years: float, count: int) -> Floats:
        """Return U at `count` frequencies after so many more years, shape (pulsars, 2·count, 2·count)."""
        span = array_span(pulsars, years)
        phi, result = self.variances(count, span), np.empty((len(pulsars), 2 * count, 2 * count))
        schedules: dict[Timing, list[int]] = {}
        for index, pulsar in enumerate(pulsars):
            schedules.setdefault(replace(pulsar, rms=1, red=None), []).append(index)
        for schedule, alike in schedules.items():
            gram = _gram(schedule, years, span, max(count, _RED_FREQUENCIES))
            for index in alike:
                result[index] = _with_noise(gram, pulsars[index].rms, pulsars[index].red, phi, span)
        return result


def array_span(pulsars: Sequence[Timing], years: float) -> float:
    """Return the array's span in seconds, after so many more years."""
    if (span := years * YEAR - min(pulsar.first for pulsar in pulsars)) <= 0:
        raise InputError("no pulsar has been timed yet: every span_years is 0, so ask for later years")
    return span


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


def timings(source: TimingPlan | Summary, now: float | None = None) -> list[Timing]:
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
    rows = zip(source.unitless_z, source.first_toa, source.last_toa, strict=True)
    return [
        replace(p, first=p.first + last - now, last=last - now, upgrade=p.upgrade + last - now)
        for measured, first, last in rows
        for p in [_stand_in(source, measured, last - first, last)]
    ]


def _stand_in(summary: Summary, measured: Floats, length: float, last: float) -> Timing:
    """Return the timing, up to the pulsar's last TOA, with which even TOAs give its real U.

    The white level holds all that the TOA errors do not: jitter, the fit of dispersion and of the orbit. Most
    pulsars are timed better than they once were. That correlates neighbouring bins, from which it is read.
    """
    from scipy.optimize import least_squares

    span, count = summary.span_years * YEAR, len(summary.frequencies)
    even = Timing(1, min(14 * DAY, length / 20), -length)
    histories = [even, *(replace(even, upgrade=-part * length, earlier=w) for part, w in _UPGRADES)]
    grams = {each: _gram(each, 0, span, max(count, _RED_FREQUENCIES), last) for each in histories}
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
    return replace(history, rms=10 ** best.x[0], red=tuple(best.x[1:]) or None)


@dataclass(frozen=True, eq=False)
class Samples:
    """Equal and independent samples that tell as much as an array's data do, in one bin or in all.

    The estimator sums each pair's products over the Fourier coefficients, before it weights the pairs. So
    those sums are all that must be imitated. In each sample the pulsars have unit variance, and the
    correlations √(u_a u_b)·Γ_ab.

    Attributes:
        count: The number of samples, which need not be whole.
        shares: u, the part of each pulsar's variance that is background and is shared with the others.
        own: The part that is background at all. It is larger where pulsars see different times or frequencies.
    """

    count: float
    shares: Floats
    own: Floats


def _bin_rows(information: Floats, frequency_bin: int | None) -> tuple[Floats, Floats]:
    """Return the rows of each U that belong to a bin, counted from 1, and their block on the diagonal."""
    kept = slice(None) if frequency_bin is None else slice(2 * frequency_bin - 2, 2 * frequency_bin)
    return information[:, kept], information[:, kept, kept]


def pair_information(first: Floats, second: Floats, frequency_bin: int | None) -> tuple[Floats, Floats]:
    """Return the squared signal-to-noise of a unit of Γ in each pair, and the weight of the pair's product.

    The signal includes what the timing fit and a short span leak into a bin from other frequencies.
    """
    mean, variance = (
        left.reshape(len(left), -1) @ right.reshape(len(right), -1).T
        for left, right in zip(_bin_rows(first, frequency_bin), _bin_rows(second, frequency_bin), strict=True)
    )
    weights = np.divide(mean, variance, out=np.zeros_like(mean), where=variance > 0)
    return weights * mean, weights


def total_information(information: Floats, frequency_bin: int | None) -> float:
    """Return the sum of `pair_information` over the pairs, each counted twice."""
    return 2 * float(np.triu(pair_information(information, information, frequency_bin)[0], 1).sum())


def equal_samples(information: Floats, frequency_bin: int | None, extra: float = 0.0) -> Samples | None:
    """Return the samples for one bin or for all, or None if fewer than three pulsars know anything.

    Two things are matched: the information in each pulsar's pairs, and how much the background correlates two
    pairs that share a pulsar. That is the moment matching of Satterthwaite (1946), for a matrix of products.
    More samples are added to hold an `extra` amount of `total_information`.
    """
    pairs, weights = pair_information(information, information, frequency_bin)
    gains = pairs.sum(axis=1)
    np.fill_diagonal(pairs, 0)
    np.fill_diagonal(weights, 0)
    totals = pairs.sum(axis=1)
    if np.count_nonzero(totals > 1e-30) < 3:
        return None
    totals, others = totals.clip(1e-60), 1 - np.eye(len(pairs))
    for _ in range(50):  # towards gains whose products have the same sum as each pulsar's pairs
        gains = np.sqrt(gains * totals / (others @ gains))

    def summed(factors: Floats, matrices: Floats) -> Floats:
        return (factors @ matrices.reshape(len(matrices), -1)).reshape(matrices.shape)

    rows, blocks = _bin_rows(information, frequency_bin)
    partners = summed(weights, rows)
    own = np.einsum("aij,aij->a", rows @ rows.swapaxes(1, 2), summed(weights**2, blocks))
    triples = np.einsum("aij,aij->a", blocks @ partners, partners)
    triples -= np.einsum("aij,aij->a", blocks, summed(weights**2, rows @ rows.swapaxes(1, 2)))

    def typical(crowding: Floats) -> float:
        """Average the others' shares that each pulsar's pairs meet, as the information falls with them."""
        return float(np.average(crowding, weights=totals / (1 + crowding)))

    modelled = (others @ gains - others @ gains**2 / (others @ gains).clip(1e-60)).clip(1e-60)
    shares = np.minimum(gains * typical((triples / totals).clip(1e-9 * modelled)) / typical(modelled), 1)
    count = (totals.sum() + extra) / (shares @ others @ shares)
    return Samples(count, shares, (own / totals).clip(shares / 2, 1))


def new_shares(samples: Samples, known: Floats, offered: Floats, frequency_bin: int | None) -> Floats:
    """Return the shares that give new pulsars, with the U in `offered`, their information in these samples."""
    totals = pair_information(offered, known, frequency_bin)[0].sum(axis=1)
    return np.asarray(totals / (samples.count * samples.shares.sum()))


def fit_cost(information: Floats) -> float:
    """Placeholder."""
    samples = equal_samples(information, None)
    return np.inf if samples is None else (1 + 2 / samples.count) ** 2
