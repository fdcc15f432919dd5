"""Counting the reference eigenvectors that a truncated Fisher matrix shares, for one ℓ_rec after another."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from math import ceil, sqrt
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._shared.checks import Floats, Integers
from .._shared.threads import lazy_map, progress_bar
from . import linalg
from .response import Response, columns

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
