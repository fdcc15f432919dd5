"""Band powers of real correlations, whose noise is not Gaussian and depends on the sky.

With x = φ^½ X, its isotropic covariance Σ, and the filter W_m of each mode of the dirty map,

    q_b  = Σ_{m ∈ b} [(xᵀW_m x)² − 4 xᵀW_m Σ W_m x + 2 tr(W_m Σ W_m Σ)]
    M_bc = Σ_{m ∈ b, n ∈ c} [(tr W_m D_n)² + 2 tr(W_m D_n W_m D_n)]

and ⟨q⟩ = M C. This is the realization-dependent bias of CMB lensing (Namikawa, Hanson and Takahashi 2013,
arXiv:1209.0091), applied to the band powers of Tegmark (1997, astro-ph/9611174). The middle term only lowers
the scatter, so it may take its mean value: it does for the faint high frequencies, and for a table of pairs,
which has no x.

Both sums hold Σ_m W_m ⊗ W_m with two indices swapped. That has pulsars⁴ entries for each band, so it is made
for one pulsar at a time and never kept.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.special import sph_harm_y

from ..._shared import linalg, memory, sphere
from ..._shared.checks import Floats, Integers, read_only
from ..._shared.errors import DegenerateBandsError, InputError
from ..._shared.notices import option
from ..._shared.threads import thread_map
from ...arrays.band_powers import invert_windows, multipole_bands
from ...paper.arrays import PulsarArray, counting_multipole
from ...paper.response import P00_PER_AMPLITUDE, harmonic_response
from ..timing.overlap import isotropic_overlap
from .channels import Channel, Sets, information

DEFAULT_LMAX = 6
DEFAULT_TAIL = 40
_FEWEST_PULSARS = 4
#: The parts of the last band start at these multiples of its first ℓ.
_PARTS = np.array([1, 1.43, 2.3])
#: From so many pulsars on, the estimator works in single precision, which is twice as fast.
_MANY_PULSARS = 40
#: The noise bias does not follow the data in coefficients with less than this share of the information.
_NEGLIGIBLE = 0.003


def checked_bands(array: PulsarArray, lmax: int | None = None, tail: int | None = None) -> Integers:
    """Return a band for each ℓ up to `lmax`, and one from there to `tail`."""
    if len(array) < _FEWEST_PULSARS:
        raise InputError(f"a spectrum needs at least {_FEWEST_PULSARS} pulsars, not {len(array)}")
    default = min(DEFAULT_LMAX, max(counting_multipole(array), 1))
    lmax = memory.checked_multipole("lmax", default if lmax is None else lmax, 1)
    if lmax >= array.n_pairs:
        raise DegenerateBandsError(
            f"{option('lmax', lmax)} asks for more bands than the {array.n_pairs} pairs of {len(array)} "
            f"pulsars can tell apart. Use a lower lmax: the default for them is {default}"
        )
    # The response's power per multipole falls as ℓ⁻³, so this leaves out about 3% of the last band's.
    tail = min(max(DEFAULT_TAIL, 6 * lmax), memory.MAX_MULTIPOLE) if tail is None else tail
    tail = memory.checked_multipole("tail", tail, lmax + 1)
    return read_only(np.array(multipole_bands(1, lmax, tail=tail)))


def split_bands(bands: Integers) -> Integers:
    """Return the bands with the last in up to three parts, so that it need not be flat."""
    first, last = bands[-1].tolist()
    starts = np.round(first * _PARTS).astype(int)
    starts = starts[starts <= last]
    parts = np.column_stack([starts, [*(starts[1:] - 1), last]])
    return np.vstack([bands[:-1], parts])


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
    precision = np.float32 if len(array) >= _MANY_PULSARS else np.float64
    result = []
    for low, high in bands.tolist():
        modes = slice(low**2, (high + 1) ** 2)
        columns = np.pad(pairs[:, modes], ((0, len(array)), (0, 0)))
        columns[array.n_pairs :, : own[:, modes].shape[1]] = own[:, modes]
        columns *= P00_PER_AMPLITUDE
        if columns.shape[1] > len(columns):
            columns = linalg.root([columns])
        result.append(BandModes(columns.astype(precision), row_index(array)))
    return result


def _own_response(array: PulsarArray) -> Floats:
    """Return twice γ_aa,ℓm up to ℓ = 2, shape (pulsars, 9). The pulsar term gives the second half."""
    m, ell = np.triu_indices(3)
    theta, phi = np.radians(90 - array.dec_deg)[:, None], np.radians(array.ra_deg)[:, None]
    harmonics = sphere.from_healpy(sph_harm_y(ell, m, theta, phi).conj(), 2)
    return harmonics * sphere.per_mode(_OWN_POWER)


def contract(
    filters: Sequence[BandModes], sky: Sequence[BandModes], transfer: Floats, covariance: Floats
) -> tuple[Floats, Floats]:
    """Return Σ_m W_m Σ W_m for each band, and Σ_mn tr(W_m D_n W_m D_n) for each two bands.

    Args:
        filters: The W_m of each band.
        sky: The Γ_n of each band.
        transfer: U_a U_b, so that D_n has the blocks Γ_ab,n U_a U_b, shape (pulsars, pulsars, k, k).
        covariance: The blocks of Σ for some of the k coefficients, shape (pulsars, pulsars, n, n).

    Returns:
        The kernels, shape (bands, pulsars·n, pulsars·n), and the traces, shape (bands, bands). Each kernel
        is folded onto its blocks a ≤ d, which leaves its quadratic form as it is.
    """
    count, _, n, _ = covariance.shape
    kernels = np.zeros((len(filters), count, n, count, n), transfer.dtype)
    transfer = transfer[..., transfer.any(axis=(0, 1))]

    def for_pulsar(a: int) -> Floats:
        later = count - a
        twice = np.array([1] + [2] * (later - 1), transfer.dtype)[:, None]
        # These have the axes (band, d, b, c), for d ≥ a.
        weights, changes = np.empty((2, len(filters), later, count, count), transfer.dtype)
        for band in range(len(filters)):
            filters[band].crossed(a, weights[band])
            sky[band].direct(a, changes[band])
        blocks = weights.reshape(-1, count**2) @ covariance.reshape(count**2, n**2)
        kernels[:, a, :, a:] = (blocks.reshape(len(filters), later, n, n) * twice[..., None]).swapaxes(1, 2)
        changes *= np.tensordot(transfer[a, a:] * twice, transfer, (1, 2))
        return weights.reshape(len(filters), -1) @ changes.reshape(len(sky), -1).T

    traces = np.sum(thread_map(for_pulsar, range(count)), axis=0, dtype=float)
    return kernels.reshape(len(filters), count * n, count * n), traces


class Values(NamedTuple):
    """The estimates of some `Sets`: of each band and then of the flat level, shape (sets, bands + 1).

    Attributes:
        plain: With the channel's noise and amplitude. These are unbiased if both are the truth.
        rescaled: With each set scaled to the model's power first.
        amplitude: The `amplitude` of the sets.
    """

    plain: Floats
    rescaled: Floats
    amplitude: Floats | float


@dataclass(frozen=True, eq=False)
class BandEstimator:
    """The estimator of C_ℓ/C_0 in each band, and then of the flat level. Call it on a channel's `Sets`.

    Attributes:
        channel: The data that it is for.
        settings: The fields of a `Spectrum` that describe it: its bands, and any ℓ_rec and κ.
        rows: The filter that turns ρ into the dirty map, shape (modes, pairs). It is blind to the monopole.
        edges: Where the modes of each q start, and where the last end.
        mixing: What turns the q into the estimates.
        flat_weights: The share of each band's C_ℓ/C_0 in the mean of the flat level, shape (bands,).
        bias: The mean of each q for an isotropic background, before it is subtracted.
        kernels: Σ W_m Σ W_m for each q, for the Fourier coefficients in `followed`. Without them, the noise
            bias does not follow the data.
    """

    channel: Channel
    settings: dict[str, Any]
    rows: Floats
    edges: Integers
    mixing: Floats
    flat_weights: Floats
    bias: Floats
    kernels: Floats | None = None
    followed: Integers | None = None

    def __call__(self, sets: Sets) -> Values:
        """Return the estimates."""
        precision = self.rows.dtype

        def sums_of_squares(rho: Floats) -> Floats:
            dirty = rho.T.astype(precision) @ self.rows.T
            return np.array([np.vecdot(band, band) for band in np.hsplit(dirty, self.edges[1:-1])])

        squares = linalg.by_columns(sums_of_squares, sets.rho.T, len(self.rows)).T
        forms = np.zeros(squares.shape)
        if self.kernels is not None and sets.x is not None:
            x = sets.x[..., self.followed].reshape(len(squares), -1).astype(precision)
            forms = np.transpose([np.vecdot(x @ kernel, x) for kernel in self.kernels])

        def at_power(power: Floats) -> Floats:
            return (squares / power**2 - 4 * forms / power - self.bias) @ self.mixing.T

        return Values(at_power(np.ones_like(sets.power)), at_power(sets.power), sets.amplitude)

    def simulated(self) -> tuple[Values, Values | None]:
        """Return the estimates of the isotropic simulations, and, for ratios, of those with a source."""
        channel = self.channel
        isotropic = self(channel.sets(channel.simulations.isotropic))
        return isotropic, self(channel.sets_with_sources()) if channel.has_ratios else None


def build_estimator(channel: Channel, bands: Integers, sky: Sequence[BandModes]) -> BandEstimator:
    """Return a channel's estimator of `bands`. `sky` holds the `sky_modes` of their `split_bands`.

    Inside, x² is in units of 1/σ of the best pair, which keeps all numbers near 1 for single precision.
    """
    count, index, precision = len(channel.array), row_index(channel.array), sky[0].columns.dtype
    places = index[*channel.pairs.T]
    edges = np.cumsum([0, *(band.columns.shape[1] for band in sky)])
    sigma = np.sqrt(channel.covariance.diagonal())
    unit = 1 / float(sigma.min())

    # The filter of the dirty map, and the first term of M.
    correlation = np.divide(channel.covariance, sigma, out=np.empty(channel.covariance.shape, precision))
    correlation /= sigma[:, None]
    root = cholesky(correlation.T, lower=True, overwrite_a=True, check_finite=False)
    responses = np.column_stack(
        [channel.isotropic.astype(precision), *(band.columns[places] for band in sky)]
    )
    responses /= (unit * sigma[:, None]).astype(precision)
    white = solve_triangular(root, responses, lower=True)
    white = linalg.project_out(white.T[1:], white[:, 0]).T
    fisher = white.T @ white
    bias = np.add.reduceat(fisher.diagonal(), edges[:-1], dtype=float)
    windows = np.add.reduceat(np.add.reduceat(fisher**2, edges[:-1], axis=1), edges[:-1], dtype=float)
    rows = solve_triangular(root, white, lower=True, trans="T").T
    rows /= sigma.astype(precision)
    del correlation, root, responses, white, fisher

    # The same filter as matrices W_m, and the terms that hold two of them.
    halves = np.zeros((channel.array.n_pairs + count, len(rows)), precision)
    halves[places] = channel.on_products(rows).T * (unit / 2)
    filters = [BandModes(halves[:, start:stop], index) for start, stop in pairwise(edges)]
    # This product sums over every frequency, because the timing model mixes them.
    own = channel.summary.unitless_z[:, channel.kept] / unit
    transfer = own[:, None] @ own.mT
    each = information(channel.shares)
    followed = np.arange(0) if channel.observed.x is None else np.flatnonzero(each > _NEGLIGIBLE * each.sum())
    covariance = unit * isotropic_overlap(channel.array)[..., None, None] * transfer
    covariance[range(count), range(count)] = channel.own / unit
    covariance = covariance[..., followed[:, None], followed]
    kernels, traces = contract(filters, sky, transfer.astype(precision), covariance.astype(precision))
    windows = unit**2 * (windows + 2 * traces)
    bias -= 4 * kernels.reshape(len(sky), -1) @ covariance.swapaxes(1, 2).ravel()
    kernels /= unit

    flat_weights = np.add.reduceat(windows.sum(axis=0), range(len(bands))) / windows.sum()
    return BandEstimator(
        channel, {"bands": bands}, rows, edges, mixing(windows, bands), flat_weights, bias, kernels, followed
    )
