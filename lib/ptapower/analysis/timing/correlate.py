"""From residuals and a noise model, or from a model in enterprise, to a summary."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from ...arrays.names import Pulsar, group_pulsars, identity, may_be_one
from ...paper.arrays import PulsarArray
from .diagnostics import poor_fits
from .noise_fit import best_log_likelihood
from .noise_model import NoiseModel, frequency_count
from .power_law import BINARY_GAMMA, DAY, GAMMAS, LOG10_AMPLITUDES, YEAR, harmonics, power_law
from .reduction import PulsarNoise, Reduced, chromatic_variances, reduce
from .residuals import Residuals
from .summary import Summary, remaining, summary_of_roots

CHOICES = {
    "red_noise": ("fit", "separate"),
    "red_prior": ("learned", "uniform"),
    "dm_convention": ("enterprise", "temponest"),
    "equad_convention": ("t2", "tn"),
    "missing_backends": ("refuse", "nominal"),
    "unknown_terms": ("refuse", "ignore"),
}
#: The difference in ln L at which the data settle a convention.
_DECISIVE = 10.0
#: Two copies of a pulsar are compared by what they would tell of a background like the one that is seen.
_REFERENCE_AMPLITUDE = -14.7
#: Below the 111 years between the origins of MJD and of Unix time.
_LONGEST_YEARS = 100
#: enterprise stands in for a flat prior with a variance of 1e40.
_IMPROPER = 1e30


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
            is fitted has at least so many.
        red_noise: ``"fit"`` the red noise; or take it and the common amplitude as given, if it is known to be
            ``"separate"`` from the common process.
        red_prior: The prior on each pulsar's red noise in the fit: ``"learned"`` from all the pulsars, or
            ``"uniform"`` in log10 A and γ, as in the published analyses.
        dm_convention: ``"enterprise"`` or ``"temponest"``. The default is the one that the data prefer.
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
    choices = red_noise, red_prior, dm_convention, equad_convention, missing_backends, unknown_terms
    options: dict[str, Any] = dict(zip(CHOICES, choices, strict=True))
    for name, value in options.items():
        if value is not None:
            checks.choice(name, value, CHOICES[name])
    options["red_frequencies"] = red_frequencies = frequency_count("red_frequencies", red_frequencies)
    frequencies = frequency_count("frequencies", frequencies)
    if isinstance(residuals, str) or isinstance(noise_model, str):
        raise InputError("to start from files, use correlate_files")
    dictionaries = [noise_model] if isinstance(noise_model, Mapping) else list(noise_model or [])
    everything, exclude = list(residuals), [exclude] if isinstance(exclude, str) else list(exclude)
    pulsars = [everything[a] for a in remaining([pulsar.name for pulsar in everything], exclude)]
    _check(pulsars)
    groups = _same_pulsars(pulsars)
    with recorded() as notices, small_lapack(0):
        model, span = NoiseModel(pulsars, dictionaries, exclude), _span(pulsars)
        fit_red = red_noise != "separate"
        amplitude, gamma = _common_process(model, log10_amplitude, gamma, fit_red)
        noises = model.noise(fit_red, red_frequencies, missing_backends, unknown_terms)
        copies = [_Reduction(*each, frequencies, span) for each in zip(pulsars, noises, strict=True)]
        _settle(copies, dm_convention, equad_convention, progress)
        kept = _most_informative([[copies[a] for a in group] for group in groups], gamma)
        pulsars = [each.pulsar for each in kept]
        array, span = PulsarArray([p.direction for p in pulsars], [p.name for p in pulsars]), _span(pulsars)
        # A copy that was dropped may have set the span, and with it the frequencies.
        kept = [each if each.span == span else replace(each, span=span) for each in kept]
        source = "given" if log10_amplitude is not None else "fitted" if amplitude is None else "noise model"
        provenance = {"ptapower": version("ptapower"), "amplitude_from": source, "options": options}
        provenance |= {"excluded": exclude, "notices": notices, "caveats": model.caveats}
        fields = _extents(pulsars) | {"frequencies": harmonics(frequencies, span), "gamma": gamma}
        fields |= {"span_years": span / YEAR, "provenance": provenance}
        roots = []
        with progress_bar("reducing", progress, total=len(kept), unit="pulsar") as bar:
            for each in kept:
                roots.append(each.reduced().root)
                bar.update()
        fields["dof"], red = [each.dof for each in kept], None if fit_red else [each.red() for each in kept]
        summary = summary_of_roots(array, roots, red, amplitude, fields, progress=progress)
        poor = poor_fits(array.names, summary.chi2, summary.dof)
        if refuted := [poor[name] for name in poor if name in model.unscaled]:
            raise InputError(
                f"with no white-noise values, χ²/dof is far from 1 for {listing(refuted, 3)}. Give them in "
                f"{option('noise_model')}, or set {option('missing_backends', 'nominal')} to keep EFAC 1"
            )
        notify(*summary.notices)
    return summary


def _common_process(
    model: NoiseModel, log10_amplitude: float | None, gamma: float | None, fit_red: bool
) -> tuple[float | None, float]:
    """Return log10 A, or None if it is to be fitted, and γ."""
    model_gamma = model.common.get("gamma", BINARY_GAMMA)
    gamma = model_gamma if gamma is None else checks.number("gamma", gamma, 0, GAMMAS[1])
    if log10_amplitude is not None:
        return checks.number("log10_amplitude", log10_amplitude, *LOG10_AMPLITUDES), gamma
    if fit_red:
        return None, gamma
    # The model's amplitude goes with its own index.
    if "log10_A" not in model.common or abs(gamma - model_gamma) > 0.01:
        raise InputError(
            f"{option('red_noise', 'separate')} needs a common amplitude for γ = {gamma:.3g}, from "
            f"{option('log10_amplitude')} or the noise model. Leave it out to fit both"
        )
    return model.common["log10_A"], gamma


@dataclass(eq=False)
class _Reduction:
    """One pulsar's data, reduced in the conventions that are `chosen` so far, or in others for comparison."""

    pulsar: Residuals
    noise: PulsarNoise
    n_common: int
    span: float
    chosen: dict[str, str] = field(default_factory=dict)
    dof: int = 0
    _whitened: dict[str, Reduced] = field(init=False, default_factory=dict)

    def reduced(self, **others: str) -> Reduced:
        """Return the root of the achromatic Fourier coefficients and the residuals."""
        chosen, hertz = self.chosen | others, harmonics(max(self.n_common, self.noise.red_count), self.span)
        if (equad := chosen["equad"]) not in self._whitened:
            self._whitened[equad], self.dof = reduce(self.pulsar, self.noise, hertz, equad)
        return self._whitened[equad].without(chromatic_variances(self.pulsar, self.noise, chosen["dm"]))

    def gain(self, term: str) -> float:
        """Return how much likelier, in ln L, TempoNest's convention for "dm" or "equad" is than the other."""
        # This sum is the gain to expect. Where it is small, a second reduction would tell nothing.
        if term == "equad" and np.sum(np.log(self.noise.scatter["t2"] / self.noise.scatter["tn"]) ** 2) < 1:
            return 0.0
        readings = (self.reduced(**{term: name}) for name in CHOICES[f"{term}_convention"])
        first, second = (best_log_likelihood(reading, self.span) for reading in readings)
        return second - first

    def check_lone_ecorr(self) -> None:
        """Drop the ECORR of backends with one TOA in each epoch, if the data reject it.

        discovery applies such a value. enterprise does not, and then reports a draw of its prior.
        """
        epochs, jitter = self.noise.epochs, self.noise.jitter
        if (lone := (jitter > 0) & (np.bincount(epochs)[epochs] < 2)).any():
            other = replace(self, noise=replace(self.noise, jitter=jitter * ~lone))
            with_it, without = (best_log_likelihood(each.reduced(), self.span) for each in (self, other))
            if (gain := without - with_it) > _DECISIVE:
                self.noise, self._whitened = other.noise, other._whitened
                notify(
                    f"the ECORR of {self.pulsar.name} {listing(np.unique(self.pulsar.backends[lone]))} is "
                    f"not used: its epochs have one TOA each, and the data reject it by {gain:.0f} in ln L"
                )

    def red(self) -> Floats:
        """Return the variances of the dictionary's red noise, with zeros at the other frequencies."""
        result = np.zeros(2 * max(self.n_common, self.noise.red_count))
        if law := self.noise.red:
            hertz = harmonics(law.count, self.span)
            result[: 2 * law.count] = power_law(law.log10_amplitude, law.gamma, hertz, self.span)
        return result

    def information(self, gamma: float) -> float:
        """Return tr (φZ)², to which the pulsar's weight in a correlation is proportional."""
        phi = power_law(_REFERENCE_AMPLITUDE, gamma, harmonics(self.n_common, self.span), self.span)
        levels = np.linalg.svd(self.reduced().root[:, : len(phi)] * np.sqrt(phi), compute_uv=False) ** 2
        return float(np.sum((levels / (1 + levels)) ** 2))


def _settle(copies: Sequence[_Reduction], dm: str | None, equad: str | None, progress: bool) -> None:
    """Choose the conventions that were not given, by the likelihood of all the pulsars of each source.

    An EQUAD keeps its label unless the other reading is decisively better. A pulsar that is decisive by
    itself goes its own way, so two arrays' files can share a folder.
    """
    given = {term: name for term, name in {"dm": dm, "equad": equad}.items() if name}
    groups: dict[tuple[str, object, str | None], list[tuple[_Reduction, float]]] = defaultdict(list)
    with progress_bar("conventions", progress, total=len(copies), unit="pulsar") as bar:
        for each in copies:
            each.chosen = {"dm": "enterprise", "equad": each.noise.equad_label or "t2"} | given
            each.check_lone_ecorr()
            for term in ("dm", "equad"):
                if term in each.noise.sources and term not in given:
                    label = each.noise.equad_label if term == "equad" else None
                    groups[term, each.noise.sources[term], label].append((each, gain := each.gain(term)))
                    if term == "dm" and gain > 0:  # the better reading so far, for the test of its EQUADs
                        each.chosen["dm"] = "temponest"
            bar.update()
    for (term, _, label), members in groups.items():
        names = CHOICES[f"{term}_convention"]
        total = sum(gain for _, gain in members) + {None: 0, "t2": -_DECISIVE, "tn": _DECISIVE}[label]
        for each, gain in members:
            each.chosen[term] = names[(gain if abs(gain) > _DECISIVE else total) > 0]
        for name, sign in zip(names, (-1, 1), strict=True):
            taken = {each.pulsar.name: gain * sign for each, gain in members if each.chosen[term] == name}
            margin = sum(taken.values())
            if taken and name != label and (name != "enterprise" or margin < _DECISIVE):
                notify(
                    f"the {'DM amplitudes' if term == 'dm' else 'EQUADs'} of {listing(taken, 3)} are read "
                    f"as with {option(f'{term}_convention', name)}, which is likelier by {margin:.0f} in ln L"
                )


def _same_pulsars(pulsars: Sequence[Residuals]) -> list[list[int]]:
    """Return the places of the copies of each pulsar. Refuse two that cannot be told apart."""
    # A name counts at one position, since arrays differ: NANOGrav's B1855+09 is 0.6° from the EPTA's.
    named = {identity(p.name): Pulsar(p.name, p.direction, p.origin or "the residuals") for p in pulsars}
    with recorded(quiet=True) as doubts:
        groups = group_pulsars(list(named.values()))
    for a, b in combinations((group[0] for group in groups if doubts), 2):
        if may_be_one(a, b):
            raise InputError(f"{a.name} and {b.name} are at one position. Drop one with {option('exclude')}")
    keys = [identity(pulsar.name) for pulsar in pulsars]
    return [[a for a, key in enumerate(keys) if named[key] in group] for group in groups]


def _most_informative(groups: Sequence[list[_Reduction]], gamma: float) -> list[_Reduction]:
    """Keep one copy of each pulsar, and say which."""
    kept, places = [], defaultdict[str, list[str]](list)
    for group in groups:
        kept.append(best := max(group, key=lambda each: each.information(gamma)) if group[1:] else group[0])
        if group[1:]:
            file, folders = PurePath(best.pulsar.origin), {PurePath(g.pulsar.origin).parent for g in group}
            place = file.parent.name if len(folders) == len(group) else file.name
            places[f"from {place}" if place else f"copy {group.index(best) + 1}"].append(best.pulsar.name)
    if choices := "; ".join(f"{place}: {', '.join(names)}" for place, names in places.items()):
        notify(f"of each pulsar that is given twice, the more informative copy is kept ({choices})")
    return kept


def _check(pulsars: Sequence[Residuals]) -> None:
    """Refuse data that are in the wrong units or repeated."""
    for pulsar in pulsars:
        name, errors = pulsar.name, pulsar.errors
        if np.ptp(pulsar.toas) < DAY:
            raise InputError(f"{name}'s TOAs span under a day. If they are MJDs, give them in seconds")
        # No pulsar is timed to half a nanosecond, but 40 μs is that number in days.
        if not 5e-10 < (error := np.median(errors)) < 0.01:
            raise InputError(f"{name} has a median TOA uncertainty of {error:.3g}: give it in seconds")
        for error in (errors.min(), errors.max()):
            if not 1e-13 < error < 1e9:
                raise InputError(f"{name} has a TOA uncertainty of {error:.3g} s. Correct or drop that TOA")
        if (largest := abs(pulsar.residuals).max()) > 1e3:
            raise InputError(f"{name} has a residual of {largest:.3g}: give them in seconds")
        rows = np.stack([pulsar.toas, pulsar.residuals, errors, pulsar.radio_frequencies])
        if (repeats := (np.diff(rows[:, np.lexsort(rows)]) == 0).all(axis=0).sum()) > len(errors) / 100:
            raise InputError(f"{repeats} of the {len(errors)} TOAs of {name} repeat others. Give each once")
    early, late = min(pulsars, key=lambda p: p.toas.min()), max(pulsars, key=lambda p: p.toas.max())
    if (years := _span(pulsars) / YEAR) > _LONGEST_YEARS:
        raise InputError(
            f"from the first TOA of {early.name} to the last of {late.name} is {years:.4g} years. All TOAs "
            "must be in seconds from one origin"
        )


def _span(pulsars: Sequence[Residuals]) -> float:
    return float(max(pulsar.toas.max() for pulsar in pulsars) - min(pulsar.toas.min() for pulsar in pulsars))


def _extents(pulsars: Sequence[Any]) -> dict[str, Any]:
    """Return the fields of a summary that say how much data each pulsar has."""
    return {
        "first_toa": [pulsar.toas.min() for pulsar in pulsars],
        "last_toa": [pulsar.toas.max() for pulsar in pulsars],
        "n_toas": [len(pulsar.toas) for pulsar in pulsars],
        "n_epochs": [len(np.unique(pulsar.toas // DAY)) for pulsar in pulsars],
    }


def summary_from_enterprise(
    pta: Any, parameters: Mapping[str, Any], pulsars: Iterable[Any], *, common: str = "gw"
) -> Summary:
    """Return the `Summary` of an enterprise model at fixed parameters, whatever its noise.

    Deterministic signals are subtracted from the residuals. Any correlations in the model are ignored, as
    they are by the optimal statistic (Vigeland et al. 2018, arXiv:1805.12188).

    Args:
        pta: An ``enterprise.signals.signal_base.PTA``.
        parameters: The value of each of its free parameters, by name.
        pulsars: The enterprise pulsars that it was made from, since it does not keep their positions.
        common: The name of its common process, whose ``Tspan`` must be the same for all pulsars.
    """
    values, by_name = dict(parameters), {pulsar.name: pulsar for pulsar in pulsars}
    if missing := [parameter.name for parameter in pta.params if parameter.name not in values]:
        raise InputError(f"parameters has no value for {listing(missing)}")
    if missing := [name for name in pta.pulsars if name not in by_name]:
        raise InputError(f"pulsars lacks {listing(missing)}")
    ordered = [by_name[name] for name in pta.pulsars]
    array = PulsarArray([pulsar.pos for pulsar in ordered], pta.pulsars)
    rows = [_pulsar(model, values, common) for model in pta.pulsarmodels]
    hertz, phi = rows[0][:2]
    for name, (own_hertz, own_phi, *_) in zip(array.names, rows, strict=True):
        if own_phi.shape != phi.shape or not np.allclose([own_hertz, own_phi], [hertz, phi], 1e-9, 0):
            raise InputError(
                f"the process {common!r} differs between {array.names[0]} and {name}. Give it the array's "
                "Tspan, and parameters that all pulsars share"
            )
    x, z, chi2 = (np.array([row[i] for row in rows]) for i in (2, 3, 4))
    dof = [
        max(len(pulsar.toas) - pulsar.Mmat.shape[1] + _n_constrained(model, values), 1)
        for pulsar, model in zip(ordered, pta.pulsarmodels, strict=True)
    ]
    used = {parameter.name: np.asarray(values[parameter.name]).tolist() for parameter in pta.params}
    provenance = {"ptapower": version("ptapower"), "amplitude_from": "enterprise", "parameters": used}
    fields: dict[str, Any] = _extents(ordered) | {"chi2": chi2, "dof": dof, "provenance": provenance}
    summary = Summary(array, x, z, phi, frequencies=hertz[::2], **fields)
    notify(*summary.notices)
    return summary


def _n_constrained(model: Any, values: dict[str, Any]) -> int:
    """Count the timing parameters with a proper prior, as DMX has from the DMs of wideband TOAs."""
    timing = [s for s in model.signals if s.signal_type == "basis" and "timing model" in s.signal_name]
    return sum(int((np.asarray(signal.get_phi(values)) < _IMPROPER).sum()) for signal in timing)


def _pulsar(model: Any, values: dict[str, Any], common: str) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Return one pulsar's frequencies and φ of the common process, X, Z and χ²."""
    processes = {signal.signal_id: signal for signal in model.signals if "basis" in signal.signal_type}
    if common not in processes:
        raise InputError(
            f"{model.psrname} has no process named {common!r}. Set common to one of {listing(processes)}"
        )
    signal = processes[common]
    fourier, basis = signal.get_basis(values), model.get_basis(values)
    # enterprise has no public way to ask for a basis's frequencies.
    labels = signal._labels
    hertz = np.asarray(next(iter(labels.values())) if isinstance(labels, Mapping) else labels, dtype=float)
    # Processes with equal columns share them, so the common one is found by its values.
    places = {column.tobytes(): index for index, column in enumerate(basis.T)}
    own = [places[column.tobytes()] for column in fourier.T]
    precision = np.asarray(model.get_phiinv(values))
    precision = np.diag(precision) if precision.ndim == 1 else precision
    gram, data = np.asarray(model.get_TNT(values)), np.asarray(model.get_TNr(values))
    # With T the whole basis and Σ = Φ⁻¹ + TᵀN⁻¹T, Tᵀ P⁻¹ = Φ⁻¹ Σ⁻¹ Tᵀ N⁻¹, which needs no subtraction.
    scale = np.sqrt(np.diag(gram + precision))[:, None]
    right = np.column_stack([gram[:, own], data])
    solved = np.linalg.solve((gram + precision) / scale / scale.T, right / scale) / scale
    both = precision[own] @ solved
    chi2 = float(model.get_rNr_logdet(values)[0] - data @ solved[:, -1])
    return hertz, np.asarray(signal.get_phi(values), dtype=float), both[:, -1], both[:, :-1], chi2
