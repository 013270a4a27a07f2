"""Toeplitz algebra on blocks that are already on a back end. ``gputs.toeplitz`` is its face."""
