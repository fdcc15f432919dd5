import pytest

import ptapower as pp

KEYS = ("n_pulsars", "n_pairs", "l_npair", "l_nn", "l_res_pixels")


def test_the_json(cli):
    found = cli("resolution", "uniform-20", "--lmax", 80, "--json").json
    assert [found[key] for key in KEYS] == [20, 190, 12, 12, 26]
    assert found["l_truncation"] == found["l_safe"] > found["l_res"] > 20
    assert found["delta_nn_deg"] == pytest.approx(15.13, abs=0.005)
    assert found["l_eff"] == pytest.approx(10.3, abs=0.3)
    assert found["leakage_at_l_npair"] > 1
    assert set(found) == {
        *KEYS,
        *("delta_nn_deg", "l_eff", "l_rec", "l_res_status", "l_safe_status", "l_eff_status", "lmax"),
        *("leakage_at_l_npair", "tolerance", "amplitude_error", "errors", "recommendation"),
        *("max_condition", "l_constrained", "notices", "l_res", "l_safe", "l_truncation"),
    }


def test_the_text_ends_with_a_recommendation(cli):
    lines = cli("resolution", "uniform-20", "--no-scan").out.splitlines()
    assert [line.split()[0] for line in lines[2:8]] == [
        "ℓ_Npair",
        "ℓ_nn",
        "ℓ_res",
        "ℓ_safe",
        "ℓ_eff",
        "leakage",
    ]
    assert "not computed" in lines[4] and "--scan" in lines[4]
    assert "ℓ_rec = 34 or more. That is ℓ_safe" in lines[-1]
    assert "Above the half-power scale ℓ_eff = 10." in lines[-1]
    assert "that estimator recovers less than half of the true power, even without" in lines[-1]


def test_the_terminal_and_the_json_carry_the_same_notices(cli):
    run = cli(
        "resolution", "epta-dr2", "ppta-dr3", "--lrec", 4, "--lmax", 40, "--no-scan", "--nside", 8, "--json"
    )
    notices = run.json["notices"]
    assert run.err.splitlines() == [f"notice: {notice}" for notice in notices]
    assert len(notices) > 2 and [notice.split()[0] for notice in notices[-2:]] == ["--nside", "--lmax"]
    assert cli("resolution", "uniform-20", "--lrec", 4, "--no-scan", "--json").json["notices"] == []


def test_noise_gives_an_error_bar_for_each_l(cli, write):
    array = pp.named_array("uniform-20")
    path = write("noise.csv", "name,noise\n" + "".join(f"{name},{i}\n" for i, name in enumerate(array.names)))
    found = cli(
        "resolution", "uniform-20", "--no-scan", "--lmax", 70, "--noise", path, "--samples", 8, "--json"
    ).json
    expected = pp.assess_array(array, lmax=70, scan=False, pulsar_noise=range(20), n_samples=8)
    assert [row["l"] for row in found["errors"]] == [1, 2, 3, 4, 5, 6]
    assert found["max_condition"] == expected.max_condition < 1e3
    assert [row["error"] for row in found["errors"]] == pytest.approx(expected.errors)
    assert "--samples needs --noise" in cli("resolution", "uniform-20", "--samples", 8).error


def test_too_large_an_array_is_refused_with_what_would_fit(cli, write):
    message = cli("resolution", write("many.txt", pp.fibonacci_array(200).summary())).error
    assert "would fit" in message and "--lrec" in message
