"""Measured maps: their hottest spot, the power towards a given place, and other codes' conventions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isqrt, nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks, memory, sphere
from ..._shared.checks import Floats, read_only
from ..._shared.errors import InputError
from ..._shared.notices import option, recorded
from ..._shared.threads import progress_bar
from ...paper.arrays import PulsarArray, equatorial_deg
from ...paper.response import SkyMap
from ...words import map as words
from ...words.spectrum import NULLS
from ..timing.summary import Summary
from .bins import selections
from .calibration import p_values
from .channels import Channel
from .map_estimators import MapFilter, clean_map, radiometer
from .measurement import Measurement, open_channel
from .pairs import PairData

METHODS = ("radiometer", "clean")
_DEFAULT_DRAWS = 2000
_CLEAN_LMAX = 30


@dataclass(frozen=True)
class Peak:
    """The hottest spot of a map.

    Attributes:
        ra_deg: The centre of the pixel with the highest signal-to-noise ratio; likewise `dec_deg`. A source
            can lie tens of degrees from it: `search_sky` gives a source's place with its uncertainty.
        power: The map's value there. It is NaN unless the noise is known; likewise its standard `error`.
        snr: The signal-to-noise ratio.
        p_value: The chance that an isotropic background gives so hot a spot anywhere in this one map.
        global_p_value: The same over every map that was tried.
    """

    ra_deg: float
    dec_deg: float
    power: float
    error: float
    snr: float
    p_value: float
    global_p_value: float = nan


class DirectedPower(Peak):
    """The radiometer's result at a given place: a `Peak`'s fields, with the p-values of that place alone."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MeasuredMap(Measurement):
    """A HEALPix map in RING order, equatorial coordinates and source directions. See `measure_map`.

    After a clock or ephemeris error, the S/N and p-values of `peak` and `direction` are NaN.

    Attributes:
        method: ``"radiometer"`` or ``"clean"``.
        array: The pulsars.
        snr: The signal-to-noise ratio of each pixel, shape (12·nside²,).
        power: In the units of ρ, where an isotropic sky has the value A². Radiometer: the A² of one source in
            that pixel, beside an isotropic background. Clean: the power less its mean over the sky. A fit of
            the noise absorbs part of it, so it measures the sky's power only if the `noise` is known.
        error: The scatter of `power` under isotropy, raised in proportion if the data have more power than
            the model.
        peak: The hottest spot.
        direction: The result towards the place that was asked for, or None.
        amplitude: The background's A², to compare `power` with. It is NaN without a background.
        background_detected: As in `Spectrum`; likewise `has_background`, `statement` and `noise`.
        bins_used: The frequency bins in this map, or None for all of them.
        lmax: The highest multipole of a clean map, or None.
        max_condition: Its singular-value threshold κ, or None.
        n_modes: The number of modes that pass κ, or None.
        null: The draws behind the p-values: ``"exact"``, ``"stand-in"`` or ``"given"``.
        n_draws: Their number.
        bins: If several bins were asked for, the map of each alone.
        notices: The text of each warning that was given.
    """

    method: str
    array: PulsarArray
    power: Floats
    error: Floats
    snr: Floats
    peak: Peak
    direction: DirectedPower | None = None
    amplitude: float
    lmax: int | None
    max_condition: float | None
    n_modes: int | None
    null: str
    n_draws: int
    bins: tuple["MeasuredMap", ...] = ()

    def __repr__(self) -> str:
        return f"<MeasuredMap: {self.method}, nside {self.nside}>"

    @property
    def nside(self) -> int:
        """The HEALPix resolution."""
        return isqrt(len(self.power) // 12)

    @property
    def global_p_value(self) -> float:
        """One p-value for the hottest spots of this map and of those in `bins`."""
        return self.peak.global_p_value

    @property
    def title(self) -> str:
        """The method, the pulsars and the frequency bins, in words."""
        return words.title(self)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for the hottest spot of each map, and then one for each `direction`."""
        return [
            {"place": place, "bins": each.label, **vars(getattr(each, place))}
            for place in ("peak", "direction")
            for each in (self, *self.bins)
            if getattr(each, place)
        ]

    def summary(self) -> str:
        """Return the result as text, as ``ptapower map`` prints it."""
        return words.sky_map(self)


def measure_map(
    data: Summary | PairData,
    *,
    rng: np.random.Generator | int,
    known_noise: bool = False,
    log10_amplitude: float | None = None,
    method: str = "radiometer",
    bin: int | None = None,
    bins: str | Sequence[int] | None = None,
    direction: ArrayLike | None = None,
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
    doi:10.1103/PhysRevD.80.122002). Pairs are weighted by their full covariance. The p-values compare data
    and simulations each at its own level of power, so they hold if the data have more than the model.

    Args:
        data: A summary, or a table of pairs.
        rng: A generator or a seed, for the simulations.
        known_noise: State that the noise model is the truth, as in a simulation. Only then are the power and
            error of the hottest spot and of the `direction` given.
        log10_amplitude: Assume a background with this log10 A, as for `measure_spectrum`.
        method: ``"radiometer"`` or ``"clean"``.
        bin: One frequency bin of a summary, counted from 1. The default is all of them together.
        bins: Several, such as ``"1-5"`` or ``[1, 3]``. They are mapped together, and each alone.
        direction: The right ascension and declination, in degrees, of a place to test.
        nside: The HEALPix resolution, a power of 2.
        lmax: The highest multipole of a clean map. The default is 30.
        max_condition: The clean map's singular-value threshold κ. The default follows from the noise.
        n_draws: The number of isotropic simulations. The default is 2000.
        null_draws: For a table: isotropic draws of ρ, shape (draws, pairs), in place of simulations.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> array = pp.fibonacci_array(20)
        >>> summary = pp.correlate(pp.simulate_residuals(array, rng=0), red_noise="separate")
        >>> found = pp.measure_map(summary, rng=1, n_draws=99, direction=(187.7, 12.4))
        >>> found.snr.shape, found.peak.p_value > 0.01, found.direction.p_value > 0.01
        ((3072,), True, True)
    """
    checks.choice("method", method, METHODS)
    chosen = selections(data, bin=bin, bins=bins)
    place = None if direction is None else _checked_direction(direction)
    if method == "clean":
        default = min(_CLEAN_LMAX, 3 * checks.integer("nside", nside, 1) - 1)
        lmax = memory.checked_multipole("lmax", default if lmax is None else lmax, 1)
        if max_condition is not None:
            max_condition = checks.number("max_condition", max_condition, 1)
    elif lmax is not None or max_condition is not None:
        raise InputError(f"{option('lmax')} and {option('max_condition')} are for clean maps only")
    _check_size(data.array.n_pairs if isinstance(data, Summary) else len(data.pairs), nside, lmax)
    if n_draws is not None and null_draws is not None:
        raise InputError(f"give {option('n_draws')} or {option('null_draws')}, not both")
    n_draws = checks.integer("n_draws", _DEFAULT_DRAWS if n_draws is None else n_draws, 20)

    maps, peaks, directions = [], [], []
    pixels = sphere.pixel_vectors(nside).T
    with recorded() as notices, progress_bar("Mapping", progress, total=len(chosen), unit="map") as bar:
        channel = open_channel(data, chosen[0], rng, n_draws, known_noise, log10_amplitude, null_draws)
        for selection in chosen:
            channel = channel.of_bins(selection)
            mapper = clean_map(channel, nside, lmax, max_condition) if lmax else radiometer(channel, pixels)
            tested = _Tested(channel, mapper)
            peaks.append(tested)
            fields = {
                "power": read_only(tested.power),
                "error": read_only(tested.error),
                "snr": read_only(tested.snr),
                "max_condition": mapper.max_condition,
                "n_modes": mapper.n_modes,
                "n_draws": len(tested.nulls),
            }
            maps.append(fields | channel.facts)
            del mapper
            if place:
                directions.append(_Tested(channel, radiometer(channel, sphere.direction(*place)[None])))
            bar.update()

    results = []
    for index, fields in enumerate(maps):
        hottest = equatorial_deg(pixels[peaks[index].snr.argmax()])
        result = MeasuredMap(
            method=method,
            array=channel.array,
            peak=Peak(*map(float, hottest), *peaks[index].spot(peaks)),
            direction=place and DirectedPower(*place, *directions[index].spot(directions)),
            amplitude=channel.amplitude if channel.has_background else nan,
            lmax=lmax,
            null=NULLS[channel.null_method],
            **fields,
        )
        results.append(result)
    return replace(results[0], bins=tuple(results[1:]), notices=tuple(notices))


class _Tested:
    """The map of a channel's data, with the height of its hottest spot and those of the isotropic draws."""

    def __init__(self, channel: Channel, mapper: MapFilter) -> None:
        data = channel.observed
        self.power = channel.amplitude * mapper(data.rho[0])
        self.error = channel.amplitude * mapper.errors * max(data.power.item(), 1)
        self.snr = self.power / self.error
        self.height = mapper.heights(data)
        self.nulls = mapper.heights(channel.given_nulls or channel.sets(channel.simulations.isotropic))
        self._testable, self._known = channel.testable, channel.simulations.noise == "known"

    def spot(self, tried: Sequence["_Tested"]) -> list[float]:
        """Return a `Peak`'s numbers from its power on. The last p-value allows for all maps `tried`."""
        pixel = self.snr.argmax()
        heights = np.hstack([each.height for each in tried])
        nulls = np.hstack([each.nulls for each in tried])
        alone, overall = p_values(self.height, self.nulls)[1], p_values(heights, nulls)[1]
        measured = [self.power[pixel], self.error[pixel]] if self._known else [nan, nan]
        return np.where(self._testable, [*measured, self.snr[pixel], *alone, *overall], nan).tolist()


def _checked_direction(direction: ArrayLike) -> tuple[float, float]:
    angles = checks.finite("direction", direction)
    if angles.shape != (2,) or abs(angles[0]) > 360 or abs(angles[1]) > 90:
        raise InputError(
            f"{option('direction')} takes a right ascension from 0 to 360 and then a declination from -90 to "
            f"90, in degrees, not {angles.tolist()}"
        )
    return float(angles[0] % 360), float(angles[1])


def _check_size(n_pairs: int, nside: int, lmax: int | None) -> None:
    """Refuse a map that has too few pairs, that does not suit its grid, or that is too large."""
    sphere.checked_nside(nside, lmax or 0)
    if nside & (nside - 1):
        raise InputError(f"{option('nside')} must be a power of 2, not {nside}")
    if n_pairs < 3:
        raise InputError(f"a map needs at least 3 pairs, not {n_pairs}")
    modes = sphere.n_modes(lmax or 0)
    # The filter has so many maps, and a batch of draws 500 more. Each is held up to three times.
    maps = 500 + (min(n_pairs, modes) if lmax else n_pairs)
    memory.require_memory(
        f"A map of {n_pairs} pairs", lambda n: 4 * n_pairs * modes + 3 * maps * 12 * n**2, "nside", nside, 1
    )


# enterprise's `anis_basis` is this times our response, with the same harmonics and directions.
_BASIS_SCALE = 3 / (8 * np.pi)


def to_enterprise(sky: SkyMap, *, amplitude: float = 1.0) -> Floats:
    """Return the c_ℓm for which ρ = amplitude · Σ c_ℓm Γ^ℓm, with Γ^ℓm from enterprise's ``anis_basis``.

    They describe propagation directions, whichever `sky` shows, and have its shape (…, (lmax + 1)²). With
    the sky's own A² as `amplitude`, c_00 = √(4π).
    """
    return sky.showing("propagation").coefficients / _scale(amplitude)


def from_enterprise(clm: ArrayLike, *, amplitude: float = 1.0) -> SkyMap:
    """Return the sky, in propagation directions, whose c_ℓm are given. It undoes `to_enterprise`."""
    return SkyMap(sphere.checked_coefficients("clm", clm)[0] * _scale(amplitude))


def _scale(amplitude: float) -> float:
    return _BASIS_SCALE * checks.number("amplitude", amplitude, 0, checks.LARGEST, open_low=True)
