"""Estimators of a map, for many data sets at once: linear in ρ, or a sum of squares of harmonics."""

from math import isqrt

import numpy as np
from scipy.linalg import qr

from ..._shared import sphere
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ...arrays.truncation import condition_from_noise
from ...paper.response import P00_PER_AMPLITUDE, SkyMap, harmonic_response
from ..timing.overlap import antenna_patterns
from ..timing.summary import pair_gains
from .calibration import Belt
from .channels import Channel, Sets

#: An isotropic sky of amplitude A² has P = 3A²/8π.
_AMPLITUDE_PER_POWER = 8 * np.pi / 3
MAX_SQRT_LMAX = 16
_MOST_STEPS = 100
_VALUES_AT_ONCE = 1_000_000
#: A fit ends when its χ² is provably within about this of the lowest.
_CONVERGED = 1e-5


class Mapper:
    """One kind of map of a channel's data sets, in units of its A², and the tests of such maps.

    Args:
        channel: The pairs, their covariance and their simulations.
        method: ``"radiometer"``, ``"clean"`` or ``"sqrt"``.
        nside: The HEALPix resolution.
        lmax: The highest multipole of a clean or a square-root map.
        max_condition: κ of a clean map. The default follows from the noise.
        place: The right ascension and declination, in degrees, for `towards` and `limits`.
    """

    def __init__(
        self,
        channel: Channel,
        method: str = "radiometer",
        *,
        nside: int = 16,
        lmax: int | None = None,
        max_condition: float | None = None,
        place: tuple[float, float] | None = None,
    ) -> None:
        self.channel, self.nside, self.place, self.max_condition = channel, nside, place, max_condition
        self.n_modes: int | None = None
        self._squares: SquareRootFit | None = None
        # A linear map is ρ @ _to_modes @ _to_pixels. The radiometer's modes are its pixels.
        self._to_pixels: Floats | None = None
        if method == "radiometer":
            self._to_modes, self._errors = self._radiometer(sphere.pixel_vectors(nside).T)
        else:
            assert lmax is not None
            white = channel.noise.whiten(harmonic_response(channel.array, lmax, pairs=channel.pairs).matrix)
            if method == "sqrt":
                self._squares = SquareRootFit(white)
            else:
                self._clean(self._beside_isotropy(white[:, 1:]))
        if place is not None:
            self._direction = sphere.direction(*place)
            self._weights, errors = self._radiometer(self._direction[None])
            self.direction_error = float(errors[0])

    def map(self, rho: Floats) -> tuple[Floats, Floats | None, float]:
        """Return the map of one set's ρ, the errors of its pixels if it has any, and its highest S/N."""
        if self._squares is None:
            values = self._linear(rho)
            return values, self._errors, float((values / self._errors).max())
        sky, gain = self._squares(self.channel.noise.whiten(rho[:, None]).T)
        return _pixels(sky[0], self.nside).clip(0), None, float(gain[0] ** 0.5)

    def towards(self, sets: Sets) -> Floats:
        """Return the radiometer's value at `place`, shape (sets, 1)."""
        return sets.rho @ self._weights

    def heights(self, sets: Sets) -> Floats:
        """Return what p-values rank: each set's highest S/N, and with a `place` the S/N there.

        Both are at the set's own level of power. The shape is (sets, 1 or 2).
        """
        rho = sets.rho / sets.power[:, None]
        if self._squares is None:
            highest = (self._linear(rho) / self._errors).max(axis=1)
        else:
            highest = np.sqrt(self._squares(self.channel.noise.whiten(rho.T).T)[1])
        there = [] if self.place is None else [rho @ self._weights / self.direction_error]
        return np.column_stack([highest, *there])

    def null_heights(self) -> Floats:
        """Return the `heights` of the channel's isotropic draws."""
        return np.vstack([self.heights(sets) for sets in self.channel.nulls()])

    def limits(self, sets: Sets) -> Floats:
        """Return 95% upper limits on the share of the power that a source at `place` has, or NaN for none."""
        if not self.channel.background_detected:
            return np.full(len(sets.rho), np.nan)
        estimates = self.towards(sets) / np.reshape(sets.amplitude, (-1, 1))
        return Belt(self.channel, self.towards, direction=self._direction).limits(estimates)[:, 0]

    def _linear(self, rho: Floats) -> Floats:
        return rho @ self._to_modes if self._to_pixels is None else rho @ self._to_modes @ self._to_pixels

    def _radiometer(self, places: Floats) -> tuple[Floats, Floats]:
        """Return the least-squares fit of one source at each place in turn, as columns, and its errors."""
        channel, rows = self.channel, self.channel.summary.unitless_z[:, self.channel.kept]
        # The timing model mixes bins, so a source in the channel's bins alone gives only this share of its Γ.
        shares = pair_gains(rows[..., channel.kept], channel.pairs) / pair_gains(rows, channel.pairs)
        patterns = np.sqrt(1.5) * antenna_patterns(channel.array.directions, places)
        templates = np.empty((len(shares), len(places)))
        for row, share, (a, b) in zip(templates, shares, channel.pairs, strict=True):
            row[:] = share * (patterns[a] * patterns[b].conj()).real
        white = self._beside_isotropy(channel.noise.whiten(templates))
        del templates
        variances = 1 / np.einsum("ij,ij->j", white, white)
        white *= variances
        return self.channel.noise.unwhiten_filter(white.T).T, np.sqrt(variances)

    def _clean(self, white: Floats) -> None:
        """Set the filter to the pseudo-inverse of a whitened response for ℓ ≥ 1."""
        left, singular, right = np.linalg.svd(white, full_matrices=False)
        if self.max_condition is None:
            c0 = P00_PER_AMPLITUDE**2 * self.channel.background_detected
            self.max_condition = condition_from_noise(singular**2, c0)
        self.n_modes = count = int(np.sum(singular**2 >= singular[0] ** 2 / self.max_condition))
        self._to_modes = self.channel.noise.unwhiten_filter(left.T[:count]).T
        modes = np.pad(right[:count] / singular[:count, None], ((0, 0), (1, 0)))
        self._to_pixels = _pixels(modes, self.nside)
        self._errors = np.linalg.norm(self._to_pixels, axis=0)

    def _beside_isotropy(self, white: Floats) -> Floats:
        """Take from each column, in place, the part that an isotropic background could explain."""
        isotropic = self.channel.noise.whiten(self.channel.isotropic[:, None])[:, 0]
        unit, before = isotropic / np.linalg.norm(isotropic), np.linalg.norm(white)
        white -= np.outer(unit, unit @ white)
        if np.linalg.norm(white) < 1e-9 * before:
            raise InputError("these pairs cannot tell any sky from isotropy. A map needs more pulsars")
        return white


def _pixels(coefficients: Floats, nside: int) -> Floats:
    """Return maps in source directions, in units in which an isotropic sky has its A²."""
    return SkyMap(coefficients).showing("source").healpix(nside) * _AMPLITUDE_PER_POWER


class SquareRootFit:
    """Least squares for a sky P = Σ B_ij Y_i Y_j, with B positive semidefinite, for many data sets at once.

    One square, B = b bᵀ, gives a χ² with many minima. A sum of squares makes the fit convex, so it has one,
    which no single square can beat. A primal–dual interior-point method finds it. The sky is held as its
    values at as many points as it has modes, which makes each step small.

    Args:
        response: The whitened response up to an even ℓ, which is twice the highest ℓ of the Y_i.
    """

    def __init__(self, response: Floats) -> None:
        modes = response.shape[1]
        lmax = isqrt(modes) - 1
        grid = SkyMap(np.eye(modes)).healpix(lmax).T
        self._harmonics = grid[qr(grid.T, pivoting=True, mode="r")[1][:modes]]
        self._roots = self._harmonics[:, : sphere.n_modes(lmax // 2)]
        self._basis, triangle = np.linalg.qr(response)
        design = np.linalg.solve(self._harmonics.T, triangle.T).T
        # In this unit, an isotropic sky's value is its signal-to-noise ratio.
        self._unit = float(np.linalg.norm(design.sum(axis=1)))
        self._design = design / self._unit

    def __call__(self, white: Floats) -> tuple[Floats, Floats]:
        """Return the sky's harmonics for whitened data, shape (n, pairs), and the χ² gained on isotropy."""
        data, step = white @ self._basis, max(1, _VALUES_AT_ONCE // self._harmonics.size)
        values = np.vstack([self._fit(data[start : start + step]) for start in range(0, len(data), step)])
        isotropic = np.outer((data @ self._design.sum(axis=1)).clip(0), self._design.sum(axis=1))
        gain = np.sum((data - isotropic) ** 2 - (data - values @ self._design.T) ** 2, axis=1)
        return np.linalg.solve(self._harmonics, values.T).T / self._unit, gain.clip(0)

    def _fit(self, data: Floats) -> Floats:
        """Follow B S = μI to μ = 0, where S = Yᵀ diag(λ) Y, and λ is the gradient of χ²/2 at the points."""
        y, fisher, dirty = self._roots, self._design.T @ self._design, data @ self._design
        points, size = y.shape
        scale = 1 + np.linalg.norm(data, axis=1, keepdims=True)
        squares = scale[..., None] * np.eye(size) * 4 * np.pi / size
        gradients = scale * np.ones(points) / points
        active, shrink, unmet = np.arange(len(data)), np.full(len(data), 0.3), np.ones(len(data))
        for _ in range(_MOST_STEPS):
            b, slack = squares[active], y.T * gradients[active, None] @ y
            inverse = np.linalg.inv(slack)
            mu = (shrink[active] * np.sum(b * slack, axis=(1, 2)) / size)[:, None]
            kernel = y @ inverse @ y.T
            wanted = mu * np.einsum("kii->ki", kernel) @ fisher - dirty[active] - gradients[active]
            system = np.eye(points) + fisher @ (y @ b @ y.T * kernel)
            change = np.linalg.solve(system, wanted[..., None])[..., 0]
            d_slack = y.T * change[:, None] @ y
            d_b = mu[..., None] * inverse - b - b @ d_slack @ inverse
            d_b = (d_b + d_b.mT) / 2
            # Go at most nine tenths of the way to where B or S would stop being positive.
            roots = np.linalg.inv(np.linalg.cholesky([b, slack]))
            lowest = np.linalg.eigvalsh(roots @ [d_b, d_slack] @ roots.mT).min(axis=(0, 2))
            length = 0.9 / np.maximum(-lowest, 0.9)
            squares[active] += length[:, None, None] * d_b
            gradients[active] += length[:, None] * change
            shrink[active] = np.maximum(0.1, 1 - length)
            unmet[active] *= 1 - length
            far = size * mu > _CONVERGED + 1e-11 * scale[active] ** 2
            active = active[far[:, 0] | (unmet[active] > 1e-8)]
            if not len(active):
                break
        return np.asarray(np.sum(y @ squares * y, axis=2))
