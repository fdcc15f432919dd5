"""The frequency bins that a user asks for, and the label of a result that is made from them."""

import re
from collections.abc import Sequence
from typing import TypeAlias

from ..._shared import checks
from ..._shared.errors import InputError
from ..._shared.notices import option
from ..timing.summary import Summary
from .pairs import PairData

#: Frequency bins that are analysed together, counted from 1. None stands for all of them.
Selection: TypeAlias = tuple[int, ...] | None


def selections(
    data: Summary | PairData,
    *,
    bin: int | None = None,
    bins: str | Sequence[int] | None = None,
    each_bin: bool = False,
) -> list[Selection]:
    """Return the main selection of bins, and then each other bin that is to be tried alone.

    The main one is `bin`, or the `bins` together, or all bins. `bins` may be a text such as ``"1-3,5"``.
    """
    asked = {"bin": bin, "bins": bins, "each_bin": each_bin or None}
    given = [name for name, value in asked.items() if value is not None]
    if not given:
        return [None]
    name = given[0]
    if isinstance(data, PairData):
        raise InputError(f"{option(name)} needs a summary: a table of pairs has no frequency bins")
    if bins is not None and len(given) > 1:
        raise InputError(f"give {option(name)} or {option(given[1])}, not both")

    count = len(data.frequencies)
    numbers = bins if bin is None else [bin]
    if isinstance(numbers, str):
        numbers = _parsed(numbers, count)
    main = None
    if numbers is not None:
        main = tuple(sorted({checks.integer(name, k, 1) for k in numbers}))
        if not main or main[-1] > count:
            raise InputError(
                f"{option(name)} must be from 1 to {count}, the last frequency, not {asked[name]}"
            )
    alone = range(1, count + 1) if each_bin else main or ()
    return list(dict.fromkeys([main, *((k,) for k in alone)]))


def _parsed(text: str, count: int) -> list[int]:
    """Return the bins in a text. Of those past the last of `count` bins, it lists only each range's end."""
    numbers: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–]\s*(\d{1,9})\s*)?", part)
        low, high = (int(match[1]), int(match[2] or match[1])) if match else (1, 0)
        if low > high:
            raise InputError(f"{option('bins')} must list bins as in 1-5 or 1,3,5, not {text!r}")
        numbers += [*range(low, min(high, count)), high]
    return numbers


class OfBins:
    """A result for the frequency bins in `bins_used`, which is None for all of them."""

    bins_used: Selection

    @property
    def bin(self) -> int | None:
        """The frequency bin, if the result is of one."""
        return self.bins_used[0] if self.bins_used and len(self.bins_used) == 1 else None

    @property
    def label(self) -> str:
        """The frequency bins as they are typed, such as ``"1-5"``, or ``"all"``."""
        bins = self.bins_used or ()
        if len(bins) > 2 and bins[-1] - bins[0] == len(bins) - 1:
            return f"{bins[0]}-{bins[-1]}"
        return ",".join(map(str, bins)) or "all"
