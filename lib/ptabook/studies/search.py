"""The search of skies, on simulated residuals: its false alarms, its detections, and its coverage.

Name some of `SETS` as arguments to redo only those.
"""

import sys
import warnings
from typing import Any

import numpy as np
from ducc0.healpix import Healpix_Base

import ptapower as pp
from ptapower._shared.threads import progress_bar
from ptapower.analysis.search.priors import SmoothPrior, SourcePrior
from ptapower.analysis.search.source import search_source
from ptapower.analysis.search.weighing import Scales
from ptapower.analysis.timing.overlap import random_places, summed_overlap

from ..paths import DATA
from ..stored import read_stored, rounded, write_stored
from .campaign import NOISE, fitted, random_array

#: The number of data sets for each true sky, with weak and with middle noise.
SETS = {
    "Isotropic": (300, 200),
    "1 source": (100, 60),
    "3 sources": (100, 50),
    "Prior of sources": (80, 60),
    "Smooth prior": (60, 40),
}
_PRIORS: dict[str, type[SourcePrior | SmoothPrior]] = {
    "Prior of sources": SourcePrior,
    "Smooth prior": SmoothPrior,
}


def outcome(noise: str, sky: str, seed: int) -> dict[str, Any]:
    """Return what the search says of one set, and whether it is right."""
    rng = np.random.default_rng([2, list(NOISE).index(noise), list(SETS).index(sky), seed])
    array = random_array(rng)
    prior = _PRIORS.get(sky, SourcePrior)(array)
    if sky in _PRIORS:
        truth = prior.unfitted.draw(1, rng)
        overlap = prior.overlaps(truth)[0]
    elif sky == "Isotropic":
        overlap = pp.isotropic_overlap(array)
    else:
        places = random_places(int(sky[0]), rng)
        overlap = summed_overlap(array, places, np.ones(len(places)))
    summary = fitted(array, noise, rng, overlap=overlap)
    scales = Scales(summary, summary.has_background and sky in _PRIORS, progress_bar("", False))
    weighed = scales.weigh_prior(prior, rng)
    result = {
        "log10_bayes_factor": rounded(weighed.log10_bayes_factor, 3),
        "effective_skies": round(weighed.effective_skies),
        "background": summary.has_background,
    }
    if sky in _PRIORS:
        limits = np.array([each.limit for each in weighed.limits])
        covered = None if np.isnan(limits).any() else (prior.spectra(truth)[0] <= limits).tolist()
        return result | {"covered": covered, "moved": weighed.limits[0].moved}
    if sky == "1 source":
        found = search_source(scales)
        result["source_found"], result["area"] = found.is_found, rounded(found.area_90_deg2, 3)
        result["in_region"] = bool(found.region_90[Healpix_Base(32, "RING").vec2pix(places[0])])
    if sky != "Isotropic":
        result["flat_p_value"] = flat_p_value(summary)
    return result


def flat_p_value(summary: pp.Summary) -> float:
    """Return the p-value of the spectrum's flat level. After a clock or ephemeris error it finds nothing."""
    if summary.finding == "clock or ephemeris error":
        return 1.0
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        return rounded(pp.measure_spectrum(summary, rng=0, n_draws=999).flat.p_value, 3)


def detection_rates(stored: dict[str, Any], noise: str, sky: str) -> tuple[float, float]:
    """Return how often the Bayes factor and the flat level find a sky, each at 1% false alarms."""
    threshold = np.quantile(stored[noise]["Isotropic"]["log10_bayes_factor"], 0.99, method="higher")
    sets = stored[noise][sky]
    by_factor, by_level = (
        np.greater(sets["log10_bayes_factor"], threshold),
        np.less_equal(sets["flat_p_value"], 0.01),
    )
    return float(by_factor.mean()), float(by_level.mean())


def coverage(sets: dict[str, Any]) -> Any:
    """Return whether each limit held, shape (sets that got limits, limits)."""
    return np.array([covered for covered in sets["covered"] if covered is not None])


def main(*skies: str) -> None:
    """Write the file, which has for each noise and sky a list of every quantity."""
    for sky in skies or SETS:
        for noise, count in zip(NOISE, SETS[sky], strict=True):
            rows = [outcome(noise, sky, seed) for seed in range(count)]
            stored = read_stored("search") if (DATA / "search.json").exists() else {}
            stored.setdefault(noise, {})[sky] = {key: [row[key] for row in rows] for key in rows[0]}
            write_stored("search", stored)


if __name__ == "__main__":
    main(*sys.argv[1:])
