"""Binaries and backgrounds that are added to residuals."""

from dataclasses import replace

import numpy as np
import pytest

import ptapower as pp
from ptapower.analysis.timing.power_law import YEAR, fourier_basis, harmonics
from ptapower.analysis.timing.simulate import inject

ARRAY = pp.uniform_array(5, rng=3)
PULSARS = pp.simulate_residuals(ARRAY, rng=0, span_years=[10, 6, 10, 8, 10], cadence_days=90)
BINARY = pp.Binary(
    ra_deg=70, dec_deg=-25, frequency=1.1e-8, log10_h0=-14, inclination=1.0, polarization=0.4, phase=2.0
)


def added(hertz, **options):
    """Return the coefficients of the sines and cosines that `inject` adds to each pulsar."""
    rows = []
    for before, after in zip(PULSARS, inject(PULSARS, **options), strict=True):
        basis, change = fourier_basis(before.toas, hertz), after.residuals - before.residuals
        rows.append(np.linalg.lstsq(basis, change)[0])
        np.testing.assert_allclose(basis @ rows[-1], change, atol=1e-15)
    return np.array(rows)


def test_a_binary_has_the_strain_of_the_quadrupole_formula():
    # A chirp mass of 1e9 suns at 100 Mpc, both in seconds.
    mass, distance, frequency = 4925.5, 1.0293e16, BINARY.frequency
    binary = replace(
        BINARY, log10_h0=np.log10(2 * mass ** (5 / 3) * (np.pi * frequency) ** (2 / 3) / distance)
    )

    ra, dec, psi = np.radians(binary.ra_deg), np.radians(binary.dec_deg), binary.polarization
    towards = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    east = np.array([-np.sin(ra), np.cos(ra), 0])
    north = np.cross(towards, east)
    u = ARRAY.directions @ (np.cos(psi) * east + np.sin(psi) * north)
    v = ARRAY.directions @ (np.cos(psi) * north - np.sin(psi) * east)
    plus, cross = np.array([u**2 - v**2, 2 * u * v]) / (2 * (1 - ARRAY.directions @ towards))
    # The residual is the integral of the redshift, which is F⁺h₊ + F^×h× at the Earth.
    size = 4 * mass ** (5 / 3) * (np.pi * frequency) ** (2 / 3) / distance / (2 * np.pi * frequency)
    cosine = np.cos(binary.inclination)
    earth = size * (plus * (1 + cosine**2) / 2 + 1j * cross * cosine) * np.exp(1j * binary.phase)

    sine, cosine = added([frequency], rng=0, binaries=[binary]).T
    pulsar_terms = earth - (sine + 1j * cosine)
    np.testing.assert_allclose(abs(pulsar_terms), abs(earth), rtol=1e-6)
    assert np.ptp(np.angle(pulsar_terms / earth)) > 1


def test_the_name_of_the_strain_that_was_twice_as_large_is_refused():
    with pytest.raises(TypeError, match="log10_strain"):
        pp.Binary(ra_deg=0, dec_deg=0, frequency=1e-8, log10_strain=-14)


def test_a_background_has_its_spectrum_and_its_sky():
    sky, hertz = pp.source_overlap(ARRAY, 70, -25), harmonics(4, 10 * YEAR)
    options = {"log10_amplitude": -14, "gamma": 3, "frequencies": 4, "overlap": sky}
    coefficients = np.array([added(hertz, rng=seed, **options) for seed in range(100)])
    strain = 1e-14 * np.ones(4)  # h_c is flat for γ = 3.
    variances = np.repeat(strain**2 / (12 * np.pi**2 * hertz**3 * 10 * YEAR), 2)
    draws = np.hstack(coefficients / np.sqrt(variances))
    errors = np.sqrt((sky**2 + np.outer(np.diag(sky), np.diag(sky))) / draws.shape[1])
    assert abs((draws @ draws.T / draws.shape[1] - sky) / errors).max() < 4


def test_nothing_but_the_residuals_changes(rich):
    for before, after in zip(rich, inject(rich, rng=0, binaries=[BINARY]), strict=True):
        assert (after.name, after.noise_model) == (before.name, before.noise_model)
        for name in ("toas", "errors", "design_matrix", "radio_frequencies", "backends"):
            np.testing.assert_array_equal(getattr(after, name), getattr(before, name))
        assert (after.residuals != before.residuals).all()


def test_a_sky_without_an_amplitude_is_refused():
    with pytest.raises(pp.InputError, match="needs that background's log10_amplitude"):
        inject(PULSARS, rng=0, overlap=np.eye(5))
