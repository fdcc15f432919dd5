"""The kernel, the windows and the simulated statistic, beside the routes that hold a matrix over pairs."""

from itertools import islice

import numpy as np
import pytest

import ptapower as pp
from ptapower.analysis.channels import channels
from ptapower.analysis.estimator import build_estimator, checked_bands, sky_modes, split_bands
from ptapower.forecast import errors
from ptapower.forecast.kernel import Samples, equal_samples, fisher_kernel

ARRAY = pp.uniform_array(12, rng=3)
SHARES = np.random.default_rng(0).uniform(0.05, 0.95, 12)
FIRSTS = np.array([1, 2, 3, 4])


def kernel_of(shares, array=ARRAY, own=None):
    return fisher_kernel(array.directions, Samples(2, shares, shares if own is None else own), 8)


@pytest.mark.parametrize("shares", [SHARES, SHARES * 1e-15, np.append(0.9, SHARES[1:] * 1e-7)])
def test_kernel_is_the_fisher_matrix_of_the_full_pair_covariance(shares):
    a, b = ARRAY.pairs.T
    c = pp.isotropic_overlap(ARRAY) * np.sqrt(np.outer(shares, shares)) + np.diag(1 - shares)
    covariance = (c[a][:, a] * c[b][:, b] + c[a][:, b] * c[b][:, a]) / 2
    response = pp.harmonic_response(ARRAY, 40).matrix * np.sqrt(shares[a] * shares[b])[:, None]
    response *= 3 / np.sqrt(16 * np.pi)
    fisher = response.T @ np.linalg.solve(covariance, response)
    fisher -= np.outer(fisher[0], fisher[0]) / fisher[0, 0]
    expected = np.add.reduceat(np.add.reduceat(fisher**2, FIRSTS**2), FIRSTS**2, axis=1)
    assert kernel_of(shares).band_fisher(FIRSTS) / expected == pytest.approx(np.ones((4, 4)), abs=0.06)


@pytest.mark.filterwarnings("ignore:the noise model is a poor fit")
def test_errors_are_the_scatter_of_the_estimator():
    """For one bin whose sine and cosine are alike, the two samples are exact."""
    z = SHARES[:, None, None] * np.eye(2) / 1e-14
    summary = pp.Summary(ARRAY, np.zeros((12, 2)), z, [1e-14] * 2, frequencies=[3e-9], gamma=13 / 3)
    (channel,), bands = channels(summary, rng=0, n_draws=60_000), checked_bands(ARRAY, 2)
    estimate = build_estimator(channel, bands, sky_modes(ARRAY, split_bands(bands)))
    scatter = np.vstack([estimate(sets) for sets in channel.nulls()]).std(axis=0)
    assert errors.band_errors(kernel_of(SHARES), 2) == pytest.approx(scatter, rel=0.07)


def test_sampled_traces_are_near_those_of_all_probes(monkeypatch):
    kernel = kernel_of(np.random.default_rng(1).uniform(0.05, 0.95, 80), pp.uniform_array(80, rng=1))
    sampled = errors.band_errors(kernel, 3)
    monkeypatch.setattr(errors, "_PROBE_VALUES", 80**2)
    assert sampled == pytest.approx(errors.band_errors(kernel, 3), rel=0.03)


@pytest.mark.parametrize("sources", [1, 4])
def test_simulated_flat_level_has_the_mean_and_the_scatter_of_the_algebra(sources):
    kernel = kernel_of(SHARES, own=np.sqrt(SHARES))
    windows, covariance = errors.moments(kernel, FIRSTS)
    statistics = errors.flat_statistics(kernel, sources, 20_000, 10_000, np.random.default_rng(0))
    null, skies = (values / windows.sum() for values in next(islice(statistics, 1, None)))
    assert null.std() == pytest.approx(np.sqrt(covariance.sum()) / windows.sum(), rel=0.1)
    assert skies.mean() - null.mean() == pytest.approx(1 / sources, abs=4 * skies.std() / 100)


@pytest.mark.parametrize("shares", [SHARES, np.append(0.9, SHARES[1:] * 1e-6)])
def test_data_that_are_equal_samples_are_found_to_be(shares):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    found = equal_samples(rotation * np.outer(shares, [1, 1, 1, 0, 0, 0])[:, None] @ rotation.T, None)
    assert [found.count, *found.shares, *found.own] == pytest.approx([3, *shares, *shares], rel=1e-3)
