"""Results as plain text."""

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


def p_value_text(p_value: float, n_draws: int) -> str:
    """Write a p-value from null draws: "p = 0.12", or "p ≤ 0.001" if no draw was as extreme as the data."""
    return f"p {'≤' if p_value * (n_draws + 1) < 1.5 else '='} {p_value:.2g}"


def listing(items: Iterable[str], most: int = 8) -> str:
    """Join the first few names for a message, and count the rest."""
    names = list(items)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")
