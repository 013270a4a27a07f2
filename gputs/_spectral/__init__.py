"""The estimators behind ``gputs.spectral``."""
