"""A user's own skies."""

from pathlib import Path

import healpy
import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table
from numpy.testing import assert_allclose

import ptapower as pp
from ptapower.io.skies import read_skies

VIRGO = SkyCoord(187.7, 12.4, unit="deg")


def dipole(towards, *, nest=False):
    """Return a map of 1 + cos θ, whose sources lie on average at a third of the vector `towards`."""
    return 1 + towards.cartesian.xyz.value @ healpy.pix2vec(32, np.arange(12 * 32**2), nest=nest)


@pytest.mark.parametrize(
    ("name", "coord", "frame", "nest"),
    [
        ("m.fits", "C", "icrs", False),
        ("m.fits.gz", "G", "galactic", True),
        ("m", "E", "barycentricmeanecliptic", False),
    ],
)
def test_maps_in_any_order_and_frame(tmp_path, name, coord, frame, nest):
    power = dipole(VIRGO.transform_to(frame), nest=nest)
    healpy.write_map(tmp_path / name, [7 * power, 2 - power], nest=nest, coord=coord, dtype=float)
    towards, away = read_skies(tmp_path / name)
    assert_allclose(towards.shares @ towards.places, VIRGO.cartesian.xyz / 3, atol=1e-3)
    assert_allclose(away.shares @ away.places, -VIRGO.cartesian.xyz / 3, atol=1e-3)


@pytest.mark.parametrize("count", [1, 3])
def test_maps_from_numpy(tmp_path, count):
    np.save(tmp_path / "m.npy", np.squeeze([dipole(VIRGO)] * count))
    means = [sky.shares @ sky.places for sky in read_skies(tmp_path / "m.npy")]
    assert_allclose(means, [VIRGO.cartesian.xyz / 3] * count, atol=1e-3)


@pytest.mark.parametrize(("pixel", "cause"), [(healpy.UNSEEN, "UNSEEN"), (np.nan, "NaN"), (-1, "negative")])
def test_a_map_with_a_bad_pixel(tmp_path, pixel, cause):
    healpy.write_map(tmp_path / "m.fits", np.append(np.ones(11), pixel), coord="C", dtype=float)
    with pytest.raises(pp.InputError, match=f"m.fits: .*{cause}"):
        read_skies(tmp_path / "m.fits")


def test_a_map_with_no_frame_gets_a_notice_and_our_own_is_refused(tmp_path):
    healpy.write_map(tmp_path / "m.fits", np.arange(12.0), dtype=float)
    with pytest.warns(pp.PtapowerWarning, match="taken to be equatorial"):
        read_skies(tmp_path / "m.fits")
    with pytest.raises(pp.InputError, match="ptapower wrote this map"):
        read_skies(Path(__file__).with_name("map-1.fits.gz"))


@pytest.mark.parametrize(
    ("column", "shares"), [("share", [[0.3, 0.1], [0.5]]), ("power", [[0.75, 0.25], [1]])]
)
def test_a_catalogue_as_text_and_as_fits(write, column, shares):
    path = write("t.csv", f"sky,ra_deg,dec_deg,{column}\na,187.7,12.4,0.3\nb,10,20,0.5\na,90,0,0.1\n")
    Table.read(path).write("t.fits")
    for skies in (read_skies(path), read_skies("t.fits")):
        assert [sky.shares.round(9).tolist() for sky in skies] == shares
        assert_allclose(skies[0].places, [VIRGO.cartesian.xyz, [0, 1, 0]], atol=1e-12)


def test_a_share_in_percent(write):
    assert read_skies(write("t.csv", "ra_deg,dec_deg,share (%)\n1,2,0.5\n"))[0].shares == pytest.approx(0.005)


def test_sources_with_no_brightness_are_equal(write):
    with pytest.warns(pp.PtapowerWarning, match="equal sources hold all"):
        (sky,) = read_skies(write("t.csv", "ra_deg,dec_deg,h0\n1,2,1e-15\n3,4,2e-15\n"))
    assert sky.shares.tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [("share", "30", "sum to 30"), ("power", "-1", "positive"), ("share,power", "0.1,1", "both share and")],
)
def test_a_bad_catalogue(write, columns, cells, cause):
    with pytest.raises(pp.InputError, match=cause):
        read_skies(write("t.csv", f"ra_deg,dec_deg,{columns}\n1,2,{cells}\n"))
