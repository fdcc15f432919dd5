"""Paths as arguments."""

import hashlib
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from ..errors import InputError

PathLike: TypeAlias = str | os.PathLike[str]


def as_path(name: str, value: PathLike) -> Path:
    """Return an argument as a path."""
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be a path, not {value!r}")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def sha256_of(path: Path) -> str | None:
    """Return the checksum of a file, or None for a folder, a pipe or a name that is no file."""
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def require_writable(path: PathLike, *, folder: bool = False, name: str = "output") -> Path:
    """Refuse a file, or a `folder`, that could not be written, and return its path. Call it before the work.

    Nothing is left on the disk. Folders that do not exist yet are no obstacle, but the caller must make them.
    """
    result = as_path(name, path)
    try:
        # Path.exists hides a name that is too long, a loop of links and the like.
        with suppress(FileNotFoundError):
            result.stat()
        if result.exists() and result.is_dir() != folder:
            raise InputError(f"{result} cannot be written: it is {'not ' if folder else ''}a folder")
        home = result.resolve() if folder else result.resolve().parent
        # Permission bits do not tell of read-only mounts or of access lists, so a file is really made.
        tempfile.TemporaryFile(dir=next(place for place in (home, *home.parents) if place.exists())).close()
    except OSError as error:
        raise InputError(f"{result} cannot be written: {error.strerror}") from None
    except (ValueError, RuntimeError) as error:  # a null character, or a loop of links
        raise InputError(f"{result} cannot be written: {error}") from None
    if result.exists() and not os.access(result, os.W_OK):
        raise InputError(f"{result} cannot be written: it is read-only")
    return result
