"""Tables, as people and programs save them."""

import re


def text_cell(text: str) -> str:
    """Return text as a cell for `csv.writer`, so that it starts neither a comment nor a formula.

    A leading apostrophe is the spreadsheets' own mark for text. Reading a table takes it off.
    """
    return f"'{text}" if re.match(r"""[-+=@#%/'"\s]""", text) else text
