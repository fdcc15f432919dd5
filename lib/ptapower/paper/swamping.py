"""Whether noise swamps a regularized map or its spectrum, and a κ at which it would not.

A mode of the whitened response with singular value s enters the map with the noise variance 1/s², and κ
admits every mode down to s² = s_max²/κ.
"""

import numpy as np

from .._shared.checks import Floats
from . import sphere
from .noise import NoiseCovariance
from .response import Response

# The κ that are tried, from the highest. A Gram matrix keeps enough digits down to 1e-12 of its norm.
_EXPONENTS = range(12, 0, -1)
# A map is swamped above the first ratio of noise power to signal power, and is sound below the second.
_SWAMPED_MAP, _SOUND_MAP = 2.0, 0.5
# Nor is it swamped if noise accounts for less than this share of the power that it has.
_LEAST_SHARE = 0.1
#: Errors on C_ℓ/C_0 below this are never called swamped.
SMALL_ERROR = 0.1
# A κ that would do gives errors of at most this, and at most a tenth of the present ones.
_SOUND_ERROR = 0.3


def swamped_map(response: Response, noise: NoiseCovariance, rho: Floats, rows: Floats, rank: int) -> str:
    """Return a notice if noise swamps the map that the filter `rows` makes of ρ, and else an empty string.

    The signal is taken to be the fitted monopole and a flat spectrum at the level that ρ suggests.
    """
    white, unit = _whitened(response, noise)
    sets = rho.reshape(-1, response.n_pairs).T
    noise_power = np.sum((noise.through(rows) * unit) ** 2)
    if noise_power < _LEAST_SHARE * np.sum((rows @ sets * unit) ** 2) / sets.shape[1]:
        return ""
    data = noise.whiten(sets)
    gram = white.T @ white if white.shape[1] < len(white) else white @ white.T
    length = np.linalg.norm(white[:, 0])
    shape = white[:, 0] / length
    along, overlap = shape @ data, shape @ white
    monopole = max(np.mean(along**2) - 1, 0) / length**2
    # The QML estimate of one band that holds every ℓ ≥ 1, with the monopole projected out.
    excess = np.mean(np.sum((white.T @ (data - np.outer(shape, along))) ** 2, axis=0))
    excess -= np.trace(gram) - overlap @ overlap
    norm = np.sum(gram**2)
    fisher = norm - 2 * np.sum((white @ overlap) ** 2) + (overlap @ overlap) ** 2
    level = max(excess, 0) / fisher if fisher > 1e-12 * norm else 0.0

    if noise_power <= _SWAMPED_MAP * (monopole + (rank - 1) * level):
        return ""
    finding = f"Noise swamps this clean map: κ admits {rank} modes, and the faint ones hold little but noise."
    values = np.linalg.eigvalsh(gram)[::-1]
    for exponent in _EXPONENTS:
        kept = values[values > values[0] / 10**exponent]
        if len(kept) < rank and np.sum(1 / kept) <= _SOUND_MAP * (monopole + (len(kept) - 1) * level):
            return (
                f"{finding} κ = 1e{exponent} would do: it keeps {len(kept)}, whose noise has under half the "
                "power of the signal, if that is the fitted monopole and a flat spectrum."
            )
    return f"{finding} These data are so noisy that even κ = 10 would not leave the signal well above it."


def swamped_spectrum(
    response: Response, noise: NoiseCovariance, lmax: int, c0: float, rank: int, stated: float
) -> str:
    """Return a notice if a lower κ would mend the standard estimator's errors, and else an empty string.

    The estimator keeps `rank` modes, is blind to the monopole, and is read from ℓ = 1 to `lmax`, where its
    largest error on C_ℓ/C_0 is `stated`. It is swamped if that is above 1, the bound of a positive sky, or if
    a lower κ would give a tenth of the error and still recover half of a flat spectrum.
    """
    white, unit = _whitened(response, noise)
    low = white[:, 1 : sphere.n_modes(lmax)]
    tall = white.shape[1] < len(white)
    values, vectors = np.linalg.eigh(white.T @ white if tall else white @ white.T)
    usable = values > values[-1] / 10 ** _EXPONENTS[0]
    values, vectors = values[usable][::-1], vectors[:, usable][:, ::-1]
    left = white @ vectors / np.sqrt(values) if tall else vectors
    right = low.T @ left / np.sqrt(values)
    along = white[:, 0] @ left / np.linalg.norm(white[:, 0])
    edges = sphere.edges(lmax)[1:] - 1

    def worst(count: int) -> tuple[float, float]:
        """Return the largest error on C_ℓ/C_0, and the least share of a flat spectrum that is kept."""
        errors, shares = [], []
        for block in np.split(right[:, :count], edges[1:-1]):
            root = block / np.sqrt(values[:count])
            covariance = root @ root.T - np.outer(root @ along[:count], root @ along[:count])
            errors.append(np.sqrt(2) * np.linalg.norm(covariance) / len(block) / (c0 * unit * unit))
            shares.append(np.sum(block**2) / len(block))
        return float(max(errors)), float(min(shares))

    # Past the modes that a Gram matrix resolves, the estimator's own error has to serve.
    present = worst(rank)[0] if rank <= len(values) else stated
    if present <= SMALL_ERROR:
        return ""
    finding = "Noise swamps these estimates, because κ admits modes that hold little but noise."
    for exponent in _EXPONENTS:
        count = int(np.sum(values > values[0] / 10**exponent))
        error, share = worst(count)
        if count < rank and error <= min(_SOUND_ERROR, present / 10) and (present > 1 or share >= 0.5):
            verdict = "would do" if share >= 0.5 else "would tame the noise, at the cost of a large bias"
            return (
                f"{finding} For the standard estimator κ = 1e{exponent} {verdict}: its errors on C_ℓ/C_0 "
                f"are then at most {error:.2g}, and at worst it recovers {share:.0%} of a flat spectrum. "
                "The default estimator (QML) needs no κ."
            )
    if present <= 1 or count >= rank:
        return ""
    return (
        f"{finding} Even κ = 10 leaves the standard estimator errors of up to {error:.2g} on C_ℓ/C_0. The "
        "default estimator (QML) needs no κ."
    )


def _whitened(response: Response, noise: NoiseCovariance) -> tuple[Floats, float]:
    """Return the whitened response over its largest entry, and that entry, so that units do not matter."""
    white = noise.whiten(response.matrix)
    unit = float(max(white.max(), -white.min()))
    return white / unit, unit
