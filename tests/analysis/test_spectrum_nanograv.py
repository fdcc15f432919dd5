"""The estimator on public data: against an independent prototype's figures, and the stored results."""

import warnings

import numpy as np
import pytest

import ptapower as pp
from ptabook.studies import nanograv
from ptabook.studies.campaign import sources
from ptapower.analysis.calibration import checked_bands
from ptapower.analysis.estimator import build_estimator, sky_modes


def estimates(summary, x, bin=None):
    bands = checked_bands(summary)
    return build_estimator(summary, bands, sky_modes(summary.array, bands), bin)(x * np.sqrt(summary.phi))


def test_the_nanograv_spectrum_is_the_prototypes_and_the_stored_one(shared_data):
    folder = shared_data / "timing"
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        summary = pp.correlate_files(
            folder / "ng15-hdf5", noise_model=sorted(folder.glob("ng15-noise/*.json"))
        )
    (found,) = estimates(summary, summary.x[None])
    np.testing.assert_allclose(
        found[[0, 1, 2, 3, 4, 5, 7]], [-0.81, -0.16, 1.96, 0.66, -0.15, 1.02, 0.46], atol=0.0051
    )
    stored = nanograv.nanograv()["broadband"]
    np.testing.assert_allclose(found, [*stored["cl_over_c0"], stored["flat"]["cl_over_c0"]], rtol=1e-3)


def test_the_stored_errors_are_the_prototypes():
    # Both are the scatter of a few thousand draws with long tails.
    found = nanograv.restored(nanograv.nanograv()["each_bin"])
    np.testing.assert_allclose(found.error[:6], [1.81, 1.31, 1.74, 2.58, 3.97, 4.95], rtol=0.1)
    np.testing.assert_allclose([found.flat.error, found.bins[0].flat.error], [0.31, 0.49], rtol=0.15)


def test_three_sources_in_the_mock_data_challenge_give_a_third(shared_data):
    with warnings.catch_warnings(action="ignore", category=pp.PtapowerWarning):
        summary = pp.correlate_files(
            shared_data / "timing" / "mdc1-feather", log10_amplitude=np.log10(5e-14), frequencies=10
        )
    rng, size = np.random.default_rng(0), 1000
    x = summary.simulate(size, rng=rng, overlap=[sources(3)(summary.array, rng)[0] for _ in range(size)])
    flat = estimates(summary, x)[:, -1]
    assert flat.mean() == pytest.approx(1 / 3, abs=4 * flat.std() / size**0.5)


def test_the_stored_square_root_prior_is_recomputed():
    again = nanograv.square_root_prior(400, np.random.default_rng(0))
    np.testing.assert_allclose(again, nanograv.nanograv()["square_root_prior"], rtol=0.2)
