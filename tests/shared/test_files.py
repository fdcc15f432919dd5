import os
from pathlib import Path

import pytest

import ptapower as pp
from ptapower._shared.files import guarded, input_path, output_path, together, write_whole


@pytest.mark.parametrize(
    ("path", "folder", "cause"),
    [
        ("old", False, "it is a folder"),
        ("old/file", True, "it is not a folder"),
        ("new/file", False, "there is no folder new"),
        ("old/file/below/it", False, "Not a directory"),
        ("x" * 300, False, "too long"),
    ],
    ids=range(5),
)
def test_an_output_that_cannot_be_written(write, path, folder, cause):
    write("old/file", "kept")
    with pytest.raises(pp.InputError, match=f"cannot be written: .*{cause}"):
        output_path(path, folder=folder)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_a_read_only_folder(tmp_path):
    tmp_path.chmod(0o500)
    with pytest.raises(pp.InputError, match="Permission denied"):
        output_path(tmp_path / "file")


def test_the_check_leaves_nothing_behind(write):
    path = write("file", "kept")
    assert [output_path(path), output_path("new/deep", folder=True)] == [path, Path("new/deep")]
    assert (list(Path().iterdir()), path.read_text()) == ([path], "kept")


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("steps", [(input_path, output_path), (output_path, input_path), (output_path,) * 2])
def test_an_output_is_no_input_and_no_other_output_under_any_name(write, link, steps):
    link(write("data", "kept"), "alias")
    with guarded():
        steps[0]("data")
        with pytest.raises(pp.InputError, match=r"alias .* it is (also an input|another output)"):
            steps[1]("alias")


def test_files_are_written_all_or_none(write):
    old = write("first", "old")
    with pytest.raises(pp.InputError, match="missing/second"), together():
        write_whole({old: "new"})
        write_whole({Path("missing/second"): "new"})
    assert (list(Path().iterdir()), old.read_text()) == ([old], "old")
