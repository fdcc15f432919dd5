"""The options that say how to read an array, shared by every command that takes one."""

import argparse
from collections.abc import Sequence

from .._readers import ANGLE_UNITS, read_array
from ..arrays import PulsarArray
from ..catalog import PAPER_ARRAYS, REAL_ARRAYS

ARRAY_HELP = (
    "a table of positions, a list of J-names, a timing file, a folder of timing files, or one of "
    f"{', '.join(REAL_ARRAYS + PAPER_ARRAYS)}; several are merged"
)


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
