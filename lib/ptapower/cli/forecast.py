"""Forecast the errors on C_ℓ/C_0 and the chance of detecting point sources, now or after more years of
timing, and choose the pulsars that would help most.
"""

import argparse
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from .._shared.errors import InputError
from .._shared.files import as_path
from .._shared.notices import option
from .._shared.sphere import pixel_vectors
from .._shared.text import printable
from ..arrays.catalogue import PAPER_ARRAYS, REAL_ARRAYS
from ..forecast.choice import MAP_CADENCE_DAYS, MAP_NSIDE, MAP_RMS_NS, pulsar_value_map
from ..forecast.forecast import Forecast, forecast_anisotropy
from ..forecast.timing import Source
from ..io.healpix import map_table, write_fits
from ..io.pulsars import read_timing_plan
from ..io.residuals import is_residuals_file
from ..io.result_tables import Column, write_table
from ..io.summaries import is_summary_file, read_summary
from ..paper.arrays import equatorial_deg
from ..words import forecast as words
from .options import add_array_options, add_exclude, given
from .output import output_paths, print_json, write_picture

#: The cards of the map's FITS header that describe the new pulsar.
_CARDS = {"years": "YEARS", "rms_ns": "RMS_NS", "cadence_days": "CADENCE", "span_years": "SPAN"}
_TABLE = "positions with rms_ns, cadence_days and span_years, and optionally red_log10_a and red_gamma"


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("source", metavar="TABLE|SUMMARY", help=f"a table of {_TABLE}; or a file from ptapower correlate")
    add(
        "--years",
        type=float,
        nargs="+",
        action="extend",
        metavar="Y",
        help="the dates, in years from now (default: 0)",
    )
    add(
        "--known-noise",
        action="store_true",
        help="the best case: the noise is known, and not fitted to the data",
    )
    add(
        "--sources",
        type=int,
        metavar="N",
        help="the number of equal sources in the sky to detect (default: 10)",
    )
    add(
        "--false-alarm",
        type=float,
        metavar="P",
        help="the p-value that counts as a detection (default: 0.01)",
    )
    add("--bin", type=int, metavar="K", help="only bin K (default: bins 1 to 5 alone, and all together)")
    add("--each-bin", action="store_true", default=None, help="give every frequency bin alone")
    add("--lmax", type=int, metavar="L", help="the last single multipole (default: 6, or ℓ_Npair if lower)")
    add("--nside", type=int, help="the HEALPix grid on the sky (default: 8, or --lmax if higher)")
    add("--seed", dest="rng", type=int, metavar="S", help="the seed of the simulated detections (default: 0)")
    add("--table", metavar="FILE", help="write the errors as a table: .csv, .ecsv or .tex")
    add_exclude(parser)
    add_array_options(parser)
    add = parser.add_argument_group("the background, which by default is that of a summary").add_argument
    add("--log10-amplitude", type=float, metavar="X", help="its log10 A (default for a table: -14.62)")
    add("--gamma", type=float, metavar="G", help="its spectral index (default for a table: 13/3)")
    add(
        "--frequencies", type=int, metavar="K", help="its number of frequency bins (default: all that matter)"
    )
    add = parser.add_argument_group("new pulsars, which are judged at the latest date").add_argument
    add("--candidates", metavar="TABLE|SUMMARY", help="pulsars that could be added")
    add("--add", type=int, metavar="K", help="how many of them to choose (default: 1)")
    add("--map", metavar="FILE", help="write where one more pulsar is worth most, as FITS, PNG, PDF or SVG")
    add(
        "--map-rms",
        dest="rms_ns",
        type=float,
        metavar="NS",
        help=f"that pulsar's white noise (default: {MAP_RMS_NS:g})",
    )
    add(
        "--map-cadence",
        dest="cadence_days",
        type=float,
        metavar="DAYS",
        help=f"its cadence (default: {MAP_CADENCE_DAYS:g})",
    )
    add(
        "--map-span",
        dest="span_years",
        type=float,
        metavar="YEARS",
        help="its span until now (default: the array's)",
    )


def run(args: argparse.Namespace) -> None:
    """Make the forecast and the map, and print them."""
    shared = given(args, "bin", "log10_amplitude", "gamma", "frequencies")
    own = given(
        args, "known_noise", "years", "sources", "false_alarm", "each_bin", "add", "lmax", "nside", "rng"
    )
    pulsar = given(args, "rms_ns", "cadence_days", "span_years")
    if pulsar and args.map is None:
        raise InputError(f"{option(min(pulsar))} needs --map")
    files = output_paths(args, map="map or picture", table="table")
    source = _load(args.source, args.angle_unit).without(*args.exclude)
    candidates = None if args.candidates is None else _load(args.candidates, args.angle_unit)

    best, sentence = None, None
    if args.map:
        best, sentence = _write_map(
            files["map"], source, pulsar | {"years": max(args.years or [0.0])}, shared
        )
    found = forecast_anisotropy(source, candidates=candidates, progress=True, **shared, **own)
    if args.table:
        _write_table(files["table"], found)

    if args.json:
        result = asdict(found)
        result.update(sky=found.sky, statement=found.statement, map=best, gains=result["added"])
        print_json(result | {"added": [each.name for each in found.added]})
    else:
        written = "\n".join(f"Wrote {printable(str(path))}" for path in files.values())
        print(*filter(None, [found.summary(), sentence, written]), sep="\n\n")


def _load(name: str, angle_unit: str | None) -> Source:
    """Read a summary or a table, or say how to make one from what was given."""
    path = as_path(name)
    if is_summary_file(path):
        return read_summary(path)
    if name.lower() in REAL_ARRAYS + PAPER_ARRAYS and not path.exists():
        raise InputError(f"{name} has positions only. Save them with ptapower array: a table needs {_TABLE}")
    if path.is_dir() or is_residuals_file(path):
        raise InputError(f"{path} is no table or summary. ptapower correlate makes a summary from residuals")
    return read_timing_plan(path, angle_unit=angle_unit)


def _write_table(path: Path, found: Forecast) -> None:
    """Write a row for each date and bin."""
    singles = [f"error_l{ell}" for ell in range(1, found.lmax + 1)]
    columns = [
        Column("years", "Years from now", format="g"),
        Column("bins", "Bins"),
        Column("flat_error", "Flat"),
        *(Column(key, rf"$\ell={ell}$") for ell, key in enumerate(singles, 1)),
        Column("fit_cost", "Fit cost"),
        Column("detection_probability", "Detection", format=".2f"),
    ]
    rows = []
    for row in words.rows(found):
        cells = vars(row) | dict(zip(singles, row.errors, strict=True)) | {"bins": f"{row.bin or 'all'}"}
        rows.append({column.key: cells[column.key] for column in columns if cells[column.key] != np.inf})
    write_table(path, columns, rows, words.caption(found))


def _write_map(
    path: Path, source: Source, pulsar: dict[str, Any], shared: dict[str, Any]
) -> tuple[dict[str, Any], str]:
    """Write the map of a new pulsar's worth, and return what is to be said of it, for JSON and as text."""
    longest = float(np.max(source.span_years))
    pulsar = {"rms_ns": MAP_RMS_NS, "cadence_days": MAP_CADENCE_DAYS} | pulsar
    pulsar["span_years"] = min(pulsar.get("span_years", longest), longest)
    gains = pulsar_value_map(source, **shared, **pulsar)
    title = words.new_pulsar(**pulsar)
    if path.suffix.lower() in (".png", ".pdf", ".svg"):
        from ..plot.forecast import value_figure

        write_picture(path, value_figure(gains, source.array, title))
    else:
        cards = [(card, pulsar[key], key) for key, card in _CARDS.items()]
        write_fits(path, [map_table("MAP", {"GAIN": gains}, cards)])
    ra, dec = equatorial_deg(pixel_vectors(MAP_NSIDE)[:, gains.argmax()])
    best = {"output": str(path), "ra_deg": ra, "dec_deg": dec, "gain": gains.max(), **pulsar}
    return best, words.best_place(title, float(ra), float(dec), gains)
