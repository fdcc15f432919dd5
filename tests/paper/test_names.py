"""One rule says who is the same pulsar, whether two arrays are merged or a table's names are looked up."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord

import ptapower as pp
from ptapower._shared.sphere import direction
from ptapower.arrays.names import Pulsar, agrees_with_name, find_pulsars, group_pulsars

HERE = direction(148.289, 7.927)  # B0950+08, which is J0953+0755
ELSEWHERE = direction(10, -40)


def array_with(**places):
    return pp.PulsarArray([ELSEWHERE, *places.values()], ["other", *places])


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
@pytest.mark.parametrize(
    ("name", "same"),
    [
        *[(name, True) for name in ("psr j0953+0755", "J0953+07", "0953+07", "B0950+08", "J0953+0755A")],
        *[(name, False) for name in ("J0953+0755B", "J0953+0755_P")],
    ],
)
@pytest.mark.parametrize("own", [HERE, direction(148.375, 7.925)], ids=["measured", "from the name"])
def test_merging_and_looking_up_agree(name, same, own):
    array, expected = array_with(**{"J0953+0755": own}), {name: 1} if same else {}
    assert find_pulsars(array, [name], "table") == expected
    assert find_pulsars(array, [name], "table", HERE[None]) == expected
    assert len(pp.merge_arrays(array, array_with(**{name: HERE}))) == 3 - same


@pytest.mark.filterwarnings("ignore:.*matched by position")
def test_a_b_name_is_its_cell_in_b1950():
    for ra, dec, expected in (
        (147.51, 8.02, True),
        (147.74, 8.98, True),
        (147.8, 8.5, False),
        (147.6, 9.05, False),
    ):
        place = SkyCoord(ra, dec, unit="deg", frame="fk4").icrs
        array = array_with(**{"J0953+0800": direction(place.ra.deg, place.dec.deg)})
        assert bool(find_pulsars(array, ["B0950+08"], "table")) == expected


def test_a_short_name_that_could_be_two_pulsars_is_refused():
    array = array_with(**{"J0953+0755": HERE, "J0953+0720": direction(148.3, 7.34)})
    with pytest.raises(pp.InputError, match=r"table: J0953\+07 could be J0953\+0755 or J0953\+0720"):
        find_pulsars(array, ["J0953+07"], "table")


def test_one_name_at_two_positions_is_refused():
    array, moved = array_with(a=HERE), direction(148.289, 8.2)
    with pytest.raises(pp.InputError, match=r"a is 0\.273° from a"):
        pp.merge_arrays(array, array_with(a=moved))
    with pytest.raises(pp.InputError, match=r"table: a is 0\.273° from a"):
        find_pulsars(array, ["a"], "table", np.array([moved]))


def test_two_labels_at_one_place_stay_two_with_a_notice():
    with pytest.warns(pp.PtapowerWarning, match="counted as distinct pulsars: a and b"):
        assert len(group_pulsars([Pulsar(name, HERE, "table") for name in "ab"])) == 2


def test_a_position_is_checked_against_its_name():
    names = ("J0953+0755", "B0950+08", "J0953-0755", "a")
    assert [agrees_with_name(name, HERE) for name in names] == [True, True, False, None]
