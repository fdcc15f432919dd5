"""The stored results of the chapter on forecasts."""

import numpy as np
import pytest

import ptapower as pp
from ptabook.studies import forecasts
from ptapower.forecast.information import Campaign

STORED = forecasts.load()


def test_a_sample_is_what_the_library_gives_today():
    stored, found = STORED["reach"][0], forecasts.reach(forecasts.PRECISIONS[0])
    for key in "flat_error", "flat_error_fitted", "errors":
        assert found[key] == pytest.approx(stored[key], rel=0.01)
    assert forecasts.many_pulsars(200) == pytest.approx(STORED["many"]["200"], abs=0.002)


def test_forecasts_are_within_15_per_cent_of_the_estimator():
    rows = [row for part in ("simulations", "measured") for rows in STORED[part].values() for row in rows]
    assert len(rows) == (len(forecasts.trial_arrays()) + 2) * len(forecasts.CASES)
    for row in rows:
        expected = [pytest.approx(error, rel=0.15) if error < 100 else None for error in row["simulated"]]
        assert row["forecast"] == expected
        assert row["chances"][0] == pytest.approx(row["chances"][1], abs=0.1)
    assert list(STORED["many"].values()) == pytest.approx([1, 1], rel=0.15)


def test_the_cost_of_the_fit_is_as_near_to_spectrums_as_the_manual_says():
    # For EPTA, `spectrum` finds no loss to correct.
    rows = [row for name, row in STORED["fit"].items() if name != "epta"]
    assert all(0.85 < row["forecast"] / row["simulated"][0] < 1.65 for row in rows)


def test_the_union_has_each_pulsar_with_its_longest_span():
    union = forecasts.large_array(200)
    place = np.argmax(union.directions @ pp.named_array("epta-dr2").directions[0])
    assert (union.span_years[place], np.count_nonzero(union.span_years)) == (15, 121)


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
def test_a_real_summarys_tomorrow_continues_its_today(shared_data):
    folder = shared_data / "timing"
    summary = pp.correlate_files(
        folder / "ng15-feather", noise_model=sorted(folder.glob("ng15-noise/*.json"))
    )
    campaign = Campaign.of(summary, summary.log10_amplitude, None, None)
    for k in None, 1, 2, 3:
        both = (campaign.samples(campaign.information(years), k) for years in (0, 0.001))
        today, later = (each.count * (each.shares.sum() ** 2 - each.shares @ each.shares) for each in both)
        assert 0.98 < later / today < 1.25
