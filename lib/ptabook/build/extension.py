"""The book's Sphinx extension: it runs the pages, hands them to Sphinx, and records the build."""

import gc
import platform
import re
import shutil
import sys
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat
from docutils import nodes
from pybtex.backends import plaintext
from pybtex.plugin import register_plugin
from pybtex.style.formatting import plain
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective, SphinxRole

from ptapower.report.execute import read_notebook

from ..runs import PageError, digest, files_in
from ..text import table
from . import download, links, search
from .pages import ARRAY_PAGES, CORES, filled, run_pages

_PACKAGES = "ptapower numpy scipy healpy ducc0 astropy matplotlib jupyter-book jupytext papermill nbval"
_MODULES = {"np": "numpy", "pp": "ptapower"}
_RECORD = "book/guide/build"
_API = "book/guide/api"


def read(text: str) -> Any:
    """Return a page as a notebook, for MyST-NB. One that has code arrives as JSON, with its outputs."""
    if text.startswith("{"):
        return nbformat.reads(text, 4)
    return nbformat.v4.new_notebook(cells=[nbformat.v4.new_markdown_cell(text)])


class Value(SphinxRole):  # type: ignore[misc, unused-ignore]
    """A computed number in the prose. It is text, whatever it holds."""

    def run(self) -> tuple[list[nodes.Node], list[nodes.system_message]]:
        return [nodes.inline(self.text, self.text, classes=["output"])], []


class BuildRecord(SphinxDirective):  # type: ignore[misc, unused-ignore]
    """The date of the build, and the versions in use."""

    def run(self) -> list[nodes.Node]:
        versions = [("Python", platform.python_version()), *((n, version(n)) for n in _PACKAGES.split())]
        built = f"Built on {datetime.now(UTC):%Y-%m-%d}, on {platform.system()} {platform.machine()}."
        return self.parse_text_to_nodes(f"{built}\n\n{table(('Package', 'Version'), versions).data}")


def _run(app: Sphinx, config: Any) -> None:
    try:
        config.page_runs = {name: str(path) for name, path in run_pages().items()}
    except PageError as error:
        sys.exit(str(error))
    print("Rendering", flush=True)
    # Jupyter Book has no option for Sphinx's processes. These two take no part in reading, but do not say so.
    for name in {"sphinx-mathjax-offline", "sphinx_multitoc_numbering"} & app.extensions.keys():
        app.extensions[name].parallel_read_safe = True
    app.parallel = min(CORES, 4)


def outdated(app: Sphinx, env: Any, added: set[str], changed: set[str], *_: object) -> list[str]:
    """Read a page again when its run, the library or the concordance has changed. Sphinx cannot see those."""
    code = digest([*files_in("lib/ptapower", "lib/ptabook"), links.CONCORDANCE])
    made_from = dict.fromkeys(env.found_docs, code)
    for name, run in app.config.page_runs.items():
        made_from[f"book/{name}"] = digest([Path(run)], code)
    before = getattr(env, "ptabook_made_from", {})
    env.ptabook_made_from = made_from
    stale = [page for page in env.found_docs if before.get(page) != made_from[page]]
    return [*stale, _RECORD] if stale or added or changed else []


def _with_results(app: Sphinx, page: str, source: list[str]) -> None:
    """Replace the text of a page that has code by its notebook, with its results and its links."""
    name = page.removeprefix("book/")
    if name in ARRAY_PAGES:
        notebook = nbformat.reads(source[0], 4)
        links.add_to_array_page(notebook, ARRAY_PAGES[name])
    elif name in app.config.page_runs:
        run = nbformat.read(app.config.page_runs[name], 4)
        notebook = filled(read_notebook(source[0]), run)
        links.add_to_chapter(notebook, name)
    else:
        return
    source[0] = nbformat.writes(notebook)


def _forget_sources(app: Sphinx, page: str, _source: list[str]) -> None:
    """Have the pages of source code written again with the API reference, which decides their anchors."""
    if page == _API:
        shutil.rmtree(Path(app.outdir) / "_modules", ignore_errors=True)


def _shell_blocks(app: Sphinx, doctree: Any) -> None:
    """Show a cell of shell commands as it is typed in a shell."""
    for block in list(doctree.findall(nodes.literal_block)):
        text = block.astext()
        if text.startswith("%%bash\n"):
            commands = text.removeprefix("%%bash").strip()
            block.replace_self(nodes.literal_block(commands, commands, language="sh"))


def _short_numbers(_app: Sphinx, *entry: Any) -> tuple[str, str] | None:
    """Write a default of 10000000000000.0 as 1e13, in a signature of the API reference."""
    *_, signature, returns = entry
    if not signature:
        return None
    return re.sub(r"\b(\d)(0{4,})\.0\b", lambda found: f"{found[1]}e{len(found[2])}", signature), returns


def _whole_examples(_app: Sphinx, *entry: Any) -> None:
    """Start a docstring's example with the imports that it needs, so that it runs when it is copied."""
    lines: list[str] = entry[-1]
    example = [line for line in lines if line.lstrip().startswith((">>> ", "... "))]
    if not example:
        return
    first = lines.index(example[0])
    indent = example[0].partition(">>>")[0]
    used = [short for short in _MODULES if re.search(rf"\b{short}\.", " ".join(example))]
    lines[first:first] = [f"{indent}>>> import {_MODULES[short]} as {short}" for short in used]


class AuthorYear(plain.Style):  # type: ignore[misc]
    """A bibliography whose labels are those that the text cites, in their order."""

    def __init__(self) -> None:
        super().__init__()
        self.sort = lambda entries: sorted(entries, key=lambda entry: _label(entry).casefold())
        self.format_labels = lambda entries: map(_label, entries)


register_plugin("pybtex.style.formatting", "author_year", AuthorYear)
# Otherwise pybtex looks through all the installed packages for this one, at every citation.
register_plugin("pybtex.backends", "plaintext", plaintext.Backend, force=True)


def _label(entry: Any) -> str:
    people = entry.persons["author"]
    names = [" ".join(map(str, person.rich_prelast_names + person.rich_last_names)) for person in people]
    authors = " and ".join(names) if len(names) < 3 else f"{names[0]} et al."
    return f"{authors} {entry.fields['year']}"


def rewritten(app: Sphinx, env: Any) -> list[str]:
    """Write every page again when a title, the target of a link, a stylesheet or a script has changed."""
    titles = sorted((page, title.astext()) for page, title in env.titles.items())
    targets = sorted(repr(entry) for entry in env.get_domain("std").get_objects())
    slugs = sorted((page, list(data.get("myst_slugs", ()))) for page, data in env.metadata.items())
    cited = sorted(citation.citation_id for citation in env.get_domain("cite").citations)
    before = getattr(env, "ptabook_targets", None)
    env.ptabook_targets = titles, targets, slugs, cited, digest(files_in("book/_static"))
    return [] if before == env.ptabook_targets else list(env.found_docs)


def setup(app: Sphinx) -> dict[str, bool]:
    """Connect to Sphinx. The array pages must exist before the table of contents is read."""
    # Sphinx keeps millions of objects, and collecting them at the usual rate takes a third of its time.
    gc.set_threshold(100_000, 50, 100)
    search.connect(app)
    app.add_role("value", Value())
    app.add_config_value("page_runs", {}, "")
    app.connect("config-inited", _run, priority=100)
    app.connect("env-get-outdated", outdated)
    app.connect("source-read", _with_results)
    app.connect("source-read", _forget_sources)
    app.connect("doctree-read", _shell_blocks)
    app.connect("env-updated", rewritten, priority=900)
    app.connect("html-page-context", download.offer, priority=100)
    app.connect("autodoc-process-signature", _short_numbers)
    app.connect("autodoc-process-docstring", _whole_examples, priority=900)
    app.add_directive("build-record", BuildRecord)
    return {"parallel_read_safe": True}
