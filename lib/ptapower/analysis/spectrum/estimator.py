"""Band powers of real correlations, whose noise is not Gaussian and depends on the sky.

With x = φ^½ X, its isotropic covariance Σ, and the filter W_m of each mode of the dirty map,

    q_b  = Σ_{m ∈ b} [(xᵀW_m x)² − 4 xᵀW_m Σ W_m x + 2 tr(W_m Σ W_m Σ)]
    M_bc = Σ_{m ∈ b, n ∈ c} [(tr W_m D_n)² + 2 tr(W_m D_n W_m D_n)]

and ⟨q⟩ = M C. This is the realization-dependent bias of CMB lensing (Namikawa, Hanson and Takahashi 2013,
arXiv:1209.0091), applied to the band powers of Tegmark (1997, astro-ph/9611174). A table of pairs has no x,
so the middle term of its q takes its mean value.

Both sums hold Σ_m W_m ⊗ W_m with two indices swapped. That has pulsars⁴ entries for each band, so it is made
for one pulsar at a time and never kept.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import sph_harm_y

from ..._shared import linalg, memory, sphere
from ..._shared.checks import Floats, Integers
from ..._shared.errors import DegenerateBandsError, InputError
from ..._shared.threads import thread_map
from ...arrays.band_powers import invert_windows, multipole_bands
from ...paper.arrays import PulsarArray, counting_multipole
from ...paper.estimators import QuadraticForm
from ...paper.response import P00_PER_AMPLITUDE, harmonic_response
from ..timing.overlap import isotropic_overlap
from .channels import Channel, Sets

DEFAULT_LMAX = 6
DEFAULT_TAIL = 40
_FEWEST_PULSARS = 4
#: The second and third parts of the last band start at these multiples of its first ℓ.
_PARTS = (1.43, 2.3)
_STRIPS = 6


def checked_bands(array: PulsarArray, lmax: int | None = None, tail: int | None = None) -> Integers:
    """Return a band for each ℓ up to `lmax`, and one from there to `tail`."""
    if len(array) < _FEWEST_PULSARS:
        raise InputError(f"a spectrum needs at least {_FEWEST_PULSARS} pulsars, not {len(array)}")
    default = min(DEFAULT_LMAX, max(counting_multipole(array), 1))
    lmax = memory.checked_multipole("lmax", default if lmax is None else lmax, 1)
    # The response's power per multipole falls as ℓ⁻³, so this leaves out about 3% of the last band's.
    tail = min(max(DEFAULT_TAIL, 6 * lmax), memory.MAX_MULTIPOLE) if tail is None else tail
    return np.array(multipole_bands(1, lmax, tail=memory.checked_multipole("tail", tail, lmax + 1)))


def split_bands(bands: Integers) -> Integers:
    """Return the bands with the last in up to three parts, so that it need not be flat."""
    first, last = bands[-1].tolist()
    starts = [start for start in (first, *(round(first * part) for part in _PARTS)) if start <= last]
    return np.array([*bands[:-1], *((low, high - 1) for low, high in pairwise([*starts, last + 1]))])


def mixing(windows: Floats, bands: Integers) -> Floats:
    """Return what turns q into each of `bands` and the flat level, given the M of their `split_bands`.

    The single multipoles are free of each part of the last band, unless the pairs are too few to tell the
    parts apart. The last band itself is one weighted mean of them.
    """
    singles = len(bands) - 1
    joined = np.eye(len(bands))[np.minimum(np.arange(len(windows)), singles)].T
    result = invert_windows(joined @ windows @ joined.T, bands) @ joined
    with suppress(DegenerateBandsError):
        result[:singles] = invert_windows(windows, split_bands(bands))[:singles]
    return np.vstack([result, np.full(len(windows), 1 / windows.sum())])


# A pulsar's own power, (1 − μ)²/2, is Σ_ℓm of these times Y_ℓm(pulsar) Y_ℓm(Ω). It ends at ℓ = 2.
_OWN_POWER = 4 * np.pi * np.array([2 / 3, -1 / 3, 1 / 15])


class BandModes:
    """The modes V_m of one band. Only Σ_m V_m ⊗ V_m matters, so any rotation of them will do.

    Args:
        columns: A column for each mode, with a row for each pair and then one for each pulsar.
        index: From `row_index`.
    """

    def __init__(self, columns: Floats, index: Integers) -> None:
        self.columns, self._index = columns, index
        # For so many modes, it is quicker to look the sums up than to make them each time.
        self._wide = columns.shape[1] > max(100, len(columns) / 16)
        self._table = columns @ columns.T if self._wide else columns[index]

    def crossed(self, a: int, out: Floats) -> None:
        """Put Σ_m V_ab V_dc in `out`, whose axes are (d, b, c) with d ≥ a."""
        if self._wide:
            out[:] = self._table[self._index[a]].take(self._index[a:], axis=1).swapaxes(0, 1)
        else:
            np.matmul(self._table[a], self._table[a:].swapaxes(1, 2), out=out)

    def direct(self, a: int, out: Floats) -> None:
        """Put Σ_m V_ad V_bc in `out`, with the same axes."""
        if self._wide:
            self._table[self._index[a, a:]].take(self._index, axis=1, out=out, mode="clip")
        else:
            np.matmul(
                self._table[a, a:], self._table.reshape(self._index.size, -1).T, out=out.reshape(len(out), -1)
            )


def row_index(array: PulsarArray) -> Integers:
    """Return the row of `BandModes.columns` that holds each entry (a, b), shape (pulsars, pulsars)."""
    index = np.diag(array.n_pairs + np.arange(len(array)))
    first, second = array.pairs.T
    index[first, second] = index[second, first] = np.arange(array.n_pairs)
    return index


def sky_modes(array: PulsarArray, bands: Integers) -> list[BandModes]:
    """Return the change of Γ_ab, a = b included, for a unit of each mode of the sky, at C_ℓ/C_0 = 1."""
    pairs = harmonic_response(array, int(bands[-1, 1])).matrix
    own = _own_response(array)
    result = []
    for low, high in bands.tolist():
        modes = slice(low**2, (high + 1) ** 2)
        columns = np.pad(pairs[:, modes], ((0, len(array)), (0, 0)))
        columns[array.n_pairs :, : own[:, modes].shape[1]] = own[:, modes]
        columns *= P00_PER_AMPLITUDE
        compressed = linalg.root([columns]) if columns.shape[1] > len(columns) else columns
        result.append(BandModes(compressed, row_index(array)))
    return result


def _own_response(array: PulsarArray) -> Floats:
    """Return twice γ_aa,ℓm up to ℓ = 2, shape (pulsars, 9). The pulsar term gives the second half."""
    m, ell = np.triu_indices(3)
    theta, phi = np.radians(90 - array.dec_deg)[:, None], np.radians(array.ra_deg)[:, None]
    harmonics = sphere.from_healpy(sph_harm_y(ell, m, theta, phi).conj(), 2)
    return harmonics * sphere.per_mode(_OWN_POWER)


def contract(
    filters: Sequence[BandModes],
    sky: Sequence[BandModes],
    transfer: Floats,
    covariance: Floats | None,
) -> tuple[Floats | None, Floats]:
    """Return Σ_m W_m Σ W_m for each band, and Σ_mn tr(W_m D_n W_m D_n) for each two bands.

    Args:
        filters: The W_m of each band.
        sky: The Γ_n of each band.
        transfer: U_a U_b, so that D_n has the blocks Γ_ab,n U_a U_b; shape (pulsars, pulsars, n, n).
        covariance: The blocks of Σ, of the same shape. Without them there are no kernels.

    Returns:
        The kernels, shape (bands, pulsars·n, pulsars·n), and the traces, shape (bands, bands). Each kernel
        is folded onto its blocks a ≤ d, which leaves its quadratic form as it is.
    """
    count, _, n, _ = transfer.shape
    kernels = np.zeros((0 if covariance is None else len(filters), count, n, count, n))
    moved = transfer.reshape(count, count, -1)[..., transfer.any(axis=(0, 1)).ravel()]

    def for_pulsar(a: int) -> Floats:
        later = count - a
        twice = np.append(1.0, np.full(later - 1, 2.0))[:, None]
        # Each array below has the axes (band, d, b, c), for d ≥ a.
        left, right = np.empty((2, len(filters), later, count, count))
        for band, (weights, modes) in enumerate(zip(filters, sky, strict=True)):
            weights.crossed(a, left[band])
            modes.direct(a, right[band])
        if covariance is not None:
            rows = left.reshape(-1, count**2) @ covariance.reshape(count**2, n**2)
            kernels[:, a, :, a:] = (rows.reshape(-1, later, n, n) * twice[..., None]).swapaxes(1, 2)
        right *= ((moved[a, a:] * twice) @ moved.reshape(count**2, -1).T).reshape(later, count, count)
        return left.reshape(len(filters), -1) @ right.reshape(len(sky), -1).T

    traces = np.sum(thread_map(for_pulsar, range(count)), axis=0)
    return None if covariance is None else kernels.reshape(len(filters), count * n, count * n), traces


@dataclass(frozen=True, eq=False)
class BandEstimator:
    """The estimator of C_ℓ/C_0 in each band, and then of the flat level. Call it on a channel's `Sets`.

    Attributes:
        channel: The data that it is for.
        form: The filter that turns ρ into the dirty map, the modes of each q, and what mixes the q.
        flat_weights: The share of each band's C_ℓ/C_0 in the mean of the flat level, shape (bands,).
        bias: The mean of the first term of each q for an isotropic background.
        kernels: Σ W_m Σ W_m for each q, folded onto its upper blocks; or None, for a fixed noise bias.
    """

    channel: Channel
    form: QuadraticForm
    flat_weights: Floats
    bias: Floats
    kernels: Floats | None = None

    def __call__(self, sets: Sets) -> Floats:
        """Return the statistics, shape (sets, bands + 1)."""
        return self.with_rescaled(sets)[0]

    def flat(self, sets: Sets) -> Floats:
        """Return the flat level alone, shape (sets,)."""
        return self(sets)[:, -1]

    def with_rescaled(self, sets: Sets) -> Floats:
        """Return them, and also those of the sets scaled to the model's power: shape (2, sets, bands + 1)."""
        # Simulations need only the distribution, for which single precision is ample and twice as fast.
        rows, kernels = self._single if len(sets.rho) > 1 else self._scaled(np.float64)
        dirty = ((sets.rho - self.channel.isotropic) / self.channel.noise.sigma).astype(rows.dtype) @ rows.T
        unit, power = self.bias.max(), np.stack([np.ones_like(sets.power), sets.power])[..., None]
        squares = unit * np.add.reduceat(dirty**2, self.form.edges[:-1], axis=1).astype(float) / power**2
        if kernels is None or sets.x is None:
            return np.asarray((squares - self.bias) @ self.form.mixing.T)
        size, count, n = sets.x.shape
        x, forms = (sets.x.reshape(size, -1) / self._level).astype(rows.dtype), np.zeros(squares.shape[1:])
        # Each kernel is zero below its diagonal blocks.
        for start, stop in pairwise(n * (count * i // _STRIPS) for i in range(_STRIPS + 1)):
            for band, kernel in enumerate(kernels):
                forms[:, band] += np.einsum(
                    "ij,ij->i", x[:, :stop] @ kernel[:stop, start:stop], x[:, start:stop]
                )
        return np.asarray((squares - 4 * unit * forms / power + self.bias) @ self.form.mixing.T)

    @cached_property
    def _level(self) -> float:
        return float(self.channel.gain.max() ** 0.25)

    @cached_property
    def _single(self) -> tuple[Floats, Floats | None]:
        return self._scaled(np.float32)

    def _scaled(self, kind: type) -> tuple[Floats, Floats | None]:
        """Return the filter of ρ/σ and the kernels of x/`_level`, in units in which the largest bias is 1."""
        rows = (self.form.filter * (self.channel.noise.sigma / np.sqrt(self.bias.max()))).astype(kind)
        return rows, None if self.kernels is None else (
            self.kernels * (self._level**2 / self.bias.max())
        ).astype(kind)


def build_estimator(channel: Channel, bands: Integers, sky: Sequence[BandModes]) -> BandEstimator:
    """Return a channel's estimator of `bands`. `sky` holds the `sky_modes` of their `split_bands`."""
    array, noise, kept, own = channel.array, channel.noise, channel.kept, channel.summary.unitless_z
    index, count = row_index(array), len(array)
    places = index[tuple(channel.pairs.T)]
    edges = np.cumsum([0, *(band.columns.shape[1] for band in sky)])
    white = noise.whiten(np.hstack([band.columns[places] for band in sky])).T
    monopole = noise.whiten(channel.isotropic[:, None])[:, 0]
    white -= np.outer(white @ monopole, monopole / (monopole @ monopole))
    windows = linalg.gram_power(white, edges)
    bias = np.add.reduceat(np.einsum("ij,ij->i", white, white), edges[:-1])
    rows = noise.unwhiten_filter(white)
    del white

    # The sum runs over every frequency, because the timing model mixes them.
    transfer = own[:, None, kept] @ own[None, :, :, kept]
    covariance = None
    if channel.observed.x is not None:
        covariance = transfer * isotropic_overlap(array)[..., None, None]
        covariance[range(count), range(count)] = own[:, kept][..., kept]
    halves = np.zeros((array.n_pairs + count, len(rows)))
    halves[places] = channel.on_products(rows).T / 2
    filters = [BandModes(halves[:, start:stop], index) for start, stop in pairwise(edges)]
    kernels, traces = contract(filters, sky, transfer, covariance)
    windows += 2 * traces
    shares = np.add.reduceat(windows.sum(axis=0), range(len(bands))) / windows.sum()
    return BandEstimator(channel, QuadraticForm(rows, edges, mixing(windows, bands)), shares, bias, kernels)
