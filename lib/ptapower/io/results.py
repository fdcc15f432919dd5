"""Results for papers and for other programs: tables as CSV, ECSV or LaTeX, and maps as HEALPix FITS."""

import gzip
import io
import math
import re
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .._shared.files import PathLike, as_path, write_whole
from ..analysis.spectrum.maps import MeasuredMap

MAP_FORMAT = 1
#: The endings of the tables that can be written, and astropy's name for each.
TABLES = {".csv": "ascii.csv", ".ecsv": "ascii.ecsv", ".tex": "ascii.latex"}
_LATEX_HEADINGS = {
    "band": r"$\ell$",
    "cl_over_c0": r"$C_\ell/C_0$",
    "p_value": "$p$",
    "upper_limit": r"95\% limit",
    "frequency_hz": "$f$ (Hz)",
}


def write_table(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write rows of numbers and of the program's own labels. A value that is NaN or None is left empty."""
    from astropy.table import MaskedColumn, Table

    kind, table = TABLES[path.suffix.lower()], Table()
    for name in rows[0]:
        values = [math.nan if row[name] is None else row[name] for row in rows]
        if kind == "ascii.latex":
            table[_LATEX_HEADINGS.get(name, name.replace("_", " "))] = list(map(_latex, values))
        else:
            plain = [value.replace("–", "-") if isinstance(value, str) else value for value in values]
            table[name] = MaskedColumn(plain, mask=[value != value for value in values])
    text = io.StringIO()
    table.write(text, format=kind)
    write_whole({path: text.getvalue()})


def _latex(value: object) -> str:
    if not isinstance(value, float):
        return re.sub(r"([_%&#$])", r"\\\1", str(value)).replace("–", "--")
    digits = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", f"{value:.3g}")
    return "---" if math.isnan(value) else f"${digits}$"


def write_map(path: PathLike, sky: MeasuredMap) -> None:
    """Write a map as HEALPix FITS (Górski et al. 2005, arXiv:astro-ph/0409513), whole or not at all.

    The columns are POWER, ERROR and SNR, or POWER alone for a square-root map. The header has the format's
    version, the method, and the hottest spot. The maps in ``sky.bins`` follow as the extensions BIN1, ….
    """
    from astropy.io import fits

    tables = [_extension(sky, "MAP"), *(_extension(each, f"BIN{each.bin}") for each in sky.bins)]
    contents, file = io.BytesIO(), as_path(path)
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(contents)
    write_whole({file: gzip.compress(contents.getvalue()) if file.suffix == ".gz" else contents.getvalue()})


def _extension(sky: MeasuredMap, name: str) -> Any:
    from astropy.io import fits

    maps = {"POWER": sky.power, "ERROR": sky.error, "SNR": sky.snr}
    columns = [fits.Column(key, "D", array=each.copy()) for key, each in maps.items() if each is not None]
    amplitude = sky.amplitude if sky.background_detected else fits.card.UNDEFINED
    cards = [
        ("PIXTYPE", "HEALPIX", ""),
        ("ORDERING", "RING", ""),
        ("COORDSYS", "C", "equatorial"),
        ("NSIDE", sky.nside, ""),
        ("FIRSTPIX", 0, ""),
        ("LASTPIX", len(sky.power) - 1, ""),
        ("INDXSCHM", "IMPLICIT", ""),
        ("OBJECT", "FULLSKY", ""),
        ("CREATOR", f"ptapower {version('ptapower')}", ""),
        ("FORMAT", MAP_FORMAT, "version of ptapower's map format"),
        ("DIRECTN", "source", "where the waves come from"),
        ("METHOD", sky.method, ""),
        ("NPULSARS", len(sky.array), ""),
        ("AMPLITUD", amplitude, "A^2 of the background, in the units of POWER"),
        ("FREQBIN", sky.bin, "frequency bin, counted from 1"),
        ("FREQBINS", sky.label if sky.bins else None, "frequency bins, together"),
        ("LMAX", sky.lmax, "highest multipole"),
        ("KAPPA", sky.max_condition, "singular-value threshold"),
        ("NMODES", sky.n_modes, "modes that pass it"),
        ("PEAK_RA", sky.peak.ra_deg, "[deg] hottest spot"),
        ("PEAK_DEC", sky.peak.dec_deg, "[deg]"),
        ("PEAK_SNR", sky.peak.snr, ""),
        ("PEAK_P", sky.peak.p_value, "sky-wide p-value of this map"),
        ("GLOBAL_P", sky.global_p_value, "the same, over all the maps in this file"),
        ("NULLTYPE", sky.null, "kind of isotropic simulations"),
        ("NDRAWS", sky.n_draws, "their number"),
    ]
    table = fits.BinTableHDU.from_columns(columns, name=name)
    table.header.extend([card for card in cards if card[1] is not None])
    return table
