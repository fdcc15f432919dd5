"""Every line of a built tutorial is pasted, in order, in an empty folder, with only the tool installed."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from ptabook.build.pages import TUTORIALS
from ptabook.paths import ROOT

INSTALL = "python3 -m pip install "
# Shell blocks go to bash. The others go to one Python prompt, a line at a time, as a paste does.
PASTE = """
import code, importlib.util, json, subprocess, sys

class Prompt(code.InteractiveConsole):
    def showtraceback(self, *_, **__):
        raise
    showsyntaxerror = showtraceback

assert importlib.util.find_spec("ptabook") is None
prompt = Prompt()
for language, text in json.load(sys.stdin):
    if language == "sh":
        subprocess.run(["bash", "-e", "-c", text], check=True)
    else:
        for line in [*text.splitlines(), ""]:
            prompt.push(line)
"""


def blocks(page):
    """Return the language and the text of each block of code, folded or not."""
    languages = {"highlight-sh": "sh", "highlight-python": "python", "highlight-ipython3": "python"}
    found = page.select(", ".join(f"article .{name}" for name in languages))
    return [(languages[block["class"][0]], block.pre.text.strip()) for block in found]


def lend_bytecode(environment):
    """Spare a new environment the compiling of its packages. Python checks each file against its source."""
    ours = Path(sysconfig.get_path("purelib"))
    theirs = environment / ours.relative_to(sys.prefix)
    for folder, _, files in os.walk(theirs):
        compiled = ours / os.path.relpath(folder, theirs) / "__pycache__"
        if compiled.is_dir() and "__init__.py" in files:
            shutil.copytree(
                compiled, Path(folder, "__pycache__"), copy_function=os.symlink, dirs_exist_ok=True
            )


@pytest.fixture(scope="module")
def installed(parsed, tmp_path_factory):
    """The variables of a new environment, made by the line with which every tutorial starts."""
    (line,) = {blocks(parsed(f"book/{name}"))[0][1] for name in TUTORIALS}
    assert line.startswith(INSTALL)
    folder = tmp_path_factory.mktemp("user")
    checkout, scripts = folder / "checkout", folder / "env" / "bin"
    shutil.copytree(
        ROOT / "lib", checkout / "lib", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, checkout)
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", scripts.parent], check=True)

    # uv takes the line's arguments in a tenth of pip's time, but only pip reads pip's settings.
    wanted = ["-c", ROOT / "requirements.txt", *shlex.split(line.removeprefix(INSTALL))]
    python = ["--python", scripts / "python"]
    if subprocess.run(
        [sys.executable, "-m", "uv", "pip", "install", *python, *wanted], cwd=checkout
    ).returncode:
        subprocess.run([sys.executable, "-m", "pip", *python, "install", *wanted], cwd=checkout, check=True)
    shutil.rmtree(checkout)
    lend_bytecode(scripts.parent)
    kept = {key: value for key, value in os.environ.items() if key.endswith("_NUM_THREADS")}
    yield kept | {"PATH": f"{scripts}{os.pathsep}{os.defpath}", "HOME": str(folder), "LANG": "C.UTF-8"}
    shutil.rmtree(folder)


@pytest.mark.parametrize("name", TUTORIALS)
def test_a_pasted_tutorial_prints_what_the_page_shows(parsed, installed, tmp_path, name):
    page = parsed(f"book/{name}")
    done = subprocess.run(
        ["python3", "-u", "-c", PASTE],
        input=json.dumps(blocks(page)[1:]),
        cwd=tmp_path,
        env=installed,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stderr
    shown = [line for output in page.select(".cell_output .stream pre") for line in output.text.splitlines()]
    assert shown and [line for line in shown if line not in done.stdout + done.stderr] == []
    for report in tmp_path.glob("*/report.html"):
        assert "data:image/png" in report.read_text(encoding="utf-8")
