"""What the likelihood of the whole array settles: the common amplitude, and the convention of DM noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError
from ..paper.names import listing
from .likelihood import Reduced
from .noise_model import frequency_count
from .power_law import BINARY_GAMMA, GAMMAS, LOG10_AMPLITUDES

#: The difference in ln L at which the data settle the convention of DM amplitudes.
_DECISIVE = 10.0
#: A fitted common process that gains less than this in ln L is within two standard deviations of none.
_DETECTED = 2.0
_GRID = np.arange(-18.0, -10.9, 0.5)


@dataclass(frozen=True)
class Common:
    """What the caller said of the common process."""

    log10_amplitude: float | str | None
    gamma: float | None
    frequencies: int

    def __post_init__(self) -> None:
        frequency_count("frequencies", checks.integer("frequencies", self.frequencies, 1))
        if self.log10_amplitude is not None and str(self.log10_amplitude) != "fit":
            checks.number("log10_amplitude", self.log10_amplitude, *LOG10_AMPLITUDES)
        if self.gamma is not None:
            checks.number("gamma", self.gamma, 0, GAMMAS[1])

    def settled(self, model: Mapping[str, float], notices: list[str]) -> tuple[float | None, float]:
        """Return log10 A, or None if it is to be fitted, and γ. The model gives what the caller did not."""
        own = model.get("gw_gamma", BINARY_GAMMA)
        gamma = own if self.gamma is None else self.gamma
        if self.log10_amplitude is not None:
            return None if isinstance(self.log10_amplitude, str) else float(self.log10_amplitude), gamma
        if "gw_log10_A" in model and abs(gamma - own) > 0.01:
            notices.append(
                f"the noise model's gw_log10_A goes with γ = {own:.3g}, but is used with γ = {gamma:.3g}. "
                "Set `log10_amplitude` to a value for that index, or to fit"
            )
        return model.get("gw_log10_A"), gamma


@dataclass(frozen=True)
class CommonLikelihood:
    """The likelihood of an uncorrelated common process's amplitude, with all other noise fixed.

    Attributes:
        roots: Each pulsar's data, with only the red and the common processes left to integrate out.
        red: The variances of each pulsar's red noise, for at least as many coefficients as `shape` has.
        shape: The variances of the common process at a unit amplitude.
        total: Whether the red noise includes the common process.
    """

    roots: Sequence[Reduced]
    red: Sequence[Floats]
    shape: Floats
    total: bool

    def __call__(self, log10_amplitude: float) -> float:
        return sum(root.log_likelihood(phi) for root, phi in self._with_variances(log10_amplitude))

    def statistics(self, log10_amplitude: float) -> tuple[Floats, Floats, Floats]:
        """Return X, Z and χ² of all the pulsars."""
        rows = [root.statistics(phi, len(self.shape)) for root, phi in self._with_variances(log10_amplitude)]
        x, z, chi2 = (np.array(column) for column in zip(*rows, strict=True))
        return x, z, chi2

    def maximum(self) -> float:
        """Return the likeliest log10 A, to three decimals so that it can be typed in again."""
        from scipy.optimize import minimize_scalar

        peak = int(np.argmax([self(value) for value in _GRID]))
        bounds = _GRID[max(peak - 1, 0)], _GRID[min(peak + 1, len(_GRID) - 1)]
        return round(float(minimize_scalar(lambda a: -self(a), bounds=bounds, options={"xatol": 1e-4}).x), 3)

    def doubts(self, fitted: float) -> list[str]:
        """Refuse an absurd fit, and return a notice for one that the data do not support."""
        if fitted > _GRID[-1] - 0.01:
            raise InputError(
                f"the common amplitude fits above 1e{_GRID[-1]:.0f}. Check that the residuals are in seconds "
                "and that the noise model belongs to them, or set `log10_amplitude`"
            )
        if (gain := self(fitted) - self(LOG10_AMPLITUDES[0])) > _DETECTED:
            return []
        return [
            f"the data do not need a common process (ln L gains {max(gain, 0):.1f}), so its fitted "
            f"log10 A = {fitted:g} means little, and so does any C_ℓ/C_0. Set `log10_amplitude`"
        ]

    def _with_variances(self, log10_amplitude: float) -> list[tuple[Reduced, Floats]]:
        phi, combine = 100.0**log10_amplitude * self.shape, np.maximum if self.total else np.add
        variances = [np.concatenate([combine(own[: len(phi)], phi), own[len(phi) :]]) for own in self.red]
        return list(zip(self.roots, variances, strict=True))


def likelier_convention(log_likelihoods: Mapping[str, float], names: Sequence[str]) -> tuple[str, str]:
    """Return the convention of DM amplitudes that the data prefer, and a notice; or else refuse."""
    best = max(log_likelihoods, key=log_likelihoods.__getitem__)
    gain = log_likelihoods[best] - min(log_likelihoods.values())
    doubt = f"the DM amplitudes of {listing(names)} could be in enterprise's convention or in TempoNest's"
    if gain < _DECISIVE:
        raise InputError(
            f"{doubt}, and the data cannot tell (ln L differs by {gain:.1f}). Set "
            'dm_convention="temponest", as for EPTA DR2, or dm_convention="enterprise"'
        )
    return best, (
        f"{doubt}. The one that the data prefer, by {gain:.0f} in ln L, is used. "
        f'Set dm_convention="{best}" to confirm it'
    )
