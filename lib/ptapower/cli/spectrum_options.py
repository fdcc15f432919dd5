"""The options that say how to fit measured correlations, shared by ``spectrum`` and ``report``."""

import argparse
from typing import Any

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import notify, option
from ..analysis.pair_spectrum import DEFAULT_LMAX, ESTIMATORS
from ..analysis.pairs import PairData
from ..io.pairs import read_null_draws, read_pairs
from ..paper.arrays import PulsarArray

PAIRS_HELP = "a table with the columns psr_a, psr_b, rho and sigma"

_OWN_POSITIONS = "a summary holds its pulsars' positions"
#: The options for a table of pairs that a summary makes needless, and why.
_NEEDLESS = {
    "array": _OWN_POSITIONS,
    "angle_unit": _OWN_POSITIONS,
    "covariance": "a summary gives its own pair covariance",
    "null_draws": "a summary gives its own exact simulations",
}
#: Each option that only some estimators have, and those estimators.
_ONLY_FOR = {
    "fiducial": ("optimal",),
    "l_rec": ("standard", "debiased"),
    "max_condition": ("standard", "debiased"),
    "max_bias_condition": ("debiased",),
}


def add_spectrum_options(parser: argparse.ArgumentParser, lmax_flag: str) -> list[argparse.Action]:
    """Add the options of `load_pairs` and `spectrum_options`, and return them. None has a default."""
    add = parser.add_argument_group("fitting the correlations").add_argument
    return [
        add("--covariance", metavar="FILE", help="the covariance of the table's rows, as .npy or text"),
        add(
            lmax_flag,
            dest="last_multipole",
            type=int,
            metavar="L",
            help=f"the last single multipole (default: {DEFAULT_LMAX}, or ℓ_Npair if lower)",
        ),
        add("--estimator", choices=ESTIMATORS, help="default: optimal, the QML band powers"),
        add("--fiducial", type=float, metavar="C", help="the flat C_ℓ/C_0 that errors assume (default: 0)"),
        add(
            "--lrec",
            dest="l_rec",
            type=int,
            metavar="L",
            help="truncation multipole of the paper's estimators (default: ℓ_safe)",
        ),
        add("--max-bias-condition", type=float, metavar="KAPPA", help="κ_M, if debiased (default: 1e4)"),
        add("--null-draws", metavar="FILE", help="isotropic draws of ρ, one a row, for the p-values"),
        add("--draws", dest="n_draws", type=int, metavar="N", help="Gaussian simulations (default: 4000)"),
        add("--seed", type=int, help="their seed (default: 0)"),
    ]


def spectrum_options(args: argparse.Namespace, *, max_condition: float | None = None) -> dict[str, Any]:
    """Return the options of `measure_spectrum` that were given, refusing those that would be ignored."""
    options = {name: getattr(args, name) for name in ("fiducial", "l_rec", "max_bias_condition", "n_draws")}
    options |= {"lmax": args.last_multipole, "max_condition": max_condition}
    options |= {"estimator": args.estimator or "optimal", "rng": args.seed or 0}
    for name, estimators in _ONLY_FOR.items():
        if options[name] is not None and options["estimator"] not in estimators:
            raise InputError(f"{option(name)} needs --estimator {' or '.join(estimators)}")
    return {name: value for name, value in options.items() if value is not None}


def notice_needless(args: argparse.Namespace) -> None:
    """Name the options for a table of pairs that were given with a summary."""
    given = (name for name in _NEEDLESS if getattr(args, name) is not None)
    notify(*(f"{option(name)} has no effect: {_NEEDLESS[name]}." for name in given))


def load_pairs(array: PulsarArray, args: argparse.Namespace) -> tuple[PairData, Floats | None]:
    """Read the correlations, and the null draws if there are any."""
    data = read_pairs(args.pairs, array, covariance=args.covariance)
    return data, None if args.null_draws is None else read_null_draws(args.null_draws, data)
