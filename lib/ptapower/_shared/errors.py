"""The errors and warnings that ptapower raises."""

__all__ = ["DegenerateBandsError", "InputError", "PtapowerWarning", "TooLargeError", "WorkerError"]


class InputError(ValueError):
    """An argument or a file cannot be used. The message names it and gives the cause."""


class TooLargeError(InputError):
    """A job is past a stated limit. It is raised before the work starts, and says what would fit."""


class DegenerateBandsError(InputError):
    """The data cannot tell some bands of multipoles apart. The message lists them."""


class WorkerError(RuntimeError):
    """Another process failed at its share of a job. What was finished before is kept."""


class PtapowerWarning(UserWarning):
    """The result stands, but something about it should be known."""
