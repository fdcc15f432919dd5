"""An executed notebook as one web page that needs nothing else."""

from copy import deepcopy
from importlib.resources import files
from typing import Any

from nbconvert.exporters.html import HTMLExporter
from nbformat.v4 import new_markdown_cell

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>ptapower report</title>
<style>{style}</style>
</head>
<body><main>{body}</main></body>
</html>
"""


def as_html(notebook: Any) -> str:
    """Return the text, the results and the captioned figures. The code stays in the notebook."""
    shown = deepcopy(notebook)
    shown.cells = []
    for cell in deepcopy(notebook.cells):
        if "results" in cell.metadata["tags"] or (cell.cell_type == "code" and not cell.outputs):
            continue
        shown.cells.append(cell)
        if (book := cell.metadata.get("mystnb")) and any("data" in output for output in cell.outputs):
            cell.metadata["alt"] = book["image"]["alt"]
            shown.cells.append(new_markdown_cell(f"*{book['figure']['caption'].strip()}*"))
    exporter = HTMLExporter(
        template_name="basic", exclude_input=True, exclude_output_prompt=True, exclude_anchor_links=True
    )
    style = (files(__package__) / "report.css").read_text(encoding="utf-8")
    return _PAGE.format(style=style, body=exporter.from_notebook_node(shown)[0])
