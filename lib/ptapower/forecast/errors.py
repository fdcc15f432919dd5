"""The errors of the band powers, for known noise.

With W_m, D_m and E_m as in `kernel` for each sky mode m, and the pulsar's own power on the diagonal of D, the
sums q over bands b and c of the estimator of `ptapower.measure_spectrum` have, for N equal samples,

    d⟨q_b⟩/dC_c     =     Σ_mn [K_mn² + 2 tr(W_m D_n W_m D_n)/N]
    Cov(q_b, q_c) = 2 Σ_mn [K_mn² + 2 tr(W_m E_n W_m E_n)/N]   for an isotropic sky.

The traces are the N1 term of CMB lensing (Kesden, Cooray and Kamionkowski 2003, astro-ph/0302536). Each
pulsar's term in them is divided by its own N. Wide bands are sampled by random skies, and large matrices by
random probes (Hutchinson 1989), always from the same seed.
"""

from contextlib import suppress
from itertools import pairwise

import numpy as np

from .._shared import memory
from .._shared.checks import Floats, Integers
from .._shared.errors import DegenerateBandsError
from ..analysis.spectrum.calibration import BOUND
from ..analysis.spectrum.estimator import mixing, split_bands
from ..arrays.band_powers import multipole_bands
from .kernel import Kernel, band_sums, diagonals, grid_modes, real_harmonics

#: A wide band is sampled by so many skies, some of which are its leading modes. Bands up to ℓ = 6 are whole.
_SKIES, _LEADING_SKIES = 13, 8
#: The number of probes times that of pulsars. Up to 32 pulsars, the traces are exact.
_PROBE_VALUES = 1024
#: The response's power falls as ℓ⁻⁴, and a band has 2ℓ + 1 modes. So at high ℓ the error grows as this power.
_SLOPE = 3.5


def require_memory(n_pulsars: int, lmax: int, nside: int, draws: int) -> None:
    """Refuse a forecast that is too large, and name the number of pulsars or the option that makes it so."""

    def floats(pulsars: int, nside: int = 4) -> float:
        points, skies = 12 * nside**2, _SKIES * (min(lmax, 3 * nside // 2) + 3)
        traces = 2 * skies * pulsars**2 + 6 * skies**2 * max(pulsars, _PROBE_VALUES)
        return 8 * points**2 + traces + 3 * draws * (points + pulsars)

    memory.require_memory("A forecast", floats, "pulsars", n_pulsars, 3)
    culprit = "lmax" if nside == lmax else "nside"
    memory.require_memory("A forecast", lambda n: floats(n_pulsars, n), culprit, nside)


def band_errors(kernel: Kernel, lmax: int) -> Floats:
    """Return the errors at each ℓ up to `lmax`, of the last band and of the flat level."""
    bands = _bands(kernel, lmax)
    windows, covariance = moments(kernel, split_bands(bands)[:, 0])
    return _errors(windows, covariance, bands)


def highest_multipole(kernel: Kernel, errors: Floats) -> tuple[int | None, bool]:
    """Return the highest ℓ whose error is below 1, and whether it is extrapolated past ℓ = 1.5·nside.

    `errors` are those of the single multipoles. Each higher ℓ is judged in the fit whose single multipoles
    end with it, by its Gaussian error, scaled to agree at the last of `errors`.
    """
    if not errors[-1] < BOUND:
        return max((ell for ell, error in enumerate(errors, 1) if error < BOUND), default=None), False
    fisher = kernel.band_fisher(np.arange(1, 2 * kernel.nside + 2))

    def gaussian_error(ell: int) -> float:
        bands = _bands(kernel, ell)
        windows = band_sums(fisher, split_bands(bands)[:, 0] - 1)
        return _errors(windows, 2 * windows, bands)[ell - 1]

    scale = errors[-1] / gaussian_error(len(errors))
    last = 3 * kernel.nside // 2
    for ell in range(len(errors) + 1, last + 1):
        if not scale * gaussian_error(ell) < BOUND:
            return ell - 1, False
    return int(last * (scale * gaussian_error(last)) ** (-1 / _SLOPE)), True


def _bands(kernel: Kernel, lmax: int) -> Integers:
    """Return the estimator's bands. The last holds all higher ℓ, and is split as far as the grid can tell."""
    return np.array(multipole_bands(1, lmax, tail=2 * kernel.nside + 1))


def _errors(windows: Floats, covariance: Floats, bands: Integers) -> Floats:
    """Return the errors of `bands` and of the flat level. They are infinite where there is no estimate."""
    variances = np.full(len(bands) + 1, np.inf)
    if windows.sum() > 0:
        variances[-1] = covariance.sum() / windows.sum() ** 2
        with suppress(DegenerateBandsError):
            rows = mixing(windows, bands)
            variances = np.diag(rows @ covariance @ rows.T)
    return np.sqrt(np.where(variances > 0, variances, np.inf))


def moments(kernel: Kernel, firsts: Integers) -> tuple[Floats, Floats]:
    """Return the windows and the covariance of q, for the bands that start at the multipoles `firsts`."""
    skies, starts, weights = _sampled_skies(kernel, firsts)
    gaussian = kernel.band_fisher(firsts)
    windows, half = (gaussian + band_sums(weights * traces / 2, starts) for traces in _traces(kernel, skies))
    return windows, half + half.T


def _sampled_skies(kernel: Kernel, firsts: Integers) -> tuple[Floats, Integers, Floats]:
    """Return orthonormal skies, each band's first column, and how many pairs of modes two skies stand for.

    A few pulsars can dominate a band. So the leading modes of a wide band are found by power iteration and
    taken whole, and only its other modes are sampled.
    """
    size = len(kernel.matrix)
    edges = np.append(firsts**2, size)
    modes = grid_modes(kernel.nside)[:, : edges[-2]]
    rng = np.random.default_rng(0)

    def in_band(skies: Floats, start: int, stop: int) -> Floats:
        """Return an orthonormal basis of the skies' part in a band. The last band is all that is left."""
        basis = modes if stop == size else modes[:, start:stop]
        inside = basis @ (basis.T @ skies)
        return np.linalg.qr(skies - inside if stop == size else inside)[0]

    groups, sizes = [], []
    for start, stop in pairwise(edges):
        if stop - start <= _SKIES:
            groups.append(modes[:, start:stop])
            sizes.append(stop - start)
            continue
        skies = in_band(rng.standard_normal((size, _SKIES)), start, stop)
        for _ in range(2):
            skies[:, :_LEADING_SKIES] = kernel.matrix @ skies[:, :_LEADING_SKIES]
            skies = in_band(skies, start, stop)
        groups += np.hsplit(skies, [_LEADING_SKIES])
        sizes += [_LEADING_SKIES, stop - start - _LEADING_SKIES]

    # Each group is a sample, without replacement, of `whole` modes.
    counts = [group.shape[1] for group in groups]
    group, whole, drawn = np.repeat([range(len(groups)), sizes, counts], counts, axis=1)
    partners = np.where(group[:, None] == group, (whole - 1) / (drawn - 1), whole / drawn)
    np.fill_diagonal(partners, 1)
    widths = np.minimum(np.diff(edges), _SKIES)
    return np.hstack(groups), widths.cumsum() - widths, (whole / drawn)[:, None] * partners


def _probes(kernel: Kernel) -> Floats:
    """Return rows v with Σ v vᵀ = C^-½ diag(1/N) C^-½, on average over their signs.

    The traces are mostly those of the low harmonics over the pulsars. So these go to different probes, as far
    as there are enough, and only what remains is sampled pulsar by pulsar.
    """
    root = kernel.root / np.sqrt(kernel.pairs.counts)
    n_probes = max(_PROBE_VALUES // len(root), 1)
    if n_probes >= len(root):
        return root.T

    def dealt(count: int, seed: int) -> Floats:
        """Deal so many things out to the probes in turn, each with a random sign."""
        signs = np.sign(np.random.default_rng(seed).standard_normal((count, 1)))
        return np.eye(n_probes)[np.arange(count) % n_probes] * signs

    harmonics = real_harmonics(kernel.directions, 4)[:, 4:]
    leading, upper = np.linalg.qr(root.T * np.diag(kernel.pairs.signal) @ harmonics)
    leading *= np.copysign(1, np.diag(upper))  # the same signs with every LAPACK
    by_pulsar = dealt(len(root), 1)
    by_harmonic = dealt(leading.shape[1], 2)
    return (root @ (by_pulsar + leading @ (by_harmonic - leading.T @ by_pulsar))).T


def _traces(kernel: Kernel, skies: Floats) -> tuple[Floats, Floats]:
    """Return tr(C⁻¹E_m C⁻¹D_n C⁻¹E_m C⁻¹D_n)/N, and the same with E_n for D_n, for each two skies m and n."""
    pairs, count = kernel.pairs, skies.shape[1]
    filters = kernel.filters(kernel.projected(skies))

    # D differs from E by the monopole that was projected out, and by the pulsars' own power on its diagonal.
    signals = np.multiply.outer(
        kernel.monopole @ skies, kernel.filters(kernel.flat[:, None])[0], dtype=filters.dtype
    )
    signals += filters
    own_power = 2 * np.sum(kernel.patterns**2, axis=0) @ skies
    diagonals(signals)[:] = own_power.T * np.diag(pairs.coherence) * np.sqrt(pairs.counts)

    def weighted(rows: Floats) -> Floats:
        """Return rows times C⁻¹, as one list of rows."""
        return rows.reshape(-1, len(kernel.inverse)) @ kernel.inverse

    def paired(left: Floats, right: Floats) -> Floats:
        """Return the product of the rows (m, n) of `left` and (n, m) of `right`, summed over the probes."""
        return np.einsum("mni,nmi->mn", left.reshape(count, count, -1), right.reshape(count, count, -1))

    # A name lists the matrices that the probes have passed, from left to right.
    probes = _probes(kernel).astype(filters.dtype)
    after_e = weighted(probes @ filters)
    after_d_e = weighted(probes @ signals) @ filters
    after_e_d = after_e @ signals
    after_e_e = after_e @ filters
    return paired(weighted(after_d_e), after_e_d), paired(weighted(after_e_e), after_e_e)
