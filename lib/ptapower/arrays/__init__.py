"""Real arrays: their names and catalogues, where to truncate the expansion, and the advice that follows."""
