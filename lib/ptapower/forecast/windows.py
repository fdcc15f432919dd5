"""The windows and the scatter of the band powers, with the sky's effect on the covariance.

With W_m the filter of sky mode m, D_n the change that mode n makes to the covariance, pulsar term included,
and E_n = 2 C W_n C, the sums q over bands b and c of `ptapower.spectrum`'s estimator have

    d⟨q_b⟩/dC_c     =     Σ_mn [K_mn² + 2 tr(W_m D_n W_m D_n)]
    Cov(q_b, q_c) = 2 Σ_mn [K_mn² + 2 tr(W_m E_n W_m E_n)]   for an isotropic sky.

The traces are the N1 term of CMB lensing (Kesden, Cooray and Kamionkowski 2003, astro-ph/0302536). Wide bands
are sampled by random skies, and large matrices by random probes (Hutchinson 1989), always from the same seed.
"""

from dataclasses import dataclass

import numpy as np

from .._shared.checks import Floats, Integers
from ..paper import sphere
from .grid import real_harmonics
from .kernel import Filter, Kernel, triangular_product

#: The skies for the single multipoles, which are all the modes up to ℓ = 6, and those for the last band.
_SKIES, _LEADING_SKIES, _OTHER_SKIES = 48, 16, 12
#: The number of probes times that of pulsars, in the strongest channel. Weaker ones get fewer.
_PROBE_VALUES = 512
_MAX_BAND_CONDITION = 1e11


@dataclass(frozen=True, eq=False)
class Moments:
    """The windows and the covariance of q, for ℓ = 1, 2, … and a last band, in units of `scale`⁴."""

    windows: Floats
    covariance: Floats
    scale: float

    @property
    def flat_error(self) -> float:
        """The standard deviation of the flat level."""
        return float(np.sqrt(self.covariance.sum()) / self.windows.sum() / self.scale**2)

    def errors(self, lmax: int) -> Floats:
        """Return the errors of a fit whose last band starts above `lmax`: infinite if it is degenerate."""
        starts = np.arange(lmax + 1)
        windows, covariance = (
            np.add.reduceat(np.add.reduceat(matrix, starts), starts, axis=1)
            for matrix in (self.windows, self.covariance)
        )
        if np.diag(windows).min() > 0:
            units = np.outer(np.diag(windows), np.diag(windows)) ** -0.5
            if np.linalg.cond(windows * units) < _MAX_BAND_CONDITION:
                inverse = np.linalg.inv(windows * units) * units
                variances = np.diag(inverse @ covariance @ inverse.T)
                return np.sqrt(np.where(variances > 0, variances, np.inf)) / self.scale**2
        return np.full(lmax + 1, np.inf)


def gaussian_moments(kernel: Kernel, lmax: int) -> Moments:
    """Return the moments without the traces, as if the correlations had Gaussian noise."""
    fisher = kernel.band_fisher(lmax)
    return Moments(fisher, 2 * fisher, kernel.scale)


def moments(kernel: Kernel, lmax: int) -> Moments:
    """Return the full moments."""
    skies, bands, weights = _sampled_skies(kernel, lmax)
    dtype = kernel.patterns.dtype
    flat = np.full((len(kernel.grid), 1), len(kernel.grid) ** -0.5)
    projected = np.hstack([kernel.projected(skies), flat]).astype(dtype)
    correlations = kernel.correlations(projected)
    leaks = (kernel.monopole @ skies).astype(dtype)
    pulsar_terms = (np.sum(kernel.patterns**2, axis=0) @ skies.astype(dtype)).T

    count, strongest = len(kernel.directions), max(channel.strength for channel in kernel.filters)
    harmonics = real_harmonics(kernel.directions, 4)[:, 4:]
    traces = np.zeros((2, *weights.shape))
    for channel in kernel.filters:
        diagonals = (channel.diagonal @ projected[:, :-1]).T
        wanted = _PROBE_VALUES / count * channel.strength / strongest
        probes = _probes(channel, harmonics, min(2 ** round(np.log2(max(wanted, 1))), count))
        traces += channel.samples / 2 * _traces(channel, correlations, diagonals, leaks, pulsar_terms, probes)
    members = np.eye(lmax + 1)[bands]
    windows, covariance = kernel.band_fisher(lmax) + members.T @ (traces * weights) @ members
    return Moments(windows, covariance + covariance.T, kernel.scale)


def _sampled_skies(kernel: Kernel, lmax: int) -> tuple[Floats, Integers, Floats]:
    """Return orthonormal skies in columns, their bands, and how many pairs of modes each two stand for."""
    sizes = sphere.multiplicity(lmax)[1:]
    quota = max(
        (most for most in range(2, 2 * lmax + 2) if np.minimum(sizes, most).sum() <= _SKIES), default=2
    )
    rng, low = np.random.default_rng(0), kernel.grid.modes[:, : sphere.n_modes(lmax)]
    leading, rest = (rng.standard_normal((len(low), count)) for count in (_LEADING_SKIES, _OTHER_SKIES))
    parts = [
        low[:, ell**2 : ell**2 + size] @ np.linalg.qr(rng.standard_normal((size, min(size, quota))))[0]
        for ell, size in enumerate(sizes, 1)
    ]
    # A few pulsars can dominate the last band. So its leading modes are taken whole, and the others sampled.
    for _ in range(2):
        leading = np.linalg.qr(kernel.matrix @ (leading - low @ (low.T @ leading)))[0]
    tail = np.linalg.qr(np.hstack([low, leading, rest]))[0][:, low.shape[1] :]
    parts += np.hsplit(tail, [_LEADING_SKIES])
    counts = np.array([part.shape[1] for part in parts])
    groups = np.repeat(np.arange(len(parts)), counts)
    modes = np.append(sizes, [_LEADING_SKIES, len(low) - low.shape[1] - _LEADING_SKIES])[groups]
    drawn = counts[groups]
    weights = np.outer(modes / drawn, modes / drawn)
    weights = np.where(groups[:, None] == groups, modes * (modes - 1) / (drawn * (drawn - 1)), weights)
    np.fill_diagonal(weights, modes / drawn)
    return np.hstack(parts), np.minimum(groups, lmax), weights


def _probes(channel: Filter, harmonics: Floats, n_probes: int) -> Floats:
    """Return rows v with Σ v vᵀ = C⁻¹, on average over their signs. They vary smoothly with the array.

    The traces are mostly those of the low harmonics over the pulsars. So these go to different probes, as far
    as there are enough, and only what remains is sampled pulsar by pulsar.
    """
    count = len(channel.gain)
    if n_probes == count:
        return channel.root.T

    def dealt(size: int, seed: int) -> Floats:
        signs = np.copysign(1, np.random.default_rng(seed).standard_normal((size, 1)))
        return np.eye(n_probes)[np.arange(size) % n_probes] * signs

    leading, upper = np.linalg.qr(channel.root.T @ (channel.gain[:, None] ** 2 * harmonics))
    leading *= np.copysign(1, np.diag(upper))
    rest = dealt(count, 1)
    white = leading @ (dealt(leading.shape[1], 2) - leading.T @ rest) + rest
    return white.T.astype(channel.root.dtype) @ channel.root.T


def _traces(
    channel: Filter,
    correlations: Floats,
    diagonals: Floats,
    leaks: Floats,
    pulsar_terms: Floats,
    probes: Floats,
) -> Floats:
    """Return tr(C⁻¹E_m C⁻¹D_n C⁻¹E_m C⁻¹D_n), and the same with E_n for D_n, each of shape (skies, skies)."""
    count, skies, gain = len(channel.gain), len(leaks), channel.gain
    extra = (diagonals + pulsar_terms * gain**2)[:, None]
    monopole = correlations[-1] * np.outer(gain, gain)

    def times_e(rows: Floats) -> Floats:
        product = (rows * gain) @ correlations[:-1]
        product *= gain
        product -= diagonals[:, None] * rows
        return product

    def d_less_e(rows: Floats) -> Floats:
        return extra * rows + leaks[:, None, None] * (rows @ monopole)

    def solved(rows: Floats) -> Floats:
        return rows.reshape(-1, count) @ channel.inverse

    def paired(left: Floats, right: Floats) -> Floats:
        return np.einsum("mni,nmi->mn", left.reshape(skies, skies, -1), right.reshape(skies, skies, -1))

    first = times_e(probes)
    after_e, after_d = solved(first), solved(first + d_less_e(probes))
    twice = times_e(after_e)
    white = triangular_product(channel.root.T, twice.reshape(-1, count).T).T
    windows = paired(solved(times_e(after_d)), twice + d_less_e(after_e))
    return np.array([windows, paired(white, white)], dtype=float)
