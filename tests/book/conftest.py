"""The built book, and a browser that may reach nothing but local files."""

import os
import subprocess
import sys
from functools import cache

import pytest
from bs4 import BeautifulSoup
from playwright.sync_api import expect

from ptabook.build.browser import MISSING, chromium, find_chromium
from ptabook.paths import BUILD, ROOT
from ptabook.runs import keep_fresh

expect.set_options(timeout=60_000)


@pytest.fixture(scope="session")
def build(testrun_uid):
    """Bring a builder's folder up to date, once for all the workers, so that no test reads a stale book."""

    def build(builder):
        def make():
            command = [sys.executable, "-c", f"import run; run.jupyter_book('--builder', {builder!r})"]
            subprocess.run(command, cwd=ROOT, env=os.environ | {"PTAPOWER_VENV": sys.prefix}, check=True)
            return builder

        keep_fresh(BUILD / f"tested-{builder}", make, testrun_uid)
        return BUILD / builder

    return build


@pytest.fixture(scope="session")
def site(build, pytestconfig):
    return BUILD / "html" if pytestconfig.getoption("--book-is-built") else build("html")


@pytest.fixture(scope="session")
def parsed(site):
    """Parse a built page, by its name or its path. The result is shared, and must not be changed."""
    read = cache(lambda path: BeautifulSoup(path.read_bytes(), "html.parser"))
    return lambda page: read(site / f"{page}.html" if isinstance(page, str) else page)


@pytest.fixture(scope="module")
def browser():
    if find_chromium() is None:
        (pytest.fail if os.environ.get("PTAPOWER_REQUIRE_BROWSER") else pytest.skip)(
            f"A browser test. {MISSING}"
        )
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def visit(browser, site):
    """Open a page, by its name or its path.

    An outside request, a failed one or a script error fails the module.
    """
    problems, contexts = [], []

    def note(request):
        if not request.url.startswith(("file:", "blob:", "data:")):
            problems.append(request.url)

    def visit(name, query="", **options):
        contexts.append(browser.new_context(offline=True, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(60_000)
        page.set_default_navigation_timeout(600_000)
        page.on("request", note)
        page.on("requestfailed", lambda request: problems.append(request.url))
        page.on("pageerror", lambda error: problems.append(str(error)))
        page.goto((site / f"{name}.html" if isinstance(name, str) else name).as_uri() + query)
        page.evaluate("window.MathJax?.startup?.promise.then(() => document.fonts.ready).then(() => 0)")
        return page

    yield visit
    for context in contexts:
        context.close()
    assert problems == []


@pytest.fixture
def users_settings(tmp_path, monkeypatch):
    """Settings that would give a kernel no figures, or other ones."""
    profile = tmp_path / "ipython" / "profile_default"
    profile.mkdir(parents=True)
    (profile / "ipython_kernel_config.py").write_text("c.InlineBackend.figure_formats = ['svg']\n")
    monkeypatch.setenv("IPYTHONDIR", str(profile.parent))
    monkeypatch.setenv("MPLBACKEND", "Agg")
