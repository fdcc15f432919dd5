"""The public residuals of NANOGrav and the EPTA: their background, their anisotropy, and their reach.

The command takes NANOGrav's folder of HDF5 files, its dictionary of white noise, its dictionary of the whole
model, and the EPTA's folder of feather files.
"""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import logsumexp, sph_harm_y

import ptapower as pp
from ptapower._shared import sphere
from ptapower.analysis.spectrum.calibration import DEFAULT_DRAWS, p_values
from ptapower.analysis.spectrum.channels import channels
from ptapower.analysis.spectrum.estimator import build_estimator, checked_bands, sky_modes, split_bands
from ptapower.analysis.spectrum.map_estimators import Mapper
from ptapower.analysis.timing.overlap import random_places

from ..stored import rounded, write_stored

SOURCE_COUNTS = (1, 3, 10)
#: The number of simulated skies for each count of sources.
SKIES = 1000
#: The likelihood ratio tries so many directions, in so many of the lowest frequency bins.
_DIRECTIONS, _RATIO_BINS = 192, 5


def inputs(hdf5: Path, white: Path, whole: Path, epta: Path) -> dict[str, tuple[list[Path], list[Path]]]:
    """Return the folders and the noise dictionaries of each analysis."""
    return {
        "nanograv": ([hdf5], [white]),
        "published": ([hdf5], [white, whole]),
        "epta": ([epta], []),
        "both": ([hdf5, epta], [white]),
    }


def background(summary: pp.Summary) -> dict[str, Any]:
    """Return what ``correlate`` prints."""
    assert summary.n_toas is not None
    found, fit = summary.detection, summary.noise_fit
    numbers = {
        "span_years": summary.span_years,
        "log10_amplitude": summary.log10_amplitude,
        "log10_amplitude_error": summary.log10_amplitude_error or 0,
        "log10_bayes_factor": fit.log10_bayes_factor if fit else 0,
        "snr_mean": found.snr_mean,
        "snr_std": found.snr_std,
        "snr_p_value": found.p_value,
        "lowest_snr_without": found.snr_without.min(),
    }
    return {key: rounded(value, 6) for key, value in numbers.items()} | {
        "n_pulsars": len(summary.array),
        "n_toas": int(summary.n_toas.sum()),
        "background_detected": summary.background_detected,
        "most_important": summary.array.names[np.argmin(found.snr_without)],
    }


def anisotropy(summary: pp.Summary) -> dict[str, Any]:
    """Return what ``spectrum`` and ``map`` print. A limit that does not exist is None."""
    found, sky = pp.measure_spectrum(summary, rng=0), pp.measure_map(summary, rng=0)
    rows = [
        {key: x if key == "band" else None if np.isnan(x) else rounded(x) for key, x in row.items()}
        for row in found.rows()
    ]
    numbers = {"global_p_value": found.global_p_value, "fit_response": found.fit_response}
    numbers |= {"map_p_value": sky.peak.p_value, "log10_monopole": np.log10(found.model_amplitude) / 2}
    return {"rows": rows} | {key: rounded(value) for key, value in numbers.items()}


def likelihood_ratio(summary: pp.Summary, x: Any) -> Any:
    """Return ln of the likelihood of one Gaussian source, anywhere, over that of isotropy, for x = φ^½ X.

    Unlike the correlations, it uses each pulsar's own power, and so it leans on the noise being known.
    """
    width, array = 2 * _RATIO_BINS, summary.array
    own, data = block_diag(*summary.unitless_z[:, :width, :width]), x[..., :width].reshape(len(x), -1)

    def log_likelihood(overlap: Any) -> Any:
        change = np.kron(overlap - np.eye(len(array)), np.eye(width))
        total = np.eye(len(own)) + change @ own
        return (
            np.sum(data @ np.linalg.solve(total, change) * data, axis=1) - np.linalg.slogdet(total)[1]
        ) / 2

    places = pp.fibonacci_array(_DIRECTIONS)
    logs = [
        log_likelihood(pp.source_overlap(array, *at))
        for at in zip(places.ra_deg, places.dec_deg, strict=True)
    ]
    return logsumexp(logs, axis=0) - log_likelihood(pp.isotropic_overlap(array))


def reach(summary: pp.Summary, counts: Sequence[int] = SOURCE_COUNTS, skies: int = SKIES) -> dict[str, Any]:
    """Return how often three statistics find equal Gaussian sources at p ≤ 0.01, if the noise is known."""
    rng, array = np.random.default_rng(1), summary.array
    draws = [summary.simulate(DEFAULT_DRAWS, rng=rng)]
    for count in counts:
        places = (pp.PulsarArray(random_places(count + 1, rng)) for _ in range(skies))
        overlaps = [pp.source_overlap(array, at.ra_deg[:count], at.dec_deg[:count]) for at in places]
        draws.append(summary.simulate(skies, rng=rng, overlap=overlaps))
    x = np.concatenate(draws) * np.sqrt(summary.phi)
    channel, bands = next(channels(summary, [None], rng=rng, n_draws=100)), checked_bands(array, None, None)
    estimator = build_estimator(channel, bands, sky_modes(array, split_bands(bands)))
    mapper, levels, columns = Mapper(channel, nside=8), [], []
    for start in range(0, len(x), 500):
        sets = channel.sets(x[start : start + 500])
        plain, rescaled = estimator.with_rescaled(sets)
        levels.append(plain[:, -1])
        columns.append(np.column_stack([rescaled[:, -1], mapper.heights(sets)[:, 0]]))
    values = np.column_stack([np.vstack(columns), likelihood_ratio(summary, x)])
    chances = p_values(values[DEFAULT_DRAWS:], values[:DEFAULT_DRAWS])[0].reshape(len(counts), skies, 3)
    flat = np.concatenate(levels)[DEFAULT_DRAWS:].reshape(len(counts), skies)
    return {
        "skies": skies,
        "sources": list(counts),
        "quantiles": rounded(np.quantile(flat, [0.05, 0.5, 0.95], axis=1).T),
        "detected": rounded(np.mean(chances <= 0.01, axis=1)),
    }


def square_root_prior(size: int, rng: np.random.Generator) -> Any:
    """Return the 95% quantile of C_ℓ/C_0 at ℓ = 1 to 6 for P = (Σ b_LM Y_LM)² with L ≤ 3, before any data.

    Here b_00 = 1, each b_L0 is uniform within ±50, and the others have any phase and a modulus
    that is uniform up to 50.
    """
    x, y, z = sphere.pixel_vectors(16)
    m, ell = (index[1:] for index in np.triu_indices(4))
    harmonics = sph_harm_y(ell[:, None], m[:, None], np.arccos(z), np.arctan2(y, x))
    turns = rng.random((size, len(m)))
    b = 50 * rng.random(turns.shape) * np.where(m, 2 * np.exp(2j * np.pi * turns), np.sign(turns - 0.5))
    modes = [sphere.analyse(((4 * np.pi) ** -0.5 + (each @ harmonics).real) ** 2, 6) for each in b]
    cl = pp.SkyMap(modes).cl
    return rounded(np.quantile(cl[:, 1:] / cl[:, :1], 0.95, axis=0), 3)


def main(*paths: str) -> None:
    """Write the file."""
    stored: dict[str, Any] = {"square_root_prior": square_root_prior(10_000, np.random.default_rng(2))}
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        for name, (folders, noise) in inputs(*map(Path, paths)).items():
            summary = pp.correlate_files(*folders, noise_model=noise, progress=True)
            stored[name] = background(summary) | anisotropy(summary)
            if name == "published":
                stored["reach"] = reach(summary)
    command = "store nanograv hdf5 15yr_wn_dict.json optstat_ml_gamma4p33.json epta_dr2"
    write_stored("nanograv", stored, command=command)


if __name__ == "__main__":
    main(*sys.argv[1:])
