"""Forecast the errors on C_ℓ/C_0 and the chance of detecting point sources, now or after more years of
timing, and choose the pulsars that would help most.
"""

import argparse
import io
from dataclasses import asdict
from importlib.util import find_spec
from math import isqrt
from pathlib import Path
from typing import Any

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import as_path, output_path, written_whole
from .._shared.text import printable
from ..analysis.summary import Summary
from ..forecast.choose import MAP_CADENCE_DAYS, MAP_RMS_NS, pulsar_value_map
from ..forecast.forecast import FALSE_ALARM, SOURCES, forecast_anisotropy
from ..forecast.plan import TimingPlan
from ..io.pulsars import read_timing_plan
from ..io.residuals import is_residuals_file
from ..io.summaries import is_summary_file, read_summary
from ..paper.arrays import PAPER_ARRAYS, REAL_ARRAYS, PulsarArray, equatorial_deg
from ..paper.sphere import pixel_vectors
from .options import add_array_options
from .output import PICTURES, print_json

#: The version of the map's FITS file.
_MAP_FORMAT = 1
_FITS = (".fits", ".fit")
_TABLE = "positions with rms_ns, cadence_days and span_years, and optionally red_log10_a and red_gamma"
_SHARED = ("bin", "log10_amplitude", "gamma", "frequencies")
_OWN = ("years", "sources", "false_alarm", "each_bin", "add", "lmax", "nside")
_NEW_PULSAR = {"rms_ns": "--map-rms", "cadence_days": "--map-cadence", "span_years": "--map-span"}
_PHRASES = {f"{name} of the new pulsar": flag for name, flag in _NEW_PULSAR.items()}


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("source", metavar="TABLE|SUMMARY", help=f"{_TABLE}; or a file from ptapower correlate")
    add("--years", type=float, nargs="+", action="extend", metavar="Y", help="from now (default: 0)")
    add(
        "--sources",
        type=int,
        default=SOURCES,
        metavar="N",
        help=f"equal ones, to detect (default: {SOURCES})",
    )
    add("--false-alarm", type=float, default=FALSE_ALARM, metavar="P", help=f"default: {FALSE_ALARM}")
    bins = parser.add_mutually_exclusive_group().add_argument
    bins("--bin", type=int, metavar="K", help="only bin K, from 1 (default: one sky at all frequencies)")
    bins("--each-bin", action="store_true", help="also give each bin alone")
    add("--lmax", type=int, metavar="L", help="the last single multipole (default: 6, or ℓ_Npair if lower)")
    add("--nside", type=int, help="the grid on the sky (default: 8, or 12 if the array reaches ℓ = 12)")
    add("--seed", type=int, default=0, help="of the simulated detections (default: 0)")
    add_array_options(parser)
    add = parser.add_argument_group("the background, by default that of a summary").add_argument
    add("--log10-amplitude", type=float, metavar="X", help="default for a table: -14.62")
    add("--gamma", type=float, metavar="G", help="default for a table: 13/3")
    add("--frequencies", type=int, metavar="K", help="harmonics of the span (default for a table: 14)")
    add = parser.add_argument_group("new pulsars, judged at the latest date").add_argument
    add("--candidates", metavar="TABLE", help="pulsars that could be added")
    add("--add", type=int, metavar="K", help="how many of them to choose (default: 1)")
    add("--map", metavar="FILE", help="where one more pulsar is worth most, as FITS, PNG, PDF or SVG")
    add("--map-rms", type=float, metavar="NS", help=f"that pulsar's precision (default: {MAP_RMS_NS:g})")
    add("--map-cadence", type=float, metavar="DAYS", help=f"its cadence (default: {MAP_CADENCE_DAYS:g})")
    add("--map-span", type=float, metavar="YEARS", help="its span until now (default: the array's)")


def run(args: argparse.Namespace) -> None:
    """Make the forecast and the map, and print them."""
    if args.add is not None and args.candidates is None:
        raise InputError("--add needs --candidates")
    path, pulsar = _map_options(args)
    source = _load(args.source, args.angle_unit)
    candidates = None if args.candidates is None else _table(args.candidates, args.angle_unit)
    shared, args.years = {name: getattr(args, name) for name in _SHARED}, args.years or [0.0]
    gains = None if path is None else pulsar_value_map(source, years=max(args.years), **shared, **pulsar)
    own = {name: getattr(args, name) for name in _OWN}
    found = forecast_anisotropy(source, candidates=candidates, rng=args.seed, progress=True, **shared, **own)

    result = asdict(found) | {"sky": found.sky, "added": [p.name for p in found.added], "map": None}
    result["gains"], text = [asdict(p) for p in found.added], found.summary()
    if path is not None and gains is not None:
        pulsar["span_years"] = min(pulsar.get("span_years", np.inf), float(np.max(source.span_years)))
        result["map"], sentence = _write_map(path, gains, source.array, pulsar | {"years": max(args.years)})
        text += f"\n\n{sentence}\nWrote {printable(str(path))}"
    if args.json:
        print_json(result)
    else:
        print(text)


def _load(name: str, angle_unit: str | None) -> Summary | TimingPlan:
    return read_summary(name) if is_summary_file(name) else _table(name, angle_unit)


def _table(name: str, angle_unit: str | None) -> TimingPlan:
    path = as_path(name)
    if name.lower() in REAL_ARRAYS + PAPER_ARRAYS and not path.exists():
        raise InputError(
            f"{name} has positions only. Save them with ptapower array, and add the columns rms_ns, "
            "cadence_days and span_years"
        )
    if is_summary_file(path):
        raise InputError(f"{path} is a summary, but candidates must be a table of {_TABLE}")
    if path.is_dir() or is_residuals_file(path):
        raise InputError(f"{path} is no table or summary. ptapower correlate makes a summary from residuals")
    return read_timing_plan(path, angle_unit=angle_unit)


def _map_options(args: argparse.Namespace) -> tuple[Path | None, dict[str, Any]]:
    """Return the map's file, having checked that it can be written, and the new pulsar."""
    given = {name: getattr(args, flag[2:].replace("-", "_")) for name, flag in _NEW_PULSAR.items()}
    given = {name: value for name, value in given.items() if value is not None}
    if args.map is None:
        if given:
            raise InputError(f"{_NEW_PULSAR[next(iter(given))]} needs --map")
        return None, {}
    path = as_path(args.map)
    if path.suffix.lower() not in _FITS + PICTURES:
        raise InputError(f"--map must end in one of {', '.join(_FITS + PICTURES)}")
    if path.suffix.lower() in PICTURES and find_spec("matplotlib") is None:
        raise InputError("a picture needs matplotlib: pip install 'ptapower[plot]'")
    output_path(path)
    return path, {"rms_ns": MAP_RMS_NS, "cadence_days": MAP_CADENCE_DAYS} | given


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
    contents = io.BytesIO()
    if path.suffix.lower() in _FITS:
        from astropy.io import fits

        table = fits.BinTableHDU.from_columns([fits.Column("GAIN", "D", array=gains.copy())], name="MAP")
        table.header.update(
            PIXTYPE="HEALPIX", ORDERING="RING", COORDSYS="C", NSIDE=nside, INDXSCHM="IMPLICIT"
        )
        table.header.update(FORMAT=_MAP_FORMAT, YEARS=pulsar["years"], RMS_NS=pulsar["rms_ns"])
        table.header.update(CADENCE=pulsar["cadence_days"], SPAN=pulsar["span_years"])
        fits.HDUList([fits.PrimaryHDU(), table]).writeto(contents)
    else:
        from matplotlib.figure import Figure

        from ..plot.forecast import pulsar_value

        figure = Figure(figsize=(7.5, 5.2), layout="constrained")
        pulsar_value(figure.add_subplot(projection="mollweide"), gains, array=array)
        figure.suptitle(assumed.replace("\n", " "), fontsize=10)
        figure.savefig(contents, format=path.suffix[1:].lower(), dpi=130)
    with written_whole(path) as stream:
        stream.write(contents.getvalue())
    sentence = (
        f"{assumed} and without any candidates, is worth most at RA {ra:.0f}°, Dec {dec:+.0f}°.\n"
        f"To first order it lowers the flat level's error by {100 * gains[best]:.2g}% there, and by "
        f"{100 * gains.min():.2g}% at worst."
    )
    return {"output": str(path), "ra_deg": ra, "dec_deg": dec, "gain": gains[best], **pulsar}, sentence
