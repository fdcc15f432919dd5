import pytest

import ptapower as pp

ARRAY = pp.PulsarArray.from_radec([22.5, 284.4], [-0.5, 9.72], ["J0130-0030", "J1857+0943"])


def test_noise_comes_in_the_arrays_order(write):
    path = write("noise.csv", "Noise;PSR\n0,25;B1855+09\n7;J2222-0137\n3;J0130-0030\n")
    with pytest.warns(pp.PtapowerWarning, match="left out: J2222-0137"):
        assert pp.read_pulsar_noise(path, ARRAY).tolist() == [3, 0.25]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("J0130-0030,1\n", "has no noise for J1857"),
        ("J0130-0030,-1\nJ1857+0943,1\n", "line 2.*zero or more"),
        ("B1855+09,1\nJ1857+0943,1\n", "line 3.*repeats B1855"),
        ('J0130-0030,"1,500"\nJ1857+0943,0.5\n', "line 2.*decimal or thousands"),
    ],
)
def test_refusals(write, rows, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_pulsar_noise(write("noise.csv", f"name,noise\n{rows}"), ARRAY)


def test_two_comments_that_could_each_be_the_header_get_a_notice(write):
    path = write("noise.txt", "# Pulsar white noise\n# name noise ntoa\nJ0130-0030 3 500\nB1855+09 1 600\n")
    with pytest.warns(pp.PtapowerWarning, match="skipped.*line 1 "):
        assert pp.read_pulsar_noise(path, ARRAY).tolist() == [3, 1]
