"""Regressions by least squares: one equation with lags and instruments, and several at once."""
