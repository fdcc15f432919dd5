"""A measured map as a HEALPix FITS file."""

import gzip
import io
from importlib.metadata import version

from .._shared import checks
from .._shared.files import PathLike, as_path, written_whole
from ..analysis.maps import MeasuredMap

FORMAT = 1


def write_map(path: PathLike, sky: MeasuredMap) -> None:
    """Write a map as HEALPix FITS (Górski et al. 2005, arXiv:astro-ph/0409513), whole or not at all.

    The columns are POWER, ERROR and SNR, or POWER alone for a square-root map. The header has the format's
    version, the method, and the hottest spot.
    """
    from astropy.io import fits

    checks.instance("sky", sky, MeasuredMap, "measure_map")
    maps = {"POWER": sky.power, "ERROR": sky.error, "SNR": sky.snr}
    columns = [
        fits.Column(name, "D", array=values.copy()) for name, values in maps.items() if values is not None
    ]
    table = fits.BinTableHDU.from_columns(columns, name="MAP")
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
        ("AMPLITUD", sky.amplitude, "A^2 of the background, in the units of POWER"),
        ("FREQBIN", sky.bin, "frequency bin, counted from 1"),
        ("LMAX", sky.lmax, "highest multipole"),
        ("KAPPA", sky.max_condition, "singular-value threshold"),
        ("NMODES", sky.n_modes, "modes that pass it"),
        ("PEAK_RA", sky.peak.ra_deg, "[deg] hottest spot"),
        ("PEAK_DEC", sky.peak.dec_deg, "[deg]"),
        ("PEAK_SNR", sky.peak.snr, ""),
        ("PEAK_P", sky.peak.p_value, "sky-wide p-value"),
        ("NULLTYPE", sky.null, "kind of isotropic simulations"),
        ("NDRAWS", sky.n_draws, "their number"),
    ]
    table.header.extend([card for card in cards if card[1] is not None])
    contents = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(contents)
    file = as_path(path)
    with written_whole(file) as stream:
        stream.write(gzip.compress(contents.getvalue()) if file.suffix == ".gz" else contents.getvalue())
