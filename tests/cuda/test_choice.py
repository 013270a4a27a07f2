"""When "auto" takes the GPU, and when a GPU is not to be trusted."""

import os
import sys
import types

import numpy as np
import pytest

import gputs
from gputs import ARIMA, _backends
from gputs._backends import choice, cuda_source
from gputs._dask import parts
from gputs._dask.workers import Capacity
from gputs._protocol.method import Method
from gputs._running.worker import on_worker
from tests.oracles import assert_same, simulate_arima
from tests.panels import takes_systems

MODEL = ARIMA((1, 0, 0), (0, 1, 1, 4))
Y = simulate_arima(np.random.default_rng(6), MODEL, [0.5, -0.4, 1], 12, 60)


@pytest.fixture
def unstarted(simulated):
    """The simulated GPUs, as a process finds them that has not used one yet."""
    _backends.forget()
    with gputs.config(backend="auto"):
        yield simulated


def test_auto_leaves_small_work_on_the_cpu(unstarted, monkeypatch):
    MODEL.fit(Y)
    assert not unstarted.launches
    monkeypatch.setattr(choice, "CORE_RATE", 1)
    with gputs.config(threads=1):
        MODEL.fit(Y)
    assert unstarted.launches[0].name == "standardize"
    assert any(launch.name.startswith("arima_descend") for launch in unstarted.launches)
    assert gputs.info().backend == "cuda"
    assert "Simulated A100" in repr(gputs.info())


@pytest.fixture
def chosen_for(unstarted, monkeypatch, tmp_path):
    """The back end that auto takes for a call on four cores, found without doing the work."""
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path / "cache"))
    select = _backends.select

    def stop(*arguments):
        raise InterruptedError(select(*arguments).name)

    def chosen(call, *arguments):
        with monkeypatch.context() as patch, gputs.config(threads=4):
            patch.setattr(_backends, "select", stop)
            with pytest.raises(InterruptedError) as stopped:
                call(*arguments)
        return str(stopped.value)

    return chosen


def fill_the_cache(folder):
    folder.mkdir()
    for number in range(40):
        (folder / f"{number}.cubin").touch()


def test_auto_goes_by_how_wide_the_work_is(chosen_for, tmp_path):
    fill_the_cache(tmp_path / "cache")
    gputs.info()
    heavy = ARIMA((2, 0, 2), (2, 0, 2, 168))
    assert chosen_for(heavy.fit, np.ones((4, 10**6))) == "cpu"
    assert chosen_for(heavy.fit, np.ones((4000, 1000))) == "cuda"
    # A Toeplitz recursion puts a team of threads on each series.
    assert chosen_for(gputs.FGN().fit, np.ones((8, 50_000))) == "cuda"
    # Here the copy would take longer than the arithmetic.
    assert chosen_for(gputs.filters.difference, np.ones((10**5, 100))) == "cpu"


def test_auto_counts_starting_and_compiling(chosen_for, tmp_path):
    def choices():
        """For work that four cores would do in about 0.4, 5 and 50 seconds."""
        found = []
        with gputs.config(threads=4):
            for operations in (3e10, 4e11, 4e12):
                found.append(_backends.select(operations, 10**6, None, 10**5).name)
        return found

    assert choices() == ["cpu", "cpu", "cuda"]
    _backends.forget()
    fill_the_cache(tmp_path / "cache")
    assert choices() == ["cpu", "cuda", "cuda"]
    assert choices() == ["cuda"] * 3


@pytest.mark.parametrize(
    ("model", "method"),
    [(ARIMA((2, 0, 1)), "exact"), (gputs.ARFIMA(), "whittle"), (gputs.VAR(4), "ols")],
    ids=str,
)
def test_a_gpu_workers_task_is_wide_and_runs_on_its_gpu(chosen_for, monkeypatch, model, method):
    k = 3 if takes_systems(model) else 0
    values = 10**6 * 200 * (k or 1)

    def parts_for(capacity):
        return parts.part_count(model, Method(method), values, k, (), capacity)

    on_gpus = parts_for(Capacity(2, has_gpus=True))
    assert 10 * on_gpus < parts_for(Capacity(2))
    assert 2 * on_gpus < parts_for(Capacity(2, has_gpus=True, memory=2e9)) < parts_for(Capacity(2))
    assert 10**6 / on_gpus > 108 * 256 * 2  # Twice the threads that an A100 can hold of ours.

    worker = types.SimpleNamespace(memory_manager=types.SimpleNamespace(memory_limit=None))
    monkeypatch.setattr("gputs._running.worker.this_worker", lambda: worker)
    y = np.broadcast_to(1.0, (10**6 // on_gpus, 200, k)[: 3 if k else 2])
    assert chosen_for(on_worker(lambda: model.fit(y, method=method))) == "cuda"


def no_cupy(patch):
    patch.setitem(sys.modules, "cupy", None)


def unloadable_cupy(patch):
    class Finder:
        def find_spec(self, name, *arguments):
            if name == "cupy":
                raise OSError("Read-only file system")

    patch.delitem(sys.modules, "cupy")
    patch.setattr(sys, "meta_path", [Finder(), *sys.meta_path])


def old_cupy(patch):
    patch.setattr("cupy.__version__", "13.6.0")


def no_driver(patch):
    patch.setenv("CUDA_VISIBLE_DEVICES", "")


def failing_compiler(patch):
    patch.setattr(cuda_source, "source", lambda kernel: "not CUDA")


def wrong_arithmetic(patch):
    source = cuda_source.source
    patch.setattr(
        cuda_source,
        "source",
        lambda kernel: source(kernel).replace("fma(a, b, c)", "fma(a, b, -c)"),
    )


def no_cufft(patch):
    def lacking(*arguments):
        raise ImportError("libcufft.so.12: cannot open shared object file")

    patch.setattr("cupy.fft.rfft", lacking)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (no_cupy, "not installed"),
        (unloadable_cupy, "Read-only file system"),
        (old_cupy, "too old"),
        (no_driver, "no usable GPU or driver"),
        (failing_compiler, "test kernel failed"),
        (wrong_arithmetic, "wrong answer"),
        (no_cufft, "lacks a library"),
    ],
)
def test_an_unusable_gpu_means_cpu_unless_asked_for_by_name(unstarted, fault, reason):
    with pytest.MonkeyPatch.context() as patch:
        fault(patch)
        assert _backends.select().name == gputs.info().backend == "cpu"
        assert reason in gputs.info().unavailable["cuda"]
        with gputs.config(backend="cuda"):
            assert gputs.info().backend is None
            with pytest.raises(RuntimeError, match=reason):
                MODEL.fit(Y)


def test_a_gpu_that_was_full_is_tried_again(unstarted):
    import cupy

    memory = unstarted.memory
    unstarted.memory = 0
    # In the usual pool, earlier tests' FFT plans keep blocks open that have room to spare.
    with cupy.cuda.using_allocator(cupy.cuda.MemoryPool().malloc):
        assert "GPU 0 is full" in gputs.info().unavailable["cuda"]
    unstarted.memory = memory
    assert gputs.info().backend == "cuda"


def test_so_is_one_that_had_no_room_for_a_context(unstarted, monkeypatch):
    import cupy

    def no_room(device):
        raise RuntimeError("cudaErrorMemoryAllocation: out of memory")

    with monkeypatch.context() as patch:
        patch.setattr(cupy.cuda.runtime, "getDeviceProperties", no_room)
        assert "GPU 0 is full" in gputs.info().unavailable["cuda"]
    assert gputs.info().backend == "cuda"


def test_device_data_that_run_on_the_cpu_give_a_warning(unstarted, monkeypatch):
    import cupy

    no_cufft(monkeypatch)
    with pytest.warns(RuntimeWarning, match="on a GPU, but gputs runs on the CPU.*cuFFT"):
        found = MODEL.fit(cupy.asarray(Y)).params
    assert_same(found.get(), MODEL.fit(Y).params)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_inherit_the_gpu(unstarted):
    assert _backends.select().name == "cuda"
    if not (child := os.fork()):
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
        os._exit(_backends.select().name != "cpu")
    assert os.waitpid(child, 0)[1] == 0
