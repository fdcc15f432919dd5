"""The collaborations' own files, against figures from enterprise 3.5.0 and defiant 0.6.0, and the book's."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

import ptapower as pp
from ptabook.paths import BOOK
from ptabook.studies import nanograv
from ptapower.analysis import noise_fit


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


@pytest.fixture
def mock(shared_data):
    """Pulsars of the first mock data challenge, which have white noise and a background of A = 5e-14."""
    return pp.read_residuals(shared_data / "timing/mdc1-feather")


MOCK = {"frequencies": 10, "missing_backends": "nominal"}


@pytest.mark.filterwarnings("ignore:there are no white-noise values")
def test_the_mock_data_challenge(mock, monkeypatch):
    given = pp.correlate(mock, log10_amplitude=np.log10(5e-14), red_noise="separate", **MOCK)
    np.testing.assert_allclose(given.hellings_downs_fit(), (2.51026e-27, 1.9090e-28), rtol=3e-5)
    # defiant's chain has an isotropic sky and no red noise.
    monkeypatch.setattr(noise_fit, "_SOURCE_SHARES", np.zeros(1))
    monkeypatch.setattr(noise_fit, "_RED_AMPLITUDES", np.array([-20.0]))
    fitted = pp.correlate(mock, red_frequencies=10, **MOCK)
    assert (fitted.log10_amplitude, fitted.log10_amplitude_error) == pytest.approx(
        (-13.2974, 0.0152), abs=3e-4
    )


def test_half_of_the_true_power_makes_no_hot_spot(mock):
    with pytest.warns(pp.PtapowerWarning, match=r"the data prefer log10 A = -13\.[23]"):
        summary = pp.correlate(mock[:15], log10_amplitude=-13.45, **MOCK)
        assert pp.measure_map(summary, rng=0, n_draws=2000).peak.p_value > 0.05


def test_ecliptic_positions_are_named(mock):
    tilt = np.radians(23.44)
    turn = np.array([[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)], [0, -np.sin(tilt), np.cos(tilt)]])
    pulsars = [mock[0], mock[1], replace(mock[2], direction=turn @ mock[2].direction)]
    with pytest.warns(pp.PtapowerWarning, match=r"far from the position in the name.*: J0437-4715 [^,]*$"):
        pp.correlate(pulsars, log10_amplitude=-13.3, red_noise="separate", **MOCK)


WHITE = "15yr_wn_dict.json"
#: log10 A and the mean S/N, from another program with an isotropic prior.
INDEPENDENT = {"nanograv": (-14.50, 3.25), "epta": (-14.67, 3.8)}


@pytest.mark.parametrize("name", ["nanograv", "epta", "both"])
def test_the_commands_of_the_chapter_give_its_numbers(name, cli, shared_data, tmp_path, monkeypatch):
    timing, page = shared_data / "timing", (BOOK / "beyond/nanograv.md").read_text(encoding="utf-8")
    for link, target in {"hdf5": "ng15-hdf5", "epta_dr2": "epta-dr2", WHITE: f"ng15-noise/{WHITE}"}.items():
        (tmp_path / link).symlink_to(timing / target)
    monkeypatch.chdir(tmp_path)
    page = page.replace("\\\n", "")
    commands = [
        line.split()[1:] for line in re.findall(rf"^ptapower .*{name}\.summary.*$", page, re.MULTILINE)
    ]
    run, *later = (cli(*command, "--json") for command in commands)
    found, stored = run.json, nanograv.nanograv()[name]
    keys = ("log10_amplitude", "log10_amplitude_error", "snr_mean", "snr_std")
    # Round-off can turn a draw, and there are 500.
    assert [found[key] for key in keys] == pytest.approx([stored[key] for key in keys], abs=0.02)
    assert found["background_detected"] and found["n_pulsars"] == stored["n_pulsars"]
    if name in INDEPENDENT:
        assert found["log10_amplitude"] == pytest.approx(INDEPENDENT[name][0], abs=0.02)
        assert found["snr_mean"] == pytest.approx(INDEPENDENT[name][1], abs=0.35)
    assert (
        ("--equad-convention tn" in run.err)
        == ("--dm-convention temponest" in run.err)
        == (name != "nanograv")
    )
    assert ("more informative copy" in run.err) == (name == "both")
    assert name == "nanograv" or "poor fit" not in run.err
    assert len(later) == 2 * (name == "epta")
    if later:
        spectrum, sky = (each.json for each in later)
        assert spectrum["flat"]["cl_over_c0"] == pytest.approx(stored["rows"][-1]["cl_over_c0"], rel=0.2)
        assert spectrum["global_p_value"] == pytest.approx(stored["global_p_value"], abs=0.05)
        assert sky["peak"]["p_value"] == pytest.approx(stored["map_p_value"], abs=0.05)


def test_the_red_noise_inside_feather_files_is_replaced(cli, shared_data):
    found = cli("correlate", shared_data / "timing/ng15-feather", "--json").json
    assert found["noise_from"] == "fitted" and not found["background_detected"] and not found["notices"]


def test_the_stored_square_root_prior_is_recomputed():
    again = nanograv.square_root_prior(400, np.random.default_rng(0))
    np.testing.assert_allclose(again, nanograv.nanograv()["square_root_prior"], rtol=0.2)


def test_the_likelihood_ratio_of_the_chapter_is_that_of_the_covariances(monkeypatch):
    monkeypatch.setattr(nanograv, "_DIRECTIONS", 2)
    summary = pp.correlate(pp.simulate_residuals(pp.fibonacci_array(4), rng=0, frequencies=5), frequencies=5)
    x, own = (summary.x * np.sqrt(summary.phi)).ravel(), block_diag(*summary.unitless_z)

    def density(overlap):
        return multivariate_normal(cov=own + own @ np.kron(overlap - np.eye(4), np.eye(10)) @ own).pdf(x)

    places = pp.fibonacci_array(2)
    sources = sum(
        density(pp.source_overlap(summary.array, *at))
        for at in zip(places.ra_deg, places.dec_deg, strict=True)
    )
    expected = np.log(sources / density(pp.isotropic_overlap(summary.array)))
    assert nanograv.likelihood_ratio(summary, x.reshape(1, 4, 10)) == pytest.approx([expected])
