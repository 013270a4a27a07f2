"""The share of the core's peak that each workload's hottest kernel reaches while it runs."""

import collections
import time

import pytest

from bench.race import KERNEL_RATES
from gputs._backends.cpu import CpuBackend
from gputs._cli.workloads import WORKLOADS
from gputs._kernels.search import Field

# The kernel, and its operations for each step of each item, counted from the source to about a
# tenth, with two for a multiply-add. Idle lanes and padding count against the share.
HOT = {
    "arma": ("arima_descend", 36, 1000),
    "airline": ("arima_descend", 470, 86),
    "seasonal": ("arima_descend", 650, 98),
    "var": ("var_fit", 2 * 4 * 18, 296),
}


def evaluations(arguments):
    return arguments["state"][:, Field.EVALUATIONS].sum()


@pytest.mark.parametrize("work", HOT)
def test_hot_kernel(benchmark, monkeypatch, work):
    name, operations, steps = HOT[work]
    run = CpuBackend._run
    spent = collections.Counter()

    def timed(self, kernel, arguments, sizes):
        if kernel.name != name:
            return run(self, kernel, arguments, sizes)
        is_search = "state" in arguments
        before = evaluations(arguments) if is_search else 0
        began = time.perf_counter()
        outputs = run(self, kernel, arguments, sizes)
        spent["seconds"] += time.perf_counter() - began
        passes = evaluations(arguments) - before if is_search else getattr(sizes, kernel.items)
        spent["passes"] += passes
        return outputs

    arguments = WORKLOADS[work].make(WORKLOADS[work].series)
    monkeypatch.setattr(CpuBackend, "_run", timed)
    benchmark.pedantic(WORKLOADS[work].run, arguments, rounds=2)
    KERNEL_RATES[f"`{name}` in {work}"] = spent["passes"] * operations * steps / spent["seconds"]
