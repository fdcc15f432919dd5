"""What `summary_spectrum` returns, and how it reads as text."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..._support._text import band_label, columns
from ..._support._types import Floats, Integers
from .._result import BOUND, BoundedBands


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
