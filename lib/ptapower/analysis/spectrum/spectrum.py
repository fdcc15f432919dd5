"""From a summary or a table of pairs to a calibrated spectrum, in one call."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..._shared import checks, memory
from ..._shared.checks import Floats, Integers, read_only
from ..._shared.errors import InputError
from ..._shared.notices import notify, option, recorded
from ..._shared.text import band_label, columns, p_value_text
from ..._shared.threads import progress_bar, thread_map
from ...arrays.truncation import condition_from_noise, is_limited, safe_multipole
from ...paper.estimators import debiased_estimator, standard_estimator
from ...paper.fisher import MAX_BIAS_CONDITION, fisher_eigenvalues
from ...paper.response import P00_PER_AMPLITUDE, harmonic_response
from ..timing.summary import OfBins, Summary
from .calibration import BOUND, DEFAULT_DRAWS, Belt, flat_response, limit_text, p_values
from .channels import Channel, Sets, channels, selections
from .estimator import BandEstimator, build_estimator, checked_bands, sky_modes, split_bands
from .pairs import PairData

ESTIMATORS = ("optimal", "standard", "debiased")
#: The options that only some estimators have.
_ONLY_FOR = {"l_rec": ESTIMATORS[1:], "max_condition": ESTIMATORS[1:], "max_bias_condition": ESTIMATORS[2:]}
#: The search for ℓ_safe doubles the response's lmax up to here.
_LAST_SEARCH = 320
#: Errors follow the power of the data once they have more than this share of the isotropic simulations.
_USUAL_POWER = 0.99
#: What each band and the flat level have.
KEYS = ("cl_over_c0", "error", "p_value", "upper_limit")


class _Bounded:
    cl_over_c0: Any
    upper_limit: Any

    @property
    def above_bound(self) -> NDArray[np.bool_]:
        """Whether the estimate is above 1, which no sky of positive power can give."""
        return np.greater(self.cl_over_c0, BOUND)

    @property
    def constrained(self) -> NDArray[np.bool_]:
        """Whether there is an upper limit, which excludes some possible sky."""
        return ~np.isnan(self.upper_limit)


@dataclass(frozen=True, eq=False)
class FlatLevel(_Bounded):
    """The one level of a spectrum that is flat at ℓ ≥ 1. N equal point sources give 1/N.

    Attributes:
        cl_over_c0: The estimate. Like `error`, `p_value` and `upper_limit`, it is as a band's in `Spectrum`.
        weights: If the spectrum is not flat, the level is the bands' mean with these weights, shape (bands,).
    """

    cl_over_c0: float
    error: float
    p_value: float
    upper_limit: float
    weights: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum(_Bounded, OfBins):
    """Band powers relative to the monopole. Make one with `measure_spectrum` or `fit_spectrum`.

    Where no background is detected, every ratio to C_0 is NaN, with its error and limit. The batch axes of
    the ρ of `fit_spectrum` come first in each value that depends on ρ.

    Attributes:
        bands: The lowest and highest ℓ of each band, shape (bands, 2).
        cl: The band powers in units of ρ², shape (bands,).
        cl_covariance: Their covariance for an isotropic background, or for the fiducial sky of
            `fit_spectrum`'s estimator, shape (bands, bands).
        cl_over_c0: The band powers over C_0. Noise can put them below 0 or above 1, where no sky is.
        error: Their scatter, if the sky is as anisotropic as the data show. It leaves out the error of A².
        p_value: The chance that an isotropic background gives an estimate this high, for each band alone.
        upper_limit: The 95% upper limit on `cl_over_c0`. It is NaN where the data exclude no positive sky.
        flat: The level of a spectrum that is flat at ℓ ≥ 1, as point sources give, with one `cl_over_c0`,
            `error`, `p_value` and `upper_limit`, and the bands' `weights` in it. `fit_spectrum` has none.
        global_p_value: One p-value for isotropy, over every band, flat level and bin that was tried.
        background_detected: Whether there is a background, and so a C_0.
        statement: Sentences that say so, and how the noise was found.
        model_amplitude: The A² that sets C_0. If it was fitted, the faint red noise in it is taken out.
        amplitude: A² from the Hellings–Downs fit.
        amplitude_error: Its standard error.
        p_value_method: The draws behind the p-values, in words.
        n_null_draws: Their number.
        fit_response: The share of C_ℓ/C_0 that the fit of the noise leaves. The estimates and
            errors have been divided by it.
        l_rec: ℓ_rec of one of the paper's estimators, or None; likewise its κ, `max_condition`.
        bins_used: The frequency bins, counted from 1, or None for all of them.
        frequency: In Hz, if that is one bin.
        bins: The spectrum of each bin that was tried alone.
        notices: The text of each warning that was given.
    """

    bands: Integers
    cl: Floats
    cl_covariance: Floats
    cl_over_c0: Floats
    error: Floats
    p_value: Floats
    upper_limit: Floats
    flat: FlatLevel | None = None
    global_p_value: float | Floats
    background_detected: bool | NDArray[np.bool_]
    statement: str
    model_amplitude: float | Floats
    amplitude: float | Floats
    amplitude_error: float
    p_value_method: str
    n_null_draws: int
    fit_response: float = 1.0
    l_rec: int | None = None
    max_condition: float | None = None
    bins_used: tuple[int, ...] | None = None
    frequency: float | None = None
    bins: tuple["Spectrum", ...] = ()
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<Spectrum in {len(self.bands)} bands>"

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each band and the flat level: its label in ``band``, and its four values."""
        if self.cl.ndim != 1:
            raise InputError(f"this needs one spectrum, not a batch of shape {self.cl.shape[:-1]}")
        rows = [
            {"band": band_label(*band)} | {key: float(getattr(self, key)[i]) for key in KEYS}
            for i, band in enumerate(self.bands)
        ]
        return rows + (
            [{"band": "flat"} | {key: getattr(self.flat, key) for key in KEYS}] if self.flat else []
        )

    def summary(self) -> str:
        """Return the result as text, as ``ptapower spectrum`` prints it."""
        table, lines = self._table(["ℓ"], [((row["band"],), row) for row in self.rows()]), [self.statement]
        if self.background_detected:
            lines.append(f"C_0 is that of A² = {self.model_amplitude:.3g}.")
        if self.fit_response < 1:
            lines.append(
                f"The fit leaves about {self.fit_response:.0%} of C_ℓ/C_0. The values allow for that."
            )
        if self.l_rec is not None:
            lines.append(f"ℓ_rec = {self.l_rec}, κ = {self.max_condition:.3g}")
        if self.bins_used:
            where = f", at {1e9 * self.frequency:.3g} nHz" if self.frequency else " together"
            table = f"Bin{'s' * (not self.bin)} {', '.join(map(str, self.bins_used))}{where}\n{table}"
        parts = ["\n".join(lines), table]
        if self.bins:
            flat = [((str(b.bin), f"{1e9 * (b.frequency or 0):.3g}"), b.rows()[-1]) for b in self.bins]
            parts.append(f"The flat level in each bin\n{self._table(['bin', 'nHz'], flat)}")
        if "*" in "".join(parts):
            parts.append("* above 1, which no sky of positive power can give")
        tried = "every band" + (" and bin" if self.bins else "")
        chance = p_value_text(float(self.global_p_value), self.n_null_draws)
        parts.append(f"Isotropy, over {tried}: {chance}, from {self.n_null_draws} {self.p_value_method}")
        return "\n\n".join(parts)

    def _table(self, names: list[str], rows: Sequence[tuple[tuple[str, ...], dict[str, Any]]]) -> str:
        if not self.background_detected:
            return columns([(*names, "p-value"), *((*label, f"{row['p_value']:.2g}") for label, row in rows)])
        cells = [(*names, "C_ℓ/C_0 ", "error", "p-value", "95% limit")]
        for label, row in rows:
            value, error, p_value, limit = (row[key] for key in KEYS)
            marked = f"{value:.3g}{'*' if value > BOUND else ' '}"
            cells.append((*label, marked, f"{error:.3g}", f"{p_value:.2g}", limit_text(limit)))
        return columns(cells)


def measure_spectrum(
    data: Summary | PairData,
    *,
    rng: np.random.Generator | int,
    bin: int | None = None,
    bins: str | Sequence[int] | None = None,
    each_bin: bool = False,
    lmax: int | None = None,
    tail: int | None = None,
    n_draws: int = DEFAULT_DRAWS,
    log10_amplitude: float | None = None,
    null_draws: ArrayLike | None = None,
    estimator: str = "optimal",
    l_rec: int | None = None,
    max_condition: float | None = None,
    max_bias_condition: float | None = None,
    progress: bool = False,
) -> Spectrum:
    """Return C_ℓ/C_0 in each band and as one flat level, with errors, p-values and upper limits.

    The default estimator's mean is right for any sky that has no preferred orientation. Errors and p-values
    come from simulations with the data's own noise, and the p-values hold whatever the overall power. The
    limits hold for Gaussian sources and for steady binaries.

    Args:
        data: A summary, from `correlate` or `read_summary`; or a table, from `read_pairs` or
            `PairData.from_arrays`. It needs at least four pulsars.
        rng: A generator or a seed, for the simulations.
        bin: One frequency bin of a summary, counted from 1. The default is all of them together.
        bins: Several, as numbers or as a text such as ``"1-5"``. They are analysed together, and each alone.
        each_bin: Also give every bin alone.
        lmax: The last single multipole. The default is 6, or ℓ_Npair if that is lower.
        tail: Where the last band ends. The default is 40, or 6·lmax if that is higher.
        n_draws: The number of isotropic simulations, at least 100. No p-value is below 1/(n_draws + 1).
        log10_amplitude: For a table, log10 A of the background, with ⟨ρ⟩ = A²·HD. The default is fitted.
        null_draws: For a table, draws of ρ for an isotropic background, shape (draws, pairs). They replace
            the simulations in the p-values.
        estimator: ``"optimal"``, or the paper's ``"standard"`` or ``"debiased"``, which have no last band.
        l_rec: For the paper's estimators, ℓ_rec. The default is ℓ_safe.
        max_condition: For the paper's estimators, κ. The default is chosen from the noise.
        max_bias_condition: For the debiased estimator, κ_M. The default is 1e4.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(12), rng=0, rms_ns=20)
        >>> found = pp.measure_spectrum(pp.correlate(pulsars), rng=0, lmax=2, n_draws=200)
        >>> found.bands.tolist()
        [[1, 1], [2, 2], [3, 40]]
        >>> found.global_p_value > 0.01
        True
    """
    checks.choice("estimator", estimator, ESTIMATORS)
    papers: dict[str, Any] = {
        "l_rec": l_rec,
        "max_condition": max_condition,
        "max_bias_condition": max_bias_condition,
    }
    for name, allowed in _ONLY_FOR.items():
        if papers[name] is not None and estimator not in allowed:
            raise InputError(f"{option(name)} needs {' or '.join(option('estimator', e) for e in allowed)}")
    if tail is not None and l_rec is not None:
        raise InputError(f"give {option('tail')} or {option('l_rec')}, not both")
    chosen = selections(data, bin=bin, bins=bins, each_bin=each_bin)
    n_draws = checks.integer("n_draws", n_draws, 100)
    table: dict[str, Any] = {"log10_amplitude": log10_amplitude, "null_draws": null_draws}
    with recorded() as notices, progress_bar("Spectrum", progress, total=len(chosen)) as bar:
        lead = next(channels(data, chosen, rng=rng, n_draws=n_draws, **table))
        bands, simulations = checked_bands(lead.array, lmax, tail), lead.simulations
        # The default estimator also tells the paper's what a fit of the noise takes.
        needed = estimator == "optimal" or lead.summary.noise_fit is not None
        room = _room(lead, bands) if needed else 1
        at_once = room if estimator == "optimal" else 1
        sky = sky_modes(lead.array, split_bands(bands)) if needed else []

        def analyse(channel: Channel) -> tuple[Spectrum, Floats, Floats]:
            if estimator == "optimal":
                statistic = build_estimator(channel, bands, sky)
                found = _spectrum(statistic, bands, flat_response(channel, statistic.flat), {})
            else:
                left = flat_response(channel, build_estimator(channel, bands, sky).flat) if needed else 1.0
                statistic, settings = _papers(channel, bands, estimator, **papers)
                found = _spectrum(statistic, bands[:-1], left, settings)
            bar.update()
            return found

        # The first channel makes the simulations that all share.
        done = [analyse(lead)]
        del lead
        done += thread_map(lambda bins: analyse(Channel(simulations, bins)), chosen[1:], at_once)
        first, last = bands[-1].tolist()
        if estimator == "optimal" and last < 3 * first:
            notify(f"The last band ends at ℓ = {last}, so any power above that leaks into the estimates.")
    spectra, observed, nulls = zip(*done, strict=True)
    overall = float(p_values(np.hstack(observed), np.hstack(nulls))[1][0])
    results: list[Spectrum] = [replace(each, global_p_value=overall) for each in spectra]
    alone = sorted((each for each in results if each.bin), key=lambda each: each.bin or 0)
    return replace(
        results[0], bins=tuple(alone) if each_bin or bins is not None else (), notices=tuple(notices)
    )


class Calibrated:
    """Each band and the flat level of some data sets, shape (sets, k), with their errors and limits.

    Args:
        statistic: The estimator.
        sets: Its channel's data, or other sets with the same noise.
        response: The share of C_ℓ/C_0 that the fit of the noise leaves. Each result is divided by it.

    Attributes:
        covariance: Of the `estimates` for an isotropic background, shape (k, k).
        isotropic_errors: Each set's errors under isotropy, raised if it is clearly louder than the model.
        rescaled: The statistics that p-values rank; likewise `nulls`, shape (draws, k).
    """

    def __init__(self, statistic: BandEstimator, sets: Sets, response: float = 1.0) -> None:
        channel, self._response = statistic.channel, response
        values, powers = zip(
            *((statistic.with_rescaled(s), s.power) for s in channel.simulated()), strict=True
        )
        plain, self.nulls = np.concatenate(values, axis=1)
        if channel.null_method == "null draws":
            self.nulls = np.vstack([statistic.with_rescaled(each)[1] for each in channel.nulls()])
        self._raw, self.rescaled = statistic.with_rescaled(sets)
        self.estimates, self.covariance = self._raw / response, np.cov(plain.T) / response**2
        # Data with more power than the model can well give also scatter more.
        loud = sets.power > np.quantile(np.concatenate(powers), _USUAL_POWER)
        self._scatter = plain.std(axis=0, ddof=1)
        self.isotropic_errors = np.outer(np.where(loud, sets.power**2, 1), self._scatter) / response
        self._belt = Belt(channel, statistic, degree=2) if channel.background_detected else None

    def errors(self) -> Floats:
        """Return the scatter under isotropy or, from three times that on, for the measured level."""
        levels = np.minimum(self._raw, 3 * (self._raw - 2 * self._scatter)).clip(0, BOUND)
        own = self._belt.scatter(np.sqrt(np.maximum(levels, levels[:, -1:]))) if self._belt else 0
        return np.asarray(np.maximum(self.isotropic_errors, own / self._response))

    def limits(self) -> Floats:
        """Return upper limits. Power elsewhere widens a band's scatter, so each allows the flat limit's."""
        limits = self._belt.limits(self._raw) ** 2 if self._belt else np.full(self._raw.shape, np.nan)
        if self._belt and not np.isnan(limits).all():
            shares, low = self._belt.lower_edge()
            at = np.searchsorted(shares**2, limits[:, -1]).clip(max=len(shares) - 1)
            allowed = np.maximum(self._raw, 0) + shares[at, None] ** 2 - low[at]
            limits[:, :-1] = np.maximum(limits, allowed)[:, :-1]
        return np.where(limits < BOUND * self._response, limits / self._response, np.nan)


def _spectrum(
    statistic: BandEstimator, bands: Integers, response: float, settings: dict[str, Any]
) -> tuple[Spectrum, Floats, Floats]:
    """Return the spectrum of a channel's own data, and the statistics and nulls behind its p-values."""
    channel = statistic.channel
    share = channel.simulations.common_share if channel.background_detected else 1.0
    found = Calibrated(statistic, channel.observed, response * share**2)
    single, overall = p_values(found.rescaled, found.nulls)
    table = np.vstack([found.estimates, found.errors(), single, found.limits()])
    if not channel.background_detected:
        table[:2] = np.nan
    c0 = (P00_PER_AMPLITUDE * share * channel.amplitude) ** 2
    estimates, errors, single, limits = read_only(table)[:, :-1]
    estimate, error, p_value, limit = table[:, -1].tolist()
    amplitude, amplitude_error = channel.amplitude_fit
    allowance = f" With faint red noise allowed for, C_0 is that of {share:.0%} of the fitted A²."
    result = Spectrum(
        bands=read_only(bands),
        cl=read_only(c0 * found.estimates[0, :-1]),
        cl_covariance=read_only(c0 * found.covariance[:-1, :-1] * c0),
        cl_over_c0=estimates,
        error=errors,
        p_value=single,
        upper_limit=limits,
        flat=FlatLevel(estimate, error, p_value, limit, read_only(statistic.flat_weights)),
        global_p_value=float(overall[0]),
        background_detected=channel.background_detected,
        statement=channel.statement + allowance * (share != 1),
        model_amplitude=share * channel.amplitude,
        amplitude=amplitude,
        amplitude_error=amplitude_error,
        p_value_method=channel.null_method,
        n_null_draws=channel.n_draws,
        fit_response=response,
        bins_used=channel.bins,
        frequency=channel.frequency,
        **settings,
    )
    return result, found.rescaled, found.nulls


def _room(channel: Channel, bands: Integers) -> int:
    """Return how many such channels fit in memory at once, or refuse a job that is too large."""
    count, parts = len(channel.array), split_bands(bands)

    def floats(n: int) -> float:
        rows, modes = n * (n + 1) / 2, (int(bands[-1, 1]) + 1) ** 2
        return (6 * rows + 8 * modes) * rows + (len(parts) + 3) * (n * len(channel.kept)) ** 2

    memory.require_memory(f"The spectrum to ℓ = {bands[-1, 1]}", floats, "pulsars", count, 4)
    each = 6 * (len(bands) + 1) * len(channel.summary.frequencies)
    memory.require_memory("The spectrum", lambda n: n * each, "n_draws", channel.n_draws, 100)
    return int(memory.memory_limit_gb() / (8e-9 * floats(count)))


def _papers(
    channel: Channel,
    bands: Integers,
    kind: str,
    l_rec: int | None,
    max_condition: float | None,
    max_bias_condition: float | None,
) -> tuple[BandEstimator, dict[str, Any]]:
    """Return one of the paper's estimators of the single multipoles of `bands`, and its ℓ_rec and κ."""
    noise, c0, (lmax, top) = channel.noise, P00_PER_AMPLITUDE**2, bands[-2:, 1].tolist()
    top = top if l_rec is None else memory.checked_multipole("l_rec", l_rec, lmax)
    response, kappa = harmonic_response(channel.array, top, pairs=channel.pairs), max_condition
    if kappa is None:
        kappa = condition_from_noise(fisher_eigenvalues(response, noise), c0)
    while l_rec is None:
        with recorded(quiet=True):
            l_rec = safe_multipole(response, max_condition=kappa, noise_cov=noise)
        if l_rec is None or is_limited(l_rec, top):
            if top >= _LAST_SEARCH:
                raise InputError(f"no ℓ_rec up to {top // 2} is free of leakage. Choose {option('l_rec')}")
            l_rec, top = None, 2 * top
            response = harmonic_response(channel.array, top, pairs=channel.pairs)
    recovery = response.truncated(max(l_rec, lmax))
    options: dict[str, Any] = {"max_condition": kappa, "noise_cov": noise, "project_monopole": True}
    if kind == "standard":
        paper = standard_estimator(recovery, **options)
    else:
        kappa_m = MAX_BIAS_CONDITION if max_bias_condition is None else max_bias_condition
        paper = debiased_estimator(recovery, max_bias_condition=kappa_m, **options)
    weights = paper.predict(recovery, [0]).std[:lmax] ** -2
    weights /= weights.sum()
    form = paper.form.remixed(np.vstack([np.eye(lmax), weights]) @ paper.form.mixing[:lmax] / c0)
    bias = np.add.reduceat(np.sum(noise.through(form.filter) ** 2, axis=1), form.edges[:-1])
    return BandEstimator(channel, form, weights, bias), {"l_rec": recovery.lmax, "max_condition": kappa}
