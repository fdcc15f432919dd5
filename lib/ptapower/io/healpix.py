"""Maps as HEALPix FITS (Górski et al. 2005, arXiv:astro-ph/0409513)."""

import gzip
import io
import math
from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

from .._shared.checks import Floats
from .._shared.files import PathLike, as_path, write_whole

MAP_FORMAT = 1


def map_table(name: str, maps: Mapping[str, Floats], cards: Iterable[tuple[str, Any, str]]) -> Any:
    """Return a FITS extension with a column for each map, in RING order and equatorial coordinates.

    `cards` has the further keywords of the header, each with its value and comment. One whose value is None
    is left out. FITS has no NaN or infinity in a header, so such a value is left blank.
    """
    from astropy.io import fits

    columns = [fits.Column(key, "D", array=values.copy()) for key, values in maps.items()]
    table = fits.BinTableHDU.from_columns(columns, name=name)
    pixels = len(table.data)
    table.header.update(
        PIXTYPE="HEALPIX", ORDERING="RING", COORDSYS="C", INDXSCHM="IMPLICIT", OBJECT="FULLSKY"
    )
    table.header.update(NSIDE=math.isqrt(pixels // 12), FIRSTPIX=0, LASTPIX=pixels - 1)
    table.header["CREATOR"] = f"ptapower {version('ptapower')}"
    table.header["FORMAT"] = MAP_FORMAT, "version of ptapower's map format"
    table.header["DIRECTN"] = "source", "where the waves come from"
    for key, value, comment in cards:
        if value is not None:
            is_blank = isinstance(value, float) and not math.isfinite(value)
            table.header[key] = None if is_blank else value, comment
    return table


def write_fits(path: PathLike, tables: Iterable[Any]) -> None:
    """Write some `map_table` extensions, whole or not at all. A name that ends in .gz is compressed."""
    from astropy.io import fits

    contents, file = io.BytesIO(), as_path(path)
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(contents)
    write_whole({file: gzip.compress(contents.getvalue()) if file.suffix == ".gz" else contents.getvalue()})
