"""Any stationary covariance, in O(T^2) by Levinson's recursion and Whittle's (1963) block form.

``acov`` holds gamma(h) = E[y(t + h) y(t)'] from h = 0. It is (T,) or (N, T) for single series and
(N, T, k, k) for systems, or a list of unequal lengths; N = 1 is shared by all series. It stands
for the matrix whose block (s, t) is gamma(s - t). Series are (N, T[, k]), with a further axis m
for several right-hand sides each. They have mean zero, and may be shorter than ``acov``.

A series whose covariance is not positive definite gets NaN, and the call warns with the order.
"""

import dataclasses
from typing import Any

import numpy as np

from gputs._arguments import MAX_HORIZON, whole_number
from gputs._arrays import Array, to_host
from gputs._numerics import draws
from gputs._running.lazy import lazy
from gputs._toeplitz import operators, recursion, sampling
from gputs._toeplitz.problem import Piece, Problem

__all__ = [
    "Levinson",
    "Prediction",
    "color",
    "inverse",
    "inverse_factor",
    "levinson",
    "logdet",
    "loglike",
    "matmul",
    "predict",
    "simulate",
    "solve",
    "whiten",
]


@dataclasses.dataclass(frozen=True)
class Levinson:
    """Best linear predictors, from :func:`levinson`.

    Attributes:
        forward: (N, T - 1[, k, k]); y(t) is predicted by the sum of forward[j] y(t - 1 - j).
        backward: The same shape; y(t) is predicted by the sum of backward[j] y(t + 1 + j).
        forward_cov, backward_cov: (N, T[, k, k]) their errors' covariances at orders 0 to T - 1.
        partial: (N, T - 1[, k, k]) the last forward coefficient at orders 1 to T - 1.
    """

    forward: Array
    backward: Array
    forward_cov: Array
    backward_cov: Array
    partial: Array


@dataclasses.dataclass(frozen=True)
class Prediction:
    """From :func:`predict`: ``mean`` and ``stderr`` (N, h[, k]), and ``cov`` (N, h[, k, k])."""

    mean: Array
    stderr: Array
    cov: Array


@lazy
def levinson(acov: Any) -> Levinson:
    """The predictors of the last order, and every order's error covariances."""
    problem = Problem(acov)

    def task(piece: Piece) -> dict[str, Array]:
        factored = piece.factor(orders=True)
        filters = recursion.last_filters(piece.backend, factored.reflections)
        parts = {
            "forward": -filters[:, 0, 1:],
            "backward": -filters[:, 1, ::-1][:, 1:],
            "forward_cov": factored.covariances[:, 0],
            "backward_cov": factored.covariances[:, 1],
            "partial": factored.reflections[:, 0, 1:],
        }
        return {name: part if problem.block else part[..., 0, 0] for name, part in parts.items()}

    names = [field.name for field in dataclasses.fields(Levinson)]
    shapes = {name: (problem.width - (not name.endswith("cov")), *problem.block) for name in names}
    return Levinson(**problem.run(task, shapes, equal_lengths=True))


@lazy
def logdet(acov: Any) -> Array:
    """(N,) the logarithm of the determinant."""
    return Problem(acov).run(lambda piece: {"logdet": piece.factor().logdet}, {"logdet": ()})[
        "logdet"
    ]


@lazy
def loglike(acov: Any, y: Any) -> Array:
    """(N[, m]) the exact Gaussian log-likelihood."""
    problem = Problem(acov, y, "y")

    def task(piece: Piece) -> dict[str, Array]:
        deviance = piece.factor(with_rhs=True).deviance.reshape(len(piece.rows), -1)
        constant = piece.backend.array(piece.length[:, None] * problem.k * np.log(2 * np.pi))
        return {"loglike": ((deviance + constant) / -2).reshape(-1, *problem.columns)}

    return problem.run(task, {"loglike": problem.columns})["loglike"]


def _transform(problem: Problem, operation: Any, equal_lengths: bool = False) -> Array:
    def task(piece: Piece) -> dict[str, Array]:
        return {"result": problem.as_given(piece, operation(piece))}

    shapes = {"result": (problem.width, *problem.trailing)}
    return problem.run(task, shapes, equal_lengths)["result"]


def _product(problem: Problem, operator_of: Any) -> Array:
    """An operator takes right-hand sides with time last, all of one length."""

    def times(piece: Piece) -> Array:
        assert piece.rhs is not None
        return operator_of(piece).times(piece.rhs.swapaxes(2, 3)).swapaxes(2, 3)

    return _transform(problem, times, equal_lengths=True)


def _inverse_of(piece: Piece) -> operators.Inverse:
    return operators.Inverse(piece.backend, piece.acov[:, : piece.total], piece.factor(orders=True))


@lazy
def solve(acov: Any, b: Any) -> Array:
    """The inverse times ``b``, in its shape. Each right-hand side costs O(T log T)."""
    return _product(Problem(acov, b), _inverse_of)


@lazy
def matmul(acov: Any, b: Any) -> Array:
    """The matrix times ``b``, in its shape, by FFT. The matrix need not be positive definite."""
    return _product(Problem(acov, b), lambda piece: operators.Matrix(piece.backend, piece.acov))


@lazy
def whiten(acov: Any, y: Any) -> Array:
    """The standardised one-step errors, in the shape of ``y``: inverse(L) y for the Cholesky L."""
    return _transform(Problem(acov, y, "y"), lambda piece: piece.factor(with_rhs=True).result)


@lazy
def color(acov: Any, z: Any) -> Array:
    """L z, in the shape of ``z``: the inverse of :func:`whiten`."""
    return _transform(
        Problem(acov, z, "z"), lambda piece: piece.factor(with_rhs=True, colour=True).result
    )


def _square(acov: Any, compute: Any) -> Array:
    problem = Problem(acov)
    size = problem.width * problem.k
    return problem.run(
        lambda piece: {"matrix": compute(piece)}, {"matrix": (size, size)}, equal_lengths=True
    )["matrix"]


@lazy
def inverse(acov: Any) -> Array:
    """(N, T k, T k) the inverse, in which variable i at time t has position t k + i."""
    return _square(acov, lambda piece: _inverse_of(piece).dense())


@lazy
def inverse_factor(acov: Any) -> Array:
    """(N, T k, T k) the upper triangular C with C C' the inverse. C' y whitens y."""
    return _square(
        acov,
        lambda piece: recursion.whitening_matrix(piece.backend, piece.factor(orders=True)).swapaxes(
            1, 2
        ),
    )


def simulate(acov: Any, n: int | None = None, seed: Any = None) -> Array:
    """(N, T[, k]) exact Gaussian draws: ``n`` from one covariance, or one from each.

    ``seed`` is a whole number or a NumPy ``Generator``. A series' draws depend on the seed, its
    length and its position alone, not on the back end or the chunks.
    """
    count, normals = None if n is None else whole_number(n, "n"), draws.Normals(seed)
    problem = Problem(acov, count=count)
    if count not in (None, problem.count):
        raise ValueError(f"n must be {problem.count}, the number of covariances, not {count}")

    def task(piece: Piece) -> dict[str, Array]:
        backend = piece.backend
        y = sampling.draw(
            backend,
            piece.acov,
            piece.total,
            lambda width: backend.array(normals.of(piece.rows, width)),
        )
        if bool(backend.xp.isnan(y[:, -1]).any()):
            piece.factor()  # To learn the order at which it failed.
        return {"y": y if problem.block else y[..., 0]}

    return problem.run(task, {"y": (problem.width, *problem.block[:1])}, equal_lengths=True)["y"]


@lazy
def predict(acov: Any, y: Any, h: int) -> Prediction:
    """The best linear forecasts of the ``h`` values after ``y``. ``acov`` needs T + h lags."""
    problem = Problem(acov, y, "y", horizon=whole_number(h, "h", 1, MAX_HORIZON))
    if problem.columns:
        raise ValueError("y must be (N, T) for single series or (N, T, k) for systems")

    def task(piece: Piece) -> dict[str, Array]:
        assert piece.rhs is not None
        found, along = (
            recursion.forecast(piece.backend, piece.acov, piece.rhs, h),
            np.arange(problem.k),
        )
        piece.failed, cov = (
            np.broadcast_to(to_host(found.failed), len(piece.rows)),
            piece.each(found.spread),
        )
        parts = {
            "mean": found.result[:, :, -h:],
            "stderr": piece.backend.xp.sqrt(cov[:, :, along, along]),
            "cov": cov,
        }
        return {name: part.reshape(-1, *shapes[name]) for name, part in parts.items()}

    shapes = {
        "mean": (h, *problem.block[:1]),
        "stderr": (h, *problem.block[:1]),
        "cov": (h, *problem.block),
    }
    return Prediction(**problem.run(task, shapes, equal_lengths=True))
