"""Every instance of every kernel on a back end, against its NumPy twin."""

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from gputs._arrays import Array, to_host
from gputs._backends.base import Backend
from gputs._backends.numpy import NumpyBackend
from gputs._backends.probe import PROBES, probe_error
from gputs._kernels import KERNELS, codegen
from gputs._kernels.declaration import Kernel

TOLERANCE = 1e-9


@dataclasses.dataclass(frozen=True)
class Finding:
    instance: str
    error: float  # The largest difference, relative to the largest entry of its array.
    note: str = ""
    tolerance: float = TOLERANCE

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance


def _results(backend: Backend, kernel: Kernel, case: dict[str, Any]) -> list[Array]:
    with backend.activated():
        arguments = copy.deepcopy(case)
        arguments |= {name: backend.array(arguments[name]) for name in kernel.given}
        outputs = backend.run(kernel, **arguments)
        outputs = [outputs] if len(kernel.outputs) == 1 else list(outputs)
        return [to_host(each) for each in outputs + [arguments[name] for name in kernel.updates]]


def difference(got: Array, expected: Array) -> float:
    """Return a ``Finding``'s error, which is infinite unless NaN and infinities agree."""
    finite = np.isfinite(expected)
    if (
        not np.array_equal(got[~finite], expected[~finite], equal_nan=True)
        or not np.isfinite(got[finite]).all()
    ):
        return np.inf
    return float(
        abs(got[finite] - expected[finite]).max(initial=0)
        / (abs(expected[finite]).max(initial=0) or 1)
    )


def check_kernel(backend: Backend, kernel: Kernel) -> Iterator[Finding]:
    """One finding for each instance."""
    cases = kernel.examples(np.random.default_rng(0))
    for instance in kernel.instances:
        name = codegen.instance_name(kernel.name, instance)
        errors: list[float] = []
        try:
            for case in cases:
                if kernel.choose(kernel.check(case, np.ndarray)) == instance:
                    pairs = _results(backend, kernel, case), _results(NumpyBackend(), kernel, case)
                    errors += map(difference, *pairs)
        except Exception as error:  # The table goes on: the other kernels' results are evidence.
            yield Finding(name, np.inf, f"{type(error).__name__}: {error}")
        else:
            note = "" if errors else "no example reaches it"
            yield Finding(name, max(errors, default=np.inf), note, kernel.tolerance)


def check(backend: Backend) -> Iterator[Finding]:
    """Yield a finding for each library that a GPU has, and for each instance of each kernel."""
    if backend.name == "cuda":
        for name in [*PROBES][1:]:
            yield Finding(name, probe_error(backend, name))
    for kernel in KERNELS:
        yield from check_kernel(backend, kernel)
