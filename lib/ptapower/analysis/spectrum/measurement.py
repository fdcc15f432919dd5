"""What spectra and maps share: the way in from a summary or a table, and what they say of those data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks
from ..._shared.errors import InputError
from ..._shared.notices import notify, option
from ..timing.summary import Summary
from .bins import OfBins, Selection
from .channels import Channel
from .pairs import PairData
from .simulations import Simulations
from .table_channel import TableChannel


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Measurement(OfBins):
    """The fields that `Spectrum` and `MeasuredMap` share, and describe."""

    background_detected: bool
    has_background: bool
    statement: str
    noise: str
    bins_used: Selection
    notices: tuple[str, ...] = ()


def open_channel(
    data: Summary | PairData,
    bins: Selection,
    rng: np.random.Generator | int,
    n_draws: int,
    known_noise: bool = False,
    log10_amplitude: float | None = None,
    null_draws: ArrayLike | None = None,
) -> Channel:
    """Return the channel of a table, or of some bins of a summary. Other bins can share its `simulations`."""
    stream = checks.generator(rng)
    if isinstance(data, PairData):
        return TableChannel(data, n_draws, stream, known_noise, log10_amplitude, null_draws)
    if null_draws is not None:
        raise InputError(f"{option('null_draws')} is for a table of pairs: a summary is simulated exactly")
    summary = data.current if log10_amplitude is None else data.assuming(log10_amplitude)
    notify(*summary.notices)
    return Channel(Simulations(summary, n_draws, stream, known_noise), bins)
