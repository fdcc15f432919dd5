"""Notices, which say what a user should know about a result that stands, and how messages name options."""

import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import MappingProxyType
from typing import TypeVar

from .errors import PtapowerWarning

_Value = TypeVar("_Value")
_records: ContextVar[tuple[list[str], ...]] = ContextVar("records", default=())
_quiet = ContextVar("quiet", default=False)
_flags: ContextVar[Mapping[str, str]] = ContextVar("flags", default=MappingProxyType({}))


def notify(*notices: str) -> None:
    """Give each notice as a warning, from the user's line that led to it."""
    level, frame = 1, sys._getframe()
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("ptapower."):
        level, frame = level + 1, frame.f_back
    for notice in notices:
        for record in _records.get():
            if notice not in record:
                record.append(notice)
        if not _quiet.get():
            warnings.warn(notice, PtapowerWarning, stacklevel=level)


@contextmanager
def recorded(*, quiet: bool = False) -> Iterator[list[str]]:
    """Yield a list of the notices that this thread gives in the block. If `quiet`, nothing else sees them."""
    record: list[str] = []
    outer = () if quiet else _records.get()
    with setting(_records, (*outer, record)), setting(_quiet, quiet or _quiet.get()):
        yield record


def option(keyword: str, value: object = None) -> str:
    """Name an option, and perhaps a value, as the user types them: ``n_draws=500``, or ``--draws 500``."""
    if flag := _flags.get().get(keyword):
        return flag if value is None or value is True else f"{flag} {value}"
    return keyword if value is None else f"{keyword}={value!r}"


@contextmanager
def spelled(flags: Mapping[str, str]) -> Iterator[None]:
    """Make `option` give a command's flag for each of these keywords."""
    with setting(_flags, flags):
        yield


@contextmanager
def setting(variable: ContextVar[_Value], value: _Value) -> Iterator[None]:
    """Give a context variable a value for the length of a block."""
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
