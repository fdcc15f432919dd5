"""Many sets of residuals for one made-up timing campaign, and the positive skies that go into them.

The residuals are drawn TOA by TOA and weighted with dense matrices. So they share no step with the
simulations that calibrate `ptapower.summary_spectrum`, which start from the summary.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import legendre_p_all

import ptapower as pp
from ptapower._shared.checks import Floats
from ptapower.analysis.overlap import antenna_patterns, overlap_root
from ptapower.analysis.power_law import BINARY_GAMMA, YEAR, fourier_basis, harmonics, power_law
from ptapower.paper import sphere
from ptapower.paper.sphere import direction

LOG10_AMPLITUDE = -14.6
#: The true spectra run to here.
LMAX = 40
_RED_GAMMA, _RED_FREQUENCIES = 3.0, 30
_NSIDE, _LOGNORMAL_LMAX, _LOGNORMAL_SIGMA = 8, 8, 1.5

#: Draws a sky's Γ and its own C_ℓ/C_0 from ℓ = 0.
Sky = Callable[[pp.PulsarArray, np.random.Generator], tuple[Floats, Floats]]


def sources(count: int, share: float = 1.0) -> Sky:
    """Return skies of equal sources at random places, which together have a `share` of the power."""

    def draw(array: pp.PulsarArray, rng: np.random.Generator) -> tuple[Floats, Floats]:
        ra, dec = rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
        cosines = (direction(ra, dec) @ direction(ra, dec).T)[np.triu_indices(count, 1)]
        cl = (count + 2 * legendre_p_all(LMAX, cosines)[0].sum(axis=1)) * (share / count) ** 2
        return share * pp.source_overlap(array, ra, dec) + (1 - share) * pp.isotropic_overlap(array), cl

    return draw


def lognormal(array: pp.PulsarArray, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a sky whose logarithm has a scatter of 1.5, with equal variance in each ℓ from 1 to 8."""
    variance = 4 * np.pi * _LOGNORMAL_SIGMA**2 / _LOGNORMAL_LMAX / sphere.multiplicity(_LOGNORMAL_LMAX)
    modes = np.sqrt(sphere.per_mode(variance))
    power = np.exp(pp.SkyMap(modes * rng.standard_normal(len(modes))).healpix(_NSIDE))
    cl = pp.SkyMap(sphere.analyse(power, LMAX)).cl
    return pp.sky_overlap(array, power), cl / cl[0]


@dataclass(frozen=True, kw_only=True)
class Truth:
    """What goes into the residuals. The default is the model itself, with an isotropic background.

    Attributes:
        sky: The background's sky, which is drawn anew for each data set.
        white: The white noise's amplitude over the model's; likewise `red` and `background`.
        spread: Each pulsar's white and red noise are off by this share more, up or down at random.
        binaries: The bins, from 1, whose whole power is that of one steady binary at the bin's centre.
        continuous: Whether the background has power between and beyond the model's frequencies.
    """

    sky: Sky | None = None
    white: float = 1.0
    red: float = 1.0
    background: float = 1.0
    spread: float = 0.0
    binaries: tuple[int, ...] = ()
    continuous: bool = False


class Campaign:
    """Pulsars at random places, timed for 8 to 16 years with 20 to 200 ns, each with its own red noise."""

    def __init__(self, n_pulsars: int, frequencies: int, *, cadence_days: float = 30.0) -> None:
        rng = np.random.default_rng(0)
        array = pp.uniform_array(n_pulsars, rng=rng)
        red = rng.uniform(-15.5, -14, n_pulsars)
        self.pulsars = pp.simulate_residuals(
            array,
            rng=rng,
            span_years=rng.permutation(np.linspace(8, 16, n_pulsars)),
            cadence_days=cadence_days,
            rms_ns=rng.permutation(np.geomspace(20, 200, n_pulsars)),
            red_log10_amplitude=red,
            red_gamma=_RED_GAMMA,
            log10_amplitude=LOG10_AMPLITUDE,
            frequencies=frequencies,
        )
        self.summary = pp.correlate(self.pulsars, frequencies=frequencies)
        self.span = self.summary.span_years * YEAR
        hertz = harmonics(_RED_FREQUENCIES, self.span)
        self.red_roots, self.weights = [], []
        for pulsar, level in zip(self.pulsars, red, strict=True):
            root = fourier_basis(pulsar.toas, hertz) * np.sqrt(power_law(level, _RED_GAMMA, hertz, self.span))
            basis = fourier_basis(pulsar.toas, self.summary.frequencies)
            covariance = np.diag(pulsar.errors**2) + root @ root.T + basis * self.summary.phi @ basis.T
            free = np.linalg.svd(pulsar.design_matrix)[0][:, pulsar.design_matrix.shape[1] :]
            self.red_roots.append(root)
            self.weights.append(free @ np.linalg.solve(free.T @ covariance @ free, free.T @ basis))

    def residuals(self, truth: Truth, size: int, rng: np.random.Generator) -> tuple[list[Floats], Floats]:
        """Return each pulsar's residuals, shape (size, TOAs), and each sky's C_ℓ/C_0 from ℓ = 0."""
        array, count = self.summary.array, len(self.pulsars)
        hertz, span = self.summary.frequencies, self.span
        if truth.continuous:
            hertz, span = harmonics(12 * len(hertz), 4 * span), 4 * span
        overlap, cl = pp.isotropic_overlap(array), np.zeros((size, LMAX + 1))
        if truth.sky is not None:
            overlap, cl = map(np.array, zip(*(truth.sky(array, rng) for _ in range(size)), strict=True))
        waves = overlap_root(overlap, count) @ rng.standard_normal((size, count, 2 * len(hertz)))
        for bin in truth.binaries:
            waves[..., self.summary.coefficients(bin)] = _steady(array, size, rng)
        waves *= truth.background * np.sqrt(power_law(LOG10_AMPLITUDE, BINARY_GAMMA, hertz, span))
        result = []
        for a, (pulsar, root) in enumerate(zip(self.pulsars, self.red_roots, strict=True)):
            white, red = 1 + truth.spread * rng.choice([-1, 1], (2, size, 1))
            delays = waves[:, a] @ fourier_basis(pulsar.toas, hertz).T
            delays += truth.white * white * pulsar.errors * rng.standard_normal(delays.shape)
            delays += truth.red * red * rng.standard_normal((size, root.shape[1])) @ root.T
            result.append(delays)
        return result, cl

    def draw(self, truth: Truth, size: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return X of such residuals under the model, shape (size, pulsars, coefficients), and C_ℓ/C_0."""
        residuals, cl = self.residuals(truth, size, rng)
        return np.stack([r @ w for r, w in zip(residuals, self.weights, strict=True)], axis=1), cl


def band_means(cl: Floats, bands: list[list[int]]) -> Floats:
    """Average spectra over bands with the weights ℓ⁻³, as the response's power falls at high ℓ."""
    ranges = [np.arange(low, high + 1) for low, high in bands]
    return np.column_stack([np.average(cl[:, ell], axis=1, weights=ell**-3.0) for ell in ranges])


def _steady(array: pp.PulsarArray, size: int, rng: np.random.Generator) -> Floats:
    """Return the sine and cosine coefficients of binaries placed and tilted at random, of unit mean power."""
    places = rng.standard_normal((size, 3))
    patterns = antenna_patterns(array.directions, places / np.linalg.norm(places, axis=1, keepdims=True)).T
    polarization, phase = np.exp(2j * np.pi * rng.random((2, size, 1)))
    cross = rng.uniform(-1, 1, (size, 1))
    plus, patterns = (1 + cross**2) / 2, patterns * polarization
    earth = (patterns.real * plus + 1j * patterns.imag * cross) * phase * np.sqrt(6 / (plus**2 + cross**2))
    wave = earth * (1 - np.exp(2j * np.pi * rng.random(earth.shape)))
    return np.stack([wave.real, wave.imag], axis=-1)
