"""The command line. Each command is a module with ``add_options(parser)`` and ``run(args)``.

An option's ``dest`` is the library's keyword for it, so that the library's messages can name the flag.
"""

import argparse
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from .._shared.errors import InputError, PtapowerWarning, WorkerError
from .._shared.files import guarded
from .._shared.notices import spelled
from .output import print_message, print_warning, shown_notices

COMMANDS = {
    "array": "show the positions as they were read",
    "resolution": "say where to truncate the expansion, and up to which ℓ it can give C_ℓ",
    "correlate": "reduce timing residuals to a summary file",
    "spectrum": "estimate C_ℓ/C_0 from a summary, or from a table of pairs",
    "map": "map the background's power, and test its hottest spot",
    "search": "find Bayes factors and limits for anisotropic skies and single sources",
    "forecast": "forecast an array's errors on anisotropy, and choose pulsars to add",
    "report": "write a notebook and a web page about an array, or about data",
    "ensemble": "find the multipoles of many random arrays",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and return the exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    # A stream that was closed from the start is None, and `print` takes that for the standard output.
    with contextlib.redirect_stderr(sys.stderr or io.StringIO()):
        try:
            if sys.stdout is None:
                raise BrokenPipeError
            status = _run(sys.argv[1:] if argv is None else argv)
            sys.stdout.flush()
            return status
        except BrokenPipeError:
            return _fail("the output was closed before it was all written", 141)
        except KeyboardInterrupt:
            return _fail("interrupted", 130)
        except (InputError, WorkerError) as error:
            return _fail(str(error))
        except OSError as error:
            return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        except MemoryError:
            return _fail("out of memory. Use fewer pulsars or lower multipoles")


def _run(argv: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="ptapower", description="Leakage-free angular power spectra for pulsar timing arrays."
    )
    parser.add_argument("--version", action="version", version=f"ptapower {version('ptapower')}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose)
        if name in argv[:1]:  # the others' imports would only cost time
            module = import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            module.add_options(command)
            command.add_argument("--json", action="store_true", help="print one JSON object and nothing else")
            flags = {each.dest: each.option_strings[0] for each in command._actions if each.option_strings}
            command.set_defaults(flags=flags)
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    shown_notices.clear()
    with warnings.catch_warnings(), spelled(args.flags), guarded():
        warnings.simplefilter("always", PtapowerWarning)
        warnings.showwarning = print_warning
        module.run(args)
    return 0


def _fail(message: str, status: int = 1) -> int:
    with contextlib.suppress(OSError):
        print_message("error", message)
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            # Python flushes once more as it exits, and would complain again.
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return status
