"""Headers, units and split angles in loose text."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp

NAMES = ("a", "b", "c")
# 01:30:36 −00:30:36, 18:06:18 +45:15:18 and 23:00:00 −12:00:00.
RA, DEC = [22.65, 271.575, 345], [-0.51, 45.255, -12]
FIELDS = "a,1,30,36,-0,30,36\nb,18,6,18.0,+45,15,18\nc,23,0,0,-12,0,0\n"
SIGNED = "a,1,30,36,-,0,30,36\nb,18,6,18.0,+,45,15,18\nc,23,0,0,-,12,0,0\n"
DEGREES = "a,22.65,-0.51\nb,271.575,45.255\nc,345,-12\n"
A, B, C = DEGREES.splitlines(keepends=True)
HEADER = "name,ra_deg,dec_deg\n"
TABLES = {
    "catalogue fields": "name,RAh,RAm,RAs,DE-,DEd,DEm,DEs\n" + SIGNED,
    "a sign that lost its heading": "name,RAh,RAm,RAs,DE_,DEd,DEm,DEs\n" + SIGNED,
    "a blank for plus": "name,RAh,RAm,RAs,DE-,DEd,DEm,DEs\n" + SIGNED.replace("+", ""),
    "catalogue fields with units": "name,RAh,RAm,RAs,DE-,DEd,DEm,DEs\n,h,min,s,,deg,arcmin,arcsec\n" + SIGNED,
    "spelled fields": "name,ra_hr,ra_min,ra_sec,dec_deg,dec_arcmin,dec_arcsec\n" + FIELDS,
    "bracketed fields": "name,RA (h),RA (m),RA (s),Dec (deg),Dec (arcmin),Dec (arcsec)\n" + FIELDS,
    "marked fields": "name,RA (h),RA (m),RA (s),Dec (°),Dec ('),Dec (″)\n" + FIELDS,
    "fields under one heading": "name,RA,,,Dec,,\n" + FIELDS,
    "fields named by their units": "name,RA,,,Dec,,\n,h,m,s,d,m,s\n" + FIELDS,
    "short fields": ("name,ra_h,m,s,dec_d,m,s\n" + FIELDS).replace(",", " "),
    "fields out of order": (
        "DEd,DEm,DEs,DE-,RAs,RAm,RAh,name\n0,30,36,-,36,30,1,a\n45,15,18,+,18,6,18,b\n12,0,0,-,0,0,23,c\n"
    ),
    "decimal minutes": "name,RAh,RAm,DEd,DEm\na,1,30.6,-0,30.6\nb,18,6.3,45,15.3\nc,23,0,-12,0\n",
    "a sign beside degrees": "name,ra_deg,dec_sign,dec_deg\na,22.65,-,0.51\nb,271.575,+,45.255\nc,345,-,12\n",
    "packed": "name,RAJ,DECJ\na,013036.0,-003036\nb,180618,451518\nc,230000,-120000\n",
    "uncertainties": (
        "name,ra,dec\na,1:30:36.0(4),-0:30:36(12)\nb,18h06m18s(1),45.255 ± 0.002\nc,23:00,-12(1)\n"
    ),
    "units of two fields": "name;RA;Dec\n;(hh:mm);(dd:mm)\na;1:30.6;-0:30.6\nb;18:06.3;45:15.3\nc;23;-12\n",
    "units twice": HEADER + "-,[deg],[deg]\n" + DEGREES,
    "units without a name": "name ra dec\n(h) (deg)\na 1.51 -0.51\nb 18.105 45.255\nc 23 -12\n",
    "units in a comment": "# name ra dec\n# - hour deg\na 1.51 -0.51\nb 18.105 45.255\nc 23 -12\n",
    "another unit": "name,ra (arcmin),dec (arcmin)\na,1359,-30.6\nb,16294.5,2715.3\nc,20700,-720\n",
    "a repeated header": HEADER + A + HEADER + B + "# more\n" + HEADER + C,
    "a repeated header, with units once": (
        "name,ra,dec\n,h,deg\na,1.51,-0.51\nname,ra,dec\nb,18.105,45.255\nc,23,-12\n"
    ),
    "a repeated header, with other units": "name,ra,dec\n,h,deg\na,1.51,-0.51\nname,ra,dec\n,deg,deg\n"
    + B
    + C,
    "rows of letters between headers": (
        "name,ra,dec\na,01h30m36s,-00d30m36s\nname,ra,dec\nb,18h06m18s,45d15m18s\nc,23h,-12d\n"
    ),
    "columns that change places": HEADER + A + "dec_deg,ra_deg,name\n45.255,271.575,b\n-12,345,c\n",
    "a delimiter and a unit that change": HEADER + A + B + "# name ra_hour dec\nc 23 -12\n",
    "prose that mentions columns": (HEADER + A + "# dec and ra\n" + B + C).replace(",", " "),
    "prose under a commented header": "# name ra_deg dec_deg dm\n# Pulsar RA and Dec\n"
    + DEGREES.replace(",", " ").replace("\n", " 3\n"),
    "joined files that each list their columns": "".join(
        f"# Columns: name, ra, dec\n{HEADER}{rows}" for rows in (A, B + C)
    ),
    "a long preamble": "# a remark\n" * 600 + "# " + HEADER + "# a remark\n" * 60 + DEGREES,
    "a header after two slashes": ("// " + HEADER + DEGREES).replace(",", " "),
    "psrcat's row numbers": (
        "#   PSRJ  RAJD     DECJD\n1   a     22.65    -0.51\n"
        "2   b     271.575  45.255\n3   c     345      -12\n"
    ),
    "pandas' print, with blanks": (
        "  name   ra_deg  dec_deg note\n0    a   22.650   -0.510    x\n"
        "1    b  271.575   45.255\n2    c  345.000  -12.000\n"
    ),
    "pandas' print, with a blank column": (
        "    ra_deg  dec_deg name note\n0   22.650   -0.510    a\n"
        "1  271.575   45.255    b\n2  345.000  -12.000    c\n"
    ),
    "a plain title that mentions columns": "Columns: name, ra, dec\n# " + HEADER + DEGREES,
    "prose above a commented header": "Table of ra and dec\n# name ra_deg dec_deg dm p0\n"
    + DEGREES.replace(",", " ").replace("\n", " 3 4\n"),
    "words after a commented header": (
        "# name  ra_deg   dec_deg   from timing\n  a     22.65    -0.51\n"
        "  b     271.575  45.255\n  c     345      -12\n"
    ),
    "a commented header that adds a column": "# " + HEADER + A + "# name,ra_deg,dec_deg,dm\n" + B + C,
    "a commented header that moves a column": (
        "# name ra_deg dec_deg dm\na 22.65 -0.51 3\n"
        "# name dm ra_deg dec_deg\nb 4 271.575 45.255\nc 5 345 -12\n"
    ),
    "a remark before repeated units": (
        "name,ra,dec\n# new\n,h,deg\na,1.51,-0.51\nname,ra,dec\n# old\n,deg,deg\n" + B + C
    ),
    "a title that mentions columns": "# columns: name, ra, dec\n# Our array, 2024\n" + HEADER + DEGREES,
    "a remark in brackets": (HEADER + "# [1] Smith (2020)\n" + DEGREES).replace(",", " "),
    "a column headed #": "# name ra_deg dec_deg\n" + f"1,{A}2,{B}3,{C}".replace(",", " "),
    "pandas' index": ",name,ra_deg,dec_deg\n0," + A + "1," + B + "2," + C,
    "pandas' header above ours": "0,1,2\n" + HEADER + DEGREES,
    "pandas' print": (
        "  name   ra_deg  dec_deg\n0    a   22.650   -0.510\n"
        "1    b  271.575   45.255\n2    c  345.000  -12.000\n"
    ),
    "Markdown": "| name | ra_deg | dec_deg |\n|:--|--:|--:|\n"
    + "".join(f"| {r[:-1].replace(',', ' | ')} |\n" for r in (A, B, C)),
    "aligned, with blanks": (
        "name  dm  ra_deg   dec_deg\n"
        "a     3   22.65    -0.51\nb         271.575  45.255\nc     4   345      -12\n"
    ),
    "a note over two lines": 'name,ra_deg,dec_deg,note\na,22.65,-0.51,"one\ntwo"\n' + B + C,
    "HEALPix angles": "# name phi theta\n"
    + "".join(f"{n} {np.radians(r)} {np.radians(90 - d)}\n" for n, r, d in zip(NAMES, RA, DEC, strict=True)),
    "polar angles in degrees": "name,theta,phi\na,90.51,22.65\nb,44.745,271.575\nc,102,345\n",
}


@pytest.mark.parametrize("kind", TABLES)
def test_layouts(write, kind):
    array = pp.read_array(write("table.txt", TABLES[kind]))
    assert array.names == NAMES
    assert_allclose([array.ra_deg, array.dec_deg], [RA, DEC], rtol=0, atol=1e-9)


@pytest.mark.parametrize("mark", ["", "# "])
def test_a_frame_that_changes_is_converted(write, mark):
    array = pp.read_array(
        write("t.txt", f"{mark}name ra_deg dec_deg\na 10 20\n{mark}name elong elat\nb 90 0\n")
    )
    assert_allclose([array.ra_deg, array.dec_deg], [[10, 90], [20, 23.4393]], atol=1e-4)


def test_fields_under_unknown_headings_get_a_notice(write):
    with pytest.warns(pp.PtapowerWarning, match="look like minutes and seconds"):
        pp.read_array(write("t.csv", "name,ra_h,x1,x2,dec_d,y1,y2\n" + FIELDS))


@pytest.mark.parametrize(("row", "angle"), [("c,23,0,,-,12,0,0", "ra"), ("c,23,0,0,-,12,,", "dec")])
def test_blank_minutes_or_seconds_get_a_notice(write, row, angle):
    text = TABLES["catalogue fields"].replace("c,23,0,0,-,12,0,0", row)
    with pytest.warns(pp.PtapowerWarning, match=f"blank minutes or seconds of {angle} .* zero: line 4$"):
        array = pp.read_array(write("t.csv", text))
    assert_allclose([array.ra_deg, array.dec_deg], [RA, DEC], rtol=0, atol=1e-9)


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
@pytest.mark.parametrize(
    "remark",
    ["# phi theta omitted", "# name phi theta omitted", "# phi, theta, unused", "# Name, RA and Dec of all"],
)
@pytest.mark.parametrize(
    "text",
    [
        "# name ra_deg dec_deg\nJ0130-0030 22.65 -0.51\nJ1806+4515 271.575 45.255",
        "ra_deg dec_deg name\n22.65 -0.51 a\n271.575 45.255 b",
        "# ra_deg dec_deg dm\n22.65 -0.51 3\n271.575 45.255 4",
        "# ra_deg,dec_deg,name\n22.65,-0.51,a\n271.575,45.255,b",
        "J0130-0030 22.65 -0.51\nJ1806+4515 271.575 45.255",
        "J0130-0030\nJ1806+4515",
    ],
)
def test_a_remark_that_mentions_columns_changes_nothing_on_any_line(write, text, remark):
    expected, lines = pp.read_array(write("t.txt", text)), text.splitlines()
    for at in range(len(lines) + 1):
        array = pp.read_array(write("t.txt", "\n".join([*lines[:at], remark, *lines[at:]])))
        assert array.names == expected.names
        assert_allclose(array.directions, expected.directions, rtol=0, atol=0)


def test_whole_arcminutes_are_not_their_own_column_of_minutes(write):
    array = pp.read_array(write("t.csv", "name,ra (arcmin),dec (arcmin)\na,30,15\nb,45,-6\n"))
    assert_allclose([array.ra_deg, array.dec_deg], [[0.5, 0.75], [0.25, -0.1]])


def test_a_column_of_minima_or_of_dispersion_is_not_taken_for_minutes(write):
    array = pp.read_array(write("t.csv", "name,ra_deg,ra_min,dec_deg,DM\na,30.5,30,20,12\nb,40.5,40,-5,30\n"))
    assert_allclose([array.ra_deg, array.dec_deg], [[30.5, 40.5], [20, -5]])


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (HEADER + A + "#7,100,10\n" + B + C, 3),
        (HEADER + DEGREES + "% J0640+1000 100 10\n", 5),
        ("d,06h40m,10d00m\n" + HEADER + DEGREES, 1),
        ("J0640+1000,north,south\n" + HEADER + DEGREES, 1),
        (
            "// ra and dec are from timing\nOur array\n# name RAh RAm RAs DEd DEm DEs\n"
            + FIELDS.replace(",", " "),
            2,
        ),
        (HEADER + A + "d,north,south\n" + HEADER + B + C, 3),
        ((HEADER + A + "# phi theta omitted\n" + B + C).replace(",", " "), 3),
        (HEADER + A + "# name phi theta omitted\n" + B + C, 3),
        (HEADER + A + "# name dec ra from timing\n" + B + C, 3),
        (HEADER + "#name,dec_deg,ra_deg\n" + DEGREES, 2),
        (HEADER + A + "# name,lon,lat\n" + B + C, 3),
        ('name,ra_deg,dec_deg,note\na,22.65,-0.51,"one\nd,100,10,two"\n' + B + C, 3),
    ],
)
def test_a_skipped_line_that_could_matter_is_named(write, text, line):
    with pytest.warns(pp.PtapowerWarning, match=f"skipped.*: line {line} "):
        assert pp.read_array(write("table.csv", text)).names == NAMES


def test_quotes_make_a_name_of_a_comment_mark_and_survive_saving(write):
    array = pp.read_array(write("table.csv", HEADER + A + '"#2 new",100,10\n"# a remark, in quotes"\n'))
    assert array.names == pp.read_array(write("saved.txt", array.summary())).names == ("a", "#2 new")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("J0640+1000,06h40m,10d00m\n" + HEADER + DEGREES, "line 1: a row stands above the header"),
        (
            "# name ra_deg dec_deg dm\na 1 2 3\n# name p0 ra_deg dec_deg\nb 4 5 6\n",
            "line 3 could be a new header or a remark",
        ),
        ("# name ra_deg dec_deg\na 1 2 3\nb 4 5 6\n", "line 2 has 4 cells, but the header has 3"),
        ("ra_deg\tdec_deg\tname\n1\t2\ta\t7\n3\t4\tb\n", "line 2 has 4 cells, but the header has 3"),
        ("name,ra_deg,dec_deg,note\nVela,,,(tbd)\n" + DEGREES, r"line 2 \(Vela\): ra_deg is empty"),
        (HEADER + ",rad,rad\n" + DEGREES, "deg and rad"),
        ("name,ra,dec\n,(furlong),(deg)\n" + DEGREES, "furlong, cannot be converted"),
        ("name,RA (B1950),Dec (B1950)\n" + DEGREES, "B1950 positions"),
        ("name,RAh,RAm,DEd,DEm\na,1,75,2,3\nb,1,2,3,4\n", "line 2.*'75'"),
        ("name,RAh,RAm,DEd,DEm\na,1,30,2,3\nb,1.5,2,3,4\n", "line 3.*not a whole number"),
        ("name,RAh,RAm,DE-,DEd,DEm\na,1,5,?,2,3\nb,1,2,+,3,4\n", "line 2.*as its sign"),
        ("name phi theta\na 1 -0.5\nb 2 1\n", "line 2.*not between 0° and 180°"),
        ("# psr x y\nJ0130-0030 0.1 0.2\nJ1806+4515 0.3 0.4\n", "found no header"),
    ],
)
def test_refusals(write, text, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_array(write("table.csv", text))


@pytest.mark.parametrize("slip", ["J0130_0030", "JO130-0030", "J130-0030", "J01300030", "J0130 0030"])
@pytest.mark.parametrize("line", [1, 2])
def test_a_slip_in_a_list_of_names_is_refused_on_any_line(write, slip, line):
    names = ["J1806+4515", "J2300-1200"]
    names.insert(line - 1, slip)
    with pytest.raises(pp.InputError, match=f"line {line}: .* is not a J-name"):
        pp.read_array(write("names.txt", "\n".join(names)))


@pytest.mark.parametrize("first", ["Vela", "# J0130-0030"])
def test_what_a_list_of_names_skips_is_named(write, first):
    with pytest.warns(pp.PtapowerWarning, match="skipped.*line 1 "):
        assert len(pp.read_array(write("names.txt", f"{first}\nJ1806+4515\nJ2300-1200\n"))) == 2


def test_a_list_of_names_may_be_ruled(write):
    assert len(pp.read_array(write("names.txt", "Pulsars\n=======\nJ1806+4515\n-----\nJ2300-1200\n"))) == 2
