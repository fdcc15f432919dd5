"""The options that say which correlations to analyse, shared by ``spectrum``, ``map`` and ``report``."""

import argparse
from typing import Any

from .correlate import add_exclude
from .options import ARRAY_HELP, add_array_options, given

PAIRS_HELP = "a table with the columns psr_a, psr_b, rho and sigma"
DATA_HELP = f"a file that ptapower correlate wrote; or {PAIRS_HELP}"


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `data_options` and `analysis_options`. The command adds the argument of the file."""
    add = parser.add_argument
    add_exclude(parser)
    add("--draws", dest="n_draws", type=int, metavar="N", help="the number of isotropic simulations")
    add("--seed", dest="rng", type=int, metavar="S", help="their seed (default: 0)")
    add = parser.add_argument_group("for a summary").add_argument
    add("--bin", type=int, metavar="K", help="use only frequency bin K, from 1 (default: all together)")
    add("--bins", metavar="1-5", help="use these bins, together and each alone, with one p-value over all")
    add = parser.add_argument_group("for a table of pairs").add_argument
    add("--array", nargs="+", action="extend", help=f"needed: {ARRAY_HELP}")
    add("--covariance", metavar="FILE", help="the covariance of the table's rows, as .npy or text")
    add("--null-draws", metavar="FILE", help="isotropic draws of ρ for the p-values, one a row")
    add("--log10-amplitude", type=float, metavar="X", help="log10 A of the background (default: fitted)")
    add_array_options(parser)


def data_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `read_correlations`."""
    return given(args, "array", "angle_unit", "covariance", "null_draws", "exclude")


def analysis_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that `measure_spectrum` and `measure_map` share."""
    return {"rng": 0} | given(args, "rng", "n_draws", "bin", "bins", "log10_amplitude")
