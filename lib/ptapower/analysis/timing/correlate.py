"""From residuals and a noise model to a summary."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from itertools import combinations
from pathlib import PurePath
from typing import Any

import numpy as np

from ..._shared import checks
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.notices import notify, option, recorded
from ..._shared.text import listing
from ..._shared.threads import progress_bar, small_lapack
from ...arrays.names import Pulsar, group_pulsars, may_be_one
from ...paper.arrays import PulsarArray
from .conventions import settle
from .diagnostics import poor_fits
from .noise_keys import NoiseKeys
from .noise_model import NoiseModel, frequency_count
from .power_law import BINARY_GAMMA, GAMMAS, LOG10_AMPLITUDES, YEAR, harmonics, power_law
from .reduction import PulsarNoise, Reduction
from .residuals import Residuals, extents, require_seconds, span_of
from .summary import Summary, remaining, summary_of_roots

CHOICES = {
    "red_noise": ("fit", "separate"),
    "red_prior": ("learned", "uniform"),
    "dm_convention": ("enterprise", "temponest"),
    "chrom_convention": ("enterprise", "temponest"),
    "equad_convention": ("t2", "tn"),
    "missing_backends": ("refuse", "nominal"),
    "unknown_terms": ("refuse", "ignore"),
}
#: Two copies of a pulsar are compared by what they would tell of a background like the one that is seen.
_REFERENCE_AMPLITUDE = -14.7


def correlate(
    residuals: Iterable[Residuals],
    *,
    noise_model: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    exclude: Sequence[str] = (),
    log10_amplitude: float | None = None,
    gamma: float | None = None,
    frequencies: int = 14,
    red_frequencies: int = 30,
    red_noise: str = "fit",
    red_prior: str = "learned",
    dm_convention: str | None = None,
    chrom_convention: str | None = None,
    equad_convention: str | None = None,
    missing_backends: str = "refuse",
    unknown_terms: str = "refuse",
    progress: bool = False,
) -> Summary:
    """Return the `Summary` of an array's residuals.

    The model is that of enterprise (Ellis et al. 2020, doi:10.5281/zenodo.4059815): white noise by backend,
    the timing model under a flat prior, each pulsar's red, DM and chromatic power laws, and a common one.
    The common amplitude and the red noise are fitted together, even if the dictionaries give them.
    Whatever had to be assumed is given as a `PtapowerWarning`, and kept in the summary's provenance.

    Args:
        residuals: Two or more pulsars, from `read_residuals` or `simulate_residuals`. Of a pulsar that is
            given twice, the more informative copy is kept.
        noise_model: A noise dictionary with enterprise's keys, or several. A later one overrides an earlier
            one, and all override those that came with the residuals.
        exclude: The names of pulsars to leave out.
        log10_amplitude: Of the common process. The red noise is then fitted at this amplitude.
        gamma: Its spectral index. The default is the model's ``gw_gamma``, or else 13/3.
        frequencies: How many harmonics of the array's span carry it.
        red_frequencies: How many carry a pulsar's own process, where the model gives no count. Red noise that
            is fitted has at least so many. A model's count is of harmonics of the pulsar's own span.
        red_noise: ``"fit"`` the red noise; or take it and the common amplitude as given, if it is known to be
            ``"separate"`` from the common process.
        red_prior: The prior on each pulsar's red noise in the fit: ``"learned"`` from all the pulsars, or
            ``"uniform"`` in log10 A and γ, as in the published analyses.
        dm_convention: ``"enterprise"`` or ``"temponest"``. The default is the one that the data prefer.
        chrom_convention: The same, for the amplitudes of other chromatic noise.
        equad_convention: ``"t2"`` if EFAC scales EQUAD, or ``"tn"``. The default is the one that the keys
            name, unless the data clearly prefer the other.
        missing_backends: ``"refuse"`` a backend with no white-noise values, or take its ``"nominal"`` errors.
            A pulsar with no values at all gets those errors, and is refused only if they fit it poorly.
        unknown_terms: ``"refuse"`` or ``"ignore"`` the terms that are not modelled.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(12), rng=0, log10_amplitude=-14.5)
        >>> summary = pp.correlate(pulsars)
        >>> round(summary.log10_amplitude, 1), summary.background_detected
        (-14.5, True)
    """
    conventions = dm_convention, chrom_convention, equad_convention
    choices = red_noise, red_prior, *conventions, missing_backends, unknown_terms
    options: dict[str, Any] = dict(zip(CHOICES, choices, strict=True))
    for name, value in options.items():
        if value is not None:
            checks.choice(name, value, CHOICES[name])
    options["red_frequencies"] = frequency_count("red_frequencies", red_frequencies)
    n_common = frequency_count("frequencies", frequencies)
    if isinstance(residuals, str) or isinstance(noise_model, str):
        raise InputError("to start from files, use correlate_files")
    dictionaries = [noise_model] if isinstance(noise_model, Mapping) else list(noise_model or [])
    exclude = [exclude] if isinstance(exclude, str) else list(exclude)

    pulsars = list(residuals)
    pulsars = [pulsars[a] for a in remaining([pulsar.name for pulsar in pulsars], exclude)]
    require_seconds(pulsars)
    copies = _copies_of_each(pulsars)
    with recorded() as notices, small_lapack(0):
        model = NoiseModel(NoiseKeys(pulsars, dictionaries, exclude), options)
        amplitude, gamma = _common_process(model, log10_amplitude, gamma)
        noises = {pulsar: model.noise(pulsar) for pulsar in pulsars}
        caveats = model.report()

        span = span_of(pulsars)
        reductions = {p: _reduction(p, noises[p], span, n_common, options) for p in pulsars}
        settle(list(reductions.values()), options, progress)
        kept = _most_informative([[reductions[p] for p in group] for group in copies], n_common, gamma)
        pulsars = [each.pulsar for each in kept]
        if span != span_of(pulsars):  # A copy that was dropped had set the span, and with it the frequencies.
            span = span_of(pulsars)
            kept = [
                _reduction(each.pulsar, each.noise, span, n_common, options, each.reading) for each in kept
            ]

        array = PulsarArray([p.direction for p in pulsars], [p.name for p in pulsars])
        bar = progress_bar("reducing", progress, items=kept, unit="pulsar")
        roots = [each.reduced().root for each in bar]
        red = [_given_red_noise(each) for each in kept] if red_noise == "separate" else None
        source = "given" if log10_amplitude is not None else "fitted" if amplitude is None else "noise model"
        fields = extents(pulsars) | {
            "frequencies": harmonics(n_common, span),
            "gamma": gamma,
            "span_years": span / YEAR,
            "dof": [each.dof for each in kept],
            "provenance": {
                "ptapower": version("ptapower"),
                "amplitude_from": source,
                "options": options,
                "excluded": exclude,
                "notices": notices,
                "caveats": caveats,
            },
        }
        summary = summary_of_roots(array, roots, red, amplitude, fields, progress=progress)
        _refuse_poor_nominal_errors(summary, model.problems["plain"])
        notify(*summary.notices)
    return summary


def _common_process(
    model: NoiseModel, log10_amplitude: float | None, gamma: float | None
) -> tuple[float | None, float]:
    """Return log10 A, or None if it is to be fitted, and γ."""
    if gamma is None:
        gamma = model.common("gamma", BINARY_GAMMA)
    gamma = checks.number("gamma", gamma, 0, GAMMAS[1])
    if log10_amplitude is not None:
        return checks.number("log10_amplitude", log10_amplitude, *LOG10_AMPLITUDES), gamma
    if model.options["red_noise"] != "separate":
        return None, gamma
    # The model's amplitude goes with its own index.
    amplitude = model.common("log10_A", np.nan)
    if np.isnan(amplitude) or abs(gamma - model.common("gamma", BINARY_GAMMA)) > 0.01:
        raise InputError(
            f"{option('red_noise', 'separate')} needs a common amplitude for γ = {gamma:.3g}, from "
            f"{option('log10_amplitude')} or the noise model. Leave it out to fit both"
        )
    return amplitude, gamma


def _red_harmonics(pulsar: Residuals, noise: PulsarNoise, span: float) -> int:
    """Return how many harmonics of the array's span reach as high as the pulsar's count of its own, or 0."""
    count = round(noise.red_count * span / span_of([pulsar]))
    return count and frequency_count(
        f"{pulsar.name}'s count of red-noise frequencies, over this array,", count
    )


def _reduction(
    pulsar: Residuals,
    noise: PulsarNoise,
    span: float,
    n_common: int,
    options: Mapping[str, Any],
    reading: Mapping[str, Any] = {},
) -> Reduction:
    """Return a pulsar's reduction, with enough harmonics for the common process and for its red noise."""
    n_red = _red_harmonics(pulsar, noise, span)
    if not n_red or options["red_noise"] != "separate":
        n_red = max(n_red, options["red_frequencies"])
    return Reduction(pulsar, noise, span, max(n_common, n_red), dict(reading))


def _given_red_noise(reduction: Reduction) -> Floats:
    """Return the variances of the dictionary's red noise, with zeros at the other frequencies."""
    variances = np.zeros(2 * reduction.n_harmonics)
    if law := reduction.noise.red:
        count = _red_harmonics(reduction.pulsar, reduction.noise, reduction.span) or law.n_frequencies
        variances[: 2 * count] = law._replace(n_frequencies=count).variances(reduction.span)
    return variances


def _refuse_poor_nominal_errors(summary: Summary, unscaled: Sequence[str]) -> None:
    """Refuse the pulsars that got EFAC 1 for want of any white-noise values, if that fits them poorly."""
    poor = poor_fits(summary.array.names, summary.chi2, summary.dof)
    if refuted := [poor[name] for name in poor if name in unscaled]:
        raise InputError(
            f"with no white-noise values, χ²/dof is far from 1 for {listing(refuted, 3)}. Give them in "
            f"{option('noise_model')}, or set {option('missing_backends', 'nominal')} to keep EFAC 1"
        )


def _copies_of_each(pulsars: Sequence[Residuals]) -> list[list[Residuals]]:
    """Gather the copies of each pulsar. Refuse two that may or may not be one."""
    mentions = {Pulsar(p.name, p.direction, p.origin or "the residuals"): p for p in pulsars}
    with recorded(quiet=True) as doubts:
        groups = group_pulsars(list(mentions))
    for a, b in combinations((group[0] for group in groups if doubts), 2):
        if may_be_one(a, b):
            raise InputError(
                f"{a.name} and {b.name} are at one position, or nearly. Drop one with {option('exclude')}"
            )
    return [[mentions[mention] for mention in group] for group in groups]


def _most_informative(copies: Sequence[list[Reduction]], n_common: int, gamma: float) -> list[Reduction]:
    """Keep one copy of each pulsar, and say which."""

    def information(copy: Reduction) -> float:
        """Return tr (φZ)², to which the pulsar's weight in a correlation is proportional."""
        phi = power_law(_REFERENCE_AMPLITUDE, gamma, harmonics(n_common, copy.span), copy.span)
        levels = np.linalg.svd(copy.reduced().root[:, : len(phi)] * np.sqrt(phi), compute_uv=False) ** 2
        return np.sum((levels / (1 + levels)) ** 2)

    kept, names_by_place = [], defaultdict(list)
    for group in copies:
        best = group[0]
        if len(group) > 1:
            best = max(group, key=information)
            file = PurePath(best.pulsar.origin)
            folders = {PurePath(copy.pulsar.origin).parent for copy in group}
            place = file.parent.name if len(folders) == len(group) else file.name
            place = f"from {place}" if place else f"copy {group.index(best) + 1}"
            names_by_place[place].append(best.pulsar.name)
        kept.append(best)
    if names_by_place:
        choices = "; ".join(f"{place}: {', '.join(names)}" for place, names in names_by_place.items())
        notify(f"of each pulsar that is given twice, the more informative copy is kept ({choices})")
    return kept
