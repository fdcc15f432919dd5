"""Angles and frames. Astropy does the work, and is imported only when it is needed."""

import re
import warnings

import numpy as np
from numpy.typing import ArrayLike

from .._shared.checks import Floats
from ..paper.names import DASHES, Designation
from ..paper.sphere import direction

#: The obliquity of the ecliptic in arcseconds, for each value of a timing file's ECL.
OBLIQUITIES = {
    "IAU1976": 84381.448,
    "IERS1992": 84381.412,
    "DE403": 84381.412,
    "IERS2003": 84381.4059,
    "IERS2010": 84381.406,
    "IAU2005": 84381.406,
    "IAU2006": 84381.406,
    "DEFAULT": 84381.406,
}
#: A pulsar this far from where its name puts it was misread or misnamed. B-names are 0.7° off by their epoch.
_MISPLACED_DEG = 1.5
#: TEMPO's hhmmss.s and ddmmss.s.
PACKED = re.compile(r"([+-]?)(\d\d?)(\d\d)(\d\d(?:\.\d*)?)")
LATITUDES = {**dict.fromkeys(("dec", "elat", "gb"), (-90, 90)), "theta": (0, 180)}
_LONGEST = 100
_MARKS = str.maketrans({",": ".", "º": "°", "’": "'", "”": '"'})


def without_uncertainty(text: str) -> str:
    """Return an angle such as 17:13:49.53(3) or 258.4 ± 0.1 without its uncertainty."""
    return re.sub(r"(?<=\S) ?(\(\d[\d.]*+\)|(±|\+/-) ?[\d.]++(e-?\d++)?$)", "", text)


def sexagesimal_deg(text: str, *, hours: bool) -> float:
    """Return an angle such as 18:57:36.4, -00:55, 9d43m or 185736.4 in degrees, or raise `ValueError`.

    Fields without marks are hours if `hours` is set, and else degrees.
    """
    from astropy.coordinates import Angle
    from astropy.units import UnitsError

    plain = text.translate(DASHES).translate(_MARKS).replace("''", '"').strip()
    if packed := PACKED.fullmatch(plain):
        plain = packed.expand(r"\1\2:\3:\4")
    try:
        with warnings.catch_warnings():
            # Rounding gives 60 seconds, which astropy reads rightly but warns about.
            warnings.simplefilter("ignore")
            if len(plain) <= _LONGEST and (hours or "h" not in plain.lower()):
                return float(Angle(plain, unit="hourangle" if hours else "deg").deg)
    except (ValueError, UnitsError, OverflowError):
        pass
    raise ValueError(f"is not an angle in {'hours' if hours else 'degrees'}, minutes and seconds")


def check_range(degrees: float, quantity: str) -> float:
    """Return a coordinate such as "ra" or "dec", or raise `ValueError` if there is no such place."""
    low, high = LATITUDES.get(quantity, (-180, 360))
    # A right angle in rounded radians is a little over.
    if not low - 0.01 <= degrees <= high + 0.01:
        raise ValueError(f"gives {degrees:g}°, which is not between {low}° and {high}°")
    return degrees


def equatorial(frame: str, longitude_deg: ArrayLike, latitude_deg: ArrayLike, ecl: str = "DEFAULT") -> Floats:
    """Return ICRS unit vectors, shape (…, 3).

    The frame is "equatorial", "ecliptic", "galactic" or "polar", whose second angle is the distance
    from the north celestial pole.
    """
    if frame in ("equatorial", "polar"):
        return direction(longitude_deg, np.subtract(90, latitude_deg) if frame == "polar" else latitude_deg)
    from astropy import coordinates, units

    axes = frame
    if frame == "ecliptic":
        axes = coordinates.CustomBarycentricEcliptic(obliquity=OBLIQUITIES[ecl] * units.arcsec)
    place = coordinates.SkyCoord(longitude_deg, np.clip(latitude_deg, -90, 90), unit="deg", frame=axes).icrs
    return direction(place.ra.deg, place.dec.deg)


def in_b1950(vector: Floats) -> Floats:
    """Return an ICRS unit vector in the frame of the B-names."""
    from astropy.coordinates import SkyCoord

    place = SkyCoord(*vector, representation_type="cartesian").transform_to("fk4")
    return np.asarray(place.cartesian.xyz.value)


def agrees_with_name(name: str, vector: Floats) -> bool | None:
    """Say whether a position is near the one that the name encodes, or return None if it encodes none."""
    cell = Designation.parse(name)
    return None if cell is None else cell.holds(vector, _MISPLACED_DEG)
