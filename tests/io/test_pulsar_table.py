import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.io.pulsar_table import Extra, read_pulsar_table

EXTRAS = {
    "rms_ns": Extra("rmsns rms", "ns"),
    "cadence_days": Extra("cadencedays cadence", "d"),
    "gamma": Extra("redgamma", required=False),
}
HEADER = "name,ra_deg,dec_deg,rms_ns,cadence_days,red_gamma\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "a,1,2,100,14,3\nb,3,4,250,28,\n",
        "name;ra_deg;dec_deg;RMS (µs);Cadence [weeks];red gamma\na;1;2;0,1;2;3\nb;3;4;0,25;4;NA\n",
        "name,ra,dec,rms,cadence,red_gamma\n,deg,deg,us,days,-\na,1,2,0.1,14,3\nb,3,4,0.25,28,nan\n",
        HEADER + "a,1,2,100,14,3\nname,ra_deg,dec_deg,cadence (d),rms\nb,3,4,28,250\n",
    ],
)
def test_columns_come_in_their_units(write, text):
    pulsars, values = read_pulsar_table(write("table.csv", text), EXTRAS)
    assert [pulsar.name for pulsar in pulsars] == ["a", "b"]
    assert_allclose(list(values.values()), [[100, 250], [14, 28], [3, np.nan]])


def test_units_that_cannot_be_placed_get_a_notice(write):
    text = "name ra_deg dec_deg rms cadence ntoa\ndeg deg us wk\na 1 2 3 4 5\n"
    with pytest.warns(pp.PtapowerWarning, match="line 2: these units are not used"):
        read_pulsar_table(write("table.txt", text), EXTRAS)


def test_j_names_stand_for_positions(write):
    with pytest.warns(pp.PtapowerWarning, match="taken from the names"):
        (pulsar,), _ = read_pulsar_table(write("table.csv", "psr,rms,cadence\nJ0600+0000,1,2\n"), EXTRAS)
    assert_allclose(pulsar.direction, [0, 1, 0], atol=3e-3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + "a,1,2,,14,3\n", r"line 2 \(a\): rms_ns is empty"),
        (HEADER + "a,1,2,inf,14,3\n", "must be finite"),
        (HEADER + "a,1,2,1,14,3\na,1,2,2,14,3\n", "line 3: a repeats a"),
        ("name,ra_deg,dec_deg,rms\na,1,2,3\n", "no column cadence_days"),
        ("name,ra_deg,dec_deg,rms (mJy),cadence\na,1,2,3,4\n", "cannot be converted to ns"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(pp.InputError, match=message):
        read_pulsar_table(write("table.csv", text), EXTRAS)
