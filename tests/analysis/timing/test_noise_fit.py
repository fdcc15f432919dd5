"""The fit of the noise, its verdicts, and simulations through it."""

from dataclasses import replace

import numpy as np
import pytest
from rich_residuals import YEAR, basis, variances
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag
from scipy.special import logsumexp

import ptapower as pp
from ptabook import read_stored
from ptabook.studies import noise_fit as study
from ptapower.analysis.timing import noise_fit
from ptapower.analysis.timing.diagnostics import _log10_bayes_factor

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


def test_the_posterior_is_a_plain_sum_over_dense_covariances():
    """Here the grids are even and shifted, the sources are continuous, and nothing is diagonalized."""
    array, rng = pp.fibonacci_array(3), np.random.default_rng(0)
    sky = np.diag(np.diag(pp.source_overlap(array, 0, 60)))
    pulsars = simulated(array=array, cadence_days=400, overlap=sky, red_log10_amplitude=[-20, -20, -13.6])
    found = pp.correlate(pulsars, red_noise="fit", **SMALL).noise_fit
    own, span = np.arange(-18.7, -10.6, 0.1), 15 * YEAR
    laws = [(a, g) for a in np.arange(-19.925, -11, 0.15) for g in np.arange(0.35, 7, 0.7)]
    red, logs, cells = np.array([variances(*law, 6, span) for law in laws]), [], []
    for pulsar in pulsars:
        free = np.linalg.svd(pulsar.design_matrix)[0][:, 7:]
        waves, data = free.T @ basis(pulsar.toas, 6, span) / 5e-8, free.T @ pulsar.residuals / 5e-8
        total = red + np.pad(
            100 ** own[:, None, None] * variances(0, 13 / 3, 4, span), [(0, 0), (0, 0), (0, 4)]
        )
        covariance = np.eye(len(data)) + (waves * total[..., None, :]) @ waves.T
        cells.append(-(np.linalg.solve(covariance, data) @ data + np.linalg.slogdet(covariance)[1]) / 2)
        logs.append(logsumexp(cells[-1], axis=1))
    places = pp.uniform_array(400, rng=rng)
    beams = np.array(
        [np.diag(pp.source_overlap(array, *at)) for at in zip(places.ra_deg, places.dec_deg, strict=True)]
    )
    shifts = np.log10(np.vstack([np.ones((400, 3)), 1 + rng.uniform(0.075, 1, (400, 1)) * (beams - 1)])) / 2
    amplitudes = np.arange(-17.99, -11, 0.02)
    total = sum(np.interp(amplitudes + shifts[:, a, None], own, logs[a] - logs[a][0]) for a in range(3))
    weights = np.exp(total - logsumexp(total))
    mean = weights.sum(axis=0) @ amplitudes
    assert found.log10_amplitude == pytest.approx(mean, abs=0.03)
    assert found.log10_amplitude_error == pytest.approx(
        np.sqrt(weights.sum(axis=0) @ (amplitudes - mean) ** 2), rel=0.07
    )
    assert found.log10_bayes_factor == pytest.approx(np.log10(np.exp(total).mean()), abs=0.06)
    # The median red noise of the last pulsar has half of the posterior below it.
    nodes = np.rint((amplitudes + shifts[:, 2, None] - own[0]) / 0.1).astype(int)
    chances = np.bincount(nodes.ravel(), weights.ravel(), len(own)) @ np.exp(cells[2] - logs[2][:, None])
    below = (0.5 + np.log10(found.red[2] / red) / 0.3).clip(0, 1)  # of each cell, which is 0.3 wide in power
    np.testing.assert_allclose(chances @ below, 0.5, atol=0.1)


def test_the_true_amplitude_has_a_uniform_rank():
    stored = read_stored("noise_fit")["ranks"]
    assert stats.kstest([rank for rank in stored if rank is not None], "uniform").pvalue > 0.01
    assert [study.rank(seed) for seed in range(3)] == pytest.approx(stored[:3], abs=0.011)


def test_the_stored_verdicts_hold_and_are_recomputed():
    stored = read_stored("noise_fit")["verdicts"]
    for noise, skies in stored.items():
        assert skies["uncorrelated"]["p_below_0.01"] < 0.02 and skies["none"]["detected"] < 0.05
        assert skies["isotropic"]["within_two_errors"] > 0.8
        np.testing.assert_allclose(study.verdict(noise, "1 source", 0), skies["1 source"]["first"], atol=0.02)
    assert all(stored["strong"][sky]["detected"] > 0.9 for sky in ("isotropic", "3 sources", "1 source"))


def test_a_bright_source_is_not_taken_for_red_noise(monkeypatch):
    array = pp.fibonacci_array(16)
    sky = pp.source_overlap(array, 40, 20)
    pulsars = simulated(array=array, overlap=np.diag(np.diag(sky)), rms_ns=5, frequencies=10)

    def red_share():
        summary = pp.correlate(pulsars, frequencies=10, red_frequencies=10, red_noise="fit")
        return np.mean([red[2] for red in summary.noise_fit.red]) / variances(-14.3, 13 / 3, 10, 15 * YEAR)[2]

    assert red_share() < 0.1
    monkeypatch.setattr(noise_fit, "_SOURCE_SHARES", np.zeros(1))
    assert red_share() > 0.5


def test_the_draws_give_the_optimal_statistic_with_and_without_each_pulsar():
    given = pp.correlate(pulsars := simulated(array=pp.fibonacci_array(14), rms_ns=300), **SMALL)
    assert given.detection.snr_mean == pytest.approx(np.divide(*given.hellings_downs_fit()))
    for a in (0, 5):
        rest = given.without(given.array.names[a])
        assert given.detection.snr_without[a] == pytest.approx(np.divide(*rest.hellings_downs_fit()))
    # With no room for red noise or a source, every draw has the given model.
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(noise_fit, "_RED_AMPLITUDES", np.array([-20.0]))
        patch.setattr(noise_fit, "_SOURCE_SHARES", np.zeros(1))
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


@pytest.mark.parametrize("options", [{}, {"red_noise": "fit"}])
def test_a_background_takes_a_common_process_and_correlations_that_allow_it(options):
    array = pp.fibonacci_array(24)
    skies = {"": pp.isotropic_overlap(array), "contradict": np.eye(24), "do not need": np.zeros((24, 24))}
    for reason, overlap in skies.items():
        # The embedded dictionaries claim a background in each case.
        pulsars = simulated(array=array, overlap=overlap, rms_ns=20, frequencies=6)
        summary = pp.correlate(pulsars, frequencies=6, red_frequencies=6, **options)
        assert summary.background_detected == (not reason) and reason in summary.background_statement


def test_the_evidence_of_a_given_model_does_not_depend_on_the_amplitude_that_it_claims():
    pulsars = simulated(rms_ns=1000)
    found = [pp.correlate(pulsars, log10_amplitude=x, red_noise="separate", **SMALL) for x in (-14.2, -14.4)]
    assert _log10_bayes_factor(found[0]) == pytest.approx(_log10_bayes_factor(found[1]), abs=1e-6)


def test_a_given_amplitude_that_the_data_reject_is_named():
    with pytest.warns(
        pp.PtapowerWarning, match=r"the data prefer log10 A = -14\.[23]. ± 0\.0. to the -15\.00"
    ):
        summary = pp.correlate(simulated(), log10_amplitude=-15, **SMALL)
    a, b = ARRAY.pairs.T
    np.testing.assert_allclose(summary.null_overlap[a, b], 2 * pp.hellings_downs(ARRAY.separations))
    assert np.linalg.eigvalsh(summary.null_overlap).min() > 0


@pytest.mark.parametrize("given", [None, -14.3])
def test_a_simulation_through_the_fit_is_the_fit_of_its_data(given):
    pulsars = simulated(red_log10_amplitude=np.where(np.arange(8) < 2, -13.5, -20))
    options = {"red_noise": "fit", "log10_amplitude": given, **SMALL}
    summary = pp.correlate(pulsars, **options)
    data = noise_fit.drawn_data(
        summary.noise_fit,
        np.random.default_rng(0).normal(size=(20, 8, 8)) * summary.phi**0.5,
        np.random.default_rng(1),
    )
    found = noise_fit.fit_sets(summary, data)
    # Residuals that reduce to the whitened data of the last set.
    again = []
    for pulsar, root, y in zip(pulsars, summary.noise_fit.roots, data, strict=True):
        delays = basis(pulsar.toas, 6, 15 * YEAR) @ np.linalg.solve(root[:-1, :-1], y[-1] - root[:-1, -1])
        again.append(replace(pulsar, residuals=pulsar.residuals + delays))
    direct = pp.correlate(again, **options)
    assert found.log10_amplitude[-1] == pytest.approx(direct.log10_amplitude, abs=1e-3)
    # The median is taken from fewer draws, and can move to the next cell.
    np.testing.assert_allclose(found.z[-1].diagonal(0, 1, 2), direct.z.diagonal(0, 1, 2), rtol=0.15)
    assert abs((found.x[-1] - direct.x) / np.sqrt(direct.z.diagonal(0, 1, 2))).max() < 0.2


def test_the_data_of_simulations_through_the_fit_have_the_model_and_the_signal(fitted):
    rng = np.random.default_rng(0)
    signal = np.linalg.cholesky(pp.isotropic_overlap(fitted.array)) @ rng.standard_normal((300, 8, 8))
    signal[:, 3, 2] += 3
    data = noise_fit.drawn_data(fitted.noise_fit, signal * np.sqrt(fitted.phi), rng)
    x = noise_fit.fit_sets(fitted, data).x_fixed * np.sqrt(fitted.phi)
    x[:, 3] -= 3 * fitted.unitless_z[3, 2]
    white = np.linalg.solve(np.linalg.cholesky(fitted.unitless_z), x[..., None])[..., 0]
    assert abs(white.mean(axis=0)).max() < 4.5 / np.sqrt(300)
    np.testing.assert_allclose(white.var(axis=(0, 2)), 1, atol=4 * np.sqrt(2 / 2400))


def test_seeded_simulations_through_the_fit_do_not_depend_on_the_basis_of_the_roots(fitted):
    """Another processor can find another basis."""
    turn = block_diag(stats.ortho_group.rvs(12, random_state=0), 1)
    turned = replace(fitted.noise_fit, roots=tuple(turn @ root for root in fitted.noise_fit.roots))
    seen = []
    for fit in (fitted.noise_fit, turned):
        data = noise_fit.drawn_data(fit, np.zeros((3, 8, 8)), np.random.default_rng(0))
        seen.append([y @ root[:-1, :-1] for y, root in zip(data, fit.roots, strict=True)])
    np.testing.assert_allclose(*seen, rtol=1e-8)


def test_the_common_share_is_that_of_a_plain_sum_over_every_population_and_sky():
    array, levels = pp.fibonacci_array(8), np.linspace(-14.2, -13.6, 8)
    pulsars = pp.simulate_residuals(array, rng=0, cadence_days=90, red_log10_amplitude=levels, frequencies=4)
    summary, span = pp.correlate(pulsars, red_noise="fit", **SMALL), 15 * YEAR
    reds, gammas = np.arange(-19.95, -11, 0.1), np.arange(0.25, 7, 0.5)
    own = summary.log10_amplitude + np.arange(-1.3, 0.91, 0.1)
    red = np.array([[variances(level, gamma, 6, span) for gamma in gammas] for level in reds])
    common = np.pad([variances(level, 13 / 3, 4, span) for level in own], ((0, 0), (0, 4)))
    laws = [
        np.outer(np.exp(-(((reds - a) / b) ** 2) / 2), np.exp(-(((gammas - c) / d) ** 2) / 2))
        for a, b in noise_fit._AMPLITUDE_LAWS
        for c, d in noise_fit._GAMMA_LAWS
    ]
    priors, logs = np.array([law.ravel() / law.sum() for law in laws]), []
    for root in summary.noise_fit.roots:
        matrix, y = root[:-1, :-1], root[:-1, -1]
        covariance = np.eye(12) + matrix * (red.reshape(-1, 1, 12) + common)[..., None, :] @ matrix.T
        each = -(np.linalg.solve(covariance, y) @ y + np.linalg.slogdet(covariance)[1]) / 2
        logs.append(CubicSpline(own, np.log(priors @ np.exp(each - each.max())), axis=1))
    skies, points = noise_fit._Skies(array, own), summary.log10_amplitude + np.linspace(-0.5, 0.5, 101)
    total = sum(log(points + shift[:, None]) for log, shift in zip(logs, skies.shifts.T, strict=True))
    weights = np.exp(total + skies.log_prior - total.max()).sum(axis=1)
    medians = [np.interp(0.5, (w.cumsum() - w / 2) / w.sum(), points) for w in (weights.sum(0), weights[-1])]
    share = noise_fit.common_share(summary)[0]
    assert share < 0.9 and share == pytest.approx(100 ** (medians[0] - medians[1]), rel=0.03)
    assert noise_fit.common_share(replace(summary, noise_fit=None)) == 1


def test_a_stored_summary_is_fitted_again_without_a_pulsar(fitted, tmp_path):
    pp.write_summary(tmp_path / "s", fitted)
    red = np.where(np.arange(8) < 2, -13.5, -20)
    direct = pp.correlate(simulated(red_log10_amplitude=red), red_noise="fit", exclude="P03", **SMALL)
    rest = pp.read_summary(tmp_path / "s").without("p03")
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
