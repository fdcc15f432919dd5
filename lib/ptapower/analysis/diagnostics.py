"""How well a summary's model fits each pulsar, and its correlations by separation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import chdtr, chdtrc

from .._shared import checks
from .._shared.checks import Floats, Integers
from .._shared.text import columns
from ..paper.names import listing
from .power_law import YEAR
from .summary import Summary

#: The chance that an array with the right noise model gets a warning, for each of the two tests.
_FALSE_ALARM = 1e-3
#: With many TOAs a misfit of χ²/dof smaller than this is significant, and still harmless.
_HARMLESS = 0.1
# Directions in which the timing model leaves less than this share of the largest information are round-off.
_ABSORBED = 1e-8


def low_frequency_fit(x: Floats, z: Floats, phi: Floats) -> tuple[Floats, Integers]:
    """Return XᵀZ⁻¹X and its degrees of freedom: the part of χ² at the frequencies of the common process."""
    levels, vectors = np.linalg.eigh(z * np.sqrt(np.outer(phi, phi)))
    kept = levels > _ABSORBED * levels[:, -1:]
    parts = np.einsum("aij,ai->aj", vectors, x * np.sqrt(phi)) ** 2 / np.where(kept, levels, np.inf)
    return parts.sum(axis=1), kept.sum(axis=1)


def is_poor(chi2: Floats, dof: Integers) -> Sequence[bool]:
    """Say for each pulsar whether χ² is too far from its expectation, on either side."""
    unlikely = 2 * np.minimum(chdtr(dof, chi2), chdtrc(dof, chi2)) < _FALSE_ALARM / len(dof)
    return [bool(poor) for poor in unlikely & (abs(chi2 / dof - 1) > _HARMLESS)]


def poor_fit_notices(
    names: Sequence[str], chi2: Floats, dof: Integers, x: Floats, z: Floats, phi: Floats
) -> list[str]:
    """Return a notice for a poor fit of all the TOAs, and one for a poor fit at low frequencies."""
    notices = []
    tests = {"": (chi2, dof), " at the common process's frequencies": low_frequency_fit(x, z, phi)}
    for where, (values, freedom) in tests.items():
        rows = zip(names, values / freedom, is_poor(values, freedom), strict=True)
        if poor := [f"{name} ({ratio:.3g})" for name, ratio, bad in rows if bad]:
            notices.append(
                f"the noise model is a poor fit{where}: χ²/dof is far from 1 for {listing(poor)}. Errors and "
                "p-values assume that the model is right"
                + ", though a bright source can also do this"
                * bool(where)
            )
    return notices


def pulsar_rows(summary: Summary) -> list[dict[str, Any]]:
    """Return each pulsar's amount of data and goodness of fit, with None for what the summary lacks."""
    low, low_dof = low_frequency_fit(summary.x, summary.z, summary.phi)
    poor = np.array(is_poor(low, low_dof))
    if summary.chi2 is not None and summary.dof is not None:
        poor |= is_poor(summary.chi2, summary.dof)
    first, last = summary.first_toa, summary.last_toa
    fields = {
        "name": np.array(summary.array.names),
        "n_toas": summary.n_toas,
        "n_epochs": summary.n_epochs,
        "span_years": None if first is None or last is None else (last - first) / YEAR,
        "chi2": summary.chi2,
        "dof": summary.dof,
        "low_frequency_chi2": low,
        "low_frequency_dof": low_dof,
        "poor_fit": poor,
    }
    return [
        {key: None if values is None else values[a].item() for key, values in fields.items()}
        for a in range(len(summary.array))
    ]


def pulsar_table(summary: Summary) -> str:
    """Return the rows of `pulsar_rows` as aligned text."""
    lines = [("pulsar", "TOAs", "years", "χ²/dof", "at low f", "")]
    lines += [
        (
            row["name"],
            row["n_toas"] or "–",
            f"{row['span_years']:.1f}" if row["span_years"] else "–",
            f"{row['chi2'] / row['dof']:.3f}" if row["chi2"] and row["dof"] else "–",
            f"{row['low_frequency_chi2'] / row['low_frequency_dof']:.2f}",
            "poor fit" * row["poor_fit"],
        )
        for row in pulsar_rows(summary)
    ]
    return columns(lines)


def binned_correlations(summary: Summary, n_bins: int, bin: int | None) -> tuple[Floats, Floats, Floats]:
    """Return for bins of equal numbers of pairs: the separation, ρ, and its error.

    The first two are means with the weights 1/σ². The errors include the covariance between pairs.
    """
    separations = summary.array.separations
    n_bins = min(checks.integer("n_bins", n_bins, 1), len(separations))
    rho, sigma = summary.correlations(bin)
    weights = np.zeros((n_bins, len(rho)))
    for row, members in zip(weights, np.array_split(np.argsort(separations), n_bins), strict=True):
        row[members] = (sigma[members].min() / sigma[members]) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    errors = np.sqrt(((weights @ summary.pair_covariance(bin)) * weights).sum(axis=1))
    return weights @ separations, weights @ rho, errors
