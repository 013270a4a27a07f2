"""Conditional correlations between the returns of many assets."""
