"""Seasonal ARIMA, and the ARMA process that other models build on."""
