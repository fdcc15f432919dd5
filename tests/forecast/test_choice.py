"""The choice of pulsars and the map of their worth, beside a fresh forecast for each trial."""

import healpy
import numpy as np
import pytest

import ptapower as pp
from ptapower.forecast import choice
from ptapower.forecast.kernel import fisher_kernel
from ptapower.forecast.pairs import Pairs

QUICK = {"sources": None, "each_bin": False, "lmax": 1, "nside": 4, "known_noise": True}
RNG = np.random.default_rng(0)
EVERY = pp.uniform_array(21, rng=RNG)
RMS, SPANS = RNG.uniform(300, 700, 21), np.append(15, RNG.uniform(10, 15, 20))
MEMBERS, OTHERS = list(range(13)), list(range(13, 19))


def plan(rows, spans=SPANS):
    names = [EVERY.names[row] for row in rows]
    return pp.TimingPlan(
        EVERY.directions[rows], names=names, rms_ns=RMS[rows], cadence_days=14, span_years=spans[rows]
    )


def flat_error(source, **options):
    return pp.forecast_anisotropy(source, **QUICK, **options).epochs[0].flat_error


@pytest.mark.parametrize("options", [{"frequencies": 4}, {"years": 5, "bin": 2, "frequencies": 4}])
def test_the_chosen_pulsars_and_their_gains_are_those_of_brute_force(options, monkeypatch):
    monkeypatch.setattr(choice, "_SMALL_ARRAY", 0)  # rank to first order, as for a large array
    found = pp.forecast_anisotropy(plan(MEMBERS), candidates=plan(OTHERS), add=2, **QUICK, **options)
    rows, before = MEMBERS, flat_error(plan(MEMBERS), **options)
    for added in found.added:
        after, best = min(
            (flat_error(plan([*rows, row]), **options), row) for row in OTHERS if row not in rows
        )
        assert (added.name, added.gain) == (EVERY.names[best], pytest.approx(1 - after / before, abs=1e-4))
        rows, before = [*rows, best], after
    assert (found.n_pulsars, found.epochs[0].flat_error) == (15, pytest.approx(before, rel=1e-4))


def test_the_last_chosen_pulsar_has_the_fitted_error_of_the_latest_date():
    options = QUICK | {"known_noise": False, "frequencies": 4}
    found = pp.forecast_anisotropy(plan(MEMBERS), candidates=plan(OTHERS[:2]), add=2, years=[5, 0], **options)
    first, last = found.added
    assert last.flat_error == pytest.approx(found.epochs[0].flat_error) and found.epochs[0].fit_cost > 1.2
    assert last.gain == pytest.approx(1 - last.flat_error / first.flat_error)


def test_a_candidate_is_worth_more_the_longer_it_was_timed():
    array = pp.TimingPlan(EVERY.directions[:8], rms_ns=100, cadence_days=14, span_years=10)

    def chosen(spans):
        places, names = EVERY.directions[8] + np.outer(range(len(spans)), [0, 0, 2e-3]), map(str, spans)
        offered = pp.TimingPlan(places, names=list(names), rms_ns=100, cadence_days=14, span_years=spans)
        found = pp.forecast_anisotropy(array, candidates=offered, **QUICK)
        assert found.epochs[0].span_years == pytest.approx(float(found.added[0].name))
        return found.added[0]

    assert chosen([10, 30]).name == "30"
    assert 0.05 < chosen([10]).gain < chosen([30]).gain < chosen([45]).gain + 0.002


def test_candidates_from_a_summary_are_worth_what_their_table_says():
    rows = [0, *OTHERS[:2]]
    array = pp.PulsarArray(EVERY.directions[rows], [EVERY.names[row] for row in rows])
    summary = pp.correlate(
        pp.simulate_residuals(array, rng=0, rms_ns=RMS[rows], cadence_days=14, span_years=SPANS[rows]),
        red_noise="separate",
    )
    with pytest.warns(pp.PtapowerWarning, match="passed over: P01"):
        (real,), (listed,) = (
            pp.forecast_anisotropy(plan(MEMBERS), candidates=each, years=5, **QUICK).added
            for each in (summary, plan(rows))
        )
    assert (real.name, real.gain) == (listed.name, pytest.approx(listed.gain, rel=0.05))


def test_first_order_gain_is_the_derivative_of_a_fresh_kernel():
    shares = np.random.default_rng(1).uniform(0.2, 0.9, len(MEMBERS))

    def kernel(rows, values):
        sample = Pairs(np.sqrt(values)[None], np.sqrt(np.outer(values, values)), np.ones(len(rows)))
        return fisher_kernel(EVERY.directions[rows], sample, 4)

    old, fresh = kernel(MEMBERS, shares), [kernel([*MEMBERS, row], np.append(shares, 0.01)) for row in OTHERS]
    expected = [1 - np.linalg.norm(old.matrix) / np.linalg.norm(new.matrix) for new in fresh]
    assert choice.first_order_gains(old, EVERY.directions[OTHERS], np.full(6, 0.01)) == pytest.approx(
        expected, rel=0.02
    )


def test_the_map_follows_fresh_forecasts():
    array, timing = pp.named_array("clustered-20"), {"rms_ns": 500, "cadence_days": 14, "span_years": 15}
    gains = pp.pulsar_value_map(pp.TimingPlan(array, **timing), nside=1)
    before = flat_error(pp.TimingPlan(array, **timing))
    larger = [
        pp.TimingPlan([*array.directions, p], **timing) for p in np.transpose(healpy.pix2vec(1, range(12)))
    ]
    fresh = [1 - flat_error(each) / before for each in larger]
    assert np.corrcoef(gains, fresh)[0, 1] > 0.9
    assert gains.mean() == pytest.approx(np.mean(fresh), rel=0.25)


def test_candidates_that_cannot_help_are_refused():
    with pytest.raises(pp.InputError, match="cannot add 2: the array lacks only 1 of the 2"):
        pp.forecast_anisotropy(plan(MEMBERS), candidates=plan([0, 13]), add=2)
    with pytest.raises(pp.InputError, match="no new pulsar has enough epochs"):
        pp.forecast_anisotropy(plan(MEMBERS), candidates=plan(OTHERS, np.zeros(21)), **QUICK)
    with pytest.raises(pp.InputError, match="no new pulsar has enough epochs"):
        pp.pulsar_value_map(plan(MEMBERS), span_years=0, nside=1)


def test_a_member_is_known_by_its_other_name_even_at_its_old_position():
    def named(names, ra_deg, dec_deg):
        return pp.TimingPlan(
            pp.PulsarArray.from_radec(ra_deg, dec_deg, names), rms_ns=300, cadence_days=14, span_years=10
        )

    array = named(["B1855+09", "A", "B", "C"], [283.81, 10, 100, 200], [9.65, 20, -30, 50])
    with pytest.warns(pp.PtapowerWarning, match=r"passed over: J1857\+0943"):
        found = pp.forecast_anisotropy(
            array, candidates=named(["J1857+0943", "D"], [284.40, 0], [9.72, 0]), **QUICK
        )
    assert found.added[0].name == "D"
