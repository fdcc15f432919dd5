"""Write a HEALPix map in source directions and a picture of it, and give the sky-wide p-value of its
hottest spot.
"""

import argparse
import re
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .._shared.files import output_path, together
from .._shared.notices import notify
from .._shared.text import printable
from ..analysis.spectrum.maps import METHODS, MeasuredMap, measure_map
from ..io.correlations import read_correlations
from ..io.results import TABLES, write_map, write_table
from .options import DATA_HELP, add_data_options, analysis_options, data_options, given
from .output import picture_path, print_json, write_picture

_WHOLE_RUN = ("method", "nside", "background_detected", "amplitude", "global_p_value", "null", "n_draws")
_EACH = ("bin", "bins_used", "lmax", "max_condition", "n_modes")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("data", metavar="SUMMARY|PAIRS", help=DATA_HELP)
    add("--output", metavar="FILE.fits", help="the map to write")
    add("--picture", metavar="FILE", help="the picture, as PNG, PDF or SVG (default: a PNG beside the map)")
    add("--table", metavar="FILE", help="write the hottest spot and the direction: .csv, .ecsv or .tex")
    towards = "also give the power towards this place, with its p-value and upper limit"
    add("--direction", nargs=2, type=float, metavar=("RA_DEG", "DEC_DEG"), help=towards)
    add("--method", choices=METHODS, help="default: radiometer")
    add("--nside", type=int, help="the HEALPix resolution, a power of 2 (default: 16)")
    add("--lmax", type=int, metavar="L", help="the highest multipole (default: 30 if clean, 8 if sqrt)")
    add("--max-condition", type=float, metavar="KAPPA", help="κ of a clean map (default: from the noise)")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    """Make the map, write its files, and print the hottest spot."""
    output = None if args.output is None else output_path(args.output)
    picture = _picture_beside(output) if args.picture is None else picture_path(args.picture)
    table = None if args.table is None else output_path(args.table, endings=TABLES)
    data, null_draws = read_correlations(args.data, **data_options(args))
    options = analysis_options(args) | given(args, "method", "direction", "nside", "lmax", "max_condition")
    found = measure_map(data, null_draws=null_draws, progress=True, **options)
    with together():
        if output:
            write_map(output, found)
        if table:
            write_table(table, found.rows())
        if picture:
            from ..plot.measured import map_figure

            write_picture(picture, map_figure(found))
    files = {"output": output, "picture": picture, "table": table}
    if args.json:
        whole = {key: getattr(found, key) for key in _WHOLE_RUN} | _as_json(found)
        whole["bins"] = [_as_json(each) for each in found.bins]
        print_json(whole | {key: path and str(path) for key, path in files.items()})
    else:
        written = printable(", ".join(str(path) for path in files.values() if path))
        print(f"{found.summary()}\n\n" + (f"Wrote {written}" if written else "Add --output to keep the map."))


def _as_json(found: MeasuredMap) -> dict[str, Any]:
    spots = {"peak": asdict(found.peak), "direction": found.direction and asdict(found.direction)}
    return {key: getattr(found, key) for key in _EACH} | spots


def _picture_beside(output: Path | None) -> Path | None:
    if output and find_spec("matplotlib"):
        return output_path(output.parent / (re.sub(r"(?i)\.fits?(\.gz)?$", "", output.name) + ".png"))
    if output:
        notify("no picture is drawn without matplotlib: install it, or the extra [plot]")
    return None
