"""The few numbers for each pulsar from which all correlations and simulations follow."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._shared import checks, memory
from ..._shared.checks import Floats, Integers, read_only
from ..._shared.errors import InputError
from ..._shared.notices import notify
from ..._shared.text import listing
from ...arrays.names import identity
from ...paper.arrays import PulsarArray
from ...paper.response import hellings_downs
from ...words import finding as words
from .diagnostics import Detection, detection, model_notices
from .evidence import Evidence, compare, explanations, require_allowed
from .noise_fit import NoiseFit, fit_noise, statistics, unknown_red_noise
from .overlap import isotropic_overlap, overlap_root
from .power_law import BINARY_GAMMA, LOG10_AMPLITUDES, YEAR, power_law
from .pulsar_terms import GivenNoise, UnknownRedNoise
from .residuals import shaped

#: One frequency bin, counted from 1; several, taken together; or None for all of them.
Bins: TypeAlias = int | Iterable[int] | None
# Other codes get Z as a difference of large terms, which leaves this much round-off in φ^½ Z φ^½.
_ROUND_OFF = 1e-4
_COUNTS = ("n_toas", "n_epochs", "dof")
#: The fields that have a value for each pulsar, and may be None.
PER_PULSAR = ("first_toa", "last_toa", "chi2", *_COUNTS)
#: The default of a field that then follows from the others.
_DERIVED: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """An array's residuals, reduced to X = BᵀP⁻¹r and Z = BᵀP⁻¹B for each of its N pulsars.

    B holds a sine and then a cosine for each of K frequencies. P is the pulsar's whole covariance, the common
    process included, with the timing model marginalized (Chamberlin et al. 2015, arXiv:1410.8256). Make one
    with `correlate`, `read_summary` or `summary_from_enterprise`, or from arrays, which are copied.

    Attributes:
        array: The pulsars.
        x: X in s⁻¹, shape (N, 2K).
        z: Z in s⁻², shape (N, 2K, 2K).
        phi: The common process's variance φ of each coefficient, in s², shape (2K,).
        frequencies: In Hz, increasing, shape (K,).
        log10_amplitude: log10 A of the common process. ρ is in units in which ⟨ρ⟩ = A²·HD. The default is
            that of the power law nearest to φ.
        gamma: Its spectral index, with the same default.
        span_years: The array's span. The default is the period of the first frequency.
        first_toa: Each pulsar's first TOA in seconds, shape (N,); likewise `last_toa`. These and the next
            four may be None.
        n_toas: The number of each pulsar's TOAs.
        n_epochs: The number of days on which it has a TOA.
        chi2: Its goodness of fit, rᵀP⁻¹r.
        dof: The degrees of freedom of that: TOAs less independent timing parameters.
        noise_fit: If the red noise was fitted, what `without` and the spectrum need to fit it again. P
            then has its posterior median at each frequency, and that of log10 A.
        provenance: Where the numbers came from, as anything that JSON can hold.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(6), rng=1)
        >>> summary = pp.correlate(pulsars, red_noise="separate")
        >>> rho, sigma = summary.correlations()
        >>> rho.shape, summary.pair_covariance(bin=1).shape
        ((15,), (15, 15))
        >>> summary.correlations(x=summary.simulate(100, rng=2))[0].shape
        (100, 15)
    """

    array: PulsarArray
    x: Floats
    z: Floats
    phi: Floats
    _: KW_ONLY
    frequencies: Floats
    log10_amplitude: float = _DERIVED
    gamma: float = _DERIVED
    span_years: float = _DERIVED
    first_toa: Floats | None = None
    last_toa: Floats | None = None
    n_toas: Integers | None = None
    n_epochs: Integers | None = None
    chi2: Floats | None = None
    dof: Integers | None = None
    noise_fit: NoiseFit | None = None
    provenance: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        fields, count = vars(self), len(self.array)
        hertz = fields["frequencies"] = shaped("frequencies", self.frequencies, (np.size(self.frequencies),))
        if not hertz.size or (np.diff(hertz, prepend=0) <= 0).any():
            raise InputError("frequencies must list each frequency once, in Hz, positive and increasing")
        phi = fields["phi"] = shaped("phi", self.phi, (2 * len(hertz),))
        if (phi <= 0).any() or not np.allclose(phi[::2], phi[1::2], rtol=1e-9, atol=0):
            raise InputError("phi must be positive, with the sine and the cosine of each frequency adjacent")
        fields["x"] = shaped("x", self.x, (count, len(phi)))
        fields["z"] = _checked_z(shaped("z", self.z, (count, len(phi), len(phi))), phi, self.array.names)
        for name in (name for name in PER_PULSAR if fields[name] is not None):
            values = shaped(name, fields[name], (count,))
            fields[name] = read_only(values.astype(np.int64)) if name in _COUNTS else values
        if self.span_years is _DERIVED:
            fields["span_years"] = float(1 / (hertz[0] * YEAR))
        if self.gamma is _DERIVED:
            fields["gamma"] = (
                -np.polyfit(np.log(hertz), np.log(phi[::2]), 1)[0] if hertz[1:].size else BINARY_GAMMA
            )
        if self.log10_amplitude is _DERIVED:
            shape = power_law(0, self.gamma, hertz, self.span_years * YEAR)
            fields["log10_amplitude"] = float(np.log10(phi / shape).mean() / 2)
        for name, low, high in (("span_years", 0, 1e6), ("gamma", -50, 50), ("log10_amplitude", -50, 50)):
            fields[name] = checks.number(name, fields[name], low, high, open_low=True)

    def __repr__(self) -> str:
        return f"<Summary of {len(self.array)} pulsars at {len(self.frequencies)} frequencies>"

    @property
    def noise_from(self) -> str:
        """How the red noise was found: "given", "fitted" or "fitted at a given amplitude"."""
        if self.noise_fit is None:
            return "given"
        return "fitted at a given amplitude" if self.noise_fit.amplitude_given else "fitted"

    @property
    def noise_statement(self) -> str:
        """A sentence that says how the noise was found."""
        return words.noise(self)

    @property
    def log10_amplitude_error(self) -> float | None:
        """Half the width of the central 68% of the posterior of log10 A.

        It is None if the amplitude was given. It is also None if the data show a clock or ephemeris error,
        for which the posterior can be far too narrow.
        """
        fit = self.noise_fit
        if fit is None or fit.amplitude_given:
            return None
        is_error = fit.evidence and fit.evidence.finding == "clock or ephemeris error"
        return None if is_error else fit.log10_amplitude_error

    @property
    def notices(self) -> list[str]:
        """What is wrong with the model, such as a poor fit. It bears on every result from this summary."""
        return model_notices(self)

    @cached_property
    def detection(self) -> Detection:
        """The Hellings–Downs signal-to-noise ratio, with its spread and its p-value."""
        return detection(self)

    @property
    def log10_bayes_factors(self) -> dict[str, float]:
        """log10 of the Bayes factors between explanations of the data.

        ``common`` is an uncorrelated common process over noise alone, and ``hellings_downs`` an isotropic
        background over that process. ``clock``, ``ephemeris`` and ``source`` each give part of the power to
        that cause, and are over the isotropic background.
        """
        return dict(self.evidence.log10_bayes_factors)

    @property
    def finding(self) -> str:
        """One of "no common process", "common process", "background" and "clock or ephemeris error".

        A finding needs a Bayes factor of 10 over its rivals. A background may have a bright source in it.
        """
        return self.evidence.finding

    @property
    def background_detected(self) -> bool:
        """Whether the `finding` is "background"."""
        return self.finding == "background"

    @property
    def background_statement(self) -> str:
        """The `finding` as a sentence, with its Bayes factor."""
        return words.finding(self)

    @property
    def has_background(self) -> bool:
        """Whether the amplitude is that of a background, so that ratios to C_0 mean something.

        The data must show a background, or the user must assume one by giving an amplitude that they allow.
        """
        if self.finding == "clock or ephemeris error":
            return False
        if self.noise_from == "fitted" or self.provenance.get("amplitude_from") == "fitted":
            return self.background_detected
        return not self.evidence.refutes(self.log10_amplitude)

    @property
    def assumes_background(self) -> bool:
        """Whether there is a background whose amplitude was given, and not fitted."""
        return self.has_background and self.noise_from != "fitted"

    @cached_property
    def evidence(self) -> Evidence:
        """The Bayes factors, and the posterior of the amplitude on a grid."""
        fit = self.current.noise_fit
        return (fit and fit.evidence) or compare(self.pulsar_terms, explanations(self.array))[0]

    @cached_property
    def pulsar_terms(self) -> GivenNoise | UnknownRedNoise:
        """What each pulsar brings to a `SkyLikelihood`."""
        fit = self.noise_fit
        if fit is None:
            return GivenNoise(self.x * np.sqrt(self.phi), self.unitless_z, self.log10_amplitude)
        shape = self.phi / 100.0**self.log10_amplitude
        return unknown_red_noise(self.array, fit.roots, shape, self.span_years * YEAR, fit.prior)

    @property
    def current(self) -> "Summary":
        """This summary; or, if it was read from format 2, the same data under today's fit of the noise."""
        return self._migrated if self.noise_fit and not self.noise_fit.evidence else self

    @cached_property
    def _migrated(self) -> "Summary":
        fitted = replace(self, provenance={**self.provenance, "amplitude_from": "fitted"})
        result = fitted._of_pulsars(range(len(self.array)), None)
        # Only an amplitude that the user gave is kept, and only if the data allow it.
        if self.provenance.get("amplitude_from") == "given" and not result.evidence.refutes(
            self.log10_amplitude
        ):
            result = result.assuming(self.log10_amplitude)
        notify(
            "this summary has the noise fit of ptapower 2, so its data are fitted again. That takes log10 A "
            f"from {self.log10_amplitude:.2f} to {result.log10_amplitude:.2f}. To keep the new fit, run "
            "ptapower correlate on the summary, with --output"
        )
        return result

    @cached_property
    def unitless_z(self) -> Floats:
        """φ^½ Z φ^½, whose eigenvalues are the common process's share of the variance."""
        return read_only(self.z * np.sqrt(np.outer(self.phi, self.phi)))

    @property
    def null_overlap(self) -> Floats:
        """Γ of the isotropic background to test against, in units of φ.

        Red noise that was fitted at too low an amplitude holds the rest of the background, which is
        correlated too. Up to twice the given power can be drawn so.
        """
        preferred = self.noise_fit.log10_amplitude if self.noise_fit else self.log10_amplitude
        ratio, own = np.clip(100.0 ** (preferred - self.log10_amplitude), 1, 2), np.eye(len(self.array))
        return np.asarray(own + ratio * (isotropic_overlap(self.array) - own))

    def without(self, *names: str) -> "Summary":
        """Return the summary of the other pulsars, at the same frequencies. Fitted noise is fitted again."""
        if not names:
            return self
        kept, summary = remaining(self.array.names, names), self.current
        return summary._of_pulsars(kept, None if summary.noise_from == "fitted" else summary.log10_amplitude)

    def assuming(self, log10_amplitude: float) -> "Summary":
        """Return the summary with a background of this amplitude. Refuse one that the data refute.

        Fitted red noise is fitted again at that amplitude. Given noise stays as it is.
        """
        amplitude = checks.number("log10_amplitude", log10_amplitude, *LOG10_AMPLITUDES)
        require_allowed(self.evidence, amplitude)
        provenance = {**self.provenance, "amplitude_from": "given"}
        if self.noise_fit:
            return replace(self, provenance=provenance)._of_pulsars(range(len(self.array)), amplitude)
        phi = self.phi * 100.0 ** (amplitude - self.log10_amplitude)
        # Adding Δφ to the covariance turns Z into (1 + ZΔφ)⁻¹Z, and X likewise.
        change = np.eye(len(phi)) + self.z * (phi - self.phi)
        x, z = np.linalg.solve(change, self.x[..., None])[..., 0], np.linalg.solve(change, self.z)
        chi2 = None if self.chi2 is None else self.chi2 - (self.x * x) @ (phi - self.phi)
        return replace(self, x=x, z=z, phi=phi, chi2=chi2, log10_amplitude=amplitude, provenance=provenance)

    def _of_pulsars(self, places: Iterable[int], log10_amplitude: float | None) -> "Summary":
        """Return the summary of some pulsars. Fitted noise is fitted again, at this amplitude if any."""
        kept, names = list(places), self.array.names
        array = PulsarArray(self.array.directions[kept], [names[a] for a in kept])
        excluded = self.provenance.get("excluded", []) + [name for name in names if name not in array.names]
        fields = {name: getattr(self, name) for name in ("frequencies", "gamma", "span_years")}
        fields["provenance"] = {**self.provenance, "excluded": excluded}
        for name in PER_PULSAR:
            values = getattr(self, name)
            fields[name] = None if values is None else values[kept]
        if self.noise_fit:
            roots = [self.noise_fit.roots[a] for a in kept]
            return summary_of_roots(array, roots, None, log10_amplitude, fields)
        return Summary(
            array, self.x[kept], self.z[kept], self.phi, log10_amplitude=self.log10_amplitude, **fields
        )

    def coefficients(self, bin: Bins = None) -> slice | Integers:
        """Return the part of the last axis of `x` that belongs to one bin, to several, or to all."""
        if bin is None:
            return slice(0, len(self.phi))
        bins = sorted({checks.integer("bin", k, 1) for k in (bin if isinstance(bin, Iterable) else [bin])})
        if not bins or bins[-1] > len(self.frequencies):
            raise InputError(
                f"a bin must be from 1 to {len(self.frequencies)}, the last frequency, not {bin}"
            )
        if bins[-1] - bins[0] < len(bins):
            return slice(2 * bins[0] - 2, 2 * bins[-1])
        return np.ravel([(2 * k - 2, 2 * k - 1) for k in bins])

    def correlations(self, bin: Bins = None, *, x: ArrayLike | None = None) -> tuple[Floats, Floats]:
        """Return ρ and σ of the optimal statistic, in the order of ``array.pairs``.

        ⟨ρ_ab⟩ = A²Γ_ab, and σ is the scatter of ρ without correlations (Anholm et al. 2009,
        arXiv:0809.0701). One bin's ρ is in the same units. Times φ/A² of that bin, it is the per-frequency
        statistic in s² of Gersbach et al. (2025, arXiv:2406.11954).

        Args:
            bin: A frequency bin, counted from 1, or several together. The default is all of them.
            x: Other values of X, as from `simulate`, shape (…, N, 2K). Then ρ has shape (…, pairs).
        """
        kept, pairs = self.coefficients(bin), self.array.pairs
        values = self.x if x is None else checks.finite("x", x)
        if values.shape[-2:] != self.x.shape:
            raise InputError(f"x has shape {values.shape}, but must end in {self.x.shape}")
        scale = 100.0**self.log10_amplitude / pair_gains(self.unitless_z[:, kept], pairs)
        rho = pair_products(values[..., kept] * np.sqrt(self.phi[kept]), pairs)
        variance = pair_gains(self.unitless_z[:, kept][..., kept], pairs)
        return read_only(rho * scale), read_only(np.sqrt(variance) * scale)

    def pair_covariance(self, bin: Bins = None) -> Floats:
        """Return the covariance of ρ under an isotropic background, shape (pairs, pairs).

        It includes the background's own variance (Allen & Romano 2023, arXiv:2208.07230), at the amplitude of
        the common process.
        """
        kept, count = self.coefficients(bin), len(self.array)
        width = len(self.phi[kept])
        memory.require_memory(
            "The pair covariance", lambda n: n**4 / 4 + 2 * (n * width) ** 2 + 3 * n**3, "pulsars", count, 2
        )
        unitless = self.unitless_z
        scale = 100.0**self.log10_amplitude / pair_gains(unitless[:, kept], self.array.pairs)
        blocks = unitless[:, kept][:, None] @ unitless[..., kept]
        blocks *= isotropic_overlap(self.array)[:, :, None, None]
        blocks[range(count), range(count)] = unitless[:, kept][..., kept]
        blocks = blocks.reshape(count, count, -1)
        result, start = np.empty((len(scale), len(scale))), 0
        for a in range(count - 1):
            # traces[b, d, c] = tr(Σ_ac Σ_db), for the pairs (a, b) and for those (c, d) from there on.
            traces = blocks[a + 1 :, a:] @ blocks[a, a:].T
            c, d = np.triu_indices(count - a, 1)
            rows = slice(start, start + count - a - 1)
            result[rows, start:] = (traces[:, d, c] + traces[:, c, d]) * np.outer(scale[rows], scale[start:])
            result[start:, rows] = result[rows, start:].T
            start = rows.stop
        return read_only(result)

    def hellings_downs_fit(self, bin: Bins = None) -> tuple[float, float]:
        """Return A² and its error from the usual optimal statistic, which weights the pairs by σ alone.

        Their ratio is the signal-to-noise ratio. The error is that without a background: it leaves out the
        covariance between pairs (Chamberlin et al. 2015, arXiv:1410.8256).
        """
        rho, sigma = self.correlations(bin)
        template = hellings_downs(self.array.separations) / sigma
        norm = float(np.linalg.norm(template))
        return float(template @ (rho / sigma)) / norm**2, 1 / norm

    def simulate(
        self, size: int, *, rng: np.random.Generator | int, overlap: ArrayLike | None = None
    ) -> Floats:
        """Return draws of X with this array's noise and a Gaussian background, shape (size, N, 2K).

        X_a = (Z_a − Z_a φ Z_a)^½ n_a + Z_a φ^½ s_a, where n is white and s has the correlations Γ across
        pulsars. That is the exact distribution of X, so the ρ of these draws has the cosmic variance and
        the skewness of real correlations.

        Args:
            size: The number of draws.
            rng: A generator or a seed.
            overlap: Γ, as from `sky_overlap` or `source_overlap`: shape (N, N); or (size, N, N) for a sky in
                each draw; or (size or 1, K, N, N) for one in each bin. The default is isotropy.
        """
        size, (count, width), stream = checks.integer("size", size, 1), self.x.shape, checks.generator(rng)
        memory.require_memory("Simulating", lambda n: 5.0 * n * self.x.size, "size", size, 1)
        root = overlap_root(isotropic_overlap(self.array) if overlap is None else overlap, count)
        if root.shape[:-2] not in {(), (size,), (1,), (size, width // 2), (1, width // 2)}:
            raise InputError(
                f"overlap has shape {root.shape}, which fits neither {size} draws nor {width // 2} bins"
            )
        white = stream.standard_normal((size, count, width))
        if root.ndim < 4:
            waves = root @ white
        else:
            by_bin = white.reshape(size, count, -1, 2).swapaxes(1, 2)
            waves = (root @ by_bin).swapaxes(1, 2).reshape(size, count, width)
        levels, vectors = np.linalg.eigh(self.unitless_z)
        noise = vectors * np.sqrt((levels * (1 - levels)).clip(0))[:, None] @ vectors.swapaxes(1, 2)
        draws = stream.standard_normal(waves.shape).swapaxes(0, 1) @ noise
        draws += waves.swapaxes(0, 1) @ self.unitless_z
        return np.ascontiguousarray(draws.swapaxes(0, 1)) / np.sqrt(self.phi)


def pair_products(x: Floats, pairs: Integers) -> Floats:
    """Return x_a·x_b of each pair: shape (…, N, coefficients) gives (…, pairs)."""
    sets, places = x.reshape(-1, *x.shape[-2:]), pairs[:, 0] * x.shape[-2] + pairs[:, 1]
    products = np.empty((len(sets), len(pairs)), x.dtype)
    for start in range(0, len(sets), 64):
        batch = sets[start : start + 64]
        products[start : start + 64] = (batch @ batch.mT.copy()).reshape(len(batch), -1).take(places, axis=1)
    return products.reshape(*x.shape[:-2], -1)


def pair_gains(rows: Floats, pairs: Integers) -> Floats:
    """Return the mean of each pair's x_a·x_b over its Γ, for x = φ^½X at some coefficients.

    `rows` holds their rows of φ^½Zφ^½, shape (…, N, coefficients, 2K), since the timing model mixes the bins.
    """
    return pair_products(rows.reshape(*rows.shape[:-2], -1), pairs)


def summary_of_roots(
    array: PulsarArray,
    roots: Sequence[Floats],
    red: Sequence[Floats] | None,
    log10_amplitude: float | None,
    fields: Mapping[str, Any],
    *,
    progress: bool = False,
) -> Summary:
    """Return the summary of reduced data. `red` and `log10_amplitude` are fitted where they are None.

    `fields` holds the other keywords of `Summary`, among them the frequencies, γ and the span.
    """
    span, fit, terms = fields["span_years"] * YEAR, None, {}
    shape = power_law(0, fields["gamma"], fields["frequencies"], span)
    if red is None or log10_amplitude is None:
        prior = fields["provenance"].get("options", {}).get("red_prior", "learned")
        pulsars = terms["pulsar_terms"] = unknown_red_noise(array, roots, shape, span, prior)
        fit = fit_noise(array, roots, pulsars, prior, log10_amplitude, progress=progress)
        red = fit.red
        log10_amplitude = fit.log10_amplitude if log10_amplitude is None else log10_amplitude
    phi = 100.0**log10_amplitude * shape
    x, z, chi2 = statistics(roots, red, phi)
    fields = {**fields, "chi2": chi2}
    summary = Summary(array, x, z, phi, log10_amplitude=log10_amplitude, noise_fit=fit, **fields)
    vars(summary).update(terms)  # A search need not make them again.
    return summary


def remaining(names: Sequence[str], excluded: Sequence[str]) -> list[int]:
    """Return the places of the pulsars that are not excluded, under any of their names."""
    known, dropped = [identity(name) for name in names], {identity(name) for name in excluded}
    if unknown := [name for name in excluded if identity(name) not in known]:
        raise InputError(f"cannot exclude {listing(unknown)}: the data have only {listing(names)}")
    kept = [a for a, name in enumerate(known) if name not in dropped]
    if (count := len(set(known) - dropped)) < 2:
        raise InputError(f"correlations need at least two pulsars, not {count}")
    return kept


def _checked_z(z: Floats, phi: Floats, names: Sequence[str]) -> Floats:
    """Return Z, which must be symmetric and lie between 0 and φ⁻¹, as BᵀP⁻¹B does if P holds BφBᵀ."""
    for name, unitless in zip(names, z * np.sqrt(np.outer(phi, phi)), strict=True):
        low, high = np.linalg.eigvalsh(unitless)[[0, -1]]
        if max(abs(unitless - unitless.T).max(), -low) > _ROUND_OFF * high or high <= 0:
            raise InputError(f"z of {name} is not symmetric and positive, as BᵀP⁻¹B must be")
        if high > 1 + _ROUND_OFF:
            raise InputError(
                f"z of {name} is up to {high:.4g} times 1/phi. The covariance P in BᵀP⁻¹B must include the "
                "common process, and phi must be that process's variance in s²"
            )
    return read_only((z + z.swapaxes(1, 2)) / 2)
