"""What a measured spectrum shows, in sentences and tables."""

from __future__ import annotations

from collections.abc import Sequence
from math import isnan, log10
from textwrap import fill
from typing import TYPE_CHECKING, Any

from .._shared.notices import option
from .._shared.text import columns, p_value_text, rounded, significant, with_error
from .array import kappa_text
from .finding import ERRORS, no_verdict

if TYPE_CHECKING:
    from ..analysis.spectrum.spectrum import Spectrum

#: What the draws behind a p-value are.
DRAWS = {
    "exact": "simulations of an isotropic background with this array's noise",
    "stand-in": (
        "simulations of an isotropic background, in which each pulsar's noise level is fitted to reproduce "
        "the table's errors"
    ),
    "given": "isotropic draws that were given",
}
NULLS = {"exact simulations": "exact", "stand-in simulations": "stand-in", "null draws": "given"}
FLAT = (
    "For point sources, C_ℓ/C_0 is on average the same at every ℓ ≥ 1. We call that constant the flat "
    "level. It is f²/N if N equal sources supply a share f of the power."
)


def table_statement(snr: float, found: bool, fit: float, error: float, assumed: float | None) -> str:
    """Say what a table of pairs shows of a background, with its own amplitude and any that is `assumed`."""
    text = (
        f"The table shows {'' if found else 'no clear '}Hellings–Downs correlations: their S/N is {snr:.1f}"
        f"{'' if found else ', where 3 would be needed'}. They give {_amplitude(fit, error)}."
    )
    if assumed:
        text += f" The background is taken to have the given log10 A = {log10(assumed) / 2:.2f}."
    return text


def table_error(name: str, snr: float, fit: float, error: float) -> str:
    """Say that a table of pairs shows a "clock" or an "ephemeris" error, with its own amplitude."""
    return (
        f"The table shows evidence for {ERRORS[name]}. Fitted beside the Hellings–Downs curve, that pattern "
        f"has a S/N of {snr:.1f}, with the pairs' covariance allowed for. The pattern of a point source has "
        "a lower S/N, wherever we put the source. The Hellings–Downs curve alone gives "
        f"{_amplitude(fit, error)}, which the {name} error may bias."
    )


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
    each_bin = ", including each band in each single frequency bin" if found.bins else ""
    return (
        f"The test of isotropy gives {p_value_text(found.global_p_value, found.n_null_draws)}. It compares "
        f"the data's most significant band with that of each of {found.n_null_draws} {draws}. So it allows "
        f"for every band that was tried{each_bin}."
    )


def flat_level(found: Spectrum) -> str:
    """Give the flat level with its interval or limit. This needs a spectrum that has ratios."""
    row = found.rows()[-1]
    estimate = (
        f"The level is estimated as {_estimate(row)}, where an isotropic sky would give "
        f"0 ± {_rough(row['error'])}."
    )
    if row["cl_over_c0"] > 1:
        estimate += " Noise has put that estimate above 1, the highest level that a sky can have."
    interval = _interval(row)
    if not row["informative"]:
        return (
            "The angular spectrum is too noisy to limit the flat level: it cannot exclude even a sky with "
            f"nearly all its power in one source. {estimate}"
        )
    if interval.startswith("below"):
        return f"The angular spectrum puts the flat level {interval}, at 95% confidence. {estimate}"
    return (
        f"The angular spectrum's 90% confidence interval for the flat level is {interval}. {estimate} "
        "Estimates scatter more for an anisotropic sky than for an isotropic one, and the interval allows "
        "for that."
    )


def calibration(found: Spectrum) -> str:
    """Say what the ratios C_ℓ/C_0 assume and how they were calibrated, or why there are none."""
    if found.noise == "elsewhere":
        return (
            "Only significances and p-values are given, because the data were weighted by a noise model from "
            "another analysis, whose fit may have absorbed some anisotropy. To get C_ℓ/C_0, start from the "
            "residuals, with the command ptapower correlate. If the noise is known exactly, as in a "
            f"simulation, run this analysis again with {option('known_noise', True)}."
        )
    if not found.has_background:
        return (
            "Without evidence for a background there is no monopole C_0 to compare with, so only "
            "significances and p-values are given. To get C_ℓ/C_0, assume a background: run this analysis "
            f"again with its amplitude in {option('log10_amplitude')}."
        )
    monopole = f"C_0 is the monopole of a background with log10 A = {log10(found.model_amplitude) / 2:.2f}."
    if found.noise == "known":
        return f"{monopole} The noise model is taken to be the truth."
    return (
        f"{monopole} Fitting the noise and the background's power to the same data absorbs some anisotropy. "
        "When we simulated data and fitted them in the same way, the estimate was "
        f"{_rough(found.fit_response)} times the true level on average, so the spectrum's estimates and "
        "errors have been divided by that factor. The intervals come from the same simulations, and include "
        "the uncertainty of C_0."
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
        which = f"{'each remaining' if cells else 'every'} {'bin' if heading == 'bin' else 'band'}"
        sentence = (
            f"In {which}, the estimate of C_ℓ/C_0 is too noisy to tabulate: its interval covers practically "
            "the whole range from 0 to 1 that a sky can have. The intervals treat every estimate above 1 as "
            "if it were 1, but the p-values use the estimate itself. So an estimate far above 1 can have a "
            "small p-value although its interval reaches 0. The test of isotropy uses all the p-values. "
            f"Among these noisy estimates, the smallest uncorrected one is {chance}, for {name}."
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
