import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp

NAMES, RA, DEC = ("J0130-0030", "J1806+4515"), [22.5, 271.5], [-0.5, 45.25]
PLAIN = "name,ra_deg,dec_deg\nJ0130-0030,22.5,-0.5\nJ1806+4515,271.5,45.25\n"
TABLES = {
    "commas": PLAIN,
    "tabs": PLAIN.replace(",", "\t"),
    "spaces": PLAIN.replace(",", "   "),
    "decimal commas": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'name,ra,dec\nJ0130-0030,"22,5","-0,5"\nJ1806+4515,"271,5","45,25"\n',
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "a title and empty rows": "Our pulsars, 2024\n\n" + PLAIN.replace("\n", "\n,,\n\n"),
    "a commented header": "# positions\n# " + PLAIN.replace(",", " "),
    "true minus signs": PLAIN.replace(",-", ",−"),
    "other columns": (
        "Declination (deg),DM,PSR,Right Ascension (deg)\n-0.5,3,J0130-0030,22.5\n45.25,,J1806+4515,271.5\n"
    ),
    "sexagesimal": "PSRJ RAJ DECJ\nJ0130-0030 01:30:00.0 -00:30:00\nJ1806+4515 18:06:00 +45:15:00.0\n",
    "short forms": "name,ra,dec\nJ0130-0030,1:30,-0:30\nJ1806+4515,18:06,45:15\n",
    "letters": "name,ra,dec\nJ0130-0030,1h30m,-0d30m\nJ1806+4515,18h06m00s,45°15′\n",
    "spaced fields": "name,ra,dec\nJ0130-0030,01 30 00,-00 30 00\nJ1806+4515,18 06 00,+45 15 00\n",
    "hours": "name,ra_hours,dec\nJ0130-0030,1.5,-0.5\nJ1806+4515,18.1,45.25\n",
    "radians": "name,ra_rad,dec_rad\nJ0130-0030,0.39269908,-0.00872665\nJ1806+4515,4.73856892,0.78976149\n",
    "a code fence": f"```csv\n{PLAIN}```\n",
    "no header": PLAIN.partition("\n")[2],
    "psrcat": (
        "#;PSRJ;;RAJ;;;DECJ;;;\n;;;(hms);;;(dms);;;\n"
        "1;J0130-0030;ab+01;01:30:00;1e-3;ab+01;-00:30:00;0.1;ab+01;\n2;J1806+4515;*;18:06;0;*;+45:15;0;*;\n"
    ),
}


def assert_positions(array, names=NAMES):
    assert array.names == names
    assert_allclose([array.ra_deg, array.dec_deg], [RA, DEC], rtol=0, atol=1e-6)


@pytest.mark.parametrize("kind", TABLES)
def test_tables_as_people_save_them(write, kind):
    assert_positions(pp.read_array(write("table.csv", TABLES[kind])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(write, encoding):
    text = PLAIN.replace("J0130-0030", "Böötes").replace("ra_deg", "RA (°)")
    assert_positions(pp.read_array(write("table.csv", text, encoding)), ("Böötes", NAMES[1]))


def test_an_ambiguous_unit_names_the_option_that_settles_it(write):
    path = write("table.csv", "name,ra,dec\na,1.5,-0.5\nb,4.5,1.25\n")
    with pytest.raises(
        pp.InputError, match=r"table.csv: ra has no unit.*degrees or hours or radians.*--angle-unit"
    ):
        pp.read_array(path)
    for unit, degrees in (("deg", 1), ("hour", 15), ("rad", 180 / np.pi)):
        assert_allclose(pp.read_array(path, angle_unit=unit).ra_deg, np.array([1.5, 4.5]) * degrees)


def test_the_names_can_settle_the_unit(write):
    with pytest.warns(pp.PtapowerWarning, match="read as hours"):
        assert_positions(pp.read_array(write("table.csv", TABLES["hours"].replace("_hours", ""))))


def test_a_position_far_from_its_name_gets_a_notice(write):
    with pytest.warns(pp.PtapowerWarning, match=r"far from the position in the name.*J1806\+4515"):
        pp.read_array(write("table.csv", PLAIN.replace("45.25", "-45.25")))


def test_galactic_columns(write):
    array = pp.read_array(write("table.csv", "name,gl,gb\ncentre,0,0\npole,100,90\n"))
    assert_allclose([array.ra_deg, array.dec_deg], [[266.405, 192.859], [-28.936, 27.128]], atol=1e-3)


def test_a_list_of_j_names(write):
    array = pp.read_array(write("names.txt", "Pulsars\nPSR J0130-0030  # new\nJ1806+4515\n"))
    assert array.names == NAMES
    assert_allclose([array.ra_deg, array.dec_deg], [[22.625, 271.625], [-30.5 / 60, 45 + 15.5 / 60]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("45.25", "95"), r"line 3 \(J1806\+4515\): dec_deg = '95'"),
        (PLAIN.replace("45.25", ""), "line 3.*dec_deg is empty"),
        (PLAIN.replace("45.25", "nan"), "line 3.*dec_deg"),
        (PLAIN.replace("45.25", "45,25"), "line 3 has 4 cells.*Decimal commas"),
        (PLAIN.replace("271.5", "18:06"), "line 3.*looks like hours"),
        (PLAIN.replace("J1806", '"J1806'), "line 3: check the quotation marks"),
        (PLAIN.replace("dec_deg", "dec_deg,RA (deg)"), "mean the same"),
        (PLAIN + "J0130-0030,23.5,-0.5\n", "line 4: J0130-0030 is 1° from"),
        ("name,ra,dec\n", "no rows"),
        ("name,ra_deg,dec_deg\na,1,1\n", "a is the only pulsar"),
        ("J0130-0030\nB0950+08\n", "line 2: the name B0950.08 places its pulsar only to a degree"),
        ("J0130-0030\nJ2599+0000\n", "line 2: 'J2599.0000' is not a J-name"),
        ("nothing of use\n", "found no header"),
        ("\n", "is empty"),
        ("PK\x03\x04", "spreadsheet"),
    ],
)
def test_refusals_name_the_file_and_the_cause(write, text, message):
    with pytest.raises(pp.InputError, match=f"^table.csv.*{message}"):
        pp.read_array(write("table.csv", text))


def test_files_past_the_limits(write):
    with write("large.csv", PLAIN).open("ab") as stream:
        stream.truncate(33_000_000)
    with pytest.raises(pp.TooLargeError, match="32 MB"):
        pp.read_array("large.csv")
    with pytest.raises(pp.TooLargeError, match="limit of 10,000"):
        pp.read_array(write("many.txt", "J0130-0030\n" * 10_001))


def test_outside_tables(shared_data):
    files = {path: path for path in (shared_data / "arrays").glob("*.csv")}
    files[shared_data / "par" / "psrcat_v2.65_excerpt.txt"] = shared_data / "par" / "psrcat_expected.csv"
    for path, answers in files.items():
        array, rows = pp.read_array(path), list(csv.DictReader(answers.read_text().splitlines()))
        assert list(array.names) == [row["name"] for row in rows]
        expected = [[float(row[key]) for row in rows] for key in ("ra_deg", "dec_deg")]
        assert_allclose([array.ra_deg, array.dec_deg], expected, rtol=0, atol=2e-7)
