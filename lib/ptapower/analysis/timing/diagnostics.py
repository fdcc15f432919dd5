"""Checks on a summary: the S/N of the optimal statistic, and how well the model fits each pulsar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtr, chdtrc

from ..._shared import checks
from ..._shared.checks import Floats, Integers, read_only
from ..._shared.notices import recorded
from ..._shared.text import listing
from ...arrays.names import Pulsar, notice_misplaced
from .overlap import isotropic_overlap
from .power_law import YEAR
from .pulsar_terms import Modes

if TYPE_CHECKING:
    from .summary import Summary

NULL_DRAWS = 10_000
_AT_ONCE = 500
#: The chance that an array with the right noise model gets a warning, for each of the two tests.
_FALSE_ALARM = 1e-3
#: With many TOAs a misfit of χ²/dof smaller than this is significant, and still harmless.
_HARMLESS = 0.1
# Directions in which the timing model leaves less than this share of the largest information are round-off.
_ABSORBED = 1e-8


@dataclass(frozen=True, eq=False)
class Detection:
    """The Hellings–Downs correlations of a summary, by the optimal statistic (Anholm et al. 2009).

    Attributes:
        snr_mean: Its signal-to-noise ratio, averaged over the posterior of the noise (Vigeland et al. 2018,
            arXiv:1805.12188).
        snr_std: The spread of that ratio over the posterior. It is 0 if the noise was given.
        p_value: The share of 10,000 simulations with the summary's noise and common process, but no
            correlations, that reach `snr_mean`. The data count as one more, so it is at least 1/10,001.
        snr_without: The mean ratio with each pulsar left out of the sum, but not of the fit, shape (N,).
        n_draws: The number of those simulations.
    """

    snr_mean: float
    snr_std: float
    p_value: float
    snr_without: Floats
    n_draws: int = NULL_DRAWS


def signal_to_noise(overlap: Floats, x: Floats, u: Floats) -> Floats:
    """Return the S/N of the correlations Γ, and then that without each pulsar, shape (draws, 1 + N).

    `x` holds φ^½X, shape (draws, N, 2K), and `u` holds φ^½Zφ^½: one for each draw, or one for all.
    """
    curve = overlap - np.diag(np.diag(overlap))
    rows = (each.reshape(len(each), -1).astype(float) for each in u)
    signal = _with_and_without(np.sum(x * (curve @ x), axis=2))
    variance = _with_and_without(np.array([np.sum(curve**2 * (each @ each.T), axis=1) for each in rows]))
    # Without one of two pulsars there is no pair.
    return signal / np.sqrt(np.where(variance > 1e-12 * variance[:, :1], variance, np.nan))


def _with_and_without(by_pulsar: Floats) -> Floats:
    """From sums over each pulsar's pairs, make the sum over all pairs, and that without each pulsar."""
    total = by_pulsar.sum(axis=1, keepdims=True) / 2
    return np.hstack([total, total - by_pulsar])


def detection(summary: Summary) -> Detection:
    """Return the `Detection` of a summary. The seed is fixed, so a summary always gives the same p-value."""
    ratios, without = _measured(summary)
    rng, uncorrelated = np.random.default_rng(0), np.eye(len(summary.array))
    louder = 0
    for _ in range(NULL_DRAWS // _AT_ONCE):
        draws = summary.simulate(_AT_ONCE, rng=rng, overlap=uncorrelated)
        louder += np.sum(_ratios(summary, draws)[:, 0] >= ratios.mean())
    p_value = float(1 + louder) / (1 + NULL_DRAWS)
    return Detection(float(ratios.mean()), float(ratios.std()), p_value, read_only(without))


def _ratios(summary: Summary, x: Floats) -> Floats:
    """Return the Hellings–Downs `signal_to_noise` of some X, under the summary's noise."""
    overlap = isotropic_overlap(summary.array)
    return signal_to_noise(overlap, x * np.sqrt(summary.phi), summary.unitless_z[None])


def _measured(summary: Summary) -> tuple[Floats, Floats]:
    """Return the S/N of each draw of the noise, and its mean without each pulsar."""
    if summary.noise_fit:
        return summary.noise_fit.snr_draws, summary.noise_fit.snr_without
    ratios = _ratios(summary, summary.x[None])[0]
    return ratios[:1], ratios[1:]


def _low_frequency_fit(summary: Summary) -> tuple[Floats, Integers]:
    """Return XᵀZ⁻¹X and its degrees of freedom: the part of χ² at the frequencies of the common process."""
    _, shares, _, x = Modes.of(np.zeros(1), summary.x * np.sqrt(summary.phi), summary.unitless_z)
    kept = shares > _ABSORBED * shares[:, -1:]
    return np.sum(x**2 / np.where(kept, shares, np.inf), axis=1), kept.sum(axis=1)


def _chance(chi2: Floats, dof: Integers) -> Floats:
    """Return the chance of a χ² so far from its expectation, on either side."""
    return 2 * np.minimum(chdtr(dof, chi2), chdtrc(dof, chi2))


def poor_fits(names: Sequence[str], chi2: Floats | None, dof: Integers | None) -> dict[str, str]:
    """Return the pulsars whose χ² is too far from its expectation, on either side, as "name (χ²/dof)"."""
    if chi2 is None or dof is None:
        return {}
    unlikely = _chance(chi2, dof) < _FALSE_ALARM / len(dof)
    poor = np.flatnonzero(unlikely & (abs(chi2 / dof - 1) > _HARMLESS)).tolist()
    return {names[a]: f"{names[a]} ({chi2[a] / dof[a]:.3g})" for a in poor}


def model_notices(summary: Summary) -> list[str]:
    """Return a notice for each fault of the model: the stored caveats, and those that the numbers show."""
    array = summary.array
    with recorded(quiet=True) as notices:
        notice_misplaced(map(Pulsar, array.names, array.directions, repeat("as stored")))
    if poor := poor_fits(array.names, summary.chi2, summary.dof):
        notices.append(
            f"the noise model is a poor fit: χ²/dof is far from 1 for {listing(poor.values())}. Errors and "
            "p-values assume that the model is right"
        )
    if poor := poor_fits(array.names, *_low_frequency_fit(summary)):
        notices.append(
            "the noise model is a poor fit at the common process's frequencies: χ²/dof is far from 1 for "
            f"{listing(poor.values())}. A bright source can cause that. If the noise model is wrong "
            "instead, errors and p-values are unreliable"
        )
    return [*summary.provenance.get("caveats", ()), *notices]


def pulsar_rows(summary: Summary) -> list[dict[str, Any]]:
    """Return each pulsar's amount of data, its goodness of fit and the S/N without it. None is unknown."""
    names, first, last = summary.array.names, summary.first_toa, summary.last_toa
    low_chi2, low_dof = _low_frequency_fit(summary)
    poor = poor_fits(names, low_chi2, low_dof) | poor_fits(names, summary.chi2, summary.dof)
    fields = {name: getattr(summary, name) for name in ("n_toas", "n_epochs", "chi2", "dof")} | {
        "span_years": None if first is None or last is None else (last - first) / YEAR,
        "low_frequency_chi2": low_chi2,
        "low_frequency_dof": low_dof,
        "low_frequency_p_value": _chance(low_chi2, low_dof),
        "snr_without": _measured(summary)[1],
    }
    return [
        {"name": name}
        | {key: None if values is None else values[a].item() for key, values in fields.items()}
        | {"poor_fit": name in poor}
        for a, name in enumerate(names)
    ]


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
