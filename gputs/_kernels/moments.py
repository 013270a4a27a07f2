"""The kernels for sample autocovariances, and for the stationary covariance of a linear system."""

from typing import Any

import numpy as np

from gputs._arrays import Array, inside
from gputs._kernels.declaration import floats, ints, kernel, series
from gputs._kernels.recursions import dot

MOST_DOUBLINGS = 44


def _acov_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    y = rng.normal(9, 2, (9, 30, 2))
    y[2, 0, 1] = y[3, 8] = np.nan
    return [{"y": y, "length": rng.integers(10, 31, 9), "L": 12, "U": 30}]


@kernel(
    header="sample_acov.hpp",
    items="N",
    inputs={"y": series("N T V"), "length": ints("N")},
    outputs={"acov": floats("N L V V"), "z": floats("N V U")},
    scratch=lambda sizes: sizes.V * (sizes.T + 8),
    examples=_acov_examples,
)
def sample_acov(y: Array, length: Array, L: int, U: int) -> tuple[Array, Array]:
    y = np.where(inside(length, y.shape[1])[..., None], y, np.nan).transpose(1, 0, 2)
    present = ~np.isnan(y)
    y = np.where(present, y - np.take_along_axis(y, present.argmax(axis=0)[None], axis=0), 0)
    count = present.sum(axis=0)
    z = np.where(present, y - dot(y, 1) / count, 0) / np.sqrt(count)
    acov = np.empty((len(length), L, z.shape[2], z.shape[2]))
    for h in range(L):
        acov[:, h] = dot(z[h:, :, :, None], z[: max(len(z) - h, 0), :, None])
    return acov, z[:U].transpose(1, 2, 0)


def _lyapunov_examples(rng: np.random.Generator) -> list[dict[str, Any]]:
    b, root = rng.standard_normal((2, 9, 3, 3))
    b *= (np.linspace(0.1, 1.2, 9) / abs(np.linalg.eigvals(b)).max(axis=1))[:, None, None]
    return [{"b": b, "q": root @ root.mT}]


@kernel(
    header="lyapunov.hpp",
    items="N",
    inputs={"b": floats("N V V"), "q": floats("N V V")},
    outputs={"x": floats("N V V")},
    scratch=lambda sizes: 4 * sizes.V**2,
    examples=_lyapunov_examples,
)
def lyapunov(b: Array, q: Array) -> Array:
    x, done = q, np.zeros((len(b), 1, 1), bool)
    for _ in range(MOST_DOUBLINGS):
        increment = b @ x @ b.mT
        x = np.where(done, x, x + increment)
        size = np.sqrt(abs(np.einsum("nii->ni", x)))
        still = abs(increment) <= 1e-16 * (size[:, :, None] * size[:, None] + abs(x))
        done |= (still.all(axis=(1, 2)) & ((b**2).sum(axis=(1, 2)) < 0.25))[:, None, None]
        if done.all():
            break
        b = b @ b
    return np.where(done, x, np.nan)
