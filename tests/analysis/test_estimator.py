"""The estimator of a summary, against its formulas written out mode by mode."""

import healpy
import numpy as np
import pytest

import ptapower as pp
from ptapower.analysis.calibration import LEVELS, checked_bands, source_parts, upper_limits
from ptapower.analysis.estimator import build_estimator, row_index, sky_modes


def made_up(n_pulsars):
    pulsars = pp.simulate_residuals(
        pp.uniform_array(n_pulsars, rng=3),
        rng=1,
        span_years=np.linspace(6, 15, n_pulsars),
        rms_ns=np.geomspace(400, 40, n_pulsars),
        frequencies=3,
    )
    return pp.correlate(pulsars, frequencies=3)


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


def literal(summary, bands, bin):
    """Return q and M, with every matrix over pulsars and coefficients written out."""
    count, width = summary.x.shape
    root = np.sqrt(summary.phi)
    u = summary.z * np.outer(root, root)
    kept = np.zeros((count, width), bool)
    kept[:, slice(None) if bin is None else slice(2 * bin - 2, 2 * bin)] = True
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

    def window(m, n):
        product = w[m] @ d[n]
        return np.trace(product) ** 2 + 2 * np.sum(product * product.T)

    return np.array(q), np.array([[sum(window(m, n) for m in b for n in c) for c in modes] for b in modes])


# Seven pulsars have fewer pairs than the last band has modes. With twelve, ℓ = 1 and 2 are narrow bands.
@pytest.mark.parametrize(("n_pulsars", "lmax", "bin"), [(7, 2, None), (7, 2, 2), (7, 1, 1), (12, 2, 3)])
def test_estimates_and_windows_equal_the_literal_sums(n_pulsars, lmax, bin):
    summary = made_up(n_pulsars)
    bands = checked_bands(summary, lmax, 6)
    estimator = build_estimator(summary, bands, sky_modes(summary.array, bands), bin)
    q, windows = literal(summary, bands, bin)
    # The tolerance is that of the pixel sum on the diagonal.
    np.testing.assert_allclose(estimator.windows, windows, atol=1e-4 * windows.max())
    expected = np.append(np.linalg.solve(windows, q), q.sum() / windows.sum())
    np.testing.assert_allclose(estimator(summary.x[None] * np.sqrt(summary.phi))[0], expected, rtol=1e-3)


def test_the_modes_rebuild_the_overlap_of_a_smooth_sky_with_its_pulsar_terms(summary):
    sky = pp.SkyMap(np.append(np.sqrt(4 * np.pi), 0.3 * np.random.default_rng(0).uniform(-1, 1, 8)))
    columns = np.hstack([band.columns for band in sky_modes(summary.array, np.array([[1, 1], [2, 2]]))])
    change = (columns @ sky.coefficients[1:] / np.sqrt(4 * np.pi))[row_index(summary.array)]
    expected = pp.sky_overlap(summary.array, sky.showing("source").healpix(32))
    np.testing.assert_allclose(pp.isotropic_overlap(summary.array) + change, expected, atol=1e-3)
    assert abs(np.diag(change)).max() > 0.05


def test_a_mixture_of_parts_gives_what_their_sum_gives(summary):
    bands = checked_bands(summary, 2, 8)
    estimator = build_estimator(summary, bands, sky_modes(summary.array, bands))
    rng = np.random.default_rng(0)
    parts, weights = source_parts(summary, 5, rng), rng.uniform(size=(4, 3))
    expected = [estimator(np.einsum("j,djan->dan", row, parts)) for row in weights]
    np.testing.assert_allclose(estimator.of_mixtures(parts, weights), expected, rtol=1e-8)


@pytest.mark.parametrize("part", [1, 2])
def test_noise_with_either_signal_has_the_isotropic_covariance_on_average(summary, part):
    parts = source_parts(summary, 20_000, np.random.default_rng(0))
    x = (parts[:, 0] + parts[:, part]) / np.sqrt(summary.phi)
    rho = summary.correlations(x=x)[0] / 100**summary.log10_amplitude
    pulls = (
        (rho.mean(axis=0) - pp.hellings_downs(summary.array.separations)) / rho.std(axis=0) * len(x) ** 0.5
    )
    assert abs(pulls).max() < 4
    np.testing.assert_allclose(x.var(axis=0), np.einsum("aii->ai", summary.z), rtol=0.08)


def test_limits_invert_the_low_quantile():
    # The 5% quantile is c/2 − 0.1 in the band, and c − 0.2 for the flat level.
    low = np.column_stack([LEVELS / 2 - 0.1, LEVELS - 0.2])
    estimates = np.array([[0.1, 0.05], [-3, -3], [0.0, 0.6], [0.5, 0.9]])
    # In the third row the flat limit of 0.8 lets the band fall 0.5 short.
    np.testing.assert_allclose(upper_limits(estimates, low), [[0.4, 0.25], [0.2, 0.2], [0.5, 0.8], [1, 1]])


def test_a_level_is_not_excluded_if_a_higher_one_is_allowed():
    low = np.column_stack([np.sin(np.pi * LEVELS) - 0.1] * 2)
    assert (upper_limits(np.zeros((1, 2)), low) == 1).all()
