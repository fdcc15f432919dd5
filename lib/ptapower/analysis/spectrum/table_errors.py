"""Whether a table of pairs shows a clock or ephemeris error, which would pass for an anisotropy.

A table has no likelihood to compare explanations with. So each explanation's pattern of correlations is
fitted beside the Hellings–Downs curve, as in the optimal statistic with several components (Sardesai et
al. 2023, arXiv:2303.09615), and the signal-to-noise ratios of those fits are compared.
"""

import numpy as np

from ..._shared import linalg
from ...paper.arrays import fibonacci_array
from ..timing.overlap import antenna_patterns
from .calibration import p_values
from .channels import Channel

#: An error must reach this p-value, in so many isotropic simulations.
_P_VALUE, _DRAWS = 0.002, 999
_SOURCE_PLACES = 192


def table_error(channel: Channel) -> tuple[str, float] | None:
    """Return "clock" or "ephemeris" with its S/N, if that error is significant and beats every point source.

    The draws have a fixed seed, so the spectrum and the map of a table always agree.
    """
    a, b = channel.pairs.T
    pulsars = channel.array.directions
    beams = antenna_patterns(pulsars, fibonacci_array(_SOURCE_PLACES).directions)
    errors = {"clock": np.ones(len(a)), "ephemeris": np.vecdot(pulsars[a], pulsars[b])}
    patterns = np.column_stack([*errors.values(), (beams[a] * beams[b].conj()).real])

    white = channel.noise.whiten(patterns).T
    # A pattern that the Hellings–Downs curve explains fully must not be made of round-off.
    floor = 1e-6 * np.linalg.norm(white, axis=1)
    linalg.project_out(white, channel.noise.whiten(channel.isotropic[:, None])[:, 0])
    white /= np.maximum(np.linalg.norm(white, axis=1), floor)[:, None]
    filters = channel.noise.unwhiten_filter(white)

    data = channel.observed
    snr = filters @ data.rho[0] / data.power.item()
    best = int(snr.argmax())
    if best >= len(errors):
        return None
    nulls = channel.sets(channel.summary.simulate(_DRAWS, rng=0))
    highest = (nulls.rho @ filters[: len(errors)].T / nulls.power).max(axis=1, keepdims=True)
    if p_values(snr[[best]][None], highest)[0].item() > _P_VALUE:
        return None
    return list(errors)[best], float(snr[best])
