"""The limiting laws of Johansen's statistics, as gamma distributions of the same mean and variance.

The moments are Doornik's (1998) response surfaces in n, the number of common trends, as gretl and
the R package tsDyn tabulate them.
"""

import numpy as np

from gputs._arrays import Array

CASES = ("n", "ci", "co", "coli", "colo")

# A row for each case, with the coefficients of n^2, n, 1, [n = 1], [n = 2] and sqrt(n).
MOMENTS: dict[str, tuple[list[tuple[float, ...]], ...]] = {
    "trace": (
        [
            (2, -1.00, 0.07, 0.07, 0, 0),
            (2, 2.01, 0, 0.06, 0.05, 0),
            (2, 1.05, -1.55, -0.50, -0.23, 0),
            (2, 4.05, 0.50, -0.23, -0.07, 0),
            (2, 2.85, -5.10, -0.10, -0.06, 1.35),
        ],
        [
            (3, -0.33, -0.55, 0, 0, 0),
            (3, 3.60, 0.75, -0.40, -0.30, 0),
            (3, 1.80, 0, -2.80, -1.10, 0),
            (3, 5.70, 3.20, -1.30, -0.50, 0),
            (3, 4.00, 0.80, -5.80, -2.66, 0),
        ],
    ),
    "max_eigen": (
        [
            (0, 6.0019, -2.7558, 0.67185, 0.1149, -2.7764),
            (0, 5.9498, 0.43402, 0.04836, 0.018198, -2.3669),
            (0, 5.8271, -1.6487, -1.6118, -0.25949, -1.5666),
            (0, 5.8658, 2.5595, -0.34443, -0.077991, -1.7552),
            (0, 5.6364, -0.90531, -3.5166, -0.47966, -0.21447),
        ],
        [
            (0, 1.8806, -15.499, 1.1136, 0.070508, 14.714),
            (0, 2.2231, -7.9064, 0.58592, -0.034324, 12.058),
            (0, 2.0785, -9.7846, -3.368, -0.24528, 13.074),
            (0, 1.9955, -5.5428, 1.2425, 0.41949, 12.841),
            (0, 2.0899, -5.3303, -7.1523, -0.2526, 12.393),
        ],
    ),
}


def _gamma(test: str, case: str, k: int) -> tuple[Array, Array]:
    """Return the shapes and the scales (k,), for the ranks 0 to k - 1."""
    n = np.arange(k, 0, -1)
    terms = np.array([n**2, n, n**0, n == 1, n == 2, np.sqrt(n)])
    mean, variance = (np.dot(each[CASES.index(case)], terms) for each in MOMENTS[test])
    return mean**2 / variance, variance / mean


def pvalues(test: str, case: str, statistics: Array) -> Array:
    """Return those of statistics (N, k)."""
    from scipy.special import gammaincc

    shape, scale = _gamma(test, case, statistics.shape[1])
    return gammaincc(shape, statistics / scale)


def critical_values(test: str, case: str, k: int, size: float) -> Array:
    """Return the statistics (k,) whose p-value is ``size``."""
    from scipy.special import gammainccinv

    shape, scale = _gamma(test, case, k)
    return gammainccinv(shape, size) * scale
