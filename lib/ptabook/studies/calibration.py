"""The study of the bias, coverage and false alarms of spectra and maps, on simulated residuals.

The residuals are drawn TOA by TOA, so they share no step with the simulations that calibrate a result. Each
fitted set goes through `correlate` and `measure_spectrum` as a user's data would. Name some of `PARTS` as
arguments to redo only those.
"""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy.special import legendre_p_all

import ptapower as pp
from ptapower._shared.checks import Floats
from ptapower._shared.linalg import block_sums
from ptapower._shared.notices import recorded
from ptapower._shared.sphere import pixel_vectors
from ptapower._shared.threads import progress_bar
from ptapower.analysis.spectrum.estimator import build_estimator, checked_bands, sky_modes, split_bands
from ptapower.analysis.spectrum.measurement import open_channel
from ptapower.analysis.timing.overlap import antenna_patterns, overlap_root, point_overlaps, random_places
from ptapower.analysis.timing.power_law import YEAR, fourier_basis, harmonics, power_law
from ptapower.paper.response import P00_PER_AMPLITUDE

from ..stored import read_stored, rounded, write_stored

LOG10_AMPLITUDE, FREQUENCIES, _RED_FREQUENCIES, _RED_GAMMA = -14.6, 6, 10, 3.0
#: Each campaign's number of pulsars, its lowest white noise in ns, and its highest log10 A of red noise.
CAMPAIGNS = {
    "weak": (20, 100, -13.8),
    "middle": (20, 30, -14.2),
    "strong": (20, 5, -14.6),
    "large": (30, 20, -14),
    "dense": (60, 20, -14),
}
#: The bands are ℓ = 1, 2, 3 and 4–20.
BANDS = {"lmax": 3, "tail": 20}
#: A data set with its own model has so many isotropic draws, which makes p ≤ 0.01 a whole number of them.
OWN_DRAWS = 499
#: The p-values at which false alarms are counted.
THRESHOLDS = (0.01, 0.05)
_LUCK_SETS = 4000


@dataclass(frozen=True)
class Case:
    """What goes into the residuals, and how they are analysed. The default is the model, under isotropy.

    Attributes:
        campaign: One of `CAMPAIGNS`.
        sets: The number of data sets.
        sources: The number of equal Gaussian sources, at new places in each set.
        share: Their share of the power.
        dipole: Whether the sky's power goes as 1 + cos θ, about a new axis in each set.
        bin: The one bin that is analysed.
        steady: Whether one steady binary has that `share` of that bin's power.
        background: The background's power over the model's.
        error: "clock" or "ephemeris", if such an error has that `share` of the common power.
    """

    campaign: str
    sets: int
    sources: int = 0
    share: float = 1.0
    dipole: bool = False
    bin: int | None = None
    steady: bool = False
    background: float = 1.0
    error: str | None = None

    @property
    def is_isotropic(self) -> bool:
        """Whether the sky is isotropic."""
        return not (self.sources or self.dipole or self.steady)


def _fitted_cases(noise: str, isotropic: int, one: int, three: int, faint: int) -> dict[str, Case]:
    """Return the cases of one campaign, with these numbers of sets. The last is for the two fainter skies."""
    title = noise.capitalize()
    return {
        f"{title}, isotropic": Case(noise, isotropic),
        f"{title}, 1 source": Case(noise, one, 1),
        f"{title}, 3 sources": Case(noise, three, 3),
        f"{title}, 10 sources": Case(noise, faint, 10),
        f"{title}, dipole": Case(noise, faint, dipole=True),
    }


PARTS = {
    "fitted": _fitted_cases("weak", 150, 300, 100, 120)
    | _fitted_cases("middle", 150, 60, 60, 30)
    | _fitted_cases("strong", 150, 100, 60, 30),
    "known": {
        "Isotropic": Case("large", 2000),
        "Isotropic, one bin": Case("large", 2000, bin=2),
        "Isotropic, 50% more power than the model": Case("large", 2000, background=1.5),
        "1 source with 60% of the power": Case("large", 2000, 1, 0.6),
        "3 sources": Case("large", 2000, 3),
        "10 sources": Case("large", 2000, 10),
        "Dipole": Case("large", 2000, dipole=True),
        "Steady binary with 80% of one bin": Case("dense", 1000, share=0.8, bin=2, steady=True),
    },
    "tables": {
        "Weak, isotropic": Case("weak", 500),
        "Strong, isotropic": Case("strong", 500),
        "Weak, isotropic, one bin": Case("weak", 500, bin=1),
        "Strong, 3 sources": Case("strong", 200, 3),
        "Weak, clock error": Case("weak", 100, share=0.5, error="clock"),
        "Strong, clock error": Case("strong", 100, share=0.5, error="clock"),
        "Weak, ephemeris error": Case("weak", 100, share=0.5, error="ephemeris"),
        "Strong, ephemeris error": Case("strong", 100, share=0.5, error="ephemeris"),
    },
}


def study() -> dict[str, Any]:
    """Return the stored study."""
    return read_stored("calibration")


class Campaign:
    """Pulsars at random places, timed every 60 days for 8 to 16 years, each with its own red noise.

    Attributes:
        summary: That of one data set, with the true noise.
    """

    def __init__(self, count: int, rms_ns: float, highest_red: float) -> None:
        rng = np.random.default_rng(0)
        self.array = pp.uniform_array(count, rng=rng)
        red_amplitudes = highest_red - rng.uniform(0, 1.5, count)
        self.pulsars = pp.simulate_residuals(
            self.array,
            rng=rng,
            span_years=rng.permutation(np.linspace(8, 16, count)),
            cadence_days=60,
            rms_ns=rng.permutation(np.geomspace(rms_ns, 10 * rms_ns, count)),
            red_log10_amplitude=red_amplitudes,
            red_gamma=_RED_GAMMA,
            log10_amplitude=LOG10_AMPLITUDE,
            frequencies=FREQUENCIES,
        )
        self.summary = pp.correlate(self.pulsars, frequencies=FREQUENCIES, red_noise="separate")
        span = self.summary.span_years * YEAR
        hertz = harmonics(30, span)
        self._bases, self._red_roots, self._weights = [], [], []
        for pulsar, amplitude in zip(self.pulsars, red_amplitudes, strict=True):
            basis = fourier_basis(pulsar.toas, hertz[:FREQUENCIES])
            root = fourier_basis(pulsar.toas, hertz) * np.sqrt(power_law(amplitude, _RED_GAMMA, hertz, span))
            covariance = np.diag(pulsar.errors**2) + root @ root.T + basis * self.summary.phi @ basis.T
            free = np.linalg.svd(pulsar.design_matrix)[0][:, pulsar.design_matrix.shape[1] :]
            self._bases.append(basis)
            self._red_roots.append(root)
            self._weights.append(free @ np.linalg.solve(free.T @ covariance @ free, free.T @ basis))

    def skies(self, case: Case, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return each set's Γ, and its C_ℓ/C_0 in the four bands."""
        isotropic = pp.isotropic_overlap(self.array)
        if case.dipole:
            maps = 1 + random_places(case.sets, rng) @ pixel_vectors(4)
            overlaps = np.array([pp.sky_overlap(self.array, each) for each in maps])
            return overlaps, np.tile([1 / 9, 0, 0, 0], (case.sets, 1))
        if case.error:
            pattern = 1 if case.error == "clock" else self.array.directions @ self.array.directions.T
            return case.share * pattern + (1 - case.share) * isotropic, np.zeros((case.sets, 4))
        if not case.sources:
            return isotropic, np.full((case.sets, 4), case.steady * case.share**2)
        places = random_places(case.sets * case.sources, rng).reshape(case.sets, -1, 3)
        sources = np.array([point_overlaps(self.array, each).mean(axis=0) for each in places])
        cosines = (places @ places.mT).clip(-1, 1)
        cl = case.share**2 * legendre_p_all(BANDS["tail"], cosines)[0].mean(axis=(2, 3))
        # The response's power falls as ℓ⁻³, which weights the multipoles of the last band.
        last = np.average(cl[4:], axis=0, weights=np.arange(4, len(cl)) ** -3.0)
        return case.share * sources + (1 - case.share) * isotropic, np.column_stack([*cl[1:4], last])

    def residuals(self, case: Case, rng: np.random.Generator) -> tuple[list[Floats], Floats]:
        """Return each pulsar's residuals, shape (sets, TOAs), and each sky's C_ℓ/C_0 in the bands."""
        overlaps, cl = self.skies(case, rng)
        white = rng.standard_normal((case.sets, *self.summary.x.shape))
        waves = overlap_root(overlaps, len(self.array)) @ white
        if case.steady:
            in_bin = waves[..., self.summary.coefficients(case.bin)]
            in_bin *= np.sqrt(1 - case.share)
            in_bin += np.sqrt(case.share) * _steady(self.array, case.sets, rng)
        waves *= np.sqrt(case.background * self.summary.phi)
        result = []
        for a, (pulsar, root) in enumerate(zip(self.pulsars, self._red_roots, strict=True)):
            delays = waves[:, a] @ self._bases[a].T
            delays += pulsar.errors * rng.standard_normal(delays.shape)
            result.append(delays + rng.standard_normal((case.sets, root.shape[1])) @ root.T)
        return result, cl

    def x(self, residuals: list[Floats]) -> Floats:
        """Return X under the true model, shape (sets, pulsars, coefficients)."""
        return np.stack([r @ w for r, w in zip(residuals, self._weights, strict=True)], axis=1)

    def fitted(self, residuals: list[Floats]) -> Iterator[pp.Summary]:
        """Yield the summary of each set. Its red noise and common amplitude are not declared."""
        for own in zip(*residuals, strict=True):
            pulsars = [
                replace(p, residuals=r, noise_model={}) for p, r in zip(self.pulsars, own, strict=True)
            ]
            yield pp.correlate(
                pulsars, frequencies=FREQUENCIES, red_frequencies=_RED_FREQUENCIES, missing_backends="nominal"
            )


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


def _spectrum(data: pp.Summary | pp.PairData, seed: int, **options: Any) -> dict[str, Any]:
    """Return what `measure_spectrum` gives for each set, with the flat level as one more band."""
    options = {"n_draws": OWN_DRAWS, **BANDS, **options}
    found = pp.measure_spectrum(data, rng=seed, **options)
    count = np.size(found.global_p_value)
    result = {"p": np.ravel(found.global_p_value), "weights": np.tile(found.flat.weights, (count, 1))}
    for key, shape in (("cl_over_c0", ()), ("error", ()), ("significance", ()), ("interval", (2,))):
        parts = [np.reshape(getattr(each, key), (count, -1, *shape)) for each in (found, found.flat)]
        result[key] = np.hstack(parts)
    return result | {"response": [found.fit_response] * count}


def _map(data: pp.Summary | pp.PairData, seed: int) -> dict[str, Any]:
    return {"map_p": [pp.measure_map(data, rng=seed, n_draws=OWN_DRAWS, nside=4).global_p_value]}


def analyse(part: str, case: Case, residuals: list[Floats]) -> Iterator[dict[str, Any]]:
    """Yield the results for the sets of one case, for one set or for many at a time."""
    own = campaign(case.campaign)
    x = own.x(residuals)
    if part == "known":
        yield _spectrum(own.summary, 0, x=x, bin=case.bin, n_draws=8000)
    elif part == "tables":
        correlations, sigma = own.summary.correlations(case.bin, x=x)
        for seed, rho in enumerate(correlations):
            table = pp.PairData.from_arrays(own.array, rho, sigma=sigma)
            if case.is_isotropic:
                yield _spectrum(table, seed) | _map(table, seed)
            else:
                yield _spectrum(table, seed, known_noise=True)
    else:
        for seed, summary in enumerate(own.fitted(residuals)):
            # This is the mutation, with no calibration for the fit. Its p-values are those of the default.
            mutant = _spectrum(summary, seed, known_noise=True)
            if case.is_isotropic:
                yield mutant | _map(summary, seed)
            else:
                yield _spectrum(summary, seed) | {"mutant_cl_over_c0": mutant["cl_over_c0"]}


def luck(case: Case, residuals: list[Floats], rng: np.random.Generator) -> Floats:
    """Return how far each set's significances with the true noise are from their mean over many sets."""
    own = campaign(case.campaign)
    more, _ = own.residuals(replace(case, sets=_LUCK_SETS), rng)
    found = _spectrum(own.summary, 0, x=np.vstack([own.x(more), own.x(residuals)]))["significance"]
    return found[_LUCK_SETS:] - found[:_LUCK_SETS].mean(axis=0)


def measured(part: str, name: str, sets: int | None = None, seed: int = 0) -> dict[str, Floats]:
    """Return each set's results in one case, with its true C_ℓ/C_0."""
    case = replace(PARTS[part][name], sets=sets or PARTS[part][name].sets)
    rng = np.random.default_rng([seed, list(PARTS).index(part), list(PARTS[part]).index(name)])
    with recorded(quiet=True):
        residuals, cl = campaign(case.campaign).residuals(case, rng)
        rows = list(analyse(part, case, residuals))
    found = {key: np.concatenate([row[key] for row in rows]) for key in rows[0]}
    if part == "fitted" and not case.is_isotropic:
        found["luck"] = luck(case, residuals, rng)
    return found | {"truth": np.column_stack([cl, np.sum(cl * found["weights"], axis=1)])}


def summarized(found: dict[str, Floats]) -> dict[str, Any]:
    """Return what is stored of one case: false alarms, or else the bias and coverage of each band."""
    truth = found["truth"]
    result: dict[str, Any] = {"sets": len(truth), "called_an_error": int(np.isnan(found["p"]).sum())}
    if not truth.any():
        for key in sorted({"p", "map_p"} & found.keys()):
            result[f"{key}_below"] = [int(np.sum(found[key] <= each + 1e-9)) for each in THRESHOLDS]
        return result

    printed = np.isfinite(found["cl_over_c0"][:, 0])
    for prefix in ("", "mutant_") if "luck" in found else ("",):
        misses = np.nan_to_num(found[f"{prefix}cl_over_c0"] - truth) / printed.mean()
        if "luck" in found:
            # Luck has a mean of zero, so taking it out lowers the scatter and leaves the bias.
            slopes = [np.polyfit(*each, 1)[0] for each in zip(found["luck"].T, misses.T, strict=True)]
            misses -= slopes * found["luck"]
        result[f"{prefix}bias"] = rounded(misses.mean(axis=0))
        result[f"{prefix}bias_error"] = rounded(misses.std(axis=0) / np.sqrt(len(misses)))

    truth, estimates, errors = truth[printed], found["cl_over_c0"][printed], found["error"][printed]
    low, high = np.moveaxis(found["interval"][printed], -1, 0)
    return result | {
        "with_ratios": len(truth),
        "truth": rounded(truth.mean(axis=0)),
        "error": rounded(errors.mean(axis=0)),
        "response": rounded(np.median(found["response"][printed])),
        "width": rounded(np.median(high - low, axis=0)),
        "coverage": rounded(np.mean((low <= truth + 1e-9) & (truth - 1e-9 <= high), axis=0)),
        # The second mutation: a symmetric 90% interval, from the scatter under isotropy.
        "symmetric_coverage": rounded(np.mean(abs(estimates - truth) <= 1.645 * errors, axis=0)),
    }


def allowance(found: dict[str, Any]) -> Floats:
    """Return the bias that each band of a stored case may have: 20% of the truth, or a third of its error."""
    return np.maximum(0.2 * np.array(found["truth"]), np.divide(found["error"], 3))


def tilt_bias() -> dict[str, float]:
    """Return the worst bias of ℓ ≤ 6 if C_ℓ goes as ℓ⁻², ℓ⁻¹ or ℓ from 7 to 60, with and without the parts.

    It is for the European pulsars, with a table of 300 samples whose signal equals its noise.
    """
    array = pp.named_array("epta-dr2")
    covariance = pp.pair_covariance(array, 1.0, n_samples=300)
    response, bands = pp.harmonic_response(array, 60), checked_bands(array)
    tilts = np.transpose([(np.maximum(np.arange(61), 7) / 7) ** slope - 1 for slope in (-2, -1, 1)])
    table = pp.PairData.from_arrays(array, pp.hellings_downs(array.separations), covariance=covariance)
    ours = build_estimator(open_channel(table, None, 0, 100), bands, sky_modes(array, split_bands(bands)))
    by_mode = ours.mixing @ block_sums((ours.rows @ response.matrix * P00_PER_AMPLITUDE) ** 2, ours.edges)
    plain = pp.optimal_estimator(response, bands, noise_cov=covariance, project_monopole=True)
    windows = {"three parts": block_sums(by_mode.T, np.arange(62) ** 2).T, "flat": plain.windows(response)}
    return {name: rounded(abs(each[:6] @ tilts).max()) for name, each in windows.items()}


def main(parts: list[str]) -> None:
    """Compute some parts, or all, and write the file."""
    stored = {part: cases for part, cases in study().items() if part in PARTS} if parts else {}
    for part in parts or PARTS:
        stored[part] = {}
        with progress_bar(f"Calibration, {part}", True, total=len(PARTS[part]), unit="case") as bar:
            for name in PARTS[part]:
                stored[part][name] = summarized(measured(part, name))
                write_stored("calibration", stored)
                bar.update()


if __name__ == "__main__":
    main(sys.argv[1:])
