"""The simulated data that calibrate a result: isotropic skies, and skies with one source."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._shared import memory
from ..._shared.checks import Floats
from ..timing.overlap import antenna_patterns, isotropic_overlap, point_overlaps, random_places
from ..timing.summary import Summary
from .refits import refitted_draws

#: The number of skies with a source that are simulated with known noise, and with the noise fitted to each.
_SKIES, _REFITTED_SKIES = 1500, 600


class Sources(NamedTuple):
    """Simulated skies, each with one point source at a random place, over an isotropic rest.

    A source with a share f of the power has C_ℓ/C_0 = f² at every ℓ ≥ 1. Of the skies with that level it is
    the easiest to miss, since all of its anisotropy can lie where the array is least sensitive. Its estimates
    also scatter most, so intervals that are set on these skies hold for others too.

    Attributes:
        levels: C_ℓ/C_0 of each sky, uniform from 0 to 1, shape (skies,).
        steady: Whether the source is a steady binary in each frequency bin, as in a third of the skies. In
            the others its waves are Gaussian noise, as those of the background are.
        overlaps: Γ of each sky, shape (skies, pulsars, pulsars).
        x: φ^½ X, shape (skies, pulsars, 2K). If the summary's noise was fitted, so was each set's.
        unfitted: The same draws, with the summary's noise as the known truth.
        fitted_shares: If the noise was fitted, the diagonal of U = φ^½ Z φ^½ under each set's fit.
    """

    levels: Floats
    steady: NDArray[np.bool_]
    overlaps: Floats
    x: Floats
    unfitted: Floats
    fitted_shares: Floats | None = None


class Simulations:
    """Draws of x = φ^½ X for one summary, which all of its channels share.

    Attributes:
        noise: Where the noise model comes from. It is "known" if the user says that it is the truth, "fitted"
            if `correlate` fitted it to these data, and otherwise from "elsewhere".
    """

    def __init__(self, summary: Summary, n_draws: int, rng: np.random.Generator, known_noise: bool) -> None:
        values_per_draw = 5 * (summary.x.size + summary.array.n_pairs)
        memory.require_memory("Simulating", lambda n: n * values_per_draw, "n_draws", n_draws, 100)
        self.summary, self._n_draws = summary, n_draws
        self.noise = "known" if known_noise else "fitted" if summary.noise_fit else "elsewhere"
        self._null_rng, self._rng = rng.spawn(2)

    def draw(self, *, with_sources: bool) -> None:
        """Make the draws now, and not when they are first used."""
        for name in ["isotropic", "sources"] if with_sources else ["isotropic"]:
            getattr(self, name)

    @cached_property
    def isotropic(self) -> Floats:
        """The draws for an isotropic background, shape (draws, pulsars, 2K)."""
        draws = self.summary.simulate(self._n_draws, rng=self._null_rng, overlap=self.summary.null_overlap)
        return draws * np.sqrt(self.summary.phi)

    @cached_property
    def sources(self) -> Sources:
        """The skies with a source."""
        summary, array, rng = self.summary, self.summary.array, self._rng
        count = _REFITTED_SKIES if self.noise == "fitted" else _SKIES
        levels = (np.arange(count) + 0.5) / count
        steady = np.arange(count) % 3 == 1
        shares = np.sqrt(levels)[:, None, None]
        places = random_places(count, rng)
        rest = (1 - shares) * isotropic_overlap(array)
        overlaps = shares * point_overlaps(array, places) + rest

        # These are the Fourier coefficients of the waves, in units of φ^½.
        gaussian = np.where(steady[:, None, None], rest, overlaps)
        waves = np.linalg.cholesky(gaussian) @ rng.standard_normal((count, *summary.x.shape))
        patterns = antenna_patterns(array.directions, places[steady]).T
        waves[steady] += np.sqrt(shares[steady]) * _binaries(patterns, len(summary.frequencies), rng)
        if self.noise == "fitted":
            return Sources(levels, steady, overlaps, *refitted_draws(summary, waves, rng))
        noise = summary.simulate(count, rng=rng, overlap=0 * rest[0]) * np.sqrt(summary.phi)
        x = noise + (waves.swapaxes(0, 1) @ summary.unitless_z).swapaxes(0, 1)
        return Sources(levels, steady, overlaps, x, x)


def _binaries(patterns: NDArray[np.complex128], n_bins: int, rng: np.random.Generator) -> Floats:
    """Return the Fourier coefficients of circular binaries of unit mean power, one at the centre of each bin.

    `patterns` is F⁺ + iF^× of each place, shape (places, pulsars). Each binary has a random inclination,
    polarization and phase, and a random phase at each pulsar. The result has shape (places, pulsars, 2K).
    """
    shape = (len(patterns), 1, n_bins)
    polarization, phase = np.exp(2j * np.pi * rng.random((2, *shape)))
    cross = rng.uniform(-1, 1, shape)
    plus = (1 + cross**2) / 2
    beams = patterns[..., None] * polarization
    earth = (beams.real * plus + 1j * beams.imag * cross) * phase * np.sqrt(6 / (plus**2 + cross**2))
    pulsar_phases = np.exp(2j * np.pi * rng.random(earth.shape))
    return np.ascontiguousarray(earth * (1 - pulsar_phases)).view(float)
