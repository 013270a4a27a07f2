"""Regressions with stationary errors: what the models of a single series' mean have in common."""
