"""Positions from tables, lists of names, timing files and folders."""

import csv

import numpy as np
import pytest
from astropy.coordinates import FK5, SkyCoord
from numpy.testing import assert_allclose

import ptapower as pp

NAMES = ("J0130-0030", "J1806+4515")
HOURS = "name,ra,dec\nJ0130-0030,1.5,-0.5\nJ1806+4515,18.1,45.25\n"
OTHER = "PSR J0000+0000\nRAJ 00:00:10\nDECJ 00:00:20\n"


def test_an_ambiguous_unit_names_the_option_that_settles_it(write, cli):
    path = write("table.csv", "name,ra,dec\na,1.5,-0.5\nb,4.5,1.25\n")
    assert "could be in deg or hour or rad. State it" in (error := cli("array", path).error)
    assert error.endswith("--angle-unit")
    for unit, degrees in (("deg", 1), ("hour", 15), ("rad", 180 / np.pi)):
        assert_allclose(pp.read_array(path, angle_unit=unit).ra_deg, np.array([1.5, 4.5]) * degrees)


def test_the_names_can_settle_the_unit(write):
    array = pp.read_array(write("table.csv", HOURS.replace("name", "any heading")))
    assert array.names == NAMES
    assert_allclose(array.ra_deg, [22.5, 271.5])


def test_a_position_far_from_its_name_gets_a_notice(write):
    with pytest.warns(pp.PtapowerWarning, match=r"far from the position in the name.*J1806\+4515"):
        pp.read_array(write("table.csv", HOURS.replace("45.25", "-45.25")), angle_unit="hour")


@pytest.mark.parametrize(
    ("text", "ra", "dec"),
    [
        ("name,gl,gb\ncentre,0,0\npole,100,90\n", [266.405, 192.859], [-28.936, 27.128]),
        ("name,elong,elat\nsolstice,90,0\npole,0,90\n", [90, 270], [23.439, 66.561]),
        ("name,phi,theta\na,1,1\nb,2,3\n", [57.296, 114.592], [32.704, -81.887]),
    ],
)
def test_other_frames(write, text, ra, dec):
    array = pp.read_array(write("table.csv", text))
    assert_allclose([array.ra_deg, array.dec_deg], [ra, dec], atol=1e-3)


def test_a_list_of_j_names(write):
    array = pp.read_array(write("names.txt", "Pulsars\nPSR J0130-0030  # new\nJ1806+4515\n"))
    assert array.names == NAMES
    assert_allclose([array.ra_deg, array.dec_deg], [[22.625, 271.625], [-30.5 / 60, 45 + 15.5 / 60]])


@pytest.mark.parametrize("slip", ["J0130_0030", "JO130-0030", "J130-0030", "J2599+0000", "B0950+08"])
@pytest.mark.parametrize("line", [1, 2])
def test_a_slip_in_a_list_of_names_is_refused_on_any_line(write, slip, line):
    names = ["J1806+4515", "J2300-1200"]
    names.insert(line - 1, slip)
    with pytest.raises(pp.InputError, match=f"line {line}: .*is no full J-name"):
        pp.read_array(write("names.txt", "\n".join(names)))


@pytest.mark.parametrize("first", ["Vela", "# J0130-0030"])
def test_what_a_list_of_names_skips_is_named(write, first):
    with pytest.warns(pp.PtapowerWarning, match="skipped.*line 1 "):
        assert len(pp.read_array(write("names.txt", f"{first}\nJ1806+4515\nJ2300-1200\n"))) == 2


def test_outside_tables(shared_data):
    files = {path: path for path in (shared_data / "arrays").glob("*.csv")}
    files[shared_data / "par" / "psrcat_v2.65_excerpt.txt"] = shared_data / "par" / "psrcat_expected.csv"
    for path, answers in files.items():
        array, rows = pp.read_array(path), list(csv.DictReader(answers.read_text().splitlines()))
        assert list(array.names) == [row["name"] for row in rows]
        expected = [[float(row[key]) for row in rows] for key in ("ra_deg", "dec_deg")]
        assert_allclose([array.ra_deg, array.dec_deg], expected, rtol=0, atol=2e-7)


# ---- Timing files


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
        "PSR PSR B1230-00\nRA 12:30:36\nDEC -00:30:36\nCOORD J2000\n",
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
        ("PSR a\nELONG 10\nDECJ 10:00\n", "one.par needs .*RAJ and DECJ"),
        ("PSR a\nF0 10\n", "one.par needs .*RAJ and DECJ"),
        ("RAJ 1:00\nDECJ 1:00\n", "needs PSR or PSRJ"),
        ("PSR a\nRAJ 25:00\nDECJ 1:00\n", "line 2: RAJ 25:00 is not"),
        ("PSR a\nRAJ 01 30 00\nDECJ 1:00\n", "line 2: RAJ 01 needs colons"),
        ("PSR a\nRA 12:30\nDEC -36.0\n", "line 3: DEC -36.0 needs colons"),
        ("PSR a\nRAJ 12:30:36.00(3)\nDECJ 1:00\n", "line 2: .*without an uncertainty"),
        ("PSR a\nRAJ 1:00\nRAJ 2:00\nDECJ 1:00\n", "line 3: RAJ 2:00 is a second value"),
        ("PSR a\nELONG 1\nELAT 1\nECL MINE\n", "ECL must be one of"),
        ("PSR a\nELONG 1\nELAT 1\nRAJ 5:00\nDECJ 1:00\n", "equatorial and ecliptic positions of a are"),
        *[
            (f"PSR a\n{keyword} B1950\nRA 1:00\nDEC 1:00\n", "line 2: .*B1950 is not read")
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


# ---- Several sources


def timing_file(name, ra, dec):
    return f"PSR {name}\nRAJ {ra}\nDECJ {dec}\n"


def test_a_folder_stands_for_its_timing_files(write):
    write("pars/b.par", timing_file("J1806+4515", "18:06", "45:15"))
    write("pars/a.PAR", timing_file("J0130-0030", "01:30", "-00:30"))
    write("pars/a.tim", "FORMAT 1\n")
    write("pars/notes.md", "Notes\n")
    with pytest.warns(pp.PtapowerWarning, match=r"not notes\.md$"):
        assert pp.read_array("pars").names == ("J0130-0030", "J1806+4515")


def test_b_and_j_names_count_once_and_the_measured_position_wins(write):
    path = write("b.par", timing_file("B1855+09", "18:57:36", "09:43:17"))
    with pytest.warns(pp.PtapowerWarning, match=r"counted once: J1857\+0943 = B1855\+09"):
        array = pp.read_array("epta-dr2", path)
    assert len(array) == 25
    assert array.ra_deg[array.names.index("J1857+0943")] == pytest.approx(284.4)


def test_an_unlisted_b_name_is_recognised_by_its_position(write):
    files = [
        write(f"{name}.par", timing_file(name, "09:53:09", "07:55:36")) for name in ("B0950+08", "J0953+0755")
    ]
    with pytest.warns(pp.PtapowerWarning, match="counted once"):
        assert len(pp.read_array("epta-dr2", *files)) == 26


def test_the_pulsars_of_a_cluster_stay_distinct(write):
    table = "name,ra,dec\nJ0024-7204F,00:24:03.86,-72:04:42.8\nJ0024-7204S,00:24:03.98,-72:04:42.4\n"
    assert len(pp.read_array(write("cluster.csv", table))) == 2
    assert len(pp.read_array(write("names.txt", "J1748-2446A\nJ1748-2446ad\nJ1748-2446C\n"))) == 3


def test_the_union_of_the_real_arrays_has_each_name_once():
    arrays = [pp.named_array(name) for name in pp.REAL_ARRAYS]
    with pytest.warns(pp.PtapowerWarning, match="counted once"):
        union = pp.merge_arrays(*arrays)
    assert sorted(union.names) == sorted({name for array in arrays for name in array.names})


def test_an_unknown_source_lists_the_names():
    with pytest.raises(pp.InputError, match=r"nanograv is not a file, a folder, or one of .*nanograv-15yr"):
        pp.read_array("nanograv")


def test_the_command_shows_a_single_timing_file(cli, write):
    path = write("one.par", timing_file("J1806+4515", "18:06", "45:15"))
    assert cli("array", path).out.splitlines()[-1].split() == ["J1806+4515", "271.5000000", "45.2500000"]
    assert cli("array", path, "--json").json["n_pairs"] == 0


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
def test_outside_residuals_are_arrays(shared_data, write):
    catalogue = pp.read_array(shared_data / "arrays" / "nanograv-15yr.csv")
    for folder, count in (("ng15-feather", 6), ("ng15-hdf5", 60)):
        array = pp.read_array(shared_data / "timing" / folder)
        assert len(array) == count
        expected = catalogue.directions[[catalogue.names.index(name) for name in array.names]]
        # These files hold the B-named pulsars up to 0.6° from their places.
        allowed = [0.011 if name.startswith("B") else 1e-4 for name in array.names]
        assert (abs(array.directions - expected).max(axis=1) < allowed).all()


def test_whole_degrees_beside_their_errors_are_not_a_split_angle(write):
    table = write("t.csv", "name,ra_deg,ra_err,dec_deg,dec_err\nA,15,1,25,0.5\nB,105,2,-35,0.5\n")
    array = pp.read_array(table)
    np.testing.assert_allclose([array.ra_deg, array.dec_deg], [[15, 105], [25, -35]])


@pytest.mark.parametrize(
    "header", ["ra_h,min,dec_d,arcmin", "ra_h,RA.1,dec_d,DEC.1", "ra_h,ra_mm,dec_d,dec_mm"]
)
def test_an_angle_that_is_split_is_refused_whatever_its_minutes_are_called(write, header):
    with pytest.raises(pp.InputError, match="seems to be split"):
        pp.read_array(write("t.csv", f"name,{header}\nA,15,1,25,30.5\nB,10,2,-35,5\n"))


@pytest.mark.parametrize("latitude", ["-2.5D1", "-2.5d+01", "-25D0", "-250D-1"])
def test_fortran_exponents_in_a_timing_file(write, latitude):
    other = write("other.par", "PSR b\nRAJ 01:00\nDECJ 01:00\n")
    plain = pp.read_array(write("plain.par", "PSR a\nELONG 110\nELAT -25\n"), other)
    fortran = pp.read_array(write("fortran.par", f"PSR a\nELONG 1.1D2 1 1D-9\nELAT {latitude}\n"), other)
    np.testing.assert_allclose(fortran.directions, plain.directions)


def test_in_a_table_d_is_an_exponent_after_a_point_and_else_degrees(write):
    array = pp.read_array(write("t.csv", "name,ra_deg,dec_deg\na,1.1D2,2d30\nb,15.5d,-2.5D1\n"))
    np.testing.assert_allclose([array.ra_deg, array.dec_deg], [[110, 15.5], [2.5, -25]])


def test_a_subfolder_that_is_named_like_a_timing_file(write):
    write("folder/DM12.par/inner.par", "")
    with pytest.raises(pp.InputError, match="Subfolders are not searched"):
        pp.read_array("folder")
    write("folder/t.csv", "name,ra_deg,dec_deg\na,1,2\nb,3,4\n")
    with pytest.warns(pp.PtapowerWarning, match=r"not DM12\.par"):
        assert pp.read_array("folder").names == ("a", "b")


@pytest.mark.parametrize(
    ("name", "ra", "dec"),
    [("B1953+29", 298.8661, 29.1454), ("B1257+12", 195.0149, 12.6824), ("J1824-2452B", 276.1356, -24.8678)],
)
def test_a_position_that_enterprise_left_in_b1950_is_moved(write, name, ra, dec):
    old = SkyCoord(ra, dec, unit="deg").transform_to(FK5(equinox="B1950"))
    text = "name,ra_deg,dec_deg\n{},{},{}\nb,3,4\n"
    with pytest.warns(pp.PtapowerWarning, match="is in B1950 coordinates"):
        moved = pp.read_array(write("old.csv", text.format(name, old.ra.deg, old.dec.deg)))
    kept = pp.read_array(write("new.csv", text.format(name, ra, dec)))
    for array in (moved, kept):
        np.testing.assert_allclose([array.ra_deg[0], array.dec_deg[0]], [ra, dec], atol=3e-4)
