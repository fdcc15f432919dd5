"""The paper's two estimators, set up for a channel of real data."""

from typing import Any

import numpy as np

from ..._shared import linalg, memory
from ..._shared.checks import Integers
from ..._shared.errors import InputError
from ..._shared.notices import option
from ..._shared.threshold import condition_from_noise, fisher_spectrum
from ...arrays.assessment import search_safe
from ...paper.estimators import debiased_estimator, standard_estimator
from ...paper.fisher import MAX_BIAS_CONDITION
from ...paper.response import P00_PER_AMPLITUDE, harmonic_response
from .channels import Channel
from .estimator import BandEstimator


def paper_estimator(
    channel: Channel,
    bands: Integers,
    kind: str,
    l_rec: int | None,
    max_condition: float | None,
    max_bias_condition: float | None,
) -> BandEstimator:
    """Return the "standard" or the "debiased" estimator of the single multipoles among `bands`.

    Its flat level is their mean, weighted by their inverse variances.
    """
    noise, c0 = channel.noise, P00_PER_AMPLITUDE**2
    lmax, top = bands[-2:, 1].tolist()
    if l_rec is not None:
        top = memory.checked_multipole("l_rec", l_rec, lmax)
    if max_condition is None:
        response = harmonic_response(channel.array, top, pairs=channel.pairs)
        max_condition = condition_from_noise(fisher_spectrum(noise.whiten(response.matrix)), c0)
    if l_rec is None:
        safe = search_safe(channel.array, channel.pairs, noise, max_condition, top)[1]
        if safe is None:
            raise InputError(f"no ℓ_rec is free of leakage for these pairs. Choose {option('l_rec')}")
        l_rec = max(safe.l_rec, lmax)

    recovery = harmonic_response(channel.array, l_rec, pairs=channel.pairs)
    options: dict[str, Any] = {"max_condition": max_condition, "noise_cov": noise, "project_monopole": True}
    if kind == "standard":
        paper = standard_estimator(recovery, **options)
    else:
        kappa_m = MAX_BIAS_CONDITION if max_bias_condition is None else max_bias_condition
        paper = debiased_estimator(recovery, max_bias_condition=kappa_m, **options)
    weights = paper.predict(recovery, [0]).std[:lmax] ** -2
    weights /= weights.sum()
    mixing = np.vstack([np.eye(lmax), weights]) @ paper.mixing[:lmax] / np.diff(paper.edges) / c0
    # The standard estimator needs no mode above its own ℓ.
    used = lmax if kind == "standard" else len(paper.mixing)
    edges = paper.edges[: used + 1]
    rows = paper.filter[: edges[-1]]
    bias = linalg.block_sums(np.sum(noise.through(rows) ** 2, axis=1), edges)
    settings = {"bands": bands[:-1], "l_rec": l_rec, "max_condition": max_condition}
    return BandEstimator(channel, settings, rows, edges, mixing[:, :used], weights, bias)
