"""Noise dictionaries: which key means what."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from .._shared import checks
from .._shared.errors import InputError
from ..paper.names import Designation, identity, listing
from .power_law import GAMMAS, LOG10_AMPLITUDES
from .residuals import Residuals


@dataclass
class Findings:
    """The keys or pulsars to which each message applies."""

    found: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def add(self, kind: str, subject: str) -> None:
        """Note that a message applies to a key or a pulsar."""
        self.found[kind].append(subject)

    def texts(self, kinds: Mapping[str, str]) -> list[str]:
        """Return those of these messages that apply, each naming its subjects."""
        return [
            text.format(listing(dict.fromkeys(self.found[k]))) for k, text in kinds.items() if self.found[k]
        ]


REFUSALS = {
    "unknown": "the noise model has terms that are not modelled here: {}. To go on without them, set "
    'unknown_terms="ignore"; to include them, start from an enterprise PTA',
    "backend": "there are no white-noise values for the backends {}. Add them to the noise model, or set "
    'missing_backends="nominal" to take their TOA uncertainties as they are',
    "equad": 'these EQUADs could be read two ways: {}. Set equad_convention="tn" for EFAC²σ² + EQUAD², as '
    'enterprise read this key before version 3.3, or equad_convention="t2" for EFAC²(σ² + EQUAD²)',
    "half": "a power law needs both log10_A and gamma, but the noise model has only {}",
}
NOTICES = {
    "ignored": "these terms of the noise model are left out: {}",
    "nominal": "there are no white-noise values for the backends {}, so they have EFAC 1",
    "plain": "there are no white-noise values for {}, so EFAC is 1. Give them in `noise_model`",
    "unused": "no TOA has the backend of these keys, so they are not used: {}",
    "both": "these backends have a T2EQUAD from one dictionary and a TNEQUAD from another: {}. Both are "
    "applied, unless a later dictionary sets one to null",
    "count": "these counts have no amplitude, so the process is left out: {}",
    "no count": "no count of frequencies comes with {}, so it is that of `red_frequencies`",
    "near": "the keys of {} are not used, although a pulsar has nearly that name",
    "stray": "these keys name a pulsar but no term, and are not used: {}",
    "negative": "these spectral indices are negative: {}. They are read in the other sign convention, as "
    'their absolute values. Set negative_gamma="flip" to confirm that, or negative_gamma="keep"',
    "alone": "the red noise of {} comes without a common amplitude. If it was fitted for each pulsar alone, "
    'it already holds the background, which is now counted twice: set red_noise="total". If it was fitted '
    'beside a common process, set red_noise="separate"',
}


MAX_FREQUENCIES = 500
_WHITE = re.compile(r"(?:basis_ecorr_)?(?:(.*)_)?(efac|log10_(?:t2equad|tnequad|equad|ecorr))")
_POWER_LAW = re.compile(r"(red_noise|rn|red|dm_gp|cn_4\.0_gp|chrom(?=_comp))_(log10_A|gamma|components)")
_PROCESSES = {"red_noise": "red", "rn": "red", "dm_gp": "dm", "cn_4.0_gp": "chrom"}
_RANGES = {"efac": (1e-3, 1e3), "log10_A": LOG10_AMPLITUDES, "gamma": GAMMAS}
_COMMON = {"gw_log10_A": LOG10_AMPLITUDES, "gw_gamma": GAMMAS}


@dataclass(frozen=True)
class Conventions:
    """How to read a noise dictionary. `correlate` describes the fields."""

    red_frequencies: int
    red_noise: str | None
    negative_gamma: str | None
    dm_convention: str | None
    equad_convention: str | None
    missing_backends: str
    unknown_terms: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "red_frequencies", frequency_count("red_frequencies", self.red_frequencies))
        for name, options in CHOICES.items():
            if getattr(self, name) is not None or "refuse" in options:
                checks.choice(name, getattr(self, name), options)


CHOICES = {
    "red_noise": ("separate", "total"),
    "negative_gamma": ("flip", "keep"),
    "dm_convention": ("enterprise", "temponest"),
    "equad_convention": ("t2", "tn"),
    "missing_backends": ("refuse", "nominal"),
    "unknown_terms": ("refuse", "ignore"),
}


@dataclass(frozen=True)
class PowerLaw:
    """A red process, and the number of frequencies that carry it."""

    log10_amplitude: float
    gamma: float
    count: int


@dataclass(frozen=True)
class PulsarNoise:
    """One pulsar's terms: white ones by backend and then by name, and power laws by "red", "dm", "chrom"."""

    white: dict[str, dict[str, float]]
    processes: dict[str, PowerLaw]


@dataclass(frozen=True)
class NoiseModel:
    """Each pulsar's noise, the common process's keys, and what the user must be told."""

    pulsars: list[PulsarNoise]
    common: dict[str, float]
    notices: list[str]


@dataclass(frozen=True)
class _Entry:
    key: str
    value: Any
    #: The place of its dictionary among the others.
    source: int
    #: Whether its dictionary also has the common amplitude, which is the mark of a joint fit.
    joint: bool


def frequency_count(name: str, value: Any) -> int:
    """Return a number of frequencies that is within the limit."""
    count = checks.integer(name, int(value) if isinstance(value, float) and value.is_integer() else value, 1)
    if count > MAX_FREQUENCIES:
        raise InputError(f"{name} is {count}, above the limit of {MAX_FREQUENCIES} frequencies")
    return count


def resolve(
    pulsars: Sequence[Residuals], dictionaries: Sequence[Mapping[str, Any]], conventions: Conventions
) -> NoiseModel:
    """Return the noise that the dictionaries give. A later one overrides an earlier, and all the embedded."""
    findings = Findings()
    entries: dict[str, dict[tuple[str, str], _Entry]] = {pulsar.name: {} for pulsar in pulsars}
    aliases = {identity(name): name for name in entries}
    everything = [*(pulsar.noise_model for pulsar in pulsars), *dictionaries]
    for source, dictionary in enumerate(everything):
        joint = dictionary.get("gw_log10_A") is not None
        for key, value in dictionary.items():
            owner, term = _owner(str(key), entries, aliases)
            if owner is not None:
                entries[owner][_meaning(term, conventions)] = _Entry(key, value, source, joint)
    for key, value in _merged(everything).items():
        if key not in _COMMON and value is not None and _owner(str(key), entries, aliases)[0] is None:
            _note_unowned(str(key), entries, conventions, findings)
    noise = [_pulsar_noise(pulsar, entries[pulsar.name], conventions, findings) for pulsar in pulsars]
    if refusals := findings.texts(REFUSALS):
        raise InputError(". Also, ".join(refusals))
    common = _common(pulsars, dictionaries)
    if "gw_gamma" in common:
        common["gw_gamma"] = _signed("gw_gamma", common["gw_gamma"], conventions, findings)
    return NoiseModel(noise, common, findings.texts(NOTICES))


def _merged(dictionaries: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    return {key: value for dictionary in dictionaries for key, value in dictionary.items()}


def _common(pulsars: Sequence[Residuals], dictionaries: Sequence[Mapping[str, Any]]) -> dict[str, float]:
    result, given = {}, _merged(dictionaries)
    for key, limits in _COMMON.items():
        found = [given[key]] if key in given else [pulsar.noise_model.get(key) for pulsar in pulsars]
        values = {checks.number(key, value, *limits) for value in found if value is not None}
        if len(values) > 1:
            raise InputError(f"the pulsars come with different values of {key}. Give one in a noise model")
        if values:
            result[key] = values.pop()
    return result


def _owner(key: str, names: Mapping[str, Any], aliases: Mapping[str, str]) -> tuple[str | None, str]:
    """Split a key into its pulsar, under any of its names, and its term. A name may hold underscores."""
    parts = key.split("_")
    splits = [("_".join(parts[:i]), "_".join(parts[i:])) for i in range(len(parts), 0, -1)]
    for name, term in splits:
        if name in names:
            return name, term
    return aliases.get(identity(parts[0])), "_".join(parts[1:])


def _note_unowned(key: str, names: Iterable[str], conventions: Conventions, findings: Findings) -> None:
    """Note a key of none of the pulsars, unless it plainly belongs to one that is not among the data."""
    name, _, term = key.partition("_")
    if other := Designation.parse(name):
        cells = [cell for cell in map(Designation.parse, names) if cell and cell.stem != other.stem]
        if any(cell.stem.startswith(other.stem) or other.stem.startswith(cell.stem) for cell in cells):
            findings.add("near", name)
    elif not (_WHITE.fullmatch(term) or _POWER_LAW.fullmatch(term)):
        findings.add("ignored" if conventions.unknown_terms == "ignore" else "unknown", key)


def _meaning(term: str, conventions: Conventions) -> tuple[str, str]:
    """Return what a term describes, a backend or a process, and which of its parameters it is."""
    if match := _POWER_LAW.fullmatch(term):
        return _PROCESSES.get(match[1], match[1]), match[2]
    if match := _WHITE.fullmatch(term):
        settled = match[2] == "log10_equad" and conventions.equad_convention
        return match[1] or "", f"log10_{conventions.equad_convention}equad" if settled else match[2]
    return term, ""


def _pulsar_noise(
    pulsar: Residuals,
    entries: Mapping[tuple[str, str], _Entry],
    conventions: Conventions,
    findings: Findings,
) -> PulsarNoise:
    backends = sorted(set(pulsar.backends.tolist()))
    white: dict[str, dict[str, float]] = defaultdict(dict)
    laws: dict[str, dict[str, _Entry]] = defaultdict(dict)
    for (subject, parameter), entry in entries.items():
        if entry.value is None:
            continue
        if not parameter:
            unknown = "ignored" if conventions.unknown_terms == "ignore" else "unknown"
            findings.add(unknown if subject else "stray", entry.key)
        elif parameter in {"log10_A", "gamma", "components"}:
            laws[subject][parameter] = entry
        elif subject and subject not in backends:
            findings.add("unused", entry.key)
            white.setdefault(subject, {})
        elif parameter == "log10_equad":
            findings.add("equad", entry.key)
            white.setdefault(subject, {})
        else:
            white[subject][parameter] = _value(entry, parameter)
    if not white and conventions.missing_backends == "refuse":
        findings.add("plain", pulsar.name)
    for backend in backends:
        if white and backend not in white and "" not in white:
            kind = "backend" if conventions.missing_backends == "refuse" else "nominal"
            findings.add(kind, f"{pulsar.name} {backend or '(unnamed)'}")
        equads = [entries.get((backend, f"log10_{kind}equad")) for kind in ("t2", "tn")]
        if len({entry.source for entry in equads if entry and entry.value is not None}) > 1:
            findings.add("both", f"{pulsar.name} {backend}")
    if "log10_A" in laws.get("red", {}) and not laws["red"]["log10_A"].joint and not conventions.red_noise:
        findings.add("alone", pulsar.name)
    found = {kind: _power_law(kind, terms, conventions, findings) for kind, terms in laws.items()}
    return PulsarNoise(dict(white), {kind: law for kind, law in found.items() if law})


def _power_law(
    kind: str, terms: Mapping[str, _Entry], conventions: Conventions, findings: Findings
) -> PowerLaw | None:
    given = [terms[name].key for name in ("log10_A", "gamma") if name in terms]
    if len(given) < 2:
        findings.add(*(("half", given[0]) if given else ("count", terms["components"].key)))
        return None
    gamma = _signed(terms["gamma"].key, _value(terms["gamma"], "gamma"), conventions, findings)
    count = conventions.red_frequencies
    if "components" in terms:
        count = frequency_count(terms["components"].key, terms["components"].value)
    elif kind != "red":
        findings.add("no count", given[0])
    return PowerLaw(_value(terms["log10_A"], "log10_A"), gamma, count)


def _signed(key: str, gamma: float, conventions: Conventions, findings: Findings) -> float:
    if gamma < 0 and conventions.negative_gamma is None:
        findings.add("negative", key)
    return gamma if conventions.negative_gamma == "keep" else abs(gamma)


def _value(entry: _Entry, parameter: str) -> float:
    if parameter.startswith("log10") and isinstance(entry.value, Real) and float(entry.value) < -30:
        return -30.0  # A way to switch a term off.
    return checks.number(entry.key, entry.value, *_RANGES.get(parameter, (-30, 0)))
