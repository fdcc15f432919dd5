"""`measure_spectrum` and its plots, as a user meets them."""

import re
import tracemalloc
import warnings
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import ptapower as pp
from ptapower import plot
from ptapower.analysis.timing.noise_fit import common_share
from ptapower.plot.measured import spectrum_figure

QUICK = {"rng": 0, "lmax": 2, "tail": 12, "n_draws": 200}
KEYS = ("cl_over_c0", "error", "p_value", "upper_limit")


def made_up(n_pulsars=12, *, frequencies=3, red_noise=None, **options):
    pulsars = pp.simulate_residuals(pp.fibonacci_array(n_pulsars), rng=1, frequencies=frequencies, **options)
    # A strong source gives each pulsar its own power, which counts as a poor fit of the isotropic model.
    with warnings.catch_warnings(action="ignore"):
        return pp.correlate(
            pulsars, frequencies=frequencies, red_frequencies=frequencies, red_noise=red_noise
        )


def measured(data, **options):
    """The result, which must hold exactly the warnings that were given."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = pp.measure_spectrum(data, **QUICK | options)
    assert found.notices == tuple(str(each.message) for each in caught)
    return found


def as_table(summary, rows=slice(None), unit=1.0):
    rho, sigma = summary.correlations()
    return pp.PairData.from_arrays(
        summary.array, unit * rho[rows], sigma=unit * sigma[rows], pairs=summary.array.pairs[rows]
    )


@pytest.fixture(scope="module")
def weak():
    return made_up(rms_ns=600)


@pytest.fixture(scope="module")
def strong():
    return made_up(30, frequencies=8, rms_ns=5)


@pytest.fixture(scope="module")
def source():
    return made_up(30, frequencies=8, rms_ns=5, overlap=pp.source_overlap(pp.fibonacci_array(30), 40, -20))


def test_a_source_is_detected_among_many_bins_and_has_the_errors_of_a_source(source, strong):
    found = measured(source, each_bin=True)
    assert found.flat.p_value == found.global_p_value == 1 / 201
    assert "p ≤ 0.005" in found.summary()
    assert np.isnan(found.flat.upper_limit) and not found.flat.constrained
    assert found.flat.error > 5 * measured(strong).flat.error
    assert measured(as_table(source)).global_p_value <= 0.01


def test_the_errors_of_a_very_precise_table_fit_the_sky_that_was_measured():
    """One source has a third of the power, so the truth is 1/9. Its place matters far more than the noise."""
    array = pp.named_array("ppta-dr3")
    source = pp.source_overlap(array, 250, -30)[tuple(array.pairs.T)]
    rho = (2 * pp.hellings_downs(array.separations) + source) / 3
    data = pp.PairData.from_arrays(array, rho, covariance=pp.pair_covariance(array, 1.0, n_samples=2000))
    found = measured(data, lmax=5, tail=None)
    assert found.global_p_value == 1 / 201
    assert (abs(found.cl_over_c0 - 1 / 9) < 2 * found.error).all()
    assert abs(found.flat.cl_over_c0 - 1 / 9) < 2 * found.flat.error < 1


def test_a_strong_array_sets_limits_and_a_weak_one_none(strong, weak):
    found = measured(strong)
    assert max(found.flat.cl_over_c0, 0) < found.flat.upper_limit < 1
    assert found.global_p_value > 0.01 and found.notices == ()
    assert f"{found.flat.upper_limit:.3g}" in found.summary()
    assert not found.cl_over_c0.flags.writeable
    assert_allclose(found.cl / found.cl_over_c0, 9 * 10 ** (4 * -14.7) / (16 * np.pi))
    found = measured(weak, each_bin=True)
    assert np.isnan(found.upper_limit).all() and found.summary().count("no constraint") == 4 + 3
    above = sum(found.above_bound) + sum(each.flat.above_bound for each in (found, *found.bins))
    assert len(re.findall(r"\d\*", found.summary())) == above


@pytest.mark.parametrize("kind", ["summary", "table"])
def test_without_a_background_there_are_p_values_and_no_ratios(kind):
    summary = made_up(log10_amplitude=None, red_noise="fit")
    found = measured(summary if kind == "summary" else as_table(summary))
    assert not found.background_detected and found.global_p_value > 0.01
    assert np.isnan([[row[key] for key in KEYS if key != "p_value"] for row in found.rows()]).all()
    assert np.isfinite([found.cl, found.p_value]).all()
    assert found.summary().startswith("No background is detected") and "C_0" not in found.summary()
    assert spectrum_figure(found).axes[0].get_title() == "No background is detected"


def test_p_values_do_not_depend_on_the_overall_power(strong):
    loud = pp.Summary(strong.array, 1.5 * strong.x, strong.z, strong.phi, frequencies=strong.frequencies)
    plain, found = measured(strong, bins="1-2"), measured(loud, bins="1-2")
    assert_array_equal(found.p_value, plain.p_value)
    assert found.global_p_value == plain.global_p_value


def test_errors_follow_data_that_have_far_more_power_than_the_model(strong):
    plain, loud, louder = (measured(replace(strong, x=scale * strong.x)).error for scale in (1, 3, 6))
    # Estimates are quartic in the data. One data set's own power is within about 30% of the model's.
    assert_allclose(louder[:-1], 16 * loud[:-1])
    assert (loud > 0.5 * 81 * plain).all()


@pytest.mark.parametrize("estimator", ["optimal", "debiased"])
def test_fitted_noise_raises_the_estimates_and_errors_by_what_the_fit_takes(estimator):
    fitted = made_up(8, rms_ns=150, red_noise="fit")
    fixed = pp.Summary(fitted.array, fitted.x, fitted.z, fitted.phi, frequencies=fitted.frequencies)
    found, plain = measured(fitted, estimator=estimator), measured(fixed, estimator=estimator)
    assert 0.15 < found.fit_response < 1 == plain.fit_response
    assert found.model_amplitude == pytest.approx(common_share(fitted)[0] * plain.model_amplitude)
    assert_allclose(found.cl * found.fit_response, plain.cl, rtol=1e-4)
    assert_allclose(found.cl_over_c0, found.cl / found.model_amplitude**2 * 16 * np.pi / 9)
    assert_array_equal(found.p_value, plain.p_value)


def test_a_bin_is_the_same_alone_as_among_others_and_more_bins_cost_significance(weak):
    alone, some, every = measured(weak, bin=2), measured(weak, bins="2-3"), measured(weak, each_bin=True)
    assert [each.bin for each in (every, *every.bins, some, *some.bins)] == [None, 1, 2, 3, None, 2, 3]
    assert (alone.frequency, some.bins_used) == (weak.frequencies[1], (2, 3))
    for key in KEYS:
        assert_array_equal(getattr(alone, key), getattr(every.bins[1], key))
        assert_array_equal(getattr(alone, key), getattr(some.bins[0], key))
        assert_allclose(getattr(measured(weak, bins="1-3"), key), getattr(every, key))
    assert every.global_p_value > min(each.p_value.min() for each in (every, *every.bins))


def test_a_tables_order_and_unit_do_not_matter(strong):
    rows = np.random.default_rng(0).permutation(435)[:300]
    plain, other = measured(as_table(strong, np.sort(rows))), measured(as_table(strong, rows, 1e-60))
    for key in KEYS:
        assert_allclose(getattr(other, key), getattr(plain, key), rtol=1e-3, atol=1e-4)


def test_a_tables_own_null_draws_give_its_p_values(source):
    data = as_table(source)
    like_the_data = source.correlations(
        x=source.simulate(99, rng=0, overlap=pp.source_overlap(source.array, 40, -20))
    )[0]
    found = measured(data, null_draws=like_the_data)
    assert (found.n_null_draws, found.p_value_method) == (99, "null draws")
    assert found.global_p_value > 0.02
    assert_array_equal(found.cl, measured(data).cl)


@pytest.mark.parametrize("kind", ["standard", "debiased"])
def test_the_papers_estimators_are_those_of_the_paper(strong, kind):
    covariance, rho = strong.pair_covariance(), strong.correlations()[0]
    options = {"max_condition": 1e3, "noise_cov": covariance, "project_monopole": True}
    expected = getattr(pp, f"{kind}_estimator")(pp.harmonic_response(strong.array, 10), **options)(rho)[:2]
    for data in (strong, pp.PairData.from_arrays(strong.array, rho, covariance=covariance)):
        found = measured(data, estimator=kind, l_rec=10, max_condition=1e3, tail=None)
        assert_allclose(found.cl, expected, rtol=1e-6)
    chosen = measured(as_table(strong), estimator=kind)
    assert chosen.max_condition < 1e5 and chosen.l_rec >= 2 and chosen.global_p_value > 0.01


def test_a_short_last_band_gets_a_notice(weak):
    assert "ends at ℓ = 4" in measured(weak, tail=4).notices[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lmax": 0}, "lmax must be at least 1"),
        ({"tail": 2}, "tail must be at least 3"),
        ({"n_draws": 99}, "n_draws must be at least 100"),
        ({"rng": None}, "rng must be"),
        ({"n_draws": 10**9}, "At most n_draws"),
        ({"l_rec": 9}, "l_rec needs estimator='standard' or"),
        ({"l_rec": 9, "estimator": "standard"}, "give tail or l_rec"),
        ({"log10_amplitude": -14}, "is for a table of pairs"),
    ],
)
def test_bad_options_are_named(weak, options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.measure_spectrum(weak, **QUICK | options)


def test_too_few_pulsars_and_too_many_bands_are_refused():
    with pytest.raises(pp.InputError, match="at least 4 pulsars"):
        pp.measure_spectrum(made_up(3), rng=0)
    with pytest.raises(pp.DegenerateBandsError, match="lower lmax"):
        pp.measure_spectrum(made_up(4), rng=0, lmax=20, tail=21)
    assert np.isfinite(measured(made_up(4, rms_ns=5), lmax=None).error).all()


def test_a_job_is_refused_under_half_of_the_memory_that_it_takes(monkeypatch):
    summary = made_up(45, frequencies=2, rms_ns=2000)
    tracemalloc.start()
    try:
        measured(summary, tail=40)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", str(peak / 2e9))
    with pytest.raises(pp.TooLargeError, match="At most pulsars"):
        measured(summary, tail=40)


def test_the_plots_show_the_estimates_and_mark_what_is_unconstrained(weak, strong):
    found = measured(weak, each_bin=True)
    by_band, by_frequency, limited = Figure().subplots(3)
    plot.spectrum_by_band(by_band, found)
    plot.spectrum_by_frequency(by_frequency, found)
    plot.spectrum_by_band(limited, measured(strong))
    assert by_band.containers[0][0].get_ydata().tolist() == [*found.cl_over_c0, found.flat.cl_over_c0]
    assert_allclose(by_frequency.containers[0][0].get_xdata().astype(float), 1e9 * weak.frequencies)
    assert by_band.get_legend_handles_labels()[1] == ["No constraint"]
    assert "95% limit" in limited.get_legend_handles_labels()[1]
    with pytest.raises(pp.InputError, match="each_bin=True"):
        plot.spectrum_by_frequency(by_band, found.bins[0])


@pytest.mark.parametrize("noise", [1, 1e5])
def test_a_plot_is_legible_in_one_column_of_a_journal(strong, noise):
    found = measured(strong, lmax=6, tail=40)
    figure = spectrum_figure(
        replace(found, error=noise * found.error, upper_limit=np.append(0.5, [np.nan] * 6))
    )
    FigureCanvasAgg(figure).draw()
    (ax,) = figure.axes
    assert figure.get_size_inches().tolist() == [3.4, 2.6]
    assert ax.get_position().width > 0.7 and ax.get_position().height > 0.6
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert figure.bbox.count_contains(ax.get_legend().get_window_extent().corners()) == 4
