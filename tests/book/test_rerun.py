"""The paper's pages, rerun with papermill for another array."""

import re

import nbformat
import papermill
import pytest
from bs4 import BeautifulSoup

import ptapower as pp
from ptabook import matching_curve, truncations
from ptabook.build.rerun import main
from ptabook.configurations import configurations, results_of
from ptapower.report.execute import OwnKernel

PLAIN = {"progress_bar": False, "kernel_manager_class": OwnKernel}


@pytest.mark.usefixtures("users_settings")
@pytest.mark.parametrize(
    ("page", "options"),
    [
        ("modes", "-p array_name seven.txt"),
        ("demonstrations", "--array seven.txt -p seed 5"),
        ("condition", "--array seven.txt"),
    ],
)
def test_a_page_for_a_small_array_says_nothing_of_the_default_one(write, tmp_path, page, options):
    write("seven.txt", pp.uniform_array(7, rng=3).summary())
    main(page, "--output", "out", *options.split())
    notebook = nbformat.read(tmp_path / "out" / f"{page}-seven.ipynb", 4)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    assert "seven.txt" in parameters.source and ("seed = 5" in parameters.source) == ("seed" in options)

    article = BeautifulSoup((tmp_path / "out" / f"{page}-seven.html").read_bytes(), "html.parser").article
    assert (
        article.select("figure img") and article.select("span.output") and not article.select(".problematic")
    )
    for computed in article.select("pre, span.output"):
        computed.decompose()
    words = " ".join([article.text, *(image["alt"] for image in article.select("img"))])
    assert not re.findall(r"uniform-34|(?<![\w.])(?:34|561|22|52)(?!\.?\d)", words)


def test_a_mistyped_parameter_is_refused(tmp_path):
    with pytest.raises(SystemExit, match=r"no parameter 'sead'\. It has seed"):
        main("demonstrations", "-p", "sead", "1", "--output", str(tmp_path))


def test_two_arrays_are_refused(capsys):
    with pytest.raises(SystemExit):
        main("modes", "--array", "uniform-20", "-p", "array_name", "clustered-20")
    assert "give the array once" in capsys.readouterr().err


def test_plain_papermill_runs_a_downloaded_section_for_a_file(site, write):
    """Section 4 has the most cells that were written with the paper's multipoles in mind."""
    array = pp.uniform_array(7, rng=3)
    parameters = {"array_name": str(write("seven.txt", array.summary())), "n_skies": 5}
    download = site / "_sources" / "book" / "paper" / "demonstrations.ipynb"
    rerun = papermill.execute_notebook(download, None, parameters, **PLAIN)
    assert f"modes kept {array.n_pairs}," in rerun.cells[-1].outputs[0].text


def test_plain_papermill_turns_one_arrays_page_into_anothers(site, tmp_path):
    built = site / "_sources" / "book" / "paper" / "arrays" / "uniform-20.ipynb"
    other = tmp_path / "other.ipynb"
    rerun = papermill.execute_notebook(built, other, {"array_name": "fibonacci-20"}, **PLAIN)
    assert results_of(other) == configurations()["fibonacci-20"]
    assert not [cell for cell in rerun.cells if cell.cell_type == "markdown" and "uniform-20" in cell.source]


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
