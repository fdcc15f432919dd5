"""The summary against enterprise itself, on simulated files with every kind of noise."""

import os
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from rich_residuals import (
    YEAR,
    enterprise_chain,
    enterprise_model,
    enterprise_statistics,
    literal_correlations,
    variances,
)

import ptapower as pp
from ptapower.analysis.timing import evidence


@pytest.fixture(scope="module", autouse=True)
def signals():
    try:
        from enterprise.signals import deterministic_signals, gp_signals, signal_base, utils  # noqa: F401
    except ImportError as error:
        stop = pytest.fail if os.environ.get("PTAPOWER_REQUIRE_ENTERPRISE") else pytest.skip
        stop(f"enterprise and scikit-sparse are not both installed, as .ci/run has them ({error})")
    return deterministic_signals, signal_base, utils


def assert_same_correlations(summary, other):
    (rho, sigma), (other_rho, other_sigma) = summary.correlations(), other.correlations()
    assert abs((rho - other_rho) / sigma).max() < 1e-6
    np.testing.assert_allclose(sigma, other_sigma, rtol=1e-6)


def test_files_give_the_correlations_that_enterprise_does(rich_files):
    summary = pp.correlate_files(*rich_files, frequencies=5, dm_convention="enterprise", red_noise="separate")
    x, z, phi = enterprise_statistics(*enterprise_model(rich_files, 5)[:2])
    np.testing.assert_allclose(summary.phi, phi, rtol=1e-10)
    rho, sigma = literal_correlations(x, z, phi / 1e-28, phi / 1e-28)
    assert abs((summary.correlations()[0] - rho) / sigma).max() < 1e-6
    np.testing.assert_allclose(summary.correlations()[1], sigma, rtol=1e-6)


# The simulated red noise has more frequencies than the quick model of this test.
@pytest.mark.filterwarnings("ignore:the noise model is a poor fit")
def test_the_posterior_is_that_of_enterprise_under_a_sampler(tmp_path, monkeypatch):
    # This model of enterprise has no correlations, and neither has any explanation here.
    monkeypatch.setattr(evidence, "SHARES", np.zeros(1))
    monkeypatch.setattr(evidence, "isotropic_overlap", lambda array: np.eye(len(array)))
    settings = {
        "rms_ns": 50,
        "cadence_days": 90,
        "red_log10_amplitude": [-13.3, -20, -14.5],
        "frequencies": 6,
    }
    paths = pp.write_residuals(
        tmp_path, pp.simulate_residuals(pp.fibonacci_array(3), rng=1, log10_amplitude=-14.3, **settings)
    )
    summary = pp.correlate_files(*paths, frequencies=6, red_frequencies=8, red_prior="uniform")
    chain, effective = enterprise_chain(paths, 6, 8, summary.log10_amplitude, steps=600)
    assert effective > 100
    for share in (0.16, 0.5, 0.84):
        below = np.mean(chain["gw_log10_A"] < np.quantile(summary.noise_fit.amplitude_draws, share))
        assert below == pytest.approx(share, abs=4 * np.sqrt(share * (1 - share) / effective))
    law = chain["P01_red_noise_log10_A"][:, None], chain["P01_red_noise_gamma"][:, None]
    red = np.median(variances(*law, 8, summary.span_years * YEAR), axis=0)
    np.testing.assert_allclose(summary.noise_fit.red[0][2:], red[2:], rtol=0.35)


def test_the_likelihood_of_a_sky_is_that_of_enterprise(rich_files, rich_summary, signals):
    likelihood, array = pp.SkyLikelihood(rich_summary), rich_summary.array
    for overlap in (pp.isotropic_overlap(array), pp.source_overlap(array, 40, -20)):

        @signals[1].function
        def orf(pos1, pos2, overlap=overlap):
            return overlap[np.argmax(array.directions @ pos1), np.argmax(array.directions @ pos2)]

        pta = enterprise_model(rich_files, 5, orf=orf())[0]
        for amplitude in (-14.4, -13.7):
            expected = pta.get_lnlikelihood({"gw_log10_A": amplitude}) - pta.get_lnlikelihood(
                {"gw_log10_A": -18}
            )
            assert likelihood(overlap, amplitude) - likelihood(overlap, -18) == pytest.approx(
                expected, abs=1e-4
            )


def test_the_dmx_of_a_wideband_model_takes_no_degrees_of_freedom():
    from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals

    rng, pulsars, bins = np.random.default_rng(0), [], np.arange(200) // 2
    toas, radio = (53000 + 20.0 * np.arange(200)) * 86400, np.tile([800.0, 1400.0], 100)
    dmx = (bins[:, None] == np.arange(100)) / (2.41e-4 * radio[:, None] ** 2)
    windows = {
        f"DMX_{i:04}": {"DMX": 0, "DMXR1": 52990 + 40 * i, "DMXR2": 53030 + 40 * i, "fit": True}
        for i in range(100)
    }
    for name, position in zip("ab", np.eye(3), strict=False):
        dm = 1e-4 * rng.normal(size=100)
        pulsar = SimpleNamespace(
            name=name, pos=position, toas=toas, stoas=toas, freqs=radio, dm=0.0, dmx=windows
        )
        pulsar.toaerrs, pulsar.residuals = np.full(200, 1e-6), 1e-6 * rng.normal(size=200) + dmx @ dm
        pulsar.Mmat, pulsar.fitpars = (
            np.hstack([np.vander(np.linspace(-1, 1, 200), 3), dmx]),
            [*"xyz", *windows],
        )
        pulsar.flags = {"pp_dm": dm[bins] + 1e-4 * rng.normal(size=200), "pp_dme": np.full(200, 1e-4)}
        pulsars.append(pulsar)
    one = parameter.Constant(1.0)
    model = gp_signals.WidebandTimingModel(dmefac=one, log10_dmequad=None, dmjump=None)
    model += white_signals.MeasurementNoise(efac=one)
    model += gp_signals.FourierBasisGP(utils.powerlaw(log10_A=-16, gamma=13 / 3), components=5, name="gw")
    summary = pp.summary_from_enterprise(signal_base.PTA([model(pulsar) for pulsar in pulsars]), {}, pulsars)
    assert summary.dof.tolist() == [197, 197]
    np.testing.assert_allclose(summary.chi2, 197, atol=4 * np.sqrt(2 * 197))
    assert not summary.background_detected


@pytest.mark.parametrize("kind", ["uncorrelated", "correlated", "marginalizing"])
def test_a_pta_gives_the_same_summary(kind, rich_files, rich_summary, signals):
    orf = signals[2].hd_orf() if kind == "correlated" else None
    model = enterprise_model(rich_files, 5, orf=orf, marginalizing=kind == "marginalizing")
    summary = pp.summary_from_enterprise(*model)
    assert_same_correlations(summary, rich_summary)
    np.testing.assert_allclose(summary.chi2, rich_summary.chi2, rtol=1e-6)
    assert (summary.log10_amplitude, summary.gamma) == pytest.approx((-14, 13 / 3))
    assert summary.dof.tolist() == rich_summary.dof.tolist()
    assert summary.background_statement == rich_summary.background_statement


def test_a_deterministic_term_of_a_pta_is_subtracted(rich, rich_summary, signals, tmp_path):
    def dip(toas):
        return -1e-5 * np.exp(-abs(toas - 4.8e9) / 1e7)

    paths = pp.write_residuals(tmp_path, [replace(p, residuals=p.residuals + dip(p.toas)) for p in rich])
    extra = signals[0].Deterministic(signals[1].function(dip)(), name="dip")
    assert_same_correlations(
        pp.summary_from_enterprise(*enterprise_model(paths, 5, extra=extra)), rich_summary
    )


def test_what_a_pta_lacks_is_named(rich_files):
    pta, parameters, pulsars = enterprise_model(rich_files, 5)
    with pytest.raises(pp.InputError, match="no value for gw_log10_A"):
        pp.summary_from_enterprise(pta, {}, pulsars)
    with pytest.raises(pp.InputError, match="pulsars lacks P01"):
        pp.summary_from_enterprise(pta, parameters, pulsars[1:])
    with pytest.raises(pp.InputError, match=r"no process named 'crn'.* gw"):
        pp.summary_from_enterprise(pta, parameters, pulsars, common="crn")
    with pytest.raises(pp.InputError, match="'red_noise' differs between P01 and P02"):
        pp.summary_from_enterprise(pta, parameters, pulsars, common="red_noise")
