from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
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
    inverse, kept = linalg.fast_pinv(u * s @ v.T, kappa)
    assert kept == rank
    # Rounding the matrix alone changes its inverse by 1e-16·√κ of its norm.
    assert_allclose(
        inverse * s[rank - 1], (v / s)[:, :rank] @ u[:, :rank].T * s[rank - 1], atol=1e-14 * kappa**0.5
    )


@pytest.mark.parametrize("kappa", [1e4, 1e13, 1e20, np.inf])
@pytest.mark.parametrize("unit", [1, 1e-80, 1e80])
def test_the_filter_of_a_real_response_is_numpys_pseudo_inverse(kappa, unit):
    """Rows differ in weight, and one pulsar is listed twice, so that some modes are exactly null."""
    array = pp.PulsarArray(pp.named_array("epta-dr2").directions[[0, *range(19)]])
    gamma = pp.harmonic_response(array, 20).matrix * np.geomspace(1, 30, array.n_pairs)[:, None]
    least = max(kappa**-0.5, 1e-13)
    expected = np.linalg.pinv(gamma, rtol=least)
    found, rank = linalg.fast_pinv(gamma * unit, kappa)
    assert rank == np.linalg.matrix_rank(gamma, rtol=least) < array.n_pairs
    assert abs(found * unit - expected).max() < 1e-13 / least * abs(expected).max()
    assert_allclose(found @ (gamma * unit), expected @ gamma, rtol=0, atol=1e-14 / max(least, 1e-10))


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-8), (np.float32, 1e-4)])
def test_the_inverse_root_gives_the_pseudo_inverse_of_the_gram_matrix(dtype, error):
    rng, s = np.random.default_rng(0), np.geomspace(5, 3e-12, 80)
    u = np.linalg.qr(rng.normal(size=(80, 80)))[0]
    found = linalg.padded_inverse_root(linalg.extended(1e-6 * np.eye(80), [u * s]), 1e-6, 1e13, dtype)
    expected = (u / s)[:, s**2 > s[0] ** 2 / 1e13]
    assert found.shape == expected.shape
    miss = found @ found.T - expected @ expected.T
    assert abs(miss).max() < error * abs(expected @ expected.T).max()


def test_gram_power_is_the_sum_of_squares_of_each_block():
    rows, edges = np.random.default_rng(0).normal(size=(700, 9)), np.array([0, 1, 4, 150, 460, 461, 700])
    squares = (rows @ rows.T) ** 2
    expected = [[squares[a:b, c:d].sum() for c, d in pairwise(edges)] for a, b in pairwise(edges)]
    assert_allclose(linalg.gram_power(rows, edges), expected)
