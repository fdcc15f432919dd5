"""The fit of the amplitude and the red noise."""

import numpy as np
import pytest
from rich_residuals import YEAR, basis, variances
from scipy.special import softmax

import ptapower as pp
from ptapower.analysis.timing import evidence, red_noise

# The simulated red noise has more frequencies than the quick fits of these tests.
pytestmark = pytest.mark.filterwarnings("ignore:the noise model is a poor fit")
ARRAY = pp.fibonacci_array(8)
SMALL = {"frequencies": 4, "red_frequencies": 6}


def simulated(seed=0, **settings):
    defaults = {"frequencies": 4, "cadence_days": 120, "rms_ns": 50, "log10_amplitude": -14.3}
    return pp.simulate_residuals(settings.pop("array", ARRAY), rng=seed, **defaults | settings)


@pytest.fixture(scope="module")
def fitted():
    red = np.where(np.arange(8) < 2, -13.5, -20)
    return pp.correlate(simulated(red_log10_amplitude=red), red_noise="fit", **SMALL)


def test_the_bayes_factors_and_the_amplitude_are_plain_sums_of_the_likelihood(fitted):
    likelihood, amplitudes = pp.SkyLikelihood(fitted), np.arange(-14.7, -13.9, 0.02)
    isotropic, places = pp.isotropic_overlap(ARRAY), pp.fibonacci_array(48)
    sources = [pp.source_overlap(ARRAY, *at) for at in zip(places.ra_deg, places.dec_deg, strict=True)]
    causes = {"clock": [np.ones((8, 8))], "ephemeris": [ARRAY.directions @ ARRAY.directions.T]}
    skies = {"common": [np.eye(8)], "hellings_downs": [isotropic]} | {
        name: [f * each + (1 - f) * isotropic for each in overlaps for f in (0.2, 0.4, 0.6, 0.8, 0.95)]
        for name, overlaps in (causes | {"source": sources}).items()
    }
    means = {
        name: np.exp([[likelihood(sky, x) for x in amplitudes] for sky in each]).mean(axis=0) * 0.02 / 7
        for name, each in skies.items()
    }
    total = {name: np.log10(each.sum()) for name, each in means.items()}
    expected = {name: each - total["hellings_downs"] for name, each in total.items()}
    expected |= {"common": total["common"], "hellings_downs": -expected["common"]}
    assert fitted.log10_bayes_factors == pytest.approx(expected, abs=0.1)
    posterior = sum(means.values()) / sum(means.values()).sum()
    low, median, high = np.interp([0.16, 0.5, 0.84], posterior.cumsum() - posterior / 2, amplitudes)
    assert fitted.log10_amplitude == pytest.approx(median, abs=0.01)
    assert fitted.log10_amplitude_error == pytest.approx((high - low) / 2, rel=0.1)


def test_the_median_red_noise_has_half_of_the_posterior_below_it(monkeypatch):
    monkeypatch.setattr(evidence, "SHARES", np.zeros(1))
    pulsars = simulated(array=pp.fibonacci_array(3), cadence_days=400, red_log10_amplitude=[-20, -20, -13.4])
    found = pp.correlate(pulsars, log10_amplitude=-14.3, red_prior="uniform", **SMALL).noise_fit
    pulsar, span = pulsars[2], 15 * YEAR
    laws = [(a, g) for a in np.arange(-19.925, -11, 0.15) for g in np.arange(0.35, 7, 0.7)]
    red = np.array([variances(*law, 6, span) for law in laws])
    free = np.linalg.svd(pulsar.design_matrix)[0][:, 7:]
    waves, data = free.T @ basis(pulsar.toas, 6, span) / 5e-8, free.T @ pulsar.residuals / 5e-8
    total = red + np.pad(variances(-14.3, 13 / 3, 4, span), (0, 4))
    covariance = np.eye(len(data)) + (waves * total[:, None]) @ waves.T
    chances = softmax(-(np.linalg.solve(covariance, data) @ data + np.linalg.slogdet(covariance)[1]) / 2)
    below = (0.5 + np.log10(found.red[2] / red) / 0.3).clip(0, 1)  # of each cell, which is 0.3 wide in power
    np.testing.assert_allclose(chances @ below, 0.5, atol=0.1)


def test_a_bright_source_is_not_taken_for_red_noise(monkeypatch):
    array = pp.fibonacci_array(16)
    pulsars = simulated(array=array, overlap=pp.source_overlap(array, 40, 20), rms_ns=5, frequencies=6)

    def red_share():
        summary = pp.correlate(pulsars, frequencies=6, red_frequencies=6)
        return np.mean([red[2] for red in summary.noise_fit.red]) / variances(-14.3, 13 / 3, 6, 15 * YEAR)[2]

    assert red_share() < 0.1
    monkeypatch.setattr(evidence, "SHARES", np.zeros(1))
    assert red_share() > 0.5


def test_the_learned_prior_does_not_take_faint_red_noise_for_the_background():
    array, levels = pp.fibonacci_array(24), np.linspace(-14.4, -14.0, 24)
    pulsars = simulated(array=array, log10_amplitude=-14.7, red_log10_amplitude=levels, red_gamma=4)
    learned, uniform = (pp.correlate(pulsars, red_prior=prior, **SMALL) for prior in ("learned", "uniform"))
    assert uniform.log10_amplitude > -14.7 + 3 * uniform.log10_amplitude_error
    assert not learned.evidence.refutes(-14.7) and uniform.evidence.refutes(-14.7)


def test_the_draws_give_the_optimal_statistic_with_and_without_each_pulsar():
    given = pp.correlate(
        pulsars := simulated(array=pp.fibonacci_array(14), rms_ns=300), red_noise="separate", **SMALL
    )
    assert given.detection.snr_mean == pytest.approx(np.divide(*given.hellings_downs_fit()))
    for a in (0, 5):
        rest = given.without(given.array.names[a])
        assert given.detection.snr_without[a] == pytest.approx(np.divide(*rest.hellings_downs_fit()))
    # With no room for red noise or a source, every draw has the given model.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(red_noise, "_AMPLITUDES", np.array([-20.0]))
        patch.setattr(evidence, "SHARES", np.zeros(1))
        drawn = pp.correlate(pulsars, log10_amplitude=-14.3, **SMALL).detection
    np.testing.assert_allclose(drawn.snr_without, given.detection.snr_without, rtol=1e-4)
    assert drawn.snr_std < 1e-4


def test_the_p_value_is_that_of_the_quadratic_form(fitted):
    curve = pp.isotropic_overlap(fitted.array) - np.eye(8)
    roots = np.linalg.cholesky(fitted.unitless_z)
    levels = np.linalg.eigvalsh(np.einsum("ab,aki,bkj->aibj", curve, roots, roots).reshape(64, 64))
    nulls = np.random.default_rng(1).chisquare(1, (40_000, 64)) @ levels / np.sqrt(2 * levels @ levels)
    expected = np.mean(nulls >= fitted.detection.snr_mean)
    assert fitted.detection.p_value == pytest.approx(expected, abs=5 * np.sqrt(expected / 1e4))


def test_a_given_amplitude_is_refused_only_if_the_data_refute_it(fitted):
    with pytest.raises(pp.InputError, match=r"refute log10_amplitude=-15\.0: .* between -14\.\d\d and -14"):
        pp.correlate(simulated(), log10_amplitude=-15, **SMALL)
    with pytest.raises(pp.InputError, match="refute"):
        fitted.assuming(-13.5)
    assumed = fitted.assuming(fitted.log10_amplitude - 0.1)
    assert assumed.noise_from == "fitted at a given amplitude" and assumed.has_background
    # The rest of the background is in the red noise, and is correlated too.
    a, b = ARRAY.pairs.T
    np.testing.assert_allclose(assumed.null_overlap[a, b], 100**0.1 * pp.hellings_downs(ARRAY.separations))


def test_a_stored_summary_is_fitted_again_without_a_pulsar(fitted, tmp_path):
    pp.write_summary(tmp_path / "s.summary", fitted)
    red = np.where(np.arange(8) < 2, -13.5, -20)
    direct = pp.correlate(simulated(red_log10_amplitude=red), red_noise="fit", exclude="P03", **SMALL)
    rest = pp.read_summary(tmp_path / "s.summary").without("p03")
    assert rest.log10_amplitude == pytest.approx(direct.log10_amplitude, abs=1e-9)
    assert rest.log10_amplitude != pytest.approx(fitted.log10_amplitude, abs=1e-4)
    np.testing.assert_allclose(rest.chi2, direct.chi2)
    assert rest.provenance["excluded"] == ["P03"] and fitted.without() is fitted


def test_bins_that_are_not_adjacent_are_taken_together(fitted):
    kept, (a, b) = [0, 1, 4, 5], fitted.array.pairs.T
    x, u = fitted.x * np.sqrt(fitted.phi), fitted.unitless_z
    expected = (x[a][:, kept] * x[b][:, kept]).sum(axis=1) / (u[a] @ u[b])[:, kept, kept].sum(axis=1)
    np.testing.assert_allclose(fitted.correlations((3, 1))[0] / 100**fitted.log10_amplitude, expected)
    rho = fitted.correlations((1, 3), x=fitted.simulate(20_000, rng=0))[0]
    np.testing.assert_allclose(rho.std(axis=0), np.sqrt(np.diag(fitted.pair_covariance((1, 3)))), rtol=0.05)
