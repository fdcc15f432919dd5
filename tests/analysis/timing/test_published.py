"""The collaborations' own files, against figures from enterprise 3.5.0 and defiant 0.6.0, and the book's."""

import csv
import re
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from rich_residuals import YEAR, variances

import ptapower as pp
from ptabook import read_stored
from ptabook.paths import BOOK
from ptapower.analysis.search.binary import search_binary
from ptapower.analysis.spectrum import estimator
from ptapower.analysis.timing import evidence, red_noise
from ptapower.analysis.timing.summary import summary_of_roots
from ptapower.arrays.names import _TO_B1950

WHITE = "15yr_wn_dict.json"


def columns(path, array):
    with path.open() as stream:
        rows = {frozenset((row.pop("psr_a"), row.pop("psr_b"))): row for row in csv.DictReader(stream)}
    ordered = [rows[frozenset(array.names[i] for i in pair)] for pair in array.pairs]
    return {key: np.array([float(row[key]) for row in ordered]) for key in ordered[0]}


def as_published(array):
    """The published correlations have two pulsars at their B1950 positions, which we correct on reading."""
    moved = np.isin(array.names, ["B1855+09", "B1953+29"])[:, None]
    return pp.PulsarArray(np.where(moved, array.directions @ _TO_B1950.T, array.directions), array.names)


def check_nanograv_under_its_published_model(fitted, shared_data):
    """The fit keeps each pulsar's reduced data, so the published red noise needs no second reduction."""
    model = pp.read_noise_model(shared_data / "timing/ng15-noise/optstat_ml_gamma4p33.json")
    span = fitted.span_years * YEAR
    red = [
        variances(model[f"{name}_red_noise_log10_A"], model[f"{name}_red_noise_gamma"], 30, span)
        for name in fitted.array.names
    ]
    fields = {name: getattr(fitted, name) for name in ("frequencies", "gamma", "span_years")}
    array = as_published(fitted.array)
    summary = summary_of_roots(array, fitted.noise_fit.roots, red, model["gw_log10_A"], fields)
    notice = summary.notices[-1]
    assert re.search(r"poor fit at the common.* for J0437-4715 \(4.74\)\.", notice)
    np.testing.assert_allclose(summary.hellings_downs_fit(), (8.82977e-30, 1.53167e-30), rtol=1e-5)
    expected = columns(shared_data / "ng15-subset/pairs.csv", summary.array)
    rho, sigma = summary.correlations()
    assert abs((rho - expected["rho"]) / sigma).max() < 1e-5
    np.testing.assert_allclose(sigma, expected["sigma"], rtol=1e-5)
    # This is what enterprise's correlated likelihood gives for the same model.
    likelihood, amplitude = pp.SkyLikelihood(summary), summary.log10_amplitude
    gain = likelihood(pp.isotropic_overlap(summary.array), amplitude) - likelihood(np.eye(60), amplitude)
    assert gain == pytest.approx(5.623, abs=1e-3)
    # To save time, the noise bias follows the data only in the informative bins. The prototype's does in all.
    with pytest.warns(pp.PtapowerWarning, match="poor fit"), patch.object(estimator, "_NEGLIGIBLE", 0):
        found = pp.measure_spectrum(summary, rng=0, n_draws=200, known_noise=True)
    # These are from an independent prototype. Its last band is flat, which moves the multipoles next to it.
    assert found.flat.cl_over_c0 == pytest.approx(0.46, abs=0.0051)
    missed = abs(found.cl_over_c0[:6] - [-0.81, -0.16, 1.96, 0.66, -0.15, 1.02])
    assert (missed < [0.05, 0.05, 0.05, 0.2, 0.4, 1.6]).all()


def test_nanograv_feather(shared_data):
    noise = [shared_data / "timing/ng15-noise" / name for name in (WHITE, "optstat_ml_gamma4p33.json")]
    with pytest.warns(pp.PtapowerWarning, match="B1953.29 is in B1950"):
        summary = pp.correlate_files(
            shared_data / "timing/ng15-feather", noise_model=noise, red_noise="separate"
        )
    summary = replace(summary, array=as_published(summary.array))
    expected = columns(shared_data / "timing/ng15-feather-expected.csv", summary.array)
    in_seconds = np.multiply(summary.correlations(2), summary.phi[2] / 100**summary.log10_amplitude)
    found = [*summary.correlations(), np.diag(summary.pair_covariance()), *in_seconds]
    np.testing.assert_allclose(found, list(expected.values()), rtol=1e-6)


@pytest.fixture(scope="module")
def mock(shared_data):
    """Pulsars of the first mock data challenge, which have white noise and a background of A = 5e-14."""
    return pp.read_residuals(shared_data / "timing/mdc1-feather")


MOCK = {"frequencies": 10, "missing_backends": "nominal"}


def test_the_mock_data_challenge(mock, monkeypatch):
    given = pp.correlate(mock, log10_amplitude=np.log10(5e-14), red_noise="separate", **MOCK)
    np.testing.assert_allclose(given.hellings_downs_fit(), (2.51026e-27, 1.9090e-28), rtol=3e-5)
    # defiant's chain has no correlations and no red noise.
    monkeypatch.setattr(evidence, "SHARES", np.zeros(1))
    monkeypatch.setattr(evidence, "isotropic_overlap", lambda array: np.eye(len(array)))
    monkeypatch.setattr(red_noise, "_AMPLITUDES", np.array([-20.0]))
    fitted = pp.correlate(mock, red_frequencies=10, **MOCK)
    assert (fitted.log10_amplitude, fitted.log10_amplitude_error) == pytest.approx(
        (-13.2974, 0.0152), abs=3e-4
    )


def test_the_mock_data_challenge_shows_its_background_and_refutes_half_of_its_power(mock):
    summary = pp.correlate(mock, missing_backends="nominal")
    assert summary.log10_amplitude == pytest.approx(np.log10(5e-14), abs=0.03)
    assert summary.log10_bayes_factors["hellings_downs"] == pytest.approx(19.6, abs=0.3)
    with pytest.raises(pp.InputError, match="the data refute"):
        summary.assuming(-13.45)


def test_ecliptic_positions_are_named(mock):
    tilt = np.radians(23.44)
    turn = np.array([[1, 0, 0], [0, np.cos(tilt), np.sin(tilt)], [0, -np.sin(tilt), np.cos(tilt)]])
    pulsars = [mock[0], mock[1], replace(mock[2], direction=turn @ mock[2].direction)]
    with pytest.warns(pp.PtapowerWarning, match=r"far from the position in the name.*: J0437-4715 [^,]*$"):
        pp.correlate(pulsars, log10_amplitude=-13.3, red_noise="separate", **MOCK)


@pytest.fixture
def chapter(cli, shared_data, tmp_path, monkeypatch):
    """Run the chapter's commands that name a summary, on the files whose names match some patterns."""
    timing, page = shared_data / "timing", (BOOK / "beyond/nanograv.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)

    def run(name, *patterns):
        (tmp_path / WHITE).symlink_to(timing / "ng15-noise" / WHITE)
        for folder, source in {"hdf5": "ng15-hdf5", "epta_dr2": "epta-dr2"}.items():
            (tmp_path / folder).mkdir()
            for file in (file for pattern in patterns for file in (timing / source).glob(pattern)):
                (tmp_path / folder / file.name).symlink_to(file)
        lines = re.findall(rf"^ptapower .*{name}\.summary.*$", page.replace("\\\n", ""), re.MULTILINE)
        return [cli(*line.split()[1:], "--json") for line in lines]

    return run


def check_background(found, stored, log10_amplitude, log10_bayes_factor):
    """The last two are from another program."""
    assert found["finding"] == "background"
    assert found["log10_amplitude"] == pytest.approx(log10_amplitude, abs=0.05)
    assert found["log10_bayes_factors"]["hellings_downs"] == pytest.approx(log10_bayes_factor, abs=0.3)
    # Round-off can turn a draw, and there are 500.
    numbers = found | found["log10_bayes_factors"]
    keys = ("log10_amplitude", "hellings_downs", "clock", "snr_mean")
    assert [numbers[key] for key in keys] == pytest.approx([stored[key] for key in keys], abs=0.02)


def check_nanograv_has_no_binary_and_its_published_limit(summary):
    found = search_binary(summary)
    assert found.log10_bayes_factor < 0
    # With seven more pulsars, the collaboration's best limit is 8e-15, at 6 nHz (arXiv:2306.16222).
    assert found.limits.min() == pytest.approx(8e-15, abs=1e-15)
    assert found.limit_frequencies[found.limits.argmin()] == pytest.approx(6e-9, abs=1e-9)


def test_the_chapters_command_for_nanograv(chapter, shared_data):
    (run,) = chapter("nanograv", "*")
    check_background(run.json, read_stored("nanograv")["nanograv"], -14.66, 1.66)
    assert "convention" not in run.err
    summary = pp.read_summary("nanograv.summary")
    check_nanograv_under_its_published_model(summary, shared_data)
    check_nanograv_has_no_binary_and_its_published_limit(summary)


def test_the_chapters_commands_for_the_epta(chapter):
    (run, search, spectrum, sky), stored = chapter("epta", "*"), read_stored("nanograv")["epta"]
    check_background(run.json, stored, -14.65, 1.27)
    assert "--equad-convention tn" in run.err and "--dm-convention temponest" in run.err
    assert "poor fit" not in run.err
    assert search.json["sources"]["limits"][0]["limit"] == pytest.approx(
        stored["search"]["sources"]["limits"][0][1], abs=0.06
    )
    assert (
        max(search.json[key]["log10_bayes_factor"] for key in ("sources", "smooth", "source", "binary")) < 1
    )
    assert search.json["binary"]["log10_bayes_factor"] < 0
    expected = stored["spectrum"]
    assert spectrum.json["flat"]["cl_over_c0"] == pytest.approx(
        expected["cl_over_c0"], abs=0.2 * expected["error"]
    )
    assert spectrum.json["global_p_value"] == pytest.approx(expected["global_p_value"], abs=0.05)
    assert sky.json["peak"]["p_value"] == pytest.approx(expected["map_p_value"], abs=0.05)


def test_the_chapters_command_for_both_arrays_on_a_few_of_their_pulsars(chapter):
    (run,) = chapter("both", "?185[57]*", "J1751*", "J1801*", "J0557*")
    assert [row["name"] for row in run.json["pulsars"]] == [
        "B1855+09",
        "J0557+1551",
        "J1751-2857",
        "J1801-1417",
    ]
    assert "copy is kept (from hdf5: B1855+09; from epta_dr2: J1751-2857)" in run.err
    assert "--dm-convention temponest" in run.err and "poor fit" not in run.err


def test_the_red_noise_inside_feather_files_is_replaced(cli, shared_data):
    found = cli("correlate", shared_data / "timing/ng15-feather", "--json").json
    assert found["noise_from"] == "fitted" and not found["background_detected"]
    assert ["B1950" in notice for notice in found["notices"]] == [True]
