"""One pulsar's Gaussian likelihood, reduced by orthogonal transformations to a size that its TOAs do not set.

Everything is kept as a triangular root R, with RᵀR = [basis, r]ᵀ C⁻¹ [basis, r] for the covariance C so far.
Nothing is squared or subtracted, so steep spectra and badly scaled design matrices lose no precision.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from ..._shared.checks import Floats, Integers
from ..._shared.errors import InputError
from .power_law import fourier_basis, harmonics, power_law
from .residuals import Residuals

#: TempoNest's DM amplitude times this is enterprise's, which is that of the delay at 1400 MHz.
TEMPONEST_DM = np.sqrt(12) * np.pi / (1400**2 * 2.41e-4)
_EPOCH_SECONDS = 1.0
_TOAS_AT_ONCE = 2048
# Of the design matrix with unit columns. Directions below this are round-off of columns that repeat others.
_RANK_TOLERANCE = 1e-13


@dataclass(frozen=True)
class PowerLaw:
    """A red process, the number of frequencies that carry it, and its power of 1400 MHz/ν."""

    log10_amplitude: float
    gamma: float
    count: int
    index: float


@dataclass(frozen=True)
class PulsarNoise:
    """One pulsar's terms. Each array has a value for every TOA.

    Attributes:
        scatter: The TOA's own standard deviation, if its EQUAD is read as "t2" and as "tn".
        equad_label: Which of those the keys claim, if they claim one.
        epochs: The index of the first TOA of its epoch.
        jitter: That epoch's ECORR².
        dips: The delay from exponential dips.
        chromatic: The power laws that depend on the radio frequency, by "dm" and "chrom".
        red: The red noise, if it is given.
        red_count: The number of its frequencies, whether it is given or fitted.
        sources: Where "equad" and "dm" came from, if it has them. Those of one source share a convention.
    """

    scatter: dict[str, Floats]
    equad_label: str | None
    epochs: Integers
    jitter: Floats
    dips: Floats
    chromatic: dict[str, PowerLaw]
    red: PowerLaw | None
    red_count: int
    sources: dict[str, object]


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


def chromatic_variances(pulsar: Residuals, noise: PulsarNoise, dm_convention: str) -> Floats:
    """Return the variances of the DM and chromatic columns, which come first in the root of `reduce`."""
    span, parts = float(np.ptp(pulsar.toas)), [np.zeros(0)]
    for kind, law in noise.chromatic.items():
        variances = power_law(law.log10_amplitude, law.gamma, harmonics(law.count, span), span)
        parts.append(variances * (TEMPONEST_DM**2 if (kind, dm_convention) == ("dm", "temponest") else 1))
    return np.concatenate(parts)


def reduce(pulsar: Residuals, noise: PulsarNoise, frequencies: Floats, equad: str) -> tuple[Reduced, int]:
    """Whiten the data and project out the timing model. Return the root, and the degrees of freedom.

    The columns are those of the DM and chromatic processes, of the `frequencies`, and the residuals less any
    dips. `equad` is the convention of the EQUADs.
    """
    design, delays = pulsar.design_matrix, pulsar.residuals - noise.dips
    sigma, epochs, jitter = noise.scatter[equad], noise.epochs, noise.jitter
    n_timing, span, roots = design.shape[1], float(np.ptp(pulsar.toas)), []
    for rows in _stretches(pulsar.toas, epochs):
        toas, timing = pulsar.toas[rows], design[rows]
        # Most columns of a real design matrix, such as DMX, are zero outside a short stretch.
        active = np.flatnonzero(timing.any(axis=0))
        parts = [timing[:, active]]
        for law in noise.chromatic.values():
            scale = (1400 / pulsar.radio_frequencies[rows, None]) ** law.index
            parts.append(fourier_basis(toas, harmonics(law.count, span)) * scale)
        columns = np.hstack([*parts, fourier_basis(toas, frequencies), delays[rows, None]])
        root = _triangle(_whitened(columns, sigma[rows], epochs[rows], jitter[rows]))[: len(rows)]
        spread = np.zeros((len(root), n_timing))
        spread[:, active] = root[:, : len(active)]
        roots.append(np.hstack([spread, root[:, len(active) :]]))
    root = _triangle(np.vstack(roots))
    lengths = np.linalg.norm(root[:n_timing, :n_timing], axis=0)
    vectors, levels, _ = np.linalg.svd(root[:n_timing, :n_timing] / np.where(lengths > 0, lengths, 1))
    rank = int((levels > _RANK_TOLERANCE * levels.max(initial=0)).sum())
    if len(pulsar.toas) <= rank:
        raise InputError(
            f"{pulsar.name} has too few TOAs: its timing model of {n_timing} parameters absorbs all "
            f"{len(pulsar.toas)} of them"
        )
    rest = np.vstack([vectors[:, rank:].T @ root[:n_timing, n_timing:], root[n_timing:, n_timing:]])
    shared = 1 + jitter * np.bincount(epochs, sigma**-2, len(sigma))
    # The last two terms are the timing model's, and are exact but for a constant if no column repeats others.
    terms = sigma**2, shared, levels[:rank] ** 2, lengths[lengths > 0] ** 2
    return Reduced(_triangle(rest), float(np.log(np.concatenate(terms)).sum())), len(pulsar.toas) - rank


def _triangle(matrix: Floats) -> Floats:
    """Return the square R of a QR factorization."""
    width = matrix.shape[1]
    packed = lapack.dgeqrt(min(32, *matrix.shape), matrix)[0]
    result = np.zeros((width, width))
    result[: len(packed)] = np.triu(packed[:width])
    return result


def ecorr_epochs(toas: Floats, groups: NDArray[np.str_], jitter: Floats) -> tuple[Integers, Floats]:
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


def _whitened(columns: Floats, sigma: Floats, epochs: Integers, jitter: Floats) -> Floats:
    """Apply the inverse root of the white noise, which in each epoch is diagonal plus a constant."""
    if jitter.any():
        starts = np.flatnonzero(np.diff(epochs, prepend=-1))
        weight = np.add.reduceat(sigma**-2, starts)
        means = np.add.reduceat(columns / sigma[:, None] ** 2, starts) / weight[:, None]
        means *= 1 - 1 / np.sqrt(1 + jitter[starts] * weight)[:, None]
        columns = columns - np.repeat(means, np.diff(starts, append=len(sigma)), axis=0)
    return columns / sigma[:, None]
