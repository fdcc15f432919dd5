"""Channels: the draws of sources, the stand-in of a table, and the choice of bins."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.analysis.spectrum.bins import selections
from ptapower.analysis.spectrum.measurement import open_channel

AMPLITUDE = 100**-14.7


@pytest.fixture(scope="module")
def summary():
    pulsars = pp.simulate_residuals(
        pp.uniform_array(12, rng=3), rng=1, rms_ns=np.geomspace(600, 20, 12), frequencies=5
    )
    return pp.correlate(pulsars, frequencies=5, red_noise="separate")


def table(summary, bin=None, rows=slice(None), covariance=None, n_draws=100):
    rho, sigma = summary.correlations(bin)
    data = pp.PairData.from_arrays(
        summary.array, rho[rows], sigma=sigma[rows], covariance=covariance, pairs=summary.array.pairs[rows]
    )
    return open_channel(data, None, 0, n_draws, log10_amplitude=-14.7)


def pulls(rho, expected):
    return abs(rho.mean(axis=0) - expected) / rho.std(axis=0) * len(rho) ** 0.5


@pytest.mark.parametrize("kind", ["summary", "table"])
def test_simulated_sources_of_both_kinds_have_the_correlations_of_their_skies(summary, kind):
    channel = table(summary) if kind == "table" else open_channel(summary, None, 0, 100)
    sources = channel.simulations.sources
    excess = channel.sets(sources.x, sources.overlaps).rho - channel.isotropic
    expected = sources.overlaps[:, *channel.pairs.T] - channel.isotropic
    weighted = expected / channel.noise.sigma**2
    for chosen in (sources.steady, ~sources.steady):
        slope = np.sum((excess * weighted)[chosen]) / np.sum((expected * weighted)[chosen])
        assert slope == pytest.approx(1, abs=0.1)


def test_a_steady_source_varies_less_than_a_gaussian_one_of_the_same_power(summary):
    channel = open_channel(summary, (1,), 0, 100)
    sources = channel.simulations.sources
    power = channel.sets(sources.x).power
    gaussian, steady = power[~sources.steady], power[sources.steady]
    assert_allclose([gaussian.mean(), steady.mean()], 1, atol=0.08)
    assert steady.std() < gaussian.std()


@pytest.mark.parametrize("bin", [None, 1])
def test_the_stand_in_finds_the_pair_covariance_from_sigma(summary, bin):
    channel, true = table(summary, bin), summary.pair_covariance(bin) / AMPLITUDE**2
    assert (len(channel.summary.frequencies) == 1) == bool(bin)
    sigma = np.sqrt(np.diag(true))
    missed, ignored = (
        (each - true) / np.outer(sigma, sigma) for each in (channel.noise.values, np.diag(sigma**2))
    )
    assert np.linalg.norm(missed) < 0.25 * np.linalg.norm(ignored)


@pytest.mark.parametrize("given", [False, True])
def test_the_draws_of_a_table_with_missing_pairs_have_its_covariance(summary, given):
    rows = np.random.default_rng(0).permutation(66)[:40]
    covariance = 1.3 * summary.pair_covariance()[np.ix_(rows, rows)] if given else None
    channel = table(summary, rows=rows, covariance=covariance, n_draws=20_000)
    assert channel.pairs.tolist() == summary.array.pairs[np.sort(rows)].tolist()
    if given:
        order = np.argsort(rows)
        assert_allclose(channel.noise.values * AMPLITUDE**2, covariance[np.ix_(order, order)])
    rho = channel.sets(channel.simulations.isotropic).rho
    assert pulls(rho, channel.isotropic).max() < 4.5
    assert_allclose(np.cov(channel.noise.whiten(rho.T)), np.eye(40), atol=0.08)


@pytest.mark.parametrize("given", [-13.9, -40, 0])
def test_an_amplitude_that_the_table_refutes_is_refused_but_a_source_does_not_refute_its_own(given):
    array = pp.uniform_array(20, rng=3)
    source = pp.source_overlap(array, 40, -20)
    pulsars = pp.simulate_residuals(array, rng=0, cadence_days=120, frequencies=5, overlap=source)
    with warnings.catch_warnings(action="ignore"):
        rho, sigma = pp.correlate(pulsars, frequencies=5, red_noise="separate").correlations()
    data = pp.PairData.from_arrays(array, rho, sigma=sigma)
    with pytest.raises(pp.InputError, match=r"refutes log10_amplitude=.*or log10 A = -14\."):
        open_channel(data, None, 0, 100, log10_amplitude=given)
    statement = open_channel(data, None, 0, 100, log10_amplitude=-14.7).facts["statement"]
    assert "They give A² = " in statement and "given log10 A = -14.70" in statement


def test_a_table_of_variances_is_refused(summary):
    rho, sigma = summary.correlations()
    with pytest.raises(pp.InputError, match="not their squares"):
        open_channel(pp.PairData.from_arrays(summary.array, rho, sigma=sigma**2), None, 0, 100)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [None]),
        ({"bin": 2}, [(2,)]),
        ({"bins": "2"}, [(2,)]),
        ({"bins": "4-5, 1"}, [(1, 4, 5), (1,), (4,), (5,)]),
        ({"bins": range(1, 3)}, [(1, 2), (1,), (2,)]),
        ({"bin": 2, "each_bin": True}, [(2,), (1,), (3,), (4,), (5,)]),
    ],
)
def test_bins_are_taken_together_and_then_alone(summary, options, expected):
    assert selections(summary, **options) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bin": 0}, "bin must be at least 1"),
        ({"bin": 6}, "bin must be from 1 to 5"),
        ({"bins": "1-999999999"}, "bins must be from 1 to 5"),
        ({"bins": []}, "bins must be from 1 to 5"),
        ({"bins": "3-1"}, "as in 1-5"),
        ({"bins": "1;2"}, "as in 1-5"),
        ({"bins": "1-2", "bin": 1}, "not both"),
    ],
)
def test_bad_bins_are_refused(summary, options, message):
    with pytest.raises(pp.InputError, match=message):
        selections(summary, **options)
