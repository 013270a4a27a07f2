"""GARCH and EGARCH."""
