"""Panels, and the arrays, frames and files that they come from."""
