"""A measured map as a HEALPix FITS file."""

import gzip
import io
from importlib.metadata import version
from typing import Any

from .._shared.files import PathLike, as_path, written_whole
from ..analysis.maps import MeasuredMap

FORMAT = 1


def write_map(path: PathLike, sky: MeasuredMap) -> None:
    """Write a map as HEALPix FITS (Górski et al. 2005, arXiv:astro-ph/0409513), whole or not at all.

    The columns are POWER, ERROR and SNR, or POWER alone for a square-root map. The header has the format's
    version, the method, and the hottest spot. The maps in ``sky.bins`` follow as the extensions BIN1, ….
    """
    from astropy.io import fits

    tables = [_table(sky, "MAP"), *(_table(each, f"BIN{each.bin}") for each in sky.bins)]
    contents, file = io.BytesIO(), as_path(path)
    fits.HDUList([fits.PrimaryHDU(), *tables]).writeto(contents)
    with written_whole(file) as stream:
        stream.write(gzip.compress(contents.getvalue()) if file.suffix == ".gz" else contents.getvalue())


def _table(sky: MeasuredMap, name: str) -> Any:
    from astropy.io import fits

    maps = {"POWER": sky.power, "ERROR": sky.error, "SNR": sky.snr}
    columns = [fits.Column(key, "D", array=each.copy()) for key, each in maps.items() if each is not None]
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
        ("FORMAT", FORMAT, "version of ptapower's map format"),
        ("DIRECTN", "source", "where the waves come from"),
        ("METHOD", sky.method, ""),
        ("NPULSARS", len(sky.array), ""),
        (
            "AMPLITUD",
            sky.amplitude if sky.background_detected else fits.card.UNDEFINED,
            "A^2 of the background, in the units of POWER",
        ),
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
