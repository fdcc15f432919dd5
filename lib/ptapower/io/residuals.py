"""Files of residuals, and noise dictionaries.

The residuals are in the feather files of enterprise and discovery, or in the HDF5 files of NANOGrav.
"""

import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import PathLike, as_path, input_path, sha256_of, together, written_whole
from .._shared.notices import notify, option, recorded
from ..analysis.correlate import correlate
from ..analysis.residuals import Residuals, checked_design, unit_vector
from ..analysis.summary import Summary
from ..paper.names import listing
from .tables import read_text

_PICKLES = {".pkl", ".pickle"}
_NO_PICKLES = "never read, since loading one can run any code. Save each pulsar with enterprise's to_feather"


def is_residuals_file(path: PathLike) -> bool:
    """Say whether a file is feather or HDF5, by its first bytes or its suffix."""
    return os.path.isfile(file := as_path(path)) and _format(file) is not None  # noqa: PTH113


def read_position(path: PathLike) -> tuple[str, Floats]:
    """Return the name of the pulsar in a file of residuals, and the unit vector towards it."""
    with _opened(path) as file:
        name, position = file.header()
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the pulsar's name is {name!r}")
        return name.strip(), unit_vector(name, position)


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
    if not overwrite and (taken := [path.name for path in paths if path.exists()]):
        raise InputError(
            f"{place} already has {listing(taken, 3)}. Set {option('overwrite', True)} to replace"
        )
    place.mkdir(parents=True, exist_ok=True)
    with together():
        for path, pulsar in zip(paths, pulsars, strict=True):
            _Feather(path).write(pulsar)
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
        dictionaries, files = [read_noise_model(path) for path in paths], _files(sources)
        summary = correlate([_read(file, _OnDisk) for file in files], noise_model=dictionaries, **options)
    origin: dict[str, Any] = {"created": datetime.now(UTC).isoformat(timespec="seconds"), "notices": notices}
    for key, each in {"residual_files": files, "noise_files": [as_path(path) for path in paths]}.items():
        origin[key] = [{"name": file.name, "sha256": sha256_of(file)} for file in each]
    return replace(summary, provenance={**summary.provenance, **origin})


def read_noise_model(path: PathLike) -> dict[str, Any]:
    """Return the noise dictionary in a JSON file: one flat object, from enterprise's keys to numbers."""
    file, contents = as_path(path), read_text(path)

    def once_each(items: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in items:
            if key in found and found[key] != value:
                raise InputError(f"{file} has two values for {key}")
            found[key] = value
        return found

    try:
        result = json.loads(contents, object_pairs_hook=once_each)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not a noise dictionary in JSON: {error}") from None
    if not isinstance(result, dict):
        raise InputError(f"{file} must hold one JSON object, from the names of parameters to their values")
    for key, value in result.items():
        if isinstance(value, dict | list | str | bool):
            raise InputError(f"{file} must be a flat dictionary of numbers, but {key} is {value!r:.40}")
    return result


def first_bytes(path: Path, count: int = 64) -> bytes:
    """Return the start of a regular file, or nothing. A pipe is left alone, since reading would use it up."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as stream:
            return stream.read(count)
    except (OSError, ValueError):
        return b""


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
        if first_bytes(path).startswith(b"\x80"):
            raise InputError(f"{path} is a pickle, which is {_NO_PICKLES}") from None
        raise InputError(f"{path} is damaged, cut short, or not {kind} ({error})") from None


class _OnDisk(Residuals):
    """Residuals whose design matrix, which is most of the data, is read each time that it is needed."""

    @property
    def design_matrix(self) -> Floats:
        with _opened(self.origin) as file:
            return checked_design(self.name, file.design_matrix(), len(self.toas))

    @design_matrix.setter
    def design_matrix(self, _: Floats) -> None:
        pass


class _Feather:
    KIND, MARK = "a feather file of residuals", b"ARROW1"
    COLUMNS = (
        ("toas", "toas"),
        ("residuals", "residuals"),
        ("errors", "toaerrs"),
        ("radio_frequencies", "freqs"),
    )

    def __init__(self, path: Path) -> None:
        self.path = path

    def header(self) -> tuple[Any, Any]:
        metadata = self._metadata()
        return metadata["name"], metadata["pos"]

    def columns(self) -> dict[str, Any]:
        present, needed = self._schema().names, [name for _, name in self.COLUMNS]
        if missing := [name for name in needed if name not in present]:
            raise InputError(f"it has no column {', '.join(missing)}")
        table = self._table([name for name in (*needed, "backend_flags") if name in present])
        result = {key: table[name].to_numpy() for key, name in self.COLUMNS}
        if "backend_flags" in present:
            labels = table["backend_flags"].to_pylist()
            result["backends"] = [name.decode() if isinstance(name, bytes) else name or "" for name in labels]
        return result | {"noise_model": self._metadata().get("noisedict")}

    def design_matrix(self) -> Floats:
        present = {name for name in self._schema().names if re.fullmatch(r"Mmat_\d+", name)}
        names = [f"Mmat_{number}" for number in range(max(len(present), 1))]
        if missing := [name for name in names if name not in present]:
            raise InputError(f"it has no column {missing[0]} of the design matrix")
        # A few columns at a time, so that there is never a second copy of the whole.
        result = np.empty((len(names), self._table(names[:1]).num_rows))
        for start in range(0, len(names), 64):
            table = self._table(some := names[start : start + 64])
            result[start : start + 64] = [table[name].to_numpy() for name in some]
        return result.T

    def write(self, pulsar: Residuals) -> None:
        """Write one pulsar, with the further columns and keys that enterprise's reader expects."""
        arrow, (x, y, z) = _library("pyarrow"), pulsar.direction
        table = {name: getattr(pulsar, key) for key, name in self.COLUMNS}
        table |= {"stoas": pulsar.toas, "backend_flags": pulsar.backends.tolist()}
        table |= {f"Mmat_{i}": column for i, column in enumerate(pulsar.design_matrix.T)}
        table |= {f"pos_t_{i}": np.full(len(pulsar.toas), value) for i, value in enumerate(pulsar.direction)}
        # There is no ephemeris, but enterprise cannot read a file without its columns.
        table |= dict.fromkeys(("sunssb_0", "planetssb_0_0"), np.full(len(pulsar.toas), np.nan))
        metadata = {"name": pulsar.name, "pos": [x, y, z], "noisedict": dict(pulsar.noise_model)}
        metadata |= {"phi": np.arctan2(y, x) % (2 * np.pi), "theta": np.arctan2(np.hypot(x, y), z)}
        contents = arrow.table(table, metadata={"json": json.dumps(metadata, default=float)})
        with written_whole(self.path) as stream:
            _library("pyarrow.feather").write_feather(contents, stream)

    def _schema(self) -> Any:
        with self.path.open("rb") as stream:
            return _library("pyarrow.ipc").open_file(stream).schema

    def _table(self, names: list[str]) -> Any:
        table = _library("pyarrow.feather").read_table(str(self.path), columns=names, use_threads=False)
        table.validate(full=True)
        return table

    def _metadata(self) -> dict[str, Any]:
        metadata = dict(json.loads((self._schema().metadata or {}).get(b"json", "{}")))
        if missing := [key for key in ("name", "pos") if key not in metadata]:
            raise InputError(f"its metadata has no {' and no '.join(missing)}, so it is not {self.KIND}")
        return metadata


class _Hdf5:
    KIND, MARK = "an HDF5 file of residuals", b"\x89HDF\r\n\x1a\n"

    def __init__(self, path: Path) -> None:
        self.path = path

    def header(self) -> tuple[Any, Any]:
        name, position = self._datasets("Name", "Pulsar sky position")
        return str(self._text(name).ravel()[0]), position

    def columns(self) -> dict[str, Any]:
        values = self._datasets("TOAs in seconds", "Residuals", "TOA uncertainties", "Radio frequencies")
        result = dict(zip(("toas", "residuals", "errors", "radio_frequencies"), values, strict=True))
        # As in enterprise, a TOA's backend is the first of these flags that it has, or else fe and be.
        ranked = ("group", "g", "sys", "i", "f")
        with _library("h5py").File(self.path, "r", locking=False) as file:
            stored = file.get("Flags", {})
            flags = {name: self._text(stored[name][()]) for name in ranked if name in stored}
            if "fe" in stored and "be" in stored and not any((flag != "").all() for flag in flags.values()):
                front, back = self._text(stored["fe"][()]), self._text(stored["be"][()])
                flags["fe"] = np.where(
                    (front != "") & (back != ""), np.char.add(np.char.add(front, "_"), back), ""
                )
        backends = np.array("")
        for flag in flags.values():
            backends = np.where(backends == "", flag, backends)
        return result | {"backends": backends}

    def design_matrix(self) -> Floats:
        return np.asarray(self._datasets("Design matrix")[0])

    def _datasets(self, *names: str) -> list[Any]:
        with _library("h5py").File(self.path, "r", locking=False) as file:
            if missing := [name for name in names if name not in file]:
                raise InputError(f"it has no dataset {missing[0]!r}, so it is not {self.KIND}")
            return [file[name][()] for name in names]

    @staticmethod
    def _text(values: Any) -> Any:
        return np.char.decode(np.asarray(values, dtype=bytes), "utf-8")


def _format(path: Path) -> type[_Feather | _Hdf5] | None:
    """Return a file's format by its first bytes, or else by its name, so that damage is reported."""
    start = first_bytes(path)
    by_name: dict[str, type[_Feather | _Hdf5]] = {".feather": _Feather, ".hdf5": _Hdf5, ".h5": _Hdf5}
    return next(
        (kind for kind in by_name.values() if start.startswith(kind.MARK)), by_name.get(path.suffix.lower())
    )


@contextmanager
def _opened(path: PathLike) -> Iterator[_Feather | _Hdf5]:
    file = input_path(path)
    if not file.exists():
        raise InputError(f"{file}: no such file or folder")
    if (kind := _format(file)) is None:
        if first_bytes(file).startswith(b"\x80") or file.suffix.lower() in _PICKLES:
            raise InputError(f"{file} is a pickle, which is {_NO_PICKLES}")
        timing = ". Timing models are not fitted here: save the pulsar with enterprise's to_feather"
        raise InputError(
            f"{file} is not a feather or HDF5 file of residuals" + timing * (file.suffix in {".par", ".tim"})
        )
    with blamed(file, kind.KIND):
        yield kind(file)


def _read(path: Path, kind: type[Residuals]) -> Residuals:
    name, direction = read_position(path)
    with _opened(path) as file:
        columns = file.columns()
        design = np.zeros((len(columns["toas"]), 0)) if kind is _OnDisk else file.design_matrix()
        return kind(name, direction, design_matrix=design, origin=os.path.abspath(path), **columns)  # noqa: PTH100


def _files(sources: Sequence[PathLike]) -> list[Path]:
    """Return the files, with each folder replaced by the files of residuals in it."""
    if not sources:
        raise InputError("give at least one file or folder of residuals")
    files = []
    for path in (as_path(source) for source in sources):
        if not path.is_dir():
            files.append(path)
            continue
        visible = sorted(
            file for file in path.iterdir() if not file.name.startswith(".") and not file.is_dir()
        )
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
        raise InputError(
            f"files of residuals need {name.partition('.')[0]}: install it, or the extra [timing]"
        ) from None
