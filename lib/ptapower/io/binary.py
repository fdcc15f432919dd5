"""What the binary formats share: telling them apart, their optional libraries, and their errors."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from .._shared.errors import InputError

_SIGNATURES = {b"ARROW1": "feather", b"\x89HDF\r\n\x1a\n": "hdf5"}
_SUFFIXES = {".feather": "feather", ".hdf5": "hdf5", ".h5": "hdf5"}


def first_bytes(path: Path, count: int = 64) -> bytes:
    """Return the start of a regular file, or nothing. A pipe is left alone, since reading would use it up."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(count)
    except (OSError, ValueError):
        return b""


def format_of(path: Path) -> str | None:
    """Return "feather" or "hdf5" by a file's first bytes, or else by its name, so that damage is reported."""
    start = first_bytes(path)
    by_content = next((name for mark, name in _SIGNATURES.items() if start.startswith(mark)), None)
    return by_content or (_SUFFIXES.get(path.suffix.lower()) if os.path.isfile(path) else None)  # noqa: PTH113


def library(name: str) -> Any:
    """Import pyarrow or h5py, or say how to get it."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(
            f"files of residuals need {name.partition('.')[0]}: pip install 'ptapower[timing]'"
        ) from None


@contextmanager
def blamed(path: Path, kind: str) -> Iterator[None]:
    """Name the file in any complaint, and turn a library's failure to decode it into one."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # Decoders of damaged files raise errors of every type.
        if first_bytes(path).startswith(b"version https://git-lfs"):
            raise InputError(f"{path} is a Git LFS pointer, not the data: run git lfs pull") from None
        refuse_pickle(path)
        raise InputError(f"{path} is damaged, cut short, or not {kind} ({error})") from None


def refuse_pickle(path: Path) -> None:
    """Say why a pickle is not read, if this file is one."""
    if first_bytes(path).startswith(b"\x80") or path.suffix.lower() in {".pkl", ".pickle"}:
        raise InputError(
            f"{path} is a pickle, which is never read, since loading one can run any code. Save each pulsar "
            "with enterprise's to_feather"
        )
