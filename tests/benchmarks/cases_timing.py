"""From files of residuals to a summary, beside enterprise, and how that grows with the TOAs and the pulsars.

The simulated files are kept in the temporary folder. Call `prepare` first, so that no case writes them.
"""

import tempfile
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path
from types import SimpleNamespace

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
#: The times of the cases whose preparation does not count.
TIMES = {}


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


def nanograv_summary(*names, **options):
    noise = [NANOGRAV / "ng15-noise" / name for name in ("15yr_wn_dict.json", *names)]
    return quietly(pp.correlate_files, NANOGRAV / "ng15-hdf5", noise_model=noise, **options)


def nanograv(*names, **options):
    return round(nanograv_summary(*names, **options).detection.snr_mean, 2)


def only(name, work, repeats=1):
    """Run some work of a case, and let only its time count."""
    start = time.perf_counter()
    answer = [work() for _ in range(repeats)][-1]
    TIMES.setdefault(name, []).append((time.perf_counter() - start) / repeats)
    return answer


def search_nanograv():
    summary = replace(nanograv_summary())  # A copy has nothing cached, as if it was read from a file.
    return round(
        only("search NANOGrav", partial(quietly, pp.search_sky, summary)).source.log10_bayes_factor, 1
    )


def our_likelihood():
    summary = nanograv_summary()
    likelihood, overlap = pp.SkyLikelihood(summary), pp.isotropic_overlap(summary.array)
    rng = np.random.default_rng(0)

    def call():
        return likelihood(overlap, rng.normal(-14.65, 0.1))

    for _ in range(2000):  # These calls fill its tables, and do not count.
        call()
    only("likelihood of NANOGrav", call, repeats=2000)


def their_likelihood():
    """With Hellings–Downs correlations, and new red noise in each call, as in a sampler."""
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals

    pulsars = [
        SimpleNamespace(
            name=p.name, pos=p.direction, toas=p.toas, stoas=p.toas, residuals=p.residuals, toaerrs=p.errors,
            Mmat=p.design_matrix, freqs=p.radio_frequencies, backend_flags=p.backends, flags={},
        )
        for p in quietly(pp.read_residuals, NANOGRAV / "ng15-hdf5")
    ]  # fmt: skip
    span = max(p.toas.max() for p in pulsars) - min(p.toas.min() for p in pulsars)
    fixed, by_backend = parameter.Constant, selections.Selection(selections.by_backend)
    red = utils.powerlaw(log10_A=parameter.Uniform(-16, -13), gamma=parameter.Uniform(0, 7))
    common = utils.powerlaw(log10_A=parameter.Uniform(-15, -14)("gw_log10_A"), gamma=13 / 3)
    model = gp_signals.MarginalizingTimingModel(use_svd=True)
    model += white_signals.MeasurementNoise(efac=fixed(), log10_t2equad=fixed(), selection=by_backend)
    model += white_signals.EcorrKernelNoise(log10_ecorr=fixed(), selection=by_backend)
    model += gp_signals.FourierBasisGP(red, components=30, Tspan=span)
    model += gp_signals.FourierBasisCommonGP(common, utils.hd_orf(), components=14, Tspan=span, name="gw")
    pta = signal_base.PTA([model(pulsar) for pulsar in pulsars])
    pta.set_default_params(pp.read_noise_model(NANOGRAV / "ng15-noise/15yr_wn_dict.json"))

    def call():
        return pta.get_lnlikelihood({each.name: each.sample() for each in pta.params})

    assert np.isfinite(call())  # The first call caches the white noise, and does not count.
    only("enterprise's likelihood of NANOGrav", call, repeats=8)


def simulated(count):
    """Return pulsars with 100 ns to 2 μs of white noise, half of which have red noise."""
    noise = {"rms_ns": np.geomspace(100, 2000, count), "red_log10_amplitude": np.resize([-14, -20], count)}
    return pp.simulate_residuals(pp.fibonacci_array(count), rng=0, **noise)


def fit(count):
    return round(quietly(pp.correlate, simulated(count), red_noise="fit").log10_amplitude, 2)


def search(count):
    summary = quietly(pp.correlate, simulated(count), red_noise="fit")
    return round(
        only(f"search {count} pulsars", partial(quietly, pp.search_sky, summary)).source.log10_bayes_factor, 1
    )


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
    "correlate 48 pulsars": partial(correlate, "48", red_noise="separate"),
    "enterprise 48 pulsars": partial(enterprise, "48"),
    "fit 6 pulsars": partial(correlate, "6", red_noise="fit"),
    "fit 6 pulsars, ten times the TOAs": partial(correlate, "6 dense", red_noise="fit"),
    "fit NANOGrav": nanograv,
    "search NANOGrav": search_nanograv,
    "likelihood of NANOGrav": our_likelihood,
    "enterprise's likelihood of NANOGrav": their_likelihood,
    "NANOGrav with given noise": partial(nanograv, "optstat_ml_gamma4p33.json", red_noise="separate"),
    "fit 30 pulsars": partial(fit, 30),
    "fit 300 pulsars": partial(fit, 300),
    "search 30 pulsars": partial(search, 30),
    "search 140 pulsars": partial(search, 140),
    "draws of 6 pulsars": partial(fit, 6),
    "emcee, 6 pulsars": sampler,
}


def prepare():
    """Write the files of every case."""
    for size in SIZES:
        files(size)
