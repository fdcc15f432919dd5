"""Real data: from timing residuals to a summary, and from that to spectra and maps."""
