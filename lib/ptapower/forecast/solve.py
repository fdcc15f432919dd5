"""From channels to errors, on a grid that is fine enough for them."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil, isqrt

from .._shared import checks, memory
from .._shared.checks import Floats
from .._shared.errors import InputError
from ..analysis.estimator import DEFAULT_LMAX
from ..paper.sphere import checked_nside
from .channels import Channels
from .grid import Grid
from .kernel import Kernel, fisher_kernel
from .windows import Moments, gaussian_moments, moments

#: The grid that is tried first, and the one for arrays that reach past its multipoles.
COARSE, FINE = 8, 12
_LEAST_NSIDE = 4
#: A multipole has its own band if its Gaussian error is below this, since the full one may be below 1.
_PROMISING = 1.3
#: The response's power falls as ℓ⁻⁴, and a band has 2ℓ + 1 modes. So at high ℓ the error grows as this power.
_SLOPE = 3.5


@dataclass(frozen=True, eq=False)
class Solver:
    """The last single multipole of the fit, and the grids to try in turn."""

    lmax: int
    nsides: tuple[int, ...]

    @classmethod
    def of(cls, n_pulsars: int, lmax: int | None, nside: int | None) -> "Solver":
        """Check the arguments, and fill in the defaults."""
        counting = max(isqrt(n_pulsars * (n_pulsars - 1) // 2) - 1, 1)
        lmax = min(DEFAULT_LMAX, counting) if lmax is None else memory.checked_multipole("lmax", lmax, 1)
        least = ceil(lmax / 1.5)
        if nside is None:
            return cls(lmax, tuple(sorted({max(COARSE, least), max(FINE, least)})))
        if checked_nside(checks.integer("nside", nside, _LEAST_NSIDE)) < least:
            raise InputError(f"lmax = {lmax} needs an nside of at least {least}, not {nside}")
        return cls(lmax, (int(nside),))

    def require_memory(self, n_pulsars: int, frequencies: int, draws: int) -> None:
        """Refuse a job that is too large."""

        def floats(count: int, nside: int) -> float:
            points = 12 * nside**2
            for_each = (
                frequencies * (3 * count + points + 12 * frequencies) + 80 * count + 8 * points + 30_000
            )
            return 4.0 * points**2 + count * for_each + draws * (1.5 * points + 2 * count)

        finest = self.nsides[-1]
        if memory.fits(floats(n_pulsars, FINE)):
            memory.require_memory(
                "A forecast", lambda n: floats(n_pulsars, ceil(n / 1.5)), "lmax", self.lmax, 1
            )
            memory.require_memory("A forecast", lambda n: floats(n_pulsars, n), "nside", finest, _LEAST_NSIDE)
        memory.require_memory("A forecast", lambda n: floats(n, finest), "pulsars", n_pulsars, 3)

    @cached_property
    def grids(self) -> tuple[Grid, ...]:
        """The grids, from coarse to fine."""
        return tuple(map(Grid.of, self.nsides))

    def solve(self, directions: Floats, channels: Channels) -> tuple[Kernel, Moments]:
        """Return the kernel, and the moments with a band for each multipole that is within reach."""
        for grid in self.grids:
            kernel = fisher_kernel(directions, channels, grid)
            top = max(self._last_below(gaussian_moments(kernel, grid.lmax), _PROMISING), self.lmax)
            if top < grid.lmax:
                break
        return kernel, moments(kernel, top)

    def highest_multipole(self, kernel: Kernel, found: Moments) -> tuple[int | None, bool]:
        """Return the highest ℓ whose error is below 1, and whether it is extrapolated past the grid."""
        highest = self._last_below(found, 1)
        if highest < kernel.grid.lmax:
            return highest or None, False
        return int(highest * found.errors(highest)[-2] ** (-1 / _SLOPE)), True

    def _last_below(self, found: Moments, level: float) -> int:
        """Judge each ℓ in the fit that has single multipoles up to it, or up to `lmax`."""
        multipoles = range(len(found.windows) - 1, 0, -1)
        return next((ell for ell in multipoles if found.errors(max(ell, self.lmax))[ell - 1] < level), 0)
