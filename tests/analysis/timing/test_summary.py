"""Correlations, their covariance and simulations, against formulas written out and against residuals."""

import copy
import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from rich_residuals import literal_correlations

import ptapower as pp

ARRAY = pp.uniform_array(5, rng=3)
SOURCE = pp.source_overlap(ARRAY, 70, -25)


@pytest.mark.parametrize("bin", [None, 1, 4])
def test_correlations_and_their_covariance_are_the_traces(bin, rich_summary):
    z, phi, pairs = rich_summary.z, rich_summary.phi, rich_summary.array.pairs
    shape = phi / 1e-28
    weights = shape if bin is None else shape * (np.arange(10) // 2 == bin - 1)
    expected = literal_correlations(rich_summary.x, z, shape, weights)
    np.testing.assert_allclose(rich_summary.correlations(bin), expected, rtol=1e-9)
    curve = pp.isotropic_overlap(rich_summary.array)

    def weighted(a, b):
        return weights[:, None] * (z[a] if a == b else curve[a, b] * z[a] * phi @ z[b])

    norms = [np.trace(z[a] * weights @ z[b] * shape) for a, b in pairs]
    traces = [
        np.trace(weighted(a, c) @ weighted(d, b) + weighted(a, d) @ weighted(c, b))
        for (a, b), (c, d) in product(pairs, pairs)
    ]
    expected = np.reshape(traces, (6, 6)) / np.outer(norms, norms)
    np.testing.assert_allclose(rich_summary.pair_covariance(bin), expected, rtol=1e-9)


def test_isotropic_draws_have_the_mean_and_covariance_of_the_correlations(rich_summary):
    rho = rich_summary.correlations(x=rich_summary.simulate(20000, rng=0))[0]
    covariance = rich_summary.pair_covariance()
    sigma = np.sqrt(np.diag(covariance))
    expected = 1e-28 * pp.hellings_downs(rich_summary.array.separations)
    assert abs((rho.mean(axis=0) - expected) / sigma).max() < 4 / np.sqrt(len(rho))
    assert abs((np.cov(rho.T) - covariance) / np.outer(sigma, sigma)).max() < 0.06


def test_draws_of_a_source_have_the_covariance_of_summaries_of_simulated_residuals():
    options = {"cadence_days": 150, "frequencies": 2, "overlap": SOURCE, "log10_amplitude": -14.5}
    with pytest.warns(pp.PtapowerWarning, match="poor fit"):  # One source gives some pulsars more power.
        summaries = [
            pp.correlate(
                pp.simulate_residuals(ARRAY, rng=seed, **options), frequencies=2, red_noise="separate"
            )
            for seed in range(150)
        ]
    draws = summaries[0].simulate(20000, rng=0, overlap=SOURCE)
    expected = np.einsum("nai,nbi->ab", *[draws * np.sqrt(summaries[0].phi)] * 2) / len(draws)
    scaled = np.array([summary.x * np.sqrt(summary.phi) for summary in summaries])
    products = scaled @ scaled.swapaxes(1, 2)
    assert abs((products.mean(axis=0) - expected) / products.std(axis=0)).max() < 4 / np.sqrt(len(scaled))


def test_each_draw_and_each_bin_can_have_its_own_sky():
    summary = pp.correlate(
        pp.simulate_residuals(ARRAY, rng=0, frequencies=2), frequencies=2, red_noise="separate"
    )
    one = summary.simulate(3, rng=1, overlap=SOURCE)
    for shape in [(3, 5, 5), (1, 2, 5, 5), (3, 2, 5, 5)]:
        np.testing.assert_allclose(
            summary.simulate(3, rng=1, overlap=np.broadcast_to(SOURCE, shape)), one, 1e-9
        )
    draws = summary.simulate(20000, rng=0, overlap=[[SOURCE, np.eye(5)]])
    first, second = (summary.correlations(k, x=draws)[0].mean(axis=0) / 10**-29.4 for k in (1, 2))
    assert np.corrcoef(first, SOURCE[*ARRAY.pairs.T])[0, 1] > 0.99
    assert abs(second).max() < 0.15 * abs(first).max()


def test_a_sky_gives_the_correlations_of_the_harmonic_response():
    sky = pp.SkyMap([np.sqrt(4 * np.pi), 0.5, -0.8, 0.3, 0.2, 0.4, -0.3, 0.1, 0.2])
    overlap = pp.sky_overlap(ARRAY, 7 * sky.showing("source").healpix(64))
    expected = 3 / (8 * np.pi) * pp.harmonic_response(ARRAY, 2).correlations(sky.coefficients)
    np.testing.assert_allclose(overlap[*ARRAY.pairs.T], expected, atol=2e-4)
    np.testing.assert_allclose(pp.sky_overlap(ARRAY, np.ones(49152)), pp.isotropic_overlap(ARRAY), atol=2e-4)


def test_a_pulsar_term_doubles_the_diagonal():
    cosines = ARRAY.directions @ pp.PulsarArray.from_radec([70, 0], [-25, 0]).directions[0]
    np.testing.assert_allclose(np.diag(SOURCE), 3 * (1 + cosines) ** 2 / 4)


def test_a_face_on_binary_correlates_pulsars_as_a_point_source_does():
    span, products = 15 * 365.25 * 86400, []
    binary = pp.Binary(ra_deg=70, dec_deg=-25, frequency=6 / span, log10_h0=np.log10(0.5e-12))
    for seed in range(150):
        pulsars = pp.simulate_residuals(
            ARRAY, rng=seed, cadence_days=100, rms_ns=1, log10_amplitude=None, binaries=[binary]
        )
        waves = []
        for pulsar in pulsars:
            phases = 2 * np.pi * binary.frequency * pulsar.toas
            columns = np.column_stack([np.sin(phases), np.cos(phases), pulsar.design_matrix])
            waves.append(np.linalg.lstsq(columns, pulsar.residuals)[0][:2])
        products.append(np.inner(waves, waves) * 1.5 * (2 * np.pi * binary.frequency / 1e-12) ** 2)
    assert abs((np.mean(products, axis=0) - SOURCE) / np.std(products, axis=0)).max() < 4 / np.sqrt(150)


def test_arrays_alone_make_a_summary(rich_summary):
    given = rich_summary
    summary = pp.Summary(given.array, given.x, given.z, given.phi, frequencies=given.frequencies)
    assert (summary.log10_amplitude, summary.gamma) == pytest.approx((-14, 13 / 3))
    assert summary.span_years == pytest.approx(given.span_years)
    np.testing.assert_allclose(summary.correlations(), given.correlations(), rtol=1e-9)
    assert summary.n_toas is None and not summary.x.flags.writeable


def test_results_can_be_sent_to_another_process(rich, rich_summary):
    assert pickle.loads(pickle.dumps(rich_summary)).provenance == rich_summary.provenance
    assert copy.deepcopy(rich[0]).noise_model == rich[0].noise_model


BAD = {
    "x has shape": lambda s: replace(s, x=s.x[1:]),
    "x contains NaN": lambda s: replace(s, x=s.x * np.nan),
    "z of P01 is not symmetric": lambda s: replace(s, z=np.triu(s.z)),
    "z of P01 is not symmetric and positive": lambda s: replace(s, z=-s.z),
    "must include the common process": lambda s: replace(s, phi=s.phi * 100),
    "sine and the cosine of each frequency adjacent": lambda s: replace(s, phi=np.tile(s.phi[::2], 2)),
    "frequencies must list each frequency once": lambda s: replace(
        s, frequencies=np.repeat(s.frequencies, 2)
    ),
    "bin must be at least 1": lambda s: s.correlations(0),
    "bin must be from 1 to 5": lambda s: s.pair_covariance(6),
    "negative eigenvalue": lambda s: s.simulate(2, rng=0, overlap=1 - np.eye(4)),
    "fits neither 2 draws nor 5 bins": lambda s: s.simulate(2, rng=0, overlap=[np.eye(4)] * 3),
    "above the limit": lambda s: s.simulate(10**9, rng=0),
    "sky is a power": lambda s: pp.sky_overlap(s.array, -np.ones(12)),
    "sky must be one HEALPix map": lambda s: pp.sky_overlap(s.array, np.ones(13)),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_arguments(message, rich_summary):
    with pytest.raises(pp.InputError, match=message):
        BAD[message](rich_summary)
