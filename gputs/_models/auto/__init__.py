"""Choosing an ARIMA model for each series."""
