"""Reduce timing residuals to the summary file that spectrum, map, forecast and report read. The common
amplitude and each pulsar's red noise are fitted, unless the noise dictionaries give a whole model.
"""

import argparse
from typing import Any

from .._shared.errors import InputError
from .._shared.files import output_path, together
from .._shared.notices import notify
from .._shared.text import p_value_text, printable
from ..analysis.timing.correlate import CHOICES
from ..analysis.timing.diagnostics import NULL_DRAWS, pulsar_rows, pulsar_table
from ..analysis.timing.summary import Summary
from ..io.residuals import correlate_files, is_residuals_file
from ..io.summaries import is_summary_file, read_summary, write_pairs, write_summary
from .options import add_exclude, given
from .output import print_json

_CHOICES_HELP = {
    "red_noise": "fit it even in a whole model; or never, if it is known to be separate from the background",
    "dm_convention": "of DM amplitudes (default: the one that the data prefer)",
    "equad_convention": "whether EFAC scales EQUAD (t2) or not (default: by the keys and the data)",
    "missing_backends": "refuse a backend with no white-noise values, or take its nominal uncertainties",
    "unknown_terms": "refuse or ignore the terms that are not modelled",
}
_MODEL = ("noise_model", "log10_amplitude", "gamma", "frequencies", "red_frequencies", *CHOICES)
_KEYS = "span_years", "gamma", "log10_amplitude", "log10_amplitude_error", "noise_from", "background_detected"


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add = parser.add_argument
    add("residuals", nargs="+", metavar="RESIDUALS", help="feather or HDF5 files, or folders; or one summary")
    add("--output", metavar="SUMMARY", help="the summary file to write")
    add_exclude(parser)
    add = parser.add_argument_group("the model").add_argument
    later = "JSON noise dictionaries; a later one overrides an earlier one, and all override the embedded"
    add("--noise-model", nargs="+", action="extend", metavar="FILE", help=later)
    add("--log10-amplitude", type=float, metavar="X", help="fit the red noise at this common amplitude")
    add("--gamma", type=number, metavar="G", help="the common spectral index (default: gw_gamma, or 13/3)")
    add("--frequencies", type=int, metavar="K", help="the number of common frequencies (default: 14)")
    add("--red-frequencies", type=int, metavar="K", help="that of a pulsar's own noise (default: 30)")
    for name, options in CHOICES.items():
        add("--" + name.replace("_", "-"), choices=options, help=_CHOICES_HELP[name])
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


def run(args: argparse.Namespace) -> None:
    """Make the summary, write it, and print each pulsar's goodness of fit and the Hellings–Downs S/N."""
    if args.pairs is None and (args.covariance is not None or args.bin is not None):
        raise InputError("--covariance and --bin need --pairs")
    outputs = [output_path(path) for path in given(args, "output", "pairs", "covariance").values()]
    if data := [path for path in outputs if is_residuals_file(path) and not is_summary_file(path)]:
        raise InputError(f"cannot write {data[0]}: it is a file of residuals")
    options = given(args, *_MODEL)
    if summaries := [source for source in args.residuals if is_summary_file(source)]:
        if len(args.residuals) > 1 or options:
            raise InputError(f"{summaries[0]} is a summary. For another model or more data, give residuals")
        summary = read_summary(summaries[0]).without(*args.exclude)
        notify(*summary.notices)
    else:
        summary = correlate_files(*args.residuals, exclude=args.exclude, progress=True, **options)
    with together():
        if args.pairs is not None:
            write_pairs(args.pairs, summary, bin=args.bin, covariance=args.covariance)
        if args.output is not None:
            write_summary(args.output, summary)
    if args.json:
        print_json(_as_json(summary) | {"written": list(map(str, outputs))})
    else:
        written = printable(", ".join(map(str, outputs)))
        print(_as_text(summary))
        print(f"Wrote {written}" if written else "Add --output to keep the summary.")


def _as_json(summary: Summary) -> dict[str, Any]:
    (value, error), found = summary.hellings_downs_fit(), summary.detection
    return {
        "n_pulsars": len(summary.array),
        "n_pairs": summary.array.n_pairs,
        "n_toas": None if summary.n_toas is None else summary.n_toas.sum(),
        "n_frequencies": len(summary.frequencies),
        **{name: getattr(summary, name) for name in _KEYS},
        "amplitude_from": summary.provenance.get("amplitude_from"),
        "snr_mean": found.snr_mean,
        "snr_std": found.snr_std,
        "snr_p_value": found.p_value,
        "amplitude": value,
        "amplitude_error": error,
        "snr": value / error,
        "pulsars": pulsar_rows(summary),
    }


def _as_text(summary: Summary) -> str:
    found, error = summary.detection, summary.log10_amplitude_error
    toas = "" if summary.n_toas is None else f"{summary.n_toas.sum():,} TOAs, "
    amplitude = f"= {summary.log10_amplitude:.3f}" + ("" if error is None else f" ± {error:.3f}")
    if error is not None and not summary.background_detected and error > 0.3:
        amplitude = "is not measured"
    snr = f"{found.snr_mean:.2f}" + (f" ± {found.snr_std:.2f}" if summary.noise_fit else "")
    return f"""{pulsar_table(summary)}

{len(summary.array)} pulsars, {toas}{summary.span_years:.2f} years
{summary.noise_statement}
Common process: log10 A {amplitude}, γ = {summary.gamma:.3g}, {len(summary.frequencies)} frequencies
Hellings–Downs correlations: S/N = {snr}, {p_value_text(found.p_value, NULL_DRAWS)}
{summary.background_statement}"""
