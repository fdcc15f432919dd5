"""What the search found: its sources, its Bayes factors, and its limits beside those of the priors."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from .._shared.notices import option
from .._shared.text import columns, significant
from .finding import amplitude, bayes_factor, extent, finding, priors

if TYPE_CHECKING:
    from ..analysis.search.place import Located
    from ..analysis.search.search import SkySearch
    from ..analysis.search.weighing import Limit, WeighedSkies

#: What each prior on the sky is called, and what it holds.
PRIORS = {
    "sources": (
        "A few point sources",
        "1 to 30 equal sources at random places supply part of the power, and the rest is isotropic. On "
        "average they give the same C_ℓ/C_0 at every ℓ ≥ 1, called the flat level. We draw that level "
        "uniformly from 0 to 1, and then a number N of sources that can reach it. N sources give at most "
        "1/N, so a level above ½ means one source.",
    ),
    "smooth": (
        "Smooth skies",
        "The power is the square of a random field with multipoles up to ℓ = 3 (the square-root prior).",
    ),
    "skies": ("Your skies", "The skies that you gave, each equally likely."),
}


def place(found: Located) -> str:
    """Give a source's position with its uncertainty."""
    area = f"{float(f'{found.area_90_deg2:.2g}'):,.0f}"
    return (
        f"near RA {found.ra_deg:.0f}° ({found.ra_deg / 15:.1f} h), Dec {found.dec_deg:+z.0f}°, in a 90% "
        f"region of {area} square degrees"
    )


def source(search: SkySearch) -> str:
    """Say whether one source shines at all frequencies, and if so where."""
    found, subject = search.source, "a broadband point source with the common process's spectrum"
    factor = f"Bayes factor {bayes_factor(found.log10_bayes_factor)} relative to an isotropic background"
    if not found.is_found:
        return f"There is no evidence for {subject} ({factor})."
    if _binary_leads(search):
        return f"A model of {subject} fits the same signal less well ({factor})."
    return f"There is evidence for {subject} ({factor}). It lies {place(found)}."


def binary(search: SkySearch) -> str:
    """Say whether there is a steady binary, and if so where, at what frequency and how loud."""
    found = search.binary
    if found is None:
        return "No binary was searched for, because this summary lacks the times of the first and last TOAs."
    factor = (
        f"Bayes factor {bayes_factor(found.log10_bayes_factor)} relative to noise and a common process "
        "with Hellings–Downs correlations"
    )
    if not found.is_found:
        return f"There is no evidence for a single binary of steady frequency ({factor})."
    if not _binary_leads(search):
        return f"A single binary of steady frequency fits the same signal less well ({factor})."
    low, high = (f"{1e9 * each:.1f}" for each in found.frequency_interval)
    faint, loud = map(significant, found.h0_interval)
    return (
        f"There is evidence for a single binary of steady frequency ({factor}). It lies {place(found)}. Its "
        f"waves have a frequency of {1e9 * found.frequency:.1f} nHz and a strain of "
        f"h₀ = {significant(found.h0)} (90% intervals: {low} to {high} nHz, and {faint} to {loud})."
    )


def single_sources(search: SkySearch) -> list[str]:
    """Return the sentences on both kinds of source, with the stronger evidence first."""
    return [binary(search), source(search)] if _binary_leads(search) else [source(search), binary(search)]


def background(search: SkySearch) -> str:
    """Give the summary's finding, and correct it if a binary has imitated a clock or ephemeris error."""
    if search.data.finding != "clock or ephemeris error":
        return finding(search.data)
    return (
        "If no binary is allowed for, the correlations look like a clock or ephemeris error. But one binary "
        "explains the data better."
    )


def strain_place(search: SkySearch) -> str:
    """Say where the limits on strain hold."""
    if search.direction is None:
        return "at an unknown place"
    return "at RA {:g}°, Dec {:+g}°".format(*search.direction)


def strain_limit(search: SkySearch) -> str:
    """Give the lowest limit on a binary's strain, or the reason that there is none."""
    if not search.trusts_noise:
        return f"There are no limits on a binary's strain. {_untrusted()}"
    if not search.strain_limits:
        return "These data set no limit on a binary's strain."
    apart = (
        " (a different frequency from that of the binary found)"
        if search.binary and search.binary.is_found
        else ""
    )
    frequency, limit = min(search.strain_limits, key=lambda each: each[1])
    return (
        f"For a binary {strain_place(search)}, the 95% upper limit on the strain is tightest at "
        f"{1e9 * frequency:.1f} nHz{apart}. There it is h₀ < {significant(limit)}. That limit assumes a "
        "circular orbit, and priors that are uniform in h₀ and in the binary's orientation."
    )


def evidence(name: str, weighed: WeighedSkies) -> str:
    """Give a prior's Bayes factor over isotropy."""
    verdict = "favoured" if weighed.log10_bayes_factor > 1 else "not clearly favoured"
    rough = (
        " That factor is rough, because the effective sample size is small."
        if _is_rough(name, weighed)
        else ""
    )
    # The draws of a prior leave an error of about 10%.
    factor = bayes_factor(weighed.log10_bayes_factor, digits=2 if name == "skies" else 1)
    return f"{PRIORS[name][0]} are {verdict} over isotropy: the Bayes factor is {factor}.{rough}"


def limits(search: SkySearch, weighed: WeighedSkies) -> str:
    """Give a prior's first limit and say if the data moved it, or give the reason that there is none."""
    if not weighed.limits:
        return "One sky has a Bayes factor, and no limits."
    if not search.trusts_noise:
        return f"There are no limits on C_ℓ/C_0. {_untrusted()}"
    if search.data.finding == "clock or ephemeris error":
        return "There are no limits on C_ℓ/C_0, because the binary dominates the correlations."
    if not search.data.has_background and search.data.noise_from != "fitted":
        return (
            "There are no limits on C_ℓ/C_0, because the given amplitude does not describe a background. "
            f"{amplitude(search.data)}"
        )
    if not search.data.has_background:
        return (
            "There are no limits on C_ℓ/C_0, because these data have not established a background to set "
            f"C_0. To assume one, give its amplitude with {option('log10_amplitude')}."
        )
    first = weighed.limits[0]
    if math.isnan(first.limit) and not weighed.has_few_skies:
        return (
            "There are no limits on C_ℓ/C_0 for this prior, because point sources describe the sky far "
            "better."
        )
    if math.isnan(first.limit):
        return (
            "There are no limits on C_ℓ/C_0 for this prior, because the effective sample size of its "
            f"{weighed.n_skies:,} weighted skies is only {weighed.effective_skies:.0f}, which is too few."
        )
    quantity = "the flat level C_ℓ/C_0" if first.l == "flat" else "C_1/C_0"
    verdict = (
        f" The data have therefore moved this limit {moved(first)}."
        if first.moved
        else " The data did not move this limit appreciably, so it only repeats the prior."
    )
    return (
        f"The 95% upper limit on {quantity} is {significant(first.limit)}, where the prior alone gives "
        f"{significant(first.prior_limit)}.{verdict}"
    )


def moved(limit: Limit) -> str:
    """Say whether the data moved a limit from the prior's, and which way."""
    if math.isnan(limit.limit):
        return ""
    if not limit.moved:
        return "no"
    return "down" if limit.limit < limit.prior_limit else "up"


def limit_rows(weighed: WeighedSkies) -> list[tuple[str, ...]]:
    """Return a table of a prior's limits, whose first row has the headings; or nothing, if it has none."""
    rows = [
        (str(each.l), significant(each.limit), significant(each.prior_limit), moved(each))
        for each in weighed.limits
        if not math.isnan(each.limit)
    ]
    if rows and weighed.limits[0].l == "flat":  # The single multipoles only repeat the flat level.
        rows = rows[:1]
    return [("ℓ", "95% limit", "Prior alone", "Moved by the data"), *rows] if rows else []


def overview(search: SkySearch) -> str:
    """Return all of the above, as ``ptapower search`` prints it."""
    parts = [f"{extent(search.data)}.\n{background(search)}"]
    parts.append("\n".join([*single_sources(search), strain_limit(search)]))
    for name, weighed in search.priors.items():
        parts.append(f"{evidence(name, weighed)}\nThe prior: {PRIORS[name][1]}\n{limits(search, weighed)}")
        parts.append(columns(limit_rows(weighed)))
    parts.append(priors(search.data, "Bayes factors and limits", of_search=True))
    return "\n\n".join(filter(None, parts))


def _binary_leads(search: SkySearch) -> bool:
    return search.binary is not None and search.binary.log10_bayes_factor > search.source.log10_bayes_factor


def _is_rough(name: str, weighed: WeighedSkies) -> bool:
    """Say whether a Bayes factor rests on few draws. A user's list is summed whole, and so is exact."""
    return name != "skies" and weighed.has_few_skies


def _untrusted() -> str:
    return (
        "The noise was given, and if it was fitted to these data it has absorbed part of any source. Fit "
        f"it with the command ptapower correlate, or give {option('known_noise', True)} if it is the truth."
    )
