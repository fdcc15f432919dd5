import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp


def test_both_bases_equal_dense_algebra(small, noise):
    noise_cov, dense = noise
    response = small.truncated(8)
    harmonic = response.matrix.T @ np.linalg.solve(dense, response.matrix)
    assert_allclose(pp.fisher_matrix(response, noise_cov=noise_cov), harmonic, atol=1e-9)
    expected = np.linalg.eigvalsh(harmonic)[::-1][: small.n_pairs]
    in_pairs = pp.fisher_matrix(response, basis="pair", noise_cov=noise_cov)
    assert_allclose(np.linalg.eigvalsh(in_pairs)[::-1], expected, atol=1e-9)
    assert_allclose(pp.eigenmodes(response, noise_cov=noise_cov).eigenvalues, expected, atol=1e-9)


def test_eigenmaps_are_orthonormal_and_measured_by_their_pair_vectors(small):
    modes = pp.eigenmodes(small)
    assert_allclose(modes.eigenmaps @ modes.eigenmaps.T, np.eye(small.n_pairs), atol=1e-12)
    expected = np.sqrt(modes.eigenvalues)[:, None] * modes.pair_vectors
    assert_allclose(small.correlations(modes.eigenmaps), expected, atol=1e-12)


def test_pixel_modes_are_those_of_the_integral(small):
    maps = np.array(list(literal.pair_maps(small.array.directions, 16)))
    area = 4 * np.pi / maps.shape[1]
    modes = pp.pixel_eigenmodes(small.array, 16)
    assert_allclose(modes.eigenvalues, np.linalg.eigvalsh(area * maps @ maps.T)[::-1], atol=1e-12)
    assert_allclose(area * np.sum(modes.eigenmaps**2, axis=1), 1)


def test_faint_modes_survive():
    """Their product is det(R Rᵀ), which a QR factorization gives to high relative accuracy."""
    response = pp.harmonic_response(pp.named_array("uniform-34"), 30)
    values = pp.eigenmodes(response).eigenvalues
    assert values[-1] < 1e-16 * values[0]
    upper = np.linalg.qr(response.matrix.T, mode="r")
    assert np.log(values).sum() == pytest.approx(np.log(np.diag(upper) ** 2).sum(), abs=1e-4)


def test_suppression_and_coupling_follow_their_formulas_in_complex_harmonics(small):
    gamma = literal.complex_response(small.array.directions, 17, 8)
    fisher, count = gamma.conj().T @ gamma, 2 * np.arange(18) + 1
    with pytest.warns(pp.PtapowerWarning, match="alias"):
        response = pp.harmonic_response(small.array, 17, nside=8)
    diagonal = np.diag(literal.sum_over_orders(np.diag(np.diag(fisher).real)))
    assert_allclose(pp.mode_suppression(response), diagonal / diagonal[0])
    norms = np.sqrt(literal.sum_over_orders(abs(fisher) ** 2) * count[:, None])
    assert_allclose(pp.mode_coupling(response), norms / np.sqrt(np.outer(np.diag(norms), np.diag(norms))))


def test_the_dense_array_is_the_limit_of_an_even_one():
    dense = pp.dense_fisher(5)
    assert dense[0] == pytest.approx(np.pi / 27, rel=1e-10)
    assert_allclose(dense[1:] / dense[0], [0.1443, 0.3014, 0.1374, 0.0705, 0.0370], atol=6e-5)
    even = pp.harmonic_response(pp.fibonacci_array(300), 5)
    alone = pp.harmonic_response(pp.PulsarArray([[0, 0, 1]] * 2), 5)
    # The mean over all ordered pairs, each pulsar with itself included, is a quadrature of the integral.
    total = 2 * pp.SkyMap(even.matrix).cl.sum(axis=0) + 300 * pp.SkyMap(alone.matrix[0]).cl
    assert_allclose(total / 300**2, dense, rtol=0.003)
    assert np.max(pp.mode_coupling(even) - np.eye(6)) < 0.01
