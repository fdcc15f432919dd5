"""The paper, Agarwal et al. (2026, arXiv:2602.20075), whose sections and equations the docstrings cite.

Read the modules in this order:

- `arrays`: the pulsars, ℓ_Npair and ℓ_nn.
- `response`: the sky P, and each pair's response γ to it.
- `noise`: the covariance of the correlations ρ.
- `fisher`: the Fisher matrix F, its pseudo-inverse F⁺, the clean map and K.
- `estimators`: the standard and debiased estimators of C_ℓ, the bias matrix M, and ℓ_eff.
- `simulate`: random skies and correlations.
- `resolution`: ℓ_res.

Where the paper's symbols are:

- F⁺ (Eq. 2.11): `fisher.pseudo_inverse`. The estimators need only F⁺γᵀ/σ², which `fisher.map_filter` gets
  without forming F.
- K (Eq. 2.16): `fisher.resolution_matrix`.
- M (Eq. 2.16): `estimators.Estimator.windows`, since each row of M is the window of one estimate.
- Ĉ and Ĉ⁽ᵘ⁾ (Eqs. 2.13 and 4.4): `estimators.Estimator.__call__`, for a `standard_estimator` or a
  `debiased_estimator`. The latter makes M⁺.

Three things differ from the paper's notation. The harmonics are real, so |x|² is x² and † is a transpose.
An index pair (ℓ, m) is the single index ℓ² + ℓ + m. And the product F⁺γᵀ/σ², which takes ρ to the clean map,
has a name: the filter B.
"""
