"""How many parts a job has, and which series belong to each."""

import math
from typing import Any

import numpy as np

from gputs._arrays import Array
from gputs._dask.workers import Capacity
from gputs._data.cells import is_text
from gputs._data.record import numbered_variables
from gputs._protocol.estimator import Specifiable, require_independent, specify
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import Method

# A task has at most this many values, and about this many operations: some seconds of a core.
TASK_VALUES = 2_000_000
TASK_OPERATIONS = 5e10
LEAST_TASK_VALUES = 5_000
TASKS_PER_THREAD = 4
TYPICAL_LENGTH = 200
# On a GPU, it has up to this many times as much: a typical series for each of an A100's threads.
GPU_VALUES_FACTOR = 22
GPU_OPERATIONS_FACTOR = 100
# What a worker's own memory needs for each value of a task, with as much again to spare.
HOST_BYTES_A_VALUE = 200


def part_count(
    model: Specifiable,
    method: Method,
    values: float,
    k: int,
    regressors: tuple[str, ...],
    capacity: Capacity,
    length: int = TYPICAL_LENGTH,
    copies: int = 1,
) -> int:
    """Return the number of parts for that many values, in series of k variables (0 if single).

    Each series is fitted as many times as there are ``copies``.
    """
    dimensions = Dimensions(numbered_variables(k), regressors)
    estimator = specify(model, dimensions, method)
    require_independent(estimator, "be fitted in parts on dask")
    each = estimator.cost(length, 0).of_fit().operations * copies
    most_values: float = TASK_VALUES
    most_operations = TASK_OPERATIONS
    threads = capacity.threads
    # Several tasks a thread even out the cores' loads, but would leave a GPU mostly empty.
    least_tasks = TASKS_PER_THREAD * threads
    if capacity.has_gpus:
        affordable = max(capacity.memory / HOST_BYTES_A_VALUE, TASK_VALUES)
        most_values = min(GPU_VALUES_FACTOR * TASK_VALUES, affordable)
        most_operations *= GPU_OPERATIONS_FACTOR
        least_tasks = threads
    by_cost = max(values / most_values, values / max(k, 1) / length * each / most_operations)
    by_cost = math.ceil(by_cost / threads) * threads if by_cost > threads else by_cost
    wanted = max(by_cost, min(least_tasks, values / LEAST_TASK_VALUES))
    return max(math.ceil(min(wanted, values / length / 8)), 1)


def hashes_alike(kind: Any) -> bool:
    """Return whether ids of this Arrow type have one text, whatever their width or unit."""
    import pyarrow as pa

    return bool(pa.types.is_integer(kind)) or is_text(kind)


def part_of(ids: Any, count: int) -> Array:
    """By a hash of each id's text, which is the same in every process."""
    import pandas as pd
    import pyarrow as pa

    text = ids.cast(pa.string()).to_numpy(zero_copy_only=False)
    return (pd.util.hash_array(text, categorize=False) % np.uint64(count)).astype(np.int64)
