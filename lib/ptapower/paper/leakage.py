"""How much small-scale power leaks into the standard estimator: ℓ_eff and ℓ_safe."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import ceil, exp, isqrt, log

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory
from .._shared.checks import Floats, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.threads import progress_bar
from . import linalg, sphere
from .fisher import MAX_CONDITION, checked_condition
from .noise import NoiseCovariance, NoiseLike, checked_inputs
from .response import Response, columns, response_floats

# Up to this κ, Gram matrices of the power above ℓ_rec keep enough digits. They are only ever multiplied.
_TAIL_CONDITION = 1e15
# So many of them are kept, at multipoles that fall by this ratio.
_TAILS, _TAIL_RATIO = 3, 0.7
# The response is whitened in pieces of about this many numbers.
_PIECE_VALUES = 4_000_000


def model_floats(n_pairs: int, lmax: int, max_condition: float = MAX_CONDITION) -> float:
    """Count the most that is held while the response is made, and while its leakage is searched."""
    modes, square = sphere.n_modes(lmax), n_pairs**2
    quick = linalg.allows_padding(n_pairs, max_condition)
    tall = min(modes, _most_tall_modes(n_pairs, quick))
    work: float = 4 * n_pairs * tall + 7 * tall**2
    if modes > tall:
        own = 5.5 * square if quick else max(11 * square, 2 * square + linalg.root_floats(n_pairs, modes))
        work = max(work, own)
    tails = _TAILS * square if _uses_tails(n_pairs, modes, max_condition) else 0
    pieces = 2 * min(n_pairs * modes, _PIECE_VALUES + n_pairs * (2 * lmax + 1))
    return max(response_floats(n_pairs, lmax), n_pairs * modes + work + tails + pieces)


class LeakageModel:
    """Evaluates the standard estimator's leakage from a flat spectrum, without building the estimator."""

    def __init__(self, response: Response, noise: NoiseCovariance, max_condition: float) -> None:
        count = response.n_pairs
        memory.require_memory(
            f"The leakage of {count} pairs",
            lambda lmax: model_floats(count, lmax, max_condition),
            "lmax",
            response.lmax,
        )
        self._response, self._noise, self._max_condition = response, noise, max_condition
        self._quick = linalg.allows_padding(count, max_condition)
        self._roots: dict[int, Floats] = {}
        # The Gram matrix of the whitened response, for the multipoles from `_first` up to `_last`.
        self._gram: Floats | None = None
        self._first = self._last = linalg.heavy_multipoles(count)
        self._tails: dict[int, Floats] = {}

    def evaluate(self, l_rec: int) -> tuple[Floats, Floats]:
        """Return the diagonal of M up to its half-power point, and the leakage into the ℓ before that."""
        inverse = self._inverse_root(l_rec)
        diagonal, trusted = [], []
        for ell in range(l_rec + 1):
            right_vectors = self._white(ell, ell).T @ inverse
            diagonal.append(np.sum((right_vectors @ right_vectors.T) ** 2) / (2 * ell + 1))
            if diagonal[-1] < diagonal[0] / 2:
                break
            trusted.append(right_vectors)
        rows = self._noise.unwhiten_filter(np.vstack(trusted) @ inverse.T)
        multipoles = np.arange(len(trusted))
        added = np.add.reduceat(self._power_above(l_rec, rows), multipoles**2) / (2 * multipoles + 1)
        return np.array(diagonal), added

    def _white(self, low: int, high: int) -> Floats:
        return self._noise.whiten(columns(self._response, low, high))

    def _pieces(self, low: int, high: int) -> Iterator[Floats]:
        """Yield the response from ℓ = `low` to `high`, a few multipoles at a time."""
        step = 1 + _PIECE_VALUES // (self._response.n_pairs * (2 * high + 1))
        for start in range(low, high + 1, step):
            yield columns(self._response, start, min(start + step - 1, high))

    def _inverse_root(self, l_rec: int) -> Floats:
        """Return U/s for the modes up to `l_rec` that κ keeps, from harmonic space or from pair space."""
        if sphere.n_modes(l_rec) <= _most_tall_modes(self._response.n_pairs, self._quick):
            u, s = linalg.svd(self._white(0, l_rec))[:2]
        elif self._quick:
            u, s = linalg.split_modes(self._white(0, self._first), self._gram_to(l_rec), self._max_condition)
        else:
            u, s = linalg.svd(self._root_to(l_rec))[:2]
        rank = linalg.kept(s, self._max_condition)
        return u[:, :rank] / s[:rank]

    def _gram_to(self, l_rec: int) -> Floats:
        """Move the end of the Gram matrix to `l_rec`, by adding or taking away multipoles."""
        if self._gram is None:
            self._gram = np.zeros((self._response.n_pairs,) * 2, order="F")
        low, high = sorted((self._last, l_rec))
        for piece in self._pieces(low + 1, high):
            linalg.add_gram(self._gram, self._noise.whiten(piece), 1.0 if l_rec > self._last else -1.0)
        self._last = l_rec
        return self._gram

    def _root_to(self, l_rec: int) -> Floats:
        """Extend the nearest known root below `l_rec`. Only that one and the new one are kept."""
        below = max((ell for ell in self._roots if ell <= l_rec), default=-1)
        root = self._roots[below] if below >= 0 else linalg.empty_root(self._response.n_pairs, 0.0)
        self._roots = {below: root}
        for piece in self._pieces(below + 1, l_rec):
            root = linalg.extended(root, self._noise.whiten(piece))
        self._roots[l_rec] = root
        return root

    def _power_above(self, l_rec: int, rows: Floats) -> Floats:
        """Return the sum of squares of each row of `rows` times the response above `l_rec`."""
        top, tail = self._tail_above(l_rec)
        result = np.zeros(len(rows)) if tail is None else np.einsum("ij,ij->i", rows @ tail, rows)
        for piece in self._pieces(l_rec + 1, top):
            product = rows @ piece
            result += np.einsum("ij,ij->i", product, product)
        return np.maximum(result, 0)

    def _tail_above(self, l_rec: int) -> tuple[int, Floats | None]:
        """Return a multipole at or above `l_rec`, and the Gram matrix of the response beyond it, if any."""
        response = self._response
        top, tail = response.lmax, None
        used = _uses_tails(response.n_pairs, sphere.n_modes(top), self._max_condition)
        for _ in range(_TAILS if used else 0):
            if (lower := int(top * _TAIL_RATIO)) < max(l_rec, 1):
                break
            if lower not in self._tails:
                block = columns(response, lower + 1, top)
                self._tails[lower] = block @ block.T
                self._tails[lower] += 0 if tail is None else tail
            top, tail = lower, self._tails[lower]
        return top, tail


def _most_tall_modes(n_pairs: int, quick: bool) -> int:
    """Return up to how many harmonics it is cheaper to decompose the response itself."""
    return n_pairs // 2 if quick else n_pairs


def _uses_tails(n_pairs: int, modes: int, max_condition: float) -> bool:
    return max_condition <= _TAIL_CONDITION and 4 * n_pairs <= modes


# Without the monopole, the first row of M is that of ℓ = 1, and M_00 is round-off beside the entry after it.
_NO_MONOPOLE = 1e-3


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


def effective_multipole(windows: ArrayLike) -> float | None:
    """Return the half-power scale ℓ_eff, where M_ℓℓ / M_00 first falls to ½; None if it never does.

    The definition is that of the paper's section 4, with linear interpolation between multipoles.

    Args:
        windows: The M of an estimator with one row for each ℓ from 0: square, or wider than it is tall. An
            estimator that projects the monopole out has no M_00, and its windows are refused.

    Example:
        >>> pp.effective_multipole(np.diag([1, 0.75, 0.25]))
        1.5
    """
    matrix = checks.finite("windows", windows)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"windows must be a matrix, but has shape {matrix.shape}")
    if matrix.shape[1] > 1 and abs(matrix[:, 0]).max() < _NO_MONOPOLE * matrix[0, 1]:
        raise InputError(
            "windows has no response to the monopole, as when it is projected out, but ℓ_eff is measured "
            "against M_00. Give the windows of an estimator with project_monopole=False"
        )
    if matrix[0, 0] <= 0:
        raise InputError(f"windows must have a positive M_00, not {matrix[0, 0]:g}")
    return _half_power(np.diag(matrix))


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
    model = leakage_model(response, max_condition, noise_cov)
    if not isinstance(multipoles, Iterable):
        raise InputError(f"multipoles must be a list of ℓ_rec, not {multipoles!r}")
    wanted = [checks.integer("each of multipoles", ell) for ell in multipoles]
    if max(wanted, default=0) > response.lmax:
        raise InputError(
            f"multipoles run to ℓ = {max(wanted)}, beyond the response's lmax of {response.lmax}"
        )
    found = {}
    with progress_bar("Leakage", progress, total=len(set(wanted)), unit="ℓ") as bar:
        for l_rec in sorted(set(wanted)):
            found[l_rec] = leakage_at(model, l_rec)
            bar.update()
    return tuple(found[l_rec] for l_rec in wanted)


def safe_multipole(
    response: Response,
    *,
    tolerance: float = 0.01,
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
    model = leakage_model(response, max_condition, noise_cov)
    safe = search_safe(model, response, tolerance, progress)[1]
    if safe is None:
        return None
    notify(*limited_notices(safe.l_rec, response.lmax))
    return safe.l_rec


def is_limited(l_safe: int, lmax: int) -> bool:
    """Say whether ℓ_safe is so near `lmax` that much of the leakage was never counted.

    The response has no limit opposite a pulsar, so its power in one ℓ falls only as ℓ⁻³. A flat spectrum that
    went on past `lmax` would have a share (ℓ_safe/lmax)² of its leakage there.
    """
    return 2 * l_safe > lmax


def limited_notices(l_safe: int, lmax: int) -> tuple[str, ...]:
    """Return a notice if ℓ_safe is limited by `lmax`."""
    if not is_limited(l_safe, lmax):
        return ()
    return (
        f"ℓ_safe is limited by lmax = {lmax}: the search ended at {l_safe}, but about "
        f"{(l_safe / lmax) ** 2:.0%} of a flat spectrum's leakage would come from above lmax, so the true "
        "ℓ_safe is higher. Raise lmax until it is at least twice ℓ_safe.",
    )


def leakage_model(response: Response, max_condition: float, noise_cov: NoiseLike) -> LeakageModel:
    """Check the arguments that describe a standard estimator, and make its model."""
    noise = checked_inputs(response, noise_cov)
    return LeakageModel(response, noise, checked_condition("max_condition", max_condition))


def leakage_at(model: LeakageModel, l_rec: int) -> Leakage:
    """Evaluate a model at one ℓ_rec."""
    diagonal, added = model.evaluate(l_rec)
    return Leakage(l_rec, _half_power(diagonal), read_only(added))


def search_safe(
    model: LeakageModel, response: Response, tolerance: float, progress: bool
) -> tuple[Leakage | None, Leakage | None]:
    """Return the leakage at ℓ_Npair and at ℓ_safe, each None unless it lies below the response's lmax."""
    l_npair, end = isqrt(response.n_pairs) - 1, response.lmax
    found: dict[int, Leakage] = {}
    excess: dict[int, float] = {}
    low, high = -1, end
    with progress_bar("ℓ_safe", progress) as bar:
        while high - low > 1:
            l_rec = _next_guess(excess, low, high) if excess else min(l_npair, end - 1)
            found[l_rec] = leakage_at(model, l_rec)
            excess[l_rec] = log(max(found[l_rec].worst, 1e-300)) - log(tolerance)
            low, high = (l_rec, high) if excess[l_rec] > 0 else (low, l_rec)
            bar.update()
    return found.get(l_npair), found.get(high)


def _next_guess(excess: dict[int, float], low: int, high: int) -> int:
    """Follow the secant of log leakage against log ℓ through the last two points, or else bisect."""
    furthest = min(high - 1, 2 * low + 2) if low >= 0 else high - 1
    guess = (low + high) // 2 if high in excess else furthest
    if 2 <= len(excess) <= 8:
        (a, at_a), (b, at_b) = ((log(ell + 1), value) for ell, value in list(excess.items())[-2:])
        slope = (at_b - at_a) / (b - a)
        if slope < 0:
            guess = ceil(exp(min(b - at_b / slope, log(high + 1)))) - 1
    return max(low + 1, min(guess, furthest))


def _half_power(diagonal: Floats) -> float | None:
    ratio = diagonal / diagonal[0]
    below = np.flatnonzero(ratio <= 0.5)
    if not below.size:
        return None
    ell = int(below[0])
    return ell - float((0.5 - ratio[ell]) / (ratio[ell - 1] - ratio[ell]))
