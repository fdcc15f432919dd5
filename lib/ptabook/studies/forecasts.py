"""Compute the results of the chapter on forecasts, which take too long for a build of the book."""

import argparse
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import ptapower as pp
from ptapower._shared.sphere import pixel_vectors
from ptapower.analysis.timing.overlap import random_places
from ptapower.analysis.timing.power_law import YEAR
from ptapower.forecast.campaign import LOG10_AMPLITUDE, Campaign
from ptapower.forecast.errors import band_errors
from ptapower.forecast.flat_level import FlatLevel
from ptapower.forecast.kernel import NSIDE, fisher_kernel, grid_modes, real_patterns
from ptapower.forecast.pairs import pair_moments, summed_pairs
from ptapower.paper.arrays import equatorial_deg

from ..stored import read_stored, rounded, write_stored
from . import campaign
from .survey import named

#: What is assumed of every pulsar that has no summary.
ASSUMED: dict[str, Any] = {"rms_ns": 1000, "cadence_days": 14, "red_log10_a": -14.0, "red_gamma": 3.0}
#: The years for which each array's pulsars are assumed to have been timed by `START`.
START, SPANS = 2025, {"nanograv-15yr": 14.0, "epta-dr2": 15.0, "ppta-dr3": 15.0, "mpta-4.5yr": 6.0}
DATES = (2025, 2030, 2035, 2040, 2050)
#: The bin nearest to this frequency in Hz is shown alone, and the sky to be detected has so many sources.
FREQUENCY, SOURCES = 4e-9, 3
#: For each way to spend more: the pulsars, and what differs from `ASSUMED` and 15 years.
TRADES: dict[str, tuple[int, dict[str, float]]] = {
    "start": (100, {}),
    "more": (200, {}),
    "more, less often": (200, {"cadence_days": 28}),
    "better": (100, {"rms_ns": 500}),
    "longer": (100, {"span_years": 30}),
}
#: The year for which candidates are judged, and the precisions in ns for which the paper's array is.
DATE, PRECISIONS = 2035, (1000, 100, 10)
#: The bins that are compared with simulations, the sources in each, and the isotropic draws.
CASES: dict[int | None, tuple[int, int]] = {None: (10, 4000), 1: (1, 10_000), 4: (1, 10_000)}
HARD_CASES: dict[int | None, tuple[int, int]] = {None: (10, 4000), 1: (1, 10_000)}
SKIES = 1000
#: Small chances scatter much from seed to seed, so those of one bin are the mean over so many.
SEEDS = 6
#: With fitted noise the spectrum's errors scatter too, so they are the mean over so many seeds.
SPECTRUM_SEEDS = 4
#: The summaries that the study is given.
REAL = {
    "nanograv": "NANOGrav's public files",
    "epta": "the EPTA's public files",
    "both": "both together",
    "mock": "the IPTA's first mock data challenge",
}
#: The arrays whose noise is fitted: pulsars, precision in ns, log10 A of red noise to within ±0.5, and the
#: spread of the precision in decades.
FITTED = (
    (16, 700, np.nan, 0), (16, 200, np.nan, 0), (16, 700, -14, 0), (8, 200, np.nan, 0), (40, 1000, -14, 0),
    (20, 2000, np.nan, 0), (20, 1000, np.nan, 1), (20, 500, -13.7, 0.5), (30, 3000, -14, 0.7),
    (50, 300, -14, 0),
)  # fmt: skip


def load() -> dict[str, Any]:
    """Return the stored results."""
    return read_stored("forecasts")


def large_array(count: int | None = None) -> pp.TimingPlan:
    """Return the union of the real arrays in `START`, filled up to `count` with pulsars that start then."""
    union = named("union").directions
    spans = np.zeros(count or len(union))
    for member, years in SPANS.items():
        rows = np.argmax(named(member).directions @ union.T, axis=1)
        spans[rows] = np.maximum(spans[rows], years)
    new = pp.uniform_array(1000, rng=0).directions[: len(spans) - len(union)]
    return pp.TimingPlan(np.vstack([union, new]), span_years=spans, **ASSUMED)


def row(source: pp.TimingPlan | pp.Summary, **options: Any) -> dict[str, Any]:
    """Return what is stored of a forecast for one date."""
    found = pp.forecast_anisotropy(source, each_bin=False, **options)
    return {"n_pulsars": found.n_pulsars, "log10_amplitude": found.log10_amplitude} | vars(found.epochs[0])


def steadied(source: pp.TimingPlan | pp.Summary, **options: Any) -> dict[str, Any]:
    """Return a `row` whose chance is the mean over `SEEDS` seeds, unless the array is too large for that."""
    result = row(source, **options)
    seeds = range(1, SEEDS if result["n_pulsars"] < 200 else 1)
    others = [row(source, rng=seed, known_noise=True, lmax=1, **options) for seed in seeds]
    return result | {
        "detection_probability": np.mean([each["detection_probability"] for each in [result, *others]])
    }


def carried(source: pp.TimingPlan | pp.Summary, dates: Sequence[float] = DATES) -> list[dict[str, Any]]:
    """Return an array's forecasts for one bin alone and for all. A summary's start with its last TOA."""
    now = row(source, sources=None)["calendar_year"] if isinstance(source, pp.Summary) else None
    result = []
    for date in [now, *dates] if now else dates:
        options = {"years": date - (now or START), "sources": SOURCES}
        together = row(source, **options)
        nearest = max(round(FREQUENCY * together["span_years"] * YEAR), 1)
        result.append({"year": date, "alone": steadied(source, bin=nearest, **options), "together": together})
    return result


def trade(name: str) -> dict[str, Any]:
    """Return the forecast for one of `TRADES`. The larger array holds the smaller."""
    count, changes = TRADES[name]
    array = pp.uniform_array(200, rng=0).directions[:count]
    return row(pp.TimingPlan(array, **{"span_years": 15, **ASSUMED, **changes}), sources=None)


def reach(rms_ns: float) -> dict[str, Any]:
    """Return the forecast for the paper's array, with white noise alone."""
    timed = pp.TimingPlan(pp.named_array("uniform-34"), rms_ns=rms_ns, cadence_days=14, span_years=15)
    return {"rms_ns": rms_ns} | row(timed, sources=None)


def choice(summary: pp.Summary, other: pp.Summary) -> dict[str, Any]:
    """Return the best three of another summary's pulsars, and the map."""
    years = DATE - row(summary, sources=None)["calendar_year"]
    found = pp.forecast_anisotropy(
        summary, years=years, candidates=other, add=3, sources=None, each_bin=False
    )
    own = named("nanograv-15yr")
    return {
        "members": np.array(own.names)[np.argmax(summary.array.directions @ own.directions.T, axis=1)],
        "added": [vars(pulsar) for pulsar in found.added],
        "map": pp.pulsar_value_map(summary, years=years, rms_ns=ASSUMED["rms_ns"], nside=8),
    }


def trial_arrays() -> dict[str, pp.TimingPlan]:
    """Return the arrays that are simulated."""
    rng, old, best = np.random.default_rng(45), np.arange(40) < 10, np.arange(25) < 3
    mixed = pp.TimingPlan(
        pp.uniform_array(45, rng=rng), rms_ns=300 * 10 ** rng.normal(0, 0.4, 45),
        cadence_days=rng.uniform(10, 30, 45), span_years=rng.uniform(4, 20, 45),
        red_log10_a=rng.uniform(-16, -13.5, 45), red_gamma=rng.uniform(1, 5, 45),
    )  # fmt: skip

    def plain(count: int, rms_ns: Any, span_years: Any) -> pp.TimingPlan:
        array = pp.uniform_array(count, rng=count)
        return pp.TimingPlan(array, rms_ns=rms_ns, cadence_days=14, span_years=span_years)

    return {
        "30 alike": plain(30, 100, 15),
        "45 mixed": mixed,
        "two ages": plain(40, np.where(old, 800, 150), np.where(old, 20, 5)),
        "three far better": plain(25, np.where(best, 100, 1500), 15),
        "long span": plain(16, 100, 40),
    }


def hard_arrays() -> dict[str, pp.TimingPlan]:
    """Return arrays of two ages, whose old pulsars are very few or all in one hemisphere, and of three."""
    north, result = np.arange(36) < 18, {}
    for seed in range(8):
        rng = np.random.default_rng(seed)
        old = np.arange(count := int(rng.integers(12, 24))) < 2 + seed % 4
        array, rms = pp.uniform_array(count, rng=rng), (rng.choice([100, 500, 1000]), rng.choice([50, 150]))
        spans = np.where(old, rng.uniform(15, 25), rng.uniform(3, 7))
        result[f"few old {seed}"] = array, np.where(old, *rms), spans
    result["hemispheres"] = pp.fibonacci_array(36), np.where(north, 800, 200), np.where(north, 16, 6)
    for seed in range(4):
        rng = np.random.default_rng([3, seed])
        ages, each = rng.integers(3, size=24), 10 ** rng.uniform(1.7, 3, 3)
        result[f"three ages {seed}"] = pp.uniform_array(24, rng=rng), each[ages], np.array([25, 12, 5])[ages]
    return {
        name: pp.TimingPlan(array, rms_ns=rms, cadence_days=14, span_years=spans)
        for name, (array, rms, spans) in result.items()
    }


def observed(timed: pp.TimingPlan, seed: int = 0, red_noise: str = "separate") -> pp.Summary:
    """Return the summary of residuals that are simulated for a table, at the forecast's frequencies."""
    count = Campaign(timed).information(0).shape[1] // 2
    noise = {name: getattr(timed, name) for name in ("rms_ns", "cadence_days", "span_years")}
    if not np.isnan(timed.red_log10_a).all():
        noise |= {"red_log10_amplitude": timed.red_log10_a, "red_gamma": timed.red_gamma}
    made = pp.simulate_residuals(
        timed.array, rng=seed, log10_amplitude=LOG10_AMPLITUDE, frequencies=count, **noise
    )
    return pp.correlate(made, frequencies=count, red_frequencies=max(count, 30), red_noise=red_noise)


def unbounded_errors(source: pp.TimingPlan | pp.Summary, bin: int | None, lmax: int) -> tuple[Any, float]:
    """Return the errors of each band and the flat level for known noise, and the cost of the fit.

    A forecast leaves out errors above 1. Those are needed here, in case the spectrum's is below 1.
    """
    timed = Campaign(source)
    known = timed.information(0)
    pairs = timed.pairs(known, bin)
    assert pairs is not None
    errors = band_errors(kernel := fisher_kernel(timed.directions, pairs, NSIDE), lmax)
    level = FlatLevel(kernel, known, bin)
    return errors, max(level.fitted_error() / errors[-1], 1)


def compared(
    source: pp.TimingPlan | pp.Summary, cases: dict[int | None, tuple[int, int]] = CASES
) -> list[dict[str, Any]]:
    """Return the errors and the chance of a detection for known noise, from the forecast and the spectrum."""
    summary = observed(source) if isinstance(source, pp.TimingPlan) else source
    rng, result = np.random.default_rng(0), []
    for bin, (sources, draws) in cases.items():
        places = [equatorial_deg(random_places(sources, rng)) for _ in range(SKIES)]
        skies = np.array([pp.source_overlap(summary.array, *each) for each in places])
        x = summary.simulate(SKIES, rng=rng, overlap=skies)
        measured = pp.measure_spectrum(summary, rng=rng, bin=bin, n_draws=draws, x=x)
        chance = row(source, bin=bin, sources=sources, known_noise=True)["detection_probability"]
        result.append(
            {
                "bin": bin,
                "forecast": unbounded_errors(source, bin, len(measured.bands) - 1)[0],
                "simulated": np.append(measured.error[0], measured.flat.error[0]),
                "chances": [chance, np.mean(measured.flat.p_value <= 0.01)],
            }
        )
    return result


def through_the_fit(summary: pp.Summary) -> list[dict[str, Any]]:
    """Return the errors for fitted noise from the forecast and the spectrum, in all bins and in bin 2."""
    result = []
    for bin in None, 2:
        spectra = [pp.measure_spectrum(summary, rng=seed, bin=bin) for seed in range(SPECTRUM_SEEDS)]
        errors, cost = unbounded_errors(summary, bin, len(spectra[0].bands) - 1)
        result.append(
            {
                "bin": bin,
                "forecast": cost * errors,
                "simulated": np.mean([[*each.error, each.flat.error] for each in spectra], axis=0),
                "cost": cost,
            }
        )
    return result


def ratios(rows: Sequence[dict[str, Any]]) -> Any:
    """Return the forecast over the spectrum, for each stored error that either of them puts below 1."""
    pairs = [pair for row in rows for pair in zip(row["forecast"], row["simulated"], strict=True)]
    ours, theirs = np.array(pairs, dtype=float).T
    return (ours / theirs)[np.fmin(ours, theirs) < 1]


def fitted(count: int, rms_ns: float, red: float, spread: float) -> pp.Summary:
    """Return the summary of a simulated array of `FITTED`. If it shows no background, one is assumed."""
    rms = rms_ns * 10 ** np.linspace(-spread, spread, count)
    levels = red + np.random.default_rng(0).uniform(-0.5, 0.5, count)
    timing: dict[str, Any] = ASSUMED | {"rms_ns": rms, "cadence_days": 28, "red_log10_a": levels}
    timed = pp.TimingPlan(pp.uniform_array(count, rng=count), span_years=15, **timing)
    summary = observed(timed, seed=1, red_noise="fit")
    return summary if summary.has_background else summary.assuming(summary.log10_amplitude)


def campaign_chances(noise: str) -> dict[str, float]:
    """Return the mean forecast chances for the arrays on which the search is studied."""
    rng = np.random.default_rng(0)
    made = [campaign.fitted(campaign.random_array(rng), noise, rng) for _ in range(6)]
    summaries = [each.assuming(campaign.LOG10_AMPLITUDE) for each in made if "error" not in each.finding]
    return {
        sky: np.mean([row(summary, sources=int(sky[0]))["detection_probability"] for summary in summaries])
        for sky in ("1 source", "3 sources")
    }


def many_pulsars(count: int, ell: int = 4) -> float:
    """Return the forecast's Gaussian error at `ell` over the estimator's, for like pulsars after 20 years.

    The estimator cannot be run on so many. But like pulsars share the eigenvectors of the Hellings–Downs
    matrix at all frequencies, and in that basis the entries of ρ are independent. The autocorrelations, which
    hold only ℓ ≤ 2, are left in on both sides.
    """
    array = pp.uniform_array(count, rng=0)
    known = Campaign(pp.TimingPlan(array, span_years=20, **ASSUMED)).information(0)
    share, pairs = np.linalg.eigvalsh(known[0])[:, None], summed_pairs(*pair_moments(known, None))
    assert pairs is not None
    values, vectors = np.linalg.eigh(pp.isotropic_overlap(array))
    variances, gains = share + share**2 * (values - 1), 1 / (1 / pairs.coherence[0, 0] + values - 1)
    plus, cross = vectors.T @ real_patterns(array.directions, pixel_vectors(8).T)
    modes = grid_modes(8)[:, ell**2 : (ell + 1) ** 2].T
    power = sum(((plus * mode) @ plus.T + (cross * mode) @ cross.T) ** 2 for mode in modes)
    exact = np.sum(share**2) ** 2 / (variances.T @ variances)
    return float(np.sum(power * exact) / np.sum(power * pairs.count * np.outer(gains, gains)))


def parts(summary: Callable[[str], pp.Summary]) -> dict[str, Callable[[], Any]]:
    """Return the work behind each key of the file."""
    return {
        "real": lambda: {name: carried(summary(name)) for name in ("nanograv", "epta", "both")},
        "one source": lambda: steadied(summary("nanograv"), bin=2, sources=1),
        "121": lambda: carried(large_array()),
        "300": lambda: carried(large_array(300), DATES[1:]),
        "1000": lambda: carried(large_array(1000), DATES[1:4]),
        "trades": lambda: {name: trade(name) for name in TRADES},
        "reach": lambda: [reach(rms) for rms in PRECISIONS],
        "choice": lambda: choice(summary("nanograv"), summary("epta")),
        "simulations": lambda: {name: compared(timed) for name, timed in trial_arrays().items()},
        "hard": lambda: {name: compared(timed, HARD_CASES) for name, timed in hard_arrays().items()},
        "measured": lambda: {name: compared(summary(name)) for name in ("nanograv", "epta")},
        "fit": lambda: (
            {name: through_the_fit(summary(name)) for name in REAL}
            | {str(each): through_the_fit(fitted(*each)) for each in FITTED}
        ),
        "chances": lambda: {noise: campaign_chances(noise) for noise in campaign.NOISE},
        "many": lambda: {str(count): many_pulsars(count) for count in (200, 1000)},
    }


def plain(value: Any) -> Any:
    """Return nested results as JSON's types, to four digits. An infinite error becomes None."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items() if key != "bins"}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return rounded(value, 5 if value > 1000 else 4) if np.isfinite(value) else None
    return value


def main() -> None:
    """Write the file, part by part."""
    parser = argparse.ArgumentParser(prog="run.py store forecasts", description=__doc__)
    for name, data in REAL.items():
        parser.add_argument(name, type=Path, help=f"the summary of {data}, with fitted noise")
    work = parts(cache(lambda name: pp.read_summary(getattr(args, name))))
    parser.add_argument("--only", nargs="+", choices=work, help="the parts to renew (default: all)")
    args = parser.parse_args()
    for name in args.only or work:
        # The real data's notices are those of `correlate`, and some simulated pulsars fit poorly by chance.
        with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
            result = plain(work[name]())
        kept = {key: value for key, value in load().items() if key in work}
        command = "store forecasts nanograv.summary epta.summary both.summary mock.summary"
        write_stored("forecasts", kept | {name: result}, command=command)


if __name__ == "__main__":
    main()
