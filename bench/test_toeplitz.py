"""Toeplitz likelihoods and partial autocorrelations against SciPy and statsmodels."""

import numpy as np
import pytest
from scipy import linalg
from statsmodels.tsa import stattools

from bench.race import BACKENDS, OPERATIONS, TARGETS, Target
from gputs import toeplitz
from gputs._cli.workloads import WORKLOADS
from tests.oracles import assert_close, block_matrix, fractional_acov

TARGETS["toeplitz"] = [Target(("scipy",), 18, 30)]
TARGETS["block toeplitz"] = [Target(("scipy",), 20, None)]
TARGETS["long toeplitz"] = [Target(("scipy",), 4, None)]
TARGETS["pacf"] = [Target(("statsmodels",), 30, 100)]
# Each covariance's d. The harder two have their residuals checked, and the last fails that check.
SIDES = {"500 sides": 0.1, "500 sides, checked": 0.45, "500 sides, refined": -0.45}
TARGETS.update({work: [Target(("scipy",), 1, None, is_charted=False)] for work in SIDES})
# Two for each multiply-add: (2 k^3 + k^2) T^2 / 2 of them.
OPERATIONS.update(
    {"toeplitz": 3 * 1024**2, "block toeplitz": 144 * 256**2, "long toeplitz": 3 * 20_000**2}
)


def scipy_quadratic(acov, y):
    """The peer is spared the determinant."""
    return y @ linalg.solve_toeplitz(acov, y, check_finite=False)


def dense_loglike(matrix, y):
    """The peer is spared building the matrix."""
    factor = linalg.cholesky(matrix, lower=True, check_finite=False)
    z = linalg.solve_triangular(factor, y.ravel(), lower=True, check_finite=False)
    return -(y.size * np.log(2 * np.pi) + z @ z) / 2 - np.log(np.diag(factor)).sum()


def statsmodels_pacf(y):
    return stattools.levinson_durbin(stattools.acovf(y, nlag=40, fft=True), 40, isacov=True)[2]


def check_scalar(loglike, acov, y):
    assert_close(
        -2 * loglike[0] - toeplitz.logdet(acov[0]) - y.shape[1] * np.log(2 * np.pi),
        scipy_quadratic(acov[0], y[0]),
    )


CHECKS = {
    "toeplitz": check_scalar,
    "long toeplitz": check_scalar,
    "block toeplitz": lambda loglike, acov, y: assert_close(
        loglike[-1], dense_loglike(block_matrix(acov[-1]), y[-1])
    ),
    "pacf": lambda pacf, y: assert_close(pacf[-1], statsmodels_pacf(y[-1])),
}


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("work", CHECKS)
def test_gputs(race, work, backend):
    race.ours(work, backend, CHECKS[work])


@pytest.mark.parametrize(("work", "count"), [("toeplitz", 100), ("long toeplitz", 1)])
def test_scipy(race, work, count):
    acov, y = WORKLOADS[work].make(count)
    race.time(work, "scipy", count, lambda: list(map(scipy_quadratic, acov, y)))


def test_dense_cholesky(race):
    acov, y = WORKLOADS["block toeplitz"].make(10)
    matrices = [np.asfortranarray(block_matrix(each)) for each in acov]
    race.time("block toeplitz", "scipy", 10, lambda: list(map(dense_loglike, matrices, y)))


def test_statsmodels(race):
    (y,) = WORKLOADS["pacf"].make(200)
    race.time("pacf", "statsmodels", 200, lambda: list(map(statsmodels_pacf, y)))


@pytest.mark.parametrize("work", SIDES)
def test_one_covariance_with_500_sides(race, work):
    acov, b = fractional_acov(SIDES[work], 1024), WORKLOADS["toeplitz"].make(500)[1]
    solvers = {
        "cpu": lambda: toeplitz.solve(acov, b),
        "scipy": lambda: linalg.cho_solve(linalg.cho_factor(linalg.toeplitz(acov)), b.T).T,
    }
    assert_close(solvers["cpu"](), solvers["scipy"]())
    race.in_turns(work, 500, solvers, rounds=11)
