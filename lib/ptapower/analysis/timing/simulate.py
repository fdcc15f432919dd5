"""Made-up timing residuals, and made-up gravitational waves to add to real ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks, memory
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.sphere import direction
from ...paper.arrays import PulsarArray
from .noise_model import frequency_count
from .overlap import antenna_patterns, isotropic_overlap, overlap_root
from .power_law import BINARY_GAMMA, DAY, GAMMAS, LOG10_AMPLITUDES, YEAR, fourier_basis, harmonics, power_law
from .residuals import Residuals

_LAST_TOA = 59000 * DAY
_BACKEND = "simulated"
_RED_FREQUENCIES = 30


@dataclass(frozen=True, kw_only=True)
class Binary:
    """A circular binary whose frequency does not change.

    Attributes:
        ra_deg: Where it is; likewise `dec_deg`.
        frequency: Of its waves, in Hz.
        log10_h0: log10 h₀, where h₊ has the amplitude h₀(1 + cos²ι), and h× has 2h₀ cos ι. So
            h₀ = 2M^(5/3)(πf)^(2/3)/d for a chirp mass M at a distance d, as in enterprise and in the papers
            of the pulsar timing arrays.
        inclination: ι, in radians. At 0 the binary is face on, and correlates pulsars as a point source does.
        polarization: The angle ψ, in radians.
        phase: Of the waves at the Earth, in radians.
    """

    ra_deg: float
    dec_deg: float
    frequency: float
    log10_h0: float
    inclination: float = 0.0
    polarization: float = 0.0
    phase: float = 0.0

    def __post_init__(self) -> None:
        for name in ("ra_deg", "inclination", "polarization", "phase"):
            checks.number(name, getattr(self, name), -checks.LARGEST, checks.LARGEST)
        checks.number("dec_deg", self.dec_deg, -90, 90)
        checks.number("frequency", self.frequency, 0, 1e-3, open_low=True)
        checks.number("log10_h0", self.log10_h0, *LOG10_AMPLITUDES)


def simulate_residuals(
    array: PulsarArray,
    *,
    rng: np.random.Generator | int,
    span_years: ArrayLike = 15.0,
    cadence_days: ArrayLike = 21.0,
    rms_ns: ArrayLike = 200.0,
    red_log10_amplitude: ArrayLike | None = None,
    red_gamma: ArrayLike = 3.0,
    log10_amplitude: float | None = -14.7,
    gamma: float = BINARY_GAMMA,
    frequencies: int = 14,
    overlap: ArrayLike | None = None,
    binaries: Sequence[Binary] = (),
) -> tuple[Residuals, ...]:
    """Return made-up `Residuals` for each pulsar, with the true noise model and common process embedded.

    The TOAs are unevenly spaced and all end on one day. A timing model of spin-down, position and parallax
    is fitted and removed. Red processes are sums over harmonics of the longest span, as in the analysis
    (van Haasteren & Vallisneri 2014, arXiv:1407.1838).

    Args:
        array: The pulsars.
        rng: A generator or a seed.
        span_years: For how long they were timed. This and the next four take one value, or one a pulsar.
        cadence_days: The mean time between TOAs.
        rms_ns: The white noise of a TOA.
        red_log10_amplitude: Of each pulsar's own red noise, at 30 frequencies. The default is none.
        red_gamma: Its spectral index.
        log10_amplitude: Of the Gaussian background, or None for no background.
        gamma: Its spectral index.
        frequencies: The number K of its frequencies.
        overlap: Its Γ, shape (N, N), or (K, N, N) for a sky in each bin. The default is isotropy.
        binaries: Steady sources to add. Each pulsar term has the Earth term's frequency and a random phase.

    Examples:
        >>> array = pp.fibonacci_array(10)
        >>> sky = pp.source_overlap(array, ra_deg=40, dec_deg=-20)
        >>> pp.simulate_residuals(array, rng=0, overlap=sky)[0]
        <Residuals of P01: 262 TOAs>
    """
    stream, count = checks.generator(rng), len(array)
    spans = _each("span_years", span_years, count, 0.1, 1000) * YEAR
    cadences = _each("cadence_days", cadence_days, count, 1e-4, 1e4) * DAY
    errors = _each("rms_ns", rms_ns, count, 1, 1e6) * 1e-9
    n_toas = np.rint(spans / cadences).astype(int) + 1
    if n_toas.min() < 10:
        raise InputError(f"span_years and cadence_days leave a pulsar {n_toas.min()} TOAs, and it needs 10")
    memory.require_memory("Simulating residuals", lambda n: 200.0 * n, "TOAs", int(n_toas.sum()))
    if red_log10_amplitude is not None:
        red_levels = _each("red_log10_amplitude", red_log10_amplitude, count, *LOG10_AMPLITUDES).tolist()
        red_gammas = _each("red_gamma", red_gamma, count, 0, GAMMAS[1]).tolist()

    span = spans.max()
    hertz, waves = _waves(array, span, stream, log10_amplitude, gamma, frequencies, overlap, binaries)
    common = (
        {} if log10_amplitude is None else {"gw_log10_A": float(log10_amplitude), "gw_gamma": float(gamma)}
    )
    red_hertz = harmonics(_RED_FREQUENCIES, span)
    pulsars = []
    for a, name in enumerate(array.names):
        toas = np.linspace(_LAST_TOA - spans[a], _LAST_TOA, n_toas[a])
        toas[1:-1] += stream.uniform(-0.4, 0.4, len(toas) - 2) * (toas[1] - toas[0])
        delays = stream.normal(0, errors[a], len(toas)) + fourier_basis(toas, hertz) @ waves[a]
        noise_model = common | {f"{name}_{_BACKEND}_efac": 1.0}
        if red_log10_amplitude is not None:
            variances = power_law(red_levels[a], red_gammas[a], red_hertz, span)
            delays += fourier_basis(toas, red_hertz) @ stream.normal(0, np.sqrt(variances))
            noise_model[f"{name}_red_noise_log10_A"] = red_levels[a]
            noise_model[f"{name}_red_noise_gamma"] = red_gammas[a]
        spin_down = np.vander((toas - toas.mean()) / spans[a], 3)
        position_and_parallax = fourier_basis(toas, harmonics(2, YEAR))
        design = np.hstack([spin_down, position_and_parallax])
        delays -= design @ np.linalg.lstsq(design, delays)[0]
        pulsars.append(
            Residuals(
                name,
                array.directions[a],
                toas=toas,
                residuals=delays,
                errors=errors[a],
                design_matrix=design,
                backends=np.array(_BACKEND),
                noise_model=noise_model,
            )
        )
    return tuple(pulsars)


def inject(
    residuals: Iterable[Residuals],
    *,
    rng: np.random.Generator | int,
    binaries: Sequence[Binary] = (),
    log10_amplitude: float | None = None,
    gamma: float = BINARY_GAMMA,
    frequencies: int = 14,
    overlap: ArrayLike | None = None,
) -> tuple[Residuals, ...]:
    """Return copies of some pulsars' `Residuals`, with binaries or a Gaussian background added.

    The waves are those of `simulate_residuals`, and come on top of whatever the data hold. The timing model
    is not fitted again, because `correlate` integrates over it. The noise dictionaries are left as they
    are, so they do not describe what was added.

    Args:
        residuals: Two or more pulsars, as from `read_residuals`.
        rng: A generator or a seed, for the background and for the phases of the binaries' pulsar terms.
            If the pulsars are simulated, do not use their seed again: it would repeat their random numbers.
        binaries: Steady sources to add.
        log10_amplitude: Of the background to add. The default is none.
        gamma: Its spectral index.
        frequencies: The number K of its frequencies, which are harmonics of the span of all the TOAs.
        overlap: Its Γ in the order of `residuals`, as from `sky_overlap` or `source_overlap`: shape (N, N),
            or (K, N, N) for a sky in each bin. The default is isotropy.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(10), rng=0)
        >>> binary = pp.Binary(ra_deg=40, dec_deg=-20, frequency=8e-9, log10_h0=-14)
        >>> pp.inject(pulsars, rng=1, binaries=[binary])[0]
        <Residuals of P01: 262 TOAs>
    """
    if overlap is not None and log10_amplitude is None:
        raise InputError("overlap is the sky of a background, so it needs that background's log10_amplitude")
    pulsars, stream = list(residuals), checks.generator(rng)
    array = PulsarArray([pulsar.direction for pulsar in pulsars])
    span = np.ptp(np.concatenate([pulsar.toas for pulsar in pulsars]))
    hertz, waves = _waves(array, span, stream, log10_amplitude, gamma, frequencies, overlap, binaries)
    return tuple(
        replace(pulsar, residuals=pulsar.residuals + fourier_basis(pulsar.toas, hertz) @ wave)
        for pulsar, wave in zip(pulsars, waves, strict=True)
    )


def _waves(
    array: PulsarArray,
    span: float,
    stream: np.random.Generator,
    log10_amplitude: float | None,
    gamma: float,
    frequencies: int,
    overlap: ArrayLike | None,
    binaries: Sequence[Binary],
) -> tuple[Floats, Floats]:
    """Return the frequencies of a background and of binaries, and each pulsar's sine and cosine at each."""
    hertz = harmonics(frequency_count("frequencies", frequencies), span)
    background = np.zeros((len(array), 2 * len(hertz)))
    if log10_amplitude is not None:
        checks.number("log10_amplitude", log10_amplitude, *LOG10_AMPLITUDES)
        checks.number("gamma", gamma, 0, GAMMAS[1])
        root = overlap_root(isotropic_overlap(array) if overlap is None else overlap, len(array))
        if root.shape[:-2] not in {(), hertz.shape}:
            raise InputError(f"overlap has shape {root.shape}, but there are {len(hertz)} frequencies")
        by_bin = root @ stream.standard_normal((len(hertz), len(array), 2))
        background = np.hstack([*by_bin]) * np.sqrt(power_law(log10_amplitude, gamma, hertz, span))
    steady = [_binary_wave(array, binary, stream) for binary in binaries]
    return np.append(hertz, [binary.frequency for binary in binaries]), np.hstack([background, *steady])


def _binary_wave(array: PulsarArray, binary: Binary, stream: np.random.Generator) -> Floats:
    """Return the coefficients of the sine and the cosine that a binary gives to each pulsar, in seconds."""
    place = direction([binary.ra_deg], [binary.dec_deg])
    patterns = antenna_patterns(array.directions, place) * np.exp(-2j * binary.polarization)
    cosine = np.cos(binary.inclination)
    earth_term = (1 + cosine**2) * patterns.real + 2j * cosine * patterns.imag
    pulsar_lag = np.exp(2j * np.pi * stream.random(patterns.shape))
    delay = 10**binary.log10_h0 / (2 * np.pi * binary.frequency)
    wave = delay * np.exp(1j * binary.phase) * earth_term * (1 - pulsar_lag)
    return np.hstack([wave.real, wave.imag])


def _each(name: str, values: ArrayLike, count: int, low: float, high: float) -> Floats:
    result = checks.finite(name, values)
    if result.shape not in {(), (count,)}:
        raise InputError(f"{name} must be one number or {count} of them, but has shape {result.shape}")
    for extreme in (result.min(), result.max()):
        checks.number(name, float(extreme), low, high)
    return np.broadcast_to(result, count)
