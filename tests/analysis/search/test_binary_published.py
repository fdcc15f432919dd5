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


def test_the_binary_of_the_second_mock_challenge(shared_data):
    found = search_binary(pp.correlate_files(shared_data / "timing/mdc2/binary"))
    grid = Healpix_Base(round((len(found.sky_map) / 12) ** 0.5), "RING")
    assert found.log10_bayes_factor > 6
    assert found.region_90[grid.vec2pix(direction(233, 8))] and found.area_90_deg2 < 1000
    # The trial frequencies are 0.53 nHz apart.
    assert found.frequency == pytest.approx(6.1e-9, abs=0.53e-9 / 2)
    assert found.h0_interval[0] < 10**-13.35 < found.h0_interval[1]


@pytest.mark.parametrize("folder", ["mdc2/background", "epta-dr2"])
def test_a_background_is_no_binary(shared_data, folder):
    assert search_binary(pp.correlate_files(shared_data / "timing" / folder)).log10_bayes_factor < 0


def test_nanograv_has_no_binary_and_its_published_limit(shared_data):
    white = shared_data / "timing/ng15-noise/15yr_wn_dict.json"
    found = search_binary(pp.correlate_files(shared_data / "timing/ng15-hdf5", noise_model=[white]))
    assert found.log10_bayes_factor < 0
    # With seven more pulsars, the collaboration's best limit is 8e-15, at 6 nHz (arXiv:2306.16222).
    assert found.limits.min() == pytest.approx(8e-15, abs=1e-15)
    assert found.limit_frequencies[found.limits.argmin()] == pytest.approx(6e-9, abs=1e-9)


def test_a_stored_set_is_computed_again():
    stored = {key: values[0] for key, values in read_stored("binary")["weak"]["loud"].items()}
    assert study.outcome("weak", "loud", 0) == pytest.approx(stored, rel=0.05, abs=0)
