"""Tables of noise, and timing plans."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ptapower as pp

ARRAY = pp.PulsarArray.from_radec([22.5, 284.4], [-0.5, 9.72], ["J0130-0030", "J1857+0943"])
HEADER = "name,ra_deg,dec_deg,rms_ns,cadence_days,span_years"


def test_noise_comes_in_the_arrays_order(write):
    path = write("noise.csv", "Noise;PSR\n0,25;B1855+09\n7;J2222-0137\n3;J0130-0030\n")
    with pytest.warns(pp.PtapowerWarning, match="left out: J2222-0137"):
        assert pp.read_pulsar_noise(path, ARRAY).tolist() == [3, 0.25]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("J0130-0030,1\n", "has no noise for J1857"),
        ("J0130-0030,-1\nJ1857+0943,1\n", "line 2.*zero or more"),
        ("B1855+09,1\nJ1857+0943,1\n", "line 3 is about the same pulsars as noise.csv, line 2"),
        ('J0130-0030,"1,500"\nJ1857+0943,0.5\n', "line 2.*thousands separator"),
    ],
)
def test_refusals(write, rows, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_pulsar_noise(write("noise.csv", f"name,noise\n{rows}"), ARRAY)


def columns(plan):
    return np.transpose([plan.rms_ns, plan.cadence_days, plan.span_years, plan.red_log10_a, plan.red_gamma])


@pytest.mark.parametrize(
    "text",
    [
        "name;ra_deg;dec_deg;RMS (µs);Cadence [weeks];Span (yr);red log10 A;red gamma\n"
        "a;1;2;1,200;2;9,5;NA;-\nb;3;4;0,25;4;0;-14;3\n",
        "name,ra,dec,rms,cadence,tspan,red_log10_a,red_gamma\n,deg,deg,us,days,years,,\n"
        "a,1,2,1.200,14,9.5,,\nb,3,4,0.25,28,0,-14,3\n",
        *(
            f"{HEADER},{red}\na,1,2,1200,14,9.5,,\nb,3,4,250,28,0,-14,3\n"
            for red in ("log10_A,gamma", "TNRedAmp,TNRedGam", "log10_A_red,gamma_red", "red_amp,red_gamma")
        ),
    ],
)
def test_a_plan_comes_in_its_units_and_keeps_its_red_noise(write, text):
    plan = pp.read_timing_plan(write("plan.csv", text))
    assert_allclose(columns(plan), [[1200, 14, 9.5, np.nan, np.nan], [250, 28, 0, -14, 3]])


@pytest.mark.parametrize(
    "rows",
    ["a;7,6;4,9;1.200;14;10,5", "a;7;4;1.200;14;10", "a\t7.6\t4.9\t1,200\t14\t10", 'a,7,4,"1,200",14,10'],
)
def test_a_number_that_could_have_a_thousands_separator_is_refused(write, rows):
    with pytest.raises(pp.InputError, match=r"line 2 \(a\): rms_ns = '1.200' could have a thousands"):
        pp.read_timing_plan(write("plan.csv", HEADER.replace(",", rows[1]) + "\n" + rows))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER.replace("rms_ns", "rms") + "\nA,1,2,3,4,5", "has no column rms_ns"),
        (HEADER.replace("rms_ns", "rms (mJy)") + "\nA,1,2,3,4,5", "cannot be converted to ns"),
        (f"{HEADER}\nA,1,2,-3,4,5", "rms_ns of A must be at least"),
        (f"{HEADER}\nA,1,2,300,,5", "line 2.*cadence_days is empty"),
        (f"{HEADER}\nA,1,2,300,4,5\nA,1,2,200,4,5", "line 3: A repeats A"),
        (f"{HEADER},red_log10_a\nA,1,2,300,4,5,-14", "A has a red_log10_a but no red_gamma"),
        (f"{HEADER},red_amp,gamma\nA,1,2,300,4,5,3e-14,3", "red_log10_a of A must be .* at most -5"),
        (f"{HEADER},RNAMP,RNIDX\nA,1,2,300,4,5,0.02,-3", "seems to give red noise in RNAMP, RNIDX"),
        (f"{HEADER},A_yr,gamma\nA,1,2,300,4,5,-14,3", "seems to give red noise in gamma"),
    ],
)
def test_refusals_of_a_plan(write, text, message):
    with pytest.raises(pp.InputError, match=f"^plan.csv.*{message}"):
        pp.read_timing_plan(write("plan.csv", text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{HEADER}\nA,1,2,0.3,4,5", "the median rms is 0.3 ns"),
        (f"{HEADER},red_log10_a,red_gamma\nA,1,2,300,4,5,,3", "gives no red noise"),
        (f"{HEADER},DM,telescope,ntoa\nA,1,2,300,4,5,13.3,GBT,70", "not used: DM, ntoa$"),
        ("psr,rms_ns,cadence_days,span_years\nJ0600+0000,300,4,5", "taken from the names"),
    ],
)
def test_doubtful_plans_get_a_notice(write, text, message):
    with pytest.warns(pp.PtapowerWarning, match=message):
        assert len(pp.read_timing_plan(write("plan.csv", text))) == 1


PLAN_WITH = "name,ra_deg,dec_deg,rms_ns,cadence_days,span_years,{}\nA,15,25,200,7,12,{}\n"


def test_columns_about_dispersion_are_named_and_not_used(write):
    with pytest.warns(pp.PtapowerWarning, match="not used: log10_A_dm, gamma_dm, rms_dm$"):
        columns = "log10_A_dm,gamma_dm,rms_dm,log10_A,gamma"
        plan = pp.read_timing_plan(write("both.csv", PLAN_WITH.format(columns, "-12,1,5,-14,4")))
    assert (plan.red_log10_a, plan.red_gamma, plan.rms_ns) == (-14, 4, 200)
    with pytest.warns(pp.PtapowerWarning, match="not used: log10_A_dm, gamma_dm$"):
        plan = pp.read_timing_plan(write("dm.csv", PLAN_WITH.format("log10_A_dm,gamma_dm", "-12,1")))
    assert np.isnan(plan.red_log10_a)


@pytest.mark.parametrize("amplitude", ["-35", "-inf"])
def test_a_vanishing_amplitude_is_no_red_noise(write, amplitude):
    plan = pp.read_timing_plan(write("t.csv", PLAN_WITH.format("red_log10_a,red_gamma", f"{amplitude},3")))
    assert not plan.red_log10_a > -30
