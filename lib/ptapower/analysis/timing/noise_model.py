"""Each pulsar's noise, from the keys of its dictionaries: what is modelled, assumed, refused or not used."""

from collections import defaultdict
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..._shared import checks
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.notices import notify, option
from ..._shared.text import listing
from .noise_keys import EQUADS, Key, NoiseKeys
from .power_law import DAY, GAMMAS, LOG10_AMPLITUDES
from .reduction import Doubt, PowerLaw, PulsarNoise, ecorr_epochs
from .residuals import Residuals

MAX_FREQUENCIES = 500
#: The values that are taken for meant, and not for a mistake. Any other parameter is log10 of seconds.
_RANGES = {
    "efac": (1e-3, 1e3),
    "log10_A": LOG10_AMPLITUDES,
    "gamma": GAMMAS,
    "idx": (-10, 20),
    "log10_tau": (-3, 6),
    "t0": (-1e6, 1e6),
    "sign_param": (-1, 1),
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
    "plain": "there are no white-noise values for {}, so EFAC is 1. Give them in a noise model",
    "unused": "no TOA has the backend of these keys, so they are not used: {}",
    "idle": "these keys describe no noise, and are not used: {}",
    "absent": "the keys of {} are not used, since no pulsar has that name",
    "no count": "no count of frequencies comes with {}, so it is {count}. A key like _components sets it",
    "no index": "no chromatic index comes with {}, so it is 4. A key that ends in chrom_gp_idx sets it",
    "negative": "these spectral indices are negative, so they are read in the other sign convention: {}",
}
#: The keys of one backend, power law or dip, by parameter.
_Group = Mapping[str, Key]


def frequency_count(name: str, value: Any) -> int:
    """Return a number of frequencies that is within the limit."""
    count = checks.integer(name, int(value) if isinstance(value, float) and value.is_integer() else value, 1)
    if count > MAX_FREQUENCIES:
        raise InputError(f"{option(name)} is {count}, above the limit of {MAX_FREQUENCIES} frequencies")
    return count


class NoiseModel:
    """Turns keys into noise, and collects what the user must be told about them.

    Attributes:
        keys: The dictionaries.
        options: Those of `correlate`.
        problems: Keys, backends or pulsars, under a heading of `_REFUSALS` or `_NOTICES`.
    """

    def __init__(self, keys: NoiseKeys, options: Mapping[str, Any]) -> None:
        self.keys, self.options, self.problems = keys, options, keys.problems

    def common(self, parameter: str, default: float) -> float:
        """Return log10_A or gamma of the common process."""
        key = self.keys.common(parameter)
        return self._value({parameter: key}, parameter) if key else default

    def noise(self, pulsar: Residuals) -> PulsarNoise:
        """Return a pulsar's noise, with each reading that its keys leave open."""
        groups: dict[str, dict[str, dict[str, Key]]] = defaultdict(lambda: defaultdict(dict))
        for term, key in self.keys.of(pulsar).items():
            groups[term.kind][term.subject][term.parameter] = key
        for text, group in groups["unknown"].items():
            self.problems["unknown" if text else "idle"].append(group[""].name)

        noise = PulsarNoise()
        self._add_white(noise, pulsar, groups["white"], groups["gequad"][""])
        for kind, index in {"dm": 2, "chrom": 4}.items():
            if law := self._power_law(kind, groups[kind][""], index):
                noise.chromatic[kind] = law
                noise.doubts.append(
                    Doubt(kind, ("enterprise", "temponest"), groups[kind][""]["log10_A"].source)
                )
        if (noise.chromatic or groups["dip"]) and (pulsar.radio_frequencies <= 0).any():
            raise InputError(f"{pulsar.name} has chromatic noise, so its radio frequencies must be positive")
        for name, group in groups["dip"].items():
            self._add_dip(noise, pulsar, name, group)
        noise.red_count = self._count(groups["red"][""], 0)
        if self.options["red_noise"] == "separate":
            noise.red = self._power_law("red", groups["red"][""], 0)
        return noise

    def report(self) -> list[str]:
        """Refuse what cannot be modelled, and name each key that is not used. Return the lasting caveats."""
        caveats = []
        if self.options["unknown_terms"] == "ignore" and self.problems["unknown"]:
            left_out = dict.fromkeys(self.problems.pop("unknown"))
            caveats.append(f"these terms of the noise model are left out: {listing(left_out)}")
        if refusals := self._messages(_REFUSALS):
            raise InputError(". Also, ".join(refusals))
        notify(*self._messages(_NOTICES))
        return caveats

    def _messages(self, texts: Mapping[str, str]) -> list[str]:
        words = {
            "ignore": option("unknown_terms", "ignore"),
            "nominal": option("missing_backends", "nominal"),
            "count": self.options["red_frequencies"],
        }
        return [
            text.format(listing(dict.fromkeys(self.problems[problem])), **words)
            for problem, text in texts.items()
            if self.problems[problem]
        ]

    def _add_white(
        self, noise: PulsarNoise, pulsar: Residuals, groups: Mapping[str, _Group], gequad: _Group
    ) -> None:
        """Add EFAC, EQUAD and ECORR. The keys with no backend are for all, unless a backend has its own."""
        backends, of_toa = np.unique(pulsar.backends, return_inverse=True)
        self._note_missing(pulsar.name, backends.tolist(), groups)
        each_backend = [{**groups.get("", {}), **groups.get(backend, {})} for backend in backends]

        def squared(parameter: str) -> Floats:
            return np.array([100 ** self._value(keys, parameter, -np.inf) for keys in each_backend])[of_toa]

        efac = np.array([self._value(keys, "efac", 1) for keys in each_backend])[of_toa]
        variance = (efac * pulsar.errors) ** 2 + sum(100 ** self._value(gequad, name) for name in gequad)
        equads = {name: keys[name] for keys in each_backend for name in EQUADS & keys.keys()}
        if len(equads) == 1:
            # Keys of one kind may be in either convention. Keys of both kinds mean what they say.
            ((label, key),) = equads.items()
            noise.variance = {"t2": variance + efac**2 * squared(label), "tn": variance + squared(label)}
            readings = ("tn", "t2") if label == "log10_tnequad" else ("t2", "tn")
            noise.doubts.append(Doubt("equad", readings, key.source, is_stated=label != "log10_equad"))
        elif "log10_equad" in equads:
            bare = equads["log10_equad"].name
            raise InputError(f"{bare} stands beside other EQUADs: end it in _t2equad or _tnequad")
        else:
            noise.variance = {"t2": variance + efac**2 * squared("log10_t2equad") + squared("log10_tnequad")}

        # An ECORR with no backend in its key is shared across backends.
        has_own = np.array(["log10_ecorr" in groups.get(backend, {}) for backend in backends])
        sharing = np.where(has_own[of_toa], of_toa, -1)
        noise.epochs, noise.jitter = ecorr_epochs(pulsar.toas, sharing, squared("log10_ecorr"))
        if noise.jitter[noise.is_alone].any():
            # discovery applies an ECORR to single TOAs. enterprise does not, and reports a draw of its prior.
            noise.doubts.append(Doubt("ecorr", ("used", "not used"), pulsar, is_stated=True))

    def _note_missing(self, name: str, backends: list[str], groups: Mapping[str, _Group]) -> None:
        """Note a pulsar, or some of its backends, with no white-noise values."""
        is_allowed = self.options["missing_backends"] == "nominal"
        if not groups and not is_allowed:
            self.problems["plain"].append(name)
        elif groups and "" not in groups:
            missing = [f"{name} {backend or '(unnamed)'}" for backend in backends if backend not in groups]
            self.problems["nominal" if is_allowed else "backend"] += missing

    def _power_law(self, kind: str, keys: _Group, index: float) -> PowerLaw | None:
        if not self._is_complete(keys, "log10_A", "gamma"):
            return None
        if "components" not in keys and kind != "red":
            self.problems["no count"].append(keys["log10_A"].name)
        if "idx" not in keys and kind == "chrom":
            self.problems["no index"].append(keys["log10_A"].name)
        count = self._count(keys, self.options["red_frequencies"])
        return PowerLaw(
            self._value(keys, "log10_A"), self._value(keys, "gamma"), count, self._value(keys, "idx", index)
        )

    def _add_dip(self, noise: PulsarNoise, pulsar: Residuals, name: str, keys: _Group) -> None:
        """Add the delay −Amp · exp(−(t − t0)/τ) at 1400 MHz, which starts at t0. The times are in days."""
        if not self._is_complete(keys, "log10_Amp", "t0", "log10_tau"):
            return
        days = pulsar.toas / DAY - self._value(keys, "t0")
        decay = (days >= 0) * np.exp(-days.clip(0) / 10 ** self._value(keys, "log10_tau"))
        amplitude = np.sign(self._value(keys, "sign_param", -1)) * 10 ** self._value(keys, "log10_Amp")
        noise.dips[name] = amplitude * decay, self._value(keys, "idx", 2)
        if "idx" not in keys:
            noise.doubts.append(Doubt(name, (2, 1, 4), pulsar))

    def _is_complete(self, keys: _Group, *needed: str) -> bool:
        """Say whether a term has all that it needs. If not, note its keys."""
        present = [keys[parameter].name for parameter in needed if parameter in keys]
        if not present:
            self.problems["idle"] += [key.name for key in keys.values()]
        elif len(present) < len(needed):
            self.problems["part"] += present
        return len(present) == len(needed)

    def _count(self, keys: _Group, default: int) -> int:
        key = keys.get("components")
        return frequency_count(key.name, key.value) if key else default

    def _value(self, keys: _Group, parameter: str, default: float = np.nan) -> float:
        if parameter not in keys:
            return default
        name, value, _ = keys[parameter]
        if parameter.startswith("log10") and isinstance(value, Real):
            value = max(float(value), -30)  # A very low value is a way to switch a term off.
        value = checks.number(name, value, *_RANGES.get(parameter, (-30, 0)))
        if parameter == "gamma" and value < 0:
            self.problems["negative"].append(name)
            return -value
        return value
