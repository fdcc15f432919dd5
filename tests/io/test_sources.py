import pytest

import ptapower as pp


def timing_file(name, ra, dec):
    return f"PSR {name}\nRAJ {ra}\nDECJ {dec}\n"


def test_a_folder_stands_for_its_timing_files(write):
    write("pars/b.par", timing_file("J1806+4515", "18:06", "45:15"))
    write("pars/a.PAR", timing_file("J0130-0030", "01:30", "-00:30"))
    write("pars/a.tim", "FORMAT 1\n")
    write("pars/notes.md", "Notes\n")
    with pytest.warns(pp.PtapowerWarning, match=r"not notes\.md$"):
        assert pp.read_array("pars").names == ("J0130-0030", "J1806+4515")


def test_b_and_j_names_count_once_and_the_measured_position_wins(write):
    path = write("b.par", timing_file("B1855+09", "18:57:36", "09:43:17"))
    with pytest.warns(pp.PtapowerWarning, match=r"counted once: J1857\+0943 = B1855\+09"):
        array = pp.read_array("epta-dr2", path)
    assert len(array) == 25
    assert array.ra_deg[array.names.index("J1857+0943")] == pytest.approx(284.4)


def test_an_unlisted_b_name_is_recognised_by_its_position(write):
    files = [
        write(f"{name}.par", timing_file(name, "09:53:09", "07:55:36")) for name in ("B0950+08", "J0953+0755")
    ]
    with pytest.warns(pp.PtapowerWarning, match="counted once"):
        assert len(pp.read_array("epta-dr2", *files)) == 26


def test_the_pulsars_of_a_cluster_stay_distinct(write):
    table = "name,ra,dec\nJ0024-7204F,00:24:03.86,-72:04:42.8\nJ0024-7204S,00:24:03.98,-72:04:42.4\n"
    assert len(pp.read_array(write("cluster.csv", table))) == 2
    assert len(pp.read_array(write("names.txt", "J1748-2446A\nJ1748-2446ad\nJ1748-2446C\n"))) == 3


def test_the_union_of_the_real_arrays_has_each_name_once():
    arrays = [pp.named_array(name) for name in pp.REAL_ARRAYS]
    with pytest.warns(pp.PtapowerWarning, match="counted once"):
        union = pp.merge_arrays(*arrays)
    assert sorted(union.names) == sorted({name for array in arrays for name in array.names})


def test_an_unknown_source_lists_the_names():
    with pytest.raises(pp.InputError, match=r"nanograv is not a file, a folder, or one of .*nanograv-15yr"):
        pp.read_array("nanograv")


def test_the_command_shows_a_single_timing_file(cli, write):
    path = write("one.par", timing_file("J1806+4515", "18:06", "45:15"))
    assert cli("array", path).out.splitlines()[-1].split() == ["J1806+4515", "271.5000000", "45.2500000"]
    assert cli("array", path, "--json").json["n_pairs"] == 0


@pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")
def test_outside_residuals_are_arrays(shared_data, write):
    catalogue = pp.read_array(shared_data / "arrays" / "nanograv-15yr.csv")
    for folder, count in (("ng15-feather", 6), ("ng15-hdf5", 60)):
        array = pp.read_array(shared_data / "timing" / folder)
        assert len(array) == count
        expected = catalogue.directions[[catalogue.names.index(name) for name in array.names]]
        # These files hold the B-named pulsars up to 0.6° from their places.
        allowed = [0.011 if name.startswith("B") else 1e-4 for name in array.names]
        assert (abs(array.directions - expected).max(axis=1) < allowed).all()
