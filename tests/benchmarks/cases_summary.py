"""The spectrum of a summary, for made-up arrays. Its cost depends on their size, and not on their noise."""

import warnings
from functools import cache, partial

import ptapower as pp


@cache
def made_up(n_pulsars):
    return pp.correlate(pp.simulate_residuals(pp.uniform_array(n_pulsars, rng=0), rng=0))


def spectrum(n_pulsars, **options):
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        return round(pp.measure_spectrum(made_up(n_pulsars), rng=0, **options).flat.cl_over_c0, 3)


CASES = {
    "summary spectrum, 60 pulsars": partial(spectrum, 60),
    "summary spectrum, 60 pulsars, each bin": partial(spectrum, 60, each_bin=True),
    "summary spectrum, 120 pulsars": partial(spectrum, 120),
}
