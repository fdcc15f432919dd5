"""Files of residuals, and noise dictionaries.

The residuals are in the feather files of enterprise and discovery, or in the HDF5 files of NANOGrav.
"""

import json
import os
import re
from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import PathLike, as_path, input_path, sha256_of, together, written_whole
from .._shared.notices import notify, recorded
from .._shared.text import listing
from ..analysis.timing.correlate import correlate
from ..analysis.timing.residuals import Residuals, checked_design, stored_direction
from ..analysis.timing.summary import Summary
from .tables import Source, number

_PICKLES = {".pkl", ".pickle"}
_NO_PICKLES = "never read, since loading one can run any code. Save each pulsar with enterprise's to_feather"
#: What a feather file calls each field of `Residuals`.
_COLUMNS = {"toas": "toas", "residuals": "residuals", "errors": "toaerrs", "radio_frequencies": "freqs"}


def is_residuals_file(path: PathLike) -> bool:
    """Say whether a file is feather or HDF5, by its first bytes or its suffix."""
    return os.path.isfile(as_path(path)) and _format(as_path(path)) is not None  # noqa: PTH113


def read_position(path: PathLike) -> tuple[str, Floats]:
    """Return the name of the pulsar in a file of residuals, and the unit vector towards it."""
    with _opened(path) as file:
        return file.name.strip(), stored_direction(file.name, file.position)


def read_residuals(*sources: PathLike) -> tuple[Residuals, ...]:
    """Return the `Residuals` in feather or HDF5 files, and in folders of them, in order of file name.

    It needs pyarrow or h5py, which the extra ``ptapower[timing]`` installs.
    """
    return tuple(_read(file, Residuals) for file in _files(sources))


def write_residuals(
    folder: PathLike, residuals: Iterable[Residuals], *, overwrite: bool = False
) -> tuple[Path, ...]:
    """Write a feather file for each pulsar, named after it, and return the paths: all of them, or none.

    The folder is made. Files that it already has are replaced only with `overwrite`.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(3), rng=0)
        >>> [path.name for path in pp.write_residuals("three-pulsars", pulsars)]
        ['P01.feather', 'P02.feather', 'P03.feather']
    """
    place, pulsars = as_path(folder), list(residuals)
    names = [re.sub(r"^\.|[^\w+.-]", "_", pulsar.name) for pulsar in pulsars]
    if len({name.lower() for name in names}) < len(names):
        raise InputError("two of the pulsars would be written to one file: give them different names")
    paths = tuple(place / f"{name}.feather" for name in names)
    taken = [path.name for path in paths if path.exists()]
    if taken and not overwrite:
        raise InputError(f"{place} already has {listing(taken, 3)}. Set overwrite=True to replace")
    place.mkdir(parents=True, exist_ok=True)
    with together():
        for path, pulsar in zip(paths, pulsars, strict=True):
            with written_whole(path) as stream:
                _library("pyarrow.feather").write_feather(_as_table(pulsar), stream)
    return paths


def correlate_files(
    *sources: PathLike, noise_model: PathLike | Sequence[PathLike] = (), **options: Any
) -> Summary:
    """Return the `Summary` of files of residuals, as ``ptapower correlate`` does.

    Only one pulsar's design matrix is in memory at a time, and the provenance has each file's checksum.

    Args:
        *sources: Feather or HDF5 files, or folders of them.
        noise_model: A JSON noise dictionary, or several, of which a later one overrides an earlier one.
        **options: Those of `correlate`.

    Examples:
        >>> _ = pp.write_residuals("five-pulsars", pp.simulate_residuals(pp.fibonacci_array(5), rng=0))
        >>> pp.correlate_files("five-pulsars", frequencies=10)
        <Summary of 5 pulsars at 10 frequencies>
    """
    paths = [noise_model] if isinstance(noise_model, str | os.PathLike) else noise_model or []
    if isinstance(paths, Mapping):
        raise InputError("noise_model must be files here. For a dictionary, use read_residuals and correlate")
    with recorded() as notices:
        dictionaries = [read_noise_model(path) for path in paths]
        files = _files(sources)
        summary = correlate([_read(file, _OnDisk) for file in files], noise_model=dictionaries, **options)
    _design_on_disk.cache_clear()
    origin: dict[str, Any] = {"created": datetime.now(UTC).isoformat(timespec="seconds"), "notices": notices}
    for key, each in {"residual_files": files, "noise_files": [as_path(path) for path in paths]}.items():
        origin[key] = [{"name": file.name, "sha256": sha256_of(file)} for file in each]
    return replace(summary, provenance={**summary.provenance, **origin})


def read_noise_model(path: PathLike) -> dict[str, Any]:
    """Return the noise dictionary in a JSON file: one flat object, from enterprise's keys to numbers."""
    contents = Source(path).text
    result: dict[str, Any] = {}
    with blamed(as_path(path), "a noise dictionary in JSON"):
        items = json.loads(contents, object_pairs_hook=tuple)  # As pairs, so that a repeated key shows.
        if not isinstance(items, tuple):
            raise InputError("it must hold one JSON object, from the names of parameters to their values")
        for key, written in items:
            value = number(str(written))  # A script that converts a chain often leaves numbers in quotes.
            if value is None and written is not None:
                raise InputError(f"it must be a flat dictionary of numbers, but {key} is {written!r:.40}")
            if key in result and result[key] != value:
                raise InputError(f"it has two values for {key}")
            result[key] = value
    return result


def first_bytes(path: Path) -> bytes:
    """Return the start of a regular file, or nothing. A pipe is left alone, since reading would use it up."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a name that is too long)
        return b""
    with path.open("rb") as stream:
        return stream.read(64)


def existing(path: PathLike) -> Path:
    """Return the path of an input, refusing one that is not there."""
    file = input_path(path)
    if not file.exists():
        raise InputError(f"{file}: no such file or folder")
    return file


@contextmanager
def blamed(path: Path, kind: str) -> Iterator[None]:
    """Name the file in any complaint, and turn a library's failure to decode it into one."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    except (MemoryError, Warning):  # A user can have turned notices into errors.
        raise
    except Exception as error:  # Decoders of damaged files raise errors of every type.
        raise InputError(f"{path} is damaged, cut short, or not {kind} ({error})") from None


class _OnDisk(Residuals):
    """Residuals whose design matrix, which is most of the data, is read each time that it is needed."""

    @property
    def design_matrix(self) -> Floats:
        return _design_on_disk(self)

    @design_matrix.setter
    def design_matrix(self, _: Floats) -> None:
        pass


@lru_cache(maxsize=1)
def _design_on_disk(pulsar: Residuals) -> Floats:
    """Read a design matrix. The last one is kept, since unpacking it takes as long as a reduction."""
    with _opened(pulsar.origin) as file:
        return checked_design(pulsar.name, file.design_matrix(), len(pulsar.toas))


class _Feather:
    """A feather file. It gives the pulsar's name and position, its `columns` and its `design_matrix`."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._schema = _library("pyarrow.ipc").open_file(stream).schema
        self._metadata = json.loads((self._schema.metadata or {}).get(b"json", "{}"))
        self.name, self.position = (self._metadata[key] for key in _present(self._metadata, ("name", "pos")))

    def columns(self) -> dict[str, Any]:
        fields = dict(zip(_COLUMNS, self._columns(_COLUMNS.values()), strict=True))
        if "backend_flags" in self._schema.names:
            labels = self._columns(["backend_flags"])[0]
            fields["backends"] = [name.decode() if isinstance(name, bytes) else name or "" for name in labels]
        return fields | {"noise_model": self._metadata.get("noisedict")}

    def design_matrix(self) -> Floats:
        count = sum(bool(re.fullmatch(r"Mmat_\d+", name)) for name in self._schema.names)
        return np.array(self._columns([f"Mmat_{number}" for number in range(count or 1)])).T

    def _columns(self, names: Collection[str]) -> list[Any]:
        reader = _library("pyarrow.feather").read_table
        table = reader(self._stream, columns=_present(self._schema.names, names), use_threads=False)
        table.validate(full=True)
        return [table[name].to_numpy() for name in names]


class _Hdf5:
    """An HDF5 file of NANOGrav, which gives the same as a `_Feather`."""

    def __init__(self, stream: BinaryIO) -> None:
        self._file = _library("h5py").File(stream.name, locking=False)
        name, self.position = self._datasets("Name", "Pulsar sky position")
        self.name = str(_text(name).ravel()[0])

    def columns(self) -> dict[str, Any]:
        values = self._datasets("TOAs in seconds", "Residuals", "TOA uncertainties", "Radio frequencies")
        flags, backends = self._file.get("Flags", {}), np.array("")
        # As in enterprise, a TOA's backend is the first of these flags that it has.
        for names in ["group"], ["g"], ["sys"], ["i"], ["f"], ["fe", "be"]:
            if (backends == "").any() and all(name in flags for name in names):
                parts = [_text(flags[name][()]) for name in names]
                joined = parts[0] + "_" + parts[1] if parts[1:] else parts[0]
                backends = np.where((backends == "") & np.all(np.not_equal(parts, ""), 0), joined, backends)
        return dict(zip(_COLUMNS, values, strict=True)) | {"backends": backends}

    def design_matrix(self) -> Floats:
        return np.asarray(self._datasets("Design matrix")[0])

    def _datasets(self, *names: str) -> list[Any]:
        return [self._file[name][()] for name in _present(self._file, names)]


def _present(contents: Container[str], names: Collection[str]) -> list[str]:
    """Return the names of some columns, datasets or metadata, refusing a file that lacks any."""
    if missing := [repr(name) for name in names if name not in contents]:
        raise InputError(f"it has no {' and no '.join(missing)}, which a file of residuals needs")
    return list(names)


def _text(values: Any) -> Any:
    return np.char.decode(np.asarray(values, dtype=bytes), "utf-8")


def _as_table(pulsar: Residuals) -> Any:
    """Return a pulsar as an Arrow table, with the further columns and keys that enterprise expects."""
    x, y, z = pulsar.direction
    table = {name: getattr(pulsar, key) for key, name in _COLUMNS.items()}
    table |= {"stoas": pulsar.toas, "backend_flags": pulsar.backends.tolist()}
    table |= {f"Mmat_{i}": column for i, column in enumerate(pulsar.design_matrix.T)}
    table |= {f"pos_t_{i}": np.full(len(pulsar.toas), value) for i, value in enumerate(pulsar.direction)}
    # There is no ephemeris, but enterprise cannot read a file without its columns.
    table |= dict.fromkeys(("sunssb_0", "planetssb_0_0"), np.full(len(pulsar.toas), np.nan))
    metadata = {"name": pulsar.name, "pos": [x, y, z], "noisedict": dict(pulsar.noise_model)}
    metadata |= {"phi": np.arctan2(y, x) % (2 * np.pi), "theta": np.arctan2(np.hypot(x, y), z)}
    return _library("pyarrow").table(table, metadata={"json": json.dumps(metadata, default=float)})


def _format(path: Path) -> type[_Feather | _Hdf5] | None:
    """Return a file's format by its first bytes, or else by its name, so that damage is reported."""
    kinds: dict[object, type[_Feather | _Hdf5]] = {b"ARROW1": _Feather, b"\x89HDF\r\n": _Hdf5}
    kinds |= {".feather": _Feather, ".hdf5": _Hdf5, ".h5": _Hdf5}
    return kinds.get(first_bytes(path)[:6]) or kinds.get(path.suffix.lower())


@contextmanager
def _opened(path: PathLike) -> Iterator[_Feather | _Hdf5]:
    """Open a file of residuals, and name it in any complaint about its contents."""
    file = existing(path)
    start, kind = first_bytes(file), _format(file)
    if start.startswith(b"version https://git-lfs"):
        raise InputError(f"{file} is a Git LFS pointer, not the data: run git lfs pull")
    if start.startswith(b"\x80"):
        raise InputError(f"{file} is a pickle, which is {_NO_PICKLES}")
    if kind is None:
        raise InputError(f"{file} is not feather or HDF5. Save the pulsar with enterprise's to_feather")
    with blamed(file, "a feather or HDF5 file of residuals"), file.open("rb") as stream:
        yield kind(stream)


def _read(path: Path, kind: type[Residuals]) -> Residuals:
    with _opened(path) as file:
        fields = file.columns()
        design = np.zeros((len(fields["toas"]), 0)) if kind is _OnDisk else file.design_matrix()
        return kind(file.name, file.position, design_matrix=design, origin=str(path.absolute()), **fields)


def _files(sources: Sequence[PathLike]) -> list[Path]:
    """Return the files, with each folder replaced by the files of residuals in it."""
    files = []
    for path in (as_path(source) for source in sources):
        if not path.is_dir():
            files.append(path)
            continue
        visible = sorted(f for f in path.iterdir() if not f.name.startswith(".") and not f.is_dir())
        found = [file for file in visible if _format(file)]
        # A pickle beside a file of the same name is the same pulsar.
        stems = {file.stem for file in found}
        if pickles := [f.name for f in visible if f.suffix.lower() in _PICKLES and f.stem not in stems]:
            notify(f"left out {listing(pickles)}: a pickle is {_NO_PICKLES}")
        if not found:
            raise InputError(f"{path} holds no feather or HDF5 files of residuals")
        files += found
    return files


def _library(name: str) -> Any:
    """Import pyarrow or h5py, or say how to get it."""
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"files of residuals need {name.split('.')[0]}, from the extra [timing]") from None
