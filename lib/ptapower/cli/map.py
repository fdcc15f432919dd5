"""Map the background's power on the sky, and give the sky-wide p-value of its hottest spot."""

import argparse
import re
from importlib.util import find_spec
from typing import Any

from .._shared.files import output_path, together
from .._shared.notices import notify
from .._shared.text import printable
from ..analysis.spectrum.maps import METHODS, MeasuredMap, measure_map
from ..io.correlations import read_correlations
from ..io.results import write_map, write_map_table
from .options import DATA_HELP, add_data_options, analysis_options, attributes, data_options, given
from .output import output_paths, print_json, write_picture

#: The JSON's keys: of the whole run, and of each selection of bins.
_OF_THE_RUN = "method nside background_detected has_background noise amplitude global_p_value null n_draws"
_OF_A_SELECTION = "bin bins_used lmax max_condition n_modes"


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("data", metavar="SUMMARY|PAIRS", help=DATA_HELP)
    add("--output", metavar="FILE.fits", help="write the map as HEALPix FITS")
    add("--picture", metavar="FILE", help="draw it: .png, .pdf or .svg (default: a PNG beside the map)")
    add("--table", metavar="FILE", help="write the hottest spot and the direction: .csv, .ecsv or .tex")
    add("--direction", nargs=2, type=float, metavar=("RA_DEG", "DEC_DEG"), help="also test this one place")
    add("--method", choices=METHODS, help="the kind of map (default: radiometer)")
    add("--nside", type=int, help="the HEALPix resolution, a power of 2 (default: 16)")
    add("--lmax", type=int, metavar="L", help="the highest multipole of a clean map (default: 30)")
    add("--max-condition", type=float, metavar="KAPPA", help="κ of a clean map (default: from the noise)")
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    """Make the map, write its files, and print the test of its hottest spot."""
    files = output_paths(args, output="map", picture="picture", table="table")
    if "output" in files and "picture" not in files:
        if find_spec("matplotlib"):
            stem = re.sub(r"(?i)\.fits?(\.gz)?$", "", str(files["output"]))
            files["picture"] = output_path(f"{stem}.png", "picture")
        else:
            notify("no picture is drawn without matplotlib: install it, or the extra [plot]")
    data, null_draws = read_correlations(args.data, **data_options(args))
    options = analysis_options(args) | given(args, "method", "direction", "nside", "lmax", "max_condition")
    found = measure_map(data, null_draws=null_draws, progress=True, **options)
    with together():
        if "output" in files:
            write_map(files["output"], found)
        if "table" in files:
            write_map_table(files["table"], found)
        if "picture" in files:
            from ..plot.measured import map_figure

            write_picture(files["picture"], map_figure(found))
    names = {key: str(path) for key, path in files.items()}
    if args.json:
        bins = [_as_json(each) for each in found.bins]
        written = dict.fromkeys(("output", "picture", "table")) | names
        print_json(attributes(found, _OF_THE_RUN.split()) | _as_json(found) | {"bins": bins} | written)
    else:
        written_text = f"Wrote {', '.join(names.values())}" if names else "Add --output to keep the map."
        print(f"{found.summary()}\n\n{printable(written_text)}")


def _as_json(found: MeasuredMap) -> dict[str, Any]:
    spots = {"peak": vars(found.peak), "direction": found.direction and vars(found.direction)}
    return attributes(found, _OF_A_SELECTION.split()) | spots
