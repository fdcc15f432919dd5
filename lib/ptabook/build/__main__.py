"""The steps of run.py that need the book's code. Each imports only what it uses."""

import sys

from ..runs import PageError


def main(step: str, *arguments: str) -> None:
    """Take one step."""
    if step == "page":
        from .pages import show

        show([*arguments])
    elif step == "rerun":
        from .rerun import main as rerun

        rerun([*arguments])
    elif step in ("refresh", "reproduce"):
        from .references import refresh, reproduce

        refresh([*arguments]) if step == "refresh" else reproduce()
    else:
        from .browser import MISSING, find_chromium, print_pdf

        if not find_chromium():
            sys.exit(MISSING)
        if step == "pdf":
            print_pdf()


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except PageError as error:
        sys.exit(str(error))
