"""From a summary of timing residuals to a calibrated spectrum, in one call."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._shared import checks
from .._shared.checks import Floats, Integers, read_only
from .._shared.notices import notify
from .._shared.text import band_label, columns
from ..paper.response import P00_PER_AMPLITUDE
from .calibration import DEFAULT_DRAWS, Channel, analyse, checked_bands, power_ratio
from .gaussian_fit import BOUND, BoundedBands
from .summary import Summary, earlier_notices


@dataclass(frozen=True, eq=False)
class FlatLevel:
    """The one level of a spectrum that is flat at ℓ ≥ 1. N equal point sources give 1/N.

    Attributes:
        cl_over_c0: The estimate.
        error: Its scatter for an isotropic background.
        p_value: The chance that an isotropic background gives an estimate this high.
        upper_limit: The 95% upper limit. It is 1 if the data exclude no positive sky.
        weights: If the spectrum is not flat, the level is the bands' mean with these weights, shape (bands,).
    """

    cl_over_c0: float
    error: float
    p_value: float
    upper_limit: float
    weights: Floats

    @property
    def above_bound(self) -> bool:
        """Whether the estimate is above 1."""
        return self.cl_over_c0 > BOUND

    @property
    def constrained(self) -> bool:
        """Whether the upper limit is below 1."""
        return self.upper_limit < BOUND


@dataclass(frozen=True, eq=False, repr=False)
class SummarySpectrum(BoundedBands):
    """Band powers relative to the monopole of the common process. Make one with `summary_spectrum`.

    Attributes:
        bin: The frequency bin, counted from 1, or None for all of them together.
        frequency: That bin's frequency in Hz, or None.
        bands: The lowest and highest ℓ of each band, shape (bands, 2).
        cl_over_c0: The estimates, shape (bands,). Noise can put them below 0 or above 1, where no sky is.
        cl: The same in units of ρ².
        error: The scatter of `cl_over_c0` for an isotropic background.
        p_value: The chance that an isotropic background gives an estimate this high, for each band alone.
        upper_limit: The 95% upper limit on `cl_over_c0`. It is 1 where the data exclude no positive sky.
        flat: The level of a spectrum that is flat at ℓ ≥ 1, as point sources give. It has one `cl_over_c0`,
            `error`, `p_value`, `upper_limit`, `above_bound` and `constrained`, and the `weights` with which
            it averages the bands of a spectrum that is not flat.
        global_p_value: One p-value for isotropy over every band, flat level and bin that was tried. The
            members of `bins` carry the same one.
        model_amplitude: A² of the common process, which sets C_0.
        amplitude: A² from the Hellings–Downs fit with the full pair covariance. It is not used.
        amplitude_error: Its standard error.
        n_draws: The number of isotropic simulations.
        bins: With ``each_bin``, the spectrum of each frequency bin.
        notices: The text of each warning that was given.
    """

    bin: int | None
    frequency: float | None
    bands: Integers
    cl_over_c0: Floats
    cl: Floats
    error: Floats
    p_value: Floats
    upper_limit: Floats
    flat: FlatLevel
    global_p_value: float
    model_amplitude: float
    amplitude: float
    amplitude_error: float
    n_draws: int
    bins: tuple["SummarySpectrum", ...] = ()
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        return f"<SummarySpectrum in {len(self.bands)} bands, {self._name()}>"

    def summary(self) -> str:
        """Return the result as text, as ``ptapower spectrum`` prints it."""
        flat = self.flat
        values = zip(self.cl_over_c0, self.error, self.p_value, self.upper_limit, strict=True)
        rows = [(band_label(*band), *_cells(*row)) for band, row in zip(self.bands, values, strict=True)]
        rows.append(("flat", *_cells(flat.cl_over_c0, flat.error, flat.p_value, flat.upper_limit)))
        parts = [
            f"Common process, which sets C_0: A² = {self.model_amplitude:.4g}\n"
            f"Hellings–Downs fit, with the pair covariance: A² = {self.amplitude:.4g} ± "
            f"{self.amplitude_error:.4g}",
            f"{self._name().replace('b', 'B', 1)}\n{_table(['ℓ'], rows)}",
        ]
        if self.bins:
            parts.append(f"The flat level in each bin\n{_table(['bin', 'nHz'], _bin_rows(self.bins))}")
        if "*" in "".join(parts):
            parts[-1] += "\n\n* above 1, which no sky of positive power can give"
        tried = f"the bands and flat level{'s of every bin' if self.bins else ''}"
        tried += ", and broadband" if self.bins and self.bin is None else ""
        parts.append(
            f"p-value for isotropy, over {tried}: {self.global_p_value:.3g}\n"
            f"Errors and p-values are from {self.n_draws} isotropic simulations. All results take the noise "
            "model as\nfixed, and the whole common process as a Gaussian gravitational-wave background."
        )
        return "\n\n".join(parts)

    def _name(self) -> str:
        if self.frequency is None:
            return "broadband"
        return f"bin {self.bin}, at {1e9 * self.frequency:.3g} nHz"


def _cells(value: float, error: float, p_value: float, limit: float) -> tuple[str, ...]:
    mark, bound = "*" if value > BOUND else " ", f"{limit:.3g}" if limit < BOUND else "no constraint"
    return f"{value:.3g}{mark}", f"{error:.3g}", f"{p_value:.3g}", bound


def _bin_rows(bins: Sequence[SummarySpectrum]) -> list[tuple[str, ...]]:
    return [
        (
            str(each.bin),
            f"{1e9 * (each.frequency or 0):.3g}",
            *_cells(each.flat.cl_over_c0, each.flat.error, each.flat.p_value, each.flat.upper_limit),
        )
        for each in bins
    ]


def _table(names: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return columns([(*names, "C_ℓ/C_0 ", "error", "p-value", "95% limit"), *rows])


_SIGNIFICANT, _SUGGESTIVE = 0.01, 0.05
#: The Hellings–Downs fit is at odds with the common process beyond so many standard errors.
_AT_ODDS = 3.0


def summary_spectrum(
    summary: Summary,
    *,
    rng: np.random.Generator | int,
    bin: int | None = None,
    each_bin: bool = False,
    lmax: int | None = None,
    tail: int | None = None,
    n_draws: int = DEFAULT_DRAWS,
    progress: bool = False,
) -> SummarySpectrum:
    """Return C_ℓ/C_0 in each band and as one flat level, with errors, p-values and upper limits.

    The band powers are quadratic in the correlations (Tegmark 1997, arXiv:astro-ph/9611174). Their noise bias
    is taken from the data, as in CMB lensing (Namikawa, Hanson and Takahashi 2013, arXiv:1209.0091), and
    their windows include the sky's effect on the covariance of the correlations. So the mean is right for
    any sky that has no preferred orientation, however far from Gaussian. Errors and p-values come from exact
    isotropic simulations, and limits from simulations of a point source.

    The noise model is taken as fixed, and C_0 is that of its common process. One bin's result takes the sky
    to be the same in the bins that the timing model mixes with it.

    Args:
        summary: From `correlate` or `read_summary`, with at least four pulsars.
        rng: A generator or a seed, for the simulations.
        bin: One frequency bin, counted from 1. The default is all of them together.
        each_bin: Also give each bin alone, in ``bins``. The global p-value then allows for all of them.
        lmax: The last single multipole. The default is 6, or ℓ_Npair if that is lower.
        tail: Where the last band ends. The default is 40, or 6·lmax if that is higher.
        n_draws: The number of isotropic simulations, at least 100. No p-value is below 1/(n_draws + 1).
        progress: Show a progress bar on a terminal.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(20), rng=0, rms_ns=20)
        >>> found = pp.summary_spectrum(pp.correlate(pulsars), rng=0, lmax=2, n_draws=200)
        >>> found.bands.tolist()
        [[1, 1], [2, 2], [3, 40]]
        >>> found.global_p_value > 0.05
        True
    """
    checks.instance("summary", summary, Summary, "correlate")
    summary.coefficients(bin)
    bin, bands = None if bin is None else int(bin), read_only(checked_bands(summary, lmax, tail))
    each = list(range(1, len(summary.frequencies) + 1)) if each_bin else []
    bins = list(dict.fromkeys([bin, *each]))
    # A second data set has no more power than the model, to show whether an excess explains a small p-value.
    excess = max(float(power_ratio(summary, summary.x)), 1.0)
    x = np.stack([summary.x, summary.x / np.sqrt(excess)])
    channels, (p_value, scaled) = analyse(
        summary, x, bands, bins, rng=rng, n_draws=n_draws, progress=progress
    )
    spectra = {
        key: _spectrum(summary, key, bands, channel, float(p_value), int(n_draws))
        for key, channel in zip(bins, channels, strict=True)
    }
    result = replace(spectra[bin], bins=tuple(spectra[key] for key in each))
    notices = (*_notices(summary, result), *_significance_notices(result, excess, float(scaled)))
    notify(*notices)
    return replace(result, notices=notices)


def _spectrum(
    summary: Summary, bin: int | None, bands: Integers, channel: Channel, p_value: float, n_draws: int
) -> SummarySpectrum:
    table = read_only(
        np.array([channel.estimates[0], channel.errors, channel.p_values[0], channel.limits[0]])
    )
    power = 100.0**summary.log10_amplitude
    estimate, error, flat_p_value, limit = table[:, -1].tolist()
    return SummarySpectrum(
        bin=bin,
        frequency=None if bin is None else float(summary.frequencies[bin - 1]),
        bands=bands,
        cl_over_c0=table[0, :-1],
        cl=read_only(table[0, :-1] * (P00_PER_AMPLITUDE * power) ** 2),
        error=table[1, :-1],
        p_value=table[2, :-1],
        upper_limit=table[3, :-1],
        flat=FlatLevel(estimate, error, flat_p_value, limit, read_only(channel.flat_weights)),
        global_p_value=p_value,
        model_amplitude=power,
        amplitude=power * float(channel.amplitudes[0]),
        amplitude_error=power * channel.amplitude_error,
        n_draws=n_draws,
    )


def _notices(summary: Summary, found: SummarySpectrum) -> Iterator[str]:
    yield from earlier_notices(summary)
    names = np.array([*(f"ℓ = {band_label(*band)}" for band in found.bands), "the flat level"])
    above = names[np.append(found.above_bound, found.flat.above_bound)].tolist()
    if count := sum(bool(each.above_bound.any()) or each.flat.above_bound for each in found.bins):
        above.append(f"some ℓ in {count} of the {len(found.bins)} bins")
    if above:
        yield (
            f"C_ℓ/C_0 is estimated above 1 for {', '.join(above)}. No positive sky reaches that, so the "
            "excess is scatter, or power that the model lacks."
        )
    loose = names[~np.append(found.constrained, found.flat.constrained)].tolist()
    if loose:
        where = "any band or for the flat level" if len(loose) == len(names) else ", ".join(loose)
        yield f"There is no constraint for {where}: the data allow C_ℓ/C_0 = 1, the most that a sky can have."
    first, last = found.bands[-1].tolist()
    if last < 3 * first:
        yield (
            f"The last band ends at ℓ = {last}, so any power above that leaks into the estimates. For point "
            "sources, let it end at about six times its first multipole."
        )
    if abs(found.amplitude - found.model_amplitude) > _AT_ODDS * found.amplitude_error:
        yield (
            f"The Hellings–Downs fit gives {found.amplitude / found.model_amplitude:.2g} ± "
            f"{found.amplitude_error / found.model_amplitude:.2g} times the power of the common process, "
            "which sets C_0. Either the sky is far from isotropic, or that process is not the background's."
        )


def _significance_notices(found: SummarySpectrum, excess: float, scaled_p_value: float) -> Iterator[str]:
    if found.global_p_value <= _SUGGESTIVE and scaled_p_value > max(2 * found.global_p_value, _SIGNIFICANT):
        yield (
            f"The data have {excess:.3g} times the model's power, which makes p-values too small. Scaled "
            f"down to the model, their global p-value is {scaled_p_value:.2g}. Check the noise and the "
            "common amplitude before claiming anisotropy."
        )
    elif found.global_p_value <= _SIGNIFICANT:
        yield (
            "These data disfavour isotropy, if the noise model is right. The errors are those of an "
            "isotropic background, and an anisotropic one scatters more."
        )
    if found.global_p_value < 1.5 / (found.n_draws + 1):
        yield f"None of the {found.n_draws} simulations is as extreme, so more draws may lower the p-value."
