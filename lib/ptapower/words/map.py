"""What a measured map shows, in sentences and tables."""

from __future__ import annotations

from math import isnan
from typing import TYPE_CHECKING, Any

from .._shared.notices import option
from .._shared.text import p_value_text, with_error
from .array import kappa_text
from .finding import no_verdict
from .spectrum import DRAWS, paragraphs

if TYPE_CHECKING:
    from ..analysis.spectrum.maps import MeasuredMap


def title(found: MeasuredMap) -> str:
    """Name the method, the number of pulsars and the frequency bins."""
    where = f", bin{'' if found.bin else 's'} {found.label}" if found.bins_used else ""
    return f"{found.method.capitalize()} map of {len(found.array)} pulsars{where}"


def hottest_spot(found: MeasuredMap) -> str:
    """Give the S/N of the hottest spot with its one p-value, or say why isotropy is not tested."""
    if isnan(found.global_p_value):
        return no_verdict()
    return (
        f"The hottest spot {_result(found, 'peak')} That p-value is corrected for searching the whole sky, "
        f"and comes from {found.n_draws} {DRAWS[found.null]}."
    )


def direction(found: MeasuredMap) -> str:
    """Give the S/N and p-value of the place that was asked for. Without one, the text is empty."""
    spot = found.direction
    if spot is None or isnan(spot.p_value):
        return ""
    return (
        f"The direction RA {spot.ra_deg:.1f}°, Dec {spot.dec_deg:+.1f}° {_result(found, 'direction')} That "
        "holds if the direction was chosen before looking at the map."
    )


def _result(found: MeasuredMap, place: str) -> str:
    """Describe the "peak" or the "direction", in the one of all the maps where it stands out most."""
    spots = {each: getattr(each, place) for each in (found, *found.bins)}
    best = min(spots, key=lambda each: (spots[each].p_value, -spots[each].snr))
    spot = spots[best]
    text = f"has a signal-to-noise ratio of {spot.snr:z.1f}"
    if found.bins:
        text = f"stands out most in bin{'' if best.bin else 's'} {best.label}, where it {text}"
    if not isnan(spot.power / found.amplitude):
        power = with_error(spot.power / found.amplitude, spot.error / found.amplitude, 1)
        text += f", and {power} times the background's power (the error is that of an isotropic sky)"
    tried = f", over all {len(spots)} maps" if found.bins else ""
    return f"{text}. The test of isotropy gives {p_value_text(spot.global_p_value, found.n_draws)}{tried}."


def bin_table(found: MeasuredMap) -> list[list[str]]:
    """Return the S/N in the map of each frequency bin. The first row has the headings."""
    headings = ["bin", "S/N of the hottest spot", "S/N in the direction"][: 3 if found.direction else 2]
    rows = [
        [each.label, *(f"{spot.snr:z.1f}" for spot in (each.peak, each.direction) if spot)]
        for each in (found, *found.bins)
    ]
    return [headings, *rows]


def sky_map(found: MeasuredMap) -> str:
    """Return all of the above, as ``ptapower map`` prints it."""
    settings = f"{title(found)}, on a HEALPix grid with nside {found.nside}."
    if found.lmax:
        settings += (
            f" It runs to ℓ = {found.lmax}, and keeps the {found.n_modes} modes that pass the singular-value "
            f"threshold κ = {kappa_text(found.max_condition or 0)}."
        )
    parts: list[Any] = [found.statement, settings, hottest_spot(found), direction(found)]
    if not isnan(found.global_p_value):
        advice = (
            "The hottest spot can lie tens of degrees from a source. For a source's place with its "
            "uncertainty, and for limits on its strength, run ptapower search on a summary."
        )
        if found.noise != "known":
            advice += (
                " No power is quoted here, because a fit of the noise absorbs part of it. If the noise "
                f"model is the truth, as in a simulation, give {option('known_noise', True)}."
            )
        parts += [bin_table(found) if found.bins else "", advice]
    return paragraphs(parts)
