import re

import literal
import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.arrays.truncation import LeakageModel
from ptapower.paper.response import expand


def test_l_eff_interpolates_the_first_crossing():
    assert pp.effective_multipole(np.diag([2, 1.6, 0.8, 1.2, 0.1])) == pytest.approx(1.75)
    assert pp.effective_multipole(np.eye(3, 5)) is None


@pytest.mark.parametrize("kappa", [10, 1e13, 1e26])
@pytest.mark.parametrize("estimator", [pp.standard_estimator, pp.debiased_estimator])
def test_l_eff_refuses_windows_without_the_monopole(small, estimator, kappa):
    whole, projected = (
        estimator(small, max_condition=kappa, project_monopole=project).windows(small)
        for project in (False, True)
    )
    pp.effective_multipole(whole)
    with pytest.raises(pp.InputError, match="project_monopole=False"):
        pp.effective_multipole(projected)


@pytest.mark.parametrize("kappa", [1e3, 1e13, 1e17])
def test_leakage_is_the_windows_above_the_cut(small, noise, kappa):
    options = {"max_condition": kappa, "noise_cov": noise[0]}
    for point in pp.leakage_scan(small, [12, 3, 5, 8, 7], **options):
        windows = pp.standard_estimator(small, point.l_rec, **options).windows(small)
        assert point.l_eff == pytest.approx(pp.effective_multipole(windows))
        trusted = point.l_rec if point.l_eff is None else int(point.l_eff)
        assert_allclose(point.added, windows[: trusted + 1, point.l_rec + 1 :].sum(axis=1), rtol=1e-6)


@pytest.mark.parametrize("kappa", [1e4, 1e13])
def test_the_padded_roots_of_larger_arrays_agree_with_a_plain_svd(kappa):
    """EPTA's clustered pulsars put many modes near the threshold. The ℓ_rec go down as well as up."""
    response = pp.harmonic_response(pp.named_array("epta-dr2"), 50)
    sigma = np.geomspace(1, 30, response.n_pairs)
    model = LeakageModel(response, pp.NoiseCovariance(sigma**2, len(sigma)), kappa)
    for l_rec in (14, 40, 22):
        expected = literal.worst_leakage(response.matrix / sigma[:, None], l_rec, kappa)
        assert model.worst_at(l_rec).worst == pytest.approx(expected, rel=1e-7)


def test_single_precision_and_a_sample_of_the_small_scales_leave_five_digits():
    array = pp.named_array("epta-dr2")
    response, coarse = pp.harmonic_response(array, 180), expand(array, array.pairs, 180, dtype=np.float32)
    model = LeakageModel(response.truncated(60), pp.NoiseCovariance(None, array.n_pairs), 1e13, coarse)
    for exact in pp.leakage_scan(response, [16, 70, 45]):
        quick = model.worst_at(exact.l_rec)
        assert (quick.worst, quick.l_eff) == pytest.approx((exact.worst, exact.l_eff), rel=1e-4)


@pytest.mark.parametrize("kappa", [1, 1e6, 1e13])
def test_a_pulsar_listed_twice_troubles_none_of_the_shortcuts(kappa):
    """Its equal rows make every Gram matrix singular."""
    array = pp.PulsarArray(pp.uniform_array(14, rng=0).directions[[0, *range(14)]])
    response = pp.harmonic_response(array, 40)
    model = LeakageModel(response, pp.NoiseCovariance(None, array.n_pairs), kappa, response)
    for point in pp.leakage_scan(response, [9, 14, 20], max_condition=kappa):
        expected = literal.worst_leakage(response.matrix, point.l_rec, max(kappa, 1.001))
        assert point.worst == pytest.approx(expected, rel=1e-7)
        assert model.worst_at(point.l_rec).worst == pytest.approx(expected, rel=1e-4)


@pytest.mark.filterwarnings("ignore:ℓ_safe is limited:ptapower.PtapowerWarning")
@pytest.mark.parametrize(("seed", "tolerance", "kappa"), [(2, 0.01, 1e13), (0, 0.05, 1e5), (1, 0.001, 1e17)])
def test_l_safe_is_where_a_plain_search_first_meets_the_tolerance(seed, tolerance, kappa):
    response = pp.harmonic_response(pp.uniform_array(10 + 2 * seed, rng=seed), 70)
    expected = next(
        ell
        for ell in range(pp.counting_multipole(response.array), 70)
        if literal.worst_leakage(response.matrix, ell, kappa) <= tolerance
    )
    assert pp.safe_multipole(response, tolerance=tolerance, max_condition=kappa) == expected


def test_l_safe_takes_the_noise_into_account():
    response = pp.harmonic_response(pp.uniform_array(12, rng=0), 60)
    sigma = np.geomspace(1, 1e3, response.n_pairs)
    weighted = pp.safe_multipole(response, max_condition=1e4, noise_cov=sigma**2)
    before, at = (literal.worst_leakage(response.matrix / sigma[:, None], weighted + i, 1e4) for i in (-1, 0))
    assert at <= 0.01 < before
    assert weighted != pp.safe_multipole(response, max_condition=1e4)


def test_l_safe_may_not_be_reached(small):
    assert pp.safe_multipole(small, tolerance=1e-9) is None


def test_the_notice_of_a_low_lmax_gives_the_share_of_leakage_beyond_it(small):
    far = pp.harmonic_response(small.array, 200)
    with pytest.warns(pp.PtapowerWarning, match="limited by lmax=20") as caught:
        low = pp.safe_multipole(small)
    seen, whole = (pp.leakage_scan(response, [low])[0].worst for response in (small, far))
    stated = int(re.search(r"about (\d+)%", str(caught[0].message))[1]) / 100
    assert stated == pytest.approx(1 - seen / whole, abs=0.1)
    assert low < pp.safe_multipole(far)
