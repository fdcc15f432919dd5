"""Runs of notebooks: the kernel that they get, and the stamp that says when a kept one is out of date."""

import fcntl
import hashlib
import os
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from .paths import BUILD, ROOT

STARTUP = Path(__file__).with_name("startup.py")
Changes = set[tuple[Path, int]]


class PageError(RuntimeError):
    """A page could not be run."""


def isolate() -> None:
    """Keep the user's settings of IPython and Matplotlib from the kernels, and give them this `ptapower`."""
    (BUILD / "ipython").mkdir(parents=True, exist_ok=True)
    os.environ.pop("MPLBACKEND", None)
    os.environ.update(IPYTHONDIR=str(BUILD / "ipython"), MATPLOTLIBRC=os.devnull, PYTHONSTARTUP=str(STARTUP))
    scripts = str(Path(sys.executable).parent)
    path = os.environ.get("PATH", os.defpath).split(os.pathsep)
    os.environ["PATH"] = os.pathsep.join(dict.fromkeys([scripts, *path]))


def files_in(*places: str) -> list[Path]:
    """Return the files at or under these paths of the checkout, without hidden and compiled ones."""
    found = (path for place in places for path in (ROOT / place, *(ROOT / place).rglob("*")))
    return sorted(
        path
        for path in found
        if path.is_file()
        and not any(p.startswith((".", "__pycache__")) for p in path.relative_to(ROOT).parts)
    )


def inputs() -> list[Path]:
    """Return the files that a page's results can depend on: the code, the data and the locked versions."""
    files = files_in("lib/ptapower", "lib/ptabook", "book/data", "requirements.txt")
    return [path for path in files if not path.is_relative_to(ROOT / "lib" / "ptabook" / "build")]


def digest(files: Iterable[Path], text: str = "") -> str:
    """Return a hash of the files' names and contents, a text, and the version of Python."""
    result = hashlib.sha256(f"{sys.version}{text}".encode())
    for path in files:
        result.update(b"\0".join([os.path.relpath(path, ROOT).encode(), path.read_bytes(), b""]))
    return result.hexdigest()


def last_changes() -> Changes:
    """Return when each input last changed. That shows an edit which was undone, and contents would not."""
    return {(path, path.stat().st_ctime_ns) for path in inputs()}


def keep_fresh(path: Path, make: Callable[[], str], recipe: str = "", since: Changes | None = None) -> Path:
    """Write what `make` returns to `path`, unless that holds what it gave for these `inputs` and `recipe`.

    The stamp covers the file too, so one that was edited is made again. Other callers wait. If the work began
    before this call, `since` holds the `last_changes` of that time.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_name(f".{path.name}.made-from").open("a+") as stamp:
        fcntl.flock(stamp, fcntl.LOCK_EX)
        stamp.seek(0)
        before = since or last_changes()
        sources = digest(inputs(), recipe)
        if not path.exists() or stamp.read() != digest([path], sources):
            text = make()
            changed = before ^ last_changes()
            if changed:
                name = min(changed)[0].relative_to(ROOT)
                raise PageError(f"{name} changed while {path.stem} ran, so the run was not kept. Try again.")
            path.write_text(text, encoding="utf-8")
            stamp.truncate(0)
            stamp.write(digest([path], sources))
    return path
