import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp

OTHER = "PSR J0000+0000\nRAJ 00:00:10\nDECJ 00:00:20\n"


@pytest.fixture
def position(write):
    def position(text):
        array = pp.read_array(write("one.par", text), write("other.par", OTHER))
        return array.ra_deg[0], array.dec_deg[0]

    return position


def from_ecliptic(longitude, latitude, arcseconds):
    lon, lat, tilt = np.radians([longitude, latitude, arcseconds / 3600])
    dec = np.arcsin(np.sin(lat) * np.cos(tilt) + np.cos(lat) * np.sin(tilt) * np.sin(lon))
    ra = np.arctan2(np.sin(lon) * np.cos(tilt) - np.tan(lat) * np.sin(tilt), np.cos(lon))
    return np.degrees([ra, dec]) % [360, 1e9]


@pytest.mark.parametrize(
    "text",
    [
        "PSRJ J1230-0030\nRAJ 12:30:36\nDECJ -00:30:36\n",
        "PSR B1230-00\nRAJ  12:30:36.0  1  1.5D-06\nDECJ\t-00:30:36.0\t0\t2e-5\nF0 1.5D+02 1\n",
        "PSR B1230-00\nRA 123036.0\nDEC -003036.0\nCOORD J2000\n",
        "PSR B1230-00\nRA 123036\nDEC -3036.0 1 0.2\n",
        "PSRJ J1230-0030\nRAJ 12:30:36.00(3)\nDECJ -00:30:36.0(12)\n",
        "# RAJ 01:00\nC DECJ 10:00\npsr 1230-0030\r\nraj 12:30.6 # fitted\r\ndecj -0:30:36\r\n",
    ],
)
def test_equatorial_positions(position, text):
    assert_allclose(position(text), [187.65, -0.51])


@pytest.mark.parametrize("name", ["B0351+30", "J0354+3032"])
@pytest.mark.parametrize("keys", [("ELONG", "ELAT"), ("LAMBDA", "BETA")])
@pytest.mark.parametrize(
    ("ecl", "tilt"), [("", 84381.406), ("ECL IERS2003", 84381.4059), ("ECL IAU1976", 84381.448)]
)
def test_ecliptic_positions_whatever_the_name(position, name, keys, ecl, tilt):
    found = position(f"PSR {name}\n{keys[0]} 6.3D+01 1 1D-9\n{keys[1]} 10.0 1\n{ecl}\n")
    assert_allclose(found, from_ecliptic(63, 10, tilt), rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("PSR a\nELONG 10\nDECJ 10:00\n", "one.par, line 3: a has DECJ but no RAJ"),
        ("PSR a\nF0 10\n", "one.par: a has no position"),
        ("RAJ 1:00\nDECJ 1:00\n", "no PSR or PSRJ line"),
        ("PSR a\nRAJ 25:00\nDECJ 1:00\n", "line 2: RAJ = '25:00'"),
        ("PSR a\nRAJ 01 30 00\nDECJ 1:00\n", "line 2: write RAJ with colons"),
        ("PSR a\nRAJ 1:00\nRAJ 2:00\nDECJ 1:00\n", "line 3: RAJ was set to another value on line 2"),
        ("PSR a\nELONG 1\nELAT 1\nECL MINE\n", "line 4: ECL must be one of"),
        ("PSR a\nELONG 1\nELAT 1\nRAJ 5:00\nDECJ 1:00\n", "equatorial and ecliptic positions of a are"),
        *[
            (f"PSR a\n{keyword} B1950\nRA 1:00\nDEC 1:00\n", "B1950 positions are not read")
            for keyword in ("COORD", "coor", "COORDINATES")
        ],
    ],
)
def test_refusals(position, text, message):
    with pytest.raises(pp.InputError, match=message):
        position(text)


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
def test_outside_timing_files(shared_data, write):
    other, folder = write("other.par", OTHER), shared_data / "par"
    expected = {
        row["file"]: row for row in csv.DictReader((folder / "expected.csv").read_text().splitlines())
    }
    assert expected
    for path in folder.glob("*.par"):
        if path.name not in expected:
            with pytest.raises(pp.InputError, match=path.name):
                pp.read_array(path, other)
            continue
        array, row = pp.read_array(path, other), expected[path.name]
        assert array.names[0] == row["name_in_file"]
        assert_allclose(
            [array.ra_deg[0], array.dec_deg[0]],
            [float(row["ra_deg"]), float(row["dec_deg"])],
            atol=2e-7,
            rtol=0,
        )
