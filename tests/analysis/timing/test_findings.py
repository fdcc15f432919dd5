"""What a summary says that its data show, and that stored summaries get today's finding."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import ptapower as pp
from ptabook import read_stored
from ptabook.studies import findings
from ptapower.analysis.timing.evidence import Evidence
from ptapower.words import finding as words

pytestmark = pytest.mark.filterwarnings("ignore:the noise model is a poor fit")
ARRAY = pp.uniform_array(20, rng=3)
ISOTROPIC, CLOCK = pp.isotropic_overlap(ARRAY), np.ones((20, 20))
ERROR = "clock or ephemeris error"
CASES = {
    "clock": (CLOCK, ERROR, "a clock error"),
    "background and clock": (ISOTROPIC + CLOCK, ERROR, "a clock error"),
    "ephemeris": (ARRAY.directions @ ARRAY.directions.T, ERROR, "solar-system ephemeris"),
    "uncorrelated": (np.eye(20), "common process", "no evidence that it is correlated"),
    "isotropic": (ISOTROPIC, "background", "evidence for Hellings–Downs correlations"),
    "source": (pp.source_overlap(ARRAY, 40, -20), "background", "one broadband point source"),
    "nothing": (0 * CLOCK, "no common process", "no evidence for a common process"),
}


@pytest.mark.parametrize("red_noise", ["fit", "separate"])
@pytest.mark.parametrize("case", CASES)
def test_each_cause_of_a_common_process_is_named(case, red_noise):
    overlap, finding, sentence = CASES[case]
    # The embedded dictionaries claim a background in each case.
    settings = {"rms_ns": 20, "cadence_days": 90, "log10_amplitude": -14.6, "frequencies": 4}
    pulsars = pp.simulate_residuals(ARRAY, rng=0, overlap=overlap, **settings)
    summary = pp.correlate(pulsars, frequencies=4, red_frequencies=4, red_noise=red_noise)
    assert summary.finding == finding and sentence in summary.background_statement
    assert summary.background_detected == (finding == "background")
    # A given amplitude assumes a background, unless the data refute it or show an error.
    assumed = red_noise == "separate" and finding == "common process"
    assert summary.has_background == (finding == "background" or assumed)
    if red_noise == "fit":
        assert (summary.log10_amplitude_error is None) == (finding == ERROR)
    assert (words.no_verdict() in words.overview(summary)) == (finding == ERROR)


@pytest.mark.parametrize(
    ("factors", "finding"),
    [
        ((3, 1.1, 0.9, 0, 0), "background"),
        ((3, 0.9, 0, 0, 0), "common process"),
        ((-0.5, 1.2, 0, 0, 0), "no common process"),
        ((0.3, 0.9, -0.4, -0.4, -0.3), "common process"),
        ((0, 0, 0, 0, 5), "background"),
        ((3, 2, 1.1, 0, 0), ERROR),
        ((3, -0.3, 1.7, 0, 0), "common process"),
        ((3, 2, 3, 0, 2.5), "common process"),
        ((3, 2, 2.5, 0, 3), "background"),
        ((3, -1, 4, 0, 3.5), "common process"),
        ((3, -5, 0, 4, 0), "common process"),
    ],
)
def test_a_finding_must_beat_its_rivals_by_ten(factors, finding):
    names = "common", "hellings_downs", "clock", "ephemeris", "source"
    assert Evidence(dict(zip(names, factors, strict=True)), np.ones(1)).finding == finding


def test_bayes_factors_have_two_digits_and_huge_ones_none():
    found = [words.bayes_factor(x) for x in (1.66, 0.3, -1.5, 3.72, 19.6, -7)]
    assert found == ["46", "2.0", "0.032", "5,200", "over a million", "under one in a million"]


def test_the_true_amplitude_has_a_uniform_rank():
    stored = read_stored("findings")["ranks"]
    assert stats.kstest([rank for rank in stored if rank is not None], "uniform").pvalue > 0.01
    assert [findings.rank(seed) for seed in range(2)] == pytest.approx(stored[:2], abs=0.011)


@pytest.mark.parametrize("noise", findings.NOISE)
def test_the_stored_findings_hold_and_are_recomputed(noise):
    stored = read_stored("findings")[noise]

    share = partial(findings.share, stored)
    assert max(share(truth, "background") for truth in ("Own red noise", "Uncorrelated")) <= 0.03
    assert max(share(truth, ERROR) for truth in ("Isotropic", "One source")) <= 0.02
    assert min(share(truth, ERROR) for truth in ("Clock error", "Ephemeris error")) >= 0.95
    assert findings.outcome(noise, "One source", 0) == pytest.approx(stored["One source"][0], abs=0.05)


def test_a_summary_of_format_2_opens_whole_and_is_fitted_again_for_its_finding(tmp_path):
    file = Path(__file__).with_name("format-2.summary")
    old = pp.read_summary(file)
    with np.load(file) as stored:
        np.testing.assert_array_equal(old.x, stored["x"])
        np.testing.assert_array_equal(old.noise_fit.red[5], stored["red_5"])
        np.testing.assert_array_equal(old.noise_fit.snr_draws, stored["snr_draws"])
    settings = {"frequencies": 3, "cadence_days": 120, "rms_ns": 50, "log10_amplitude": -14.3}
    pulsars = pp.simulate_residuals(pp.fibonacci_array(6), rng=2, **settings)
    fresh = pp.correlate(pulsars, frequencies=3, red_frequencies=4)
    with pytest.warns(pp.PtapowerWarning, match="fitted again"):
        assert old.log10_bayes_factors == pytest.approx(fresh.log10_bayes_factors, abs=1e-3)
    assert (
        old.current.log10_amplitude == pytest.approx(fresh.log10_amplitude, abs=1e-4) != old.log10_amplitude
    )

    for summary in (old, fresh):
        pp.write_summary(tmp_path / "again.summary", summary)
        again = pp.read_summary(tmp_path / "again.summary")
        assert (again.log10_amplitude, again.noise_fit.prior) == (
            summary.log10_amplitude,
            summary.noise_fit.prior,
        )
    assert again.current is again and again.log10_bayes_factors == fresh.log10_bayes_factors
    np.testing.assert_array_equal(again.evidence.posterior, fresh.evidence.posterior)


@pytest.mark.parametrize(
    ("source", "amplitude", "kept"),
    [("given", -14.3, True), ("given", -13, False), ("noise model", -14.3, False)],
)
def test_the_amplitude_of_format_2_stays_only_if_the_user_gave_it_and_the_data_allow_it(
    source, amplitude, kept
):
    old = pp.read_summary(Path(__file__).with_name("format-2.summary"))
    fit, provenance = replace(old.noise_fit, amplitude_given=True), {"amplitude_from": source}
    with pytest.warns(pp.PtapowerWarning, match="fitted again"):
        current = replace(old, noise_fit=fit, log10_amplitude=amplitude, provenance=provenance).current
    assert (current.log10_amplitude == amplitude) == (current.noise_from != "fitted") == kept


def test_a_summary_of_format_1_whose_amplitude_was_fitted_says_so(rich_summary):
    old = replace(rich_summary, provenance={"amplitude_from": "fitted"})
    assert "make it again" in old.noise_statement and "taken as exact" in rich_summary.noise_statement
    assert old.has_background == old.background_detected
