"""What each pulsar's timing knows of the background at a date: U = φ^½ Z φ^½.

The TOAs are made up and evenly spaced. Spin, spin-down, position, proper motion and parallax are fitted. Red
noise and the background are sums over harmonics of the array's span, as in `ptapower.correlate`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from ..analysis.power_law import DAY, YEAR, fourier_basis, harmonics, power_law
from ..analysis.summary import Summary
from .plan import TimingPlan

_RED_FREQUENCIES = 30
#: Denser TOAs are averaged, until there are so many in a year and in the shortest period.
_TOAS_PER_PERIOD = 26
#: A real pulsar is given red noise if white noise alone misses its ln U by more than this, as an rms.
_WHITE_MISFIT = 0.1
#: The largest γ of that red noise. A steeper fit is usually a long orbit, which more years would resolve.
_STEEPEST = 5.0


@dataclass(frozen=True)
class Background:
    """The power law of the common process, and the number of harmonics that carry it."""

    log10_amplitude: float
    gamma: float
    frequencies: int

    def variances(self, span: float) -> Floats:
        """Return φ for an array whose span is so many seconds."""
        return power_law(self.log10_amplitude, self.gamma, harmonics(self.frequencies, span), span)


@dataclass(frozen=True)
class Pulsar:
    """One pulsar's timing. It ran from `first` to `last`, in seconds from now, and goes on from now."""

    rms: float
    cadence: float
    first: float
    last: float = 0.0
    red: tuple[float, float] | None = None


def planned(plan: TimingPlan) -> list[Pulsar]:
    """Return the pulsars of a table."""
    rows = np.column_stack(
        [plan.rms_ns, plan.cadence_days, plan.span_years, plan.red_log10_a, plan.red_gamma]
    )
    return [
        Pulsar(rms * 1e-9, cadence * DAY, -span * YEAR, red=None if np.isnan(level) else (level, gamma))
        for rms, cadence, span, level, gamma in rows.tolist()
    ]


def information(
    pulsars: Sequence[Pulsar], years: float, span: float, background: Background, now: float = 0.0
) -> Floats:
    """Return U, shape (pulsars, 2K, 2K), after so many more years, when the array spans `span` seconds.

    `now` is the present time on the clock of the Fourier basis.
    """
    phi, count = background.variances(span), max(background.frequencies, _RED_FREQUENCIES)
    result = np.empty((len(pulsars), len(phi), len(phi)))
    schedules: dict[tuple[float, float, float], list[int]] = {}
    for index, pulsar in enumerate(pulsars):
        schedules.setdefault((pulsar.cadence, pulsar.first, pulsar.last), []).append(index)
    for alike in schedules.values():
        gram = _gram(pulsars[alike[0]], years, span, count, now)
        for index in alike:
            result[index] = _with_noise(gram, pulsars[index].rms, pulsars[index].red, phi, span)
    return result


def measured_information(summary: Summary, background: Background) -> Floats:
    """Return a summary's own U; for another background, with each pulsar's noise Z⁻¹ − φ as it was."""
    root = np.sqrt(summary.phi)
    own = summary.z * np.outer(root, root)
    if (background.log10_amplitude, background.gamma) == (summary.log10_amplitude, summary.gamma):
        return own
    span = summary.span_years * YEAR
    ratio = power_law(background.log10_amplitude, background.gamma, summary.frequencies, span) / summary.phi
    return np.linalg.solve(np.eye(len(root)) + own * (ratio - 1), own) * np.sqrt(np.outer(ratio, ratio))


def effective_pulsars(summary: Summary) -> list[Pulsar]:
    """Return, for each real pulsar, the white and red noise with which even TOAs give its U in each bin.

    That white level holds all that the TOA errors do not: jitter, the fit of dispersion and of the orbit.
    """
    from scipy.optimize import least_squares

    if summary.first_toa is None or summary.last_toa is None:
        raise InputError("this summary has no first_toa and last_toa, so it cannot be carried forward")
    now, span, count = summary.last_toa.max(), summary.span_years * YEAR, len(summary.frequencies)
    if not np.allclose(summary.frequencies, harmonics(count, span), rtol=1e-3, atol=0):
        raise InputError(
            "this summary's frequencies are not harmonics of its span, so it cannot be carried forward"
        )

    def levels(matrix: Floats) -> Floats:
        return np.log(np.diag(matrix).reshape(-1, 2).sum(axis=1).clip(1e-30))

    def fitted(z: Floats, first: float, last: float) -> Pulsar:
        cadence = min(14 * DAY, (last - first) / 20)
        gram = _gram(Pulsar(1, cadence, first, last), 0, span, max(count, _RED_FREQUENCIES))
        wanted = levels(z * summary.phi)
        # The bins that the fits of position and parallax empty say little of the noise.
        distance = abs(summary.frequencies[:, None] - harmonics(2, YEAR)).min(axis=1) * (last - first)
        weights = np.where(distance < 0.9, 0.01, 1)

        def misfit(values: Floats) -> Floats:
            red = (values[1], values[2]) if len(values) > 1 else None
            return (levels(_with_noise(gram, 10 ** values[0], red, summary.phi, span)) - wanted) * weights

        fit = partial(least_squares, misfit, ftol=1e-3, max_nfev=40)
        best = white = fit([-6.0], bounds=(-11, 0))
        if count > 3 and np.std(white.fun) > _WHITE_MISFIT:
            bounds = (white.x[0] - 0.5, -18, 0), (1, -9, _STEEPEST)
            starts = [(white.x[0], level, gamma) for level, gamma in ((-13, 2), (-14, 4.5))]
            red = min((fit(start, bounds=bounds) for start in starts), key=lambda found: found.cost)
            best = red if red.cost < white.cost / 2 else white
        return Pulsar(10 ** best.x[0], cadence, first, last, tuple(best.x[1:]) or None)

    times = zip(summary.first_toa - now, summary.last_toa - now, strict=True)
    return [fitted(z, *when) for z, when in zip(summary.z, times, strict=True)]


def _gram(pulsar: Pulsar, years: float, span: float, count: int, now: float = 0.0) -> Floats:
    """Return FᵀF for TOAs of unit error and `count` frequencies, after the timing model is fitted."""
    step = max(pulsar.cadence, min(YEAR, span / count) / _TOAS_PER_PERIOD)
    times, weights = [], []
    for start, stop in (pulsar.first, pulsar.last), (0.0, years * YEAR):
        # Each TOA stands in the middle of its stretch of time, with the weight of the epochs in that stretch.
        edges = np.linspace(start, stop, round((stop - start) / step) + 1)
        times.append((edges[1:] + edges[:-1]) / 2)
        weights.append(np.diff(edges) / pulsar.cadence)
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
    total = phi
    if red is not None:
        total = power_law(*red, harmonics(len(gram) // 2, span), span) + np.pad(
            phi, (0, len(gram) - len(phi))
        )
    root, kept = np.sqrt(total) / rms, len(phi)
    ratio = gram[: len(total), : len(total)] * np.outer(root, root)
    share = np.sqrt(phi / total[:kept])
    return np.linalg.solve(np.eye(len(total)) + ratio, ratio[:, :kept])[:kept] * np.outer(share, share)
