"""What a forecast returns, and how it prints."""

from dataclasses import dataclass

from .._shared.checks import Floats
from .._shared.text import columns

#: Beyond this, the fixed weights of the broadband statistic lose about a tenth or more.
_MANY_PULSARS = 120


@dataclass(frozen=True, eq=False)
class ForecastEpoch:
    """The forecast for one date. Errors are standard deviations of C_ℓ/C_0 under an isotropic background.

    Attributes:
        years: From now.
        span_years: The array's span by then.
        bin: The frequency bin that is used alone, counted from 1; or None for one sky at all frequencies.
        frequency: That bin's frequency in Hz, which falls as the span grows; or None.
        flat_error: The error on the one level of a flat spectrum. N equal sources give a level of 1/N.
        errors: The error at ℓ = 1, 2, … up to the forecast's `lmax`. They are infinite if the array cannot
            tell the bands apart.
        tail_error: The error on the last band, which holds all higher ℓ.
        detection_probability: The chance that the flat level reveals the forecast's `sources`, or None.
        highest_multipole: The highest ℓ whose error is below 1, or None if there is none.
        extrapolated: Whether that ℓ is at or past the grid's limit of 1.5·nside, from where the error is
            taken to grow as ℓ^3.5.
        nside: The grid that was used.
        bins: With `each_bin`, the same for each frequency bin alone.
    """

    years: float
    span_years: float
    bin: int | None
    frequency: float | None
    flat_error: float
    errors: Floats
    tail_error: float
    detection_probability: float | None
    highest_multipole: int | None
    extrapolated: bool
    nside: int
    bins: tuple["ForecastEpoch", ...] = ()


@dataclass(frozen=True)
class AddedPulsar:
    """A chosen candidate.

    Attributes:
        name: Its name.
        flat_error: The error on the flat level at the latest date, with it and those chosen before it.
        gain: The fraction by which it lowers that error.
    """

    name: str
    flat_error: float
    gain: float


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What an array will be able to say of anisotropy. Make one with `forecast_anisotropy`.

    Attributes:
        epochs: One for each date, in the order asked. They include the added pulsars.
        added: The chosen candidates, in the order of their choice.
        n_pulsars: How many pulsars there are, with those.
        log10_amplitude: Of the assumed background; likewise `gamma` and the number of `frequencies`.
        lmax: The last single multipole of the fit.
        sources: The number of equal sources in the sky to be detected, or None.
        false_alarm: The chance of a detection under isotropy.
        notices: Those that were given when the summary was made, if the source is one.
    """

    epochs: tuple[ForecastEpoch, ...]
    added: tuple[AddedPulsar, ...]
    n_pulsars: int
    log10_amplitude: float
    gamma: float
    frequencies: int
    lmax: int
    sources: int | None
    false_alarm: float
    notices: tuple[str, ...] = ()

    def __repr__(self) -> str:
        dates = len(self.epochs)
        return f"<Forecast for {self.n_pulsars} pulsars at {dates} date{'s' * (dates > 1)}>"

    @property
    def sky(self) -> str:
        """Which sky the epochs are for, in words."""
        chosen = self.epochs[0].bin
        return "the same at all frequencies" if chosen is None else f"that of bin {chosen} alone"

    def summary(self) -> str:
        """Return the text that ``ptapower forecast`` prints."""
        parts = [
            f"{self.n_pulsars} pulsars. Assumed: a background with log10 A = {self.log10_amplitude:.4g} and "
            f"γ = {self.gamma:.3g} in {self.frequencies} frequency bin{'s' * (self.frequencies > 1)},\n"
            "and timing that goes on as it is, with its noise known."
        ]
        if self.added:
            rows = [(p.name, f"{p.gain:.1%}", f"{p.flat_error:.3g}") for p in self.added]
            latest = max(epoch.years for epoch in self.epochs)
            parts.append(
                f"Chosen to lower the flat level's error {latest:g} years from now, and included below:\n"
                + columns([("pulsar", "gain", "flat error"), *rows])
            )
        parts.append(f"Errors on C_ℓ/C_0. The sky is {self.sky}:\n{self._table(self.epochs)}")
        parts += [
            f"Each bin alone, {epoch.years:g} years from now:\n{self._table(epoch.bins)}"
            for epoch in self.epochs
            if epoch.bins
        ]
        notes = ["highest ℓ: the highest whose error is below 1."]
        if any(row.extrapolated for epoch in self.epochs for row in (epoch, *epoch.bins)):
            notes[0] += " With ≈ it is extrapolated past the grid."
        if self.n_pulsars > _MANY_PULSARS and self.epochs[0].bin is None:
            notes.append(
                "The bins are combined optimally. With so many pulsars, one broadband ρ does less well."
            )
        if self.sources is not None:
            sky = "one source makes" if self.sources == 1 else f"{self.sources} equal sources make"
            notes.append(
                f"detection: the chance that the flat level shows it if {sky} all of the background,\n"
                f"  at {100 * self.false_alarm:g}% false alarms for each row."
            )
        return "\n\n".join([*parts, "\n".join(notes)])

    def _table(self, epochs: tuple[ForecastEpoch, ...]) -> str:
        rows = []
        for epoch in epochs:
            row = {"years": f"{epoch.years:g}", "span": f"{epoch.span_years:.1f}"}
            if epoch.frequency is not None:
                row |= {"bin": str(epoch.bin), "nHz": f"{1e9 * epoch.frequency:.2f}"}
            row["flat"] = _error(epoch.flat_error)
            row |= {f"ℓ={ell}": _error(error) for ell, error in enumerate(epoch.errors, 1)}
            row["highest ℓ"] = f"{'≈' * epoch.extrapolated}{epoch.highest_multipole or 'none'}"
            if epoch.detection_probability is not None:
                row["detection"] = f"{epoch.detection_probability:.0%}"
            rows.append(row)
        return columns([list(rows[0]), *(list(row.values()) for row in rows)], left=())


def _error(value: float) -> str:
    return f"{value:.0f}" if 9.95 <= value < 1e5 else f"{value:#.2g}"
