"""The study of the estimator's bias, false alarms and coverage, on simulated residuals."""

import warnings
from typing import Any

import numpy as np

import ptapower as pp
from ptapower._shared.checks import Floats, Integers
from ptapower._shared.threads import progress_bar
from ptapower.analysis.calibration import DEFAULT_DRAWS, Channel, analyse, checked_bands, power_ratio
from ptapower.paper.response import P00_PER_AMPLITUDE

from ..stored import read_stored, rounded, write_stored
from .campaign import Campaign, Truth, band_means, lognormal, sources

PULSARS, FREQUENCIES = 45, 10
#: Each case has so many data sets, in chunks that have their own seeds.
SETS, CHUNK = 4000, 100
#: The p-values at which false alarms are counted.
THRESHOLDS = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 0.8)
BINARY_BINS = (2, 4, 6)
EXCESS = "All power 20% higher, the background's too"

SKIES = {
    "1 source": Truth(sky=sources(1)),
    "2 sources": Truth(sky=sources(2)),
    "10 sources": Truth(sky=sources(10)),
    "100 sources": Truth(sky=sources(100)),
    "1 source with 70% of the power": Truth(sky=sources(1, 0.7)),
    "Lognormal": Truth(sky=lognormal),
}
WRONG_MODELS = {
    "White noise 20% higher in amplitude": Truth(white=1.2),
    "Red noise 20% higher in amplitude": Truth(red=1.2),
    "Both 20% lower": Truth(white=0.8, red=0.8),
    "Each pulsar's 20% higher or lower": Truth(spread=0.2),
    EXCESS: Truth(white=1.2**0.5, red=1.2**0.5, background=1.2**0.5),
    "Background with a continuous spectrum": Truth(continuous=True),
}
CASES = {"Isotropic": Truth(), **SKIES, **WRONG_MODELS, "Binaries": Truth(binaries=BINARY_BINS)}


def study() -> dict[str, Any]:
    """Return the stored study."""
    return read_stored("calibration")


def data_sets(campaign: Campaign, name: str, count: int) -> tuple[Floats, Floats]:
    """Return X and the true spectra of the first `count` data sets of a case."""
    seeds = ([list(CASES).index(name), chunk] for chunk in range(count // CHUNK))
    x, cl = zip(*(campaign.draw(CASES[name], CHUNK, np.random.default_rng(s)) for s in seeds), strict=True)
    return np.concatenate(x), np.concatenate(cl)


def results(campaign: Campaign, name: str) -> dict[str, Any]:
    """Return what is stored of one case. Each has its own calibration, with the default number of draws."""
    summary, bands = campaign.summary, checked_bands(campaign.summary)
    x, cl = data_sets(campaign, name, SETS)
    bins = [None, *([] if name in SKIES else range(1, FREQUENCIES + 1))]
    (broadband, *each), p_values = analyse(summary, x, bands, bins, rng=1000 + list(CASES).index(name))
    truth = band_means(cl, bands.tolist())
    truth = np.column_stack([truth, truth @ broadband.flat_weights])
    result = _statistics(broadband) | {
        "truth": rounded(truth.mean(axis=0)),
        "bias_error": rounded((broadband.estimates - truth).std(axis=0) / SETS**0.5),
        "coverage": rounded(np.mean(broadband.limits >= np.minimum(truth, 1), axis=0)),
        "global": _shares(p_values),
        "first_chunk": rounded(broadband.estimates[:CHUNK].mean(axis=0), 6),
    }
    if each:
        result["bins"] = [_statistics(channel, -1) for channel in each]
    if name == EXCESS:
        result["scaled_down"] = scaled_down(summary, x, bands, bins)
    if name in ("Isotropic", "10 sources"):
        result["pairs"] = pairs_route(summary, x, bands)
    return result


def scaled_down(summary: pp.Summary, x: Floats, bands: Integers, bins: list[int | None]) -> Any:
    """Return the global false-alarm rates, once data with excess power are scaled down to the model."""
    excess = np.maximum(power_ratio(summary, x), 1)[:, None, None]
    return _shares(analyse(summary, x / np.sqrt(excess), bands, bins, rng=0)[1])


def pairs_route(summary: pp.Summary, x: Floats, bands: Integers) -> dict[str, Any]:
    """Return what the Gaussian estimator makes of the same correlations, given their true covariance."""
    response = pp.harmonic_response(summary.array, int(bands[-1, 1]))
    qml = pp.optimal_estimator(response, bands, noise_cov=summary.pair_covariance(), project_monopole=True)
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        fit = pp.fit_spectrum(qml, response, summary.correlations(x=x)[0], rng=0)
    c0 = (P00_PER_AMPLITUDE * 100.0**summary.log10_amplitude) ** 2
    weights = np.linalg.solve(fit.cl_covariance / c0**2, np.ones(len(bands)))
    flat = fit.cl / c0 @ weights / weights.sum()
    return {
        "mean": rounded(flat.mean()),
        "scatter": rounded(flat.std()),
        "error": rounded(weights.sum() ** -0.5),
        "global": _shares(np.asarray(fit.global_p_value)),
    }


def _statistics(channel: Channel, which: int | slice = slice(None)) -> dict[str, Any]:
    return {
        "mean": rounded(channel.estimates[:, which].mean(axis=0)),
        "scatter": rounded(channel.estimates[:, which].std(axis=0)),
        "error": rounded(channel.errors[which]),
        "below": _shares(channel.p_values[:, which]),
        "constrained": rounded(np.mean(channel.limits[:, which] < 1, axis=0)),
        "median_limit": rounded(np.median(channel.limits[:, which], axis=0)),
    }


def _shares(p_values: Floats) -> Any:
    """Return the share of p-values at or below each threshold, with the thresholds on the first axis."""
    return rounded([np.mean(p_values <= threshold, axis=0) for threshold in THRESHOLDS])


def main() -> None:
    """Write the file."""
    campaign, cases = Campaign(PULSARS, FREQUENCIES), {}
    with progress_bar("Calibration", True, total=len(CASES), unit="case") as bar:
        for name in CASES:
            cases[name] = results(campaign, name)
            bar.update()
    settings = {"n_pulsars": PULSARS, "frequencies": FREQUENCIES, "sets": SETS, "draws": DEFAULT_DRAWS}
    settings_of_tables = {"bands": checked_bands(campaign.summary).tolist(), "thresholds": THRESHOLDS}
    write_stored("calibration", {**settings, **settings_of_tables, "cases": cases})


if __name__ == "__main__":
    main()
