"""From timing residuals to a summary: the noise model, its fit, and what the data show."""
