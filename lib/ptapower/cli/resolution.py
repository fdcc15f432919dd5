"""Find how far to expand the sky in harmonics to avoid leakage, and which multipoles an array can measure.
Without --noise, the answer is a best case: it assumes equal pulsars and no noise.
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
        help="take this truncation multipole as given, and skip the search for ℓ_safe; for very large arrays",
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
