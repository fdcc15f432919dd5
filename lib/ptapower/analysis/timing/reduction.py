"""One pulsar's Gaussian likelihood, reduced by orthogonal transformations to a size that its TOAs do not set.

Everything is kept as a triangular root R, with RᵀR = [basis, r]ᵀ C⁻¹ [basis, r] for the covariance C so far.
Nothing is squared or subtracted, so steep spectra and badly scaled design matrices lose no precision.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..._shared.checks import Floats, Integers
from ..._shared.errors import InputError
from .power_law import harmonics, power_law
from .residuals import Residuals

#: TempoNest's DM amplitude times this is enterprise's, which is that of the delay at 1400 MHz.
TEMPONEST_DM = np.sqrt(12) * np.pi / (1400**2 * 2.41e-4)
_EPOCH_SECONDS = 1.0
_TOAS_AT_ONCE = 2048
# Of the design matrix with unit columns. Directions below this are round-off of columns that repeat others.
_RANK_TOLERANCE = 1e-13


class PowerLaw(NamedTuple):
    """A red process, the number of frequencies that carry it, and its power of 1400 MHz/ν."""

    log10_amplitude: float
    gamma: float
    n_frequencies: int
    chromatic_index: float

    def variances(self, span: float) -> Floats:
        """Return the variance of each sine and cosine, at the harmonics of a span."""
        return power_law(self.log10_amplitude, self.gamma, harmonics(self.n_frequencies, span), span)


class Doubt(NamedTuple):
    """Something that a pulsar's keys leave open.

    Attributes:
        term: "equad", "ecorr", "dm", "chrom", or the name of a dip.
        readings: The conventions that it may be in, or a dip's chromatic indices, with the usual one first.
        source: Where the keys came from. The pulsars of one source share a reading.
        is_stated: Whether the keys claim the usual reading.
    """

    term: str
    readings: tuple[Any, ...]
    source: object
    is_stated: bool = False


class PulsarNoise:
    """One pulsar's noise. Each array has a value for every TOA.

    Attributes:
        variance: The TOA's own variance, under each reading of its EQUAD.
        epochs: The index of the first TOA of its epoch.
        jitter: That epoch's ECORR².
        dips: For each exponential dip, its delay at 1400 MHz and its chromatic index.
        chromatic: The power laws that depend on the radio frequency, under "dm" and "chrom".
        red: The red noise, if it is taken as given.
        red_count: How many harmonics of the pulsar's own span carry red noise, or 0 if no key says.
        doubts: What the keys leave open.
    """

    variance: dict[str, Floats]
    epochs: Integers
    jitter: Floats
    red: PowerLaw | None = None
    red_count = 0

    def __init__(self) -> None:
        self.dips: dict[str, tuple[Floats, float]] = {}
        self.chromatic: dict[str, PowerLaw] = {}
        self.doubts: list[Doubt] = []

    @property
    def is_alone(self) -> NDArray[np.bool_]:
        """Whether each TOA is the only one of its epoch."""
        return np.bincount(self.epochs)[self.epochs] == 1


@dataclass(frozen=True)
class Reduced:
    """A root, and the log-determinant of the covariance that has been integrated out of it."""

    root: Floats
    log_determinant: float = 0.0

    def without(self, variances: Floats) -> "Reduced":
        """Return the root of the other columns, once the first ones are noise with these variances."""
        count = len(variances)
        if not count:
            return self
        stack = np.vstack([self.root, np.eye(count, self.root.shape[1])])
        stack[: len(self.root), :count] *= np.sqrt(variances)
        root = _triangle(stack)
        gained = 2 * float(np.log(abs(np.diag(root)[:count])).sum())
        return Reduced(root[count:, count:], self.log_determinant + gained)

    def statistics(self, variances: Floats, count: int) -> tuple[Floats, Floats, float]:
        """Return X and Z of the first `count` columns, and χ², for these variances of all the columns."""
        columns = [*range(len(variances)), *range(count), -1]
        root = Reduced(self.root[:, columns]).without(variances).root
        gram = root.T @ root
        return gram[:-1, -1], gram[:-1, :-1], float(gram[-1, -1])


@dataclass(eq=False)
class Reduction:
    """One pulsar's data and noise, which can be reduced under any reading of its doubts.

    Attributes:
        pulsar: The data.
        noise: Their noise.
        span: That of the array, in seconds. The root has a sine and a cosine at each of its first harmonics.
        n_harmonics: How many of those.
        reading: The reading of each doubt that is chosen so far, under its term.
        dof: The degrees of freedom that the timing model leaves, once the data have been reduced.
    """

    pulsar: Residuals
    noise: PulsarNoise
    span: float
    n_harmonics: int
    reading: dict[str, Any] = field(default_factory=dict)
    dof: int = 0
    _whitened: dict[str, Reduced] = field(init=False, default_factory=dict)

    def reduced(self, changes: Mapping[str, Any] = {}) -> Reduced:
        """Return the root of the achromatic Fourier columns and the residuals, with `changes` of reading."""
        reading = {**self.reading, **changes}
        # The chromatic processes keep their columns until the last step, so their units cost little to try.
        variances = [np.zeros(0)]
        for kind, law in self.noise.chromatic.items():
            unit = TEMPONEST_DM if reading.pop(kind) == "temponest" else 1
            variances.append(unit**2 * law.variances(np.ptp(self.pulsar.toas)))
        if repr(reading) not in self._whitened:
            self._whitened[repr(reading)] = self._without_white_and_timing(reading)
        return self._whitened[repr(reading)].without(np.concatenate(variances))

    def _without_white_and_timing(self, reading: Mapping[str, Any]) -> Reduced:
        """Return the root of the chromatic columns, the achromatic ones, and the residuals less any dips."""
        pulsar, noise = self.pulsar, self.noise
        variance = noise.variance[reading.get("equad", "t2")]
        jitter = noise.jitter * ~noise.is_alone if reading.get("ecorr") == "not used" else noise.jitter
        delays = pulsar.residuals
        for name, (dip, index) in noise.dips.items():
            delays = delays - dip * (1400 / pulsar.radio_frequencies) ** reading.get(name, index)

        design, roots = pulsar.design_matrix, []
        for rows in _stretches(pulsar.toas, noise.epochs):
            # Most columns of a real design matrix, such as DMX, are zero outside a short stretch.
            timing = design[rows]
            active = np.flatnonzero(timing.any(axis=0))
            columns = np.hstack([timing[:, active], *self._fourier_columns(rows), delays[rows, None]])
            whitened = _whitened(columns, variance[rows], noise.epochs[rows], jitter[rows])
            root = _triangle(whitened)[: len(rows)]
            of_timing = np.zeros((len(root), design.shape[1]))
            of_timing[:, active] = root[:, : len(active)]
            roots.append(np.hstack([of_timing, root[:, len(active) :]]))

        rest, rank = _without_timing(_triangle(np.vstack(roots)), design.shape[1])
        self.dof = len(delays) - rank
        if self.dof < 1:
            raise InputError(
                f"{pulsar.name} has too few TOAs: its timing model of {design.shape[1]} parameters absorbs "
                f"all {len(delays)} of them"
            )
        shared = 1 + jitter * np.bincount(noise.epochs, 1 / variance, len(variance))
        return Reduced(rest.root, rest.log_determinant + np.log(variance * shared).sum())

    def _fourier_columns(self, rows: Integers) -> Iterator[Floats]:
        """Yield these TOAs' rows of each chromatic process's basis, and then of the achromatic one."""
        toas, own_span = self.pulsar.toas[rows], np.ptp(self.pulsar.toas)
        for law in self.noise.chromatic.values():
            scale = (1400 / self.pulsar.radio_frequencies[rows, None]) ** law.chromatic_index
            yield scale * _harmonic_basis(toas, law.n_frequencies, own_span)
        yield _harmonic_basis(toas, self.n_harmonics, self.span)


def _harmonic_basis(toas: Floats, count: int, span: float) -> Floats:
    """Return `fourier_basis` at the harmonics of a span. Products are several times faster than sines."""
    first = np.exp(-2j * np.pi * toas / span)
    powers = np.cumprod(np.repeat(first[:, None], count, axis=1), axis=1)
    return (1j * powers).view(float)  # i·exp(−iφ) = sin φ + i cos φ


def _without_timing(root: Floats, count: int) -> tuple[Reduced, int]:
    """Integrate out the first `count` columns under a flat prior. Return the rest, and their rank."""
    timing = root[:count, :count]
    lengths = np.linalg.norm(timing, axis=0)
    vectors, levels, _ = np.linalg.svd(timing / np.where(lengths > 0, lengths, 1))
    rank = int(np.sum(levels > _RANK_TOLERANCE * levels.max(initial=0)))
    beyond_rank = vectors[:, rank:].T @ root[:count, count:]
    rest = _triangle(np.vstack([beyond_rank, root[count:, count:]]))
    # This is exact but for a constant, if no column repeats others.
    log_determinant = 2 * (np.log(levels[:rank]).sum() + np.log(lengths[lengths > 0]).sum())
    return Reduced(rest, log_determinant), rank


def _triangle(matrix: Floats) -> Floats:
    """Return the square R of a QR factorization."""
    width = matrix.shape[1]
    packed = lapack.dgeqrt(min(32, *matrix.shape), matrix)[0]
    result = np.zeros((width, width))
    result[: len(packed)] = np.triu(packed[:width])
    return result


def ecorr_epochs(toas: Floats, groups: Integers, jitter: Floats) -> tuple[Integers, Floats]:
    """Return the `epochs` and `jitter` of a `PulsarNoise`, for TOAs in `groups` that each share an ECORR²."""
    epochs, jitter = np.arange(len(toas)), jitter.copy()
    for group in np.unique(groups[jitter > 0]):
        rows = np.flatnonzero(groups == group)
        rows = rows[np.argsort(toas[rows], kind="stable")]
        ends = np.searchsorted(toas[rows], toas[rows] + _EPOCH_SECONDS)
        start = 0
        while start < len(rows):
            stop = max(ends[start], start + 1)
            epochs[rows[start:stop]] = rows[start]
            start = stop
        # enterprise gives no ECORR to an epoch of one TOA. Where a backend has only such epochs, the value
        # must be from a program that does.
        alone = np.bincount(epochs[rows])[epochs[rows]] < 2
        if not alone.all():
            jitter[rows[alone]] = 0
    return epochs, jitter


def _stretches(toas: Floats, epochs: Integers) -> Iterator[Integers]:
    """Yield the rows in order of time, in pieces that keep each epoch whole and its TOAs adjacent."""
    order = np.lexsort((epochs, toas[epochs]))
    starts = np.append(np.flatnonzero(np.diff(epochs[order], prepend=-1)), len(toas))
    edges = np.unique(starts[np.searchsorted(starts, [*range(0, len(toas), _TOAS_AT_ONCE), len(toas)])])
    for start, stop in pairwise(edges):
        yield order[start:stop]


def _whitened(columns: Floats, variance: Floats, epochs: Integers, jitter: Floats) -> Floats:
    """Apply the inverse root of the white noise, which in each epoch is diagonal plus a constant.

    That takes a share of the epoch's weighted mean from each TOA. The `columns` are overwritten.
    """
    if jitter.any():
        starts = np.flatnonzero(np.diff(epochs, prepend=-1))
        weight = np.add.reduceat(1 / variance, starts)
        share = 1 - 1 / np.sqrt(1 + jitter[starts] * weight)
        taken = np.add.reduceat(columns / variance[:, None], starts) * (share / weight)[:, None]
        columns -= np.repeat(taken, np.diff(starts, append=len(variance)), axis=0)
    columns /= np.sqrt(variance)[:, None]
    return columns
