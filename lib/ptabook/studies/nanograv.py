"""The public residuals of NANOGrav and the EPTA: their background, their anisotropy, and its priors' effect.

The command takes NANOGrav's folder of HDF5 files, its dictionary of white noise, the EPTA's folder of feather
files, and that of the first IPTA mock data challenge.
"""

import sys
import warnings
from dataclasses import replace
from itertools import product
from typing import Any
from unittest.mock import patch

import numpy as np

import ptapower as pp
from ptapower.analysis.timing.red_noise import PRIORS
from ptapower.analysis.timing.summary import summary_of_roots

from ..stored import rounded, write_stored
from .findings import accuracy

#: Other laws of red noise, to show how much the choice matters: means and widths of log10 A, and of γ.
OTHER_LAWS = {
    "narrow": list(product((-17, -16, -15.5, -15, -14.5, -14, -13.5), (0.5, 1), (1.5, 3, 4.5), (1.5,))),
    "wide": list(product((-17, -16, -15, -14), (1, 2), (1.5, 3, 4.5), (3,))),
}
MONTE_CARLO_DRAWS = 150


def background(summary: pp.Summary) -> dict[str, Any]:
    """Return the amplitude and the Bayes factors."""
    numbers = {"log10_amplitude": summary.log10_amplitude, "error": summary.log10_amplitude_error or 0}
    numbers |= summary.log10_bayes_factors
    return {"finding": summary.finding} | {key: rounded(value, 5) for key, value in numbers.items()}


def statistic(summary: pp.Summary) -> dict[str, Any]:
    """Return the amount of data, and the optimal statistic."""
    found = summary.detection
    numbers = {"snr_mean": found.snr_mean, "snr_std": found.snr_std, "snr_p_value": found.p_value}
    numbers["lowest_snr_without"] = found.snr_without.min()
    return {key: rounded(value) for key, value in numbers.items()} | {
        "n_pulsars": len(summary.array),
        "most_important": summary.array.names[np.argmin(found.snr_without)],
    }


def search(summary: pp.Summary) -> dict[str, Any]:
    """Return what ``search`` prints."""
    found = pp.search_sky(summary)
    assert found.binary is not None
    result = {
        name: {
            "log10_bayes_factor": rounded(weighed.log10_bayes_factor, 3),
            "effective_skies": round(weighed.effective_skies),
            "limits": [[each.l, *rounded(each[1:3], 3), each.moved] for each in weighed.limits],
        }
        for name, weighed in found.priors.items()
    }
    return result | {
        "one_source": rounded(found.source.log10_bayes_factor, 3),
        "binary": rounded(found.binary.log10_bayes_factor, 3),
        "strain_limits": rounded(found.strain_limits, 3),
    }


def spectrum(summary: pp.Summary) -> dict[str, Any]:
    """Return the flat level and the p-values of ``spectrum`` and ``map``."""
    found, sky = pp.measure_spectrum(summary, rng=0), pp.measure_map(summary, rng=0)
    numbers = {key: getattr(found.flat, key) for key in ("cl_over_c0", "error", "interval", "p_value")}
    numbers |= {"global_p_value": found.global_p_value, "map_p_value": sky.peak.p_value}
    return {key: rounded(value) for key, value in numbers.items()}


def refitted(summary: pp.Summary, prior: str, gamma: float = 13 / 3) -> pp.Summary:
    """Return a summary's data under another prior on red noise, or with another spectral index."""
    assert summary.noise_fit is not None
    fields = {"frequencies": summary.frequencies, "span_years": summary.span_years, "gamma": gamma}
    fields["provenance"] = {"options": {"red_prior": prior}}
    with patch.dict(PRIORS, OTHER_LAWS):
        return summary_of_roots(summary.array, summary.noise_fit.roots, None, None, fields)


def misplaced(summary: pp.Summary, seed: int) -> pp.Summary:
    """Return a summary's data with each pulsar at a random place, where its correlations mean nothing."""
    array = pp.PulsarArray(pp.uniform_array(len(summary.array), rng=seed).directions)
    return refitted(replace(summary, array=array), "learned")


def main(hdf5: str, white: str, epta: str, mock: str) -> None:
    """Write the file."""
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        summaries = {
            "nanograv": pp.correlate_files(hdf5, noise_model=white),
            "epta": pp.correlate_files(epta),
            "both": pp.correlate_files(hdf5, epta, noise_model=white),
        }
        stored: dict[str, Any] = {
            name: background(each) | statistic(each) | {"search": search(each), "spectrum": spectrum(each)}
            for name, each in summaries.items()
        }
        for name in ("nanograv", "epta"):
            others = {prior: refitted(summaries[name], prior) for prior in ("uniform", *OTHER_LAWS)}
            others["shallow"] = refitted(summaries[name], "learned", gamma=3.2)
            stored[name]["priors"] = {prior: background(each) for prior, each in others.items()}
        stored["misplaced"] = [misplaced(summaries["nanograv"], seed).finding for seed in range(5)]
        tested = {name: summaries[name] for name in ("nanograv", "epta")} | {"mock": pp.correlate_files(mock)}
        stored["accuracy"] = {
            name: rounded(accuracy(each, pp.isotropic_overlap(each.array), MONTE_CARLO_DRAWS))
            for name, each in tested.items()
        }
    write_stored("nanograv", stored, command="store nanograv hdf5 15yr_wn_dict.json epta_dr2 mdc1")


if __name__ == "__main__":
    main(*sys.argv[1:])
