"""Rerun a page of the paper with papermill, for another array or other settings."""

import argparse
import ast
import io
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
from bs4 import BeautifulSoup
from jupyter_book.config import get_final_config
from sphinx import addnodes
from sphinx.application import Sphinx
from sphinx.util.docutils import docutils_namespace

import ptapower as pp
from ptapower.report.execute import executed, parameterized, parameters_cell

from ..configurations import MAIN
from ..paths import BUILD, ROOT
from ..runs import isolate
from . import extension
from .download import plain_notebook
from .pages import figure_of, filled, program, written_pages

_CITED = "## References\n\n```{bibliography}\n```"


def rerun(page: Any, parameters: Mapping[str, Any], folder: Path, name: str) -> tuple[Path, Path]:
    """Run a page, and return the paths of its notebook and its web page."""
    changed = parameterized(page, parameters)
    if _values(changed) != _values(page):
        _drop_default_claims(changed)
    isolate()
    run = executed(program(changed), progress=True)
    return _render(filled(changed, run), folder, name)


def _values(page: Any) -> dict[str, Any]:
    """Return the values that a page's cell of parameters sets."""
    values: dict[str, Any] = {}
    exec(parameters_cell(page).source, {}, values)
    return values


def _drop_default_claims(page: Any) -> None:
    """Leave out what is only known to hold for the default settings."""
    page.cells = [cell for cell in page.cells if "default-only" not in cell.metadata.tags]
    for cell in page.cells:
        if "rerun_caption" in cell.metadata:
            figure_of(cell)["caption"] = cell.metadata.pop("rerun_caption")


def _render(page: Any, folder: Path, name: str) -> tuple[Path, Path]:
    if any("{cite" in cell.source + figure_of(cell).get("caption", "") for cell in page.cells):
        page.cells.append(nbformat.v4.new_markdown_cell(_CITED))
    plain = {"cli_config": {"latex_individualpages": False}, "use_external_toc": False}
    settings, _ = get_final_config(user_yaml=ROOT / "_config.yml", **plain)
    settings["extensions"].remove(extension.__name__)
    settings["html_theme_options"] |= {"use_download_button": False, "home_page_in_toc": False}
    settings |= {"root_doc": name, "html_sidebars": {"**": []}, "html_copy_source": False}
    for key in ("html_static_path", "bibtex_bibfiles"):
        settings[key] = [str(ROOT / path) for path in settings[key]]
    with tempfile.TemporaryDirectory() as scratch, docutils_namespace():
        source, site = Path(scratch) / "source", Path(scratch) / "html"
        source.mkdir()
        (source / f"{name}.md").write_text(nbformat.writes(page), encoding="utf-8")
        (source / "conf.py").write_text("".join(f"{k} = {v!r}\n" for k, v in settings.items()), "utf-8")
        app = Sphinx(
            source, source, site, Path(scratch) / "doctrees", "html", status=None, warning=io.StringIO()
        )
        app.add_role("value", extension.Value())
        app.connect("doctree-read", _unlink_other_pages)
        app.build()
        shutil.copytree(site, folder, dirs_exist_ok=True)
    web, notebook = folder / f"{name}.html", folder / f"{name}.ipynb"
    body = str(BeautifulSoup(web.read_bytes(), "html.parser").article)
    nbformat.write(plain_notebook(body, page, web.name), notebook)
    return notebook, web


def _unlink_other_pages(app: Sphinx, doctree: Any) -> None:
    for link in list(doctree.findall(addnodes.pending_xref)):
        if link.get("refdomain") != "cite":
            link.replace_self(link.children)


def _value(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def main(*argv: str) -> None:
    """Run the command."""

    def pages() -> dict[str, Any]:
        return {Path(name).name: page for name, page in written_pages().items() if parameters_cell(page)}

    parser = argparse.ArgumentParser(prog="run.py rerun", description=__doc__)
    parser.add_argument("page", type=lambda text: Path(text).stem, choices=list(pages()))
    parser.add_argument("--array", help="a name, a file, or 'all' for the paper's five")
    parser.add_argument(
        "-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help="another parameter"
    )
    parser.add_argument(
        "--output", type=Path, default=BUILD / "reruns", metavar="DIR", help="default: _build/reruns"
    )
    args = parser.parse_args(argv)
    parameters = {key: _value(text) for key, text in args.p}
    if args.array and "array_name" in parameters:
        parser.error("give the array once: with --array, or with -p array_name")
    chosen = args.array or dict(args.p).get("array_name", MAIN)
    os.chdir(os.environ.get("CALLED_FROM", "."))
    try:
        for array in pp.PAPER_ARRAYS if chosen == "all" else [chosen]:
            pp.read_array(array)
            named = array in pp.PAPER_ARRAYS + pp.REAL_ARRAYS
            parameters["array_name"] = array if named else str(Path(array).resolve())
            label = re.sub(r"[^\w+-]", "-", array if named else Path(array).resolve().stem)
            print(f"Running {args.page} for {label}", flush=True)
            notebook, web = rerun(pages()[args.page], parameters, args.output, f"{args.page}-{label}")
            print(f"Wrote {notebook} and {web}")
    except (pp.InputError, pp.WorkerError, OSError) as error:
        sys.exit(f"error: {error}")
