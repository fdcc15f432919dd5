"""TEMPO, TEMPO2 and PINT timing files."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from .._shared.checks import Floats
from .._shared.errors import InputError
from ..paper.names import SAME_NAME_DEG, Pulsar
from ..paper.sphere import angle_deg
from . import sky
from .numbers import number
from .text import Line

TIMING_SUFFIXES = (".par", ".eph")

_FRAMES = {"equatorial": ("RAJ", "DECJ"), "ecliptic": ("ELONG", "ELAT")}
_SYNONYMS = {"RA": "RAJ", "DEC": "DECJ", "LAMBDA": "ELONG", "BETA": "ELAT"}
_NAMES = ("PSRJ", "PSR", "PSRB")
_KEYWORDS = {*_NAMES, *_SYNONYMS.values(), "ECL", "COORD"}
_PARAMETER = re.compile(r"\s*+(RAJ?|DECJ?|ELONG|ELAT|LAMBDA|BETA|F0|PEPOCH)\s++[-+−]?\d", re.IGNORECASE)


def is_timing_file(lines: Iterable[Line]) -> bool:
    """Say whether the lines set timing parameters."""
    return any(_PARAMETER.match(line.text) for line in islice(lines, 10_000))


def read_timing_file(path: Path, lines: Iterable[Line]) -> Pulsar:
    """Return the pulsar of a timing file. The keywords alone decide the frame."""
    values = _values(path, lines)
    name = next((values[key].text for key in _NAMES if key in values), None)
    if name is None:
        raise InputError(f"{path} has no PSR or PSRJ line to name its pulsar")
    if "COORD" in values and "1950" in values["COORD"].text:
        raise InputError(
            f"{path}, line {values['COORD'].number}: B1950 positions are not read. Give J2000 ones"
        )
    found = [_direction(path, values, frame) for frame, keys in _FRAMES.items() if values.keys() >= set(keys)]
    if not found:
        raise _incomplete(path, name, values)
    if (apart := angle_deg(found[0], found[-1])) > SAME_NAME_DEG:
        raise InputError(f"{path}: the equatorial and ecliptic positions of {name} are {apart:.3g}° apart")
    return Pulsar(name, found[0], str(path))


def _values(path: Path, lines: Iterable[Line]) -> dict[str, Line]:
    """Return the value and line of each keyword that matters. Comments match no keyword."""
    values: dict[str, Line] = {}
    for line in lines:
        written, *fields = line.text.partition("#")[0].split() or [""]
        key = _SYNONYMS.get(written.upper(), written.upper())
        # TEMPO reads only the first four letters of this one.
        key = "COORD" if key.startswith("COOR") else key
        if key not in _KEYWORDS:
            continue
        where = f"{path}, line {line.number}"
        if key in _NAMES and fields[:1] == ["PSR"]:
            del fields[0]
        if not fields:
            raise InputError(f"{where}: {written} has no value")
        if key in ("RAJ", "DECJ") and ":" not in fields[0] and _are_minutes_and_seconds(fields[1:]):
            raise InputError(f"{where}: write {written} with colons, as {':'.join(fields[:3])}")
        first = values.setdefault(key, Line(line.number, fields[0]))
        if first.text != fields[0]:
            raise InputError(
                f"{where}: {written} was set to another value on line {first.number}. "
                "A timing file holds one pulsar, at one position"
            )
    return values


def _are_minutes_and_seconds(fields: Sequence[str]) -> bool:
    """Tell them from a fit flag and an uncertainty."""
    return bool(fields) and re.fullmatch(r"\d\d", fields[0]) is not None


def _direction(path: Path, values: dict[str, Line], frame: str) -> Floats:
    angles, texts = [], [sky.without_uncertainty(values[key].text) for key in _FRAMES[frame]]
    if frame == "equatorial" and any(map(sky.PACKED.fullmatch, texts)):
        # TEMPO reads these as numbers, so their leading zeros may be missing.
        texts = [re.sub(r"^([+-]?)(\d+)(?=\.\d*$|$)", lambda m: m[1] + m[2].zfill(6), text) for text in texts]
    for key, text in zip(_FRAMES[frame], texts, strict=True):
        try:
            angle = number(text) if frame == "ecliptic" else sky.sexagesimal_deg(text, hours=key == "RAJ")
            angles.append(sky.check_range(angle, "dec" if key in ("DECJ", "ELAT") else "ra"))
        except ValueError as error:
            line, written = values[key]
            raise InputError(f"{path}, line {line}: {key} = {written[:60]!r} {error}") from None
    line, ecl = values.get("ECL", Line(0, "DEFAULT"))
    if frame == "ecliptic" and ecl.upper() not in sky.OBLIQUITIES:
        raise InputError(f"{path}, line {line}: ECL must be one of {', '.join(sky.OBLIQUITIES)}, not {ecl!r}")
    return sky.equatorial(frame, angles[0], angles[1], ecl.upper())


def _incomplete(path: Path, name: str, values: dict[str, Line]) -> InputError:
    for keys in _FRAMES.values():
        for given, missing in (keys, keys[::-1]):
            if given in values:
                return InputError(f"{path}, line {values[given].number}: {name} has {given} but no {missing}")
    return InputError(f"{path}: {name} has no position (RAJ and DECJ, ELONG and ELAT, or LAMBDA and BETA)")
