"""What a summary says of its data: whether there is a background, and how well the model fits each pulsar."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import chdtr, chdtrc, logsumexp

from ..._shared import checks
from ..._shared.checks import Floats, Integers, read_only
from ..._shared.notices import recorded
from ..._shared.text import columns, listing
from ...arrays.names import Pulsar, notice_misplaced
from ...paper.arrays import fibonacci_array
from .overlap import isotropic_overlap, source_overlap
from .power_law import COMMON_PRIOR, YEAR

if TYPE_CHECKING:
    from .summary import Summary

#: The Bayes factor from which a common process counts as found: "strong", for Kass & Raftery (1995).
STRONG_EVIDENCE = 20.0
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

    `x` holds φ^½X, shape (draws, N, 2K), and `z` holds φ^½Zφ^½: one for each draw, or one for all.
    """
    curve = overlap - np.diag(np.diag(overlap))
    rows = (each.reshape(len(each), -1).astype(float) for each in z)
    signals = np.einsum("dai,dai->da", x, curve @ x)
    variances = np.array([(curve**2 * (each @ each.T)).sum(axis=1) for each in rows])
    # Those are sums over each pulsar's pairs, so together they count every pair twice.
    signal, variance = (
        s.sum(axis=1)[:, None] / 2 - np.pad(s, [(0, 0), (1, 0)]) for s in (signals, variances)
    )
    return np.asarray(signal / np.sqrt(np.where(variance > 1e-12 * variance[:, :1], variance, np.nan)))


def detection(summary: Summary) -> Detection:
    """Return the `Detection` of a summary."""
    ratios, without = _measured(summary)
    nulls = _simulated(summary, NULL_DRAWS, np.eye(len(summary.array)))
    p_value = (1 + np.sum(nulls >= ratios.mean())) / (1 + NULL_DRAWS)
    return Detection(float(ratios.mean()), float(ratios.std()), float(p_value), read_only(without))


def why_no_background(summary: Summary) -> str | None:
    """Say why the data show no background to speak of, or return None if they show one."""
    fit = summary.noise_fit
    evidence = fit.log10_bayes_factor if fit else _log10_bayes_factor(summary)
    if evidence < np.log10(STRONG_EVIDENCE):
        return f"the data do not need a common process (Bayes factor {10**evidence:.2g})"
    if (ratio := _measured(summary)[0].mean()) < _CORRELATED:
        # One source can correlate a few pulsars strongly, in a pattern far from that of Hellings and Downs.
        places = fibonacci_array(48)
        skies = (source_overlap(summary.array, *at) for at in zip(places.ra_deg, places.dec_deg, strict=True))
        if any(_ratios(summary, summary.x[None], sky)[0, 0] > _CORRELATED + 1 for sky in skies):
            return None
        expected = _simulated(summary, _BACKGROUND_DRAWS, isotropic_overlap(summary.array))
        if ratio < np.quantile(expected, _CONTRADICTED):
            return (
                f"the correlations contradict one as strong as the common process (S/N {ratio:.1f}, where "
                f"about {np.median(expected):.1f} is expected)"
            )
    return None


def _ratios(summary: Summary, x: Floats, overlap: Floats | None = None) -> Floats:
    """Return `signal_to_noise` for some X under the summary's noise. The default Γ is the isotropic one."""
    overlap = isotropic_overlap(summary.array) if overlap is None else overlap
    return signal_to_noise(overlap, x * np.sqrt(summary.phi), summary.unitless_z[None])


def _measured(summary: Summary) -> tuple[Floats, Floats]:
    """Return the S/N of each draw of the noise, and its mean without each pulsar."""
    if fit := summary.noise_fit:
        return fit.snr_draws, fit.snr_without
    ratios = _ratios(summary, summary.x[None])[0]
    return ratios[:1], ratios[1:]


def _simulated(summary: Summary, size: int, overlap: Floats) -> Floats:
    """Return the S/N of simulations. The seed is fixed, so a summary always gives the same verdict."""
    rng = np.random.default_rng(0)
    draws = (summary.simulate(_AT_ONCE, rng=rng, overlap=overlap) for _ in range(size // _AT_ONCE))
    return np.concatenate([_ratios(summary, x)[:, 0] for x in draws])


def _modes(summary: Summary) -> tuple[Floats, Floats]:
    """Return the variance of each independent mode of each pulsar's φ^½X, and its measured square."""
    levels, vectors = np.linalg.eigh(summary.unitless_z)
    return levels, np.einsum("aij,ai->aj", vectors, summary.x * np.sqrt(summary.phi)) ** 2


def _log10_bayes_factor(summary: Summary) -> float:
    """Return the evidence for a common process of any amplitude over none, with the other noise as given."""
    levels, squares = map(np.ravel, _modes(summary))
    # The model's power is multiplied by 1 + excess. The first one removes it.
    excess = np.append(-1, 100.0 ** (np.linspace(*COMMON_PRIOR, 351) - summary.log10_amplitude) - 1)[:, None]
    total = 1 + excess * levels.clip(0, 1 - _ABSORBED)
    logs = (excess * squares / total - np.log(total)).sum(axis=1) / 2
    return float(logsumexp(logs[1:] - logs[0], b=1 / (len(logs) - 1)) / np.log(10))


def _low_frequency_fit(summary: Summary) -> tuple[Floats, Integers]:
    """Return XᵀZ⁻¹X and its degrees of freedom: the part of χ² at the frequencies of the common process."""
    levels, squares = _modes(summary)
    kept = levels > _ABSORBED * levels[:, -1:]
    return (squares / np.where(kept, levels, np.inf)).sum(axis=1), kept.sum(axis=1)


def poor_fits(names: Sequence[str], chi2: Floats | None, dof: Integers | None) -> dict[str, str]:
    """Return the pulsars whose χ² is too far from its expectation, on either side, as "name (χ²/dof)"."""
    if chi2 is None or dof is None:
        return {}
    unlikely = 2 * np.minimum(chdtr(dof, chi2), chdtrc(dof, chi2)) < _FALSE_ALARM / len(dof)
    poor = np.flatnonzero(unlikely & (abs(chi2 / dof - 1) > _HARMLESS)).tolist()
    return {names[a]: f"{names[a]} ({chi2[a] / dof[a]:.3g})" for a in poor}


def model_notices(summary: Summary) -> list[str]:
    """Return a notice for each fault of the model: the stored caveats, and those that the numbers show."""
    array, fit, given = summary.array, summary.noise_fit, summary.log10_amplitude
    with recorded(quiet=True) as notices:
        notice_misplaced(map(Pulsar, array.names, array.directions, repeat("as stored")))
    if fit and abs(fit.log10_amplitude - given) > 3 * fit.log10_amplitude_error:
        preferred = f"{fit.log10_amplitude:.2f} ± {fit.log10_amplitude_error:.2f}"
        notices.append(f"the data prefer log10 A = {preferred} to the {given:.2f} that was given")
    whole = summary.chi2, summary.dof
    for where, test in ("", whole), (" at the common process's frequencies", _low_frequency_fit(summary)):
        if poor := listing(poor_fits(array.names, *test).values()):
            notices.append(
                f"the noise model is a poor fit{where}: χ²/dof is far from 1 for {poor}. Errors and p-values "
                f"assume that the model is right{', though a bright source can also do this' * bool(where)}"
            )
    return [*summary.provenance.get("caveats", ()), *notices]


def pulsar_rows(summary: Summary) -> list[dict[str, Any]]:
    """Return each pulsar's amount of data, its goodness of fit and the S/N without it. None is unknown."""
    names, first, last = summary.array.names, summary.first_toa, summary.last_toa
    low = _low_frequency_fit(summary)
    poor = poor_fits(names, *low) | poor_fits(names, summary.chi2, summary.dof)
    fields = {name: getattr(summary, name) for name in ("n_toas", "n_epochs", "chi2", "dof")} | {
        "span_years": None if first is None or last is None else (last - first) / YEAR,
        "low_frequency_chi2": low[0],
        "low_frequency_dof": low[1],
        "snr_without": _measured(summary)[1],
    }
    rows = [{key: None if v is None else v[a].item() for key, v in fields.items()} for a in range(len(names))]
    return [{"name": name, **row, "poor_fit": name in poor} for name, row in zip(names, rows, strict=True)]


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
