"""What a summary shows: its finding, the Bayes factors behind it, and what they assume."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._shared.text import columns, p_value_text, significant

if TYPE_CHECKING:
    from ..analysis.timing.summary import Summary

#: What each Bayes factor compares: the explanation, and its rival.
COMPARISONS = {
    "common": ("An uncorrelated common process", "noise alone"),
    "hellings_downs": ("Hellings–Downs correlations", "an uncorrelated common process"),
    "clock": ("A clock error as well", "Hellings–Downs correlations alone"),
    "ephemeris": ("An ephemeris error as well", "Hellings–Downs correlations alone"),
    "source": ("A broadband point source as well", "Hellings–Downs correlations alone"),
}
ERRORS = {
    "clock": "a clock error, which correlates all pulsars equally",
    "ephemeris": "an error of the solar-system ephemeris, which gives dipole correlations",
}
_IMITATION = "A very loud binary can imitate such an error. The command search tests for that."
_RED_PRIORS = {
    "learned": (
        "a hierarchical prior on the pulsars' red noise: their log10 A and γ come from normal distributions, "
        "whose means and widths are inferred from the whole array"
    ),
    "uniform": "a prior on each pulsar's red noise that is uniform in log10 A (−20 to −11) and γ (0 to 7)",
}


def bayes_factor(log10: float, digits: int = 2) -> str:
    """Write a Bayes factor. A huge one is not accurate enough for digits."""
    if abs(log10) > 6:
        return "over a million" if log10 > 0 else "under one in a million"
    return f"{float(f'{10**log10:.{digits}g}'):,.0f}" if log10 >= 1 else significant(10**log10, digits)


def finding(summary: Summary) -> str:
    """Say what the data show, with the Bayes factor that shows it."""
    factors = summary.log10_bayes_factors
    common, correlated, source = factors["common"], factors["hellings_downs"], factors["source"]
    error = max(ERRORS, key=lambda name: factors[name])
    if summary.finding == "clock or ephemeris error":
        return (
            f"The data show evidence for {ERRORS[error]}, with a Bayes factor of "
            f"{bayes_factor(factors[error])} relative to Hellings–Downs correlations alone."
        )
    if summary.finding == "no common process":
        return (
            f"The data show no evidence for a common process: its Bayes factor is {bayes_factor(common)} "
            "relative to noise alone."
        )
    if summary.finding == "background" and (source > 1 or min(correlated, correlated + common) <= 1):
        return (
            "The data show evidence for gravitational waves, from a background with one broadband point "
            f"source in it. That model has a Bayes factor of {bayes_factor(correlated + source)} relative "
            f"to an uncorrelated common process, and of {bayes_factor(source)} relative to an isotropic "
            "background."
        )
    if summary.finding == "background":
        return (
            "The data show evidence for Hellings–Downs correlations, with a Bayes factor of "
            f"{bayes_factor(correlated)} relative to an uncorrelated common process."
        )
    if correlated + max(0, factors[error], source) > 1:
        return (
            "The data show a common process with signs of correlations, but they cannot tell gravitational "
            "waves from a clock or ephemeris error, or from noise."
        )
    return (
        "The data show a common process, but no evidence that it is correlated: the Bayes factor for "
        f"Hellings–Downs correlations is {bayes_factor(correlated)}, and evidence would need 10."
    )


def no_verdict() -> str:
    """Say why nothing is said of isotropy after a clock or ephemeris error."""
    return (
        "No verdict on isotropy is given, because a clock or ephemeris error correlates the pulsars in a way "
        "that would be mistaken for anisotropy. A test of isotropy needs timing data that are free of it."
    )


def noise(summary: Summary) -> str:
    """Say how the noise was found."""
    rest = "The white noise, and any chromatic noise, were taken as given, and not fitted."
    if summary.noise_from == "fitted":
        return f"Each pulsar's red noise and the common amplitude were fitted to these data. {rest}"
    if summary.noise_fit:
        return f"Each pulsar's red noise was fitted to these data, at a given common amplitude. {rest}"
    if summary.provenance.get("amplitude_from") == "fitted":
        return (
            "This summary is from ptapower 1, which fitted the common amplitude to these data but took the "
            "red noise as given. It lacks what today's fit needs, so make it again from the residuals."
        )
    return "The noise and the common amplitude were given, and are taken as exact."


def priors(summary: Summary, results: str = "Bayes factors", *, of_search: bool = False) -> str:
    """Say what the results of the likelihood assume. A search holds a given amplitude fixed."""
    fit, count = summary.current.noise_fit, len(summary.frequencies)
    # A summary from arrays, or from enterprise, can have any spectrum.
    is_power_law = fit or "options" in summary.provenance
    spectrum = "is a power law with γ =" if is_power_law else "has the given spectrum, with a mean index of"
    amplitude = "a prior that is uniform in its log10 A from −18 to −11"
    if of_search and summary.assumes_background:
        amplitude = f"a background with log10 A = {summary.log10_amplitude:.2f}"
    return (
        f"The {results} assume that the common process {spectrum} {summary.gamma:.3g}, in the lowest "
        f"{count} frequency bins. They also assume {amplitude}, and "
        f"{_RED_PRIORS[fit.prior] if fit else 'that the given noise is exact'}."
    )


def amplitude(summary: Summary) -> str:
    """Give the amplitude of the common process, or its limit if the data show none."""
    evidence, value = summary.evidence, summary.log10_amplitude
    low, high = evidence.quantiles(0.05, 0.95)
    if summary.noise_from != "fitted":
        verdict = "The data refute that, and put" if evidence.refutes(value) else "The data put"
        return (
            f"The common process is taken to have log10 A = {value:.2f}. {verdict} it between {low:.2f} and "
            f"{high:.2f}, with 90% probability."
        )
    if summary.finding == "no common process":
        return (
            f"A common process would have log10 A below {high:.1f}, with 95% probability for a prior that is "
            "uniform in log10 A."
        )
    if summary.finding == "clock or ephemeris error":
        return (
            f"The common process has a log10 A of roughly {value:.1f}. That includes the power of the "
            "error that was found, so it is not the amplitude of a background, and we give no uncertainty."
        )
    text = f"The common process has log10 A = {value:.2f} ± {summary.log10_amplitude_error:.2f}."
    if summary.background_detected and summary.log10_bayes_factors["common"] < 1:
        text += (
            " The pulsars' spectra alone cannot tell it from their own red noise: the evidence comes from "
            "the correlations."
        )
    return text


def optimal_statistic(summary: Summary) -> str:
    """Give the Hellings–Downs signal-to-noise ratio, and its p-value."""
    found = summary.detection
    spread = (
        f" ± {found.snr_std:.1f} (its spread over the posterior of the noise)" if summary.noise_fit else ""
    )
    return (
        f"The optimal statistic has a Hellings–Downs S/N of {found.snr_mean:.1f}{spread}, with "
        f"{p_value_text(found.p_value, found.n_draws)} in a one-sided test against simulations of "
        "uncorrelated pulsars."
    )


def extent(summary: Summary) -> str:
    """Say how much data there is: "60 pulsars, with 454,076 TOAs over 15.9 years"."""
    toas = "" if summary.n_toas is None else f", with {summary.n_toas.sum():,} TOAs"
    return f"{len(summary.array)} pulsars{toas} over {summary.span_years:.1f} years"


def factor_rows(summary: Summary) -> list[tuple[str, str, str]]:
    """Return a table of the Bayes factors, whose first row has the headings."""
    rows = [(*COMPARISONS[name], bayes_factor(log10)) for name, log10 in summary.log10_bayes_factors.items()]
    return [("Explanation", "Compared with", "Bayes factor"), *rows]


def overview(summary: Summary) -> str:
    """Return all of the above, as ``ptapower correlate`` prints it."""
    conclusion = [finding(summary), optimal_statistic(summary), amplitude(summary)]
    if summary.finding == "clock or ephemeris error":
        conclusion += [no_verdict(), _IMITATION]
    table = columns(factor_rows(summary), left=(0, 1))
    return "\n\n".join(
        [f"{extent(summary)}.\n{noise(summary)}", table, priors(summary), "\n".join(conclusion)]
    )


def pulsar_cells(rows: Iterable[dict[str, Any]]) -> list[tuple[str, ...]]:
    """Return a table of each pulsar's amount of data and goodness of fit, with the headings first."""
    headings = ("pulsar", "TOAs", "years", "χ²/dof", "low-frequency χ²/dof", "its p", "S/N without it", "")
    lines = [
        (
            row["name"],
            str(row["n_toas"] or "–"),
            f"{row['span_years']:.1f}" if row["span_years"] else "–",
            f"{row['chi2'] / row['dof']:.3f}" if row["chi2"] and row["dof"] else "–",
            f"{row['low_frequency_chi2'] / row['low_frequency_dof']:.2f}",
            f"{row['low_frequency_p_value']:.1g}",
            f"{row['snr_without']:.1f}".replace("nan", "–"),
            "poor fit" if row["poor_fit"] else "",
        )
        for row in rows
    ]
    return [headings, *lines]
