"""Reduce timing residuals, under a fixed noise model, to the summary file that spectrum, map, forecast and
report read.
"""

import argparse
from pathlib import Path

from .._shared.errors import InputError
from .._shared.files import output_path
from .._shared.text import printable
from ..analysis.diagnostics import pulsar_rows, pulsar_table
from ..analysis.noise_model import CHOICES
from ..analysis.summary import Summary
from ..io.residuals import correlate_files, is_residuals_file
from ..io.summaries import is_summary_file, read_summary, write_pairs, write_summary
from .output import print_json

_CONVENTIONS_HELP = {
    "red_noise": "whether each pulsar's red noise is separate from the background, or the total of both",
    "negative_gamma": "whether a negative spectral index is in the other sign convention (default: flip)",
    "dm_convention": "of DM amplitudes (default: the one that the data prefer)",
    "equad_convention": "whether a key log10_equad is scaled by EFAC (t2) or not (tn)",
    "missing_backends": "refuse a backend with no white-noise values, or take its nominal uncertainties",
    "unknown_terms": "refuse or ignore the terms that are not modelled",
}
_MODEL = ("noise_model", "log10_amplitude", "gamma", "frequencies", "red_frequencies", *CHOICES)
_AMPLITUDE_FROM = {"fitted": " (fitted)", "noise model": " (from the noise model)"}


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("residuals", nargs="+", metavar="RESIDUALS", help="feather or HDF5 files, or folders; or one summary")
    add("--output", metavar="SUMMARY", help="the summary file to write")
    add = parser.add_argument_group("the model").add_argument
    add(
        "--noise-model",
        nargs="+",
        action="extend",
        metavar="FILE",
        help="JSON noise dictionaries; a later one overrides an earlier one, and all override the embedded",
    )
    add(
        "--log10-amplitude",
        type=amplitude,
        metavar="X",
        help="of the common process, or 'fit' (default: the noise model's gw_log10_A, or else fitted)",
    )
    add("--gamma", type=number, metavar="G", help="its spectral index (default: gw_gamma, or else 13/3)")
    add("--frequencies", type=int, metavar="K", help="the number of its frequencies (default: 14)")
    add("--red-frequencies", type=int, metavar="K", help="that of a pulsar's own noise (default: 30)")
    add = parser.add_argument_group("doubtful noise dictionaries").add_argument
    for name, options in CHOICES.items():
        add("--" + name.replace("_", "-"), choices=options, help=_CONVENTIONS_HELP[name])
    add = parser.add_argument_group("exporting the correlations").add_argument
    add("--pairs", metavar="FILE", help="write ρ and σ as a CSV table")
    add("--covariance", metavar="FILE", help="with --pairs: write the covariance of its rows, as .npy")
    add("--bin", type=int, metavar="K", help="with --pairs: of this frequency bin alone, counted from 1")


def number(text: str) -> float:
    """Return a number that may be written as a fraction, such as 13/3."""
    above, slash, below = text.partition("/")
    if slash and not float(below):
        raise ValueError(text)
    return float(above) / float(below) if slash else float(above)


def amplitude(text: str) -> float | str:
    """Return a number, or the word that asks for a fit."""
    return text if text == "fit" else float(text)


def run(args: argparse.Namespace) -> None:
    """Make the summary, write it, and print the Hellings–Downs fit and each pulsar's goodness of fit."""
    if args.output is None and args.pairs is None:
        raise InputError("give --output SUMMARY, or --pairs FILE")
    if args.pairs is None and (args.covariance is not None or args.bin is not None):
        raise InputError("--covariance and --bin need --pairs")
    given = (name for name in ("output", "pairs", "covariance") if getattr(args, name) is not None)
    outputs = [output_path(getattr(args, name)) for name in given]
    if data := [path for path in outputs if is_residuals_file(path) and not is_summary_file(path)]:
        raise InputError(f"cannot write {data[0]}: it is a file of residuals")
    summary = _summary(args)
    summary.coefficients(args.bin)
    if args.pairs is not None:
        write_pairs(args.pairs, summary, bin=args.bin, covariance=args.covariance)
    if args.output is not None:
        write_summary(args.output, summary)
    (_print_json if args.json else _print_text)(summary, outputs)


def _summary(args: argparse.Namespace) -> Summary:
    options = {name: getattr(args, name) for name in _MODEL if getattr(args, name) is not None}
    if summaries := [source for source in args.residuals if is_summary_file(source)]:
        if len(args.residuals) > 1 or options:
            raise InputError(f"{summaries[0]} is a summary, which can be exported but not changed or merged")
        return read_summary(summaries[0])
    return correlate_files(*args.residuals, progress=True, **options)


def _print_json(summary: Summary, outputs: list[Path]) -> None:
    value, error = summary.hellings_downs_fit()
    print_json(
        {
            "n_pulsars": len(summary.array),
            "n_pairs": summary.array.n_pairs,
            "n_toas": None if summary.n_toas is None else summary.n_toas.sum(),
            "span_years": summary.span_years,
            "n_frequencies": len(summary.frequencies),
            "log10_amplitude": summary.log10_amplitude,
            "amplitude_from": summary.provenance.get("amplitude_from"),
            "gamma": summary.gamma,
            "amplitude": value,
            "amplitude_error": error,
            "snr": value / error,
            "pulsars": pulsar_rows(summary),
            "notices": summary.provenance.get("notices", []),
            "written": [str(path) for path in outputs],
        }
    )


def _print_text(summary: Summary, outputs: list[Path]) -> None:
    value, error = summary.hellings_downs_fit()
    toas = "" if summary.n_toas is None else f"{summary.n_toas.sum():,} TOAs, "
    origin = _AMPLITUDE_FROM.get(str(summary.provenance.get("amplitude_from")), "")
    print(
        f"{pulsar_table(summary)}\n\n"
        f"{len(summary.array)} pulsars, {toas}{summary.span_years:.2f} years\n"
        f"Common process: log10 A = {summary.log10_amplitude:.3f}{origin}, γ = {summary.gamma:.3g}, "
        f"{len(summary.frequencies)} frequencies\n"
        f"Hellings–Downs fit: A² = {value:.4g} ± {error:.4g}, S/N = {value / error:.2f} "
        "(optimal statistic, with fixed noise and σ alone)\n"
        f"Wrote {printable(', '.join(map(str, outputs)))}"
    )
