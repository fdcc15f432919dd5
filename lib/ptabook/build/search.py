"""What the search box finds: the text without its code, and first of all the places that have a name.

Those are the library's functions and classes, the pages, the glossary's terms, and the paper's sections,
figures, tables and equations. book.js matches them with what was typed, in any of the usual spellings.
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
    script = f"const PLACES = {places};\nconst FUNCTIONS = {json.dumps(list(_functions(app)))};\n"
    (site / "_static" / "places.js").write_text(script, encoding="utf-8")


def _functions(app: Sphinx) -> Iterator[tuple[str, str, str]]:
    """Yield the full name, the page and the anchor of each function, method, class and constant."""
    for name, _, kind, page, anchor, priority in app.env.get_domain("py").get_objects():
        # A negative priority marks an alias: the private name under which the object is defined.
        if priority >= 0 and kind in ("function", "method", "class", "exception", "data"):
            yield name, page, anchor


def _terms(app: Sphinx) -> Iterator[Place]:
    for name, _, kind, page, anchor, _ in app.env.get_domain("std").get_objects():
        if kind == "term":
            yield [name], f"Glossary: {name}", page, anchor


def _pages(app: Sphinx) -> Iterator[Place]:
    for page, node in app.env.titles.items():
        title = node.astext()
        names = [posixpath.basename(page), title]
        numbered = re.match(r"(\w)\. (.*)", title)
        if numbered:
            number, topic = numbered.groups()
            names += [f"section {number}" if number.isdigit() else f"appendix {number}", topic]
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
