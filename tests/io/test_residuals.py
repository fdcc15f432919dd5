"""Files of residuals, noise dictionaries and summaries, and the command that joins them."""

import json
import os
import pickle
import shutil
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from matplotlib.figure import Figure
from pyarrow import feather

import ptapower as pp
from ptapower import plot

FORMAT_1 = Path(__file__).with_name("format-1.summary")
MODEL = ("--frequencies", 5, "--dm-convention", "enterprise")
GIVEN = ("--red-noise", "separate")


@pytest.fixture
def folder(rich_files, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Path(shutil.copytree(rich_files[0].parent, "data"))


def write_hdf5(path, pulsar):
    with h5py.File(path, "w") as file:
        file["Name"], file["Pulsar sky position"] = [pulsar.name.encode()], pulsar.direction
        file["TOAs in seconds"], file["Residuals"] = pulsar.toas, pulsar.residuals
        file["TOA uncertainties"], file["Radio frequencies"] = pulsar.errors, pulsar.radio_frequencies
        file["Design matrix"], file["Flags/f"] = pulsar.design_matrix, pulsar.backends.astype(bytes)


def test_the_command_writes_the_summary_of_the_function(cli, folder, rich, rich_summary):
    (folder / "P02.feather").unlink()
    write_hdf5(folder / "P02.hdf5", rich[1])
    (folder / "README.txt").write_text("notes")
    (folder / "._P01.feather").write_text("a resource fork")
    Path("noise.json").write_text(json.dumps(dict(rich[1].noise_model), indent=1), encoding="utf-16")
    found = cli(
        "correlate", folder, "--noise-model", "noise.json", *MODEL, *GIVEN, "--output", "s", "--json"
    ).json
    value, error = rich_summary.hellings_downs_fit()
    expected = {"amplitude": value, "amplitude_error": error, "snr": value / error, "span_years": 12}
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-7, abs=0)
    assert (found["n_pulsars"], found["n_toas"]) == (4, sum(len(pulsar.toas) for pulsar in rich))
    assert [row["chi2"] for row in found["pulsars"]] == pytest.approx(rich_summary.chi2)
    summary = pp.read_summary("s")
    np.testing.assert_allclose(summary.x, rich_summary.x, rtol=1e-9)
    assert [file["name"] for file in summary.provenance["noise_files"]] == ["noise.json"]
    assert len({file["sha256"] for file in summary.provenance["residual_files"]}) == 4
    np.testing.assert_array_equal(np.load("s", allow_pickle=False)["z"], summary.z)
    np.testing.assert_array_equal(pp.read_residuals(folder)[1].design_matrix, rich[1].design_matrix)


def test_residuals_serve_as_an_array(folder, rich, rich_summary):
    write_hdf5("one.hdf5", rich[0])
    for sources in [folder], ["one.hdf5", *sorted(folder.iterdir())[1:]]:
        array = pp.read_array(*sources)
        assert array.names == rich_summary.array.names
        np.testing.assert_allclose(array.directions, rich_summary.array.directions, atol=1e-12)


@pytest.mark.parametrize("bin", [None, 2])
def test_exported_pairs_are_read_back(bin, cli, folder, rich_summary):
    pp.write_summary("s", rich_summary)
    one = ["--bin", bin] if bin else []
    assert "S/N" in cli("correlate", "s", "--pairs", "p.csv", "--covariance", "c.npy", *one).out
    data = pp.read_pairs("p.csv", rich_summary.array, covariance="c.npy")
    np.testing.assert_array_equal(data.rho, rich_summary.correlations(bin)[0])
    np.testing.assert_allclose(data.noise.values, rich_summary.pair_covariance(bin), rtol=1e-12)


def test_messages_name_flags_on_the_command_line(cli, folder, write):
    write("n.json", '{"P01_expd_tau": 1, "P02_": 1}')
    arguments = ("correlate", folder, "--noise-model", "n.json", *MODEL, "--output", "s")
    assert "--unknown-terms ignore" in cli(*arguments).error
    assert not Path("s").exists()
    run = cli(*arguments, "--unknown-terms", "ignore", "--gamma", "13/3", "--json")
    assert run.err.count("notice: ") == len(run.json["notices"]) == 2
    assert "--log10-amplitude must be" in cli(*arguments, "--log10-amplitude", 5).error
    (later,) = cli("correlate", "s", "--json").json["notices"]
    assert "left out: P01_expd_tau" in later


def test_the_command_reports_the_fit_and_drops_pulsars(cli, folder):
    pp.write_residuals(
        "loud", pp.simulate_residuals(pp.fibonacci_array(4), rng=0, log10_amplitude=-14, frequencies=5)
    )
    fit = ("correlate", "loud", *MODEL, "--red-noise", "fit", "--red-frequencies", 8)
    whole = cli(*fit, "--output", "s", "--json").json
    assert cli("correlate", "s", "--json").json == whole | {"written": []}
    assert whole["noise_from"] == "fitted"
    text = cli("correlate", "s").out
    assert f"log10 A = {whole['log10_amplitude']:.2f} ± {whole['log10_amplitude_error']:.2f}" in text
    early, late = (cli(*source, "--exclude", "P02", "--json").json for source in (fit, ("correlate", "s")))
    assert [row["name"] for row in late["pulsars"]] == ["P01", "P03", "P04"]
    assert early["log10_amplitude"] == pytest.approx(late["log10_amplitude"], abs=1e-9)
    assert "cannot exclude P09" in cli("correlate", "s", "--exclude", "P09").error


@pytest.mark.parametrize("flag", ["group", "g", "sys", "i", "fe"])
def test_the_backends_of_hdf5_are_those_that_enterprise_takes(flag, rich, tmp_path):
    write_hdf5(tmp_path / "p.hdf5", rich[0])
    marked = np.arange(len(rich[0].toas)) % 2 == 0
    with h5py.File(tmp_path / "p.hdf5", "a") as file:
        file[f"Flags/{flag}"] = np.where(marked, b"first", b"")
        file["Flags/be"] = np.full(len(marked), b"last")
        if flag == "fe":
            file["Flags/f"][marked] = b""
    expected = np.where(marked, "first_last" if flag == "fe" else "first", rich[0].backends)
    assert pp.read_residuals(tmp_path)[0].backends.tolist() == expected.tolist()


def test_a_pickle_among_the_files_is_named(folder):
    for name in ("P01.pkl", "P05.pkl"):
        (folder / name).write_bytes(pickle.dumps([1]))
    with pytest.warns(pp.PtapowerWarning, match="left out P05.pkl: a pickle is never read"):
        assert len(pp.read_residuals(folder)) == 4


def test_residuals_are_replaced_only_on_request(folder, rich):
    changed = [replace(rich[0], name="new"), replace(rich[1], residuals=-rich[1].residuals)]
    with pytest.raises(pp.InputError, match=r"already has P02\.feather.*overwrite=True"):
        pp.write_residuals(folder, changed)
    assert not (folder / "new.feather").exists()
    paths = pp.write_residuals(folder, changed, overwrite=True)
    np.testing.assert_array_equal(pp.read_residuals(paths[1])[0].residuals, -rich[1].residuals)


def test_the_outputs_are_written_all_or_none(cli, folder, write, monkeypatch):
    def full_at_the_second(_, calls=[]):  # noqa: B006
        calls.append(None)
        if len(calls) == 2:
            raise OSError(28, "No space left on device")

    old = [write(name, "") for name in ("p.csv", "s")]
    monkeypatch.setattr(os, "fsync", full_at_the_second)
    assert cli("correlate", folder, *MODEL, "--output", "s", "--pairs", "p.csv").error.startswith(
        "error: s: No"
    )
    assert [path.read_text() for path in old] == ["", ""] and len(list(Path().iterdir())) == 3


def test_awkward_names_stay_text_in_a_table_of_pairs(rich_summary, tmp_path):
    array = pp.PulsarArray(rich_summary.array.directions, ["#A", "=1+1", 'a,"b"', "'c"])
    pp.write_pairs(tmp_path / "p.csv", replace(rich_summary, array=array))
    assert not any(line[0] in "#=" or ",=" in line for line in (tmp_path / "p.csv").read_text().splitlines())
    np.testing.assert_array_equal(
        pp.read_pairs(tmp_path / "p.csv", array).rho, rich_summary.correlations()[0]
    )


def test_a_summary_of_format_1_opens_whole(cli, tmp_path):
    """The file is of 8 simulated pulsars, and the figures are those that its program printed."""
    summary, found = pp.read_summary(FORMAT_1), cli("correlate", FORMAT_1, "--json").json
    assert (found["snr"], found["snr_mean"], found["amplitude"]) == pytest.approx(
        (3.4384504114, 3.4384504114, 9.2750854579e-30), rel=1e-9, abs=0
    )
    assert (found["noise_from"], found["log10_amplitude_error"], found["snr_std"]) == ("given", None, 0)
    pp.write_summary(tmp_path / "s", summary)
    again = pp.read_summary(tmp_path / "s")
    with np.load(FORMAT_1) as stored:
        assert again.provenance == json.loads(stored["ptapower-summary.json"])["provenance"]
        for name in set(stored) - {"ptapower-summary.json", "directions"}:
            np.testing.assert_array_equal(getattr(again, name), stored[name])


def test_the_caveats_of_a_summary_that_stored_only_notices_are_given(rich_summary, tmp_path):
    stored = [
        "these terms of the noise model are left out: P01_expd_tau",
        "no TOA has the backend of these keys, so they are not used: P01_x_efac",
        "the red noise of P02 comes without a common amplitude. If it was fitted for each pulsar alone, it …",
    ]
    pp.write_summary(tmp_path / "s", replace(rich_summary, provenance={"notices": stored}))
    left_out, alone = pp.read_summary(tmp_path / "s").notices
    assert left_out == stored[0] and alone.startswith("the red noise of P02") and "again" in alone


@pytest.mark.parametrize("command", ["spectrum", "map", "forecast", "array"])
def test_a_summary_of_format_1_works_in_every_command(command, cli, write):
    options = {"spectrum": ["--draws", 100], "map": ["--draws", 100, "--nside", 4, "--output", "m.fits"]}.get(
        command, []
    )
    assert cli(command, FORMAT_1, *options, "--json").json["notices"] == []


def rewrite(path, change):
    feather.write_feather(change(feather.read_table(path)), path)


def with_nan(name):
    def change(table):
        return table.set_column(table.column_names.index(name), name, [[None, *table[name].to_pylist()[1:]]])

    return lambda path: rewrite(path, change)


DAMAGE = {
    "damaged, cut short": lambda path: path.write_bytes(path.read_bytes()[:3000]),
    "is damaged": lambda path: path.write_bytes(b""),
    "or not a feather or HDF5 file": lambda path: path.write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99)),
    "no 'Name'": lambda path: h5py.File(path, "w").close(),
    "Git LFS pointer": lambda path: path.write_text("version https://git-lfs.github.com/spec/v1\n"),
    "pickle, which is never read": lambda path: path.write_bytes(pickle.dumps([1])),
    "no 'toaerrs'": lambda path: rewrite(path, lambda table: table.drop_columns("toaerrs")),
    "no 'Mmat_2'": lambda path: rewrite(path, lambda table: table.drop_columns("Mmat_2")),
    "no 'name' and no 'pos'": lambda path: rewrite(path, lambda table: table.replace_schema_metadata()),
    "residuals contains NaN at index [0]": with_nan("residuals"),
    "design_matrix contains NaN": with_nan("Mmat_1"),
    "no such file": lambda path: (path.unlink(), path.symlink_to("absent")),
}


@pytest.mark.parametrize("message", DAMAGE)
def test_a_bad_file_is_named_and_the_old_summary_is_kept(message, cli, folder):
    DAMAGE[message](folder / "P03.feather")
    shutil.copy(FORMAT_1, "s")
    error = cli("correlate", folder, *MODEL, "--output", "s").error
    assert message in error and "P03.feather" in error
    assert Path("s").read_bytes() == FORMAT_1.read_bytes()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{'a': 1}", "not a noise dictionary in JSON"),
        ("[1]", "one JSON object"),
        ('{"P01": {"efac": 1}}', "flat dictionary"),
        ('{"P01_efac": 1, "P01_efac": 2}', "two values for P01_efac"),
    ],
)
def test_bad_noise_files(text, message, write):
    with pytest.raises(pp.InputError, match=f"n.json.*{message}"):
        pp.read_noise_model(write("n.json", text))


def test_numbers_in_quotes_are_read(write):
    path = write("n.json", '{"a": "1.05", "b": null, "c": 30}')
    assert pp.read_noise_model(path) == {"a": 1.05, "b": None, "c": 30}


def test_outputs_are_checked_before_the_work(cli, folder):
    assert "no folder" in cli("correlate", folder, "--output", "absent/s").error
    assert "a folder" in cli("correlate", folder, "--output", folder).error
    assert "another output" in cli("correlate", folder, "--output", "s", "--pairs", "s").error
    assert "need --pairs" in cli("correlate", folder, "--output", "s", "--bin", 1).error


def test_a_missing_extra_is_named(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow.ipc", None)
    with pytest.raises(pp.InputError, match=r"need pyarrow.*\[timing\]"):
        pp.read_residuals(folder)


def test_a_failed_write_leaves_nothing(rich_summary, write, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    old = write("s", "old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        pp.write_summary(old, rich_summary)
    assert [path.read_text() for path in Path().iterdir()] == ["old"]


def test_damaged_and_newer_summaries_are_refused(rich_summary, tmp_path):
    path = tmp_path / "s"
    pp.write_summary(path, rich_summary)
    whole = path.read_bytes()
    for place in range(100, len(whole), 97):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        try:
            found = pp.read_summary(path)
        except pp.InputError:
            continue
        for name in ("x", "z", "phi", "first_toa", "last_toa", "n_toas", "n_epochs", "chi2", "dof"):
            np.testing.assert_array_equal(getattr(found, name), getattr(rich_summary, name))
    path.write_bytes(whole[:-200])
    with pytest.raises(pp.InputError, match="cut short"):
        pp.read_summary(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("ptapower-summary.json", '{"format": 99}')
    with pytest.raises(pp.InputError, match="format 99"):
        pp.read_summary(path)


def test_the_binned_plot_has_the_scatter_of_simulations(rich_summary):
    ax = Figure().subplots()
    plot.correlations(ax, rich_summary, n_bins=1)
    rho, sigma = rich_summary.correlations(x=rich_summary.simulate(10000, rng=0))
    ((_, low), (_, high)) = ax.containers[0][2][0].get_segments()[0]
    assert (high - low) / 2 == pytest.approx(np.average(rho, 1, sigma**-2).std() / 1e-28, rel=0.05)
    mean = np.average(rich_summary.correlations()[0], weights=sigma**-2)
    assert (high + low) / 2 == pytest.approx(mean / 1e-28)
