"""How much small-scale power leaks into the standard estimator, and the truncation ℓ_safe that stops it.

The leakage at ℓ is the sum of M_ℓℓ′ (Eq. 2.16) over ℓ′ > ℓ_rec. ℓ_safe, which is not in the paper, is the
lowest ℓ_rec at which that sum is small for every ℓ up to the half-power scale ℓ_eff.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import ceil, exp, isqrt, log

import numpy as np
from scipy.linalg import blas, lapack

from .._shared import checks, linalg, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.notices import notify, option
from .._shared.threads import progress_bar
from .._shared.threshold import MAX_CONDITION
from ..paper.estimators import effective_multipole
from ..paper.fisher import checked_condition
from ..paper.noise import NoiseCovariance, NoiseLike, as_noise
from ..paper.response import Response

#: The leakage bias that ℓ_safe allows by default.
TOLERANCE = 0.01
# A long response is sampled at every so many harmonics. As a prime, the step meets every m in turn.
_SAMPLE_STEP, _LEAST_SAMPLE = 31, 1000


@dataclass(frozen=True, eq=False)
class Leakage:
    """What a flat spectrum C_ℓ = 1 above ℓ_rec adds to the standard estimator. See `leakage_scan`.

    Attributes:
        l_rec: The truncation multipole of the map.
        l_eff: The half-power scale of M at this ℓ_rec, or None if M never falls so far.
        added: The power added to Ĉ_ℓ for each ℓ from 0 up to ℓ_eff, or up to ℓ_rec if there is no ℓ_eff.
    """

    l_rec: int
    l_eff: float | None
    added: Floats

    @property
    def worst(self) -> float:
        """The largest of `added`."""
        return float(self.added.max())


class LeakageModel:
    """The leakage of one array at one ℓ_rec after another.

    It is far quicker than `standard_estimator` at each, since it updates a root of the Fisher matrix from one
    ℓ_rec to the next, and makes no rows of the filter above ℓ_eff.

    Args:
        coarse: The response in single precision, for large arrays. It carries on where `response` ends, and
            trades digits for speed: the results then have four or five.

    Attributes:
        found: Each result of `worst_at`, by its ℓ_rec.
        response: The response in double precision.
        lmax: Where the flat spectrum ends.
    """

    def __init__(
        self, response: Response, noise: NoiseCovariance, kappa: float, coarse: Response | None = None
    ) -> None:
        self.found: dict[int, Leakage] = {}
        self.response = response
        self._whole = coarse or response
        self.lmax = self._whole.lmax
        self._noise = noise
        self._kappa = checked_condition("max_condition", kappa)
        # Near the least singular value that κ keeps. The multipoles up to 2 hold most of the largest one.
        self._floor = float(np.linalg.norm(noise.whiten(response.columns(0, 2)), 2)) * linalg.threshold(kappa)
        # Without `coarse`: padded roots, by their ℓ_rec.
        self._roots: dict[int, Floats] = {}
        # With `coarse`: the padding, plus the Fisher matrix of the multipoles from 3 up to `_gram_end`.
        self._gram = self._floor**2 * np.eye(response.n_pairs if coarse else 0, order="F")
        self._gram_end = 2

    def filter(self, l_rec: int) -> tuple[float | None, Floats]:
        """Return ℓ_eff, and the rows of the clean map's filter B up to it."""
        inverse_root = self._inverse_root(l_rec)
        diagonal, rows = [], []
        for ell in range(l_rec + 1):
            V = next(self._white(ell, ell)).T @ inverse_root
            K = V @ V.T  # the block of K with ℓ′ = ℓ
            diagonal.append(np.sum(K**2) / (2 * ell + 1))
            if diagonal[-1] < diagonal[0] / 2:
                break
            rows.append(V)
        B = self._noise.unwhiten_filter(np.vstack(rows) @ inverse_root.T)
        return effective_multipole(np.diag(diagonal)), B

    def worst_at(self, l_rec: int) -> Leakage:
        """Return the leakage at one ℓ_rec. Entries of `added` far below the worst may be only estimates."""
        if l_rec not in self.found:
            l_eff, B = self.filter(l_rec)
            above = self._whole.columns(l_rec + 1, self.lmax)
            power, first = np.zeros(len(B)), 0
            if above.shape[1] > _SAMPLE_STEP * _LEAST_SAMPLE:
                # The sample is good to a few per cent, so the worst ℓ is among those near its top.
                power = _SAMPLE_STEP * _power(B, above[:, ::_SAMPLE_STEP])
                rough = sphere.mean_over_orders(power)
                first = int(np.argmax(rough >= 2 / 3 * rough.max())) ** 2
            power[first:] = _power(B[first:], above)
            self.found[l_rec] = Leakage(l_rec, l_eff, read_only(sphere.mean_over_orders(power)))
        return self.found[l_rec]

    def search(self, tolerance: float, progress: bool) -> Leakage | None:
        """Return the leakage at ℓ_safe, if that is below the response's lmax. It starts at ℓ_Npair."""
        l_npair = isqrt(self.response.n_pairs) - 1
        low, high = -1, self.lmax
        excess: dict[int, float] = {}  # the logarithm of the leakage over the tolerance
        with progress_bar("ℓ_safe", progress) as bar:
            while high - low > 1:
                l_rec = _next_guess(excess, low, high) if excess else min(l_npair, high - 1)
                excess[l_rec] = log(max(self.worst_at(l_rec).worst, 1e-300)) - log(tolerance)
                if excess[l_rec] > 0:
                    low = l_rec
                else:
                    high = l_rec
                bar.update()
        return self.found.get(high)

    def _white(self, low: int, high: int) -> Iterator[Floats]:
        """Yield the whitened response from ℓ = `low` to `high`, a few multipoles at a time."""
        step = 1 + linalg.PIECE_VALUES // (self.response.n_pairs * (2 * high + 1))
        while low <= high:
            source = self.response if low <= self.response.lmax else self._whole
            last = min(low + step - 1, high, source.lmax)
            yield self._noise.whiten(source.columns(low, last))
            low = last + 1

    def _inverse_root(self, l_rec: int) -> Floats:
        """Return a root of the pseudo-inverse of the pairs' Fisher matrix, truncated at `l_rec`."""
        count = self.response.n_pairs
        if count < linalg.FEW_ROWS or 2 * sphere.n_modes(l_rec) <= count:
            u, s, _ = linalg.truncated_svd(np.hstack(list(self._white(0, l_rec))), self._kappa)
            return u / s
        if self._gram.size:
            root, order = self._summed_root(l_rec)
            return linalg.padded_inverse_root(root, self._floor, self._kappa, np.float32)[np.argsort(order)]
        # Extend the nearest known root below `l_rec`. Only that one and the new one are kept.
        below = max((ell for ell in self._roots if ell <= l_rec), default=-1)
        known = self._roots[below] if below >= 0 else self._floor * np.eye(count)
        root = linalg.extended(known, self._white(below + 1, l_rec))
        self._roots = {below: known, l_rec: root}
        return linalg.padded_inverse_root(root, self._floor, self._kappa)

    def _summed_root(self, l_rec: int) -> tuple[Floats, Integers]:
        """Return a padded root with the strongest pairs first, and their order, from the Fisher matrix.

        Adding or taking away its terms is quick, but has round-off in proportion to its norm. So the bright
        multipoles up to 2 stay out of it, and join the root afterwards.
        """
        low, high = sorted((self._gram_end, l_rec))
        for piece in self._white(low + 1, high):
            blas.dsyrk(np.sign(l_rec - self._gram_end), piece, beta=1.0, c=self._gram, overwrite_c=True)
        self._gram_end = l_rec
        upper, pivots = lapack.dpstrf(self._gram, tol=0)[:2]  # Cholesky's method with pivoting
        bright = (piece[pivots - 1] for piece in self._white(0, 2))
        return linalg.extended(upper.T, bright), pivots


def _power(B: Floats, gamma: Floats) -> Floats:
    """Return the sum of K² along each row of K = Bγ, in the precision of γ."""
    B = B.astype(gamma.dtype)

    def sum_of_squares(piece: Floats) -> Floats:
        K = B @ piece
        return np.vecdot(K, K)[:, None]

    return linalg.by_columns(sum_of_squares, gamma, len(B)).sum(axis=1, dtype=float)


def _next_guess(excess: dict[int, float], low: int, high: int) -> int:
    """Return an ℓ_rec between `low` and `high`: on the secant through the last two points, or else midway."""
    # For most arrays of over 30 pulsars, ℓ_safe is a little over twice ℓ_Npair.
    furthest = min(high - 1, max(ceil(2.1 * low), low + 2)) if low >= 0 else high - 1
    guess = (low + high) // 2 if high in excess else furthest
    if 2 <= len(excess) <= 8:
        # The leakage falls nearly as a power of ℓ, so the secant is drawn against log ℓ.
        *_, before, last = excess
        slope = (excess[last] - excess[before]) / log((last + 1) / (before + 1))
        if slope < 0:
            crossing = log(last + 1) - excess[last] / slope
            guess = ceil(exp(min(crossing, log(high + 1)))) - 1
    return max(low + 1, min(guess, furthest))


def leakage_scan(
    response: Response,
    multipoles: Iterable[int],
    *,
    max_condition: float = MAX_CONDITION,
    noise_cov: NoiseLike = None,
    progress: bool = False,
) -> tuple[Leakage, ...]:
    """Return the leakage bias (Eqs. 2.15 and 2.16) and ℓ_eff at each ℓ_rec in `multipoles`, in their order.

    The flat spectrum runs to the response's lmax. The options are those of `standard_estimator`.
    """
    model = LeakageModel(response, as_noise(noise_cov, response.n_pairs), max_condition)
    wanted = [checks.integer("each of multipoles", ell) for ell in multipoles]
    top = max(wanted, default=0)
    if top > response.lmax:
        raise InputError(f"multipoles run to ℓ = {top}, beyond the response's lmax of {response.lmax}")
    far = response.columns(top + 1, response.lmax)
    if len(wanted) > 4:  # then it pays to compress what lies above them all
        far = linalg.root([far])
    found = {}
    with progress_bar("Leakage", progress, total=len(wanted), unit="ℓ") as bar:
        for l_rec in sorted(wanted):
            l_eff, B = model.filter(l_rec)
            power = _power(B, response.columns(l_rec + 1, top)) + _power(B, far)
            found[l_rec] = Leakage(l_rec, l_eff, read_only(sphere.mean_over_orders(power)))
            bar.update()
    return tuple(found[l_rec] for l_rec in wanted)


def safe_multipole(
    response: Response,
    *,
    tolerance: float = TOLERANCE,
    max_condition: float = MAX_CONDITION,
    noise_cov: NoiseLike = None,
    progress: bool = False,
) -> int | None:
    """Return ℓ_safe, the lowest ℓ_rec at which leakage has fallen to `tolerance` at every ℓ ≤ ℓ_eff.

    The leakage is that of a flat spectrum C_ℓ = 1 from ℓ_rec + 1 to the response's lmax. As ℓ_rec grows it
    rises to a peak at or below ℓ_Npair and then falls, and the search is on the falling side. The result is
    None if no ℓ_rec below the response's lmax is enough. The other options are as in `standard_estimator`.

    ℓ_safe is not in the paper. It depends on κ, and takes noise only as weights. If it is above half of the
    response's lmax it is only a lower bound, and a `PtapowerWarning` says so.

    Example:
        >>> pp.safe_multipole(pp.harmonic_response(pp.uniform_array(9, rng=0), 60))
        17
    """
    tolerance = checks.number("tolerance", tolerance, 0, open_low=True)
    model = LeakageModel(response, as_noise(noise_cov, response.n_pairs), max_condition)
    safe = model.search(tolerance, progress)
    if safe is None:
        return None
    notice_limited(safe.l_rec, response.lmax)
    return safe.l_rec


def is_limited(l_safe: float, lmax: int) -> bool:
    """Say whether ℓ_safe is so near `lmax` that much of the leakage was never counted.

    The response has no limit opposite a pulsar, so its power in one ℓ falls only as ℓ⁻³. A flat spectrum that
    went on past `lmax` would have a share (ℓ_safe/lmax)² of its leakage there.
    """
    return 2 * l_safe > lmax


def notice_limited(l_safe: int, lmax: int) -> None:
    """Give a notice if ℓ_safe is limited by `lmax`."""
    if is_limited(l_safe, lmax):
        notify(
            f"ℓ_safe is limited by {option('lmax', lmax)}, where the flat test spectrum ends. The search "
            f"stopped at ℓ_rec = {l_safe}, but about {(l_safe / lmax) ** 2:.0%} of the leakage of an endless "
            f"flat spectrum would come from above ℓ = {lmax}, so the true ℓ_safe is higher. Raise "
            f"{option('lmax')} until it is at least twice ℓ_safe."
        )
