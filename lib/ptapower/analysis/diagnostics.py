"""What a summary says of its data: whether there is a background, and how well the model fits each pulsar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtr, chdtrc, logsumexp

from .._shared import checks
from .._shared.checks import Floats, Integers, read_only
from .._shared.text import columns
from ..paper.arrays import fibonacci_array
from ..paper.names import listing
from .overlap import isotropic_overlap, source_overlap
from .power_law import COMMON_PRIOR, YEAR

if TYPE_CHECKING:
    from .summary import Summary

#: The Bayes factor from which a common process counts as found: "strong", for Kass & Raftery (1995).
_STRONG_EVIDENCE = 20.0
#: Correlations with a higher S/N do not contradict a background. A source, of many tried, needs 1 more.
_CORRELATED = 3.0
#: Weaker ones do, if fewer than this share of simulated backgrounds have so low an S/N.
_CONTRADICTED = 0.002
NULL_DRAWS = 10_000
_BACKGROUND_DRAWS = 2000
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
    """

    snr_mean: float
    snr_std: float
    p_value: float
    snr_without: Floats


def signal_to_noise(overlap: Floats, x: Floats, z: Floats) -> Floats:
    """Return the S/N of the correlations Γ, and then that without each pulsar, shape (draws, 1 + N).

    `x` holds φ^½X, shape (draws, N, 2K), and `z` holds φ^½Zφ^½.
    """
    curve, sums = overlap - np.diag(np.diag(overlap)), np.empty((2, *x.shape[:2]))
    for draw, (own, matrices) in enumerate(zip(x, z, strict=True)):
        rows = matrices.reshape(len(own), -1).astype(float)
        sums[:, draw] = (curve * (own @ own.T)).sum(axis=1), (curve**2 * (rows @ rows.T)).sum(axis=1)
    signal, variance = sums.sum(axis=2, keepdims=True) / 2 - np.pad(sums, ((0, 0), (0, 0), (1, 0)))
    return np.asarray(signal / np.sqrt(np.where(variance > 1e-12 * variance[:, :1], variance, np.nan)))


def detection(summary: Summary) -> Detection:
    """Return the `Detection` of a summary."""
    ratios, without = _ratios(summary)
    nulls = _simulated_ratios(summary, NULL_DRAWS, np.eye(len(summary.array)))
    p_value = (1 + np.sum(nulls >= ratios.mean())) / (1 + NULL_DRAWS)
    return Detection(float(ratios.mean()), float(ratios.std()), float(p_value), read_only(without))


def why_no_background(summary: Summary) -> str | None:
    """Say why the data show no background to speak of, or return None if they show one."""
    fit = summary.noise_fit
    evidence = fit.log10_bayes_factor if fit else _log10_bayes_factor(summary)
    if evidence < np.log10(_STRONG_EVIDENCE):
        return f"the data do not need a common process (Bayes factor {10**evidence:.2g})"
    if (ratio := _ratios(summary)[0].mean()) < _CORRELATED:
        # One source can correlate a few pulsars strongly, in a pattern far from that of Hellings and Downs.
        places = fibonacci_array(48)
        skies = (source_overlap(summary.array, *at) for at in zip(places.ra_deg, places.dec_deg, strict=True))
        if any(_fixed_ratios(summary, sky)[0] > _CORRELATED + 1 for sky in skies):
            return None
        expected = _simulated_ratios(summary, _BACKGROUND_DRAWS, isotropic_overlap(summary.array))
        if ratio < np.quantile(expected, _CONTRADICTED):
            return (
                f"the correlations contradict one as strong as the common process (S/N {ratio:.1f}, where "
                f"about {np.median(expected):.1f} is expected)"
            )
    return None


def _ratios(summary: Summary) -> tuple[Floats, Floats]:
    """Return the S/N of each draw of the noise, and its mean without each pulsar."""
    if fit := summary.noise_fit:
        return fit.snr_draws, fit.snr_without
    ratios = _fixed_ratios(summary, isotropic_overlap(summary.array))
    return ratios[:1], ratios[1:]


def _fixed_ratios(summary: Summary, overlap: Floats) -> Floats:
    return signal_to_noise(overlap, summary.x[None] * np.sqrt(summary.phi), summary.unitless_z[None])[0]


def _simulated_ratios(summary: Summary, size: int, overlap: Floats) -> Floats:
    """Return the S/N of simulations. The seed is fixed, so a summary always gives the same verdict."""
    curve = isotropic_overlap(summary.array) - np.eye(len(summary.array))
    rng, rows, signals = np.random.default_rng(0), summary.unitless_z.reshape(len(curve), -1), []
    for _ in range(size // _AT_ONCE):
        x = summary.simulate(_AT_ONCE, rng=rng, overlap=overlap) * np.sqrt(summary.phi)
        signals.append(np.einsum("dai,dai->d", x, curve @ x) / 2)
    return np.asarray(np.concatenate(signals) / np.sqrt(np.sum(curve**2 * (rows @ rows.T)) / 2))


def _log10_bayes_factor(summary: Summary) -> float:
    """Return the evidence for a common process of any amplitude over none, with the other noise as given."""
    levels, vectors = np.linalg.eigh(summary.unitless_z)
    data = np.einsum("aij,ai->aj", vectors, summary.x * np.sqrt(summary.phi)).ravel() ** 2
    # The model's power is multiplied by 1 + excess. The first one removes it.
    excess = np.append(-1, 100.0 ** (np.linspace(*COMMON_PRIOR, 351) - summary.log10_amplitude) - 1)[:, None]
    total = 1 + excess * levels.ravel().clip(0, 1 - _ABSORBED)
    logs = (excess * data / total - np.log(total)).sum(axis=1) / 2
    return float(logsumexp(logs[1:] - logs[0], b=1 / (len(logs) - 1)) / np.log(10))


def low_frequency_fit(summary: Summary) -> tuple[Floats, Integers]:
    """Return XᵀZ⁻¹X and its degrees of freedom: the part of χ² at the frequencies of the common process."""
    levels, vectors = np.linalg.eigh(summary.unitless_z)
    kept = levels > _ABSORBED * levels[:, -1:]
    data = np.einsum("aij,ai->aj", vectors, summary.x * np.sqrt(summary.phi))
    return (data**2 / np.where(kept, levels, np.inf)).sum(axis=1), kept.sum(axis=1)


def is_poor(chi2: Floats, dof: Integers) -> Sequence[bool]:
    """Say for each pulsar whether χ² is too far from its expectation, on either side."""
    unlikely = 2 * np.minimum(chdtr(dof, chi2), chdtrc(dof, chi2)) < _FALSE_ALARM / len(dof)
    return [bool(poor) for poor in unlikely & (abs(chi2 / dof - 1) > _HARMLESS)]


def poor_fit_notices(summary: Summary) -> list[str]:
    """Return a notice for a poor fit of all the TOAs, and one for a poor fit at low frequencies."""
    tests = [(" at the common process's frequencies", *low_frequency_fit(summary))]
    if summary.chi2 is not None and summary.dof is not None:
        tests.insert(0, ("", summary.chi2, summary.dof))
    notices = []
    for where, chi2, dof in tests:
        rows = zip(summary.array.names, chi2 / dof, is_poor(chi2, dof), strict=True)
        if poor := [f"{name} ({ratio:.3g})" for name, ratio, bad in rows if bad]:
            cause = ", though a bright source can also do this" if where else ""
            notices.append(
                f"the noise model is a poor fit{where}: χ²/dof is far from 1 for {listing(poor)}. Errors and "
                f"p-values assume that the model is right{cause}"
            )
    return notices


def pulsar_rows(summary: Summary) -> list[dict[str, Any]]:
    """Return each pulsar's amount of data, its goodness of fit and the S/N without it. None is unknown."""
    low, low_dof = low_frequency_fit(summary)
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
        "snr_without": _ratios(summary)[1],
    }
    return [
        {key: None if values is None else values[a].item() for key, values in fields.items()}
        for a in range(len(summary.array))
    ]


def pulsar_table(summary: Summary) -> str:
    """Return the rows of `pulsar_rows` as aligned text."""
    lines = [("pulsar", "TOAs", "years", "χ²/dof", "at low f", "S/N without", "")]
    lines += [
        (
            row["name"],
            row["n_toas"] or "–",
            f"{row['span_years']:.1f}" if row["span_years"] else "–",
            f"{row['chi2'] / row['dof']:.3f}" if row["chi2"] and row["dof"] else "–",
            f"{row['low_frequency_chi2'] / row['low_frequency_dof']:.2f}",
            f"{row['snr_without']:.2f}" if np.isfinite(row["snr_without"]) else "–",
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
