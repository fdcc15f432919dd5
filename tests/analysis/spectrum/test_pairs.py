import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ptapower as pp

NAMES = ["J1857+0943", "J0030+0451", "J1713+0747", "J1909-3744"]
ARRAY = pp.PulsarArray.from_radec([284.4, 7.6, 258.5, 287.4], [9.7, 4.9, 7.8, -37.7], NAMES)
RHO, SIGMA = np.linspace(-0.2, 0.3, 6), np.linspace(0.1, 0.2, 6)
COVARIANCE = np.outer(SIGMA, SIGMA) * (0.1 + 0.9 * np.eye(6))


def test_arrays_in_memory_give_what_a_table_gives(write):
    rows = [4, 0, 5, 2, 1, 3]
    names = [(NAMES[b], NAMES[a].replace("J1857+0943", "B1855+09")) for a, b in ARRAY.pairs[rows]]
    lines = [f"{a},{b},{r},{s}" for (a, b), r, s in zip(names, RHO, SIGMA, strict=True)]
    np.save(write("covariance.npy", ""), COVARIANCE)
    table = write("pairs.csv", "\n".join(["psr_a,psr_b,rho,sigma", *lines]))
    for path, matrix in ((None, None), ("covariance.npy", COVARIANCE)):
        read = pp.read_pairs(table, ARRAY, covariance=path)
        for pairs in (names, np.array(names), ARRAY.pairs[rows, ::-1]):
            made = pp.PairData.from_arrays(ARRAY, RHO, sigma=SIGMA, covariance=matrix, pairs=pairs)
            for name in ("pairs", "rho", "rows", "n_rows"):
                assert_array_equal(getattr(made, name), getattr(read, name))
            assert_array_equal(made.noise.values, read.noise.values)


def test_the_default_order_is_the_arrays_and_the_numbers_are_copied():
    rho = RHO.copy()
    data = pp.PairData.from_arrays(ARRAY, rho, sigma=0.5)
    rho[:] = 0
    assert_array_equal(data.pairs, ARRAY.pairs)
    assert_array_equal([data.rho, data.noise.values], [RHO, [0.25] * 6])
    assert not data.rho.flags.writeable


def test_an_infinite_sigma_drops_its_pair_with_a_notice():
    rho, sigma = np.append(np.nan, RHO[1:]), np.append(np.inf, SIGMA[1:])
    with pytest.warns(pp.PtapowerWarning, match=r"Dropped.*J1857\+0943, J0030"):
        data = pp.PairData.from_arrays(ARRAY, rho, sigma=sigma, covariance=COVARIANCE)
    assert (data.rows.tolist(), data.n_rows) == ([1, 2, 3, 4, 5], 6)
    assert_array_equal(data.noise.values, COVARIANCE[1:, 1:])


def test_a_covariance_that_disagrees_with_sigma_gets_a_notice():
    with pytest.warns(pp.PtapowerWarning, match="far from sigma"):
        pp.PairData.from_arrays(ARRAY, RHO, sigma=SIGMA, covariance=COVARIANCE[::-1, ::-1])


def test_a_covariance_left_in_the_arrays_order_is_refused():
    pulsars = pp.simulate_residuals(pp.uniform_array(12, rng=3), rng=1, frequencies=5)
    summary = pp.correlate(pulsars, frequencies=5)
    rows, covariance = np.random.default_rng(0).permutation(66), summary.pair_covariance()
    shuffled = {"rho": summary.correlations()[0][rows], "pairs": summary.array.pairs[rows]}
    pp.PairData.from_arrays(summary.array, covariance=covariance[np.ix_(rows, rows)], **shuffled)
    with pytest.raises(pp.InputError, match="in the array's order"):
        pp.PairData.from_arrays(summary.array, covariance=covariance, **shuffled)


BAD = {
    "sigma or covariance must be given": {"sigma": None},
    r"rho has shape \(5,\), but must have shape \(6,\)": {"rho": RHO[1:]},
    r"rho has shape \(2, 6\)": {"rho": [RHO, RHO]},
    "rho is nan for .J1713": {"rho": np.append(RHO[1:], np.nan)},
    "rho must be real": {"rho": RHO * 1j},
    "rho is nan for .J1857": {"rho": np.ma.masked_less(RHO, 0)},
    "sigma is 0 for": {"sigma": 0},
    "sigma is -0.1 for": {"sigma": -SIGMA},
    "sigma is nan for": {"sigma": np.nan},
    "sigma is 1e-200 for": {"sigma": 1e-200},
    "sigma must be an array of numbers": {"sigma": "wide"},
    "every pair has an infinite": {"sigma": np.inf},
    r"covariance has shape \(6,\), but must have shape \(6, 6\)": {"covariance": SIGMA},
    "covariance is zero everywhere": {"covariance": 0 * COVARIANCE},
    "covariance is not symmetric": {"covariance": np.tril(COVARIANCE)},
    "covariance is not positive definite": {"covariance": np.ones((6, 6))},
    "not in the array: J0000": {"pairs": [(NAMES[0], "J0000+0000")]},
    "joins a pulsar to itself": {"pairs": [(NAMES[0], "B1855+09")]},
    "same pair more than once": {"pairs": [NAMES[:2], NAMES[1::-1]]},
    "pairs must have shape": {"pairs": NAMES},
    "pairs must be an array of numbers": {"pairs": [[0, 1], [2]]},
}


@pytest.mark.parametrize("message", BAD)
def test_bad_arrays_are_refused(message):
    with pytest.raises(pp.InputError, match=message):
        pp.PairData.from_arrays(ARRAY, **{"rho": RHO, "sigma": SIGMA} | BAD[message])


def test_values_in_the_arrays_order_are_selected_in_the_datas():
    array, rows = pp.uniform_array(7, rng=0), np.random.default_rng(0).permutation(21)[:15]
    data = pp.PairData.from_arrays(array, np.ones(15), sigma=1, pairs=array.pairs[rows, ::-1])
    assert_array_equal(data.select([np.arange(21)] * 2), [rows, rows])
    assert_allclose(data.separations, array.separations[rows])


def test_pulsars_are_left_out_under_any_of_their_names():
    data = pp.PairData.from_arrays(ARRAY, RHO, covariance=COVARIANCE).without("B1855+09")
    assert (data.pairs.tolist(), data.rows.tolist()) == ([[1, 2], [1, 3], [2, 3]], [3, 4, 5])
    assert_array_equal(data.noise.values, COVARIANCE[3:, 3:])
    with pytest.raises(pp.InputError, match="no pair is left"):
        pp.PairData.from_arrays(ARRAY, [1], sigma=1, pairs=[[0, 1]]).without(NAMES[0])
