"""The notices of a measured spectrum, its short cut for large arrays, and its memory."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.analysis import pair_spectrum
from ptapower.plot.spectra import spectrum as plot_spectrum

ARRAY = pp.uniform_array(10, rng=1)
HD = pp.hellings_downs(ARRAY.separations)
WHITE = np.random.default_rng(0).normal(size=45)
SOURCE = 1.5 * pp.point_source_correlations(ARRAY, 40, 10)


def measured(rho, *, array=ARRAY, sigma=None, covariance=None, pairs=None, **options):
    """Return the spectrum, whose notices must be exactly the warnings that were given."""
    data = pp.PairData.from_arrays(array, rho, sigma=sigma, covariance=covariance, pairs=pairs)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = pp.measure_spectrum(data, **{"rng": 0, "lmax": 2, "tail": 12} | options)
    assert result.notices == tuple(str(each.message) for each in caught)
    return result


def said(result):
    return " ".join(result.notices)


def test_a_missing_covariance_is_named_even_as_a_diagonal_matrix():
    rho, full = HD + 0.03 * WHITE, pp.pair_covariance(ARRAY, 1, n_samples=4000)
    assert "No pair covariance" in said(measured(rho, sigma=0.03))
    assert "No pair covariance" in said(measured(rho, covariance=np.diag(full.diagonal())))
    assert "No pair covariance" not in said(measured(rho, covariance=full))


def test_without_the_covariance_an_isotropic_sky_is_not_declared_anisotropic():
    model = {"array": ARRAY, "pulsar_noise": 0.0, "n_samples": 4}
    sigma = np.full(45, 0.5)  # the variance of independent pulsars with this power
    draws = pp.simulate_pulsar_correlations(**model, size=40, rng=0)
    results = [measured(rho, sigma=sigma, n_draws=200) for rho in draws]
    alarms = [each for each in results if each.global_p_value <= 0.01]
    assert len(alarms) > 2
    assert all("is no evidence" in said(each) for each in alarms)


@pytest.mark.parametrize(
    "options", [{"n_draws": 100}, {"n_draws": 998}, {"null_draws": HD + 0.003 * np.eye(45)[:20]}], ids=len
)
def test_a_plain_anisotropy_gets_its_notice_from_few_draws(options):
    covariance = pp.pair_covariance(ARRAY, 1, n_samples=400_000)
    assert "data disfavour" in said(measured(HD + SOURCE, covariance=covariance, **options))
    assert "disfavour" not in said(measured(HD + 0.003 * WHITE, covariance=covariance, **options))


def test_values_above_the_physical_bound_are_marked_in_text_and_plot():
    result = measured(HD + 0.3 * WHITE + 2 * (SOURCE - HD), sigma=0.3)
    assert result.above_bound.tolist() == (result.cl_over_c0 > 1).tolist() and result.above_bound.any()
    rows = result.summary().splitlines()[4:7]
    assert ["*" in row for row in rows] == result.above_bound.tolist()
    assert ["no constraint" in row for row in rows] == (result.upper_limit > 1).tolist()
    assert "C_ℓ/C_0 ≤ 1" in said(result)
    quiet = measured(HD + 0.03 * WHITE, sigma=0.03)
    assert "≤ 1" not in said(quiet) and "no constraint" not in quiet.summary()
    for each, marked in ((result, True), (quiet, False)):
        ax = Figure().subplots()
        plot_spectrum(ax, each)
        labels = ax.get_legend_handles_labels()[1]
        assert ("No constraint" in labels, "Above the physical bound" in labels) == (marked, marked)


def test_infinite_limits_get_a_way_out_that_works():
    sigma = np.append([0.001, 0.001], np.full(43, 0.03))
    result = measured(HD + sigma * WHITE, sigma=sigma)
    assert np.isinf(result.upper_limit).any() and "nearly all the weight" in said(result)
    fiducial = float(re.search(r"A fiducial of (\S+) evens", said(result))[1])
    assert measured(HD + sigma * WHITE, sigma=sigma, fiducial=fiducial).constrained.all()


def test_two_tiny_sigmas_are_named_as_the_cause():
    sigma = np.append([1e-9, 1e-9], np.full(43, 0.03))
    with pytest.raises(pp.DegenerateBandsError, match=r"range of σ, from 1e-09 to 0\.03.*fiducial"):
        measured(HD + sigma * WHITE, sigma=sigma)
    assert measured(HD + sigma * WHITE, sigma=sigma, fiducial=0.01).constrained.all()


@pytest.mark.parametrize(("l_rec", "sigma"), [(5, 0.1), (12, 0.1), (12, 0.5)])
def test_the_kappa_that_is_said_to_do_gives_the_stated_errors(l_rec, sigma):
    options = {"sigma": sigma, "estimator": "standard", "l_rec": l_rec, "tail": 250}
    swamped = measured(HD + sigma * WHITE, **options)
    kappa, error, share = re.search(r"κ = (\S+) would .*most (\S+), .* (\d+)%", said(swamped)).groups()
    assert ("would do" in said(swamped)) == (float(share) >= 50)
    mended = measured(HD + sigma * WHITE, max_condition=float(kappa), **options)
    assert mended.error.max() == pytest.approx(float(error), rel=0.05)
    assert mended.error.max() < swamped.error.max() / 10 and "swamps" not in said(mended)
    response = pp.harmonic_response(ARRAY, l_rec)
    kept = pp.standard_estimator(response, max_condition=float(kappa)).windows(response).sum(axis=1)
    assert 100 * kept[1:3].min() == pytest.approx(float(share), abs=0.6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("max_condition", {"max_condition": 1e4}),
        ("max_bias_condition", {"estimator": "standard", "max_bias_condition": 10, "l_rec": 3, "tail": 250}),
        ("tail", {"estimator": "debiased", "l_rec": 3}),
    ],
)
def test_an_option_with_no_effect_gets_a_notice(name, options):
    notices = measured(HD + 0.03 * WHITE, sigma=0.03, **options).notices
    assert [each.split()[0] for each in notices if "has no effect" in each] == [name]


def test_a_covariance_in_the_arrays_order_is_noticed():
    rows = np.random.default_rng(0).permutation(45)
    rho, pairs = (HD + 0.03 * WHITE)[rows], ARRAY.pairs[rows]
    for order, wrong in ((None, True), (pairs, False)):
        covariance = pp.pair_covariance(ARRAY, 1, n_samples=4000, pairs=order)
        assert ("array's order" in said(measured(rho, covariance=covariance, pairs=pairs))) == wrong


@pytest.mark.parametrize(("samples", "share", "unit"), [(30, 0, 1), (3000, 0.3, 1e-80), (1e7, 0.3, 1)])
def test_a_shortened_last_band_gives_the_results_of_the_whole_one(monkeypatch, samples, share, unit):
    array = pp.uniform_array(14, rng=2)
    covariance = pp.pair_covariance(array, np.geomspace(0.1, 300, 14), n_samples=int(samples))
    rho = pp.hellings_downs(array.separations) + share * pp.point_source_correlations(array, 40, 10)
    rho = unit * (rho + pp.NoiseCovariance(covariance, 91).draw(1, rng=0)[0])
    options = {"array": array, "covariance": covariance * unit**2, "lmax": 4, "tail": 150}
    whole = measured(rho, **options)
    monkeypatch.setattr(pair_spectrum, "_QUICK", 0)
    short = measured(rho, **options)
    assert short.bands.tolist() == whole.bands.tolist() and (short.cl != whole.cl).any()
    assert abs((short.cl_over_c0 - whole.cl_over_c0) / whole.error).max() < 0.02
    assert_allclose(short.error, whole.error, rtol=0.02)
    assert_allclose(short.p_value, whole.p_value, atol=0.01)
    assert_allclose(short.upper_limit, whole.upper_limit, rtol=0.15)


@pytest.mark.parametrize(
    ("name", "pulsars", "options"),
    [
        ("n_draws", 10, {"n_draws": 2_600_000}),
        ("n_draws", 10, {"n_draws": 2_600_000, "estimator": "debiased", "l_rec": 6}),
        ("tail", 14, {"tail": 900, "fiducial": 0.1}),
        ("l_rec", 14, {"l_rec": 900, "estimator": "standard", "max_condition": 1e3}),
    ],
)
def test_what_is_said_to_fit_does_fit(monkeypatch, name, pulsars, options):
    limit, array = 0.07, pp.uniform_array(pulsars, rng=1)
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", str(limit))
    rho = pp.hellings_downs(array.separations) + np.random.default_rng(0).normal(0, 0.03, array.n_pairs)
    with pytest.raises(pp.TooLargeError) as refusal:
        measured(rho, array=array, sigma=0.03, **options)
    largest = int(re.search(rf"At most {name} = (\d+)", str(refusal.value))[1])
    tracemalloc.start()
    try:
        measured(rho, array=array, sigma=0.03, **options | {name: largest})
        peak = tracemalloc.get_traced_memory()[1] / 1e9
    finally:
        tracemalloc.stop()
    assert limit / 4 < peak < limit
