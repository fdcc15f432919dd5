"""Measured maps, their significance, and other codes' conventions for them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import isqrt

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError, TooLargeError
from .._shared.notices import notify
from .._shared.threads import progress_bar
from ..paper import sphere
from ..paper.arrays import PulsarArray, equatorial_deg
from ..paper.noise import NoiseCovariance
from ..paper.response import SkyMap, harmonic_response, hellings_downs
from . import map_estimators
from .map_estimators import MAX_LMAX, SquareRootFit
from .pairs import PairData
from .summary import Summary, earlier_notices

TITLES = {"radiometer": "Radiometer", "clean": "Clean", "sqrt": "Square-root"}
_NULLS = {
    "exact": "exact simulations of an isotropic background, with the noise model fixed",
    "gaussian": "Gaussian simulations. Real correlations are skewed, so this p-value is likely too small",
    "given": "null draws that were given",
}


@dataclass(frozen=True)
class Peak:
    """The hottest spot of a map.

    Attributes:
        ra_deg: The centre of the pixel with the highest signal-to-noise ratio, or in a square-root map with
            the most power; likewise `dec_deg`. It is the direction of the source.
        power: The map's value there.
        error: Its standard error. None for a square-root map.
        snr: Their ratio. For a square-root map, the root of the χ² that the whole map gains over isotropy.
        p_value: The chance that an isotropic background gives so high an `snr` anywhere on the sky. It is
            (1 + simulations that do)/(1 + simulations), and allows for no other map that was tried.
    """

    ra_deg: float
    dec_deg: float
    power: float
    error: float | None
    snr: float
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredMap:
    """A HEALPix map in RING order, equatorial coordinates and source directions. See `measure_map`.

    Attributes:
        method: ``"radiometer"``, ``"clean"`` or ``"sqrt"``.
        array: The pulsars.
        power: In the units of ρ, shape (12·nside²,). Radiometer: the A² of one source in that pixel, beside
            an isotropic background. Clean: the power less its mean over the sky. Square root: all the
            power. In those two, an isotropic sky has the value A² everywhere.
        error: The standard error of each pixel under isotropy. None for a square-root map.
        snr: `power` over `error`, or None.
        peak: The hottest spot.
        amplitude: The A² to compare `power` with: a summary's common process, or for pairs the
            Hellings–Downs fit, but no less than its error.
        bin: The frequency bin, or None for all of them.
        lmax: The highest multipole. None for a radiometer map.
        max_condition: The singular-value threshold κ of a clean map, or None.
        n_modes: The number of modes that pass it, or None.
        null: The simulations behind the p-value: ``"exact"``, ``"gaussian"`` or ``"given"``.
        n_draws: Their number.
        notices: The warnings that came with it.
    """

    method: str
    array: PulsarArray
    power: Floats
    error: Floats | None
    snr: Floats | None
    peak: Peak
    amplitude: float
    bin: int | None
    lmax: int | None
    max_condition: float | None
    n_modes: int | None
    null: str
    n_draws: int
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<MeasuredMap: {self.method}, nside {self.nside}>"

    @property
    def nside(self) -> int:
        """The HEALPix resolution."""
        return isqrt(len(self.power) // 12)

    def summary(self) -> str:
        """Return the finding as ``ptapower map`` prints it."""
        peak, band = self.peak, "" if self.bin is None else f", bin {self.bin}"
        lines = [f"{TITLES[self.method]} map of {len(self.array)} pulsars{band}, nside {self.nside}"]
        if self.lmax is not None:
            lines[0] += f", to ℓ = {self.lmax}"
        if self.max_condition is not None:
            lines.append(
                f"Singular-value threshold κ = {self.max_condition:.3g}, which keeps {self.n_modes} modes"
            )
        error = "" if peak.error is None else f" ± {peak.error / self.amplitude:.3g}"
        whose = "S/N" if peak.error is not None else "the whole map's S/N over isotropy"
        reached = ", the least that so few can give" * (peak.p_value * (self.n_draws + 1) < 1.5)
        return "\n".join(
            [
                *lines,
                f"Hottest spot: RA {peak.ra_deg:.1f}°, Dec {peak.dec_deg:+.1f}° (source direction)",
                f"Power there: {peak.power / self.amplitude:.3g}{error} times A² = {self.amplitude:.3g}; "
                f"{whose} = {peak.snr:.2f}",
                f"Sky-wide p-value: {peak.p_value:.2g}{reached}, from {self.n_draws} {_NULLS[self.null]}",
            ]
        )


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
    checks.choice("method", method, METHODS)
    stream = checks.generator(rng)
    if not isinstance(data, Summary | PairData):
        raise InputError(f"data must be a Summary or a PairData, not {type(data).__name__}")
    count = data.array.n_pairs if isinstance(data, Summary) else len(data.pairs)
    nside, lmax = _checked_sizes(method, count, nside, lmax)
    if max_condition is not None:
        if method != "clean":
            raise InputError("max_condition is for clean maps only")
        max_condition = checks.number("max_condition", max_condition, 1, map_estimators.LARGEST_CONDITION)
    if n_draws is not None and null_draws is not None:
        raise InputError("give n_draws or null_draws, not both")
    n_draws = (
        (500 if method == "sqrt" else 2000) if n_draws is None else checks.integer("n_draws", n_draws, 20)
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
        power = SkyMap(root[0]).showing("source").healpix(nside) * (8 * np.pi / 3)
        height = float(np.sqrt(gain[0]))
        pixel = int(np.argmax(power))
        p_value = _p_value(lambda draws: np.sqrt(fit(draws)[1]), height, found, progress)
    else:
        if method == "clean":
            apply, max_condition = map_estimators.clean(
                response, found.isotropic, found.amplitude, max_condition, nside
            )
            n_modes = len(apply.to_pixels)
        else:
            apply = map_estimators.radiometer(array, found.pairs, noise, found.isotropic, nside)
        power, error = apply(white)[0], read_only(apply.error)
        snr = read_only(power / error)
        pixel, height = int(np.argmax(snr)), float(snr.max())
        p_value = _p_value(lambda draws: (apply(draws) / error).max(axis=1), height, found, progress)
    ra, dec = map(float, equatorial_deg(sphere.pixel_vectors(nside)[:, pixel]))
    peak = Peak(ra, dec, float(power[pixel]), None if error is None else float(error[pixel]), height, p_value)
    notices = tuple(_notices(data, found.null))
    notify(*notices)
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
        rows = checks.per_pair("null_draws", given, len(curve))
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
    nside = sphere.checked_nside(nside)
    if nside & (nside - 1):
        raise InputError(f"nside must be a power of 2, not {nside}")
    if n_pairs < 3:
        raise InputError(f"a map needs at least 3 pairs, not {n_pairs}")
    if method == "radiometer":
        if lmax is not None:
            raise InputError("lmax is for clean and square-root maps only")
    elif lmax is not None:
        lmax = memory.checked_multipole("lmax", lmax, 1)
        if method == "sqrt" and (lmax % 2 or lmax > MAX_LMAX):
            raise InputError(f"lmax of a square-root map must be even and at most {MAX_LMAX}, not {lmax}")
    elif method == "clean":
        lmax = min(_CLEAN_LMAX, 3 * nside - 1)
    else:
        lmax = max(2, min(_SQRT_LMAX, isqrt(n_pairs) - 1, 3 * nside - 1) // 2 * 2)
    sphere.checked_nside(nside, lmax or 0)
    modes = sphere.n_modes(lmax or 0)
    maps = {"radiometer": n_pairs, "clean": min(n_pairs, modes), "sqrt": 0}[method]
    fixed = 4 * n_pairs * modes
    memory.require_memory(
        f"A map of {n_pairs} pairs", lambda n: fixed + 36 * (maps + _DRAWS_AT_ONCE) * n**2, "nside", nside, 1
    )
    return nside, lmax


# enterprise's `anis_basis` is this times our response, with the same harmonics and directions.
_BASIS_SCALE = 3 / (8 * np.pi)


def to_enterprise(sky: SkyMap, *, amplitude: float = 1.0) -> Floats:
    """Return the c_ℓm for which ρ = amplitude · Σ c_ℓm Γ^ℓm, with Γ^ℓm from enterprise's ``anis_basis``.

    They describe propagation directions, whichever `sky` shows, and have its shape (…, (lmax + 1)²). With
    the sky's own A² as `amplitude`, c_00 = √(4π).
    """
    checks.instance("sky", sky, SkyMap, "clean_map")
    return sky.showing("propagation").coefficients / _scale(amplitude)


def from_enterprise(clm: ArrayLike, *, amplitude: float = 1.0) -> SkyMap:
    """Return the sky, in propagation directions, whose c_ℓm are given. It undoes `to_enterprise`."""
    return SkyMap(sphere.checked_coefficients("clm", clm)[0] * _scale(amplitude))


def _scale(amplitude: float) -> float:
    return _BASIS_SCALE * checks.number("amplitude", amplitude, 0, checks.LARGEST, open_low=True)
