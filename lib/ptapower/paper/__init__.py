"""The paper, Agarwal et al. (2026, arXiv:2602.20075), whose sections and equations the docstrings cite.

Read the modules in this order:

- `arrays`: the pulsars, ℓ_Npair and ℓ_nn.
- `response`: the sky, and each pair's response to it.
- `noise`: the covariance of the correlations.
- `fisher`: the Fisher matrix, its eigenmodes, and the clean map.
- `estimators`: the standard, debiased and QML estimators of C_ℓ, with their means and covariances.
- `simulate`: random skies and correlations.
- `resolution`: ℓ_res.
- `leakage`: ℓ_eff and ℓ_safe.
- `assessment`: all of an array's multipoles, and the advice that follows from them.

They stand on `sphere`, `exact_response`, `linalg` and `names`, which a first reading can skip.
"""
