"""The stationary covariance of a linear system."""

from typing import Any

from gputs._arrays import Array, float_array, on_device
from gputs._backends.base import Backend
from gputs._kernels import moments
from gputs._running import plain
from gputs._running.chunks import Footprint
from gputs._running.lazy import lazy


@lazy
def lyapunov(B: Any, Q: Any) -> Array:
    """(N, k, k) the solution of X = B X B' + Q, by doubling.

    ``B`` and ``Q`` are (N, k, k), or (k, k) to be shared. A system gets NaN if ``B`` has an
    eigenvalue on or outside the unit circle, or within about 1e-11 of it.
    """
    b, q = (
        each[None] if each.ndim == 2 else each
        for each in (float_array(B, "B"), float_array(Q, "Q"))
    )
    if b.ndim != 3 or b.shape[1] != b.shape[2] or b.shape[1:] != q.shape[1:] or not b.shape[1]:
        raise ValueError(f"B and Q must be (k, k) or (N, k, k), not {b.shape} and {q.shape}")
    count, k = len(q) if len(b) == 1 else len(b), b.shape[1]
    if len(q) not in (1, count):
        raise ValueError(f"B is for {len(b)} systems, but Q for {len(q)}")

    def task(backend: Backend, rows: Array) -> Array:
        return backend.run(
            moments.lyapunov, b=backend.array(b[rows % len(b)]), q=backend.array(q[rows % len(q)])
        )

    failure = "with a root on or outside the unit circle, or values that are not finite"
    return plain.generate(
        task, q if on_device(q) else b, (count, k, k), Footprint(8 * k * k, 60 * k**3), failure
    )
