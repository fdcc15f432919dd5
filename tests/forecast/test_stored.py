"""The stored results of the chapter on forecasts."""

import numpy as np
import pytest

import ptapower as pp
from ptabook.studies import forecasts

STORED = forecasts.load()
KNOWN = STORED["simulations"] | STORED["hard"] | STORED["measured"]
# An array whose errors are all above 1 has nothing to compare.
FITTED = {name: rows for name, rows in STORED["fit"].items() if forecasts.ratios(rows).size}
TOO_HOPEFUL = pytest.mark.xfail(
    strict=True, reason="in bin 1, equal samples tie the young hemisphere's noise to the old one's power"
)
NO_REFIT = pytest.mark.xfail(
    strict=True, reason="the forecast does not fit red noise again, and is a quarter low"
)


def test_a_sample_is_what_the_library_gives_today():
    stored, found = STORED["reach"][0], forecasts.reach(forecasts.PRECISIONS[0])
    for key in "flat_error", "fit_cost", "highest_multipole":
        assert found[key] == pytest.approx(stored[key], rel=0.01)
    assert forecasts.many_pulsars(200) == pytest.approx(STORED["many"]["200"], abs=0.002)


def test_forecasts_for_known_noise_are_within_15_per_cent_of_the_spectrum():
    assert set(KNOWN) == {*forecasts.trial_arrays(), *forecasts.hard_arrays(), "nanograv", "epta"}
    rows = [row for each in KNOWN.values() for row in each]
    assert forecasts.ratios(rows) == pytest.approx(1, abs=0.15)
    assert list(STORED["many"].values()) == pytest.approx([1, 1], rel=0.15)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[TOO_HOPEFUL] if name == "hemispheres" else []) for name in KNOWN]
)
def test_chances_are_within_a_tenth_of_the_spectrums(name):
    assert max(np.ptp(row["chances"]) for row in KNOWN[name]) < 0.1


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[NO_REFIT] if name == "(50, 300, -14, 0)" else []) for name in FITTED]
)
def test_forecasts_for_fitted_noise_are_within_25_per_cent_of_the_spectrum(name):
    assert forecasts.ratios(FITTED[name]) == pytest.approx(1, abs=0.25)


def test_the_comparison_for_fitted_noise_is_not_empty():
    assert sum(forecasts.ratios(rows).size for rows in FITTED.values()) > 20


def test_the_union_has_each_pulsar_with_its_longest_span():
    union = forecasts.large_array(200)
    place = np.argmax(union.directions @ pp.named_array("epta-dr2").directions[0])
    assert (union.span_years[place], np.count_nonzero(union.span_years)) == (15, 121)
