"""A pulsar's information beside hasasia's noise curves, and beside the summary of simulated residuals."""

import warnings

import numpy as np
import pytest

import ptapower as pp
from ptapower.analysis.timing.power_law import YEAR, harmonics, power_law
from ptapower.forecast.campaign import Campaign
from ptapower.forecast.timing import timings

ARRAY = pp.fibonacci_array(4)
TIMING = {
    "rms_ns": [100, 400, 1500, 800],
    "cadence_days": [14, 30, 21, 10],
    "span_years": [15.5, 15.5, 6, 10],
}
RED = [-14.2, -20, -20, -13.6], [4, 4, 4, 2.5]
PLAN = pp.TimingPlan(ARRAY, red_log10_a=RED[0], red_gamma=RED[1], **TIMING)


def by_bin(information):
    return np.einsum("aii->ai", information).reshape(len(information), -1, 2).sum(axis=2)


def hasasia_curves(plan, frequencies, red_frequencies):
    """Return 𝒩⁻¹(f) times twice each pulsar's span, which is Z summed over the sine and the cosine."""
    sensitivity, utils = pytest.importorskip("hasasia.sensitivity"), pytest.importorskip("hasasia.utils")
    for rms, cadence, span, level, gamma in zip(
        plan.rms_ns, plan.cadence_days, plan.span_years, plan.red_log10_a, plan.red_gamma, strict=True
    ):
        count = round(span * 365.25 / cadence)
        toas, errors = (np.arange(count) + 0.5) * span * YEAR / count, np.full(count, rms * 1e-9)
        noise = np.diag(errors**2)
        if not np.isnan(level):
            psd = sensitivity.red_noise_powerlaw(A=10**level, gamma=gamma, freqs=red_frequencies)
            noise += sensitivity.corr_from_psd(red_frequencies, psd, toas)
        design = utils.create_design_matrix(toas, RADEC=True, PROPER=True, PX=True)
        pulsar = sensitivity.Pulsar(toas, errors, phi=0, theta=1, designmatrix=design, N=noise)
        yield np.asarray(sensitivity.get_NcalInv(pulsar, freqs=frequencies)) * 2 * np.ptp(toas)


def noise_curves(plan):
    campaign = Campaign(plan, -25, None, 20)
    return (
        by_bin(campaign.information(0)) / power_law(-25, 13 / 3, harmonics(20, 15.5 * YEAR), 15.5 * YEAR)[::2]
    )


def test_white_noise_curves_are_hasasias():
    plan, hertz = pp.TimingPlan(ARRAY, **TIMING), np.arange(1, 21) / (15.5 * YEAR)
    assert noise_curves(plan) == pytest.approx(np.array([*hasasia_curves(plan, hertz, None)]), rel=0.02)


def test_red_noise_curves_are_hasasias():
    hertz = np.arange(1, 31) / (15.5 * YEAR)
    assert noise_curves(PLAN) == pytest.approx(np.array([*hasasia_curves(PLAN, hertz[:20], hertz)]), rel=0.02)


def test_red_noise_at_all_frequencies_differs_only_in_the_lowest_bins():
    hertz = np.arange(1, 21) / (15.5 * YEAR)
    ratio = noise_curves(PLAN) / [*hasasia_curves(PLAN, hertz, np.arange(1, 300) / (10 * 15.5 * YEAR))]
    assert ratio[:, 2:] == pytest.approx(np.ones((4, 18)), abs=0.2)


def summary_after(years, log10_amplitude=-14.62):
    timing = TIMING | {"span_years": np.add(TIMING["span_years"], years)}
    made = pp.simulate_residuals(ARRAY, rng=0, red_log10_amplitude=RED[0], red_gamma=RED[1], **timing)
    return pp.correlate(made, log10_amplitude=log10_amplitude, red_noise="separate")


def information(source, years=0, log10_amplitude=-14.62):
    return by_bin(Campaign(source, log10_amplitude, None, 14).information(years))


def test_a_table_gives_the_information_of_simulated_residuals():
    assert information(PLAN, 5)[:, :12] == pytest.approx(information(summary_after(5))[:, :12], rel=0.06)


def test_a_summary_carried_forward_gives_the_summary_of_longer_residuals():
    assert information(summary_after(0), 8) == pytest.approx(information(summary_after(8)), rel=0.15)


def test_effective_noise_comes_from_z():
    found = timings(summary_after(0))
    densities = [pulsar.rms**2 * pulsar.schedule.cadence / 86400 * 1e18 for pulsar in found]
    assert densities[:3] == pytest.approx((PLAN.rms_ns**2 * PLAN.cadence_days)[:3], rel=0.1)
    assert [bool(pulsar.red) for pulsar in found] == [True, False, False, True]
    assert found[0].red == pytest.approx((-14.2, 4), abs=0.2)


def test_another_amplitude_for_a_summary_is_that_of_correlating_anew():
    expected = information(summary_after(0, -14.4), 0, -14.4)
    assert information(summary_after(0), 0, -14.4)[:, :12] == pytest.approx(expected[:, :12], rel=0.1)


def test_a_pulsar_goes_on_at_its_latest_precision():
    def upgraded(pulsar):
        early = pulsar.toas < pulsar.toas.mean()
        values = {name: getattr(pulsar, name) for name in ("toas", "residuals", "design_matrix", "backends")}
        errors = np.where(early, 5**0.5, 1) * 500e-9
        return pp.Residuals(
            pulsar.name, pulsar.direction, errors=errors, noise_model=pulsar.noise_model, **values
        )

    made = pp.simulate_residuals(ARRAY, rng=0, rms_ns=800, cadence_days=14)
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        found = timings(pp.correlate([upgraded(pulsar) for pulsar in made], red_noise="separate"))
    assert [(p.rms, p.schedule.earlier) for p in found] == [pytest.approx((500e-9, 0.2), rel=0.05)] * 4


def test_dense_toas_are_averaged_without_loss():
    hourly = pp.TimingPlan(ARRAY, rms_ns=300 * (14 * 24) ** 0.5, cadence_days=1 / 24, span_years=12)
    usual = pp.TimingPlan(ARRAY, rms_ns=300, cadence_days=14, span_years=12)
    assert information(hourly) == pytest.approx(information(usual), rel=0.01)
