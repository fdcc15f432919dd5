import brute_force
import healpy
import literal
import numpy as np
import pytest
from ducc0.sht import rotate_alm
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

import ptapower as pp
from ptapower._shared import sphere
from ptapower._shared.exact_response import exact_response

SOMEWHERE = np.array([0.48, -0.6, 0.64])
ACROSS = np.array([0.8, 0.0, -0.6])
AXIS = np.array([2, 3, 6]) / 7
POLE = np.array([0.0, 0.0, 1.0])


def beside(angle):
    return np.cos(angle) * SOMEWHERE + np.sin(angle) * ACROSS


PAIRS = {
    "ordinary": (SOMEWHERE, beside(1.1)),
    "north pole": (POLE, SOMEWHERE),
    "south pole": (-POLE, SOMEWHERE),
    "both poles": (POLE, -POLE),
    "a degree apart": (SOMEWHERE, beside(0.0175)),
    "an arcminute apart": (SOMEWHERE, beside(3e-4)),
    "very close": (SOMEWHERE, beside(1e-7)),
    "coincident": (SOMEWHERE, SOMEWHERE),
    "nearly antipodal": (SOMEWHERE, beside(np.pi - 1e-5)),
    "antipodal": (SOMEWHERE, -SOMEWHERE),
}


@pytest.fixture(scope="module")
def hard_pairs():
    array = pp.PulsarArray(np.concatenate(list(PAIRS.values())))
    response = pp.harmonic_response(array, 250, pairs=np.arange(len(array)).reshape(-1, 2))
    return dict(zip(PAIRS, response.matrix, strict=True))


@pytest.fixture(scope="module")
def axis_harmonics():
    return brute_force.real_harmonics(250, AXIS)


@pytest.mark.parametrize("name", PAIRS)
def test_exact_response_equals_brute_force_integration(name, hard_pairs, axis_harmonics):
    """Each ℓ is projected on the harmonics of a direction with no symmetry, which mixes every m."""
    lmax = 250 if name in ("north pole", "an arcminute apart", "antipodal") else 40
    ell = np.arange(lmax + 1)
    norm = np.sqrt((2 * ell + 1) / (4 * np.pi))
    ours = np.add.reduceat(hard_pairs[name] * axis_harmonics, np.arange(251) ** 2)[ell] / norm
    assert_allclose(ours, norm * brute_force.legendre_moments(*PAIRS[name], AXIS, lmax), rtol=0, atol=1e-11)


@pytest.mark.parametrize("lmax", [0, 1, 2, 7, 52])
def test_a_low_lmax_is_as_accurate_as_a_high_one(lmax, hard_pairs):
    for name, pair in PAIRS.items():
        alone = pp.harmonic_response(pp.PulsarArray(pair), lmax).matrix[0]
        assert_allclose(alone, hard_pairs[name][: (lmax + 1) ** 2], rtol=0, atol=1e-11, err_msg=name)


def test_turning_the_pulsars_turns_the_response_as_ducc0_does():
    angles = 0.3, 1.1, -2.0
    pair = np.array(PAIRS["ordinary"])
    before, after = (
        sphere.to_healpy(pp.harmonic_response(pp.PulsarArray(each), 120).matrix[0], 120)
        for each in (pair, Rotation.from_euler("zyz", angles).apply(pair))
    )
    assert_allclose(after, rotate_alm(before, 120, *angles), rtol=0, atol=1e-13)


def test_the_monopole_is_hellings_downs():
    array = pp.named_array("uniform-34")
    a, b = array.directions[array.pairs.T]
    x = (1 - np.sum(a * b, axis=1)) / 2
    closed_form = 0.5 - x / 4 + 1.5 * x * np.log(x)
    monopole = pp.harmonic_response(array, 3).matrix[:, 0]
    assert_allclose(monopole, 4 * np.sqrt(np.pi) / 3 * closed_form, rtol=0, atol=1e-12)
    assert_allclose(pp.hellings_downs(array.separations), closed_form, rtol=0, atol=1e-14)
    assert_allclose(pp.hellings_downs([0, np.pi]), [0.5, 0.25])


def test_maps_are_products_of_antenna_patterns(small):
    expected = list(literal.pair_maps(small.array.directions, 8))
    assert_allclose(pp.response_maps(small.array, 8), expected, rtol=0, atol=1e-11)


def test_a_pixel_opposite_a_pulsar_is_bounded():
    array = pp.PulsarArray([-np.array(healpy.pix2vec(4, 17)), SOMEWHERE])
    values = pp.response_maps(array, 4)[0]
    assert values[17] == 0
    assert abs(values).max() <= 1


def test_the_pixel_route_is_the_plain_sum(small):
    harmonics = [brute_force.real_harmonics(11, v) for v in np.transpose(healpy.pix2vec(4, np.arange(192)))]
    expected = np.array(list(literal.pair_maps(small.array.directions, 4))) @ harmonics * 4 * np.pi / 192
    with pytest.warns(pp.PtapowerWarning, match="near the end of the grid"):
        assert_allclose(pp.harmonic_response(small.array, 11, nside=4).matrix, expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("nside", [8, 16])
def test_the_warning_of_aliasing_gives_its_size(small, nside):
    end = 3 * nside - 1
    pp.harmonic_response(small.array, 2 * nside, nside=nside)
    with pytest.warns(pp.PtapowerWarning, match="a third of the response at ℓ = 2·nside, and most of it"):
        pixels = pp.harmonic_response(small.array, end, nside=nside).matrix
    exact = pp.harmonic_response(small.array, end).matrix
    error, size = (
        np.add.reduceat(np.sum(m**2, axis=0), np.arange(end + 1) ** 2) for m in (pixels - exact, exact)
    )
    relative = np.sqrt(error / size)
    assert 0.25 < relative[2 * nside] < 0.42 and relative[end] > 0.7


def test_pixel_sums_converge_to_the_exact_response(small):
    errors = [
        np.linalg.norm(pp.harmonic_response(small.array, 20, nside=nside).matrix - small.matrix)
        for nside in (16, 128)
    ]
    assert errors[1] < errors[0] / 30


def test_chosen_pairs_are_rows_of_the_whole(small):
    rows = [30, 2, 17]
    chosen = pp.harmonic_response(small.array, 20, pairs=small.pairs[rows, ::-1])
    assert_allclose(chosen.matrix, small.matrix[rows], rtol=0, atol=1e-12)


def test_threads_and_blocks_do_not_change_the_response():
    array, matrices = pp.uniform_array(45, rng=0), []
    for threads in (1, 3):
        with threadpool_limits(threads):
            matrices.append(pp.harmonic_response(array, 12).matrix)
    assert_allclose(*matrices, rtol=0, atol=1e-12)


@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-13), (np.float32, 2e-6)])
@pytest.mark.parametrize("lmax", [0, 9, 130])
def test_for_many_pairs_interpolation_leaves_only_round_off(lmax, dtype, error):
    """The error at each ℓ is measured against the response at that ℓ, which falls by 1e-4."""
    zetas = np.random.default_rng(0).uniform(0, np.pi, 1000)
    zetas[:8] = 0, 1e-3, 0.1499, 0.1501, np.pi - 0.1501, np.pi - 0.1499, np.pi - 1e-6, np.pi
    first, second = np.tile(SOMEWHERE, (len(zetas), 1)), beside(zetas[:, None])
    direct = exact_response(first[:20], second[:20], lmax).T
    many = exact_response(first, second, lmax, dtype)[:20].T
    miss, size = (
        np.maximum.reduceat(abs(x), np.arange(lmax + 1) ** 2).max(1) for x in (many - direct, direct)
    )
    assert (miss < error * size + 1e-14).all()
