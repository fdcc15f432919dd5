import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ptapower as pp
from ptabook import PAPER


def test_directions_are_copied_and_scaled():
    given = np.array([[2.0, 0, 0], [0, 3, 0], [0, 0, -1]])
    array = pp.PulsarArray(given)
    given[:] = 1
    assert_array_equal(array.directions, np.diag([1, 1, -1]))
    assert array.names == ("P01", "P02", "P03")
    assert array.pairs.tolist() == [[0, 1], [0, 2], [1, 2]]
    assert_allclose(array.separations, np.pi / 2)


def test_coordinates_come_back():
    array = pp.PulsarArray.from_radec([0, 359.5, -10], [-0.5, 89, 30], ["a", "b", "c"])
    assert_allclose([array.ra_deg, array.dec_deg], [[0, 359.5, 350], [-0.5, 89, 30]], atol=1e-12)


def test_a_tiny_separation_keeps_its_digits():
    assert pp.PulsarArray.from_radec([10, 10], [0, 1e-9]).delta_nn_deg == pytest.approx(1e-9, rel=1e-6)


def test_uniform_arrays_are_seeded_and_uniform():
    array = pp.uniform_array(20_000, rng=1)
    assert_array_equal(array.directions, pp.uniform_array(20_000, rng=np.random.default_rng(1)).directions)
    assert_allclose(array.directions.mean(axis=0), 0, atol=0.02)
    assert_allclose(np.cov(array.directions.T), np.eye(3) / 3, atol=0.01)


@pytest.mark.parametrize("count", [7, 50, 333])
def test_fibonacci_arrays_are_evenly_spaced(count):
    assert pp.fibonacci_array(count).separations.min() > 0.8 * np.sqrt(4 * np.pi / count)


def test_reflection_folds_the_sky():
    array = pp.PulsarArray([[0.6, -0.8, 0], [0, 0.6, 0.8]], ["a", "b"])
    folded = pp.reflected_array(array)
    assert_allclose(folded.directions, [[0.6, 0.8, 0], [0, 0.6, 0.8]])
    assert folded.names == array.names


@pytest.mark.parametrize("name", pp.PAPER_ARRAYS[1:])
def test_the_papers_arrays_have_its_closest_pairs(name):
    array, paper = pp.named_array(name), PAPER["arrays"][name]
    assert float(f"{array.delta_nn_deg:.3g}") == paper["delta_nn_deg"]
    assert pp.neighbour_multipole(array) == paper["l_nn"]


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


@pytest.mark.parametrize(("name", "l_rec"), [("epta-dr2", 50), ("ppta-dr3", 50)])
def test_the_cells_move_l_eff_by_under_0_05(name, l_rec, shared_data):
    ours, catalogue = (
        pp.assess_array(pp.read_array(source), l_rec=l_rec, scan=False).l_eff
        for source in (name, shared_data / "arrays" / f"{name}.csv")
    )
    assert ours == pytest.approx(catalogue, abs=0.05)


@pytest.mark.parametrize("count", [2, 3, 9, 20, 34, 50])
def test_l_npair_is_the_last_with_no_more_harmonics_than_pairs(count):
    array = pp.fibonacci_array(count)
    ell = pp.counting_multipole(array)
    assert (ell + 1) ** 2 <= array.n_pairs < (ell + 2) ** 2


def test_l_nn():
    assert pp.neighbour_multipole(pp.PulsarArray.from_radec([0, 7, 90], [0, 0, 0])) == 26
    assert pp.neighbour_multipole(pp.PulsarArray.from_radec([5, 5], [1, 1])) is None
