"""Files and folders of residuals, and noise dictionaries."""

import json
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime
from inspect import signature
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError
from .._shared.files import PathLike, as_path, sha256_of
from ..analysis.correlate import correlate, summarise
from ..analysis.noise_fit import Common
from ..analysis.noise_model import Conventions
from ..analysis.residuals import Residuals, checked_design, unit_vector
from ..analysis.summary import Summary
from ..paper.names import identity
from . import feather, hdf5
from .binary import blamed, format_of, refuse_pickle

_FORMATS = {"feather": feather, "hdf5": hdf5}


def is_residuals_file(path: PathLike) -> bool:
    """Say whether a file is feather or HDF5, by its first bytes or its suffix."""
    return format_of(as_path(path)) is not None


def read_position(path: PathLike) -> tuple[str, Floats]:
    """Return the name of the pulsar in a file of residuals, and the unit vector towards it."""
    file = as_path(path)
    reader = _reader(file)
    with blamed(file, reader.KIND):
        name, position = reader.header(file)
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the pulsar's name is {name!r}")
        return name.strip(), unit_vector(name, position)


def read_residuals(*sources: PathLike) -> tuple[Residuals, ...]:
    """Return the `Residuals` in feather or HDF5 files, and in folders of them, in order of file name.

    It needs pyarrow or h5py, which the extra ``ptapower[timing]`` installs.
    """
    return tuple(_read(file, whole=True) for file in residual_files(sources))


def write_residuals(folder: PathLike, residuals: Iterable[Residuals]) -> tuple[Path, ...]:
    """Write a feather file for each pulsar, named after it, and return the paths. The folder is made.

    Examples:
        >>> pulsars = pp.simulate_residuals(pp.fibonacci_array(3), rng=0)
        >>> [path.name for path in pp.write_residuals("data", pulsars)]
        ['P01.feather', 'P02.feather', 'P03.feather']
    """
    place, pulsars = as_path(folder), list(residuals)
    for pulsar in pulsars:
        checks.instance("each of residuals", pulsar, Residuals, "simulate_residuals")
    names = [re.sub(r"^\.|[^\w+.-]", "_", pulsar.name) for pulsar in pulsars]
    if len({name.lower() for name in names}) < len(names):
        raise InputError("two of the pulsars would be written to one file: give them different names")
    place.mkdir(parents=True, exist_ok=True)
    paths = tuple(place / f"{name}.feather" for name in names)
    for path, pulsar in zip(paths, pulsars, strict=True):
        feather.write(path, pulsar)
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
        >>> _ = pp.write_residuals("data", pp.simulate_residuals(pp.fibonacci_array(5), rng=0))
        >>> pp.correlate_files("data", frequencies=10)
        <Summary of 5 pulsars at 10 frequencies>
    """
    bound = signature(correlate).bind((), **options)
    bound.apply_defaults()
    given = {name: value for name, value in bound.kwargs.items() if name != "noise_model"}
    progress = given.pop("progress")
    common = Common(*(given.pop(name) for name in ("log10_amplitude", "gamma", "frequencies")))
    conventions = Conventions(**given)
    paths = [noise_model] if isinstance(noise_model, str | os.PathLike) else noise_model or []
    if isinstance(paths, Mapping):
        raise InputError("noise_model must be files here. For a dictionary, use read_residuals and correlate")
    noise_files = [as_path(path) for path in paths]
    dictionaries = [read_noise_model(path) for path in noise_files]
    files = residual_files(sources)
    pulsars = [_read(file, whole=False) for file in files]
    seen: dict[str, Path] = {}
    for file, pulsar in zip(files, pulsars, strict=True):
        if (other := seen.get(identity(pulsar.name))) is not None:
            raise InputError(f"the pulsar {pulsar.name} is given twice: in {other} and in {file}")
        seen[identity(pulsar.name)] = file

    def design_of(index: int) -> Floats:
        file, pulsar = files[index], pulsars[index]
        with blamed(file, _reader(file).KIND):
            return checked_design(pulsar.name, _reader(file).design_matrix(file), len(pulsar.toas))

    origin = {
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "residual_files": [_fingerprint(file) for file in files],
        "noise_files": [_fingerprint(file) for file in noise_files],
    }
    return summarise(pulsars, design_of, dictionaries, common, conventions, progress, origin)


def residual_files(sources: Sequence[PathLike]) -> list[Path]:
    """Return the files, with each folder replaced by the files of residuals in it."""
    if not sources:
        raise InputError("give at least one file or folder of residuals")
    files = []
    for path in (as_path(source) for source in sources):
        if not path.is_dir():
            files.append(path)
            continue
        visible = sorted(file for file in path.iterdir() if not file.name.startswith("."))
        # A link to data that has not been fetched is a missing pulsar, and must be reported.
        found = [
            f
            for f in visible
            if format_of(f) or (not f.exists() and f.suffix in {".feather", ".hdf5", ".h5"})
        ]
        if not found:
            raise InputError(f"{path} holds no feather or HDF5 files of residuals")
        files += found
    return files


def _reader(path: Path) -> ModuleType:
    if kind := format_of(path):
        return _FORMATS[kind]
    if not path.exists():
        raise InputError(f"{path}: no such file or folder")
    refuse_pickle(path)
    timing = ". Timing models are not fitted here: save the pulsar with enterprise's to_feather"
    raise InputError(
        f"{path} is not a feather or HDF5 file of residuals" + timing * (path.suffix in {".par", ".tim"})
    )


def _read(path: Path, *, whole: bool) -> Residuals:
    (name, direction), reader = read_position(path), _reader(path)
    with blamed(path, reader.KIND):
        columns = reader.columns(path)
        design = reader.design_matrix(path) if whole else np.zeros((len(columns["toas"]), 0))
        return Residuals(name, direction, design_matrix=design, **columns)


def _fingerprint(path: Path) -> dict[str, str | None]:
    return {"name": path.name, "sha256": sha256_of(path)}


_MAX_BYTES = 50_000_000


def read_noise_model(path: PathLike) -> dict[str, Any]:
    """Return the noise dictionary in a JSON file: one flat object, from enterprise's keys to numbers."""
    file = as_path(path)
    try:
        with file.open("rb") as stream:
            contents = stream.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from None
    if len(contents) > _MAX_BYTES:
        raise InputError(f"{file} is larger than {_MAX_BYTES // 10**6} MB, so it is no noise dictionary")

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
