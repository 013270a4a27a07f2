"""The ``numpy`` back end: each kernel's twin."""

from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._backends.base import Backend
from gputs._kernels.declaration import Kernel, Sizes


class NumpyBackend(Backend):
    name = "numpy"
    description = f"NumPy {np.__version__}, one thread"
    chunk_operations = 1e10
    memory_factor = 4  # Complex steps, and temporaries.

    def _run(self, kernel: Kernel, arguments: dict[str, Any], sizes: Sizes) -> list[Array]:
        if getattr(sizes, kernel.items) == 0:
            return [
                np.empty(kernel.output_shape(name, sizes), spec.dtype)
                for name, spec in kernel.outputs.items()
            ]
        with np.errstate(all="ignore"):
            results = kernel.twin(
                **arguments | {name: getattr(sizes, name) for name in kernel.numbers}
            )
        results = [results] if len(kernel.outputs) == 1 else results
        return [
            np.ascontiguousarray(result, spec.dtype)
            for result, spec in zip(results, kernel.outputs.values(), strict=True)
        ]
