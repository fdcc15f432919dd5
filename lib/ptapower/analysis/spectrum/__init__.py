"""Band powers and maps, from a summary or a table of pair correlations."""
