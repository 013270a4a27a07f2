"""The Kalman filter and smoother that models share, and the public ``StateSpace``."""
