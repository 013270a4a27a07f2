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


def _regimes(rng, count, steps, stays):
    regimes = np.zeros((count, steps + 200), int)
    for t in range(1, regimes.shape[1]):
        moves = rng.random(count) > np.take(stays, regimes[:, t - 1])
        regimes[:, t] = regimes[:, t - 1] ^ moves
    return regimes[:, 200:]


def calm_and_turbulent(count, steps=1000):
    """Means of 0.5 and -0.5, with deviations of 1 and 2, which last 50 and 20 steps on average."""
    rng = np.random.default_rng(0)
    regimes = _regimes(rng, count, steps, (0.98, 0.95))
    return rng.normal(0.5 - regimes, 1 + regimes)


def business_cycles(count, steps=135):
    """Hamilton's model of output growth, at his estimates."""
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 0.769, (count, steps + 50))
    cycles = lfilter([1], [1, -0.014, 0.058, 0.247, 0.213], noise)[:, 50:]
    return np.take((-0.358, 1.164), _regimes(rng, count, steps, (0.755, 0.904))) + cycles


def realised_variances(count, steps=2000):
    """Their logarithms follow a HAR with the weights 0.35, 0.35 and 0.25."""
    spans = np.array([[1], [5], [22]])
    ar = [0.35, 0.35, 0.25] @ ((np.arange(22) < spans) / spans)
    noise = np.random.default_rng(0).normal(0, 0.5, (count, steps + 500))
    return np.exp(lfilter([1], np.r_[1, -ar], noise)[:, 500:])
