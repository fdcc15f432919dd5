"""The errors of the band powers, and the chance of a detection.

With W_m, D_m and E_m as in `kernel` for each sky mode m, and the pulsar's own power on the diagonal of D, the
sums q over bands b and c of the estimator of `ptapower.measure_spectrum` have, for N equal samples,

    d⟨q_b⟩/dC_c     =     Σ_mn [K_mn² + 2 tr(W_m D_n W_m D_n)/N]
    Cov(q_b, q_c) = 2 Σ_mn [K_mn² + 2 tr(W_m E_n W_m E_n)/N]   for an isotropic sky.

The traces are the N1 term of CMB lensing (Kesden, Cooray and Kamionkowski 2003, astro-ph/0302536). Each
pulsar's term in them is divided by its own N. Wide bands are sampled by random skies, and large matrices by
random probes (Hutchinson 1989), always from the same seed.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from math import ceil

import numpy as np
import scipy.sparse

from .._shared.checks import Floats, Integers
from .._shared.errors import DegenerateBandsError
from ..analysis.spectrum.calibration import BOUND
from ..analysis.spectrum.estimator import mixing, split_bands
from ..arrays.band_powers import multipole_bands
from ..paper.arrays import fibonacci_array
from .kernel import Kernel, Pairs, fisher_kernel, grid_modes, real_harmonics, real_patterns

#: A wide band is sampled by its leading modes and by some random ones. The bands up to ℓ = 6 are whole.
_LEADING_SKIES, _OTHER_SKIES = 8, 5
#: The number of probes times that of pulsars. Up to 32 pulsars, the traces are exact.
_PROBE_VALUES = 1024
#: The response's power falls as ℓ⁻⁴, and a band has 2ℓ + 1 modes. So at high ℓ the error grows as this power.
_SLOPE = 3.5
#: The number of skies with sources, and the least number of isotropic draws that pass the threshold.
_SKIES, _FALSE_ALARMS = 1000, 20
#: Sources stand at so many evenly spread places.
_PLACES = 4096
#: The cost of fitting the noise is judged on the pairs of about ten pulsars.
_BEST_PAIRS = 45


def band_errors(kernel: Kernel, lmax: int) -> Floats:
    """Return the errors at each ℓ up to `lmax`, of the last band and of the flat level."""
    bands = _bands(kernel, lmax)
    return _errors(*moments(kernel, split_bands(bands)[:, 0]), bands)


def fit_cost(pairs: Pairs | None) -> float:
    """Return the factor by which errors grow if the noise is fitted, given the pairs of all frequencies.

    The fit takes part of an anisotropy for red noise, and the spectrum scales its estimate up again. The rule
    is set by simulations through the fit, and is not derived: 1 + 2/g, where g is the mean G² of the best
    pairs. Unlike a mean over all pairs, that cannot fall with more data.
    """
    if pairs is None:
        return np.inf
    best = np.sort(np.triu(pairs.signal, 1) ** 2, axis=None)[-_BEST_PAIRS:]
    return float(1 + 2 * _BEST_PAIRS / best.sum())


def highest_multipole(kernel: Kernel, errors: Floats) -> tuple[int | None, bool]:
    """Return the highest ℓ whose error is below 1, and whether it is extrapolated past ℓ = 1.5·nside.

    `errors` are those of the single multipoles. Each higher ℓ is judged in the fit whose single multipoles
    end with it, by its Gaussian error, scaled to agree at the last of `errors`.
    """
    if not errors[-1] < BOUND:
        return max((ell for ell, error in enumerate(errors, 1) if error < BOUND), default=None), False
    fisher, last = kernel.band_fisher(np.arange(1, 2 * kernel.nside + 2)), 3 * kernel.nside // 2

    def gaussian(ell: int) -> float:
        starts = split_bands(bands := _bands(kernel, ell))[:, 0] - 1
        joined = np.add.reduceat(np.add.reduceat(fisher, starts), starts, axis=1)
        return float(_errors(joined, 2 * joined, bands)[ell - 1])

    scale = errors[-1] / gaussian(len(errors))
    for ell in range(len(errors) + 1, last + 1):
        if not scale * gaussian(ell) < BOUND:
            return ell - 1, False
    return int(last * (scale * gaussian(last)) ** (-1 / _SLOPE)), True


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
            variances = np.einsum("bi,ij,bj->b", rows, covariance, rows)
    return np.sqrt(np.where(variances > 0, variances, np.inf))


def moments(kernel: Kernel, firsts: Integers) -> tuple[Floats, Floats]:
    """Return the windows and the covariance of q, for the bands that start at the multipoles `firsts`."""
    skies, bands, weights = _sampled_skies(kernel, firsts)
    members = np.eye(len(firsts))[bands]
    traces = members.T @ (_traces(kernel, skies) / 2 * weights) @ members
    windows, covariance = kernel.band_fisher(firsts) + traces
    return windows, covariance + covariance.T


def _sampled_skies(kernel: Kernel, firsts: Integers) -> tuple[Floats, Integers, Floats]:
    """Return orthonormal skies in columns, their bands, and how many pairs of modes each two stand for."""
    modes, size = grid_modes(kernel.nside)[:, : firsts[-1] ** 2], len(kernel.matrix)
    rng, most, groups = np.random.default_rng(0), _LEADING_SKIES + _OTHER_SKIES, []
    for band, (start, stop) in enumerate(zip(firsts**2, [*firsts[1:] ** 2, size], strict=True)):
        if stop - start <= most:
            groups.append((modes[:, start:stop], band, stop - start))
            continue
        # A few pulsars can dominate a band. So its leading modes are taken whole, and the others sampled.
        basis, skies = modes if stop == size else modes[:, start:stop], rng.standard_normal((size, most))
        for step in range(3):
            if step:
                skies[:, :_LEADING_SKIES] = kernel.matrix @ skies[:, :_LEADING_SKIES]
            inside = basis @ (basis.T @ skies)
            skies = np.linalg.qr(skies - inside if stop == size else inside)[0]
        leading, rest = np.hsplit(skies, [_LEADING_SKIES])
        groups += [(leading, band, _LEADING_SKIES), (rest, band, stop - start - _LEADING_SKIES)]
    parts, bands, sizes = zip(*groups, strict=True)
    counts = np.array([part.shape[1] for part in parts])
    group = np.repeat(np.arange(len(parts)), counts)
    whole, drawn = np.array(sizes)[group], counts[group]
    weights = np.outer(whole / drawn, whole / drawn)
    weights = np.where(group[:, None] == group, whole * (whole - 1) / (drawn * (drawn - 1)), weights)
    np.fill_diagonal(weights, whole / drawn)
    return np.hstack(parts), np.array(bands)[group], weights


def _probes(kernel: Kernel) -> Floats:
    """Return rows v with Σ v vᵀ = C^-½ diag(1/N) C^-½, on average over their signs.

    The traces are mostly those of the low harmonics over the pulsars. So these go to different probes, as far
    as there are enough, and only what remains is sampled pulsar by pulsar.
    """
    count, root = len(kernel.root), (kernel.root / np.sqrt(kernel.pairs.counts)).astype(kernel.root.dtype)
    if (n_probes := max(_PROBE_VALUES // count, 1)) >= count:
        return root.T

    def dealt(size: int, seed: int) -> Floats:
        signs = np.copysign(1, np.random.default_rng(seed).standard_normal((size, 1)))
        return np.eye(n_probes)[np.arange(size) % n_probes] * signs

    harmonics = real_harmonics(kernel.directions, 4)[:, 4:]
    leading, upper = np.linalg.qr(root.T @ (np.diag(kernel.pairs.signal)[:, None] * harmonics))
    leading *= np.copysign(1, np.diag(upper))
    rest = dealt(count, 1)
    white = leading @ (dealt(leading.shape[1], 2) - leading.T @ rest) + rest
    return white.T.astype(root.dtype) @ root.T


def _traces(kernel: Kernel, skies: Floats) -> Floats:
    """Return tr(C⁻¹E_m C⁻¹D_n C⁻¹E_m C⁻¹D_n), and the same with E_n for D_n, each of shape (skies, skies)."""
    size, every, pairs = skies.shape[1], np.arange(len(kernel.root)), kernel.pairs
    projected = kernel.projected(skies)
    overlaps = kernel.correlations(np.column_stack([projected, kernel.flat]))
    overlaps *= pairs.signal.astype(overlaps.dtype)
    e, monopole = np.split(overlaps, [-1])
    d = (kernel.monopole @ skies).astype(e.dtype)[:, None, None] * monopole
    d += e
    own = 2 * np.diag(pairs.coherence) * np.sqrt(pairs.counts)
    d[:, every, every] = skies.T @ np.sum(kernel.patterns**2, axis=0).T * own
    e[:, every, every] -= (kernel.diagonal @ projected).T

    def solved(rows: Floats) -> Floats:
        return rows.reshape(-1, len(every)) @ kernel.inverse

    def paired(left: Floats, right: Floats) -> Floats:
        return np.einsum("mni,nmi->mn", left.reshape(size, size, -1), right.reshape(size, size, -1))

    probes = _probes(kernel)
    after_e, after_d = solved(probes @ e), solved(probes @ d)
    windows, twice = paired(solved(after_d @ e), after_e @ d), after_e @ e
    return np.array([windows, paired(solved(twice), twice)], dtype=float)


def detection_probability(
    kernel: Kernel, sources: int, false_alarm: float, rng: np.random.Generator
) -> float:
    """Return the share of skies of equal sources whose flat level passes the isotropic threshold.

    The flat level's null distribution is skewed, and one sky of a few sources differs much from the next, so
    both are simulated, from as many equal samples as give the same Σ K². The chance is interpolated between
    whole numbers of them.
    """
    sample = fisher_kernel(kernel.directions, kernel.pairs.sample, kernel.nside)
    chances, count = [false_alarm], np.linalg.norm(kernel.matrix) / np.linalg.norm(sample.matrix)
    statistics = flat_statistics(
        sample, sources, max(2 * _SKIES, round(_FALSE_ALARMS / false_alarm)), _SKIES, rng
    )
    for null, found in islice(statistics, ceil(count)):
        chances.append(float(np.mean(found > np.quantile(null, 1 - false_alarm))))
        if chances[-1] == 1:
            break
    return float(np.interp(count, np.arange(len(chances)), chances))


def flat_statistics(
    kernel: Kernel, sources: int, n_null: int, n_skies: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, Floats]]:
    """Yield Σq, less a constant, for isotropy and for skies of sources: after one sample, two, and so on.

    The kernel is that of one `Pairs.sample`.
    """
    dtype, flat, own = kernel.root.dtype, kernel.flat, np.diag(kernel.pairs.coherence)
    gain = kernel.pairs.factors[0].astype(dtype)
    patterns = real_patterns(kernel.directions, fibonacci_array(_PLACES).directions).astype(dtype)
    patterns = np.ascontiguousarray(np.hstack(list(patterns)).T)
    places = np.repeat(np.arange(n_skies), sources), rng.integers(_PLACES, size=n_skies * sources)
    power = scipy.sparse.csr_array((np.full(len(places[0]), 1 / sources), places), shape=(n_skies, _PLACES))
    power = scipy.sparse.hstack([power, power], format="csr", dtype=dtype)
    variances = 1 - own + (2 * own - gain**2) * (power @ patterns**2)
    spread, seen = np.sqrt(variances).astype(dtype), gain[:, None] * kernel.patterns
    solved = kernel.inverse @ seen
    form, leak = _bias_form(kernel, seen, solved), (kernel.monopole * flat).astype(dtype)
    mean = np.sum(seen * solved, axis=(0, 1)) - np.diag(kernel.inverse) @ kernel.diagonal
    dirty, bias = np.zeros((n_null + n_skies, len(flat)), dtype), np.zeros(n_null + n_skies)
    while True:
        waves = power.sqrt()
        waves.data *= rng.standard_normal(waves.nnz, dtype)
        earth = (waves.toarray() if sources > _PLACES // 20 else waves) @ patterns
        noise = rng.standard_normal((len(dirty), len(gain)), dtype)
        sky = (gain * earth + spread * noise[n_null:]) @ kernel.inverse
        weighted = np.vstack([noise[:n_null] @ kernel.root.T, sky])
        dirty -= weighted**2 @ kernel.diagonal + mean
        for polarization in seen:
            dirty += (weighted @ polarization) ** 2
        dirty -= np.outer(dirty.sum(axis=1), leak)
        bias += np.einsum("da,da->d", weighted @ form, weighted)
        q = np.einsum("dp,dp->d", dirty, dirty) / 4 - bias
        yield q[:n_null], q[n_null:]


def _bias_form(kernel: Kernel, seen: Floats, solved: Floats) -> Floats:
    """Return the quadratic form of Σ E C⁻¹ E over the grid, with no monopole in any E."""
    diagonal, inverse, flat, kappa = kernel.diagonal, kernel.inverse, kernel.flat, kernel.monopole
    overlap = np.einsum("iap,jap->ijp", seen, solved)
    # Only the symmetric part of a quadratic form matters.
    left = np.einsum("ijp,jap->iap", overlap, seen) - 2 * solved * diagonal
    form = left[0] @ seen[0].T + left[1] @ seen[1].T + inverse * (diagonal @ diagonal.T)
    # Projecting the monopole out adds one product of the E of two skies.
    skies = np.column_stack([kappa @ kappa * flat - 2 * kappa, flat]).astype(seen.dtype)
    first, second = kernel.correlations(skies) * kernel.pairs.signal.astype(seen.dtype) - [
        np.diag(each) for each in (diagonal @ skies).T
    ]
    return form + first @ inverse @ second
