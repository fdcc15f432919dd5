"""The public docstrings' examples run."""

import doctest

import numpy as np
import pytest

import ptapower as pp

FIRST_MET = (
    "named_array read_array harmonic_response standard_estimator debiased_estimator effective_multipole "
    "resolution_scan assess_array simulate_sky measure_spectrum correlate"
)
EXAMPLES = {
    test.name: test
    for name in pp.__all__
    if callable(getattr(pp, name))
    for test in doctest.DocTestFinder().find(getattr(pp, name), name, globs={"pp": pp, "np": np})
    if test.examples
}


def test_the_functions_that_a_user_meets_first_have_examples():
    assert set(FIRST_MET.split()) <= set(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(EXAMPLES[name]).failed == 0
