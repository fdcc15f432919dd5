"""The channel of a table of pairs, which lacks the X and Z that simulations start from.

But σ and the amplitude tell how much of each pulsar's power is signal, and that is what the pair covariance
and the skewness of ρ depend on. So a table gets a stand-in: a summary whose σ are the table's, and whose
simulated fluctuations serve as those of the table's ρ.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from ..._shared import checks, memory
from ..._shared.checks import Floats, Integers
from ..._shared.errors import InputError
from ..._shared.notices import option
from ...paper.arrays import PulsarArray
from ...paper.noise import NoiseCovariance, amplitude_filter
from ...paper.response import hellings_downs
from ...words import spectrum as words
from ..timing.power_law import BINARY_GAMMA
from ..timing.summary import Summary, pair_products
from .channels import Channel, Sets
from .pairs import PairData, pair_places
from .simulations import Simulations
from .table_errors import table_error

#: A table shows a background from this Hellings–Downs signal-to-noise ratio on.
_BACKGROUND_SNR = 3.0
#: Two numbers that should be alike, and differ by this factor, are in different units.
_OTHER_UNITS = 1e6
_FEWEST_NULL_DRAWS = 20


class TableChannel(Channel):
    """A table of pairs. Its `summary` is the stand-in, of the pulsars that are in some pair."""

    null_method = "stand-in simulations"

    def __init__(
        self,
        data: PairData,
        n_draws: int,
        rng: np.random.Generator,
        known_noise: bool,
        log10_amplitude: float | None = None,
        null_draws: ArrayLike | None = None,
    ) -> None:
        used, pairs = np.unique(data.pairs, return_inverse=True)
        memory.require_memory("The pair covariance", lambda n: 1.5 * n**4, "pulsars", len(used))
        array = PulsarArray(data.array.directions[used], [data.array.names[a] for a in used])
        places = pair_places(pairs.reshape(-1, 2), len(array))
        order = np.argsort(places)
        places, rho, sigma = places[order], data.rho[order], data.noise.sigma[order]
        scatter = np.median(abs(rho) / sigma)
        if scatter > _OTHER_UNITS:
            raise InputError(
                f"rho is typically {scatter:.0e} times sigma. The column sigma must hold standard errors in "
                "the units of rho, and not their squares"
            )

        # The S/N is that of the usual optimal statistic, which weights the pairs by σ alone.
        curve = hellings_downs(data.separations)
        self._snr = float(curve[order] @ (rho / sigma**2) / np.linalg.norm(curve[order] / sigma))
        weights, error = amplitude_filter(curve, data.noise)
        self._weights, self._fit = weights[order], float(weights @ data.rho)
        self._given = log10_amplitude is not None
        amplitude = max(self._fit, error)
        if self._given:
            amplitude = 100.0 ** checks.number("log10_amplitude", log10_amplitude, -50, 50)
        refusal = InputError(words.refuted(option("log10_amplitude", log10_amplitude), self._fit, error))
        if not 1 / _OTHER_UNITS < amplitude / error < _OTHER_UNITS and self._given:
            raise refusal

        rho, sigma = rho / amplitude, sigma / amplitude
        summary = stand_in(array, array.pairs[places], rho, sigma)
        super().__init__(Simulations(summary, n_draws, rng, known_noise))
        self.pairs, self.isotropic = self.pairs[places], curve[order]
        self.gain = self.in_bins = self.gain[places]
        self.amplitude, self._least_amplitude = amplitude, error / amplitude

        # The stand-in's fluctuations are scaled to each pair's σ, then turned to have any given covariance.
        self._scale, self._turn = sigma / np.sqrt(self.gain), None
        stretch = self._scale * self.gain
        self.covariance = summary.pair_covariance()[np.ix_(places, places)] * np.outer(stretch, stretch)
        if not data.noise.is_diagonal:
            whitening = self.noise.whiten(np.eye(len(rho)))
            self.covariance = data.noise.values[np.ix_(order, order)] / amplitude**2
            self.noise = NoiseCovariance(self.covariance, len(rho))
            self._turn = self.noise.colour(whitening)
        self.observed = self._of_rho(rho[None])

        if null_draws is not None:
            nulls = checks.per_pair("null_draws", null_draws, len(rho))
            if nulls.ndim != 2 or len(nulls) < _FEWEST_NULL_DRAWS:
                raise InputError(
                    f"{option('null_draws')} must have {_FEWEST_NULL_DRAWS} or more rows, one for each "
                    f"draw, but has shape {nulls.shape}"
                )
            self.given_nulls, self.null_method = self._of_rho(nulls[:, order] / amplitude), "null draws"
        self._error = table_error(self)
        if self._given and self.testable:
            # A bright source distorts the Hellings–Downs fit, so skies with a source set its range.
            fits = self.sets_with_sources().rho @ self._weights
            if not fits.min() < self._fit / amplitude < fits.max():
                raise refusal

    @property
    def has_background(self) -> bool:
        """Whether the correlations show a background, or the user assumed one by giving its amplitude."""
        return self.testable and (self._given or self._snr >= _BACKGROUND_SNR)

    @property
    def testable(self) -> bool:
        """Whether isotropy can be tested. A clock or ephemeris error would pass for an anisotropy."""
        return self._error is None

    @property
    def facts(self) -> dict[str, Any]:
        """What every result says of its data: the fields of `Measurement`."""
        found = self.testable and self._snr >= _BACKGROUND_SNR
        assumed = self.amplitude if self._given else None
        if self._error:
            statement = words.table_error(*self._error, *self.amplitude_fit)
        else:
            statement = words.table_statement(self._snr, found, *self.amplitude_fit, assumed)
        return {
            "background_detected": found,
            "has_background": self.has_background,
            "statement": statement,
            "noise": self.simulations.noise,
            "bins_used": None,
        }

    @property
    def amplitude_fit(self) -> tuple[float, float]:
        """A² from the Hellings–Downs fit, and its error, which includes the background's own variance."""
        return self._fit, self.amplitude * float(self._weights @ self.covariance @ self._weights) ** 0.5

    def sets(self, x: Floats, overlaps: Floats | None = None) -> Sets:
        """Return the sets that these x of the stand-in give. The default `overlaps` are isotropic."""
        mean = self.isotropic if overlaps is None else overlaps[:, *self.pairs.T]
        fluctuations = (pair_products(x, self.pairs) - self.gain * mean) * self._scale
        return self._of_rho(mean + (fluctuations if self._turn is None else fluctuations @ self._turn.T))

    def on_products(self, rows: Floats) -> Floats:
        """Return the filter that does to fluctuations of x_a·x_b what `rows` does to those of ρ."""
        return (rows if self._turn is None else rows @ self._turn) * self._scale

    def _of_rho(self, rho: Floats) -> Sets:
        """Return the sets that have these ρ. Their power is read from the scatter about the fitted curve."""
        fits = rho @ self._weights[:, None]
        weights = self._scale[:, None] ** -2
        power = np.sqrt((rho - fits * self.isotropic) ** 2 @ weights / (self.covariance.diagonal() @ weights))
        return Sets(rho, power.clip(1e-6), None, 1.0 if self._given else fits.clip(self._least_amplitude))


def stand_in(array: PulsarArray, pairs: Integers, rho: Floats, sigma: Floats) -> Summary:
    """Return a summary, without data, whose σ are near those of a table. ρ and σ are in units of A².

    At frequency k, the background has the share 1/(1 + (k/k_a)^(13/3)) of pulsar a's power. The knees k_a are
    fitted so that 1/σ_ab² is the sum of the products of those shares, as it is for the optimal statistic.
    """
    from scipy.optimize import least_squares

    a, b = pairs.T
    falls = _one_bin(len(array), pairs, rho / sigma)
    if falls is None:
        n_frequencies = 8 if sigma.min() > 1 / 3 else 16
        falls = BINARY_GAMMA * np.log(1 + np.arange(n_frequencies)).repeat(2)

    def misfit(knees: Floats) -> Floats:
        shares = expit(knees[:, None] - falls)
        return np.log((shares @ shares.T)[a, b] * sigma**2)

    def slopes(knees: Floats) -> Floats:
        shares = expit(knees[:, None] - falls)
        ratios = (shares * (1 - shares)) @ shares.T / (shares @ shares.T)
        unit = np.eye(len(array))
        return unit[a] * ratios[a, b, None] + unit[b] * ratios[b, a, None]

    bounds = -80, falls[-1] + 5
    knees = least_squares(misfit, np.zeros(len(array)), slopes, bounds, ftol=1e-10, max_nfev=60).x
    shares = expit(knees[:, None] - falls)
    z = shares[..., None] * np.eye(len(falls))
    hertz = np.linspace(1, 2, len(falls) // 2)
    return Summary(array, 0 * shares, z, np.ones(len(falls)), frequencies=hertz, log10_amplitude=0, gamma=0)


def _one_bin(n_pulsars: int, pairs: Integers, ratios: Floats) -> Floats | None:
    """If ρ/σ is of one frequency bin, return how far its two coefficients fall short in log power; else None.

    The products of one sine and one cosine make a matrix of rank two. The timing model can take more from one
    than from the other, which shows in the ratio of the two eigenvalues.
    """
    a, b = pairs.T
    matrix = np.zeros((n_pulsars, n_pulsars))
    for _ in range(30):  # the diagonal and the missing pairs are filled in from the last round
        matrix[a, b] = matrix[b, a] = ratios
        levels, vectors = np.linalg.eigh(matrix)
        matrix = vectors[:, -2:] * levels[-2:].clip(0) @ vectors[:, -2:].T
    if np.sum((matrix[a, b] - ratios) ** 2) >= 0.05 * np.sum(ratios**2):
        return None
    return -np.log([1, max(levels[-2] / levels[-1], 0.03)])
