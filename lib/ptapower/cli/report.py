"""Write report.ipynb and a self-contained report.html, for an array or for a summary."""

import argparse
import shlex
from pathlib import Path
from typing import Any

from .._shared.errors import InputError
from .._shared.files import sha256_of
from .._shared.notices import recorded
from .._shared.text import printable
from ..io.summaries import read_summary
from ..paper.assessment import require_room, runs_scan
from .options import (
    ARRAY_HELP,
    add_array_options,
    add_assessment_options,
    assessment_options,
    load_array,
    load_noise,
)
from .output import print_json
from .spectrum_options import PAIRS_HELP, add_spectrum_options, load_pairs, spectrum_options

_FOR_A_SUMMARY = {"last_multipole": "lmax", "n_draws": "n_draws", "seed": "seed"}
_FILES = ("summary", "noise", "pairs", "covariance", "null_draws")


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument("sources", nargs="*", metavar="ARRAY", help=ARRAY_HELP)
    parser.add_argument(
        "--summary", metavar="SUMMARY", help="in place of ARRAY: a file from ptapower correlate"
    )
    parser.add_argument("--output", required=True, metavar="DIR", help="the folder to write to")
    parser.add_argument("--pairs", metavar="PAIRS", help=f"add the spectrum of {PAIRS_HELP}")
    add_array_options(parser)
    add_assessment_options(parser)
    need_pairs = add_spectrum_options(parser, "--spectrum-lmax")
    parser.set_defaults(need_pairs=need_pairs, parser=parser)


def run(args: argparse.Namespace) -> None:
    """Check all the input here, where errors are quick, and then run the notebook."""
    from ..report import write_report

    if bool(args.sources) == (args.summary is not None):
        raise InputError("give either an ARRAY or --summary. A summary holds its own pulsars")
    with recorded() as early:
        parameters = _array_parameters(args) if args.summary is None else _summary_parameters(args)
    parameters["provenance"] = _provenance(args, early)
    notebook, page = write_report(args.output, parameters, progress=True)
    if args.json:
        print_json({"notebook": str(notebook), "html": str(page)})
    else:
        print(printable(f"Wrote {notebook} and {page}"))


def _array_parameters(args: argparse.Namespace) -> dict[str, Any]:
    array = load_array(args.sources, args)
    noise, samples = load_noise(array, args)
    require_room(len(array), args.lmax or 250, scan=runs_scan(len(array), args.scan), nside=args.nside)
    parameters = assessment_options(args) | {
        "array_name": None,
        "names": list(array.names),
        "ra_deg": array.ra_deg.tolist(),
        "dec_deg": array.dec_deg.tolist(),
        "pulsar_noise": None if noise is None else noise.tolist(),
        "n_samples": samples,
    }
    if args.pairs is not None:
        parameters["spectrum_options"] = spectrum_options(args)
        load_pairs(array, args)
        for name in ("pairs", "covariance", "null_draws"):
            file = getattr(args, name)
            parameters[f"{name}_file"] = file and _whole_path(file)
    elif given := [action for action in args.need_pairs if getattr(args, action.dest) is not None]:
        raise InputError(f"{given[0].option_strings[0]} needs --pairs")
    return parameters


def _summary_parameters(args: argparse.Namespace) -> dict[str, Any]:
    for name, flag in _given(args).items():
        if name not in {*_FOR_A_SUMMARY, "summary", "output", "json"}:
            raise InputError(f"{flag} is for the report of an array, and not for that of a summary")
    read_summary(args.summary)
    chosen = {
        new: getattr(args, old) for old, new in _FOR_A_SUMMARY.items() if getattr(args, old) is not None
    }
    return {"summary_file": _whole_path(args.summary), **chosen}


def _given(args: argparse.Namespace) -> dict[str, str]:
    """Return the flag of each option that is not at its default."""
    options = (action for action in args.parser._actions if action.option_strings)
    return {a.dest: a.option_strings[0] for a in options if getattr(args, a.dest, a.default) != a.default}


def _provenance(args: argparse.Namespace, notices: list[str]) -> dict[str, str]:
    """Name the inputs with their checksums, the options, and the notices that the notebook cannot see."""
    inputs = {f"Array {i}": source for i, source in enumerate(args.sources, 1)}
    inputs |= {
        name.replace("_", " ").capitalize(): getattr(args, name) for name in _FILES if getattr(args, name)
    }
    lines = {label: name + _checksum(Path(name).expanduser()) for label, name in inputs.items()}
    options = {
        flag: getattr(args, name)
        for name, flag in _given(args).items()
        if name not in {*_FILES, "output", "json"}
    }
    words = (
        flag if v is True else f"--no-{flag[2:]}" if v is False else shlex.join([flag, str(v)])
        for flag, v in options.items()
    )
    lines["Options"] = " ".join(words) or "the defaults"
    lines |= {f"Notice {i} on reading": notice for i, notice in enumerate(notices, 1)}
    return {label: printable(text) for label, text in lines.items()}


def _checksum(path: Path) -> str:
    return f" (SHA-256 {digest})" if (digest := sha256_of(path)) else ""


def _whole_path(name: str) -> str:
    return str(Path(name).expanduser().resolve())
