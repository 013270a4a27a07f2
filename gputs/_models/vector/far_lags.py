"""What a VAR's lags from M on add to a VARFIMA's autocovariances, at a cost free of its roots.

The cross-covariance of two fractional noises at a lag n > 0 is a beta integral,

    f_ab(n) = sin(pi d_a) / pi x the integral over s > 0 of
              exp(-s (n + d_a)) (1 - exp(-s))^-(d_a + d_b).

The trapezoid rule in log s makes that a sum of exponentials in n, exact to rounding. The VAR's
autocovariance at lag M + m is the head of A^m B, so against each exponential its lags sum to the
head of (I - exp(-s) A)^-1 B.
"""

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._numerics.matrices import invert, product, transposed
from gputs._numerics.sums import summed

# The rule holds from this lag on, so M must exceed the lags wanted by as much.
MARGIN = 64
# The rule's error is exp(-pi^2 / STEP). Its last node stands for all the smaller ones.
STEP = 0.28
NODES = 40 / MARGIN * np.exp(-STEP * np.arange(140))


def _weights(backend: Backend, d: Array) -> tuple[Array, Array, Array]:
    """Return the rule's weights (n, Q, k, k) for f_ab, and their slopes by d_a and by d_b."""
    xp = backend.xp
    s = backend.array(NODES)[:, None, None]
    log_rise = xp.log(-xp.expm1(-s))
    own = d[:, None, :, None]
    both = own + d[:, None, None, :]
    plain = STEP * s * xp.exp(-s * own - both * log_rise)
    by_both = xp.zeros(plain.shape) - log_rise
    ratio = xp.exp(-STEP * (1 - both[:, 0]))
    plain[:, -1] /= 1 - ratio
    by_both[:, -1] += STEP * ratio / (1 - ratio)
    weights = plain * xp.sin(np.pi * own) / np.pi
    return weights, weights * (by_both - s) + plain * xp.cos(np.pi * own), weights * by_both


class FarLags:
    """``values`` (n, lags, k, k), from A (n, m, m), B (n, m, k) and d (n, k)."""

    def __init__(
        self, backend: Backend, transition: Array, at_reach: Array, d: Array, lags: int
    ) -> None:
        xp = self.xp = backend.xp
        count, size, k = at_reach.shape
        self.decay = backend.array(np.exp(-NODES))[:, None, None]
        self.resolvent = invert(backend, xp.eye(size) - self.decay * transition[:, None])[0]
        self.sums = product(self.resolvent, at_reach[:, None])
        self.weights, self.by_own, self.by_other = map(transposed, _weights(backend, d))
        lag = np.arange(lags)[:, None]
        self.ahead = backend.array(np.exp(-NODES * (lags + MARGIN - lag)))
        self.behind = backend.array(np.exp(-NODES * (lags + MARGIN + lag)))
        terms = (self.weights * self.sums[:, :, :k]).reshape(count, len(NODES), k * k)
        self.values = product(self.ahead, terms).reshape(count, lags, k, k)
        self.values += transposed(product(self.behind, terms).reshape(count, lags, k, k))

    def back(self, by_acov: Array) -> tuple[Array, Array, Array]:
        """Return the gradients by A, B and d."""
        contiguous = self.xp.ascontiguousarray
        count, lags, k, _ = by_acov.shape
        by_terms = product(self.ahead.T, by_acov.reshape(count, lags, k * k))
        by_terms += product(self.behind.T, transposed(by_acov).reshape(count, lags, k * k))
        by_terms = by_terms.reshape(self.weights.shape)
        pulled = product(transposed(self.resolvent[:, :, :k]), by_terms * self.weights)
        by_transition = summed(self.decay * product(pulled, transposed(self.sums)), axis=1)
        by_weights = by_terms * self.sums[:, :, :k]
        by_pair = transposed(by_weights * self.by_own) + by_weights * self.by_other
        by_d = summed(summed(contiguous(by_pair), axis=1), axis=2)
        return by_transition, summed(pulled, axis=1), by_d
