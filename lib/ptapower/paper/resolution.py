"""The resolution ℓ_res, at which the eigenvectors of a truncated Fisher matrix converge (section 3; Eq. 3.8).

The reference is the Fisher matrix of pairs for the whole sky: a sum over pixels as in the paper (Eq. 3.6), or
the exact sum over harmonics (Eq. 3.7), taken so far that going further changes nothing.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice
from math import ceil, comb, isqrt, sqrt

import numpy as np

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
    reference = (n_pairs + 200) * 12 * nside**2 if nside else (n_pairs + 200 + lmax / 3) * lmax**2
    return reference + (12 + 11 * thread_count()) * n_pairs**2


@dataclass(frozen=True)
class Scan:
    """The settings of one scan. With no `curve` of multipoles, it has one pairing and stops at ℓ_res."""

    array: PulsarArray
    match: float = _MATCH
    fraction: float = _FRACTION
    pairings: Sequence[str] = ("overlap",)
    curve: Sequence[int] = ()
    progress: bool = False

    @property
    def needed(self) -> int:
        """How many modes of the reference must have a partner."""
        return max(1, ceil(self.fraction * self.array.n_pairs - 1e-9))

    def run(self, nside: int | None) -> list[ResolutionScan]:
        """Return the result for each pairing."""
        if nside is not None:
            return self._against_pixels(sphere.checked_nside(nside, max(self.curve, default=0)))
        return [replace(self, pairings=(each,))._against_exact() for each in self.pairings]

    def _against_exact(self) -> ResolutionScan:
        """Lengthen the reference until a shorter one gives the same answer."""
        top = max(first_reference_lmax(self.array.n_pairs), 2 * max(self.curve, default=0))
        memory.checked_multipole("twice the last of multipoles", top)
        lower, done, root = int(top / _REFERENCE_GROWTH), -1, np.zeros((self.array.n_pairs, 0))
        while True:
            floats = partial(scan_floats, nside=None, lmax=top)
            memory.require_memory(
                f"A scan to ℓ = {top}", floats, "pulsars", len(self.array), 2, " Only ℓ_res needs it."
            )
            response = expand(self.array, self.array.pairs, top, None, self.progress)
            root = linalg.root([root, response.columns(done + 1, lower)])
            roots = [linalg.root([root, response.columns(lower + 1, top)]), root]
            references = thread_map(_sound_modes, roots)
            if references[0].shape[1] < self.needed:
                return self._result([], [], top, "below double precision")
            steps, counts = self._counts(response, references, lower - 1)
            found, check = (self._result(steps, each, top) for each in counts.T)
            del response
            if found.l_res == check.l_res and (found.l_res is not None or self.curve):
                return found
            if top == memory.MAX_MULTIPOLE:
                return replace(found, l_res=None, status="not reached")
            lower, done, root = top, top, roots[0]
            top = min(int(top * _REFERENCE_GROWTH), memory.MAX_MULTIPOLE)

    def _against_pixels(self, nside: int) -> list[ResolutionScan]:
        floats = partial(scan_floats, len(self.array))
        memory.require_memory(f"The scan of {len(self.array)} pulsars", floats, "nside", nside, 1)
        reference = _sound_modes(linalg.root([response_maps(self.array, nside)]))
        if reference.shape[1] < self.needed:
            status = "not reached" if 12 * nside**2 < self.needed else "below double precision"
            return [self._result([], [], None, status)] * len(self.pairings)
        top = max(self.curve, default=min(3 * nside - 1, memory.MAX_MULTIPOLE))
        response = expand(self.array, self.array.pairs, top, nside, self.progress)
        steps, counts = self._counts(response, [reference], top)
        scans = [self._result(steps, each, None) for each in counts.T]
        scans = [replace(s, notices=sphere.aliasing_notices("ℓ_res", s.l_res or 0, nside)) for s in scans]
        notify(*dict.fromkeys(notice for scan in scans for notice in scan.notices))
        return scans

    def _counts(self, response: Response, references: list[Floats], last: int) -> tuple[list[int], Integers]:
        """Return the ℓ_rec that were tried, and the matching modes: shape (steps, references × pairings)."""
        unique = self.match > _UNIQUE_MATCH or self.pairings[0] == "index"
        steps = list(self.curve or range(ceil(sqrt(self.needed)) - 1 if unique else 0, last + 1))
        quick = not self.curve and self.match > _UNIQUE_MATCH + _QUICK_MARGIN
        scale = float(np.linalg.norm(response.columns(0, 2)))
        floor = _QUICK_FLOOR * scale if quick else 0.0

        def count(trial: Floats) -> tuple[list[int], int]:
            found = [_matches(vectors, trial, pairing) for vectors in references for pairing in self.pairings]
            nearly = max(int(np.sum(values >= self.match - _QUICK_MARGIN)) for values in found)
            return [int(np.sum(values >= self.match)) for values in found], nearly

        def counts_at(step: tuple[int, Floats]) -> list[int]:
            l_rec, root = step
            if quick:
                trial, s = linalg.padded_modes(root, floor, scale)
                # Far below the padding, modes cannot be told apart, and any of them might match.
                (counts, nearly), unsure = count(trial), int(np.sum(s < floor / 10))
                if nearly + unsure + _QUICK_SLACK < self.needed:
                    return counts
                root = linalg.root([response.columns(0, l_rec)]) if unsure else root
            return count(linalg.svd(root)[0][:, : sphere.n_modes(l_rec)])[0]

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
        self, steps: list[int], counts: Iterable[int], reference_lmax: int | None, status: str = "not reached"
    ) -> ResolutionScan:
        l_res = next((ell for ell, count in zip(steps, counts, strict=True) if count >= self.needed), None)
        curve = read_only(np.array(steps, int)), read_only(np.array(counts) / self.array.n_pairs)
        return ResolutionScan(l_res, status if l_res is None else "reached", *curve, reference_lmax)


def _sound_modes(root: Floats) -> Floats:
    """Return the eigenvectors that stand above round-off, as columns."""
    u, s, _ = linalg.svd(root)
    return u[:, : linalg.kept(s, np.inf)]


def _growing_roots(response: Response, steps: Sequence[int], floor: float) -> Iterator[tuple[int, Floats]]:
    """Yield each ℓ_rec with a root of the pairs' Fisher matrix plus floor²·I, by updating the last."""
    root, done = floor * np.eye(response.n_pairs), -1
    for l_rec in steps:
        if not floor and sphere.n_modes(l_rec) < response.n_pairs:
            yield l_rec, response.columns(0, l_rec)
        else:
            root, done = linalg.extended(root, [response.columns(done + 1, l_rec)]), l_rec
            yield l_rec, root
