"""Exponential smoothing, Theta and the methods for intermittent demand."""
