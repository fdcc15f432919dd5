"""Noise dictionaries: which key means what, and which of several values holds."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import PurePath
from typing import Any

from .._shared import checks
from .._shared.errors import InputError
from .._shared.notices import notify, option
from ..paper.names import Designation, identity, listing
from .power_law import GAMMAS, LOG10_AMPLITUDES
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
    "ignored": "these terms of the noise model are left out: {}",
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
class PowerLaw:
    """A red process, the number of frequencies that carry it, and its power of 1400 MHz/ν."""

    log10_amplitude: float
    gamma: float
    count: int
    index: float


@dataclass(frozen=True)
class Dip:
    """A delay of −amplitude · exp(−(t − start)/decay) · (1400 MHz/ν)^index after the start, an MJD."""

    amplitude: float
    start: float
    decay_days: float
    index: float


@dataclass(frozen=True)
class PulsarNoise:
    """One pulsar's terms.

    Attributes:
        white: The white ones, by backend and then by name. ``log10_equad`` is in a convention to be settled.
        equad_label: The convention that the keys of those EQUADs claim, "t2" or "tn", if they claim one.
        processes: The power laws, by "red", "dm" and "chrom".
        red_count: The number of frequencies of its red noise, whether that is given or fitted.
        dips: The exponential dips.
        sources: Where "equad" and "dm" came from, if it has them. Those of one source share a convention.
    """

    white: dict[str, dict[str, float]]
    equad_label: str | None
    processes: dict[str, PowerLaw]
    red_count: int
    dips: list[Dip]
    sources: dict[str, object]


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
_AMPLITUDE = ("common", "", "log10_A")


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
        is_whole: Whether the common amplitude is given, and no red noise comes from an earlier dictionary
            without one. Such red noise may be of one pulsar alone, and then holds the background too.
    """

    def __init__(
        self, pulsars: Sequence[Residuals], dictionaries: Sequence[Mapping[str, Any]], absent: Collection[str]
    ) -> None:
        """Sort the keys by pulsar. Those of the pulsars named in `absent` are skipped."""
        self._pulsars, self._found = pulsars, defaultdict[str, list[str]](list)
        self._names = {name: identity(name) for name in (*absent, *(pulsar.name for pulsar in pulsars))}
        self._identities = set(self._names.values())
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
        self.is_whole = "log10_A" in common and all(
            red.rank >= common["log10_A"].rank or _AMPLITUDE in [*given, own][red.rank].get(None, {})
            for terms, own in zip(self._terms, embedded, strict=True)
            if (red := terms.get(("red", "", "log10_A")))
        )

    def noise(
        self, *, fit_red: bool, red_frequencies: int, missing_backends: str, unknown_terms: str
    ) -> list[PulsarNoise]:
        """Return each pulsar's noise. Refuse what cannot be modelled, and name each key that is not used."""
        result = [
            self._pulsar_noise(pulsar, terms, fit_red, red_frequencies, missing_backends == "nominal")
            for pulsar, terms in zip(self._pulsars, self._terms, strict=True)
        ]
        if unknown_terms == "ignore":
            self._found["ignored"] = self._found.pop("unknown", [])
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
                if value is not None:
                    self._note_unowned(str(key), term)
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
        return identity(parts[0]) if identity(parts[0]) in self._identities else None, "_".join(parts[1:])

    def _note_unowned(self, key: str, term: str) -> None:
        """Note a key of none of the pulsars, unless it plainly belongs to one that is not among the data."""
        name = key.partition("_")[0]
        if other := Designation.parse(name):
            cells = filter(None, map(Designation.parse, self._names))
            if any(
                cell.extends(other) != other.extends(cell) for cell in cells
            ):  # one is short for the other
                self._found["absent"].append(name)
        elif term in {"log10_A", "gamma"} or ("unknown", term, "") in _meanings(term, 0):
            self._found["unknown"].append(key)
        else:
            self._found["absent"].append(name)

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
        white, label, equad = self._white({name: given[name] for name in ("", *backends) if name in given})
        red = groups["red"][""]
        red_count = (
            frequency_count(red["components"].key, red["components"].value) if "components" in red else count
        )
        laws = {
            kind: self._law(kind, groups[kind][""], count) for kind in _LAWS if kind != "red" or not fit_red
        }
        # The dictionaries inside the files of one folder are one source.
        firsts = {"equad": equad, "dm": groups["dm"][""].get("log10_A")}
        folder = PurePath(pulsar.origin).parent
        return PulsarNoise(
            white=white,
            equad_label=label,
            processes={kind: law for kind, law in laws.items() if law},
            red_count=max(red_count, count) if fit_red else red_count,
            dips=[dip for entries in groups["dip"].values() if (dip := self._dip(entries))],
            sources={name: folder if e.rank < 0 else e.rank for name, e in firsts.items() if e},
        )

    def _white(
        self, given: Mapping[str, Mapping[str, _Entry]]
    ) -> tuple[dict[str, dict[str, float]], str | None, _Entry | None]:
        """Return the white terms, and the label and one entry of the EQUADs whose convention is in doubt."""
        white = {b: {name: self._value(e, name) for name, e in terms.items()} for b, terms in given.items()}
        labels = {name for terms in white.values() for name in terms if name in _EQUADS}
        if len(labels) == 1:
            (label,) = labels
            for terms in white.values():
                if label in terms:
                    terms["log10_equad"] = terms.pop(label)
            return white, _EQUADS[label], next(terms[label] for terms in given.values() if label in terms)
        if "log10_equad" in labels:
            bare = next(terms["log10_equad"].key for terms in given.values() if "log10_equad" in terms)
            raise InputError(f"{bare} stands beside other EQUADs: end it in _t2equad or _tnequad")
        return white, None, None

    def _law(self, kind: str, entries: Mapping[str, _Entry], count: int) -> PowerLaw | None:
        if not (values := self._complete(entries, "log10_A", "gamma")):
            return None
        if "components" in entries:
            count = frequency_count(entries["components"].key, entries["components"].value)
        elif kind != "red":
            self._found["no count"].append(entries["log10_A"].key)
        index = {"red": 0.0, "dm": 2.0, "chrom": 4.0}[kind]
        if "idx" in entries:
            index = self._value(entries["idx"], "idx")
        elif kind == "chrom":
            self._found["no index"].append(entries["log10_A"].key)
        return PowerLaw(values[0], values[1], count, index)

    def _dip(self, entries: Mapping[str, _Entry]) -> Dip | None:
        if not (values := self._complete(entries, "log10_Amp", "t0", "log10_tau")):
            return None
        index = self._value(entries["idx"], "idx") if "idx" in entries else 2.0
        return Dip(10 ** values[0], values[1], 10 ** values[2], index)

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
    result = {}
    for parameter in ("log10_A", "gamma"):
        name = ("common", "", parameter)
        found = [terms[name] for terms in given if name in terms][-1:]
        found = found or [terms[name] for terms in embedded if name in terms]
        found = [entry for entry in found if entry.value is not None]
        if any(entry.value != found[0].value for entry in found[1:]):
            raise InputError(
                f"the pulsars come with different values of {found[0].key}. Give one in a noise model"
            )
        if found:
            result[parameter] = found[0]
    return result
