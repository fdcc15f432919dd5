"""The main results, which a refresh of nbval's references cannot change."""

import numpy as np
import pytest

import ptapower as pp
from ptabook import PAPER, configurations


@pytest.fixture(scope="module")
def response():
    return pp.harmonic_response(pp.named_array("uniform-34"), 250)


@pytest.mark.parametrize(("pairing", "l_res"), [("overlap", 52), ("index", 53)])
def test_l_res_is_52_or_53(pairing, l_res):
    assert pp.resolution_scan(pp.named_array("uniform-34"), nside=32, pairing=pairing).l_res == l_res


def test_l_eff_is_about_18(response):
    l_eff = pp.effective_multipole(pp.standard_estimator(response, 52).windows(response.truncated(52)))
    assert l_eff == pytest.approx(17.52, abs=0.02)
    assert round(l_eff) == 18


def test_l_safe_is_47(response):
    assert pp.safe_multipole(response) == 47


@pytest.mark.parametrize(
    ("l_rec", "l_gwb", "means"),
    [
        (22, 52, [1.526, 8.74, 39.8, 81.2]),
        (22, 250, [1.639, 10.34, 47.8, 98.6]),
        (52, 52, [0.996, 0.927, 0.657, 0.368]),
        (52, 250, [0.997, 0.929, 0.666, 0.382]),
    ],
)
def test_the_customary_cut_leaks_and_the_higher_one_does_not(response, l_rec, l_gwb, means):
    """The expected means are from an independent prototype."""
    expected = pp.standard_estimator(response, l_rec).predict(response, np.ones(l_gwb + 1))
    assert expected.mean[[10, 14, 18, 22]] == pytest.approx(means, rel=2e-3)


@pytest.mark.parametrize(
    ("name", "readings"),
    {
        "uniform-34": [52, 53, 46, 46],
        "uniform-20": [26, 26, 23, 24],
        "clustered-20": [37, 37, 33, 33],
        "fibonacci-20": [23, 24, 17, 20],
        "uniform-40": [57, 57, 51, 51],
    }.items(),
)
def test_the_papermill_runs_give_the_table_of_readings(name, readings):
    run = configurations()[name]
    assert [run.reading(way, share) for share in (0.9, 0.8) for way in ("overlap", "index")] == readings
    assert run.l_npair == PAPER["arrays"][name]["l_npair"]
    if name != "uniform-40":  # a stand-in
        assert round(run.l_eff) == PAPER["arrays"][name]["l_eff"]
