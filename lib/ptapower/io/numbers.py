"""Numbers as people and programs write them. Each pattern takes time in proportion to its text."""

import re

from ..paper.names import DASHES

_NUMBER = re.compile(r"[+-]?((\d++(\.\d*+)?|\.\d++)(e[+-]?\d++)?|inf|infinity|nan)", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[,. '’])\d{3}((?P=mark)\d{3})*(?!(?P=mark))[.,]\d++")
#: A number such as 1,234 or 1.234, whose mark may be a decimal one or may group thousands.
TWO_READINGS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def plain_number(text: str) -> str | None:
    """Return `text` as Python writes numbers, or None. A lone comma is a decimal mark, and D an exponent."""
    if _NUMBER.fullmatch(text):
        return text
    text = text.translate(DASHES).strip().lower()
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped["mark"], "")
    text = text.replace(",", ".").replace("∞", "inf")
    text = re.sub(r"(?<=[\d.])d(?=[+-]\d++$)|(?<=\.)(\d*+)d(?=\d++$)", r"\1e", text)
    return text if _NUMBER.fullmatch(text) else None


def number(text: str) -> float:
    """Return the value of `text`, which may be NaN or infinite, or raise `ValueError`."""
    if (plain := plain_number(text)) is None:
        raise ValueError("is not a number")
    return float(plain)
