import numpy as np
import pytest

import ptapower as pp


@pytest.mark.parametrize(
    ("name", "count"), {"nanograv-15yr": 67, "epta-dr2": 25, "ppta-dr3": 32, "mpta-4.5yr": 83}.items()
)
def test_real_arrays_have_all_their_members(name, count):
    assert len(pp.named_array(name)) == count


def test_a_member_stands_at_the_centre_of_its_cell():
    array = pp.named_array("epta-dr2")
    index = array.names.index("J0613-0200")
    assert array.ra_deg[index] == pytest.approx(15 * (6 + 13.5 / 60))
    assert array.dec_deg[index] == pytest.approx(-(2 + 0.5 / 60))


@pytest.mark.parametrize("name", pp.REAL_ARRAYS)
def test_members_are_within_0_12_degrees_of_the_catalogue(name, shared_data):
    ours, catalogue = pp.named_array(name), pp.read_array(shared_data / "arrays" / f"{name}.csv")
    cosines = ours.directions @ catalogue.directions.T
    assert sorted(cosines.argmax(axis=1)) == list(range(len(catalogue)))
    assert round(np.degrees(np.arccos(cosines.max(axis=1).min())), 2) <= 0.12


@pytest.mark.parametrize(("name", "l_rec"), [("epta-dr2", 50), ("ppta-dr3", 50), ("nanograv-15yr", 97)])
def test_the_cells_move_l_eff_by_under_0_05(name, l_rec, shared_data):
    ours, catalogue = (
        pp.assess_array(pp.read_array(source), l_rec=l_rec, scan=False).l_eff
        for source in (name, shared_data / "arrays" / f"{name}.csv")
    )
    assert ours == pytest.approx(catalogue, abs=0.05)
