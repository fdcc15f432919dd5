"""The priors of the search: a few point sources, or the square of a smooth field.

A prior makes a sky from a row of random numbers. It also has a *proposal*, a distribution of those numbers
that can be fitted to weighted draws, so that later draws fall where the posterior is.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import erf

from ..._shared.checks import Floats, Integers
from ..._shared.sphere import pixel_vectors
from ...paper.arrays import PulsarArray
from ...paper.response import SkyMap
from ..timing.overlap import antenna_patterns, isotropic_overlap
from .skies import LMAX, NSIDE, Sky, sky_spectra

MOST_SOURCES = 30
#: The proposal for sources is a histogram. These are the edges of its bins for the flat level, and for a
#: source's share of the power; and its number of bins for the count of sources, and for each coordinate.
_LEVEL_EDGES, _SHARE_EDGES = np.linspace(0, 1, 11) ** 3, np.array([0.12, 0.3, 0.55])
_COUNT_BINS, _PLACE_BINS = 3, np.array([8, 16])
#: Each of its bins starts with so many draws, so that none is left empty by chance.
_PSEUDO_COUNT = 1.0
_BIN_PRIOR = np.diff(_LEVEL_EDGES).repeat(_COUNT_BINS) / _COUNT_BINS


class _Histograms:
    """A proposal for `SourcePrior`: a histogram of level and count, and one of places for each share."""

    def __init__(self, first: Floats, places: Floats) -> None:
        self.first, self.places = first / first.sum(), places / places.sum(axis=1, keepdims=True)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return rows of random numbers."""
        rows = rng.random((size, 2 + 2 * MOST_SOURCES))
        level_bin, count_bin = np.divmod(rng.choice(len(self.first), size, p=self.first), _COUNT_BINS)
        rows[:, 0] = _LEVEL_EDGES[level_bin] + rows[:, 0] * np.diff(_LEVEL_EDGES)[level_bin]
        rows[:, 1] = (count_bin + rows[:, 1]) / _COUNT_BINS
        brightness = _bins(rows)[1]
        drawn = np.array([rng.choice(len(each), (size, MOST_SOURCES), p=each) for each in self.places])
        corners = np.dstack(np.divmod(drawn[brightness, range(size)], _PLACE_BINS[1]))
        rows[:, 2:] = ((corners + rows[:, 2:].reshape(corners.shape)) / _PLACE_BINS).reshape(size, -1)
        return rows

    def log_density(self, rows: Floats) -> Floats:
        """Return ln of the density, up to a term that is the same for every proposal."""
        first, brightness, places, present = _bins(rows)
        return np.log(self.first[first]) + np.sum(
            present * np.log(self.places[brightness[:, None], places]), 1
        )


class SourcePrior:
    """A few equal sources at random places, on an isotropic background.

    The flat level C_ℓ/C_0 is uniform between 0 and 1. The number N of sources is log-uniform from 1 up to
    1/level, or `MOST_SOURCES`. Each has the share √(level/N) of the power. The random numbers are uniform:
    the level, one for N, and two for each place.
    """

    labels = ("flat", *range(1, LMAX + 1))
    unfitted = _Histograms(_BIN_PRIOR, np.ones((len(_SHARE_EDGES) + 1, _PLACE_BINS.prod())))

    def __init__(self, array: PulsarArray) -> None:
        self._array, self._isotropic = array, isotropic_overlap(array)

    def overlaps(self, rows: Floats) -> Floats:
        """Return Γ of the sky that each row of numbers makes, shape (skies, N, N)."""
        places, shares = _sources(rows)
        used, count = shares > 0, len(self._array)
        patterns = np.zeros((*shares.shape, count), complex)
        patterns[used] = antenna_patterns(self._array.directions, places[used]).T
        # This is the sum of `point_overlaps` times the shares, without a matrix for each source.
        earth_terms = 1.5 * (patterns.mT * shares[:, None] @ patterns.conj()).real
        isotropic = np.multiply.outer(1 - shares.sum(axis=1), self._isotropic)
        return earth_terms * (1 + np.eye(count)) + isotropic

    @staticmethod
    def spectra(rows: Floats) -> Floats:
        """Return the flat level and each C_ℓ/C_0, shape (skies, labels)."""
        sources = zip(*_sources(rows), strict=True)
        skies = [Sky(places[shares > 0], shares[shares > 0]) for places, shares in sources]
        return np.column_stack([rows[:, 0], sky_spectra(skies)])

    def fitted(self, rows: Floats, weights: Floats) -> _Histograms:
        """Return the proposal that follows some draws, whose weights sum to their effective number."""
        first, brightness, places, present = _bins(rows)
        counts = np.bincount(first, weights, len(_BIN_PRIOR)).astype(float) + _PSEUDO_COUNT
        place_counts = np.full(self.unfitted.places.shape, _PSEUDO_COUNT)
        np.add.at(place_counts, (brightness[:, None], places), weights[:, None] * present)
        return _Histograms(counts, place_counts)


def _sources(rows: Floats) -> tuple[Floats, Floats]:
    """Return the places and the shares of each row's `MOST_SOURCES`. One that is not in use has no share."""
    count, share = _count_and_share(rows)
    z, turns = 2 * rows[:, 2::2] - 1, rows[:, 3::2]
    across = np.sqrt(1 - z**2) * np.exp(2j * np.pi * turns)
    used = np.arange(MOST_SOURCES) < count[:, None]
    return np.dstack([across.real, across.imag, z]), share[:, None] * used


def _count_and_share(rows: Floats) -> tuple[Integers, Floats]:
    level, most = rows[..., 0], np.minimum(1 // rows[..., 0], MOST_SOURCES)
    count = ((most + 1) ** rows[..., 1]).astype(int)
    return count, np.sqrt(level / count)


def _bins(rows: Floats) -> tuple[Integers, Integers, Integers, Floats]:
    """Return each draw's bin of level and count; its bin of share; its places' bins; and which are in use."""
    count, share = _count_and_share(rows)
    level_bin = np.digitize(rows[:, 0], _LEVEL_EDGES[1:-1])
    first = level_bin * _COUNT_BINS + (rows[:, 1] * _COUNT_BINS).astype(int)
    cells = (rows[:, 2:].reshape(len(rows), -1, 2) * _PLACE_BINS).astype(int)
    present = np.arange(MOST_SOURCES) < count[:, None]
    return first, np.digitize(share, _SHARE_EDGES), cells @ [_PLACE_BINS[1], 1], present.astype(float)


@dataclass(frozen=True, eq=False)
class _Normal:
    """A proposal for `SmoothPrior`: a normal distribution, with the Cholesky factor of its covariance."""

    mean: Floats
    root: Floats

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Return rows of random numbers."""
        return self.mean + rng.standard_normal((size, len(self.mean))) @ self.root.T

    def log_density(self, rows: Floats) -> Floats:
        """Return ln of the density, up to a constant."""
        white = solve_triangular(self.root, (rows - self.mean).T, lower=True)
        return -np.sum(white**2, axis=0) / 2 - np.log(self.root.diagonal()).sum()


class SmoothPrior:
    """The square-root prior of Taylor, van Haasteren and Sesana (2020, arXiv:2006.04810).

    The power is (Σ b_LM Y_LM)² with L ≤ 3 and b_00 = 1. Each b_L0 is uniform within ±50, and the others have
    any phase and a modulus that is uniform up to 50. The random numbers are normal: one for each real part
    and each imaginary part.
    """

    labels = tuple(range(1, LMAX + 1))
    unfitted = _Normal(np.zeros(15), np.eye(15))

    def __init__(self, array: PulsarArray) -> None:
        patterns = antenna_patterns(array.directions, pixel_vectors(NSIDE).T)
        both = np.hstack([patterns.real, patterns.imag])
        sums = np.array([both * np.tile(harmonic, 2) @ both.T for harmonic in _harmonics()])
        #: Γ for a unit of each harmonic, relative to the monopole.
        self._overlaps = sums * (1 + np.eye(len(array))) * 1.5 / _harmonics()[0].sum()

    def overlaps(self, rows: Floats) -> Floats:
        """Return Γ of the sky that each row of numbers makes, shape (skies, N, N)."""
        return np.tensordot(_smooth_coefficients(rows), self._overlaps, 1)

    @staticmethod
    def spectra(rows: Floats) -> Floats:
        """Return each C_ℓ/C_0, shape (skies, labels)."""
        return SkyMap(_smooth_coefficients(rows)).cl[:, 1:]

    def fitted(self, rows: Floats, weights: Floats) -> _Normal:
        """Return the proposal that follows some draws, whose weights sum to their effective number."""
        # As many draws of the prior as there are dimensions keep it from growing too narrow by chance.
        total = weights.sum() + rows.shape[1]
        mean = weights @ rows / total
        second = (rows.T * weights @ rows + rows.shape[1] * np.eye(rows.shape[1])) / total
        return _Normal(mean, np.linalg.cholesky(second - np.outer(mean, mean)))


@cache
def _harmonics() -> Floats:
    """Return the real harmonics up to `LMAX`, shape (harmonics, pixels)."""
    return SkyMap(np.eye((LMAX + 1) ** 2)).healpix(NSIDE)


@cache
def _products() -> Floats:
    """Return the harmonic coefficients of each product of two of the field's 16 harmonics."""
    field = _harmonics()[:16]
    return (field[:, None] * field).reshape(16**2, -1) @ _harmonics().T


def _smooth_coefficients(rows: Floats) -> Floats:
    """Return the real harmonic coefficients of the power, over that of the monopole."""
    b = np.ones((len(rows), 16))
    b[:, [2, 6, 12]] = 50 * erf(rows[:, :3] / np.sqrt(2))
    z = rows[:, 3:9] + 1j * rows[:, 9:]
    others = np.sqrt(2) * 50 * (1 - np.exp(-(abs(z) ** 2) / 2)) * z / abs(z)
    # The real harmonic of degree L and order M has the index L² + L + M.
    b[:, [3, 7, 8, 13, 14, 15]], b[:, [1, 5, 4, 11, 10, 9]] = others.real, others.imag
    coefficients = (b[:, :, None] * b[:, None]).reshape(len(b), -1) @ _products()
    return coefficients / coefficients[:, :1]
