"""The paths that are read and written, and writing files so that nothing is lost."""

import gzip
import hashlib
import os
import re
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO, NamedTuple, TypeAlias

from .errors import InputError
from .notices import setting

PathLike: TypeAlias = str | os.PathLike[str]
# Within `guarded`: whether each file met so far is an input or an output.
_roles: ContextVar[dict[object, str] | None] = ContextVar("roles", default=None)
# Within `together`: the draft of each file that has been written.
_drafts: ContextVar[dict[Path, Path] | None] = ContextVar("drafts", default=None)


class Kind(NamedTuple):
    """A kind of file that ptapower writes.

    Attributes:
        noun: What messages call it.
        endings: The endings that its name may have. "*" allows any ending that no other kind has.
        mark: A pattern that is found in such a file, and not in a user's other files.
    """

    noun: str
    endings: str
    mark: bytes


KINDS = {
    "summary": Kind("a summary", ".summary *", rb"\APK[\s\S]{28}ptapower-summary"),
    "pairs": Kind("a table of pairs", ".csv *", rb"\Apsr_a,psr_b,xi_deg,rho,sigma\s"),
    "covariance": Kind("a NumPy array", ".npy", rb"\A\x93NUMPY"),
    "ensemble": Kind("a table of random arrays", ".csv *", rb"ptapower ensemble|l_res_status"),
    "table": Kind(
        "a table of results",
        ".csv .ecsv .tex",
        rb"\A(% Written by ptapower|\\begin\{table)|(\A(.*,)?|\{name: )(p_value|\w*limit|flat_error)\b",
    ),
    "map": Kind("a map from ptapower", ".fits .fit .gz", rb"\ASIMPLE  =.*('ptapower |'GAIN )"),
    # Matplotlib's PDF has these four bytes in its second line.
    "picture": Kind(
        "a picture from Matplotlib",
        ".png .pdf .svg",
        rb"\A%PDF.*\n%\xac\xdc \xab\xba|\A(\x89PNG|<\?xml)[\s\S]{,999}Matplotlib",
    ),
    "report": Kind("a report from ptapower", ".ipynb .html", rb"ptapower"),
}


def as_path(value: PathLike) -> Path:
    """Return a path, with a leading ~ expanded."""
    if not os.fspath(value):
        raise InputError("a path is empty")
    return Path(os.path.expanduser(value))  # noqa: PTH111 (Path.expanduser raises for an unknown user)


def sha256_of(path: Path) -> str | None:
    """Return the checksum of a file, or None for a folder, a pipe or a name that is no file."""
    if not path.is_file():
        return None
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextmanager
def guarded() -> Iterator[None]:
    """Refuse, in this block, any `output_path` that is also an `input_path` or another output."""
    with setting(_roles, {}):
        yield


def input_path(value: PathLike) -> Path:
    """Return the path of a file that is about to be read. Every reader calls this for each file."""
    return _claimed(as_path(value), "input")


def output_path(value: PathLike, kind: str = " or ".join(KINDS), *, folder: bool = False) -> Path:
    """Return the path of an output, or refuse it. Call this before the work. It leaves nothing on the disk.

    A file is refused if it cannot be written, if its ending is not one of its kind, or if it would replace
    a file of another kind.

    Args:
        value: The name that the user gave.
        kind: A key of `KINDS`, or several as in ``"map or picture"``, of which the ending chooses one.
        folder: It is a folder, which need not exist yet. The caller must then make it.
    """
    path = _claimed(_writable(as_path(value), folder), "output")
    if not folder:
        _require_kind(path, _kind_by_ending(path, kind.split(" or ")))
    return path


@contextmanager
def together() -> Iterator[dict[Path, Path]]:
    """Move the files that are written in this block into place at its end, or none if it fails."""
    drafts = _drafts.get()
    if drafts is not None:  # An outer block will move them.
        yield drafts
        return
    drafts = {}
    try:
        with setting(_drafts, drafts):
            yield drafts
        for draft, path in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


@contextmanager
def written_whole(path: Path) -> Iterator[BinaryIO]:
    """Give a stream to a draft beside `path`, which takes its place only if all goes well."""
    target = _writable(path).resolve()
    draft = target.with_name(f".ptapower.{uuid.uuid4().hex}.part")
    with together() as drafts:
        drafts[draft] = target
        try:
            with draft.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def write_whole(contents: Mapping[Path, str | bytes]) -> None:
    """Write each text or bytes to its path: all of them, or none."""
    with together():
        for path, data in contents.items():
            with written_whole(path) as stream:
                stream.write(data if isinstance(data, bytes) else data.encode(errors="surrogateescape"))


def _kind_by_ending(path: Path, names: list[str]) -> Kind:
    """Return the first of these kinds that a file with this ending can be."""
    known = " ".join(kind.endings for kind in KINDS.values()).split()
    ending = path.suffix.lower() if path.suffix.lower() in known else "*"
    for name in names:
        if ending in KINDS[name].endings.split():
            if name == "picture" and find_spec("matplotlib") is None:
                raise InputError("a picture needs matplotlib: install it, or the extra [plot]")
            return KINDS[name]
    allowed = " ".join(KINDS[name].endings for name in names).replace("*", "").replace(".gz", ".fits.gz")
    raise InputError(
        f"{path} is to be a {' or '.join(names)} file, so end it in {' or '.join(allowed.split())}"
    )


def _require_kind(path: Path, kind: Kind) -> None:
    """Refuse to replace a file that holds anything but this kind."""
    if not path.exists() or not path.stat().st_size:
        return
    opener = gzip.open if path.suffix == ".gz" else open
    with suppress(OSError, EOFError), opener(path, "rb") as stream:
        if re.search(kind.mark, stream.read(10**7)):
            return
    raise InputError(
        f"{path} is not replaced, since it is not {kind.noun}. Choose another name, or remove it"
    )


def _claimed(path: Path, role: str) -> Path:
    """Note that a file is an "input" or an "output", and refuse an output that has been met before."""
    roles = _roles.get()
    if roles is not None:
        # The inode finds a file under another name, as by a link or in another letter case.
        key = (path.stat().st_dev, path.stat().st_ino) if os.path.exists(path) else os.path.realpath(path)  # noqa: PTH110
        if key in roles and "output" in (role, roles[key]):
            other = "another output" if role == roles[key] else "also an input"
            raise InputError(f"{path} cannot be written: it is {other}")
        roles[key] = role
    return path


def _writable(path: Path, folder: bool = False) -> Path:
    """Return a path, or say why it could not be written."""
    try:
        # Path.exists hides a name that is too long, a loop of links and the like.
        with suppress(FileNotFoundError):
            path.stat()
        if path.exists() and not (path.is_dir() if folder else path.is_file()):
            raise ValueError("it is " + ("not a folder" if folder else "a folder, or no regular file"))
        if path.exists() and not os.access(path, os.W_OK):
            raise ValueError("it is read-only")
        home = path.resolve() if folder else path.resolve().parent
        if not (folder or home.exists()):
            raise ValueError(f"there is no folder {path.parent}")
        # Permission bits do not tell of read-only mounts or of access lists, so a file is really made.
        tempfile.TemporaryFile(dir=next(place for place in (home, *home.parents) if place.exists())).close()
    except (OSError, ValueError) as error:
        raise InputError(f"{path} cannot be written: {getattr(error, 'strerror', error)}") from None
    return path
