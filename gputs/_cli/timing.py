"""Timing a workload on a back end."""

import dataclasses
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from gputs import _backends
from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._cli.options import backend_of
from gputs._cli.workloads import Workload
from gputs._config import config

NUMPY_SHARE = 0.05  # Of a workload's series: the slow back end gets fewer.
CHECKED_SERIES = 8
REPEATS, ENOUGH_SECONDS = 5, 1.0


@dataclasses.dataclass(frozen=True)
class Timing:
    workload: str
    backend: str
    series: int
    microseconds_per_series: float  # Compute and transfer.
    compute_seconds: float  # With the data already on the device.
    transfer_seconds: float  # Data to the device, and answers back.
    compile_seconds: float  # Paid once in a process, and mostly saved by CuPy's disk cache.
    job_seconds: float  # The whole job, from the host's arrays to results on the host.


def _fastest(backend: Backend, action: Callable[[], Any]) -> tuple[float, Any]:
    times: list[float] = []
    while len(times) < REPEATS and sum(times) < ENOUGH_SECONDS:
        began = time.perf_counter()
        result = action()
        backend.synchronize()
        times.append(time.perf_counter() - began)
    return min(times), result


def _padded(argument: Any) -> Array:
    """A list of series as one array, so that it reaches the device in one copy."""
    if not isinstance(argument, list):
        return argument
    width = max(map(len, argument))
    return np.array(
        [np.pad(each, (0, width - len(each)), constant_values=np.nan) for each in argument]
    )


def _check_answers(workload: Workload, arguments: list[Array], answers: Array) -> None:
    """Most must match the NumPy twins'; a near-tie between optima may fall differently."""
    with config(backend="numpy"):
        expected = workload.run(*(each[:CHECKED_SERIES] for each in arguments))
    close = np.isclose(answers[:CHECKED_SERIES], expected, rtol=1e-5, atol=1e-8)
    if close.mean() < 0.7:
        raise RuntimeError(f"the answers for {workload.name} are wrong; run `gputs check`")


def measure(workload: Workload, name: str, scale: float) -> Timing:
    count = max(round(workload.series * scale * (NUMPY_SHARE if name == "numpy" else 1)), 1)
    given = workload.make(count)
    arguments = [_padded(each) for each in given]
    with config(backend=backend_of(name), progress=False):
        backend = _backends.select()
        with backend.activated():
            upload, resident = _fastest(
                backend, lambda: [backend.array(each) for each in arguments]
            )
            compiled_before = backend.compile_seconds
            workload.run(*resident)
            compute, answers = _fastest(backend, lambda: workload.run(*resident))
            download, answers = _fastest(backend, lambda: to_host(answers))
        workload.whole_job(*given)
        job, _ = _fastest(backend, lambda: workload.whole_job(*given))
    if name != "numpy":
        _check_answers(workload, arguments, answers)
    transfer = upload + download
    compiling = backend.compile_seconds - compiled_before
    each = 1e6 * (compute + transfer) / count
    return Timing(workload.name, name, count, each, compute, transfer, compiling, job)
