"""Pulsar names: their spellings, and the cell of sky that each one encodes."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np

from ._checks import Floats

_DESIGNATION = re.compile(r"([BJ]?)([01]\d|2[0-3])([0-5]\d)([+-])([0-8]\d)([0-5]\d)?([A-Z]{0,2}|_P)")
#: Spreadsheets and word processors put these in place of a minus sign.
DASHES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-"))


def spelling(name: str) -> str:
    """Return a form of `name` that ignores case, spaces, the kind of dash and a leading PSR."""
    plain = "".join(name.translate(DASHES).upper().split())
    return re.sub(r"^PSR_?(?=[BJ]?\d{4}[+-])", "", plain)


@dataclass(frozen=True)
class Designation:
    """A name that encodes a position, cut short: hours and minutes, then degrees and perhaps arcminutes.

    Attributes:
        epoch: "J" or "B". A name with no letter is a J-name if it has arcminutes, and else may be either: "".
        stem: The digits and their sign.
        suffix: The letters that tell apart the pulsars of one cluster.
        ra_deg: The centre of the cell, in the name's own epoch; likewise `dec_deg`.
        height_deg: The cell's extent in declination. Its width is always a minute of time.
    """

    epoch: str
    stem: str
    suffix: str
    ra_deg: float
    dec_deg: float
    height_deg: float

    @classmethod
    def parse(cls, name: str) -> Self | None:
        """Return the parts of `name`, or None if it encodes no position."""
        match = _DESIGNATION.fullmatch(spelling(name))
        if match is None:
            return None
        epoch, hours, minutes, sign, degrees, arcminutes, suffix = match.groups("")
        height = 1 / 60 if arcminutes else 1.0
        dec = int(degrees) + int(arcminutes or 0) / 60 + height / 2
        return cls(
            epoch=epoch or ("J" if arcminutes else ""),
            stem=hours + minutes + sign + degrees + arcminutes,
            suffix=suffix.removeprefix("_P"),
            ra_deg=15 * int(hours) + (int(minutes) + 0.5) / 4,
            dec_deg=-dec if sign == "-" else dec,
            height_deg=height,
        )

    @property
    def is_full(self) -> bool:
        """Whether this is a J-name with arcminutes, which places a pulsar to 0.13°."""
        return self.epoch == "J" and self.height_deg < 1

    @property
    def centre(self) -> Floats:
        """The unit vector to the centre of the cell, in the name's own epoch."""
        return direction(self.ra_deg, self.dec_deg)


def direction(ra_deg: float, dec_deg: float) -> Floats:
    """Return the unit vector at a right ascension and declination."""
    ra, dec = np.radians([ra_deg, dec_deg])
    return np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
