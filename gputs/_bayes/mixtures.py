"""Forecasts that are mixtures over draws of the parameters."""

import numpy as np

from gputs._arrays import Array, to_host
from gputs._results.forecast import Predicted

NEWTON_STEPS = 40


def mixture_quantile(weights: Array, means: Array, deviations: Array, probability: float) -> Array:
    """Return that of mixtures of normals over axis 1, by Newton's steps within a bracket."""
    from scipy.special import ndtr, ndtri

    own = means + deviations * ndtri(probability)
    low = np.where(weights > 0, own, np.inf).min(axis=1, keepdims=True)
    high = np.where(weights > 0, own, -np.inf).max(axis=1, keepdims=True)
    found = (weights * own).sum(axis=1, keepdims=True)
    close = 1e-9 * (weights * deviations).sum(axis=1, keepdims=True)
    is_open = high - low > close
    for _ in range(NEWTON_STEPS):
        if not is_open.any():
            break
        z = (found - means) / deviations
        excess = np.nansum(weights * ndtr(z), axis=1, keepdims=True) - probability
        slope = np.nansum(weights * np.exp(-z * z / 2) / deviations, axis=1, keepdims=True)
        low = np.where(excess < 0, found, low)
        high = np.where(excess < 0, high, found)
        step = excess / slope * np.sqrt(2 * np.pi)
        moved = np.where(
            (low <= found - step) & (found - step <= high), found - step, (low + high) / 2
        )
        found, is_open = np.where(is_open, moved, found), is_open & (abs(moved - found) > close)
    return found[:, 0]


def mixed(each: Predicted, count: int, probabilities: list[float]) -> Predicted:
    """Return the equal mixtures of every so many forecasts in turn, on the host.

    For each quantile, a forecast counts as the normal law that has its mean and that quantile.
    """
    from scipy.special import ndtri

    means, stderr, quantiles = (
        to_host(part).reshape(-1, count, *part.shape[1:]) for part in vars(each).values()
    )
    with np.errstate(all="ignore"):
        is_known = np.isfinite(means + stderr)
        weights = is_known / is_known.sum(axis=1, keepdims=True)
        means, stderr = (np.where(is_known, part, 0.0) for part in (means, stderr))
        mean = (weights * means).sum(axis=1)
        variance = (weights * (stderr**2 + (means - mean[:, None]) ** 2)).sum(axis=1)
        found = np.empty((len(mean), len(probabilities), *mean.shape[1:]))
        for place, probability in enumerate(probabilities):
            own = np.where(is_known, quantiles[:, :, place], 0.0)
            z = ndtri(probability)
            deviations = np.fmax((own - means) / z, stderr / 2)
            found[:, place] = mixture_quantile(
                weights, own - z * deviations, deviations, probability
            )
    return Predicted(mean, np.sqrt(variance), found)
