"""LaTeX tables. Astropy cuts the cells; this file finds the rows and takes the typesetting out of them."""

import re
from collections.abc import Iterator

from .._shared.errors import InputError
from .text import Line, Source

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{[^{}]{0,200}+\}){0,200}+\}){0,200}+\}"
_BEGIN = re.compile(rf"\\begin\{{(?:tabular|longtable|deluxetable)\w?\*?\}}(?:\[\w\]|{_GROUP})*+|\\startdata")
_END = re.compile(r"\\end\{(?:tabular|longtable|deluxetable)|\\enddata")
_ROW_END = re.compile(r"\\\\(?:\[[^\]]{0,20}\])?|\\tabularnewline|(?=\\tablehead)")
_MARKS = {"fh": "h", "fm": "m", "fs": "s", "fdg": "d", "farcm": "'", "farcs": '"'}
_SYMBOLS = {
    **{"alpha": "α", "delta": "δ", "lambda": "λ", "beta": "β", "rho": "ρ", "sigma": "σ", "xi": "ξ"},
    **{"phi": "φ", "theta": "θ", "zeta": "ζ", "gamma": "γ", "mu": "u", "pm": "±", "infty": "inf", "ell": "l"},
    **{"circ": "°", "degr": "°", "arcdeg": "°", "deg": "°", "arcmin": "'", "prime": "'", "arcsec": '"'},
}
_LAYOUT = "tablenotemark|footnote|footnotemark|tnote|label|cline|cmidrule|noalign|phantom|[vh]space|rule"
_PROSE = "caption|tablecaption|tablewidth|tabletypesize|tablenum|tablecolumns|cutinhead|sidehead"


def latex_lines(source: Source) -> Iterator[Line]:
    """Yield each row of each table with tabs between its cells, and each comment in a table."""
    pending, first, inside = list[str](), 0, False
    for line in source:
        text = re.split(r"(?<!\\)%", line.text, maxsplit=1)[0]
        if begin := _BEGIN.search(text):
            yield from _row(source, first, [*pending, text[: begin.start()]] if inside else [])
            pending, inside, text = [], True, text[begin.end() :]
        if not inside:
            continue
        if line.text.lstrip().startswith("%"):
            yield Line(line.number, "% " + _plain(line.unmarked).replace("&", "\t"))
        if end := _END.search(text):
            inside, text = False, text[: end.start()] + r"\\"
        for index, piece in enumerate(_ROW_END.split(text)):
            if index:
                yield from _row(source, first, pending)
                pending = []
            pending.append(piece)
            if "&" in piece or len(pending) == 1:
                first = line.number
    if inside:
        raise InputError(f"{source.path}: a LaTeX table is never closed. The file may have been cut short")


def _row(source: Source, number: int, pieces: list[str]) -> Iterator[Line]:
    from astropy.io.ascii.latex import LatexSplitter

    text = re.sub(rf"\\(?:{_LAYOUT}|{_PROSE})\b(?:\(\w*\)|{_GROUP})*+", "", " ".join(pieces))
    text = re.sub(r"\\tablehead\s*\{", "", text)
    cells = []
    for cell in next(LatexSplitter()([text.replace("\t", " ") + r" \\"])):
        span = re.match(rf"[^{{}}]{{0,80}}\\multicolumn\{{(\d\d?)\}}{_GROUP}", cell)
        cells += [_plain(cell[span.end() :]), *[""] * (int(span[1]) - 1)] if span else [_plain(cell)]
    # A lone cell is a title across the table.
    yield Line(number, "% " * (len(cells) == 1 or text.count("&") == 0) + "\t".join(cells))


def _plain(cell: str) -> str:
    """Return a cell as it would be typed without LaTeX."""
    cell = re.sub(r"\\(?:mathrm|rm|text\w*)\b|\\[,;!]|\$", "", cell).replace("--", "-")
    cell = re.sub(
        r"\\(f[a-z]+) ?(?:\{\})?(\d*)", lambda m: f".{m[2]}{_MARKS[m[1]]}" if m[1] in _MARKS else m[0], cell
    )
    cell = re.sub(r"\\(?:times|cdot)\s*+10\^", "e", cell)
    cell = re.sub(r"\\([A-Za-z]+)", lambda match: _SYMBOLS.get(match[1], ""), cell)
    cell = " ".join(re.sub(r"[{}\\]", "", cell).replace("~", " ").split())
    if re.match(r"[+-]? ?\.?\d", cell):
        return re.sub(r"^([+-]) | (?=e)|\^ ?", r"\1", cell).replace("''", '"')
    # A raised letter after a name or a heading is the mark of a footnote.
    cell = re.sub(r"(?<=\w)\^ ?[a-z*,]{0,5}$|(?<!\w)\^", "", cell)
    return {"'": "arcmin", "''": "arcsec", '"': "arcsec"}.get(cell, cell)
