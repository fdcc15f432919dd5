import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.paper import linalg


@pytest.mark.parametrize("widths", [(3,), (3, 4), (10, 25), (400, 2), (30, 5, 70)])
def test_roots_whole_or_extended_give_the_gram_matrix(widths):
    blocks = [np.random.default_rng(width).normal(size=(20, width)) for width in widths]
    grown = linalg.empty_root(20, 0)
    for block in blocks:
        grown = linalg.extended(grown, block)
    for root in (linalg.root(blocks), grown):
        assert root.shape == (20, min(20, sum(widths)))
        assert_allclose(root @ root.T, sum(block @ block.T for block in blocks), atol=1e-11)


def test_padded_modes_recover_modes_that_a_fisher_matrix_would_lose():
    rng, s = np.random.default_rng(0), np.geomspace(5, 5e-10, 40)
    u, v = (np.linalg.qr(rng.normal(size=(rows, 40)))[0] for rows in (40, 70))
    root = linalg.extended(linalg.empty_root(40, 1e-9), u * s @ v.T)
    vectors, values = linalg.padded_modes(root, 1e-9, 7.0)
    assert_allclose(values, s, rtol=1e-5)
    assert_allclose(abs(vectors.T @ u), np.eye(40), atol=1e-5)


@pytest.mark.parametrize("in_place_rows", [0, 10**6])
def test_split_modes_agree_with_an_svd(monkeypatch, in_place_rows):
    monkeypatch.setattr(linalg, "_IN_PLACE_ROWS", in_place_rows)
    matrix = pp.harmonic_response(pp.named_array("epta-dr2"), 30).matrix
    heavy, light = np.hsplit(matrix, [100])
    u, s, _ = np.linalg.svd(matrix, full_matrices=False)
    vectors, values = linalg.split_modes(heavy, np.tril(light @ light.T), 1e13)
    rank = linalg.kept(s, 1e13)
    assert linalg.kept(values, 1e13) == rank < len(s)
    assert_allclose(values[:rank], s[:rank], rtol=1e-6)
    # Two faint modes whose values lie close mix more than the values change.
    assert_allclose(abs(vectors.T @ u)[:rank, :rank], np.eye(rank), atol=1e-4)
