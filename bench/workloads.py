"""Seeded panels for the works that have no place in ``gputs bench``."""

import numpy as np
from scipy.signal import lfilter


def regressions(count, steps=1000):
    """Three AR(1) regressors (N, T, 3) of each series' own, and AR(1) errors."""
    noise = np.random.default_rng(0).standard_normal((count, steps, 4))
    z = lfilter([1], [1, -0.5], noise, axis=1)
    return 1 + z.sum(axis=2), np.ascontiguousarray(z[..., 1:])


def cointegrated(count, steps=300):
    """Three variables with one relation and one lag of the differences."""
    y = np.random.default_rng(0).normal(0.05, 1, (count, steps + 50, 3))
    pull = np.outer([1, -1, -0.5], [-0.3, 0.1, 0.05])
    for t in range(2, y.shape[1]):
        y[:, t] += y[:, t - 1] @ (1.2 * np.eye(3) + pull) - 0.2 * y[:, t - 2]
    return np.ascontiguousarray(y[:, 50:])


def stocks(count=500, steps=1000):
    """Log prices, of which every ten share a random walk."""
    rng = np.random.default_rng(0)
    walks = rng.normal(0, 0.01, (count // 10, steps)).cumsum(axis=1).repeat(10, axis=0)
    own = lfilter([1], [1, -0.9], rng.normal(0, 0.01, (count, steps)))
    return 4 + rng.uniform(0.5, 1.5, (count, 1)) * walks + own


def seasonal(count, steps=240):
    changes, noise = np.random.default_rng(0).standard_normal((2, count, steps))
    return (0.05 + 0.3 * changes).cumsum(axis=1) + 2 * np.sin(np.arange(steps) * np.pi / 6) + noise


def nonlinear(count, steps=1000):
    """y(t) = 2 sin y(t - 1) + e(t), and its lag."""
    y = np.random.default_rng(0).standard_normal((count, steps + 1))
    for t in range(1, steps + 1):
        y[:, t] += 2 * np.sin(y[:, t - 1])
    return y[:, 1:].copy(), y[:, :-1].copy()
