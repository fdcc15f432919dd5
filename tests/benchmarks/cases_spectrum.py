"""Spectra and maps of made-up summaries, and of NANOGrav's data in ../shared/data."""

import warnings
from dataclasses import replace
from functools import cache, partial

from rows import OUTSIDE

import ptapower as pp


@cache
def made_up(n_pulsars):
    """An array about as sensitive as today's, whose noise is known."""
    pulsars = pp.simulate_residuals(pp.uniform_array(n_pulsars, rng=0), rng=0, rms_ns=1000)
    return pp.correlate(pulsars, red_noise="separate")


@cache
def table():
    return pp.read_pairs(
        OUTSIDE / "ng15-subset/pairs.csv", pp.read_array(OUTSIDE / "ng15-subset/positions.csv")
    )


@cache
def fitted_nanograv():
    folder = OUTSIDE / "timing"
    return pp.correlate_files(folder / "ng15-hdf5", noise_model=folder / "ng15-noise/15yr_wn_dict.json")


def nanograv():
    """A copy has none of the fit's work in memory, like a summary that was read from its file."""
    return replace(fitted_nanograv())


def measured(measure, data, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        return round(measure(data(*arguments), rng=0, **options).global_p_value, 2)


def population(n_pulsars, n_sets):
    summary = made_up(n_pulsars)
    found = pp.measure_spectrum(summary, rng=0, x=summary.simulate(n_sets, rng=1))
    return round(found.global_p_value.mean(), 1)


spectrum, sky_map = partial(measured, pp.measure_spectrum), partial(measured, pp.measure_map)
CASES = {
    **{f"summary, {count}": partial(spectrum, made_up, count, known_noise=True) for count in (60, 100, 140)},
    "summary, 60, each bin": partial(spectrum, made_up, 60, known_noise=True, each_bin=True),
    "1000 sets, 60": partial(population, 60, 1000),
    "NANOGrav": partial(spectrum, nanograv),
    "NANOGrav, each bin": partial(spectrum, nanograv, each_bin=True),
    "NANOGrav's map": partial(sky_map, nanograv),
    "NANOGrav's table": partial(spectrum, table),
}
