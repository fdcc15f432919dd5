"""The options that several commands share."""

import argparse
from collections.abc import Sequence
from typing import Any

from .._shared.checks import Floats
from .._shared.errors import InputError
from ..io.positions import ANGLE_UNITS, read_array
from ..io.pulsars import read_pulsar_noise
from ..paper.arrays import PAPER_ARRAYS, REAL_ARRAYS, PulsarArray
from ..paper.assessment import AUTOMATIC_SCAN_PULSARS

ARRAY_HELP = (
    "a table of positions, a list of J-names, a timing file, a folder of timing files, or one of "
    f"{', '.join(REAL_ARRAYS + PAPER_ARRAYS)}; several are merged"
)


def given(args: argparse.Namespace, *keywords: str) -> dict[str, Any]:
    """Return those of these options that the user gave, so that the others keep the library's defaults."""
    return {name: getattr(args, name) for name in keywords if getattr(args, name) is not None}


def add_array_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `load_array`. The command adds the argument that lists the sources."""
    parser.add_argument(
        "--angle-unit",
        choices=ANGLE_UNITS,
        help="the unit of positions in tables that do not state one; "
        "'hour' means right ascension in hours and declination in degrees",
    )


def load_array(sources: Sequence[str], args: argparse.Namespace) -> PulsarArray:
    """Read and merge the sources."""
    return read_array(*sources, angle_unit=args.angle_unit)


def add_scan_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how ℓ_res and ℓ_safe are found."""
    parser.add_argument(
        "--lmax",
        type=int,
        metavar="L",
        help="where the flat spectrum ends; at least twice ℓ_safe (default: 250, or more if ℓ_safe needs it)",
    )
    parser.add_argument(
        "--scan",
        action=argparse.BooleanOptionalAction,
        help=f"run the costly scan for ℓ_res (default: for up to {AUTOMATIC_SCAN_PULSARS} pulsars)",
    )
    parser.add_argument("--nside", type=int, help="scan with pixel sums, as the paper does at 32")


def add_assessment_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `assessment_options` and `load_noise`."""
    add_scan_options(parser)
    parser.add_argument("--tolerance", type=float, help="the leakage bias that ℓ_safe allows (default: 0.01)")
    parser.add_argument(
        "--max-condition",
        type=float,
        metavar="KAPPA",
        help="the singular-value threshold κ (default: 1e13, or from the noise if there is any)",
    )
    parser.add_argument(
        "--noise", metavar="FILE", help="a table of each pulsar's noise power over the background's"
    )
    parser.add_argument(
        "--samples",
        type=int,
        metavar="N",
        help="with --noise: independent samples in each correlation, two a frequency bin (default: 2)",
    )


def assessment_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the options that go to `assess_array` as they are."""
    return given(args, "lmax", "scan", "nside", "tolerance", "max_condition")


def load_noise(array: PulsarArray, args: argparse.Namespace) -> tuple[Floats | None, int]:
    """Return each pulsar's noise, if a table was given, and the number of samples."""
    samples = 2 if args.samples is None else args.samples
    if args.noise is None and args.samples is not None:
        raise InputError("--samples needs --noise")
    if samples < 1:
        raise InputError(f"--samples must be at least 1, not {samples}")
    return None if args.noise is None else read_pulsar_noise(args.noise, array), samples
