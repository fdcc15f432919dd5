"""The kernel, the windows and the simulated statistic, beside the routes that hold a matrix over pairs."""

import numpy as np
import pytest

import ptapower as pp
from ptapower.analysis.estimator import build_estimator, sky_modes
from ptapower.forecast import windows as band_windows
from ptapower.forecast.channels import Channels, channels
from ptapower.forecast.detection import flat_statistics
from ptapower.forecast.grid import Grid
from ptapower.forecast.kernel import fisher_kernel, triangular_product

ARRAY = pp.uniform_array(12, rng=3)
SHARES = np.random.default_rng(0).uniform(0.05, 0.95, 12)
GRID = Grid.of(8)


def kernel_of(shares):
    return fisher_kernel(ARRAY.directions, Channels(shares[None], (2,)), GRID)


def summary_of(shares):
    """One bin whose sine and cosine are alike, for which the channels are exact."""
    z = shares[:, None, None] * np.eye(2) / 1e-14
    return pp.Summary(ARRAY, np.zeros((12, 2)), z, [1e-14] * 2, frequencies=[3e-9], gamma=13 / 3)


@pytest.mark.parametrize("shares", [SHARES, SHARES * 1e-15, np.append(0.9, SHARES[1:] * 1e-7)])
def test_kernel_is_the_fisher_matrix_of_the_full_pair_covariance(shares):
    a, b = ARRAY.pairs.T
    c = pp.isotropic_overlap(ARRAY) * np.sqrt(np.outer(shares, shares)) + np.diag(1 - shares)
    covariance = (c[a][:, a] * c[b][:, b] + c[a][:, b] * c[b][:, a]) / 2
    response = pp.harmonic_response(ARRAY, 40).matrix * np.sqrt(shares[a] * shares[b])[:, None]
    response *= 3 / np.sqrt(16 * np.pi)
    fisher = response.T @ np.linalg.solve(covariance, response)
    fisher -= np.outer(fisher[0], fisher[0]) / fisher[0, 0]
    starts = [1, 4, 9, 16]
    expected = np.add.reduceat(np.add.reduceat(fisher**2, starts), starts, axis=1)
    kernel = kernel_of(shares)
    assert kernel.band_fisher(3) * kernel.scale**4 / expected == pytest.approx(np.ones((4, 4)), abs=0.06)


@pytest.fixture(scope="module")
def estimator():
    bands = np.array([[1, 1], [2, 2], [3, 40]])
    return build_estimator(summary_of(SHARES), bands, sky_modes(ARRAY, bands))


def test_windows_are_those_of_the_estimator(estimator):
    kernel = kernel_of(SHARES)
    windows = band_windows.moments(kernel, 2).windows * kernel.scale**4
    assert windows == pytest.approx(estimator.windows, rel=0.05, abs=1e-3 * windows.max())
    assert kernel.band_fisher(2).sum() * kernel.scale**4 < 0.7 * estimator.windows.sum()


def test_errors_are_the_scatter_of_the_estimator(estimator):
    scatter = estimator(summary_of(SHARES).simulate(60_000, rng=0) * 1e-7).std(axis=0)
    found = band_windows.moments(kernel_of(SHARES), 2)
    assert [*found.errors(2), found.flat_error] == pytest.approx(scatter, rel=0.07)


def test_sampled_traces_are_near_those_of_all_probes_and_modes(monkeypatch):
    shares = np.random.default_rng(1).uniform(0.05, 0.95, 40)
    kernel = fisher_kernel(pp.uniform_array(40, rng=1).directions, Channels(shares[None], (2,)), GRID)
    sampled = band_windows.moments(kernel, 9)
    monkeypatch.setattr(band_windows, "_PROBE_VALUES", 4 * 40**2)
    full = band_windows.moments(kernel, 6)
    assert sampled.flat_error == pytest.approx(full.flat_error, rel=0.03)
    assert sampled.errors(6)[:-1] == pytest.approx(full.errors(6)[:-1], rel=0.05)


@pytest.mark.parametrize("sources", [1, 4])
def test_simulated_flat_level_has_the_mean_and_the_scatter_of_the_algebra(sources):
    kernel = kernel_of(SHARES)
    found = band_windows.moments(kernel, 2)
    null, skies = flat_statistics(kernel, sources, 20_000, 10_000, np.random.default_rng(0))
    unit = found.windows.sum() * kernel.scale**2
    assert null.std() / unit == pytest.approx(found.flat_error, rel=0.1)
    assert (skies.mean() - null.mean()) / unit == pytest.approx(1 / sources, abs=4 * skies.std() / unit / 100)


@pytest.mark.parametrize("upper", [False, True])
def test_triangular_product_in_strips_is_the_whole_product(upper):
    rng = np.random.default_rng(0)
    matrix, columns = (
        (np.triu if upper else np.tril)(rng.normal(size=(300, 300))),
        rng.normal(size=(2, 300, 3)),
    )
    assert triangular_product(matrix, columns, upper=upper) == pytest.approx(matrix @ columns)


def test_channels_of_pulsars_that_share_their_eigenvectors_are_the_eigenvalues():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    levels = np.outer(SHARES, [1, 1, 0.3, 1e-4])
    found = channels(rotation * levels[:, None] @ rotation.T, None)
    assert found.samples == (2, 1)
    assert found.shares == pytest.approx(levels[:, [0, 2]].T)
