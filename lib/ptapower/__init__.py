"""Leakage-free angular power spectra for pulsar timing arrays."""

from .arrays import PulsarArray, fibonacci_array, reflected_array, uniform_array
from .catalog import PAPER_ARRAYS, named_array
from .errors import DegenerateBandsError, InputError, PtapowerWarning, TooLargeError
