"""Where EM begins. All of this is on the host, with zeros for gaps.

Principal components find what many variables share a little. The likelihood often prefers a factor
that a few variables follow closely, so other starts take such variables as the factors themselves.
"""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._models.factors import em
from gputs._models.factors.parameters import Shape
from gputs._numerics.matrices import by_lag, host_inverse, shrunk

POWER_ITERATIONS = 12
ANCHORED_STARTS = 3
MOST_ANCHORS = 1000  # The variables that are looked at, evenly spaced.
SAME_CLUSTER = 0.5  # A squared correlation.
LEAST_NOISE = 0.1
LEAST_ANCHORED_NOISE = 0.05


def _from_scores(values: em.Values, scores: Array, order: int, least_noise: float) -> em.Factors:
    """Return the model whose factors are these orthonormal series (n, T, r)."""
    _, steps, r = scores.shape
    directions = to_host(values.y).mT @ scores
    left = to_host(values.squares) - (directions**2).sum(axis=2)
    noise = np.maximum(left / to_host(values.count), least_noise)
    f = np.pad(scores * steps**0.5, [(0, 0), (order, 0), (0, 0)])
    lags = np.concatenate([f[:, order - lag :][:, :steps] for lag in range(order + 1)], axis=2)
    gram = lags.mT @ lags / steps + 0.01 * np.eye(lags.shape[2])
    ar = gram[:, :r, r:] @ host_inverse(gram[:, r:, r:])
    shock = gram[:, :r, :r] - ar @ gram[:, r:, :r]
    ar = shrunk(by_lag(ar, order)).swapaxes(1, 2).reshape(ar.shape)
    return em.Factors(directions / steps**0.5, noise, ar, (shock + shock.mT) / 2)


def principal_components(values: em.Values, shape: Shape) -> em.Factors:
    """Return the start from principal components, which power iteration finds."""
    y = to_host(values.y)
    directions = np.random.default_rng(0).standard_normal((y.shape[2], shape.r)) + np.eye(
        1, shape.r
    )
    for _ in range(POWER_ITERATIONS):
        scores = np.linalg.qr(y @ directions)[0]
        directions = y.mT @ scores
    return _from_scores(values, scores, shape.order, LEAST_NOISE)


def _squared_correlations(products: Array) -> Array:
    """Return them (n, k, k) from sums of products, with zeros on the diagonal."""
    own = np.maximum(products.diagonal(0, 1, 2), 1e-6)
    squares = np.minimum(products**2 / own[..., None] / own[:, None], 0.9999)
    return squares * (1 - np.eye(own.shape[1]))


def _gains(squares: Array) -> Array:
    """Return what taking each variable as a factor would add to the others' log-likelihood."""
    return -np.log1p(-squares).sum(axis=2)


def anchored(values: em.Values, shape: Shape) -> list[em.Factors]:
    """Return starts whose first factors come from different clusters. The rest follow greedily."""
    y = to_host(values.y)[:, :, :: -(-shape.k // MOST_ANCHORS)]
    every = np.arange(len(y))
    products = y.mT @ y
    squares = _squared_correlations(products)
    first_gains = _gains(squares)
    starts = []
    for _ in range(min(ANCHORED_STARTS, shape.k - shape.r + 1)):
        anchors = [first_gains.argmax(axis=1)]
        first_gains[squares[every, anchors[0]] > SAME_CLUSTER] = -1
        first_gains[every, anchors[0]] = -2
        left = products
        while len(anchors) < shape.r:
            along = left[every, anchors[-1]]
            pivot = np.maximum(along[every, anchors[-1]], 1e-6)
            left = left - along[..., None] * along[:, None] / pivot[:, None, None]
            gains = _gains(_squared_correlations(left))
            gains[every, anchors] = -1
            anchors.append(gains.argmax(axis=1))
        scores = np.linalg.qr(np.take_along_axis(y, np.transpose(anchors)[:, None], axis=2))[0]
        starts.append(_from_scores(values, scores, shape.order, LEAST_ANCHORED_NOISE))
    return starts
