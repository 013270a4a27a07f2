"""The kernel of a VAR with a Minnesota prior; kernels/var/minnesota.hpp describes the prior."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._kernels.basis import Basis
from gputs._kernels.declaration import floats, ints, kernel
from gputs._kernels.linear import linear_solve
from gputs._kernels.matrices import cholesky
from gputs._kernels.recursions import dot
from gputs._kernels.var import ORDERS, SAMPLE, Factor, regression_scratch
from gputs._kernels.var_places import Places
from gputs._status import Status, first_status

GRID = np.arange(9) / 2 - 3  # In decades.
REFINEMENTS = 8


def minnesota_scratch(length: int, k: int, p: int, fixed: int) -> int:
    return regression_scratch(length, k, p, fixed) + 3 * (fixed + k * (p + 1) + 3) ** 2


def _examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = []
    for k, p, deterministic, regressors, tightness in (3, 2, 1, 1, 0.0), (8, 3, 0, 0, 0.3):
        y = rng.normal(1, 1, (5, 24, k)).cumsum(axis=1)
        y[3, :, 0] = 0
        x = rng.standard_normal((5, 24, regressors))
        size = Places.of(k, p, 0, deterministic, regressors).size + 2
        case = {"y": y, "x": x, "length": rng.integers(18, 25, 5), "p": p, "own_lag": 0.9}
        explaining = deterministic + regressors + k * p
        cases.append(
            case
            | {"deterministic": deterministic, "tightness": tightness, "P": size, "E": explaining}
        )
    return cases


@kernel(
    header="var/minnesota.hpp",
    items="N",
    inputs=SAMPLE,
    scalars=ORDERS | {"own_lag": float, "tightness": float},
    outputs={"params": floats("N P"), "status": ints("N"), "spread": floats("N E E")},
    scratch=lambda sizes: minnesota_scratch(
        sizes.T, sizes.V, sizes.p, sizes.deterministic + sizes.X
    ),
    examples=_examples,
)
def minnesota(
    y: Array,
    x: Array,
    length: Array,
    p: int,
    deterministic: int,
    own_lag: float,
    tightness: float,
    P: int,
    E: int,
) -> tuple[Array, Array, Array]:
    count, _, k = y.shape
    fixed = deterministic + x.shape[2]
    r, shift = Factor.of(y, x, length, p, deterministic)
    r = r.copy()
    variances = np.empty((k, count))
    for v in range(k):
        basis = Basis()
        last = [basis.admit(each) for each in r[:, fixed:, fixed + v :: k].T][-1]
        variances[v] = np.where(last.is_explained, 0, last.left) / (length - 2 * p - fixed)
    pivots = np.einsum("nii->in", r)[:fixed]
    is_singular = (np.vstack([variances, pivots]) == 0).any(axis=0)
    constant = dot(np.log(variances), (k + 2) / 2) - dot(np.log(pivots), k)
    first_lags = slice(fixed, fixed + k)
    r[..., -k:] -= own_lag * r[..., first_lags]
    products = r[:, fixed:, fixed:].mT @ r[:, fixed:, fixed:]
    freedom = length - p + k + 2

    def posterior(chosen: Array) -> tuple[Array, Array]:
        lags = [(lag / chosen) ** 2 * variances for lag in range(1, p + 1)]
        precision = np.vstack([*lags, variances])
        lower = cholesky(products + np.eye(len(precision)) * precision.T[:, None])
        logs = np.log(np.einsum("nii->in", lower))
        of_lags = dot(logs[:-k] - np.log(precision[:-k]) / 2, k)
        return constant - of_lags - freedom * dot(logs[-k:], 1.0), lower

    best, most = np.zeros(count), np.full(count, -np.inf)
    for stage in range(0 if tightness else REFINEMENTS + 1):
        step = 0.5 ** (stage + 1)
        for decades in (
            np.clip([best + step, best - step], -3, 1) if stage else GRID[:, None] + 0 * best
        ):
            evidence = posterior(10**decades)[0]
            best = np.where(evidence > most, decades, best)
            most = np.fmax(most, evidence)
    chosen = np.full(count, tightness) if tightness else 10**best
    evidence, lower = posterior(chosen)
    r[:, fixed:, fixed:] = lower.mT
    r[..., -k:] += own_lag * r[..., first_lags]

    identity = np.broadcast_to(np.eye(r.shape[1] - k), r[:, :-k, :-k].shape)
    spread = linear_solve.twin(r[:, :-k, :-k], identity)[0]
    if deterministic:
        spread[:, 0] -= dot(spread.swapaxes(0, 1), shift.T[:-k, :, None])
    found = (spread @ r[:, :-k, -k:]).mT
    found[:, :, :deterministic][..., :1] += shift[:, -k:, None]
    at = Places.of(k, p, 0, deterministic, x.shape[2])
    params = np.empty((count, P))
    params[:, at.coefficients] = found
    params[:, at.root] = (
        lower[:, -k:, -k:][:, *np.tril_indices(k)] / np.sqrt(freedom - k - 1)[:, None]
    )
    params[:, -2:] = np.column_stack([chosen, evidence])
    status = first_status(
        (is_singular, Status.SINGULAR), (~np.isfinite(evidence), Status.NOT_FINITE)
    )
    params[status > 0] = spread[status > 0] = np.nan
    return params, status, spread[:, :E, :E]
