"""The study of the bias, errors, false alarms and coverage of spectra and maps, on simulated residuals.

The residuals are drawn TOA by TOA and weighted with dense matrices, so they share no step with the draws that
calibrate a result, which start from a summary. Name some of `PARTS` as arguments to redo only those.
"""

import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import legendre_p_all

import ptapower as pp
from ptapower._shared.checks import Floats
from ptapower._shared.notices import recorded
from ptapower._shared.sphere import direction
from ptapower._shared.threads import progress_bar
from ptapower.analysis.spectrum.calibration import flat_response, p_values
from ptapower.analysis.spectrum.channels import Channel, Sets, channels
from ptapower.analysis.spectrum.estimator import (
    BandEstimator,
    build_estimator,
    checked_bands,
    sky_modes,
    split_bands,
)
from ptapower.analysis.spectrum.map_estimators import Mapper
from ptapower.analysis.spectrum.spectrum import Calibrated
from ptapower.analysis.timing.noise_fit import common_share, fit_sets
from ptapower.analysis.timing.overlap import antenna_patterns, overlap_root, random_places
from ptapower.analysis.timing.power_law import BINARY_GAMMA, YEAR, fourier_basis, harmonics, power_law
from ptapower.paper.arrays import equatorial_deg

from ..stored import read_stored, rounded, write_stored

LOG10_AMPLITUDE, FREQUENCIES, _RED_FREQUENCIES, _RED_GAMMA = -14.6, 6, 10, 3.0
#: The p-values at which false alarms are counted.
THRESHOLDS = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
#: Each campaign's number of pulsars, its lowest white noise in ns, and its highest log10 A of red noise.
CAMPAIGNS = {
    "faint": (16, 300, -13.8),
    "weak": (16, 100, -13.8),
    "strong": (22, 5, -14.6),
    "large": (30, 20, -14),
    "dense": (60, 20, -14),
}
#: Where a map is asked for its limit.
PLACE = (187.7, 12.4)


@dataclass(frozen=True)
class Case:
    """What goes into the residuals, and how they are analysed. The default is the model, under isotropy.

    Attributes:
        campaign: One of `CAMPAIGNS`.
        sets: The number of data sets.
        sources: The number of equal Gaussian sources, at new places in each set.
        share: Their share of the power.
        bin: The one bin that is analysed.
        steady: Whether that bin's whole power is one steady binary's.
        at_place: Whether the one source is at `PLACE`.
        white: The white noise's power over the model's; likewise `red` and `background`.
        steep: Whether every third pulsar has steep red noise too, at frequencies that the model lacks.
        table: For a table of pairs, what it has besides σ: "nothing", "amplitude" or "covariance".
    """

    campaign: str
    sets: int
    sources: int = 0
    share: float = 1.0
    bin: int | None = None
    steady: bool = False
    at_place: bool = False
    white: float = 1.0
    red: float = 1.0
    background: float = 1.0
    steep: bool = False
    table: str = "nothing"


PARTS = {
    "known": {
        "Isotropic": Case("large", 4000),
        "Isotropic, one bin": Case("large", 4000, bin=2),
        "All power 20% higher": Case("large", 4000, white=1.2, red=1.2, background=1.2),
        "Background 50% higher": Case("large", 4000, background=1.5),
        "White and red noise 50% higher": Case("large", 4000, white=1.5, red=1.5),
        "1 source": Case("large", 2000, 1),
        "1 source with 60% of the power": Case("large", 2000, 1, 0.6),
        "3 sources": Case("large", 2000, 3),
        "10 sources": Case("large", 2000, 10),
        "Steady binary, one bin": Case("dense", 2000, bin=2, steady=True),
    },
    "tables": {
        "Faint": Case("faint", 600),
        "Weak": Case("weak", 600),
        "Strong": Case("strong", 500),
        "Faint, one bin": Case("faint", 2400, bin=1),
        "Strong, one bin": Case("strong", 600, bin=2),
        "Weak, amplitude given": Case("weak", 500, table="amplitude"),
        "Weak, covariance given": Case("weak", 500, table="covariance"),
        "Strong, 3 sources": Case("strong", 120, 3),
        "Strong, 1 source": Case("strong", 120, 1),
    },
    "fitted": {
        "Weak, isotropic": Case("weak", 700),
        "Strong, isotropic": Case("strong", 1200),
        "Weak, steep red noise": Case("weak", 500, steep=True),
        "Weak, 3 sources": Case("weak", 800, 3),
        "Strong, 3 sources": Case("strong", 120, 3),
        "Weak, 1 source": Case("weak", 100, 1),
        "Strong, 1 source": Case("strong", 100, 1),
        "Strong, 1 source with 60%": Case("strong", 100, 1, 0.6, at_place=True),
        "Weak, 3 sources, steep red noise": Case("weak", 600, 3, steep=True),
        "Weak, 3 sources, no red noise": Case("weak", 600, 3, red=0),
    },
}
#: A data set with its own model has so many isotropic draws, which makes p ≤ 0.01 a whole number of them.
OWN_DRAWS = 299
#: So many sets of each anisotropic case get their response from a whole fit. The others take those in turn.
RESPONSES = 5


def study() -> dict[str, Any]:
    """Return the stored study."""
    return read_stored("calibration")


class Campaign:
    """Pulsars at random places, timed every 60 days for 8 to 16 years, each with its own red noise."""

    def __init__(self, count: int, rms_ns: float, red: float) -> None:
        rng = np.random.default_rng(0)
        self.array, levels = pp.uniform_array(count, rng=rng), red - rng.uniform(0, 1.5, count)
        self.pulsars = pp.simulate_residuals(
            self.array,
            rng=rng,
            span_years=rng.permutation(np.linspace(8, 16, count)),
            cadence_days=60,
            rms_ns=rng.permutation(np.geomspace(rms_ns, 10 * rms_ns, count)),
            red_log10_amplitude=levels,
            red_gamma=_RED_GAMMA,
            log10_amplitude=LOG10_AMPLITUDE,
            frequencies=FREQUENCIES,
        )
        self.summary = pp.correlate(self.pulsars, frequencies=FREQUENCIES)
        self.span, self.bands = self.summary.span_years * YEAR, checked_bands(self.array, 3, 20)
        self.sky = sky_modes(self.array, split_bands(self.bands))
        self.red_roots, self.free, self.weights = [], [], []
        for pulsar, level in zip(self.pulsars, levels, strict=True):
            root, basis = self._root(pulsar, level, _RED_GAMMA, 30), self._basis(pulsar, FREQUENCIES)
            covariance = np.diag(pulsar.errors**2) + root @ root.T + basis * self.summary.phi @ basis.T
            free = np.linalg.svd(pulsar.design_matrix)[0][:, pulsar.design_matrix.shape[1] :]
            self.red_roots.append(root)
            self.free.append(free)
            self.weights.append(free @ np.linalg.solve(free.T @ covariance @ free, free.T @ basis))

    def residuals(self, case: Case, rng: np.random.Generator) -> tuple[list[Floats], Floats]:
        """Return each pulsar's residuals, shape (sets, TOAs), and each sky's C_ℓ/C_0 in the bands."""
        size, overlap = case.sets, pp.isotropic_overlap(self.array)
        cl = np.full((size, len(self.bands)), float(case.steady))
        if case.sources:
            places = random_places(size * case.sources, rng).reshape(size, -1, 3)
            places = np.tile(direction(*PLACE), (size, 1, 1)) if case.at_place else places
            skies = [pp.source_overlap(self.array, *equatorial_deg(each)) for each in places]
            overlap = case.share * np.array(skies) + (1 - case.share) * overlap
            cosines = (places @ places.swapaxes(1, 2)).clip(-1, 1)
            every = case.share**2 * legendre_p_all(self.bands[-1, 1], cosines)[0].mean(axis=(2, 3))
            # The response's power falls as ℓ⁻³, which weights the multipoles of the last band.
            ranges = [np.arange(low, high + 1) for low, high in self.bands]
            cl = np.column_stack([np.average(every[ell], axis=0, weights=ell**-3.0) for ell in ranges])
        waves = overlap_root(overlap, len(self.array)) @ rng.standard_normal((size, *self.summary.x.shape))
        if case.steady:
            waves[..., self.summary.coefficients(case.bin)] = _steady(self.array, size, rng)
        waves *= np.sqrt(case.background * self.summary.phi)
        result = []
        for a, (pulsar, root) in enumerate(zip(self.pulsars, self.red_roots, strict=True)):
            if case.steep and a % 3 == 0:
                root = np.hstack([root, self._root(pulsar, -14.6, 5.5, 30, 3 * self.span)])
            delays = waves[:, a] @ self._basis(pulsar, FREQUENCIES).T
            delays += np.sqrt(case.white) * pulsar.errors * rng.standard_normal(delays.shape)
            result.append(delays + np.sqrt(case.red) * rng.standard_normal((size, root.shape[1])) @ root.T)
        return result, cl

    def x(self, residuals: list[Floats]) -> Floats:
        """Return X under the true model, shape (sets, pulsars, coefficients)."""
        return np.stack([r @ w for r, w in zip(residuals, self.weights, strict=True)], axis=1)

    def fitted(self, residuals: Iterable[Floats]) -> pp.Summary:
        """Return the summary of one set, whose red noise and common amplitude are not declared."""
        pulsars = [
            pp.Residuals(
                p.name, p.direction, toas=p.toas, residuals=r, errors=p.errors, design_matrix=p.design_matrix
            )
            for p, r in zip(self.pulsars, residuals, strict=True)
        ]
        options: dict[str, Any] = {"frequencies": FREQUENCIES, "red_frequencies": _RED_FREQUENCIES}
        return pp.correlate(pulsars, red_noise="fit", missing_backends="nominal", **options)

    def all_fitted(self, residuals: list[Floats], shares: bool = False) -> tuple[list[pp.Summary], Floats]:
        """Return the X, Z and amplitude that `fitted` gives for each set, and its common share."""
        first, data = self.fitted(r[0] for r in residuals), []
        assert first.noise_fit is not None
        for pulsar, free, r, root in zip(
            self.pulsars, self.free, residuals, first.noise_fit.roots, strict=True
        ):
            inverse = free @ np.linalg.solve(free.T * pulsar.errors**2 @ free, free.T)
            data.append(r @ inverse @ self._basis(pulsar, _RED_FREQUENCIES) @ np.linalg.inv(root[:-1, :-1]))
        shape = power_law(0, BINARY_GAMMA, first.frequencies, self.span)
        fits = fit_sets(first, data)
        summaries = [
            pp.Summary(self.array, x, z, 100.0**amplitude * shape, frequencies=first.frequencies)
            for x, z, amplitude in zip(fits.x, fits.z, fits.log10_amplitude, strict=True)
        ]
        return summaries, common_share(first, data) if shares else np.ones(len(summaries))

    def estimator(self, channel: Channel) -> BandEstimator:
        """Return the default estimator, with three single multipoles and a last band that ends at 20."""
        return build_estimator(channel, self.bands, self.sky)

    def _basis(self, pulsar: pp.Residuals, count: int) -> Floats:
        return fourier_basis(pulsar.toas, harmonics(count, self.span))

    def _root(self, pulsar: pp.Residuals, level: float, gamma: float, count: int, span: float = 0) -> Floats:
        hertz = harmonics(count, span or self.span)
        return fourier_basis(pulsar.toas, hertz) * np.sqrt(power_law(level, gamma, hertz, span or self.span))


@cache
def campaign(name: str) -> Campaign:
    """Return one of `CAMPAIGNS`."""
    return Campaign(*CAMPAIGNS[name])


def _steady(array: pp.PulsarArray, size: int, rng: np.random.Generator) -> Floats:
    """Return the sine and cosine coefficients of binaries placed and tilted at random, of unit mean power."""
    polarization, phase = np.exp(2j * np.pi * rng.random((2, size, 1)))
    patterns = antenna_patterns(array.directions, random_places(size, rng)).T * polarization
    cross = rng.uniform(-1, 1, (size, 1))
    plus = (1 + cross**2) / 2
    earth = (patterns.real * plus + 1j * patterns.imag * cross) * phase * np.sqrt(6 / (plus**2 + cross**2))
    wave = earth * (1 - np.exp(2j * np.pi * rng.random(earth.shape)))
    return np.stack([wave.real, wave.imag], axis=-1)


def _analysed(case: Case, channel: Channel, sets: Sets, response: float = 1.0) -> dict[str, Floats]:
    """Return what the commands would give for each set. Limits are found only where there is a source."""
    statistic, size = campaign(case.campaign).estimator(channel), len(sets.rho)
    mapper = Mapper(channel, nside=4, place=PLACE)
    result = {"unit": np.full(size, (channel.amplitude / 100.0**LOG10_AMPLITUDE) ** 2)}
    result["weights"] = np.tile(statistic.flat_weights, (size, 1))
    result["map_p"] = p_values(mapper.heights(sets), mapper.null_heights())[0][:, 0]
    found = Calibrated(statistic, sets, response)
    result |= {"estimate": found.estimates, "error": found.isotropic_errors}
    if case.sources or case.steady:
        result |= {
            "error": found.errors(),
            "limit": found.limits(),
            "detected": np.full(size, channel.background_detected),
        }
        if case.at_place:
            result["map_limit"] = mapper.limits(sets)
    return result | {"p": p_values(found.rescaled, found.nulls)[1]}


def known(case: Case, residuals: list[Floats]) -> Iterable[dict[str, Floats]]:
    """Analyse all sets with the model that they were meant to have."""
    own = campaign(case.campaign)
    channel = next(channels(own.summary, [(case.bin,) if case.bin else None], rng=case.sets, n_draws=8000))
    yield _analysed(
        case, channel, channel.sets((own.x(residuals) * np.sqrt(own.summary.phi))[..., channel.kept])
    )


def fitted(case: Case, residuals: list[Floats]) -> Iterable[dict[str, Floats]]:
    """Fit the noise of each set, and analyse it with its own model."""
    own, responses = campaign(case.campaign), []
    channel = next(channels(own.summary, rng=0, n_draws=OWN_DRAWS))
    controls = own.estimator(channel)(channel.sets(own.x(residuals) * np.sqrt(own.summary.phi)))
    for index in range(RESPONSES if case.sources else 0):
        channel = next(channels(own.fitted(r[index] for r in residuals), rng=index, n_draws=OWN_DRAWS))
        responses.append(flat_response(channel, own.estimator(channel).flat))
    for index, (summary, share) in enumerate(zip(*own.all_fitted(residuals, bool(responses)), strict=True)):
        channel = next(channels(summary, rng=index, n_draws=OWN_DRAWS))
        response = responses[index % RESPONSES] if responses else 1.0
        found = _analysed(case, channel, channel.observed, response * share**2)
        yield found | {"response": np.array([response]), "control": controls[[index]]}


def tables(case: Case, residuals: list[Floats]) -> Iterable[dict[str, Floats]]:
    """Make a table of each set, and analyse that."""
    own = campaign(case.campaign)
    every, sigma = own.summary.correlations(case.bin, x=own.x(residuals))
    covariance = own.summary.pair_covariance(case.bin) if case.table == "covariance" else None
    amplitude = LOG10_AMPLITUDE if case.table == "amplitude" else None
    for index, rho in enumerate(every):
        data = pp.PairData.from_arrays(own.array, rho, sigma=sigma, covariance=covariance)
        channel = next(channels(data, rng=index, n_draws=OWN_DRAWS, log10_amplitude=amplitude))
        yield _analysed(case, channel, channel.observed)


_ANALYSES: dict[str, Callable[[Case, list[Floats]], Iterable[dict[str, Floats]]]] = {
    "known": known,
    "fitted": fitted,
    "tables": tables,
}


def results(part: str, name: str, sets: int | None = None) -> dict[str, Any]:
    """Return what is stored of one case, or the same for another number of `sets`."""
    case = replace(PARTS[part][name], sets=sets or PARTS[part][name].sets)
    rng = np.random.default_rng([list(PARTS).index(part), list(PARTS[part]).index(name)])
    with recorded(quiet=True):
        residuals, cl = campaign(case.campaign).residuals(case, rng)
        rows = list(_ANALYSES[part](case, residuals))
    found = {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
    result: dict[str, Any] = {"sets": case.sets}
    for key, label in (("p", "spectrum_below"), ("map_p", "map_below")):
        result[label] = rounded([np.mean(found[key] <= threshold + 1e-9) for threshold in THRESHOLDS])
    if "limit" not in found:
        # For the second, each set's own C_0 is taken out again, and a few loud sets then count most.
        estimates, errors = (found[key] * found["unit"][:, None] for key in ("estimate", "error"))
        return result | {
            "scatter_over_error": rounded(np.sqrt(np.mean((estimates / errors) ** 2, axis=0))),
            "pooled": rounded(estimates.std(axis=0) / np.sqrt(np.mean(errors**2, axis=0))),
        }
    kept = found["detected"].astype(bool)
    truth = np.column_stack([cl, np.sum(cl * found["weights"], axis=1)])[kept]
    estimates, limits = found["estimate"][kept], np.nan_to_num(found["limit"][kept], nan=1.0)
    steadied = estimates
    if "response" in found:
        result["response"] = rounded(found["response"].mean())
        # With the true noise the same sets have the true mean, so their luck can be taken out.
        luck = found["control"][kept] - truth
        slopes = [np.polyfit(x, y, 1)[0] for x, y in zip(luck.T, estimates.T, strict=True)]
        steadied = estimates - slopes * luck
    if case.at_place:
        result["map_coverage"] = rounded(np.mean(~(found["map_limit"][kept] < case.share)))
        result["map_median_limit"] = rounded(np.median(np.nan_to_num(found["map_limit"][kept], nan=1.0)))
    return result | {
        "detected": int(kept.sum()),
        "truth": rounded(truth.mean(axis=0)),
        "mean": rounded(steadied.mean(axis=0)),
        "mean_error": rounded((steadied - truth).std(axis=0) / np.sqrt(kept.sum())),
        "within_two_errors": rounded(np.mean(abs(estimates - truth) < 2 * found["error"][kept], axis=0)),
        "with_limit": rounded(np.mean(limits < 1, axis=0)),
        "coverage": rounded(np.mean(limits >= truth - 1e-9, axis=0)),
        "median_limit": rounded(np.median(limits, axis=0)),
    }


def tilt_bias() -> dict[str, float]:
    """Return the worst bias of ℓ ≤ 6 if C_ℓ goes as ℓ⁻², ℓ⁻¹ or ℓ from 7 to 60, with and without the parts.

    It is for the European pulsars, with a table of 300 samples whose signal equals its noise.
    """
    array = pp.named_array("epta-dr2")
    covariance = pp.pair_covariance(array, 1.0, n_samples=300)
    response, bands = pp.harmonic_response(array, 60), checked_bands(array)
    tilts = np.transpose([(np.maximum(np.arange(61), 7) / 7) ** slope - 1 for slope in (-2, -1, 1)])
    rho = pp.simulate_pulsar_correlations(array, 1.0, n_samples=300, rng=0)
    data = pp.PairData.from_arrays(array, rho, covariance=covariance)
    channel = next(channels(data, rng=0, n_draws=100, log10_amplitude=0))
    form = build_estimator(channel, bands, sky_modes(array, split_bands(bands))).form
    plain = pp.optimal_estimator(response, bands, noise_cov=covariance, project_monopole=True)
    windows = {"three parts": form.windows(response) * 9 / (16 * np.pi), "flat": plain.windows(response)}
    return {name: rounded(abs(each[:6] @ tilts).max()) for name, each in windows.items()}


def main(parts: list[str]) -> None:
    """Compute some parts, or all, and write the file."""
    stored = {part: cases for part, cases in study().items() if part in PARTS} if parts else {}
    for part in parts or PARTS:
        stored[part] = {}
        with progress_bar(f"Calibration, {part}", True, total=len(PARTS[part]), unit="case") as bar:
            for name in PARTS[part]:
                stored[part][name] = results(part, name)
                write_stored("calibration", stored)
                bar.update()


if __name__ == "__main__":
    main(sys.argv[1:])
