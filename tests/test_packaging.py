"""The package as a user gets it, away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from ptabook.paths import ROOT


def run(*command, cwd=None, check=True):
    environment = {
        key: value
        for key, value in os.environ.items()
        if key not in ("PYTHONPATH", "JUPYTER_PATH", "PYTHONDONTWRITEBYTECODE")
    }
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0 or not check, done.stderr
    return done


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """A git repository with the package as it stands, committed or not."""
    folder = tmp_path_factory.mktemp("repository")
    shutil.copytree(ROOT / "lib", folder / "lib", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder)
    who = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for arguments in (("init",), ("add", "."), (*who, "commit", "-m", "The package")):
        run("git", *arguments, cwd=folder)
    return folder


def install(python, *wanted):
    """uv is the quicker, but only pip reads pip's settings."""
    if run(sys.executable, "-m", "uv", "pip", "install", "--python", python, *wanted, check=False).returncode:
        run(sys.executable, "-m", "pip", "--python", python, "install", *wanted)


def test_a_report_from_an_installed_wheel_and_the_same_files_from_git(repository, tmp_path):
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, repository)
    (wheel,) = tmp_path.glob("*.whl")
    packed = zipfile.ZipFile(wheel)
    assert not [name for name in packed.namelist() if not name.startswith("ptapower")]
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "env")
    python = tmp_path / "env" / "bin" / "python"
    install(python, "-c", ROOT / "requirements.txt", f"ptapower[report] @ {wheel.as_uri()}")

    (tmp_path / "names.txt").write_text("J0030+0451 J0437-4715 J1012+5307 J1713+0747 J1909-3744\n")
    run(python.with_name("ptapower"), "report", "names.txt", "--lmax", "30", "--output", "out", cwd=tmp_path)
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "5 pulsars, 10 pairs" in page and "data:image/png" in page

    install(python, "--no-deps", "--target", tmp_path / "git", f"ptapower @ git+{repository.as_uri()}")
    for name in (name for name in packed.namelist() if name.startswith("ptapower/")):
        assert (tmp_path / "git" / name).read_bytes() == packed.read(name)
    shutil.rmtree(tmp_path / "env")


def test_importing_the_library_loads_neither_matplotlib_nor_jupyter():
    program = "import sys; from ptapower import *; print(*sys.modules)"
    loaded = run(sys.executable, "-c", program).stdout.split()
    assert "ptapower" in loaded
    assert not {"matplotlib", "IPython", "nbformat", "papermill", "distributed", "pyarrow", "h5py"} & set(
        loaded
    )
