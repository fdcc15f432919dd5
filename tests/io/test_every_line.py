"""No row of a generated table vanishes: it is read rightly, named in a notice, or refused."""

import re
import warnings
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings, strategies as st

import ptapower as pp

SETTINGS = settings(
    max_examples=120, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)


def sexagesimal(value, marks):
    whole, minutes = divmod(round(abs(value) * 60), 60)
    return f"{'-' * (value < 0)}{whole:02d}{marks[0]}{minutes:02d}{marks[1]}00{marks[2]}"


# The headings, the row of units, and the cells of a position. Each group of cells stays together.
STYLES = [
    (("ra_deg", "dec_deg"), None, lambda ra, dec: (ra, dec)),
    (("RA", "Dec"), ("(h)", "(deg)"), lambda ra, dec: (ra / 15, dec)),
    (("RA", "Dec"), ("rad", "rad"), lambda ra, dec: np.radians([ra, dec])),
    (
        ("RAJ", "DECJ"),
        None,
        lambda ra, dec: (sexagesimal(ra / 15, [*"::", ""]), sexagesimal(dec, [*"::", ""])),
    ),
    (("ra", "dec"), None, lambda ra, dec: (sexagesimal(ra / 15, "hms"), sexagesimal(dec, "dms"))),
    (("phi", "theta"), None, lambda ra, dec: np.radians([ra, 90 - dec])),
    (
        ("RAh@RAm@RAs", "DEd@DEm@DEs"),
        None,
        lambda ra, dec: (sexagesimal(ra / 15, [*"@@", ""]), sexagesimal(dec, [*"@@", ""])),
    ),
]
FILLERS = ["", "# a remark", "% 12 pulsars in all", "-----", "// ra and dec are from timing"]
TITLES = ["Our array", "Table of ra and dec", "Made in 2024"]
FAULTS = ["above the header", "commented", "hash in the name", "short", "long", "words", "open quote"]


class Entry(NamedTuple):
    text: str
    name: str | None = None
    position: tuple[float, float] | None = None


@st.composite
def tables(draw, faults):
    """One to three tables in one file, each in its own style, with up to so many faulty rows in all."""
    entries, count = [], 0
    for _ in range(draw(st.integers(1, 3))):
        entries += map(Entry, draw(st.lists(st.sampled_from(TITLES + FILLERS), max_size=2)))
        headings, units, cells = draw(st.sampled_from(STYLES))
        order, mark = (
            draw(st.permutations(range(3))),
            draw(st.sampled_from([",", ";", "\t", " | ", " ", "   "])),
        )

        def line(parts, order=order, mark=mark):
            return mark.join(str(parts[i]) for i in order).replace("@", mark)

        entries.append(Entry(draw(st.sampled_from(["", "# "])) + line(("name", *headings))))
        entries += [Entry(line(("-", *units)))] if units else []
        for _ in range(draw(st.integers(2, 4))):
            count += 1
            ra, dec = 15.0 * count + draw(st.integers(0, 59)) / 4, draw(st.integers(-320, 320)) / 4
            designation = (
                f"J{count:02d}{round(ra * 4) % 60:02d}{sexagesimal(dec or 0.0, ['', '', ''])[:-2]:0>4}"
            )
            designation = designation if dec < 0 else f"{designation[:5]}+{designation[5:]}"
            name = draw(st.sampled_from([designation, f"P{count}", str(100 + count)]))
            fault = draw(st.sampled_from([None] * 14 + FAULTS)) if faults else None
            faults -= fault is not None
            name = "#" * (fault == "hash in the name") + name
            text = line((name, *(("north", "south") if fault == "words" else cells(ra, dec))))
            text = {
                "commented": f"# {text}",
                "short": text.rpartition(mark)[0],
                "long": f"{text}{mark}7",
                "open quote": f'"{text}',
            }.get(fault, text)
            # Above a later header, or under a title that names columns, a row could be a good one there.
            entries.insert(
                0 if fault == "above the header" and count < 3 else len(entries),
                Entry(text, name, (ra, dec)),
            )
            entries += map(Entry, draw(st.lists(st.sampled_from(FILLERS), max_size=1)))
    return entries


def check(path, entries):
    """Return the notices, having found each row in the array or in one of them."""
    # A notice would name only its first few lines.
    with (
        patch("ptapower.io.notices.listing", lambda items, _: ", ".join(items)),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        array = pp.read_array(path)
    notices = " ".join(str(warning.message) for warning in caught)
    named = {int(number) for number in re.findall(r"line (\d+) \(", notices)}
    rows = {entry.name: entry.position for n, entry in enumerate(entries, 1) if entry.name and n not in named}
    assert [name.lstrip('"') for name in array.names] == list(rows)
    expected = pp.PulsarArray.from_radec(*zip(*rows.values(), strict=True))
    np.testing.assert_allclose(array.directions, expected.directions, atol=1e-9)
    return notices


@SETTINGS
@given(tables(faults=0))
def test_a_sound_file_is_read_whole(write, entries):
    notices = check(write("table.txt", "\n".join(entry.text for entry in entries)), entries)
    assert all(entries[int(n) - 1].name is None for n in re.findall(r"line (\d+) \(", notices))


@SETTINGS
@given(tables(faults=2))
def test_a_faulty_row_is_an_error_or_a_notice(write, entries):
    try:
        check(write("table.txt", "\n".join(entry.text for entry in entries)), entries)
    except pp.InputError as error:
        assert re.match(r"table.txt, line \d+|table.txt has a header on line \d+", str(error))


def test_the_check_sees_a_row_that_vanishes(write):
    entries = [Entry("name,ra_deg,dec_deg"), Entry("a,1,2", "a", (1, 2)), Entry("b,3,4", "b", (3, 4))]
    with pytest.raises(AssertionError):
        check(
            write("table.txt", "\n".join(entry.text for entry in entries)), [*entries, Entry("", "c", (5, 6))]
        )
