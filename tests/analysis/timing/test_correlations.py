"""The correlations' part of ln L for large arrays, against the dense formula."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import ptapower as pp
from ptapower.analysis.timing import correlations as module
from ptapower.analysis.timing.sky_likelihood import own_shifts


def dense(modes, overlap):
    u = block_diag(*(modes.vectors.mT * modes.shares[:, None] @ modes.vectors))
    x = np.einsum("ai,aij->aj", modes.x, modes.vectors).ravel()
    scale = np.sqrt(overlap.diagonal())
    d = np.kron(overlap / np.outer(scale, scale) - np.eye(len(scale)), np.eye(modes.x.shape[1]))
    matrix = np.eye(len(x)) + d @ u
    return (x @ np.linalg.solve(matrix, d @ x) - np.linalg.slogdet(matrix)[1]) / 2


def test_patterns_across_many_unlike_pulsars_give_the_dense_result():
    rng, array = np.random.default_rng(0), pp.uniform_array(80, rng=0)
    noise = {"span_years": rng.uniform(5, 20, 80), "rms_ns": 10 ** rng.uniform(0.5, 2.5, 80)}
    pulsars = pp.simulate_residuals(array, rng=rng, cadence_days=90, frequencies=7, **noise)
    summary = pp.correlate(pulsars, frequencies=7, red_noise="separate")
    isotropic = pp.isotropic_overlap(array)
    others = [isotropic, pp.source_overlap(array, 40, -20), np.ones((80, 80))]
    found, expected = [], []
    for overlap in [*(0.8 * isotropic + 0.2 * other for other in others), np.eye(80)]:
        own = summary.log10_amplitude + own_shifts(overlap)
        modes = summary.pulsar_terms.modes(own[None])
        assert np.sum(modes.shares > 0.05) > module._MOST_PULSAR_MODES
        found.extend(module.correlations(modes, overlap[None]))
        expected.append(dense(summary.pulsar_terms.modes(own), overlap))
        assert module.correlations(modes, overlap[None], exact=True) == pytest.approx(expected[-1:], abs=1e-6)
    assert expected[0] > 30 and found == pytest.approx(expected, abs=0.4)
    # The search compares skies with each other, and most of the error is common to them.
    assert np.diff(found[:3]) == pytest.approx(np.diff(expected[:3]), abs=0.1)
