"""Simulated pulsars with every kind of noise, their dense covariance, and the same model in enterprise."""

import contextlib
import io

import numpy as np

import ptapower as pp

DAY, YEAR = 86400.0, 365.25 * 86400.0
COMMON = {"gw_log10_A": -14.0, "gw_gamma": 13 / 3}
CHROMATIC = {"dm_gp": (2, "dm_gp_components"), "cn_4.0_gp": (4, "chrom_components")}


def basis(toas, count, span):
    phases = 2 * np.pi * toas[:, None] * np.arange(1, count + 1) / span
    return np.dstack([np.sin(phases), np.cos(phases)]).reshape(len(toas), -1)


def variances(log10_amplitude, gamma, count, span):
    hertz = np.repeat(np.arange(1, count + 1) / span, 2)
    return 10 ** (2 * log10_amplitude) * YEAR ** (3 - gamma) * hertz**-gamma / (12 * np.pi**2 * span)


def processes(name, toas, radio, noise, span, count):
    """Return the basis of each red process times the root of its variances."""
    found = [basis(toas, count, span) * np.sqrt(variances(*COMMON.values(), count, span))]
    law = noise[f"{name}_red_noise_log10_A"], noise[f"{name}_red_noise_gamma"]
    found.append(basis(toas, 30, span) * np.sqrt(variances(*law, 30, span)))
    for kind, (index, key) in CHROMATIC.items():
        if own := noise.get(f"{name}_{key}"):
            law = noise[f"{name}_{kind}_log10_A"], noise[f"{name}_{kind}_gamma"]
            scale = np.sqrt(variances(*law, own, np.ptp(toas))) * (1400 / radio[:, None]) ** index
            found.append(basis(toas, own, np.ptp(toas)) * scale)
    return np.hstack(found)


def white_variances(name, errors, backends, noise):
    efac, t2, tn, ecorr = (
        np.array([noise[f"{name}_{backend}_{key}"] for backend in backends])
        for key in ("efac", "log10_t2equad", "log10_tnequad", "log10_ecorr")
    )
    return efac**2 * (errors**2 + 100**t2) + 100**tn, 100**ecorr


def rich_pulsars(n_pulsars, *, n_epochs=40, channels=4, windows=3, chromatic=True, count=5, seed=0):
    """Return unsorted residuals from two backends, in epochs of 1 to `channels` TOAs, with DMX windows."""
    rng, array, result = np.random.default_rng(seed), pp.uniform_array(n_pulsars, rng=seed), []
    for a, name in enumerate(array.names):
        start = 0 if a == 0 else rng.uniform(0, 4 * YEAR)
        epoch = np.repeat(np.arange(n_epochs), rng.integers(1, channels + 1, n_epochs))
        toas = 53000 * DAY + np.linspace(start, 12 * YEAR, n_epochs)[epoch] + rng.uniform(0, 0.5, len(epoch))
        backends = rng.choice(["L_wide", "430.b"], n_epochs)[epoch]
        radio, errors = rng.uniform(700, 2000, len(toas)), rng.uniform(1e-7, 1e-6, len(toas))
        noise = {f"{name}_red_noise_log10_A": rng.uniform(-14.5, -13.5), f"{name}_red_noise_gamma": 3.1}
        for backend in ("L_wide", "430.b"):
            noise[f"{name}_{backend}_efac"] = rng.uniform(0.7, 1.5)
            for key in ("t2equad", "tnequad", "ecorr"):
                noise[f"{name}_{backend}_log10_{key}"] = rng.uniform(-7, -6.3)
        for kind, (_, key) in CHROMATIC.items() if chromatic else ():
            noise |= {f"{name}_{kind}_log10_A": rng.uniform(-13, -12.6), f"{name}_{kind}_gamma": 2.2}
            noise[f"{name}_{key}"] = 7 + len(kind)
        own, shared = white_variances(name, errors, backends, noise)
        red = processes(name, toas, radio, noise, 12 * YEAR, count)
        delays = np.sqrt(own) * rng.normal(size=len(toas)) + red @ rng.normal(size=red.shape[1])
        delays += np.sqrt(shared) * (rng.normal(size=n_epochs) * (np.bincount(epoch) > 1))[epoch]
        dmx = (epoch[:, None] * windows // n_epochs == np.arange(windows)) / radio[:, None] ** 2
        design = np.hstack([np.vander(toas - toas.mean(), 3), basis(toas, 1, YEAR), dmx])
        order = rng.permutation(len(toas))
        result.append(
            pp.Residuals(
                name, array.directions[a], toas=toas[order], residuals=delays[order], errors=errors[order],
                design_matrix=design[order], radio_frequencies=radio[order], backends=backends[order],
                noise_model=noise | COMMON,
            )
        )  # fmt: skip
    return result


def dense_statistics(pulsar, span, count):
    """Return X, Z and χ² from the whole covariance, in the space that the timing model cannot reach."""
    name, toas, noise = pulsar.name, pulsar.toas, pulsar.noise_model
    own, shared = white_variances(name, pulsar.errors, pulsar.backends, noise)
    together = abs(toas[:, None] - toas) < 1
    red = processes(name, toas, pulsar.radio_frequencies, noise, span, count)
    covariance = np.diag(own) + together * shared * (together.sum(axis=1) > 1) + red @ red.T
    design = pulsar.design_matrix / np.linalg.norm(pulsar.design_matrix, axis=0)
    free = np.linalg.svd(design)[0][:, design.shape[1] :]
    inverse = free @ np.linalg.solve(free.T @ covariance @ free, free.T)
    fourier, delays = basis(toas, count, span), pulsar.residuals
    return fourier.T @ inverse @ delays, fourier.T @ inverse @ fourier, delays @ inverse @ delays


def enterprise_model(paths, count, *, orf=None, marginalizing=False, extra=None):
    """Return enterprise's PTA for these feather files, its free parameters, and its pulsars."""
    from enterprise.pulsar import FeatherPulsar
    from enterprise.signals import gp_signals, parameter, selections, signal_base, utils, white_signals

    with contextlib.redirect_stdout(io.StringIO()):
        pulsars = [FeatherPulsar.read_feather(str(path)) for path in paths]
    span = max(p.toas.max() for p in pulsars) - min(p.toas.min() for p in pulsars)
    fixed, by_backend = parameter.Constant, selections.Selection(selections.by_backend)

    def law():
        return utils.powerlaw(log10_A=fixed(), gamma=fixed())

    timing = gp_signals.MarginalizingTimingModel if marginalizing else gp_signals.TimingModel
    model = timing(use_svd=True)
    model += white_signals.MeasurementNoise(efac=fixed(), log10_t2equad=fixed(), selection=by_backend)
    model += white_signals.TNEquadNoise(log10_tnequad=fixed(), selection=by_backend)
    model += white_signals.EcorrKernelNoise(log10_ecorr=fixed(), selection=by_backend)
    model += gp_signals.FourierBasisGP(law(), components=30, Tspan=span)
    common = utils.powerlaw(log10_A=parameter.Uniform(-18, -11)("gw_log10_A"), gamma=13 / 3)
    if orf is None:
        model += gp_signals.FourierBasisGP(common, components=count, Tspan=span, name="gw")
    else:
        model += gp_signals.FourierBasisCommonGP(common, orf, components=count, Tspan=span, name="gw")
    for kind, (index, key) in CHROMATIC.items():
        if modes := pulsars[0].noisedict.get(f"{pulsars[0].name}_{key}"):
            columns = utils.createfourierdesignmatrix_chromatic(nmodes=modes, idx=index)
            model += gp_signals.BasisGP(law(), columns, name=kind)
    pta = signal_base.PTA([(model if extra is None else model + extra)(pulsar) for pulsar in pulsars])
    pta.set_default_params({key: value for pulsar in pulsars for key, value in pulsar.noisedict.items()})
    return pta, {"gw_log10_A": COMMON["gw_log10_A"]}, pulsars


def enterprise_chain(paths, count, red_count, start, *, steps):
    """Sample the common amplitude and all the red noise with emcee, from enterprise's likelihood.

    Return the draws by name, and how many independent ones of the common amplitude they are worth.
    """
    import emcee
    from enterprise.pulsar import FeatherPulsar
    from enterprise.signals import gp_signals, parameter, signal_base, utils, white_signals

    with contextlib.redirect_stdout(io.StringIO()):
        pulsars = [FeatherPulsar.read_feather(str(path)) for path in paths]
    span = max(p.toas.max() for p in pulsars) - min(p.toas.min() for p in pulsars)
    red = utils.powerlaw(log10_A=parameter.Uniform(-20, -11), gamma=parameter.Uniform(0, 7))
    common = utils.powerlaw(log10_A=parameter.Uniform(-18, -11)("gw_log10_A"), gamma=13 / 3)
    model = gp_signals.TimingModel(use_svd=True) + white_signals.MeasurementNoise(
        efac=parameter.Constant(1.0)
    )
    model += gp_signals.FourierBasisGP(red, components=red_count, Tspan=span)
    model += gp_signals.FourierBasisGP(common, components=count, Tspan=span, name="gw")
    pta = signal_base.PTA([model(pulsar) for pulsar in pulsars])
    names, rng = pta.param_names, np.random.default_rng(0)
    low, high = np.array(
        [(0, 7) if "gamma" in name else (-18 if "gw" in name else -20, -11) for name in names]
    ).T

    def log_posterior(values):
        inside = ((low < values) & (values < high)).all()
        return pta.get_lnlikelihood(dict(zip(names, values, strict=True))) if inside else -np.inf

    # The walkers start from the best of some draws of the prior, with the common amplitude about right.
    walkers, common_place = 2 * len(names) + 6, names.index("gw_log10_A")
    trials = rng.uniform(low, high, (40 * walkers, len(names)))
    trials[:, common_place] = rng.normal(start, 0.2, len(trials))
    first = trials[np.argsort([log_posterior(trial) for trial in trials])[-walkers:]]
    sampler = emcee.EnsembleSampler(walkers, len(names), log_posterior, moves=emcee.moves.DEMove())
    sampler.random_state = np.random.RandomState(0).get_state()
    sampler.run_mcmc(first, steps)
    chain = sampler.get_chain(discard=steps // 4)
    # From the scatter between the walkers' means. An autocorrelation time needs a far longer chain.
    effective = walkers * chain[..., common_place].var() / chain[..., common_place].mean(axis=0).var(ddof=1)
    return dict(zip(names, chain.reshape(-1, len(names)).T, strict=True)), effective


def enterprise_statistics(pta, parameters):
    """Return X, Z and φ by the Woodbury identity, from enterprise's bases and white-noise solver."""
    x, z = [], []
    for model in pta.pulsarmodels:
        fourier, whole = model["gw"].get_basis(parameters), model.get_basis(parameters)
        white = model.get_ndiag(parameters)
        cross = white.solve(whole, left_array=fourier)
        inner = model.get_TNT(parameters) + np.diag(model.get_phiinv(parameters))
        solved = np.linalg.solve(inner, cross.T).T
        x.append(
            white.solve(model.get_detres(parameters), left_array=fourier) - solved @ model.get_TNr(parameters)
        )
        z.append(white.solve(fourier, left_array=fourier) - solved @ cross.T)
    return np.array(x), np.array(z), np.asarray(model["gw"].get_phi(parameters))


def literal_correlations(x, z, shape, weights):
    """Return ρ and σ, pair by pair, for a spectrum of unit amplitude and the weights of the coefficients."""
    found = []
    for a, b in zip(*np.triu_indices(len(x), 1), strict=True):
        norm = np.trace(z[a] * weights @ z[b] * shape)
        found.append(
            (x[a] * weights @ x[b] / norm, np.sqrt(np.trace(z[a] * weights @ z[b] * weights)) / norm)
        )
    return np.array(found).T
