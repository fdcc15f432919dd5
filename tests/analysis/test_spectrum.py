"""`summary_spectrum`, its command and its plots, as a user meets them."""

import re
import tracemalloc
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import ptapower as pp
from ptapower import plot
from ptapower.analysis.calibration import analyse, checked_bands, planned_floats

QUICK = {"rng": 0, "lmax": 2, "tail": 12, "n_draws": 200}
FLAGS = ("--lmax", 2, "--tail", 12, "--draws", 200)


def made_up(n_pulsars=12, *, frequencies=3, **options):
    pulsars = pp.simulate_residuals(pp.fibonacci_array(n_pulsars), rng=1, frequencies=frequencies, **options)
    # A strong source gives each pulsar its own power, which counts as a poor fit of the isotropic model.
    with warnings.catch_warnings(action="ignore"):
        return pp.correlate(pulsars, frequencies=frequencies)


def measured(summary, **options):
    """The result, which must hold exactly the warnings that were given."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = pp.summary_spectrum(summary, **QUICK | options)
    assert found.notices == tuple(str(each.message) for each in caught)
    return found


@pytest.fixture(scope="module")
def weak():
    return made_up(rms_ns=3000)


@pytest.fixture(scope="module")
def strong():
    return made_up(30, frequencies=8, rms_ns=5)


@pytest.fixture
def file(weak, tmp_path):
    pp.write_summary(tmp_path / "array.summary", weak)
    return tmp_path / "array.summary"


def test_a_source_is_detected_and_the_smallest_p_value_is_reached_among_many_bins():
    sky = pp.source_overlap(pp.fibonacci_array(30), 40, -20)
    found = measured(made_up(30, frequencies=8, rms_ns=5, overlap=sky), each_bin=True)
    assert found.flat.p_value == found.global_p_value == 1 / 201
    assert not found.flat.constrained
    assert "disfavour isotropy" in " ".join(found.notices)
    assert "more draws" in found.notices[-1]


def test_a_strong_array_sets_limits(strong):
    found = measured(strong)
    assert max(found.flat.cl_over_c0, 0) < found.flat.upper_limit < 1
    assert found.global_p_value > 0.01
    assert f"{found.flat.upper_limit:.3g}" in found.summary()
    assert found.flat.cl_over_c0 == pytest.approx(found.flat.weights @ found.cl_over_c0)
    assert not found.cl_over_c0.flags.writeable


def test_a_weak_array_has_no_constraint_and_estimates_above_one_are_marked(weak):
    found = measured(weak, each_bin=True)
    assert (found.upper_limit == 1).all()
    assert "no constraint for any band" in " ".join(found.notices)
    above = (
        sum(found.above_bound) + found.flat.above_bound + sum(each.flat.above_bound for each in found.bins)
    )
    assert len(re.findall(r"\d\*", found.summary())) == above > 0
    assert "estimated above 1" in found.notices[0]
    assert found.summary().count("no constraint") == 4 + 3


def test_c0_is_the_common_process_and_the_fit_is_generalized_least_squares(weak):
    found = measured(weak, bin=2)
    response = pp.harmonic_response(weak.array, 0)
    fit = pp.fit_amplitude(response, weak.correlations(2)[0], noise_cov=weak.pair_covariance(2))
    np.testing.assert_allclose([found.amplitude, found.amplitude_error], [fit.value, fit.error])
    np.testing.assert_allclose(found.cl / found.cl_over_c0, 9 * 10 ** (4 * -14.7) / (16 * np.pi))


def test_a_common_process_that_is_not_correlated_gets_a_notice():
    found = measured(made_up(40, frequencies=8, rms_ns=5, overlap=np.eye(40)))
    assert any("not the background's" in notice for notice in found.notices)


def test_a_small_p_value_that_comes_from_excess_power_is_explained(strong):
    loud = pp.Summary(strong.array, 3 * strong.x, strong.z, strong.phi, frequencies=strong.frequencies)
    found = measured(loud)
    assert found.global_p_value <= 0.01
    (ratio,) = re.findall(r"have (\S+) times the model's power", " ".join(found.notices))
    assert float(ratio) == pytest.approx(9, rel=0.3)
    assert "disfavour" not in " ".join(found.notices)


def test_a_bin_is_the_same_alone_as_among_all_and_more_bins_cost_significance(weak):
    alone, every = measured(weak, bin=2), measured(weak, each_bin=True)
    assert [each.bin for each in every.bins] == [1, 2, 3]
    assert alone.frequency == weak.frequencies[1]
    for key in ("cl_over_c0", "error", "p_value", "upper_limit"):
        np.testing.assert_array_equal(getattr(alone, key), getattr(every.bins[1], key))
    assert every.global_p_value > min(each.p_value.min() for each in (every, *every.bins))


def test_the_notices_of_the_summary_and_of_a_short_last_band_are_given(weak):
    parts = weak.array, weak.x, weak.z, weak.phi
    found = measured(
        pp.Summary(*parts, frequencies=weak.frequencies, provenance={"notices": ["odd"]}), tail=4
    )
    assert found.notices[0] == "When the summary was made: odd"
    assert any("ends at ℓ = 4" in notice for notice in found.notices)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bin": 0}, "bin must be at least 1"),
        ({"bin": 4}, "bin must be from 1 to 3"),
        ({"bin": 1.0}, "bin must be an integer"),
        ({"lmax": 0}, "lmax must be at least 1"),
        ({"tail": 2}, "tail must be at least 3"),
        ({"n_draws": 99}, "n_draws must be at least 100"),
        ({"rng": None}, "rng must be"),
        ({"n_draws": 10**9}, "At most n_draws"),
    ],
)
def test_bad_options_are_named(weak, options, message):
    with pytest.raises(pp.InputError, match=message):
        pp.summary_spectrum(weak, **QUICK | options)


def test_too_few_pulsars_and_too_many_bands_are_refused():
    with pytest.raises(pp.InputError, match="must be a Summary"):
        pp.summary_spectrum("array.summary", rng=0)
    with pytest.raises(pp.InputError, match="at least 4 pulsars"):
        pp.summary_spectrum(made_up(3), rng=0)
    with pytest.raises(pp.DegenerateBandsError, match="lower lmax"):
        pp.summary_spectrum(made_up(4), rng=0, lmax=20, tail=21)
    assert np.isfinite(measured(made_up(4), lmax=None).error).all()


@pytest.mark.parametrize(
    ("n_pulsars", "frequencies", "lmax", "tail", "n_draws"),
    [(40, 4, 6, 40, 100), (10, 10, 2, 12, 40_000), (20, 2, 2, 150, 100), (20, 14, 16, 40, 100)],
)
def test_the_memory_plan_holds(n_pulsars, frequencies, lmax, tail, n_draws):
    summary = made_up(n_pulsars, frequencies=frequencies)
    bands = checked_bands(summary, lmax, tail)
    tracemalloc.start()
    try:
        analyse(summary, summary.x[None], bands, [None], rng=0, n_draws=n_draws)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * planned_floats(summary.x.shape, bands, 2 * frequencies, 1, n_draws)


def test_120_pulsars_are_planned_within_8_gb(weak):
    assert 8 * planned_floats((120, 28), checked_bands(weak, 6), 28, 15, 4000) < 8e9


@pytest.mark.parametrize(("name", "asked"), [("n_draws", 10**6), ("tail", 900)])
def test_what_is_said_to_fit_is_accepted(weak, monkeypatch, name, asked):
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", "0.28")
    with pytest.raises(pp.TooLargeError) as refusal:
        pp.summary_spectrum(weak, **QUICK | {name: asked})
    measured(weak, **{name: int(re.search(rf"At most {name} = (\d+)", str(refusal.value))[1])})


def test_the_command_prints_what_the_function_returns_with_the_same_notices(cli, file, weak):
    found = measured(weak, each_bin=True, rng=5)
    text, as_json = (
        cli("spectrum", file, *FLAGS, "--each-bin", "--seed", 5, *more) for more in ([], ["--json"])
    )
    assert found.summary() in text.out
    result = as_json.json
    assert text.err.splitlines() == [f"notice: {notice}" for notice in result["notices"]]
    assert result["notices"] == list(found.notices)
    assert {"n_pairs", "estimator", "amplitude", "amplitude_error"} < result.keys()
    assert result["global_p_value"] == found.global_p_value
    for key in ("cl_over_c0", "error", "p_value", "upper_limit", "above_bound", "constrained"):
        assert [band[key] for band in result["bands"]] == pytest.approx(getattr(found, key).tolist())
        assert result["flat"][key] == pytest.approx(getattr(found.flat, key))
        assert result["bins"][2]["flat"][key] == pytest.approx(getattr(found.bins[2].flat, key))


def test_the_command_takes_one_bin(cli, file, weak):
    result = cli("spectrum", file, *FLAGS, "--bin", 3, "--json").json
    assert (result["bin"], result["frequency"], result["bins"]) == (3, weak.frequencies[2], [])
    assert "from 1 to 3" in cli("spectrum", file, "--bin", 4).error


@pytest.mark.parametrize("option", ["--draws 10", "--bin 0", "--lmax 0", "--seed -1"])
def test_the_command_names_the_flag_that_is_wrong(cli, file, option):
    assert f"{option.split()[0]} must" in cli("spectrum", file, *option.split()).error


@pytest.mark.parametrize(
    "option",
    ["--estimator standard", "--fiducial 0", "--lrec 9", "--max-condition 9", "--max-bias-condition 9"],
)
def test_the_command_refuses_other_estimators(cli, file, option):
    assert re.search(
        f"{option.split()[0]}.* is for a table of pairs", cli("spectrum", file, *option.split()).error
    )


@pytest.mark.parametrize(
    "option", ["--array epta-dr2", "--covariance c", "--null-draws d", "--angle-unit deg"]
)
@pytest.mark.parametrize("command", ["spectrum", "map"])
def test_a_command_says_which_options_a_summary_does_not_need(cli, file, tmp_path, command, option):
    own = FLAGS if command == "spectrum" else ("--nside", 1, "--draws", 20, "--output", tmp_path / "map.fits")
    run = cli(command, file, *own, *option.split(), "--json")
    assert run.json["notices"][0].startswith(f"{option.split()[0]} has no effect")
    assert run.json["notices"][0] in run.err


def test_the_plots_show_the_estimates_and_mark_what_is_unconstrained(weak, strong):
    found = measured(weak, each_bin=True)
    by_band, by_frequency, limited = Figure().subplots(3)
    plot.spectrum_by_band(by_band, found)
    plot.spectrum_by_frequency(by_frequency, found)
    plot.spectrum_by_band(limited, measured(strong))
    assert by_band.containers[0][0].get_ydata().tolist() == [*found.cl_over_c0, found.flat.cl_over_c0]
    np.testing.assert_allclose(
        by_frequency.containers[0][0].get_xdata().astype(float), 1e9 * weak.frequencies
    )
    assert "No constraint" in by_band.get_legend_handles_labels()[1]
    assert "95% upper limit" not in by_band.get_legend_handles_labels()[1]
    assert "95% upper limit" in limited.get_legend_handles_labels()[1]
    with pytest.raises(pp.InputError, match="each_bin=True"):
        plot.spectrum_by_frequency(by_band, found.bins[0])
