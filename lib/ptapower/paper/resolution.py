"""The resolution ℓ_res, at which the eigenvectors of a truncated Fisher matrix converge (section 3; Eq. 3.8).

The reference is the Fisher matrix of pairs for the whole sky: a sum over pixels as in the paper (Eq. 3.6), or
the exact sum over harmonics (Eq. 3.7), taken so far that going further changes nothing.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from math import ceil, comb, isqrt, sqrt

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, linalg, memory, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.threads import progress_bar, thread_count, thread_map
from .arrays import PulsarArray
from .fisher import Eigenmodes
from .response import Response, expand, response_maps

PAIRINGS = ("overlap", "index")
_MATCH, _FRACTION = 0.95, 0.9
# Each exact reference runs this much further in ℓ than the one that it is checked against.
_REFERENCE_GROWTH = 1.5
# Above this match, a trial vector can be the partner of only one of a set of orthogonal vectors.
_UNIQUE_MATCH = sqrt(0.5)
# A quick decomposition rules an ℓ_rec out only if it fails with a lower match and a few more modes.
_QUICK_FLOOR, _QUICK_MARGIN, _QUICK_SLACK = 1e-10, 0.005, 2
# A scan that is repeated with a longer reference reuses the quick decompositions of so many steps.
_KEPT_STEPS = 48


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


def mode_matches(reference: Eigenmodes, trial: Eigenmodes, *, pairing: str = "overlap") -> Floats:
    """Return the match ``|A·B|`` (Eq. 3.8) of each reference eigenvector with its partner in `trial`.

    See `resolution_scan` for `pairing`. A mode that has no partner has a match of 0.
    """
    checks.choice("pairing", pairing, PAIRINGS)
    sizes = reference.pair_vectors.shape[1], trial.pair_vectors.shape[1]
    if sizes[0] != sizes[1]:
        raise InputError(f"reference has {sizes[0]} pairs, but trial has {sizes[1]}")
    return _matches(reference.pair_vectors.T, trial.pair_vectors.T, pairing)


def _matches(reference: Floats, trial: Floats, pairing: str) -> Floats:
    """Return Eq. 3.8 for unit vectors in columns."""
    if pairing == "overlap":
        return abs(reference.T @ trial).max(axis=1)
    shared = min(reference.shape[1], trial.shape[1])
    ranked = abs(np.einsum("ij,ij->j", reference[:, :shared], trial[:, :shared]))
    return np.pad(ranked, (0, reference.shape[1] - shared))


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

    Raises:
        TooLargeError: If a reference that the answer needs does not fit in memory.

    Example:
        >>> pp.resolution_scan(pp.uniform_array(8, rng=0)).status
        'reached'
    """
    checks.choice("pairing", pairing, PAIRINGS)
    match = checks.number("match", match, 0, 1, open_low=True)
    fraction = checks.number("fraction", fraction, 0, 1, open_low=True)
    curve = () if multipoles is None else _checked_multipoles(multipoles)
    return Scan(array, match, fraction, (pairing,), curve, progress).run(nside)[0]


def convergence_curves(
    array: PulsarArray, multipoles: Iterable[int], *, nside: int | None = None, progress: bool = False
) -> dict[str, ResolutionScan]:
    """Return the `resolution_scan` over `multipoles` for each pairing, ``"overlap"`` and ``"index"``.

    With `nside`, the two share their decompositions, and cost about as much as one.
    """
    scan = Scan(array, pairings=PAIRINGS, curve=_checked_multipoles(multipoles), progress=progress)
    return dict(zip(PAIRINGS, scan.run(nside), strict=True))


def _checked_multipoles(multipoles: Iterable[int]) -> list[int]:
    result = sorted({checks.integer("each of multipoles", ell) for ell in multipoles})
    if not result:
        raise InputError("multipoles is empty")
    return result


def first_reference_lmax(n_pairs: int) -> int:
    """Return where the first exact reference ends. Most arrays need no second."""
    return min(max(96, 7 * (isqrt(n_pairs) - 1)), memory.MAX_MULTIPOLE)


def scan_floats(n_pulsars: int, nside: int | None, lmax: int | None = None) -> float:
    """Count the numbers that a scan holds: its reference, and the decompositions that run at once."""
    n_pairs = comb(n_pulsars, 2)
    lmax = lmax or first_reference_lmax(n_pairs)
    if nside:
        reference = (n_pairs + 200) * 12.0 * nside**2
    else:
        reference = (n_pairs + 200 + lmax / 3) * lmax**2 + _KEPT_STEPS / 2 * n_pairs**2
    return reference + (12 + 11 * thread_count()) * n_pairs**2


@dataclass(frozen=True)
class Scan:
    """The settings of one scan. With no `curve` of multipoles, it has one pairing and stops at ℓ_res.

    `known` is an exact response of all the array's pairs, if there is one already.
    """

    array: PulsarArray
    match: float = _MATCH
    fraction: float = _FRACTION
    pairings: Sequence[str] = ("overlap",)
    curve: Sequence[int] = ()
    progress: bool = False
    known: Response | None = None
    # For each ℓ_rec: its eigenvectors in single precision, and how many of them are unreliable.
    _quick_modes: dict[int, tuple[Floats, int]] = field(default_factory=dict, init=False)

    @property
    def needed(self) -> int:
        """How many modes of the reference must have a partner."""
        return max(1, ceil(self.fraction * self.array.n_pairs - 1e-9))

    def run(self, nside: int | None) -> list[ResolutionScan]:
        """Return the result for each pairing."""
        if nside is not None:
            return self._against_pixels(sphere.checked_nside(nside, max(self.curve, default=0)))
        return [replace(self, pairings=(each,))._against_exact() for each in self.pairings]

    def _against_pixels(self, nside: int) -> list[ResolutionScan]:
        """Scan as the paper does: the reference is Eq. 3.6, and the trials are Eq. 3.7, all on one grid."""
        floats = partial(scan_floats, len(self.array))
        memory.require_memory(f"The scan of {len(self.array)} pulsars", floats, "nside", nside, 1)
        reference = _eigenvectors(linalg.root([response_maps(self.array, nside)]))
        if reference.shape[1] < self.needed:
            status = "not reached" if 12 * nside**2 < self.needed else "below double precision"
            return [self._result([], [], None, status)] * len(self.pairings)
        top = max(self.curve, default=min(3 * nside - 1, memory.MAX_MULTIPOLE))
        response = expand(self.array, self.array.pairs, top, nside, self.progress)
        steps, counts = self._count_matches(response, [reference], top)
        scans = [self._result(steps, each, None) for each in counts.T]
        scans = [replace(s, notices=sphere.aliasing_notices("ℓ_res", s.l_res or 0, nside)) for s in scans]
        notify(*dict.fromkeys(notice for scan in scans for notice in scan.notices))
        return scans

    def _against_exact(self) -> ResolutionScan:
        """Scan against two references, to ℓ = `short` and `long`. Lengthen both until they agree on ℓ_res."""
        long = max(first_reference_lmax(self.array.n_pairs), 2 * max(self.curve, default=0))
        memory.checked_multipole("twice the last of multipoles", long)
        short = int(long / _REFERENCE_GROWTH)
        response = self._exact_response(long)
        root = linalg.root([response.columns(0, short)])
        shorter = _eigenvectors(root)
        while True:
            root = linalg.root([root, response.columns(short + 1, long)])
            longer = _eigenvectors(root)
            if longer.shape[1] < self.needed:
                return self._result([], [], long, "below double precision")
            steps, counts = self._count_matches(response, [longer, shorter], short - 1)
            found, check = (self._result(steps, each, long) for each in counts.T)
            if found.l_res == check.l_res and (found.l_res is not None or self.curve):
                return found
            if long == memory.MAX_MULTIPOLE:
                return replace(found, l_res=None, status="not reached")
            short, shorter = long, longer
            long = min(int(long * _REFERENCE_GROWTH), memory.MAX_MULTIPOLE)
            del response
            response = self._exact_response(long)

    def _exact_response(self, lmax: int) -> Response:
        """Return the response to `lmax` at least."""
        if self.known and self.known.lmax >= lmax:
            return self.known
        held = self.known.matrix.size if self.known else 0
        memory.require_memory(
            f"A scan to ℓ = {lmax}",
            lambda pulsars: held + scan_floats(pulsars, None, lmax),
            "pulsars",
            len(self.array),
            2,
            " Only ℓ_res needs it.",
        )
        return expand(self.array, self.array.pairs, lmax, None, self.progress)

    def _count_matches(
        self, response: Response, references: list[Floats], last: int
    ) -> tuple[list[int], Integers]:
        """Return the ℓ_rec that were tried, and the matching modes: shape (steps, references × pairings)."""
        # If each trial mode can match only one other, there is no hope with fewer harmonics than `needed`.
        one_to_one = self.match > _UNIQUE_MATCH or self.pairings[0] == "index"
        first = ceil(sqrt(self.needed)) - 1 if one_to_one else 0
        steps = list(self.curve or range(first, last + 1))
        quick = not self.curve and self.match > _UNIQUE_MATCH + _QUICK_MARGIN
        scale = float(np.linalg.norm(response.columns(0, 2)))
        floor = _QUICK_FLOOR * scale if quick else 0.0

        def matches(trial: Floats) -> list[Floats]:
            return [
                _matches(reference.astype(trial.dtype), trial, pairing)
                for reference in references
                for pairing in self.pairings
            ]

        def quick_modes(l_rec: int, root: Floats) -> tuple[Floats, int]:
            if l_rec in self._quick_modes:
                return self._quick_modes[l_rec]
            vectors, s = linalg.padded_modes(root, floor, scale)
            # Far below the padding, modes cannot be told apart, and any of them might match.
            modes = vectors.astype("float32"), int(np.sum(s < floor / 10))
            if response.nside is None and l_rec < first + _KEPT_STEPS:
                self._quick_modes[l_rec] = modes
            return modes

        def counts_at(step: tuple[int, Floats]) -> list[int]:
            l_rec, root = step
            if quick:
                trial, unsure = quick_modes(l_rec, root)
                found = matches(trial)
                nearly = max(_count(found, self.match - _QUICK_MARGIN))
                if nearly + unsure + _QUICK_SLACK < self.needed:
                    return _count(found, self.match)
                if unsure:
                    root = linalg.root([response.columns(0, l_rec)])
            trial = linalg.svd(root)[0][:, : sphere.n_modes(l_rec)]  # the eigenvectors of Eq. 3.7
            return _count(matches(trial), self.match)

        rows: list[list[int]] = []
        roots = _growing_roots(response, steps, floor)
        with progress_bar("ℓ_res", self.progress, unit="ℓ") as bar:
            while batch := list(islice(roots, thread_count())):
                for counts in thread_map(counts_at, batch):
                    rows.append(counts)
                    bar.update()
                    if not self.curve and max(counts) >= self.needed:
                        return steps[: len(rows)], np.array(rows)
        return steps, np.array(rows, int).reshape(-1, len(references) * len(self.pairings))

    def _result(
        self, steps: list[int], counts: ArrayLike, reference_lmax: int | None, status: str = "not reached"
    ) -> ResolutionScan:
        """Return a scan's result. `status` is for one in which no step has enough matches."""
        multipoles, counts = np.array(steps, int), np.array(counts)
        enough = multipoles[counts >= self.needed].tolist()
        return ResolutionScan(
            l_res=min(enough, default=None),
            status="reached" if enough else status,
            multipoles=read_only(multipoles),
            fractions=read_only(counts / self.array.n_pairs),
            reference_lmax=reference_lmax,
        )


def _count(matches: list[Floats], least: float) -> list[int]:
    return [int(np.sum(each >= least)) for each in matches]


def _eigenvectors(root: Floats) -> Floats:
    """Return as columns those eigenvectors of `root @ root.T` that stand above round-off."""
    return linalg.truncated_svd(root, np.inf)[0]


def _growing_roots(response: Response, steps: Sequence[int], floor: float) -> Iterator[tuple[int, Floats]]:
    """Yield each ℓ_rec with a root of the pairs' Fisher matrix plus floor²·I, by updating the last."""
    root = floor * np.eye(response.n_pairs)
    done = -1
    for l_rec in steps:
        if not floor and sphere.n_modes(l_rec) < response.n_pairs:
            yield l_rec, response.columns(0, l_rec)
        else:
            root = linalg.extended(root, [response.columns(done + 1, l_rec)])
            done = l_rec
            yield l_rec, root
