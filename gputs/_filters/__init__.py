"""Trends, cycles and signals, behind ``gputs.filters``."""
