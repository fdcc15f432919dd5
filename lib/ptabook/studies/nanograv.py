"""The spectrum of NANOGrav's public 15-year residuals, and what those data could have shown.

The command takes the folder of HDF5 files, and then the noise dictionaries: the white noise first.
"""

import argparse
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import sph_harm_y

import ptapower as pp
from ptapower.analysis.calibration import analyse, checked_bands
from ptapower.analysis.spectrum import FlatLevel
from ptapower.paper import sphere

from ..stored import read_stored, rounded, write_stored
from .calibration import pairs_route
from .campaign import sources

SOURCE_COUNTS = (1, 3, 10)
#: The number of simulated skies for each count of sources, and for isotropy.
SKIES = 1000
#: The pulsar whose noise model fits worst.
POOR_FIT = "J0437-4715"
_KEYS = ("cl_over_c0", "error", "p_value", "upper_limit")


def nanograv() -> dict[str, Any]:
    """Return the stored results."""
    return read_stored("nanograv")


def spectrum(found: pp.SummarySpectrum) -> dict[str, Any]:
    """Return the fields of a spectrum that are stored."""
    return {
        "bin": found.bin,
        "frequency": found.frequency and rounded(found.frequency),
        "bands": found.bands.tolist(),
        **{key: rounded(getattr(found, key)) for key in ("cl", *_KEYS)},
        "flat": {key: rounded(getattr(found.flat, key)) for key in (*_KEYS, "weights")},
        **{
            key: rounded(getattr(found, key))
            for key in ("global_p_value", "model_amplitude", "amplitude", "amplitude_error")
        },
        "n_draws": found.n_draws,
        "bins": [spectrum(each) for each in found.bins],
    }


def restored(stored: dict[str, Any]) -> pp.SummarySpectrum:
    """Return a spectrum from what `spectrum` stored of it."""
    fields: dict[str, Any] = {key: np.array(stored[key]) for key in ("bands", "cl", *_KEYS)}
    flat = FlatLevel(**stored["flat"] | {"weights": np.array(stored["flat"]["weights"])})
    fields |= {"flat": flat, "bins": tuple(map(restored, stored["bins"]))}
    return pp.SummarySpectrum(**stored | fields)


def sensitivity(summary: pp.Summary) -> dict[str, Any]:
    """Return what the broadband estimator makes of simulated skies, with this array's noise."""
    rng, bands = np.random.default_rng(1), checked_bands(summary)
    draws = [summary.simulate(SKIES, rng=rng)]
    for count in SOURCE_COUNTS:
        overlaps = [sources(count)(summary.array, rng)[0] for _ in range(SKIES)]
        draws.append(summary.simulate(SKIES, rng=rng, overlap=overlaps))
    (channel,), _ = analyse(summary, np.concatenate(draws), bands, [None], rng=rng)
    levels, p_values, limits = (
        values[:, -1].reshape(len(draws), SKIES)
        for values in (channel.estimates, channel.p_values, channel.limits)
    )
    return {
        "skies": SKIES,
        "sources": [0, *SOURCE_COUNTS],
        "mean": rounded(levels.mean(axis=1)),
        "quantiles": rounded(np.quantile(levels, [0.05, 0.5, 0.95], axis=1).T),
        "detected": rounded(np.mean(p_values <= 0.01, axis=1)),
        "constrained": rounded(np.mean(limits < 1, axis=1)),
        "pairs": pairs_route(summary, summary.simulate(4 * SKIES, rng=rng), bands),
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


def without(summary: pp.Summary, name: str) -> pp.Summary:
    """Return the summary less one pulsar."""
    kept = np.array(summary.array.names) != name
    array = pp.PulsarArray(summary.array.directions[kept], np.array(summary.array.names)[kept].tolist())
    model: dict[str, Any] = {
        key: getattr(summary, key) for key in ("frequencies", "log10_amplitude", "gamma")
    }
    return pp.Summary(array, summary.x[kept], summary.z[kept], summary.phi, **model)


def results(summary: pp.Summary) -> dict[str, Any]:
    """Return all that is stored."""
    assert summary.n_toas is not None
    amplitude, error = summary.hellings_downs_fit()
    names = set(summary.array.names)
    return {
        "n_pulsars": len(names),
        "n_toas": int(summary.n_toas.sum()),
        "span_years": rounded(summary.span_years),
        "log10_amplitude": rounded(summary.log10_amplitude, 6),
        "snr": rounded(amplitude / error),
        "notices": summary.provenance["notices"],
        "broadband": spectrum(pp.summary_spectrum(summary, rng=0, progress=True)),
        "each_bin": spectrum(pp.summary_spectrum(summary, rng=0, each_bin=True, progress=True)),
        "without_poor_fit": spectrum(pp.summary_spectrum(without(summary, POOR_FIT), rng=0, progress=True)),
        "sensitivity": sensitivity(summary),
        "square_root_prior": square_root_prior(10_000, np.random.default_rng(2)),
    }


def main() -> None:
    """Write the file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("noise", type=Path, nargs="+")
    args = parser.parse_args()
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        stored = results(pp.correlate_files(args.folder, noise_model=args.noise, progress=True))
    write_stored(
        "nanograv", stored, command="store nanograv hdf5 15yr_wn_dict.json optstat_ml_gamma4p33.json"
    )


if __name__ == "__main__":
    main()
