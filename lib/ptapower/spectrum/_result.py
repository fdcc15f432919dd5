"""A spectrum measured from pair correlations."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from .._support._text import band_label, columns
from .._support._types import Floats, Integers, read_only
from ..errors import InputError

#: The largest C_ℓ/C_0 of a sky whose power is nowhere negative. One point source reaches it.
BOUND = 1.0


class BoundedBands:
    """Band powers with upper limits, beside `BOUND`."""

    cl_over_c0: Floats
    upper_limit: Floats

    @property
    def above_bound(self) -> NDArray[np.bool_]:
        """Whether each estimate is above 1, which no sky of positive power can give, shape (…, bands)."""
        return read_only(self.cl_over_c0 > BOUND)

    @property
    def constrained(self) -> NDArray[np.bool_]:
        """Whether each upper limit is below 1, and so excludes some possible sky, shape (…, bands)."""
        return read_only(self.upper_limit < BOUND)


@dataclass(frozen=True, eq=False)
class Spectrum(BoundedBands):
    """Band powers relative to the monopole. Make one with `measure_spectrum` or `fit_spectrum`.

    The leading axes (…) are the batch axes of ρ.

    Attributes:
        amplitude: The fitted A², shape (…).
        amplitude_error: Its standard error.
        bands: The lowest and highest ℓ of each band, shape (bands, 2).
        cl: The band powers in units of ρ², shape (…, bands). They can be negative.
        cl_covariance: Their covariance for the estimator's noise and fiducial sky, shape (bands, bands). Its
            unit is ρ⁴, so it alone leaves the range of a double for ρ beyond about 1e±75.
        cl_over_c0: The band powers over the fitted C_0, shape (…, bands).
        error: The standard deviation of `cl` over the fitted C_0. The amplitude's own error, which scales
            all the bands together, is not in it.
        p_value: The chance that an isotropic sky gives an estimate this high, for each band alone.
        upper_limit: The 95% upper limit on `cl_over_c0`. It is infinite if the band cannot be bounded.
        global_p_value: The chance that an isotropic sky gives so small a `p_value` in any band, shape (…).
        p_value_method: ``"gaussian"`` for Gaussian simulations, or ``"null draws"`` for the caller's own.
        n_null_draws: The number of draws behind the p-values.
        notices: The text of each `PtapowerWarning` that the fit gave.
    """

    amplitude: Floats
    amplitude_error: float
    bands: Integers
    cl: Floats
    cl_covariance: Floats
    cl_over_c0: Floats
    error: Floats
    p_value: Floats
    upper_limit: Floats
    _: KW_ONLY
    global_p_value: Floats | None = None
    p_value_method: str = "gaussian"
    n_null_draws: int = 0
    notices: tuple[str, ...] = ()

    def summary(self) -> str:
        """Return one fit as text, as ``ptapower spectrum`` prints it. The notices are not in it."""
        if self.cl.ndim != 1:
            raise InputError(f"summary needs one spectrum, not a batch of shape {self.cl.shape[:-1]}")
        marks = np.where(self.above_bound, "*", " " if self.above_bound.any() else "")
        rows = [
            (
                band_label(*band),
                f"{self.cl_over_c0[i]:.3g}{marks[i]}",
                f"{self.error[i]:.3g}",
                f"{self.p_value[i]:.3g}",
                f"{self.upper_limit[i]:.3g}" if self.constrained[i] else "no constraint",
            )
            for i, band in enumerate(self.bands)
        ]
        lines = [f"A² = {self.amplitude:.4g} ± {self.amplitude_error:.4g}"]
        if self.global_p_value is not None:
            source = "Gaussian simulations" if self.p_value_method == "gaussian" else "supplied null draws"
            lines.append(
                f"Isotropy, over all bands: p = {self.global_p_value:.3g}, from {self.n_null_draws} {source}"
            )
        lines += ["", columns([("ℓ", "C_ℓ/C_0", "error", "p-value", "95% limit"), *rows])]
        if self.above_bound.any():
            lines += ["", "* above 1, which no sky of positive power can give"]
        return "\n".join(lines)
