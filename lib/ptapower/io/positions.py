"""Pulsars' positions: from tables, lists of names and timing files, and from all sources to one array."""

import os
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from .._shared import checks
from .._shared.checks import Floats
from .._shared.errors import InputError, TooLargeError
from .._shared.files import PathLike, as_path, input_path
from .._shared.notices import notify, option
from .._shared.sphere import angle_deg, direction
from .._shared.text import listing
from ..arrays.catalogue import PAPER_ARRAYS, REAL_ARRAYS, as_array, named_array, pulsars_of
from ..arrays.names import (
    DASHES,
    SAME_NAME_DEG,
    Designation,
    Pulsar,
    agrees_with_name,
    distinct_pulsars,
    identity,
    in_j2000,
    notice_misplaced,
)
from ..paper.arrays import PulsarArray
from .residuals import is_residuals_file, read_position
from .summaries import is_summary_file, read_summary
from .tables import NoHeaderError, Schema, Source, Table, key, number

MAX_PULSARS = 10_000
#: The size of each unit of angle, in degrees.
ANGLE_UNITS = {"deg": 1.0, "hour": 15.0, "rad": 180 / np.pi}
NAME = "name pulsarname psrname pulsar psrj jname psr psrb bname names pulsars source sourcename object id"
POSITIONS = Schema(
    {
        "name": NAME,
        "ra": "ra raj rightascension alpha α",
        "dec": "dec decj de decl declination delta δ",
        "elong": "elong elon eclipticlongitude ecllon lambda λ",
        "elat": "elat eclipticlatitude ecllat beta β",
        "gl": "gl glon galacticlongitude",
        "gb": "gb glat galacticlatitude",
        "phi": "phi φ",
        "theta": "theta θ colatitude",
    },
    [("ra", "dec"), ("elong", "elat"), ("gl", "gb"), ("phi", "theta")],
    "name,ra_deg,dec_deg",
)
_ONE_CELL = "Write it in one piece, as 287.4 or 19:09:47.4"
_RANGES_DEG = {"dec": (-90, 90), "elat": (-90, 90), "gb": (-90, 90), "theta": (0, 180)}

_TIMING = (".par", ".eph")
#: A folder stands for the first of these kinds that it holds: timing files, residuals, tables.
_KINDS = (
    _TIMING,
    (".feather", ".hdf5", ".h5"),
    (".csv", ".tsv", ".txt", ".ecsv", ".mrt", ".ipac", ".tbl", ".fits", ".vot", ".votable", ".xml"),
)

#: The keywords of a timing file that give its position.
_KEYWORDS = {"RAJ": "ra", "RA": "ra", "DECJ": "dec", "DEC": "dec"}
_KEYWORDS |= {"ELONG": "elong", "LAMBDA": "elong", "ELAT": "elat", "BETA": "elat"}
_PARAMETER = re.compile(r"\s*+(RAJ?|DECJ?|ELONG|ELAT|LAMBDA|BETA|F0|PEPOCH)\s++[-+−]?\d", re.IGNORECASE)
#: The obliquity of the ecliptic in arcseconds, for each value of a timing file's ECL.
_OBLIQUITIES = {
    "IAU1976": 84381.448,
    "IERS1992": 84381.412,
    "DE403": 84381.412,
    "IERS2003": 84381.4059,
    **dict.fromkeys(("IERS2010", "IAU2005", "IAU2006", "DEFAULT"), 84381.406),
}


# ---- From sources to an array


def read_array(*sources: PathLike, angle_unit: str | None = None) -> PulsarArray:
    """Read pulsar positions, and merge them as `merge_arrays` does.

    Args:
        *sources: Each is the name of an array (see `named_array`); a table of positions, as text, ECSV, MRT,
            IPAC, FITS or VOTable; a list of J-names; a TEMPO, TEMPO2 or PINT timing file; a feather or HDF5
            file of residuals; a folder of such files; or a summary of residuals.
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
    pulsars: list[Pulsar] = []
    for source in sources:
        if isinstance(source, str) and source.lower() in REAL_ARRAYS + PAPER_ARRAYS:
            pulsars += pulsars_of(named_array(source.lower()), source)
            continue
        for file in _files(as_path(source)):
            pulsars += _read_file(file, angle_unit)
            _require_few_enough(len(pulsars), source)
    notice_misplaced(pulsars)
    return distinct_pulsars(pulsars)


def _require_few_enough(count: int, source: object) -> None:
    if count > MAX_PULSARS:
        raise TooLargeError(f"{source}: {count:,} pulsars in all are more than the limit of {MAX_PULSARS:,}")


def _files(path: Path) -> list[Path]:
    """Return the files that a path stands for."""
    if not os.path.lexists(path):
        known = ", ".join(REAL_ARRAYS + PAPER_ARRAYS)
        raise InputError(f"{path} is not a file, a folder, or one of the named arrays: {known}")
    if not path.is_dir():
        return [path]
    entries = sorted(e for e in path.iterdir() if not re.match(r"(?i)\.|(readme|licen[sc]e)\b", e.name))
    for endings in _KINDS:
        files = [entry for entry in entries if entry.suffix.lower() in endings and not entry.is_dir()]
        if files:
            break
    else:
        raise InputError(f"{path} holds no timing files, residuals or tables. Subfolders are not searched")
    if others := sorted(entry.name for entry in set(entries) - set(files) if entry.suffix.lower() != ".tim"):
        notify(f"{path}: read only the files like {files[0].name}, not {listing(others, 4)}")
    return files


def _read_file(path: Path, angle_unit: str | None) -> list[Pulsar]:
    """Return the pulsars of a file, whose kind is told by what it holds."""
    if is_summary_file(input_path(path)):
        return pulsars_of(read_summary(path).array, str(path))
    if is_residuals_file(path):
        return [Pulsar(*read_position(path), str(path))]
    source = Source(path)
    start = [] if source.format else source.lines[:1000]
    if path.suffix.lower() in _TIMING or any(_PARAMETER.match(s.text) for s in start if not s.is_comment):
        return [_timed_pulsar(source)]
    try:
        return pulsars_in(source.table(POSITIONS), angle_unit)
    except NoHeaderError:
        if not source.format and (pulsars := _listed_pulsars(source)):
            return pulsars
        raise


# ---- Angles


def _degrees(text: str, quantity: str, scale: float) -> float:
    """Return a coordinate in degrees, or raise `ValueError`. A plain number counts `scale` degrees."""
    plain = number(text)
    angle = _sexagesimal(text, hours=quantity == "ra") if plain is None else plain * scale
    low, high = _RANGES_DEG.get(quantity, (-180, 360))
    # A right angle in rounded radians is a little over.
    if not low - 0.01 <= angle <= high + 0.01:
        raise ValueError(f"is not an angle between {low}° and {high}°. {_ONE_CELL}")
    return angle


def _sexagesimal(text: str, *, hours: bool) -> float:
    """Return an angle such as 18:57:36.4, -00:55 or 9d43m in degrees. Without marks it may be `hours`."""
    from astropy.coordinates import Angle

    plain = text.translate(DASHES).translate(str.maketrans(",º’”", ".°'\"")).replace("''", '"')
    # Rounding gives 60 seconds, which astropy reads rightly but warns about.
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        if len(plain) < 100 and re.match(r"[+-]?[\d.]+[:hd° ]", plain) and (hours or "h" not in plain):
            return float(Angle(plain, unit="hourangle" if hours else "deg").deg)
    raise ValueError(f"is not an angle. {_ONE_CELL}, without an uncertainty")


def _icrs(longitude: str, first_deg: ArrayLike, second_deg: ArrayLike, ecl: str = "DEFAULT") -> Floats:
    """Return unit vectors, shape (…, 3), from two angles in the frame whose `longitude` is named."""
    if longitude in ("ra", "phi"):
        return direction(first_deg, second_deg if longitude == "ra" else np.subtract(90, second_deg))
    from astropy import coordinates, units

    ecliptic = coordinates.CustomBarycentricEcliptic(obliquity=_OBLIQUITIES[ecl] * units.arcsec)
    frame = ecliptic if longitude == "elong" else "galactic"
    place = coordinates.SkyCoord(first_deg, np.clip(second_deg, -90, 90), unit="deg", frame=frame).icrs
    return direction(place.ra.deg, place.dec.deg)


# ---- Tables and lists


def pulsars_in(table: Table, angle_unit: str | None) -> list[Pulsar]:
    """Return a pulsar for each row of a table that has the columns of `POSITIONS`, or else J-names."""
    _require_few_enough(len(table.places), table.path)
    if not POSITIONS.need_met_by(table):
        notify(f"{table.path} has no columns of positions, so they are taken from the names")
        return list(map(_named_pulsar, table.names("name"), table.places))
    names = _names(table)
    vectors = map(in_j2000, names, directions_in(table, names, angle_unit))
    return list(map(Pulsar, names, vectors, table.places))


def directions_in(table: Table, names: Sequence[str], angle_unit: str | None) -> Floats:
    """Return the unit vector of each row of a table that has the columns of `POSITIONS`."""
    frame = POSITIONS.need_met_by(table)
    _refuse_split_angles(table, frame)
    readings = _readings(table, frame[0], frame[1], angle_unit)
    # Where the unit is open, the positions that the names encode may settle it.
    fitting = [u for u in readings if set(map(agrees_with_name, names, readings[u])) - {None} == {True}]
    if len(readings) > 1 and len(fitting) != 1:
        raise InputError(
            f"{table.path}: {table[frame[0]].heading} has no unit, and could be in {' or '.join(readings)}. "
            f"State it in the heading, as in {frame[0]}_deg, or give {option('angle_unit')}"
        )
    return readings[(fitting or [*readings])[0]]


def _names(table: Table) -> Sequence[str]:
    """Return the column of names, or else any column of designations, or else numbers."""
    if "name" in table:
        return table.names("name")
    for _, cells in table.unused.values():
        if all(map(Designation.parse, cells)):
            return cells
    notify(f"{table.path} has no column called name, so its pulsars are numbered")
    return [f"{table.path.stem}-{row:02d}" for row in range(1, len(table.places) + 1)]


def _readings(table: Table, longitude: str, latitude: str, angle_unit: str | None) -> dict[str, Floats]:
    """Return the directions for each unit of the longitude that the headings, option and values allow."""
    if angle_unit is not None:
        checks.choice("angle_unit", angle_unit, ANGLE_UNITS)
    units = [unit for unit in ANGLE_UNITS if unit != "hour" or longitude == "ra"]
    if stated := table[longitude].unit:
        units = [stated if stated in units else "deg"]
    elif angle_unit in units:
        units = [angle_unit]
    elif table[latitude].unit in ("deg", "d") or None in map(number, table[longitude].cells):
        units.remove("rad")
    readings, errors = dict[str, Floats](), []
    for unit in units:
        try:
            angles = _angles(table, longitude, unit), _angles(table, latitude, unit.replace("hour", "deg"))
        except InputError as error:
            errors.append(error)
            continue
        vectors = _icrs(longitude, *angles)
        if not any(np.array_equal(vectors, other) for other in readings.values()):
            readings[unit] = vectors
    if not readings:
        raise errors[0]
    # HEALPix's angles are radians wherever they can be.
    return {"rad": readings["rad"]} if longitude == "phi" and "rad" in readings else readings


def _angles(table: Table, quantity: str, unit: str) -> list[float]:
    """Return a column in degrees. Plain numbers are in `unit`, unless the heading states one."""
    stated = "deg" if table[quantity].unit == "d" else table[quantity].unit
    if "1950" in stated:
        raise InputError(f"{table.path}: {table[quantity].heading} holds B1950 positions. Give J2000 ones")
    scale = ANGLE_UNITS.get(stated or unit) or table.factor(quantity, "deg")
    angles = []
    for row, cell in enumerate(table[quantity].cells):
        try:
            if quantity == "ra" and stated not in ("", "hour") and re.match(r"[+-]?\d++[: ]++\d", cell):
                raise ValueError(f"looks like hours, but the heading says {stated}. Call the column ra")
            angles.append(_degrees(cell, quantity, scale))
        except ValueError as error:
            raise table.refusal(row, quantity, error) from None
    return angles


def _refuse_split_angles(table: Table, frame: Sequence[str]) -> None:
    """Refuse a table that keeps its angles' sign or minutes in other columns, where they would be lost."""
    north = not any(cell.translate(DASHES).startswith("-") for cell in table[frame[1]].cells)
    for position, (heading, cells) in table.unused.items():
        marks = {cell.translate(DASHES) for cell in cells} - {"", "+", "N"}
        if north and (marks in ({"-"}, {"S"}) or re.search("si?gn$", key(heading))):
            raise InputError(f"{table.path}: column {position + 1} holds only an angle's sign. {_ONE_CELL}")
    if not all(re.fullmatch(r"\D?\d+([.,]0*)?", cell) for angle in frame for cell in table[angle].cells):
        return
    # Minutes stand anywhere under a heading like RAm, or after each angle under one like min, RA.1 or none.
    named = any(re.fullmatch(r"(ra|dec?)(arc)?m(in\w*)?", key(name)) for name, _ in table.unused.values())
    following = [table.unused.get(table[angle].position + 1) for angle in frame]
    if named or all(column and re.search(r"(^|m|min\w*|\d)$", key(column[0])) for column in following):
        raise InputError(f"{table.places[0]}: an angle seems to be split over several columns. {_ONE_CELL}")


def _listed_pulsars(source: Source) -> list[Pulsar]:
    """Read a list of J-names, if it is one. It starts at the first line that has one, even with a slip."""
    pulsars, skipped = list[Pulsar](), []
    for line in source.lines:
        text = line.text.partition("#")[0]
        words = [word for word in re.findall(r"""[^\s,;"'\[\]]+""", text) if word.upper() != "PSR"]
        _require_few_enough(len(pulsars) + len(words), source.path)
        starts_with_name = words and re.match(r"(?i)[BJ]\S?\d{3}|\d{4}\W\d\d[^-/.]*$", words[0])
        if line.is_comment:
            if starts_with_name:
                skipped.append(line)
        elif not (starts_with_name or pulsars):
            if key(text) not in NAME.split():  # a title, and not a heading
                skipped.append(line)
        elif not pulsars and Designation.parse(words[0]) and not all(map(Designation.parse, words)):
            return []  # It is a table with no header.
        else:
            pulsars += [_named_pulsar(word, f"{source.path}, line {line.number}") for word in words]
    source.notice_skipped(skipped if pulsars else [])
    return pulsars


def _named_pulsar(name: str, where: str) -> Pulsar:
    """Place a pulsar at the centre of the cell that its J-name encodes."""
    cell = Designation.parse(identity(name))
    if cell is None or not cell.is_full:
        raise InputError(
            f"{where}: {name[:60]!r} is no full J-name like J1713+0747. Give one, or a table of positions"
        )
    return Pulsar(name, cell.centre, where)


# ---- Timing files


def _timed_pulsar(source: Source) -> Pulsar:
    """Return the pulsar of a TEMPO, TEMPO2 or PINT file. The keywords alone decide the frame."""
    path = source.path
    texts: dict[str, str] = {}
    angles: dict[str, float] = {}
    for line in source.lines:
        # Neither a comment nor a "PSR" before the name is a word.
        words = re.sub(r"#.*|(?<=\S)\s++PSR(?=\s)", "", line.text).split()
        if line.is_comment or len(words) < 2:
            continue
        keyword, text = words[0].upper(), words[1]
        quantity = _KEYWORDS.get(keyword)
        if not (quantity or re.fullmatch(r"PSR[JB]?|ECL|COOR\w*", keyword)):
            continue
        try:
            if texts.setdefault(quantity or keyword, text) != text:
                raise ValueError("is a second value. A timing file holds one pulsar, at one position")
            if keyword.startswith("COOR") and "1950" in text:
                raise ValueError("is not read. Give J2000 positions")
            if quantity in ("ra", "dec") and ":" not in text:
                raise ValueError("needs colons, as in 19:09:47.4")
            if quantity:
                angles[quantity] = _degrees(text.upper().replace("D", "E"), quantity, 1)
        except ValueError as error:
            raise InputError(f"{path}, line {line.number}: {keyword} {text[:60]} {error}") from None
    name = texts.get("PSRJ") or texts.get("PSR") or texts.get("PSRB")
    ecl = texts.get("ECL", "DEFAULT").upper()
    if "elong" in angles and ecl not in _OBLIQUITIES:
        raise InputError(f"{path}: ECL must be one of {', '.join(_OBLIQUITIES)}")
    found = [_icrs(a, angles[a], angles[b], ecl) for a, b in POSITIONS.needs if angles.keys() >= {a, b}]
    if not (name and found):
        raise InputError(f"{path} needs PSR or PSRJ, and RAJ and DECJ, ELONG and ELAT, or LAMBDA and BETA")
    apart = angle_deg(found[0], found[-1])
    if apart > SAME_NAME_DEG:
        raise InputError(f"{path}: the equatorial and ecliptic positions of {name} are {apart:.3g}° apart")
    return Pulsar(name, found[0], str(path))
