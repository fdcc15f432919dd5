"""The choice of pulsars and the map of their worth, beside a fresh forecast for each trial."""

import healpy
import numpy as np
import pytest

import ptapower as pp
from ptapower.forecast.channels import Channels
from ptapower.forecast.gain import first_order_gains
from ptapower.forecast.grid import Grid
from ptapower.forecast.kernel import fisher_kernel

QUICK = {"sources": None, "frequencies": 2, "lmax": 1, "nside": 4}
RNG = np.random.default_rng(0)
EVERY = pp.uniform_array(17, rng=RNG)
RMS, SPANS = RNG.uniform(300, 700, 17), np.append(15, RNG.uniform(10, 15, 16))
MEMBERS, OTHERS = list(range(9)), list(range(9, 17))


def plan(rows, spans=SPANS):
    names = [EVERY.names[row] for row in rows]
    return pp.TimingPlan(
        EVERY.directions[rows], names=names, rms_ns=RMS[rows], cadence_days=14, span_years=spans[rows]
    )


def flat_error(source, **options):
    return pp.forecast_anisotropy(source, **QUICK, **options).epochs[0].flat_error


@pytest.mark.parametrize("options", [{}, {"years": 5, "bin": 2}])
def test_the_chosen_pulsars_and_their_gains_are_those_of_brute_force(options):
    found = pp.forecast_anisotropy(plan(MEMBERS), candidates=plan(OTHERS), add=2, **QUICK, **options)
    rows, before = MEMBERS, flat_error(plan(MEMBERS), **options)
    for added in found.added:
        after, best = min(
            (flat_error(plan([*rows, row]), **options), row) for row in OTHERS if row not in rows
        )
        assert (added.name, added.gain) == (EVERY.names[best], pytest.approx(1 - after / before, abs=1e-4))
        rows, before = [*rows, best], after
    assert (found.n_pulsars, found.epochs[0].flat_error) == (11, pytest.approx(before, rel=1e-4))


def test_a_candidate_that_is_older_than_the_array_lengthens_its_span():
    found = pp.forecast_anisotropy(plan(MEMBERS), candidates=plan([9], np.full(17, 20.0)), **QUICK)
    assert found.epochs[0].span_years == pytest.approx(20)


def test_first_order_gain_is_the_derivative_of_a_fresh_kernel():
    grid, shares = Grid.of(4), np.random.default_rng(1).uniform(0.2, 0.9, (2, 9))

    def kernel(rows, values):
        return fisher_kernel(EVERY.directions[rows], Channels(values, (2, 1)), grid)

    old, weak = kernel(MEMBERS, shares), np.array([[0.01], [0.004]])
    fresh = [kernel([*MEMBERS, row], np.hstack([shares, weak])) for row in OTHERS]
    expected = [1 - np.linalg.norm(old.matrix) / np.linalg.norm(new.matrix) for new in fresh]
    gains = first_order_gains(old, EVERY.directions[OTHERS], np.tile(weak, 8))
    assert gains == pytest.approx(expected, rel=0.02)


def test_the_map_follows_fresh_forecasts():
    array = pp.named_array("clustered-20")
    timing = {"rms_ns": 500, "cadence_days": 14, "span_years": 15}
    gains = pp.pulsar_value_map(pp.TimingPlan(array, **timing), frequencies=2, nside=1)
    before, places = (
        flat_error(pp.TimingPlan(array, **timing)),
        np.transpose(healpy.pix2vec(1, np.arange(12))),
    )
    fresh = [1 - flat_error(pp.TimingPlan([*array.directions, p], **timing)) / before for p in places]
    assert np.corrcoef(gains, fresh)[0, 1] > 0.9
    assert gains.mean() == pytest.approx(np.mean(fresh), rel=0.25)


def test_members_are_not_added_twice():
    with pytest.warns(pp.PtapowerWarning, match="passed over: P01"):
        found = pp.forecast_anisotropy(plan(MEMBERS), candidates=plan([0, 9]), **QUICK)
    assert [added.name for added in found.added] == ["P10"]
    with pytest.raises(pp.InputError, match="cannot add 2: the array lacks only 1 of the 2"):
        pp.forecast_anisotropy(plan(MEMBERS), candidates=plan([0, 9]), add=2)


def test_candidates_without_data_by_that_date_are_refused():
    with pytest.raises(pp.InputError, match="no candidate has enough epochs"):
        pp.forecast_anisotropy(plan(MEMBERS), candidates=plan(OTHERS, np.zeros(17)), **QUICK)
    with pytest.raises(pp.InputError, match="too few epochs"):
        pp.pulsar_value_map(plan(MEMBERS), span_years=0, frequencies=2, nside=1)
