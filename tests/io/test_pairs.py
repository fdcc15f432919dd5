import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import ptapower as pp

ARRAY = pp.PulsarArray.from_radec(
    [22.5, 284.4, 271.5], [-0.5, 9.72, 45.25], ["J0130-0030", "J1857+0943", "J1806+4515"]
)
TABLE = """psr_a,psr_b,rho,sigma
J1806+4515,B1855+09,1.5e-30,2e-30
J0130-0030,J1857+0943,-2.5e-30,3e-30
J0130-0030,J1806+4515,0.5e-30,1e-30
"""
COVARIANCE = np.array([[4, 1, 0.5], [1, 9, -1], [0.5, -1, 1]]) * 1e-60


@pytest.fixture
def read(write):
    def read(text=TABLE, covariance=None):
        if covariance is not None:
            np.save("covariance.npy", covariance)
        return pp.read_pairs(
            write("pairs.csv", text), ARRAY, covariance=None if covariance is None else "covariance.npy"
        )

    return read


def with_separations(values, heading="xi"):
    return "\n".join(
        f"{line},{value}" for line, value in zip(TABLE.splitlines(), [heading, *values], strict=True)
    )


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "\ufeffMeasured\r\n\r\n" + TABLE.replace(",", ";").replace(".", ",").replace("\n", "\r\n"),
        TABLE.replace("psr_a,psr_b,rho,sigma", "# Pulsar1,Pulsar2,Correlation,Error").replace(",", " "),
        TABLE.replace("e-", "D-"),
        with_separations(np.degrees(ARRAY.separations[[2, 0, 1]]).round(1)),
        with_separations(ARRAY.separations[[2, 0, 1]].round(3)),
    ],
)
def test_rows_keep_their_order_under_any_names(read, text):
    data = read(text)
    assert data.pairs.tolist() == [[1, 2], [0, 1], [0, 2]]
    assert_allclose(data.rho, [1.5e-30, -2.5e-30, 0.5e-30])
    assert_allclose(data.noise.values, COVARIANCE.diagonal())


def test_missing_pairs_get_a_notice(read):
    with pytest.warns(pp.PtapowerWarning, match="2 of the array's 3 pairs"):
        assert len(read("\n".join(TABLE.splitlines()[:3])).rho) == 2


def test_an_infinite_sigma_drops_its_pair_everywhere(read):
    with pytest.warns(pp.PtapowerWarning, match=r"(?i)dropped.*J0130-0030, J1857\+0943"):
        data = read(TABLE.replace("-2.5e-30,3e-30", "nan,inf"), COVARIANCE)
    assert_allclose(data.rho, [1.5e-30, 0.5e-30])
    assert_array_equal(data.noise.values, COVARIANCE[::2, ::2])
    np.save("nulls.npy", [[1, np.nan, 3], [4, 5, 6]])
    assert pp.read_null_draws("nulls.npy", data).tolist() == [[1, 3], [4, 6]]


@pytest.mark.parametrize(("delimiter", "mark"), [(" ", "."), (",", "."), (";", ","), ("\t", ",")])
def test_a_covariance_as_text(write, delimiter, mark):
    text = "\r\n".join(
        delimiter.join(f"{value:.3e}".replace(".", mark) for value in row) for row in COVARIANCE
    )
    data = pp.read_pairs(write("pairs.csv", TABLE), ARRAY, covariance=write("covariance.txt", text, "utf-16"))
    assert_allclose(data.noise.values, COVARIANCE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            TABLE.replace(",3e-30", ",0"),
            r"sigma is 0 for \(J0130-0030, J1857\+0943\)",
        ),
        (TABLE.replace(",3e-30", ",-3e-30"), "sigma is -3e-30 for"),
        (TABLE.replace(",3e-30", ",NaN"), "sigma is nan for"),
        (TABLE.replace("-2.5e-30", "inf"), "rho is inf for"),
        (TABLE + "J1857+0943,J1806+4515,1,1\n", "line 5 is about the same pulsars as pairs.csv, line 2"),
        (TABLE + "J1857+0943,B1855+09,1,1\n", "line 5.*is the same pulsar"),
        (TABLE + "J1857+0943,J2222-0137,1,1\n", "line 5.*the array lacks J2222-0137"),
        (TABLE.replace("sigma", "other"), "has no column sigma"),
        (
            with_separations(np.degrees(ARRAY.separations).round(1)),
            "line 2.*is not the separation in the array",
        ),
        (with_separations(ARRAY.separations[[2, 0, 1]], "xi_deg"), "is not the separation in the array"),
    ],
)
def test_refusals_of_the_table(read, text, message):
    with pytest.raises(pp.InputError, match=f"^pairs.csv.*{message}"):
        read(text)


@pytest.mark.parametrize(
    ("covariance", "message"),
    [
        (np.eye(2), r"shape \(2, 2\), but pairs.csv has 3 rows"),
        (np.ones((3, 3)), "not positive definite"),
        (np.diag([1, -1, 1]), r"negative variance for \(J0130-0030, J1857\+0943\)"),
        (np.tri(3), "not symmetric"),
        (COVARIANCE * np.nan, "is nan"),
        (np.array([{}]), "not a plain array"),
    ],
)
def test_refusals_of_the_covariance(read, covariance, message):
    with pytest.raises(pp.InputError, match=f"covariance.npy.*{message}"):
        read(TABLE, covariance)


def test_a_covariance_in_another_order_gets_a_notice(read):
    with pytest.warns(pp.PtapowerWarning, match="row order"):
        read(TABLE, COVARIANCE[::-1, ::-1])


def test_a_matrix_with_thousands_separators_is_refused(read, write):
    with pytest.raises(pp.InputError, match="line 2: points and commas are mixed"):
        pp.read_null_draws(write("nulls.csv", "0,5;1;2\n3;1.200;5\n"), read())


def test_transposed_null_draws_are_refused(read, write):
    with pytest.raises(pp.InputError, match="seems to be transposed"):
        pp.read_null_draws(write("nulls.txt", "1 2\n3 4\n5 6\n"), read())


HEADER, *ROWS = TABLE.splitlines(keepends=True)


@pytest.mark.parametrize(
    "text",
    [
        HEADER + ",,(s^2),(s^2)\n" + "".join(ROWS),
        HEADER + "-,-,s2,s^2\n" + "".join(ROWS),
        TABLE.replace("rho,sigma", "rho [s^2],sigma [us^2]").replace("e-30\n", "e-18\n"),
        HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    ],
)
def test_units_and_further_headers(read, text):
    data = read(text)
    assert data.pairs.tolist() == [[1, 2], [0, 1], [0, 2]]
    assert_allclose([data.rho * 1e30, data.noise.values * 1e60], [[1.5, -2.5, 0.5], [4, 9, 1]])


def test_units_that_cannot_be_reconciled_are_refused(read):
    with pytest.raises(pp.InputError, match="cannot be converted"):
        read(TABLE.replace("rho,sigma", "rho (s^2),sigma (Hz)"))
    with pytest.raises(pp.InputError, match="line 3 is a second header"):
        read(HEADER + ROWS[0] + "psr_a,psr_b,rho (us^2),sigma (us^2)\n" + ROWS[1])


def test_a_pair_in_a_comment_gets_a_notice(read):
    with pytest.warns(pp.PtapowerWarning, match="skipped.*line 5 "):
        read(TABLE + "#" + ROWS[0])


@pytest.mark.parametrize("power", [-80, 80])
def test_any_unit_of_rho(read, power):
    text = TABLE.replace("e-30", f"e{power}")
    assert_allclose(read(text).noise.values / 100.0**power, [4, 9, 1])
    assert_allclose(
        read(text, COVARIANCE * 1e60 * 100.0**power).noise.values / 100.0**power, COVARIANCE * 1e60
    )


@pytest.mark.parametrize("top", ["0,1,2", "1,2,3", ",0,1,2", "ab,ac,bc"])
def test_headings_are_not_taken_for_a_draw(read, write, top):
    with pytest.raises(pp.InputError, match=r"line 1.*Give only the numbers"):
        pp.read_null_draws(write("nulls.csv", f"{top}\n0.5,1,2\n3,4,5\n"), read())


@pytest.mark.parametrize("suffix", ["txt", "npy"])
def test_a_matrix_past_the_memory_limit_is_refused(read, monkeypatch, suffix):
    data = read()
    (np.savetxt if suffix == "txt" else np.save)(f"nulls.{suffix}", np.full((10_000, 3), 0.25))
    assert pp.read_null_draws(f"nulls.{suffix}", data).sum() == 7500
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", "0.001")
    with pytest.raises(pp.TooLargeError, match="above the limit"):
        pp.read_null_draws(f"nulls.{suffix}", data)


def test_outside_pairs_in_any_order_and_with_gaps(shared_data, write):
    array = pp.read_array(shared_data / "ng15-subset" / "positions.csv")
    header, *rows = (shared_data / "ng15-subset" / "pairs.csv").read_text().splitlines()
    rows = np.random.default_rng(0).permutation(rows)[:1000].tolist()
    with pytest.warns(pp.PtapowerWarning, match="1000 of the array's 1770 pairs"):
        data = pp.read_pairs(write("pairs.csv", "\n".join([header, *rows])), array)
    cells = [row.split(",") for row in rows]
    assert [{array.names[a], array.names[b]} for a, b in data.pairs] == [set(row[:2]) for row in cells]
    assert_allclose(np.transpose([data.rho, data.noise.sigma]), np.array([row[3:] for row in cells], float))


def test_variances_under_the_heading_sigma_are_refused(write):
    text = "psr_a,psr_b,rho,sigma\nP01,P02,2e-30,{0}\nP01,P03,-1e-30,{0}\nP02,P03,0,{0}\n"
    with pytest.raises(pp.InputError, match="sigma seems to hold variances"):
        pp.read_pairs(write("t.csv", text.format(9e-60)), pp.fibonacci_array(3))
    for sigma in (3e-30, 1e-36):
        assert len(pp.read_pairs(write("t.csv", text.format(sigma)), pp.fibonacci_array(3)).rho) == 3
