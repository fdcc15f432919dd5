"""A kept run is used while it is current, and never after."""

import time
from types import SimpleNamespace

import nbformat
import pytest

from ptabook import runs
from ptabook.build import extension
from ptabook.build.pages import filled, program, run_program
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
    monkeypatch.setattr(runs, "ROOT", tmp_path)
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
        ("out/result", True),
        ("book/page.md", False),
        ("lib/ptabook/build/search.py", False),
        ("lib/ptapower/__pycache__/b.pyc", False),
    ],
)
def test_what_makes_a_run_stale(project, write, changed, stale):
    result = runs.keep_fresh(project / "out" / "result", lambda: "first")
    write(changed, "new")
    assert runs.keep_fresh(result, lambda: "second").read_text() == ("second" if stale else "first")


def test_a_run_during_an_edit_that_was_undone_is_not_kept(project, write):
    def make():
        write("lib/ptapower/a/b.py", "edited")
        time.sleep(0.05)  # longer than a tick of the file system's clock
        write("lib/ptapower/a/b.py", "old")
        return "edited"

    with pytest.raises(runs.PageError, match=r"b\.py changed while result ran"):
        runs.keep_fresh(project / "result", make)
    assert runs.keep_fresh(project / "result", lambda: "right").read_text() == "right"


def test_a_page_whose_run_has_changed_is_read_again(project, write):
    app = SimpleNamespace(config=SimpleNamespace(page_runs={"a": write("a", "12.1"), "b": write("b", "1")}))
    env = SimpleNamespace(found_docs={"book/a", "book/b"})
    assert env.found_docs <= set(extension.outdated(app, env, set(), set()))
    assert extension.outdated(app, env, set(), set()) == []
    write("a", "17.5")
    assert env.found_docs & set(extension.outdated(app, env, set(), set())) == {"book/a"}


def test_a_change_to_a_stylesheet_has_every_page_written_again(project, write):
    domain = SimpleNamespace(get_objects=list, citations=[])
    env = SimpleNamespace(found_docs={"book/a"}, titles={}, metadata={}, get_domain=lambda _: domain)
    write("book/_static/book.css", "old")
    assert [extension.rewritten(None, env) for _ in range(2)] == [["book/a"], []]
    write("book/_static/book.css", "new")
    assert extension.rewritten(None, env) == ["book/a"]


def run(project, text, announce=lambda: None):
    page = read_notebook(text)
    return filled(page, nbformat.read(run_program(program(page), project / "run.ipynb", announce), 4)).cells


def test_new_prose_needs_no_run_but_new_code_does(project):
    started = []

    def prose(text):
        return run(project, text, lambda: started.append(text))[-1].source

    assert prose(PAGE) == "It is {value}`42`."
    assert prose(PAGE.replace("It is", "We find")) == "We find {value}`42`." and len(started) == 1
    assert prose(PAGE.replace("6 *", "5 *")) == "It is {value}`35`." and len(started) == 2


def test_any_line_of_a_shell_cell_that_fails_stops_the_page(project):
    with pytest.raises(runs.PageError, match="non-zero exit status"):
        run(project, PAGE.replace("x = 6 * 7", "%%bash\nfalse\ntrue"))
    assert not (project / "run.ipynb").exists()


@pytest.mark.usefixtures("users_settings")
def test_a_page_has_its_figure_whatever_the_users_settings(project):
    code = "import matplotlib.pyplot as plt\nx = plt.plot([1, 2])\nplt.show()"
    (figure,) = run(project, PAGE.replace("x = 6 * 7", code))[0].outputs
    assert set(figure.data) == {"image/png", "text/plain"}
