"""The Toeplitz kernels; kernels/toeplitz/ has the recursions. S is the number of covariances."""

from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import Sizes, floats, ints, kernel
from gputs._kernels.recursions import from_partials

UNROLLED = (2, 3, 4)
NO_SIDE, ONE_WHITENED, ANY_SIDES = range(3)
_COUNTS = {"length": ints("S"), "steps": ints("S M")}
_SUMS = {"deviance": floats("S M"), "logdet": floats("S"), "failed": ints("S")}


def _example(
    rng: np.random.Generator, k: int, sides: int, colour: bool, steps: int = 23
) -> dict[str, Any]:
    """Sample autocovariances, which are not time-reversible; the last is not positive definite."""
    noise = rng.standard_normal((4, 8 * steps * k, k))
    y = noise + 0.6 * np.roll(noise, 1, axis=1) @ rng.standard_normal((k, k))
    acov = np.stack(
        [y[:, h:].swapaxes(1, 2) @ y[:, : y.shape[1] - h] for h in range(steps)], axis=1
    )
    acov[-1, 9] = 3 * acov[-1, 0]
    length = np.array([steps, 1, steps - 5, steps])
    return {
        "acov": acov / y.shape[1],
        "rhs": rng.standard_normal((4, sides, steps, k)),
        "length": length,
        "steps": np.minimum(length[:, None], rng.integers(5, 2 * steps, (4, sides))),
        "colour": colour,
        "H": 0,
        "R": 0 if sides == 1 else steps,
    }


def _forecasting(case: dict[str, Any]) -> dict[str, Any]:
    case = case | {name: case[name][:1] for name in ("acov", "rhs", "length", "steps")}
    return case | {
        "H": 7,
        "rhs": np.concatenate([case["rhs"][:, :, :-7], 0 * case["rhs"][:, :, -7:]], axis=2),
    }


def _block_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = [
        _example(rng, *each) | {"W": 6}
        for each in ((2, 1, False), (3, 2, True), (4, 0, False), (5, 5, False))
    ]
    return [*cases, _forecasting(cases[0])]


def _scalar_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    cases = [
        _example(rng, 1, *each, steps=75)
        for each in ((0, False), (1, False), (1, True), (6, False))
    ]
    cases.append(_forecasting(cases[-1]))
    return [case | {"acov": case["acov"][..., 0, 0], "rhs": case["rhs"][..., 0]} for case in cases]


def _inverse_root(cov: Array) -> tuple[Array, Array]:
    """inverse(chol(cov)) and its pivots, NaN from the first that is not positive."""
    root, pivots = np.zeros_like(cov), np.empty(cov.shape[:2])
    for i in range(cov.shape[1]):
        row = root[:, :i, :i] @ cov[:, i, :i, None]
        pivots[:, i] = cov[:, i, i] - (row**2).sum(axis=(1, 2))
        root[:, i, :i], root[:, i, i] = -(row * root[:, :i, :i]).sum(axis=1), 1
        root[:, i, : i + 1] /= np.sqrt(np.where(pivots[:, i] > 0, pivots[:, i], np.nan))[:, None]
    return root, pivots


def _times(blocks: Array, matrix: Array) -> Array:
    """blocks @ matrix', in an order that does not depend on how many blocks there are."""
    terms = (blocks[..., e, None] * matrix[..., None, :, e] for e in range(matrix.shape[-1]))
    return np.asarray(sum(terms))


def _recursion(
    acov: Array, rhs: Array, length: Array, steps: Array, colour: int, H: int
) -> tuple[Array, ...]:
    count, total, k, _ = acov.shape
    u = w = acov.reshape(count, -1, k)
    backward_cov, reflections = acov[:, 0], np.broadcast_to(np.eye(k), (2, count, k, k))
    result = (np.zeros_like(rhs) if colour else rhs.copy()).reshape(count, rhs.shape[1], total * k)
    orders, pivots = np.empty((total, 6, count, k, k)), np.empty((count, total, k))
    spread = np.zeros((count, H, k, k))
    for n in range(total):
        (root, pivots[:, n]), backward_root = (
            _inverse_root(u[:, :k]),
            _inverse_root(backward_cov)[0],
        )
        orders[n] = *reflections, u[:, :k], backward_cov, root, backward_root
        column, here = _times(u, root), slice(n * k, (n + 1) * k)  # Of the Cholesky factor.
        if n >= total - H:  # Forecasts are for covariances of full length only.
            blocks = column.reshape(count, -1, k, k)
            spread[:, n - total + H :] += blocks @ blocks.mT
            result[..., here] *= -1
        elif colour:
            result[..., n * k :] += _times(rhs[:, :, n], column)
        else:
            result[..., here] = _times(result[..., here], root)
            result[..., here.stop :] -= _times(result[..., here], column[:, k:])
        if n + 1 < total:
            delta = w[:, k : 2 * k]
            reflections = np.array(
                [delta @ backward_root.mT @ backward_root, delta.mT @ root.mT @ root]
            )
            backward_cov = backward_cov - reflections[1] @ delta
            u, w = (
                u[:, :-k] - _times(w[:, k:], reflections[0]),
                w[:, k:] - _times(u[:, :-k], reflections[1]),
            )

    present, logs = inside(length, total), np.log(pivots).sum(axis=2)
    result = np.where(present[:, None, :, None], result.reshape(rhs.shape), np.nan)
    terms = np.cumsum(logs[:, None] + (result**2).sum(axis=3), axis=2)
    deviance = np.take_along_axis(terms, steps[..., None] - 1, axis=2)[..., 0]
    broken = present & ~np.isfinite(logs)
    logdet = np.where(
        broken.any(axis=1), np.nan, np.cumsum(logs, axis=1)[np.arange(count), length - 1]
    )
    orders = np.where(present[:, None, :, None, None], orders.transpose(2, 1, 0, 3, 4), np.nan)
    return (
        result,
        spread,
        deviance,
        logdet,
        np.where(broken.any(axis=1), broken.argmax(axis=1), -1),
        orders,
    )


def _sides(sizes: Sizes) -> tuple[int]:
    if sizes.M > 1 or sizes.colour or sizes.H:
        return (ANY_SIDES,)
    return (ONE_WHITENED if sizes.M else NO_SIDE,)


@kernel(
    header="toeplitz/schur.hpp",
    items="S",
    inputs={"acov": floats("S T"), "rhs": floats("S M T"), **_COUNTS},
    scalars={"colour": int},
    outputs={
        "result": floats("S M T"),
        "spread": floats("S H"),
        **_SUMS,
        "partial": floats("S R"),
        "variance": floats("S R"),
    },
    instances=((NO_SIDE,), (ONE_WHITENED,), (ANY_SIDES,)),
    choose=_sides,
    team=lambda sizes: sizes.T // (1 if sizes.M > 1 else 8),
    scratch=lambda sizes, sides: (3, 4, 7)[sides] * (sizes.T + 36) + 4 * sizes.M + 8,
    examples=_scalar_examples,
)
def schur(
    acov: Array, rhs: Array, length: Array, steps: Array, colour: int, H: int, R: int
) -> tuple[Array, ...]:
    result, spread, *sums, orders = _recursion(
        acov[..., None, None], rhs[..., None], length, steps, colour, H
    )
    partial, variance = orders[:, 0, :R, 0, 0], orders[:, 2, :R, 0, 0]
    return (
        result[..., 0],
        spread[..., 0, 0],
        *sums,
        partial,
        np.where(variance > 0, variance, np.nan),
    )


def _generator_scratch(sizes: Sizes, unrolled: int, extra_columns: int = 0) -> int:
    return ((2 if unrolled else 3) * sizes.V + extra_columns) * (sizes.T * sizes.V + 24)


@kernel(
    header="toeplitz/block_schur.hpp",
    items="S",
    inputs={"acov": floats("S T V V"), "rhs": floats("S M T V"), **_COUNTS},
    scalars={"colour": int},
    outputs={
        "result": floats("S M T V"),
        "spread": floats("S H V V"),
        **_SUMS,
        "orders": floats("S W R V V"),
    },
    instances=tuple((k,) for k in (0, *UNROLLED)),
    choose=lambda sizes: (sizes.V if sizes.V in UNROLLED else 0,),
    team=lambda sizes: sizes.T * sizes.V // 2,
    scratch=lambda sizes, k: (
        _generator_scratch(sizes, k, 1) + (sizes.M + 8 * sizes.V) * sizes.V + 16
    ),
    examples=_block_examples,
)
def block_schur(
    acov: Array, rhs: Array, length: Array, steps: Array, colour: int, H: int, R: int, W: int
) -> tuple[Array, ...]:
    *results, orders = _recursion(acov, rhs, length, steps, colour, H)
    return *results, orders[:, :, :R]


@kernel(
    header="toeplitz/predictors.hpp",
    items="S",
    inputs={"reflections": floats("S W T V V")},
    outputs={"filters": floats("S W V T V"), "every": floats("S R V R V")},
    instances=tuple((k,) for k in (0, 1, *UNROLLED)),
    choose=lambda sizes: (sizes.V if sizes.V in (1, *UNROLLED) else 0,),
    team=lambda sizes: sizes.T * sizes.V // 2,
    scratch=_generator_scratch,
    examples=lambda rng: [
        {"reflections": rng.uniform(-0.2, 0.2, (4, 2, 19, k, k)), "R": 19 * (k % 2)}
        for k in range(1, 6)
    ],
)
def predictors(reflections: Array, R: int) -> tuple[Array, Array]:
    count, _, total, k, _ = reflections.shape
    f = np.zeros((count, total * k, k))  # Row j k + i holds column i of the coefficient of z^j.
    f[:, :k] = np.eye(k)
    g, every = f.copy(), np.zeros((count, R, k, R, k))
    for n in range(total):
        if n:
            g = np.roll(g, k, axis=1)
            f, g = f - _times(g, reflections[:, 0, n]), g - _times(f, reflections[:, 1, n])
        if R:
            every[:, n, :, : n + 1] = f.mT.reshape(count, k, total, k)[:, :, n::-1]
    return np.stack([f.mT, g.mT], axis=1).reshape(count, 2, k, total, k), every


@kernel(
    header="toeplitz/last_predictor.hpp",
    items="S",
    inputs={"partial": floats("S T")},
    outputs={"filter": floats("S T")},
    team=lambda sizes: sizes.T // 16 + 1,
    scratch=lambda sizes: sizes.T + 80,
    examples=lambda rng: [
        {"partial": rng.uniform(-0.1, 0.1, (3, steps))} for steps in (1, 2, 5, 6, 7, 150)
    ],
)
def last_predictor(partial: Array) -> Array:
    first = 1 + 0 * partial[:, 1:].sum(axis=1)  # NaN with the rest, as in the lattice.
    return np.column_stack([first, -from_partials(partial[:, 1:].T).T])
