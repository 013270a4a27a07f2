"""A user's system matrices, checked and given one shape."""

import contextlib
import contextvars
import dataclasses
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from gputs._arrays import Array, float_array, to_host
from gputs._numerics.matrices import diagonal

MAX_STATES = 1_000

_faults: contextvars.ContextVar[list[Array] | None] = contextvars.ContextVar("faults", default=None)


@dataclasses.dataclass(frozen=True)
class Matrices:
    """Host arrays whose first axis is N or 1; ``diffuse`` is (m,)."""

    transition: Array
    design: Array  # (N or 1, T or 1, k, m)
    state_cov: Array
    obs_cov: Array
    state_intercept: Array
    obs_intercept: Array
    beta: Array
    initial_mean: Array | None
    initial_cov: Array | None
    diffuse: Array
    count: int

    @property
    def states(self) -> int:
        return int(self.design.shape[3])

    @property
    def variables(self) -> int:
        return int(self.design.shape[2])

    @cached_property
    def has_correlated_noise(self) -> bool:
        return bool(np.count_nonzero(self.obs_cov) > np.count_nonzero(diagonal(self.obs_cov)))

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        return (self.transition != 0).any(axis=0), (self.design != 0).any(axis=(0, 1))


@contextlib.contextmanager
def forgiving() -> Iterator[list[Array]]:
    """Within it, faulty matrices become zeros, and masks (N or 1,) of them join the list."""
    masks: list[Array] = []
    token = _faults.set(masks)
    try:
        yield masks
    finally:
        _faults.reset(token)


def _without_faults(array: Array, is_faulty: Array, message: str) -> Array:
    if is_faulty.any():
        if (masks := _faults.get()) is None:
            raise ValueError(message)
        masks.append(is_faulty)
        array[is_faulty] = 0
    return array


def _stack(value: Any, name: str, shape: tuple[int, ...]) -> Array:
    array = to_host(float_array(value, name)).copy()
    array = array.reshape((1,) * (len(shape) + 1 - array.ndim) + array.shape)
    if array.shape[1:] != shape:
        raise ValueError(
            f"{name} must be {shape}, or that for each of N series, not {np.shape(value)}"
        )
    is_finite: Any = np.isfinite(array).all(axis=tuple(range(1, array.ndim)))
    return _without_faults(array, ~is_finite, f"{name} must be finite")


def _covariance(value: Any, name: str, size: int) -> Array:
    value = float_array(value, name)
    matrices = _stack(
        to_host(value) * np.eye(size) if value.ndim == 0 else value, name, (size, size)
    )
    scale = np.sqrt(abs(diagonal(matrices)))[..., None]
    scale = np.where(scale > 0, scale, 1)
    scaled = matrices / scale / scale.mT
    is_faulty = abs(scaled - scaled.mT).max(axis=(1, 2), initial=0) > 1e-8
    is_faulty |= np.linalg.eigvalsh(scaled).min(axis=1, initial=0) < -1e-8
    message = f"{name} must be symmetric and positive semi-definite"
    return _without_faults((matrices + matrices.mT) / 2, is_faulty, message)


def checked_matrices(**given: Any) -> Matrices:
    m = (float_array(given["transition"], "transition").shape or (1,))[-1]
    if not 1 <= m <= MAX_STATES:
        raise ValueError(f"transition must have from 1 to {MAX_STATES:,} states, not {m:,}")
    design = float_array(given["design"], "design")
    k = design.shape[-2] if design.ndim > 1 else 1
    if design.ndim == 4:
        design = _stack(design, "design", (design.shape[1], k, m))
    else:
        design = _stack(design, "design", (k, m))[:, None]
    beta = np.zeros((k, 0)) if given["beta"] is None else float_array(given["beta"], "beta")
    diffuse = np.asarray(given["diffuse"])
    if diffuse.dtype != bool or diffuse.shape not in ((), (m,)):
        raise ValueError(f"diffuse must be True, False or a mask ({m},)")

    def vector(name: str, size: int) -> Array:
        return _stack(np.zeros(size) if given[name] is None else given[name], name, (size,))

    arrays: dict[str, Any] = {
        "transition": _stack(given["transition"], "transition", (m, m)),
        "design": design,
        "state_cov": _covariance(given["state_cov"], "state_cov", m),
        "obs_cov": _covariance(given["obs_cov"], "obs_cov", k),
        "state_intercept": vector("state_intercept", m),
        "obs_intercept": vector("obs_intercept", k),
        "beta": _stack(beta, "beta", (k, (beta.shape or (1,))[-1])),
        "initial_mean": None if given["initial_mean"] is None else vector("initial_mean", m),
        "initial_cov": None
        if given["initial_cov"] is None
        else _covariance(given["initial_cov"], "initial_cov", m),
    }
    counts = {len(each) for each in arrays.values() if each is not None} - {1}
    if len(counts) > 1:
        raise ValueError(f"the matrices are for different numbers of series: {sorted(counts)}")
    return Matrices(**arrays, diffuse=np.broadcast_to(diffuse, m), count=max(counts, default=1))
