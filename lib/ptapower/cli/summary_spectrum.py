"""``ptapower spectrum SUMMARY``: the calibrated spectrum of what ``ptapower correlate`` wrote."""

import argparse
from typing import Any

from .._shared.errors import InputError
from .._shared.notices import option
from ..analysis.spectrum import SummarySpectrum, summary_spectrum
from ..analysis.summary import Summary
from ..io.summaries import read_summary
from .output import print_json
from .spectrum_options import notice_needless

#: The options for a table of pairs that ask for another estimator.
_REFUSED = ("fiducial", "l_rec", "max_condition", "max_bias_condition")
_KEYS = ("cl_over_c0", "error", "p_value", "upper_limit", "above_bound", "constrained")


def add_options(parser: argparse.ArgumentParser) -> list[argparse.Action]:
    """Add the options that only a summary can use, and return them."""
    add = parser.add_argument_group("frequency bins of a summary").add_argument
    return [
        add("--bin", type=int, metavar="K", help="use only bin K, counted from 1 (default: all together)"),
        add("--each-bin", action="store_true", help="also give the spectrum of each bin alone"),
    ]


def run(args: argparse.Namespace) -> None:
    """Measure the spectrum, and print it."""
    refused = [option(name) for name in _REFUSED if getattr(args, name) is not None]
    if args.estimator not in (None, "optimal"):
        refused.insert(0, f"--estimator {args.estimator}")
    if refused:
        raise InputError(
            f"{refused[0]} is for a table of pairs, and {args.pairs} is a summary, which has one estimator. "
            "Leave it out, or export the pairs with ptapower correlate"
        )
    notice_needless(args)
    summary = read_summary(args.pairs)
    given = {"lmax": args.last_multipole, "tail": args.tail, "n_draws": args.n_draws}
    options = {name: value for name, value in given.items() if value is not None}
    found = summary_spectrum(
        summary, rng=args.seed or 0, bin=args.bin, each_bin=args.each_bin, progress=True, **options
    )
    if args.json:
        print_json(as_json(summary, found))
    else:
        array = summary.array
        print(f"{len(array)} pulsars, {array.n_pairs} pairs, {len(summary.frequencies)} frequencies")
        print(f"\n{found.summary()}")


def as_json(summary: Summary, found: SummarySpectrum) -> dict[str, Any]:
    """Return what ``--json`` prints."""
    return {
        "n_pulsars": len(summary.array),
        "n_pairs": summary.array.n_pairs,
        "estimator": "optimal",
        "pair_covariance": True,
        "p_value_method": "exact simulations",
        "n_null_draws": found.n_draws,
        "model_amplitude": found.model_amplitude,
        **_spectrum(found),
        "global_p_value": found.global_p_value,
        "bins": [_spectrum(each) for each in found.bins],
        "notices": found.notices,
    }


def _spectrum(found: SummarySpectrum) -> dict[str, Any]:
    rows = zip(*found.bands.T, found.cl, *(getattr(found, key) for key in _KEYS), strict=True)
    return {key: getattr(found, key) for key in ("bin", "frequency", "amplitude", "amplitude_error")} | {
        "bands": [dict(zip(("l_min", "l_max", "cl", *_KEYS), row, strict=True)) for row in rows],
        "flat": {key: getattr(found.flat, key) for key in (*_KEYS, "weights")},
    }
