"""What the notebooks show, and an executed notebook as one web page that needs nothing else.

Every text is escaped, and hidden from MathJax, so that a user's names stay text.
"""

import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import deepcopy
from html import escape
from importlib.metadata import version
from importlib.resources import files
from pathlib import PurePath
from typing import Any

from .._shared.notices import recorded, spelled
from .._shared.text import columns, printable

_NUMBER = re.compile(r"(≥ )?[-+]?\d[-+\d.e]*")
#: A cell of up to so many characters stays on one line.
_SHORT = 13
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>{style}</style>
</head>
<body><main>{body}</main></body>
</html>
"""


@contextmanager
def notices(flags: Mapping[str, str]) -> Iterator[list[str]]:
    """Hold back the notices of a block for `show_notices`, and name options in them by a command's flags."""
    with spelled(flags), recorded(quiet=True) as found:
        yield found


def show_notices(found: Iterable[str]) -> None:
    """Print notices as the commands do."""
    for notice in found:
        print(f"notice: {readable(notice)}", file=sys.stderr)


def readable(text: object) -> str:
    """Return text with a file name's bytes read as UTF-8, and without the folders of an absolute path."""
    decoded = str(text).encode(errors="surrogateescape").decode(errors="replace")
    return printable(re.sub(r"(?<![^\s'\"(])(?:/[^\s/]+)+/(?=\S)", "", decoded))


def text(words: str, tag: str = "p") -> None:
    """Show words as a paragraph, or with another HTML tag."""
    html = f"<{tag}>{escape(readable(words))}</{tag}>"
    _show(f"<p>{html}</p>" if tag == "strong" else html, readable(words))


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, folded: str = "", numbers: bool = True
) -> None:
    """Show a table, perhaps `folded` under a label. In a column of `numbers`, words are set apart."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    numeric = [
        numbers and i > 0 and ("no constraint" in column or any(map(_NUMBER.fullmatch, column)))
        for i, column in enumerate(zip(*cells, strict=True))
    ]

    def cell(tag: str, words: str, number: bool) -> str:
        kind = "label" if not number else "number" if tag == "th" or _NUMBER.fullmatch(words) else "words"
        return f'<{tag} class="{kind}{" long" * (len(words) > _SHORT)}">{escape(words)}</{tag}>'

    def line(tag: str, row: Sequence[str]) -> str:
        return f"<tr>{''.join(cell(tag, *each) for each in zip(row, numeric, strict=True))}</tr>"

    head = f"<thead>{line('th', header)}</thead>" if header else ""
    html = f"<table>{head}<tbody>{''.join(line('td', row) for row in cells)}</tbody></table>"
    if folded:
        html = f"<details><summary>{escape(folded)}</summary>{html}</details>"
    left = [i for i, number in enumerate(numeric) if not number]
    _show(html, columns([header, *cells] if header else cells, left=left))


def inputs(lines: Mapping[str, Any], checksums: Iterable[Sequence[str]]) -> None:
    """Show labelled lines and the version, and fold away each file's checksum, if it has one."""
    lines = {**lines, "Version": f"ptapower {version('ptapower')}"}
    table((), [(readable(label), readable(line)) for label, line in lines.items()], numbers=False)
    if rows := [(readable(PurePath(name).name), digest) for name, digest in checksums if digest]:
        table(("File", "SHA-256"), rows, folded="Checksums of the inputs", numbers=False)


def _show(html: str, plain: str) -> None:
    from IPython.display import display

    wrapped = f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'
    display({"text/html": wrapped, "text/plain": plain}, raw=True)


def as_html(notebook: Any) -> str:
    """Return the text, the results and the captioned figures. The code stays in the notebook."""
    from nbconvert.exporters.html import HTMLExporter
    from nbformat.v4 import new_markdown_cell

    shown = deepcopy(notebook)
    shown.cells = []
    for cell in (cell for cell in deepcopy(notebook.cells) if cell.get("outputs", True)):
        shown.cells.append(cell)
        if book := cell.metadata.get("mystnb"):
            cell.metadata["alt"] = book["image"]["alt"]
            shown.cells.append(new_markdown_cell(f"*{book['figure']['caption'].strip()}*"))
    exporter = HTMLExporter(
        template_name="basic", exclude_input=True, exclude_output_prompt=True, exclude_anchor_links=True
    )
    body = exporter.from_notebook_node(shown)[0]
    style = (files(__package__) / "report.css").read_text(encoding="utf-8")
    return _PAGE.format(title=re.findall("<h1>(.*?)</h1>", body)[0], style=style, body=body)
