"""The rendered pages, as files."""

import ast
import re
from copy import copy
from functools import cache
from html import unescape
from urllib.parse import unquote, urlsplit

import pytest

import ptapower as pp
from ptabook.build.pages import TUTORIALS
from ptabook.paths import page_names
from ptapower import plot, report

each_page = pytest.mark.parametrize("name", page_names())


@cache
def anchors(path):
    """Return the ids of a page's elements, without parsing it: a page of highlighted source is huge."""
    return {unescape(name) for name in re.findall(r'<[^<>]*\sid="([^"]*)"', path.read_text("utf-8"))}


@each_page
def test_links_and_cross_references_resolve(site, parsed, name):
    path = site / f"{name}.html"
    assert not parsed(path).select("span.xref.myst, .problematic")
    for link in parsed(path).select("a[href]"):
        url = urlsplit(link["href"])
        if not url.scheme:
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            assert target.is_file(), link
            assert not url.fragment or unquote(url.fragment) in anchors(target), link


@each_page
def test_no_raw_markup_or_python_value_shows(parsed, name):
    article = copy(parsed(name).article)
    assert not [math for math in article.select(".math") if "{eval}" in math.text]
    for shown in article.select(".stderr"):
        assert name.removeprefix("book/") in TUTORIALS and shown.text.startswith(
            ("notice:", "PtapowerWarning:")
        )
    assert "%%bash" not in article.text
    for code in article.select("pre, code, .math, .sig .default_value"):
        code.decompose()
    assert not re.findall(r"np\.(?:float|int)|\{(?:eval|value|cite)|\$|\\[a-z]{3}|\bnan\b", article.text)


@each_page
def test_every_figure_has_a_caption_and_alt_text(parsed, name):
    for image in parsed(name).select("article img"):
        assert len(image["alt"].split()) >= 4
        assert len(image.find_parent("figure").figcaption.text.split()) >= 8


@each_page
def test_every_page_offers_its_notebook(parsed, name):
    assert parsed(name).select(f"a[href$='_sources/{name}.ipynb']")


def test_a_figures_number_is_the_papers(parsed):
    captions = [caption.text for name in page_names() for caption in parsed(name).select("figcaption")]
    numbers = [int(found[1]) for text in captions if (found := re.match(r"\s*Fig\.\s+(\d+)", text))]
    assert sorted(numbers) == list(range(1, 17))


def test_the_reference_lists_every_public_name(parsed):
    reference = parsed("book/guide/api")
    listed = {entry["id"] for entry in reference.select("dt[id]")}
    assert {f"{module.__name__}.{name}" for module in (pp, plot, report) for name in module.__all__} <= listed
    assert not re.findall(r"0{9}|numpy\.ndarray\[", reference.article.text)


def test_the_reference_shows_defaults_by_value(parsed):
    defaults = {value.text for value in parsed("book/guide/api").select(".sig .default_value")}
    assert "1e13" in defaults
    for text in defaults - {"<factory>", "inf", "nan"}:
        ast.literal_eval(text)


def test_a_reference_is_labelled_as_it_is_cited(parsed):
    labels = {
        e["id"]: e.select_one(".label").text.strip("[]")
        for e in parsed("book/references").select("div.citation")
    }
    assert "Hellings and Downs 1983" in labels.values() and "Agarwal et al. 2026" in labels.values()
    assert list(labels.values()) == sorted(set(labels.values()), key=str.casefold)


def test_every_reference_has_an_identifier(parsed):
    entries = parsed("book/references").select("div.citation")
    assert len(entries) > 20
    for entry in entries:
        # The one thesis has neither identifier.
        assert (
            entry.select("a[href*='doi.org/'], a[href*='arxiv.org/'], a[href*='ascl.net/']")
            or "Christensen" in entry.text
        )


def test_each_figure_and_table_of_the_paper_leads_to_the_source_of_its_functions(parsed):
    def functions(element):
        return [link["href"].partition("#")[2] for link in element.select("a[href*='api.html#']")]

    chapters = [parsed(name) for name in page_names() if re.fullmatch(r"book/paper/\w+", name)]
    captions = {bold.text: bold.parent for page in chapters for bold in page.select("article strong")}
    rows = parsed("book/guide/equations").select_one("article tbody").select("tr")
    assert len(rows) == 18
    for row in rows:
        assert functions(row) and functions(captions[f"{row.td.text}."]) == functions(row)
        for name in functions(row):
            assert parsed("book/guide/api").find(id=name).select_one(".viewcode-link"), name
    for page in chapters:
        assert len(page.select(".chapter-links a")) == 3


def test_the_front_page_opens_with_a_sentence(parsed):
    assert parsed("book/index").article.h1.find_next_sibling(["p", "div"]).name == "p"
