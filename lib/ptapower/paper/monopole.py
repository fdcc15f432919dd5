"""The isotropic part of the sky, and the fit of the Hellings–Downs curve that measures it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks
from .._shared.checks import Floats, read_only
from .noise import NoiseCovariance, NoiseLike, checked_inputs
from .response import Response

#: P_00 for a unit amplitude A² in ⟨ρ⟩ = A²·HD.
P00_PER_AMPLITUDE = 3 / (4 * np.sqrt(np.pi))


def template(response: Response) -> Floats:
    """Return the correlations of an isotropic sky of unit amplitude, shape (pairs,)."""
    return P00_PER_AMPLITUDE * response.matrix[:, 0]


def amplitude_filter(shape: Floats, noise: NoiseCovariance) -> tuple[Floats, float]:
    """Return the weights of the least-squares fit of `shape` to data, and the fit's standard error."""
    white = noise.whiten(shape[:, None]).T
    norm = float(np.linalg.norm(white))
    return noise.unwhiten_filter(white / norm**2)[0], 1 / norm


def projected(rows: Floats, response: Response, noise: NoiseCovariance) -> Floats:
    """Return a filter that subtracts the fitted monopole before it applies `rows`."""
    shape = template(response)
    return rows - np.outer(rows @ shape, amplitude_filter(shape, noise)[0])


@dataclass(frozen=True, eq=False)
class Amplitude:
    """A fit of ⟨ρ⟩ = A²·HD. Make one with `fit_amplitude`.

    Attributes:
        value: A², in the units of ρ, with the batch shape of ρ.
        error: Its standard error, from the noise.
    """

    value: Floats
    error: float

    @property
    def c0(self) -> Floats:
        """The monopole's power C_0 = P_00² = 9A⁴/(16π), in units of ρ²."""
        return (P00_PER_AMPLITUDE * self.value) ** 2


def fit_amplitude(response: Response, rho: ArrayLike, *, noise_cov: NoiseLike) -> Amplitude:
    """Return the generalized least-squares fit of A² in ⟨ρ⟩ = A²·HD, for ρ of shape (…, pairs).

    With variances alone this is the optimal statistic (Anholm et al. 2009, arXiv:0809.0701). With a pair
    covariance it is the estimator of Allen and Romano (2023, arXiv:2208.07230). Without noise the weights
    are equal and the error is zero.

    Example:
        >>> array = pp.fibonacci_array(10)
        >>> rho = 2 * pp.hellings_downs(array.separations)
        >>> fit = pp.fit_amplitude(pp.harmonic_response(array, 0), rho, noise_cov=0.01)
        >>> print(f"{fit.value:.2f}")
        2.00
    """
    noise = checked_inputs(response, noise_cov)
    return amplitude_and_weights(response, checks.per_pair("rho", rho, response.n_pairs), noise)[0]


def amplitude_and_weights(
    response: Response, rho: Floats, noise: NoiseCovariance
) -> tuple[Amplitude, Floats]:
    """Return the fit, and the weights that give it from ρ."""
    weights, error = amplitude_filter(template(response), noise)
    # Indexing with () turns an array without axes into a NumPy float, and leaves any other as it is.
    value = read_only(np.asarray(rho @ weights))[()]
    return Amplitude(value, 0.0 if noise.is_zero else error), weights
