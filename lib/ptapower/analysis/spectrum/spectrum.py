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
from ..._shared.text import band_label
from ..._shared.threads import progress_bar, thread_map
from ...paper.response import P00_PER_AMPLITUDE
from ...words import spectrum as words
from ..timing.residuals import shaped
from ..timing.summary import Summary
from .bins import selections
from .calibration import BOUND, fit_response, intervals, p_values
from .channels import Channel
from .estimator import BandEstimator, Values, build_estimator, checked_bands, sky_modes, split_bands
from .measurement import Measurement, open_channel
from .pairs import PairData
from .paper_estimators import paper_estimator

ESTIMATORS = ("optimal", "standard", "debiased")
DEFAULT_DRAWS = 4000
#: A wider interval than this says nothing that the simulations can support.
_INFORMATIVE = 0.95 * BOUND
#: The options that only some estimators have.
_ONLY_FOR = {"l_rec": ESTIMATORS[1:], "max_condition": ESTIMATORS[1:], "max_bias_condition": ESTIMATORS[2:]}
#: What each band and the flat level have.
KEYS = ("cl_over_c0", "error", "interval", "upper_limit", "significance", "p_value")


@dataclass(frozen=True, eq=False, repr=False)
class _Estimates:
    """The `KEYS`, of the bands or of the flat level."""

    cl_over_c0: Any
    error: Any
    interval: Any
    upper_limit: Any
    significance: Any
    p_value: Any

    @property
    def above_bound(self) -> NDArray[np.bool_]:
        """Whether the estimate is above 1, which no sky of positive power can give."""
        return np.greater(self.cl_over_c0, BOUND)

    @property
    def constrained(self) -> NDArray[np.bool_]:
        """Whether there is an upper limit, which excludes some possible sky."""
        return ~np.isnan(self.upper_limit)


@dataclass(frozen=True, eq=False)
class FlatLevel(_Estimates):
    """The one level of a spectrum that is flat at ℓ ≥ 1. N equal point sources give 1/N.

    It has the `cl_over_c0`, `error`, `interval`, `upper_limit`, `significance` and `p_value` of one band.

    Attributes:
        weights: If the spectrum is not flat, the level is the bands' mean with these weights, shape (bands,).
    """

    weights: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Spectrum(_Estimates, Measurement):
    """Band powers relative to the monopole. Make one with `measure_spectrum`.

    Ratios to C_0, with their errors, intervals and limits, are NaN unless `has_background` is true and the
    `noise` is fitted or known. After a clock or ephemeris error, so are the significances and p-values. If
    `measure_spectrum` was given many sets `x`, the values that depend on the data have a first axis for them.

    Attributes:
        bands: The lowest and highest ℓ of each band, shape (bands, 2).
        cl_over_c0: The band powers over C_0. Noise can put them below 0 or above 1, where no sky is.
        interval: The 90% confidence interval on each, shape (bands, 2). It lies within 0 and 1.
        upper_limit: The interval's upper end, which is a 95% upper limit. It is NaN where that end is 1.
        error: The standard deviation of `cl_over_c0` if the sky is isotropic. An anisotropic sky scatters
            more, so only the interval can exclude a level.
        significance: Each band's excess over isotropy, in units of its scatter under isotropy. Its
            distribution is skewed, so it is not a number of Gaussian σ.
        p_value: The chance that an isotropic background gives so high a significance, for each band alone.
        flat: The same six values for the level of a spectrum that is flat at ℓ ≥ 1, as point sources give,
            and the bands' `weights` in it.
        global_p_value: One p-value for isotropy, over every band, flat level and bin that was tried.
        cl: The band powers in units of ρ², shape (bands,). With known noise, they need no background.
        cl_covariance: Their covariance for an isotropic background, shape (bands, bands).
        background_detected: Whether the data show a background.
        has_background: Whether they do, or one was assumed by giving its amplitude.
        statement: Sentences that say what the data show.
        noise: ``"fitted"`` by `correlate`, ``"known"`` by the user's word, or else from ``"elsewhere"``.
        fit_response: The mean estimate over the true level, in simulations through the fit of the noise. The
            estimates and errors have been divided by it. It is 1 unless the noise was fitted.
        model_amplitude: The A² that sets C_0.
        amplitude: A² from the Hellings–Downs correlations alone, as a check.
        amplitude_error: Its standard error.
        p_value_method: The draws behind the p-values, in words.
        n_null_draws: Their number.
        l_rec: ℓ_rec of one of the paper's estimators, or None; likewise its κ, `max_condition`.
        bins_used: The frequency bins, counted from 1, or None for all of them.
        frequency: In Hz, if that is one bin.
        bins: The spectrum of each bin that was tried alone.
        notices: The text of each warning that was given.
    """

    bands: Integers
    cl: Floats
    cl_covariance: Floats
    flat: FlatLevel
    global_p_value: Any = np.nan
    model_amplitude: float
    amplitude: float
    amplitude_error: float
    p_value_method: str
    n_null_draws: int
    fit_response: float
    frequency: float | None
    l_rec: int | None = None
    max_condition: float | None = None
    bins: tuple["Spectrum", ...] = ()

    def __repr__(self) -> str:
        return f"<Spectrum in {len(self.bands)} bands>"

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each band and the flat level: its label in ``band``, and its six values.

        The key ``informative`` says whether the interval excludes at least a twentieth of the levels from 0
        to 1.
        """
        if self.cl.ndim != 1:
            raise InputError(f"this needs one spectrum, not a batch of {len(self.cl)}")
        rows = [
            {"band": band_label(*band)} | {key: getattr(self, key)[i].tolist() for key in KEYS}
            for i, band in enumerate(self.bands)
        ]
        rows.append({"band": "flat"} | {key: getattr(self.flat, key).tolist() for key in KEYS})
        return [row | {"informative": bool(np.ptp(row["interval"]) < _INFORMATIVE)} for row in rows]

    def summary(self) -> str:
        """Return the result as text, as ``ptapower spectrum`` prints it."""
        return words.spectrum(self)


def measure_spectrum(
    data: Summary | PairData,
    *,
    rng: np.random.Generator | int,
    known_noise: bool = False,
    log10_amplitude: float | None = None,
    bin: int | None = None,
    bins: str | Sequence[int] | None = None,
    each_bin: bool = False,
    lmax: int | None = None,
    tail: int | None = None,
    n_draws: int = DEFAULT_DRAWS,
    null_draws: ArrayLike | None = None,
    x: ArrayLike | None = None,
    estimator: str = "optimal",
    l_rec: int | None = None,
    max_condition: float | None = None,
    max_bias_condition: float | None = None,
    progress: bool = False,
) -> Spectrum:
    """Return C_ℓ/C_0 in each band and as one flat level, with 90% intervals and p-values.

    A fit of the noise absorbs some anisotropy. If `correlate` fitted the noise, simulations through that same
    fit calibrate the estimates and intervals. For noise from elsewhere, such as that of a table of pairs, the
    loss is unknown, and there are only significances and p-values unless `known_noise` is true.

    Args:
        data: A summary, from `correlate` or `read_summary`; or a table, from `read_pairs` or
            `PairData.from_arrays`. It needs at least four pulsars.
        rng: A generator or a seed, for the simulations.
        known_noise: State that the noise model is the truth, as in a simulation, and was not fitted.
        log10_amplitude: Assume a background with this log10 A, where ⟨ρ⟩ = A²·HD. One that the data refute is
            refused. The default is the summary's amplitude, or for a table that of its correlations.
        bin: One frequency bin of a summary, counted from 1. The default is all of them together.
        bins: Several, as numbers or as a text such as ``"1-5"``. They are analysed together, and each alone.
        each_bin: Also give every bin alone.
        lmax: The last single multipole. The default is 6, or ℓ_Npair if that is lower.
        tail: Where the last band ends. The default is 40, or 6·lmax if that is higher.
        n_draws: The number of isotropic simulations, at least 100. No p-value is below 1/(n_draws + 1).
        null_draws: For a table, draws of ρ for an isotropic background, shape (draws, pairs). They replace
            the simulations in the p-values.
        x: Many data sets to analyse in place of the summary's own, as `Summary.simulate` draws them, shape
            (sets, N, 2K). They share one estimator and one calibration. Their noise is known.
        estimator: ``"optimal"``, or the paper's ``"standard"`` or ``"debiased"``, which have no last band.
        l_rec: For the paper's estimators, ℓ_rec. The default is ℓ_safe.
        max_condition: For the paper's estimators, κ. The default is chosen from the noise.
        max_bias_condition: For the debiased estimator, κ_M. The default is 1e4.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(12), rng=0, rms_ns=20, frequencies=4)
        >>> summary = pp.correlate(pulsars, frequencies=4)
        >>> found = pp.measure_spectrum(summary, rng=0, lmax=2, n_draws=200)
        >>> found.bands.tolist(), bool(found.global_p_value > 0.01)
        ([[1, 1], [2, 2], [3, 40]], True)
        >>> many = pp.measure_spectrum(summary, rng=0, lmax=2, n_draws=200, x=summary.simulate(50, rng=1))
        >>> many.interval.shape, many.flat.p_value.shape
        ((50, 3, 2), (50,))
    """
    checks.choice("estimator", estimator, ESTIMATORS)
    settings: dict[str, Any] = dict(zip(_ONLY_FOR, (l_rec, max_condition, max_bias_condition), strict=True))
    for name, allowed in _ONLY_FOR.items():
        if settings[name] is not None and estimator not in allowed:
            raise InputError(f"{option(name)} needs {' or '.join(option('estimator', e) for e in allowed)}")
    if tail is not None and l_rec is not None:
        raise InputError(f"give {option('tail')} or {option('l_rec')}, not both")
    if x is not None:
        if isinstance(data, PairData) or log10_amplitude is not None or data.current is not data:
            raise InputError(
                "x needs the summary that it was drawn from, with its own amplitude and today's fit"
            )
        x = shaped("x", x, (*np.shape(x)[:1], *data.x.shape)) * np.sqrt(data.phi)
    chosen = selections(data, bin=bin, bins=bins, each_bin=each_bin)
    n_draws = checks.integer("n_draws", n_draws, 100)

    with recorded() as notices, progress_bar("Spectrum", progress, total=len(chosen)) as bar:
        known_noise = known_noise or x is not None
        main = open_channel(data, chosen[0], rng, n_draws, known_noise, log10_amplitude, null_draws)
        simulations = main.simulations
        bands = checked_bands(main.array, lmax, tail)
        refitted = simulations.noise == "fitted" and main.has_background
        sky, at_once = [], 1
        if estimator == "optimal" or refitted:
            at_once = _channels_that_fit(main, bands)
            sky = sky_modes(main.array, split_bands(bands))

        def analyse(channel: Channel) -> tuple[Spectrum, Floats, Floats]:
            response, excess = 1.0, np.zeros(1)
            if sky:
                statistic = build_estimator(channel, bands, sky)
                simulated = statistic.simulated()
                # Only the default estimator is unbiased, so it also tells the paper's what the fit takes.
                if refitted:
                    response, excess = _what_the_fit_does(statistic, *simulated)
            if estimator != "optimal":
                statistic, excess = paper_estimator(channel, bands, estimator, **settings), np.zeros(1)
                simulated = statistic.simulated()
            result = _calibrated(statistic, *simulated, response, excess, x)
            bar.update()
            return result

        # The channels share the simulations, so those are drawn before the channels run side by side.
        simulations.draw(with_sources=main.has_ratios)
        done = thread_map(lambda bins: analyse(main.of_bins(bins)), chosen, at_once)
        first, last = bands[-1]
        if estimator == "optimal" and last < 3 * first:
            notify(f"The last band ends at ℓ = {last}, so any power above that leaks into the estimates.")

    spectra, observed, nulls = zip(*done, strict=True)
    if main.testable:
        overall = p_values(np.hstack(observed), np.hstack(nulls))[1]
        spectra = tuple(
            replace(each, global_p_value=overall[0] if x is None else overall) for each in spectra
        )
    alone = sorted((each for each in spectra if each.bin), key=lambda each: each.bin)
    return replace(
        spectra[0], bins=tuple(alone) if each_bin or bins is not None else (), notices=tuple(notices)
    )


def _what_the_fit_does(
    statistic: BandEstimator, isotropic: Values, of_sources: Values | None
) -> tuple[float, Floats]:
    """Return the `fit_response` of the default estimator, from the simulations with a Gaussian source."""
    assert of_sources is not None
    sources = statistic.channel.simulations.sources
    refitted = (of_sources.rescaled - isotropic.rescaled.mean(axis=0)) / of_sources.amplitude**2
    gaussian = ~sources.steady
    unfitted = statistic(statistic.channel.sets(sources.unfitted[gaussian])).plain
    return fit_response(sources.levels[gaussian], refitted[gaussian], unfitted)


def _calibrated(
    statistic: BandEstimator,
    isotropic: Values,
    of_sources: Values | None,
    response: float,
    excess: Floats,
    x: Floats | None,
) -> tuple[Spectrum, Floats, Floats]:
    """Return the spectrum of a channel's data, or of the sets `x`, with its statistics and their nulls.

    P-values rank each set at the model's power. With fitted noise the estimates are made from those values
    too. Each simulation has its own fitted model there, and the common power makes them comparable.
    """
    channel, simulations = statistic.channel, statistic.channel.simulations
    observed = statistic(channel.observed if x is None else channel.sets(x))
    nulls = (statistic(channel.given_nulls) if channel.given_nulls else isotropic).rescaled
    significance = (observed.rescaled - nulls.mean(axis=0)) / nulls.std(axis=0)

    def estimated(values: Values) -> Floats:
        if simulations.noise != "fitted":
            return values.plain
        centred = values.rescaled - isotropic.rescaled.mean(axis=0)
        return (centred - excess * centred[:, -1:]) / response

    estimates, null_estimates = estimated(observed), estimated(isotropic)
    ends = np.full((*estimates.shape, 2), np.nan)
    if of_sources:
        # Where the data's amplitude is fitted, so is each simulation's.
        at_zero = null_estimates / isotropic.amplitude**2
        simulated = estimated(of_sources) / of_sources.amplitude**2
        levels, steady = simulations.sources[:2]
        gaussian = intervals(estimates, at_zero, levels[~steady], simulated[~steady])
        # The simulated binaries shine in every bin, and the timing model mixes those. One that shines only in
        # the channel's bins needs a higher level to give as much.
        alone = levels[steady] * (channel.gain.sum() / channel.in_bins.sum()) ** 2
        binary = intervals(estimates, at_zero, alone, simulated[steady])
        ends = np.where([True, False], np.minimum(gaussian, binary), np.maximum(gaussian, binary))

    # A value that does not exist is multiplied by NaN.
    to_test = 1 if channel.testable else np.nan
    to_ratio = 1 if channel.has_ratios else np.nan
    c0 = (P00_PER_AMPLITUDE * channel.amplitude) ** 2
    to_power = c0 if simulations.noise == "known" else c0 * to_ratio
    values = {
        "cl_over_c0": estimates * to_ratio,
        "error": np.broadcast_to(null_estimates.std(axis=0, ddof=1), estimates.shape) * to_ratio,
        "interval": ends,
        "upper_limit": np.where(ends[..., 1] < BOUND, ends[..., 1], np.nan),
        "significance": significance * to_test,
        "p_value": p_values(observed.rescaled, nulls)[0] * to_test,
    }
    which = 0 if x is None else slice(None)
    flat = {key: read_only(each)[which, -1] for key, each in values.items()}
    amplitude, amplitude_error = channel.amplitude_fit
    result = Spectrum(
        **{key: each[which, :-1] for key, each in values.items()},
        flat=FlatLevel(**flat, weights=read_only(statistic.flat_weights)),
        cl=read_only(to_power * estimates[which, :-1]),
        cl_covariance=read_only(to_power * np.cov(null_estimates.T)[:-1, :-1] * to_power),
        model_amplitude=channel.amplitude,
        amplitude=amplitude,
        amplitude_error=amplitude_error,
        p_value_method=channel.null_method,
        n_null_draws=len(nulls),
        fit_response=response,
        frequency=channel.summary.frequencies[channel.bin - 1] if channel.bin else None,
        **statistic.settings,
        **channel.facts,
    )
    return result, observed.rescaled, nulls


def _channels_that_fit(channel: Channel, bands: Integers) -> int:
    """Return how many such channels fit in memory at once, or refuse a job that is too large."""
    count, top = len(channel.array), int(bands[-1, 1])

    def floats(n_pulsars: int) -> float:
        rows = n_pulsars * (n_pulsars + 1) / 2
        kernels = (len(bands) + 5) * (n_pulsars * channel.own.shape[1]) ** 2
        return rows * (6 * rows + 8 * (top + 1) ** 2) + kernels

    memory.require_memory(f"The spectrum to ℓ = {top}", floats, "pulsars", count, 4)
    return int(memory.memory_limit_gb() / (8e-9 * floats(count)))
