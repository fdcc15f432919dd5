"""The radiometer and the clean map: filters that turn the correlations of many data sets into maps."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._shared import linalg
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.threshold import condition_from_noise
from ...paper.response import P00_PER_AMPLITUDE, SkyMap, harmonic_response
from ..timing.overlap import antenna_patterns
from .channels import Channel, Sets

#: An isotropic sky of amplitude A² has P = 3A²/8π.
_AMPLITUDE_PER_POWER = 8 * np.pi / 3
_MAPS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class MapFilter:
    """A linear map of a channel's ρ, in units of its A².

    Attributes:
        steps: The matrices that ρ is multiplied by, in turn. The last has a column for each pixel.
        errors: The standard error of each pixel under isotropy.
        max_condition: κ of a clean map.
        n_modes: The number of its modes that pass κ.
    """

    steps: tuple[Floats, ...]
    errors: Floats
    max_condition: float | None = None
    n_modes: int | None = None

    def __call__(self, rho: Floats) -> Floats:
        """Return the map of each set: shape (…, pairs) gives (…, pixels)."""
        return reduce(np.matmul, self.steps, rho)

    def heights(self, sets: Sets) -> Floats:
        """Return what p-values rank: the highest S/N of each set at the model's power, shape (sets, 1)."""
        batches = np.array_split(sets.rho, 1 + len(sets.rho) // _MAPS_AT_ONCE)
        highest = [np.max(self(rho) / self.errors, axis=1, keepdims=True) for rho in batches]
        return np.vstack(highest) / sets.power


def radiometer(channel: Channel, places: Floats) -> MapFilter:
    """Return the least-squares fit of one source at each of some unit vectors, beside an isotropic sky."""
    # The timing model mixes bins, so a source in the channel's bins alone gives only this share of its Γ.
    shares = channel.in_bins / channel.gain
    patterns = np.sqrt(1.5) * antenna_patterns(channel.array.directions, places)
    templates = np.empty((len(shares), len(places)))
    for row, share, (a, b) in zip(templates, shares, channel.pairs, strict=True):
        row[:] = share * (patterns[a] * patterns[b].conj()).real
    white = _whitened_anisotropy(channel, templates)
    del templates
    variances = 1 / np.einsum("ij,ij->j", white, white)
    white *= variances
    return MapFilter((channel.noise.unwhiten_filter(white.T).T,), np.sqrt(variances))


def clean_map(channel: Channel, nside: int, lmax: int, max_condition: float | None) -> MapFilter:
    """Return the pseudo-inverse of the response from ℓ = 1 to `lmax`. By default the noise sets κ."""
    response = harmonic_response(channel.array, lmax, pairs=channel.pairs).matrix
    left, singular, right = linalg.svd(_whitened_anisotropy(channel, response[:, 1:]))
    if max_condition is None:
        max_condition = condition_from_noise(singular**2, P00_PER_AMPLITUDE**2 * channel.has_background)
    count = linalg.kept(singular, max_condition)
    to_modes = channel.noise.unwhiten_filter(left.T[:count]).T
    harmonics = np.pad(right[:count] / singular[:count, None], ((0, 0), (1, 0)))
    to_pixels = SkyMap(harmonics).showing("source").healpix(nside) * _AMPLITUDE_PER_POWER
    return MapFilter((to_modes, to_pixels), np.linalg.norm(to_pixels, axis=0), max_condition, count)


def _whitened_anisotropy(channel: Channel, responses: Floats) -> Floats:
    """Return the whitened columns, without the part that an isotropic background could explain."""
    white = channel.noise.whiten(responses)
    before = np.linalg.norm(white)
    linalg.project_out(white.T, channel.noise.whiten(channel.isotropic[:, None])[:, 0])
    if np.linalg.norm(white) < 1e-9 * before:
        raise InputError("these pairs cannot tell any sky from isotropy. A map needs more pulsars")
    return white
