"""Search a summary for anisotropy: Bayes factors, limits on C_ℓ/C_0 beside those of their priors, the place
of one bright source or binary, and limits on a binary's strain.
"""

import argparse
from typing import Any

from .._shared.files import together
from .._shared.text import printable
from ..analysis.search.search import SkySearch, search_sky
from ..io.search import write_limits, write_posterior_maps
from ..io.skies import read_skies
from ..io.summaries import read_summary
from .options import KNOWN_NOISE_HELP, add_array_options, add_exclude, attributes, given
from .output import output_paths, print_json, write_picture

_OF_A_SOURCE = ("log10_bayes_factor", "ra_deg", "dec_deg", "area_90_deg2")
_OF_A_BINARY = (*_OF_A_SOURCE, "frequency", "frequency_interval", "h0", "h0_interval")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("summary", metavar="SUMMARY", help="a file that ptapower correlate wrote")
    add("--skies", metavar="FILE", help="a prior of your own: HEALPix maps, or catalogues of sources")
    add(
        "--direction", nargs=2, type=float, metavar=("RA_DEG", "DEC_DEG"), help="limit a binary's strain here"
    )
    add("--log10-amplitude", type=float, metavar="X", help="assume a background with this log10 A")
    add("--known-noise", action="store_true", default=None, help=KNOWN_NOISE_HELP)
    add("--seed", dest="rng", type=int, metavar="S", help="the seed for drawing skies (default: 0)")
    add("--table", metavar="FILE", help="write the limits: .csv, .ecsv or .tex")
    add("--picture", metavar="FILE", help="draw the limits and the maps: .png, .pdf or .svg")
    add("--output", metavar="FILE.fits", help="write the posterior maps as HEALPix FITS")
    add_exclude(parser)
    add_array_options(parser)


def run(args: argparse.Namespace) -> None:
    """Run the search, write its files, and print it."""
    files = output_paths(args, output="map", picture="picture", table="table")
    skies = None if args.skies is None else read_skies(args.skies, angle_unit=args.angle_unit)
    summary = read_summary(args.summary).without(*args.exclude)
    options = given(args, "rng", "direction", "log10_amplitude", "known_noise")
    found = search_sky(summary, skies=skies, progress=True, **options)
    with together():
        if "output" in files:
            write_posterior_maps(files["output"], found)
        if "table" in files:
            write_limits(files["table"], found)
        if "picture" in files:
            from ..plot.search import search_figure

            write_picture(files["picture"], search_figure(found))
    written = [str(path) for path in files.values()]
    if args.json:
        print_json(_as_json(found) | {"written": written})
    else:
        print(found.summary())
        if written:
            print(f"\nWrote {printable(', '.join(written))}")


def _as_json(found: SkySearch) -> dict[str, Any]:
    result = attributes(found.data, ("finding", "has_background", "log10_amplitude", "gamma"))
    result |= {"skies": None, "source": attributes(found.source, _OF_A_SOURCE), "binary": None}
    for name, weighed in found.priors.items():
        result[name] = vars(weighed) | {"limits": [each._asdict() for each in weighed.limits]}
    if found.binary:
        limits = [{"frequency": frequency, "h0": limit} for frequency, limit in found.strain_limits]
        result["binary"] = attributes(found.binary, _OF_A_BINARY) | {"limits": limits}
    return result | {"direction": found.direction}
