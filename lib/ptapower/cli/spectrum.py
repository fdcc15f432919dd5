"""Estimate C_ℓ/C_0 without leakage bias, with 90% intervals and p-values."""

import argparse
from typing import Any

import numpy as np

from .._shared.files import together
from ..analysis.spectrum.estimator import DEFAULT_LMAX, DEFAULT_TAIL
from ..analysis.spectrum.pairs import PairData
from ..analysis.spectrum.spectrum import ESTIMATORS, KEYS, Spectrum, measure_spectrum
from ..io.correlations import read_correlations
from ..io.results import write_spectrum_table
from .options import DATA_HELP, add_data_options, analysis_options, attributes, data_options, given
from .output import output_paths, print_json, write_picture

#: The JSON's keys: of the whole run, of each selection of bins, and of each band.
_OF_THE_RUN = (
    "background_detected has_background noise model_amplitude global_p_value p_value_method n_null_draws"
)
_OF_A_SELECTION = "bin bins_used frequency amplitude amplitude_error fit_response l_rec max_condition"
_OF_A_BAND = (*KEYS, "above_bound", "constrained")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("data", metavar="SUMMARY|PAIRS", help=DATA_HELP)
    add("--table", metavar="FILE", help="write the result as a table: .csv, .ecsv or .tex")
    add("--picture", metavar="FILE", help="draw it, one journal column wide: .pdf, .png or .svg")
    add_data_options(parser)
    add = add_spectrum_options(parser).add_argument
    add("--lmax", type=int, metavar="L", help=f"the last single multipole (default: up to {DEFAULT_LMAX})")
    add(
        "--max-condition",
        type=float,
        metavar="KAPPA",
        help="κ of the paper's estimators (default: from the noise)",
    )


def add_spectrum_options(parser: argparse.ArgumentParser) -> Any:
    """Add the options of the estimator, and return their group. The command adds its own --lmax and κ."""
    group = parser.add_argument_group("the spectrum")
    add = group.add_argument
    add(
        "--each-bin",
        action="store_true",
        default=None,
        help="also give each frequency bin of a summary alone",
    )
    add(
        "--tail",
        type=int,
        metavar="L",
        help=f"the multipole at which the last band ends (default: {DEFAULT_TAIL})",
    )
    add("--estimator", choices=ESTIMATORS, help="optimal (the default), or one of the paper's two")
    add(
        "--lrec",
        dest="l_rec",
        type=int,
        metavar="L",
        help="ℓ_rec of the paper's estimators (default: ℓ_safe)",
    )
    add(
        "--max-bias-condition",
        type=float,
        metavar="KAPPA",
        help="κ_M of the debiased estimator (default: 1e4)",
    )
    return group


def spectrum_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `measure_spectrum`, but for the null draws."""
    own = given(args, "each_bin", "lmax", "tail", "estimator", "l_rec", "max_condition", "max_bias_condition")
    return analysis_options(args) | own


def run(args: argparse.Namespace) -> None:
    """Measure the spectrum, write its table and picture, and print it."""
    files = output_paths(args, table="table", picture="picture")
    data, null_draws = read_correlations(args.data, **data_options(args))
    found = measure_spectrum(data, null_draws=null_draws, progress=True, **spectrum_options(args))
    with together():
        if "table" in files:
            write_spectrum_table(files["table"], found)
        if "picture" in files:
            from ..plot.measured import spectrum_figure

            write_picture(files["picture"], spectrum_figure(found))
    pairs = data.pairs if isinstance(data, PairData) else data.array.pairs
    n_pulsars = len(np.unique(pairs))
    if args.json:
        inputs = {"n_pulsars": n_pulsars, "n_pairs": len(pairs), "estimator": args.estimator or "optimal"}
        bins = [_as_json(each) for each in found.bins]
        print_json(inputs | attributes(found, _OF_THE_RUN.split()) | _as_json(found) | {"bins": bins})
    else:
        print(
            f"The angular power spectrum from {n_pulsars} pulsars in {len(pairs)} pairs\n\n{found.summary()}"
        )


def _as_json(found: Spectrum) -> dict[str, Any]:
    columns = {
        "l_min": found.bands[:, 0],
        "l_max": found.bands[:, 1],
        "cl": found.cl,
        "cl_error": np.sqrt(found.cl_covariance.diagonal()),
    } | attributes(found, _OF_A_BAND)
    return attributes(found, _OF_A_SELECTION.split()) | {
        "bands": [{key: values[i] for key, values in columns.items()} for i in range(len(found.bands))],
        "flat": attributes(found.flat, (*_OF_A_BAND, "weights")),
    }
