"""The correlations that a spectrum or a map is made from, with the simulations that calibrate it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._shared.checks import Floats
from ...paper.noise import NoiseCovariance
from ...paper.response import hellings_downs
from ...words import finding
from ..timing.summary import pair_gains, pair_products
from .bins import OfBins, Selection
from .simulations import Simulations


@dataclass(frozen=True, eq=False)
class Sets:
    """Measured or simulated data sets of one `Channel`.

    Attributes:
        rho: The correlations over the channel's A², so that their mean is Γ, shape (sets, pairs).
        power: Each set's own power over the model's, shape (sets, 1). A statistic of `rho` over `power` has
            the same distribution however much more power than the model the data have.
        x: φ^½ X in the channel's bins, shape (sets, pulsars, coefficients). A table has none.
        amplitude: The A² that each set would be analysed with, over the channel's, shape (sets, 1).
    """

    rho: Floats
    power: Floats
    x: Floats | None = None
    amplitude: Floats | float = 1.0


class Channel(OfBins):
    """The correlations of a summary in some frequency bins, and simulations of them.

    Attributes:
        summary: The summary.
        array: The pulsars.
        pairs: The pairs, in the order of ``array.pairs``.
        kept: The places of the bins among the Fourier coefficients.
        own: Each pulsar's U = φ^½ Z φ^½ at those coefficients.
        shares: Its diagonal, which is the background's share of each coefficient's variance.
        gain: The mean of each pair's x_a·x_b over its Γ. It sums the bins that the timing model mixes.
        in_bins: The part of `gain` that comes from the channel's own bins.
        isotropic: The Hellings–Downs curve at each pair.
        amplitude: The A² that sets C_0, and is the unit of ρ here.
        null_method: Where the draws behind the p-values come from.
        given_nulls: The user's isotropic draws, if they replace the simulations in the p-values.
    """

    null_method = "exact simulations"
    given_nulls: Sets | None = None

    def __init__(self, simulations: Simulations, bins: Selection = None) -> None:
        self.simulations, self.bins_used = simulations, bins
        self.summary = summary = simulations.summary
        self.array, self.pairs = summary.array, summary.array.pairs
        self.kept = summary.coefficients(bins)
        self.own = summary.unitless_z[:, self.kept][..., self.kept]
        self.shares = self.own.diagonal(axis1=1, axis2=2)
        self.gain = pair_gains(summary.unitless_z[:, self.kept], self.pairs)
        self.in_bins = pair_gains(self.own, self.pairs)
        self.isotropic = hellings_downs(self.array.separations)
        self.amplitude = 100.0**summary.log10_amplitude

    @property
    def has_background(self) -> bool:
        """Whether a background was found or assumed, so that `amplitude` is that of one."""
        return self.summary.has_background

    @property
    def has_ratios(self) -> bool:
        """Whether C_ℓ/C_0 can be given, which needs a background, and noise that is known or fitted here."""
        return self.has_background and self.simulations.noise != "elsewhere"

    @property
    def testable(self) -> bool:
        """Whether isotropy can be tested. A clock or ephemeris error would pass for an anisotropy."""
        return self.summary.finding != "clock or ephemeris error"

    @property
    def facts(self) -> dict[str, Any]:
        """What every result says of its data: the fields of `Measurement`."""
        return {
            "background_detected": self.summary.background_detected,
            "has_background": self.has_background,
            "statement": f"{finding.finding(self.summary)} {finding.noise(self.summary)}",
            "noise": self.simulations.noise,
            "bins_used": self.bins_used,
        }

    @property
    def amplitude_fit(self) -> tuple[float, float]:
        """A² and its error from the Hellings–Downs fit."""
        return self.summary.hellings_downs_fit(self.bins_used)

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of ρ for an isotropic background."""
        return self.summary.pair_covariance(self.bins_used) / self.amplitude**2

    @cached_property
    def noise(self) -> NoiseCovariance:
        """The same, factorized."""
        return NoiseCovariance(self.covariance, len(self.pairs), name="the pair covariance")

    @cached_property
    def observed(self) -> Sets:
        """The data, as one set."""
        return self.sets(self.summary.x[None] * np.sqrt(self.summary.phi))

    def of_bins(self, bins: Selection) -> "Channel":
        """Return the channel of some bins of the same data, which shares these simulations."""
        return self if bins == self.bins_used else Channel(self.simulations, bins)

    def sets(self, x: Floats, overlaps: Floats | None = None) -> Sets:
        """Return the sets that have these x, shape (sets, pulsars, 2K). A table needs their skies' Γ too."""
        x = x[..., self.kept]
        by_pulsar = x.swapaxes(0, 1)
        # U is the weight of each pulsar's power in the variance of ρ. Without the floor, data that lack the
        # model's background would have their noise scaled far up.
        power = np.einsum("asi,asi->s", by_pulsar @ self.own, by_pulsar) / np.sum(self.own**2)
        rho = pair_products(x, self.pairs)
        rho /= self.gain
        return Sets(rho, power.clip(0.5)[:, None], x)

    def sets_with_sources(self) -> Sets:
        """Return the simulated sets that have a source.

        Real data are analysed with their own fit. One that puts the background higher, or the red noise
        lower, expects larger products x_a·x_b from the same sky, and so gives lower estimates. The
        `amplitude` of each refitted set carries that factor.
        """
        sources = self.simulations.sources
        sets = self.sets(sources.x, sources.overlaps)
        if sources.fitted_shares is None:
            return sets
        fitted = information(sources.fitted_shares[..., self.kept]).sum(axis=1, keepdims=True)
        return replace(sets, amplitude=np.sqrt(fitted / information(self.shares).sum()))

    def on_products(self, rows: Floats) -> Floats:
        """Return the filter that does to fluctuations of x_a·x_b what `rows` does to those of ρ."""
        return rows / self.gain.astype(rows.dtype)


def information(shares: Floats) -> Floats:
    """Return Σ U_a U_b over the pairs for each coefficient, from diagonals of shape (…, pulsars, 2K)."""
    return (shares.sum(axis=-2) ** 2 - np.sum(shares**2, axis=-2)) / 2
