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
from ptapower.analysis.spectrum.calibration import flat_response
from ptapower.analysis.spectrum.channels import channels
from ptapower.analysis.spectrum.estimator import build_estimator, checked_bands, sky_modes, split_bands
from ptapower.analysis.timing.overlap import random_places
from ptapower.forecast.errors import band_errors
from ptapower.forecast.information import LOG10_AMPLITUDE, Campaign
from ptapower.forecast.kernel import fisher_kernel, grid_modes, pair_moments, real_patterns, summed_pairs
from ptapower.paper.arrays import equatorial_deg

from ..stored import read_stored, rounded, write_stored
from .survey import named

#: What is assumed of every pulsar that has no summary.
ASSUMED: dict[str, Any] = {"rms_ns": 1000, "cadence_days": 14, "red_log10_a": -14.0, "red_gamma": 3.0}
#: The years for which each array's pulsars are assumed to have been timed by `START`.
START, SPANS = 2025, {"nanograv-15yr": 14.0, "epta-dr2": 15.0, "ppta-dr3": 15.0, "mpta-4.5yr": 6.0}
DATES = (2025, 2030, 2035, 2040, 2050)
#: The bin nearest to this frequency in Hz is shown alone, with so many sources in it.
FREQUENCY, BIN_SOURCES = 4e-9, 3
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
CASES: dict[int | None, tuple[int, int]] = {None: (10, 8000), 1: (1, 24_000), 4: (1, 24_000)}
HARD_CASES: dict[int | None, tuple[int, int]] = {None: (10, 6000), 1: (1, 20_000)}
SKIES = 1000
#: The arrays whose noise is fitted: pulsars, precision in ns, log10 A of red noise, and decades of spread.
FITTED = (
    (16, 700, np.nan, 0), (16, 200, np.nan, 0), (16, 700, -14, 0), (8, 200, np.nan, 0), (40, 1000, -14, 0),
    (20, 2000, np.nan, 0), (20, 1000, np.nan, 1), (20, 500, -13.7, 0.5), (30, 3000, -14, 0.7),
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


def carried(source: pp.TimingPlan | pp.Summary, dates: Sequence[float] = DATES) -> list[dict[str, Any]]:
    """Return an array's forecasts for one bin alone and for all. A summary's start with its last TOA."""
    now, result = row(source, sources=None)["calendar_year"] if isinstance(source, pp.Summary) else None, []
    for date in [now, *dates] if now else dates:
        together = row(source, years=date - (now or START))
        nearest = max(round(FREQUENCY * together["span_years"] * 365.25 * 86400), 1)
        alone = row(source, years=together["years"], bin=nearest, sources=BIN_SOURCES)
        result.append({"year": date, "alone": alone, "together": together})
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


def observed(timed: pp.TimingPlan, seed: int = 0, **options: Any) -> pp.Summary:
    """Return the summary of residuals that are simulated for a table, at the forecast's frequencies."""
    count = Campaign.of(timed, None, None, None).information(0).shape[1] // 2
    noise = {name: getattr(timed, name) for name in ("rms_ns", "cadence_days", "span_years")}
    if not np.isnan(timed.red_log10_a).all():
        noise |= {"red_log10_amplitude": timed.red_log10_a, "red_gamma": timed.red_gamma}
    made = pp.simulate_residuals(
        timed.array, rng=seed, log10_amplitude=LOG10_AMPLITUDE, frequencies=count, **noise
    )
    return pp.correlate(made, frequencies=count, red_frequencies=max(count, 30), **options)


def compared(
    source: pp.TimingPlan | pp.Summary, cases: dict[int | None, tuple[int, int]] = CASES
) -> list[dict[str, Any]]:
    """Return forecast and simulated values: the errors of each band and the flat level, and the chance."""
    summary = observed(source) if isinstance(source, pp.TimingPlan) else source
    array, rng, result = summary.array, np.random.default_rng(0), []
    modes = sky_modes(array, split_bands(bands := checked_bands(array)))
    for k, (sources, draws) in cases.items():
        (channel,) = channels(summary, [None if k is None else (k,)], rng=rng, n_draws=draws)
        estimate = build_estimator(channel, bands, modes)
        null = np.vstack([estimate(sets) for sets in channel.nulls()])
        skies = [pp.source_overlap(array, *equatorial_deg(random_places(sources, rng))) for _ in range(SKIES)]
        x = summary.simulate(SKIES, rng=rng, overlap=np.array(skies)) * np.sqrt(summary.phi)
        chance = np.mean(estimate(channel.sets(x[..., channel.kept]))[:, -1] > np.quantile(null[:, -1], 0.99))
        # A forecast gives no error above 1, and those are compared too.
        pairs = summed_pairs(*pair_moments(Campaign.of(source, None, None, None).information(0), k))
        assert pairs is not None
        errors = band_errors(fisher_kernel(array.directions, pairs, 8), len(bands) - 1)
        chances = [row(source, bin=k, sources=sources)["detection_probability"], chance]
        result.append({"bin": k, "forecast": errors, "simulated": null.std(axis=0), "chances": chances})
    return result


def cost_of_fit(summary: pp.Summary) -> dict[str, Any]:
    """Return the forecast's `fit_cost`, and the factor that `spectrum` applies in all bins and in bin 2."""
    bands = checked_bands(summary.array, 1, 20)
    modes = sky_modes(summary.array, split_bands(bands))
    both = channels(summary, [None, (2,)], rng=0, n_draws=100)
    responses = np.array([flat_response(each, build_estimator(each, bands, modes).flat) for each in both])
    return {"forecast": row(summary, sources=None)["fit_cost"], "simulated": 1 / responses}


def fitted(count: int, rms_ns: float, red: float, spread: float) -> pp.Summary:
    """Return the summary of a simulated array of one of `FITTED`, with its noise fitted."""
    rms = rms_ns * 10 ** np.linspace(-spread, spread, count)
    timing: dict[str, Any] = ASSUMED | {"rms_ns": rms, "cadence_days": 28, "red_log10_a": red}
    return observed(
        pp.TimingPlan(pp.uniform_array(count, rng=count), span_years=15, **timing), red_noise="fit"
    )


def many_pulsars(count: int, ell: int = 4) -> float:
    """Return the forecast's Gaussian error at `ell` over the estimator's, for like pulsars after 20 years.

    The estimator cannot be run on so many. But like pulsars share the eigenvectors of the Hellings–Downs
    matrix at all frequencies, and in that basis the entries of ρ are independent. The autocorrelations, which
    hold only ℓ ≤ 2, are left in on both sides.
    """
    array = pp.uniform_array(count, rng=0)
    known = Campaign.of(pp.TimingPlan(array, span_years=20, **ASSUMED), None, None, None).information(0)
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
        "one source": lambda: row(summary("nanograv"), bin=2, sources=1),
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
            {name: cost_of_fit(summary(name)) for name in ("nanograv", "epta")}
            | {str(each): cost_of_fit(fitted(*each)) for each in FITTED}
        ),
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
    for name, data in {"nanograv": "NANOGrav's", "epta": "EPTA's", "both": "both arrays'"}.items():
        parser.add_argument(name, type=Path, help=f"the summary of {data} public files, with fitted noise")
    work = parts(cache(lambda name: pp.read_summary(getattr(args, name))))
    parser.add_argument("--only", nargs="+", choices=work, help="the parts to renew (default: all)")
    args = parser.parse_args()
    for name in args.only or work:
        # The real data's notices are those of `correlate`, and some simulated pulsars fit poorly by chance.
        with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
            result = plain(work[name]())
        kept = {key: value for key, value in load().items() if key in work}
        command = "store forecasts nanograv.summary epta.summary both.summary"
        write_stored("forecasts", kept | {name: result}, command=command)


if __name__ == "__main__":
    main()
