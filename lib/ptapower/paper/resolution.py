"""The scan for ℓ_res, at which the eigenvectors of a truncated Fisher matrix have converged."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, isqrt, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._shared import checks, memory
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.threads import lazy_map, progress_bar, thread_count, thread_map
from . import linalg, sphere
from .arrays import PulsarArray, neighbour_multipole
from .fisher import Eigenmodes
from .response import Response, columns, expand, maps_floats, response_floats, response_maps

# Above this match, a trial vector can be the partner of only one of a set of orthogonal vectors.
_UNIQUE_MATCH = sqrt(0.5)
# A quick decomposition rules an ℓ_rec out only if it fails with a lower match and a few more modes.
_QUICK_MARGIN, _QUICK_SLACK = 0.005, 2
_QUICK_FLOOR = 1e-10


@dataclass(frozen=True)
class Criterion:
    """At ℓ_res, `needed` modes of the reference have a partner that matches to `match` or better."""

    match: float
    needed: int
    pairing: str

    def counts(self, references: Sequence[Floats], trial: Floats) -> list[int]:
        """Return how many modes of each reference have a partner among the columns of `trial`."""
        return [int(np.sum(matches(vectors, trial, self.pairing) >= self.match)) for vectors in references]


class Tally(NamedTuple):
    """The ℓ_rec that were tried, and the matching modes of each reference: shape (steps, references)."""

    multipoles: Integers
    counts: Integers


class _Estimate(NamedTuple):
    counts: list[int]
    ruled_out: bool
    #: The padded root, or None if the padding hides the differences between some modes.
    root: Floats | None


def sound_modes(root: Floats) -> Floats:
    """Return the eigenvectors that stand above round-off, as columns."""
    u, s, _ = linalg.svd(root)
    return u[:, : linalg.kept(s, np.inf)]


def matches(reference: NDArray[Any], trial: NDArray[Any], pairing: str) -> Floats:
    """Return the match of each column of `reference` with its partner in `trial`, or 0 if it has none."""
    if pairing == "overlap":
        return abs(reference.T @ trial).max(axis=1)
    shared = min(reference.shape[1], trial.shape[1])
    ranked = abs(np.einsum("ij,ij->j", reference[:, :shared], trial[:, :shared]))
    return np.pad(ranked, (0, reference.shape[1] - shared))


def curves(
    response: Response,
    references: list[Floats],
    criteria: Sequence[Criterion],
    steps: Sequence[int],
    progress: bool,
) -> list[Tally]:
    """Count exactly at every one of `steps`, for each criterion, with one decomposition for them all."""
    rows = []
    source = lazy_map(partial(_counts, references, criteria), _growing_roots(response, steps, 0.0))
    with closing(source), progress_bar("ℓ_res", progress, total=len(steps), unit="ℓ") as bar:
        for found in source:
            rows.append(found)
            bar.update()
    return [_tally(steps, list(counts), references) for counts in zip(*rows, strict=True)]


def search(
    response: Response, references: list[Floats], criterion: Criterion, last: int, progress: bool
) -> Tally:
    """Count from where there are enough harmonics, until a reference meets the criterion or up to `last`."""
    unique = criterion.match > _UNIQUE_MATCH or criterion.pairing == "index"
    steps = range(ceil(sqrt(criterion.needed)) - 1 if unique else 0, last + 1)
    method = _screened_counts if criterion.match > _UNIQUE_MATCH + _QUICK_MARGIN else _exact_counts
    counts = []
    source = method(response, references, criterion, steps)
    with closing(source), progress_bar("ℓ_res", progress, unit="ℓ") as bar:
        for found in source:
            counts.append(found)
            bar.update()
            if max(found) >= criterion.needed:
                break
    return _tally(steps, counts, references)


def _exact_counts(
    response: Response, references: list[Floats], criterion: Criterion, steps: Sequence[int]
) -> Generator[list[int], None, None]:
    with closing(lazy_map(linalg.svd, _growing_roots(response, steps, 0.0))) as decompositions:
        yield from (criterion.counts(references, u) for u, _, _ in decompositions)


def _counts(references: list[Floats], criteria: Sequence[Criterion], root: Floats) -> list[list[int]]:
    trial = linalg.svd(root)[0]
    return [criterion.counts(references, trial) for criterion in criteria]


def _screened_counts(
    response: Response, references: list[Floats], criterion: Criterion, steps: Sequence[int]
) -> Generator[list[int], None, None]:
    """Yield a quick estimate where it rules an ℓ_rec out, and the exact counts elsewhere."""
    scale = float(np.linalg.norm(columns(response, 0, 2)))
    singles = [vectors.astype(np.float32) for vectors in references]
    roots = _growing_roots(response, steps, _QUICK_FLOOR * scale)
    with closing(lazy_map(partial(_estimate, singles, criterion, scale), roots)) as estimates:
        for l_rec, (counts, ruled_out, root) in zip(steps, estimates, strict=True):
            if ruled_out:
                yield counts
            else:
                exact = linalg.root([columns(response, 0, l_rec)]) if root is None else root
                yield criterion.counts(references, linalg.svd(exact)[0])


def _estimate(singles: list[NDArray[Any]], criterion: Criterion, scale: float, padded: Floats) -> _Estimate:
    """Count with the quicker decomposition, and with overlaps in single precision."""
    floor = _QUICK_FLOOR * scale
    trial, s = linalg.padded_modes(padded, floor, scale)
    found = [matches(vectors, trial.astype(np.float32), criterion.pairing) for vectors in singles]
    unsure = int(np.sum(s < floor / 10))
    at_most = max(int(np.sum(values >= criterion.match - _QUICK_MARGIN)) for values in found) + unsure
    counts = [int(np.sum(values >= criterion.match)) for values in found]
    return _Estimate(counts, at_most + _QUICK_SLACK < criterion.needed, None if unsure else padded)


def _growing_roots(response: Response, steps: Sequence[int], floor: float) -> Iterator[Floats]:
    """Yield a root of the pair Fisher matrix plus floor²·I at each ℓ_rec, by updating the last."""
    root, done = linalg.empty_root(response.n_pairs, floor), -1
    for l_rec in steps:
        root, done = linalg.extended(root, columns(response, done + 1, l_rec)), l_rec
        yield root


def _tally(steps: Sequence[int], counts: list[list[int]], references: list[Floats]) -> Tally:
    return Tally(np.array(steps[: len(counts)], int), np.array(counts, int).reshape(-1, len(references)))


# Each exact reference runs this much further in ℓ than the one that it is checked against.
_REFERENCE_GROWTH = 1.5
# With a close pair, a scan that was not asked for makes no second reference of more numbers than this.
_UNASKED_VALUES = 8_000_000


@dataclass(frozen=True, eq=False)
class ResolutionScan:
    """How the eigenvectors of a truncated Fisher matrix converge. Make one with `resolution_scan`.

    Attributes:
        l_res: The first of `multipoles` at which enough modes match, or None.
        status: ``"reached"``, ``"not reached"``, or ``"below double precision"`` if too many of the
            reference's own modes are lost in round-off for the question to have an answer.
        multipoles: The ℓ_rec that were tried, shape (steps,).
        fractions: The share of the array's modes that match at each, shape (steps,). Unless a curve was
            asked for, those well short of the goal come from a quicker method, and can be off by a few modes.
        reference_lmax: Where the exact reference ends. None for a reference made of pixels.
        notices: The warnings that came with it.
    """

    l_res: int | None
    status: str
    multipoles: Integers
    fractions: Floats
    reference_lmax: int | None
    notices: tuple[str, ...] = ()


def scan_floats(n_pairs: int, columns: int) -> float:
    """Count a reference with so many columns, its compression, and the decompositions that run at once."""
    counting = (12 + 11 * thread_count()) * n_pairs**2
    return n_pairs * columns + max(linalg.root_floats(n_pairs, columns) + 2 * n_pairs**2, counting)


def exact_scan_floats(n_pairs: int, lmax: int) -> float:
    """Count the most that a scan holds against an exact reference to `lmax`."""
    return max(response_floats(n_pairs, lmax), scan_floats(n_pairs, sphere.n_modes(lmax)))


def pixel_scan_floats(n_pairs: int, nside: int) -> float:
    """Count the most that a scan holds against a reference of pixels."""
    making = max(maps_floats(n_pairs, nside), response_floats(n_pairs, _grid_lmax(nside), nside) + n_pairs**2)
    return max(making, scan_floats(n_pairs, 12 * nside**2))


def first_reference_lmax(n_pairs: int) -> int:
    """Return where the first exact reference ends. Most arrays need no second."""
    return min(max(96, 7 * (isqrt(n_pairs) - 1)), memory.MAX_MULTIPOLE)


def can_grow(n_pairs: int, lmax: int) -> bool:
    """Say whether the limits allow a longer reference than one to `lmax`."""
    higher = _next_reference_lmax(lmax)
    return higher > lmax and memory.fits(exact_scan_floats(n_pairs, higher))


def _next_reference_lmax(lmax: int) -> int:
    return min(int(lmax * _REFERENCE_GROWTH), memory.MAX_MULTIPOLE)


@dataclass(frozen=True)
class Scan:
    """The settings of one scan. With no `wanted` multipoles, it stops at ℓ_res."""

    array: PulsarArray
    criterion: Criterion
    wanted: list[int]
    progress: bool

    def against_pixels(self, nside: int, *others: Criterion) -> list[ResolutionScan]:
        """Return the scan for its own criterion, and then those for `others`, which only a curve can have."""
        count, needed = self.array.n_pairs, self.criterion.needed
        floats = partial(pixel_scan_floats, count)
        memory.require_memory(f"The scan of {count} pairs", floats, "nside", nside, 1)
        reference = sound_modes(linalg.root([response_maps(self.array, nside)]))
        if reference.shape[1] < needed:
            status = "not reached" if 12 * nside**2 < needed else "below double precision"
            return [_unscanned(status, None)] * (1 + len(others))
        top = max(self.wanted, default=_grid_lmax(nside))
        response = expand(self.array, self.array.pairs, top, nside, self.progress)
        scans = [self._result(tally, None) for tally in self._tallies(response, [reference], top, *others)]
        return [replace(s, notices=sphere.aliasing_notices("ℓ_res", s.l_res or 0, nside)) for s in scans]

    def against_exact(self, *, brief: bool = False) -> ResolutionScan:
        count = self.array.n_pairs
        floats = partial(exact_scan_floats, count)
        top = max(first_reference_lmax(count), 2 * max(self.wanted, default=0))
        memory.checked_multipole("the reference's lmax, twice the last of multipoles,", top)
        memory.require_memory(f"The scan of {count} pairs", floats, "a reference to ℓ", top)
        while True:
            found, settled = self._against_reference(top)
            if settled:
                return found
            unsettled, higher = replace(found, l_res=None, status="not reached"), _next_reference_lmax(top)
            if brief and count * sphere.n_modes(higher) > _UNASKED_VALUES:
                return replace(unsettled, notices=(_ended_early(self.array, top),))
            if not can_grow(count, top):
                return unsettled
            top = higher

    def _against_reference(self, top: int) -> tuple[ResolutionScan, bool]:
        """Scan against a reference to ℓ = `top`, and say whether a shorter one gives the same answer."""
        response = expand(self.array, self.array.pairs, top, None, self.progress)
        lower = int(top / _REFERENCE_GROWTH)
        root = linalg.root([columns(response, 0, lower)])
        references = thread_map(sound_modes, [linalg.root([root, columns(response, lower + 1, top)]), root])
        if references[0].shape[1] < self.criterion.needed:
            return _unscanned("below double precision", top), True
        (tally,) = self._tallies(response, references, lower - 1)
        first, check = (self._first_crossing(tally, reference) for reference in (0, 1))
        return self._result(tally, top), first == check and (first is not None or bool(self.wanted))

    def _tallies(
        self, response: Response, references: list[Floats], last: int, *others: Criterion
    ) -> list[Tally]:
        if self.wanted:
            criteria = (self.criterion, *others)
            return curves(response, references, criteria, self.wanted, self.progress)
        return [search(response, references, self.criterion, last, self.progress)]

    def _first_crossing(self, tally: Tally, reference: int) -> int | None:
        reached = tally.multipoles[tally.counts[:, reference] >= self.criterion.needed]
        return int(reached[0]) if reached.size else None

    def _result(self, tally: Tally, reference_lmax: int | None) -> ResolutionScan:
        l_res, fractions = self._first_crossing(tally, 0), tally.counts[:, 0] / self.array.n_pairs
        status = "not reached" if l_res is None else "reached"
        return ResolutionScan(
            l_res, status, read_only(tally.multipoles), read_only(fractions), reference_lmax
        )


def _unscanned(status: str, reference_lmax: int | None) -> ResolutionScan:
    return ResolutionScan(None, status, read_only(np.zeros(0, int)), read_only(np.zeros(0)), reference_lmax)


def _ended_early(array: PulsarArray, top: int) -> str:
    return (
        f"The scan for ℓ_res ended early, with a reference to ℓ = {top}. Two pulsars are only "
        f"{array.delta_nn_deg:.2g}° apart, so going on would be slow and might not settle. Ask for the scan "
        "explicitly to go on. ℓ_safe and ℓ_eff do not depend on it."
    )


def _grid_lmax(nside: int) -> int:
    return min(3 * nside - 1, memory.MAX_MULTIPOLE)


PAIRINGS = ("overlap", "index")
_MATCH, _FRACTION = 0.95, 0.9


def mode_matches(reference: Eigenmodes, trial: Eigenmodes, *, pairing: str = "overlap") -> Floats:
    """Return the match ``|A·B|`` (Eq. 3.8) of each reference eigenvector with its partner in `trial`.

    See `resolution_scan` for `pairing`. A mode that has no partner has a match of 0.
    """
    checks.instance("reference", reference, Eigenmodes, "eigenmodes")
    checks.instance("trial", trial, Eigenmodes, "eigenmodes")
    checks.choice("pairing", pairing, PAIRINGS)
    sizes = reference.pair_vectors.shape[1], trial.pair_vectors.shape[1]
    if sizes[0] != sizes[1]:
        raise InputError(f"reference has {sizes[0]} pairs, but trial has {sizes[1]}")
    return matches(reference.pair_vectors.T, trial.pair_vectors.T, pairing)


def resolution_scan(
    array: PulsarArray,
    *,
    nside: int | None = None,
    match: float = _MATCH,
    fraction: float = _FRACTION,
    pairing: str = "overlap",
    multipoles: Iterable[int] | None = None,
    progress: bool = False,
) -> ResolutionScan:
    """Return ℓ_res, the first ℓ_rec at which the truncated Fisher matrix has the full one's eigenvectors.

    The criterion is that of the paper's section 3, and the result also holds the steps that led to it.
    Every ℓ_rec is tried in turn, because the share of matching modes does not always rise.

    Args:
        array: The pulsars. All pairs have equal weight.
        nside: The paper's way: the harmonics and the reference are both pixel sums, and the scan ends at
            3·nside − 1. With None they are exact, and the reference is extended in ℓ until two references
            give the same ℓ_res.
        match: The least ``|A·B|`` at which two unit eigenvectors count as the same.
        fraction: The share of the N_pair modes that must match.
        pairing: ``"overlap"`` gives each reference mode the partner that it matches best. ``"index"`` pairs
            them by the rank of their eigenvalues, so two that only swap places count as lost.
        multipoles: The ℓ_rec to try, all of them, for a curve. By default the scan starts where there are
            enough harmonics to succeed, and stops at ℓ_res.
        progress: Show a progress bar on a terminal.

    Example:
        >>> pp.resolution_scan(pp.uniform_array(8, rng=0)).status
        'reached'
    """
    checks.instance("array", array, PulsarArray, "named_array")
    checks.choice("pairing", pairing, PAIRINGS)
    match = checks.number("match", match, 0, 1, open_low=True)
    needed = _needed(checks.number("fraction", fraction, 0, 1, open_low=True), array)
    scan = Scan(array, Criterion(match, needed, pairing), _checked_multipoles(multipoles), progress)
    if nside is None:
        found = scan.against_exact()
    else:
        (found,) = scan.against_pixels(sphere.checked_nside(nside, max(scan.wanted, default=0)))
    notify(*found.notices)
    return found


def convergence_curves(
    array: PulsarArray, multipoles: Iterable[int], *, nside: int | None = None, progress: bool = False
) -> dict[str, ResolutionScan]:
    """Return the `resolution_scan` over `multipoles` for each pairing, ``"overlap"`` and ``"index"``.

    With `nside`, the two share their decompositions, and cost about as much as one.
    """
    checks.instance("array", array, PulsarArray, "named_array")
    steps = _checked_multipoles(() if multipoles is None else multipoles)
    criteria = [Criterion(_MATCH, _needed(_FRACTION, array), pairing) for pairing in PAIRINGS]
    if nside is None:
        scans = [Scan(array, criterion, steps, progress).against_exact() for criterion in criteria]
    else:
        scan = Scan(array, criteria[0], steps, progress)
        scans = scan.against_pixels(sphere.checked_nside(nside, steps[-1]), *criteria[1:])
    notify(*(dict.fromkeys(notice for scan in scans for notice in scan.notices)))
    return dict(zip(PAIRINGS, scans, strict=True))


def default_scan(array: PulsarArray, nside: int | None, *, asked: bool, progress: bool) -> ResolutionScan:
    """Scan with the paper's criterion, and leave the notices to the caller.

    A pair that is closer than the first reference resolves makes each longer reference move ℓ_res a little,
    so that two seldom agree. If the scan was not `asked` for, it then ends before it grows costly.
    """
    scan = Scan(array, Criterion(_MATCH, _needed(_FRACTION, array), "overlap"), [], progress)
    if nside is not None:
        return scan.against_pixels(nside)[0]
    close_pair = (neighbour_multipole(array) or 0) > first_reference_lmax(array.n_pairs)
    return scan.against_exact(brief=close_pair and not asked)


def _needed(fraction: float, array: PulsarArray) -> int:
    return max(1, ceil(fraction * array.n_pairs - 1e-9))


def _checked_multipoles(multipoles: Iterable[int] | None) -> list[int]:
    if multipoles is None:
        return []
    if not isinstance(multipoles, Iterable):
        raise InputError(f"multipoles must be a list of ℓ_rec, not {multipoles!r}")
    result = sorted({checks.integer("each of multipoles", ell) for ell in multipoles})
    if not result:
        raise InputError("multipoles is empty")
    return result
