"""Simulations of the flat level, which give its error with fitted noise and the chance of a detection.

They copy those of `ptapower.measure_spectrum`, but replace the data by the number of equal, independent
samples that gives the same Σ K². That is about two for one frequency bin. The symbols are those of `kernel`.

Fitted noise costs because C_0 is then measured from the same data. A source that raises the pulsars' power
also raises what the estimate is divided by, so the estimate responds less to it. The simulations therefore
scale each data set to the model's total power, and let its fitted amplitude follow that power. They do not
fit each pulsar's red noise again. The chapter on forecasts compares them with the spectrum's, which do.
"""

from collections.abc import Iterator
from itertools import count, islice
from math import ceil

import numpy as np
import scipy.sparse

from .._shared.checks import Floats
from ..analysis.timing.overlap import overlap_root
from ..paper.arrays import fibonacci_array
from .kernel import Kernel, fisher_kernel, isotropic_correlations, real_patterns
from .pairs import bin_slice

#: The number of skies with sources, and the least number of isotropic draws that pass a threshold.
_SKIES, _FALSE_ALARMS = 1000, 20
#: The fewest and the most isotropic skies that the error takes, with as many that have a source. Between
#: them, the number falls as the array grows, to save time. The error scatters by 4% with 4,000 skies.
_ERROR_SKIES, _SKIES_TIMES_PULSARS = (400, 8000), 240_000
#: With more samples than this, the error just falls as their number.
_MOST_SAMPLES = 32
#: Sources stand at so many evenly spread places.
_PLACES = 2048


def null_draws(false_alarm: float) -> int:
    """Return the number of isotropic draws that set the threshold of a detection."""
    return max(2 * _SKIES, round(_FALSE_ALARMS / false_alarm))


class FlatLevel:
    """The flat level of one date and bin. `information` has each pulsar's U, and `kernel` is made from it."""

    def __init__(self, kernel: Kernel, information: Floats, bin: int | None) -> None:
        # A coarser grid will do unless many pulsars see the background, which sharpens the filter's beam.
        sample = kernel.pairs.sample
        nside = np.clip(round(np.sqrt(np.trace(sample.signal) / 2)), 5, kernel.nside)
        self.sample = fisher_kernel(kernel.directions, sample, nside)
        self.n_samples = float(np.linalg.norm(kernel.matrix) / np.linalg.norm(self.sample.matrix))
        # These are the antenna patterns at each place, for one polarization and then for the other.
        patterns = real_patterns(kernel.directions, fibonacci_array(_PLACES).directions)
        self._patterns = np.ascontiguousarray(np.hstack(list(patterns)).T, self.sample.root.dtype)
        hellings_downs = isotropic_correlations(kernel.directions, kernel.directions)
        self._isotropic_root = overlap_root(hellings_downs, len(information)).astype(self._patterns.dtype)
        # A pulsar's weight in the data's total power is tr U². The samples hold only the part of its modes
        # that it shares with the pulsars on which the flat level rests.
        kept = bin_slice(bin)
        self._power_weights = np.sum(information[:, kept, kept] ** 2, axis=(1, 2))
        shares = np.diag(kernel.pairs.coherence).clip(1e-90)
        in_common = kernel.pairs.coherence**2 / np.outer(shares, shares)
        importance = np.diag(sample.signal) ** 2
        self._sampled_weights = self._power_weights * np.minimum(in_common @ importance / importance.sum(), 1)
        self._fit_exponent = _fit_exponent(information, kept, hellings_downs)

    def fitted_error(self) -> float:
        """Return the scatter under isotropy, over the mean response to the level of one source.

        As in the spectrum, that level is uniform from 0 to 1, and each estimate is divided by the information
        that its own fit expects. The seed is fixed, so that the error changes smoothly with the date.
        """
        size = np.clip(_SKIES_TIMES_PULSARS // len(self.sample.root), *_ERROR_SKIES)
        rng, levels = np.random.default_rng(0), np.linspace(0, 1, size)
        simulated = min(self.n_samples, _MOST_SAMPLES)
        precisions = [0.0]
        for isotropic, with_source, power in islice(self.draws(size, 1, levels, rng), ceil(simulated)):
            estimates = (with_source - isotropic.mean()) / power**self._fit_exponent
            precisions.append(estimates @ levels / (levels @ levels) / isotropic.std())
        precision = np.interp(simulated, range(len(precisions)), precisions) * self.n_samples / simulated
        return float(1 / precision) if precision > 0 else np.inf

    def detection_probability(self, sources: int, false_alarm: float, seed: int) -> float:
        """Return the share of skies of equal sources whose flat level passes the isotropic threshold."""
        chances = [false_alarm]
        draws = self.draws(null_draws(false_alarm), sources, np.ones(_SKIES), np.random.default_rng(seed))
        for isotropic, with_sources, _ in islice(draws, ceil(self.n_samples)):
            threshold = np.quantile(isotropic, 1 - false_alarm)
            chances.append(float(np.mean(with_sources > threshold)))
            if chances[-1] == 1:
                break
        return float(np.interp(self.n_samples, range(len(chances)), chances))

    def draws(
        self, n_null: int, sources: int, levels: Floats, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """Yield Σq, less a constant, for isotropy and for skies of sources: after one sample, two, and so on.

        Each data set is first scaled to the model's total power, as the spectrum scales it. The third array
        is that power over the model's, for the skies of sources.

        Args:
            n_null: The number of isotropic skies.
            sources: The number of equal sources in each of the other skies.
            levels: For each of those, the square of the sources' share of the power. The rest is isotropic.
            rng: The generator.
        """
        kernel, dtype, n_skies = self.sample, self.sample.root.dtype, len(levels)
        gain, share = kernel.pairs.factors[0].astype(dtype), np.diag(kernel.pairs.coherence)
        in_sources = np.pad(np.sqrt(levels), (n_null, 0))[:, None]

        # A sky is a row that holds the sources' power at each place, for both polarizations.
        places = n_null + np.arange(n_skies).repeat(sources), rng.integers(_PLACES, size=n_skies * sources)
        each_source = in_sources[n_null:].repeat(sources) / sources
        skies = scipy.sparse.csr_array((each_source, places), (len(in_sources), _PLACES))
        skies = scipy.sparse.hstack([skies, skies], format="csr", dtype=dtype)

        # The Earth term is shared, and has half of a pulsar's power Γ_aa. The rest of its variance is not.
        earth_power = skies @ self._patterns**2 + (1 - in_sources) / 2
        variance = 1 - share + 2 * share * earth_power
        of_noise = np.sqrt(variance - gain**2 * earth_power).astype(dtype)
        of_rest = np.sqrt(1 - in_sources).astype(dtype)
        # The total power also has modes that the samples leave out. They scatter as those of another sky do.
        mean_squares = variance.astype(dtype)
        left_out = mean_squares * (self._power_weights - self._sampled_weights).astype(dtype)

        seen = gain[:, None] * kernel.patterns
        bias_form = _bias_form(kernel, seen)
        isotropic_map = np.sum(seen * (kernel.inverse @ seen), axis=(0, 1))
        isotropic_map -= np.diag(kernel.inverse) @ kernel.diagonal
        monopole = (kernel.monopole * kernel.flat).astype(dtype)
        dirty = np.zeros((len(in_sources), len(monopole)), dtype)
        bias, squares = np.zeros((2, len(in_sources)))
        for n_samples in count(1):
            waves = skies.sqrt()
            waves.data *= rng.standard_normal(waves.nnz, dtype)
            noise = rng.standard_normal(variance.shape, dtype)
            # Random numbers are the slowest step, so the isotropic part takes those of another sky's noise.
            earth_term = waves @ self._patterns + of_rest * (
                np.roll(noise, n_samples, axis=0) @ self._isotropic_root
            )
            x = gain * earth_term + of_noise * noise

            weighted = x @ kernel.inverse
            for polarization in seen:
                dirty += (weighted @ polarization) ** 2
            dirty -= weighted**2 @ kernel.diagonal
            dirty -= isotropic_map
            dirty -= np.outer(dirty.sum(axis=1), monopole)
            bias += np.vecdot(weighted @ bias_form, weighted)
            another_sky = np.roll(x**2 / mean_squares, -50, axis=0)
            squares += x**2 @ self._sampled_weights + np.vecdot(another_sky, left_out)
            power = np.maximum(squares / n_samples / self._power_weights.sum(), 0.5)
            sums = np.vecdot(dirty, dirty) / (2 * power) ** 2 - bias / power
            yield sums[:n_null], sums[n_null:], power[n_null:]


def _fit_exponent(information: Floats, kept: slice, hellings_downs: Floats) -> float:
    """Return how the fitted information on the pairs goes with the data's power in the `kept` coefficients.

    If A² rises by a factor, the power rises by that factor to the exponent u, the background's mean share.
    The information, which goes as U², rises by the exponent 2(1 − u). The fit of A² also hears the other bins
    and the correlations, so this power moves it only in proportion to its part of the Fisher information.
    """
    rows, own = information[:, kept], information[:, kept, kept]
    u = np.sum(own @ rows * rows) / np.sum(own**2)
    overlap = hellings_downs + np.eye(len(own)) / 2
    whole = np.sum(overlap**2 * np.tensordot(information, information, ((1, 2), (1, 2))))
    return float(2 * (1 - u) / u * np.sum(rows**2) / whole)


def _bias_form(kernel: Kernel, seen: Floats) -> Floats:
    """Return the quadratic form of Σ E C⁻¹ E over the grid, with no monopole in any E.

    `seen` holds √u·F for each polarization, so that E is Σ seen seenᵀ − diag(λ) at each point.
    """
    diagonal, inverse = kernel.diagonal, kernel.inverse
    weighted = inverse @ seen
    overlap = np.einsum("iap,jap->ijp", seen, weighted)
    # Only the symmetric part of a quadratic form matters, so one cross term is taken twice.
    left = np.einsum("ijp,jap->iap", overlap, seen) - 2 * weighted * diagonal
    form = np.sum(left @ seen.mT, axis=0) + inverse * (diagonal @ diagonal.T)
    # Projecting the monopole out adds one product of the E of two skies.
    kappa, flat = kernel.monopole, kernel.flat
    first, second = kernel.filters(np.column_stack([kappa @ kappa * flat - 2 * kappa, flat]))
    return form + first @ inverse @ second
