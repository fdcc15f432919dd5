"""Readers of users' files. They import the core, and the core never imports them."""

from ..arrays import PulsarArray
from ..catalog import named_array

ANGLE_UNITS = ("deg", "hour", "rad")


def read_array(*sources: str, angle_unit: str | None = None) -> PulsarArray:
    """Read an array."""
    return named_array(sources[0])
