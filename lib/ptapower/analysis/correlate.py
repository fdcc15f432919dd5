"""From residuals and a noise model to a summary."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

import numpy as np

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.notices import notify
from .._shared.threads import progress_bar, small_lapack
from ..paper.arrays import PulsarArray
from ..paper.names import identity, listing
from .diagnostics import poor_fit_notices
from .likelihood import TEMPONEST_DM, Reduced, chromatic_variances, reduce
from .noise_fit import Common, CommonLikelihood, likelier_convention
from .noise_model import Conventions, PulsarNoise, resolve
from .power_law import DAY, YEAR, harmonics, power_law
from .residuals import Residuals
from .summary import Summary

_DM_SCALES = {"enterprise": 1.0, "temponest": TEMPONEST_DM}
#: Two pulsars within an arcsecond are one. Those of a globular cluster lie further apart.
_SAME_PLACE = np.radians(1 / 3600)
_LARGEST_RESIDUAL = 1e3
#: Below the 111 years between the origins of MJD and of Unix time.
_LONGEST_YEARS = 100


def correlate(
    residuals: Iterable[Residuals],
    *,
    noise_model: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
    log10_amplitude: float | str | None = None,
    gamma: float | None = None,
    frequencies: int = 14,
    red_frequencies: int = 30,
    red_noise: str | None = None,
    negative_gamma: str | None = None,
    dm_convention: str | None = None,
    equad_convention: str | None = None,
    missing_backends: str = "refuse",
    unknown_terms: str = "refuse",
    progress: bool = False,
) -> Summary:
    """Return the `Summary` of an array's residuals, under a fixed noise model.

    The model is that of enterprise (Ellis et al. 2020, doi:10.5281/zenodo.4059815): white noise by backend,
    the timing model under a flat prior, each pulsar's red, DM and chromatic power laws, and a common one.
    Whatever had to be assumed is given as a `PtapowerWarning`, and kept in the summary's provenance.

    Args:
        residuals: Two or more pulsars, from `read_residuals` or `simulate_residuals`.
        noise_model: A noise dictionary with enterprise's keys, or several. A later one overrides an earlier
            one, and all override those that came with the residuals.
        log10_amplitude: Of the common process. The default is the model's ``gw_log10_A``. Without that, or
            with ``"fit"``, it is the maximum of the likelihood of an uncorrelated common process.
        gamma: Its spectral index. The default is the model's ``gw_gamma``, or else 13/3.
        frequencies: How many harmonics of the array's span carry it.
        red_frequencies: How many carry a pulsar's own process, where the model gives no count.
        red_noise: ``"separate"`` if each pulsar's red noise is its own, or ``"total"`` if it includes the
            background. The pulsar then has the larger of the two powers at each frequency.
        negative_gamma: ``"flip"`` a negative spectral index, as the default does, or ``"keep"`` it.
        dm_convention: ``"enterprise"`` or ``"temponest"``. The default is the one that the data prefer.
        equad_convention: Whether a key ``log10_equad`` is ``"t2"``, scaled by EFAC, or ``"tn"``.
        missing_backends: ``"refuse"`` a backend with no white-noise values, or take its ``"nominal"`` errors.
        unknown_terms: ``"refuse"`` or ``"ignore"`` the terms that are not modelled.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(20), rng=0)
        >>> summary = pp.correlate(pulsars, log10_amplitude="fit")
        >>> round(summary.log10_amplitude, 1)
        -14.7
    """
    conventions = Conventions(
        red_frequencies, red_noise, negative_gamma, dm_convention,
        equad_convention, missing_backends, unknown_terms,
    )  # fmt: skip
    if isinstance(residuals, str) or not isinstance(residuals, Iterable):
        raise InputError("residuals must be a list of Residuals. To start from files, use correlate_files")
    pulsars = list(residuals)
    dictionaries = [noise_model] if isinstance(noise_model, Mapping | str) else list(noise_model or [])
    for pulsar in pulsars:
        checks.instance("each of residuals", pulsar, Residuals, "read_residuals")
    for dictionary in dictionaries:
        checks.instance("noise_model", dictionary, Mapping, "read_noise_model")
    common = Common(log10_amplitude, gamma, frequencies)
    return summarise(
        pulsars, lambda i: pulsars[i].design_matrix, dictionaries, common, conventions, progress, {}
    )


def summarise(
    pulsars: Sequence[Residuals],
    design_of: Callable[[int], Floats],
    dictionaries: Sequence[Mapping[str, Any]],
    common: Common,
    conventions: Conventions,
    progress: bool,
    origin: Mapping[str, Any],
) -> Summary:
    """Do the work of `correlate`, asking for one design matrix at a time, since they are most of the data."""
    array = _checked_array(pulsars)
    first, last = np.array([(pulsar.toas.min(), pulsar.toas.max()) for pulsar in pulsars]).T
    span = float(last.max() - first.min())
    model = resolve(pulsars, dictionaries, conventions)
    notices = list(model.notices)
    fixed, gamma = common.settled(model.common, notices)
    hertz = harmonics(common.frequencies, span)
    red = [_red_variances(noise, len(hertz), span) for noise in model.pulsars]
    has_dm = [name for name, own in zip(array.names, model.pulsars, strict=True) if "dm" in own.processes]
    dm_convention = conventions.dm_convention if has_dm else "enterprise"
    roots: dict[str, list[Reduced]] = {name: [] for name in _DM_SCALES if dm_convention in (None, name)}
    dof = np.zeros(len(pulsars), dtype=np.int64)
    with small_lapack(0):
        with progress_bar("correlating", progress, total=len(pulsars), unit="pulsar") as bar:
            for a, (pulsar, noise) in enumerate(zip(pulsars, model.pulsars, strict=True)):
                root, dof[a] = reduce(pulsar, design_of(a), noise, harmonics(len(red[a]) // 2, span))
                for name, found in roots.items():
                    found.append(root.without(chromatic_variances(pulsar, noise, _DM_SCALES[name])))
                bar.update()
        shape, total = power_law(0, gamma, hertz, span), conventions.red_noise == "total"
        readings = {name: CommonLikelihood(found, red, shape, total) for name, found in roots.items()}
        best = {name: reading.maximum() if fixed is None else fixed for name, reading in readings.items()}
        if dm_convention is None:
            dm_convention, notice = likelier_convention({n: readings[n](best[n]) for n in best}, has_dm)
            notices.append(notice)
        likelihood, amplitude = readings[dm_convention], best[dm_convention]
        if fixed is None:
            notices += likelihood.doubts(amplitude)
        x, z, chi2 = likelihood.statistics(amplitude)
    phi = 100.0**amplitude * shape
    notices += poor_fit_notices(array.names, chi2, dof, x, z, phi)
    for notice in notices:
        notify(notice)
    source = "fitted" if fixed is None else "noise model" if common.log10_amplitude is None else "given"
    options = asdict(conventions) | {"dm_convention": dm_convention if has_dm else None}
    provenance = {"ptapower": version("ptapower"), **origin, "amplitude_from": source}
    return Summary(
        array, x, z, phi, frequencies=hertz, log10_amplitude=amplitude, gamma=gamma, span_years=span / YEAR,
        first_toa=first, last_toa=last, chi2=chi2, dof=dof, n_toas=[len(pulsar.toas) for pulsar in pulsars],
        n_epochs=[len(np.unique(pulsar.toas // DAY)) for pulsar in pulsars],
        provenance=provenance | {"options": options, "notices": notices},
    )  # fmt: skip


def _red_variances(noise: PulsarNoise, least: int, span: float) -> Floats:
    """Return the variances of a pulsar's red noise, padded with zeros to at least so many frequencies."""
    law = noise.processes.get("red")
    own = power_law(law.log10_amplitude, law.gamma, harmonics(law.count, span), span) if law else np.zeros(0)
    return np.pad(own, (0, max(2 * least - len(own), 0)))


def _checked_array(pulsars: Sequence[Residuals]) -> PulsarArray:
    if len(pulsars) < 2:
        raise InputError(f"correlations need at least two pulsars, not {len(pulsars)}")
    seen: dict[str, str] = {}
    for pulsar in pulsars:
        if (other := seen.get(identity(pulsar.name))) is not None:
            alias = f", once as {other}" if other != pulsar.name else ""
            raise InputError(f"the pulsar {pulsar.name} is given twice{alias}")
        seen[identity(pulsar.name)] = pulsar.name
        days = np.ptp(pulsar.toas) / DAY
        if days < 1:
            raise InputError(
                f"{pulsar.name} has too few TOAs: its {len(pulsar.toas)} span less than a day. If they are "
                "MJDs, give them in seconds"
            )
        if not 1e-13 < (error := np.median(pulsar.errors)) < 0.01:
            raise InputError(f"{pulsar.name} has a median TOA uncertainty of {error:.3g}: give it in seconds")
        if (largest := abs(pulsar.residuals).max()) > _LARGEST_RESIDUAL:
            raise InputError(f"{pulsar.name} has a residual of {largest:.3g}: give them in seconds")
    early, late = min(pulsars, key=lambda p: p.toas.min()), max(pulsars, key=lambda p: p.toas.max())
    if (years := (late.toas.max() - early.toas.min()) / YEAR) > _LONGEST_YEARS:
        raise InputError(
            f"from the first TOA of {early.name} to the last of {late.name} is {years:.4g} years. All TOAs "
            "must be in seconds from one origin"
        )
    array = PulsarArray([pulsar.direction for pulsar in pulsars], [pulsar.name for pulsar in pulsars])
    if array.separations.min() < _SAME_PLACE:
        a, b = array.pairs[np.argmin(array.separations)]
        raise InputError(
            f"{array.names[a]} and {array.names[b]} are at one position: a pulsar is given twice"
        )
    return array


def summary_from_enterprise(
    pta: Any, parameters: Mapping[str, Any], pulsars: Iterable[Any], *, common: str = "gw"
) -> Summary:
    """Return the `Summary` of an enterprise model at fixed parameters, whatever its noise.

    Deterministic signals are subtracted from the residuals. Any correlations in the model are ignored, as
    they are by the optimal statistic (Vigeland et al. 2018, arXiv:1805.12188).

    Args:
        pta: An ``enterprise.signals.signal_base.PTA``.
        parameters: The value of each of its free parameters, by name.
        pulsars: The enterprise pulsars that it was made from, since it does not keep their positions.
        common: The name of its common process, whose ``Tspan`` must be the same for all pulsars.
    """
    if not hasattr(pta, "pulsarmodels"):
        raise InputError(f"pta must be a PTA of enterprise, not {type(pta).__name__}")
    values, by_name = dict(parameters), {pulsar.name: pulsar for pulsar in pulsars}
    if missing := [parameter.name for parameter in pta.params if parameter.name not in values]:
        raise InputError(f"parameters has no value for {listing(missing)}")
    if missing := [name for name in pta.pulsars if name not in by_name]:
        raise InputError(f"pulsars lacks {listing(missing)}")
    ordered = [by_name[name] for name in pta.pulsars]
    array = PulsarArray([pulsar.pos for pulsar in ordered], pta.pulsars)
    rows = [_pulsar(model, values, common) for model in pta.pulsarmodels]
    hertz, phi = rows[0][:2]
    for name, (own_hertz, own_phi, *_) in zip(array.names, rows, strict=True):
        if own_phi.shape != phi.shape or not np.allclose([own_hertz, own_phi], [hertz, phi], 1e-9, 0):
            raise InputError(
                f"the process {common!r} differs between {array.names[0]} and {name}. Give it the array's "
                "Tspan, and parameters that all pulsars share"
            )
    x, z, chi2 = (np.array([row[i] for row in rows]) for i in (2, 3, 4))
    dof = np.array([max(len(pulsar.toas) - pulsar.Mmat.shape[1], 1) for pulsar in ordered])
    notices = poor_fit_notices(array.names, chi2, dof, x, z, phi)
    notify(*notices)
    used = {parameter.name: np.asarray(values[parameter.name]).tolist() for parameter in pta.params}
    provenance = {"ptapower": version("ptapower"), "amplitude_from": "enterprise", "parameters": used}
    return Summary(
        array, x, z, phi, frequencies=hertz[::2], chi2=chi2, dof=dof,
        first_toa=[pulsar.toas.min() for pulsar in ordered],
        last_toa=[pulsar.toas.max() for pulsar in ordered],
        n_toas=[len(pulsar.toas) for pulsar in ordered],
        n_epochs=[len(np.unique(pulsar.toas // DAY)) for pulsar in ordered],
        provenance=provenance | {"notices": notices},
    )  # fmt: skip


def _pulsar(model: Any, values: dict[str, Any], common: str) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Return one pulsar's frequencies and φ of the common process, X, Z and χ²."""
    processes = {signal.signal_id: signal for signal in model.signals if "basis" in signal.signal_type}
    if common not in processes:
        raise InputError(
            f"{model.psrname} has no process named {common!r}. Set common to one of {listing(processes)}"
        )
    signal = processes[common]
    fourier, basis = signal.get_basis(values), model.get_basis(values)
    # enterprise has no public way to ask for a basis's frequencies.
    labels = signal._labels
    hertz = np.asarray(next(iter(labels.values())) if isinstance(labels, Mapping) else labels, dtype=float)
    # Processes with equal columns share them, so the common one is found by its values.
    places = {column.tobytes(): index for index, column in enumerate(basis.T)}
    own = [places[column.tobytes()] for column in fourier.T]
    precision = np.asarray(model.get_phiinv(values))
    precision = np.diag(precision) if precision.ndim == 1 else precision
    gram, data = np.asarray(model.get_TNT(values)), np.asarray(model.get_TNr(values))
    # With T the whole basis and Σ = Φ⁻¹ + TᵀN⁻¹T, Tᵀ P⁻¹ = Φ⁻¹ Σ⁻¹ Tᵀ N⁻¹, which needs no subtraction.
    scale = np.sqrt(np.diag(gram + precision))[:, None]
    right = np.column_stack([gram[:, own], data])
    solved = np.linalg.solve((gram + precision) / scale / scale.T, right / scale) / scale
    both = precision[own] @ solved
    chi2 = float(model.get_rNr_logdet(values)[0] - data @ solved[:, -1])
    return hertz, np.asarray(signal.get_phi(values), dtype=float), both[:, -1], both[:, :-1], chi2
