"""Write a HEALPix map in source directions and a picture of it, and give the sky-wide p-value of its
hottest spot.
"""

import argparse
import re
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import as_path, output_path, written_whole
from .._shared.text import printable
from ..analysis.maps import METHODS, measure_map
from ..analysis.pairs import PairData
from ..analysis.summary import Summary
from ..io.fits import write_map
from ..io.residuals import is_residuals_file
from ..io.summaries import is_summary_file, read_summary
from .options import ARRAY_HELP, add_array_options, load_array
from .output import PICTURES, print_json, print_notice
from .spectrum_options import PAIRS_HELP, load_pairs, notice_needless


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("data", metavar="SUMMARY|PAIRS", help=f"a file from ptapower correlate; or {PAIRS_HELP}")
    add("--output", required=True, metavar="FILE.fits", help="the map to write")
    add("--picture", metavar="FILE", help="the picture, as PNG, PDF or SVG (default: a PNG beside the map)")
    add("--method", choices=METHODS, default="radiometer", help="default: radiometer")
    add("--bin", type=int, metavar="K", help="one frequency bin of a summary, counted from 1")
    add("--nside", type=int, default=16, help="the HEALPix resolution (default: 16)")
    add("--lmax", type=int, metavar="L", help="the highest multipole (default: 30 if clean, 8 if sqrt)")
    add("--max-condition", type=float, metavar="KAPPA", help="κ of a clean map (default: from the noise)")
    add(
        "--draws",
        dest="n_draws",
        type=int,
        metavar="N",
        help="simulations (default: 2000, or 500 if sqrt)",
    )
    add("--seed", type=int, default=0, help="their seed (default: 0)")
    add = parser.add_argument_group("for a table of pairs").add_argument
    add("--array", nargs="+", action="extend", help=ARRAY_HELP)
    add("--covariance", metavar="FILE", help="the covariance of the table's rows, as .npy or text")
    add("--null-draws", metavar="FILE", help="isotropic draws of ρ, one a row, for the p-value")
    add_array_options(parser)


def run(args: argparse.Namespace) -> None:
    """Make the map, write it and its picture, and print the hottest spot."""
    output = output_path(args.output)
    picture = _picture(output, args.picture)
    if picture is not None:
        output_path(picture)
    data, null_draws = _load(args)
    options = {name: getattr(args, name) for name in ("method", "bin", "nside", "lmax", "max_condition")}
    found = measure_map(
        data, rng=args.seed, n_draws=args.n_draws, null_draws=null_draws, progress=True, **options
    )
    write_map(output, found)
    if picture is not None:
        from ..plot.maps import map_figure

        with written_whole(picture) as stream:
            map_figure(found).savefig(stream, format=picture.suffix[1:].lower(), dpi=130)
    if not args.json:
        print(f"{found.summary()}\nWrote", printable(f"{output} and {picture}" if picture else str(output)))
        return
    keys = ("method", "bin", "nside", "lmax", "max_condition", "n_modes", "amplitude", "null", "n_draws")
    files = {"output": str(output), "picture": picture and str(picture)}
    print_json({key: getattr(found, key) for key in keys} | {"peak": asdict(found.peak)} | files)


def _picture(output: Path, asked: str | None) -> Path | None:
    if find_spec("matplotlib") is None:
        if asked is not None:
            raise InputError("--picture needs matplotlib: pip install 'ptapower[plot]'")
        print_notice("no picture is drawn without matplotlib: pip install 'ptapower[plot]'")
        return None
    if asked is None:
        return output.parent / (re.sub(r"(?i)\.fits?(\.gz)?$", "", output.name) + ".png")
    picture = as_path(asked)
    if picture.suffix.lower() not in PICTURES:
        raise InputError(f"--picture must end in one of {', '.join(PICTURES)}")
    return picture


def _load(args: argparse.Namespace) -> tuple[Summary | PairData, Floats | None]:
    if is_summary_file(args.data):
        notice_needless(args)
        return read_summary(args.data), None
    path = as_path(args.data)
    if not path.exists():
        raise InputError(f"{path}: no such file")
    if path.is_dir() or is_residuals_file(path):
        raise InputError(f"{path} is not a summary. ptapower correlate makes one from residuals")
    if args.array is None:
        raise InputError(f"{path} is not a summary. If it is a table of pairs, give the pulsars with --array")
    return load_pairs(load_array(args.array, args), argparse.Namespace(**vars(args), pairs=args.data))
