"""The search command: its JSON, its files, and when it gives no limit."""

import healpy
import numpy as np
import pytest
from astropy.table import Table

import ptapower as pp

pytestmark = pytest.mark.filterwarnings("ignore:the noise model is a poor fit")
ARRAY = pp.fibonacci_array(12)


@pytest.fixture
def summary(tmp_path, monkeypatch, few_skies):
    monkeypatch.chdir(tmp_path)

    def summary(overlap=None, binaries=(), **options):
        settings = {"rms_ns": 30, "cadence_days": 90, "frequencies": 3, "log10_amplitude": -14.5}
        pulsars = pp.simulate_residuals(ARRAY, rng=0, overlap=overlap, binaries=binaries, **settings)
        pp.write_summary("my.summary", pp.correlate(pulsars, frequencies=3, red_frequencies=3, **options))
        return "my.summary"

    return summary


def test_each_limit_stands_beside_its_prior_in_every_output(cli, summary):
    np.save("template.npy", np.ones(48))
    files = "--skies template.npy --table limits.ecsv --picture search.png --output maps.fits"
    found = cli("search", summary(), *files.split(), "--json").json
    assert found["skies"]["log10_bayes_factor"] == pytest.approx(0, abs=1e-6) and not found["skies"]["limits"]
    flat = found["sources"]["limits"][0]
    assert flat["l"] == "flat" and flat["limit"] < flat["prior_limit"] == pytest.approx(0.95, abs=0.01)
    assert [each["l"] for each in found["smooth"]["limits"]] == [1, 2, 3, 4, 5, 6]
    assert max(found["source"]["log10_bayes_factor"], found["binary"]["log10_bayes_factor"]) < 1

    table = Table.read("limits.ecsv")
    assert [table[0][key] for key in ("limit", "prior_limit")] == [flat["limit"], flat["prior_limit"]]
    assert table["frequency"].unit == "Hz" and table[-1]["limit"] == found["binary"]["limits"][-1]["h0"]
    assert [healpy.read_map("maps.fits", hdu=hdu).sum() for hdu in (1, 2)] == pytest.approx([1, 1])


def test_with_only_a_common_process_limits_on_the_sky_need_an_amplitude(cli, summary):
    run = cli("search", summary(np.eye(12)))
    assert "have not established a background" in run.out and "--log10-amplitude" in run.out
    assert "upper limit on the strain" in run.out and "RA" not in run.out
    assumed = cli("search", "my.summary", "--log10-amplitude=-14.5").out
    assert "upper limit on the flat level" in assumed and "a background with log10 A = -14.50" in assumed


def test_given_noise_gets_limits_only_if_it_is_stated_to_be_known(cli, summary):
    found = cli("search", summary(red_noise="separate"), "--json").json
    assert found["sources"]["limits"][0]["limit"] is None and not found["binary"]["limits"]
    known = cli("search", "my.summary", "--known-noise", "--json").json
    assert known["sources"]["limits"][0]["limit"] > 0 and known["binary"]["limits"]


def test_a_clock_error_gets_no_verdict(cli, summary):
    assert "No verdict on isotropy" in cli("search", summary(np.ones((12, 12)))).error
