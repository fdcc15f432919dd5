"""A table or a summary, seen in one way: pulsars whose information can be asked for at any date."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError
from ..analysis.noise_model import frequency_count
from ..analysis.power_law import BINARY_GAMMA, GAMMAS, LOG10_AMPLITUDES, YEAR
from ..analysis.summary import Summary
from .information import Background, Pulsar, effective_pulsars, information, measured_information, planned
from .plan import TimingPlan

#: A = 2.4e-15, which NANOGrav found for γ = 13/3 (Agazie et al. 2023, arXiv:2306.16213).
LOG10_AMPLITUDE = -14.62
FREQUENCIES = 14
MAX_YEARS = 200.0
_LEAST_PULSARS = 3


@dataclass(frozen=True, eq=False)
class Campaign:
    """An array's timing so far, and the background that it is timed against."""

    source: TimingPlan | Summary
    background: Background

    @classmethod
    def of(
        cls,
        source: TimingPlan | Summary,
        log10_amplitude: float | None,
        gamma: float | None,
        frequencies: int | None,
    ) -> Self:
        """Check the arguments. What is None comes from the summary, or from the defaults for a table."""
        if isinstance(source, Summary):
            usual = Background(source.log10_amplitude, source.gamma, len(source.frequencies))
        elif isinstance(source, TimingPlan):
            usual = Background(LOG10_AMPLITUDE, BINARY_GAMMA, FREQUENCIES)
        else:
            raise InputError(
                "source must be a TimingPlan or a Summary (see read_timing_plan and read_summary), not "
                f"{type(source).__name__}"
            )
        if len(source if isinstance(source, TimingPlan) else source.array) < _LEAST_PULSARS:
            raise InputError(f"a forecast needs at least {_LEAST_PULSARS} pulsars")
        if log10_amplitude is not None:
            log10_amplitude = checks.number("log10_amplitude", log10_amplitude, *LOG10_AMPLITUDES)
        if frequencies is not None:
            frequencies = frequency_count("frequencies", checks.integer("frequencies", frequencies, 1))
        background = Background(
            usual.log10_amplitude if log10_amplitude is None else log10_amplitude,
            usual.gamma if gamma is None else checks.number("gamma", gamma, 0, GAMMAS[1]),
            frequencies or usual.frequencies,
        )
        return cls(source, background)

    @cached_property
    def pulsars(self) -> list[Pulsar]:
        """The table's pulsars, or those that stand in for the summary's."""
        return effective_pulsars(self.source) if isinstance(self.source, Summary) else planned(self.source)

    def checked_bin(self, frequency_bin: int | None) -> int | None:
        """Return None, or a bin that the background has."""
        if (
            frequency_bin is not None
            and checks.integer("bin", frequency_bin, 1) > self.background.frequencies
        ):
            last = self.background.frequencies
            raise InputError(f"bin must be from 1 to {last}, the last frequency, not {frequency_bin}")
        return None if frequency_bin is None else int(frequency_bin)

    def span(self, years: float, added: Sequence[Pulsar] = ()) -> float:
        """Return the array's span in seconds, after so many more years."""
        so_far = float(np.max(self.source.span_years)) * YEAR
        return max([so_far, *(-pulsar.first for pulsar in added)]) + years * YEAR

    def information(self, years: float, added: Sequence[Pulsar] = ()) -> Floats:
        """Return U for the array's pulsars, and then for some more."""
        span, source = self.span(years, added), self.source
        if not span:
            raise InputError("no pulsar has been timed yet: every span_years is 0, so ask for later years")
        if isinstance(source, Summary) and (span, self.background.frequencies) == (
            self.span(0),
            len(source.frequencies),
        ):
            if added and source.last_toa is None:
                raise InputError("this summary has no last_toa, so no pulsar can be added to it")
            now = 0.0 if source.last_toa is None else float(source.last_toa.max())
            more = information(added, 0, span, self.background, now)
            return np.concatenate([measured_information(source, self.background), more])
        result = information([*self.pulsars, *added], years, span, self.background)
        if np.count_nonzero(result[: len(self.pulsars)].any(axis=(1, 2))) < _LEAST_PULSARS:
            raise InputError(
                f"after {years:g} more years, fewer than {_LEAST_PULSARS} pulsars have the 10 epochs that a "
                "timing model needs. Check span_years and cadence_days, or ask for later years"
            )
        return result
