"""No output of any command replaces a file that the command was given, or a file of another kind."""

import re
import shutil
from pathlib import Path

import pytest

import ptapower as pp
from ptapower._shared.files import output_path
from ptapower.cli import COMMANDS

#: Each command's input, and the names that each of its outputs can have.
OUTPUTS = {
    "correlate": ("a.summary", {"--output": "x.summary", "--pairs": "x.csv", "--covariance": "x.npy"}),
    "spectrum": ("a.summary", {"--table": "x.csv x.ecsv x.tex", "--picture": "x.png x.pdf x.svg"}),
    "map": ("a.summary", {"--output": "x.fits x.fits.gz", "--table": "x.csv x.tex", "--picture": "x.png"}),
    "search": ("a.summary", {"--output": "x.fits", "--table": "x.csv x.tex", "--picture": "x.png"}),
    "forecast": ("a.summary", {"--map": "x.fits x.png", "--table": "x.csv x.tex"}),
    "ensemble": ("--pulsars 3 --draws 1", {"--output": "x.csv"}),
    "report": ("a.summary", {"--output": "x"}),
}
CASES = [
    (command, flag, name)
    for command, (_, outputs) in OUTPUTS.items()
    for flag, names in outputs.items()
    for name in names.split()
    if command != "report"
]
POSITIONS = "name,ra_deg,dec_deg\nP01,1,2\nP02,30,40\n"


@pytest.fixture(autouse=True)
def summary(write, rich_summary):
    pp.write_summary("a.summary", rich_summary)


def arguments(command, flag, name):
    needed = ["--pairs", "pairs.csv"] if flag == "--covariance" else []
    return command, *OUTPUTS[command][0].split(), flag, name, *needed


@pytest.mark.parametrize("command", COMMANDS)
def test_every_output_is_tested_here(cli, command):
    flags = set(re.findall(r"--(?:output|table|picture|map)(?= [A-Z])", cli(command, "--help").out))
    assert flags <= OUTPUTS.get(command, ("", {}))[1].keys()


@pytest.mark.parametrize(("command", "flag", "name"), CASES)
def test_a_file_of_another_kind_is_kept(cli, rich_files, command, flag, name):
    for contents in (POSITIONS.encode(), rich_files[0].read_bytes()):
        Path(name).write_bytes(contents)
        assert f"{name} is not replaced" in cli(*arguments(command, flag, name)).error
        assert Path(name).read_bytes() == contents


@pytest.mark.parametrize(("command", "flag"), sorted({case[:2] for case in CASES}))
def test_the_ending_of_another_kind_is_refused(cli, command, flag):
    assert "so end it in" in cli(*arguments(command, flag, "x.html")).error
    assert not Path("x.html").exists()


@pytest.mark.parametrize(
    "line",
    [
        "correlate a.summary --output a.summary",
        "spectrum a.summary --array results.csv --table results.csv",
        "map a.summary --null-draws=results.csv --table ./results.csv",
        "search a.summary --skies sky.fits.gz --output sky.fits.gz",
    ],
)
def test_a_file_that_was_given_is_kept_even_if_it_is_of_the_same_kind_and_not_read(cli, write, line):
    write("results.csv", "band,p_value\n1,0.5\n")
    shutil.copy(Path(__file__).parents[1] / "io" / "map-1.fits.gz", "sky.fits.gz")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert "also an input" in cli(*line.split()).error
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("map a.summary --output x.fits", "x.png"),
        ("report a.summary --output x", "x/report.html"),
        ("report a.summary --output x", "x/report.ipynb"),
    ],
)
def test_an_output_that_the_user_did_not_name_replaces_nothing_either(cli, write, line, name):
    path = write(name, "my own work")
    assert f"{name} is not replaced" in cli(*line.split()).error
    assert path.read_text() == "my own work"


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
@pytest.mark.parametrize(
    ("line", "kinds"),
    [
        ("correlate a.summary --output x --pairs x.csv --covariance x.npy", "summary pairs covariance"),
        ("spectrum a.summary --draws 100 --table x.csv --picture x.svg", "table picture"),
        ("map a.summary --draws 100 --nside 2 --output x.fits.gz --table x.csv", "map table"),
        ("search a.summary --known-noise --output x.fits --table x.ecsv", "map table"),
        ("forecast a.summary --log10-amplitude=-14 --map x.fits", "map"),
        ("ensemble --pulsars 3 --draws 1 --workers 1 --output x.csv", "ensemble"),
    ],
)
def test_a_second_run_may_replace_what_the_first_wrote(cli, few_skies, line, kinds):
    assert cli(*line.split()).status == 0
    for name, kind in zip(re.findall(r"\bx\S*", line), kinds.split(), strict=True):
        assert output_path(name, kind).stat().st_size
