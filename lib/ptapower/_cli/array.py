"""``ptapower array``: the positions as they were read."""

import argparse

from .._text import columns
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
    header = ("name", "ra_deg", "dec_deg")
    rows = list(zip(array.names, array.ra_deg, array.dec_deg, strict=True))
    if args.json:
        pulsars = [dict(zip(header, row, strict=True)) for row in rows]
        print_json({"n_pulsars": len(array), "n_pairs": array.n_pairs, "pulsars": pulsars})
    else:
        print(f"# {len(array)} pulsars, {array.n_pairs} pair{'s' * (array.n_pairs > 1)}")
        print(columns([header, *((name, f"{ra:.7f}", f"{dec:.7f}") for name, ra, dec in rows)]))
