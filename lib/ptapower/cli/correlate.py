"""Reduce timing residuals to the summary file that the other commands read. This fits the common amplitude
and each pulsar's red noise, and says what the data show, with Bayes factors.
"""

import argparse
from typing import Any

from .._shared.errors import InputError
from .._shared.files import together
from .._shared.notices import notify
from .._shared.text import columns, printable
from ..analysis.timing.correlate import CHOICES
from ..analysis.timing.diagnostics import pulsar_rows
from ..analysis.timing.summary import Summary
from ..io.residuals import correlate_files
from ..io.summaries import is_summary_file, read_summary, write_pairs, write_summary
from ..words import finding as words
from .options import add_exclude, given
from .output import output_paths, print_json

_CHOICES_HELP = {
    "red_noise": "fit it (the default), or take the dictionaries' as exact and separate from the background",
    "red_prior": "its prior: learned from the pulsars (the default), or uniform as in published analyses",
    "chrom_convention": "of chromatic amplitudes (default: the one that the data prefer)",
    "dm_convention": "of DM amplitudes (default: the one that the data prefer)",
    "equad_convention": "whether EFAC scales EQUAD (t2) or not (default: by the keys and the data)",
    "missing_backends": "refuse a backend with no white-noise values, or take its nominal uncertainties",
    "unknown_terms": "refuse or ignore the terms that are not modelled",
}
_MODEL = ("noise_model", "log10_amplitude", "gamma", "frequencies", "red_frequencies", *CHOICES)
_KEYS = (
    "span_years", "gamma", "log10_amplitude", "log10_amplitude_error", "noise_from",
    "finding", "background_detected", "log10_bayes_factors",
)  # fmt: skip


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
    outputs = output_paths(args, output="summary", pairs="pairs", covariance="covariance").values()
    options = given(args, *_MODEL)
    summaries = [source for source in args.residuals if is_summary_file(source)]
    if summaries:
        if len(args.residuals) > 1 or options:
            raise InputError(f"{summaries[0]} is a summary. For another model or more data, give residuals")
        summary = read_summary(summaries[0]).without(*args.exclude).current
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
        print(columns(words.pulsar_cells(pulsar_rows(summary))))
        print(f"\n{words.overview(summary)}\n")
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
        "red_prior": summary.noise_fit and summary.noise_fit.prior,
        "snr_mean": found.snr_mean,
        "snr_std": found.snr_std,
        "snr_p_value": found.p_value,
        "amplitude": value,
        "amplitude_error": error,
        "snr": value / error,
        "pulsars": pulsar_rows(summary),
    }
