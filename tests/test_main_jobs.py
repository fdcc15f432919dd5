"""Each command's main job, from files to its answer. `run.py floors` runs these with the lowest versions."""

import json
import warnings
from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.table import Table

import ptapower as pp
from ptapower.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line):
        status = main([*line.split(), "--json"])
        out, err = capsys.readouterr()
        assert status == 0, err
        return json.loads(out)

    return command


def test_from_a_table_of_positions_to_the_advice(command):
    array = pp.named_array("uniform-20")
    columns = {"name": array.names, "ra": array.ra_deg, "dec": array.dec_deg}
    Table(columns, units={"ra": "deg", "dec": "deg"}).write("array.ecsv")
    found = command("resolution array.ecsv --nside 32")
    assert (found["l_res"], found["l_safe"], round(found["l_eff"])) == (26, 34, 10)


def test_from_residuals_to_a_search_a_spectrum_a_map_a_forecast_and_a_report(command, monkeypatch):
    # Only the report, which has its own process, draws as many skies as a user's search would.
    monkeypatch.setattr("ptapower.analysis.search.weighing._MOST_ROUNDS", 2)
    array = pp.fibonacci_array(12)
    sky = 0.9 * pp.source_overlap(array, ra_deg=250, dec_deg=20) + 0.1 * pp.isotropic_overlap(array)
    pp.write_residuals(
        "data", pp.simulate_residuals(array, rng=0, rms_ns=10, cadence_days=60, frequencies=4, overlap=sky)
    )
    fitted = command("correlate data --frequencies 4 --red-frequencies 5 --output my.summary")
    assert fitted["finding"] == "background"

    source = command("search my.summary --output places.fits --table limits.ecsv")["source"]
    assert source["log10_bayes_factor"] > 1
    assert healpy.rotator.angdist([source["ra_deg"], source["dec_deg"]], [250, 20], lonlat=True) < np.radians(
        20
    )

    options = "2 --draws 1000"
    spectrum = command(f"spectrum my.summary --each-bin --lmax {options}")
    assert spectrum["flat"]["p_value"] < 0.01

    assert command("map my.summary --nside 8 --draws 100 --output map.fits")["peak"]["p_value"] < 0.05
    with warnings.catch_warnings(action="ignore"):
        assert healpy.isnpixok(len(healpy.read_map("map.fits")))

    (today,) = command("forecast my.summary --sources 1")["epochs"]
    assert 0.5 < today["flat_error"] / spectrum["flat"]["error"] < 2

    report = command(f"report my.summary --output out --lmax {options}")
    page = Path(report["html"]).read_text(encoding="utf-8")
    assert page.index(f"near RA {source['ra_deg']:.0f}°") < page.index("<img")
    assert set(spectrum["notices"]) <= set(report["notices"])
    assert all(text in page for text in ("my.summary", "P01.feather", pp.__version__))
