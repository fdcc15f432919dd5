"""What the search box finds: pages by name, the glossary, and the paper's figures and equations. Not code."""

import json
import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bs4 import BeautifulSoup
from docutils import nodes
from sphinx.application import Sphinx

_CONCORDANCE = "book/guide/equations"
_SPELLINGS = {"Eq.": ("eq.", "eq", "equation", ""), "Fig.": ("fig.", "fig", "figure"), "Table": ("table",)}
_WRAPPER = "Search.setIndex("


def leave_out_code(app: Sphinx) -> None:
    """Keep the notebooks' code out of the index. Sphinx 7 has no setting for that."""
    builder: Any = app.builder
    index_page = getattr(builder, "index_page", None)

    def without_code(page: str, doctree: Any, title: str) -> None:
        text = doctree.deepcopy()
        for cell in list(text.findall(nodes.container)):
            if "cell_input" in cell["classes"]:
                cell.clear()
        index_page(page, text, title)  # type: ignore[misc]

    builder.index_page = without_code


def add_entries(app: Sphinx) -> None:
    """Write the index entries, which rank above words in the text."""
    path = Path(app.outdir) / "searchindex.js"
    index = json.loads(path.read_text(encoding="utf-8").removeprefix(_WRAPPER).removesuffix(")"))
    index["indexentries"] = entries = {}
    # A word leads to one place, and a definition comes before a page of that name.
    for words, page, anchor in (*_page_names(app), *_terms(app), *_paper(Path(app.outdir))):
        entries[words.strip().lower()] = [[index["docnames"].index(page), anchor, True]]
    path.write_text(f"{_WRAPPER}{json.dumps(index, separators=(',', ':'))})", encoding="utf-8")


def _page_names(app: Sphinx) -> Iterator[tuple[str, str, str]]:
    for page, title in app.env.titles.items():
        yield posixpath.basename(page).replace("-", " "), page, ""
        yield re.sub(r"^(Appendix )?\w\. ", "", title.astext()), page, ""


def _terms(app: Sphinx) -> Iterator[tuple[str, str, str]]:
    for name, _, kind, page, anchor, _ in app.env.get_domain("std").get_objects():
        if kind == "term":
            typed = name.replace("κ", "kappa")
            for words in (name, typed.replace("ℓ", "l"), typed.replace("ℓ", "ell"), typed.replace("ℓ_", "l")):
                yield words, page, anchor


def _paper(site: Path) -> Iterator[tuple[str, str, str]]:
    """Yield each way to type a row of the concordance, with the place that the row links to."""
    article = BeautifulSoup((site / f"{_CONCORDANCE}.html").read_bytes(), "html.parser")
    for row in article.select("article tbody tr"):
        found, link = re.match(r"\s*(Eq\.|Fig\.|Table)\s([\w.]*\w)", row.text), row.select_one("a[href]")
        if found and link:
            target, _, anchor = str(link["href"]).partition("#")
            page = posixpath.normpath(f"{posixpath.dirname(_CONCORDANCE)}/{target}").removesuffix(".html")
            for word in _SPELLINGS[found[1]]:
                yield f"{word} {found[2]}", page if target else _CONCORDANCE, anchor
