"""From files of residuals to a summary, beside enterprise, and how that grows with the TOAs and the pulsars.

The simulated files are kept in the temporary folder. Call `prepare` first, so that no case writes them.
"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from rich_residuals import (
    enterprise_chain,
    enterprise_model,
    enterprise_statistics,
    literal_correlations,
    rich_pulsars,
)

import ptapower as pp
from ptapower.analysis.timing.noise_fit import DRAWS

#: Pulsars and epochs. Much as at NANOGrav, an epoch has about 25 TOAs, and a pulsar 150 DMX windows.
SIZES = {"48": (48, 300), "6": (6, 300), "6 dense": (6, 3000)}
NANOGRAV = Path(__file__).resolve().parents[3] / "shared" / "data" / "timing"
#: What turns a case's time into that of one independent draw.
SCALES = {"draws of 6 pulsars": 1 / DRAWS}


def files(size):
    folder = Path(tempfile.gettempdir()) / f"ptapower-benchmark-residuals-{size.replace(' ', '-')}"
    n_pulsars, n_epochs = SIZES[size]
    if len(list(folder.glob("*.feather"))) < n_pulsars:
        options = {"n_epochs": n_epochs, "channels": 49, "windows": 150, "chromatic": False, "count": 14}
        pp.write_residuals(folder, rich_pulsars(n_pulsars, **options))
    return sorted(folder.glob("*.feather"))


def signal_to_noise(separations, rho, sigma):
    template = pp.hellings_downs(separations) / sigma
    return round(float(template @ (rho / sigma) / np.linalg.norm(template)), 4)


def quietly(work, *sources, **options):
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        return work(*sources, **options)


def correlate(size, **options):
    summary = quietly(pp.correlate_files, *files(size), **options)
    return signal_to_noise(summary.array.separations, *summary.correlations())


def nanograv(*names):
    noise = [NANOGRAV / "ng15-noise" / name for name in names]
    return round(quietly(pp.correlate_files, NANOGRAV / "ng15-hdf5", noise_model=noise).detection.snr_mean, 2)


def simulated(count):
    """Return pulsars with 100 ns to 2 μs of white noise, half of which have red noise."""
    noise = {"rms_ns": np.geomspace(100, 2000, count), "red_log10_amplitude": np.resize([-14, -20], count)}
    return pp.simulate_residuals(pp.fibonacci_array(count), rng=0, **noise)


def fit(count):
    return round(quietly(pp.correlate, simulated(count), red_noise="fit").log10_amplitude, 2)


def sampler():
    with tempfile.TemporaryDirectory() as folder:
        chain, effective = enterprise_chain(
            pp.write_residuals(folder, simulated(6)), 14, 30, -14.7, steps=1200
        )
    SCALES["emcee, 6 pulsars"] = 1 / effective
    return round(float(chain["gw_log10_A"].mean()), 2)


def enterprise(size):
    pta, parameters, pulsars = enterprise_model(files(size), 14)
    x, z, phi = enterprise_statistics(pta, parameters)
    shape = phi / 100 ** parameters["gw_log10_A"]
    array = pp.PulsarArray([pulsar.pos for pulsar in pulsars])
    return signal_to_noise(array.separations, *literal_correlations(x, z, shape, shape))


CASES = {
    "correlate 48 pulsars": partial(correlate, "48"),
    "enterprise 48 pulsars": partial(enterprise, "48"),
    "fit 6 pulsars": partial(correlate, "6", red_noise="fit"),
    "fit 6 pulsars, ten times the TOAs": partial(correlate, "6 dense", red_noise="fit"),
    "fit NANOGrav": partial(nanograv, "15yr_wn_dict.json"),
    "NANOGrav with given noise": partial(nanograv, "15yr_wn_dict.json", "optstat_ml_gamma4p33.json"),
    "fit 30 pulsars": partial(fit, 30),
    "fit 300 pulsars": partial(fit, 300),
    "draws of 6 pulsars": partial(fit, 6),
    "emcee, 6 pulsars": sampler,
}


def prepare():
    """Write the files of every case."""
    for size in SIZES:
        files(size)
