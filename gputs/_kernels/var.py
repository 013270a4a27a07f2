"""The kernels for a VAR by least squares: its fit, the choice of its order, and its covariance.

The twins always take R from Gram-Schmidt. kernels/var/factor.hpp has a quicker way to the same R,
for the series that are well conditioned.
"""

from typing import Any, NamedTuple

import numpy as np

from gputs._arrays import Array
from gputs._kernels.declaration import Sizes, floats, ints, kernel, series
from gputs._kernels.linear import CONSTANT, TREND, lagged_qr, linear_solve
from gputs._kernels.orthonormalize import orthonormalize
from gputs._kernels.recursions import dot
from gputs._kernels.var_places import Places
from gputs._status import Status, first_status

CRITERIA = ("aic", "bic", "hq")

SAMPLE = {"y": series("N T V"), "x": series("N T X"), "length": ints("N")}
ORDERS = {"p": int, "deterministic": int}


def regression_scratch(length: int, k: int, p: int, fixed: int) -> int:
    """Return the doubles for the design, for R, and for the largest step that works on them."""
    columns = fixed + k * (p + 1)
    triangle = columns * (columns + 1) // 2
    of_qr = columns * (length - p + 4)
    return (fixed + k) * (length + 1) + triangle + max(of_qr, triangle + 2 * k * k + columns)


def _scratch(sizes: Sizes) -> int:
    return regression_scratch(sizes.T, sizes.V, sizes.p, sizes.deterministic + sizes.X)


class Factor(NamedTuple):
    """R of the design, and what was taken off each of its columns."""

    r: Array  # (N, C, C)
    shift: Array  # (N, C)

    @classmethod
    def of(cls, y: Array, x: Array, length: Array, p: int, deterministic: int) -> "Factor":
        k = y.shape[2]
        data = np.concatenate([y, x], axis=2)
        first = data[:, 0] if deterministic else np.zeros_like(data[:, 0])
        columns = [(CONSTANT, 0), (TREND, 0)][:deterministic]
        columns += [(v, 0) for v in range(k, data.shape[2])]
        columns += [(v, lag) for lag in [*range(1, p + 1), 0] for v in range(k)]
        variable, lag = np.array(columns).T
        r = lagged_qr.twin(data, length, first, variable, lag, p)
        return cls(r, np.where(variable < 0, 0, first[:, variable.clip(0)]))

    @property
    def status(self) -> Array:
        pivots = np.einsum("nii->ni", self.r)
        broken = ~np.isfinite(pivots).all(axis=1)
        return first_status((broken, Status.NOT_FINITE), ((pivots == 0).any(1), Status.SINGULAR))


def _log_determinant(r: Array) -> Array:
    """Return log det R'R of triangular matrices."""
    return dot(np.log(np.einsum("nii->in", r)), 2)


def _samples(rng: np.random.Generator) -> list[dict[str, Any]]:
    """Return ragged systems, of which some need Gram-Schmidt and one is singular."""
    cases = []
    for k, p, deterministic, regressors in [(3, 2, 1, 0), (2, 3, 2, 2), (2, 1, 0, 1), (1, 0, 0, 0)]:
        y = rng.normal(1, 1, (9, 40, k))
        y[4:, 1:] += 0.9 * y[4:, :-1]
        y[2] += 20 * np.arange(40)[:, None]
        y[6, :, 0] = 0
        x = rng.normal(1, 1, (9, 40, regressors))
        orders = {"p": p, "deterministic": deterministic}
        cases.append({"y": y, "x": x, "length": rng.integers(25, 41, 9), **orders})
    return cases


def _places(y: Array, x: Array, p: int, deterministic: int, **_: Any) -> Places:
    return Places.of(y.shape[2], p, 0, deterministic, x.shape[2])


@kernel(
    header="var/fit.hpp",
    items="N",
    inputs=SAMPLE,
    scalars=ORDERS,
    outputs={"params": floats("N P"), "loglike": floats("N"), "status": ints("N")},
    scratch=_scratch,
    examples=lambda rng: [case | {"P": _places(**case).size} for case in _samples(rng)],
)
def var_fit(
    y: Array, x: Array, length: Array, p: int, deterministic: int, P: int
) -> tuple[Array, Array, Array]:
    k = y.shape[2]
    at = _places(y, x, p, deterministic)
    r, shift = factor = Factor.of(y, x, length, p, deterministic)
    count = length - p
    found = linear_solve.twin(r[:, :-k, :-k], r[:, :-k, -k:])[0].mT
    if deterministic:
        found[:, :, 0] += shift[:, -k:] - dot(found.T, shift.T[:-k, None]).T
    root = r[:, -k:, -k:].mT / np.sqrt(count - found.shape[2])[:, None, None]
    params = np.empty((len(y), P))
    params[:, at.coefficients] = found
    params[:, at.root] = root[:, *np.tril_indices(k)]
    deviance = k * (1 + np.log(2 * np.pi / count)) + _log_determinant(r[:, -k:, -k:])
    ok = factor.status == Status.OK
    loglike = np.where(ok, -count / 2 * deviance, np.nan)
    return np.where(ok[:, None], params, np.nan), loglike, factor.status


def _lags_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    return [
        case | {"criterion": criterion, "least": int(case["p"] == 1)}
        for case in _samples(rng)
        for criterion in range(len(CRITERIA))
    ]


@kernel(
    header="var/lags.hpp",
    items="N",
    inputs=SAMPLE,
    scalars=ORDERS | {"least": int, "criterion": int},
    outputs={"lags": ints("N"), "status": ints("N")},
    scratch=_scratch,
    examples=_lags_examples,
)
def var_lags(
    y: Array, x: Array, length: Array, p: int, deterministic: int, least: int, criterion: int
) -> tuple[Array, Array]:
    k = y.shape[2]
    factor = Factor.of(y, x, length, p, deterministic)
    count = length - p
    penalty = (2, np.log(count), 2 * np.log(np.log(count)))[criterion] / count
    values = []
    for order in range(least, p + 1):
        rest = factor.r[:, deterministic + x.shape[2] + order * k :, -k:].mT
        residual = orthonormalize.twin(rest, np.ones(len(y)), np.zeros((len(y), k)))[1]
        values.append(_log_determinant(residual) + penalty * order * k * k)
    chosen = least + np.argmin(values, axis=0)
    return np.where(factor.status == Status.OK, chosen, least), factor.status


def _covariance_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for case in _samples(rng):
        at = _places(**case)
        case["y"][6] = case["y"][0]  # A system that has failed is not asked for its covariance.
        case["root"] = rng.standard_normal((9, len(at.root)))
        cases += [case | {"P": at.size, "Q": whole} for whole in (0, at.size)]
    return cases


@kernel(
    header="var/covariance.hpp",
    items="N",
    inputs=SAMPLE | {"root": floats("N R")},
    scalars=ORDERS,
    outputs={"variances": floats("N P"), "covariance": floats("N Q Q")},
    scratch=_scratch,
    examples=_covariance_examples,
)
def var_covariance(
    y: Array, x: Array, length: Array, root: Array, p: int, deterministic: int, P: int, Q: int
) -> tuple[Array, Array]:
    k = y.shape[2]
    at = _places(y, x, p, deterministic)
    r, shift = Factor.of(y, x, length, p, deterministic)
    explaining = r[:, :-k, :-k]
    identity = np.broadcast_to(np.eye(explaining.shape[1]), explaining.shape)
    w = np.ascontiguousarray(linear_solve.twin(explaining, identity)[0])
    if deterministic:
        w[:, 0] -= dot(w.swapaxes(0, 1), shift.T[:-k, :, None])
    precision = w @ w.mT
    root = at.lower(root)
    sigma = root @ root.mT

    variances = np.empty((len(y), P))
    covariance = np.zeros((len(y), Q, Q))
    own = np.einsum("nii->ni", sigma)[:, :, None] * np.einsum("nii->ni", precision)[:, None]
    variances[:, at.coefficients] = own
    if Q:
        both = sigma[:, :, None, :, None] * precision[:, None, :, None]
        covariance[:, at.coefficients[:, :, None, None], at.coefficients] = both
    for column in range(k):
        where = at.root[np.tril_indices(k)[1] == column]
        weighted = root[:, column:, column:] * np.sqrt([0.5] + [1] * (k - column - 1))
        block = weighted @ weighted.mT / (length - p)[:, None, None]
        variances[:, where] = np.einsum("nii->ni", block)
        if Q:
            covariance[:, where[:, None], where] = block
    return variances, covariance
