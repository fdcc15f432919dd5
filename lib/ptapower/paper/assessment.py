"""The analyst's question, answered in one call: where to truncate, and up to which ℓ to use C_ℓ."""

from dataclasses import dataclass
from functools import partial
from math import comb, floor, isqrt

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import DegenerateBandsError, InputError
from .._shared.notices import notify
from .._shared.text import columns
from . import linalg, sphere
from .arrays import PulsarArray, neighbour_multipole
from .estimators import fit_amplitude, multipole_bands, optimal_estimator
from .fisher import MAX_CONDITION, checked_condition
from .leakage import leakage_at, leakage_model, limited_notices, model_floats, search_safe
from .noise import NoiseCovariance, NoiseLike, as_noise, pair_covariance
from .resolution import (
    ResolutionScan,
    default_scan,
    exact_scan_floats,
    first_reference_lmax,
    pixel_scan_floats,
)
from .response import P00_PER_AMPLITUDE, Response, checked_pairs, expand

LIMITED = "limited by lmax"
# Below so many standard errors in A², dividing by C_0 adds much to the error.
_DETECTION = 4


@dataclass(frozen=True, eq=False)
class Assessment:
    """What an array can measure. Make one with `assess_array`.

    ℓ_safe and ℓ_eff describe the standard estimator's mean at the threshold κ, and say nothing of its errors.

    Attributes:
        n_pulsars: The number of pulsars.
        n_pairs: The number of pairs that are used.
        delta_nn_deg: The smallest separation.
        l_npair: ℓ_Npair, the customary truncation multipole ℓ_rec.
        l_nn: ℓ_nn, or None if two pulsars coincide.
        l_res: ℓ_res, or None.
        l_res_status: ``"reached"``, ``"not reached"``, ``"below double precision"`` or ``"not computed"``.
        l_safe: ℓ_safe, or None.
        l_safe_status: ``"reached"``, ``"not reached"``, ``"not computed"``, or ``"limited by lmax"`` if it
            came out above half of `lmax`. Then `l_safe` is a lower bound, or None above four fifths.
        l_rec: The ℓ_rec at which `l_eff` holds: the one asked for, or else where the search for ℓ_safe ended.
        l_eff: The half-power scale ℓ_eff, or None.
        l_eff_status: ``"reached"``, ``"not reached"`` if M stays above ½, or ``"not computed"``.
        leakage_at_l_npair: The most that ℓ_rec = ℓ_Npair would add to a Ĉ_ℓ below its ℓ_eff, in units of the
            flat spectrum. None if it was not computed.
        lmax: Where the flat spectrum ends.
        tolerance: The leakage bias that ℓ_safe allows.
        amplitude_error: With noise, the standard error of A², as a fraction of it.
        errors: With noise, the Gaussian error on C_ℓ/C_0 of QML band powers under isotropy, from ℓ = 1 to
            ℓ_eff. They are fitted together, with one more band up to `lmax`.
        scan: The scan that gave ℓ_res, if it was run.
        max_condition: κ.
        notices: The warnings that came with it.
    """

    n_pulsars: int
    n_pairs: int
    delta_nn_deg: float
    l_npair: int
    l_nn: int | None
    l_res: int | None
    l_res_status: str
    l_safe: int | None
    l_safe_status: str
    l_rec: int | None
    l_eff: float | None
    l_eff_status: str
    leakage_at_l_npair: float | None
    lmax: int
    tolerance: float
    amplitude_error: float | None
    errors: Floats | None
    scan: ResolutionScan | None
    max_condition: float = MAX_CONDITION
    notices: tuple[str, ...] = ()

    @property
    def l_constrained(self) -> int | None:
        """The highest ℓ whose error is below 1, a positive sky's bound. 0 if none is; None if no noise."""
        return None if self.errors is None else max(_constrained(self.errors), default=0)

    @property
    def recommendation(self) -> str:
        """The answer and what it assumes, as one paragraph."""
        if self.errors is not None:
            return f"{_with_noise(self.errors)} {self._undetected()}{self._under_noise()}"
        kappa = kappa_text(self.max_condition)
        if self.l_rec is None:
            return (
                f"At κ = {kappa}, no ℓ_rec below {self.lmax} holds the leakage bias to "
                f"{100 * self.tolerance:g}%, so raise lmax, lower κ, or use QML band powers with a wide "
                "last band."
            )
        case = f"In the noise-free best case, at κ = {kappa},"
        reach = self.l_rec if self.l_eff is None else floor(self.l_eff)
        if self.l_safe_status == LIMITED:
            return f"{case} ℓ_safe is at least {self.l_rec}, but is limited by lmax: raise lmax to find it."
        if self.l_safe is None:
            return (
                f"{case} C_ℓ keeps half its power to ℓ = {reach} at ℓ_rec = {self.l_rec}; "
                "the leakage bias is unchecked."
            )
        return (
            f"{case} expand to ℓ_rec = {self.l_safe} or more, "
            f"and use the debiased estimator up to ℓ = {reach}."
        )

    def summary(self) -> str:
        """Return the numbers and the recommendation as text, as ``ptapower resolution`` prints them."""
        leakage = "not computed" if self.leakage_at_l_npair is None else f"{self.leakage_at_l_npair:.3g}"
        l_eff = self.l_eff_status if self.l_eff is None else f"{self.l_eff:.1f}"
        at = "" if self.l_rec is None else f", at ℓ_rec = {self.l_rec}"
        how = "; scan=True looks for it" if self.scan is None else ""
        l_res = self.l_res_status if self.l_res is None else self.l_res
        l_safe = f"≥ {self.l_safe}" if self.l_safe_status == LIMITED else self.l_safe
        rows = [
            ("ℓ_Npair", self.l_npair, "the customary truncation ℓ_rec, from counting pairs"),
            ("ℓ_nn", self.l_nn or "undefined", f"from the closest pair, {self.delta_nn_deg:.3g}° apart"),
            ("ℓ_res", l_res, f"the Fisher eigenvectors converge{how}"),
            (
                "ℓ_safe",
                self.l_safe_status if self.l_safe is None else l_safe,
                f"the leakage bias falls to {100 * self.tolerance:g}%",
            ),
            ("ℓ_eff", l_eff, f"the half-power scale{at}"),
            ("leakage", leakage, "the bias at ℓ_rec = ℓ_Npair, over the true flat C_ℓ"),
        ]
        weights = "no noise" if self.amplitude_error is None else "pairs weighted by their noise"
        title = (
            f"{self.n_pulsars} pulsars, {self.n_pairs} pairs; κ = {kappa_text(self.max_condition)}, {weights}"
        )
        parts = [title, columns(rows, left=(0, 2))]
        if self.amplitude_error is not None:
            parts.append(f"Error on A², over A²: {self.amplitude_error:.3g}")
        if self.errors is not None and self.errors.size:
            errors = [(ell, f"{error:.3g}") for ell, error in enumerate(self.errors, 1)]
            parts.append(columns([("ℓ", "error on C_ℓ/C_0"), *errors]))
        return "\n\n".join([*parts, self.recommendation])

    def _undetected(self) -> str:
        if not self.amplitude_error or self.amplitude_error * _DETECTION <= 1:
            return ""
        return (
            "The error of C_0 is left out, and is large: A² would be only "
            f"{1 / self.amplitude_error:.2g} standard errors from zero. "
        )

    def _under_noise(self) -> str:
        return (
            "ℓ_safe and ℓ_eff take the noise only as weights: they are the noise-free best case of the "
            f"standard and debiased estimators at κ = {kappa_text(self.max_condition)}."
        )


def kappa_text(value: float) -> str:
    """Write κ as people do: 1e13, 2.5e6 or 30."""
    return f"{value:.4g}".replace("e+0", "e").replace("e+", "e")


def _constrained(errors: Floats) -> list[int]:
    return (np.flatnonzero(errors < 1) + 1).tolist()


def _with_noise(errors: Floats) -> str:
    if not errors.size:
        return "With this noise and these pairs, no single multipole can be measured apart from the others."
    good = _constrained(errors)
    singles = "ℓ = 1" if errors.size == 1 else f"each ℓ up to {errors.size}"
    assumed = (
        f"The errors are Gaussian, for an isotropic background, with {singles} and a wide last band "
        "fitted together."
    )
    if not good:
        return (
            f"With this noise no multipole is constrained: the least error on C_ℓ/C_0 is {errors.min():.3g}, "
            f"and a positive sky has C_ℓ/C_0 ≤ 1. Fewer, wider bands have smaller errors. {assumed}"
        )
    where = f"up to ℓ = {good[-1]}" if len(good) == good[-1] else f"only at ℓ = {', '.join(map(str, good))}"
    return (
        f"With this noise, use QML band powers: their error on C_ℓ/C_0 is below 1, the bound of a positive "
        f"sky, {where}. {assumed}"
    )


def require_room(
    n_pulsars: int,
    top: int,
    name: str,
    scan: bool,
    nside: int | None,
    hint: str = "",
    *,
    n_pairs: int | None = None,
    noisy: bool = False,
    max_condition: float = MAX_CONDITION,
) -> float:
    """Refuse an assessment of which any stage would not fit. Return the numbers that the largest holds.

    A size that the refusal offers fits in every stage. `n_pairs` is given if only some pairs are used.
    """

    def count(pulsars: int) -> int:
        return min(comb(pulsars, 2), n_pairs or comb(pulsars, 2))

    def for_leakage(pulsars: int, lmax: int) -> float:
        pairs = count(pulsars)
        leakage = model_floats(pairs, lmax, max_condition)
        return 2 * pairs**2 + max(leakage, _error_floats(pairs, lmax)) if noisy else leakage

    def for_scan(pulsars: int) -> float:
        pairs = comb(pulsars, 2)
        held = 2 * count(pulsars) ** 2 if noisy else 0
        if nside is None:
            return held + exact_scan_floats(pairs, first_reference_lmax(pairs))
        return held + pixel_scan_floats(pairs, nside)

    def for_all(pulsars: int) -> float:
        return max(for_leakage(pulsars, top), for_scan(pulsars) if scan else 0)

    if scan and not memory.fits(for_scan(n_pulsars)):
        without = " Without the scan it needs less." if nside is None else " A lower nside needs less."
        memory.require_memory("An assessment with the ℓ_res scan", for_all, "pulsars", n_pulsars, 2, without)
    most = memory.largest_fitting(for_all, n_pulsars, 2)
    job = f"Assessing {n_pulsars} pulsars" + (f" ({most} would fit)" if most else "")
    memory.require_memory(job, partial(for_leakage, n_pulsars), name, top, 1, hint)
    return for_all(n_pulsars)


def _error_floats(n_pairs: int, lmax: int) -> float:
    """Count what checking a covariance holds, or the response and the QML estimator of every multipole."""
    modes = sphere.n_modes(lmax)
    rows = min(modes, 2 * n_pairs)
    work = max(linalg.root_floats(n_pairs, modes), n_pairs * (4 * rows + 6 * n_pairs))
    return n_pairs * modes + work


#: The ℓ_res scan runs unasked for arrays of up to this many pulsars. Its cost grows as their seventh power.
AUTOMATIC_SCAN_PULSARS = 45
IDLE_NSIDE = "nside has no effect: it serves only the scan for ℓ_res, which was not run."
_LMAX, _TOLERANCE, _SAMPLES = 250, 0.01, 2
# Above this share of lmax, two thirds of the leakage would come from beyond it, and ℓ_safe is no estimate.
_USELESS_SHARE = 0.8


def assess_array(
    array: PulsarArray,
    *,
    lmax: int = _LMAX,
    tolerance: float = _TOLERANCE,
    max_condition: float = MAX_CONDITION,
    pulsar_noise: ArrayLike | None = None,
    n_samples: int = _SAMPLES,
    noise_cov: NoiseLike = None,
    amplitude: float = 1.0,
    pairs: ArrayLike | None = None,
    scan: bool | None = None,
    nside: int | None = None,
    l_rec: int | None = None,
    progress: bool = False,
) -> Assessment:
    """Return all the multipoles of an array, from the exact response, and advice on using them.

    ℓ_res and ℓ_eff are those of the paper's sections 3 and 4. Without noise the advice is a best case. With
    `pulsar_noise` or `noise_cov` it follows from the errors of QML band powers (Tegmark 1997,
    arXiv:astro-ph/9611174). Each of the result's `notices` is also raised as a `PtapowerWarning`.

    Args:
        array: The pulsars.
        lmax: Where the flat spectrum that tests for leakage ends. It should be at least twice ℓ_safe.
        tolerance: The leakage bias that ℓ_safe allows.
        max_condition: κ, the singular-value threshold of the standard estimator.
        pulsar_noise: Each pulsar's noise power over the background's: one number, or shape (pulsars,). Its
            `pair_covariance` weights the pairs in ℓ_safe and ℓ_eff, and gives error bars.
        n_samples: The number of independent samples in that covariance.
        noise_cov: In place of `pulsar_noise`, the covariance of ρ itself: one variance, one for each pair, or
            a matrix, in the order of `pairs`.
        amplitude: With `noise_cov`, the background's A² in the units of ρ. The errors are relative to it.
        pairs: The pulsar indices of the pairs to use, shape (pairs, 2). The default is ``array.pairs``.
            ℓ_res and ℓ_nn are always those of the whole array.
        scan: Whether to run `resolution_scan` for ℓ_res. None runs it for up to 45 pulsars, and ends it early
            if a very close pair makes it slow.
        nside: Run that scan with the paper's pixel sums.
        l_rec: Give ℓ_eff at this ℓ_rec, and skip ℓ_safe and the leakage. The response then ends here and not
            at `lmax`, which lets far larger arrays fit in memory.
        progress: Show progress bars on a terminal.

    Example:
        >>> found = pp.assess_array(pp.named_array("uniform-20"), scan=False)
        >>> found.l_npair, found.l_safe, round(found.l_eff)
        (12, 34, 10)
    """
    checks.instance("array", array, PulsarArray, "named_array")
    name = "lmax" if l_rec is None else "l_rec"
    top = memory.checked_multipole(name, lmax if l_rec is None else l_rec, 1)
    tolerance = checks.number("tolerance", tolerance, 0, open_low=True)
    max_condition = checked_condition("max_condition", max_condition)
    amplitude = checks.number("amplitude", amplitude, 0, checks.LARGEST, open_low=True)
    nside = None if nside is None else sphere.checked_nside(nside)
    chosen = None if pairs is None else checked_pairs(pairs, array)
    if pulsar_noise is not None and noise_cov is not None:
        raise InputError("pulsar_noise and noise_cov cannot both be given: each describes all the noise")
    scans = runs_scan(len(array), scan)
    require_room(
        *(len(array), top, name, scans, nside),
        " l_rec gives ℓ_eff alone in less memory." if l_rec is None else "",
        n_pairs=None if chosen is None else len(chosen),
        noisy=pulsar_noise is not None or noise_cov is not None,
        max_condition=max_condition,
    )
    chosen = array.pairs if chosen is None else chosen
    noise = _relative_noise(array, chosen, pulsar_noise, n_samples, noise_cov, amplitude)
    idle = {
        IDLE_NSIDE: nside is not None and not scans,
        "lmax has no effect with l_rec, at which the response ends.": l_rec is not None and lmax != _LMAX,
        "tolerance has no effect with l_rec, which skips ℓ_safe.": l_rec is not None
        and tolerance != _TOLERANCE,
        "n_samples has no effect without pulsar_noise.": pulsar_noise is None and n_samples != _SAMPLES,
        "amplitude has no effect without noise_cov.": noise_cov is None and amplitude != 1,
        "Any κ above 1e26 acts as 1e26, where double precision ends.": max_condition**-0.5
        < linalg.PRECISION / 1.01,
    }
    early = tuple(notice for notice, applies in idle.items() if applies)
    notify(*early)

    found = default_scan(array, nside, asked=scan is not None, progress=progress) if scans else None
    late = () if found is None else found.notices
    response = expand(array, chosen, top, None, progress)
    model = leakage_model(response, max_condition, noise)
    if l_rec is None:
        customary, point = search_safe(model, response, tolerance, progress)
        limited = () if point is None else limited_notices(point.l_rec, top)
        l_safe = None if point is None or (limited and point.l_rec > _USELESS_SHARE * top) else point.l_rec
        safe_status = "not reached" if point is None else LIMITED if limited else "reached"
        late += limited
    else:
        customary, point, l_safe, safe_status = None, leakage_at(model, top), None, "not computed"
    del model
    l_eff = None if point is None else point.l_eff
    errors = None if noise.is_zero or point is None else _error_bars(response, len(point.added) - 1, noise)
    notify(*late)
    return Assessment(
        n_pulsars=len(array),
        n_pairs=len(chosen),
        delta_nn_deg=array.delta_nn_deg,
        l_npair=isqrt(len(chosen)) - 1,
        l_nn=neighbour_multipole(array),
        l_res=None if found is None else found.l_res,
        l_res_status="not computed" if found is None else found.status,
        l_safe=l_safe,
        l_safe_status=safe_status,
        l_rec=None if point is None else point.l_rec,
        l_eff=l_eff,
        l_eff_status="not computed" if point is None else "not reached" if l_eff is None else "reached",
        leakage_at_l_npair=None if customary is None else customary.worst,
        lmax=top,
        tolerance=tolerance,
        amplitude_error=fit_amplitude(response, np.zeros(len(chosen)), noise_cov=noise).error or None,
        errors=errors,
        scan=found,
        max_condition=max_condition,
        notices=early + late,
    )


def runs_scan(n_pulsars: int, scan: bool | None) -> bool:
    """Say whether to look for ℓ_res: as asked, or else if the array is small enough."""
    return n_pulsars <= AUTOMATIC_SCAN_PULSARS if scan is None else bool(scan)


def _relative_noise(
    array: PulsarArray,
    pairs: Integers,
    pulsar_noise: ArrayLike | None,
    n_samples: int,
    noise_cov: NoiseLike,
    amplitude: float,
) -> NoiseCovariance:
    """Return the covariance of ρ/A²."""
    if pulsar_noise is not None:
        return NoiseCovariance(
            pair_covariance(array, pulsar_noise, n_samples=n_samples, pairs=pairs), len(pairs)
        )
    noise = as_noise(noise_cov, len(pairs))
    return noise if amplitude == 1 else NoiseCovariance(noise.values / amplitude / amplitude, len(pairs))


def _error_bars(response: Response, last: int, noise: NoiseCovariance) -> Floats:
    """Return σ(C_ℓ/C_0) from ℓ = 1 to `last`, or as far as the array can tell single multipoles apart."""
    for end in range(min(last, response.lmax - 1), 0, -1):
        bands = multipole_bands(1, end, tail=response.lmax)
        # A view of its own, so that the root of a last band that fails is not kept.
        view = response.truncated(response.lmax)
        try:
            estimator = optimal_estimator(view, bands, noise_cov=noise, project_monopole=True)
        except DegenerateBandsError:
            continue
        return read_only(estimator.predict(view, [0]).std[:-1] / P00_PER_AMPLITUDE**2)
    return read_only(np.zeros(0))
