"""Write report.ipynb and a self-contained report.html: of a summary, of a table of pairs, or of an array."""

import argparse
from typing import Any

from .._shared.errors import InputError
from .._shared.files import as_path, sha256_of
from .._shared.notices import notify, option, recorded
from .._shared.text import printable
from ..io.correlations import read_correlations
from ..io.summaries import is_summary_file
from ..report import write_report
from ..report.page import readable
from .data import DATA_HELP, add_data_options
from .options import ARRAY_HELP, add_assessment_options, assessment_options, given, load_array, load_noise
from .output import print_json
from .spectrum import add_spectrum_options, spectrum_options

_FOR_AN_ARRAY = ("scan", "nside", "tolerance", "noise", "samples")
_FOR_ALL = ("output", "json", "angle_unit", "lmax", "max_condition")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("sources", nargs="*", metavar="SUMMARY|PAIRS|ARRAY", help=f"{DATA_HELP}; or {ARRAY_HELP}")
    add("--output", required=True, metavar="DIR", help="the folder to write to")
    add("--summary", metavar="SUMMARY", help="another way to give a summary")
    add("--pairs", metavar="PAIRS", help="another way to give a table of pairs, after its ARRAY")
    add_data_options(parser)
    add_spectrum_options(parser, shared=False)
    add("--spectrum-lmax", type=int, metavar="L", help="the last single multipole; for data, so is --lmax")
    add_assessment_options(parser.add_argument_group("for an array"))  # type: ignore[arg-type]
    parser.set_defaults(flags={each.dest: each.option_strings[0] for each in parser._actions[2:]})


def run(args: argparse.Namespace) -> None:
    """Read the inputs here, where errors are quick, and then run the notebook."""
    files = [*args.sources, *given(args, "summary").values()]
    if args.pairs is not None:
        files, args.array = [args.pairs, *given(args, "summary").values()], args.array or args.sources or None
    if not files:
        raise InputError("give a summary, a table of pairs with --array, or an array")
    if args.array or args.pairs or args.summary or any(map(is_summary_file, files)):
        if len(files) > 1:
            raise InputError(f"a report is of one summary or table, and {len(files)} inputs were given")
        parameters = _of_data(files[0], args)
    else:
        parameters = _of_array(args)
    notebook, page = write_report(args.output, parameters | {"flags": args.flags}, progress=True)
    if args.json:
        print_json({"notebook": str(notebook), "html": str(page)})
    else:
        print(printable(f"Wrote {notebook} and {page}"))


def _of_data(file: str, args: argparse.Namespace) -> dict[str, Any]:
    notify(*(f"{option(name)} has no effect: it is for an array." for name in given(args, *_FOR_AN_ARRAY)))
    with recorded(quiet=True):
        read_correlations(file, **given(args, "array", "angle_unit", "covariance", "null_draws"))
    options = spectrum_options(args)
    if args.spectrum_lmax is not None:
        options |= {"lmax": args.spectrum_lmax, "tail": args.tail or args.lmax}
    inputs = {
        "covariance_file": args.covariance,
        "null_draws_file": args.null_draws,
        "array_files": args.array,
    }
    inputs["summary_file" if is_summary_file(file) else "pairs_file"] = file
    own = {
        "seed": options.pop("rng"),
        "lmax": options.pop("lmax", None),
        "n_draws": options.pop("n_draws", None),
    }
    return inputs | own | given(args, "angle_unit", "exclude") | {"spectrum_options": options}


def _of_array(args: argparse.Namespace) -> dict[str, Any]:
    for name, value in given(args, *args.flags.keys() - {*_FOR_AN_ARRAY, *_FOR_ALL}).items():
        if value != []:
            raise InputError(f"{option(name)} is for a report of data: a summary, or pairs with --array")
    with recorded() as notices:
        try:
            array = load_array(args.sources, args)
        except InputError as error:
            hint = ". If it is a table of pairs, give the pulsars with --array" * ("columns" in str(error))
            raise type(error)(f"{error}{hint}") from None
        noise, samples = load_noise(array, args)
    paths = [as_path(name) for name in (*args.sources, *given(args, "noise").values())]
    names = [path.resolve().name if path.is_dir() else path.name for path in paths]
    title = ", ".join(names[: len(args.sources)])
    lines = {"Positions": title} | ({} if noise is None else {"Noise": names[-1]})
    return assessment_options(args) | {
        "array_name": None,
        "names": array.names,
        "ra_deg": array.ra_deg,
        "dec_deg": array.dec_deg,
        "pulsar_noise": noise,
        "n_samples": samples,
        "title": title if len(args.sources) < 4 else None,
        "provenance": lines | {f"Notice {i}": readable(notice) for i, notice in enumerate(notices, 1)},
        "checksums": [(name, sha256_of(path)) for name, path in zip(names, paths, strict=True)],
    }
