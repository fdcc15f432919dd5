"""Bad arguments get an error that names them and the cause, and jobs past a limit are refused at once."""

import dataclasses
import re

import numpy as np
import pytest

import ptapower as pp

ARRAY = pp.uniform_array(4, rng=0)
R = pp.harmonic_response(ARRAY, 5)
ONES = np.ones(6)
STANDARD = pp.standard_estimator(R)

BAD = {
    "directions.*at least two": lambda: pp.PulsarArray([[0, 0, 1]]),
    "directions contains NaN": lambda: pp.PulsarArray([[0, 0, 1], [np.nan, 0, 0]]),
    "directions must have shape": lambda: pp.PulsarArray(np.ones((3, 2))),
    "directions has a zero vector": lambda: pp.PulsarArray([[0, 0, 1], [0, 0, 0]]),
    "names has 'a' more than once": lambda: pp.PulsarArray(np.eye(3), ["a", "b", "a"]),
    "names has 1 entries": lambda: pp.PulsarArray(np.eye(3), ["a"]),
    "dec_deg must lie between": lambda: pp.PulsarArray.from_radec([0, 1], [0, 91]),
    "n_pulsars must be at least 2": lambda: pp.uniform_array(1, rng=0),
    "rng must be": lambda: pp.uniform_array(3, rng=None),
    "name must be one of 'uniform-34'": lambda: pp.named_array("uniform-35"),
    "lmax must be an integer": lambda: pp.harmonic_response(ARRAY, 2.5),
    "lmax must be at least 0": lambda: pp.harmonic_response(ARRAY, -1),
    "lmax = 96 is beyond the pixel grid": lambda: pp.harmonic_response(ARRAY, 96, nside=32),
    "pairs joins a pulsar to itself": lambda: pp.harmonic_response(ARRAY, 2, pairs=[[1, 1]]),
    "pairs lists the same pair": lambda: pp.harmonic_response(ARRAY, 2, pairs=[[0, 1], [1, 0]]),
    "lmax = 6 is beyond the response": lambda: pp.standard_estimator(R, 6),
    "max_condition must be at least 1, not NaN": lambda: pp.standard_estimator(R, max_condition=np.nan),
    "max_bias_condition must be at least 1": lambda: pp.debiased_estimator(R, max_bias_condition=0),
    "noise_cov has a negative variance": lambda: pp.standard_estimator(R, noise_cov=-1),
    "noise_cov has a zero variance for pair 0": lambda: pp.standard_estimator(R, noise_cov=range(6)),
    "noise_cov has shape": lambda: pp.standard_estimator(R, noise_cov=ONES[1:]),
    "noise_cov is not symmetric": lambda: pp.standard_estimator(R, noise_cov=np.tri(6)),
    "noise_cov is not positive definite": lambda: pp.standard_estimator(R, noise_cov=np.ones((6, 6))),
    "rho has shape": lambda: STANDARD(ONES[1:]),
    "rho contains NaN": lambda: STANDARD(ONES * np.nan),
    "rho must be real": lambda: pp.clean_map(R, ONES * 1j),
    "cl is a variance, but is negative at ℓ = 1": lambda: STANDARD.predict(R, [1, -1]),
    "cl runs to ℓ = 6, beyond": lambda: pp.simulate_correlations(R, np.ones(7), rng=0),
    "response is for other pulsars": lambda: STANDARD.windows(pp.harmonic_response(pp.fibonacci_array(4), 2)),
    "coefficients has shape": lambda: pp.SkyMap(ONES),
    "bands must rise and not overlap": lambda: pp.optimal_estimator(R, [(0, 2), (2, 3)], noise_cov=1),
    "bands run to ℓ = 9": lambda: pp.optimal_estimator(R, [(0, 9)], noise_cov=1),
    "bands cannot hold ℓ = 0": lambda: pp.optimal_estimator(R, [(0, 1)], noise_cov=1, project_monopole=True),
    "fiducial_cl and noise_cov are both absent": lambda: pp.optimal_estimator(R, [(0, 1)]),
    "pairing must be one of": lambda: pp.resolution_scan(ARRAY, pairing="best"),
    "fraction must be above 0 and at most 1": lambda: pp.resolution_scan(ARRAY, fraction=90),
    "tolerance must be above 0": lambda: pp.safe_multipole(R, tolerance=0),
    "windows must be a matrix": lambda: pp.effective_multipole(ONES),
    "pulsar_noise is a power, but is negative for P02": lambda: pp.pair_covariance(ARRAY, [1, -1, 1, 1]),
    "pairs must hold pulsar indices": lambda: pp.pair_covariance(ARRAY, 1, pairs=[[0, 4]]),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_arguments(message):
    with pytest.raises(pp.InputError, match=message):
        BAD[message]()


TOO_LARGE = {
    "above the limit of 1000": lambda: pp.harmonic_response(ARRAY, 1001),
    r"At most lmax=\d+ would fit": lambda: pp.harmonic_response(pp.fibonacci_array(1000), 250),
    r"\(\d+ would fit\)": lambda: pp.assess_array(pp.fibonacci_array(1500)),
    r"At most size=\d+ would fit": lambda: pp.simulate_sky(ONES, rng=0, size=10**9),
    r"At most nside=128 would fit": lambda: pp.response_maps(pp.fibonacci_array(100), 1024),
    r"At most pairs=\d+ would fit": lambda: pp.pair_covariance(pp.fibonacci_array(1000), 1),
}


@pytest.mark.parametrize("message", TOO_LARGE)
def test_jobs_past_a_limit(message):
    with pytest.raises(pp.TooLargeError, match=message):
        TOO_LARGE[message]()


def test_the_size_that_is_said_to_fit_is_the_largest_that_does(monkeypatch):
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", "0.001")
    with pytest.raises(pp.TooLargeError) as refusal:
        pp.harmonic_response(ARRAY, 200)
    fits = int(re.search(r"At most lmax=(\d+)", str(refusal.value))[1])
    assert pp.harmonic_response(ARRAY, fits).lmax == fits
    with pytest.raises(pp.TooLargeError):
        pp.harmonic_response(ARRAY, fits + 1)


@pytest.mark.parametrize(
    "result",
    [ARRAY, R, STANDARD, STANDARD.predict(R, ONES), pp.eigenmodes(R), pp.clean_map(R, ONES)],
    ids=lambda result: type(result).__name__,
)
def test_results_are_frozen(result):
    fields = [field.name for field in dataclasses.fields(result) if not field.name.startswith("_")]
    arrays = [value for name in fields if isinstance(value := getattr(result, name), np.ndarray)]
    assert arrays and not any(array.flags.writeable for array in arrays)
    with pytest.raises(dataclasses.FrozenInstanceError):
        setattr(result, fields[0], None)
