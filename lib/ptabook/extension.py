"""The book's Sphinx extension: generated pages, notebook downloads, and the record of the build."""

import json
import platform
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from .configurations import pages
from .explorer import write_tables
from .generated import fingerprint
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
    """Put the executed notebook in the page's download menu, beside its Markdown."""
    executed = Path(app.outdir).parent / "jupyter_execute" / f"{page}.ipynb"
    if context.get("page_source_suffix") == ".md" and executed.exists():
        download = Path(app.outdir) / "_sources" / f"{page}.ipynb"
        download.parent.mkdir(parents=True, exist_ok=True)
        download.write_bytes(executed.read_bytes())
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
