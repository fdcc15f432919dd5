"""Numbers and tables as the pages show them."""

from collections.abc import Iterable, Sequence
from math import inf

from IPython.display import Markdown

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Text(str):
    """A string that a page shows without quotation marks."""

    def __repr__(self) -> str:
        return str(self)


def num(value: object, decimals: int = 0) -> Text:
    """Show a number with so many decimals, None as "none", and anything else as it is."""
    if value is None or isinstance(value, str):
        return Text("none" if value is None else value)
    # Adding zero turns −0 into 0.
    rounded = round(float(value), decimals) + 0.0  # type: ignore[arg-type]
    separator = "," if abs(rounded) >= 1e4 else ""
    return Text(f"{rounded:{separator}.{decimals}f}".replace("-", "−"))


def sig(value: float, digits: int = 2) -> Text:
    """Show a number to so many significant digits, with a power of ten if it is very large or small."""
    if value == inf:
        return Text("∞")
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    power = int(exponent)
    if -3 <= power < 4:
        return num(float(f"{mantissa}e{power}"), max(digits - 1 - power, 0))
    factor = "" if mantissa == "1" else f"{mantissa.replace('-', '−')}\u00a0×\u00a0"
    return Text(f"{factor}10{str(power).translate(_SUPERSCRIPTS)}")


def pct(value: float, decimals: int = 0) -> Text:
    """Show a fraction as a percentage."""
    return Text(f"{num(100 * value, decimals)}%")


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> Markdown:
    """Make a table. The cells are the book's own Markdown, and must never be a user's text."""
    lines = [header, ["---"] * len(header), *rows]
    texts = (" | ".join("–" if cell is None else str(cell) for cell in line) for line in lines)
    return Markdown("\n".join(f"| {text} |" for text in texts))
