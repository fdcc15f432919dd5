"""What a measured spectrum shows, in sentences and tables."""

from __future__ import annotations

from collections.abc import Sequence
from math import isnan, log10
from textwrap import fill
from typing import TYPE_CHECKING, Any

from .._shared.notices import option
from .._shared.text import columns, p_value_text, rounded, significant, with_error
from .array import kappa_text
from .finding import no_verdict

if TYPE_CHECKING:
    from ..analysis.spectrum.spectrum import Spectrum

#: What the draws behind a p-value are.
DRAWS = {
    "exact": "simulations of an isotropic background with this array's noise",
    "stand-in": "simulations of an isotropic background, whose noise is inferred from the table's errors",
    "given": "isotropic draws that were given",
}
NULLS = {"exact simulations": "exact", "stand-in simulations": "stand-in", "null draws": "given"}
FLAT = "The flat level is the one value of C_ℓ/C_0 that best fits all ℓ ≥ 1. N equal point sources give 1/N."


def table_statement(snr: float, found: bool, fit: float, error: float, assumed: float | None) -> str:
    """Say what a table of pairs shows of a background, with its own amplitude and any that is `assumed`."""
    text = (
        f"The table shows {'' if found else 'no clear '}Hellings–Downs correlations: their S/N is {snr:.1f}"
        f"{'' if found else ', where 3 would be needed'}. They give {_amplitude(fit, error)}."
    )
    if assumed:
        text += f" The background is taken to have the given log10 A = {log10(assumed) / 2:.2f}."
    return text


def refuted(given: str, fit: float, error: float) -> str:
    """Say that a table refutes the amplitude that was `given`."""
    return (
        f"the table refutes {given}: its own correlations give {_amplitude(fit, error)}. The amplitude must "
        "be in the units of ρ, whose mean is A² times the Hellings–Downs curve"
    )


def _amplitude(fit: float, error: float) -> str:
    logarithm = f", or log10 A = {log10(fit) / 2:.2f}" if fit > error else ""
    return f"A² = {with_error(fit, error)}{logarithm}"


def isotropy(found: Spectrum) -> str:
    """Give the one p-value for isotropy, or say why there is none."""
    if isnan(found.global_p_value):
        return no_verdict()
    draws = DRAWS[NULLS[found.p_value_method]]
    return (
        f"The test of isotropy gives {p_value_text(found.global_p_value, found.n_null_draws)}. That "
        f"allows for every band{' and frequency bin' if found.bins else ''} that was tried, and comes from "
        f"{found.n_null_draws} {draws}."
    )


def flat_level(found: Spectrum) -> str:
    """Give the flat level with its interval or limit. This needs a spectrum that has ratios."""
    row = found.rows()[-1]
    text = (
        f"The flat level is estimated at {_estimate(row)}, and would scatter by {_rough(row['error'])} for "
        "an isotropic sky."
    )
    interval = _interval(row)
    if row["informative"] and interval.startswith("below"):
        return f"{text} It is {interval} at 95% confidence."
    if row["informative"]:
        return f"{text} Its 90% confidence interval is {interval}."
    if row["cl_over_c0"] > 1:
        return f"{text} No sky has a level above 1, and these data are too noisy to exclude any below that."
    return (
        f"{text} These data set no upper limit. Even a sky with nearly all its power in one source gives an "
        "estimate this low in more than 5% of simulations."
    )


def calibration(found: Spectrum) -> str:
    """Say what the ratios C_ℓ/C_0 assume and how they were calibrated, or why there are none."""
    if found.noise == "elsewhere":
        return (
            "Only significances and p-values are given, because a fit of the noise absorbs some anisotropy, "
            "and this noise model was not fitted here. To get C_ℓ/C_0, let ptapower correlate fit the noise "
            "to the residuals. If the noise model is the truth, as in a simulation, give "
            f"{option('known_noise', True)}."
        )
    if not found.has_background:
        return (
            "Without evidence for a background there is no monopole C_0 to compare with, so only "
            "significances and p-values are given. To get C_ℓ/C_0, assume a background by giving its "
            f"amplitude with {option('log10_amplitude')}."
        )
    monopole = f"C_0 is the monopole of a background with log10 A = {log10(found.model_amplitude) / 2:.2f}."
    if found.noise == "known":
        return f"{monopole} The noise model is taken to be the truth."
    return (
        f"{monopole} Fitting the noise and the background's power to the same data absorbs some anisotropy. "
        f"In simulations through that fit, the estimate was {_rough(found.fit_response)} times the true "
        "level on average, so estimates are divided by that factor. The intervals come from the same "
        "simulations, and include the uncertainty of C_0."
    )


def band_table(found: Spectrum) -> tuple[list[list[str]], str]:
    """Return the table of the bands and the flat level, and a sentence on the rows that it leaves out.

    The first row has the headings. The table is empty if no row says anything, and the sentence if all do.
    """
    rows = found.rows()
    names = [f"ℓ = {row['band']}" for row in rows[:-1]] + ["the flat level"]
    return _table(found, "ℓ", [row["band"] for row in rows], names, rows)


def bin_table(found: Spectrum) -> tuple[list[list[str]], str]:
    """Return the same for the flat level in each frequency bin."""
    labels = [f"{each.bin} ({1e9 * (each.frequency or 0):.3g} nHz)" for each in found.bins]
    rows = [each.rows()[-1] for each in found.bins]
    return _table(found, "bin", labels, [f"bin {label}" for label in labels], rows)


def _table(
    found: Spectrum, heading: str, labels: Sequence[str], names: Sequence[str], rows: Sequence[dict[str, Any]]
) -> tuple[list[list[str]], str]:
    has_ratios = not isnan(found.flat.cl_over_c0)
    cells, folded = [], []
    for label, name, row in zip(labels, names, rows, strict=True):
        chance = p_value_text(row["p_value"], found.n_null_draws)
        short = chance.removeprefix("p ").removeprefix("= ")
        if not has_ratios:
            cells.append([label, f"{row['significance']:z.1f}", short])
        elif row["informative"]:
            cells.append([label, _estimate(row), _interval(row), short])
        else:
            folded.append((row["p_value"], chance, name))
    headings = ["C_ℓ/C_0", "90% interval, or 95% limit"] if has_ratios else ["significance"]
    sentence = ""
    if folded:
        _, chance, name = min(folded)
        which = f"every {'other ' if cells else ''}{'bin' if heading == 'bin' else 'band'}"
        sentence = (
            f"In {which}, the estimate of C_ℓ/C_0 is too noisy to quote: its interval covers practically the "
            "whole range from 0 to 1 that a sky can have. Their p-values still count in the test of "
            f"isotropy, and the smallest is {chance}, for {name} alone."
        )
    return cells and [[heading, *headings, "p-value"], *cells], sentence


def _digits(value: float) -> int:
    """Return the significant digits that the simulations support, which are good to about a tenth."""
    return 2 if f"{value:e}" < "3" else 1


def _rough(value: float) -> str:
    return significant(value, _digits(value))


def _estimate(row: dict[str, Any]) -> str:
    low, high = row["interval"]
    uncertainty = max(row["error"], (high - low) / 2)
    (text,), exponent = rounded([row["cl_over_c0"]], uncertainty, _digits(uncertainty))
    return text + exponent


def _interval(row: dict[str, Any]) -> str:
    low, high = row["interval"]
    # A lower end that is far below the upper one cannot be told from zero.
    return f"{_rough(low)} to {_rough(high)}" if low > high / 100 else f"below {_rough(high)}"


def spectrum(found: Spectrum) -> str:
    """Return all of the above, as ``ptapower spectrum`` prints it."""
    bands = band_table(found)
    parts: list[Any] = [found.statement, isotropy(found)]
    if isnan(found.global_p_value):
        return paragraphs(parts)
    if found.bins_used:
        where = f"at {1e9 * found.frequency:.3g} nHz" if found.frequency else "together"
        parts.append(f"The spectrum is for frequency bin{'' if found.bin else 's'} {found.label}, {where}.")
    if found.l_rec:
        parts.append(
            f"The paper's estimator has ℓ_rec = {found.l_rec} and κ = {kappa_text(found.max_condition or 0)}."
        )
    parts += bands
    parts.append(FLAT if isnan(found.flat.cl_over_c0) else f"{FLAT} {flat_level(found)}")
    if found.bins:
        parts += ["The flat level in each frequency bin alone:", *bin_table(found)]
    return paragraphs([*parts, calibration(found)])


def paragraphs(parts: Sequence[Any]) -> str:
    """Join paragraphs and tables of cells for a terminal. Empty ones are left out."""
    texts = [
        fill(part, 100, break_on_hyphens=False) if isinstance(part, str) else columns(part) for part in parts
    ]
    return "\n\n".join(filter(None, texts))
