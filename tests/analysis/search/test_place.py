"""The place and the 90% region of a posterior map."""

import numpy as np
import pytest

from ptapower._shared.sphere import direction, pixel_vectors
from ptapower.analysis.search.place import Located


def test_a_von_mises_fisher_map_has_its_centre_and_its_known_area():
    concentration = 50
    density = np.exp(concentration * direction(250, -35) @ pixel_vectors(64))
    found = Located(0.0, density / density.sum())
    assert (found.ra_deg, found.dec_deg) == pytest.approx((250, -35), abs=1)
    # A cap of area 2π(1 − cos θ) holds the probability 1 − exp(−κ(1 − cos θ)).
    steradians = 2 * np.pi * np.log(10) / concentration
    assert found.area_90_deg2 == pytest.approx(steradians * np.degrees(1) ** 2, rel=0.01)


def test_the_region_is_the_fewest_pixels_that_hold_nine_tenths():
    sky_map = np.array([0.04, 0.5, 0, 0.07, 0.3, 0.06, 0.03, 0, 0, 0, 0, 0])
    assert np.flatnonzero(Located(0.0, sky_map).region_90).tolist() == [1, 3, 4, 5]


def test_a_source_is_found_above_a_bayes_factor_of_ten():
    assert [Located(each, np.ones(12) / 12).is_found for each in (0.99, 1.01)] == [False, True]
