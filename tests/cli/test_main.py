"""What all the commands share, and ``ptapower array``."""

import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.cli import COMMANDS

COMMAND = [sys.executable, "-m", "ptapower"]


def test_json_is_alone_on_standard_output(cli):
    run = cli("array", "epta-dr2", "ppta-dr3", "--json")
    assert run.err.startswith("notice: ")
    expected = {"name": "J0030+0451", "ra_deg": 7.625, "dec_deg": 4 + 51.5 / 60}
    assert run.json["pulsars"][0] == pytest.approx(expected)
    assert run.json["n_pulsars"] == len(run.json["pulsars"])


def test_the_plain_output_can_be_read_again(cli, write):
    source = write("table.csv", "name,ra,dec\nmy pulsar,1.5,-0.5\nb,4.5,1.25\n")
    again = pp.read_array(write("saved.txt", cli("array", source, "--angle-unit", "hour").out))
    assert again.names == ("my pulsar", "b")
    assert_allclose(again.ra_deg, [22.5, 67.5])


def test_a_name_cannot_steer_the_terminal(cli, write):
    run = cli("array", write("table.csv", "name,ra_deg,dec_deg\n\x1b[2Ja,1,2\nb,3,4\n"))
    assert r"\x1b[2Ja" in run.out and "\x1b" not in run.out


def test_a_hint_is_given_only_for_its_own_error(cli, write):
    twins = write("table.csv", "name,ra_deg,RA (deg),dec\na,1,2,3\n")
    assert cli("report", twins, "--output", "out").error.endswith("mean the same. Remove or rename one")


@pytest.mark.parametrize("command", COMMANDS)
def test_help_and_bad_options(cli, command):
    assert cli(command, "--help").out.startswith(f"usage: ptapower {command}")
    assert cli(command, "--nonsense").status == 2


def test_the_output_is_utf_8_in_any_locale():
    arguments = [*COMMAND, "resolution", "--help"]
    done = subprocess.run(arguments, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert "ℓ".encode() in done.stdout


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_on_a_terminal_only(cli, write, monkeypatch, terminal):
    monkeypatch.setattr("ptapower._shared.threads.DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    array = write("nine.txt", pp.fibonacci_array(9).summary())
    run = cli("resolution", array, "--nside", 16, "--lmax", 40, "--json")
    assert [label in run.err for label in ("Response", "ℓ_res", "ℓ_safe")] == [terminal] * 3
    assert run.json["n_pulsars"] == 9


@pytest.mark.parametrize(
    "command", [COMMAND, [Path(sys.executable).with_name("ptapower")]], ids=["-m", "script"]
)
def test_ctrl_c_while_the_library_is_imported(command, write):
    write(
        "site/sitecustomize.py",
        "import signal, sys\n"
        "sys.addaudithook(lambda event, args: event == 'import' and args[0] == 'numpy'"
        " and signal.raise_signal(signal.SIGINT))\n",
    )
    # A background job inherits a shell's deafness to interrupts.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    options = {"env": os.environ | {"PYTHONPATH": "site"}, "preexec_fn": listen}
    done = subprocess.run([*command, "array", "uniform-20"], capture_output=True, text=True, **options)
    assert (done.returncode, done.stderr) == (130, "error: interrupted\n")
    library = subprocess.run([sys.executable, "-c", "from ptapower import *"], capture_output=True, **options)
    assert b"KeyboardInterrupt" in library.stderr


def test_a_closed_standard_output(cli, monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    done = subprocess.run([*COMMAND, "array", "epta-dr2"], stdout=writing, stderr=subprocess.PIPE, text=True)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, "error: the output was closed before it was all written\n")
    monkeypatch.setattr(sys, "stdout", None)
    assert cli("array", "uniform-20") == (141, "", done.stderr)


def test_a_closed_standard_error_leaves_the_json_alone(cli, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert cli("array", "epta-dr2", "ppta-dr3", "--json").json["notices"]


def test_the_version(cli):
    assert cli("--version").out == f"ptapower {pp.__version__}\n"
