"""A user's own skies for the search: HEALPix maps, or catalogues of sources."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._shared.errors import InputError
from .._shared.files import PathLike
from .._shared.notices import notify
from ..analysis.search.skies import Sky
from .pairs import read_matrix
from .positions import POSITIONS, directions_in
from .residuals import blamed, existing, first_bytes
from .tables import Source, Table

_CATALOGUE = POSITIONS._replace(
    headings={
        **POSITIONS.headings,
        "name_sky": "sky realization realisation",
        "share": "share",
        "power": "power",
    },
    example="sky,ra_deg,dec_deg,share",
)
#: healpy's letter for each value of a map's COORDSYS.
_FRAMES = {
    "C": "C", "Q": "C", "CELESTIAL": "C", "EQUATORIAL": "C", "ICRS": "C",
    "G": "G", "GALACTIC": "G", "E": "E", "ECLIPTIC": "E",
}  # fmt: skip


def read_skies(path: PathLike, *, angle_unit: str | None = None) -> list[Sky]:
    """Return each `Sky` in a file of HEALPix maps, or in a catalogue of sources.

    Args:
        path: A HEALPix FITS file, with one map of power in each column; a .npy file with one equatorial map
            in RING order, or one in each row; or a table of positions. The table's optional column ``sky``
            says which sky each source is in. It may have each source's ``share`` of the whole power, of which
            the rest is isotropic; or its relative ``power``, if the sources have all of it.
        angle_unit: As in `read_array`.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("virgo.csv").write_text("ra_deg,dec_deg,share\\n187.7,12.4,0.2\\n")
        >>> pp.read_skies("virgo.csv")[0].shares.tolist()
        [0.2]
    """
    file = existing(path)
    if first_bytes(file).startswith(b"\x93NUMPY"):
        maps = read_matrix(file)
        with blamed(file, "a file of maps"):
            return list(map(Sky.of_map, maps))
    if first_bytes(file).startswith(b"SIMPLE") or file.name.lower().endswith(".fits.gz"):
        with blamed(file, "a FITS file"):
            skies = list(_healpix_skies(file))
        if skies:
            return skies
    return _catalogue_skies(Source(file).table(_CATALOGUE), angle_unit)


def _healpix_skies(path: Path) -> Iterator[Sky]:
    """Yield the sky of each column of each HEALPix extension. A FITS table of sources has none."""
    import healpy
    from astropy.io import fits

    with fits.open(path) as extensions:
        for extension in (each for each in extensions[1:] if "ORDERING" in each.header):
            rotation = healpy.Rotator(coord=[_frame(extension.header), "C"])
            for power in np.atleast_2d(healpy.read_map(extension, field=None, dtype=float)):
                if healpy.mask_bad(power).any():
                    raise InputError("a map has UNSEEN pixels. Fill them in, with zero or with the mean")
                sky = Sky.of_map(power)
                yield Sky(sky.places @ rotation.mat.T, sky.shares)


def _frame(header: Any) -> str:
    """Return healpy's letter for the coordinates of a map. Refuse a map that is one of our own results."""
    if str(header.get("CREATOR")).startswith("ptapower"):
        raise InputError(
            "ptapower wrote this map as a result. It is no sky to test: it was made from data, and its "
            "estimates of power can be negative"
        )
    if "COORDSYS" not in header:
        notify("a map of skies has no COORDSYS, so its coordinates are taken to be equatorial")
    name = header.get("COORDSYS", "C").upper()
    if name not in _FRAMES:
        raise InputError(f"COORDSYS is {name}, but must be C, G or E, for equatorial, galactic or ecliptic")
    return _FRAMES[name]


def _catalogue_skies(table: Table, angle_unit: str | None) -> list[Sky]:
    count = len(table.places)
    places = directions_in(table, [], angle_unit)
    if "share" in table and "power" in table:
        raise InputError(f"{table.path} has both share and power. Keep one of them")
    quantity = "share" if "share" in table else "power"
    if quantity in table:
        weights = table.numbers(quantity) * (table.factor("share", "") if "share" in table else 1)
        table.require(quantity, np.isfinite(weights) & (weights > 0), "must be finite and positive")
    else:
        weights = np.ones(count)
        notify(f"{table.path} has no column share or power, so equal sources hold all the power")

    rows_of = defaultdict(list)
    for row, label in enumerate(table.names("name_sky") if "name_sky" in table else [""] * count):
        rows_of[label].append(row)
    skies = []
    for rows in rows_of.values():
        total = weights[rows].sum()
        if quantity == "share" and total > 1.001:  # which allows for rounding
            raise InputError(
                f"{table.places[rows[0]]}: the shares of this sky sum to {total:.4g}, but a share is a "
                "fraction of 1. If they are relative, call the column power"
            )
        whole = max(total, 1) if quantity == "share" else total
        skies.append(Sky(places[rows], weights[rows] / whole))
    return skies
