"""One random array of an ensemble."""

from typing import NamedTuple

import numpy as np

from .._shared import memory
from .._shared.errors import TooLargeError
from .._shared.notices import recorded
from .._shared.threads import one_thread
from ..paper.arrays import PulsarArray, uniform_array
from ..paper.assessment import Assessment, assess_array
from ..paper.resolution import can_grow


class Settings(NamedTuple):
    """All that the rows of one table depend on, besides the number of their draw."""

    n_pulsars: int
    seed: int
    lmax: int
    scan: bool
    nside: int | None

    def array(self, draw: int) -> PulsarArray:
        """Return the array of a draw."""
        return uniform_array(self.n_pulsars, rng=np.random.default_rng([self.seed, draw]))


class Row(NamedTuple):
    """The results of one draw."""

    draw: int
    delta_nn_deg: float
    l_nn: int | None
    l_res: int | None
    l_res_status: str
    l_safe: int | None
    l_eff: float | None


def compute_row(settings: Settings, draw: int) -> Row:
    """Assess one array, on one thread, so that its round-off is the same in any company."""
    return _row(draw, _assessed(settings, draw))


def row_within(share_gb: float, settings: Settings, draw: int) -> Row | None:
    """Do the same in a share of the memory. Return None if the whole limit might give another row."""
    try:
        with memory.memory_share(share_gb):
            found = _assessed(settings, draw)
    except TooLargeError:
        return None
    reference = found.scan.reference_lmax if found.scan and found.l_res_status == "not reached" else None
    with one_thread():
        return None if reference and can_grow(found.n_pairs, reference) else _row(draw, found)


def _assessed(settings: Settings, draw: int) -> Assessment:
    # The notices of single draws give way to those of the whole table.
    with one_thread(), recorded(quiet=True):
        return assess_array(
            settings.array(draw), lmax=settings.lmax, scan=settings.scan, nside=settings.nside
        )


def _row(draw: int, found: Assessment) -> Row:
    l_eff = None if found.l_eff is None or found.l_safe is None else round(found.l_eff, 4)
    return Row(
        draw, round(found.delta_nn_deg, 6), found.l_nn, found.l_res, found.l_res_status, found.l_safe, l_eff
    )
