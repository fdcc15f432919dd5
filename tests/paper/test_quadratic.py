import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ptapower as pp

CL = 1 / (1 + np.arange(21.0))
ESTIMATORS = {
    "standard": lambda response, **options: pp.standard_estimator(response, 7, max_condition=1e4, **options),
    "debiased": lambda response, **options: pp.debiased_estimator(response, 7, max_condition=1e4, **options),
    "optimal": lambda response, **options: pp.optimal_estimator(
        response, pp.multipole_bands(1, 4, tail=20), fiducial_cl=CL, **options
    ),
}
each_estimator = pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)


def assert_mean(samples, expected):
    """Five standard errors, so that none of the few thousand comparisons fails by chance."""
    pulls = (samples.mean(axis=0) - expected) / samples.std(axis=0) * np.sqrt(len(samples))
    assert abs(pulls).max() < 5


@each_estimator
@pytest.mark.parametrize("project", [False, True])
def test_monte_carlo_means_and_covariances(small, noise, make, project):
    rng, count = np.random.default_rng(0), 40_000
    skies = rng.normal(size=(count, 441)) * np.sqrt(np.repeat(CL, 2 * np.arange(21) + 1))
    rho = skies @ small.matrix.T + rng.multivariate_normal(np.zeros(small.n_pairs), noise[1], count)
    estimator = make(small, noise_cov=noise[0], project_monopole=project)
    expected, estimates = estimator.predict(small, CL), estimator(rho)
    assert_allclose(estimator.windows(small) @ CL, expected.mean)
    assert_mean(estimates, expected.mean)
    residuals = estimates - expected.mean
    assert_mean(residuals[:, None] * residuals[..., None], expected.covariance)


@each_estimator
@pytest.mark.parametrize("amplitude", [1, 1e6])
def test_an_isotropic_sky_gives_no_anisotropy(small, noise, make, amplitude):
    estimator = make(small, noise_cov=noise[0], project_monopole=True)
    rho = np.random.default_rng(0).normal(size=small.n_pairs)
    isotropic = amplitude * pp.hellings_downs(small.array.separations)
    assert_allclose(estimator(rho + isotropic), estimator(rho), rtol=1e-5)


@each_estimator
def test_batches_keep_their_axes(small, make):
    estimator, rho = make(small), np.random.default_rng(0).normal(size=(2, 600, small.n_pairs))
    assert isinstance(estimator, pp.Estimator)
    assert estimator(rho).shape == (2, 600, len(estimator.bands))
    assert_allclose(estimator(rho)[1, 599], estimator(rho[1, 599]))


@each_estimator
def test_an_estimator_can_be_sent_to_another_process(small, make):
    estimator, rho = make(small), np.arange(small.n_pairs)
    assert_array_equal(pickle.loads(pickle.dumps(estimator))(rho), estimator(rho))
