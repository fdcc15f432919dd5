"""The paper's pages, rerun with papermill for another array."""

import re

import nbformat
import papermill
import pytest
from bs4 import BeautifulSoup

import ptapower as pp
from ptabook.build.rerun import main
from ptabook.configurations import configurations, results_of
from ptapower.report.execute import OwnKernel


@pytest.mark.parametrize("page", ["modes", "demonstrations", "condition"])
def test_a_page_for_a_small_array_says_nothing_of_the_default_one(write, tmp_path, page):
    write("seven.txt", pp.uniform_array(7, rng=3).summary())
    main(
        [page, "--array", "seven.txt", "--output", "out", *(["-p", "seed", "5"] * (page == "demonstrations"))]
    )
    notebook = nbformat.read(tmp_path / "out" / f"{page}-seven.ipynb", 4)
    (parameters,) = (cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    assert "seven.txt" in parameters.source and ("seed = 5" in parameters.source) == (
        page == "demonstrations"
    )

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
        main(["demonstrations", "-p", "sead", "1", "--output", str(tmp_path)])


def test_plain_papermill_turns_one_arrays_page_into_anothers(site, tmp_path):
    built, other = (
        site / "_sources" / "book" / "paper" / "arrays" / "uniform-20.ipynb",
        tmp_path / "other.ipynb",
    )
    options = {"progress_bar": False, "kernel_manager_class": OwnKernel}
    rerun = papermill.execute_notebook(built, other, {"array_name": "fibonacci-20"}, **options)
    assert results_of(other) == configurations()["fibonacci-20"]
    assert not [cell for cell in rerun.cells if cell.cell_type == "markdown" and "uniform-20" in cell.source]
