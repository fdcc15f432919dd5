"""The kernel, the windows and the simulated statistic, beside the routes that hold a matrix over pairs."""

from itertools import islice

import numpy as np
import pytest

import ptapower as pp
from ptapower.forecast import errors
from ptapower.forecast.flat_level import FlatLevel
from ptapower.forecast.kernel import fisher_kernel
from ptapower.forecast.pairs import Pairs, pair_moments, summed_pairs

ARRAY = pp.uniform_array(12, rng=3)
SHARES = np.random.default_rng(0).uniform(0.05, 0.95, 12)
FIRSTS = np.array([1, 2, 3, 4])


def kernel_of(shares, array=ARRAY, own=None, count=2, nside=8):
    """Return the kernel of `count` equal samples."""
    coherence = np.sqrt(np.outer(shares, shares))
    np.fill_diagonal(coherence, shares if own is None else own)
    pairs = Pairs(count**0.25 * np.sqrt(shares)[None], coherence, np.full(len(shares), count))
    return fisher_kernel(array.directions, pairs, nside)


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


def test_kernel_of_two_ages_is_the_fisher_matrix_of_their_summary():
    """The old pulsars see the low frequencies, and the young ones the high. Equal samples miss by a third."""
    u = np.where(ARRAY.directions[:, 2:] > 0, [0.95, 0.8, 0.2, 0.02, 0], [0, 0.05, 0.7, 0.6, 0.4]) + 1e-6
    information = u.repeat(2, axis=1)[:, None] * np.eye(10)
    summary = pp.Summary(
        ARRAY,
        np.zeros((12, 10)),
        information,
        np.ones(10),
        frequencies=np.arange(1.0, 6),
        gamma=0,
        log10_amplitude=0,
    )
    response = pp.harmonic_response(ARRAY, 40).matrix * 3 / np.sqrt(16 * np.pi)
    fisher = response.T @ np.linalg.solve(summary.pair_covariance(), response)
    fisher -= np.outer(fisher[0], fisher[0]) / fisher[0, 0]
    expected = np.add.reduceat(np.add.reduceat(fisher**2, FIRSTS**2), FIRSTS**2, axis=1)
    found = fisher_kernel(ARRAY.directions, summed_pairs(*pair_moments(information, None)), 8)
    assert np.diag(found.band_fisher(FIRSTS)) == pytest.approx(np.diag(expected), rel=0.1)


def test_sampled_traces_are_near_those_of_all_probes(monkeypatch):
    kernel = kernel_of(np.random.default_rng(1).uniform(0.05, 0.95, 80), pp.uniform_array(80, rng=1), nside=4)
    sampled = errors.band_errors(kernel, 3)
    monkeypatch.setattr(errors, "_PROBE_VALUES", 80**2)
    assert sampled == pytest.approx(errors.band_errors(kernel, 3), rel=0.03)


@pytest.mark.parametrize(("sources", "level"), [(8, 1), (1, 0.1)])
def test_simulated_flat_level_has_the_mean_and_the_scatter_of_the_algebra(sources, level):
    """An even array has the same total power from every sky, so scaling to the model's changes little."""
    kernel = kernel_of(np.full(16, 0.6), pp.fibonacci_array(16), count=30, nside=4)
    windows, covariance = errors.moments(kernel, FIRSTS)
    ones, rng = np.ones(3000), np.random.default_rng(0)
    draws = FlatLevel(kernel, np.tile(0.6 * np.eye(30), (16, 1, 1)), None).draws(
        3000, sources, level * ones, rng
    )
    null, skies = np.array(next(islice(draws, 29, None))[:2]) / windows.sum()
    assert null.std() == pytest.approx(np.sqrt(covariance.sum()) / windows.sum(), rel=0.1)
    assert skies.mean() - null.mean() == pytest.approx(level / sources, rel=0.15)


def test_a_coarser_grid_serves_the_simulations_of_a_large_loud_array():
    """A grid of nside 4 would raise this error by over a tenth."""
    kernel = kernel_of(np.full(150, 0.98), pp.uniform_array(150, rng=0))
    coarse, fine = (FlatLevel(kernel, np.tile(0.98 * np.eye(2), (150, 1, 1)), None) for _ in range(2))
    fine.sample, fine.n_samples = fisher_kernel(kernel.directions, kernel.pairs.sample, 10), 2
    assert coarse.fitted_error() == pytest.approx(fine.fitted_error(), rel=0.05)


@pytest.mark.parametrize("shares", [SHARES, np.append(0.9, SHARES[1:] * 1e-6)])
def test_data_that_are_equal_samples_are_found_to_be(shares):
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    information = rotation * np.outer(shares, [1, 1, 1, 0, 0, 0])[:, None] @ rotation.T
    found, products = summed_pairs(*pair_moments(information, None)), np.sqrt(np.outer(shares, shares))
    assert [found.count, *found.counts] == pytest.approx([3] * 13, rel=1e-3)
    for matrix in found.coherence, found.signal / 3**0.5, found.sample.coherence, found.sample.signal:
        assert matrix == pytest.approx(products, rel=1e-3)
