"""Errors, p-values and upper limits from simulations.

One point source with a share f of the power, over an isotropic rest, has C_ℓ/C_0 = f² at every ℓ ≥ 1. Of the
positive skies with that level it is the easiest to miss, since all of its anisotropy can lie where the array
is least sensitive. So the limits are set on that family, with the source anywhere on the sky.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._shared import checks, memory
from .._shared.checks import Floats, Integers
from .._shared.errors import InputError
from .._shared.threads import progress_bar, thread_count
from ..paper.arrays import counting_multipole
from ..paper.estimators import multipole_bands
from .estimator import BATCH_VALUES, SummaryEstimator, build_estimator, is_wide, scaled_z, sky_modes
from .overlap import antenna_patterns, isotropic_overlap, overlap_root
from .significance import p_values
from .summary import Summary

_AT_ONCE = 500


def isotropic_draws(summary: Summary, count: int, rng: np.random.Generator) -> Floats:
    """Return exact draws for an isotropic background, shape (count, pulsars, coefficients)."""
    result = np.empty((count, *summary.x.shape))
    for start in range(0, count, _AT_ONCE):
        some = result[start : start + _AT_ONCE]
        some[:] = summary.simulate(len(some), rng=rng) * np.sqrt(summary.phi)
    return result


def source_parts(summary: Summary, count: int, rng: np.random.Generator) -> Floats:
    """Return independent draws of the noise, of an isotropic background and of a source with as much power.

    Each draw has its own source, anywhere on the sky. The shape is (count, 3, pulsars, coefficients).
    """
    n_pulsars, width = summary.x.shape
    own, isotropic = scaled_z(summary), overlap_root(isotropic_overlap(summary.array), n_pulsars)
    result = np.empty((count, 3, n_pulsars, width))
    for start in range(0, count, _AT_ONCE):
        some = result[start : start + _AT_ONCE]
        size = len(some)
        silent = np.zeros((n_pulsars, n_pulsars))
        some[:, 0] = summary.simulate(size, rng=rng, overlap=silent) * np.sqrt(summary.phi)
        places = rng.standard_normal((size, 3))
        places /= np.linalg.norm(places, axis=1, keepdims=True)
        patterns = np.sqrt(1.5) * antenna_patterns(summary.array.directions, places).T[..., None]
        plus, cross = rng.standard_normal((2, size, 1, width))
        pulsar_terms, white = rng.standard_normal((2, size, n_pulsars, width))
        source = patterns.real * plus + patterns.imag * cross + abs(patterns) * pulsar_terms
        for part, signal in ((1, isotropic @ white), (2, source)):
            some[:, part] = (signal.swapaxes(0, 1) @ own).swapaxes(0, 1)
    return result


CONFIDENCE = 0.95
_SHARES = np.linspace(0, 1, 41)
#: The values of C_ℓ/C_0 that are simulated.
LEVELS = _SHARES**2


def low_estimates(estimator: SummaryEstimator, parts: Floats) -> Floats:
    """Return the 5% quantile of each statistic at each of `LEVELS`, shape (levels, bands + 1).

    `parts` holds the noise, an isotropic background and a source, shape (draws, 3, pulsars, coefficients).
    """
    weights = np.sqrt(np.column_stack([np.ones_like(_SHARES), 1 - _SHARES, _SHARES]))
    return np.quantile(estimator.of_mixtures(parts, weights), 1 - CONFIDENCE, axis=1, method="lower")


def upper_limits(estimates: Floats, low: Floats) -> Floats:
    """Return the limits for `estimates`, shape (data sets, bands + 1). Where nothing is excluded it is 1.

    A negative estimate counts as zero, so that no limit is empty or tighter than the sensitivity. Power in
    the other bands widens a band's scatter, so a band's limit allows them as much as the flat limit does.
    """
    measured = np.maximum(estimates, 0)
    # A level is excluded only if every higher one is too.
    rising = np.minimum.accumulate(low[::-1])[::-1]
    limits = np.column_stack([_last_level(y, curve) for y, curve in zip(measured.T, rising.T, strict=True)])
    shortfall = LEVELS[:, None] - low
    for band in range(limits.shape[1] - 1):
        allowed = measured[:, band] + np.interp(limits[:, -1], LEVELS, shortfall[:, band])
        limits[:, band] = np.maximum(limits[:, band], allowed)
    return np.minimum(limits, 1)


def _last_level(values: Floats, curve: Floats) -> Floats:
    """Return the highest level at which a curve that never falls is at or below each of `values`."""
    above = np.searchsorted(curve, values, side="right")
    after = np.clip(above, 1, len(curve) - 1)
    rise = curve[after] - curve[after - 1]
    share = np.clip((values - curve[after - 1]) / np.where(rise > 0, rise, 1), 0, 1)
    return np.where(above == len(curve), 1.0, LEVELS[after - 1] + share * np.diff(LEVELS)[after - 1])


DEFAULT_LMAX = 6
DEFAULT_TAIL = 40
DEFAULT_DRAWS = 4000
#: The limits need only a 5% quantile, so they use no more draws than this.
LIMIT_DRAWS = 2000
_FEWEST_PULSARS = 4


@dataclass(frozen=True, eq=False)
class Channel:
    """The results for one bin, or for all together. The statistics are the bands, and then the flat level.

    Attributes:
        estimates: Shape (data sets, statistics); likewise `p_values` and `limits`.
        errors: The scatter of the isotropic draws, shape (statistics,).
        flat_weights: The share of each band's C_ℓ/C_0 in the mean of the flat level, shape (bands,).
        amplitudes: The Hellings–Downs fit of A² over the model's, shape (data sets,).
        amplitude_error: Its standard error.
    """

    estimates: Floats
    errors: Floats
    p_values: Floats
    limits: Floats
    flat_weights: Floats
    amplitudes: Floats
    amplitude_error: float


def checked_bands(summary: Summary, lmax: int | None = None, tail: int | None = None) -> Integers:
    """Return a band for each ℓ up to `lmax`, and one from there to `tail`."""
    if len(summary.array) < _FEWEST_PULSARS:
        raise InputError(f"a spectrum needs at least {_FEWEST_PULSARS} pulsars, not {len(summary.array)}")
    default = min(DEFAULT_LMAX, max(counting_multipole(summary.array), 1))
    lmax = memory.checked_multipole("lmax", default if lmax is None else lmax, 1)
    # The response's power per multipole falls as ℓ⁻³, so this leaves out about 3% of the last band's.
    tail = min(max(DEFAULT_TAIL, 6 * lmax), memory.MAX_MULTIPOLE) if tail is None else tail
    return np.array(multipole_bands(1, lmax, tail=memory.checked_multipole("tail", tail, lmax + 1)))


def analyse(
    summary: Summary,
    x: Floats,
    bands: Integers,
    bins: Sequence[int | None],
    *,
    rng: np.random.Generator | int,
    n_draws: int = DEFAULT_DRAWS,
    progress: bool = False,
) -> tuple[list[Channel], Floats]:
    """Return a `Channel` for each of `bins`, and each data set's p-value over all of them.

    `x` holds the X of data sets with the noise model of `summary`, shape (data sets, pulsars, coefficients).
    One bin's estimator is dropped before the next is built, so more bins take no more memory.
    """
    n_draws, stream = checks.integer("n_draws", n_draws, 100), checks.generator(rng)
    _require_memory(summary, bands, bins, n_draws)
    data, channels, nulls = x * np.sqrt(summary.phi), [], []
    with progress_bar("Spectrum", progress, total=1 + 3 * len(bins)) as bar:
        sky = sky_modes(summary.array, bands)
        for_null, for_limits = stream.spawn(2)
        isotropic = isotropic_draws(summary, n_draws, for_null)
        parts = source_parts(summary, min(n_draws, LIMIT_DRAWS), for_limits)
        bar.update()
        for bin in bins:
            bar.set_description("Broadband" if bin is None else f"Bin {bin}", refresh=False)
            estimator = build_estimator(summary, bands, sky, bin)
            bar.update()
            estimates, null = estimator(data), estimator(isotropic)
            errors = null.std(axis=0, ddof=1)
            bar.update()
            channel = Channel(
                estimates=estimates,
                errors=errors,
                p_values=p_values(estimates, null, errors)[0],
                limits=upper_limits(estimates, low_estimates(estimator, parts)),
                flat_weights=estimator.windows.sum(axis=0) / estimator.windows.sum(),
                amplitudes=estimator.amplitude(data),
                amplitude_error=estimator.amplitude_error,
            )
            channels.append(channel)
            nulls.append(null)
            del estimator
            bar.update()
    estimates = np.hstack([each.estimates for each in channels])
    return channels, p_values(estimates, np.hstack(nulls), np.hstack([each.errors for each in channels]))[1]


def power_ratio(summary: Summary, x: Floats) -> Floats:
    """Return each data set's power over the model's, weighted towards where the background shows."""
    return np.sum(x**2 * summary.phi, axis=(-2, -1)) / np.einsum("aii,i->", summary.z, summary.phi)


def planned_floats(shape: tuple[int, ...], bands: Integers, widest: int, n_bins: int, n_draws: int) -> float:
    """Count the most numbers that `analyse` holds at once, if a bin has at most `widest` coefficients."""
    count, width = shape
    pairs, n_bands = count * (count - 1) // 2, len(bands)
    rows, asked = pairs + count, (bands[:, 1] + 1) ** 2 - bands[:, 0] ** 2
    modes = np.minimum(asked, rows)
    columns = rows * int(modes.sum())
    grams = rows**2 * sum(is_wide(rows, size) for size in modes.tolist())
    blocks, limit_draws = (count * widest) ** 2, min(n_draws, LIMIT_DRAWS)
    compressing = 11 * rows**2 if asked.max() > rows else 0
    response = (3 * rows + 600 + bands[-1, 1] / 3) * int(asked.sum()) + columns + grams + compressing
    draws = (n_draws + 3 * limit_draws) * count * width + 6 * n_draws * n_bins * (n_bands + 1)
    filtering = max(6 * pairs**2, 2 * pairs**2 + 3 * columns) + 3 * blocks
    contracting = 2 * columns + grams + (n_bands + 3) * blocks + thread_count() * (2 * n_bands + 4) * count**3
    estimates = 4 * len(LEVELS) * limit_draws * (n_bands + 1)
    applying = columns + n_bands * blocks + 3 * BATCH_VALUES + estimates + 4000 * count * width
    # The margin is for what the allocator and BLAS keep.
    return 1.25 * max(response, columns + grams + draws + max(filtering, contracting, applying))


def _require_memory(summary: Summary, bands: Integers, bins: Sequence[int | None], n_draws: int) -> None:
    """Refuse a job that is too large, and name the one option whose lowering would make it fit."""
    kept = [summary.coefficients(bin) for bin in bins]
    widest, (lmax, tail) = max(each.stop - each.start for each in kept), bands[-2:, 1].tolist()

    def floats(lmax: int = lmax, tail: int = tail, n_draws: int = n_draws) -> float:
        chosen = np.array(multipole_bands(1, lmax, tail=tail))
        return planned_floats(summary.x.shape, chosen, widest, len(bins), n_draws)

    job = f"The spectrum of {len(summary.array)} pulsars"
    if memory.fits(floats(n_draws=min(n_draws, DEFAULT_DRAWS))):
        memory.require_memory(job, lambda n: floats(n_draws=n), "n_draws", n_draws, 100)
    elif memory.fits(floats(lmax=min(lmax, DEFAULT_LMAX))):
        memory.require_memory(job, lambda n: floats(lmax=n), "lmax", lmax, 1)
    else:
        memory.require_memory(job, lambda n: floats(tail=n), "tail", tail, lmax + 1)
