"""The package as a user gets it. tests/book/test_tutorials.py installs it and uses it."""

import shutil
import subprocess
import sys
import zipfile

from ptabook.paths import ROOT


def test_the_wheel_holds_every_file_of_the_library_and_nothing_of_the_book(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT / "lib", source / "lib", ignore=shutil.ignore_patterns("__pycache__", "*.egg-info"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    library = (source / "lib" / "ptapower").rglob("*")
    files = {path.relative_to(source / "lib").as_posix() for path in library if path.is_file()}
    build = f"from setuptools.build_meta import build_wheel; build_wheel({str(tmp_path)!r})"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name} == files


def test_importing_the_library_loads_neither_matplotlib_nor_jupyter():
    program = "import sys; from ptapower import *; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert "ptapower" in loaded
    assert not {"matplotlib", "IPython", "nbformat", "papermill", "distributed", "pyarrow", "h5py"} & set(
        loaded
    )
