import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from functools import partial
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest

import ptapower as pp
from ptapower.ensemble.draw import Settings, compute_row, row_within
from ptapower.ensemble.workers import local_rows

# The coarse grid keeps these tests quick.
pytestmark = pytest.mark.filterwarnings("ignore:.*near the end of the grid:ptapower.PtapowerWarning")

SETTINGS = {"seed": 3, "lmax": 48, "nside": 16}
DRAWS = 24
ARGUMENTS = ["ensemble", "--pulsars", "9", "--seed", "3", "--lmax", "48", "--nside", "16"]
FORMAT_1 = """# ptapower ensemble --pulsars 10 --draws 2 --seed 0 --lmax 250 --scan --nside 32 --output FILE
draw,delta_nn_deg,l_nn,l_res,l_res_status,l_safe,l_eff,n_pulsars,seed,lmax,scan,nside,format
0,16.900869,11,14,reached,21,4.1655,10,0,250,1,32,1
1,25.662646,7,,not reached,17,3.8992,10,0,250,1,32,1
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A table that one worker made without a break."""
    path = tmp_path_factory.mktemp("ensemble") / "whole.csv"
    pp.run_ensemble(9, DRAWS, path, workers=1, **SETTINGS)
    return path


local_cluster = partial(
    distributed.LocalCluster,
    threads_per_worker=1,
    host="127.0.0.1",
    protocol="tcp",
    scheduler_port=0,
    dashboard_address="127.0.0.1:0",
    worker_dashboard_address="127.0.0.1:0",
)


def first_rows(path, count):
    return path.read_text().splitlines()[1 : count + 2]


def test_a_row_is_the_assessment_of_its_own_seed(whole):
    table = pp.read_ensemble(whole)
    found = pp.assess_array(pp.uniform_array(9, rng=np.random.default_rng([3, 7])), lmax=48, nside=16)
    for name in ("delta_nn_deg", "l_nn", "l_res", "l_safe", "l_eff"):
        assert getattr(table, name)[7] == pytest.approx(getattr(found, name), abs=1e-4)
    assert len(set(table.delta_nn_deg)) == DRAWS


@pytest.mark.parametrize("victim", ["interrupt", "worker", "parent"])
def test_finished_rows_survive_and_a_second_run_resumes(whole, tmp_path, cli, victim):
    path = tmp_path / "table.csv"
    command = [
        sys.executable,
        "-m",
        "ptapower",
        *ARGUMENTS,
        "--draws",
        "5000",
        "--workers",
        "2",
        "--output",
        path,
    ]
    # A background job inherits a shell's deafness to interrupts.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=listen) as process:
        try:
            while process.poll() is None and not (path.exists() and len(first_rows(path, 3)) == 4):
                time.sleep(0.01)
            assert "another run is writing" in cli(*ARGUMENTS, "--draws", 1, "--output", path).error
            workers = [
                p for p in psutil.Process(process.pid).children() if "spawn_main" in " ".join(p.cmdline())
            ]
            target = workers[0].pid if victim == "worker" else process.pid
            os.kill(target, signal.SIGINT if victim == "interrupt" else signal.SIGKILL)
            # The workers hold this pipe too, so it closes only when none is left behind.
            errors = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode != 0 and "Traceback" not in errors
    assert ("run again to resume" in errors) == (victim == "worker")
    assert len(pp.read_ensemble(path).draw) >= 3
    resumed = cli(*ARGUMENTS, "--draws", DRAWS, "--workers", 1, "--output", path, "--json")
    assert resumed.json["draws"] >= DRAWS
    assert first_rows(path, DRAWS) == first_rows(whole, DRAWS)


def test_the_number_of_workers_does_not_matter(whole, tmp_path):
    pp.run_ensemble(9, DRAWS, tmp_path / "table.csv", workers=3, **SETTINGS)
    assert (tmp_path / "table.csv").read_text() == whole.read_text()


def test_a_dask_cluster_gives_the_same_rows(whole, tmp_path, cli):
    with local_cluster(n_workers=2) as cluster:
        run = cli(
            *ARGUMENTS,
            "--draws",
            6,
            "--output",
            tmp_path / "table.csv",
            "--scheduler",
            cluster.scheduler_address,
        )
        assert cluster.scheduler.n_tasks >= 6
    assert run.out.startswith("6 arrays of 9 pulsars")
    assert first_rows(tmp_path / "table.csv", 6) == first_rows(whole, 6)


def test_a_cluster_whose_workers_are_all_dead(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("ptapower.ensemble.cluster._POLL_SECONDS", 0.05)
    monkeypatch.setattr("ptapower.ensemble.cluster._GRACE_SECONDS", 0.1)
    path, over = tmp_path / "table.csv", threading.Event()

    def end_the_worker():
        while not path.exists() and not over.wait(0.01):
            pass
        cluster.scale(0)

    with local_cluster(n_workers=1, processes=False) as cluster:
        threading.Thread(target=end_the_worker).start()
        run = cli(*ARGUMENTS, "--draws", 300, "--output", path, "--scheduler", cluster.scheduler_address)
        over.set()
    assert "notice: The Dask cluster has no workers left" in run.err and run.status == 1
    assert f"is dead. {len(pp.read_ensemble(path).draw)} rows are saved" in run.err


def test_a_cluster_without_workers_and_then_without_its_scheduler(tmp_path):
    with local_cluster(n_workers=0) as cluster:
        where = ["--output", tmp_path / "table.csv", "--scheduler", cluster.scheduler_address]
        command = [sys.executable, "-m", "ptapower", *ARGUMENTS, "--draws", "2", *where]
        process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        first = process.stderr.readline()
    with process:
        try:
            rest = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert first.startswith("notice: The Dask cluster has no workers")
    assert process.returncode == 1
    assert (
        rest == f"error: The Dask scheduler at {where[-1]} was lost. 0 rows are saved; run again to resume\n"
    )


def test_a_scan_that_outgrows_a_workers_share_is_done_with_the_whole_limit(monkeypatch):
    settings = Settings(9, 3, 48, True, None)
    rows = [compute_row(settings, draw) for draw in [0, 1]]
    assert [row.l_res_status for row in rows] == ["reached"] * 2
    assert [row_within(0.02, settings, draw) for draw in [0, 1]] == [rows[0], None]
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", "0.4")  # three interpreters, and 0.02 for each worker
    assert sorted(local_rows(settings, [0, 1], 2)) == rows


def test_all_the_processes_together_stay_within_the_limit(tmp_path):
    """The limit is a little above the plan for two workers."""
    limit_gb = 0.62
    command = [
        sys.executable,
        "-m",
        "ptapower",
        "ensemble",
        "--pulsars",
        "20",
        "--draws",
        "2",
        "--lmax",
        "120",
    ]
    command += ["--scan", "--workers", "2", "--output", tmp_path / "table.csv"]
    peak = 0
    with psutil.Popen(command, env=os.environ | {"PTAPOWER_MEMORY_GB": str(limit_gb)}) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (run, *run.children(recursive=True))))
            time.sleep(0.01)
    assert run.returncode == 0 and limit_gb / 2 < peak / 1e9 <= limit_gb


def test_the_workers_own_interpreters_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", "0.5")
    with pytest.raises(pp.TooLargeError, match="At most workers = 2 would fit"):
        pp.run_ensemble(9, 8, tmp_path / "table.csv", workers=8, **SETTINGS)


def test_notices_are_of_the_whole_table(tmp_path, cli):
    options = ["--pulsars", 9, "--draws", 3, "--lmax", 14, "--no-scan", "--nside", 8, "--workers", 1]
    found = cli("ensemble", *options, "--output", tmp_path / "table.csv", "--json").json
    idle, limited = found["notices"]
    assert idle.startswith("nside has no effect") and limited.startswith(
        "For 3 of 3 arrays ℓ_safe is limited"
    )
    assert found["l_safe"]["count"] == found["l_eff"]["count"] == 0


def test_an_unwritable_output_is_refused_before_the_work(write, cli, monkeypatch):
    monkeypatch.setattr("ptapower.ensemble.draw.assess_array", None)
    assert (
        "cannot be written"
        in cli(*ARGUMENTS, "--draws", 1, "--output", write("file", "") / "table.csv").error
    )


def test_resuming_keeps_finished_rows_and_redoes_a_torn_one(whole, write):
    lines = whole.read_text().splitlines()
    marked = "0,99.0," + lines[2].split(",", 2)[2]
    path = write("table.csv", "\n".join([*lines[:2], marked, lines[3][:-9]]))
    pp.run_ensemble(9, 3, path, workers=1, **SETTINGS)
    assert first_rows(path, 3) == [lines[1], marked, *lines[3:5]]


@pytest.mark.parametrize(
    "change", [{"seed": 4}, {"lmax": 49}, {"nside": 8}, {"scan": False}, {"n_pulsars": 8}]
)
def test_other_settings_are_refused(whole, change):
    before = whole.read_bytes()
    with pytest.raises(pp.InputError, match=f"other settings: {next(iter(change))}"):
        pp.run_ensemble(**{"n_pulsars": 9, **SETTINGS, **change}, draws=DRAWS + 1, output=whole)
    assert whole.read_bytes() == before


def test_another_file_is_not_overwritten(write):
    with pytest.raises(pp.InputError, match="columns of an ensemble"):
        pp.run_ensemble(9, 1, write("thesis.txt", "My thesis\n"), **SETTINGS)
    assert Path("thesis.txt").read_text() == "My thesis\n"


def test_format_1_opens_and_a_later_one_is_refused(write):
    table = pp.read_ensemble(write("table.csv", FORMAT_1))
    assert (table.n_pulsars, table.seed, table.lmax, table.nside) == (10, 0, 250, 32)
    np.testing.assert_array_equal(
        [table.l_res, table.l_safe, table.l_eff], [[14, np.nan], [21, 17], [4.1655, 3.8992]]
    )
    with pytest.raises(pp.InputError, match="newer ptapower"):
        pp.read_ensemble(write("table.csv", FORMAT_1.replace("32,1\n", "32,2\n")))
