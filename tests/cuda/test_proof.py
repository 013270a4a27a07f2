"""The emulator and the stand-in catch what they are for: each fault here must be noticed."""

import numpy as np
import pytest

import gputs
from gputs import _backends
from gputs._backends import check, cuda_source
from gputs._backends.cuda import CudaBackend
from gputs._kernels import KERNELS
from tests.emulator import cupy
from tests.emulator.arrays import real_cupy
from tests.emulator.machine import KernelFaultError

BY_NAME = {kernel.name: kernel for kernel in KERNELS}


@pytest.fixture
def cuda(gpu):
    """The back end past its probe, with nothing compiled."""
    backend = _backends.find("cuda")
    backend._functions.clear()
    return backend


def verdict(backend, name):
    findings = [each for each in check.check_kernel(backend, BY_NAME[name]) if not each.passed]
    return (findings[0].note or "wrong values") if findings else "passed"


@pytest.mark.parametrize(
    ("kernel", "old", "new", "caught"),
    [
        (
            "quasi_newton_step",
            "item < items; item += threads",
            "item == thread; item += threads",
            "out of bounds",
        ),
        (
            "quasi_newton_step",
            "Int(blockIdx.x) * blockDim.x",
            "Int(blockIdx.x) * gridDim.x",
            "wrong values",
        ),
        ("schur", "team.sync();\n    sweep<true>", "sweep<true>", "order of the threads"),
        ("standardize", "w[t] - centre", "w[t] + centre", "wrong values"),
        ("arma_start", "fill_zero<Real>(padded + steps, kLagsAPass);", "", "wrong values"),
    ],
    ids=[
        "dropped bounds check",
        "wrong block index",
        "dropped barrier",
        "wrong sign",
        "uninitialised memory",
    ],
)
def test_a_fault_in_the_source(cuda, monkeypatch, kernel, old, new, caught):
    source = cuda_source.source(BY_NAME[kernel])
    assert old in source
    monkeypatch.setattr(cuda_source, "source", lambda kernel: source.replace(old, new))
    assert caught in verdict(cuda, kernel)


@pytest.mark.parametrize(
    ("kind", "caught"), [(np.int32, "for parameters of"), (np.float64, "out of bounds")]
)
def test_a_scalar_of_the_wrong_type(cuda, monkeypatch, kind, caught):
    launch = cupy.RawKernel.__call__

    def careless(self, grid, block, args, **options):
        launch(
            self,
            grid,
            block,
            tuple(kind(each) if isinstance(each, np.int64) else each for each in args),
            **options,
        )

    monkeypatch.setattr(cupy.RawKernel, "__call__", careless)
    assert caught in verdict(cuda, "standardize")


def test_a_strided_array_passed_as_it_is(cuda, monkeypatch):
    monkeypatch.setattr(CudaBackend, "_laid_out", lambda self, array, spec: array)
    assert verdict(cuda, "standardize") == "wrong values"


def test_a_host_array_in_device_code(cuda, monkeypatch, rng):
    monkeypatch.setattr(
        "gputs._models.regression.predictor.inside", lambda length, width: np.ones((1, width), bool)
    )
    with (
        gputs.config(backend="cuda"),
        pytest.raises((TypeError, AttributeError), match="device array"),
    ):
        gputs.ARIMA((1, 0, 0)).fit(rng.random(20)).forecast(1)


REVERSE = """
extern __shared__ double shared_memory[];
__global__ void reverse(double* x) {
  shared_memory[threadIdx.x] = x[threadIdx.x];
  %s
  x[threadIdx.x] = shared_memory[blockDim.x - 1 - threadIdx.x];
}
"""


@pytest.mark.parametrize(
    ("barrier", "shared", "caught"),
    [
        ("__syncthreads();", 64, None),
        ("", 64, "order of the threads"),
        ("if (threadIdx.x) __syncthreads();", 64, "skipped a barrier"),
        ("__syncthreads();", 56, "out of bounds"),
    ],
)
def test_barriers_and_shared_memory(gpu, barrier, shared, caught):
    kernel, x = cupy.RawKernel(REVERSE % barrier, "reverse"), cupy.arange(8.0)
    if caught:
        with pytest.raises(KernelFaultError, match=caught):
            kernel((1,), (8,), (x,), shared_mem=shared)
    else:
        kernel((1,), (8,), (x,), shared_mem=shared)
        assert x.get().tolist() == list(range(8))[::-1]


@pytest.mark.parametrize(
    "misuse",
    [
        lambda x: np.asarray(x),
        lambda x: x + np.ones(3),
        lambda x: np.ones(3) * x,
        lambda x: x * [1, 2, 3],
        lambda x: x.__setitem__(slice(None), np.ones(3)),
        lambda x: cupy.concatenate([x, np.ones(3)]),
        lambda x: cupy.where(True, x, x),
        lambda x: cupy.sqrt(x, where=x > 0),
        lambda x: x.sum(initial=0),
        lambda x: range(x.astype(int).sum()),
        lambda x: cupy.errstate,
        lambda x: x.ctypes,
    ],
)
def test_the_stand_in_refuses_what_cupy_refuses(gpu, misuse):
    with pytest.raises((TypeError, ValueError, AttributeError)):
        misuse(cupy.ones(3))


@pytest.mark.skipif(real_cupy is None, reason="needs CuPy")
def test_the_stand_in_has_nothing_that_cupy_lacks(gpu):
    pairs = [
        (real_cupy, [*cupy.FUNCTIONS, "asarray", "empty", "RawModule"]),
        (real_cupy.ndarray, [*cupy.ndarray._METHODS, *cupy.ndarray._VIEWS, "get", "device"]),
        (real_cupy.cuda, vars(cupy.cuda)),
        (real_cupy.cuda.runtime, vars(cupy.cuda.runtime)),
        (real_cupy.cuda.Device, [name for name in vars(cupy.Device) if name[0] != "_"]),
        (real_cupy.cuda.Stream, vars(cupy.cuda.get_current_stream())),
        (real_cupy.fft, vars(cupy.fft)),
        (real_cupy.fft.config, vars(cupy.fft.config)),
        (real_cupy.get_default_memory_pool(), vars(cupy.get_default_memory_pool())),
        (real_cupy.RawKernel, ["max_threads_per_block", "max_dynamic_shared_size_bytes"]),
    ]
    assert [name for owner, names in pairs for name in names if not hasattr(owner, name)] == []
    with pytest.raises(TypeError, match="device"):
        cupy.zeros(3, device="cpu")
