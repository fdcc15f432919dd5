"""The paper's two estimators beside its formulas, taken literally and in complex harmonics."""

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp

L_GWB, NSIDE, KAPPA = 11, 8, 1e4
CL = 1 / (1 + np.arange(L_GWB + 1))


class Paper:
    def __init__(self, directions, l_rec, noise):
        whole = literal.complex_response(directions, L_GWB, NSIDE)
        gamma, self.count = whole[:, : (l_rec + 1) ** 2], 2 * np.arange(l_rec + 1) + 1
        to_dirty = gamma.conj().T @ np.linalg.inv(noise)
        fisher = to_dirty @ gamma
        inverse = np.linalg.pinv(fisher, rtol=1 / KAPPA)
        self.to_clean = inverse @ to_dirty
        k, map_noise = self.to_clean @ whole, inverse @ fisher @ inverse.conj().T
        self.noise_bias = self.mean_over_orders(np.diag(map_noise).real)
        self.m = literal.sum_over_orders(abs(k) ** 2)
        cosmic = k * CL[literal.degrees_and_orders(L_GWB)[0]] @ k.conj().T
        self.covariance = 2 * literal.sum_over_orders(abs(cosmic + map_noise) ** 2) / self.count

    def mean_over_orders(self, values):
        return np.add.reduceat(values, np.arange(len(self.count)) ** 2) / self.count

    def estimate(self, rho):
        return self.mean_over_orders(abs(self.to_clean @ rho) ** 2) - self.noise_bias


@pytest.fixture(scope="module")
def response(small):
    return pp.harmonic_response(small.array, L_GWB, nside=NSIDE)


@pytest.mark.parametrize("l_rec", [3, 8])
@pytest.mark.parametrize("kind", ["svd", "fisher", "debiased"])
def test_estimates_windows_and_covariance(response, noise, l_rec, kind):
    paper = Paper(response.array.directions, l_rec, noise[1])
    options = {"lmax": l_rec, "max_condition": KAPPA, "noise_cov": noise[0]}
    if kind == "debiased":
        estimator = pp.debiased_estimator(response, max_bias_condition=30, **options)
        mixing = np.linalg.pinv(paper.m[:, : l_rec + 1], rtol=1 / 30)
    else:
        estimator, mixing = pp.standard_estimator(response, route=kind, **options), np.eye(l_rec + 1)
    rho = np.random.default_rng(0).normal(size=response.n_pairs)
    expected, mean = estimator.predict(response, CL), mixing @ paper.m @ CL
    close = {"rtol": 1e-7, "atol": 1e-10}
    assert_allclose(estimator(rho), mixing @ paper.estimate(rho), **close)
    assert_allclose(estimator.noise_bias, mixing @ paper.noise_bias, **close)
    assert_allclose(estimator.windows(response), mixing @ paper.m, **close)
    assert_allclose(expected.mean, mean, **close)
    assert_allclose(expected.fractional_bias, mean / CL[: l_rec + 1] - 1, **close)
    assert_allclose(expected.covariance, mixing @ paper.covariance @ mixing.T, **close)


def test_windows_for_another_response_than_the_estimators_own(small, response):
    estimator = pp.standard_estimator(response, 8, max_condition=KAPPA)
    to_clean = np.linalg.pinv(response.truncated(8).matrix, rtol=KAPPA**-0.5)
    for sky in (small, response.truncated(4), response.truncated(8)):
        assert_allclose(estimator.windows(sky), literal.sum_over_orders((to_clean @ sky.matrix) ** 2))


def test_a_sky_within_a_small_model_has_only_cosmic_variance(small):
    expected = pp.standard_estimator(small, 3).predict(small, CL[:4])
    assert_allclose(expected.mean, CL[:4])
    assert_allclose(expected.covariance, np.diag(2 * CL[:4] ** 2 / [1, 3, 5, 7]), atol=1e-12)


def test_kappa_keeps_the_modes_that_an_independent_prototype_kept():
    response = pp.harmonic_response(pp.named_array("uniform-34"), 52, nside=32)
    ranks = [pp.standard_estimator(response, max_condition=k).rank for k in (1e10, 1e13, 1e15, 1e17)]
    assert ranks == [448, 524, 552, 561]
