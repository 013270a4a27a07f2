"""The simulated GPU counts rightly, and notices each fault that it is there for."""

import subprocess
import sys

import numpy as np
import pytest

from gputs import _backends
from gputs._backends import check, cuda_source
from gputs._backends.cuda import CudaBackend
from gputs._cli.workloads import WORKLOADS
from gputs._kernels import KERNELS
from tests import simulator
from tests.oracles import assert_close
from tests.simulator import profile

BY_NAME = {kernel.name: kernel for kernel in KERNELS}
brief = pytest.mark.brief


def kernel_of(body):
    """The simulator takes a function whose name ends in _entry for one of ours."""
    import cupy

    source = "extern __shared__ double shared[];\n"
    source += f"__global__ void trial_entry(double* x) {{ const int t = threadIdx.x; {body} }}"
    return cupy.RawModule(code=source, name_expressions=("trial_entry",)).get_function(
        "trial_entry"
    )


@brief
@pytest.mark.parametrize(
    ("kernel", "old", "new", "caught"),
    [
        ("last_predictor", "__syncthreads(); }", "}", "a race"),
        ("sum_in_order", "sums.set(j, sum", "sums.set(j + 1, sum", "a write out of bounds"),
    ],
    ids=["dropped barriers", "one past the end"],
)
def test_a_fault_planted_in_a_kernel(simulated, monkeypatch, kernel, old, new, caught):
    source = cuda_source.source(BY_NAME[kernel])
    assert source.count(old) == 1
    monkeypatch.setattr(cuda_source, "source", lambda kernel: source.replace(old, new))
    (finding,) = check.check_kernel(_backends.select(), BY_NAME[kernel])
    assert not finding.passed
    assert caught in finding.note
    assert caught in simulated.faults.pop()


@pytest.mark.parametrize(
    ("kernel", "old", "new"),
    [
        ("standardize", "w[t] - centre", "w[t] + centre"),
        ("arma_start", "fill_zero<Real>(padded + steps, kLagsAPass);", ""),
        ("sum_in_order", "Queue{first + thread,", "Queue{first + 2 * thread,"),
    ],
    ids=["wrong sign", "uninitialised memory", "wrong index"],
)
def test_a_wrong_kernel_gives_wrong_values(simulated, monkeypatch, kernel, old, new):
    source = cuda_source.source(BY_NAME[kernel])
    assert old in source
    monkeypatch.setattr(cuda_source, "source", lambda kernel: source.replace(old, new))
    _backends.select()._functions.clear()
    (finding,) = check.check_kernel(_backends.select(), BY_NAME[kernel])
    assert (finding.passed, finding.note) == (False, "")


def test_a_strided_array_that_is_passed_as_it_is_gives_wrong_values(simulated, monkeypatch):
    monkeypatch.setattr(CudaBackend, "_laid_out", lambda self, array, spec: array)
    (finding,) = check.check_kernel(_backends.select(), BY_NAME["standardize"])
    assert (finding.passed, finding.note) == (False, "")


REVERSE = "shared[t] = x[t]; %s x[t] = shared[63 - t];"


@pytest.mark.parametrize(
    ("body", "blocks", "shared", "caught"),
    [
        (REVERSE % "__syncthreads();", 1, 512, None),
        (REVERSE % "", 1, 512, "a race"),
        (REVERSE % "__syncthreads();", 1, 504, "a write out of bounds"),
        ("x[t] += 1; __syncthreads();", 2, 0, "a race"),
        ("if (t == 63) x[0] = x[1]; else x[t] = x[t] + x[63];", 1, 0, "a race"),
        ("x[t] = x[t + 1 + (t < 63 ? -1 : 0)];", 1, 0, "a read out of bounds"),
        ("x[t - 1] = 0;", 1, 0, "a write out of bounds"),
        ("*(double*)((char*)x + 4) = 0;", 1, 0, "a misaligned access"),
        ("if (t) __syncthreads();", 1, 0, "a barrier that some threads skipped"),
        ("if (t) __syncthreads(); else __syncwarp();", 1, 0, "wait for each other"),
    ],
)
def test_barriers_and_bounds(simulated, body, blocks, shared, caught):
    import cupy

    x = cupy.arange(64.0)
    if caught is None:
        kernel_of(body)((blocks,), (64,), (x,), shared_mem=shared)
        assert x.get().tolist() == list(range(64))[::-1]
        return
    with pytest.raises(RuntimeError, match=caught):
        kernel_of(body)((blocks,), (64,), (x,), shared_mem=shared)
    simulated.faults.pop()


def test_a_kernel_cannot_reach_another_devices_memory(simulated):
    import cupy

    x = cupy.zeros(32)
    with cupy.cuda.Device(1), pytest.raises(RuntimeError, match="another device"):
        kernel_of("x[t] = 1;")((1,), (32,), (x,))
    simulated.faults.pop()


def test_new_memory_is_not_a_number(simulated):
    import cupy

    cupy.ones(100)  # The pool hands this memory out again.
    assert np.isnan(cupy.empty(100).get()).all()


@pytest.mark.parametrize("name", ["sum", "mean", "cumsum"])
def test_a_sum_of_floats_by_cupy_is_noticed(simulated, name):
    import cupy

    getattr(cupy.ones((3, 5), int), name.replace("mean", "sum"))(axis=1)
    assert not simulated.faults
    getattr(cupy.ones((3, 5)), name)(axis=1)
    assert "rounds by the batch's shape" in simulated.faults[0]
    simulated.faults.clear()


def test_cupys_own_operations_equal_numpys(simulated, rng):
    import cupy

    simulated.allows_float_sums = True
    x = rng.uniform(0.1, 30, (5, 700))
    whole = rng.integers(-(2**40), 2**40, 50)
    operations = [
        lambda xp, x, n: xp.exp(-x) + xp.log(x) * xp.cos(x) / xp.sqrt(x) + x**0.3,
        lambda xp, x, n: x.cumsum(axis=1),
        lambda xp, x, n: x.max(axis=0) + x.sum(),
        lambda xp, x, n: n // 7 + n % 1000 + (n >> 3) + (n / 3).astype(int),
        lambda xp, x, n: x[:, :6] @ x[:, :6].T,
        lambda xp, x, n: xp.fft.irfft(xp.fft.rfft(x) ** 2),
    ]
    for operation in operations:
        found = operation(cupy, cupy.asarray(x), cupy.asarray(whole))
        assert_close(found.get(), operation(np, x, whole), 1e-14)


@pytest.mark.parametrize(
    ("body", "values", "sectors", "lane_use"),
    [
        ("x[t] = 2 * x[t];", 64, 32, (1, 1)),
        ("x[4 * t] = 2 * x[4 * t];", 64, 128, (1, 1)),
        ("if (t % 32 == 0) for (int j = 0; j < 32; ++j) x[t + j] *= 2;", 64, 128, (1 / 32, 0.1)),
    ],
    ids=["coalesced", "strided", "one lane"],
)
def test_counts(simulated, body, values, sectors, lane_use):
    import cupy

    x = cupy.ones(256)
    simulated.is_counted = True
    kernel_of(body)((1,), (64,), (x,))
    counts = simulated.launches[-1].counts
    assert (counts.loaded, counts.stored, counts.float64) == (8 * values, 8 * values, values)
    assert (counts.sectors, counts.used_bytes) == (sectors, 16 * values)
    assert lane_use[0] <= counts.instructions / (32 * counts.issues) <= lane_use[1]


def test_a_profile(simulated):
    found = profile.measure(WORKLOADS["pacf"], series=4, copies=2, turns=1)
    assert found.input_bytes == 4 * 1024 * 8 <= found.events["bytes up"]
    assert found.kernels["sample_acov"]["float64"] >= 4 * 1024 * 40
    assert found.events["launches"] == sum(
        counts["launches"] for name, counts in found.kernels.items() if name != "array operations"
    )
    assert 0 < found.device_each(profile.CARDS[0]) < found.device_each(profile.CARDS[1])
    assert "coalescing" in profile.report(found)


@pytest.mark.skipif(not simulator.IS_SUPPORTED, reason="needs x86-64 Linux")
def test_the_brief_part_passes_on_the_simulated_gpu():
    """``make test-cuda`` runs all the rest."""
    pytest.importorskip("cupy")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-m", "gpu and brief", "tests/cuda"],
        cwd=simulator.ROOT,
        env=simulator.environment(),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "skipped" not in done.stdout.splitlines()[-1]
