import brute_force
import healpy
import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower._shared.threshold import condition_from_noise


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


def test_maps_and_k_equal_dense_algebra(small, noise):
    noise_cov, dense = noise
    rho = np.random.default_rng(0).normal(size=(2, 3, small.n_pairs))
    weighted = np.linalg.solve(dense, small.matrix[:, :81]).T
    to_clean = np.linalg.pinv(weighted @ small.matrix[:, :81], rtol=1e-4) @ weighted
    options = {"lmax": 8, "noise_cov": noise_cov}
    assert_allclose(pp.dirty_map(small, rho, **options).coefficients, rho @ weighted.T, atol=1e-9)
    options["max_condition"] = 1e4
    assert_allclose(pp.clean_map(small, rho, **options).coefficients, rho @ to_clean.T, atol=1e-8)
    assert_allclose(pp.resolution_matrix(small, **options), to_clean @ small.matrix, atol=1e-9)


def test_a_sky_within_the_model_comes_back(small):
    sky = pp.simulate_sky(np.ones(4), rng=0).coefficients
    assert_allclose(pp.clean_map(small, small.correlations(sky), lmax=3).coefficients, sky, atol=1e-10)


def test_healpix_maps_sum_the_real_harmonics():
    skies = pp.simulate_sky(np.ones(7), rng=0, size=2)
    harmonics = np.array([brute_force.real_harmonics(6, healpy.pix2vec(4, i)) for i in range(192)]).T
    assert_allclose(skies.healpix(4), skies.coefficients @ harmonics, atol=1e-12)
    assert_allclose(skies.healpix(4, lmax=2), skies.coefficients[:, :9] @ harmonics[:9], atol=1e-12)


@pytest.mark.parametrize(("ra_deg", "dec_deg"), [(40, 25), (250, -50)])
def test_a_point_source_peaks_where_it_is(ra_deg, dec_deg):
    array = pp.fibonacci_array(40)
    rho = pp.point_source_correlations(array, ra_deg, dec_deg)
    clean = pp.clean_map(pp.harmonic_response(array, 30), rho)
    assert clean.directions == "propagation"
    for directions, sign in (("source", 1), ("propagation", -1)):
        sky = clean.showing(directions)
        peak = healpy.pix2vec(64, sky.healpix(64, lmax=14).argmax())
        assert sky.directions == directions
        assert sign * healpy.ang2vec(ra_deg, dec_deg, lonlat=True) @ peak > np.cos(np.radians(1.5))


@pytest.mark.parametrize("unit", [1, 1e-80])
@pytest.mark.parametrize("lmax", [8, 30])
def test_noise_does_not_swamp_the_default_map(lmax, unit):
    array, sigma = pp.fibonacci_array(16), 0.05 * unit
    response, options = pp.harmonic_response(array, lmax), {"noise_cov": sigma**2}
    signal = pp.hellings_downs(array.separations) + pp.point_source_correlations(array, 40, 25)
    rho = unit * signal + np.random.default_rng(0).normal(0, sigma, array.n_pairs)
    truth = pp.clean_map(response, signal).coefficients

    def miss(**kappa):
        found = pp.clean_map(response, rho, **options, **kappa).coefficients / unit
        return np.linalg.norm((found - truth)[:16]) / np.linalg.norm(truth[:16])

    assert miss() < 0.3 and miss() < miss(max_condition=1e13)


def test_with_faint_noise_the_default_map_keeps_a_sky_that_has_no_monopole(small):
    sky = pp.simulate_sky([0, 1, 1, 1], rng=0).coefficients
    found = pp.clean_map(small, small.correlations(sky), lmax=3, noise_cov=1e-12)
    assert_allclose(found.coefficients, sky, atol=1e-8)


def test_kappa_from_the_noise_keeps_the_modes_in_which_the_brightest_sky_shows():
    eigenvalues = np.geomspace(1e3, 1e-16, 58)

    def kept(c0):
        return np.sum(eigenvalues > eigenvalues[0] / condition_from_noise(eigenvalues, c0))

    assert kept(30) == np.sum(30 * eigenvalues > 1) > 8
    assert kept(0) == 8
    assert condition_from_noise(eigenvalues, 1e20) == 1e13
