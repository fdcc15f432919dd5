"""The search for anisotropy: Bayes factors and limits for skies, and for single sources."""
