"""The search for a binary in outside data, and the stored study of it."""

import pytest
from ducc0.healpix import Healpix_Base

import ptapower as pp
from ptabook import read_stored
from ptabook.studies import binary as study
from ptapower._shared.sphere import direction
from ptapower.analysis.search.binary import search_binary

# These files need notices about their conventions.
pytestmark = pytest.mark.filterwarnings("ignore::ptapower.PtapowerWarning")


def test_the_binary_of_the_second_mock_challenge(shared_data, few_skies):
    search = pp.search_sky(pp.correlate_files(shared_data / "timing/mdc2/binary"))
    first, found = search.summary().split("\n\n")[1], search.binary
    assert first.startswith("There is evidence for a single binary") and "near RA 23" in first
    grid = Healpix_Base(round((len(found.sky_map) / 12) ** 0.5), "RING")
    assert found.log10_bayes_factor > 6
    assert found.region_90[grid.vec2pix(direction(233, 8))] and found.area_90_deg2 < 1000
    # The trial frequencies are 0.53 nHz apart.
    assert found.frequency == pytest.approx(6.1e-9, abs=0.53e-9 / 2)
    assert found.h0_interval[0] < 10**-13.35 < found.h0_interval[1]


def test_a_background_is_no_binary(shared_data):
    """The tests of the chapter on the public data check this for the EPTA and NANOGrav."""
    assert search_binary(pp.correlate_files(shared_data / "timing/mdc2/background")).log10_bayes_factor < 0


def test_a_stored_set_is_computed_again():
    stored = {key: values[0] for key, values in read_stored("binary")["weak"]["loud"].items()}
    assert study.outcome("weak", "loud", 0) == pytest.approx(stored, rel=0.05, abs=0)
