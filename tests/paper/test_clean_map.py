import re

import brute_force
import healpy
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp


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
def test_a_swamped_map_gets_a_kappa_that_does(lmax, unit):
    array, sigma = pp.fibonacci_array(16), 0.05 * unit
    response, options = pp.harmonic_response(array, lmax), {"noise_cov": sigma**2}
    signal = unit * (pp.hellings_downs(array.separations) + pp.point_source_correlations(array, 40, 25))
    noise = np.random.default_rng(0).normal(0, sigma, (50, array.n_pairs))
    with pytest.warns(pp.PtapowerWarning, match="Noise swamps") as caught:
        pp.clean_map(response, signal + noise[0], **options)
    kappa = float(re.search(r"κ = (\S+) would do", str(caught[0].message))[1])
    pp.clean_map(response, signal + noise[0], max_condition=kappa, **options)

    def noise_over_signal(kappa):
        of_noise, of_signal = (pp.clean_map(response, x / unit, max_condition=kappa) for x in (noise, signal))
        return np.mean(of_noise.coefficients**2) / np.mean(of_signal.coefficients**2)

    assert noise_over_signal(kappa) < 1 < noise_over_signal(1e13)
    pp.clean_map(response, signal + 1e-6 * noise[0], noise_cov=(1e-6 * sigma) ** 2)
