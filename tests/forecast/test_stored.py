"""The stored results of the chapter on forecasts."""

import numpy as np
import pytest

import ptapower as pp
from ptabook.studies import forecasts

STORED = forecasts.load()


def test_a_sample_is_what_the_library_gives_today():
    stored, found = STORED["reach"][0], forecasts.reach(forecasts.PRECISIONS[0])
    for key in "flat_error", "fit_cost", "highest_multipole":
        assert found[key] == pytest.approx(stored[key], rel=0.01)
    assert forecasts.many_pulsars(200) == pytest.approx(STORED["many"]["200"], abs=0.002)


def misses(rows):
    """Return the forecast over the spectrum, less 1, for each error that either of them puts below 1."""
    ours, theirs = (
        np.concatenate([row[key] for row in rows], dtype=float, casting="unsafe")
        for key in ("forecast", "simulated")
    )
    return (ours / theirs - 1)[np.fmin(ours, theirs) < 1]


def test_forecasts_for_known_noise_are_within_15_per_cent_of_the_spectrum():
    arrays = STORED["simulations"] | STORED["hard"] | STORED["measured"]
    assert set(arrays) == {*forecasts.trial_arrays(), *forecasts.hard_arrays(), "nanograv", "epta"}
    rows = [row for each in arrays.values() for row in each]
    assert abs(misses(rows)).max() < 0.15
    assert max(np.ptp(row["chances"]) for row in rows) < 0.1
    assert list(STORED["many"].values()) == pytest.approx([1, 1], rel=0.15)


def test_forecasts_for_fitted_noise_are_within_25_per_cent_of_the_spectrum():
    found = misses([row for each in STORED["fit"].values() for row in each])
    assert len(found) > 20 and abs(found).max() < 0.25


def test_the_union_has_each_pulsar_with_its_longest_span():
    union = forecasts.large_array(200)
    place = np.argmax(union.directions @ pp.named_array("epta-dr2").directions[0])
    assert (union.span_years[place], np.count_nonzero(union.span_years)) == (15, 121)
