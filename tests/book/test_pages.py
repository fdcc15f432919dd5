"""The rendered pages, as files."""

import re
from functools import cache
from urllib.parse import unquote, urlsplit

import pytest
from bs4 import BeautifulSoup

import ptapower as pp
from ptabook.paths import page_names
from ptapower import plot, report

each_page = pytest.mark.parametrize("name", page_names())


@cache
def parsed(path):
    return BeautifulSoup(path.read_text(encoding="utf-8"), "html.parser")


@each_page
def test_links_and_cross_references_resolve(site, name):
    path = site / f"{name}.html"
    assert not parsed(path).select("span.xref.myst, .problematic")
    for link in parsed(path).select("a[href]"):
        url = urlsplit(link["href"])
        if not url.scheme:
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            assert target.is_file(), link
            assert not url.fragment or parsed(target).find(id=unquote(url.fragment)), link


@each_page
def test_no_raw_markup_or_python_value_shows(site, name):
    article = BeautifulSoup(str(parsed(site / f"{name}.html").article), "html.parser")
    assert not [math for math in article.select(".math") if "{eval}" in math.text]
    assert not article.select(".stderr") or name == "book/guide/own-spectrum"
    for code in article.select("pre, code, .math"):
        code.decompose()
    assert not re.findall(r"np\.(?:float|int)|\{eval\}|\$|\\[a-z]{3}|\bnan\b", article.text)


@each_page
def test_every_figure_has_a_caption_and_alt_text(site, name):
    for image in parsed(site / f"{name}.html").select("article img"):
        assert len(image["alt"].split()) >= 4
        assert len(image.find_parent("figure").figcaption.text.split()) >= 8


@each_page
def test_every_page_offers_its_notebook(site, name):
    assert parsed(site / f"{name}.html").select(f"a[href$='_sources/{name}.ipynb']")


def test_each_of_the_papers_figures_has_a_counterpart(site):
    captions = " ".join(
        c.text for name in page_names() for c in parsed(site / f"{name}.html").select("figcaption")
    )
    assert sorted(map(int, re.findall(r"Paper:\s+Fig\.\s+(\d+)", captions))) == list(range(1, 17))


def test_the_reference_lists_every_public_name(site):
    listed = {entry["id"] for entry in parsed(site / "book" / "guide" / "api.html").select("dt[id]")}
    assert {f"{module.__name__}.{name}" for module in (pp, plot, report) for name in module.__all__} <= listed
