"""A rendered page as a notebook for plain Jupyter, which knows nothing of MyST.

The text is taken from the page's HTML, where its numbers, citations and links are already worked out.
"""

import json
import posixpath
from copy import deepcopy
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import nbformat
from bs4 import BeautifulSoup
from markdownify import MarkdownConverter
from sphinx.application import Sphinx

from .pages import ARRAY_PAGES, KERNEL, TUTORIALS

_CELL = "\ue000"
_UNSHOWN = "a.headerlink, script, style, noscript, .toctree-wrapper, .cell_input, summary"


class _Converter(MarkdownConverter):
    """Writes the Markdown that Jupyter knows: maths between dollars, and no definition lists."""

    def convert_span(self, element: Any, text: str, parent_tags: set[str]) -> str:
        if "math" not in element.get("class", ()):
            return text
        formula = " ".join(element.text.strip()[2:-2].split())
        return "${}$".format(formula.replace("|", r"\vert ") if "table" in parent_tags else formula)

    def convert_dt(self, element: Any, text: str, parent_tags: set[str]) -> str:
        term = " ".join(text.split())
        return f"\n\n{term}\n\n" if "*" in term else f"\n\n**{term}**\n\n"

    def convert_dd(self, element: Any, text: str, parent_tags: set[str]) -> str:
        return f"\n\n{text.strip()}\n\n"

    def convert_div(self, element: Any, text: str, parent_tags: set[str]) -> str:
        if "math" not in element.get("class", ()):
            return f"\n\n{text.strip()}\n\n"
        formula = element.text.strip()[2:-2].strip()
        return f"\n\n$$\n{formula}\n$$\n\n"


def plain_notebook(body: str, executed: Any, page_url: str) -> Any:
    """Return the notebook of a page, from its HTML and its executed cells. Links start from `page_url`."""
    soup = BeautifulSoup(body, "html.parser")
    _rebase_links(soup, page_url)
    for part in soup.select(_UNSHOWN):
        part.extract()
    converter = _Converter(
        heading_style="ATX", bullets="-", escape_underscores=True, sub_symbol="<sub>", sup_symbol="<sup>"
    )
    # A mark takes the place of each code cell, and the marks cut the page's text into Markdown cells.
    rendered_cells = iter([element.replace_with(_CELL) for element in soup.select("div.cell")])
    texts = iter(converter.convert_soup(soup).split(_CELL))

    cells = [_text_cell(next(texts))]
    for code in (cell for cell in executed.cells if cell.cell_type == "code"):
        cell = _code_cell(code)
        cells.append(cell)
        if "remove-cell" in cell.metadata.tags:
            continue
        element = next(rendered_cells)
        _use_rendered_tables(cell, element, converter)
        captions = [converter.convert_soup(caption) for caption in element.select("figcaption")]
        cells.append(_text_cell(*captions, next(texts)))
    return nbformat.v4.new_notebook(cells=[cell for cell in cells if cell.source], metadata=deepcopy(KERNEL))


def _rebase_links(soup: BeautifulSoup, page_url: str) -> None:
    for link in soup.select("a[href]"):
        href = str(link["href"])
        if href.startswith("#"):
            link["href"] = page_url + href
        elif not urlsplit(href).scheme:
            link["href"] = posixpath.join(posixpath.dirname(page_url), href)
        del link["title"]


def _text_cell(*paragraphs: str) -> Any:
    return nbformat.v4.new_markdown_cell("\n\n".join(text.strip() for text in paragraphs).strip())


def _code_cell(executed: Any) -> Any:
    """Return a copy of a cell, folded in Jupyter if the book hides it."""
    tags = executed.metadata.get("tags", [])
    cell = nbformat.v4.new_code_cell(executed.source, execution_count=executed.execution_count)
    cell.metadata["tags"] = tags
    cell.outputs = deepcopy(executed.outputs)
    if {"hide-input", "remove-input", "hide-cell"} & set(tags):
        cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": "hide-cell" in tags}
    return cell


def only_serves_the_prose(cell: Any, name: str) -> bool:
    """Say whether a cell of the page `name` is left out of its download, whose prose is fixed text.

    Without such cells a tutorial needs the tool alone, and a chapter runs for any array.
    """
    tags = cell.metadata.get("tags", ())
    return "remove-cell" in tags and (name in TUTORIALS or "default-only" in tags)


def _use_rendered_tables(cell: Any, element: Any, converter: MarkdownConverter) -> None:
    """Replace the MyST of the tables that a cell shows, whose links only Sphinx could follow."""
    outputs = [output for output in cell.outputs if "text/markdown" in output.get("data", ())]
    for output, shown in zip(outputs, element.select("table"), strict=False):
        output.data["text/markdown"] = converter.convert_soup(shown).strip()


def offer(app: Sphinx, page: str, _: str, context: dict[str, Any], *__: object) -> None:
    """Put the page's notebook in its download menu, with a script that can deliver it from file://."""
    if app.builder.name != "html" or page not in app.env.all_docs:
        return
    source = Path(app.env.doc2path(page))
    executed = nbformat.read(Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb", 4)
    notebook = plain_notebook(context["body"], executed, "../" * (page.count("/") + 1) + f"{page}.html")
    name = page.removeprefix("book/")
    notebook.cells = [cell for cell in notebook.cells if not only_serves_the_prose(cell, name)]
    if name in ARRAY_PAGES:
        # A cell prints the title too, and that one still holds when papermill reruns it for another array.
        del notebook.cells[0]
    else:
        context["ipynb_source"] = f"{page}.ipynb"
    texts = {
        source.name: source.read_text(encoding="utf-8"),
        f"{source.stem}.ipynb": nbformat.writes(notebook),
    }
    folder = (Path(app.outdir) / "_sources" / page).parent
    folder.mkdir(parents=True, exist_ok=True)
    for file, text in texts.items():
        (folder / file).write_text(text, encoding="utf-8")
        (folder / f"{file}.js").write_text(f"ptabookSave({json.dumps(text)});\n", encoding="utf-8")
    # Sphinx would copy an array page's source over its notebook.
    app.builder.copysource = False  # type: ignore[attr-defined]
