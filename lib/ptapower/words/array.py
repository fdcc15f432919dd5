"""What ``ptapower resolution``, ``ptapower ensemble`` and the report of an array say."""

from __future__ import annotations

from math import isnan
from typing import TYPE_CHECKING

from .._shared.notices import option
from .._shared.text import columns

if TYPE_CHECKING:
    from ..arrays.assessment import Assessment
    from ..ensemble import Ensemble

# Below so many standard errors in A², the error of C_0 adds much to that of C_ℓ/C_0.
_DETECTION = 4
#: The columns of an ensemble that are summarized, and their symbols.
QUANTITIES = {"delta_nn_deg": "δ_nn (°)", "l_res": "ℓ_res", "l_safe": "ℓ_safe", "l_eff": "ℓ_eff"}


def summary(found: Assessment) -> str:
    """Return all that ``ptapower resolution`` prints."""
    parts = [heading(found), columns(multipole_rows(found), left=(0, 2))]
    if found.amplitude_error is not None:
        parts.append(amplitude_error(found))
    if rows := error_rows(found):
        parts.append(columns([("ℓ", "error on C_ℓ/C_0"), *rows]))
    return "\n\n".join([*parts, advice(found)])


def kappa_text(kappa: float) -> str:
    """Write a threshold as people do: 1e13, 2.5e6 or 30."""
    return f"{kappa:.4g}".replace("e+0", "e").replace("e+", "e")


def heading(found: Assessment) -> str:
    """Name the array's size and the settings, in one line."""
    weights = "no noise" if found.errors is None else "pairs weighted by their noise"
    return (
        f"{found.n_pulsars} pulsars, {found.n_pairs} pairs; singular-value threshold "
        f"κ = {kappa_text(found.max_condition)}, {weights}"
    )


def multipole_rows(found: Assessment) -> list[tuple[str, str, str]]:
    """Return the symbol, the value and the meaning of each multipole."""
    how = (
        f" (to compute it, run again with {option('scan', True)})"
        if found.l_res_status == "not computed"
        else ""
    )
    l_res = found.l_res_status if found.l_res is None else found.l_res
    l_safe = found.l_safe_status if found.l_safe is None else found.l_safe
    if found.l_safe is not None and found.l_safe_status == "limited by lmax":
        l_safe = f"≥ {l_safe}"
    l_eff = found.l_eff_status if found.l_eff is None else f"{found.l_eff:.1f}"
    at = "" if found.l_rec is None else f", for ℓ_rec = {found.l_rec}"
    leakage = "not computed" if found.leakage_at_l_npair is None else f"{found.leakage_at_l_npair:.3g}"
    rows = [
        ("ℓ_Npair", found.l_npair, "the customary truncation multipole ℓ_rec, from counting pairs"),
        (
            "ℓ_nn",
            found.l_nn or "undefined",
            f"180° over the closest pair's separation, {found.delta_nn_deg:.3g}°",
        ),
        ("ℓ_res", l_res, f"the ℓ_rec at which the Fisher eigenvectors converge{how}"),
        ("ℓ_res, pixels", found.l_res_pixels, "the same with the paper's pixel sums, at nside 32"),
        ("ℓ_safe", l_safe, f"the ℓ_rec at which the leakage bias falls to {100 * found.tolerance:g}%"),
        ("ℓ_eff", l_eff, f"the ℓ at which half of the power is lost{at}"),
        ("leakage", leakage, "the largest bias for ℓ_rec = ℓ_Npair, in units of the true power"),
    ]
    return [(name, str(value), meaning) for name, value, meaning in rows if value is not None]


def amplitude_error(found: Assessment) -> str:
    """Say how well a noisy array measures the background."""
    return f"The background's power A² would have a fractional error of {found.amplitude_error:.3g}."


def error_rows(found: Assessment) -> list[tuple[str, str]]:
    """Return each ℓ with its error on C_ℓ/C_0. There are none without noise."""
    errors = () if found.errors is None else found.errors
    return [(str(ell), f"{error:.3g}") for ell, error in enumerate(errors, 1)]


def advice(found: Assessment) -> str:
    """Return the findings and the next steps, as one paragraph."""
    return f"{findings(found)} {next_steps(found)}".strip()


def findings(found: Assessment) -> str:
    """Say where to truncate, what can be measured, and what that assumes. It names no command or option."""
    sentences = [_with_noise(found), _truncation(found)]
    if found.l_eff is not None:
        noise = ", even without noise" if found.errors is None else ""
        sentences.append(
            f"Above the half-power scale ℓ_eff = {found.l_eff:.1f}, that estimator recovers less than half "
            f"of the true power{noise}."
        )
    return " ".join(sentences).strip()


def next_steps(found: Assessment) -> str:
    """Say which command or option would tell more. It may be empty."""
    sentences = []
    if found.l_safe_status == "limited by lmax":
        sentences.append(f"To find ℓ_safe, raise {option('lmax')}.")
    if found.l_safe_status == "not reached":
        sentences.append(f"To bring the leakage down, raise {option('lmax')} or lower κ.")
    if found.errors is None:
        sentences.append(
            "Noise lowers the number of multipoles that can be measured. The command ptapower forecast says "
            "by how much."
        )
    elif found.l_constrained:
        sentences.append("To make the QML estimates from data, use the command ptapower spectrum.")
    return " ".join(sentences)


def _truncation(found: Assessment) -> str:
    start = f"For the standard estimator with κ = {kappa_text(found.max_condition)},"
    allowed = f"{100 * found.tolerance:g}%"
    if found.l_truncation is not None:
        reason = f"That is ℓ_safe, the truncation at which the leakage bias falls to {allowed}."
        if found.l_res:
            reason = (
                f"That is the larger of two values: ℓ_res = {found.l_res}, at which the eigenvectors of the "
                f"Fisher matrix converge, and ℓ_safe = {found.l_safe}, at which the leakage bias falls to "
                f"{allowed}."
            )
        return (
            f"{start} the map should be fitted up to the multipole ℓ_rec = {found.l_truncation} or more. "
            f"{reason} The leakage bias is the power that leaks into the estimates from scales smaller than "
            f"the map's. Our test sky has a spectrum that is flat up to ℓ = {found.lmax}. We measure the "
            "leakage only at the multipoles where the estimator recovers at least half of the true power."
        )
    if found.l_safe_status == "limited by lmax":
        return (
            f"{start} the map should be fitted up to at least ℓ_rec = {found.l_rec}. The flat spectrum that "
            f"tested for leakage ends at ℓ = {found.lmax}, which is too soon to say how much further."
        )
    if found.l_safe_status == "not computed":
        return f"{start} ℓ_rec = {found.l_rec} was taken as given, and its leakage bias was not checked."
    return f"{start} no ℓ_rec below {found.lmax} holds the leakage bias of a flat spectrum to {allowed}."


def _with_noise(found: Assessment) -> str:
    if found.errors is None or found.amplitude_error is None:
        return ""
    if not found.errors.size:
        return "With this noise and these pairs, no single multipole can be told from the others."
    good = [str(ell) for ell, error in enumerate(found.errors, 1) if error < 1]
    if good:
        where = (
            f"up to ℓ = {good[-1]}" if len(good) == found.l_constrained else f"only at ℓ = {', '.join(good)}"
        )
        text = (
            "With this noise, quadratic maximum-likelihood (QML) estimates of C_ℓ/C_0 constrain the "
            f"spectrum {where}. That is where their error is below 1, the largest ratio that a sky of "
            "positive power can have."
        )
    else:
        text = (
            "With this noise no multipole is constrained. A sky of positive power has C_ℓ/C_0 ≤ 1, and the "
            "smallest error of a quadratic maximum-likelihood (QML) estimate of that ratio is "
            f"{found.errors.min():.3g}. Bands of several multipoles would have smaller errors."
        )
    text += (
        " The errors assume an isotropic sky and Gaussian correlations, and that the single multipoles are "
        "fitted together with one band for all the higher ones."
    )
    if found.amplitude_error * _DETECTION > 1:
        text += (
            " They leave out the error of C_0, which is large here: the background would be only "
            f"{1 / found.amplitude_error:.2g} standard errors from zero."
        )
    return text


def ensemble_text(ensemble: Ensemble, spreads: dict[str, dict[str, float]]) -> str:
    """Return what ``ptapower ensemble`` prints, from each quantity's count, minimum, median and maximum."""
    rows = [
        (QUANTITIES[key], *("-" if isnan(value) else f"{value:.6g}" for value in spread.values()))
        for key, spread in spreads.items()
    ]
    return (
        f"{len(ensemble.draw)} arrays of {ensemble.n_pulsars} pulsars; singular-value threshold κ = 1e13, no "
        f"noise\n\n{columns([('', 'arrays with a value', 'lowest', 'median', 'highest'), *rows])}\n\n"
        "δ_nn is the separation of the closest pair. ℓ_res and ℓ_safe are the truncation multipoles at which "
        "the Fisher eigenvectors converge, and at which the leakage bias falls to 1%. At ℓ_eff the standard "
        "estimator loses half of the power."
    )
