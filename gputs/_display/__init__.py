"""Figures and text tables, from plain arrays."""
