"""Where the searches of a Markov-switching model begin, for standardised values."""

from typing import NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._kernels.markov_chain import Chain, Regimes
from gputs._kernels.recursions import from_partials, to_partials

LARGEST_START_PARTIAL = 0.98


class Guess(NamedTuple):
    """What the regimes might be like. Those between the lowest and the highest are spaced evenly.

    Attributes:
        means: Those of the lowest and the highest, in deviations of what they are to explain.
        stays: Their probabilities of lasting another step.
        tilt: The logarithm of the lowest one's deviation over that of the middle, if they differ.
        memory: The share of the sample's partial autocorrelations that is left to the lags.
    """

    means: tuple[float, float]
    stays: tuple[float, float]
    tilt: float = 0.0
    memory: float = 1.0


OF_MEANS = (
    Guess((-0.7, 0.7), (0.9, 0.9), memory=0.5),
    Guess((-2.5, 0.2), (0.5, 0.95)),
    Guess((-0.2, 2.5), (0.95, 0.5)),
    Guess((-0.9, 0.9), (0.98, 0.98), memory=0.0),
    Guess((-0.7, 0.7), (0.3, 0.3)),
    Guess((-1.5, 0.4), (0.8, 0.95), memory=0.5),
    Guess((-0.4, 1.5), (0.95, 0.8), memory=0.5),
)
OF_VARIANCES = (
    Guess((-0.2, 0.2), (0.95, 0.95), tilt=0.4),
    Guess((-0.2, 0.2), (0.95, 0.95), tilt=-0.4),
)
# Beside lags, a switch of the mean may stand for a few large errors, or for a lasting shift.
OF_LAGS = (
    Guess((-1.0, 1.0), (0.8, 0.8)),
    Guess((-2.0, 2.0), (0.97, 0.97)),
    Guess((-1.0, 1.0), (0.6, 0.6), memory=0.0),
)
# With more than two regimes, the middle ones may lie nearer to either end.
OF_SEVERAL = (
    Guess((-2.5, 1.0), (0.6, 0.9)),
    Guess((-1.0, 2.5), (0.9, 0.6)),
    Guess((-1.3, 1.3), (0.95, 0.95), memory=0.3),
)


def guesses_for(chain: Chain) -> tuple[Guess, ...]:
    return (
        OF_VARIANCES * chain.switching_variance
        + OF_MEANS
        + OF_LAGS * (chain.order > 0)
        + OF_SEVERAL * (chain.regimes > 2)
    )


def _point(chain: Chain, guess: Guess, slopes: Array, partials: Array, deviation: Array) -> Array:
    count = chain.regimes
    ones = np.ones(len(deviation))
    stays = np.linspace(*guess.stays, count)[:, None]
    transition = np.where(np.eye(count) > 0, stays, (1 - stays) / (count - 1))
    # The lags leave unexplained what the means are then to explain.
    unit = guess.memory * deviation + (1 - guess.memory) * deviation / np.sqrt(
        (1 - partials**2).prod(axis=0)
    )
    tilts = np.linspace(guess.tilt, -guess.tilt, count)[:, None]
    model = Regimes(
        transition=transition[..., None] * ones,
        mean=np.linspace(*guess.means, count)[:, None] * unit,
        slope=slopes,
        variance=(0.85 * deviation * np.exp(tilts)) ** 2,
        ar=from_partials(guess.memory * partials),
    )
    return chain.to_search(model)


def starts_from(chain: Chain, slopes: Array, ar: Array, deviation: Array) -> Array:
    """Return the points (n, J, P), from the slopes (n, M), lags and error (n,) of one regime."""
    partials = to_partials(ar.T, LARGEST_START_PARTIAL)
    points = [_point(chain, each, slopes.T, partials, deviation) for each in guesses_for(chain)]
    return np.array(points).transpose(2, 0, 1)
