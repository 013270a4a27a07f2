"""MacKinnon's (1994) p-values of Dickey-Fuller statistics, as statsmodels tabulates them."""

from typing import NamedTuple

import numpy as np

from gputs._arrays import Array


class Surface(NamedTuple):
    """The p-value is the normal distribution function of a polynomial in the statistic."""

    low: float  # Below this it is 0,
    high: float  # and above this 1.
    middle: float  # Where the two polynomials meet.
    left: tuple[float, ...]
    right: tuple[float, ...]


# For each kind of deterministic terms, by the number of variables in the regression.
SURFACES = {
    "n": [
        Surface(
            -19.04, np.inf, -1.04, (0.6344, 1.2378, 0.032496), (0.4797, 0.93557, -0.06999, 0.033066)
        )
    ],
    "c": [
        Surface(
            -18.83, 2.74, -1.61, (2.1659, 1.4412, 0.038269), (1.7339, 0.93202, -0.12745, -0.010368)
        ),
        Surface(
            -18.86, 0.92, -2.62, (2.92, 1.5012, 0.039796), (2.1945, 0.64695, -0.29198, -0.042377)
        ),
        Surface(
            -23.48, 0.55, -3.13, (3.4699, 1.4856, 0.03164), (2.5893, 0.45168, -0.36529, -0.050074)
        ),
        Surface(
            -28.07, 0.61, -3.47, (3.9673, 1.4777, 0.026315), (3.0387, 0.45452, -0.33666, -0.041921)
        ),
        Surface(
            -25.96, 0.79, -3.78, (4.5509, 1.5338, 0.029545), (3.5049, 0.52098, -0.29158, -0.033468)
        ),
        Surface(
            -23.27, 1.0, -3.93, (5.1399, 1.6036, 0.034445), (3.9489, 0.58933, -0.25359, -0.02721)
        ),
    ],
    "ct": [
        Surface(
            -16.18, 0.7, -2.89, (3.2512, 1.6047, 0.049588), (2.5261, 0.61654, -0.37956, -0.060285)
        )
    ],
}


def pvalues(statistic: Array, regression: str, variables: int = 1) -> Array:
    from scipy.special import ndtr

    surface = SURFACES[regression][variables - 1]
    left, right = (np.polyval(each[::-1], statistic) for each in (surface.left, surface.right))
    found = ndtr(np.where(statistic <= surface.middle, left, right))
    return np.select([statistic < surface.low, statistic > surface.high], [0.0, 1.0], found)
