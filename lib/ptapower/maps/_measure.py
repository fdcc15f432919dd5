"""From a summary or from pair correlations to a map with its significance."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from .._numerics import _harmonics, _pixels
from .._support import _checks, _limits
from .._support._notices import announce
from .._support._progress import progress_bar
from .._support._types import Floats, Integers, read_only
from ..arrays._array import equatorial_deg
from ..errors import InputError, TooLargeError
from ..noise import NoiseCovariance
from ..response import harmonic_response, hellings_downs
from ..spectrum import PairData
from ..timing import Summary
from ..timing._summary import earlier_notices
from . import _linear
from ._result import TITLES, MeasuredMap, Peak
from ._square_root import MAX_LMAX, SquareRootFit

METHODS = tuple(TITLES)
MAX_DRAWS = 1_000_000
_CLEAN_LMAX, _SQRT_LMAX = 30, 8
_DRAWS_AT_ONCE = 250


def measure_map(
    data: Summary | PairData,
    *,
    rng: np.random.Generator | int,
    method: str = "radiometer",
    bin: int | None = None,
    nside: int = 16,
    lmax: int | None = None,
    max_condition: float | None = None,
    n_draws: int | None = None,
    null_draws: ArrayLike | None = None,
    progress: bool = False,
) -> MeasuredMap:
    """Return a `MeasuredMap` of the background's power, with the sky-wide p-value of its hottest spot.

    The radiometer fits one point source at a time (Mitra et al. 2008, doi:10.1103/PhysRevD.77.042002). The
    clean map fits all the multipoles at once, with a regularized inverse (Thrane et al. 2009,
    doi:10.1103/PhysRevD.80.122002). The square-root map is positive everywhere (Taylor et al. 2020,
    arXiv:2006.04810; Pol et al. 2022, doi:10.3847/1538-4357/ac9836). A summary's pairs are weighted by their
    full covariance.

    Args:
        data: A summary, whose p-values come from exact simulations; or pairs, whose are Gaussian.
        rng: A generator or a seed, for the p-value.
        method: ``"radiometer"``, ``"clean"`` or ``"sqrt"``.
        bin: One frequency bin of a summary, counted from 1. The default is all of them together.
        nside: The HEALPix resolution, a power of 2.
        lmax: The highest multipole. The default is 30 for a clean map. For a square-root map it is even, at
            most 16, and by default 8 unless there are too few pairs.
        max_condition: The clean map's singular-value threshold κ. The default keeps the modes in which one
            source with all of the power would exceed the noise. In noisy data it keeps at least 8, and
            enough for two thirds of that source's squared signal-to-noise ratio.
        n_draws: The number of isotropic simulations. The default is 2000, or 500 for a square-root map.
        null_draws: For pairs: isotropic draws of ρ, shape (draws, pairs), to use in their place.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> array = pp.fibonacci_array(20)
        >>> summary = pp.correlate(pp.simulate_residuals(array, rng=0))
        >>> found = pp.measure_map(summary, rng=1, n_draws=99)
        >>> found.snr.shape, found.peak.p_value > 0.05
        ((3072,), True)
    """
    _checks.choice("method", method, METHODS)
    stream = _checks.generator(rng)
    if not isinstance(data, Summary | PairData):
        raise InputError(f"data must be a Summary or a PairData, not {type(data).__name__}")
    count = data.array.n_pairs if isinstance(data, Summary) else len(data.pairs)
    nside, lmax = _checked_sizes(method, count, nside, lmax)
    if max_condition is not None:
        if method != "clean":
            raise InputError("max_condition is for clean maps only")
        max_condition = _checks.number("max_condition", max_condition, 1, _linear.LARGEST_CONDITION)
    if n_draws is not None and null_draws is not None:
        raise InputError("give n_draws or null_draws, not both")
    n_draws = (
        (500 if method == "sqrt" else 2000) if n_draws is None else _checks.integer("n_draws", n_draws, 20)
    )
    if n_draws > MAX_DRAWS:
        raise TooLargeError(f"n_draws = {n_draws} is above the limit of {MAX_DRAWS}")
    found = _correlations(data, bin, n_draws, null_draws, stream)
    noise, array = found.noise, data.array
    white = noise.whiten(found.rho[:, None]).T
    if lmax is not None:
        response = noise.whiten(harmonic_response(array, lmax, pairs=found.pairs).matrix)
    error = snr = n_modes = None
    if method == "sqrt":
        fit = SquareRootFit(response)
        root, gain = fit(white)
        power, height = fit.power(root[0], nside), float(np.sqrt(gain[0]))
        pixel = int(np.argmax(power))
        p_value = _p_value(lambda draws: np.sqrt(fit(draws)[1]), height, found, progress)
    else:
        if method == "clean":
            apply, max_condition = _linear.clean(
                response, found.isotropic, found.amplitude, max_condition, nside
            )
            n_modes = len(apply.to_pixels)
        else:
            apply = _linear.radiometer(array, found.pairs, noise, found.isotropic, nside)
        power, error = apply(white)[0], read_only(apply.error)
        snr = read_only(power / error)
        pixel, height = int(np.argmax(snr)), float(snr.max())
        p_value = _p_value(lambda draws: (apply(draws) / error).max(axis=1), height, found, progress)
    ra, dec = map(float, equatorial_deg(_pixels.pixel_vectors(nside)[:, pixel]))
    peak = Peak(ra, dec, float(power[pixel]), None if error is None else float(error[pixel]), height, p_value)
    notices = tuple(_notices(data, found.null))
    announce(notices)
    return MeasuredMap(
        method, array, read_only(power), error, snr, peak, found.amplitude, None if bin is None else int(bin),
        lmax, max_condition, n_modes, found.null, found.n_draws, notices,
    )  # fmt: skip


def _notices(data: Summary | PairData, null: str) -> Iterator[str]:
    if isinstance(data, Summary):
        yield from earlier_notices(data)
    elif data.noise.is_diagonal:
        yield (
            "No pair covariance was given, so the pairs count as independent and the background's own "
            "variance is left out. Where a background is detected, the errors are then too small, and an "
            "isotropic sky can show a false hot spot. Give the covariance, or start from the timing "
            "residuals with `ptapower correlate`."
        )
    if null == "gaussian":
        yield (
            "The p-value is from Gaussian simulations, and real correlations are skewed. For an exact one, "
            "start from a summary, or give null draws."
        )


@dataclass(frozen=True)
class _Correlations:
    """What a map needs of either kind of data. `isotropic` is the whitened Hellings–Downs curve."""

    pairs: Integers
    rho: Floats
    noise: NoiseCovariance
    isotropic: Floats
    amplitude: float
    null: str
    n_draws: int
    draws: Iterator[Floats]


def _correlations(
    data: Summary | PairData, bin: int | None, n_draws: int, given: ArrayLike | None, rng: np.random.Generator
) -> _Correlations:
    sizes = [min(_DRAWS_AT_ONCE, n_draws - start) for start in range(0, n_draws, _DRAWS_AT_ONCE)]
    if isinstance(data, Summary):
        if given is not None:
            raise InputError("null_draws is for pairs only: a summary makes its own exact simulations")
        array = data.array
        noise = NoiseCovariance(data.pair_covariance(bin), array.n_pairs, name="the pair covariance")
        isotropic = noise.whiten(hellings_downs(array.separations)[:, None])[:, 0]
        draws = (data.correlations(bin, x=data.simulate(size, rng=rng))[0] for size in sizes)
        rho, amplitude = data.correlations(bin)[0], 100.0**data.log10_amplitude
        return _Correlations(array.pairs, rho, noise, isotropic, amplitude, "exact", n_draws, draws)
    if bin is not None:
        raise InputError("bin needs a summary: pairs have no frequency bins")
    noise, curve = data.noise, hellings_downs(data.separations)
    if noise.is_zero:
        raise InputError("the pairs have no uncertainties. For a map without noise, use clean_map")
    isotropic, white = noise.whiten(np.column_stack([curve, data.rho])).T
    error = 1 / float(np.linalg.norm(isotropic))
    fitted = float(isotropic @ white) * error**2
    draws, null = (max(fitted, 0) * curve + noise.draw(size, rng=rng) for size in sizes), "gaussian"
    if given is not None:
        rows = _checks.per_pair("null_draws", given, len(curve))
        if rows.ndim != 2 or len(rows) < 20:
            raise InputError(f"null_draws must have 20 or more rows, one a draw, but has shape {rows.shape}")
        draws = (rows[start : start + _DRAWS_AT_ONCE] for start in range(0, len(rows), _DRAWS_AT_ONCE))
        null, n_draws = "given", len(rows)
    return _Correlations(data.pairs, data.rho, noise, isotropic, max(fitted, error), null, n_draws, draws)


def _p_value(
    statistic: Callable[[Floats], Floats], height: float, found: _Correlations, shown: bool
) -> float:
    reached = 0
    with progress_bar("simulating", shown, total=found.n_draws, unit="draw") as bar:
        for rho in found.draws:
            reached += int((statistic(found.noise.whiten(rho.T).T) >= height).sum())
            bar.update(len(rho))
    return (1 + reached) / (1 + found.n_draws)


def _checked_sizes(method: str, n_pairs: int, nside: int, lmax: int | None) -> tuple[int, int | None]:
    """Return nside and the highest multipole, with its default, refusing a job that is too large."""
    nside = _pixels.checked_nside(nside)
    if nside & (nside - 1):
        raise InputError(f"nside must be a power of 2, not {nside}")
    if n_pairs < 3:
        raise InputError(f"a map needs at least 3 pairs, not {n_pairs}")
    if method == "radiometer":
        if lmax is not None:
            raise InputError("lmax is for clean and square-root maps only")
    elif lmax is not None:
        lmax = _limits.checked_multipole("lmax", lmax, 1)
        if method == "sqrt" and (lmax % 2 or lmax > MAX_LMAX):
            raise InputError(f"lmax of a square-root map must be even and at most {MAX_LMAX}, not {lmax}")
    elif method == "clean":
        lmax = min(_CLEAN_LMAX, 3 * nside - 1)
    else:
        lmax = max(2, min(_SQRT_LMAX, isqrt(n_pairs) - 1, 3 * nside - 1) // 2 * 2)
    _pixels.checked_nside(nside, lmax or 0)
    modes = _harmonics.n_modes(lmax or 0)
    maps = {"radiometer": n_pairs, "clean": min(n_pairs, modes), "sqrt": 0}[method]
    fixed = 4 * n_pairs * modes
    _limits.require_memory(
        f"A map of {n_pairs} pairs", lambda n: fixed + 36 * (maps + _DRAWS_AT_ONCE) * n**2, "nside", nside, 1
    )
    return nside, lmax
