"""Find the truncation multipole ℓ_rec that removes the leakage bias, and the half-power scale ℓ_eff.
Without --noise, ℓ_eff is a noise-free ceiling at the threshold κ.
"""

import argparse

from ..arrays.assessment import assess_array
from ..io.positions import read_array
from .options import ARRAY_HELP, add_array_options, add_assessment_options, assessment_options
from .output import print_json


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("sources", nargs="+", metavar="ARRAY", help=ARRAY_HELP)
    add_array_options(parser)
    add_assessment_options(parser)
    parser.add_argument(
        "--lrec",
        dest="l_rec",
        type=int,
        metavar="L",
        help="give ℓ_eff at this ℓ_rec and skip ℓ_safe, for very large arrays",
    )


def run(args: argparse.Namespace) -> None:
    """Assess the array, and print the result."""
    array = read_array(*args.sources, angle_unit=args.angle_unit)
    found = assess_array(array, l_rec=args.l_rec, progress=True, **assessment_options(array, args))
    if not args.json:
        print(found.summary())
        return
    errors = None if found.errors is None else [{"l": i, "error": e} for i, e in enumerate(found.errors, 1)]
    values = {key: value for key, value in vars(found).items() if key not in ("scan", "leakage_curve")}
    advice = {key: getattr(found, key) for key in ("l_truncation", "l_constrained", "recommendation")}
    print_json(values | advice | {"errors": errors})
