"""Measured maps: their hottest spot, the power towards a given place, and other codes' conventions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import isqrt, nan
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks, memory, sphere
from ..._shared.checks import Floats, read_only
from ..._shared.errors import InputError, TooLargeError
from ..._shared.notices import option, recorded
from ..._shared.text import columns, p_value_text
from ..._shared.threads import progress_bar
from ...paper.arrays import PulsarArray, equatorial_deg
from ...paper.fisher import checked_condition
from ...paper.response import SkyMap
from ..timing.power_law import COMMON_PRIOR, YEAR
from ..timing.summary import OfBins, Summary
from .calibration import limit_text, p_values
from .channels import Selection, channels, selections
from .map_estimators import MAX_SQRT_LMAX, Mapper
from .pairs import PairData

TITLES = {"radiometer": "Radiometer", "clean": "Clean", "sqrt": "Square-root"}
METHODS = tuple(TITLES)
MAX_DRAWS = 1_000_000
_CLEAN_LMAX, _SQRT_LMAX = 30, 8
_NULLS = {"exact": "exact simulations", "stand-in": "stand-in simulations", "given": "null draws"}


@dataclass(frozen=True)
class Peak:
    """The hottest spot of a map.

    Attributes:
        ra_deg: The centre of the pixel with the highest signal-to-noise ratio, or in a square-root map with
            the most power; likewise `dec_deg`. It is the direction of the source.
        power: The map's value there.
        error: Its standard error. None for a square-root map.
        snr: Their ratio. For a square-root map, the root of the χ² that the whole map gains over isotropy.
        p_value: The chance that an isotropic background gives so hot a spot anywhere in this one map.
    """

    ra_deg: float
    dec_deg: float
    power: float
    error: float | None
    snr: float
    p_value: float

    @property
    def place(self) -> str:
        """The position in the units of a picture's axes, and in degrees."""
        return f"RA {self.ra_deg / 15:.1f} h ({self.ra_deg:.1f}°), Dec {self.dec_deg:+.1f}°"


@dataclass(frozen=True)
class DirectedPower(Peak):
    """The radiometer's result at a given place: a `Peak`'s fields, with the p-value of that place alone.

    Attributes:
        global_p_value: The p-value of that place, over every map that was tried.
        upper_limit: The 95% upper limit on `power`, for a Gaussian source or a steady binary. It is NaN if
            the source could have all of the background's power, or if no background is detected.
        strain_limit: That limit as a characteristic strain h_c. It is NaN too if A is outside 1e-18 to 1e-11,
            since ρ is then in some other unit.
        strain_frequency: Where h_c is quoted, in Hz: at the frequency of one bin, and otherwise at 1/yr.
    """

    global_p_value: float
    upper_limit: float
    strain_limit: float
    strain_frequency: float


@dataclass(frozen=True, eq=False, repr=False)
class MeasuredMap(OfBins):
    """A HEALPix map in RING order, equatorial coordinates and source directions. See `measure_map`.

    Attributes:
        method: ``"radiometer"``, ``"clean"`` or ``"sqrt"``.
        array: The pulsars.
        power: In the units of ρ, shape (12·nside²,). Radiometer: the A² of one source in that pixel, beside
            an isotropic background. Clean: the power less its mean over the sky. Square root: all the
            power. In those two, an isotropic sky has the value A² everywhere.
        error: The standard error of each pixel under isotropy, raised in proportion if the data have more
            power than the model. None for a square-root map.
        snr: `power` over `error`, or None.
        peak: The hottest spot.
        direction: The power towards the place that was asked for, or None.
        global_p_value: One p-value for the hottest spots of this map and of those in `bins`.
        amplitude: The background's A², to compare `power` with. NaN if no background is detected.
        statement: Sentences that say whether there is a background, and where the noise comes from.
        bins_used: The frequency bins in this map, or None for all of them.
        lmax: The highest multipole. None for a radiometer map.
        max_condition: The singular-value threshold κ of a clean map, or None.
        n_modes: The number of modes that pass it, or None.
        null: The draws behind the p-values: ``"exact"``, ``"stand-in"`` or ``"given"``.
        n_draws: Their number.
        bins: If several bins were asked for, the map of each alone.
        notices: The warnings that came with it.
    """

    method: str
    array: PulsarArray
    power: Floats
    error: Floats | None
    snr: Floats | None
    peak: Peak
    direction: DirectedPower | None
    global_p_value: float
    amplitude: float
    statement: str
    bins_used: Selection
    lmax: int | None
    max_condition: float | None
    n_modes: int | None
    null: str
    n_draws: int
    bins: tuple["MeasuredMap", ...] = ()
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<MeasuredMap: {self.method}, nside {self.nside}>"

    @property
    def nside(self) -> int:
        """The HEALPix resolution."""
        return isqrt(len(self.power) // 12)

    @property
    def background_detected(self) -> bool:
        """Whether there is a background to compare the map with."""
        return not np.isnan(self.amplitude)

    @property
    def title(self) -> str:
        """The method, the pulsars and the frequency bins, in words."""
        band = f", bin{'s' * (self.bin is None)} {self.label}" if self.bins_used else ""
        return f"{TITLES[self.method]} map of {len(self.array)} pulsars{band}"

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for the hottest spot of each map, and then one for each `direction`."""
        maps = (self, *self.bins)
        rows = [
            {"place": "peak", "bins": each.label, **vars(each.peak), "global_p_value": self.global_p_value}
            for each in maps
        ]
        rows += [{"place": "direction", "bins": m.label, **vars(m.direction)} for m in maps if m.direction]
        return [dict.fromkeys(rows[-1], nan) | row for row in rows]

    def summary(self) -> str:
        """Return the finding as ``ptapower map`` prints it."""
        peak, draws, tried = self.peak, self.n_draws, " over the bins together and alone" * bool(self.bins)
        lines = [self.statement, "", f"{self.title}, nside {self.nside}"]
        if self.lmax is not None:
            lines[-1] += f", to ℓ = {self.lmax}"
        if self.max_condition is not None:
            lines.append(f"Singular-value threshold κ = {self.max_condition:.3g}: {self.n_modes} modes pass")
        lines += [
            f"Sky-wide {p_value_text(self.global_p_value, draws)}{tried}, from {draws} {_NULLS[self.null]}",
            f"Hottest spot: {peak.place} (source direction)",
            f"Power there: {self._power(peak.power, peak.error)}; "
            f"{'S/N' if peak.error else 'S/N of the whole map over isotropy'} = {peak.snr:.2f}",
        ]
        if found := self.direction:
            lines += [
                f"\nTowards {found.place}, {p_value_text(found.global_p_value, draws)}{tried}",
                f"Power there: {self._power(found.power, found.error)}; S/N = {found.snr:.2f}",
                f"95% upper limit: {self._limit(found)}",
            ]
        if self.bins:
            cells = [["bin", "hottest spot", "S/N", "p alone", "S/N towards", "p alone", "limit on h_c"]]
            for each in self.bins:
                cells.append([each.label, each.peak.place])
                for spot in filter(None, (each.peak, each.direction)):
                    cells[-1] += [f"{spot.snr:.2f}", f"{spot.p_value:.2g}"]
                if each.direction and self.background_detected:
                    cells[-1].append(limit_text(each.direction.strain_limit))
            lines += ["", columns((row[: len(cells[1])] for row in cells), left=(0, 1))]
        return "\n".join(lines)

    def _limit(self, found: DirectedPower) -> str:
        if not self.background_detected:
            return "none, without a background"
        if np.isnan(found.upper_limit):
            return "no constraint, since a source there could have all of the background's power"
        where = f"{1e9 * found.strain_frequency:.3g} nHz" if self.bin else "1/yr"
        strain = f"or h_c = {found.strain_limit:.3g} at {where}"
        reason = "but no h_c, since ρ is not in units of strain squared"
        return f"{self._power(found.upper_limit)}, {strain if found.strain_limit > 0 else reason}"

    def _power(self, power: float, error: float | None = None) -> str:
        unit = self.amplitude if self.background_detected else 1.0
        text = f"{power / unit:.3g}" + (f" ± {error / unit:.3g}" if error else "")
        return text + f" times the background's A² of {unit:.3g}" * self.background_detected


def measure_map(
    data: Summary | PairData,
    *,
    rng: np.random.Generator | int,
    method: str = "radiometer",
    bin: int | None = None,
    bins: str | Sequence[int] | None = None,
    direction: ArrayLike | None = None,
    nside: int = 16,
    lmax: int | None = None,
    max_condition: float | None = None,
    n_draws: int | None = None,
    log10_amplitude: float | None = None,
    null_draws: ArrayLike | None = None,
    progress: bool = False,
) -> MeasuredMap:
    """Return a `MeasuredMap` of the background's power, with the sky-wide p-value of its hottest spot.

    The radiometer fits one point source at a time (Mitra et al. 2008, doi:10.1103/PhysRevD.77.042002). The
    clean map fits all the multipoles at once, with a regularized inverse (Thrane et al. 2009,
    doi:10.1103/PhysRevD.80.122002). The square-root map is positive everywhere (Taylor et al. 2020,
    arXiv:2006.04810; Pol et al. 2022, doi:10.3847/1538-4357/ac9836). Pairs are weighted by their full
    covariance. The p-values compare data and simulations each at its own level of power, so they hold if
    the data have more than the model.

    Args:
        data: A summary, or a table of pairs.
        rng: A generator or a seed, for the simulations.
        method: ``"radiometer"``, ``"clean"`` or ``"sqrt"``.
        bin: One frequency bin of a summary, counted from 1. The default is all of them together.
        bins: Several, such as ``"1-5"`` or ``[1, 3]``. They are mapped together, and each alone.
        direction: The right ascension and declination, in degrees, of a place to measure.
        nside: The HEALPix resolution, a power of 2.
        lmax: The highest multipole. The default is 30 for a clean map. For a square-root map it is even, at
            most 16, and by default 8 unless there are too few pairs.
        max_condition: The clean map's singular-value threshold κ. The default follows from the noise.
        n_draws: The number of isotropic simulations. The default is 2000, or 500 for a square-root map.
        log10_amplitude: For a table: log10 A of the background. The default is the table's own fit.
        null_draws: For a table: isotropic draws of ρ, shape (draws, pairs), in place of simulations.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> array = pp.fibonacci_array(20)
        >>> summary = pp.correlate(pp.simulate_residuals(array, rng=0))
        >>> found = pp.measure_map(summary, rng=1, n_draws=99, direction=(187.7, 12.4))
        >>> found.snr.shape, found.peak.p_value > 0.01, found.direction.p_value > 0.01
        ((3072,), True, True)
    """
    checks.choice("method", method, METHODS)
    chosen = selections(data, bin=bin, bins=bins)
    count = data.array.n_pairs if isinstance(data, Summary) else len(data.pairs)
    nside, lmax = _checked_sizes(method, count, nside, lmax)
    place = None if direction is None else _checked_direction(direction)
    if max_condition is not None:
        if method != "clean":
            raise InputError(f"{option('max_condition')} is for clean maps only")
        max_condition = checked_condition("max_condition", max_condition)
    if n_draws is not None and null_draws is not None:
        raise InputError(f"give {option('n_draws')} or {option('null_draws')}, not both")
    default = 500 if method == "sqrt" else 2000
    if (n_draws := checks.integer("n_draws", default if n_draws is None else n_draws, 20)) > MAX_DRAWS:
        raise TooLargeError(f"{option('n_draws', n_draws)} is above the limit of {MAX_DRAWS}")

    maps, heights, nulls = [], [], []
    table: dict[str, Any] = {"log10_amplitude": log10_amplitude, "null_draws": null_draws}
    with recorded() as notices, progress_bar("Mapping", progress, total=len(chosen), unit="map") as bar:
        for channel in channels(data, chosen, rng=rng, n_draws=n_draws, **table):
            mapper = Mapper(channel, method, nside=nside, lmax=lmax, max_condition=max_condition, place=place)
            heights.append(mapper.heights(channel.observed))
            nulls.append(mapper.null_heights())
            maps.append(_measured(mapper, method, lmax, p_values(heights[-1], nulls[-1])[0][0].tolist()))
            del mapper, channel
            bar.update()
    # The last axis has the hottest spot, and then the direction.
    tried = zip(np.stack(heights).T, np.stack(nulls).T, strict=True)
    overall = [float(p_values(*each)[1][0]) for each in tried]
    for i, sky in enumerate(maps):
        towards = sky.direction and replace(sky.direction, global_p_value=overall[1])
        maps[i] = replace(sky, global_p_value=overall[0], direction=towards)
    return replace(maps[0], bins=tuple(maps[1:]), notices=tuple(notices))


def _measured(mapper: Mapper, method: str, lmax: int | None, chances: list[float]) -> MeasuredMap:
    """Return the map of a channel's own data, given the p-values of its `Mapper.heights`."""
    channel = mapper.channel
    data, unit = channel.observed, channel.amplitude
    excess = max(float(data.power[0]), 1.0)
    values, errors, height = mapper.map(data.rho[0] / excess)
    power = read_only(values * excess * unit)
    error = None if errors is None else read_only(errors * excess * unit)
    snr = None if error is None else read_only(power / error)
    pixel = int(np.argmax(power if snr is None else snr))
    ra, dec = map(float, equatorial_deg(sphere.pixel_vectors(mapper.nside)[:, pixel]))
    peak = Peak(
        ra, dec, float(power[pixel]), None if error is None else float(error[pixel]), height, chances[0]
    )
    towards = None
    if mapper.place is not None:
        # A limit on the share becomes one on the power, so a fitted A² is taken one standard error high.
        share = float(mapper.limits(data)[0]) * 100.0 ** (channel.summary.log10_amplitude_error or 0)
        strain, frequency = unit**0.5, channel.frequency or 1 / YEAR
        if channel.frequency:  # φ = h_c²/(12π²f³T)
            variance = channel.summary.phi[channel.kept[0]]
            strain = (12 * np.pi**2 * frequency**3 * channel.summary.span_years * YEAR * variance) ** 0.5
        if not COMMON_PRIOR[0] <= np.log10(unit) / 2 <= COMMON_PRIOR[1]:
            strain = nan
        there, scatter = float(mapper.towards(data)[0, 0]) * unit, mapper.direction_error * excess * unit
        towards = DirectedPower(
            *mapper.place,
            power=there,
            error=scatter,
            snr=there / scatter,
            p_value=chances[1],
            global_p_value=chances[1],
            upper_limit=share * unit,
            strain_limit=float(share**0.5 * strain),
            strain_frequency=frequency,
        )
    return MeasuredMap(
        method=method,
        array=channel.array,
        power=power,
        error=error,
        snr=snr,
        peak=peak,
        direction=towards,
        global_p_value=chances[0],
        amplitude=channel.amplitude if channel.background_detected else nan,
        statement=channel.statement,
        bins_used=channel.bins,
        lmax=lmax,
        max_condition=mapper.max_condition,
        n_modes=mapper.n_modes,
        null=next(key for key, words in _NULLS.items() if words == channel.null_method),
        n_draws=channel.n_draws,
    )


def _checked_direction(direction: ArrayLike) -> tuple[float, float]:
    angles = checks.finite("direction", direction)
    if angles.shape != (2,) or abs(angles[0]) > 360 or abs(angles[1]) > 90:
        raise InputError(
            f"{option('direction')} takes a right ascension from 0 to 360 and then a declination from -90 to "
            f"90, in degrees, not {angles.tolist()}"
        )
    return float(angles[0] % 360), float(angles[1])


def _checked_sizes(method: str, n_pairs: int, nside: int, lmax: int | None) -> tuple[int, int | None]:
    """Return nside and the highest multipole, with its default, refusing a job that is too large."""
    nside = sphere.checked_nside(nside)
    if nside & (nside - 1):
        raise InputError(f"{option('nside')} must be a power of 2, not {nside}")
    if n_pairs < 3:
        raise InputError(f"a map needs at least 3 pairs, not {n_pairs}")
    if method == "radiometer":
        if lmax is not None:
            raise InputError(f"{option('lmax')} is for clean and square-root maps only")
    elif lmax is not None:
        lmax = memory.checked_multipole("lmax", lmax, 1)
        if method == "sqrt" and (lmax % 2 or lmax > MAX_SQRT_LMAX):
            raise InputError(
                f"{option('lmax')} of a square-root map must be even and at most {MAX_SQRT_LMAX}, not {lmax}"
            )
    elif method == "clean":
        lmax = min(_CLEAN_LMAX, 3 * nside - 1)
    else:
        lmax = max(2, min(_SQRT_LMAX, isqrt(n_pairs) - 1, 3 * nside - 1) // 2 * 2)
    sphere.checked_nside(nside, lmax or 0)
    modes = sphere.n_modes(lmax or 0)
    # The filter has so many maps, and a batch of draws 500 more. Each is held up to three times.
    maps = {"radiometer": n_pairs + 500, "clean": min(n_pairs, modes) + 500, "sqrt": 2}[method]
    memory.require_memory(
        f"A map of {n_pairs} pairs", lambda n: 4 * n_pairs * modes + 3 * maps * 12 * n**2, "nside", nside, 1
    )
    return nside, lmax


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
