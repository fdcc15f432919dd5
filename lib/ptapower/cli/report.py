"""Write report.ipynb and a self-contained report.html: of a summary, of a table of pairs, or of an array."""

import argparse
from typing import Any

from .._shared.errors import InputError
from .._shared.files import as_path, sha256_of
from .._shared.notices import notify, option, recorded
from .._shared.text import printable
from ..io.correlations import read_correlations
from ..io.positions import read_array
from ..io.residuals import existing
from ..io.summaries import is_summary_file
from ..io.tables import NoHeaderError
from ..report import is_array_name, write_report
from ..report.page import readable
from .options import (
    ARRAY_HELP,
    DATA_HELP,
    add_assessment_options,
    add_data_options,
    assessment_options,
    given,
)
from .output import output_paths, print_json
from .spectrum import add_spectrum_options, spectrum_options

_SOURCES_HELP = f"{DATA_HELP}; or {ARRAY_HELP}"
#: Any option that is in neither of these is for a report of data.
_FOR_AN_ARRAY = ("scan", "nside", "tolerance", "noise", "n_samples")
_FOR_ALL = ("help", "output", "json", "angle_unit", "lmax", "max_condition")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("sources", nargs="*", metavar="SUMMARY|PAIRS|ARRAY", help=_SOURCES_HELP)
    parser.add_argument("--output", required=True, metavar="DIR", help="the folder to write to")
    add_data_options(parser)
    add_spectrum_options(parser)
    of_array = parser.add_argument_group(
        "for an array", "With data, --lmax and --max-condition are instead those of ptapower spectrum."
    )
    add_assessment_options(of_array)  # type: ignore[arg-type]


def run(args: argparse.Namespace) -> None:
    """Read the inputs here, where errors are quick, and then run the notebook."""
    output_paths(args)
    of_data = args.array or any(map(is_summary_file, args.sources))
    if not args.sources or (of_data and len(args.sources) > 1):
        raise InputError("give one summary, one table of pairs with --array, or an array")
    parameters = _of_data(args.sources[0], args) if of_data else _of_array(args)
    notebook, page = write_report(args.output, parameters | {"flags": args.flags}, progress=True)
    if args.json:
        print_json({"notebook": str(notebook), "html": str(page)})
    else:
        print(printable(f"Wrote {notebook} and {page}"))


def _of_data(file: str, args: argparse.Namespace) -> dict[str, Any]:
    """Return the parameters of the notebook for a summary or a table of pairs."""
    for name in given(args, *_FOR_AN_ARRAY):
        notify(f"{option(name)} has no effect: it is for an array.")
    with recorded(quiet=True):  # The notebook gives the same notices.
        read_correlations(file, **given(args, "array", "angle_unit", "covariance", "null_draws"))
    settings = spectrum_options(args) | given(args, "angle_unit", "exclude")
    settings["seed"] = settings.pop("rng")
    return settings | {
        "summary_file" if is_summary_file(file) else "pairs_file": file,
        "array_files": args.array,
        "covariance_file": args.covariance,
        "null_draws_file": args.null_draws,
    }


def _of_array(args: argparse.Namespace) -> dict[str, Any]:
    """Return the parameters of the notebook for an array. They hold its positions and their origin."""
    _refuse_data_options(args)
    with recorded() as notices:
        try:
            array = read_array(*args.sources, angle_unit=args.angle_unit)
        except NoHeaderError as error:
            raise InputError(f"{error}. If it is a table of pairs, give the pulsars with --array") from None
        options = assessment_options(array, args)

    paths = [as_path(name) for name in (*args.sources, *given(args, "noise").values())]
    names = [path.resolve().name if path.is_dir() else path.name for path in paths]
    title = ", ".join(names[: len(args.sources)])
    provenance = {"Positions": title}
    if args.noise:
        provenance["Noise"] = names[-1]
    for number, notice in enumerate(notices, 1):
        provenance[f"Notice {number}"] = readable(notice)
    return options | {
        "names": array.names,
        "ra_deg": array.ra_deg,
        "dec_deg": array.dec_deg,
        "title": title if len(args.sources) < 4 else None,
        "provenance": provenance,
        "checksums": [(name, sha256_of(path)) for name, path in zip(names, paths, strict=True)],
    }


def _refuse_data_options(args: argparse.Namespace) -> None:
    """Refuse an option that only data can use. A mistyped name of a summary is the likelier fault."""
    for name, value in given(args, *args.flags.keys() - {*_FOR_AN_ARRAY, *_FOR_ALL}).items():
        if value != []:
            for source in args.sources:
                if not is_array_name(source):
                    existing(source)
            raise InputError(f"{option(name)} is for a report of data: a summary, or pairs with --array")
