"""Spectra and maps for papers and for other programs: their tables, and maps as HEALPix FITS."""

from pathlib import Path
from typing import Any

from .._shared.files import PathLike
from ..analysis.spectrum.maps import MeasuredMap
from ..analysis.spectrum.spectrum import Spectrum
from ..words import map as map_words, spectrum as spectrum_words
from .healpix import map_table, write_fits
from .result_tables import Column, write_table


def write_spectrum_table(path: Path, found: Spectrum) -> None:
    """Write a row for each band and flat level. LaTeX leaves out the estimates that exclude no sky."""
    spectra = {each.bins_used: each for each in (found, *found.bins)}.values()
    rows = [
        {"bins": each.label, "frequency_hz": each.frequency} | row for each in spectra for row in each.rows()
    ]
    columns = [
        Column("band", r"$\ell$"),
        Column("cl_over_c0", r"$C_\ell/C_0$ [90\% interval]", error="interval", digits=1),
        Column("significance", "Significance", format="z.1f"),
        Column("p_value", "$p$", floor=1 / (found.n_null_draws + 1)),
    ]
    if found.bins or found.bins_used:
        columns = [Column("bins", "Bins"), Column("frequency_hz", "$f$", "Hz"), *columns]
    if path.suffix.lower() == ".tex":
        rows = [row if row["informative"] else row | {"cl_over_c0": None} for row in rows]
    else:
        columns += [Column("error", ""), Column("upper_limit", "")]
    caption = (
        f"The angular power spectrum of the gravitational-wave background. {spectrum_words.FLAT} A dash "
        "stands for a value that the data do not constrain. The significance is the excess over isotropy in "
        f"units of its scatter, and each p-value is for one row alone. {spectrum_words.isotropy(found)}"
    )
    write_table(path, columns, rows, caption)


def write_map_table(path: Path, found: MeasuredMap) -> None:
    """Write a row for each hottest spot and direction. LaTeX gives no place for a hottest spot."""
    floor, rows = 1 / (found.n_draws + 1), found.rows()
    if path.suffix.lower() == ".tex":
        rows = [row | {"ra_deg": None, "dec_deg": None} if row["place"] == "peak" else row for row in rows]
    columns = [
        Column("place", "Place"),
        Column("bins", "Bins"),
        Column("ra_deg", "RA", "deg"),
        Column("dec_deg", "Dec", "deg"),
        Column("power", "Power, $A^2$", error="error"),
        Column("snr", "S/N", format="z.1f"),
        Column("p_value", "$p$, one map", floor=floor),
        Column("global_p_value", "$p$, all maps", floor=floor),
    ]
    write_table(path, columns, rows, f"{found.title}. {map_words.hottest_spot(found)}")


def write_map(path: PathLike, sky: MeasuredMap) -> None:
    """Write a map as HEALPix FITS (Górski et al. 2005, arXiv:astro-ph/0409513), whole or not at all.

    The columns are POWER, ERROR and SNR. The header has the format's version, the method, and the hottest
    spot. The maps in ``sky.bins`` follow as the extensions BIN1, ….
    """
    write_fits(path, [_extension(sky, "MAP"), *(_extension(each, f"BIN{each.bin}") for each in sky.bins)])


def _extension(sky: MeasuredMap, name: str) -> Any:
    cards = [
        ("METHOD", sky.method, ""),
        ("NPULSARS", len(sky.array), ""),
        ("NOISE", sky.noise, "fitted, known, or from elsewhere"),
        ("AMPLITUD", sky.amplitude, "A^2 of the background, in the units of POWER"),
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
    return map_table(name, {"POWER": sky.power, "ERROR": sky.error, "SNR": sky.snr}, cards)
