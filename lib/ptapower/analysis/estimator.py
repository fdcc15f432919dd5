"""Band powers from a summary, with the noise bias taken from the data.

Both hold Σ_m W_m ⊗ W_m with two indices swapped. That has pulsars⁴ entries for each band, so it is made for
one pulsar at a time and never kept.

With x = φ^½ X, its isotropic covariance Σ, and the filter W_m of each mode of the dirty map,

    q_b  = Σ_{m ∈ b} [(xᵀW_m x)² − 4 xᵀW_m Σ W_m x + 2 tr(W_m Σ W_m Σ)]
    M_bc = Σ_{m ∈ b, n ∈ c} [(tr W_m D_n)² + 2 tr(W_m D_n W_m D_n)]

and ⟨q⟩ = M C. This is the realization-dependent bias of CMB lensing (Namikawa, Hanson and Takahashi 2013,
arXiv:1209.0091), applied to the band powers of Tegmark (1997, astro-ph/9611174).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import sph_harm_y

from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import DegenerateBandsError
from .._shared.text import band_label
from .._shared.threads import thread_map
from ..paper import linalg, sphere
from ..paper.arrays import PulsarArray
from ..paper.estimators import amplitude_filter
from ..paper.noise import NoiseCovariance
from ..paper.response import P00_PER_AMPLITUDE, harmonic_response
from .overlap import isotropic_overlap
from .summary import Summary

# A pulsar's own power, (1 − μ)²/2, is Σ_ℓm of these times Y_ℓm(pulsar) Y_ℓm(Ω). It ends at ℓ = 2.
_OWN_POWER = 4 * np.pi * np.array([2 / 3, -1 / 3, 1 / 15])


@dataclass(frozen=True, eq=False)
class BandModes:
    """The modes V_m of one band. Only Σ_m V_m ⊗ V_m matters, so any rotation of them will do.

    Attributes:
        columns: A column for each mode, with a row for each pair and then one for each pulsar.
        gram: ``columns @ columns.T``, if the band has so many modes that keeping it saves time.
    """

    columns: Floats
    gram: Floats | None

    @classmethod
    def of(cls, columns: Floats) -> "BandModes":
        """Return the band that has these columns."""
        return cls(columns, columns @ columns.T if is_wide(*columns.shape) else None)

    def rows(self, chosen: Integers) -> Floats:
        """Return some rows of ``columns @ columns.T``."""
        return self.columns[chosen] @ self.columns.T if self.gram is None else self.gram[chosen]


def is_wide(rows: int, modes: int) -> bool:
    """Say whether a band keeps its Gram matrix, which is then at most eight times the size of its modes."""
    return 8 * modes >= rows


def row_index(array: PulsarArray) -> Integers:
    """Return the row of `BandModes.columns` that holds each entry (a, b), shape (pulsars, pulsars)."""
    index = np.diag(array.n_pairs + np.arange(len(array)))
    first, second = array.pairs.T
    index[first, second] = index[second, first] = np.arange(array.n_pairs)
    return index


def sky_modes(array: PulsarArray, bands: Integers, *, progress: bool = False) -> list[BandModes]:
    """Return the change of Γ_ab, a = b included, for a unit of each mode of the sky, at C_ℓ/C_0 = 1."""
    pairs = harmonic_response(array, int(bands[-1, 1]), progress=progress).matrix
    own = _own_response(array)
    result = []
    for low, high in bands.tolist():
        modes = slice(low**2, (high + 1) ** 2)
        columns = np.pad(pairs[:, modes], ((0, len(array)), (0, 0)))
        columns[array.n_pairs :, : own[:, modes].shape[1]] = own[:, modes]
        columns *= P00_PER_AMPLITUDE
        result.append(BandModes.of(linalg.root([columns]) if columns.shape[1] > len(columns) else columns))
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
    index: Integers,
    transfer: Floats,
    covariance: Floats,
) -> tuple[Floats, Floats]:
    """Return Σ_m W_m Σ W_m for each band, and Σ_mn tr(W_m D_n W_m D_n) for each two bands.

    Args:
        filters: The W_m of each band.
        sky: The Γ_n of each band.
        index: From `row_index`.
        transfer: U_a U_b, so that D_n has the blocks Γ_ab,n U_a U_b; shape (pulsars, pulsars, n, n).
        covariance: The blocks of Σ, of the same shape.

    Returns:
        The kernels, shape (bands, pulsars·n, pulsars·n), and the traces, shape (bands, bands). Each kernel
        is folded onto its blocks a ≤ d, which leaves its quadratic form as it is.
    """
    count, _, n, _ = transfer.shape
    kernels = np.zeros((len(filters), count, n, count, n))
    blocks, moved = covariance.reshape(count**2, n**2), transfer.reshape(count**2, n**2)

    def for_pulsar(a: int) -> Floats:
        later = count - a
        twice = np.append(1.0, np.full(later - 1, 2.0))[:, None]
        # Each array below has the axes (band, d, b, c), for d ≥ a.
        left, right = np.empty((2, len(filters), later, count, count))
        for band, (weights, modes) in enumerate(zip(filters, sky, strict=True)):
            left[band] = weights.rows(index[a]).take(index[a:], axis=1).swapaxes(0, 1)
            right[band] = modes.rows(index[a, a:]).take(index, axis=1)
        rows = (left.reshape(-1, count**2) @ blocks).reshape(len(filters), later, n**2) * twice
        kernels[:, a, :, a:] = rows.reshape(-1, later, n, n).swapaxes(1, 2)
        right *= ((transfer[a, a:].reshape(later, -1) * twice) @ moved.T).reshape(later, count, count)
        return left.reshape(len(filters), -1) @ right.reshape(len(sky), -1).T

    traces = np.sum(thread_map(for_pulsar, range(count)), axis=0)
    return kernels.reshape(len(filters), count * n, count * n), traces


_MAX_BAND_CONDITION = 1e11
#: The products of one batch of data sets hold about so many numbers.
BATCH_VALUES = 8_000_000
_STRIPS = 6


@dataclass(frozen=True, eq=False)
class SummaryEstimator:
    """The estimator for one frequency bin, or for all together. Make one with `build_estimator`.

    Its statistics are C_ℓ/C_0 in each band, and then the flat level. Data are x = φ^½ X for all frequencies,
    shape (data sets, pulsars, coefficients).

    Attributes:
        pairs: The pulsars of each pair.
        coefficients: Which Fourier coefficients it uses.
        filters: For each band, what turns the products x_a·x_b into the dirty map, shape (pairs, modes).
        kernels: For each band Σ W_m Σ W_m, folded onto its upper blocks.
        constants: For each band 2 Σ tr(W_m Σ W_m Σ).
        windows: M, shape (bands, bands).
        mixing: What turns q into the statistics, shape (bands + 1, bands).
        amplitude_weights: What turns the products into the Hellings–Downs fit, over the model's A².
        amplitude_error: The standard error of that ratio.
    """

    pairs: Integers
    coefficients: slice
    filters: tuple[Floats, ...]
    kernels: Floats
    constants: Floats
    windows: Floats
    mixing: Floats
    amplitude_weights: Floats
    amplitude_error: float

    def __call__(self, x: Floats) -> Floats:
        """Return the statistics, shape (data sets, bands + 1)."""
        return self.of_mixtures(x[:, None], np.ones((1, 1)))[0]

    def amplitude(self, x: Floats) -> Floats:
        """Return the Hellings–Downs fit of A² over the model's, shape (data sets,)."""
        return self._products(x[:, None, :, self.coefficients])[:, 0] @ self.amplitude_weights

    def of_mixtures(self, parts: Floats, weights: Floats) -> Floats:
        """Return the statistics of many weighted sums of the same few parts, at little more than their cost.

        Shapes (data sets, parts, pulsars, coefficients) and (sums, parts) give (sums, data sets, bands + 1).
        """
        step = max(1, BATCH_VALUES // (2 * (parts.shape[1] * parts.shape[2]) ** 2 + 2 * parts[0].size))
        q = [
            self._q(parts[i : i + step, ..., self.coefficients], weights) for i in range(0, len(parts), step)
        ]
        return np.concatenate(q, axis=1) @ self.mixing.T

    def _products(self, parts: Floats) -> Floats:
        """Return the terms of x_a·x_b for each two parts j ≤ k, shape (data sets, terms, pairs)."""
        a, b = self.pairs.T
        terms = []
        for j, k in zip(*np.triu_indices(parts.shape[1]), strict=True):
            product = parts[:, j] @ parts[:, k].swapaxes(1, 2)
            terms.append(product[:, a, b] if j == k else product[:, a, b] + product[:, b, a])
        return np.stack(terms, axis=1)

    def _q(self, parts: Floats, weights: Floats) -> Floats:
        size, count, n_pulsars, n = parts.shape
        products = self._products(parts).reshape(-1, len(self.pairs))
        j, k = np.triu_indices(count)
        x = parts.reshape(size * count, -1)
        moved = np.empty_like(x)
        strips = list(pairwise(n * (n_pulsars * i // _STRIPS) for i in range(_STRIPS + 1)))
        q = np.empty((len(weights), size, len(self.filters)))
        for band, (columns, kernel) in enumerate(zip(self.filters, self.kernels, strict=True)):
            dirty = (products @ columns).reshape(size, len(j), -1)
            for start, stop in strips:  # the kernel is zero below its diagonal blocks
                moved[:, start:stop] = x[:, :stop] @ kernel[:stop, start:stop]
            bias = _forms(moved.reshape(size, count, -1), x.reshape(size, count, -1), weights)
            q[..., band] = _forms(dirty, dirty, weights[:, j] * weights[:, k]) - 4 * bias
        return q + self.constants


def build_estimator(
    summary: Summary, bands: Integers, sky: Sequence[BandModes], bin: int | None = None
) -> SummaryEstimator:
    """Return the estimator of `bands`, whose modes are `sky`, for one bin counted from 1 or for all."""
    array = summary.array
    count, (a, b) = len(array), array.pairs.T
    kept = summary.coefficients(bin)
    own = scaled_z(summary)
    # The sum runs over every frequency, because the timing model mixes them.
    transfer = own[:, None, kept] @ own[None, :, :, kept]
    overlap = isotropic_overlap(array)
    isotropic, covariance = overlap[a, b], transfer * overlap[..., None, None]
    covariance[range(count), range(count)] = own[:, kept, kept]

    # In these units, the mean of x_a·x_b is Γ_ab times `scale`.
    scale = np.einsum("abii->ab", transfer)[a, b]
    noise = NoiseCovariance(summary.pair_covariance(bin) / 1e4**summary.log10_amplitude, len(a))
    amplitude_weights, amplitude_error = amplitude_filter(isotropic, noise)
    edges = np.cumsum([0, *(band.columns.shape[1] for band in sky)])
    white = noise.whiten(np.hstack([band.columns[: len(a)] for band in sky])).T
    monopole = noise.whiten(isotropic[:, None])[:, 0] * amplitude_error
    white -= np.outer(white @ monopole, monopole)
    windows = linalg.gram_power(white, edges)
    rows = noise.unwhiten_filter(white) / scale
    del noise, white

    filters = tuple(rows[start:stop].T for start, stop in pairwise(edges))
    matrices = [BandModes.of(np.pad(columns / 2, ((0, count), (0, 0)))) for columns in filters]
    kernels, traces = contract(matrices, sky, row_index(array), transfer, covariance)
    windows += 2 * traces
    constants = 2 * kernels.reshape(len(sky), -1) @ covariance.swapaxes(1, 2).ravel()
    mixing = np.vstack([_inverse(windows, bands), np.full(len(sky), 1 / windows.sum())])
    return SummaryEstimator(
        pairs=array.pairs,
        coefficients=kept,
        filters=filters,
        kernels=read_only(kernels),
        constants=read_only(constants),
        windows=read_only(windows),
        mixing=read_only(mixing),
        amplitude_weights=read_only(amplitude_weights / scale),
        amplitude_error=amplitude_error,
    )


def scaled_z(summary: Summary) -> Floats:
    """Return U = φ^½ Z φ^½, shape (pulsars, coefficients, coefficients)."""
    root = np.sqrt(summary.phi)
    return summary.z * root * root[:, None]


def _forms(left: Floats, right: Floats, weights: Floats) -> Floats:
    """Return (Σ_j w_j left_j)·(Σ_k w_k right_k) for each row w of `weights`, shape (sums, data sets)."""
    gram = left @ right.swapaxes(1, 2)
    return (weights[:, :, None] * weights[:, None]).reshape(len(weights), -1) @ gram.reshape(len(gram), -1).T


def _inverse(windows: Floats, bands: Integers) -> Floats:
    # M is not symmetric, and for a handful of pulsars its diagonal can be negative.
    scale = abs(np.outer(np.diag(windows), np.diag(windows))) ** -0.5
    _, values, vectors = np.linalg.svd(windows * scale)
    weak = values < values[0] / _MAX_BAND_CONDITION
    if weak.any():
        share = np.sum(vectors[weak] ** 2, axis=0)
        names = ", ".join(band_label(*band) for band in bands[share > 1e-3 * share.max()])
        raise DegenerateBandsError(f"The data cannot tell these bands apart: ℓ = {names}. Use a lower lmax.")
    return np.linalg.inv(windows * scale) * scale
