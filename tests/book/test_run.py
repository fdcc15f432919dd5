"""The commands of run.py that need a browser. test_whole_book.py prints the PDF."""

import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest
from playwright.sync_api import expect

from ptabook.paths import ROOT

RUN = [sys.executable, ROOT / "run.py"]


@pytest.fixture(autouse=True)
def this_environment(monkeypatch):
    monkeypatch.setenv("PTAPOWER_VENV", sys.prefix)


def test_without_a_browser_pdf_says_how_to_get_one():
    done = subprocess.run(
        [*RUN, "pdf"], env=os.environ | {"CHROMIUM": "absent"}, capture_output=True, text=True
    )
    assert done.returncode == 1 and "apt-get install chromium" in done.stderr


def test_lab_opens_a_tutorial_as_a_notebook_in_a_folder_of_its_own(browser, tmp_path):
    folders = {
        f"JUPYTER{name}_DIR": str(tmp_path)
        for name in ("_CONFIG", "_RUNTIME", "LAB_WORKSPACES", "LAB_SETTINGS")
    }
    quiet = ["--LabApp.news_url=None", "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    # The server outlives a killed test unless it is told to stop by itself.
    quiet.append("--ServerApp.shutdown_no_activity_timeout=300")
    command = [*RUN, "lab", "--no-browser", "--allow-root", "--ip=127.0.0.1", "--port=0", *quiet]
    options = {
        "env": os.environ | folders | {"TMPDIR": str(tmp_path)},
        "stderr": subprocess.PIPE,
        "text": True,
        "start_new_session": True,
    }
    with subprocess.Popen(command, **options) as server:
        try:
            found = next(
                filter(None, (re.search(r"(http://127\S+/lab)(\?token=\w+)", line) for line in server.stderr))
            )
            page = browser.new_page()
            page.goto(f"{found[1]}/tree/guide/own-array.md{found[2]}")
            # The cell is there before its text is.
            cell = page.locator(".jp-Notebook .jp-CodeCell").first
            expect(cell).to_contain_text(re.compile(r"%%bash|import "), use_inner_text=True, timeout=120_000)
            # The kernel, which starts meanwhile, leaves the checkout.
            deadline, started = time.monotonic() + 120, psutil.Process(server.pid).children
            while "ptapower-tutorial-" not in str(
                [each.as_dict(["cwd"]) for each in started(recursive=True)]
            ):
                assert time.monotonic() < deadline
                page.wait_for_timeout(200)
        finally:
            os.killpg(server.pid, signal.SIGKILL)
