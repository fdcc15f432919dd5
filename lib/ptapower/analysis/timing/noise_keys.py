"""Noise dictionaries: which key means what, whose it is, and which of several values holds."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import chain
from pathlib import PurePath
from typing import Any, NamedTuple

from ..._shared.errors import InputError
from ...arrays.names import Designation, find_pulsars, identity
from ...paper.arrays import PulsarArray
from .residuals import Residuals

#: For each kind of noise, the keys that describe it, after the pulsar's name. The first match counts.
_LAW = "(?P<parameter>log10_A|gamma|components|idx|alpha)"
_PATTERNS = {
    "red": "(?:(?:red_?noise|rn|red)_)?(?P<parameter>log10_A|gamma|components)",
    "dm": f"dm_?gp_{_LAW}",
    "chrom": rf"(?:cn_(?P<index>\d+\.?\d*)_gp|chrom(?:atic)?(?:_?gp)?)_{_LAW}",
    "dip": r"(?P<subject>(?:expd-(?P<index>\d+\.?\d*)|dmexp)\w*)"
    "_(?P<parameter>log10_Amp|log10_tau|t0|idx|sign_param)",
    "gequad": "gequad_(?P<parameter>log10_(?:tn)?equad)",
    "white": "(?:basis_ecorr_)?(?:(?P<subject>.*)_)?(?P<parameter>efac|log10_(?:t[2n])?equad|log10_ecorr)",
}
_COMMON = "(?:gwb?|cu?rn|common)(?:_(?:cu?rn|hd|rn|common|red_?noise))*_(log10_A|gamma)"
#: The columns that samplers add to a chain, and that come along with its best draw.
_OF_A_CHAIN = "(?i)(ln|log)_?(p|l|post(erior)?|like(lihood)?|prior|prob)|(pt_)?chain_accept|nmodel"
EQUADS = {"log10_t2equad", "log10_tnequad", "log10_equad"}


class Term(NamedTuple):
    """What a key means: a kind of `_PATTERNS` or "unknown", a backend or a dip, and a parameter."""

    kind: str
    subject: str
    parameter: str


class Key(NamedTuple):
    """A key with its value. Its `source` is the number of its dictionary, or the folder of its residuals."""

    name: str
    value: Any
    source: object


Terms = dict[Term, Key]


class NoiseKeys:
    """The keys of some dictionaries, sorted by pulsar.

    A later dictionary overrides an earlier one, and all override those that came with the residuals.

    Attributes:
        problems: The keys that cannot be used, under the reason: "unknown", "absent" or "unused".
    """

    def __init__(
        self, pulsars: Sequence[Residuals], dictionaries: Sequence[Mapping[str, Any]], absent: Collection[str]
    ) -> None:
        """Sort the keys. Those of the pulsars that are named in `absent` are skipped."""
        self.problems = defaultdict[str, list[str]](list)
        self._owners = _owners(pulsars, dictionaries, absent)
        # A pulsar that two arrays time has a copy from each, with other backends.
        self._backends = defaultdict[str, set[str]](set)
        for pulsar in pulsars:
            self._backends[identity(pulsar.name)] |= {"", *pulsar.backends.tolist()}
        self._embedded = {p: self._by_owner(p.noise_model, PurePath(p.origin).parent) for p in pulsars}
        self._given = [self._by_owner(dictionary, number) for number, dictionary in enumerate(dictionaries)]

    def of(self, pulsar: Residuals) -> Terms:
        """Return the keys that hold for a pulsar, or for one array's copy of it."""
        owner = identity(pulsar.name)
        from_others = [keys for other, keys in self._embedded.items() if identity(other.name) != owner]
        terms = Terms()
        for keys in (*from_others, self._embedded[pulsar], *self._given):
            later = keys.get(owner, {})
            # A dictionary that knows only another copy's backends describes that copy.
            known = {term.subject for term in later if term.kind == "white"} & self._backends[owner]
            if not known or any(not backend or backend in pulsar.backends for backend in known):
                _override(terms, later)
        return terms

    def common(self, parameter: str) -> Key | None:
        """Return the key that gives log10_A or gamma of the common process, if there is one."""
        term = Term("common", "", parameter)
        given = [keys[""][term] for keys in self._given if term in keys[""]]
        embedded = [keys[""][term] for keys in self._embedded.values() if term in keys[""]]
        found = [key for key in given[-1:] or embedded if key.value is not None]
        if len({key.value for key in found}) > 1:
            raise InputError(
                f"the pulsars have different values of {found[0].name}. Give one in a noise model"
            )
        return found[0] if found else None

    def _by_owner(self, dictionary: Mapping[str, Any], source: object) -> dict[str, Terms]:
        """Return each pulsar's keys under its identity, and those of the common process under ""."""
        result = defaultdict[str, Terms](dict)
        for name, value in dictionary.items():
            owner, meanings = self._read(str(name), value)
            for term, number in meanings.items():
                other = result[owner].get(term)
                if other is None or other.value is None:
                    result[owner][term] = Key(name, number, source)
                elif number not in (None, other.value):
                    raise InputError(f"{other.name} and {name} are one term here, but have different values")
        for owner in (owner for owner in result if owner in self._backends):
            self._note_other_backends(result[owner], self._backends[owner])
        return result

    def _read(self, name: str, value: Any) -> tuple[str, dict[Term, Any]]:
        """Return whose a key is, and what it says. A pulsar's name may hold underscores."""
        words = name.split("_")
        for cut in range(len(words), 0, -1):
            if owner := self._owners.get("_".join(words[:cut])):
                return owner, _meanings("_".join(words[cut:]), value)
        if match := re.fullmatch(_COMMON, name):
            return "", {Term("common", "", match[1]): value}
        # The keys of pulsars that are not among the data are skipped, if the name is plainly a pulsar's.
        if not (value is None or Designation.parse(words[0]) or re.fullmatch(_OF_A_CHAIN, name)):
            rest = "_".join(words[1:])
            if rest in ("log10_A", "gamma") or Term("unknown", rest, "") in _meanings(rest, value):
                self.problems["unknown"].append(name)
            else:
                self.problems["absent"].append(words[0])
        return "", {}

    def _note_other_backends(self, terms: Terms, backends: Collection[str]) -> None:
        """Note the white-noise keys that name no backend of the pulsar."""
        for term, key in terms.items():
            if term.kind == "white" and term.subject not in backends and key.value is not None:
                # What has no EFAC is no backend, but a band or a group of them, as at the PPTA.
                is_backend = term._replace(parameter="efac") in terms
                self.problems["unused" if is_backend else "unknown"].append(key.name)


def _owners(
    pulsars: Sequence[Residuals], dictionaries: Sequence[Mapping[str, Any]], absent: Collection[str]
) -> dict[str, str]:
    """Return the identity of each pulsar under its own name, and under any other name that a key gives it."""
    owners = {name: identity(name) for name in (*absent, *(pulsar.name for pulsar in pulsars))}
    keys = chain(*dictionaries, *(pulsar.noise_model for pulsar in pulsars))
    own_starts = tuple(f"{name}_" for name in owners)
    names = sorted({key.partition("_")[0] for key in map(str, keys) if not key.startswith(own_starts)})
    owners |= {name: identity(name) for name in names if identity(name) in owners.values()}
    places = {identity(pulsar.name): pulsar.direction for pulsar in pulsars}
    array = PulsarArray(list(places.values()), places)
    by_position = find_pulsars(array, (name for name in names if name not in owners), "the noise model")
    return owners | {name: array.names[index] for name, index in by_position.items()}


def _meanings(text: str, value: Any) -> dict[Term, Any]:
    """Return what a key says after the pulsar's name: its value, and a chromatic index if it holds one."""
    for kind, pattern in _PATTERNS.items():
        if match := re.fullmatch(pattern, text):
            parts = match.groupdict("")
            term = Term(kind, parts.get("subject", ""), parts["parameter"].replace("alpha", "idx"))
            if not parts.get("index"):
                return {term: value}
            index = None if value is None else float(parts["index"])
            return {term._replace(parameter="idx"): index, term: value}
    return {Term("unknown", text, ""): value}


def _override(terms: Terms, later: Terms) -> None:
    """Apply a later dictionary. A key with no backend is for all, and an EQUAD replaces either kind."""
    for new, key in later.items():
        replaced = EQUADS if new.parameter in EQUADS and key.value is not None else {new.parameter}
        for old in list(terms):
            is_covered = new.subject == old.subject or (new.kind == "white" and not new.subject)
            if old.kind == new.kind and old.parameter in replaced and is_covered:
                del terms[old]
    terms.update({term: key for term, key in later.items() if key.value is not None})
