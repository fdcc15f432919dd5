"""The options that several commands share."""

import argparse
from collections.abc import Iterable
from typing import Any

from .._shared.errors import InputError
from ..arrays.assessment import AUTOMATIC_SCAN_PULSARS
from ..arrays.catalogue import PAPER_ARRAYS, REAL_ARRAYS
from ..io.positions import ANGLE_UNITS
from ..io.pulsars import read_pulsar_noise
from ..paper.arrays import PulsarArray

ARRAY_HELP = (
    "a table of positions, a list of J-names, a timing file, a folder of timing files, or one of "
    f"{', '.join(REAL_ARRAYS + PAPER_ARRAYS)}; several are merged"
)
DATA_HELP = "a file that ptapower correlate wrote; or a table with the columns psr_a, psr_b, rho and sigma"
KNOWN_NOISE_HELP = (
    "state that the noise model is the truth, as in a simulation, and was not fitted to the data"
)


def given(args: argparse.Namespace, *keywords: str) -> dict[str, Any]:
    """Return those of these options that the user gave, so that the others keep the library's defaults."""
    return {name: getattr(args, name) for name in keywords if getattr(args, name) is not None}


def attributes(result: object, names: Iterable[str]) -> dict[str, Any]:
    """Return some attributes of a result by their names, for its JSON."""
    return {name: getattr(result, name) for name in names}


def add_array_options(parser: argparse.ArgumentParser) -> None:
    """Add the option of `read_array`. The command adds the argument that lists the sources."""
    unit = "the unit of positions in tables that state none; with 'hour', declinations are in degrees"
    parser.add_argument("--angle-unit", choices=ANGLE_UNITS, help=unit)


def add_exclude(parser: argparse.ArgumentParser) -> None:
    """Add ``--exclude``, whose list of names goes to `Summary.without`."""
    parser.add_argument(
        "--exclude", nargs="+", action="extend", default=[], metavar="NAME", help="pulsars to leave out"
    )


def add_scan_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how ℓ_res and ℓ_safe are found."""
    add = parser.add_argument
    add("--lmax", type=int, metavar="L", help="where the flat spectrum ends (default: 250 or more)")
    scan = f"run the costly scan for ℓ_res (default: for up to {AUTOMATIC_SCAN_PULSARS} pulsars)"
    add("--scan", action=argparse.BooleanOptionalAction, help=scan)
    add("--nside", type=int, help="scan with pixel sums, as the paper does at 32")


def add_assessment_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `assessment_options`."""
    add_scan_options(parser)
    add = parser.add_argument
    add("--tolerance", type=float, help="the leakage bias that ℓ_safe allows (default: 0.01)")
    add("--max-condition", type=float, metavar="KAPPA", help="κ (default: 1e13, or from the noise)")
    add("--noise", metavar="FILE", help="a table of each pulsar's noise power over the background's")
    samples = "with --noise: independent samples in each correlation, two a frequency bin (default: 2)"
    add("--samples", dest="n_samples", type=int, metavar="N", help=samples)


def assessment_options(array: PulsarArray, args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `assess_array`."""
    if args.noise is None and args.n_samples is not None:
        raise InputError("--samples needs --noise")
    noise = {} if args.noise is None else {"pulsar_noise": read_pulsar_noise(args.noise, array)}
    return noise | given(args, "lmax", "scan", "nside", "tolerance", "max_condition", "n_samples")


def add_data_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `data_options` and `analysis_options`, for spectra, maps and reports."""
    add = parser.add_argument
    add_exclude(parser)
    add("--known-noise", action="store_true", default=None, help=KNOWN_NOISE_HELP)
    add("--log10-amplitude", type=float, metavar="X", help="assume a background with this log10 A")
    add("--draws", dest="n_draws", type=int, metavar="N", help="the number of isotropic simulations")
    add("--seed", dest="rng", type=int, metavar="S", help="their seed (default: 0)")
    add = parser.add_argument_group("for a summary").add_argument
    add("--bin", type=int, metavar="K", help="use only frequency bin K, from 1 (default: all together)")
    add("--bins", metavar="1-5", help="use these bins, together and each alone, with one p-value over all")
    add = parser.add_argument_group("for a table of pairs").add_argument
    add("--array", nargs="+", action="extend", help=f"needed: {ARRAY_HELP}")
    add("--covariance", metavar="FILE", help="the covariance of the table's rows, as .npy or text")
    add("--null-draws", metavar="FILE", help="isotropic draws of ρ for the p-values, one a row")
    add_array_options(parser)


def data_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords of `read_correlations`."""
    return given(args, "array", "angle_unit", "covariance", "null_draws", "exclude")


def analysis_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the keywords that `measure_spectrum` and `measure_map` share."""
    return {"rng": 0} | given(args, "rng", "known_noise", "log10_amplitude", "n_draws", "bin", "bins")
