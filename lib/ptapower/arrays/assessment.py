"""All the multipoles of an array (Tables I and II), and the advice that ``ptapower resolution`` gives."""

from dataclasses import dataclass
from functools import partial
from math import ceil, comb, floor, isqrt

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks, memory, sphere
from .._shared.checks import Floats, Integers, read_only
from .._shared.errors import DegenerateBandsError, InputError
from .._shared.notices import notify, option, recorded
from .._shared.text import columns
from ..paper.arrays import PulsarArray, neighbour_multipole
from ..paper.fisher import MAX_CONDITION, checked_condition, fisher_eigenvalues
from ..paper.noise import NoiseCovariance, NoiseLike, as_noise
from ..paper.resolution import ResolutionScan, Scan, first_reference_lmax, scan_floats
from ..paper.response import P00_PER_AMPLITUDE, Response, checked_pairs, expand
from .band_powers import band_fisher, fit_amplitude, invert_windows, multipole_bands
from .catalogue import PAPER_ARRAYS, named_array
from .pair_covariance import pair_covariance
from .truncation import TOLERANCE, LeakageModel, condition_from_noise, is_limited, notice_limited

#: The ℓ_res scan runs unasked for arrays of up to this many pulsars. Its cost grows as their seventh power.
AUTOMATIC_SCAN_PULSARS = 45
#: The paper's HEALPix grid, and where its finest skies end.
PAPER_NSIDE, LMAX = 32, 250
_LIMITED = "limited by lmax"
# Above this share of lmax, two thirds of the leakage would come from beyond it, and ℓ_safe is no estimate.
_USELESS_SHARE = 0.8
# For so many pairs, the faint multipoles above this ℓ are held in single precision: see `_model`.
_MANY_PAIRS, _FINE_LMAX = 1000, 60
# Errors are given at least up to this ℓ. Below so many standard errors in A², C_0 adds much to them.
_LEAST_SINGLES, _DETECTION = 6, 4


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
        return None if self.errors is None else max(_constrained(self.errors), default=0)

    @property
    def heading(self) -> str:
        """The array and the settings, in one line."""
        weights = "no noise" if self.amplitude_error is None else "pairs weighted by their noise"
        return f"{self.n_pulsars} pulsars, {self.n_pairs} pairs; κ = {self.kappa_text}, {weights}"

    def rows(self) -> list[tuple[str, str, str]]:
        """Return the name, the value and the meaning of each multipole, as text."""
        how = f"; {option('scan', True)} looks for it" if self.l_res_status == "not computed" else ""
        l_res = self.l_res_status if self.l_res is None else self.l_res
        l_safe = self.l_safe_status if self.l_safe is None else self.l_safe
        bound = "≥ " if self.l_safe is not None and self.l_safe_status == _LIMITED else ""
        l_eff = self.l_eff_status if self.l_eff is None else f"{self.l_eff:.1f}"
        at = "" if self.l_rec is None else f", at ℓ_rec = {self.l_rec}"
        leakage = "not computed" if self.leakage_at_l_npair is None else f"{self.leakage_at_l_npair:.3g}"
        rows = [
            ("ℓ_Npair", self.l_npair, "the customary truncation ℓ_rec, from counting pairs"),
            ("ℓ_nn", self.l_nn or "undefined", f"from the closest pair, {self.delta_nn_deg:.3g}° apart"),
            ("ℓ_res", l_res, f"the Fisher eigenvectors converge{how}"),
            ("ℓ_res, pixels", self.l_res_pixels, f"the same with the paper's sums at nside {PAPER_NSIDE}"),
            ("ℓ_safe", f"{bound}{l_safe}", f"the leakage bias falls to {100 * self.tolerance:g}%"),
            ("ℓ_eff", l_eff, f"the half-power scale{at}"),
            ("leakage", leakage, "the bias at ℓ_rec = ℓ_Npair, over the true flat C_ℓ"),
        ]
        return [(name, str(value), meaning) for name, value, meaning in rows if value is not None]

    @property
    def recommendation(self) -> str:
        """The answer and what it assumes, as one paragraph."""
        text, last = self._truncation(), floor(self.l_eff or 0)
        if self.errors is not None:
            kept = "" if self.l_eff is None else f" It keeps half the power only up to ℓ = {last}."
            return f"{self._with_noise(self.errors)} For the standard estimator: {text}{kept}"
        if self.l_eff is None:
            return text
        return (
            f"{text} Even with no noise, Ĉ_ℓ keeps half the power only up to ℓ = {last}. That is a ceiling: "
            "noise leaves fewer multipoles, or none, and ptapower forecast says how many."
        )

    def summary(self) -> str:
        """Return the numbers and the recommendation as text, as ``ptapower resolution`` prints them."""
        parts = [self.heading, columns(self.rows(), left=(0, 2))]
        if self.amplitude_error is not None:
            parts.append(f"Error on A², over A²: {self.amplitude_error:.3g}")
        if self.errors is not None and self.errors.size:
            errors = [(ell, f"{error:.3g}") for ell, error in enumerate(self.errors, 1)]
            parts.append(columns([("ℓ", "error on C_ℓ/C_0"), *errors]))
        return "\n\n".join([*parts, self.recommendation])

    @property
    def kappa_text(self) -> str:
        """κ as people write it: 1e13, 2.5e6 or 30."""
        return f"{self.max_condition:.4g}".replace("e+0", "e").replace("e+", "e")

    def _truncation(self) -> str:
        at = f"{'At' if self.errors is None else 'at'} κ = {self.kappa_text},"
        if self.l_truncation is not None:
            which = "ℓ_safe" if self.l_res is None else "the larger of ℓ_res and ℓ_safe"
            return f"{at} expand to ℓ_rec = {self.l_truncation} or more, which is {which}."
        if self.l_safe_status == _LIMITED:
            return f"{at} ℓ_safe is at least {self.l_rec}: raise {option('lmax')} to find it."
        if self.l_safe_status == "not computed":
            return f"{at} the leakage bias of ℓ_rec = {self.l_rec} is unchecked."
        return (
            f"{at} no ℓ_rec below {self.lmax} holds the leakage bias to {100 * self.tolerance:g}%, so raise "
            f"{option('lmax')}, lower κ, or use QML band powers with a wide last band."
        )

    def _with_noise(self, errors: Floats) -> str:
        if not errors.size:
            return "With this noise and these pairs, no single multipole can be told from the others."
        if good := _constrained(errors):
            where = f"up to ℓ = {good[-1]}" if len(good) == good[-1] else f"only at ℓ = {str(good)[1:-1]}"
            text = (
                "With this noise, use QML band powers: their error on C_ℓ/C_0 is below 1, the bound of a "
                f"positive sky, {where}."
            )
        else:
            text = (
                "With this noise no multipole is constrained: the least error on C_ℓ/C_0 is "
                f"{errors.min():.3g}, and a positive sky has C_ℓ/C_0 ≤ 1. Wider bands have smaller errors."
            )
        text += " The errors are Gaussian, for isotropy, with these ℓ and a wide last band fitted together."
        if self.amplitude_error and self.amplitude_error * _DETECTION > 1:
            text += (
                " The error of C_0 is left out, and is large: A² would be only "
                f"{1 / self.amplitude_error:.2g} standard errors from zero."
            )
        return text


def _constrained(errors: Floats) -> list[int]:
    return (np.flatnonzero(errors < 1) + 1).tolist()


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
    searches = l_rec is None
    given = l_rec if l_rec is not None else LMAX if lmax is None else lmax
    top = memory.checked_multipole("lmax" if searches else "l_rec", given, 1)
    tolerance = checks.number("tolerance", tolerance, 0, open_low=True)
    kappa = MAX_CONDITION if max_condition is None else checked_condition("max_condition", max_condition)
    nside = None if nside is None else sphere.checked_nside(nside)
    if pulsar_noise is not None and noise_cov is not None:
        raise InputError("pulsar_noise and noise_cov cannot both be given: each describes all the noise")
    amplitude = checks.number("amplitude", amplitude, 0, checks.LARGEST, open_low=True)
    noisy = pulsar_noise is not None or noise_cov is not None
    scans = runs_scan(len(array), scan, nside)
    if scans and scan is None and not nside:
        # A pair closer than the first reference resolves makes each longer one move ℓ_res.
        scans = (neighbour_multipole(array) or 0) <= first_reference_lmax(array.n_pairs)
    count = array.n_pairs if pairs is None else len(checked_pairs(pairs, array))
    require = partial(require_room, len(array), searches=searches, noisy=noisy, kappa=kappa, n_pairs=count)
    require(top, scan=scans, nside=nside)
    chosen, l_npair = checked_pairs(pairs, array), isqrt(count) - 1
    # From here on, the noise is that of ρ/A².
    if pulsar_noise is not None:
        noise_cov, amplitude = pair_covariance(array, pulsar_noise, n_samples=n_samples, pairs=chosen), 1
    noise = as_noise(noise_cov, count)
    noise = noise if amplitude == 1 else as_noise(noise.values / amplitude / amplitude, count)
    if max_condition is None and not noise.is_zero:
        eigenvalues = fisher_eigenvalues(expand(array, chosen, l_npair + 2), noise)
        kappa = condition_from_noise(eigenvalues, P00_PER_AMPLITUDE**2)

    with recorded() as notices:
        if nside is not None and not scans:
            notify(f"{option('nside')} has no effect without the scan for ℓ_res.")
        for keyword, is_given in (("lmax", lmax is not None), ("tolerance", tolerance != TOLERANCE)):
            if is_given and not searches:
                notify(f"{option(keyword)} has no effect with {option('l_rec')}, which skips ℓ_safe.")
        found = Scan(array, progress=progress).run(nside)[0] if scans else None
        in_pixels = found is not None and nside is None and _is_the_papers(array)
        l_res_pixels = Scan(array, progress=progress).run(PAPER_NSIDE)[0].l_res if in_pixels else None
        while True:
            response, model = _model(array, chosen, noise, top, kappa, progress)
            point = model.search(tolerance, progress) if searches else model.worst_at(top)
            end = top if point is None else point.l_rec
            limited = searches and is_limited(end, top)
            if not limited or lmax is not None or top == memory.MAX_MULTIPOLE:
                break
            del response, model
            top = min(50 * ceil(2.2 * end / 50), memory.MAX_MULTIPOLE)
            require(top, scan=False)
        if searches and point is not None:
            notice_limited(end, top)
    for ell in np.linspace(min(l_npair, end), end, checks.integer("curve_points", curve_points)):
        model.worst_at(min(round(ell), top - 1))
    curve = {ell: model.found[ell].worst for ell in sorted(model.found) if ell < top}
    del model

    l_safe = end if point and searches and not (limited and end > _USELESS_SHARE * top) else None
    safe_status = "not reached" if point is None else _LIMITED if limited else "reached"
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
        l_safe_status=safe_status if searches else "not computed",
        l_rec=None if point is None else point.l_rec,
        l_eff=l_eff,
        l_eff_status="not computed" if point is None else "not reached" if l_eff is None else "reached",
        leakage_at_l_npair=curve.get(l_npair),
        lmax=top,
        tolerance=tolerance,
        amplitude_error=fit_amplitude(response, np.zeros(count), noise_cov=noise).error or None,
        errors=None if noise.is_zero else _error_bars(response, noise),
        scan=found,
        leakage_curve=curve,
        max_condition=kappa,
        notices=tuple(notices),
    )


def runs_scan(n_pulsars: int, scan: bool | None, nside: int | None = None) -> bool:
    """Say whether to look for ℓ_res: as asked, or if a grid is given for it, or if the array is small."""
    return nside is not None or n_pulsars <= AUTOMATIC_SCAN_PULSARS if scan is None else bool(scan)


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
        pairs, modes = min(comb(pulsars, 2), n_pairs or comb(pulsars, 2)), sphere.n_modes(top)
        coarse = _is_coarse(pairs, top, noisy, kappa)
        response = pairs * (modes / 2 + sphere.n_modes(_FINE_LMAX) if coarse else modes)
        square = pairs * (pairs if 2 * modes > pairs else modes)
        matrices = square * (5 if coarse else 7) + 6 * noisy * pairs**2
        pieces = (top / 3 + min(pairs, 300) + 60) * modes
        return max(response + matrices + pieces, scan * scan_floats(pulsars, nside))

    most = memory.largest_fitting(lambda n: floats(n, lmax), n_pulsars, 2)
    job = f"Assessing {n_pulsars} pulsars" + (f" ({most} would fit)" if most else "")
    hint = f" {option('l_rec')} gives ℓ_eff alone in less memory." if searches else ""
    if scan and not memory.fits(scan_floats(n_pulsars, nside)):
        hint = " Without the scan for ℓ_res it needs less." if nside is None else " A lower nside needs less."
    memory.require_memory(job, partial(floats, n_pulsars), "lmax" if searches else "l_rec", lmax, 1, hint)
    return floats(n_pulsars, lmax)


def _is_the_papers(array: PulsarArray) -> bool:
    own = [each.directions for each in map(named_array, PAPER_ARRAYS) if len(each) == len(array)]
    return any(np.allclose(directions, array.directions, rtol=0, atol=1e-8) for directions in own)


def _is_coarse(n_pairs: int, lmax: int, noisy: bool, max_condition: float) -> bool:
    return n_pairs >= _MANY_PAIRS and lmax > 2 * _FINE_LMAX and not noisy and max_condition <= MAX_CONDITION


def _model(
    array: PulsarArray, pairs: Integers, noise: NoiseCovariance, lmax: int, kappa: float, progress: bool
) -> tuple[Response, LeakageModel]:
    """Return the response in double precision, and the model of its leakage.

    Above ℓ = 60 the response is about 1e-3 of the monopole's. Single precision there, which halves the time
    and the memory, leaves round-off far below the faintest mode that κ = 1e13 keeps.
    """
    coarse = None
    if _is_coarse(len(pairs), lmax, not noise.is_zero, kappa):
        coarse = expand(array, pairs, lmax, None, progress, np.float32)
    response = expand(array, pairs, _FINE_LMAX if coarse else lmax, None, progress)
    return response, LeakageModel(response, noise, kappa, coarse)


def _error_bars(response: Response, noise: NoiseCovariance) -> Floats:
    """Return σ(C_ℓ/C_0) of `optimal_estimator`, for the single ℓ that are worth fitting."""
    most = min(max(isqrt(response.n_pairs) - 1, 1), response.lmax - 1)
    roots = response.columns(0, most), response.band_root(most + 1, response.lmax)
    white = noise.whiten(np.hstack(roots)).T
    size = np.linalg.norm(white[0])
    shape, rows = white[0] / size, white[1:] / size
    rows -= np.outer(rows @ shape, shape)
    # This is for each ℓ from 1, and a last band. Sums of its entries give wider bands.
    fisher = band_fisher(rows, np.append(sphere.edges(most)[1:] - 1, len(rows)))
    errors = np.zeros(0)
    for last in range(1, most + 1):
        starts, bands = np.arange(last + 1), np.array(multipole_bands(1, last, tail=response.lmax))
        try:
            inverse = invert_windows(np.add.reduceat(np.add.reduceat(fisher, starts), starts, axis=1), bands)
        except DegenerateBandsError:
            break
        errors = np.sqrt(2 * np.diag(inverse)[:-1]) / (size * P00_PER_AMPLITUDE) ** 2
        if last >= _LEAST_SINGLES and errors[-1] >= 1:
            break
    return read_only(errors)
