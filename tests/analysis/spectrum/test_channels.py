"""Channels: the draws of sources, the stand-in of a table, and the choice of bins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.analysis.spectrum.channels import channels, selections

AMPLITUDE = 100**-14.7


@pytest.fixture(scope="module")
def summary():
    pulsars = pp.simulate_residuals(
        pp.uniform_array(12, rng=3), rng=1, rms_ns=np.geomspace(600, 20, 12), frequencies=5
    )
    return pp.correlate(pulsars, frequencies=5)


def table(summary, bin=None, rows=slice(None), covariance=None, **options):
    rho, sigma = summary.correlations(bin)
    data = pp.PairData.from_arrays(
        summary.array, rho[rows], sigma=sigma[rows], covariance=covariance, pairs=summary.array.pairs[rows]
    )
    return next(channels(data, rng=0, **{"n_draws": 20_000, "log10_amplitude": -14.7} | options))


def pulls(rho, expected):
    return abs(rho.mean(axis=0) - expected) / rho.std(axis=0) * len(rho) ** 0.5


@pytest.mark.parametrize("steady", [False, True])
@pytest.mark.parametrize("kind", ["summary", "table"])
def test_a_source_has_the_correlations_of_its_place_and_share(summary, kind, steady):
    channel = table(summary) if kind == "table" else next(channels(summary, rng=0, n_draws=100))
    sets = channel.sources(10_000, pp.PulsarArray.from_radec([40, 0], [-20, 0]).directions[0])(0.6, steady)
    sky = 0.6 * pp.source_overlap(summary.array, 40, -20) + 0.4 * pp.isotropic_overlap(summary.array)
    assert pulls(sets.rho, sky[tuple(summary.array.pairs.T)]).max() < 4.5
    assert pulls(sets.rho, channel.isotropic).max() > 30


def test_a_steady_source_varies_less_than_a_gaussian_one_of_the_same_power(summary):
    draw = next(channels(summary, [(1,)], rng=0, n_draws=100)).sources(10_000)
    gaussian, steady = draw(1, False).power, draw(1, True).power
    assert_allclose([gaussian.mean(), steady.mean()], 1, atol=0.03)
    assert steady.std() < 0.85 * gaussian.std()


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
    channel = table(summary, rows=rows, covariance=covariance)
    assert channel.pairs.tolist() == summary.array.pairs[np.sort(rows)].tolist()
    if given:
        order = np.argsort(rows)
        assert_allclose(channel.noise.values * AMPLITUDE**2, covariance[np.ix_(order, order)])
    rho = np.vstack([sets.rho for sets in channel.nulls()])
    assert pulls(rho, channel.isotropic).max() < 4.5
    assert_allclose(np.cov(channel.noise.whiten(rho.T)), np.eye(40), atol=0.08)


def test_an_amplitude_that_the_table_refutes_is_no_background():
    array = pp.fibonacci_array(20)
    data = pp.PairData.from_arrays(array, np.random.default_rng(0).normal(0, 0.2, 190), sigma=0.2)
    refuted, allowed = (next(channels(data, rng=0, n_draws=100, log10_amplitude=x)) for x in (0, -0.7))
    assert allowed.background_detected and not refuted.background_detected
    assert "refutes the given amplitude" in refuted.statement
    data = pp.PairData.from_arrays(array, 4.5 * pp.hellings_downs(array.separations), sigma=1)
    with pytest.raises(pp.InputError, match=r"far from the table's own 0\.33"):
        next(channels(data, rng=0, n_draws=100, log10_amplitude=-14.7))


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
