"""From names, files and folders to one array."""

import re
from contextlib import suppress
from pathlib import Path

from .._shared import checks
from .._shared.errors import InputError, TooLargeError
from .._shared.files import PathLike, as_path
from .._shared.notices import notify
from ..paper.arrays import PAPER_ARRAYS, REAL_ARRAYS, PulsarArray, as_array, named_array, pulsars_of
from ..paper.names import Pulsar, distinct_pulsars, listing
from .formats import FORMAT_SUFFIXES, format_of, no_header
from .name_list import read_name_list
from .positions import ANGLE_UNITS, MAX_PULSARS, POSITIONS, notice_misplaced, read_positions
from .residuals import is_residuals_file, read_position
from .summaries import is_summary_file, read_summary
from .text import Source
from .timing import TIMING_SUFFIXES, is_timing_file, read_timing_file

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_RESIDUAL_SUFFIXES = (".feather", ".hdf5", ".h5")
#: A folder stands for the first of these kinds that it holds.
_KINDS = (TIMING_SUFFIXES, _TABLE_SUFFIXES, _RESIDUAL_SUFFIXES, FORMAT_SUFFIXES)


def read_array(*sources: PathLike, angle_unit: str | None = None) -> PulsarArray:
    """Read pulsar positions, and merge them as `merge_arrays` does.

    Args:
        *sources: Each is the name of an array (see `named_array`); a table of positions, as loose text,
            ECSV, MRT, IPAC, LaTeX, FITS or VOTable; a list of J-names; a TEMPO, TEMPO2 or PINT timing file;
            a feather or HDF5 file of residuals; a folder of such files; or a summary of residuals.
        angle_unit: The unit of plain numbers in tables whose headings state none: ``"deg"``, ``"rad"``, or
            ``"hour"`` for right ascension in hours and declination in degrees. It is needed only where
            neither the values nor the pulsars' names settle the unit.

    Returns:
        The pulsars in the order in which they first appear, with ICRS directions.

    Raises:
        InputError: A source cannot be read, or is ambiguous. The message names the file and the line.
        TooLargeError: A file is over 32 MB, or there are more than 10,000 pulsars.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("two.csv").write_text("name,ra,dec\\nA,04:30:00,-47:15\\nB,17:00:00,+07:30\\n")
        >>> pp.read_array("two.csv").ra_deg.round(3).tolist()
        [67.5, 255.0]
    """
    return as_array(read_pulsars(*sources, angle_unit=angle_unit))


def read_pulsars(*sources: PathLike, angle_unit: str | None = None) -> list[Pulsar]:
    """Return the distinct pulsars of the sources of `read_array`. There may be only one."""
    if not sources:
        raise InputError("sources must hold at least one name, file or folder")
    if angle_unit is not None:
        checks.choice("angle_unit", angle_unit, ANGLE_UNITS)
    pulsars: list[Pulsar] = []
    for source in sources:
        if isinstance(source, str) and source.lower() in REAL_ARRAYS + PAPER_ARRAYS:
            pulsars += _named(source)
        else:
            pulsars += _read_path(as_path(source), angle_unit)
        _require_few_enough(len(pulsars), f"{source}, with the sources before it")
    notice_misplaced(pulsars)
    return distinct_pulsars(pulsars)


def _require_few_enough(count: int, source: object) -> None:
    if count > MAX_PULSARS:
        raise TooLargeError(f"{source}: {count:,} pulsars are more than the limit of {MAX_PULSARS:,}")


def _named(name: str) -> list[Pulsar]:
    if Path(name).exists():
        notify(f"{name} is read as the name of an array. For the file or folder, write ./{name}")
    return pulsars_of(named_array(name.lower()), name)


def _read_path(path: Path, angle_unit: str | None) -> list[Pulsar]:
    try:
        if not path.exists():
            known = ", ".join(REAL_ARRAYS + PAPER_ARRAYS)
            raise InputError(f"{path} is not a file, a folder, or one of the named arrays: {known}")
        if not path.is_dir():
            return _read_file(path, angle_unit)
        entries = sorted(entry for entry in path.iterdir() if not entry.name.startswith("."))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    entries = [entry for entry in entries if not re.match(r"(?i)(readme|licen[sc]e)\b", entry.name)]
    groups = {kind: [e for e in entries if e.suffix.lower() in kind and not e.is_dir()] for kind in _KINDS}
    kind = next((kind for kind, files in groups.items() if files), None)
    if kind is None:
        raise InputError(
            f"{path} holds no timing files, tables or residuals ({', '.join(sum(_KINDS, ()))}). "
            "Its subfolders are not searched"
        )
    if kind == _TABLE_SUFFIXES and groups[_RESIDUAL_SUFFIXES]:
        # Text beside residuals is more often notes or a noise model than positions.
        with suppress(InputError):
            return _read_folder(path, groups[kind], entries, angle_unit)
        kind = _RESIDUAL_SUFFIXES
    return _read_folder(path, groups[kind], entries, angle_unit)


def _read_folder(path: Path, files: list[Path], entries: list[Path], angle_unit: str | None) -> list[Pulsar]:
    _require_few_enough(len(files), path)
    pulsars: list[Pulsar] = []
    for file in files:
        pulsars += _read_file(file, angle_unit)
        _require_few_enough(len(pulsars), path)
    if others := sorted(entry.name for entry in set(entries) - set(files) if entry.suffix.lower() != ".tim"):
        kinds = " and ".join(sorted({file.suffix for file in files}))
        notify(f"{path}: read only the {kinds} files, not {listing(others, 4)}")
    return pulsars


def _read_file(path: Path, angle_unit: str | None) -> list[Pulsar]:
    if is_summary_file(path):
        return pulsars_of(read_summary(path).array, str(path))
    if is_residuals_file(path):
        return [Pulsar(*read_position(path), str(path))]
    source = Source(path)
    if path.suffix.lower() in TIMING_SUFFIXES or (format_of(source) is None and is_timing_file(source)):
        return [read_timing_file(path, source)]
    pulsars = read_positions(source, angle_unit) or read_name_list(source)
    if pulsars is None:
        raise no_header(source, f"{POSITIONS.description}; nor a plain list of J-names")
    return pulsars
