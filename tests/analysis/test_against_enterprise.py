"""The summary against enterprise itself, on simulated files with every kind of noise."""

import os
from dataclasses import replace

import numpy as np
import pytest
from rich_residuals import enterprise_model, enterprise_statistics, literal_correlations

import ptapower as pp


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
    summary = pp.correlate_files(*rich_files, frequencies=5, dm_convention="enterprise")
    x, z, phi = enterprise_statistics(*enterprise_model(rich_files, 5)[:2])
    np.testing.assert_allclose(summary.phi, phi, rtol=1e-10)
    rho, sigma = literal_correlations(x, z, phi / 1e-28, phi / 1e-28)
    assert abs((summary.correlations()[0] - rho) / sigma).max() < 1e-6
    np.testing.assert_allclose(summary.correlations()[1], sigma, rtol=1e-6)


def test_the_fitted_amplitude_maximizes_the_likelihood_of_enterprise(rich, rich_files):
    fitted = pp.correlate(rich, frequencies=5, dm_convention="enterprise", log10_amplitude="fit")
    pta = enterprise_model(rich_files, 5)[0]
    low, best, high = (
        pta.get_lnlikelihood({"gw_log10_A": fitted.log10_amplitude + step}) for step in (-0.003, 0, 0.003)
    )
    assert best > max(low, high)


@pytest.mark.parametrize("kind", ["uncorrelated", "correlated", "marginalizing"])
def test_a_pta_gives_the_same_summary(kind, rich_files, rich_summary, signals):
    orf = signals[2].hd_orf() if kind == "correlated" else None
    model = enterprise_model(rich_files, 5, orf=orf, marginalizing=kind == "marginalizing")
    summary = pp.summary_from_enterprise(*model)
    assert_same_correlations(summary, rich_summary)
    np.testing.assert_allclose(summary.chi2, rich_summary.chi2, rtol=1e-6)
    assert (summary.log10_amplitude, summary.gamma) == pytest.approx((-14, 13 / 3))
    assert summary.dof.tolist() == rich_summary.dof.tolist()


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
