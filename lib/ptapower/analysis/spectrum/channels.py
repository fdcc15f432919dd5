"""The correlations that spectra and maps are made from, with the simulations that calibrate them.

A table of pairs lacks the X and Z of a summary. But σ and the amplitude tell how much of each pulsar's power
is signal, and that is what the pair covariance and the skewness of ρ depend on. So a table gets a stand-in:
a summary whose σ are the table's, and whose simulated fluctuations serve as those of the table's ρ.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks, memory
from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.notices import notify, option
from ...arrays.band_powers import amplitude_filter
from ...paper.arrays import PulsarArray
from ...paper.noise import NoiseCovariance
from ...paper.response import hellings_downs
from ..timing.noise_fit import Refits, common_share, drawn_data, fit_sets
from ..timing.overlap import (
    antenna_patterns,
    gaussian_waves,
    isotropic_overlap,
    overlap_root,
    random_places,
    steady_waves,
)
from ..timing.summary import Summary, pair_gains, pair_products
from .pairs import PairData, stand_in

#: Frequency bins that are analysed together, counted from 1. None stands for all of them.
Selection: TypeAlias = tuple[int, ...] | None
_AT_ONCE = 500
_FEWEST_NULL_DRAWS = 20
#: What the fit of the noise does to an anisotropy is found for so many sources, from so many draws.
FIT_SOURCES, _FIT_DRAWS = 3, 400
#: A table shows a background from this Hellings–Downs S/N on. A given one is refuted by so many errors.
DETECTION = 3.0


@dataclass(frozen=True, eq=False)
class Sets:
    """Measured or simulated data sets of one `Channel`.

    Attributes:
        rho: The correlations over the channel's A², so that their mean is Γ, shape (sets, pairs).
        power: Each set's own power over the model's, shape (sets,). A statistic of `rho` over `power` has
            the same distribution however much more power than the model the data have.
        x: φ^½ X in the channel's bins, shape (sets, pulsars, coefficients). A table has none.
        amplitude: The A² that each set would be analysed with, over the channel's.
    """

    rho: Floats
    power: Floats
    x: Floats | None = None
    amplitude: Floats | float = 1.0


class Simulations:
    """Draws of x = φ^½ X for one summary, which all of its channels share.

    The isotropic ones are kept if `keep`, and are otherwise drawn again each time.
    """

    def __init__(self, summary: Summary, n_draws: int, rng: np.random.Generator, *, keep: bool) -> None:
        self.summary, self.n_draws = summary, n_draws
        self._null_seed, self.seed = rng.integers(2**63, size=2).tolist()
        self._kept = list(self._isotropic()) if keep else None
        self._parts: dict[int, tuple[Floats, Floats]] = {}

    def isotropic(self) -> Iterator[Floats]:
        """Yield the draws for an isotropic background, in batches."""
        return self._isotropic() if self._kept is None else iter(self._kept)

    def parts(self, count: int) -> tuple[Floats, Floats]:
        """Return other isotropic draws of x, and the Fourier coefficients of the background in them."""
        if count not in self._parts:
            summary, rng = self.summary, np.random.default_rng([self.seed, 0])
            overlap = isotropic_overlap(summary.array)
            x = summary.simulate(count, rng=rng, overlap=0 * overlap) * np.sqrt(summary.phi)
            waves = overlap_root(overlap, len(overlap)) @ rng.standard_normal(x.shape)
            self._parts[count] = x + _filtered(waves, summary.unitless_z), waves
        return self._parts[count]

    @cached_property
    def refits(self) -> Refits:
        """Draws of a few equal sources, each under the noise that is fitted to it."""
        summary, rng = self.summary, np.random.default_rng([self.seed, 2])
        assert summary.noise_fit is not None
        count, width = summary.x.shape
        memory.require_memory("Simulating the fit", lambda n: 3 * _FIT_DRAWS * n * width**2, "pulsars", count)
        places = random_places(FIT_SOURCES * _FIT_DRAWS, rng)
        patterns = np.sqrt(1.5 / FIT_SOURCES) * antenna_patterns(summary.array.directions, places).T
        waves = gaussian_waves(patterns, width, rng).reshape(FIT_SOURCES, -1, count, width).sum(axis=0)
        return fit_sets(summary, drawn_data(summary.noise_fit, waves * np.sqrt(summary.phi), rng))

    @cached_property
    def common_share(self) -> float:
        """The share of the summary's A² that is common, and not faint red noise that was fitted with it."""
        return float(common_share(self.summary)[0])

    def _isotropic(self) -> Iterator[Floats]:
        rng = np.random.default_rng(self._null_seed)
        for start in range(0, self.n_draws, _AT_ONCE):
            size = min(_AT_ONCE, self.n_draws - start)
            draws = self.summary.simulate(size, rng=rng, overlap=self.summary.null_overlap)
            yield draws * np.sqrt(self.summary.phi)


class Channel:
    """The correlations of a summary in some frequency bins, and simulations of them. See `channels`.

    Attributes:
        summary: The summary, or a table's stand-in.
        array: The pulsars that are in some pair.
        pairs: The pairs, in the order of ``array.pairs``. A table may lack some.
        bins: The frequency bins, or None for all.
        kept: Their places among the Fourier coefficients.
        isotropic: The Hellings–Downs curve at each pair.
        amplitude: The A² that sets C_0, and is the unit of ρ here.
        n_draws: The number of draws in `nulls`.
        null_method: Where those come from.
    """

    def __init__(self, simulations: Simulations, bins: Selection = None) -> None:
        self.simulations, self.summary, self.bins = simulations, simulations.summary, bins
        self.array, self.pairs = self.summary.array, self.summary.array.pairs
        self.kept = np.arange(len(self.summary.phi))[self.summary.coefficients(self._bin)]
        self.isotropic = hellings_downs(self.array.separations)
        self.amplitude = 100.0**self.summary.log10_amplitude
        self.n_draws, self.null_method = simulations.n_draws, "exact simulations"

    @property
    def _bin(self) -> int | Selection:
        return self.bins[0] if self.bins and len(self.bins) == 1 else self.bins

    @property
    def frequency(self) -> float | None:
        """The frequency in Hz, if the channel is one bin."""
        return float(self.summary.frequencies[self._bin - 1]) if isinstance(self._bin, int) else None

    @property
    def background_detected(self) -> bool:
        """Whether there is a background, so that `amplitude` means something."""
        return self.summary.background_detected

    @property
    def statement(self) -> str:
        """Sentences that say whether there is a background, and where the noise comes from."""
        return f"{self.summary.background_statement} {self.summary.noise_statement}"

    @property
    def amplitude_fit(self) -> tuple[float, float]:
        """A² and its error from the Hellings–Downs fit."""
        return self.summary.hellings_downs_fit(self._bin)

    @cached_property
    def noise(self) -> NoiseCovariance:
        """The covariance of ρ for an isotropic background."""
        covariance = self.summary.pair_covariance(self._bin) / self.amplitude**2
        return NoiseCovariance(covariance, len(self.pairs), name="the pair covariance")

    @cached_property
    def observed(self) -> Sets:
        """The data, as one set."""
        return self.sets((self.summary.x * np.sqrt(self.summary.phi))[None, :, self.kept])

    def nulls(self) -> Iterator[Sets]:
        """Yield draws for an isotropic background, in batches. All channels of a summary have the same."""
        return self.simulated()

    def simulated(self) -> Iterator[Sets]:
        """Yield the channel's own simulations of an isotropic background, even if a user gave `nulls`."""
        return (self.sets(x[..., self.kept]) for x in self.simulations.isotropic())

    def sources(self, count: int, direction: Floats | None = None) -> Callable[[float, bool], Sets]:
        """Return what makes `count` sets in which one source has a share of the power in the channel's bins.

        Its arguments are that share, and whether the source is a steady binary or a Gaussian one. Each set
        has its source at a random place, or at the unit vector `direction`. All calls use the same draws.
        """
        (x, waves), rng = self.simulations.parts(count), np.random.default_rng([self.simulations.seed, 1])
        places = random_places(count, rng) if direction is None else np.tile(direction, (count, 1))
        patterns = np.sqrt(1.5) * antenna_patterns(self.array.directions, places).T
        own = self.summary.unitless_z[:, self.kept][..., self.kept]
        x, background = x[..., self.kept], _filtered(waves[..., self.kept], own)
        kinds = [
            _filtered(kind(patterns, len(self.kept), rng), own) for kind in (gaussian_waves, steady_waves)
        ]
        a, b = self.pairs.T
        change = (patterns[:, a] * patterns[:, b].conj()).real - self.isotropic

        def mixed(share: float, steady: bool) -> Sets:
            drawn = x + (np.sqrt(1 - share) - 1) * background + np.sqrt(share) * kinds[steady]
            return self.sets(drawn, self.isotropic + share * change)

        return mixed

    def refitted(self) -> tuple[Sets, Sets]:
        """Return sets of `FIT_SOURCES` equal sources with the noise fitted to each, and with the fixed noise.

        The channel's own filters do to the first nearly what each set's own filters would: its products keep
        the weights of its fit, but have the channel's isotropic mean and overall gain.
        """
        fits, root = self.simulations.refits, np.sqrt(self.summary.phi)
        roots = root * 10 ** (fits.log10_amplitude - self.summary.log10_amplitude)[:, None, None]
        x, fixed = (fits.x * roots)[..., self.kept], (fits.x_fixed * root)[..., self.kept]
        own = fits.z[:, :, self.kept] * (roots[..., self.kept, None] * roots[:, None])
        gains, weights = pair_gains(own, self.pairs) / self.gain, self.noise.sigma**-2
        overall = (gains @ weights / weights.sum())[:, None]
        rho = self.isotropic + (pair_products(x, self.pairs) / self.gain - gains * self.isotropic) / overall
        return Sets(rho, np.ones(len(x)), x / np.sqrt(overall[..., None])), self.sets(fixed)

    def sets(self, x: Floats, overlap: Floats | None = None) -> Sets:
        """Return the sets that have these x in the channel's bins. Their sky has the Γ of `overlap`."""
        own, by_pulsar = self.summary.unitless_z[:, self.kept][..., self.kept], x.swapaxes(0, 1)
        # These are the weights of each pulsar's power in the variance of ρ. Without the floor, data that lack
        # the model's background would have their noise scaled far up.
        power = (np.einsum("asi,asi->s", by_pulsar @ own, by_pulsar) / np.sum(own**2)).clip(0.5)
        return Sets(pair_products(x, self.pairs) / self.gain, power, x)

    def on_products(self, rows: Floats) -> Floats:
        """Return the filter that does to fluctuations of x_a·x_b what `rows` does to those of ρ."""
        return rows / self.gain

    @cached_property
    def gain(self) -> Floats:
        """The mean of each pair's x_a·x_b over its Γ. It sums the bins that the timing model mixes."""
        return pair_gains(self.summary.unitless_z[:, self.kept], self.pairs)


class TableChannel(Channel):
    """A table of pairs, with the simulations of its stand-in."""

    def __init__(
        self,
        data: PairData,
        n_draws: int,
        rng: np.random.Generator,
        log10_amplitude: float | None = None,
        null_draws: ArrayLike | None = None,
    ) -> None:
        used, pairs = np.unique(data.pairs, return_inverse=True)
        array = PulsarArray(data.array.directions[used], [data.array.names[a] for a in used])
        pairs = np.sort(pairs.reshape(-1, 2), axis=1)
        order = np.lexsort(pairs.T[::-1])
        pairs, rho, sigma = pairs[order], data.rho[order], data.noise.sigma[order]
        curve = hellings_downs(data.separations)
        self._weights = amplitude_filter(curve, data.noise)[0][order]
        plain, error = amplitude_filter(curve, NoiseCovariance(data.noise.sigma**2, len(rho)))
        self._fit, self._snr = float(self._weights @ rho), float(plain @ data.rho) / error
        self._given = log10_amplitude is not None
        if log10_amplitude is None:
            amplitude = max(self._fit, error)
        else:
            amplitude = 100.0 ** checks.number("log10_amplitude", log10_amplitude, -50, 50)
            if self._snr >= DETECTION and not 1 / 30 < self._snr * error / amplitude < 30:
                raise InputError(
                    f"{option('log10_amplitude', log10_amplitude)} is far from the table's own "
                    f"{np.log10(self._snr * error) / 2:.2f}. It needs the units of ρ, whose mean is A²·HD"
                )
        rho, sigma = rho / amplitude, sigma / amplitude
        super().__init__(Simulations(stand_in(array, pairs, rho, sigma), n_draws, rng, keep=False))
        self.pairs, self.isotropic, self.amplitude = pairs, curve[order], amplitude
        self._floor, self.null_method = error / amplitude, "stand-in simulations"

        # The stand-in's fluctuations are scaled to each pair's σ, or turned to have the given covariance.
        self._scale = sigma / np.sqrt(self.gain)
        places = np.searchsorted(array.pairs @ [len(array), 1], pairs @ [len(array), 1])
        covariance = self.summary.pair_covariance()[np.ix_(places, places)]
        self.noise = NoiseCovariance(covariance * np.outer(*[self._scale * self.gain] * 2), len(rho))
        self._turn = None
        if not data.noise.is_diagonal:
            given = NoiseCovariance(data.noise.values[np.ix_(order, order)] / amplitude**2, len(rho))
            self.noise, self._turn = given, given.colour(self.noise.whiten(np.eye(len(rho))))
        self.observed = self.of_rho(rho[None])
        self._nulls = None
        if null_draws is not None:
            self._nulls = checked_nulls(null_draws, len(rho))[:, order] / amplitude
            self.n_draws, self.null_method = len(self._nulls), "null draws"

    @property
    def amplitude_fit(self) -> tuple[float, float]:
        """A² from the Hellings–Downs fit, and its error, which includes the background's own variance."""
        return self._fit, self.amplitude * float(np.linalg.norm(self.noise.through(self._weights[None])))

    @property
    def background_detected(self) -> bool:
        """Whether the correlations show a background, or at least allow the one that was given."""
        fit, error = self.amplitude_fit
        allowed = self._given and fit > self.amplitude - DETECTION * error
        return allowed or self._snr >= DETECTION

    @property
    def statement(self) -> str:
        """Sentences that say whether there is a background, and where the noise comes from."""
        found = f"the Hellings–Downs S/N is {self._snr:.1f}"
        if not self.background_detected:
            first = (
                f"No background is detected: {found}{', which refutes the given amplitude' * self._given}."
            )
        elif self._snr < DETECTION:
            first = f"The background is taken as given: {found}, which allows it."
        else:
            first = f"A background is detected: {found}."
        return (
            f"{first} Its amplitude is {'given' if self._given else 'fitted to the table'}, and the noise is "
            f"that of the table's {'σ' if self._turn is None else 'covariance'}."
        )

    def nulls(self) -> Iterator[Sets]:
        """Yield the user's null draws, or else the stand-in's, in batches."""
        if (given := self._nulls) is None:
            return self.simulated()
        return (self.of_rho(given[start : start + _AT_ONCE]) for start in range(0, len(given), _AT_ONCE))

    def sets(self, x: Floats, overlap: Floats | None = None) -> Sets:
        """Return the sets that these x of the stand-in give. Their sky has the Γ of `overlap`."""
        mean = self.isotropic if overlap is None else overlap
        fluctuations = (pair_products(x, self.pairs) - self.gain * mean) * self._scale
        return self.of_rho(mean + (fluctuations if self._turn is None else fluctuations @ self._turn.T))

    def of_rho(self, rho: Floats) -> Sets:
        """Return the sets that have these ρ. Their power is read from the scatter about the fitted curve."""
        fits, weights = rho @ self._weights, self._scale**-2
        power = np.sqrt(
            (rho - fits[:, None] * self.isotropic) ** 2 @ weights / (self.noise.sigma**2 @ weights)
        )
        return Sets(rho, power.clip(1e-6), None, 1.0 if self._given else fits.clip(self._floor))

    def on_products(self, rows: Floats) -> Floats:
        """Return the filter that does to fluctuations of x_a·x_b what `rows` does to those of ρ."""
        return (rows if self._turn is None else rows @ self._turn) * self._scale


def channels(
    data: Summary | PairData,
    selections: Sequence[Selection] = (None,),
    *,
    rng: np.random.Generator | int,
    n_draws: int,
    log10_amplitude: float | None = None,
    null_draws: ArrayLike | None = None,
) -> Iterator[Channel]:
    """Yield a channel for each selection of bins. Drop each before the next, and more take no more memory."""
    stream = checks.generator(rng)
    if isinstance(data, PairData):
        memory.require_memory(
            "The pair covariance", lambda n: 1.5 * n**4, "pulsars", len(np.unique(data.pairs))
        )
        yield TableChannel(data, n_draws, stream, log10_amplitude, null_draws)
        return
    for name, value in {"log10_amplitude": log10_amplitude, "null_draws": null_draws}.items():
        if value is not None:
            raise InputError(f"{option(name)} is for a table of pairs: a summary has its own")
    notify(*data.notices)
    if keep := len(selections) > 1:
        memory.require_memory("Simulating", lambda n: n * data.x.size, "n_draws", n_draws, 100)
    simulations = Simulations(data, n_draws, stream, keep=keep)
    for bins in selections:
        yield Channel(simulations, bins)


def selections(
    data: Summary | PairData,
    *,
    bin: int | None = None,
    bins: str | Sequence[int] | None = None,
    each_bin: bool = False,
) -> list[Selection]:
    """Return the selection that leads, and then each bin that is tried alone, if it is another.

    The first is `bin`, or the `bins` together, or all bins. `bins` may be a text such as ``"1-3,5"``.
    """
    asked = {"bin": bin, "bins": bins, "each_bin": each_bin or None}
    given = [name for name, value in asked.items() if value is not None]
    if isinstance(data, PairData):
        if given:
            raise InputError(f"{option(given[0])} needs a summary: a table of pairs has no frequency bins")
        return [None]
    if bins is not None and len(given) > 1:
        raise InputError(f"give {option(given[0])} or {option(given[1])}, not both")
    count = len(data.frequencies)
    chosen = _parsed(bins, count) if isinstance(bins, str) else bins if bin is None else [bin]
    lead = None if chosen is None else tuple(sorted({checks.integer(given[0], k, 1) for k in chosen}))
    if lead is not None and (not lead or lead[-1] > count):
        raise InputError(
            f"{option(given[0])} must be from 1 to {count}, the last frequency, not {asked[given[0]]}"
        )
    alone = range(1, count + 1) if each_bin else lead or ()
    return list(dict.fromkeys([lead, *((k,) for k in alone)]))


def _parsed(text: str, count: int) -> list[int]:
    ranges = [re.fullmatch(r"\s*(\d{1,9})\s*(?:[-–]\s*(\d{1,9})\s*)?", part) for part in text.split(",")]
    ends = [(int(each[1]), int(each[2] or each[1])) for each in ranges if each]
    if len(ends) < len(ranges) or any(low > high for low, high in ends):
        raise InputError(f"{option('bins')} must list bins as in 1-5 or 1,3,5, not {text!r}")
    return [k for low, high in ends for k in (*range(low, min(high, count)), high)]


def checked_nulls(null_draws: ArrayLike, n_pairs: int) -> Floats:
    """Return a user's draws of ρ for an isotropic background, shape (draws, pairs)."""
    nulls = checks.per_pair("null_draws", null_draws, n_pairs)
    if nulls.ndim != 2 or len(nulls) < _FEWEST_NULL_DRAWS:
        raise InputError(
            f"{option('null_draws')} must have {_FEWEST_NULL_DRAWS} or more rows, one a draw, but has shape "
            f"{nulls.shape}"
        )
    return nulls


def _filtered(waves: Floats, own: Floats) -> Floats:
    """Return what Fourier coefficients, shape (sets, pulsars, n), add to x: each pulsar's U times them."""
    return np.ascontiguousarray((waves.swapaxes(0, 1) @ own).swapaxes(0, 1))
