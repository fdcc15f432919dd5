"""The paper's pages, as sources: their numbering, and the multipoles that their reruns use."""

import re

import numpy as np
import pytest

import ptapower as pp
from ptabook import matching_curve, truncations
from ptabook.paths import BOOK
from ptabook.studies.paper import grids, literal_route

PAGES = "\n".join(path.read_text(encoding="utf-8") for path in (BOOK / "paper").glob("*.md"))
CONCORDANCE = (BOOK / "guide" / "equations.md").read_text(encoding="utf-8")
# How many numbered equations each part of the paper has.
EQUATIONS = {"2.": 19, "3.": 8, "4.": 6, "A": 18, "B": 4}


def rows(kind):
    return dict(re.findall(rf"(?m)^\| {kind} (\S+) \| \[.+?\]\(#(.+?)\)", CONCORDANCE))


def test_each_equation_stands_once_and_the_concordance_leads_to_it():
    numbers = [f"{part}{i + 1}" for part, count in EQUATIONS.items() for i in range(count)]
    assert sorted(re.findall(r"\\tag\{(.+?)\}", PAGES)) == sorted(numbers)
    labelled = re.findall(r"\((eq-.+)\)=\n\$\$\n[^$]*\\tag\{(.+?)\}", PAGES)
    assert rows(r"Eq\.") == {number: label for label, number in labelled}
    assert list(rows(r"Eq\.")) == numbers


def test_each_figure_stands_once_and_the_concordance_leads_to_it():
    named = re.findall(r"name: (\S+)\n +caption: >-\n +\*\*Fig\. (\d+)\.\*\*", PAGES)
    assert sorted(int(number) for _, number in named) == list(range(1, 17))
    assert rows(r"Fig\.") == {number: label for label, number in named}


def test_the_default_multipoles_are_the_papers():
    assert truncations(pp.named_array("uniform-34")).skies == (10, 22, 52, 100, 250)


def test_the_multipoles_follow_another_array():
    array = pp.uniform_array(8, rng=0)
    found = truncations(array)
    curve = matching_curve(array, found)
    assert (found.low, found.reached) == (4, True)
    assert found.high == min(l_rec for l_rec, share in curve.items() if share >= 0.9) < max(curve)


def test_a_scan_that_fails_is_not_shown_as_l_res():
    array = pp.uniform_array(8, rng=0)
    found = truncations(array, pp.resolution_scan(array, nside=32, multipoles=[3]))
    assert (found.high, found.reached) == (95, False)
    assert "not reached" in repr(found)
    with pytest.raises(pp.InputError, match="at least 5 pulsars"):
        truncations(pp.fibonacci_array(4))


def test_the_stored_l_res_without_pixels_is_a_crossing():
    l_res = grids()[None]
    assert pp.resolution_scan(pp.named_array("uniform-34"), multipoles=[l_res - 1, l_res]).l_res == l_res


def test_the_stored_literal_route_is_right_until_round_off_sets_in():
    """The round-off itself differs between computers, so only the low multipoles can be recomputed."""
    response = pp.harmonic_response(pp.named_array("uniform-34"), 52)
    stored = literal_route(response, 52)
    stable = pp.standard_estimator(response, max_condition=1e17).predict(response, np.ones(53))
    assert stored.std[:6] == pytest.approx(stable.std[:6], rel=1e-3)
    assert stored.rank > response.n_pairs and (stored.std[20:] > 1.1 * stable.std[20:]).any()
