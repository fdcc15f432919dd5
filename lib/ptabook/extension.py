"""The book's Sphinx extension: generated pages, notebook downloads, and the record of the build."""

import json
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from .configurations import pages
from .explorer import write_tables
from .generated import fingerprint
from .references import KERNEL
from .text import table

_PACKAGES = "ptapower numpy scipy healpy ducc0 astropy matplotlib jupyter-book jupytext papermill nbval"


class BuildRecord(SphinxDirective):  # type: ignore[misc, unused-ignore]
    """The versions in use, and the time that each papermill run took."""

    def run(self) -> list[nodes.Node]:
        versions = [("Python", platform.python_version()), *((n, version(n)) for n in _PACKAGES.split())]
        runs = {name: json.loads(path.read_text(encoding="utf-8")) for name, path in pages().items()}
        times = [(name, f"{run['metadata']['papermill']['duration']:.1f}") for name, run in runs.items()]
        parts = (
            f"Built on {datetime.now(UTC):%Y-%m-%d}, on {platform.system()} {platform.machine()}.",
            table(("Package", "Version"), versions).markdown,
            table(("papermill run, on one thread", "Run time (s)"), times).markdown,
        )
        return self.parse_text_to_nodes("\n\n".join(parts))


def _generate(*_: object) -> None:
    pages()
    write_tables()


def _outdated(app: Sphinx, env: Any, *_: object) -> list[str]:
    """Run every page again when the library has changed, which Sphinx cannot see for itself."""
    before, env.ptabook_fingerprint = getattr(env, "ptabook_fingerprint", None), fingerprint()
    return [] if before == env.ptabook_fingerprint else list(env.found_docs)


def _offer_notebook(app: Sphinx, page: str, _: str, context: dict[str, Any], *__: object) -> None:
    """Put the page's notebook in its download menu, beside its Markdown. One with code has its outputs."""
    if context.get("page_source_suffix") == ".md":
        executed = Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb"
        download = Path(app.outdir) / "_sources" / f"{page}.ipynb"
        if executed.exists():
            notebook = nbformat.read(executed, 4)
        else:
            text = nbformat.v4.new_markdown_cell(Path(app.env.doc2path(page)).read_text(encoding="utf-8"))
            notebook = nbformat.v4.new_notebook(cells=[text], metadata=KERNEL)
        download.parent.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, download)
        context["ipynb_source"] = f"{page}.ipynb"


def _add_explorer(app: Sphinx, page: str, *_: object) -> None:
    if page == "book/beyond/explorer" or app.builder.name == "singlehtml":
        app.add_js_file("explorer.js", loading_method="defer")


def setup(app: Sphinx) -> dict[str, bool]:
    """Connect to Sphinx. The generated pages must exist before the table of contents is read."""
    app.connect("config-inited", _generate, priority=100)
    app.connect("env-get-outdated", _outdated)
    app.connect("html-page-context", _offer_notebook, priority=100)
    app.connect("html-page-context", _add_explorer)
    app.add_directive("build-record", BuildRecord)
    return {"parallel_read_safe": True}
