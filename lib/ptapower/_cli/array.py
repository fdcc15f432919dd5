"""``ptapower array``: the positions as they were read."""

import argparse

from .options import ARRAY_HELP, add_array_options, load_array
from .output import Subparsers, add_json_option, print_json


def add_parser(subparsers: Subparsers) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "array",
        help="show the positions as they were read",
        description="Show each pulsar's right ascension and declination, in degrees, as they were read.",
    )
    parser.add_argument("sources", nargs="+", metavar="ARRAY", help=ARRAY_HELP)
    add_array_options(parser)
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Print the array. The table can be saved and read again."""
    array = load_array(args.sources, args)
    if not args.json:
        print(array.summary())
        return
    rows = zip(array.names, array.ra_deg, array.dec_deg, strict=True)
    pulsars = [{"name": name, "ra_deg": ra, "dec_deg": dec} for name, ra, dec in rows]
    print_json({"n_pulsars": len(array), "n_pairs": array.n_pairs, "pulsars": pulsars})
