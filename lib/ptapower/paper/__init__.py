"""The paper: from an array to its response, its modes, the estimators of C_ℓ, and ℓ_res and ℓ_eff."""
