"""Linear algebra on square roots: the numerics behind Eqs. 2.10–2.12. A first reading can skip it.

A Fisher matrix G = A Aᵀ squares the condition number of the response A, and so loses its small modes to
round-off. So the work is done on A, or on a triangular root of G that is found without forming G.
"""

from collections.abc import Iterable
from itertools import chain

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from .checks import Floats, Integers
from .threads import small_lapack

#: Singular values below this fraction of the largest are too near round-off to define their vectors.
PRECISION = 1e-13
#: Long matrices are taken in pieces of about this many numbers.
PIECE_VALUES = 2_000_000
# With fewer rows, a plain SVD is as quick as anything.
_FEW_ROWS = 50
_BLOCK = 128


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin singular value decomposition U, s, Vᵀ."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast driver fails to converge on rare matrices
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def threshold(max_condition: float) -> float:
    """Return the least s that κ keeps, over the largest. The Fisher eigenvalues are s² (Eq. 2.12)."""
    return max(float(max_condition**-0.5), PRECISION)


def kept(singular_values: Floats, max_condition: float) -> int:
    """Count the modes above the threshold. The first is always kept."""
    return max(int(np.sum(singular_values > singular_values[0] * threshold(max_condition))), 1)


def root(blocks: Iterable[Floats]) -> Floats:
    """Return Z with Z Zᵀ = Σ A Aᵀ over the blocks A, and with no more columns than rows.

    A square result is triangular with a diagonal that is not negative, so it does not depend on the blocking.
    """
    pieces, rest = [], iter(blocks)
    for block in rest:
        pieces.append(block)
        if sum(piece.shape[1] for piece in pieces) >= len(block):
            lower = extended(np.zeros((len(block),) * 2), chain(pieces, rest))
            return lower * np.where(np.diag(lower) < 0, -1.0, 1.0)
    return np.hstack(pieces)


def extended(lower: Floats, blocks: Iterable[Floats]) -> Floats:
    """Return a triangular root of Z Zᵀ + Σ A Aᵀ, for a triangular Z, by updating its QR decomposition."""
    rows, upper = len(lower), np.array(lower.T, order="F")
    step = max(rows // 2, 500)
    with small_lapack(lower.size):
        for block in blocks:
            for start in range(0, block.shape[1], step):
                piece = block[:, start : start + step].T
                upper = lapack.dtpqrt(0, min(32, rows), upper, piece, overwrite_a=True)[0]
    return upper.T


def needs_padding(rows: int, width: int) -> bool:
    """Say whether a response of this shape is quicker to decompose from a padded root than by its SVD."""
    return rows >= _FEW_ROWS and 2 * width > rows


def floor_for(matrix: Floats, max_condition: float) -> float:
    """Return a padding near the least s that κ keeps. The multipoles up to 2 hold most of the largest s."""
    return float(np.linalg.norm(matrix[:, :9], 2)) * threshold(max_condition)


def pseudo_inverse(matrix: Floats, max_condition: float) -> tuple[Floats, int]:
    """Return A⁺ for a response A, without the modes below the threshold, and the number of modes kept."""
    inverse = inverse_root(matrix, max_condition)
    right = matrix.T @ inverse
    # A⁺ = V Zᵀ with V = Aᵀ Z. But round-off leaves V short of orthonormal by 1e-16·√κ, and Z magnifies that
    # by another √κ. Dividing by VᵀV takes the error out.
    overlap = right.T @ right
    with small_lapack(overlap.size):
        inverse = blas.dsymm(1.0, lapack.dpotri(lapack.dpotrf(overlap.T)[0])[0], inverse, side=1)
    return right @ inverse.T, len(overlap)


def inverse_root(matrix: Floats, max_condition: float) -> Floats:
    """Return Z with Z Zᵀ = G⁺, which has one column for each mode that κ keeps."""
    if needs_padding(*matrix.shape):
        floor = floor_for(matrix, max_condition)
        return padded_inverse_root(extended(floor * np.eye(len(matrix)), [matrix]), floor, max_condition)
    u, s, _ = svd(matrix)
    rank = kept(s, max_condition)
    return u[:, :rank] / s[:rank]


def padded_inverse_root(
    padded: Floats, floor: float, max_condition: float, dtype: type[np.floating] = np.float64
) -> Floats:
    """Do the same from a triangular root L of G + floor²·I, where `floor` is near the threshold.

    T = floor²·L⁻¹L⁻ᵀ has the eigenvalues t = floor²/(s² + floor²), and G = L (I − T) Lᵀ. The modes near the
    threshold lie in the middle of T's spectrum, and those that crowd at its ends need not be told apart. So
    this eigenproblem is well conditioned at any κ, and even a `dtype` of single precision gives five digits.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh  # slow to import, and few commands come here

    def gram_times(x: Floats) -> Floats:
        return blas.dtrmv(upper, blas.dtrmv(upper, x / floor), trans=1) / floor

    upper, start = padded.T, np.cos(np.arange(len(padded)) ** 2.0)
    with small_lapack(upper.size):
        gram = LinearOperator(upper.shape, gram_times, dtype=float)
        largest = eigsh(gram, 1, v0=start, ncv=8, tol=1e-8)[0][0] - 1
        inverse = lapack.dtrtri(upper)[0]
        # LAPACK forms Xᵀ X for a lower triangle X, which this upper one is when read backwards.
        backwards = np.multiply(inverse[::-1, ::-1], floor, out=np.empty_like(inverse, dtype))
        product = lapack.get_lapack_funcs("lauum", [backwards])(backwards, lower=True, overwrite_c=True)[0]
        columns = _kept_vectors(product, 1 / (1 + largest * threshold(max_condition) ** 2))[::-1]
        return blas.dtrmm(1.0, inverse, columns)


def _kept_vectors(lower: Floats, cut: float) -> Floats:
    """Return X that spans the modes of T with t below `cut`, and has Xᵀ(I − T) X = I, from T's lower half.

    Any last rows of T that are tiny are surely kept. Leaving them out of the eigenproblem, and taking their
    coupling to first order, errs only by their diagonal entries.
    """
    end = 1 + np.flatnonzero(lower.diagonal() > 100 * np.finfo(lower.dtype).eps).max(initial=0)
    t, vectors = scipy.linalg.eigh(lower[:end, :end], check_finite=False, driver="evd")
    rank, coupling = max(int(np.sum(t < cut)), int(end == len(lower))), lower[end:, :end] @ vectors
    sure = [vectors[:, rank:] @ (-coupling[:, rank:] / t[rank:]).T, np.eye(len(coupling), dtype=t.dtype)]
    return np.hstack([np.vstack(sure), np.vstack([vectors, coupling])[:, :rank] / np.sqrt(1 - t[:rank])])


def padded_modes(padded: Floats, floor: float, scale: float) -> tuple[Floats, Floats]:
    """Return U and s of a response, at half the cost of its SVD, from a triangular root of P = G + floor²·I.

    With `scale` near the largest s, the symmetric matrix P/scale² − floor²·P⁻¹ has the eigenvectors of G, in
    the same order. Its first term keeps the large modes apart and its second the small ones. So every mode
    down to s = floor is good to about 1e-16·scale/floor, which is what an SVD achieves for the faintest.
    """
    with small_lapack(padded.size):
        inverse = lapack.dpotri(np.divide(padded.T, floor, order="F"), overwrite_c=True)[0]
    values, vectors = np.linalg.eigh(padded @ padded.T / scale**2 - inverse, "U")
    squares = scale * floor * np.exp(np.arcsinh(values[::-1] * scale / (2 * floor))) - floor**2
    return vectors[:, ::-1], np.sqrt(np.maximum(squares, 0))


def solve_triangle(triangle: Floats, columns: Floats, *, lower: bool) -> Floats:
    """Return T⁻¹X, by NumPy's products of blocks. SciPy's own solver would stop every other thread."""
    result, starts = np.empty(columns.shape[::-1]), range(0, len(triangle), _BLOCK)
    for start in starts if lower else reversed(starts):
        rows, done = slice(start, start + _BLOCK), slice(start) if lower else slice(start + _BLOCK, None)
        rest = columns[rows].T - result[:, done] @ triangle[rows, done].T
        result[:, rows] = rest @ lapack.dtrtri(triangle[rows, rows], lower)[0].T
    return result.T


def block_power(left: Floats, right: Floats, row_edges: Integers, column_edges: Integers) -> Floats:
    """Return the sum of squares of each block of `left @ right`, without holding the whole product."""
    result = np.zeros((len(row_edges) - 1, right.shape[1]))
    step = max(1, PIECE_VALUES // len(left))
    for start in range(0, right.shape[1], step):
        product = left @ right[:, start : start + step]
        for group, out in enumerate(result[:, start : start + step]):
            rows = product[row_edges[group] : row_edges[group + 1]]
            np.einsum("ij,ij->j", rows, rows, out=out)
    return np.add.reduceat(result, column_edges[:-1], axis=1)


def gram_power(rows: Floats, edges: Integers) -> Floats:
    """Return the sum of squares of each block of `rows @ rows.T`, from the blocks above its diagonal."""
    result = np.zeros((len(edges) - 1,) * 2)
    first = 0
    while first < len(result):
        last = min(int(np.searchsorted(edges, edges[first] + 200)), len(result))
        start, cuts = edges[first], edges[first:] - edges[first]
        strip = rows[start : edges[last]]
        result[first:last, first:] = block_power(strip, rows[start:].T, cuts[: last - first + 1], cuts)
        first = last
    return np.triu(result) + np.triu(result, 1).T
