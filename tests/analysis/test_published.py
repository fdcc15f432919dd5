"""The collaborations' own files, against figures from enterprise 3.5.0 and defiant 0.6.0."""

import csv

import numpy as np
import pytest

import ptapower as pp


@pytest.fixture
def nanograv_noise(shared_data):
    return [
        shared_data / "timing/ng15-noise" / name
        for name in ("15yr_wn_dict.json", "optstat_ml_gamma4p33.json")
    ]


def columns(path, array):
    with path.open() as stream:
        rows = {frozenset((row.pop("psr_a"), row.pop("psr_b"))): row for row in csv.DictReader(stream)}
    ordered = [rows[frozenset(array.names[i] for i in pair)] for pair in array.pairs]
    return {key: np.array([float(row[key]) for row in ordered]) for key in ordered[0]}


def test_nanograv_hdf5(shared_data, nanograv_noise):
    with pytest.warns(pp.PtapowerWarning, match=r"poor fit at the common.* for J0437-4715 \(4.74\)\."):
        summary = pp.correlate_files(shared_data / "timing/ng15-hdf5", noise_model=nanograv_noise)
    assert (len(summary.array), summary.n_toas.sum()) == (60, 454076)
    np.testing.assert_allclose(summary.hellings_downs_fit(), (8.82977e-30, 1.53167e-30), rtol=1e-5)
    expected = columns(shared_data / "ng15-subset/pairs.csv", summary.array)
    rho, sigma = summary.correlations()
    assert abs((rho - expected["rho"]) / sigma).max() < 1e-5
    np.testing.assert_allclose(sigma, expected["sigma"], rtol=1e-5)


def test_nanograv_feather(shared_data, nanograv_noise):
    summary = pp.correlate_files(shared_data / "timing/ng15-feather", noise_model=nanograv_noise)
    expected = columns(shared_data / "timing/ng15-feather-expected.csv", summary.array)
    in_seconds = np.multiply(summary.correlations(2), summary.phi[2] / 100**summary.log10_amplitude)
    found = [*summary.correlations(), np.diag(summary.pair_covariance()), *in_seconds]
    np.testing.assert_allclose(found, list(expected.values()), rtol=1e-6)


def test_the_mock_data_challenge(cli, shared_data, tmp_path):
    arguments = ("correlate", shared_data / "timing/mdc1-feather", "--output", tmp_path / "s", "--json")
    run = cli(*arguments, "--frequencies", 10, f"--log10-amplitude={np.log10(5e-14)}")
    found = [run.json[key] for key in ("amplitude", "amplitude_error", "snr")]
    np.testing.assert_allclose(found, (2.51026e-27, 1.9090e-28, 13.1499), rtol=3e-5)
    assert "EFAC is 1" in run.err
    assert 10 ** cli(*arguments).json["log10_amplitude"] == pytest.approx(5e-14, rel=0.1, abs=0)


def test_the_traps_in_embedded_dictionaries_are_named(cli, shared_data, tmp_path):
    run = cli("correlate", shared_data / "timing/epta-feather", "--output", tmp_path / "s", "--json")
    assert "--dm-convention temponest" in run.err and "J2322+2057_red_components" in run.err
    assert not any(row["poor_fit"] for row in run.json["pulsars"])
    run = cli("correlate", shared_data / "timing/ng15-feather", "--output", tmp_path / "s")
    assert "--negative-gamma flip" in run.err and "--red-noise total" in run.err
