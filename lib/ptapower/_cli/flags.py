"""The library's messages name keyword arguments. On the command line they must name flags."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError

_IRREGULAR = {"n_draws": "--draws", "rng": "--seed", "l_rec": "--lrec"}


def flag(name: str) -> str:
    """Return the flag of a keyword argument."""
    return _IRREGULAR.get(name, "--" + name.replace("_", "-"))


@contextmanager
def errors_with_flags(*names: str, **others: str) -> Iterator[None]:
    """Respell these keywords in an error, and any `others` as given.

    A name without an underscore may be an ordinary word, so it is respelled only where it opens the message.
    """
    flags = {name: flag(name) for name in names} | others
    pattern = "|".join(rf"\b{name}\b" if "_" in name else rf"^{name}\b" for name in flags)
    try:
        yield
    except InputError as error:
        raise type(error)(re.sub(pattern, lambda match: flags[match[0]], str(error))) from None
