"""Fixtures that many tests share."""

import gc
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from rich_residuals import rich_pulsars

import ptapower as pp
from ptabook.paths import ROOT
from ptapower.analysis.search import weighing
from ptapower.cli import main

# A worker holds millions of small objects, which are slow to collect at the usual rate.
gc.set_threshold(100_000, 50, 100)


def pytest_addoption(parser):
    parser.addoption(
        "--book-is-built", action="store_true", help="test _build/html without building it first"
    )


def pytest_collection_modifyitems(items):
    """Start the slowest files first, so that no worker is left with one of them at the end."""
    slowest = ("whole_book", "tutorials", "report", "ensemble", "published", "main_jobs", "docstrings")
    items.sort(key=lambda item: item.path.stem.removeprefix("test_") not in slowest)


def pytest_collection_finish():
    """What has been imported lives to the end, so the garbage collector need not look at it again."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared_data():
    """The folder of outside data that may stand beside the checkout. It is not part of the project."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data in ../shared/data is absent")
    return folder


@pytest.fixture(scope="session")
def small():
    """The exact response of 9 pulsars, which have 36 pairs, to ℓ = 20."""
    return pp.harmonic_response(pp.uniform_array(9, rng=0), 20)


@pytest.fixture(params=["one variance", "per pair", "full"])
def noise(request, small):
    """Each kind of `noise_cov` for `small`, and the same as a dense matrix."""
    rng, count = np.random.default_rng(1), small.n_pairs
    if request.param == "one variance":
        return 0.01, 0.01 * np.eye(count)
    if request.param == "per pair":
        variances = rng.uniform(0.002, 0.05, count)
        return variances, np.diag(variances)
    root = rng.normal(size=(count, 2 * count))
    return (0.01 * root @ root.T / count,) * 2


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Write a file in the test's own folder, which becomes the working one."""
    monkeypatch.chdir(tmp_path)

    def write(name, text, encoding="utf-8"):
        path = Path(name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


class Run(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def error(self):
        """The message of a run that failed as it should: with one line, and no result."""
        assert (self.status, self.out) == (1, "")
        (line,) = (line for line in self.err.splitlines() if not line.startswith("notice: "))
        assert line.startswith("error: ")
        return line


@pytest.fixture
def cli(capsys):
    """Run the command line in this process."""

    def run(*arguments):
        return Run(main([str(argument) for argument in arguments]), *capsys.readouterr())

    return run


@pytest.fixture
def few_skies(monkeypatch):
    """Shorten a search, for a test that does not depend on how precise its limits on the sky are."""
    monkeypatch.setattr(weighing, "_ENOUGH_SKIES", weighing.FEWEST_SKIES)
    monkeypatch.setattr(weighing, "_ROUNDS_FOR_LIMITS", 1)


@pytest.fixture(scope="session")
def rich():
    return rich_pulsars(4)


@pytest.fixture(scope="session")
def rich_summary(rich):
    return pp.correlate(rich, frequencies=5, dm_convention="enterprise", red_noise="separate")


@pytest.fixture(scope="session")
def rich_files(rich, tmp_path_factory):
    return pp.write_residuals(tmp_path_factory.mktemp("rich"), rich)
