"""How much small-scale power leaks into the standard estimator (section 4; Eqs. 2.15 and 2.16).

The half-power scale ℓ_eff is the paper's, and is read from the diagonal of the bias matrix M. ℓ_safe is ours:
the lowest truncation ℓ_rec at which the columns of M above ℓ_rec add little to any estimate below ℓ_eff.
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
from ..paper.estimators import half_power
from ..paper.fisher import MAX_CONDITION, checked_condition, condition_from_noise as condition_from_noise
from ..paper.noise import NoiseCovariance, NoiseLike, as_noise
from ..paper.response import Response

#: The leakage bias that ℓ_safe allows by default.
TOLERANCE = 0.01
# Up to this κ, a Gram matrix of the multipoles that leak keeps eight digits. It is only ever multiplied.
_GRAM_CONDITION = 1e14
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
    """The standard estimator at one ℓ_rec after another, without the rows above ℓ_eff that nobody reads.

    `coarse`, if given, is the response in single precision. It carries on where `response` ends, and asks for
    speed: the results then have four or five digits. `found` holds each result of `worst_at`, by its ℓ_rec.
    """

    def __init__(
        self, response: Response, noise: NoiseCovariance, max_condition: float, coarse: Response | None = None
    ) -> None:
        self._response, self._whole, self._noise = response, coarse or response, noise
        self._max_condition = checked_condition("max_condition", max_condition)
        self._floor = linalg.floor_for(noise.whiten(response.columns(0, 2)), max_condition)
        self.found: dict[int, Leakage] = {}
        self._roots: dict[int, Floats] = {}
        # With `coarse`, this holds the padding and the multipoles from 3 up to `_last`.
        self._gram, self._last = (self._floor**2 * np.eye(response.n_pairs if coarse else 0)).T, 2

    def filter(self, l_rec: int) -> tuple[float | None, Floats]:
        """Return ℓ_eff, and the rows of the map's filter B = F⁺Rᵀ N⁻¹ up to it."""
        inverse = self._inverse_root(l_rec)
        diagonal, trusted = [], []
        for ell in range(l_rec + 1):
            right_vectors = next(self._white(ell, ell)).T @ inverse
            diagonal.append(np.sum((right_vectors @ right_vectors.T) ** 2) / (2 * ell + 1))
            if diagonal[-1] < diagonal[0] / 2:
                break
            trusted.append(right_vectors)
        return half_power(np.array(diagonal)), self._noise.unwhiten_filter(np.vstack(trusted) @ inverse.T)

    def worst_at(self, l_rec: int) -> Leakage:
        """Return the leakage at one ℓ_rec. Entries of `added` far below the worst may be only estimates."""
        if l_rec in self.found:
            return self.found[l_rec]
        l_eff, rows = self.filter(l_rec)
        above = self._whole.columns(l_rec + 1, self._whole.lmax)
        rows, first = rows.astype(above.dtype), 0
        added = np.zeros(isqrt(len(rows)))
        if above.shape[1] > _SAMPLE_STEP * _LEAST_SAMPLE:
            # The sample is good to a few per cent, so the worst ℓ is among those that it puts near the top.
            added = _SAMPLE_STEP * _added(rows, above[:, ::_SAMPLE_STEP])
            first = int(np.argmax(added >= 2 / 3 * added.max()))
        added[first:] = _added(rows[first**2 :], above, first)
        return self.found.setdefault(l_rec, Leakage(l_rec, l_eff, read_only(added)))

    def search(self, tolerance: float, progress: bool) -> Leakage | None:
        """Return the leakage at ℓ_safe, if that is below the response's lmax. It starts at ℓ_Npair."""
        low, high, l_npair = -1, self._whole.lmax, isqrt(self._response.n_pairs) - 1
        excess: dict[int, float] = {}
        with progress_bar("ℓ_safe", progress) as bar:
            while high - low > 1:
                l_rec = _next_guess(excess, low, high) if excess else min(l_npair, high - 1)
                excess[l_rec] = log(max(self.worst_at(l_rec).worst, 1e-300)) - log(tolerance)
                low, high = (l_rec, high) if excess[l_rec] > 0 else (low, l_rec)
                bar.update()
        return self.found.get(high)

    def _white(self, low: int, high: int) -> Iterator[Floats]:
        """Yield the whitened response from ℓ = `low` to `high`, a few multipoles at a time."""
        step = 1 + linalg.PIECE_VALUES // (self._response.n_pairs * (2 * high + 1))
        while low <= high:
            source = self._response if low <= self._response.lmax else self._whole
            last = min(low + step - 1, high, source.lmax)
            yield self._noise.whiten(source.columns(low, last))
            low = last + 1

    def _inverse_root(self, l_rec: int) -> Floats:
        """Return a root of the pseudo-inverse of the pairs' Fisher matrix, truncated at `l_rec`."""
        count, kappa = self._response.n_pairs, self._max_condition
        if not linalg.needs_padding(count, sphere.n_modes(l_rec)):
            return linalg.inverse_root(np.hstack(list(self._white(0, l_rec))), kappa)
        if self._gram.size:
            root, order = self._summed_root(l_rec)
            return linalg.padded_inverse_root(root, self._floor, kappa, np.float32)[np.argsort(order)]
        # Extend the nearest known root below `l_rec`. Only that one and the new one are kept.
        below = max((ell for ell in self._roots if ell <= l_rec), default=-1)
        known = self._roots[below] if below >= 0 else self._floor * np.eye(count)
        self._roots = {below: known, l_rec: linalg.extended(known, self._white(below + 1, l_rec))}
        return linalg.padded_inverse_root(self._roots[l_rec], self._floor, kappa)

    def _summed_root(self, l_rec: int) -> tuple[Floats, Integers]:
        """Return a padded root with the strongest pairs first, and their order, from a Gram matrix.

        That is quick, but has round-off in proportion to its norm, so ℓ ≤ 2 stays out of it.
        """
        low, high = sorted((self._last, l_rec))
        for piece in self._white(low + 1, high):
            blas.dsyrk(np.sign(l_rec - self._last), piece, beta=1.0, c=self._gram, overwrite_c=True)
        self._last = l_rec
        upper, pivots = lapack.dpstrf(self._gram, tol=0)[:2]
        return linalg.extended(upper.T, (piece[pivots - 1] for piece in self._white(0, 2))), pivots


def _added(rows: Floats, above: Floats, first: int = 0) -> Floats:
    """Return Σ_ℓ′ M_ℓℓ′ over the columns `above`, for the rows of a filter that start at ℓ = `first`."""
    edges = sphere.edges(isqrt(len(rows) + first**2) - 1)[first:] - first**2
    if not above.size:
        return np.zeros(len(edges) - 1)
    return linalg.block_power(rows, above, edges, np.array([0, above.shape[1]]))[:, 0] / np.diff(edges)


def _next_guess(excess: dict[int, float], low: int, high: int) -> int:
    """Follow the secant of log leakage against log ℓ through the last two points, or else bisect."""
    # For most arrays of over 30 pulsars, ℓ_safe is a little over twice ℓ_Npair.
    furthest = min(high - 1, max(ceil(2.1 * low), low + 2)) if low >= 0 else high - 1
    guess = (low + high) // 2 if high in excess else furthest
    if 2 <= len(excess) <= 8:
        (a, at_a), (b, at_b) = ((log(ell + 1), value) for ell, value in list(excess.items())[-2:])
        slope = (at_b - at_a) / (b - a)
        if slope < 0:
            guess = ceil(exp(min(b - at_b / slope, log(high + 1)))) - 1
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
    steps, top, found = sorted(set(wanted)), max(wanted, default=0), {}
    if top > response.lmax:
        raise InputError(f"multipoles run to ℓ = {top}, beyond the response's lmax of {response.lmax}")
    far = response.columns(top + 1, response.lmax)
    # What lies above them all is summed once, if enough of them share it.
    gram = far @ far.T if len(steps) > 2 and max_condition <= _GRAM_CONDITION else None
    with progress_bar("Leakage", progress, total=len(steps), unit="ℓ") as bar:
        for l_rec in steps:
            l_eff, rows = model.filter(l_rec)
            added = _added(rows, response.columns(l_rec + 1, top if gram is not None else response.lmax))
            if gram is not None:
                power, lmax = np.maximum(np.einsum("ij,ij->i", rows @ gram, rows), 0), len(added) - 1
                added += np.add.reduceat(power, sphere.edges(lmax)[:-1]) / sphere.multiplicity(lmax)
            found[l_rec] = Leakage(l_rec, l_eff, read_only(added))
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


def is_limited(l_safe: int, lmax: int) -> bool:
    """Say whether ℓ_safe is so near `lmax` that much of the leakage was never counted.

    The response has no limit opposite a pulsar, so its power in one ℓ falls only as ℓ⁻³. A flat spectrum that
    went on past `lmax` would have a share (ℓ_safe/lmax)² of its leakage there.
    """
    return 2 * l_safe > lmax


def notice_limited(l_safe: int, lmax: int) -> None:
    """Give a notice if ℓ_safe is limited by `lmax`."""
    if is_limited(l_safe, lmax):
        notify(
            f"ℓ_safe is limited by {option('lmax', lmax)}: the search ended at {l_safe}, but about "
            f"{(l_safe / lmax) ** 2:.0%} of a flat spectrum's leakage would come from beyond it, so the true "
            f"ℓ_safe is higher. Raise {option('lmax')} until it is at least twice ℓ_safe."
        )
