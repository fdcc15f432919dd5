"""Fast and stable linear algebra on a response A, whose rows are pairs of pulsars.

Forming the Fisher matrix G = A Aᵀ squares the condition number of A, and so loses its faint modes to
round-off. The functions here work on A itself, or on a *root* of G: any Z with Z Zᵀ = G. A *padded* root is a
triangular root of G + floor²·I, which is invertible even where G is not.

Each function returns what a line of NumPy would, and the tests compare it with that line.
"""

from collections.abc import Callable, Iterable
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
#: With fewer rows than this, a plain SVD is as quick as anything.
FEW_ROWS = 50


def by_columns(work: Callable[[Floats], Floats], matrix: Floats, height: int) -> Floats:
    """Return `work(matrix)`, for work that treats each column alone and makes `height` numbers from it.

    It is done a few columns at a time, so that those numbers take little memory.
    """
    pieces = np.array_split(matrix, 1 + matrix.shape[1] * height // PIECE_VALUES, axis=1)
    return np.hstack([work(piece) for piece in pieces])


def block_sums(values: Floats, edges: Integers) -> Floats:
    """Return the sum of each group of rows. `edges` has the first row of each, and the end of the last."""
    return np.array([rows.sum(axis=0) for rows in np.split(values, edges[1:-1])])


def gram_power(rows: Floats, edges: Integers) -> Floats:
    """Return the sum of squares of each block of `rows @ rows.T`, without holding the whole product."""
    result = np.zeros((len(edges) - 1,) * 2)
    first = 0
    while first < len(result):
        # A strip of about 200 rows, from the diagonal to the right.
        last = min(np.searchsorted(edges, edges[first] + 200), len(result))
        start = edges[first]
        strip = rows[start : edges[last]] @ rows[start:].T
        sums = block_sums(np.square(strip, out=strip), edges[first : last + 1] - start)
        result[first:last, first:] = np.add.reduceat(sums, edges[first:-1] - start, axis=1, dtype=float)
        first = last
    return np.triu(result) + np.triu(result, 1).T


def project_out(rows: Floats, direction: Floats) -> Floats:
    """Take the components along `direction` out of the rows, in place and in their dtype, and return them."""
    unit = (direction / np.linalg.norm(direction)).astype(rows.dtype)
    rows -= np.outer(rows @ unit, unit)
    return rows


# ---- Roots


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
    upper = np.array(lower.T, order="F")
    step = max(len(lower) // 2, 500)
    with small_lapack(lower.size):
        for block in blocks:
            for start in range(0, block.shape[1], step):
                piece = block[:, start : start + step].T
                upper = lapack.dtpqrt(0, min(32, len(lower)), upper, piece, overwrite_a=True)[0]
    return upper.T


# ---- The modes that a threshold κ keeps


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin singular value decomposition U, s, Vᵀ."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast driver fails to converge on rare matrices
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def threshold(kappa: float) -> float:
    """Return the least s that κ keeps, over the largest. The Fisher matrix has the eigenvalues s²."""
    return max(kappa**-0.5, PRECISION)


def kept(s: Floats, kappa: float) -> int:
    """Count the singular values with s² > max(s²)/κ. The first is always kept."""
    return max(int(np.sum(s > s[0] * threshold(kappa))), 1)


def truncated_svd(matrix: Floats, kappa: float) -> tuple[Floats, Floats, Floats]:
    """Return U, s and Vᵀ for the modes that κ keeps."""
    u, s, vt = svd(matrix)
    rank = kept(s, kappa)
    return u[:, :rank], s[:rank], vt[:rank]


def fast_pinv(matrix: Floats, kappa: float) -> tuple[Floats, int]:
    """Return ``np.linalg.pinv(A, rtol=κ**-0.5)``, which is (AᵀA)⁺Aᵀ, and the number of modes that κ keeps.

    A wide A takes a third of the time of its SVD, by the idea of Cholesky QR applied twice. The Cholesky
    factor L of a padded A Aᵀ is inaccurate, but Q = L⁻¹A is well conditioned, so Q Qᵀ loses nothing. The
    modes x = L⁻ᵀy of A then follow from Q Qᵀ y = s² L⁻¹L⁻ᵀ y, which need only be sorted by s into those above
    and below the threshold.
    """
    rows, columns = matrix.shape
    if rows < FEW_ROWS or columns <= rows:
        u, s, vt = truncated_svd(matrix, kappa)
        return vt.T @ (u / s).T, len(s)

    # Only SciPy's BLAS is used from here on, because its threads and NumPy's slow each other down.
    gram = blas.dsyrk(1.0, matrix, lower=True)
    largest = _largest_eigenvalue(lambda x: blas.dsymv(1.0, gram, x, lower=True), np.trace(gram), rows)
    gram[np.diag_indices(rows)] += np.trace(gram) * max(1 / kappa, PRECISION)
    lower = scipy.linalg.cholesky(gram, lower=True, overwrite_a=True)
    inverse = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0]
    q = blas.dtrmm(1.0, inverse, matrix, lower=True)
    faint = blas.dsyrk(largest * threshold(kappa) ** 2, inverse, lower=True)
    total = blas.dsyrk(1.0, q, beta=1.0, c=faint, lower=True)
    # The eigenvalues are t = cut / (s² + cut), in rising order, where cut is the least s² that κ keeps.
    t, y = scipy.linalg.eigh(faint, total, overwrite_a=True, overwrite_b=True)
    rank = max(int(np.sum(t < 0.5)), 1)
    y = y[:, :rank] / np.sqrt(1 - t[:rank])
    right = blas.dtrmm(1.0, inverse, blas.dgemm(1.0, y, y, trans_b=True), side=1, lower=True)
    return blas.dgemm(1.0, right, q, trans_a=True).T, rank


def padded_inverse_root(
    padded: Floats, floor: float, kappa: float, dtype: type[np.floating] = np.float64
) -> Floats:
    """Return a root of G⁺, with one column for each mode that κ keeps, from a padded root L.

    `floor` must be near the least s that κ keeps. T = floor²·L⁻¹L⁻ᵀ has the eigenvalues
    t = floor²/(s² + floor²), and G = L (I − T) Lᵀ. The modes near the threshold lie in the middle of T's
    spectrum, and those that crowd at its ends need not be told apart. So this eigenproblem is well
    conditioned at any κ, and even a `dtype` of single precision gives five digits.
    """
    with small_lapack(padded.size):
        largest = _largest_eigenvalue(lambda x: padded @ (x @ padded), floor**2, len(padded)) - floor**2
        cut = largest * threshold(kappa) ** 2
        inverse = lapack.dtrtri(padded.T)[0]
        # LAPACK forms Xᵀ X for a lower triangle X, which this upper one is when read backwards.
        backwards = np.multiply(inverse[::-1, ::-1], floor, out=np.empty_like(inverse, dtype))
        triangle_product = lapack.get_lapack_funcs("lauum", [backwards])
        t_matrix = triangle_product(backwards, lower=True, overwrite_c=True)[0]
        vectors = _vectors_below(t_matrix, floor**2 / (cut + floor**2))
        return blas.dtrmm(1.0, inverse, vectors[::-1])


def _largest_eigenvalue(times: Callable[[Floats], Floats], unit: float, size: int) -> float:
    """Return the largest eigenvalue of a symmetric matrix that `times` applies. It is found in this unit."""
    from scipy.sparse.linalg import LinearOperator, eigsh  # slow to import, and few commands come here

    operator = LinearOperator((size, size), lambda x: times(x) / unit, dtype=float)
    start = np.cos(np.arange(size) ** 2.0)  # fixed, so that the result repeats
    return unit * eigsh(operator, 1, v0=start, ncv=8, tol=1e-8)[0][0]


def _vectors_below(lower: Floats, cut: float) -> Floats:
    """Return X that spans the modes of T with t below `cut`, and has Xᵀ(I − T) X = I, from T's lower half.

    Any last rows of T that are tiny are surely kept. Leaving them out of the eigenproblem, and taking their
    coupling to first order, errs only by their diagonal entries.
    """
    tiny = 100 * np.finfo(lower.dtype).eps
    end = 1 + np.flatnonzero(lower.diagonal() > tiny).max(initial=0)
    t, vectors = scipy.linalg.eigh(lower[:end, :end], check_finite=False, driver="evd")
    rank = max(np.sum(t < cut), int(end == len(lower)))
    coupling = lower[end:, :end] @ vectors
    solved = np.vstack([vectors, coupling])[:, :rank] / np.sqrt(1 - t[:rank])
    correction = vectors[:, rank:] @ (-coupling[:, rank:] / t[rank:]).T
    sure = np.vstack([correction, np.eye(len(coupling), dtype=t.dtype)])
    return np.hstack([sure, solved])


def padded_modes(padded: Floats, floor: float, scale: float) -> tuple[Floats, Floats]:
    """Return U and s of a response, at half the cost of its SVD, from a root of P = G + floor²·I.

    With `scale` near the largest s, the symmetric matrix P/scale² − floor²·P⁻¹ has the eigenvectors of G, in
    the same order. Its first term keeps the large modes apart and its second the small ones. So every mode
    down to s = floor is good to about 1e-16·scale/floor, which is what an SVD achieves for the faintest.
    """
    with small_lapack(padded.size):
        inverse = lapack.dpotri(np.divide(padded.T, floor, order="F"), overwrite_c=True)[0]
    values, vectors = np.linalg.eigh(padded @ padded.T / scale**2 - inverse, "U")
    # Each value is p/scale² − floor²/p for an eigenvalue p of P. This solves for p without cancellation.
    p = scale * floor * np.exp(np.arcsinh(values[::-1] * scale / (2 * floor)))
    return vectors[:, ::-1], np.sqrt(np.maximum(p - floor**2, 0))
