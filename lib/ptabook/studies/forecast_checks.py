"""Forecasts beside what they stand for: the estimator itself, finer grids, and the broadband statistic."""

from collections.abc import Callable
from typing import Any

import numpy as np

import ptapower as pp
from ptapower._shared.checks import Floats
from ptapower.analysis.calibration import checked_bands
from ptapower.analysis.estimator import build_estimator, sky_modes
from ptapower.forecast.campaign import LOG10_AMPLITUDE, Campaign
from ptapower.forecast.channels import channels
from ptapower.forecast.grid import Grid

#: The simulated arrays: their size, their typical precision in ns, and whether their pulsars differ.
ARRAYS = {"30 alike": (30, 100, False), "45 mixed": (45, 300, True), "60 mixed": (60, 300, True)}
#: The bins that are compared, and the sources in the skies to be detected.
CASES = {None: (3, 10), 1: (1,), 4: (1,)}
NULL_DRAWS, SKIES = 4000, 1000


def plan(name: str) -> pp.TimingPlan:
    """Return one of `ARRAYS`. Mixed pulsars differ in all their timing, and crowd one hemisphere at 60."""
    count, rms, mixed = ARRAYS[name]
    rng = np.random.default_rng(count)
    array = pp.uniform_array(count, rng=rng)
    if not mixed:
        return pp.TimingPlan(array, rms_ns=rms, cadence_days=21, span_years=15)
    return pp.TimingPlan(
        pp.reflected_array(array) if count == 60 else array,
        rms_ns=rms * 10 ** rng.normal(0, 0.4, count),
        cadence_days=rng.uniform(10, 30, count),
        span_years=rng.uniform(4, 20, count),
        red_log10_a=rng.uniform(-16, -13.5, count),
        red_gamma=rng.uniform(1, 5, count),
    )


def observed(timed: pp.TimingPlan, rng: np.random.Generator, overlap: Floats | None = None) -> pp.Summary:
    """Return the summary of residuals that are simulated for a table."""
    options = {name: getattr(timed, name) for name in ("rms_ns", "cadence_days", "span_years")}
    if not np.isnan(timed.red_log10_a).all():
        options |= {"red_log10_amplitude": timed.red_log10_a, "red_gamma": timed.red_gamma}
    made = pp.simulate_residuals(
        timed.array, rng=rng, log10_amplitude=LOG10_AMPLITUDE, overlap=overlap, **options
    )
    return pp.correlate(made)


def estimators(summary: pp.Summary) -> Callable[[int | None], Callable[[Floats], Floats]]:
    """Return, by bin, what `summary_spectrum` does to draws of X: it gives the bands, then the flat level."""
    bands = checked_bands(summary)
    modes = sky_modes(summary.array, bands)

    def for_bin(frequency_bin: int | None) -> Callable[[Floats], Floats]:
        estimator = build_estimator(summary, bands, modes, frequency_bin)
        return lambda x: estimator(x * np.sqrt(summary.phi))

    return for_bin


def sky_of_sources(array: pp.PulsarArray, count: int, rng: np.random.Generator) -> Floats:
    """Return Γ of equal sources at random places."""
    return pp.source_overlap(
        array, rng.uniform(0, 360, count), np.degrees(np.arcsin(rng.uniform(-1, 1, count)))
    )


def compared(
    source: pp.TimingPlan | pp.Summary,
    summary: pp.Summary,
    name: str,
    cases: dict[int | None, tuple[int, ...]] = CASES,
) -> list[dict[str, Any]]:
    """Return forecast and simulated values: the errors at each ℓ and of the flat level, and the chances."""
    rng, for_bin, result = np.random.default_rng(0), estimators(summary), []
    isotropic = summary.simulate(NULL_DRAWS, rng=rng)
    for frequency_bin, counts in cases.items():
        estimate, chances = for_bin(frequency_bin), []
        null = estimate(isotropic)
        for count in counts:
            overlaps = np.array([sky_of_sources(summary.array, count, rng) for _ in range(SKIES)])
            flat = estimate(summary.simulate(SKIES, rng=rng, overlap=overlaps))[:, -1]
            (epoch,) = pp.forecast_anisotropy(source, bin=frequency_bin, sources=count).epochs
            found = np.mean(flat > np.quantile(null[:, -1], 0.99))
            chances.append({"sources": count, "forecast": epoch.detection_probability, "simulated": found})
        errors = {"forecast": [*epoch.errors, epoch.flat_error], "simulated": np.delete(null.std(axis=0), -2)}
        result.append({"array": name, "bin": frequency_bin, **errors, "chances": chances})
    return result


def simulated(name: str, cases: dict[int | None, tuple[int, ...]] = CASES) -> list[dict[str, Any]]:
    """Compare the forecast for one of `ARRAYS`, which sees only its table, with its simulated summary."""
    return compared(plan(name), observed(plan(name), np.random.default_rng(0)), name, cases)


def two_ages() -> list[dict[str, Any]]:
    """Compare for the hardest case: 10 pulsars with 20 years, and 30 far better ones with 5."""
    old = np.arange(40) < 10
    timed = pp.TimingPlan(
        pp.uniform_array(40, rng=5),
        rms_ns=np.where(old, 800, 150),
        cadence_days=14,
        span_years=np.where(old, 20, 5),
    )
    return compared(timed, observed(timed, np.random.default_rng(0)), "40 of two ages")


def from_residuals(name: str = "30 alike", sources: int = 3, skies: int = 200) -> dict[str, Any]:
    """Return the chance of detection if every sky has its own TOAs and residuals, and its own `correlate`."""
    timed, rng = plan(name), np.random.default_rng(1)
    summary = observed(timed, rng)
    # The TOAs move by less than a step from one data set to the next, so one estimator serves for all.
    estimate = estimators(summary)(None)
    threshold = np.quantile(estimate(summary.simulate(NULL_DRAWS, rng=rng))[:, -1], 0.99)
    x = [observed(timed, rng, sky_of_sources(timed.array, sources, rng)).x for _ in range(skies)]
    chance = pp.forecast_anisotropy(timed, sources=sources).epochs[0].detection_probability
    found = np.mean(estimate(np.array(x))[:, -1] > threshold)
    return {"array": name, "sources": sources, "skies": skies, "forecast": chance, "simulated": found}


def grids() -> list[dict[str, Any]]:
    """Return forecasts on several grids for the hardest case: dense arrays with next to no noise."""
    result = []
    for count, nsides in (200, (8, 12, 16, 26)), (1000, (8, 12, 16)):
        timed = pp.TimingPlan(pp.uniform_array(count, rng=0), rms_ns=1, cadence_days=14, span_years=10)
        for nside in nsides:
            (epoch,) = pp.forecast_anisotropy(timed, frequencies=7, nside=nside, sources=None).epochs
            result.append({"n_pulsars": count} | vars(epoch))
    return result


def broadband_loss(count: int, assumed: dict[str, Any], ell: int = 4) -> float:
    """Return by what factor one broadband ρ raises the error at `ell`, for like pulsars over 20 years.

    Like pulsars share the eigenvectors of the Hellings–Downs matrix at all frequencies, and in that basis
    the entries of ρ are independent. The autocorrelations, which hold only ℓ ≤ 2, are left in on both sides.
    """
    array, grid = pp.uniform_array(count, rng=0), Grid.of(8)
    timed = pp.TimingPlan(array, span_years=20, **assumed)
    found = channels(Campaign.of(timed, None, None, None).information(0), None)
    share = np.repeat(found.shares[:, 0], found.samples)[:, None]
    values, vectors = np.linalg.eigh(pp.isotropic_overlap(array))
    variances = share + share**2 * (values - 1)
    apart = (share**2 / variances).T @ (share**2 / variances)
    together = np.sum(share**2) ** 2 / (variances.T @ variances)
    plus, cross = vectors.T @ grid.patterns(array.directions)
    modes = grid.modes[:, ell**2 : (ell + 1) ** 2].T
    power = sum(((plus * mode) @ plus.T + (cross * mode) @ cross.T) ** 2 for mode in modes)
    return float(np.sum(power * apart) / np.sum(power * together))
