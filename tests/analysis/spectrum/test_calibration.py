"""P-values and limits; and the stored study, with a sample of it."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from ptabook.studies import calibration as study
from ptapower._shared.notices import recorded
from ptapower.analysis.spectrum.calibration import Belt, p_values
from ptapower.analysis.spectrum.channels import Sets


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


def belt(gaussian, steady, amplitude=1.0):
    """A belt whose statistic has these means at each share, and a Gaussian scatter of 0.1."""

    def sources(count, direction):
        scatter = 0.1 * stats.norm.ppf((np.arange(count)[:, None] + 0.5) / count)
        return lambda share, kind: Sets((steady if kind else gaussian)(share) + scatter, 1, None, amplitude)

    channel = SimpleNamespace(sources=sources, simulations=SimpleNamespace(n_draws=1000))
    return Belt(channel, lambda sets: sets.rho)


def test_a_limit_is_where_the_lower_kind_of_source_gives_less_one_time_in_twenty():
    estimates = np.array([[0.1], [0.0], [-3.0], [0.4]])
    limits = belt(lambda f: f, lambda f: f / 2).limits(estimates)[:, 0]
    assert_allclose(limits, [0.529, 0.329, 0.329, np.nan], atol=0.003)
    assert belt(lambda f: f, lambda f: f, 2.0).limits(estimates)[0, 0] == pytest.approx(0.3645, abs=0.003)


def test_a_share_is_not_excluded_if_a_higher_one_is_allowed():
    assert np.isnan(belt(lambda f: f, lambda f: np.sin(np.pi * f) + 0.15).limits(np.zeros((1, 1)))).all()


def test_the_study_reduces_and_fits_its_residuals_as_correlate_does():
    campaign = study.campaign("weak")
    x = campaign.x([pulsar.residuals[None] for pulsar in campaign.pulsars])[0]
    assert_allclose(x, campaign.summary.x, atol=1e-6 * abs(x).max())
    residuals, _ = campaign.residuals(study.Case("weak", 2), np.random.default_rng(0))
    with recorded(quiet=True):
        quick, whole = campaign.all_fitted(residuals)[0][1], campaign.fitted(r[1] for r in residuals)
    assert quick.log10_amplitude == pytest.approx(whole.log10_amplitude, abs=0.003)
    # The quick fit has fewer draws behind its medians.
    assert np.linalg.norm(quick.x - whole.x) < 0.1 * np.linalg.norm(whole.x)


def test_a_tilt_of_the_last_band_biases_the_multipoles_by_under_five_percent():
    found = study.tilt_bias()
    assert found["three parts"] < 0.05 and found["flat"] > 0.2


@pytest.mark.parametrize("name", ["All power 20% higher", "3 sources"])
def test_a_case_of_the_stored_study_is_recomputed(name):
    again, stored = study.results("known", name), study.study()["known"][name]
    for key in stored:
        # A set at a threshold may fall either way.
        assert_allclose(again[key], stored[key], rtol=0.02, atol=0.002)


@pytest.mark.parametrize(("part", "name"), [("tables", "Faint, one bin"), ("fitted", "Weak, isotropic")])
def test_a_new_sample_with_a_model_for_each_set_has_about_uniform_p_values(part, name):
    found = study.results(part, name, 60)
    for key in ("spectrum_below", "map_below"):
        assert found[key][study.THRESHOLDS.index(0.05)] < 0.17
        assert 0.25 < found[key][study.THRESHOLDS.index(0.5)] < 0.7


@pytest.mark.parametrize(
    ("part", "name"), [(part, name) for part in study.PARTS for name in study.PARTS[part]]
)
def test_the_stored_study_meets_its_targets(part, name):
    case, found = study.PARTS[part][name], study.study()[part][name]
    assert found["sets"] == case.sets
    if not (case.sources or case.steady):
        assert max(found["spectrum_below"][0], found["map_below"][0]) < (0.025 if part == "tables" else 0.02)
        assert_allclose(found["scatter_over_error"], 1, atol=0.25)
        return
    assert min(*found["coverage"], found.get("map_coverage", 1)) >= 0.93
    if case.sources and part == "known":
        assert (abs(np.subtract(found["mean"], found["truth"])) < 4 * np.array(found["mean_error"])).all()
    elif case.sources == 3:
        assert found["mean"][-1] == pytest.approx(found["truth"][-1], rel=0.25)
