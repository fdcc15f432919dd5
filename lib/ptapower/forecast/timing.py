"""What one pulsar's timing knows of the background at a date, and the timing that matches a real pulsar.

A pulsar's information is the matrix U = φ^½ Z φ^½ over the Fourier coefficients. Its TOAs are made up and
evenly spaced, and spin, spin-down, position, proper motion and parallax are fitted. Red noise and the
background are sums over harmonics of the array's span, as in `ptapower.correlate`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from ..analysis.timing.power_law import DAY, YEAR, fourier_basis, harmonics, power_law
from ..analysis.timing.summary import Summary
from .plan import TimingPlan

Source: TypeAlias = TimingPlan | Summary
#: The calendar year at which the MJD is 0.
MJD_ZERO = 1858.877
#: The fewest frequencies of red noise, which is the default of `correlate`.
_RED_FREQUENCIES = 30
#: Denser TOAs are averaged, until there are so many in half a year and in the shortest period.
_TOAS_PER_PERIOD = 8
#: A real pulsar is given red noise if white noise alone misses its signal-to-noise by this much, as an rms.
_WHITE_MISFIT = 0.1
#: The largest γ of that red noise. A steeper fit is usually a long orbit, which more years would resolve.
_STEEPEST = 5.0
#: The histories that are tried for it: the part of its span since an upgrade, and an epoch's weight before.
_UPGRADES = [(0.0, 1.0), *product((1 / 3, 1 / 2, 2 / 3), (1.5, 0.7, 0.4, 0.2, 0.1))]


class Schedule(NamedTuple):
    """When a pulsar is observed, in seconds from now. It was from `first` to `last`, and goes on from now.

    Before the time `upgrade`, an epoch had only `earlier` times the weight that it has today.
    """

    cadence: float
    first: float
    last: float = 0.0
    upgrade: float = 0.0
    earlier: float = 1.0


@dataclass(frozen=True)
class Timing:
    """One pulsar: its schedule, the white noise of an epoch in seconds, and any red noise as (log10 A, γ)."""

    schedule: Schedule
    rms: float
    red: Sequence[float] = ()

    def red_variances(self, count: int, span: float) -> Floats:
        """Return the variance that red noise gives to each sine and cosine of `count` harmonics."""
        log10_amplitude, gamma = self.red or (-np.inf, 0)
        return power_law(log10_amplitude, gamma, harmonics(count, span), span)

    def information(self, gram: Floats, phi: Floats, span: float) -> Floats:
        """Return U for a background with the variances φ, given the `gram_matrix` of the schedule."""
        kept = len(phi)
        size = len(gram) if self.red else kept
        total = self.red_variances(size // 2, span)
        total[:kept] += phi
        root = np.sqrt(total) / self.rms
        over_white = gram[:size, :size] * np.outer(root, root)
        passed = np.linalg.solve(np.eye(size) + over_white, over_white[:, :kept])
        share = np.sqrt(phi / total[:kept])
        return passed[:kept] * np.outer(share, share)


def gram_matrix(schedule: Schedule, years: float, span: float, count: int, now: float = 0.0) -> Floats:
    """Return BᵀB for epochs of unit error after so many more years, once the timing model is fitted.

    The Fourier basis B has at least `count` harmonics of `span`, and `now` is the present time on its clock.
    """
    count = max(count, _RED_FREQUENCIES)
    step = max(schedule.cadence, min(YEAR / 2, span / count) / _TOAS_PER_PERIOD)
    # The past and the future are each cut into stretches. A TOA in the middle of one stands for its epochs.
    stretches = []
    for start, stop in (schedule.first, min(schedule.last, 0)), (max(schedule.first, 0), years * YEAR):
        edges = np.linspace(start, stop, max(round((stop - start) / step), 0) + 1)
        stretches.append([(edges[1:] + edges[:-1]) / 2, np.diff(edges) / schedule.cadence])
    toas, epochs = np.hstack(stretches)
    if len(toas) < 10:
        return np.zeros((2 * count, 2 * count))
    weights = np.sqrt(epochs * np.where(toas < schedule.upgrade, schedule.earlier, 1))[:, None]

    spin = np.vander((toas - toas.mean()) / np.ptp(toas), 3)
    position_and_parallax = fourier_basis(toas, harmonics(2, YEAR))
    proper_motion = position_and_parallax[:, :2] * spin[:, 1:2]
    design = np.linalg.qr(np.hstack([spin, position_and_parallax, proper_motion]) * weights)[0]
    basis = fourier_basis(toas + now, harmonics(count, span)) * weights
    basis -= design @ (design.T @ basis)
    return basis.T @ basis


def dated_now(source: Source) -> float | None:
    """Return a summary's last TOA in seconds from MJD 0, or None if its clock cannot be the MJD."""
    if isinstance(source, TimingPlan) or source.last_toa is None:
        return None
    now = float(source.last_toa.max())
    return now if 1980 < MJD_ZERO + now / YEAR < 2200 else None


@lru_cache(maxsize=2)
def timings(source: Source, now: float | None = None) -> list[Timing]:
    """Return the pulsars of a table, or evenly timed ones that match those of a summary.

    `now` is a time on the clock of a summary's TOAs. The default is the last of them.
    """
    if isinstance(source, TimingPlan):
        columns = source.rms_ns, source.cadence_days, source.span_years, source.red_log10_a, source.red_gamma
        return [
            Timing(Schedule(cadence * DAY, -span * YEAR), rms * 1e-9, () if np.isnan(red[0]) else red)
            for rms, cadence, span, *red in np.column_stack(columns).tolist()
        ]
    if source.first_toa is None or source.last_toa is None:
        raise InputError("this summary has no first_toa and last_toa, so it cannot be carried forward")
    if not np.allclose(
        source.frequencies / harmonics(len(source.frequencies), source.span_years * YEAR), 1, 1e-3
    ):
        raise InputError(
            "this summary's frequencies are not harmonics of its span, so it cannot be carried forward"
        )
    now = source.last_toa.max() if now is None else now
    rows = zip(source.unitless_z, source.first_toa - now, source.last_toa - now, strict=True)
    return [_matching(source, *row, now) for row in rows]


def _matching(summary: Summary, measured: Floats, first: float, last: float, now: float) -> Timing:
    """Return the timing with which even TOAs give a real pulsar's `measured` U.

    Its white noise holds all that TOA errors do not: jitter, and the fits of dispersion and of the orbit.
    Most pulsars are timed better than they once were. That correlates neighbouring bins, from which it is
    read.
    """
    from scipy.optimize import least_squares

    span, count, length = summary.span_years * YEAR, len(summary.frequencies), last - first
    cadence = min(14 * DAY, length / 20)
    schedules = [Schedule(cadence, first, last, last - part * length, weight) for part, weight in _UPGRADES]
    grams = {each: gram_matrix(each, max(last, 0) / YEAR, span, count, now) for each in schedules}
    # The bins that the fits of position and parallax empty say little of the noise.
    distance = abs(summary.frequencies[:, None] - harmonics(2, YEAR)).min(axis=1) * length
    weights = np.where(distance < 0.9, 0.01, 1)

    def timing(schedule: Schedule, values: Floats) -> Timing:
        """Return the timing with the `values` log10 rms, and perhaps log10 A and γ of red noise."""
        return Timing(schedule, 10 ** values[0], tuple(values[1:]))

    def model(schedule: Schedule, values: Floats) -> Floats:
        return timing(schedule, values).information(grams[schedule], summary.phi, span)

    def levels(matrix: Floats) -> Floats:
        """Return the logarithm of the background's power over the noise's, in each bin."""
        shares = np.diag(matrix).reshape(-1, 2).mean(axis=1).clip(1e-30, 1 - 1e-12)
        return weights * np.log(shares / (1 - shares))

    def correlations(matrix: Floats) -> Floats:
        """Return the correlations between the Fourier coefficients."""
        scale = np.repeat(weights, 2) / np.sqrt(np.diag(matrix).clip(1e-30))
        return matrix * np.outer(scale, scale)

    def fit(schedule: Schedule, start: Sequence[float], bounds: object = (-11, 0)) -> Any:
        def misfit(values: Floats) -> Floats:
            return levels(model(schedule, values)) - levels(measured)

        return least_squares(misfit, start, bounds=bounds, ftol=1e-3, max_nfev=40)

    rough = fit(schedules[0], [-6.0]).x
    schedule = min(
        schedules, key=lambda each: np.linalg.norm(correlations(model(each, rough)) - correlations(measured))
    )
    white = fit(schedule, rough)
    if count > 3 and np.std(white.fun) > _WHITE_MISFIT:
        bounds = (white.x[0] - 0.5, -18, 0), (1, -9, _STEEPEST)
        fits = [fit(schedule, (white.x[0], *start), bounds) for start in ((-13, 2), (-14, 4.5))]
        red = min(fits, key=lambda found: found.cost)
        if red.cost < white.cost / 2:
            return timing(schedule, red.x)
    return timing(schedule, white.x)
