import gzip
import io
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
    path = write("file", "")
    assert [output_path(path), output_path("new/deep", folder=True)] == [path, Path("new/deep")]
    assert (list(Path().iterdir()), path.read_text()) == ([path], "")


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize("steps", [(input_path, output_path), (output_path, input_path), (output_path,) * 2])
def test_an_output_is_no_input_and_no_other_output_under_any_name(write, link, steps):
    link(write("data", ""), "alias")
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


def picture(ending):
    from matplotlib.figure import Figure

    Figure().savefig(stream := io.BytesIO(), format=ending)
    return stream.getvalue()


MAP = (Path(__file__).parents[1] / "io" / "map-1.fits.gz").read_bytes()
OURS = [
    ("summary", "a.summary", (Path(__file__).parents[1] / "io" / "format-1.summary").read_bytes()),
    ("pairs", "a.csv", b"psr_a,psr_b,xi_deg,rho,sigma\nA,B,1,2,3\n"),
    ("table", "a.csv", b"band,cl_over_c0,error,p_value\n1,0.1,0.2,0.5\n"),
    ("map", "a.fits.gz", MAP),
    ("map", "a.fits", gzip.decompress(MAP)),
    *(("picture", f"a.{ending}", ending) for ending in ("png", "pdf", "svg")),
]
THEIRS = [
    b"name,ra_deg,dec_deg\nA,1,2\n",
    b"psr_a,psr_b,rho,sigma\nA,B,1,2\n",
    b"\\documentclass{article}\n\\begin{table}",
    b"%PDF-1.5\n%\xd0\xd4\xc5\xd8\n/Creator (Matplotlib)",
    b"SIMPLE  =   T  EXTNAME = 'GALAXIES'",
    b"ARROW1",
]


@pytest.mark.parametrize(("kind", "name", "contents"), OURS, ids=[name for _, name, _ in OURS])
def test_only_a_file_of_the_same_kind_or_an_empty_one_is_replaced(tmp_path, kind, name, contents):
    path = tmp_path / name
    for replaceable in (b"", contents if isinstance(contents, bytes) else picture(contents)):
        path.write_bytes(replaceable)
        assert output_path(path, kind) == path
    for other in THEIRS + [data for each, _, data in OURS if each not in (kind, "picture")]:
        path.write_bytes(other)
        with pytest.raises(pp.InputError, match="is not replaced, since it is not a"):
            output_path(path, kind)


@pytest.mark.parametrize(
    ("kind", "good", "bad", "advice"),
    [
        ("map", "sky.FITS", "sky.png", ".fits or .fit or .fits.gz"),
        ("map or picture", "sky.png", "sky.jpg", ".pdf or .svg"),
        ("summary", "array.v2", "array.csv", ".summary"),
        ("table", "t.tex", "t", ".csv or .ecsv or .tex"),
    ],
)
def test_an_ending_must_suit_the_kind(tmp_path, kind, good, bad, advice):
    assert output_path(tmp_path / good, kind).name == good
    with pytest.raises(pp.InputError, match=f"end it in .*{advice}$"):
        output_path(tmp_path / bad, kind)
