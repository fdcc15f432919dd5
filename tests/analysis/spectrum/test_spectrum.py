"""`measure_spectrum` and its plots, as a user meets them."""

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
from ptapower.plot.measured import spectrum_figure

QUICK = {"rng": 0, "lmax": 2, "tail": 12, "n_draws": 200, "known_noise": True}
KEYS = ("cl_over_c0", "error", "interval", "upper_limit", "significance", "p_value")


def made_up(n_pulsars=12, *, frequencies=3, red_noise="separate", **options):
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
    return made_up(30, frequencies=5, rms_ns=5)


@pytest.fixture(scope="module")
def source():
    return made_up(30, frequencies=8, rms_ns=5, overlap=pp.source_overlap(pp.fibonacci_array(30), 40, -20))


def text(found):
    return " ".join(found.summary().split())


def test_a_loud_source_has_an_interval_above_zero_and_a_p_value_at_the_floor(source):
    found = measured(source, each_bin=True)
    assert found.flat.p_value == found.global_p_value == 1 / 201
    assert "p ≤ 0.005" in text(found) and "p = 0.005" not in text(found)
    assert 0.1 < found.flat.interval[0] < found.flat.interval[1] == 1
    assert np.isnan(found.flat.upper_limit) and not found.flat.constrained
    assert "interval for the flat level is 0." in text(found)
    assert measured(as_table(source)).global_p_value <= 0.01


def test_the_intervals_of_a_very_precise_table_hold_the_sky_that_was_measured():
    """One source has a third of the power, so the truth is 1/9. Its place matters far more than the noise."""
    array = pp.named_array("ppta-dr3")
    source = pp.source_overlap(array, 250, -30)[tuple(array.pairs.T)]
    rho = (2 * pp.hellings_downs(array.separations) + source) / 3
    data = pp.PairData.from_arrays(array, rho, covariance=pp.pair_covariance(array, 1.0, n_samples=2000))
    found = measured(data, lmax=5, tail=None)
    assert found.global_p_value == 1 / 201
    assert abs(found.flat.cl_over_c0 - 1 / 9) > 5 * found.flat.error
    for row in found.rows():
        assert 0 < row["interval"][0] < 1 / 9 < row["interval"][1]


def test_a_strong_array_sets_limits_and_the_rows_of_a_weak_one_are_folded(strong, weak):
    found = measured(strong)
    assert found.flat.interval[0] == 0 < found.flat.interval[1] == found.flat.upper_limit < 1
    assert found.global_p_value > 0.01 and found.notices == ()
    printed = float(text(found).split("the flat level below ")[1].split(",")[0])
    assert printed == pytest.approx(found.flat.upper_limit, rel=0.17)
    assert not found.cl_over_c0.flags.writeable
    assert_allclose(found.cl / found.cl_over_c0, 9 * 10 ** (4 * -14.7) / (16 * np.pi))
    found = measured(weak, each_bin=True)
    assert np.isnan(found.upper_limit).all() and "90% interval" not in text(found)
    assert "In every band, the estimate" in text(found) and "In every bin, the estimate" in text(found)
    assert np.isfinite([row["cl_over_c0"] for row in found.rows()]).all()


@pytest.mark.parametrize("kind", ["summary", "table"])
def test_noise_from_elsewhere_gives_significances_and_p_values_alone(strong, kind):
    data = strong if kind == "summary" else as_table(strong)
    known, found = measured(data), measured(data, known_noise=False)
    assert (known.noise, found.noise) == ("known", "elsewhere")
    assert_allclose([found.p_value, found.significance], [known.p_value, known.significance], 1e-10)
    assert np.isnan([found.cl, found.cl_over_c0, found.error, found.upper_limit, *found.interval.T]).all()
    assert "known_noise=True" in text(found) and "interval" not in text(found)


def test_a_common_process_has_ratios_only_at_an_assumed_amplitude_that_the_data_allow():
    summary = made_up(8, overlap=np.eye(8), red_noise="fit")
    found = measured(summary, known_noise=False)
    assert summary.finding == "common process" and found.global_p_value > 0.01
    assert np.isnan([*found.cl_over_c0, found.flat.error]).all() and np.isfinite(found.p_value).all()
    assert "assume a background" in text(found)
    assert spectrum_figure(found).axes[0].get_ylabel() == "p-value for isotropy"
    assumed = measured(summary, known_noise=False, log10_amplitude=-14.7)
    assert assumed.model_amplitude == 100**-14.7 and np.isfinite(assumed.cl_over_c0).all()
    assert assumed.has_background and not assumed.background_detected
    with pytest.raises(pp.InputError, match="refute"):
        measured(summary, log10_amplitude=-13.5)


def test_a_clock_error_gets_no_verdict_on_isotropy():
    summary = made_up(overlap=np.ones((12, 12)))
    found, sky = measured(summary, each_bin=True), pp.measure_map(summary, rng=0, nside=1, direction=(0, 0))
    assert np.isnan([found.global_p_value, found.bins[0].flat.p_value, *found.significance]).all()
    assert np.isnan([sky.global_p_value, sky.peak.snr, sky.direction.p_value, *found.cl_over_c0]).all()
    for each in (found, sky):
        assert "No verdict on isotropy" in text(each) and "p =" not in text(each)


def test_many_sets_get_what_each_would_get_alone(strong):
    x = strong.simulate(3, rng=1)
    batch = measured(strong, x=x, bins="1-2", known_noise=False)
    alone = measured(replace(strong, x=x[2]), bins="1-2")
    for key in KEYS:
        assert_allclose(getattr(batch, key)[2], getattr(alone, key))
        assert_allclose(getattr(batch.bins[1].flat, key)[2], getattr(alone.bins[1].flat, key))
    assert batch.global_p_value[2] == alone.global_p_value
    with pytest.raises(pp.InputError, match="one spectrum, not a batch of 3"):
        batch.summary()


def test_p_values_do_not_depend_on_the_overall_power(strong):
    loud = replace(strong, x=1.5 * strong.x)
    plain, found = measured(strong, bins="1-2"), measured(loud, bins="1-2")
    assert_array_equal(found.p_value, plain.p_value)
    assert found.global_p_value == plain.global_p_value


@pytest.mark.parametrize("estimator", ["optimal", "debiased"])
def test_fitted_noise_is_calibrated_at_the_summarys_one_amplitude(estimator):
    fitted = made_up(12, rms_ns=30, frequencies=5, red_noise="fit")
    found, known = (measured(fitted, estimator=estimator, known_noise=each) for each in (False, True))
    assert (found.noise, known.fit_response) == ("fitted", 1) and 0.3 < found.fit_response < 0.9
    assert found.flat.error > known.flat.error and "divided by that factor" in text(found)
    assert found.model_amplitude == 100**fitted.log10_amplitude
    assert found.model_amplitude == pp.measure_map(fitted, rng=0, nside=1, n_draws=20).amplitude
    assert_allclose(found.cl_over_c0, found.cl / found.model_amplitude**2 * 16 * np.pi / 9)
    assert_array_equal(found.p_value, known.p_value)


def test_a_bin_is_the_same_alone_as_among_others_and_more_bins_cost_significance(weak):
    alone, some, every = measured(weak, bin=2), measured(weak, bins="2-3"), measured(weak, each_bin=True)
    assert [each.bin for each in (every, *every.bins, some, *some.bins)] == [None, 1, 2, 3, None, 2, 3]
    assert (alone.frequency, some.bins_used) == (weak.frequencies[1], (2, 3))
    for key in KEYS:
        assert_allclose(getattr(alone, key), getattr(every.bins[1], key), 1e-10)
        assert_allclose(getattr(alone, key), getattr(some.bins[0], key), 1e-10)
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
    assert_allclose(found.cl, measured(data).cl, 1e-10)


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
        ({"null_draws": np.zeros((20, 66))}, "is for a table of pairs"),
        ({"x": np.zeros((12, 6))}, "x has shape"),
        ({"lmax": 500, "tail": None}, "more bands than the 66 pairs of 12 pulsars"),
    ],
)
def test_bad_options_are_named(weak, options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.measure_spectrum(weak, **QUICK | options)


def test_too_few_pulsars_and_too_many_bands_are_refused():
    with pytest.raises(pp.InputError, match="at least 4 pulsars"):
        pp.measure_spectrum(made_up(3), rng=0)
    with pytest.raises(pp.InputError, match="lower lmax"):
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


def test_the_plots_show_intervals_or_else_p_values(weak, strong):
    found, limited = measured(weak, each_bin=True), measured(strong)
    by_band, by_frequency, with_limits = Figure().subplots(3)
    plot.spectrum_by_band(by_band, found)
    plot.spectrum_by_frequency(by_frequency, found)
    plot.spectrum_by_band(with_limits, limited)
    assert by_band.lines[0].get_ydata().tolist() == [*found.p_value, found.flat.p_value]
    assert_allclose(by_frequency.lines[0].get_xdata(), 1e9 * weak.frequencies)
    assert_array_equal(with_limits.collections[0].get_segments()[-1][:, 1], limited.flat.interval)
    assert with_limits.lines[-1].get_ydata()[-1] == limited.flat.cl_over_c0
    with pytest.raises(pp.InputError, match="each_bin=True"):
        plot.spectrum_by_frequency(by_band, found.bins[0])


@pytest.mark.parametrize("known_noise", [False, True])
def test_a_plot_is_legible_in_one_column_of_a_journal(strong, known_noise):
    figure = spectrum_figure(measured(strong, lmax=6, tail=40, known_noise=known_noise))
    FigureCanvasAgg(figure).draw()
    (ax,) = figure.axes
    assert figure.get_size_inches().tolist() == [3.4, 2.6]
    assert ax.get_position().width > 0.7 and ax.get_position().height > 0.6
    for labels in (ax.get_xticklabels(), ax.get_yticklabels()):
        boxes = [label.get_window_extent() for label in labels]
        assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert figure.bbox.count_contains(ax.get_legend().get_window_extent().corners()) == 4


@pytest.mark.parametrize("share", [0.5, 1])
@pytest.mark.parametrize("error", ["clock", "ephemeris"])
def test_a_table_with_a_clock_or_ephemeris_error_gets_no_verdict_on_isotropy(error, share):
    array = pp.fibonacci_array(20)
    pattern = np.ones((20, 20)) if error == "clock" else array.directions @ array.directions.T
    table = as_table(
        made_up(20, rms_ns=50, overlap=share * pattern + (1 - share) * pp.isotropic_overlap(array))
    )
    spectrum, sky = measured(table), pp.measure_map(table, rng=0, nside=4, n_draws=100)
    assert np.isnan(
        [spectrum.global_p_value, spectrum.flat.cl_over_c0, sky.global_p_value, sky.peak.snr]
    ).all()
    assert not spectrum.background_detected and not spectrum.has_background
    assert error in spectrum.statement and "No verdict on isotropy" in text(spectrum)
    assert "A² = " in spectrum.statement


def test_a_bright_source_in_a_table_is_not_taken_for_an_error(source):
    assert measured(as_table(source)).global_p_value < 0.02
