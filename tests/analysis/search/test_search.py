"""The priors of the search, its weights against plain sums, and what it finds."""

import healpy
import numpy as np
import pytest
from scipy.special import logsumexp, softmax

import ptapower as pp
from ptabook import read_stored
from ptabook.studies import search as study
from ptapower._shared.sphere import direction
from ptapower._shared.threads import progress_bar
from ptapower.analysis.search import priors
from ptapower.analysis.search.priors import SmoothPrior, SourcePrior
from ptapower.analysis.search.source import search_source
from ptapower.analysis.search.weighing import Scales

pytestmark = pytest.mark.filterwarnings("ignore:the noise model is a poor fit")
ARRAY = pp.fibonacci_array(12)
ISOTROPIC = pp.isotropic_overlap(ARRAY)


def summary_of(overlap, rms_ns=30, **options):
    settings = {"rms_ns": rms_ns, "cadence_days": 90, "frequencies": 4, "log10_amplitude": -14.5}
    pulsars = pp.simulate_residuals(ARRAY, rng=0, overlap=overlap, **settings)
    return pp.correlate(pulsars, frequencies=4, red_frequencies=4, **options)


def scales_of(summary):
    return Scales(summary, True, progress_bar("", False))


def test_a_map_has_the_correlations_and_the_spectrum_of_its_pixels():
    power = 3 + pp.SkyMap(np.random.default_rng(0).normal(size=16)).healpix(32).clip(-3)
    sky, cl = pp.Sky.of_map(7 * power), healpy.anafast(power, lmax=6)
    np.testing.assert_allclose(sky.overlap(ARRAY, ISOTROPIC), pp.sky_overlap(ARRAY, power), atol=5e-3)
    np.testing.assert_allclose(sky.spectrum()[:3], cl[1:4] / cl[0], rtol=0.03)
    np.testing.assert_allclose(pp.Sky.of_map(np.ones(12)).overlap(ARRAY, ISOTROPIC), ISOTROPIC)


def test_the_prior_of_sources_is_the_one_that_is_described():
    rows = SourcePrior.unfitted.draw(3000, np.random.default_rng(0))
    level, spectra = rows[:, 0], SourcePrior.spectra(rows)
    np.testing.assert_allclose(np.quantile(level, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.03)
    assert abs((spectra[:, 1:] / level[:, None]).mean(axis=0) - 1).max() < 0.03
    counts = np.count_nonzero(priors._sources(rows)[1], axis=1)
    assert (counts <= np.minimum(1 / level, 30)).all() and counts.max() > 20
    # With room for three sources, one has the chance ln 2 / ln 4.
    assert np.mean(counts[(level > 1 / 4) & (level < 1 / 3)] == 1) == pytest.approx(0.5, abs=0.1)


def test_a_sky_of_sources_has_the_correlations_of_its_sources():
    rows = SourcePrior.unfitted.draw(20, np.random.default_rng(0))
    expected = [pp.Sky(*each).overlap(ARRAY, ISOTROPIC) for each in zip(*priors._sources(rows), strict=True)]
    np.testing.assert_allclose(SourcePrior(ARRAY).overlaps(rows), expected, atol=1e-12)


def test_a_smooth_sky_is_the_square_of_complex_harmonics():
    rng = np.random.default_rng(0)
    m, ell = np.triu_indices(4)
    ratios = []
    for _ in range(600):
        b = 50 * rng.random(10) * np.where(m, np.exp(2j * np.pi * rng.random(10)), rng.choice([-1, 1], 10))
        cl = healpy.anafast(healpy.alm2map(np.where(ell, b, 1), 8) ** 2, lmax=6, iter=1)
        ratios.append(cl[1:] / cl[0])
    rows = SmoothPrior.unfitted.draw(4000, rng)
    np.testing.assert_allclose(SmoothPrior.spectra(rows).mean(axis=0), np.mean(ratios, axis=0), rtol=0.12)
    power = pp.SkyMap(priors._smooth_coefficients(rows[:1])[0]).healpix(32).clip(0)
    np.testing.assert_allclose(SmoothPrior(ARRAY).overlaps(rows)[0], pp.sky_overlap(ARRAY, power), atol=0.01)


@pytest.mark.parametrize("kind", [SourcePrior, SmoothPrior])
def test_drawing_where_the_weight_is_gives_the_result_of_drawing_from_the_prior(kind):
    """The amplitude is given, so that each sky's weight is one call of the likelihood."""
    summary, rng = summary_of(ISOTROPIC, 100, red_noise="separate"), np.random.default_rng(0)
    prior, likelihood = kind(ARRAY), pp.SkyLikelihood(summary)
    found = scales_of(summary).weigh_prior(prior, rng)
    assert found.n_skies > 500 and found.effective_skies >= 300
    rows = prior.unfitted.draw(4000, rng)
    logs = np.array([likelihood(each, -14.5) for each in prior.overlaps(rows)]) - likelihood(ISOTROPIC, -14.5)
    assert found.log10_bayes_factor == pytest.approx(logsumexp(logs, b=1 / len(logs)) / np.log(10), abs=0.08)
    values, first = prior.spectra(rows)[:, 0], found.limits[0]
    assert softmax(logs) @ (values <= first.limit) == pytest.approx(0.95, abs=0.03)
    assert np.mean(values <= first.prior_limit) == pytest.approx(0.95, abs=0.015)
    assert first.moved and np.mean(values > first.limit) > 0.1


def test_the_map_of_a_source_is_the_likelihood_at_each_place():
    summary = summary_of((ISOTROPIC + pp.source_overlap(ARRAY, 40, -20)) / 2, red_noise="separate")
    found, likelihood = search_source(scales_of(summary)), pp.SkyLikelihood(summary)
    places = healpy.pix2ang(8, range(768), lonlat=True)
    sources = [pp.source_overlap(ARRAY, *at) for at in zip(*places, strict=True)]
    shares = (0.2, 0.4, 0.6, 0.8, 0.95)
    logs = [[likelihood(f * each + (1 - f) * ISOTROPIC, -14.5) for f in shares] for each in sources]
    ratios = np.exp(logs - np.float64(likelihood(ISOTROPIC, -14.5))).mean(axis=1)
    assert found.log10_bayes_factor == pytest.approx(np.log10(ratios.mean()), abs=0.1)
    assert abs(healpy.ud_grade(found.sky_map, 8, power=-2) - ratios / ratios.sum()).sum() < 0.25


@pytest.fixture(scope="module")
def source():
    maps = np.ones((2, 768))
    maps[0, healpy.ang2pix(8, 40, -20, lonlat=True)] = maps[1, 0] = 1e5
    return pp.search_sky(summary_of(pp.source_overlap(ARRAY, 40, -20)), skies=maps, direction=(40, -20))


def test_a_bright_source_is_found_in_its_region(source):
    assert source.source.is_found and source.sources.log10_bayes_factor > 1
    assert (
        source.source.region_90[healpy.vec2pix(32, *direction(40, -20))] and source.source.area_90_deg2 < 3000
    )
    assert "in a 90% region of" in source.summary() and "at RA 40°, Dec -20°" in source.summary()


def test_a_sky_with_a_source_gets_no_limits_for_smooth_skies(source):
    assert (
        source.smooth.limits[0].prior_limit > 0
        and np.isnan([each.limit for each in source.smooth.limits]).all()
    )


def test_too_few_effective_skies_give_no_limit_and_the_reason(source):
    assert source.skies.log10_bayes_factor > 1 and source.skies.effective_skies < 1.1
    assert np.isnan([each.limit for each in source.skies.limits]).all()
    assert "effective sample size of its 2 weighted skies is only 1" in source.summary()


def test_the_stored_study_holds_and_is_recomputed():
    stored = read_stored("search")
    for noise in study.NOISE:
        sets = stored[noise]
        assert np.mean(np.greater(sets["Isotropic"]["log10_bayes_factor"], 1)) <= 0.03
        assert np.mean(sets["1 source"]["in_region"]) >= 0.85
        rates = [study.detection_rates(stored, noise, sky) for sky in ("1 source", "3 sources")]
        by_factor, by_level = np.sum(rates, axis=0)
        assert by_factor >= 2 * by_level
        assert (
            min(study.coverage(sets[prior]).mean() for prior in ("Prior of sources", "Smooth prior")) >= 0.92
        )
    again, first = study.outcome("weak", "Isotropic", 0), stored["weak"]["Isotropic"]
    assert again["log10_bayes_factor"] == pytest.approx(first["log10_bayes_factor"][0], abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"skies": np.ones(13)}, "12·nside² pixels"),
        ({"skies": -np.ones(12)}, "negative nowhere"),
        ({"direction": (10, 95)}, "between −90 and 90"),
        ({"log10_amplitude": -12}, "the data refute"),
    ],
)
def test_bad_arguments(options, message, source):
    with pytest.raises(pp.InputError, match=message):
        pp.search_sky(source.data, **options)
