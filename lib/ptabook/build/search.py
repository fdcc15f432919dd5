"""What the search box finds: the text without its code, and first of all the places that have a name.

Those are the pages, the glossary's terms, and the paper's sections, figures, tables and equations. book.js
matches them with what was typed, in any of the usual spellings.
"""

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
#: A place's names, the label of its hit, its page and its anchor.
Place = tuple[list[str], str, str, str]


def connect(app: Sphinx) -> None:
    """Add all this to Sphinx."""
    app.connect("builder-inited", _leave_out_code)
    app.connect(
        "html-page-context", lambda _, page, *__: app.add_js_file("places.js") if page == "search" else None
    )
    app.connect("build-finished", _write_places, priority=100)


def _leave_out_code(app: Sphinx) -> None:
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


def _write_places(app: Sphinx, error: Exception | None) -> None:
    """Write the script that lists the places. Of two with one name, the earlier ranks first."""
    if error or app.builder.name != "html":
        return
    site = Path(app.outdir)
    places = json.dumps([*_terms(app), *_numbered(site), *_pages(app)], ensure_ascii=False)
    (site / "_static" / "places.js").write_text(f"const PLACES = {places};\n", encoding="utf-8")


def _terms(app: Sphinx) -> Iterator[Place]:
    for name, _, kind, page, anchor, _ in app.env.get_domain("std").get_objects():
        if kind == "term":
            yield [name], f"Glossary: {name}", page, anchor


def _pages(app: Sphinx) -> Iterator[Place]:
    for page, node in app.env.titles.items():
        names = [posixpath.basename(page), title := node.astext()]
        if found := re.match(r"(\w)\. (.*)", title):
            names += [f"{'section' if found[1].isdigit() else 'appendix'} {found[1]}", found[2]]
        yield names, title, page, ""


def _numbered(site: Path) -> Iterator[Place]:
    """Yield the place that each row of the concordance links to."""
    concordance = BeautifulSoup((site / f"{_CONCORDANCE}.html").read_bytes(), "html.parser")
    for row in concordance.select("article tbody tr"):
        name, link = row.select("td")[0].text.strip(), row.select_one("a[href]")
        if link and re.match(r"Eq\.|Fig\.|Table", name):
            target, _, anchor = str(link["href"]).partition("#")
            page = posixpath.normpath(f"{posixpath.dirname(_CONCORDANCE)}/{target}").removesuffix(".html")
            yield [name], f"{name}: {link.text}", page, anchor
