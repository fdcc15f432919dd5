"""Forecasts for large arrays, and the choice of pulsars beside a fresh forecast for each trial."""

from functools import partial

import numpy as np

import ptapower as pp

#: Choosing 5 of 100 by brute force takes 490 forecasts. "fresh trials" is a sample, to be scaled up.
TRIALS, SAMPLE = sum(range(96, 101)), 14
ONE_ROW = {"each_bin": False, "sources": None}
SCALES = {"fresh trials": TRIALS / SAMPLE}


def plan(array, seed):
    """Give each pulsar its own precision, cadence, span and red noise, so that no work is shared."""
    rng, count = np.random.default_rng(seed), len(array)
    return pp.TimingPlan(
        array,
        rms_ns=500 * 10 ** rng.normal(0, 0.3, count),
        cadence_days=rng.uniform(10, 30, count),
        span_years=rng.uniform(5, 20, count),
        red_log10_a=rng.uniform(-16, -13.5, count),
        red_gamma=rng.uniform(1, 5, count),
    )


def forecast(count):
    pp.forecast_anisotropy(plan(pp.uniform_array(count, rng=0), 0), frequencies=14)


EVERY = plan(pp.merge_arrays(pp.named_array("nanograv-15yr"), pp.uniform_array(100, rng=1)), 1)


def some(rows):
    rows = list(rows)
    timing = ("rms_ns", "cadence_days", "span_years", "red_log10_a", "red_gamma")
    values = {name: getattr(EVERY, name)[rows] for name in timing}
    return pp.TimingPlan(EVERY.directions[rows], names=[EVERY.names[row] for row in rows], **values)


def choose():
    pp.forecast_anisotropy(some(range(67)), candidates=some(range(67, 167)), add=5, **ONE_ROW)


def fresh_trials():
    """Forecast arrays of 68 to 72 pulsars, as the five steps would. Candidates are judged for known noise."""
    for trial in range(SAMPLE):
        pp.forecast_anisotropy(some([*range(67 + trial % 5), 166 - trial]), known_noise=True, **ONE_ROW)


CASES = {
    "forecast 100": partial(forecast, 100),
    "forecast 1000": partial(forecast, 1000),
    "choose 5 of 100": choose,
    "fresh trials": fresh_trials,
}
