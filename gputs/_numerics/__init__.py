"""Numerical methods that know nothing of panels or models."""
