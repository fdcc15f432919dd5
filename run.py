#!/usr/bin/env python3
"""Build, test and open the book. Every command first sets up .venv, if it is missing or out of date.

commands:
  reproduce    check the paper's l_res = 52 and l_eff = 18, in under a minute
  book         compute and render the book, into _build/html; only what has changed is run again
  test         run all the checks; with arguments, run only pytest with them
  page         run the pages whose names are given, and print their text and outputs
  rerun        run a page of the paper for another array: PAGE --array NAME [-p NAME VALUE]...
  lab          open the pages as notebooks in JupyterLab; arguments go to JupyterLab
  pdf          make _build/ptapower.pdf
  bench        run the benchmark; --save stores its figures for the guide
  refresh      rewrite nbval's references: all, or those whose names are given
  floors       test the tool with the lowest versions that pyproject.toml allows
  enterprise   install what the tests against enterprise need; it compiles against SuiteSparse
  store        recompute a chapter's stored results (slow): NAME [ARGUMENTS]...
"""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import subprocess
import sys
import time
import venv
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent
#: An environment that PTAPOWER_VENV names is used as it is.
VENV = Path(os.environ.get("PTAPOWER_VENV") or ROOT / ".venv").absolute()
PYTHON = str(VENV / "bin" / "python")
# It is a check and a baseline. Its dependencies need a compiler, and are left out until `enterprise` is run.
ENTERPRISE = "enterprise-pulsar==3.5.0"
ENTERPRISE_NEEDS = ("scikit-sparse<0.5", "ephem", "six")
#: The tests that take the tool through its main jobs, from files to a report.
MAIN_JOBS = ("tests/test_main_jobs.py", "tests/test_readme.py")
#: Tests run side by side, so each has one thread. They make many large arrays, and the last two settings
#: have glibc reuse their memory, where it would ask the system for new pages each time.
FOR_TESTS = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
}


def environment(**variables: str) -> dict[str, str]:
    """Return the variables that a step runs with."""
    result = {
        **os.environ,
        "VIRTUAL_ENV": str(VENV),
        "PATH": os.pathsep.join([str(VENV / "bin"), os.environ.get("PATH", os.defpath)]),
        # Another kernel called python3 would win if it came first.
        "JUPYTER_PATH": str(VENV / "share" / "jupyter"),
        **variables,
    }
    # Without bytecode, each page's kernel would compile the library anew.
    result.pop("PYTHONDONTWRITEBYTECODE", None)
    return result


def call(*arguments: str | Path, **variables: str) -> int:
    """Run the environment's Python in the project's folder, and return its exit status."""
    with subprocess.Popen([PYTHON, *arguments], cwd=ROOT, env=environment(**variables)) as process:
        while True:
            try:
                return process.wait()
            except KeyboardInterrupt:  # the child has it too, and decides what to do
                continue


def require(*arguments: str | Path, **variables: str) -> None:
    """Run a step, and stop if it fails."""
    if status := call(*arguments, **variables):
        sys.exit(status)


def install(*packages: str) -> None:
    """Install into .venv. uv is the quicker, but only pip reads pip's settings."""
    if call("-m", "uv", "pip", "install", "--quiet", "--compile-bytecode", *packages):
        require("-m", "pip", "install", "--quiet", *packages)


def set_up() -> None:
    """Make .venv match the lock and the package."""
    recipe = b"".join((ROOT / name).read_bytes() for name in ("requirements.txt", "pyproject.toml", "run.py"))
    wanted = hashlib.sha256(recipe + bytes(ROOT)).hexdigest()
    stamp = VENV / "installed"
    if Path(PYTHON).exists() and stamp.exists() and stamp.read_text() == wanted:
        return
    if not (3, 11) <= sys.version_info[:2] <= (3, 14) or os.name == "nt":
        sys.exit("This needs Python 3.11 to 3.14, on Linux or macOS. On Windows, use WSL.")
    print("Setting up .venv", flush=True)
    if not Path(PYTHON).exists() or not (VENV / "bin" / "pip").exists():
        venv.create(VENV, clear=True, symlinks=True, with_pip=True)
    call("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "uv")
    # The lock leaves out rfc3987-syntax, an optional check that adds two seconds to each import of nbformat.
    install("--no-deps", "-r", "requirements.txt")
    install("--no-deps", "-e", ".", ENTERPRISE)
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
    if status := call(VENV / "bin" / "jupyter-book", "build", ".", "-W", "--keep-going", "-q", *options):
        # Sphinx would not read the faulty page again, and so would pass the next time.
        shutil.rmtree(ROOT / "_build" / ".doctrees", ignore_errors=True)
        sys.exit(status)


def book() -> None:
    start = time.monotonic()
    jupyter_book()
    print(f"Built in {time.monotonic() - start:.0f} s. Open {ROOT / '_build' / 'html' / 'index.html'}")


def in_turn(steps: dict[str, tuple[str | Path, ...]]) -> str | None:
    """Run steps until one fails, and return its name. Each one's output is shown when it ends."""
    for name, arguments in steps.items():
        start = time.monotonic()
        done = subprocess.run(
            [PYTHON, *arguments],
            cwd=ROOT,
            env=environment(**FOR_TESTS),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            errors="replace",
        )
        print(f"\n## {name}, in {time.monotonic() - start:.0f} s\n{done.stdout}", end="", flush=True)
        if done.returncode:
            return name
    return None


def test(*arguments: str) -> None:
    if arguments:
        return require("-m", "pytest", *arguments, **FOR_TESTS)
    start = time.monotonic()
    require("-m", "ruff", "check", ".")
    require("-m", "ruff", "format", "--check", ".")
    # Each side has two workers, so that both cores stay busy whichever side ends first.
    in_pairs = ("-m", "pytest", "-q", "--durations", "5", "-n", "2", "--no-loadscope-reorder")
    library: dict[str, tuple[str | Path, ...]] = {
        "import-linter": (VENV / "bin" / "lint-imports", "--no-logo"),
        "The library's tests": (*in_pairs, "--ignore=tests/book", "--ignore=tests/reference"),
    }
    # The build renders the runs that nbval has passed.
    pages: dict[str, tuple[str | Path, ...]] = {
        "The papermill runs": ("-m", "ptabook.build", "arrays"),
        "nbval": (*in_pairs, "tests/reference"),
        "The build": ("run.py", "book"),
        "The book's tests": (*in_pairs, "tests/book", "--book-is-built"),
    }
    types: dict[str, tuple[str | Path, ...]] = {"mypy": ("-m", "mypy")}
    print("Checking the library and the book side by side. It takes some minutes.", flush=True)
    with ThreadPoolExecutor() as pool:
        failed = [name for name in pool.map(in_turn, (library, pages, types)) if name]
    print(f"\nFinished in {time.monotonic() - start:.0f} s")
    sys.exit(f"Failed: {', '.join(failed)}" if failed else None)


def floors() -> None:
    folder = ROOT / "_build" / "floors"
    python = folder / "bin" / "python"
    require("-m", "uv", "venv", "--quiet", "--clear", "--python", PYTHON, folder)
    lowest = ("--resolution", "lowest-direct", "--only-binary", ":all:")
    add = ("-m", "uv", "pip", "install", "--quiet", "--python", python)
    require(*add, *lowest, "-r", "pyproject.toml", "--all-extras")
    require(*add, ".", "pytest", "--reinstall-package", "ptapower")
    settings = ("-o", "addopts=--import-mode=importlib", "-o", "pythonpath=tests", "--noconftest")
    sys.exit(subprocess.call([python, "-m", "pytest", "-q", *settings, *MAIN_JOBS], cwd=ROOT))


def pdf() -> None:
    require("-m", "ptabook.build", "find-browser")
    jupyter_book("--builder", "singlehtml")
    require("-m", "ptabook.build", "pdf")


def lab(*arguments: str) -> None:
    startup = ROOT / "lib" / "ptabook" / "startup.py"
    require("-m", "jupyterlab", "--ServerApp.root_dir=book", *arguments, PYTHONSTARTUP=str(startup))


def store(name: str = "", *arguments: str) -> None:
    modules = sorted((ROOT / "lib" / "ptabook" / "studies").glob("*.py"))
    studies = [path.stem for path in modules if b"__main__" in path.read_bytes()]
    if name not in studies:
        sys.exit(f"store needs one of {', '.join(studies)}")
    require(
        "-m",
        f"ptabook.studies.{name}",
        *arguments,
        **({"PTAPOWER_MEMORY_GB": "14"} if name == "survey" else {}),
    )


def main() -> None:
    plain: dict[str, Callable[[], None]] = {
        "book": book,
        "pdf": pdf,
        "reproduce": lambda: require("-m", "ptabook.build", "reproduce"),
        "floors": floors,
        "enterprise": lambda: install("-c", "requirements.txt", *ENTERPRISE_NEEDS),
    }
    with_arguments: dict[str, Callable[..., None]] = {
        "test": test,
        "lab": lab,
        "bench": lambda *arguments: require("tests/benchmarks/bench.py", *arguments),
        "refresh": lambda *names: require("-m", "ptabook.build", "refresh", *names),
        "page": lambda *names: require("-m", "ptabook.build", "page", *names),
        "rerun": lambda *arguments: require(
            "-m", "ptabook.build", "rerun", *arguments, CALLED_FROM=str(Path.cwd())
        ),
        "store": store,
    }
    name, *arguments = sys.argv[1:] or ["--help"]
    if name not in with_arguments and (name not in plain or arguments):
        print(f"usage: python3 run.py COMMAND\n\n{__doc__}")
        sys.exit(0 if {"-h", "--help"} & {name, *arguments} else 2)
    if not os.environ.get("PTAPOWER_VENV"):
        set_up()
    if name in plain:
        plain[name]()
    else:
        with_arguments[name](*arguments)


if __name__ == "__main__":
    main()
