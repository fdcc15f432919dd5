"""Noise dictionaries: which key means what, and which of several values holds."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import PurePath
from typing import Any

import numpy as np

from ..._shared import checks
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.notices import notify, option
from ..._shared.text import listing
from ...arrays.names import Designation, find_pulsars, identity
from ...paper.arrays import PulsarArray
from .power_law import DAY, GAMMAS, LOG10_AMPLITUDES
from .reduction import PowerLaw, PulsarNoise, ecorr_epochs
from .residuals import Residuals

MAX_FREQUENCIES = 500
_COMMON = re.compile(r"(?:gwb?|cu?rn|common)(?:_(?:cu?rn|hd|rn|red_?noise))?_(log10_A|gamma)")
_WHITE = re.compile(r"(?:basis_ecorr_)?(?:(.*)_)?(efac|log10_(?:t2equad|tnequad|equad|ecorr))")
#: The names of each power law. A key with no name is red noise.
_LAWS = {
    "red": re.compile(r"(?:(?:red_?noise|rn|red)_)?(?P<what>log10_A|gamma|components)"),
    "dm": re.compile(r"dm_?gp_(?P<what>log10_A|gamma|components)"),
    "chrom": re.compile(
        r"(?:cn_(?P<index>\d+\.?\d*)_gp|chrom(?:_gp)?)_(?P<what>log10_A|gamma|components|idx)"
    ),
}
_DIP = re.compile(
    r"(?P<name>(?:expd-(?P<index>\d+\.?\d*)|dmexp)(?:_\d+)*)_(?P<what>log10_Amp|log10_tau|t0|idx)"
)
_EQUADS = {"log10_t2equad": "t2", "log10_tnequad": "tn", "log10_equad": None}
#: The power of 1400 MHz/ν in each term, unless a key gives another.
_INDICES = {"red": 0, "dm": 2, "chrom": 4, "dip": 2}
_RANGES = {
    "efac": (1e-3, 1e3),
    "log10_A": LOG10_AMPLITUDES,
    "gamma": GAMMAS,
    "idx": (-10, 20),
    "log10_tau": (-3, 6),
    "t0": (-1e6, 1e6),
}
_REFUSALS = {
    "unknown": "the noise model has terms that are not modelled here: {}. Build the model in enterprise, and "
    "give it to ptapower.summary_from_enterprise. {ignore} leaves the terms out, which is safe only if they "
    "are faint",
    "backend": "there are no white-noise values for the backends {}. Add them to the noise model, or set "
    "{nominal} to take their TOA uncertainties as they are",
    "part": "a power law needs log10_A and gamma, and a dip log10_Amp, log10_tau and t0, but the noise model "
    "has only {}",
}
_NOTICES = {
    "nominal": "there are no white-noise values for the backends {}, so they have EFAC 1",
    "plain": "there are no white-noise values for {}, so EFAC is 1. Give them in {noise_model}",
    "unused": "no TOA has the backend of these keys, so they are not used: {}",
    "idle": "these keys describe no noise, and are not used: {}",
    "absent": "the keys of {} are not used, since no pulsar has that name",
    "no count": "no count of frequencies comes with {}, so it is that of {red_frequencies}",
    "no index": "no chromatic index comes with {}, so it is 4. A key that ends in chrom_gp_idx sets it",
    "negative": "these spectral indices are negative, so they are read in the other sign convention: {}",
}


@dataclass(frozen=True)
class _Entry:
    key: str
    value: Any
    #: The place of its dictionary among those that were given, or −1 if it came with the residuals.
    rank: int


#: A term's kind ("white", "red", "dm", "chrom", "dip" or "unknown"), its backend or name, and the parameter.
_Terms = dict[tuple[str, str, str], _Entry]
#: The terms of each pulsar by its identity, and those of the common process under None.
_Keys = dict[str | None, _Terms]


def frequency_count(name: str, value: Any) -> int:
    """Return a number of frequencies that is within the limit."""
    count = checks.integer(name, int(value) if isinstance(value, float) and value.is_integer() else value, 1)
    if count > MAX_FREQUENCIES:
        raise InputError(f"{option(name)} is {count}, above the limit of {MAX_FREQUENCIES} frequencies")
    return count


class NoiseModel:
    """What some dictionaries say of some pulsars. A later one overrides an earlier, and all the embedded.

    Attributes:
        common: ``log10_A`` and ``gamma`` of the common process, where they are given.
        caveats: What `noise` left out, which bears on every later result.
        unscaled: The pulsars to which `noise` gave EFAC 1 unasked, for want of any white-noise values.
    """

    def __init__(
        self, pulsars: Sequence[Residuals], dictionaries: Sequence[Mapping[str, Any]], absent: Collection[str]
    ) -> None:
        """Sort the keys by pulsar. Those of the pulsars named in `absent` are skipped."""
        self._pulsars, self._found = pulsars, defaultdict[str, list[str]](list)
        self.caveats, self.unscaled = list[str](), self._found["plain"]
        self._names = {name: identity(name) for name in (*absent, *(pulsar.name for pulsar in pulsars))}
        self._names |= _other_names(pulsars, [*(p.noise_model for p in pulsars), *dictionaries], self._names)
        #: The backends of all the copies of each pulsar.
        self._backends: dict[str | None, set[str]] = defaultdict(lambda: {""})
        for pulsar in pulsars:
            self._backends[self._names[pulsar.name]] |= set(pulsar.backends.tolist())
        embedded = [self._by_owner(pulsar.noise_model, -1) for pulsar in pulsars]
        given = [self._by_owner(dictionary, rank) for rank, dictionary in enumerate(dictionaries)]
        self._terms = [
            self._merged(pulsar, own, embedded, given) for pulsar, own in zip(pulsars, embedded, strict=True)
        ]
        for keys in (*embedded, *given):
            for who in (who for who in keys if who in self._backends):
                self._note_backends(keys[who], self._backends[who])
        common = _common([keys.get(None, {}) for keys in embedded], [keys.get(None, {}) for keys in given])
        self.common = {name: self._value(entry, name) for name, entry in common.items()}

    def noise(
        self, fit_red: bool, count: int, missing_backends: str, unknown_terms: str
    ) -> list[PulsarNoise]:
        """Return each pulsar's noise. Refuse what cannot be modelled, and name each key that is not used."""
        result = [
            self._pulsar_noise(pulsar, terms, fit_red, count, missing_backends == "nominal")
            for pulsar, terms in zip(self._pulsars, self._terms, strict=True)
        ]
        if unknown_terms == "ignore" and (keys := dict.fromkeys(self._found.pop("unknown", []))):
            self.caveats.append(f"these terms of the noise model are left out: {listing(keys)}")
        if refusals := self._texts(_REFUSALS):
            raise InputError(". Also, ".join(refusals))
        notify(*self._texts(_NOTICES))
        return result

    def _merged(
        self, pulsar: Residuals, own: _Keys, embedded: Sequence[_Keys], given: Sequence[_Keys]
    ) -> _Terms:
        """Return the terms that hold for a pulsar, or for one array's copy of it."""
        who, backends, terms = self._names[pulsar.name], {"", *pulsar.backends.tolist()}, _Terms()
        others = [keys for p, keys in zip(self._pulsars, embedded, strict=True) if self._names[p.name] != who]
        for later in (keys[who] for keys in (*others, own, *given) if who in keys):
            # A dictionary that knows only another copy's backends describes that copy.
            known = {backend for kind, backend, _ in later if kind == "white"} & self._backends[who]
            if known & backends or not known:
                _override(terms, later)
        return terms

    def _note_backends(self, terms: _Terms, backends: Collection[str]) -> None:
        for (kind, backend, parameter), entry in terms.items():
            if kind == "white" and backend not in backends and entry.value is not None:
                # An ECORR of something that has no EFAC is that of a band or a group, as at the PPTA.
                band = parameter == "log10_ecorr" and (kind, backend, "efac") not in terms
                self._found["unknown" if band else "unused"].append(entry.key)

    def _texts(self, kinds: Mapping[str, str]) -> list[str]:
        words = {
            "ignore": option("unknown_terms", "ignore"),
            "nominal": option("missing_backends", "nominal"),
        }
        words |= {name: option(name) for name in ("noise_model", "red_frequencies")}
        found = {text: dict.fromkeys(self._found[kind]) for kind, text in kinds.items()}
        return [text.format(listing(subjects), **words) for text, subjects in found.items() if subjects]

    def _by_owner(self, dictionary: Mapping[str, Any], rank: int) -> _Keys:
        result: _Keys = defaultdict(dict)
        for key, value in dictionary.items():
            owner, term = self._owner(str(key))
            if owner is not None:
                meanings = _meanings(term, value)
            elif match := _COMMON.fullmatch(str(key)):
                meanings = {("common", "", match[1]): value}
            else:
                # Keys of pulsars that are not among the data are skipped, if the name is plainly a pulsar's.
                if value is not None and not Designation.parse(first := str(key).partition("_")[0]):
                    unknown = term in {"log10_A", "gamma"} or ("unknown", term, "") in _meanings(term, 0)
                    self._found["unknown" if unknown else "absent"].append(key if unknown else first)
                continue
            for name, number in meanings.items():
                other = result[owner].get(name)
                if other and None not in (number, other.value) and number != other.value:
                    raise InputError(f"{other.key} and {key} are one term here, but have different values")
                if other is None or number is not None:
                    result[owner][name] = _Entry(key, number, rank)
        return dict(result)

    def _owner(self, key: str) -> tuple[str | None, str]:
        """Split a key into its pulsar, under any of its names, and its term. A name may hold underscores."""
        parts = key.split("_")
        for cut in range(len(parts), 0, -1):
            if (name := "_".join(parts[:cut])) in self._names:
                return self._names[name], "_".join(parts[cut:])
        return None, "_".join(parts[1:])

    def _pulsar_noise(
        self, pulsar: Residuals, terms: _Terms, fit_red: bool, count: int, nominal: bool
    ) -> PulsarNoise:
        groups: dict[str, dict[str, dict[str, _Entry]]] = defaultdict(lambda: defaultdict(dict))
        for (kind, subject, parameter), entry in terms.items():
            groups[kind][subject][parameter] = entry
        for term, entries in groups["unknown"].items():
            self._found["unknown" if term else "idle"].append(entries[""].key)
        backends, given = sorted(set(pulsar.backends.tolist())), groups["white"]
        if not given and not nominal:
            self._found["plain"].append(pulsar.name)
        elif given and "" not in given:
            missing = [f"{pulsar.name} {name or '(unnamed)'}" for name in backends if name not in given]
            self._found["nominal" if nominal else "backend"] += missing
        given = {name: given[name] for name in ("", *backends) if name in given}
        squares = self._white(pulsar, given)
        equads = {name: each[name] for each in given.values() for name in _EQUADS if name in each}
        if len(equads) > 1 and (bare := equads.get("log10_equad")):
            raise InputError(f"{bare.key} stands beside other EQUADs: end it in _t2equad or _tnequad")
        # Keys of both kinds mean what they say. Those of one kind may be in either convention.
        efac, plain = squares["efac"], squares["efac"] * pulsar.errors**2
        t2 = tn = plain + efac * squares["log10_t2equad"] + squares["log10_tnequad"]
        if label := next(iter(equads)) if len(equads) == 1 else "":
            t2, tn = plain + efac * squares[label], plain + squares[label]
        # An ECORR with no backend in its key is shared across backends.
        own = np.isin(pulsar.backends, [name for name in given if "log10_ecorr" in given[name]])
        epochs, jitter = ecorr_epochs(pulsar.toas, np.where(own, pulsar.backends, ""), squares["log10_ecorr"])
        chromatic = {k: law for k in ("dm", "chrom") if (law := self._law(k, groups[k][""], count))}
        if (chromatic or groups["dip"]) and (pulsar.radio_frequencies <= 0).any():
            raise InputError(f"{pulsar.name} has chromatic noise, so its radio frequencies must be positive")
        # The dictionaries inside the files of one folder are one source.
        firsts = {"equad": equads.get(label), "dm": groups["dm"][""].get("log10_A")}
        red, folder = groups["red"][""], PurePath(pulsar.origin).parent
        return PulsarNoise(
            scatter={"t2": np.sqrt(t2), "tn": np.sqrt(tn)},
            equad_label=_EQUADS.get(label),
            epochs=epochs,
            jitter=jitter,
            dips=sum((self._dip(pulsar, each) for each in groups["dip"].values()), np.zeros(len(epochs))),
            chromatic=chromatic,
            red=None if fit_red else self._law("red", red, count),
            red_count=max(_count(red, count), count * fit_red),
            sources={name: folder if e.rank < 0 else e.rank for name, e in firsts.items() if e},
        )

    def _white(self, pulsar: Residuals, given: Mapping[str, Mapping[str, _Entry]]) -> dict[str, Floats]:
        """Return the square of each white term at each TOA. A later backend overrides an earlier one."""
        count = len(pulsar.toas)
        squares = {name: np.zeros(count) for name in (*_EQUADS, "log10_ecorr")} | {"efac": np.ones(count)}
        for backend, entries in given.items():
            rows = (pulsar.backends == backend) | (not backend)
            for name, entry in entries.items():
                value = self._value(entry, name)
                squares[name][rows] = value**2 if name == "efac" else 100**value
        return squares

    def _law(self, kind: str, entries: Mapping[str, _Entry], count: int) -> PowerLaw | None:
        if not (values := self._complete(entries, "log10_A", "gamma")):
            return None
        if "components" not in entries and kind != "red":
            self._found["no count"].append(entries["log10_A"].key)
        if "idx" not in entries and kind == "chrom":
            self._found["no index"].append(entries["log10_A"].key)
        index = self._value(entries["idx"], "idx") if "idx" in entries else _INDICES[kind]
        return PowerLaw(values[0], values[1], _count(entries, count), index)

    def _dip(self, pulsar: Residuals, entries: Mapping[str, _Entry]) -> Floats:
        """Return the delay −Amp · exp(−(t − t0)/τ) · (1400 MHz/ν)^index after t0. The times are in days."""
        if not (values := self._complete(entries, "log10_Amp", "t0", "log10_tau")):
            return np.zeros(len(pulsar.toas))
        index = self._value(entries["idx"], "idx") if "idx" in entries else _INDICES["dip"]
        days = pulsar.toas / DAY - values[1]
        decay = (days >= 0) * np.exp(-days.clip(0) / 10 ** values[2])
        return np.asarray(-(10 ** values[0]) * decay * (1400 / pulsar.radio_frequencies) ** index)

    def _complete(self, entries: Mapping[str, _Entry], *needed: str) -> list[float]:
        """Return the values of a term that has all that it needs. Otherwise note its keys."""
        present = [entries[name].key for name in needed if name in entries]
        if len(present) == len(needed):
            return [self._value(entries[name], name) for name in needed]
        self._found["part" if present else "idle"] += present or [entry.key for entry in entries.values()]
        return []

    def _value(self, entry: _Entry, parameter: str) -> float:
        if parameter.startswith("log10") and isinstance(entry.value, Real) and float(entry.value) < -30:
            return -30.0  # A way to switch a term off.
        value = checks.number(entry.key, entry.value, *_RANGES.get(parameter, (-30, 0)))
        if parameter == "gamma" and value < 0:
            self._found["negative"].append(entry.key)
            return -value
        return value


def _other_names(
    pulsars: Sequence[Residuals], dictionaries: Sequence[Mapping[str, Any]], known: Mapping[str, str]
) -> dict[str, str]:
    """Return the identity of each `known` pulsar that some keys call by another name."""
    names = sorted({str(key).partition("_")[0] for dictionary in dictionaries for key in dictionary})
    result = {name: identity(name) for name in names if identity(name) in known.values()}
    places = {known[pulsar.name]: pulsar.direction for pulsar in pulsars}
    array = PulsarArray(list(places.values()), places)
    found = find_pulsars(array, (name for name in names if name not in result), "the noise model")
    return result | {name: array.names[index] for name, index in found.items()}


def _count(entries: Mapping[str, _Entry], default: int) -> int:
    return frequency_count(entry.key, entry.value) if (entry := entries.get("components")) else default


def _meanings(term: str, value: Any) -> dict[tuple[str, str, str], Any]:
    """Return what a pulsar's key says: its value, and a chromatic index if its name holds one."""
    for kind, pattern in (*_LAWS.items(), ("dip", _DIP)):
        if match := pattern.fullmatch(term):
            name, index = match.groupdict().get("name", ""), match.groupdict().get("index")
            implied = {(kind, name, "idx"): None if value is None else float(index)} if index else {}
            return implied | {(kind, name, match["what"]): value}
    if match := _WHITE.fullmatch(term):
        return {("white", match[1] or "", match[2]): value}
    return {("unknown", term, ""): value}


def _override(terms: _Terms, later: _Terms) -> None:
    """Apply a later dictionary. A key with no backend is for all, and an EQUAD replaces either kind."""
    for kind, backend, parameter in later:
        null = later[kind, backend, parameter].value is None
        same = _EQUADS if parameter in _EQUADS and not null else {parameter}
        for name in [name for name in terms if name[0] == kind and name[2] in same]:
            if name[1] == backend or (kind == "white" and not backend):
                del terms[name]
    terms.update({name: entry for name, entry in later.items() if entry.value is not None})


def _common(embedded: Sequence[_Terms], given: Sequence[_Terms]) -> dict[str, _Entry]:
    """Return the entries of the common process, by parameter."""
    later, found = {name: entry for terms in given for name, entry in terms.items()}, _Terms()
    for name, entry in (item for terms in embedded for item in terms.items() if item[1].value is not None):
        if name not in later and found.setdefault(name, entry).value != entry.value:
            raise InputError(f"the pulsars have different values of {entry.key}. Give one in a noise model")
    return {name[2]: entry for name, entry in (found | later).items() if entry.value is not None}
