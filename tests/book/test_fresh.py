"""A kept run is used while it is current, and never after."""

import nbformat
import pytest
from ptabook.build.execute import PageError, run_program

from ptabook import generated
from ptabook.build.pages import filled, program
from ptapower.report.execute import read_notebook

PAGE = """---
jupytext:
  text_representation: {extension: .md, format_name: myst}
kernelspec: {display_name: Python 3, language: python, name: python3}
---
```{code-cell} ipython3
x = 6 * 7
```
It is {eval}`x`.
"""


@pytest.fixture
def project(write, tmp_path, monkeypatch):
    monkeypatch.setattr(generated, "ROOT", tmp_path)
    monkeypatch.setattr(generated, "DATA", tmp_path / "book" / "data")
    for name in ("lib/ptapower/a/b.py", "book/data/c.json", "requirements.txt"):
        write(name, "old")
    return tmp_path


@pytest.mark.parametrize(
    ("changed", "stale"),
    [
        ("lib/ptapower/a/b.py", True),
        ("lib/ptapower/new.mplstyle", True),
        ("book/data/c.json", True),
        ("requirements.txt", True),
        ("lib/ptapower/__pycache__/b.pyc", False),
        ("book/page.md", False),
    ],
)
def test_the_library_the_data_and_the_lock_make_a_result_stale(project, write, changed, stale):
    made, result = [], write("out/result", "")
    generated.keep_fresh([result], lambda: made.append(1))
    write(changed, "new")
    generated.keep_fresh([result], lambda: made.append(2))
    assert made == [1, 2][: 1 + stale]


def test_new_prose_needs_no_run_but_new_code_does_and_a_failure_is_not_kept(project):
    runs = []

    def prose(text):
        page = read_notebook(text)
        run = run_program(program(page), project / "run.ipynb", lambda: runs.append(text))
        return filled(page, nbformat.read(run, 4)).cells[-1].source

    assert prose(PAGE) == "It is {value}`42`."
    assert prose(PAGE.replace("It is", "We find")) == "We find {value}`42`." and len(runs) == 1
    with pytest.raises(PageError, match="ZeroDivisionError"):
        prose(PAGE.replace("`x`", "`x / 0`"))
    assert prose(PAGE.replace("6 *", "5 *")) == "It is {value}`35`." and len(runs) == 3
