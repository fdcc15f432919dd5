"""The forecast as a whole: beside full simulation, on real data, and with bad arguments."""

import numpy as np
import pytest

import ptapower as pp
from ptabook.studies import forecasts
from ptapower.forecast import forecast

TIMING = {"rms_ns": 300, "cadence_days": 14, "span_years": 12}
PLAN = pp.TimingPlan(pp.fibonacci_array(12), **TIMING)
QUICK = {"nside": 4, "lmax": 2, "sources": None, "each_bin": False}
KNOWN = {"known_noise": True}


def epoch_of(source, **options):
    return pp.forecast_anisotropy(source, **QUICK | options).epochs[0]


def printed(epoch):
    """Return every error that is printed, with a row for all bins together and then one for each bin."""
    rows = epoch, *epoch.bins
    return np.array([[row.flat_error, row.tail_error, *row.errors] for row in rows])


@pytest.mark.parametrize("seed", range(4))
def test_more_data_never_raise_an_error(seed, monkeypatch):
    """For known noise it holds to the 0.5% that the grid and the last frequency leave.

    A longer span makes a single bin another filter, in `spectrum` too, so it is judged on all bins together.
    """
    monkeypatch.setattr(forecast, "_LOW_BINS", 2)
    rng = np.random.default_rng(seed)
    count = int(rng.integers(8, 24))
    directions, one = pp.uniform_array(count + 1, rng=rng).directions, np.arange(count + 1) == 0
    timing = {
        "rms_ns": 10 ** rng.uniform(1.7, 3.4, count + 1),
        "cadence_days": rng.uniform(7, 40, count + 1),
        "span_years": rng.choice([5, 5, 20], count + 1) if seed % 2 else rng.uniform(3, 20, count + 1),
        "red_log10_a": rng.uniform(-17, -13.5, count + 1),
        "red_gamma": rng.uniform(1, 5, count + 1),
    }
    timing["span_years"][1] = 20

    def errors(size=count, years=0, each_bin=None, **factors):
        values = {name: (column * factors.get(name, 1))[:size] for name, column in timing.items()}
        timed = pp.TimingPlan(directions[:size], **values)
        return printed(epoch_of(timed, years=years, each_bin=each_bin, **KNOWN))

    before, best = errors(), timing["rms_ns"] == timing["rms_ns"][:count].min()
    assert before[0, 0] < 1
    after = {
        "a new pulsar": errors(size=count + 1),
        "a lower rms": errors(rms_ns=np.where(one, 0.3, 1)),
        "a lower rms of the best": errors(rms_ns=np.where(best, 0.4, 1)),
        "a higher cadence": errors(cadence_days=np.where(one, 0.7, 1)),
        "a longer span": errors(each_bin=False, span_years=np.where(one, 2.5, 1)),
        "more years": errors(each_bin=False, years=0.5),
    }
    for name, values in after.items():
        assert (values <= 1.005 * before[: len(values)]).all(), name


@pytest.mark.parametrize("changes", [{"rms_ns": 20}, {"span_years": 45}])
def test_the_frequencies_have_converged(changes):
    timed = pp.TimingPlan(PLAN.array, **TIMING | changes)
    found = epoch_of(timed, **KNOWN)
    more, usual = (
        epoch_of(timed, frequencies=count, **KNOWN).flat_error for count in (2 * found.frequencies, 14)
    )
    assert found.flat_error == pytest.approx(more, rel=0.003)
    assert found.flat_error < 0.97 * usual


def test_a_table_forecasts_what_correlate_and_spectrum_give():
    """The pulsars are of two ages, so that the young ones see only one mode of bin 1."""
    old = np.arange(16) < 4
    timed = pp.TimingPlan(
        pp.uniform_array(16, rng=0),
        rms_ns=np.where(old, 800, 200),
        cadence_days=14,
        span_years=np.where(old, 16, 6),
    )
    for row in forecasts.compared(timed, {None: (3, 4000), 1: (1, 12_000)}):
        assert np.divide(row["forecast"], row["simulated"]) == pytest.approx(1, abs=0.15)
        assert row["chances"][0] == pytest.approx(row["chances"][1], abs=0.07)


def test_a_summary_with_known_noise_has_the_errors_that_spectrum_prints():
    summary = forecasts.observed(pp.TimingPlan(PLAN.array, **TIMING | {"rms_ns": 100}))
    measured = pp.measure_spectrum(summary, rng=0, lmax=2, n_draws=4000, **KNOWN)
    found = epoch_of(summary, nside=6, **KNOWN)
    expected = [*measured.error, measured.flat.error]
    assert [*found.errors, found.tail_error, found.flat_error] == pytest.approx(expected, rel=0.1)
    assert epoch_of(summary, bin=2).frequency == pytest.approx(summary.frequencies[1])


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
def test_a_summary_with_fitted_noise_has_the_errors_that_spectrum_prints():
    summary = forecasts.fitted(16, 200, np.nan, 0.3)
    measured = pp.measure_spectrum(summary, rng=0, lmax=2, n_draws=2000)
    expected = [*measured.error, measured.flat.error]
    fitted, known = (epoch_of(summary, known_noise=each) for each in (False, True))
    assert [*fitted.errors, fitted.tail_error, fitted.flat_error] == pytest.approx(expected, rel=0.25)
    assert fitted.flat_error == fitted.flat_error_fitted == pytest.approx(fitted.fit_cost * known.flat_error)
    assert fitted.errors == pytest.approx(fitted.fit_cost * known.errors)
    assert (known.fit_cost, known.flat_error_fitted) == (1, None)

    # One bin costs so much that a forecast for known noise would fail.
    alone = pp.measure_spectrum(summary, rng=0, lmax=1, tail=12, bin=2, n_draws=2000).flat.error
    assert epoch_of(summary, bin=2).flat_error == pytest.approx(alone, rel=0.25)
    assert epoch_of(summary, bin=2, **KNOWN).flat_error < 0.7 * alone


def test_the_errors_do_not_depend_on_the_seed():
    first, second = (epoch_of(PLAN, sources=1, frequencies=3, rng=seed) for seed in (1, 2))
    assert first.flat_error == second.flat_error
    assert first.detection_probability != second.detection_probability


def test_the_lowest_bins_are_each_as_if_asked_for_alone():
    found = epoch_of(PLAN, each_bin=None, sources=3)
    second = epoch_of(PLAN, bin=2, each_bin=None, sources=3)
    assert ([each.bin for each in found.bins], second.bins) == ([1, 2, 3, 4, 5], ())
    assert found.bins[1].flat_error == second.flat_error > found.flat_error
    assert found.bins[1].detection_probability == second.detection_probability
    assert len(epoch_of(PLAN, each_bin=True, frequencies=7).bins) == 7


def test_more_years_are_a_longer_span():
    longer = pp.TimingPlan(PLAN.array, **TIMING | {"span_years": 18})
    assert epoch_of(PLAN, years=6).flat_error == pytest.approx(epoch_of(longer).flat_error, rel=0.01)


def test_a_sky_of_very_many_sources_is_detected_at_the_false_alarm_rate():
    found = epoch_of(PLAN, sources=1000, false_alarm=0.2, bin=1)
    assert found.detection_probability == pytest.approx(0.2, abs=0.06)


def test_highest_multipole_agrees_with_the_errors_and_is_extrapolated_past_the_grid():
    timed = pp.TimingPlan(pp.uniform_array(50, rng=0), **TIMING | {"rms_ns": 1})
    fine, coarse = (epoch_of(timed, frequencies=3, nside=nside, lmax=6, **KNOWN) for nside in (8, 5))
    errors = epoch_of(timed, frequencies=3, nside=8, lmax=12, **KNOWN).errors
    assert abs(np.count_nonzero(errors < 1) - fine.highest_multipole) <= 1
    assert (fine.extrapolated, coarse.extrapolated) == (False, True)
    assert abs(coarse.highest_multipole - fine.highest_multipole) <= 1


@pytest.mark.parametrize("rms_ns", [1e4, 1e5, 1e7, [10] + [1e7] * 11])
def test_an_array_that_can_say_nothing_says_so(rms_ns):
    found = pp.forecast_anisotropy(
        pp.TimingPlan(PLAN.array, **TIMING | {"rms_ns": rms_ns}), nside=4, lmax=2, bin=1
    )
    (epoch,) = found.epochs
    assert (printed(epoch) == np.inf).all()
    assert "can say nothing" in found.summary() and "inf" not in found.summary()
    assert pp.forecast_anisotropy(PLAN, **QUICK).statement is None


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
def test_six_of_nanogravs_youngest_pulsars_can_say_nothing(shared_data):
    names = "J0406+3039", "J0557+1551", "J0605+3757", "J1012-4235", "J1312+0051", "J1751-2857"
    folder = shared_data / "timing"
    files = [path for name in names for path in (folder / "ng15-hdf5").glob(f"{name}*")]
    summary = pp.correlate_files(*files, noise_model=sorted((folder / "ng15-noise").glob("*.json")))
    with pytest.raises(pp.InputError, match="no background to forecast from"):
        pp.forecast_anisotropy(summary)
    found = pp.forecast_anisotropy(summary, log10_amplitude=summary.log10_amplitude)
    assert "can say nothing" in found.statement and found.epochs[0].flat_error == np.inf


def summary_of(overlap, array=PLAN.array):
    made = pp.simulate_residuals(array, rng=0, log10_amplitude=-14, frequencies=4, overlap=overlap, **TIMING)
    return pp.correlate(made, frequencies=4, red_frequencies=4)


def test_a_common_process_alone_needs_an_amplitude_that_the_data_allow():
    summary = summary_of(np.eye(12))
    with pytest.raises(
        pp.InputError, match=r"no background to forecast from.*common process.*log10_amplitude"
    ):
        pp.forecast_anisotropy(summary)
    with pytest.raises(pp.InputError, match="the data refute log10_amplitude=-13"):
        pp.forecast_anisotropy(summary, log10_amplitude=-13)
    found, listed = (epoch_of(each, log10_amplitude=-14, frequencies=4) for each in (summary, PLAN))
    assert found.flat_error == pytest.approx(listed.flat_error, rel=0.1) and found.flat_error < 1


def test_a_clock_error_gets_no_forecast_even_with_an_amplitude():
    summary = summary_of(0.9 * np.ones((12, 12)) + 0.1 * np.eye(12))
    for call in pp.forecast_anisotropy, pp.pulsar_value_map:
        for options in {}, {"log10_amplitude": -14}, {"log10_amplitude": -14, "gamma": 3}:
            with pytest.raises(pp.InputError, match=r"no forecast is made.*clock error"):
                call(summary, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"years": -1}, "years must be at least 0"),
        ({"years": []}, "years must be one date or a list"),
        ({"years": np.nan}, "years contains NaN"),
        ({"sources": 0}, "sources must be at least 1"),
        ({"sources": 10**9}, "at most 10000"),
        ({"false_alarm": 0}, "false_alarm must be at least 0.001"),
        ({"bin": 15, "frequencies": 14}, "bin must be from 1 to 14"),
        ({"bin": 1, "each_bin": True}, "not both"),
        ({"add": 1}, "add needs candidates"),
        ({"log10_amplitude": 2e-15}, "log10_amplitude must be at least -30"),
        ({"lmax": 10, "nside": 4}, "needs nside=7 or more"),
        ({"nside": 64}, "At most nside="),
        ({"lmax": 200}, "At most lmax="),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.forecast_anisotropy(PLAN, **options)


@pytest.mark.parametrize(
    ("count", "changes", "message"),
    [
        (5, {"rms_ns": [1, 2]}, "rms_ns must be one number, or 5"),
        (5, {"rms_ns": "300"}, "rms_ns must be one number"),
        (5, {"cadence_days": [1, 1, np.nan, 1, 1]}, "cadence_days of P03 must be at least 0.01"),
        (5, {"red_log10_a": -14}, "P01 has a red_log10_a but no red_gamma"),
        (5, {"span_years": 0}, "no pulsar has been timed yet"),
        (5, {"span_years": 0.2}, "fewer than 3 pulsars have the 10 epochs"),
        (2, {}, "at least 3 pulsars"),
        (9000, {}, "At most pulsars="),
    ],
)
def test_bad_tables_are_named(count, changes, message):
    with pytest.raises(pp.InputError, match=message):
        pp.forecast_anisotropy(pp.TimingPlan(pp.fibonacci_array(count), **TIMING | changes))


def test_a_summary_without_dates_serves_only_for_today():
    full = forecasts.observed(PLAN)
    bare = pp.Summary(full.array, full.x, full.z, full.phi, frequencies=full.frequencies)
    dated, undated = epoch_of(full), epoch_of(bare)
    assert dated.flat_error == pytest.approx(undated.flat_error)
    assert (dated.calendar_year, undated.calendar_year) == (pytest.approx(2020.41, abs=0.01), None)
    with pytest.raises(pp.InputError, match="cannot be carried forward"):
        pp.forecast_anisotropy(bare, years=1)


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
def test_a_summarys_tomorrow_continues_its_today():
    """Half of the pulsars have a gap of years, which evenly spaced TOAs cannot imitate."""

    def with_gap(pulsar):
        kept = abs(pulsar.toas - pulsar.toas.mean()) > np.ptp(pulsar.toas) / 3
        values = {name: getattr(pulsar, name)[kept] for name in ("toas", "residuals", "design_matrix")}
        return pp.Residuals(
            pulsar.name, pulsar.direction, errors=100e-9, backends=np.array("simulated"),
            noise_model=pulsar.noise_model, **values,
        )  # fmt: skip

    made = pp.simulate_residuals(pp.fibonacci_array(8), rng=0, **TIMING | {"rms_ns": 100})
    summary = pp.correlate([*map(with_gap, made[:4]), *made[4:]], log10_amplitude=-14.7)
    epochs = pp.forecast_anisotropy(
        summary, years=[0, 1e-3, 0.3], **QUICK | KNOWN | {"each_bin": None}
    ).epochs
    today, tomorrow, later = map(printed, epochs)
    assert tomorrow == pytest.approx(today, rel=0.002)
    assert later[0, 0] < today[0, 0] and (later[0] <= today[0]).all()
    today, tomorrow = pp.forecast_anisotropy(summary, years=[0, 1e-3], **QUICK).epochs
    assert tomorrow.flat_error == pytest.approx(today.flat_error, rel=0.005) and today.flat_error < 1
