"""Results as plain text."""

import math
from collections.abc import Iterable, Sequence


def printable(text: str) -> str:
    """Write control characters as escapes, so that a user's text cannot steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def columns(rows: Iterable[Sequence[object]], *, left: Sequence[int] = (0,)) -> str:
    """Align cells in columns: those numbered in `left` to the left, and the others to the right."""
    lines = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join(
        "  ".join(
            (str.ljust if i in left else str.rjust)(cell, widths[i]) for i, cell in enumerate(line)
        ).rstrip()
        for line in lines
    )


def band_label(low: int, high: int) -> str:
    """Name a band of multipoles: 5, or 7–250."""
    return str(low) if low == high else f"{low}–{high}"


def significant(value: float, digits: int = 2) -> str:
    """Write a number to so many significant digits: 0.38, 0.40, 130 or 7.3e-15."""
    (text,), exponent = rounded([value], abs(value), digits)
    return text + exponent


def with_error(value: float, error: float | Sequence[float], digits: int = 2) -> str:
    """Write a value with its error, 0.1 ± 2.8, or with an interval, 0.10 [0.00, 0.85].

    The error, or half of the interval's width, keeps so many significant `digits`, and the other numbers end
    at the same place. A very small or large value is written as (4.8 ± 3.0)e-30.
    """
    if isinstance(error, float | int):
        texts, exponent = rounded([value, error], error, digits)
        text = "{} ± {}".format(*texts)
    else:
        texts, exponent = rounded([value, *error], (error[1] - error[0]) / 2, digits)
        text = "{} [{}, {}]".format(*texts)
    return f"({text}){exponent}" if exponent else text


def rounded(values: Sequence[float], uncertainty: float, digits: int = 2) -> tuple[list[str], str]:
    """Write numbers to the place at which their `uncertainty` has so many significant digits.

    Returns:
        The numbers, and the power of ten that they share, such as "e-15", or "" if they need none.
    """
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    if not 0 < uncertainty < math.inf:
        uncertainty = largest or 1
    power = _power_of_ten(largest, digits)
    if -4 <= power <= 4:
        power = 0
    decimals = digits - 1 - _power_of_ten(uncertainty, digits) + power
    texts = [f"{round(value / 10**power, decimals):z.{max(decimals, 0)}f}" for value in values]
    return texts, f"e{power}" if power else ""


def _power_of_ten(value: float, digits: int) -> int:
    """Return the exponent of a number once it is rounded, so that 0.996 counts as 1.0."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])


def p_value_text(p_value: float, n_draws: int) -> str:
    """Write a p-value from null draws: "p = 0.12", or "p ≤ 0.001" if no draw was as extreme as the data."""
    floor = 1 / (n_draws + 1)
    return f"p {'≤' if p_value < 1.5 * floor else '='} {p_value:.{p_value_digits(p_value, floor)}g}"


def p_value_digits(p_value: float, floor: float) -> int:
    """Return how many digits a p-value supports: one if it rests on under 30 draws, but two for a bound."""
    return 1 if 1.5 * floor <= p_value < 30 * floor else 2


def listing(items: Iterable[str], most: int = 8) -> str:
    """Join the first few names for a message, and count the rest."""
    names = list(items)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
