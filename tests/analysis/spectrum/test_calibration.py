"""P-values, intervals and the response to a fit; and a sample of the stored study."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ptabook.studies import calibration as study
from ptapower.analysis.spectrum.calibration import fit_response, intervals, p_values

LEVELS = (np.arange(20_000) + 0.5) / 20_000


def test_the_p_value_over_all_is_the_rank_among_the_pooled_draws():
    pool = np.random.default_rng(0).gamma([1, 2, 9], size=(200, 3))
    smallest = (pool[None] >= pool[:, None]).sum(axis=1).min(axis=1)
    each, overall = zip(*(p_values(pool[[i]], np.delete(pool, i, 0)) for i in range(200)), strict=True)
    assert_allclose(np.vstack(each), stats.rankdata(-pool, axis=0) / 200)
    # Ties may fall either way, but within the places that they share.
    ranks = np.round(np.concatenate(overall) * 200)
    assert (stats.rankdata(smallest, "min") <= ranks).all() and (
        ranks <= stats.rankdata(smallest, "max")
    ).all()


def test_an_interval_is_neymans_and_an_impossible_estimate_counts_as_the_nearest_possible_one():
    """The estimate is normal about the level, with a scatter of 0.1 + 0.2·level."""
    nulls, noise = np.random.default_rng(0).standard_normal((2, len(LEVELS), 1))
    simulated = LEVELS[:, None] + (0.1 + 0.2 * LEVELS[:, None]) * noise
    estimates = np.array([[-3], [0], [0.1], [0.4], [1], [127]])
    measured, z = estimates.clip(0, 1), stats.norm.ppf([0.95, 0.05])
    expected = ((measured - 0.1 * z) / (1 + 0.2 * z)).clip(0, 1)
    assert_allclose(intervals(estimates, 0.1 * nulls, LEVELS, simulated)[:, 0], expected, atol=0.015)


def test_the_response_and_each_bands_excess_are_found_through_the_luck_of_the_draws():
    rng, levels = np.random.default_rng(0), LEVELS[::50]
    luck = rng.standard_normal((len(levels), 3))
    refitted = np.outer(levels, [0.7, 0.1, 0.4]) + luck + 0.05 * rng.standard_normal(luck.shape)
    response, excess = fit_response(levels, refitted, levels[:, None] + luck)
    assert response == pytest.approx(0.4, abs=0.015)
    assert_allclose(excess, [0.75, -0.75, 0], atol=0.05)
    # Simulations that are all noise say nothing.
    assert fit_response(levels, 1e4 * rng.permutation(luck), luck)[0] == pytest.approx(1, abs=0.01)


def test_the_study_reduces_its_residuals_as_correlate_does():
    campaign = study.campaign("weak")
    x = campaign.x([pulsar.residuals[None] for pulsar in campaign.pulsars])[0]
    assert_allclose(x, campaign.summary.x, atol=1e-6 * abs(x).max())


def test_with_known_noise_estimates_are_unbiased_and_intervals_cover_as_stored():
    name = "1 source with 60% of the power"
    found = study.summarized(study.measured("known", name))
    assert (np.abs(found["bias"]) < 3.5 * np.array(found["bias_error"])).all()
    assert min(found["coverage"]) > 0.9 and found["width"][-1] < 0.95
    for key, stored in study.study()["known"][name].items():
        assert_allclose(found[key], stored, rtol=0.03, atol=0.01)


def test_a_new_sample_of_tables_has_about_uniform_p_values():
    found = study.measured("tables", "Weak, isotropic, one bin", 40, seed=1)
    assert min(stats.kstest(found[key], "uniform").pvalue for key in ("p", "map_p")) > 0.001


def test_the_stored_study_meets_its_targets_and_its_mutations_do_not():
    cases = study.study()["fitted"]
    assert [found["sets"] for found in cases.values()] == [
        case.sets for case in study.PARTS["fitted"].values()
    ]
    skies = [found for found in cases.values() if "bias" in found]

    def is_biased(found, prefix=""):
        return (np.abs(found[f"{prefix}bias"]) > study.allowance(found)).any()

    assert not any(map(is_biased, skies)) and any(is_biased(found, "mutant_") for found in skies)
    assert min(min(found["coverage"]) for found in skies) >= 0.85
    assert min(min(found["symmetric_coverage"]) for found in skies) < 0.85
    isotropic = [found for found in cases.values() if "bias" not in found]
    for key in ("p_below", "map_p_below"):
        assert sum(found[key][0] for found in isotropic) < 0.02 * sum(found["sets"] for found in isotropic)
