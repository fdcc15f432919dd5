"""``ptapower resolution``: where to truncate, and up to which ℓ to use C_ℓ."""

import argparse

from ..resolution import assess_array
from .flags import errors_with_flags
from .options import (
    ARRAY_HELP,
    add_array_options,
    add_assessment_options,
    assessment_options,
    load_array,
    load_noise,
)
from .output import Subparsers, add_json_option, print_json


def add_parser(subparsers: Subparsers) -> None:
    """Add the command."""
    parser = subparsers.add_parser(
        "resolution",
        help="say where to truncate the expansion, and up to which ℓ to use C_ℓ",
        description="Find the truncation multipole ℓ_rec that removes the leakage bias, and the half-power "
        "scale ℓ_eff. Without --noise, these are a noise-free best case at the threshold κ.",
    )
    parser.add_argument("sources", nargs="+", metavar="ARRAY", help=ARRAY_HELP)
    add_array_options(parser)
    add_assessment_options(parser)
    parser.add_argument(
        "--lrec",
        type=int,
        metavar="L",
        help="give ℓ_eff at this ℓ_rec and skip ℓ_safe, for very large arrays",
    )
    add_json_option(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Assess the array, and print the result."""
    array = load_array(args.sources, args)
    noise, samples = load_noise(array, args)
    options = assessment_options(args)
    with errors_with_flags("l_rec"):
        found = assess_array(
            array, pulsar_noise=noise, n_samples=samples, l_rec=args.lrec, progress=True, **options
        )
    if not args.json:
        print(found.summary().replace("scan=True", "--scan"))
        return
    errors = None if found.errors is None else [{"l": i, "error": e} for i, e in enumerate(found.errors, 1)]
    values = {key: value for key, value in vars(found).items() if key != "scan"}
    advice = {"errors": errors, "l_constrained": found.l_constrained, "recommendation": found.recommendation}
    print_json(values | advice)
