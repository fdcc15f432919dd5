"""The spectrum of made-up summaries, and of NANOGrav's table of pairs in ../shared/data."""

import warnings
from functools import cache, partial

from rows import OUTSIDE

import ptapower as pp


@cache
def made_up(n_pulsars):
    """An array that, like today's, has limits in few bins: those that have none skip their simulations."""
    pulsars = pp.simulate_residuals(pp.uniform_array(n_pulsars, rng=0), rng=0, rms_ns=1000)
    return pp.correlate(pulsars)


@cache
def table():
    return pp.read_pairs(
        OUTSIDE / "ng15-subset/pairs.csv", pp.read_array(OUTSIDE / "ng15-subset/positions.csv")
    )


def spectrum(data, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        return round(pp.measure_spectrum(data(*arguments), rng=0, **options).global_p_value, 2)


CASES = {f"summary, {count}": partial(spectrum, made_up, count) for count in (60, 100, 140)} | {
    "summary, 60, each bin": partial(spectrum, made_up, 60, each_bin=True),
    "NANOGrav's table": partial(spectrum, table),
}
