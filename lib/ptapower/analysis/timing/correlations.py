"""What the correlations between pulsars add to ln L: ½ xᵀ(1 + DU)⁻¹Dx − ½ ln det(1 + DU).

Here D = (R − 1) ⊗ 1, and R is the overlap matrix Γ scaled to a unit diagonal. The matrices have a row for
each Fourier coefficient of each pulsar, but the background stands out from the noise in few combinations of
those. Two choices of combinations make the problem small.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, cho_solve

from ..._shared.checks import Floats
from ..._shared.errors import InputError
from .pulsar_terms import Modes

#: A combination is faint if the background has less than this share of its variance.
_FAINT = 0.05
#: With more modes of single pulsars than this, patterns across the pulsars are quicker.
_MOST_PULSAR_MODES = 400


def correlations(modes: Modes, overlaps: Floats, *, exact: bool = False) -> Floats:
    """Return what the correlations add to ln L, for skies along the first axis of both arguments.

    Unless it is `exact`, faint combinations are approximated.
    """
    count = overlaps.shape[1]
    scale = np.sqrt(overlaps.diagonal(axis1=1, axis2=2).clip(1e-30))
    differences = overlaps / (scale[:, :, None] * scale[:, None]) * (1 - np.eye(count))
    # D grows with the number of pulsars, so a larger array must keep fainter modes.
    strong = modes.shares > (0 if exact else min(_FAINT, 3 / count))
    result = []
    for d, kept, *parts in zip(differences, strong, *modes, strict=True):
        if exact or np.count_nonzero(kept) <= _MOST_PULSAR_MODES:
            result.append(_in_pulsar_modes(Modes(*parts), d, kept))
        else:
            result.append(_in_patterns(Modes(*parts), d))
    return np.array(result)


def _in_pulsar_modes(modes: Modes, d: Floats, kept: NDArray[np.bool_]) -> float:
    """Work in the `kept` eigenvectors of each pulsar's U.

    With U = WWᵀ, b = WᵀDx and M = 1 + WᵀDW, the result is ½ xᵀDx − ½ bᵀM⁻¹b − ½ ln det M. The modes that W
    leaves out count through the first term alone.
    """
    x = (modes.x[:, None] @ modes.vectors)[:, 0]
    dx = d @ x
    counts = kept.sum(axis=1)
    w = modes.vectors[kept] * np.sqrt(modes.shares[kept])[:, None]
    b = np.vecdot(w, dx.repeat(counts, axis=0))
    m = w @ w.T.copy()  # Without the copy, NumPy takes a slower route for symmetric products.
    m *= d.repeat(counts, axis=1).repeat(counts, axis=0)
    np.fill_diagonal(m, 1)
    try:
        root = np.linalg.cholesky(m.T)  # SciPy's would start a second pool of threads, and slow all the rest.
    except np.linalg.LinAlgError:
        raise InputError(
            "this overlap is singular, and at so high an amplitude the noise is lost in round-off"
        ) from None
    solved = blas.dtrsv(root.T, b, trans=True) if len(b) else b  # root⁻¹ b
    return float(np.vdot(x, dx) - solved @ solved) / 2 - float(np.log(root.diagonal()).sum())


def _in_patterns(modes: Modes, d: Floats) -> float:
    """Work in patterns across the pulsars, the columns of V in D = VVᵀ − c.

    Waves correlate the pulsars mostly in a few patterns, such as the five of the quadrupole, however many
    pulsars there are. With b = Vᵀx and M = 1 + VᵀUV, the patterns add ½ bᵀM⁻¹b − ½ ln det M. Those that are
    faint at some frequency are taken to be independent of all others there, which keeps M small.
    """
    # First take the power c out of each pulsar, which changes its x and U.
    c = -np.linalg.eigvalsh(d)[0]
    left = 1 - c * modes.shares
    alone = -c * np.sum(modes.x**2 / left) - np.log(left).sum()
    shares = modes.shares / left
    x = ((modes.x / left)[:, None] @ modes.vectors)[:, 0]
    u = modes.vectors.mT * shares[:, None] @ modes.vectors

    # Weighting the pulsars by their sensitivity makes the patterns nearly independent.
    weights = np.sqrt(shares.sum(axis=1))
    levels, vectors = np.linalg.eigh((d + c * np.eye(len(d))) * np.outer(weights, weights))
    v = vectors * np.sqrt(levels.clip(0)) / weights[:, None]

    # These have the axes (Fourier coefficient, pattern).
    b = x.T @ v
    strengths = u.diagonal(axis1=1, axis2=2).T @ v**2
    kept = strengths > _FAINT
    coefficients, patterns = np.nonzero(kept)
    columns = v[:, patterns]
    m = np.eye(len(patterns))
    for k in np.unique(coefficients):
        m[coefficients == k] += v[:, kept[k]].T @ (u[:, k, coefficients] * columns)
    root = np.linalg.cholesky(m)
    fit = np.zeros(b.shape)
    fit[kept] = cho_solve((root.T, False), b[kept], check_finite=False)
    strong = np.vdot(b, fit) - 2 * np.log(root.diagonal()).sum()

    # The faint patterns are fitted to what the strong ones leave of x.
    rest = (x - np.einsum("aij,aj->ai", u, v @ fit.T)).T @ v
    faint = np.sum(rest**2 / (1 + strengths) - np.log1p(strengths), where=~kept)
    return float(alone + strong + faint) / 2
