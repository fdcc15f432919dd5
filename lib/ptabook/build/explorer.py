"""The directive ``{explorer}``. Its flag ``:compact:`` gives a small version.

A page holds at most one of each version. The script and the style are added only to pages that need them.
"""

from collections.abc import Sequence
from typing import Any, ClassVar

from docutils import nodes
from docutils.parsers.rst import directives
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from ..studies.explorer import ARRAYS, KAPPA_EXPONENTS, L_RECS, LAST_COLUMN, write_tables

_CLASS = "explorer"
#: For each setting, by its name in the address: its label, its values, and the one that it starts at.
_SETTINGS: dict[str, tuple[str, Sequence[object], object]] = {
    "array": ("Array", ARRAYS, "uniform-34"),
    "l_rec": ("Truncation ℓ<sub>rec</sub>", L_RECS, 22),
    "l_gwb": ("Sky ends at ℓ<sub>gwb</sub>", range(1, LAST_COLUMN + 1), 52),
    "log_kappa": ("Threshold κ", KAPPA_EXPONENTS, 13),
    "slope": ("Slope <i>n</i>", [f"{quarters / 4:g}" for quarters in range(-16, 9)], "0"),
}
_COMPACT_SETTINGS = ("l_rec", "l_gwb")
_PLOTS = {
    "spectrum": "The true spectrum, its mean estimate and the leakage bias, against multipole",
    "matrix": "The bias matrix M, with the truncation multipole and the end of the sky marked",
}
_TABLE = """<details><summary>The numbers</summary><div class="explorer-table" tabindex="0"><table>
<thead><tr><th>ℓ</th><th>True</th><th>Estimate</th><th>Leakage</th><th>M<sub>ℓℓ</sub></th></tr></thead>
<tbody></tbody></table></div></details>"""
_COMPACT_NOTE = (
    "The mean of the standard estimator for the paper's array and a flat spectrum. "
    "[The full explorer](/book/beyond/explorer.md) also varies the array, κ and the slope."
)


class Explorer(SphinxDirective):  # type: ignore[misc, unused-ignore]
    """The controls, and the empty plots that explorer.js fills."""

    option_spec: ClassVar[dict[str, Any]] = {"compact": directives.flag}

    def run(self) -> list[nodes.Node]:
        compact = "compact" in self.options
        name = "explorer-compact" if compact else "explorer"
        controls = (_control(name, key, shown=not compact or key in _COMPACT_SETTINGS) for key in _SETTINGS)
        plots = (
            f'<svg class="explorer-{plot}" viewBox="0 0 380 300" role="img" aria-label="{label}"></svg>'
            for plot, label in _PLOTS.items()
            if plot == "spectrum" or not compact
        )
        html = f"""<noscript>The explorer needs JavaScript.</noscript>
<form autocomplete="off" data-prefix="{"compact_" if compact else ""}">{"".join(controls)}</form>
<p class="explorer-finding" role="status"></p>
<div class="explorer-plots">{"".join(plots)}</div>
{"" if compact else _TABLE}"""
        box = nodes.container("", nodes.raw("", html, format="html"), ids=[name])
        box["classes"] = [_CLASS, name] if compact else [_CLASS]
        if compact:
            box.extend(self.parse_text_to_nodes(_COMPACT_NOTE))
        return [box]


def _control(explorer: str, key: str, *, shown: bool) -> str:
    """Return a label, an input and an output. A slider's position is an index into its ``data-values``."""
    label, values, start = _SETTINGS[key]
    name = f"{explorer}-{key}"
    common = f'id="{name}" name="{key}" data-values="{" ".join(map(str, values))}"'
    if not shown:
        return f'<input type="hidden" {common} value="{values.index(start)}">'
    if key == "array":
        options = (
            f'<option value="{i}"{" selected" * (v == start)}>{v}</option>' for i, v in enumerate(values)
        )
        control = f"<select {common}>{''.join(options)}</select>"
    else:
        control = (
            f'<input type="range" {common} min="0" max="{len(values) - 1}" value="{values.index(start)}">'
        )
    return f'\n<label for="{name}">{label}</label>{control}<output for="{name}" aria-live="off"></output>'


def _add_files(
    app: Sphinx, _page: str, _template: str, _context: object, tree: nodes.document | None
) -> None:
    if tree is not None and any(_CLASS in box["classes"] for box in tree.findall(nodes.container)):
        app.add_js_file("explorer.js", loading_method="defer")
        app.add_css_file("explorer.css")


def connect(app: Sphinx) -> None:
    """Add the directive to Sphinx."""
    app.add_directive("explorer", Explorer)
    app.connect("builder-inited", lambda _: write_tables())
    app.connect("html-page-context", _add_files)
