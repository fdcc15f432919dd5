"""The estimator, against its formulas written out mode by mode."""

import healpy
import numpy as np
import pytest

import ptapower as pp
from ptabook.studies import calibration as study
from ptapower.analysis.spectrum import estimator as module
from ptapower.analysis.spectrum.estimator import (
    build_estimator,
    checked_bands,
    row_index,
    sky_modes,
    split_bands,
)
from ptapower.analysis.spectrum.measurement import open_channel


def made_up(n_pulsars):
    pulsars = pp.simulate_residuals(
        pp.uniform_array(n_pulsars, rng=3),
        rng=1,
        span_years=np.linspace(6, 15, n_pulsars),
        rms_ns=np.geomspace(400, 40, n_pulsars),
        frequencies=3,
    )
    return pp.correlate(pulsars, frequencies=3, red_noise="separate")


@pytest.fixture(scope="module")
def summary():
    return made_up(7)


def mode_matrices(array, lmax):
    """Γ for a unit of each harmonic. The diagonal is a pixel sum of each pulsar's own power."""
    nside, (a, b) = 64, array.pairs.T
    gamma = np.zeros(((lmax + 1) ** 2, len(array), len(array)))
    gamma[:, a, b] = gamma[:, b, a] = pp.harmonic_response(array, lmax).matrix.T
    own = (1 - array.directions @ np.array(healpy.pix2vec(nside, np.arange(12 * nside**2)))) ** 2 / 2
    harmonics = pp.SkyMap(np.eye(9)).healpix(nside)
    gamma[:9, range(len(array)), range(len(array))] = 4 * np.pi * harmonics @ own.T / own.shape[1]
    return gamma * 3 / (8 * np.pi) * np.sqrt(4 * np.pi)


def literal(summary, bands, bins):
    """Return q and M, with every matrix over pulsars and coefficients written out."""
    count, width = summary.x.shape
    root = np.sqrt(summary.phi)
    u = summary.z * np.outer(root, root)
    kept = np.zeros((count, width), bool)
    kept[:, np.isin(np.arange(width) // 2 + 1, bins or (1, 2, 3))] = True
    kept, n = kept.ravel(), kept[0].sum()

    def change(gamma):
        return np.block([[gamma[a, b] * u[a] @ u[b] for b in range(count)] for a in range(count)])

    sigma = change(pp.isotropic_overlap(summary.array))
    for a in range(count):
        sigma[a * width : (a + 1) * width, a * width : (a + 1) * width] = u[a]
    sigma, x = sigma[np.ix_(kept, kept)], (summary.x * root).ravel()[kept]
    d = [change(gamma)[np.ix_(kept, kept)] for gamma in mode_matrices(summary.array, bands[-1, 1])]

    products = []
    for a, b in summary.array.pairs:
        pair = np.zeros((count, count))
        pair[a, b] = pair[b, a] = 0.5
        products.append(np.kron(pair, np.eye(n)))
    inverse = np.linalg.inv([[2 * np.trace(p @ sigma @ r @ sigma) for p in products] for r in products])
    response = np.array([[np.trace(p @ each) for p in products] for each in d])
    monopole = inverse @ response[0]
    filters = response @ (inverse - np.outer(monopole, monopole) / (monopole @ response[0]))
    w = np.tensordot(filters, products, 1)

    modes = [range(low**2, (high + 1) ** 2) for low, high in bands]
    q = [
        sum(
            (x @ w[m] @ x - np.trace(w[m] @ sigma)) ** 2
            - 4 * x @ w[m] @ sigma @ w[m] @ x
            + 2 * np.trace(w[m] @ sigma @ w[m] @ sigma)
            for m in band
        )
        for band in modes
    ]

    products = w[:, None] @ np.array(d)
    window = np.einsum("mnii->mn", products) ** 2 + 2 * np.einsum("mnij,mnji->mn", products, products)
    return np.array(q), np.array([[window[np.ix_(b, c)].sum() for c in modes] for b in modes])


# Seven pulsars have fewer pairs than a part of the last band has modes. With 15, one part is wide.
@pytest.mark.parametrize(
    ("n_pulsars", "lmax", "tail", "bins"),
    [(7, 2, 8, None), (7, 1, 6, (1, 3)), (7, 2, 3, (2,)), (15, 1, 11, (3,))],
)
def test_estimates_equal_the_literal_sums(n_pulsars, lmax, tail, bins, monkeypatch):
    monkeypatch.setattr(module, "_NEGLIGIBLE", 0)
    summary = made_up(n_pulsars)
    bands, channel = checked_bands(summary.array, lmax, tail), open_channel(summary, bins, 0, 3)
    estimator = build_estimator(channel, bands, sky_modes(summary.array, split_bands(bands)))
    q, windows = literal(summary, split_bands(bands), bins)
    starts = np.arange(lmax + 1)
    joined = np.add.reduceat(np.add.reduceat(windows, starts, axis=0), starts, axis=1)
    last = np.linalg.solve(joined, np.add.reduceat(q, starts))[-1]
    expected = [*np.linalg.solve(windows, q)[:lmax], last, q.sum() / windows.sum()]
    # The tolerance is that of the pixel sum on the diagonal.
    found = estimator(channel.observed)
    np.testing.assert_allclose(found.plain[0], expected, atol=2e-3 * np.abs(expected).max())
    at_unit_power = channel.sets(summary.x * np.sqrt(summary.phi / channel.observed.power[..., None]))
    np.testing.assert_allclose(found.rescaled, estimator(at_unit_power).plain, rtol=1e-6)


def test_single_precision_and_leaving_out_faint_frequencies_change_little(monkeypatch):
    pulsars = pp.simulate_residuals(pp.uniform_array(10, rng=0), rng=0, rms_ns=np.geomspace(3000, 200, 10))
    channel = open_channel(pp.correlate(pulsars, red_noise="separate"), None, 0, 2000)
    bands = checked_bands(channel.array, 3, 12)

    def built(many_pulsars, negligible):
        monkeypatch.setattr(module, "_MANY_PULSARS", many_pulsars)
        monkeypatch.setattr(module, "_NEGLIGIBLE", negligible)
        return build_estimator(channel, bands, sky_modes(channel.array, split_bands(bands)))

    short, single, whole = built(99, module._NEGLIGIBLE), built(0, 0), built(99, 0)
    assert single.rows.dtype == single.kernels.dtype == np.float32 and len(short.followed) < 14
    exact = whole.simulated()[0].plain
    assert abs((single.simulated()[0].plain - exact) / exact.std(axis=0)).max() < 1e-3
    changes = (short.simulated()[0].plain - exact) / exact.std(axis=0)
    assert changes.std(axis=0).max() < 0.15 and abs(changes.mean(axis=0)).max() < 0.01


def test_a_tilt_of_the_last_band_biases_the_multipoles_by_under_five_percent():
    found = study.tilt_bias()
    assert found["three parts"] < 0.05 and found["flat"] > 0.2


def test_the_default_last_band_has_three_parts():
    assert split_bands(checked_bands(pp.fibonacci_array(20)))[6:].tolist() == [[7, 9], [10, 15], [16, 40]]


def test_the_modes_rebuild_the_overlap_of_a_smooth_sky_with_its_pulsar_terms(summary):
    sky = pp.SkyMap(np.append(np.sqrt(4 * np.pi), 0.3 * np.random.default_rng(0).uniform(-1, 1, 8)))
    columns = np.hstack([band.columns for band in sky_modes(summary.array, np.array([[1, 1], [2, 2]]))])
    change = (columns @ sky.coefficients[1:] / np.sqrt(4 * np.pi))[row_index(summary.array)]
    expected = pp.sky_overlap(summary.array, sky.showing("source").healpix(32))
    np.testing.assert_allclose(pp.isotropic_overlap(summary.array) + change, expected, atol=1e-3)
    assert abs(np.diag(change)).max() > 0.05
