"""Linear algebra on square roots.

A Fisher matrix A Aᵀ squares the condition number of the response A, and so loses its small modes to
round-off. So the work is done on A, or on a triangular root of A Aᵀ that is found without forming it whole.
"""

from collections.abc import Iterable
from functools import partial
from math import isqrt, sqrt

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from .._shared.checks import Floats, Integers
from .._shared.threads import small_lapack, thread_map

#: Singular values below this fraction of the largest are too near round-off to define their vectors.
PRECISION = 1e-13
_BLOCK = 64
# Up to this size, the QR of a very long matrix is quicker as two halves side by side than on BLAS threads.
_HALVED_VALUES = 10_000_000
_CHUNK_VALUES = 20_000_000
_SPLIT_CONDITION, _SPLIT_ROWS = 1e14, 150
# NumPy's eigh lets other threads run. SciPy's works in place, in three fifths of the memory.
_IN_PLACE_ROWS = 1800


def svd(matrix: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the thin singular value decomposition U, s, Vᵀ."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:  # the fast driver fails to converge on rare matrices
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def kept(singular_values: Floats, max_condition: float) -> int:
    """Count the modes whose Fisher eigenvalue s² is above the largest over `max_condition` (Eq. 2.12)."""
    cut = singular_values[0] * max(max_condition**-0.5, PRECISION)
    return max(int(np.sum(singular_values > cut)), 1)


def root(blocks: Iterable[Floats]) -> Floats:
    """Return Z with Z Zᵀ = Σ A Aᵀ over the blocks A, and with no more columns than rows.

    A square result is triangular with a diagonal that is not negative, so it does not depend on the blocking.
    """
    pending: list[Floats] = []
    for block in blocks:
        rows = len(block)
        width = max(4 * rows, _CHUNK_VALUES // rows)
        for start in range(0, max(block.shape[1], 1), width):
            pending.append(block[:, start : start + width])
            if sum(piece.shape[1] for piece in pending) >= width:
                pending = [_compressed(pending)]
    return _compressed(pending)


def root_floats(rows: int, width: int) -> float:
    """Count the numbers that `root` holds at once, besides the blocks themselves."""
    chunk = min(rows * width, 2 * max(4 * rows**2, _CHUNK_VALUES))
    return chunk + 2 * min(chunk, _HALVED_VALUES) + 4 * rows * min(rows, width)


def empty_root(rows: int, floor: float) -> Floats:
    """Return the root of floor²·I, to be `extended`."""
    return floor * np.eye(rows, rows if floor else 0)


def extended(lower: Floats, columns: Floats) -> Floats:
    """Return the root of Z Zᵀ + A Aᵀ, for a result Z of `root`, at a cost in proportion to A alone."""
    rows, width = lower.shape
    if width < rows or columns.shape[1] > 2 * rows:
        return root([lower, columns])
    with small_lapack(columns.size):
        return lapack.dtpqrt(0, min(32, rows), lower.T, columns.T)[0].T


def _compressed(pieces: list[Floats]) -> Floats:
    rows, width = len(pieces[0]), sum(piece.shape[1] for piece in pieces)
    joined = np.concatenate(pieces, axis=1, out=np.empty((rows, width)))
    if width < rows:
        return joined
    if width >= 8 * rows and joined.size < _HALVED_VALUES:
        halves = thread_map(partial(np.linalg.qr, mode="r"), np.array_split(joined.T, 2))
        with small_lapack(rows**2):
            upper = lapack.dtpqrt(rows, min(32, rows), *halves)[0]
    else:
        with small_lapack(joined.size):
            upper = np.triu(lapack.dgeqrt(min(_BLOCK, rows), joined.T, overwrite_a=True)[0][:rows])
    return upper.T * np.where(np.diag(upper) < 0, -1.0, 1.0)


def pseudo_inverse(matrix: Floats, max_condition: float) -> tuple[Floats, int]:
    """Return A⁺ for a response A, without the modes whose s² is below the threshold, and the number kept.

    The decomposition is done in the smaller of the two spaces.
    """
    rows, width = matrix.shape
    if width <= rows:
        u, s, vt = svd(matrix)
        rank = kept(s, max_condition)
        return vt[:rank].T @ (u[:, :rank] / s[:rank]).T, rank
    if allows_padding(rows, max_condition):
        heavy, light = np.hsplit(matrix, [(heavy_multipoles(rows) + 1) ** 2])
        u, s = split_modes(heavy, light @ light.T, max_condition)
    else:
        u, s, _ = svd(root([matrix]))
    rank = kept(s, max_condition)
    inverse = u[:, :rank] / s[:rank]
    return matrix.T @ inverse @ inverse.T, rank


def padded_modes(padded: Floats, floor: float, scale: float) -> tuple[Floats, Floats]:
    """Return U and s of a response A, at half the cost of its SVD.

    `padded` is a triangular root of G = A Aᵀ + floor²·I, and `scale` is near the largest s. The symmetric
    matrix G/scale² − floor²·G⁻¹ has the eigenvectors of G, in the same order. Its first term keeps the large
    modes apart and its second the small ones. So every mode down to s = floor is good to about
    1e-16·scale/floor, which is what an SVD achieves for the faintest of them.
    """
    return _unpadded(_spread(padded, floor, scale), floor, scale)


def allows_padding(rows: int, max_condition: float) -> bool:
    """Say whether `split_modes` keeps enough digits at this κ, and there are enough rows for it to pay."""
    return max_condition <= _SPLIT_CONDITION and rows >= _SPLIT_ROWS


def heavy_multipoles(rows: int) -> int:
    """Return the last ℓ of a response that `split_modes` should get as columns."""
    return isqrt(rows // 3) - 1


def add_gram(lower: Floats, columns: Floats, sign: float) -> None:
    """Add sign·A Aᵀ to the lower triangle of a matrix in Fortran order, in place."""
    with small_lapack(lower.size):
        blas.dsyrk(sign, columns, beta=1.0, c=lower, lower=True, overwrite_c=True)


def split_modes(heavy: Floats, light_gram: Floats, max_condition: float) -> tuple[Floats, Floats]:
    """Return U and s of a response [H, L], from the columns H and the lower triangle of L Lᵀ.

    A Gram matrix is far quicker to form than a root, but has round-off in proportion to its norm. So the low
    multipoles, which hold nearly all of the norm, stay out of it. At κ = 1e13 the faintest modes that are
    kept then have about six digits, and the others more.
    """
    scale = max(float(np.linalg.norm(heavy[:, :9])), sqrt(abs(np.trace(light_gram))))
    floor = scale / sqrt(max_condition)
    return _unpadded(_spread(_padded_root(heavy, light_gram, floor), floor, scale), floor, scale)


def _padded_root(heavy: Floats, light_gram: Floats, floor: float) -> Floats:
    upper = np.array(light_gram.T, order="F")
    upper[np.diag_indices_from(upper)] += floor**2
    with small_lapack(upper.size):
        upper, failed = lapack.dpotrf(upper, clean=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("round-off in a Gram matrix exceeds its padding")
        return lapack.dtpqrt(0, 32, upper, heavy.T, overwrite_a=True)[0].T


def _spread(padded: Floats, floor: float, scale: float) -> Floats:
    """Return G/scale² − floor²·G⁻¹ in the upper triangle."""
    with small_lapack(padded.size):
        result = lapack.dpotri(np.divide(padded.T, floor, order="F"), overwrite_c=True)[0]
        # LAPACK forms Lᵀ L for a lower triangle L, which the root's transpose is when read backwards.
        backwards = np.divide(padded.T[::-1, ::-1], scale, order="F")
        product = lapack.dlauum(backwards, lower=True, overwrite_c=True)[0][::-1, ::-1]
    return np.subtract(product, result, out=result)


def _unpadded(spread: Floats, floor: float, scale: float) -> tuple[Floats, Floats]:
    if len(spread) < _IN_PLACE_ROWS:
        values, vectors = np.linalg.eigh(spread, "U")
    else:
        values, vectors = scipy.linalg.eigh(
            spread, lower=False, overwrite_a=True, check_finite=False, driver="evd"
        )
    squares = scale * floor * np.exp(np.arcsinh(values[::-1] * scale / (2 * floor))) - floor**2
    return vectors[:, ::-1].copy("K"), np.sqrt(np.maximum(squares, 0))


def block_power(left: Floats, right: Floats, row_edges: Integers, column_edges: Integers) -> Floats:
    """Return the sum of squares of each block of `left @ right`, without holding the whole product."""
    result = np.zeros((len(row_edges) - 1, right.shape[1]))
    step = max(1, _CHUNK_VALUES // 4 // len(left))
    for start in range(0, right.shape[1], step):
        product = left @ right[:, start : start + step]
        for group, out in enumerate(result[:, start : start + step]):
            rows = product[row_edges[group] : row_edges[group + 1]]
            np.einsum("ij,ij->j", rows, rows, out=out)
    return np.add.reduceat(result, column_edges[:-1], axis=1)


def gram_power(rows: Floats, edges: Integers, right: Floats | None = None) -> Floats:
    """Return the sum of squares of each block of `rows @ rows.T`, from the blocks above its diagonal.

    With `right`, the product is `rows @ right`, which must be symmetric too.
    """
    right = rows.T if right is None else right
    result = np.zeros((len(edges) - 1,) * 2)
    first = 0
    while first < len(result):
        last = min(int(np.searchsorted(edges, edges[first] + 200)), len(result))
        start, cuts = edges[first], edges[first:] - edges[first]
        strip = rows[start : edges[last]]
        result[first:last, first:] = block_power(strip, right[:, start:], cuts[: last - first + 1], cuts)
        first = last
    return np.triu(result) + np.triu(result, 1).T


def filter_floats(n_pairs: int, lmax: int, route: str = "svd") -> float:
    """Count the numbers that decomposing a response holds at once: its copies, and the work space."""
    modes = (lmax + 1) ** 2
    return 4 * n_pairs * modes + 8 * (modes if route == "fisher" else min(n_pairs, modes)) ** 2
