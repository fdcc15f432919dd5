"""Folders of generated files, which are made again whenever what they come from has changed."""

import fcntl
import hashlib
from collections.abc import Callable
from pathlib import Path

from .paths import DATA, ROOT


def fingerprint() -> str:
    """Return a hash of the code, the locked versions and the data that results depend on."""
    code = [path for path in (ROOT / "lib").rglob("*") if path.suffix in (".py", ".md", ".mplstyle")]
    data = [path for path in DATA.rglob("*") if path.is_file()]
    contents = (path.read_bytes() for path in sorted([*code, *data, ROOT / "requirements.txt"]))
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


def ensure(folder: Path, make: Callable[[], None], names: list[str]) -> None:
    """Call `make`, unless `folder` has the named files from the present sources. Other callers wait."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".made-from").open("a+") as stamp:
        fcntl.flock(stamp, fcntl.LOCK_EX)
        stamp.seek(0)
        wanted = fingerprint()
        if stamp.read() != wanted or not all((folder / name).exists() for name in names):
            stamp.truncate(0)
            make()
            stamp.write(wanted)
