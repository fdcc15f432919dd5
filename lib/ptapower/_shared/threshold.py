"""A singular-value threshold κ for noisy data. The paper's κ = 1e13 is for data without noise."""

import numpy as np

from .checks import Floats

#: The paper's κ. It is the default without noise, and the highest that noise can lead to.
MAX_CONDITION = 1e13


def fisher_spectrum(response: Floats) -> Floats:
    """Return a whitened response's Fisher eigenvalues, largest first, to about 1e-15 of the largest."""
    wide = response if response.shape[1] > len(response) else response.T
    return np.linalg.eigvalsh(wide @ wide.T)[::-1].astype(float)


def condition_from_noise(eigenvalues: Floats, c0: float) -> float:
    """Return κ from the Fisher eigenvalues (largest first) and the monopole's power C_0.

    No positive sky has C_ℓ above C_0, which one source reaches. So in a mode whose eigenvalue is below 1/C_0,
    any sky stays under the noise, and κ leaves it out. However noisy the data, κ keeps as many modes as a
    dipole and a quadrupole have, and those that hold two thirds of a point source's squared S/N.
    """
    largest = eigenvalues[0]
    usable = eigenvalues[eigenvalues >= largest / MAX_CONDITION]
    for_a_source = 1 + np.argmax(np.cumsum(eigenvalues) >= 2 / 3 * eigenvalues.sum())
    always_kept = usable[: max(8, for_a_source)]
    kappa = largest * max(c0, 1 / always_kept[-1])
    # The margin puts the last of those modes clearly above the threshold.
    return min(1.005 * float(kappa), MAX_CONDITION)


def condition_from_data(response: Floats, rho: Floats) -> float:
    """Return κ for a whitened response, and whitened correlations of shape (pairs, data sets).

    The sky may be as bright as the fitted monopole, or as a flat spectrum that explains all the excess power.
    """
    eigenvalues = fisher_spectrum(response)
    monopole = response[:, 0]
    c0 = np.mean((monopole @ rho / (monopole @ monopole)) ** 2)
    flat = (np.mean(rho**2) - 1) * len(rho) / eigenvalues.sum()
    return condition_from_noise(eigenvalues, float(max(c0, flat)))
