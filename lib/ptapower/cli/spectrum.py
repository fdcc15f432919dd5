"""Estimate C_ℓ/C_0 without leakage bias, with errors, p-values and 95% upper limits."""

import argparse
from typing import Any

from .._shared.errors import InputError
from .._shared.files import as_path
from .._shared.notices import notify
from ..analysis.gaussian_fit import Spectrum
from ..analysis.pair_spectrum import DEFAULT_TAIL, measure_spectrum
from ..io.summaries import is_summary_file
from . import summary_spectrum
from .options import ARRAY_HELP, add_array_options, load_array
from .output import print_json
from .spectrum_options import PAIRS_HELP, add_spectrum_options, load_pairs, spectrum_options

_BAND_KEYS = ("cl", "cl_over_c0", "error", "p_value", "upper_limit", "above_bound", "constrained")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "pairs", metavar="PAIRS|SUMMARY", help=f"{PAIRS_HELP}; or a file that ptapower correlate wrote"
    )
    parser.add_argument("--array", nargs="+", action="extend", help=f"needed with PAIRS: {ARRAY_HELP}")
    add_array_options(parser)
    add_spectrum_options(parser, "--lmax")
    parser.add_argument(
        "--tail", type=int, metavar="L", help=f"where the last band ends (default for PAIRS: {DEFAULT_TAIL})"
    )
    parser.add_argument(
        "--max-condition", type=float, metavar="KAPPA", help="κ of the paper's estimators (default: 1e13)"
    )
    need_summary = summary_spectrum.add_options(parser)
    parser.set_defaults(need_summary=need_summary)


def run(args: argparse.Namespace) -> None:
    """Fit the spectrum, and print it."""
    if is_summary_file(args.pairs):
        summary_spectrum.run(args)
        return
    if args.array is None:
        as_path(args.pairs).open("rb").close()
        raise InputError(
            f"{args.pairs} is not a summary from ptapower correlate. A table of pairs needs --array, which "
            "gives the pulsars' positions"
        )
    for action in args.need_summary:
        if getattr(args, action.dest) is not action.default:
            raise InputError(
                f"{action.option_strings[0]} needs a summary from ptapower correlate: a table of pairs has "
                "no frequency bins"
            )
    options = spectrum_options(args, max_condition=args.max_condition)
    if args.tail is not None and args.l_rec is not None:
        notify("--tail has no effect with --lrec: it is where the search for ℓ_safe ends.")
    elif args.tail is not None:
        options["tail"] = args.tail
    data, null_draws = load_pairs(load_array(args.array, args), args)
    found = measure_spectrum(data, null_draws=null_draws, progress=True, **options)
    if args.json:
        inputs = {
            "n_pairs": len(data.pairs),
            "estimator": options["estimator"],
            "pair_covariance": not data.noise.is_diagonal,
        }
        print_json(inputs | _as_json(found))
    else:
        kind = options["estimator"] + " estimator" + " (QML)" * (options["estimator"] == "optimal")
        covariance = "no" if data.noise.is_diagonal else "with their"
        print(f"{len(data.pairs)} pairs, {kind}, {covariance} pair covariance\n\n{found.summary()}")


def _as_json(found: Spectrum) -> dict[str, Any]:
    rows = zip(*found.bands.T, *(getattr(found, key) for key in _BAND_KEYS), strict=True)
    keys = ("amplitude", "amplitude_error", "global_p_value", "p_value_method", "n_null_draws")
    bands = [dict(zip(("l_min", "l_max", *_BAND_KEYS), row, strict=True)) for row in rows]
    return {key: getattr(found, key) for key in keys} | {"bands": bands}
