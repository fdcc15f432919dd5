"""The formats that astropy reads."""

import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose

import ptapower as pp

# These fit degrees, hours and radians alike, and the names say nothing: only the declared unit can tell.
NAMES, RA, DEC = ("a", "b"), np.array([1.5, 4.25]), np.array([-1.25, 0.5])
FORMATS = ["ascii.ecsv", "ascii.mrt", "ascii.ipac", "ascii.latex", "ascii.aastex", "fits", "votable"]


@pytest.fixture
def save(write):
    def save(columns, kind):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            Table(columns).write("table.dat", format=kind, overwrite=True)
        return Path("table.dat")

    return save


def assert_positions(array, names=NAMES, ra=RA, dec=DEC, atol=1e-7):
    assert array.names == names
    assert_allclose([array.ra_deg, array.dec_deg], [ra, dec], rtol=0, atol=atol)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize("unit", [u.deg, u.rad, u.arcmin])
def test_positions_in_the_declared_unit(save, kind, unit):
    array = pp.read_array(save({"name": NAMES, "ra": RA * unit, "dec": DEC * unit}, kind))
    assert_positions(array, NAMES, RA * unit.to(u.deg), DEC * unit.to(u.deg))


@pytest.mark.parametrize("kind", ["ascii.ecsv", "ascii.mrt", "fits"])
def test_sky_coordinates(save, kind):
    place = SkyCoord(RA, DEC, unit="deg")
    path = save({"name": NAMES, "place": place if kind == "ascii.mrt" else place.transform_to("fk4")}, kind)
    assert_positions(pp.read_array(path), atol=1e-6)


@pytest.mark.parametrize("kind", FORMATS)
def test_pairs_with_sigma_in_another_unit(save, kind):
    columns = {"psr1": ["P02"], "psr2": ["P01"], "rho": [2.5] * u.s**2, "sigma": [5e5] * u.ms**2}
    data = pp.read_pairs(save(columns, kind), pp.fibonacci_array(2))
    assert_allclose([data.rho, data.noise_cov], [[2.5], [0.25]])


@pytest.mark.parametrize("kind", ["ascii.ecsv", "ascii.ipac", "fits", "votable"])
def test_a_missing_value_is_refused(save, kind):
    columns = {"name": NAMES, "ra_deg": RA, "dec_deg": np.ma.array(DEC, mask=[False, True])}
    with pytest.raises(pp.InputError, match=r"row 2 \(b\): dec_deg"):
        pp.read_array(save(columns, kind))


@pytest.mark.parametrize("kind", ["ascii.latex", "fits", "votable"])
def test_a_file_that_was_cut_short_is_refused(save, kind):
    path = save({"name": [f"p{i}" for i in range(300)], "ra_deg": np.arange(300), "dec_deg": [1] * 300}, kind)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(pp.InputError, match=r"^table\.dat"):
        pp.read_array(path)


def test_every_table_of_a_fits_file_is_accounted_for(write):
    parts = [
        {"name": [n], "ra_deg": [ra], "dec_deg": [dec]} for n, ra, dec in zip(NAMES, RA, DEC, strict=True)
    ]
    units = fits.HDUList([fits.PrimaryHDU(), *(fits.table_to_hdu(Table(p)) for p in (*parts, {"dm": [1]}))])
    units.writeto("new.fits")
    with pytest.warns(pp.PtapowerWarning, match="read 2 of its 3 tables"):
        assert_positions(pp.read_array("new.fits"))
    units[0].header["EQUINOX"] = 1950.0
    units.writeto("old.fits")
    with pytest.raises(pp.InputError, match="B1950"), pytest.warns(pp.PtapowerWarning):
        pp.read_array("old.fits")


def test_a_votable_that_points_elsewhere_is_not_followed(write):
    text = '<VOTABLE><RESOURCE><TABLE><DATA><BINARY><STREAM href="file:rows"/></BINARY></DATA></TABLE>'
    with pytest.raises(pp.InputError, match="another address"):
        pp.read_array(write("table.xml", text))


def test_an_ecsv_file_after_editing(save, write):
    text = save({"name": NAMES, "ra_deg": RA, "dec_deg": DEC}, "ascii.ecsv").read_text()
    with pytest.warns(pp.PtapowerWarning, match="skipped.*#c 5 6"):
        assert_positions(pp.read_array(write("edited.ecsv", text + "#c 5 6\n")))
    with pytest.warns(pp.PtapowerWarning, match="read as plain text"):
        assert_positions(pp.read_array(write("edited.ecsv", text.replace("\nname", "\npulsar"))))


def test_rows_that_astropy_passes_over_get_a_notice(save, write):
    columns = {"name": ("c", *NAMES), "ra_deg": [9, *RA], "dec_deg": [9, *DEC]}
    lines = save(columns, "ascii.mrt").read_text().splitlines()
    with pytest.warns(pp.PtapowerWarning, match="skipped.*'c 9"):
        assert_positions(pp.read_array(write("table.mrt", "\n".join([*lines[:-2], "-" * 80, *lines[-2:]]))))
    path = save(columns, "fits")
    path.write_bytes(path.read_bytes() + b"XTENSION= 'BINTABLE'")
    with pytest.warns(pp.PtapowerWarning, match="may have been cut off"):
        assert len(pp.read_array(path)) == 3


@pytest.mark.parametrize("kind", ["ascii.mrt", "votable", "ascii.ecsv"])
def test_columns_described_as_b1950_are_refused(save, kind):
    table = Table({"name": NAMES, "RAdeg": RA * u.deg, "DEdeg": DEC * u.deg})
    table["RAdeg"].description = "Right ascension (B1950)"
    with pytest.raises(pp.InputError, match="B1950 positions"):
        pp.read_array(save(table, kind))


PAPER = r"""\begin{deluxetable*}{lcc}
\tablecaption{Pulsars, with 2 positions}
\tablehead{
\colhead{Pulsar} & \colhead{$\alpha$ (J2000)} &
\colhead{$\delta$ (J2000)} \\
\colhead{} & \colhead{(hh:mm:ss)} & \colhead{(dd:mm:ss)}
}
\startdata
J0130$-$0030\tablenotemark{a} & 01:30:36.0(2) & $-$00:30:36 \\[2pt]
% J0640+1000 & 06:40 & 10:00 \\
J1806+4515$^{b}$ & $18^{\rm h}06^{\rm m}18\fs0$ &
   $+45\arcdeg15\arcmin18\farcs0$ % from timing
\enddata
\end{deluxetable*}
Some prose, with 3 numbers: 1 & 2.
\begin{tabular}{@{}l|rr@{}} \toprule
Name & RA ($^\circ$) & Dec ($^\circ$) \\ \midrule
\multicolumn{3}{c}{Southern} \\
\textbf{PSR~J2300--1200} & $345.0 \pm 0.1$ & $-12$ \\ \bottomrule
\end{tabular}
"""


def test_latex_as_papers_write_it(write):
    with pytest.warns(pp.PtapowerWarning, match=r"skipped.*: line 10 \([^)]*\)$"):
        array = pp.read_array(write("paper.tex", PAPER))
    assert_positions(
        array, ("J0130-0030", "J1806+4515", "PSR J2300-1200"), [22.65, 271.575, 345], [-0.51, 45.255, -12]
    )


def test_a_plain_table_does_not_load_astropy(write):
    write("table.csv", "name,ra_deg,dec_deg\na,1,2\nb,3,4\n")
    code = "import sys, ptapower; ptapower.read_array('table.csv'); sys.exit('astropy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
