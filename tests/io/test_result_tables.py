"""Tables of results, read back by other programs."""

import csv
import shutil
import subprocess

import numpy as np
import pytest
from astropy.table import Table

from ptapower._shared.files import output_path
from ptapower.io.result_tables import Column, write_table

COLUMNS = [
    Column("name", "Name"),
    Column("ra_deg", "RA", "deg"),
    Column("level", r"$C_\ell/C_0$ [90\% interval]", error="interval"),
    Column("power", "Power", "s2", error="error"),
    Column("p_value", "$p$", floor=1 / 4001),
    Column("limit", "$h_0$ limit"),
]
ROWS = [
    {"name": "7–250", "ra_deg": 187.71, "level": 0.0672, "interval": (0.0, 2.77), "p_value": 1 / 4001},
    {
        "name": r"[a]_50% & \x{é}星",
        "power": 4.804e-30,
        "error": 2.99e-30,
        "p_value": 0.1234,
        "limit": 7.31e-15,
    },
    {"name": "=1+1", "level": np.nan, "interval": None, "p_value": None, "limit": np.inf},
]
CAPTION = "Limits on C_ℓ/C_0 at 95%, for my_array #2 with γ = 13/3 and p ≤ 0.1."


def written(path):
    write_table(path, COLUMNS, ROWS, CAPTION)
    return output_path(path, "table")  # a second run may replace it


def test_csv_has_every_digit_and_no_formula(tmp_path):
    first, second, third = csv.DictReader(written(tmp_path / "t.csv").read_text("utf-8").splitlines())
    expected = ["7-250", "187.71", "0.0672", "0.0", "2.77", "", "", str(1 / 4001), "True", ""]
    assert list(first.values()) == expected
    assert (second["name"], second["error"], second["p_value_is_bound"]) == (
        ROWS[1]["name"],
        "2.99e-30",
        "False",
    )
    assert (third["name"], third["interval_high"]) == ("'=1+1", "")


def test_ecsv_has_units_and_the_caption(tmp_path):
    table = Table.read(written(tmp_path / "t.ecsv"))
    assert {name: str(table[name].unit) for name in table.columns if table[name].unit} == {
        "ra_deg": "deg",
        "power": "s2",
        "error": "s2",
    }
    assert (table.meta["caption"], table["limit"].tolist()) == (CAPTION, [None, 7.31e-15, np.inf])


def test_latex_rounds_each_number_and_escapes_text(tmp_path):
    lines = written(tmp_path / "t.tex").read_text("utf-8").splitlines()
    assert [line for line in lines if " & " in line][:3] == [
        r"Name & RA (deg) & $C_\ell/C_0$ [90\% interval] & Power (s$^2$) & $p$ & $h_0$ limit \\",
        r"7--250 & $187.7$ & $0.1\;[0.0, 2.8]$ & --- & $\le0.00025$ & --- \\",
        r"{[}a]\_50\% \& \textbackslash{}x\{é\}U+661F & --- & --- & $(4.8 \pm 3.0)\times10^{-30}$ & $0.12$ & "
        r"$7.3\times10^{-15}$ \\",
    ]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is absent")
def test_latex_compiles_with_no_package(tmp_path):
    written(tmp_path / "t.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{t}\end{document}")
    done = subprocess.run(["pdflatex", "-halt-on-error", "paper.tex"], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stdout
