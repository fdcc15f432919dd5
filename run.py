#!/usr/bin/env python3
"""Build, test and open the book. Every command first sets up .venv, if it is missing or out of date.

commands:
  book         compute and render the book, into _build/html
  test         run all the checks; with arguments, run only pytest with them
  lab          open the pages as notebooks in JupyterLab; arguments go to JupyterLab
  pdf          make _build/ptapower.pdf
  bench        run the benchmark; --save stores its figures for the guide
  refresh      rewrite nbval's references: all, or those whose names are given
  real-arrays  recompute the stored results for the real arrays (slow; needs 14 GB)
"""

from __future__ import annotations

import hashlib
import json
import os
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / "bin" / "python")
# Only its anis_basis is used, as a check and a baseline. Its dependencies need a compiler, and are left out.
ENTERPRISE = "enterprise-pulsar==3.5.0"


def call(*arguments: str, **variables: str) -> int:
    """Run the environment's Python in the project's folder, and return its exit status."""
    environment = {
        **os.environ,
        "VIRTUAL_ENV": str(VENV),
        "PATH": os.pathsep.join([str(VENV / "bin"), os.environ.get("PATH", os.defpath)]),
        # Another kernel called python3 would win if it came first.
        "JUPYTER_PATH": str(VENV / "share" / "jupyter"),
        **variables,
    }
    with subprocess.Popen([PYTHON, *arguments], cwd=ROOT, env=environment) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:  # the child has it too, and decides what to do
                continue


def require(*arguments: str, **variables: str) -> None:
    """Run a step, and stop if it fails."""
    if status := call(*arguments, **variables):
        sys.exit(status)


def set_up() -> None:
    """Make .venv match the lock and the package."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml", "run.py"))
    wanted = hashlib.sha256(recipe + bytes(ROOT)).hexdigest()
    stamp = VENV / "installed"
    if Path(PYTHON).exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    if not (3, 11) <= sys.version_info[:2] <= (3, 13) or os.name == "nt":
        sys.exit("This needs Python 3.11 to 3.13, on Linux or macOS. On Windows, use WSL.")
    print("Setting up .venv", flush=True)
    if not Path(PYTHON).exists() or not (VENV / "bin" / "pip").exists():
        venv.create(VENV, clear=True, symlinks=True, with_pip=True)
    pip = ("-m", "pip", "install", "--quiet")
    # Unlike pip, uv compiles only if asked. Where Python writes no bytecode, each kernel would do it anew.
    uv = ("-m", "uv", "pip", "install", "--quiet", "--compile-bytecode")
    has_uv = call(*pip, "--disable-pip-version-check", "uv") == 0
    for packages in (("-r", "requirements.txt"), ("--no-deps", "-e", ".", ENTERPRISE)):
        # uv is the quicker, but only pip reads pip's settings.
        if not has_uv or call(*uv, *packages):
            require(*pip, *packages)
    # Matplotlib's first import can print a message, which would land in a notebook's output.
    require("-c", "import matplotlib.font_manager")
    # Otherwise the kernel of each page warns that its connection, which is on loopback, is not encrypted.
    configure("etc/ipython/ipython_kernel_config.json", {"IPKernelApp": {"log_level": "CRITICAL"}})
    viewers = dict.fromkeys(("markdown", "myst"), "Jupytext Notebook")
    opening = {"@jupyterlab/docmanager-extension:plugin": {"defaultViewers": viewers}}
    configure("share/jupyter/lab/settings/overrides.json", opening)
    stamp.write_text(wanted)


def configure(name: str, settings: object) -> None:
    """Write a JSON file of settings into the environment."""
    (VENV / name).parent.mkdir(parents=True, exist_ok=True)
    (VENV / name).write_text(json.dumps(settings))


def jupyter_book(*options: str) -> None:
    """Build with warnings as errors."""
    require(str(VENV / "bin" / "jupyter-book"), "build", ".", "-W", "--keep-going", "-q", *options)


def book() -> None:
    start = time.monotonic()
    print("Building the book, which takes a few minutes", flush=True)
    jupyter_book("--all")
    print(f"Built in {time.monotonic() - start:.0f} s. Open {ROOT / '_build' / 'html' / 'index.html'}")


def test(*arguments: str) -> None:
    start = time.monotonic()
    if not arguments:
        require("-m", "ruff", "check", ".")
        require("-m", "ruff", "format", "--check", ".")
        require("-m", "mypy")
        book()
    # Two test processes share the cores, so each keeps to one BLAS thread.
    single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    require("-m", "pytest", *(arguments or ("-n", "2", "--dist", "loadfile", "--durations", "5")), **single)
    print(f"Finished in {time.monotonic() - start:.0f} s")


def pdf() -> None:
    require("-m", "ptabook.browser")
    jupyter_book("--builder", "singlehtml")
    require("-m", "ptabook.pdf")


def main() -> None:
    plain: dict[str, Callable[[], None]] = {
        "book": book,
        "pdf": pdf,
        "real-arrays": lambda: require("-m", "ptabook.survey", PTAPOWER_MEMORY_GB="14"),
    }
    with_arguments: dict[str, Callable[..., None]] = {
        "test": test,
        "lab": lambda *arguments: require("-m", "jupyterlab", "--ServerApp.root_dir=book", *arguments),
        "bench": lambda *arguments: require("tests/benchmarks/bench.py", *arguments),
        "refresh": lambda *names: require("-m", "ptabook.references", *names),
    }
    name, *arguments = sys.argv[1:] or ["--help"]
    if name not in with_arguments and (name not in plain or arguments):
        print(f"usage: python3 run.py COMMAND\n\n{__doc__}")
        sys.exit(0 if {"-h", "--help"} & {name, *arguments} else 2)
    set_up()
    if name in plain:
        plain[name]()
    else:
        with_arguments[name](*arguments)


if __name__ == "__main__":
    main()
