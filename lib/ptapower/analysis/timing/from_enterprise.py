"""The summary of a model in enterprise, for noise that `correlate` does not model."""

from collections.abc import Iterable, Mapping
from importlib.metadata import version
from typing import Any

import numpy as np

from ..._shared.checks import Floats
from ..._shared.errors import InputError
from ..._shared.notices import notify
from ..._shared.text import listing
from ...paper.arrays import PulsarArray
from .residuals import extents, stored_direction
from .summary import Summary

#: enterprise stands in for a flat prior with a variance of 1e40.
_IMPROPER = 1e30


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
    values = dict(parameters)
    by_name = {pulsar.name: pulsar for pulsar in pulsars}
    if missing := [parameter.name for parameter in pta.params if parameter.name not in values]:
        raise InputError(f"parameters has no value for {listing(missing)}")
    if missing := [name for name in pta.pulsars if name not in by_name]:
        raise InputError(f"pulsars lacks {listing(missing)}")
    ordered = [by_name[name] for name in pta.pulsars]
    array = PulsarArray([stored_direction(pulsar.name, pulsar.pos) for pulsar in ordered], pta.pulsars)

    frequencies, phi, x, z, chi2 = zip(
        *(_statistics(m, values, common) for m in pta.pulsarmodels), strict=True
    )
    for name, own in zip(array.names, map(np.append, frequencies, phi), strict=True):
        first = np.append(frequencies[0], phi[0])
        if own.shape != first.shape or not np.allclose(own, first, rtol=1e-9, atol=0):
            raise InputError(
                f"the process {common!r} differs between {array.names[0]} and {name}. Give it the array's "
                "Tspan, and parameters that all pulsars share"
            )
    used = {parameter.name: np.asarray(values[parameter.name]).tolist() for parameter in pta.params}
    fields: dict[str, Any] = extents(ordered) | {
        "frequencies": frequencies[0][::2],
        "chi2": chi2,
        "dof": [_dof(by_name[model.psrname], model, values) for model in pta.pulsarmodels],
        "provenance": {"ptapower": version("ptapower"), "amplitude_from": "enterprise", "parameters": used},
    }
    summary = Summary(array, np.array(x), np.array(z), phi[0], **fields)
    notify(*summary.notices)
    return summary


def _dof(pulsar: Any, model: Any, values: dict[str, Any]) -> int:
    """Count the TOAs less the timing parameters, but for those with a proper prior, like wideband DMX."""
    timing = [s for s in model.signals if s.signal_type == "basis" and "timing model" in s.signal_name]
    n_proper = sum(np.sum(np.asarray(signal.get_phi(values)) < _IMPROPER) for signal in timing)
    return max(len(pulsar.toas) - pulsar.Mmat.shape[1] + n_proper, 1)


def _statistics(
    model: Any, values: dict[str, Any], common: str
) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Return the frequency and the variance φ of each common column, and one pulsar's X, Z and χ²."""
    processes = {signal.signal_id: signal for signal in model.signals if "basis" in signal.signal_type}
    if common not in processes:
        raise InputError(
            f"{model.psrname} has no process named {common!r}. Set common to one of {listing(processes)}"
        )
    signal = processes[common]
    # Processes with equal columns share them, so the common one is found by its values.
    places = {column.tobytes(): index for index, column in enumerate(model.get_basis(values).T)}
    own = [places[column.tobytes()] for column in signal.get_basis(values).T]
    # enterprise has no public way to ask for a basis's frequencies.
    labels = signal._labels
    frequencies = next(iter(labels.values())) if isinstance(labels, Mapping) else labels

    # With T the whole basis and Σ = Φ⁻¹ + TᵀN⁻¹T, Tᵀ P⁻¹ = Φ⁻¹ Σ⁻¹ Tᵀ N⁻¹, which needs no subtraction.
    precision = np.asarray(model.get_phiinv(values))
    precision = np.diag(precision) if precision.ndim == 1 else precision
    gram, data = np.asarray(model.get_TNT(values)), np.asarray(model.get_TNr(values))
    scale = np.sqrt(np.diag(gram + precision))[:, None]
    right = np.column_stack([gram[:, own], data])
    solved = np.linalg.solve((gram + precision) / scale / scale.T, right / scale) / scale
    x, z = precision[own] @ solved[:, -1], precision[own] @ solved[:, :-1]
    chi2 = model.get_rNr_logdet(values)[0] - data @ solved[:, -1]
    return np.asarray(frequencies), np.asarray(signal.get_phi(values)), x, z, chi2
