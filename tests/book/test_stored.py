"""A sample of the results that are too slow for a build is computed again."""

import shlex

import numpy as np
import pytest

import ptapower as pp
from ptabook import ensembles, real_arrays, survey
from ptabook.paths import DATA


def test_the_main_ensemble_has_200_arrays():
    assert len(ensembles()[34].draw) >= 200


@pytest.mark.parametrize(("pulsars", "draws"), [(10, 4), (20, 2), (34, 1)])
def test_the_command_in_a_table_gives_its_first_rows(cli, tmp_path, pulsars, draws):
    lines = (DATA / "ensembles" / f"pulsars-{pulsars}.csv").read_text().splitlines()
    command = shlex.split(lines[0].removeprefix("# ptapower"))
    assert cli(*command, "--draws", draws, "--workers", 1, "--output", tmp_path / "again.csv").status == 0
    again, stored = pp.read_ensemble(tmp_path / "again.csv"), ensembles()[pulsars]
    for name in ("delta_nn_deg", "l_nn", "l_res", "l_safe", "l_eff"):
        assert getattr(again, name) == pytest.approx(getattr(stored, name)[:draws], abs=2e-4)


def test_the_last_row_of_the_main_ensemble():
    stored = ensembles()[34]
    found = pp.assess_array(pp.uniform_array(34, rng=np.random.default_rng([stored.seed, 199])), nside=32)
    expected = [stored.l_res[199], stored.l_safe[199], stored.l_eff[199]]
    assert [found.l_res, found.l_safe, found.l_eff] == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("name", ["epta-dr2", "ppta-dr3"])
def test_the_smaller_real_arrays(name):
    stored, again = real_arrays()[name], survey.results(name)
    assert stored.keys() == again.keys()
    for key, value in again.items():
        np.testing.assert_allclose(value, stored[key], rtol=0.011 if key == "windows" else 1e-3, atol=1e-9)


def test_nanograv_at_its_safe_cut():
    stored = real_arrays()["nanograv-15yr"]
    found = pp.assess_array(pp.named_array("nanograv-15yr"), l_rec=stored["l_safe"])
    assert found.l_eff == pytest.approx(stored["l_eff"], abs=2e-3)


def test_every_real_array_is_stored():
    sizes = {name: each["n_pulsars"] for name, each in real_arrays().items()}
    assert sizes == {name: len(survey.named(name)) for name in survey.NAMES}
