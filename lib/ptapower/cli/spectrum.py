"""Estimate C_ℓ/C_0 without leakage bias, with errors, p-values and 95% upper limits."""

import argparse
from typing import Any

import numpy as np

from .._shared.files import output_path, together
from ..analysis.spectrum.estimator import DEFAULT_LMAX, DEFAULT_TAIL
from ..analysis.spectrum.pairs import PairData
from ..analysis.spectrum.spectrum import ESTIMATORS, KEYS, Spectrum, measure_spectrum
from ..io.correlations import read_correlations
from ..io.results import TABLES, write_table
from .options import DATA_HELP, add_data_options, analysis_options, data_options, given
from .output import picture_path, print_json, write_picture

_KEYS = (*KEYS, "above_bound", "constrained")
_WHOLE_RUN = (
    "background_detected", "model_amplitude", "global_p_value", "p_value_method", "n_null_draws", "notices",
)  # fmt: skip
_EACH = (
    "bin", "bins_used", "frequency", "amplitude", "amplitude_error", "fit_response", "l_rec", "max_condition",
)  # fmt: skip


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("data", metavar="SUMMARY|PAIRS", help=DATA_HELP)
    add("--table", metavar="FILE", help="write the result as a table: .csv, .ecsv or .tex")
    add("--picture", metavar="FILE", help="draw it, one journal column wide: .pdf, .png or .svg")
    add_data_options(parser)
    add = add_spectrum_options(parser).add_argument
    add("--lmax", type=int, metavar="L", help=f"the last single multipole (default: up to {DEFAULT_LMAX})")
    add("--max-condition", type=float, metavar="KAPPA", help="κ of the paper's (default: from the noise)")


def add_spectrum_options(parser: argparse.ArgumentParser) -> Any:
    """Add the options of the estimator, and return their group. The command adds its own --lmax and κ."""
    add = (group := parser.add_argument_group("the spectrum")).add_argument
    add("--each-bin", action="store_true", default=None, help="also give each bin of a summary alone")
    add("--tail", type=int, metavar="L", help=f"where the last band ends (default: {DEFAULT_TAIL})")
    add("--estimator", choices=ESTIMATORS, help="optimal (the default), or one of the paper's two")
    add("--lrec", dest="l_rec", type=int, metavar="L", help="ℓ_rec of the paper's (default: ℓ_safe)")
    add("--max-bias-condition", type=float, metavar="KAPPA", help="κ_M, if debiased (default: 1e4)")
    return group


def spectrum_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `measure_spectrum`, but for the null draws."""
    own = given(args, "each_bin", "lmax", "tail", "estimator", "l_rec", "max_condition", "max_bias_condition")
    return analysis_options(args) | own


def run(args: argparse.Namespace) -> None:
    """Measure the spectrum, write its table and picture, and print it."""
    table = None if args.table is None else output_path(args.table, endings=TABLES)
    picture = None if args.picture is None else picture_path(args.picture)
    data, null_draws = read_correlations(args.data, **data_options(args))
    found = measure_spectrum(data, null_draws=null_draws, progress=True, **spectrum_options(args))
    with together():
        if table:
            write_table(table, _rows(found))
        if picture:
            from ..plot.measured import spectrum_figure

            write_picture(picture, spectrum_figure(found))
    pairs = data.pairs if isinstance(data, PairData) else data.array.pairs
    n_pulsars, estimator = len(np.unique(pairs)), args.estimator or "optimal"
    if args.json:
        whole = {key: getattr(found, key) for key in _WHOLE_RUN} | _as_json(found)
        whole["bins"] = [_as_json(each) for each in found.bins]
        print_json({"n_pulsars": n_pulsars, "n_pairs": len(pairs), "estimator": estimator} | whole)
    else:
        name = estimator.replace("optimal", "QML")
        print(f"{n_pulsars} pulsars, {len(pairs)} pairs, {name} estimator\n{found.summary()}")


def _rows(found: Spectrum) -> list[dict[str, Any]]:
    if not (found.bins or found.bins_used):
        return found.rows()
    spectra = {each.bins_used: each for each in (found, *found.bins)}
    return [
        {"bins": ",".join(map(str, used or ["all"])), "frequency_hz": each.frequency or np.nan} | row
        for used, each in spectra.items()
        for row in each.rows()
    ]


def _as_json(found: Spectrum) -> dict[str, Any]:
    errors = np.sqrt(np.diag(found.cl_covariance))
    rows = zip(*found.bands.T, found.cl, errors, *(getattr(found, key) for key in _KEYS), strict=True)
    return {key: getattr(found, key) for key in _EACH} | {
        "bands": [dict(zip(("l_min", "l_max", "cl", "cl_error", *_KEYS), row, strict=True)) for row in rows],
        "flat": {key: getattr(found.flat, key) for key in (*_KEYS, "weights")},
    }
