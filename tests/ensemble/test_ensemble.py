import gc
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import nullcontext
from functools import partial
from pathlib import Path

import distributed
import numpy as np
import psutil
import pytest

import ptapower as pp
from ptapower.ensemble import _gathered, compute_row

# The coarse grid keeps these tests quick.
pytestmark = pytest.mark.filterwarnings("ignore:.*near the end of the grid:ptapower.PtapowerWarning")

SETTINGS = {"seed": 3, "lmax": 48, "nside": 16}
DRAWS = 8
ARGUMENTS = ["ensemble", "--pulsars", "9", "--seed", "3", "--lmax", "48", "--nside", "16"]
COMMAND = [sys.executable, "-m", "ptapower", *ARGUMENTS]
STORED = Path(__file__).with_name("ensemble-1.csv")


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
    command = [*COMMAND, "--draws", "5000", "--workers", "2", "--output", path]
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


def test_the_workers_own_interpreters_count_towards_the_limit(tmp_path, monkeypatch):
    monkeypatch.setenv("PTAPOWER_MEMORY_GB", "0.45")
    with pytest.raises(pp.TooLargeError, match="At most workers=2 would fit"):
        pp.run_ensemble(9, 8, tmp_path / "table.csv", workers=8, **SETTINGS)


def test_notices_are_of_the_whole_table(tmp_path, cli):
    options = ["--pulsars", 9, "--draws", 3, "--lmax", 14, "--no-scan", "--nside", 8, "--workers", 1]
    found = cli("ensemble", *options, "--output", tmp_path / "table.csv", "--json").json
    limited, idle = found["notices"]
    assert idle.startswith("--nside has no effect") and limited.startswith(
        "For 3 of 3 arrays ℓ_safe is limited"
    )
    assert found["l_safe"]["count"] == found["l_eff"]["count"] == 0


def test_an_unwritable_output_is_refused_before_the_work(write, cli, monkeypatch):
    monkeypatch.setattr("ptapower.ensemble.assess_array", None)
    assert (
        "cannot be written"
        in cli(*ARGUMENTS, "--draws", 1, "--output", write("file", "") / "table.csv").error
    )


def test_resuming_keeps_finished_rows_and_redoes_a_torn_one(whole, write):
    lines = whole.read_text().splitlines()
    marked = "0,99.0," + lines[2].split(",", 2)[2]
    path = write("table.csv", "\n".join([*lines[:2], marked, "# Mine", lines[3][:-9]]))
    pp.run_ensemble(9, 3, path, workers=1, **SETTINGS)
    assert first_rows(path, 4) == ["# Mine", lines[1], marked, *lines[3:5]]


@pytest.mark.parametrize(
    "change", [{"seed": 4}, {"lmax": 49}, {"nside": 8}, {"scan": False}, {"n_pulsars": 8}]
)
def test_other_settings_are_refused(whole, change):
    before = whole.read_bytes()
    with pytest.raises(pp.InputError, match=f"other settings: {next(iter(change))}"):
        pp.run_ensemble(**{"n_pulsars": 9, **SETTINGS, **change}, draws=DRAWS + 1, output=whole)
    assert whole.read_bytes() == before


def test_another_file_is_not_overwritten(write):
    with pytest.raises(pp.InputError, match="not a table of random arrays"):
        pp.run_ensemble(9, 1, write("thesis.txt", "My thesis\n"), **SETTINGS)
    assert Path("thesis.txt").read_text() == "My thesis\n"


def test_a_stored_table_of_format_1_opens_and_resumes(tmp_path):
    table = Path(shutil.copy(STORED, tmp_path))
    stored = pp.read_ensemble(table)
    assert (stored.n_pulsars, stored.seed, stored.lmax, stored.nside) == (6, 7, 60, None)
    assert (stored.draw.tolist(), stored.l_eff.tolist()) == ([0, 1, 2], [2.2679, 0.886, 0.7912])
    resumed = pp.run_ensemble(6, 4, table, seed=7, lmax=60, workers=1)
    fresh = pp.run_ensemble(6, 4, tmp_path / "fresh.csv", seed=7, lmax=60, workers=1)
    for column in ("delta_nn_deg", "l_nn", "l_res", "l_safe", "l_eff"):
        np.testing.assert_array_equal(getattr(resumed, column)[:3], getattr(stored, column))
        np.testing.assert_allclose(getattr(resumed, column), getattr(fresh, column), atol=2e-4)


def test_a_table_that_a_spreadsheet_has_saved_opens(write):
    text = "My arrays\n" + STORED.read_text().replace(",", ";").replace(".", ",").replace("\n", "\r\n")
    assert pp.read_ensemble(write("table.csv", text, "utf-8-sig")).l_eff.tolist() == [2.2679, 0.886, 0.7912]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (",,1\n", ",,2\n", "line 3: .* newer ptapower"),
        ("13.406018", "13,406018", "line 4"),
        ("0.886,6,7", "0.886,6,8", "line 4: the settings are not those"),
        (",reached,13,", ",,13,", "line 3: l_res_status cannot be ''"),
        ("\n2,", "\n1,", "line 5: draw 1 is repeated"),
    ],
)
def test_a_damaged_or_later_table_is_refused(write, old, new, message):
    with pytest.raises(pp.InputError, match=message):
        pp.read_ensemble(write("table.csv", STORED.read_text().replace(old, new)))


# ---- Dask. Each cluster is the test's own, on the loopback interface.

TINY = ["ensemble", "--pulsars", 5, "--lmax", 30, "--no-scan"]


def saved(path):
    return max(len(path.read_text().splitlines()) - 2, 0) if path.exists() else 0


@pytest.mark.parametrize("where", ["locally", "on a cluster"])
def test_a_refusal_for_memory_is_never_stored(tmp_path, cli, monkeypatch, where):
    """Draw 1 has a close pair, for which the exact scan needs a longer reference than draw 0."""
    path = tmp_path / "table.csv"
    options = ["ensemble", "--pulsars", 9, "--seed", 3, "--lmax", 48, "--draws", 2, "--output", path]
    with local_cluster(n_workers=1, processes=False) if where != "locally" else nullcontext() as cluster:
        options += ["--scheduler", cluster.scheduler_address] if cluster else ["--workers", 1]
        monkeypatch.setenv("PTAPOWER_MEMORY_GB", "0.025")
        assert "too low for 1 of the draws (1)" in cli(*options).error
        assert pp.read_ensemble(path).draw.tolist() == [0]
        monkeypatch.delenv("PTAPOWER_MEMORY_GB")
        assert cli(*options).status == 0
    assert pp.read_ensemble(path).l_res_status == ("reached", "reached")


def test_a_cluster_gives_the_same_rows(whole, tmp_path, cli):
    path = tmp_path / "table.csv"
    with local_cluster(n_workers=2, processes=False) as cluster:
        run = cli(*ARGUMENTS, "--draws", DRAWS, "--output", path, "--scheduler", cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= DRAWS
    assert run.out.startswith(f"{DRAWS} arrays of 9 pulsars")
    assert path.read_text() == whole.read_text()


def test_a_saved_draw_is_not_computed_again_when_the_worker_is_replaced(tmp_path, cli, monkeypatch):
    path, marks, repeated = tmp_path / "table.csv", [10, 20], []

    def watched(settings, draw):
        if path.exists() and f"\n{draw}," in path.read_text():
            repeated.append(draw)
        return compute_row(settings, draw)

    def replacing_the_worker(client, *arguments):
        for row in _gathered(client, *arguments):
            yield row
            if marks and saved(path) >= marks[0]:
                # Messages arrive in order, so after this one the scheduler has heard of every released row.
                client.submit(int, pure=False).result()
                (worker,) = cluster.scheduler.workers
                # The scheduler is not asked to save what the worker holds.
                cluster.sync(cluster.scheduler.remove_worker, worker, stimulus_id="test")
                cluster.scale(len(cluster.worker_spec) + 1)
                del marks[0]

    monkeypatch.setattr("ptapower.ensemble.compute_row", watched)
    monkeypatch.setattr("ptapower.ensemble._gathered", replacing_the_worker)
    with local_cluster(n_workers=1, processes=False) as cluster:
        run = cli(*TINY, "--draws", 40, "--output", path, "--scheduler", cluster.scheduler_address)
    assert (run.status, saved(path), marks, repeated) == (0, 40, [], [])


def test_the_end_of_every_worker_is_an_error_even_amid_a_fetch(tmp_path, cli, monkeypatch, caplog):
    monkeypatch.setattr("ptapower.ensemble._GRACE_SECONDS", 0.1)
    monkeypatch.setattr("ptapower.ensemble._FETCH_SECONDS", 0.5)
    path, fetch = tmp_path / "table.csv", distributed.Future.result

    def end_the_workers_first(future, timeout=None):
        for worker in list(cluster.scheduler.workers) * (saved(path) == 3):
            cluster.sync(cluster.scheduler.remove_worker, worker, stimulus_id="test")
        assert timeout, "this would block for ever"
        return fetch(future, timeout)

    monkeypatch.setattr(distributed.Future, "result", end_the_workers_first)
    with local_cluster(n_workers=1, processes=False) as cluster:
        run = cli(*TINY, "--draws", 10_000, "--output", path, "--scheduler", cluster.scheduler_address)
    assert "notice: The Dask cluster has no workers left" in run.err
    assert "Every worker of the Dask cluster is dead. 3 rows are saved" in run.error
    gc.collect()
    assert "AllExit" not in caplog.text


def test_a_worker_with_another_version_is_refused(tmp_path, cli):
    package = shutil.copytree(Path(pp.__file__).parent, tmp_path / "other" / "ptapower")
    with (package / "arrays" / "truncation.py").open("a") as stream:
        stream.write("# Changed.\n")
    path, environment = tmp_path / "table.csv", os.environ | {"PYTHONPATH": str(package.parent)}
    with local_cluster(n_workers=0) as cluster:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--no-nanny", "--nthreads=1", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        with subprocess.Popen(command, env=environment, cwd=tmp_path, stderr=subprocess.DEVNULL) as worker:
            try:
                run = cli(*TINY, "--draws", 2, "--output", path, "--scheduler", cluster.scheduler_address)
            finally:
                worker.kill()
    assert "A worker has another version of ptapower" in run.error and saved(path) == 0


def test_a_cluster_without_workers_and_then_without_its_scheduler(tmp_path):
    with local_cluster(n_workers=0) as cluster:
        where = ["--output", tmp_path / "table.csv", "--scheduler", cluster.scheduler_address]
        process = subprocess.Popen([*COMMAND, "--draws", "2", *where], stderr=subprocess.PIPE, text=True)
        first = process.stderr.readline()
    with process:
        try:
            rest = process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert first.startswith("notice: The Dask cluster has no workers")
    lost = f"error: The Dask scheduler at {where[-1]} was lost. 0 rows are saved; run again to resume\n"
    assert (process.returncode, rest) == (1, lost)
