"""Forecast the errors on C_ℓ/C_0 and the chance of detecting point sources, now or after more years of
timing, and choose the pulsars that would help most.
"""

import argparse
import io
from dataclasses import asdict
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import as_path, write_whole
from .._shared.notices import option
from .._shared.sphere import pixel_vectors
from .._shared.text import printable
from ..analysis.timing.summary import Summary
from ..arrays.catalogue import PAPER_ARRAYS, REAL_ARRAYS
from ..forecast.forecast import MAP_CADENCE_DAYS, MAP_RMS_NS, forecast_anisotropy, pulsar_value_map
from ..forecast.plan import TimingPlan
from ..io.pulsars import read_timing_plan
from ..io.residuals import is_residuals_file
from ..io.summaries import is_summary_file, read_summary
from ..paper.arrays import PulsarArray, equatorial_deg
from .options import add_array_options, add_exclude, given
from .output import output_paths, print_json, write_picture

#: The version of the map's FITS file.
_FORMAT = 1
_CARDS = {"years": "YEARS", "rms_ns": "RMS_NS", "cadence_days": "CADENCE", "span_years": "SPAN"}
_TABLE = "positions with rms_ns, cadence_days and span_years, and optionally red_log10_a and red_gamma"
_SHARED = ("bin", "log10_amplitude", "gamma", "frequencies")
_OWN = ("years", "sources", "false_alarm", "each_bin", "add", "lmax", "nside", "rng")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("source", metavar="TABLE|SUMMARY", help=f"{_TABLE}; or a file from ptapower correlate")
    add("--years", type=float, nargs="+", action="extend", metavar="Y", help="from now (default: 0)")
    add("--sources", type=int, metavar="N", help="equal ones, to detect (default: 10)")
    add("--false-alarm", type=float, metavar="P", help="default: 0.01")
    add("--bin", type=int, metavar="K", help="only bin K (default: bins 1 to 5 alone, and all together)")
    add("--each-bin", action="store_true", default=None, help="give every bin alone")
    add("--lmax", type=int, metavar="L", help="the last single multipole (default: 6, or ℓ_Npair if lower)")
    add("--nside", type=int, help="the grid on the sky (default: 8, or --lmax if higher)")
    add("--seed", dest="rng", type=int, metavar="S", help="of the simulated detections (default: 0)")
    add_exclude(parser)
    add_array_options(parser)
    add = parser.add_argument_group("the background, by default that of a summary").add_argument
    add("--log10-amplitude", type=float, metavar="X", help="default for a table: -14.62")
    add("--gamma", type=float, metavar="G", help="default for a table: 13/3")
    add("--frequencies", type=int, metavar="K", help="harmonics of the span (default: all that matter)")
    add = parser.add_argument_group("new pulsars, judged at the latest date").add_argument
    add("--candidates", metavar="TABLE|SUMMARY", help="pulsars that could be added")
    add("--add", type=int, metavar="K", help="how many of them to choose (default: 1)")
    add("--map", metavar="FILE", help="where one more pulsar is worth most, as FITS, PNG, PDF or SVG")
    add("--map-rms", dest="rms_ns", type=float, metavar="NS", help=f"its precision (default: {MAP_RMS_NS:g})")
    cadence = f"its cadence (default: {MAP_CADENCE_DAYS:g})"
    add("--map-cadence", dest="cadence_days", type=float, metavar="DAYS", help=cadence)
    span = "its span until now (default: the array's)"
    add("--map-span", dest="span_years", type=float, metavar="YEARS", help=span)


def run(args: argparse.Namespace) -> None:
    """Make the forecast and the map, and print them."""
    shared, pulsar = given(args, *_SHARED), given(args, "rms_ns", "cadence_days", "span_years")
    if pulsar and args.map is None:
        raise InputError(f"{option(next(iter(pulsar)))} needs --map")
    path = output_paths(args, map="map or picture").get("map")
    source = _load(args.source, args.angle_unit).without(*args.exclude)
    candidates = None if args.candidates is None else _load(args.candidates, args.angle_unit)
    longest, latest = float(np.max(source.span_years)), max(args.years or [0.0])
    pulsar = {"rms_ns": MAP_RMS_NS, "cadence_days": MAP_CADENCE_DAYS, **pulsar, "years": latest}
    pulsar["span_years"] = min(pulsar.get("span_years", longest), longest)
    gains = None if path is None else pulsar_value_map(source, **shared, **pulsar)
    found = forecast_anisotropy(source, candidates=candidates, progress=True, **shared, **given(args, *_OWN))

    result = asdict(found) | {"sky": found.sky, "statement": found.statement, "map": None}
    result |= {"gains": result["added"], "added": [each.name for each in found.added]}
    text = found.summary()
    if path is not None and gains is not None:
        result["map"], sentence = _write_map(path, gains, source.array, pulsar)
        text += f"\n\n{sentence}\nWrote {printable(str(path))}"
    if args.json:
        print_json(result)
    else:
        print(text)


def _load(name: str, angle_unit: str | None) -> Summary | TimingPlan:
    if is_summary_file(path := as_path(name)):
        return read_summary(path)
    if name.lower() in REAL_ARRAYS + PAPER_ARRAYS and not path.exists():
        raise InputError(f"{name} has positions only. Save them with ptapower array: a table needs {_TABLE}")
    if path.is_dir() or is_residuals_file(path):
        raise InputError(f"{path} is no table or summary. ptapower correlate makes a summary from residuals")
    return read_timing_plan(path, angle_unit=angle_unit)


def _write_map(
    path: Path, gains: Floats, array: PulsarArray, pulsar: dict[str, float]
) -> tuple[dict[str, Any], str]:
    """Write the map, and return what is to be said of it, for JSON and as text."""
    nside, best = isqrt(len(gains) // 12), int(np.argmax(gains))
    ra, dec = map(float, equatorial_deg(pixel_vectors(nside)[:, best]))
    assumed = (
        f"One more pulsar (assumed: {pulsar['rms_ns']:g} ns every {pulsar['cadence_days']:g} days, for "
        f"{pulsar['span_years']:.3g} years so far),\n{pulsar['years']:g} years from now"
    )
    if not path.suffix.lower().startswith(".fit"):
        from ..plot.forecast import value_figure

        write_picture(path, value_figure(gains, array, assumed))
    else:
        from astropy.io import fits

        table = fits.BinTableHDU.from_columns([fits.Column("GAIN", "D", array=gains.copy())], name="MAP")
        table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", INDXSCHM="IMPLICIT", COORDSYS="C")
        table.header["CREATOR"] = "ptapower forecast"
        table.header.update({card: pulsar[key] for key, card in _CARDS.items()}, NSIDE=nside, FORMAT=_FORMAT)
        table.writeto(contents := io.BytesIO())
        write_whole({path: contents.getvalue()})
    sentence = (
        f"{assumed} and without any candidates, is worth most at RA {ra:.0f}°, Dec {dec:+.0f}°.\n"
        f"To first order it lowers the flat level's error by {100 * gains[best]:.2g}% there, and by "
        f"{100 * gains.min():.2g}% at worst."
    )
    return {"output": str(path), "ra_deg": ra, "dec_deg": dec, "gain": gains[best], **pulsar}, sentence
