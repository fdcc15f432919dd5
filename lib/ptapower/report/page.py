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

from .._shared.files import PathLike, as_path, sha256_of
from .._shared.notices import recorded, spelled
from .._shared.text import columns, printable

_NUMBER = re.compile(r"([≥≤] )?[-+−]?\d[-+\d.e]*")
# None of these matches inside a longer word, such as the name of a file or of a keyword.
#: The subscript of one of the symbols that we use.
_SYMBOL = re.compile(r"(?:(?<=\b[ℓκδĈ])|(?<=\b[CMh])(?=_[ℓ\d]))_([\w′]++)(?!\.\w)")
#: The factor and the exponent of a number such as 2.5e6 or (8.8 ± 4.7)e-30.
_SCIENTIFIC = re.compile(r"(?<![\w.=])(\d(?:\.\d+)?|\([-\d.]+ ± [\d.]+\))e([-+]?\d+)\b(?!\.\w)")
_MINUS = re.compile(r"(?<![^\s(])-(?=\d)")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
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


def with_subscripts(html: str) -> str:
    """Set the subscripts of symbols such as ℓ_rec, C_ℓ/C_0 and log10, in HTML or in Markdown."""
    return _SYMBOL.sub(r"<sub>\1</sub>", html).replace("log10 ", "log<sub>10</sub> ")


def _typeset(words: str) -> str:
    """Return words as HTML, with subscripts and minus signs, and with 2.5e6 written as 2.5 × 10⁶."""

    def power_of_ten(found: re.Match[str]) -> str:
        factor = "" if found[1] == "1" else f"{found[1]}\u00a0×\u00a0"
        # Unlike raised digits in HTML, these keep their meaning when they are pasted as plain text.
        return f"{factor}10{str(int(found[2])).translate(_RAISED)}"

    html = _SCIENTIFIC.sub(power_of_ten, escape(words))
    return with_subscripts(_MINUS.sub("−", html))


def text(words: str, tag: str = "p") -> None:
    """Show words as a paragraph, or with another HTML tag. The page's title, ``h1``, is not typeset."""
    plain = readable(words)
    html = f"<{tag}>{escape(plain) if tag == 'h1' else _typeset(plain)}</{tag}>"
    _show(f"<p>{html}</p>" if tag == "strong" else html, plain)


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], *, folded: str = "", numbers: bool = True
) -> None:
    """Show a table, perhaps `folded` under a label. In a column of `numbers`, words are set apart."""
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    numeric = [numbers and i > 0 and _holds_numbers(each) for i, each in enumerate(zip(*cells, strict=True))]
    head = f"<thead>{_row('th', header, numeric)}</thead>" if header else ""
    body = "".join(_row("td", row, numeric) for row in cells)
    html = f"<table>{head}<tbody>{body}</tbody></table>"
    if folded:
        html = f"<details><summary>{escape(folded)}</summary>{html}</details>"
    left = [i for i, is_numeric in enumerate(numeric) if not is_numeric]
    _show(html, columns([header, *cells] if header else cells, left=left))


def _holds_numbers(column: Sequence[str]) -> bool:
    return any(map(_NUMBER.fullmatch, column))


def _row(tag: str, row: Sequence[str], numeric: Sequence[bool]) -> str:
    """Return a row as HTML. A cell's classes tell the stylesheet how to align it, and whether it may wrap."""
    html = ""
    for words, in_numeric_column in zip(row, numeric, strict=True):
        classes = "label"
        if in_numeric_column:
            classes = "number" if tag == "th" or _NUMBER.fullmatch(words) else "words"
        if len(words) > _SHORT:
            classes += " long"
        html += f'<{tag} class="{classes}">{_typeset(words)}</{tag}>'
    return f"<tr>{html}</tr>"


def checksum(file: PathLike) -> tuple[str, str | None]:
    """Return a file's name and its SHA-256, for `inputs`. A folder or the name of an array has none."""
    return str(file), sha256_of(as_path(file))


def inputs(lines: Mapping[str, Any], checksums: Iterable[Sequence[str]]) -> None:
    """Show labelled lines and the version, and fold away each file's checksum, if it has one."""
    lines = {**lines, "Version": f"ptapower {version('ptapower')}"}
    table((), [(readable(label), readable(line)) for label, line in lines.items()], numbers=False)
    rows = [(readable(PurePath(name).name), digest) for name, digest in checksums if digest]
    if rows:
        table(("File", "SHA-256"), rows, folded="Checksums of the inputs", numbers=False)


def _show(html: str, plain: str) -> None:
    from IPython.display import display

    wrapped = f'<div class="report tex2jax_ignore mathjax_ignore">{html}</div>'
    display({"text/html": wrapped, "text/plain": plain}, raw=True)


def as_html(notebook: Any) -> str:
    """Return the text, the results and the captioned figures. The code stays in the notebook."""
    from nbconvert.exporters.html import HTMLExporter
    from nbformat.v4 import new_markdown_cell

    shown = deepcopy(notebook)
    with_content = [cell for cell in shown.cells if cell.cell_type == "markdown" or cell.outputs]
    shown.cells = []
    for cell in with_content:
        shown.cells.append(cell)
        figure_settings = cell.metadata.get("mystnb")
        if figure_settings:
            cell.metadata["alt"] = figure_settings["image"]["alt"]
            shown.cells.append(new_markdown_cell(f"*{figure_settings['figure']['caption'].strip()}*"))
    exporter = HTMLExporter(
        template_name="basic", exclude_input=True, exclude_output_prompt=True, exclude_anchor_links=True
    )
    body, _ = exporter.from_notebook_node(shown)
    title = re.findall("<h1>(.*?)</h1>", body)[0]
    style = (files(__package__) / "report.css").read_text(encoding="utf-8")
    return _PAGE.format(title=title, style=style, body=body)
