"""The share of the core's peak that each workload's hottest kernel reaches while it runs."""

import time

import pytest

from bench.race import KERNEL_RATES
from gputs._backends.cpu import CpuBackend
from gputs._cli.workloads import WORKLOADS
from gputs._kernels import KERNELS

# The kernel, and its operations for each step of each item, counted from the source to about a
# tenth, with two for a multiply-add. Idle lanes and padding count against the share.
HOT = {
    "arma": ("arima_objective", 128, 1000),
    "airline": ("arima_objective", 470, 86),
    "seasonal": ("arima_gradient", 650, 98),
    "var": ("lagged_qr", 2 * 16 * 17, 296),
    "varma": ("kalman_gradient", 1370, 300),
    "local linear trend": ("kalman_gradient", 165, 300),
    "garch": ("garch_objective", 80, 2000),
}


@pytest.mark.parametrize("work", HOT)
def test_hot_kernel(benchmark, monkeypatch, work):
    (name, operations, steps), call, spent = HOT[work], CpuBackend._call, [0.0, 0]

    def timed(self, entry, words, items, scratch_bytes):
        began = time.perf_counter()
        call(self, entry, words, items, scratch_bytes)
        if KERNELS[entry[1]].name == name:
            spent[:] = spent[0] + time.perf_counter() - began, spent[1] + items

    arguments = WORKLOADS[work].make(WORKLOADS[work].series)
    monkeypatch.setattr(CpuBackend, "_call", timed)
    benchmark.pedantic(WORKLOADS[work].run, arguments, rounds=2)
    KERNEL_RATES[f"`{name}` in {work}"] = spent[1] * operations * steps / spent[0]
