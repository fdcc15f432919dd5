import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.words import array as words


def test_it_gathers_what_the_parts_give(small):
    found, response = pp.assess_array(small.array, lmax=60), pp.harmonic_response(small.array, 60)
    assert found.l_res == pp.resolution_scan(small.array).l_res
    assert found.l_safe == found.l_rec == pp.safe_multipole(response)
    at_safe, customary = (pp.standard_estimator(response, cut).windows(response) for cut in (found.l_safe, 5))
    assert found.l_eff == pytest.approx(pp.effective_multipole(at_safe))
    assert (found.l_npair, found.errors, found.amplitude_error) == (5, None, None)
    assert found.leakage_at_l_npair == pytest.approx(customary[:, 6:].sum(axis=1).max())
    assert found.l_res_pixels is None


@pytest.mark.parametrize("reverse", [False, True])
def test_the_scan_may_reuse_the_response_and_its_own_modes(monkeypatch, reverse):
    """This array needs references to 96 and to 144, and the leakage's response reaches only the first."""
    array = pp.uniform_array(9, rng=np.random.default_rng([3, 3]))
    shared = pp.assess_array(array, lmax=100, pairs=array.pairs[::-1] if reverse else None).scan
    monkeypatch.setattr("ptapower.paper.resolution._KEPT_STEPS", 0)
    alone = pp.resolution_scan(array)
    assert (shared.l_res, shared.reference_lmax) == (alone.l_res, 144)
    assert shared.fractions.tolist() == alone.fractions.tolist()


def test_the_curve_of_leakage_is_that_of_a_scan(small):
    found = pp.assess_array(small.array, lmax=60, scan=False, curve_points=3)
    assert {5, round((5 + found.l_safe) / 2), found.l_safe} <= set(found.leakage_curve)
    scan = pp.leakage_scan(pp.harmonic_response(small.array, 60), sorted(found.leakage_curve))
    assert_allclose(list(found.leakage_curve.values()), [point.worst for point in scan], rtol=1e-7)


@pytest.mark.parametrize(("tolerance", "larger"), [(0.1, "l_res"), (0.002, "l_safe")])
def test_the_advice_is_the_larger_of_l_res_and_l_safe(small, tolerance, larger):
    found = pp.assess_array(small.array, lmax=80, tolerance=tolerance)
    assert found.l_truncation == getattr(found, larger) > min(found.l_res, found.l_safe)
    assert f"the multipole ℓ_rec = {found.l_truncation} or more" in found.recommendation


@pytest.mark.parametrize(("name", "l_safe"), [("uniform-20", 34), ("clustered-20", 31)])
def test_l_safe_agrees_with_an_independent_prototype(name, l_safe):
    assert pp.assess_array(pp.named_array(name), scan=False).l_safe == l_safe


def test_error_bars_are_the_scatter_of_isotropic_skies(small):
    found = pp.assess_array(small.array, lmax=40, pulsar_noise=2.0, n_samples=500, scan=False)
    response, noise = (
        pp.harmonic_response(small.array, 40),
        pp.pair_covariance(small.array, 2.0, n_samples=500),
    )
    bands = pp.multipole_bands(1, len(found.errors), tail=40)
    estimator = pp.optimal_estimator(response, bands, noise_cov=noise, project_monopole=True)
    rho = pp.simulate_pulsar_correlations(small.array, 2.0, n_samples=500, rng=0, size=5000)
    assert_allclose(estimator(rho).std(axis=0)[:-1] * 16 * np.pi / 9, found.errors, rtol=0.1)
    scatter = pp.fit_amplitude(response, rho, noise_cov=noise).value.std()
    assert found.amplitude_error == pytest.approx(scatter, rel=0.05)


def test_what_has_no_value_is_said_in_words(small):
    found = pp.assess_array(small.array, lmax=8, scan=False)
    assert (found.l_res, found.l_safe, found.l_eff) == (None, None, None)
    lines = {line.split()[0]: line for line in found.summary().splitlines() if line}
    assert "not computed" in lines["ℓ_res"] and "not reached" in lines["ℓ_safe"]
    assert "raise lmax" in found.recommendation


def test_a_large_array_is_scanned_only_on_request():
    assert pp.assess_array(pp.fibonacci_array(46), l_rec=4).l_res_status == "not computed"
    # A grid is a request. This one has fewer pixels than there are modes.
    assert pp.assess_array(pp.fibonacci_array(46), l_rec=4, nside=2).l_res_status == "not reached"


@pytest.mark.parametrize("count", [2, 3])
def test_the_smallest_arrays_work(count):
    found = pp.assess_array(pp.uniform_array(count, rng=0), lmax=30, pulsar_noise=1)
    assert found.l_safe_status == "reached"
    assert found.summary().endswith(found.recommendation)


def assess_with_notices(array, **options):
    with pytest.warns(pp.PtapowerWarning) as caught:
        found = pp.assess_array(array, **options)
    assert found.notices == tuple(str(warning.message) for warning in caught)
    assert {warning.filename for warning in caught} == {__file__}
    assert "--" not in " ".join([*found.notices, found.summary()])
    return found


@pytest.mark.parametrize(("kappa", "text"), [(1e13, "κ = 1e13,"), (2.5e6, "κ = 2.5e6,")])
def test_advice_without_noise_says_what_it_assumes(small, kappa, text):
    found = pp.assess_array(small.array, lmax=60, scan=False, max_condition=kappa)
    assert all(
        part in found.recommendation
        for part in (text, f"ℓ_eff = {found.l_eff:.1f}, that", "even without noise", "flat up to ℓ = 60")
    )
    assert (found.notices, found.l_constrained) == ((), None)


def test_advice_with_noise_follows_from_the_errors(small):
    loud, middling, faint = (
        pp.assess_array(small.array, lmax=40, scan=False, pulsar_noise=1, n_samples=n) for n in (10**5, 30, 2)
    )
    assert loud.errors.max() < 1 and f"up to ℓ = {len(loud.errors)}." in loud.recommendation
    assert (middling.errors < 1).tolist() == [False, True, True, False, False]
    assert middling.l_constrained == 3 and "only at ℓ = 2, 3." in middling.recommendation
    assert faint.errors.min() > 1 and faint.l_constrained == 0
    assert "no multipole is constrained" in faint.recommendation
    assert ["error of C_0" in each.recommendation for each in (loud, faint)] == [False, True]
    assert 1e6 > loud.max_condition > 100 * faint.max_condition and loud.l_eff > faint.l_eff


@pytest.mark.parametrize(
    "options", [{"lmax": 60}, {"lmax": 8}, {"lmax": 40, "pulsar_noise": 1, "n_samples": 30}], ids=str
)
def test_the_findings_name_no_command_or_option(small, options):
    found = pp.assess_array(small.array, scan=False, **options)
    assert not re.search("ptapower|lmax", words.findings(found))
    assert "ptapower" in words.next_steps(found)


def test_errors_go_on_until_a_multipole_is_unconstrained():
    errors = pp.assess_array(
        pp.named_array("uniform-20"), lmax=60, scan=False, pulsar_noise=1, n_samples=60
    ).errors
    assert len(errors) > 7 and errors[-2] < 1 < errors[-1]


@pytest.mark.parametrize("amplitude", [1, 1e-80])
def test_a_covariance_of_some_pairs_in_any_order_and_unit(small, amplitude):
    rows = np.random.default_rng(0).permutation(small.n_pairs)[:30]
    covariance = pp.pair_covariance(small.array, np.arange(9.0), n_samples=50)[np.ix_(rows, rows)]
    options = {"lmax": 40, "scan": False, "pairs": small.pairs[rows]}
    found = pp.assess_array(small.array, noise_cov=covariance * amplitude**2, amplitude=amplitude, **options)
    response = pp.harmonic_response(small.array, 40, pairs=small.pairs[rows])
    assert (found.n_pairs, found.l_npair) == (30, 4)
    assert found.l_safe == pp.safe_multipole(
        response, noise_cov=covariance, max_condition=found.max_condition
    )
    bands = pp.multipole_bands(1, len(found.errors), tail=40)
    qml = pp.optimal_estimator(response, bands, noise_cov=covariance, project_monopole=True)
    assert_allclose(found.errors, qml.predict(response, [0]).std[:-1] * 16 * np.pi / 9, rtol=1e-6)
    modelled = pp.assess_array(small.array, pulsar_noise=np.arange(9.0), n_samples=50, **options)
    assert_allclose(modelled.errors, found.errors, rtol=1e-6)


def test_two_kinds_of_noise_are_refused(small):
    with pytest.raises(pp.InputError, match="cannot both be given"):
        pp.assess_array(small.array, pulsar_noise=1, noise_cov=1)


def test_an_l_safe_that_lmax_limits_is_not_given_as_the_answer():
    """With the flat spectrum to 250, ℓ_safe is 34."""
    useless, bound = (assess_with_notices(pp.named_array("uniform-20"), lmax=n, scan=False) for n in (20, 40))
    assert (useless.l_safe, useless.l_rec) == (None, 19)
    assert bound.l_safe < 34 and f"≥ {bound.l_safe}" in bound.summary()
    for found in (useless, bound):
        assert found.l_safe_status == "limited by lmax"
        assert "raise lmax" in found.recommendation and "or more" not in found.recommendation


def test_the_default_lmax_rises_to_twice_l_safe(small, monkeypatch):
    monkeypatch.setattr("ptapower.arrays.assessment.LMAX", 20)
    found = pp.assess_array(small.array, scan=False)
    assert (found.l_safe_status, found.notices) == ("reached", ()) and found.lmax >= 2 * found.l_safe > 20
    assert found.l_safe == pp.safe_multipole(pp.harmonic_response(small.array, found.lmax))


@pytest.mark.parametrize(
    ("idle", "rest"),
    [
        ({"nside": 8}, {"lmax": 40}),
        ({"lmax": 40}, {"l_rec": 8}),
        ({"tolerance": 0.1}, {"l_rec": 8}),
    ],
)
def test_an_option_that_has_no_effect_gets_a_notice(small, idle, rest):
    found = assess_with_notices(small.array, scan=False, **idle, **rest)
    assert found.notices[0].startswith(f"{next(iter(idle))} has no effect")
    assert found.recommendation == pp.assess_array(small.array, scan=False, **rest).recommendation


def test_a_close_pair_is_scanned_only_on_request():
    """This array's scan settles only with its third reference."""
    base = pp.uniform_array(7, rng=2)
    array = pp.PulsarArray.from_radec([*base.ra_deg, base.ra_deg[0]], [*base.dec_deg, base.dec_deg[0] + 1.5])
    assert pp.assess_array(array, l_rec=5).l_res_status == "not computed"
    asked = pp.assess_array(array, l_rec=5, scan=True)
    assert asked.l_res_status == "reached" and asked.scan.reference_lmax > 96
