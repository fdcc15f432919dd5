"""What we compute to test the paper's claims, from inputs that a test can replace with wrong ones."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

import ptapower as pp

from .configurations import MAIN, Configuration, configurations
from .stored import PAPER

Floats = NDArray[np.float64]
#: The arrays whose positions were recovered. The fourth of the paper's Table II could not be.
RECOVERED = ("uniform-20", "clustered-20", "fibonacci-20")


def reach(prediction: pp.Prediction) -> int:
    """Return the ℓ up to which every bias is within one standard deviation, or −1 if the first is not."""
    biased = np.flatnonzero(abs(prediction.bias) > prediction.std)
    first_biased = biased[0] if biased.size else len(prediction.bias)
    return int(first_biased) - 1


def condition_number(matrix: Floats) -> float:
    """Return the ratio of a matrix's largest singular value to its smallest."""
    return float(np.linalg.cond(matrix))


def worst_pull(
    estimators: Mapping[int, pp.Estimator],
    expected: Mapping[int, pp.Prediction],
    response: pp.Response,
    cl: Floats,
) -> float:
    """Return the most standard errors by which a mean or variance of 400 skies misses its closed form."""
    count, pulls = 400, []
    rho = pp.simulate_correlations(response, cl, rng=0, size=count)
    for l_rec, estimator in estimators.items():
        scaled = (estimator(rho) - expected[l_rec].mean) / expected[l_rec].std
        # Each of these has a mean of zero: the first if the mean is right, the second if the variance is too.
        for excess in (scaled, scaled**2 - 1):
            standard_error = excess.std(axis=0) / np.sqrt(count)
            pulls.append(abs(excess.mean(axis=0)) / standard_error)
    return float(np.concatenate(pulls).max())


@dataclass(frozen=True, eq=False)
class Evidence:
    """The paper's settings, and the quantities that follow from them. Each is computed when first asked for.

    Attributes:
        response: The main array's response, out to the end of the finest sky.
        runs: What papermill found for each array.
        arrays: The arrays, by name.
        dense: The dense array's F_ℓ.
        low: The conventional truncation multipole, ℓ_Npair.
        high: The recommended one, ℓ_res.
        max_condition: κ.
        max_bias_condition: κ_M.
        mild_bias_condition: The lowest κ_M of appendix C.
        conditions: The two κ that appendix C compares.
        nside: The HEALPix grid.
        pairing: The convention for matching eigenvectors.
        fraction: The share of them that must match.
        simulated_power: The C_ℓ of the skies that are compared with the closed forms for C_ℓ = 1.
    """

    response: pp.Response = field(default_factory=lambda: pp.harmonic_response(pp.named_array(MAIN), 250))
    runs: Mapping[str, Configuration] = field(default_factory=configurations)
    arrays: Mapping[str, pp.PulsarArray] = field(
        default_factory=lambda: {name: pp.named_array(name) for name in pp.PAPER_ARRAYS}
    )
    dense: Floats = field(default_factory=lambda: pp.dense_fisher(20))
    low: int = PAPER["arrays"][MAIN]["l_npair"]
    high: int = PAPER["arrays"][MAIN]["l_res"]
    max_condition: float = 1e13
    max_bias_condition: float = 1e4
    mild_bias_condition: float = 10
    conditions: tuple[float, float] = (1e10, 1e15)
    nside: int = 32
    pairing: str = "overlap"
    fraction: float = 0.9
    simulated_power: float = 1

    def predict(self, estimator: pp.Estimator, l_gwb: int) -> pp.Prediction:
        """Return an estimator's mean and covariance for C_ℓ = 1 up to `l_gwb`, with no noise."""
        return estimator.predict(self.response, np.ones(l_gwb + 1))

    def debiased(self, l_rec: int, max_bias_condition: float) -> pp.Estimator:
        """Return the debiased estimator."""
        return pp.debiased_estimator(
            self.response, l_rec, max_condition=self.max_condition, max_bias_condition=max_bias_condition
        )

    def l_res(self, name: str) -> int:
        """Return an array's ℓ_res."""
        return self.runs[name].reading(self.pairing, self.fraction)

    @cached_property
    def standard(self) -> dict[int, pp.Estimator]:
        """The standard estimator at each truncation multipole."""
        return {
            l_rec: pp.standard_estimator(self.response, l_rec, max_condition=self.max_condition)
            for l_rec in (self.low, self.high)
        }

    @cached_property
    def modelled(self) -> dict[int, pp.Prediction]:
        """Their statistics for a sky that ends at the higher truncation."""
        return {l_rec: self.predict(each, self.high) for l_rec, each in self.standard.items()}

    @cached_property
    def finest(self) -> dict[int, pp.Prediction]:
        """Their statistics for a sky that runs to the end of the response."""
        return {l_rec: self.predict(each, self.response.lmax) for l_rec, each in self.standard.items()}

    @cached_property
    def windows(self) -> dict[int, Floats]:
        """The square part of their bias matrices M."""
        return {l_rec: each.windows(self.response.truncated(l_rec)) for l_rec, each in self.standard.items()}

    @cached_property
    def l_eff(self) -> float | None:
        """The half-power scale at the higher truncation."""
        return pp.effective_multipole(self.windows[self.high])

    @cached_property
    def below_l_eff(self) -> slice:
        """The multipoles that the paper recommends reporting."""
        return slice(None if self.l_eff is None else int(self.l_eff) + 1)

    @cached_property
    def eigenvalues(self) -> Floats:
        """The eigenvalues of the Fisher matrix, from the whole of the exact response."""
        return np.linalg.svd(self.response.band_root(0, self.response.lmax), compute_uv=False) ** 2

    def pixel_error(self) -> float:
        """Return the largest relative error of an eigenvalue on the HEALPix grid."""
        maps = pp.response_maps(self.response.array, self.nside)
        return self._error(maps * np.sqrt(4 * np.pi / maps.shape[1]))

    def truncation_error(self, l_rec: int) -> float:
        """Return the largest relative error of an eigenvalue when the harmonics end at `l_rec`."""
        return self._error(self.response.band_root(0, l_rec))

    def _error(self, root: Floats) -> float:
        values = np.linalg.svd(root.T, compute_uv=False) ** 2
        padded = np.pad(values, (0, len(self.eigenvalues) - len(values)))
        return float(abs(padded / self.eigenvalues - 1).max())
