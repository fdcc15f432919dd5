"""Find the multipoles of many random, uniform arrays, and save a row for each. Run it again to resume."""

import argparse

import numpy as np

from ..ensemble import run_ensemble
from ..words.array import QUANTITIES, ensemble_text
from .options import add_scan_options, given
from .output import print_json


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "--pulsars", type=int, required=True, metavar="N", help="the number of pulsars in each array"
    )
    parser.add_argument("--draws", type=int, required=True, metavar="K", help="the number of arrays")
    parser.add_argument("--output", required=True, metavar="FILE", help="the CSV file to write or resume")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the whole ensemble (default: 0)")
    add_scan_options(parser)
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="W", help="local processes (default: one for each core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")


def run(args: argparse.Namespace) -> None:
    """Fill the table, and print a summary of it."""
    ensemble = run_ensemble(
        args.pulsars,
        args.draws,
        args.output,
        progress=True,
        **given(args, "seed", "lmax", "scan", "nside", "workers", "scheduler"),
    )
    summary = {}
    for key in QUANTITIES:
        values = getattr(ensemble, key)
        known = values[np.isfinite(values)]
        low, median, high = np.percentile(known, [0, 50, 100]) if known.size else [np.nan] * 3
        summary[key] = {"count": known.size, "min": low, "median": median, "max": high}
    if args.json:
        print_json({"n_pulsars": ensemble.n_pulsars, "draws": len(ensemble.draw), **summary})
        return
    print(ensemble_text(ensemble, summary))
