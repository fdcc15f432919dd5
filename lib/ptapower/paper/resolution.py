"""The scan for ℓ_res, at which the eigenvectors of a truncated Fisher matrix have converged."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, isqrt

import numpy as np

from .._shared import checks, memory
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.threads import thread_count, thread_map
from . import linalg, matching, sphere
from .arrays import PulsarArray, neighbour_multipole
from .fisher import Eigenmodes
from .matching import Criterion, Tally, sound_modes
from .response import Response, columns, expand, maps_floats, response_floats, response_maps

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
            return matching.curves(response, references, criteria, self.wanted, self.progress)
        return [matching.search(response, references, self.criterion, last, self.progress)]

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
    return matching.matches(reference.pair_vectors.T, trial.pair_vectors.T, pairing)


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
