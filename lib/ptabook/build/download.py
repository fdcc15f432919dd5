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
    for link in soup.select("a[href]"):
        href = str(link["href"])
        if not urlsplit(href).scheme:
            local = href.startswith("#")
            link["href"] = page_url + href if local else posixpath.join(posixpath.dirname(page_url), href)
        del link["title"]
    converter = _Converter(
        heading_style="ATX", bullets="-", escape_underscores=True, sub_symbol="<sub>", sup_symbol="<sup>"
    )
    shown = []
    for cell in soup.select("div.cell"):
        for part in cell.select(_UNSHOWN):
            part.decompose()
        shown.append(cell.replace_with(_CELL))
    for part in soup.select(_UNSHOWN):
        part.decompose()
    texts = iter(converter.convert_soup(soup).split(_CELL))
    rendered, cells = iter(shown), [nbformat.v4.new_markdown_cell(next(texts).strip())]
    for code in (cell for cell in executed.cells if cell.cell_type == "code"):
        tags = code.metadata.get("tags", [])
        plain = nbformat.v4.new_code_cell(code.source, execution_count=code.execution_count)
        plain.metadata["tags"], plain.outputs = tags, deepcopy(code.outputs)
        if {"hide-input", "remove-input", "hide-cell"} & set(tags):
            plain.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": "hide-cell" in tags}
        cells.append(plain)
        if "remove-cell" not in tags:
            element = next(rendered)
            _use_rendered_tables(plain, element, converter)
            captions = [converter.convert_soup(c).strip() for c in element.select("figcaption")]
            cells.append(nbformat.v4.new_markdown_cell("\n\n".join([*captions, next(texts).strip()]).strip()))
    return nbformat.v4.new_notebook(cells=[cell for cell in cells if cell.source], metadata=deepcopy(KERNEL))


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
    if page.removeprefix("book/") in TUTORIALS:
        # These cells only compute the numbers of the prose, and without them it needs the tool alone.
        notebook.cells = [
            cell for cell in notebook.cells if "remove-cell" not in cell.metadata.get("tags", ())
        ]
    if page.removeprefix("book/") in ARRAY_PAGES:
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
    for name, text in texts.items():
        (folder / name).write_text(text, encoding="utf-8")
        (folder / f"{name}.js").write_text(f"ptabookSave({json.dumps(text)});\n", encoding="utf-8")
    # Sphinx would copy an array page's source over its notebook.
    app.builder.copysource = False  # type: ignore[attr-defined]
