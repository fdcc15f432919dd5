import numpy as np
import pytest
from enterprise.signals.anis_coefficients import anis_basis
from numpy.testing import assert_allclose

import ptapower as pp


@pytest.fixture(scope="module")
def basis(small):
    """enterprise's basis, with a row for each pair."""
    places = np.radians(np.column_stack([small.array.ra_deg, 90 - small.array.dec_deg]))
    return anis_basis(places, 5, nside=16)[:, *small.pairs.T].T


@pytest.mark.parametrize("directions", ["propagation", "source"])
def test_enterprise_gives_the_same_correlations_at_each_l(small, basis, directions):
    response = pp.harmonic_response(small.array, 5, nside=16)
    for cl in np.eye(6):
        sky = pp.simulate_sky(cl, rng=0)
        clm = pp.to_enterprise(sky.showing(directions), amplitude=2.5)
        assert_allclose(2.5 * basis @ clm, response.correlations(sky.coefficients), atol=1e-12)
        assert_allclose(pp.from_enterprise(clm, amplitude=2.5).coefficients, sky.coefficients)


def test_an_isotropic_sky_has_the_usual_c_00(small):
    sky = pp.clean_map(small, 3e-30 * pp.hellings_downs(small.array.separations), lmax=1)
    assert_allclose(pp.to_enterprise(sky, amplitude=3e-30), [np.sqrt(4 * np.pi), 0, 0, 0], atol=1e-10)
