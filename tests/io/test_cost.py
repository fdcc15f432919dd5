"""Reading costs in proportion to the file. Nothing here is timed: the tests count calls and bytes.

A pattern that backtracks makes no calls. The long cells would take one of them hours, so it cannot go unseen.
"""

import cProfile
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

import ptapower as pp

pytestmark = pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
HEADER, ROWS = "name,ra_deg,dec_deg", "a,1,2\nb,3,4\n"


def calls(function, *arguments):
    with cProfile.Profile() as profile, suppress(pp.InputError):
        function(*arguments)
    return sum(entry.callcount for entry in profile.getstats())


def peak(function, *arguments, **options):
    tracemalloc.start()
    try:
        with suppress(pp.InputError):
            function(*arguments, **options)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def rows(count, mark=","):
    return "".join(f"p{i}{mark}{i % 360}{mark}{i // 360}\n" for i in range(count))


GROWING = {
    "headings": lambda n: HEADER + "".join(f",c{i}" for i in range(10 * n)) + "\n" + rows(n),
    "aligned headings": lambda n: "name  ra_deg dec_deg" + " c" * 10 * n + "\n" + "p     1      2\n" * n,
    "one long row": lambda n: "name ra_deg dec_deg\n" + rows(n, " ") + "x " * 10 * n,
    "headers": lambda n: f"{HEADER}\n{ROWS}" * (n // 5),
    "comments": lambda n: f"{HEADER}\n{ROWS}" + "# a remark\n" * n,
    "one name": lambda n: "J0130-0030\n" * n,
}


@pytest.mark.parametrize("kind", GROWING)
def test_four_times_the_file_costs_about_four_times_as_much(write, kind):
    small, large = (write(f"{n}.txt", GROWING[kind](n)) for n in (50, 200))
    calls(pp.read_array, small)
    for cost in (calls, peak):
        assert cost(pp.read_array, large) < 6 * cost(pp.read_array, small)


@pytest.mark.parametrize("filler", ["1", " ", "1:", "1,", '"', "(", "(1", "1.", "e", "\\"])
@pytest.mark.parametrize(
    "frame", [f"{HEADER}\na,1,2\nb;3,{{}}x,4\n", "name ra dec\na 1 2\nb 3 4{}x y\n", "J{}x"]
)
def test_a_long_cell_is_refused(write, frame, filler):
    with pytest.raises(pp.InputError) as refusal:
        pp.read_array(write("table.txt", frame.format(filler * (400_000 if filler in "1 e" else 20_000))))
    assert len(str(refusal.value)) < 400


def test_rows_past_the_limit_are_not_looked_at(write):
    # To reach the null character would give another error.
    path = write("many.csv", f"{HEADER}\n" + "p,1,2\n" * 110_000 + "\0" + "p,1,2\n" * 900_000)
    with pytest.raises(pp.TooLargeError, match="limit of 10,000"):
        pp.read_array(path)


@pytest.mark.parametrize("suffix", ["txt", "npy"])
def test_a_matrix_stays_within_the_memory_limit_or_is_refused(write, monkeypatch, suffix):
    array = pp.fibonacci_array(25)
    pairs = write(
        "pairs.csv", "a,b,rho\n" + "".join(f"P{a + 1:02d},P{b + 1:02d},0\n" for a, b in array.pairs)
    )
    (np.savetxt if suffix == "txt" else np.save)(f"matrix.{suffix}", np.eye(300) + 0.25)
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", "0.001")
    with pytest.raises(pp.TooLargeError, match=r"shape \(300, 300\) and needs about (\S+) GB") as refusal:
        pp.read_pairs(pairs, array, covariance=f"matrix.{suffix}")
    assert peak(pp.read_pairs, pairs, array, covariance=f"matrix.{suffix}") < 1e6
    needed = 1.01 * float(str(refusal.value).split("about ")[1].split()[0])
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", str(needed))
    assert pp.read_pairs(pairs, array, covariance=f"matrix.{suffix}").noise_cov[0, 1] == 0.25
    assert peak(pp.read_pairs, pairs, array, covariance=f"matrix.{suffix}") < needed * 1e9
