"""Made-up timing residuals, for tests and tutorials."""

from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True, kw_only=True)
class Binary:
    """A circular binary whose frequency does not change.

    Attributes:
        ra_deg: Where it is; likewise `dec_deg`.
        frequency: Of its waves, in Hz.
        log10_strain: log10 h₀, where h₊ has the amplitude h₀(1 + cos²ι)/2, and h× has h₀ cos ι.
        inclination: ι, in radians. At 0 the binary is face on, and correlates pulsars as a point source does.
        polarization: The angle ψ, in radians.
        phase: Of the waves at the Earth, in radians.
    """

    ra_deg: float
    dec_deg: float
    frequency: float
    log10_strain: float
    inclination: float = 0.0
    polarization: float = 0.0
    phase: float = 0.0

    def __post_init__(self) -> None:
        for name in ("ra_deg", "inclination", "polarization", "phase"):
            checks.number(name, getattr(self, name), -checks.LARGEST, checks.LARGEST)
        checks.number("dec_deg", self.dec_deg, -90, 90)
        checks.number("frequency", self.frequency, 0, 1e-3, open_low=True)
        checks.number("log10_strain", self.log10_strain, *LOG10_AMPLITUDES)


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
    n_toas = np.rint(spans / (_each("cadence_days", cadence_days, count, 1e-4, 1e4) * DAY)).astype(int) + 1
    if n_toas.min() < 10:
        raise InputError(f"span_years and cadence_days leave a pulsar {n_toas.min()} TOAs, and it needs 10")
    memory.require_memory("Simulating residuals", lambda n: 200.0 * n, "TOAs", int(n_toas.sum()))
    errors = _each("rms_ns", rms_ns, count, 1, 1e6) * 1e-9
    span = float(spans.max())
    hertz, red_hertz = harmonics(frequency_count("frequencies", frequencies), span), harmonics(30, span)
    background, common = np.zeros((count, 2 * len(hertz))), {}
    if log10_amplitude is not None:
        common["gw_log10_A"] = checks.number("log10_amplitude", log10_amplitude, *LOG10_AMPLITUDES)
        common["gw_gamma"] = checks.number("gamma", gamma, 0, GAMMAS[1])
        root = overlap_root(isotropic_overlap(array) if overlap is None else overlap, count)
        if root.shape[:-2] not in {(), (len(hertz),)}:
            raise InputError(f"overlap has shape {root.shape}, but there are {len(hertz)} frequencies")
        background = (root @ stream.standard_normal((len(hertz), count, 2))).swapaxes(0, 1).reshape(count, -1)
        background *= np.sqrt(power_law(log10_amplitude, gamma, hertz, span))
    red = None
    if red_log10_amplitude is not None:
        levels = _each("red_log10_amplitude", red_log10_amplitude, count, *LOG10_AMPLITUDES)
        red = np.column_stack([levels, _each("red_gamma", red_gamma, count, 0, GAMMAS[1])]).tolist()
    waves = [_wave_coefficients(array, binary, stream) for binary in binaries]
    result = []
    for a, name in enumerate(array.names):
        toas = np.linspace(_LAST_TOA - spans[a], _LAST_TOA, n_toas[a])
        toas[1:-1] += stream.uniform(-0.4, 0.4, len(toas) - 2) * (toas[1] - toas[0])
        delays = errors[a] * stream.standard_normal(len(toas)) + fourier_basis(toas, hertz) @ background[a]
        noise = common | {f"{name}_{_BACKEND}_efac": 1.0}
        if red is not None:
            scale = np.sqrt(power_law(red[a][0], red[a][1], red_hertz, span))
            delays += fourier_basis(toas, red_hertz) @ (scale * stream.standard_normal(len(scale)))
            noise |= {f"{name}_red_noise_log10_A": red[a][0], f"{name}_red_noise_gamma": red[a][1]}
        for binary, wave in zip(binaries, waves, strict=True):
            delays += fourier_basis(toas, np.array([binary.frequency])) @ wave[a]
        spin = np.vander((toas - toas.mean()) / spans[a], 3)
        design = np.hstack([spin, fourier_basis(toas, harmonics(2, YEAR))])
        delays -= design @ np.linalg.lstsq(design, delays)[0]
        result.append(
            Residuals(
                name, array.directions[a], toas=toas, residuals=delays, errors=errors[a],
                design_matrix=design, backends=np.array(_BACKEND), noise_model=noise,
            )
        )  # fmt: skip
    return tuple(result)


def _wave_coefficients(array: PulsarArray, binary: Binary, stream: np.random.Generator) -> Floats:
    """Return the coefficients of the sine and the cosine that a binary gives to each pulsar."""
    patterns = antenna_patterns(array.directions, direction([binary.ra_deg], [binary.dec_deg]))[:, 0]
    patterns = patterns * np.exp(-2j * binary.polarization)
    cosine = np.cos(binary.inclination)
    earth = (patterns.real * (1 + cosine**2) / 2 + 1j * patterns.imag * cosine) * np.exp(1j * binary.phase)
    wave = earth * (1 - np.exp(2j * np.pi * stream.random(len(array))))
    return np.column_stack([wave.real, wave.imag]) * 10**binary.log10_strain / (2 * np.pi * binary.frequency)


def _each(name: str, values: ArrayLike, count: int, low: float, high: float) -> Floats:
    result = checks.finite(name, values)
    if result.shape not in {(), (count,)}:
        raise InputError(f"{name} must be one number or {count} of them, but has shape {result.shape}")
    for extreme in (result.min(), result.max()):
        checks.number(name, float(extreme), low, high)
    return np.broadcast_to(result, count)
