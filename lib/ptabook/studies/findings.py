"""The fit and its findings, on simulated residuals: is the posterior right, and how often is the finding?"""

import warnings
from typing import Any

import numpy as np
from scipy.special import softmax

import ptapower as pp
from ptapower.analysis.timing.correlations import correlations
from ptapower.analysis.timing.evidence import Evidence, explanations
from ptapower.analysis.timing.overlap import random_places, summed_overlap
from ptapower.analysis.timing.pulsar_terms import Modes, UnknownRedNoise
from ptapower.analysis.timing.sky_likelihood import log_mean, own_shifts
from ptapower.words.finding import COMPARISONS

from ..stored import rounded, write_stored
from .campaign import FREQUENCIES, LOG10_AMPLITUDE, NOISE, PULSARS, fitted, random_array

RANKED = 200
#: The number of data sets for each truth, at each level of noise.
SETS = {
    "Own red noise": 100,
    "Uncorrelated": 200,
    "Isotropic": 100,
    "One source": 100,
    "Clock error": 30,
    "Ephemeris error": 30,
    "Background and clock error": 30,
    "Background and ephemeris error": 30,
}


def rank(seed: int) -> float | None:
    """Draw every parameter from the uniform prior. Return the share of the posterior below the true log10 A.

    That share is uniform if the posterior is right. None stands for a fit that is refused, at the top of the
    prior. A choice that depends only on the data leaves the others uniform.
    """
    rng = np.random.default_rng([0, seed])
    array, truth = pp.uniform_array(5, rng=rng), rng.uniform(-18, -11)
    kinds = list(explanations(array).values())
    pulsars = pp.simulate_residuals(
        array,
        rng=rng,
        cadence_days=45,
        rms_ns=3,
        red_log10_amplitude=rng.uniform(-20, -11, 5),
        red_gamma=rng.uniform(0, 7, 5),
        log10_amplitude=truth,
        frequencies=FREQUENCIES,
        overlap=rng.choice(kinds[rng.integers(len(kinds))]),
    )
    try:
        with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
            fit = pp.correlate(pulsars, frequencies=FREQUENCIES, red_prior="uniform").noise_fit
    except pp.InputError as error:
        if "fits above" not in str(error):
            raise
        return None
    assert fit is not None
    return float(np.mean(fit.amplitude_draws < truth))


def monte_carlo(summary: pp.Summary, overlap: Any, draws: int) -> tuple[float, float]:
    """Return what the correlations add to ln L at the summary's amplitude, and the error of that estimate.

    Each draw takes a law and every pulsar's red noise from their posterior without correlations, and then
    the exact correlations for that noise. No mode is dropped, and nothing is averaged or interpolated.
    """
    pulsars, rng = summary.pulsar_terms, np.random.default_rng(0)
    assert isinstance(pulsars, UnknownRedNoise)
    own = summary.log10_amplitude + own_shifts(overlap)
    each_pulsar = list(zip(pulsars.cells, own[:, None], strict=True))
    laws = softmax(sum(cells.marginals(level)[0] for cells, level in each_pulsar))
    logs: list[float] = []
    for law in np.eye(len(laws))[rng.choice(len(laws), draws, p=laws)]:
        drawn = [
            cells.statistics(level, rng.choice(len(cells.red), 1, p=cells.posterior(level, law)[0]))
            for cells, level in each_pulsar
        ]
        x, u = map(np.concatenate, zip(*drawn, strict=True))
        logs.extend(correlations(Modes.of(own[None], x[None], u[None]), overlap[None], exact=True))
    weights = softmax(logs)
    return log_mean(np.array(logs)), float(np.sqrt(np.sum((weights - 1 / draws) ** 2)))


def accuracy(summary: pp.Summary, overlap: Any, draws: int) -> list[float]:
    """Return what the correlations add to ln L by `SkyLikelihood`, and the two numbers of `monte_carlo`."""
    likelihood, amplitude = pp.SkyLikelihood(summary), summary.log10_amplitude
    ours = likelihood(overlap, amplitude) - likelihood(np.diag(np.diag(overlap)), amplitude)
    return [ours, *monte_carlo(summary, overlap, draws)]


def simulated(noise: str, truth: str, seed: int) -> pp.Summary:
    """Return the summary of one data set."""
    rng = np.random.default_rng([1, list(NOISE).index(noise), list(SETS).index(truth), seed])
    array = random_array(rng)
    if truth == "Own red noise":
        steep = {
            "red_log10_amplitude": rng.uniform(-15.2, -14, PULSARS),
            "red_gamma": rng.uniform(3, 5, PULSARS),
        }
        return fitted(array, noise, rng, log10_amplitude=None, **steep)
    isotropic = pp.isotropic_overlap(array)
    clock, ephemeris = np.ones((PULSARS, PULSARS)), array.directions @ array.directions.T
    overlaps = {
        "Uncorrelated": np.eye(PULSARS),
        "Isotropic": isotropic,
        "One source": summed_overlap(array, random_places(1, rng), np.ones(1)),
        "Clock error": clock,
        "Ephemeris error": ephemeris,
        "Background and clock error": isotropic + clock,
        "Background and ephemeris error": isotropic + ephemeris,
    }
    return fitted(array, noise, rng, overlap=overlaps[truth])


def outcome(noise: str, truth: str, seed: int) -> list[float]:
    """Return one set's log10 A, the error of that, and log10 of its Bayes factors."""
    summary = simulated(noise, truth, seed)
    assert summary.noise_fit is not None
    return [
        summary.log10_amplitude,
        summary.noise_fit.log10_amplitude_error,
        *summary.log10_bayes_factors.values(),
    ]


def share(stored: dict[str, Any], truth: str, finding: str) -> float:
    """Return the share of one truth's stored sets that get a finding."""
    factors = (dict(zip(COMPARISONS, row[2:], strict=True)) for row in stored[truth])
    return float(np.mean([Evidence(each, np.ones(1)).finding == finding for each in factors]))


def within_two_errors(rows: Any) -> float:
    """Return the share of some stored sets whose amplitude is within two errors of the truth."""
    amplitude, error = np.transpose(rows)[:2]
    return float(np.mean(abs(amplitude - LOG10_AMPLITUDE) < 2 * error))


def main() -> None:
    """Write the file."""
    stored: dict[str, Any] = {noise: {} for noise in NOISE}
    for truth, count in SETS.items():
        for noise in NOISE:
            stored[noise][truth] = rounded([outcome(noise, truth, seed) for seed in range(count)], 5)
    write_stored("findings", stored | {"ranks": [rank(seed) for seed in range(RANKED)]})


if __name__ == "__main__":
    main()
