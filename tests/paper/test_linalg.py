import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose

from ptapower._shared import linalg


@pytest.mark.parametrize("widths", [(3,), (3, 4), (10, 25), (1100, 2), (30, 5, 70)])
def test_roots_whole_or_extended_give_the_gram_matrix(widths):
    blocks = [np.random.default_rng(width).normal(size=(20, width)) for width in widths]
    whole = sum(block @ block.T for block in blocks)
    root, grown = linalg.root(blocks), linalg.extended(np.eye(20), blocks)
    assert root.shape == (20, min(20, sum(widths)))
    assert_allclose(root @ root.T, whole, atol=1e-11)
    assert_allclose(grown @ grown.T, whole + np.eye(20), atol=1e-11)


def test_padded_modes_recover_modes_that_a_fisher_matrix_would_lose():
    rng, s = np.random.default_rng(0), np.geomspace(5, 5e-10, 40)
    u, v = (np.linalg.qr(rng.normal(size=(rows, 40)))[0] for rows in (40, 70))
    root = linalg.extended(1e-9 * np.eye(40), [u * s @ v.T])
    vectors, values = linalg.padded_modes(root, 1e-9, 7.0)
    assert_allclose(values, s, rtol=1e-5)
    assert_allclose(abs(vectors.T @ u), np.eye(40), atol=1e-5)


@pytest.mark.parametrize("kappa", [1, 1e4, 1e13, 1e20])
@pytest.mark.parametrize("shape", [(80, 200), (80, 60), (80, 30), (20, 200)], ids=str)
def test_the_pseudo_inverse_of_a_known_spectrum(shape, kappa):
    rng, s = np.random.default_rng(0), np.geomspace(5, 3e-14, min(shape))
    u, v = (np.linalg.qr(rng.normal(size=(rows, len(s))))[0] for rows in shape)
    rank = max(np.sum(s**2 > s[0] ** 2 / kappa), 1)
    inverse, kept = linalg.pseudo_inverse(u * s @ v.T, kappa)
    assert kept == rank
    # Rounding the matrix alone changes its inverse by 1e-16·√κ of its norm.
    assert_allclose(
        inverse * s[rank - 1], (v / s)[:, :rank] @ u[:, :rank].T * s[rank - 1], atol=1e-14 * kappa**0.5
    )


@pytest.mark.parametrize("lower", [True, False])
def test_a_triangle_of_several_blocks_is_solved_whatever_its_scales(lower):
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(np.cov(rng.standard_normal((300, 320)))) * 10 ** rng.uniform(-40, 40, (300, 1))
    triangle, columns = root if lower else root.T, rng.standard_normal((300, 3))
    expected = scipy.linalg.solve_triangular(triangle, columns, lower=lower)
    np.testing.assert_allclose(linalg.solve_triangle(triangle, columns, lower=lower), expected, rtol=1e-7)
