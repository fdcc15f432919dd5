"""Show each pulsar's right ascension and declination, in degrees, as they were read."""

import argparse
from math import comb

import numpy as np

from ..io.positions import read_pulsars
from ..paper.arrays import equatorial_deg, position_table
from .options import ARRAY_HELP, add_array_options
from .output import print_json


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("sources", nargs="+", metavar="ARRAY", help=ARRAY_HELP)
    add_array_options(parser)


def run(args: argparse.Namespace) -> None:
    """Print the pulsars, even if there is only one. The table can be saved and read again."""
    found = read_pulsars(*args.sources, angle_unit=args.angle_unit)
    names = [pulsar.name for pulsar in found]
    directions = np.array([pulsar.direction for pulsar in found])
    if not args.json:
        print(position_table(names, directions))
        return
    rows = zip(names, *equatorial_deg(directions), strict=True)
    pulsars = [{"name": name, "ra_deg": ra, "dec_deg": dec} for name, ra, dec in rows]
    print_json({"n_pulsars": len(names), "n_pairs": comb(len(names), 2), "pulsars": pulsars})
