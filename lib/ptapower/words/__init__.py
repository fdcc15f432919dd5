"""The sentences and tables that describe results. The commands and the reports share them."""
