"""The harmonic response γ_ab,ℓm without pixels: in each pair's own frame, and then rotated to the sky's.

With one pulsar at the pole and the other at colatitude ζ and longitude 0, the integral over longitude has a
closed form. What is left is an integral over θ of a function with a kink at θ = π − ζ, which Gauss–Legendre
panels give to round-off. The book's page on the exact response has the formulas.

Any rotation is three turns about z with two quarter turns about y between them. The quarter turn is the
same matrix for every pair, so the costly part is one matrix product for all the pairs at once. That makes
the whole response twice as fast as with a call of ducc0's `rotate_alm` for each pair, which the tests use.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise
from math import ceil, log, pi, sqrt
from typing import TypeAlias

import numpy as np
from ducc0.misc import GL_thetas, GL_weights
from ducc0.sht import leg2alm

from .checks import Floats, read_only
from .sphere import n_modes, separation
from .threads import progress_bar, thread_map

# Nearer than this to 0 or π, a separation changes the response by less than round-off.
_SMALLEST_ANGLE = 1e-15
# The integrand has a pole at θ = π, only ζ beyond the kink. Panels shrink by this ratio on the way to it.
_GRADING = 8.0
_BATCH_VALUES = 50_000
# Pairs are rotated in blocks this many bytes wide: enough for fast products, and few enough for the cache.
_BLOCK_BYTES = 1200
# For so many pairs, the response is interpolated in ζ, except as near as this to 0 or π.
_MANY_PAIRS, _NEAREST_NODE = 1000, 0.15

#: The quarter turn of one ℓ, as four blocks indexed by the parity of the row and of the column.
Quarter: TypeAlias = list[list[Floats]]


def exact_response(
    first: Floats, second: Floats, lmax: int, dtype: type[np.floating] = np.float64, progress: bool = False
) -> Floats:
    """Return γ_ab,ℓm, shape (pairs, (lmax + 1)²), for pulsars `first` and `second` of shape (pairs, 3).

    With the pole midway between its pulsars, a pair's response has only even m and depends on ζ alone. It
    oscillates no faster than cos(lmax·ζ/2), and is analytic but for a logarithm at 0. So for many pairs it
    is found at Chebyshev nodes in ζ, as many as leave only round-off between them.
    """
    separations = separation(first, second)
    quarters = [
        [[_rounded(d[k::2, m::2], dtype) for m in (0, 1)] for k in (0, 1)] for d in _wigner_matrices(lmax)
    ]

    def at_pole(zetas: Floats) -> Floats:
        return _rounded(pair_frame_response(zetas, lmax).T, dtype)

    def directly(block: slice, out: Floats) -> None:
        local = pair_frame_response(separations[block], lmax).T.copy()
        _rotate(local, _euler_angles(first[block], second[block]), quarters, out)

    half_range = pi / 2 - _NEAREST_NODE
    digits = np.finfo(dtype).precision + 1
    phase = (lmax + 3) * half_range / 2
    n_nodes = ceil(max(phase + 1.6 * digits ** (2 / 3) * phase ** (1 / 3), 5.2 * digits))
    if len(first) < max(_MANY_PAIRS, 2 * n_nodes):
        return filled_in_blocks(directly, len(first), lmax, dtype, progress)

    ell, m = np.tril_indices(lmax + 1)
    even = m % 2 == 0
    node_angles = pi * (np.arange(n_nodes) + 0.5) / n_nodes
    nodes = pi / 2 + half_range * np.cos(node_angles)
    node_weights = (-1) ** np.arange(n_nodes) * np.sin(node_angles)

    def midway(zetas: Floats) -> Floats:
        turned = np.empty((n_modes(lmax), len(zetas)), dtype)
        _rotate(at_pole(zetas), np.outer([0, -0.5, 0], zetas), quarters, turned)
        return turned[(ell * (ell + 1) + m)[even]]

    table = np.hstack(thread_map(midway, np.array_split(nodes, 4)))

    def by_interpolation(block: slice, out: Floats) -> None:
        zetas = separations[block]
        outside = abs(zetas - pi / 2) > half_range
        gaps = np.where(outside, pi / 2, zetas) - nodes[:, None]
        barycentric = node_weights[:, None] / np.where(gaps, gaps, 1e-100)
        local = np.zeros((len(m), len(zetas)), dtype)
        local[even] = table @ (barycentric / barycentric.sum(axis=0)).astype(dtype)
        local[:, outside] = at_pole(zetas[outside])
        poles = np.where(outside[:, None], first[block], first[block] + second[block])
        _rotate(local, _euler_angles(poles, second[block]), quarters, out)

    return filled_in_blocks(by_interpolation, len(first), lmax, dtype, progress)


def filled_in_blocks(
    fill: Callable[[slice, Floats], None], n_pairs: int, lmax: int, dtype: type[np.floating], progress: bool
) -> Floats:
    """Return a response that threads fill. `fill(block, out)` writes one column of `out` for each pair.

    It is stored multipole by multipole, so that any range of ℓ is contiguous in memory.
    """
    transposed = np.empty((n_modes(lmax), n_pairs), dtype)
    count = ceil(transposed[0].nbytes / _BLOCK_BYTES)

    def fill_block(index: int) -> None:
        block = slice(n_pairs * index // count, n_pairs * (index + 1) // count)
        fill(block, transposed[:, block])
        bar.update(block.stop - block.start)

    with progress_bar("Response", progress, total=n_pairs, unit="pair") as bar:
        thread_map(fill_block, range(count))
    return read_only(transposed).T


def _rounded(values: Floats, dtype: type[np.floating]) -> Floats:
    """Round, and drop entries far below round-off, whose subnormal products would be slow."""
    result = values.astype(dtype, order="C")
    result[abs(result) < np.finfo(dtype).eps ** 2] = 0
    return result


def pair_frame_response(separations: Floats, lmax: int) -> Floats:
    """Return γ_ℓm for m ≥ 0, shape (pairs, (lmax + 1)(lmax + 2)/2), at index ℓ(ℓ + 1)/2 + m.

    These are the coefficients of the real cosine harmonics. Those of the sine harmonics vanish.
    """
    # A complex transform carries two real functions on the same rings: two pairs whose kinks lie close.
    order = np.argsort(np.minimum(separations, pi - separations))
    if len(order) % 2:
        order = np.append(order, order[-1])
    couples = order.reshape(-1, 2)
    zetas = np.clip(separations, _SMALLEST_ANGLE, pi - _SMALLEST_ANGLE)[couples]

    ell, m = np.tril_indices(lmax + 1)
    by_multipole = m * (2 * lmax + 1 - m) // 2 + ell
    alm = np.empty((1, len(ell)), complex)
    result = np.empty((len(separations), len(ell)))

    batch = max(1, _BATCH_VALUES // ((lmax + 1) * (lmax + 40)))
    for first in range(0, len(zetas), batch):
        chunk = slice(first, first + batch)
        theta, weights, counts = _quadrature(zetas[chunk], lmax)
        zeta = np.repeat(zetas[chunk], counts, axis=0).ravel()
        modes = _weighted_fourier_modes(np.repeat(theta, 2), np.repeat(weights, 2), zeta, lmax)
        rings = modes.view(complex).T
        spans = pairwise(np.cumsum([0, *counts]))
        for (one, other), (start, stop) in zip(couples[chunk], spans, strict=True):
            leg2alm(leg=rings[None, start:stop], theta=theta[start:stop], alm=alm, lmax=lmax)
            both = alm.take(by_multipole)
            result[one], result[other] = both.real, both.imag
    return result


@cache
def _gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Return nodes and weights on [0, 1]."""
    return np.sin(GL_thetas(count) / 2) ** 2, GL_weights(count, 1) / (4 * pi)


def _quadrature(zetas: Floats, lmax: int) -> tuple[Floats, Floats, list[int]]:
    """Return the nodes and weights in θ of all the couples, joined, and how many each couple has.

    The nodes are mirrored in the equator, because the transform does a ring and its mirror for the price
    of one. So the panels are laid out as distances from the nearer pole.
    """
    rules, lows, widths, counts = [], [], [], []
    for one, other in zetas.tolist():
        edges = {0.0, min(one, pi - one), min(other, pi - other), pi / 2}
        edge = min(one, other) * _GRADING
        while edge < pi / 2:
            edges.add(edge)
            edge *= _GRADING
        counts.append(0)
        for near, far in pairwise(sorted(edges)):
            rules.append(_gauss_legendre(_node_count(near, far, lmax)))
            lows.append(near)
            widths.append(far - near)
            counts[-1] += 2 * len(rules[-1][0])
    sizes = [len(nodes) for nodes, _ in rules]
    nodes, weights = (np.concatenate(column) for column in zip(*rules, strict=True))
    width = np.repeat(widths, sizes)
    north = np.repeat(lows, sizes) + width * nodes
    return np.column_stack([north, pi - north]).ravel(), np.repeat(width * weights, 2), counts


def _node_count(near: float, far: float, lmax: int) -> int:
    """Return enough nodes for the oscillations of a panel, and for the pole that lies `near` beyond it."""
    phase = (lmax + 3) * (far - near)
    for_waves = phase / 4 + 4 * phase ** (1 / 3) + 3
    # Each node cuts the error by the square of this: the size of the largest ellipse that avoids the pole.
    ellipse = (sqrt(far) + sqrt(near)) ** 2 / (far - near)
    return ceil(max(for_waves, 15 / log(max(ellipse, 2)) if near else 0))


def _weighted_fourier_modes(theta: Floats, weights: Floats, zeta: Floats, lmax: int) -> Floats:
    """Return ∫dφ γ cos mφ times the weight of each ring and the norm of each m, shape (lmax + 1, rings)."""
    product = np.tan(theta / 2) * np.tan(zeta / 2)
    r = np.minimum(product, 1 / product)
    sin_theta, cos_theta = np.sin(theta), np.cos(theta)
    scale = -pi * (1 - cos_theta) * weights
    k_sin = r * np.sin(zeta)

    powers = np.empty((max(lmax, 2) + 1, len(theta)))
    powers[0] = scale * (k_sin - sin_theta * (1 - cos_theta * np.cos(zeta)) / 2)
    powers[1] = scale * np.sqrt(2) * (-k_sin * r / 2 + sin_theta**2 * np.sin(zeta) / 4)
    powers[2] = scale * np.sqrt(2) * -k_sin * (1 - r**2) / 2
    # Each further m is −r times the last. Doubling the filled rows at each step keeps the loop short.
    geometric, filled, factor = powers[2:], 1, -r
    while filled < len(geometric):
        more = min(filled, len(geometric) - filled)
        np.multiply(geometric[:more], factor, out=geometric[filled : filled + more])
        filled += more
        factor = factor**2
    return powers[: lmax + 1]


def _euler_angles(first: Floats, second: Floats) -> Floats:
    """Return the z-y-z Euler angles (α, β, γ) of each pair's frame, shape (3, pairs).

    The rotation takes the pole to `first`, and the meridian of longitude 0 through `second`.
    """
    alpha = np.arctan2(first[:, 1], first[:, 0])
    beta = np.arctan2(np.hypot(first[:, 0], first[:, 1]), first[:, 2])
    x, y, z = second.T
    south = np.cos(beta) * (x * np.cos(alpha) + y * np.sin(alpha)) - z * np.sin(beta)
    east = y * np.cos(alpha) - x * np.sin(alpha)
    return np.array([alpha, beta, np.arctan2(east, south)])


def _rotate(local: Floats, angles: Floats, quarters: list[Quarter], out: Floats) -> None:
    """Rotate cosine coefficients, ordered as in `pair_frame_response`, into `out`. A column is a pair."""
    lmax = len(quarters) - 1
    turns = angles + np.array([[np.pi / 2], [0], [-np.pi / 2]])
    phases = np.arange(lmax + 1)[:, None] * turns[:, None, :]
    (cos_a, cos_b, cos_g), (sin_a, sin_b, sin_g) = np.array([np.cos(phases), np.sin(phases)], out.dtype)
    # Each buffer holds the cosine and the sine coefficients for m = 0 … ℓ.
    buffers = np.empty((3, 2, lmax + 1, out.shape[1]), out.dtype)
    for ell, quarter in enumerate(quarters):
        m = slice(ell + 1)
        now, then, spare = buffers[:, :, m]
        own = local[ell * (ell + 1) // 2 : (ell + 1) * (ell + 2) // 2]
        np.multiply(own, cos_g[m], out=now[0])
        np.multiply(own, sin_g[m], out=now[1])
        _turn_about_y(quarter, now, then, backwards=True)
        _turn_about_z(cos_b[m], sin_b[m], then, spare)
        _turn_about_y(quarter, then, now, backwards=False)
        _turn_about_z(cos_a[m], sin_a[m], now, spare)
        centre = ell * (ell + 1)
        out[centre : centre + ell + 1] = now[0]
        out[centre - ell : centre] = now[1, :0:-1]


def _turn_about_z(cos: Floats, sin: Floats, values: Floats, spare: Floats) -> None:
    np.multiply(values, sin, out=spare)
    values *= cos
    values[0] -= spare[1]
    values[1] += spare[0]


def _turn_about_y(quarter: Quarter, values: Floats, out: Floats, *, backwards: bool) -> None:
    """Apply a quarter turn. It joins cosines where ℓ + k + m is even, and sines where it is odd."""
    ell = values.shape[1] - 1
    for kind in (0, 1):
        for k in (0, 1):
            m = (ell + k + kind) % 2
            block = quarter[m][k].T if backwards else quarter[k][m]
            np.matmul(block, values[kind, m::2], out=out[kind, k::2])


def _wigner_matrices(lmax: int) -> Iterator[Floats]:
    """Yield Wigner's d^ℓ_km(π/2) for k, m ≥ 0, scaled to act on real harmonics, for each ℓ in turn."""
    older, old = np.zeros((0, 0)), np.ones((1, 1))
    yield old
    for ell in range(1, lmax + 1):
        m = np.arange(ell + 1.0)
        new = np.zeros((ell + 1, ell + 1))
        if ell > 1:  # the three-term recurrence in ℓ, which is stable upwards
            norm = np.sqrt(ell**2 - m[:-1] ** 2)
            near, far = m[:-1] / norm, np.sqrt((ell - 1) ** 2 - m[:-2] ** 2) / norm[:-1]
            new[:-1, :-1] = np.outer(-(2 * ell - 1) / (ell - 1) * near, near) * old
            new[:-2, :-2] -= np.outer(ell / (ell - 1) * far, far) * older
        # The last column is the root of a binomial distribution; the last row has it with alternating signs.
        edge = np.sqrt(np.cumprod(np.append(1, (ell - m[:-1]) / (ell + m[1:]))))
        edge[0] /= np.sqrt(2)
        new[:, -1] = edge * np.sqrt(2 / (edge @ edge))
        new[-1] = new[:, -1] * (-1) ** (ell - m)
        older, old = old, new
        yield new
