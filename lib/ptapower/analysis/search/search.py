"""The whole search for anisotropy, in one call."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks, sphere
from ..._shared.errors import InputError
from ..._shared.notices import notify, recorded
from ..._shared.threads import progress_bar
from ...words import finding, search as words
from ..timing.summary import Summary
from .binary import BinarySearch, search_binary
from .place import Located
from .priors import SmoothPrior, SourcePrior
from .skies import Sky
from .source import search_source
from .weighing import Scales, WeighedSkies


@dataclass(frozen=True, eq=False, repr=False)
class SkySearch:
    """The Bayes factors, limits and posterior maps of `search_sky`.

    Attributes:
        data: The summary that was searched.
        sources: The result for the prior of a few point sources.
        smooth: That for the smooth square-root prior.
        skies: That for the user's own skies, or None.
        source: One source that shines at all frequencies, against an isotropic background.
        binary: One steady binary, with the limits on its strain. It is None if the summary lacks the times of
            its TOAs.
        direction: The RA and Dec in degrees towards which those limits hold, or None if over the sky.
        trusts_noise: Whether the noise was fitted here, or stated to be known. If not, there are no limits.
        notices: The text of each warning that was given.
    """

    data: Summary
    sources: WeighedSkies
    smooth: WeighedSkies
    skies: WeighedSkies | None
    source: Located
    binary: BinarySearch | None
    direction: tuple[float, float] | None
    trusts_noise: bool
    notices: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<SkySearch of {len(self.data.array)} pulsars>"

    @property
    def priors(self) -> dict[str, WeighedSkies]:
        """The result for each prior that was weighed, by the name of its attribute."""
        weighed = {"sources": self.sources, "smooth": self.smooth, "skies": self.skies}
        return {name: each for name, each in weighed.items() if each}

    @property
    def strain_limits(self) -> list[tuple[float, float]]:
        """Each trial frequency in Hz that has a 95% upper limit on a binary's h₀, with that limit."""
        if self.binary is None or not self.trusts_noise:
            return []
        both = np.column_stack([self.binary.limit_frequencies, self.binary.limits])
        return [(frequency, limit) for frequency, limit in both.tolist() if np.isfinite(limit)]

    def summary(self) -> str:
        """Return the result as text, as ``ptapower search`` prints it."""
        return words.overview(self)


def search_sky(
    summary: Summary,
    *,
    rng: np.random.Generator | int = 0,
    skies: Sequence[Sky] | ArrayLike | None = None,
    direction: tuple[float, float] | None = None,
    log10_amplitude: float | None = None,
    known_noise: bool = False,
    progress: bool = False,
) -> SkySearch:
    """Search a summary for anisotropic skies, for one bright source, and for one binary.

    Every result comes from the likelihood of `SkyLikelihood`, with each pulsar's red noise and the amplitude
    integrated out. Limits on C_ℓ/C_0 need a background, found or assumed. Those on a binary's strain do not.
    A summary with a clock or ephemeris error is refused, unless one binary explains it better.

    Args:
        summary: The data, from `correlate` or `read_summary`.
        rng: A generator or a seed, for drawing the skies.
        skies: A prior of your own, whose skies are equally likely: those of `read_skies`, or HEALPix maps of
            power in RING order, shape (pixels,) or (skies, pixels).
        direction: The RA and Dec in degrees towards which to limit a binary's strain. The default is the
            whole sky.
        log10_amplitude: Assume a background of this amplitude.
        known_noise: For a summary whose noise was given: state that this noise is the truth, and was not
            fitted to the same data. Without that, such a summary gets Bayes factors and no limits.
        progress: Show a progress bar on a terminal.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(8), rng=0, frequencies=3)
        >>> found = pp.search_sky(pp.correlate(pulsars, frequencies=3))
        >>> round(found.sources.limits[0].prior_limit, 2), found.source.is_found
        (0.95, False)
    """
    if not isinstance(summary, Summary):
        raise InputError("the search needs a summary, from correlate: a table of pairs has no likelihood")
    stream, own_skies, towards = checks.generator(rng), _checked_skies(skies), _checked_direction(direction)
    with recorded() as notices, progress_bar("Search", progress, unit="skies") as bar:
        summary = summary.current
        if log10_amplitude is not None:
            summary = summary.assuming(log10_amplitude)
        notify(*summary.notices)
        binary = None if summary.first_toa is None else search_binary(summary, direction=towards)
        _refuse_an_error(summary, binary)
        trusts_noise = known_noise or summary.noise_fit is not None
        scales = Scales(summary, trusts_noise and summary.has_background, bar)
        sources = scales.weigh_prior(SourcePrior(summary.array), stream)
        smooth = scales.weigh_prior(SmoothPrior(summary.array), stream)
        if sources.log10_bayes_factor > max(smooth.log10_bayes_factor, 0) + 1:
            smooth = smooth.without_limits()  # They would not hold for the sources that the data show.
        own = scales.weigh_list(own_skies) if own_skies else None
        source = search_source(scales)
    return SkySearch(summary, sources, smooth, own, source, binary, direction, trusts_noise, tuple(notices))


def _refuse_an_error(summary: Summary, binary: BinarySearch | None) -> None:
    """Refuse data with a clock or ephemeris error, unless a loud binary has imitated one."""
    error = max(summary.log10_bayes_factors[name] for name in ("clock", "ephemeris"))
    imitated = binary is not None and binary.log10_bayes_factor > error + 1
    if summary.finding == "clock or ephemeris error" and not imitated:
        tried = "No binary explains it better. " if binary else ""
        raise InputError(f"{finding.finding(summary)} {tried}{finding.no_verdict()}")


def _checked_skies(skies: Any) -> list[Sky]:
    if skies is None:
        return []
    if isinstance(skies, Sequence) and skies and all(isinstance(sky, Sky) for sky in skies):
        return list(skies)
    return [Sky.of_map(each) for each in np.atleast_2d(checks.finite("skies", skies))]


def _checked_direction(direction: tuple[float, float] | None) -> checks.Floats | None:
    if direction is None:
        return None
    angles = checks.finite("direction", direction)
    if angles.shape != (2,) or abs(angles[1]) > 90:
        raise InputError(f"a direction is an RA, and a Dec between −90 and 90, in degrees, not {direction}")
    return sphere.direction(*angles)
