"""All the multipoles of an array (the paper's Tables I and II), as ``ptapower resolution`` finds them."""

from dataclasses import dataclass
from functools import partial
from math import ceil, comb, inf, isqrt

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory, sphere
from .._shared.checks import Floats, Integers
from .._shared.errors import InputError
from .._shared.notices import notify, option, recorded
from .._shared.threshold import MAX_CONDITION, condition_from_noise, fisher_spectrum
from ..paper.arrays import PulsarArray, neighbour_multipole
from ..paper.fisher import checked_condition
from ..paper.noise import NoiseCovariance, NoiseLike, amplitude_filter, as_noise
from ..paper.resolution import ResolutionScan, Scan, first_reference_lmax, scan_floats
from ..paper.response import P00_PER_AMPLITUDE, checked_pairs, expand, template
from ..words import array as words
from .band_powers import isotropic_errors
from .catalogue import PAPER_ARRAYS, named_array
from .pair_covariance import pair_covariance
from .truncation import TOLERANCE, Leakage, LeakageModel, is_limited, notice_limited

#: The ℓ_res scan runs unasked for arrays of up to this many pulsars. Its cost grows as their seventh power.
AUTOMATIC_SCAN_PULSARS = 45
#: The paper's HEALPix grid, and where its finest skies end.
PAPER_NSIDE, LMAX = 32, 250
# Above this share of lmax, two thirds of the leakage would come from beyond it, and ℓ_safe is no estimate.
_USELESS_SHARE = 0.8
# For so many pairs, the faint multipoles above this ℓ are held in single precision: see `_leakage_model`.
_MANY_PAIRS, _FINE_LMAX = 1000, 60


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
        l_res_pixels: For the paper's own arrays, ℓ_res from its pixel sums, beside the exact one. Else None.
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
        errors: With noise, the Gaussian error on C_ℓ/C_0 of QML band powers under isotropy, from ℓ = 1 to 6,
            or on to the first that is above 1. They are fitted together, with one more band up to `lmax`.
        scan: The scan that gave ℓ_res, if it was run.
        leakage_curve: The leakage bias at each ℓ_rec that was tried, in rising order.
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
    l_res_pixels: int | None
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
    leakage_curve: dict[int, float]
    max_condition: float
    notices: tuple[str, ...]

    @property
    def l_truncation(self) -> int | None:
        """The ℓ_rec to use: the larger of ℓ_res and ℓ_safe, or ℓ_safe alone. None unless that was reached."""
        return max(self.l_safe or 0, self.l_res or 0) if self.l_safe_status == "reached" else None

    @property
    def l_constrained(self) -> int | None:
        """The highest ℓ whose error is below 1, a positive sky's bound. 0 if none is; None if no noise."""
        if self.errors is None:
            return None
        return max((ell for ell, error in enumerate(self.errors, 1) if error < 1), default=0)

    @property
    def heading(self) -> str:
        """The array and the settings, in one line."""
        return words.heading(self)

    def rows(self) -> list[tuple[str, str, str]]:
        """Return the name, the value and the meaning of each multipole, as text."""
        return words.multipole_rows(self)

    @property
    def recommendation(self) -> str:
        """The answer and what it assumes, as one paragraph."""
        return words.advice(self)

    def summary(self) -> str:
        """Return the numbers and the recommendation as text, as ``ptapower resolution`` prints them."""
        return words.summary(self)

    @property
    def kappa_text(self) -> str:
        """κ as people write it: 1e13, 2.5e6 or 30."""
        return words.kappa_text(self.max_condition)


def assess_array(
    array: PulsarArray,
    *,
    lmax: int | None = None,
    tolerance: float = TOLERANCE,
    max_condition: float | None = None,
    pulsar_noise: ArrayLike | None = None,
    n_samples: int = 2,
    noise_cov: NoiseLike = None,
    amplitude: float = 1.0,
    pairs: ArrayLike | None = None,
    scan: bool | None = None,
    nside: int | None = None,
    l_rec: int | None = None,
    curve_points: int = 0,
    progress: bool = False,
) -> Assessment:
    """Return all the multipoles of an array, from the exact response, and advice on using them.

    ℓ_res and ℓ_eff are those of the paper's sections 3 and 4. Without noise the advice is a best case. With
    `pulsar_noise` or `noise_cov` it follows from the errors of QML band powers (Tegmark 1997,
    arXiv:astro-ph/9611174). Each of the result's `notices` is also raised as a `PtapowerWarning`.

    Args:
        array: The pulsars.
        lmax: Where the flat spectrum that tests for leakage ends. The default is 250, or higher if that is
            not twice ℓ_safe.
        tolerance: The leakage bias that ℓ_safe allows.
        max_condition: κ, the singular-value threshold of the standard estimator. The default is 1e13 without
            noise. With noise it leaves out the modes in which no positive sky would stand above the noise.
        pulsar_noise: Each pulsar's noise power over the background's: one number, or shape (pulsars,). Its
            `pair_covariance` weights the pairs in ℓ_safe and ℓ_eff, and gives error bars.
        n_samples: The number of independent samples in that covariance.
        noise_cov: In place of `pulsar_noise`, the covariance of ρ itself: one variance, one for each pair, or
            a matrix, in the order of `pairs`.
        amplitude: With `noise_cov`, the background's A² in the units of ρ. The errors are relative to it.
        pairs: The pulsar indices of the pairs to use, shape (pairs, 2). The default is ``array.pairs``.
            ℓ_res and ℓ_nn are always those of the whole array.
        scan: Whether to run `resolution_scan` for ℓ_res. None runs it for up to 45 pulsars, unless a very
            close pair would make it slow.
        nside: Run that scan with the paper's pixel sums.
        l_rec: Give ℓ_eff at this ℓ_rec, and skip ℓ_safe and the leakage. The response then ends here and not
            at `lmax`, which lets far larger arrays fit in memory.
        curve_points: Add so many even steps from ℓ_Npair to ℓ_safe to the result's `leakage_curve`.
        progress: Show progress bars on a terminal.

    Example:
        >>> found = pp.assess_array(pp.named_array("uniform-20"), scan=False)
        >>> found.l_npair, found.l_safe, round(found.l_eff)
        (12, 34, 10)
    """
    searches = l_rec is None  # for ℓ_safe
    if l_rec is None:
        top = memory.checked_multipole("lmax", LMAX if lmax is None else lmax, 1)
    else:
        top = memory.checked_multipole("l_rec", l_rec, 1)
    tolerance = checks.number("tolerance", tolerance, 0, open_low=True)
    kappa = MAX_CONDITION if max_condition is None else checked_condition("max_condition", max_condition)
    nside = None if nside is None else sphere.checked_nside(nside)
    curve_points = checks.integer("curve_points", curve_points)
    scans = runs_scan(len(array), scan, nside)
    if scans and scan is None and not nside:
        # A pair closer than the first reference resolves makes each longer one move ℓ_res.
        scans = (neighbour_multipole(array) or 0) <= first_reference_lmax(array.n_pairs)

    count = array.n_pairs if pairs is None else len(checked_pairs(pairs, array))
    noisy = pulsar_noise is not None or noise_cov is not None
    require_room(
        len(array), top, scan=scans, nside=nside, searches=searches, noisy=noisy, kappa=kappa, n_pairs=count
    )
    chosen = checked_pairs(pairs, array)
    l_npair = isqrt(count) - 1
    noise = _relative_noise(array, chosen, pulsar_noise, n_samples, noise_cov, amplitude)
    if max_condition is None and not noise.is_zero:
        gamma = noise.whiten(expand(array, chosen, l_npair + 2).matrix)
        kappa = condition_from_noise(fisher_spectrum(gamma), P00_PER_AMPLITUDE**2)

    if searches:
        model, point = search_safe(array, chosen, noise, kappa, top, tolerance, lmax is None, progress)
    else:
        model = _leakage_model(array, chosen, noise, kappa, top, progress)
        point = model.worst_at(top)
    response, top = model.response, model.lmax
    end = top if point is None else point.l_rec
    for ell in np.linspace(min(l_npair, end), end, curve_points):
        model.worst_at(min(round(ell), top - 1))
    curve = {ell: model.found[ell].worst for ell in sorted(model.found) if ell < top}
    del model

    with recorded() as notices:
        if nside is not None and not scans:
            notify(f"{option('nside')} has no effect without the scan for ℓ_res.")
        for keyword, is_given in (("lmax", lmax is not None), ("tolerance", tolerance != TOLERANCE)):
            if is_given and not searches:
                notify(f"{option(keyword)} has no effect with {option('l_rec')}, which skips ℓ_safe.")
        found = l_res_pixels = None
        if scans:
            scanner = Scan(array, progress=progress, known=response if pairs is None else None)
            (found,) = scanner.run(nside)
            if nside is None and _is_the_papers(array):
                l_res_pixels = Scan(array, progress=progress).run(PAPER_NSIDE)[0].l_res
        if not searches:
            l_safe, l_safe_status = None, "not computed"
        elif point is None:
            l_safe, l_safe_status = None, "not reached"
        else:
            l_safe = end if end <= _USELESS_SHARE * top else None
            l_safe_status = "limited by lmax" if is_limited(end, top) else "reached"
            notice_limited(end, top)

    l_eff = None if point is None else point.l_eff
    return Assessment(
        n_pulsars=len(array),
        n_pairs=count,
        delta_nn_deg=array.delta_nn_deg,
        l_npair=l_npair,
        l_nn=neighbour_multipole(array),
        l_res=None if found is None else found.l_res,
        l_res_status="not computed" if found is None else found.status,
        l_res_pixels=l_res_pixels,
        l_safe=l_safe,
        l_safe_status=l_safe_status,
        l_rec=None if point is None else end,
        l_eff=l_eff,
        l_eff_status="not computed" if point is None else "not reached" if l_eff is None else "reached",
        leakage_at_l_npair=curve.get(l_npair),
        lmax=top,
        tolerance=tolerance,
        amplitude_error=None if noise.is_zero else amplitude_filter(template(response), noise)[1],
        errors=None if noise.is_zero else isotropic_errors(response, noise),
        scan=found,
        leakage_curve=curve,
        max_condition=kappa,
        notices=tuple(notices),
    )


def search_safe(
    array: PulsarArray,
    pairs: Integers,
    noise: NoiseCovariance,
    kappa: float,
    lmax: int,
    tolerance: float = TOLERANCE,
    grow: bool = True,
    progress: bool = False,
) -> tuple[LeakageModel, Leakage | None]:
    """Return the model, which holds the response, and the leakage at ℓ_safe if that was reached.

    The flat spectrum ends at `lmax`. With `grow`, it is lengthened until it reaches twice ℓ_safe.
    """
    while True:
        require_room(len(array), lmax, scan=False, noisy=not noise.is_zero, kappa=kappa, n_pairs=len(pairs))
        model = _leakage_model(array, pairs, noise, kappa, lmax, progress)
        point = model.search(tolerance, progress)
        end = lmax if point is None else point.l_rec
        if not grow or not is_limited(end, lmax) or lmax == memory.MAX_MULTIPOLE:
            return model, point
        del model
        lmax = min(50 * ceil(2.2 * end / 50), memory.MAX_MULTIPOLE)


def _relative_noise(
    array: PulsarArray,
    pairs: Integers,
    pulsar_noise: ArrayLike | None,
    n_samples: int,
    noise_cov: NoiseLike,
    amplitude: float,
) -> NoiseCovariance:
    """Return the covariance of ρ/A², from whichever description of the noise was given."""
    amplitude = checks.number("amplitude", amplitude, 0, checks.LARGEST, open_low=True)
    if pulsar_noise is None:
        noise = as_noise(noise_cov, len(pairs))
        return noise if amplitude == 1 else as_noise(noise.values / amplitude / amplitude, len(pairs))
    if noise_cov is not None:
        raise InputError("pulsar_noise and noise_cov cannot both be given: each describes all the noise")
    return as_noise(pair_covariance(array, pulsar_noise, n_samples=n_samples, pairs=pairs), len(pairs))


def runs_scan(n_pulsars: int, scan: bool | None, nside: int | None = None) -> bool:
    """Say whether to look for ℓ_res: as asked, or if a grid is given for it, or if the array is small."""
    if scan is None:
        return nside is not None or n_pulsars <= AUTOMATIC_SCAN_PULSARS
    return bool(scan)


def require_room(
    n_pulsars: int,
    lmax: int,
    *,
    scan: bool,
    nside: int | None = None,
    searches: bool = True,
    noisy: bool = False,
    kappa: float = MAX_CONDITION,
    n_pairs: int | None = None,
) -> float:
    """Return the numbers that an assessment holds at once; or refuse it, and name a size that would fit."""

    def floats(pulsars: int, top: int) -> float:
        pairs = min(comb(pulsars, 2), n_pairs or inf)
        modes = sphere.n_modes(top)
        coarse = _is_coarse(pairs, top, noisy, kappa)
        response = pairs * (modes / 2 + sphere.n_modes(_FINE_LMAX) if coarse else modes)
        square = pairs * (pairs if 2 * modes > pairs else modes)
        matrices = square * (5 if coarse else 7) + 6 * noisy * pairs**2
        pieces = (top / 3 + min(pairs, 300) + 60) * modes
        return response + max(matrices + pieces, scan * scan_floats(pulsars, nside))

    most = memory.largest_fitting(lambda n: floats(n, lmax), n_pulsars, 2)
    job = f"Assessing {n_pulsars} pulsars" + (f" ({most} would fit)" if most else "")
    hint = f" {option('l_rec')} gives ℓ_eff alone in less memory." if searches else ""
    if scan and not memory.fits(scan_floats(n_pulsars, nside)):
        hint = " Without the scan for ℓ_res it needs less." if nside is None else " A lower nside needs less."
    memory.require_memory(job, partial(floats, n_pulsars), "lmax" if searches else "l_rec", lmax, 1, hint)
    return floats(n_pulsars, lmax)


def _is_the_papers(array: PulsarArray) -> bool:
    """Say whether an array has the positions of one of the paper's, under whatever names."""
    own = [each.directions for each in map(named_array, PAPER_ARRAYS) if len(each) == len(array)]
    return any(np.allclose(directions, array.directions, rtol=0, atol=1e-8) for directions in own)


def _is_coarse(n_pairs: float, lmax: int, noisy: bool, max_condition: float) -> bool:
    return n_pairs >= _MANY_PAIRS and lmax > 2 * _FINE_LMAX and not noisy and max_condition <= MAX_CONDITION


def _leakage_model(
    array: PulsarArray, pairs: Integers, noise: NoiseCovariance, kappa: float, lmax: int, progress: bool
) -> LeakageModel:
    """Return the model of an array's leakage, for a flat spectrum up to `lmax`.

    Above ℓ = 60 the response is about 1e-3 of the monopole's. Single precision there, which halves the time
    and the memory, leaves round-off far below the faintest mode that κ = 1e13 keeps.
    """
    coarse = None
    if _is_coarse(len(pairs), lmax, not noise.is_zero, kappa):
        coarse = expand(array, pairs, lmax, None, progress, np.float32)
    response = expand(array, pairs, _FINE_LMAX if coarse else lmax, None, progress)
    return LeakageModel(response, noise, kappa, coarse)
