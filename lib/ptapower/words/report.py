"""The opening paragraph of a report of data, and the few other sentences that only a report has.

The opening can be pasted into a paper. So it defines its terms, and names no option or command.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import isnan
from typing import TYPE_CHECKING, Any

from .._shared.text import listing, p_value_text
from . import finding, search as search_words, spectrum as spectrum_words

if TYPE_CHECKING:
    from ..analysis.search.place import Located
    from ..analysis.search.search import SkySearch
    from ..analysis.search.weighing import WeighedSkies
    from ..analysis.spectrum.maps import MeasuredMap
    from ..analysis.spectrum.spectrum import Spectrum
    from ..analysis.timing.summary import Summary

_COMMON_PROCESS = (
    "A common process is red noise with the same spectrum in all pulsars, and its amplitude A is the "
    "characteristic strain at a frequency of 1/yr."
)
_TABLES_AMPLITUDE = (
    "Here a background gives a pair the mean correlation A² times the Hellings–Downs curve, which is ½ at "
    "zero separation. If the table is normalized as in the optimal statistic, A is the characteristic strain "
    "at a frequency of 1/yr."
)
_RATIO = (
    "We measure anisotropy by C_ℓ/C_0, the background's angular power at multipole ℓ over that of its "
    "isotropic part."
)


def found_source(search: SkySearch | None) -> Located | None:
    """Return the binary or the bright source, whichever has the stronger evidence, if either has any."""
    candidates = [each for each in (search.source, search.binary) if each and each.is_found] if search else []
    return max(candidates, key=lambda each: each.log10_bayes_factor, default=None)


def opening_of_summary(
    summary: Summary, search: SkySearch | None, spectrum: Spectrum, sky: MeasuredMap, poor: Sequence[str]
) -> str:
    """Give the finding, the limits and what they assume.

    A clock or ephemeris error has no `search`. `poor` names the pulsars that the noise model fits poorly.
    """
    amplitude = [_COMMON_PROCESS, finding.amplitude(summary)]
    if summary.assumes_background:
        amplitude.append("The results on anisotropy assume a background, fixed at the given amplitude.")
    source = found_source(search)
    if search is None:
        results = [finding.finding(summary), finding.no_verdict(), *amplitude]
    elif source is None:
        results = [finding.finding(summary), *amplitude]
        if summary.finding != "no common process":
            results += [_anisotropy(search), isotropy_tests(spectrum, sky)]
        results += [*_limits(search, spectrum), search_words.binary(search)]
        if search.strain_limits:
            results.append(search_words.strain_limit(search))
    else:
        results = search_words.single_sources(search)
        if source is search.binary:
            left = "The binary was left in the data, so it may bias what we find for the common process."
            results += [left, search_words.background(search)]
        else:
            results += [_background_with_source(search), isotropy_tests(spectrum, sky)]
        results += [*amplitude, *_limits(search, spectrum)]
    first = _prefixed(f"For {finding.extent(summary)}", results[0])
    assumptions = [finding.priors(summary, results="results"), finding.noise(summary)]
    if poor:
        assumptions.append(
            f"The noise model, with an isotropic common process, is a poor fit for {listing(poor)}. Unless a "
            "bright source causes that, our uncertainties and p-values may be unreliable."
        )
    return " ".join([first, *results[1:], *assumptions])


def _background_with_source(search: SkySearch) -> str:
    """Give the summary's finding, without giving the evidence for a broadband source a second time."""
    if search.data.finding != "background":
        return search_words.background(search)
    factors = search.data.log10_bayes_factors
    factor = finding.bayes_factor(factors["hellings_downs"] + factors["source"])
    return (
        f"A background with the broadband source in it has a Bayes factor of {factor} relative to an "
        "uncorrelated common process."
    )


def _anisotropy(search: SkySearch) -> str:
    """Give the Bayes factors of the two priors on the sky."""
    sources, smooth = search.sources, search.smooth
    has_evidence = max(sources.log10_bayes_factor, smooth.log10_bayes_factor) > 1
    return (
        f"There is {'' if has_evidence else 'no '}evidence for anisotropy: the Bayes factor relative to an "
        f"isotropic background is {_factor(sources)} for a sky with 1 to 30 equal point sources, and "
        f"{_factor(smooth)} for a smooth sky, whose power is the square of a random field up to multipole "
        "ℓ = 3."
    )


def _limits(search: SkySearch, spectrum: Spectrum) -> list[str]:
    """Give the first limit of each prior. If none has a limit, give the spectrum's estimate instead."""
    if reason := _why_no_limits(spectrum):
        return [reason]
    priors = {"For point sources": search.sources}
    if found_source(search) is None:  # A limit for smooth skies does not hold for a sky with a bright source.
        priors["For smooth skies"] = search.smooth
    limits = [
        _prefixed(phrase, search_words.limits(search, weighed))
        for phrase, weighed in priors.items()
        if search_words.limit_rows(weighed)
    ]
    return [
        _RATIO,
        "For point sources this ratio is on average the same at every ℓ ≥ 1, and we call that constant the "
        "flat level.",
        *(limits or [spectrum_words.flat_level(spectrum)]),
        "These values of C_ℓ/C_0 assume that the whole common process is gravitational waves, with the same "
        "angular distribution at all frequencies.",
    ]


def _factor(weighed: WeighedSkies) -> str:
    is_rough = weighed.has_few_skies and abs(weighed.log10_bayes_factor) <= 6
    return f"{'roughly ' if is_rough else ''}{finding.bayes_factor(weighed.log10_bayes_factor, digits=1)}"


def opening_of_table(n_pairs: int, spectrum: Spectrum, sky: MeasuredMap) -> str:
    """Give the finding of a table of pairs, any limit, and what they assume."""
    first = f"We analysed a table of the correlations of {n_pairs} pairs among {len(sky.array)} pulsars."
    if isnan(spectrum.global_p_value):
        return f"{first} {spectrum.statement} {_TABLES_AMPLITUDE} {finding.no_verdict()}"
    sentences = [
        first,
        spectrum.statement,
        _TABLES_AMPLITUDE,
        "The S/N is measured against the scatter that is expected with no correlations. The error on A² also "
        "includes cosmic variance, so A² over its error can be lower than the S/N.",
        isotropy_tests(spectrum, sky),
    ]
    if reason := _why_no_limits(spectrum):
        sentences.append(reason)
    else:
        sentences += [_RATIO, spectrum_words.FLAT]
        sentences += [spectrum_words.flat_level(spectrum), spectrum_words.calibration(spectrum)]
    sentences.append(
        f"The p-values come from {spectrum_words.DRAWS[sky.null]}. We also fitted the correlations that an "
        "error of the clock or of the solar-system ephemeris would give, and found no evidence for either."
    )
    return " ".join(sentences)


def isotropy_tests(spectrum: Spectrum, sky: MeasuredMap) -> str:
    """Give the p-values of the spectrum and of the map, and one verdict that allows for there being two."""
    of_spectrum = p_value_text(spectrum.global_p_value, spectrum.n_null_draws)
    of_map = p_value_text(sky.global_p_value, sky.n_draws)
    either = 2 * min(spectrum.global_p_value, sky.global_p_value)
    if "≤" in of_spectrum + of_map:
        verdict = "These disfavour isotropy as strongly as the number of simulations allows."
    elif either <= 0.05:
        level = 1 if either <= 0.01 else 5
        verdict = (
            f"Even after a correction for making two tests, isotropy is disfavoured at the {level}% level."
        )
    else:
        verdict = "After a correction for making two tests, isotropy is not rejected at the 5% level."
    where = f" in frequency bin{'' if sky.bin else 's'} {sky.label}" if sky.bins_used else ""
    return (
        f"Compared with simulations of an isotropic sky, the correlations{where} give {of_spectrum} for "
        f"their angular power spectrum, and {of_map} for the hottest spot of their sky map. {verdict}"
    )


def _why_no_limits(spectrum: Spectrum) -> str:
    if not spectrum.has_background:
        return "We set no limit on anisotropy, because these data do not establish a background."
    if spectrum.noise == "elsewhere":
        return (
            "We set no limit on anisotropy, because the data were weighted by a noise model from another "
            "analysis, whose fit may have absorbed some anisotropy."
        )
    return ""


def _prefixed(phrase: str, sentence: str) -> str:
    return f"{phrase}, {sentence[0].lower()}{sentence[1:]}"


def worst_fit(rows: Sequence[dict[str, Any]]) -> str:
    """Name the pulsar of `pulsar_rows` that its noise model fits worst at low frequencies."""
    worst = min(rows, key=lambda row: row["low_frequency_p_value"])
    dof = worst["low_frequency_dof"]
    in_any = 1 - (1 - worst["low_frequency_p_value"]) ** len(rows)
    chance = f"{min(in_any, 0.9):.1g}{' or more' if in_any > 0.9 else ''}"
    if in_any < 1e-6:
        chance = "under one in a million"
    poor = listing(row["name"] for row in rows if row["poor_fit"])
    whole = f" One or both values of χ²/dof are significantly far from 1 for {poor}." if poor else ""
    return (
        f"At the low frequencies, the worst fit is that of {worst['name']}, with χ²/dof = "
        f"{worst['low_frequency_chi2'] / dof:.2f} on {dof} degrees of freedom. Its p-value, corrected for "
        f"testing {len(rows)} pulsars, is {chance}.{whole}"
    )
