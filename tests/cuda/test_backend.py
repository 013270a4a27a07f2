"""The cuda back end's launches, waits and memory, on the simulated GPU."""

import gc
import os
import time
import types

import numpy as np
import pytest

import gputs
from gputs import ARIMA, _backends
from gputs._backends import check, cuda, cuda_launch
from gputs._kernels import KERNELS
from tests.oracles import assert_close, assert_same, simulate_arima

MODEL = ARIMA((1, 0, 0), (0, 1, 1, 4))
Y = simulate_arima(np.random.default_rng(6), MODEL, [0.5, -0.4, 1], 12, 60)
AR1 = ARIMA((1, 0, 0))


@pytest.mark.brief
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_an_iteration_costs_the_host_nothing(simulated):
    def counts(maxiter):
        simulated.events.clear()
        simulated.launches.clear()
        assert MODEL.fit(Y, start=[-0.9, 0.9, 1], maxiter=maxiter).iterations.max() == maxiter
        return [
            len(simulated.launches),
            *(simulated.events[each] for each in ("waits", "uploads", "bytes down")),
        ]

    assert counts(6) == counts(2)
    assert simulated.events["modules"] == 0


@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
@pytest.mark.parametrize(
    ("method", "gaps", "each"),
    [("exact", False, 1), ("exact", True, 1), ("whittle", False, 0), ("debiased", False, 1)],
)
def test_an_iteration_is_one_wait_where_the_host_leads_the_search(simulated, method, gaps, each):
    y = np.where(np.arange(60) == 9, np.nan if gaps else 0, Y[:2])

    def waits(maxiter):
        simulated.events.clear()
        fit = gputs.ARFIMA(1).fit(y, method=method, start=[0, -0.4, -0.9, 1], maxiter=maxiter)
        assert fit.iterations.max() == maxiter
        return simulated.events["waits"]

    assert waits(5) - waits(2) == 3 * each


def test_data_go_up_once_and_never_come_down(simulated, rng):
    y = rng.standard_normal((8, 3000))
    simulated.events.clear()
    MODEL.fit(y)
    assert y.nbytes <= simulated.events["bytes up"] < 1.05 * y.nbytes
    assert simulated.events["bytes down"] < 0.05 * y.nbytes


@pytest.mark.parametrize("limit", ["device", "pool"])
def test_chunks_are_sized_from_free_memory(simulated, rng, limit):
    import cupy

    y = rng.standard_normal((600, 100))
    expected = AR1.fit(y).params
    _backends.select().release_memory()
    simulated.launches.clear()
    pool = cupy.get_default_memory_pool()
    allowed = pool.total_bytes() + 2_000_000
    if limit == "device":
        simulated.memory = allowed
    else:
        pool.set_limit(allowed)
    try:
        assert_same(AR1.fit(y).params, expected)
    finally:
        pool.set_limit(0)
    assert sum(each.name == "gather_rows" for each in simulated.launches) > 1
    assert not simulated.events["out of memory"]


def test_a_full_device_halves_the_chunk(simulated, rng, monkeypatch):
    import cupy

    y = rng.standard_normal((600, 100))
    expected = AR1.fit(y).params
    _backends.select().release_memory()
    monkeypatch.setattr(cuda, "MEMORY_SHARE", 1000)  # As when another process takes the memory.
    simulated.memory = cupy.get_default_memory_pool().total_bytes() + 1_500_000
    assert_same(AR1.fit(y).params, expected)
    assert simulated.events["out of memory"]
    _backends.select().release_memory()
    simulated.memory = 0
    with pytest.raises(MemoryError, match="Not even one series"):
        AR1.fit(y[:4])


def test_cufft_or_cublas_out_of_memory_halves_the_chunk(simulated, rng):
    y = rng.standard_normal((12, 64))
    acov = rng.uniform(0.1, 0.9, (12, 1)) ** np.arange(8)
    density = gputs.spectral.periodogram(y).density
    factor = gputs.toeplitz.inverse_factor(acov)
    _backends.select().release_memory()
    simulated.largest_transform = 3 * 64
    simulated.largest_product = 3 * 8
    assert_same(gputs.spectral.periodogram(y).density, density)
    assert_same(gputs.toeplitz.inverse_factor(acov), factor)
    simulated.largest_product = 0
    with pytest.raises(MemoryError, match="CUBLAS_STATUS_ALLOC_FAILED"):
        gputs.toeplitz.inverse_factor(acov)
    simulated.largest_transform = 1
    _backends.select().release_memory()
    with pytest.raises(MemoryError, match="CUFFT_ALLOC_FAILED"):
        gputs.spectral.periodogram(y)


def test_another_error_of_a_library_is_not_taken_for_want_of_memory(simulated):
    with pytest.raises(RuntimeError, match="EXEC_FAILED"), _backends.select().activated():
        raise RuntimeError("CUFFT_EXEC_FAILED")


def test_a_call_gives_back_device_and_pinned_memory(simulated, rng, monkeypatch):
    from tests.simulator.device import heaps, pinned

    y = rng.standard_normal((40, 2048))
    _backends.select().release_memory()
    before = heaps[0].used
    gputs.spectral.periodogram(y)
    assert heaps[0].used > before + y.nbytes
    assert sum(map(len, pinned.values())) >= y.nbytes
    monkeypatch.setattr(cuda, "KEPT_BYTES", y.nbytes)
    gputs.spectral.periodogram(y)
    assert heaps[0].used <= before
    assert not pinned


def test_giving_memory_back_collects_no_garbage_without_plans(simulated, monkeypatch):
    from tests.simulator.device import pinned

    _backends.select().release_memory()
    collections = []
    monkeypatch.setattr(gc, "collect", lambda *generation: collections.append(generation))
    monkeypatch.setattr(cuda, "KEPT_BYTES", 0)
    AR1.fit(Y)
    assert not pinned
    assert not collections


def test_scratch_is_for_the_threads_that_can_be_resident(simulated, rng, monkeypatch):
    """With 255 registers each, a processor holds 256 threads, and not its usual 2,048."""
    monkeypatch.setitem(_backends.select()._limits, "MultiProcessorCount", 2)
    y = rng.standard_normal((3000, 8))
    found = AR1.loglike(y, [0, 0.5, 1])
    assert max(each.grid[0] * each.block[0] for each in simulated.launches) == 2 * 256
    with gputs.config(backend="cpu"):
        assert_close(found, AR1.loglike(y, [0, 0.5, 1]))


@pytest.mark.filterwarnings("ignore:.*edge of stationarity")
def test_a_shrinking_search_keeps_its_fft_plans(simulated):
    model = gputs.ARFIMA(1, 0)
    y = model.simulate([0, 0.2, 0.3, 1], 64, n=40, seed=0)
    _backends.select().release_memory()
    simulated.events.clear()
    fit = model.fit(y, method="debiased")
    assert len(set(fit.iterations.tolist())) > 5
    assert 0 < simulated.events["plans"] <= 4


@pytest.mark.parametrize("is_team", [False, True])
def test_under_a_watchdog_a_launch_is_cut_short(simulated, rng, monkeypatch, is_team):
    y = rng.standard_normal((9 if is_team else 300, 20))

    def work():
        simulated.launches.clear()
        if is_team:
            return gputs.toeplitz.loglike(np.tile(0.5 ** np.arange(20), (9, 1)), y)
        return AR1.loglike(y, [0, 0.5, 1])

    monkeypatch.setitem(_backends.select()._limits, "MultiProcessorCount", 2)
    expected = work()
    whole = len(simulated.launches)
    monkeypatch.setitem(_backends.select()._limits, "KernelExecTimeout", 1)
    monkeypatch.setattr(cuda_launch, "WATCHED_SECONDS", 1e-9)
    assert_same(work(), expected)
    assert len(simulated.launches) == 5 * whole


def test_under_a_watchdog_a_search_returns_to_the_host_sooner(simulated, monkeypatch):
    import cupy

    limits = cupy.cuda.Device(0).attributes | {"KernelExecTimeout": 1}

    class Watched(cupy.cuda.Device):
        attributes = limits

    monkeypatch.setattr(cupy.cuda, "Device", Watched)
    assert cuda.CudaBackend(0).serial_operations < _backends.select().serial_operations


def test_launches_under_a_watchdog_grow_while_they_are_quick(monkeypatch):
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(cuda_launch, "time", types.SimpleNamespace(perf_counter=lambda: clock.now))
    slices = []

    def launch(first, end):
        slices.append((first, end))
        clock.now += (end - first) / 2560

    cuda_launch.in_short_launches(launch, lambda: None, items=2000, least=10)
    assert [end - first for first, end in slices] == [10, 40, 160, 640, 640, 510]
    assert [first for first, _ in slices[1:]] == [end for _, end in slices[:-1]]


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
def test_a_kernel_on_one_small_block_with_no_shared_memory(simulated, monkeypatch, kernel):
    """Each thread or team then takes several items in turn, and reuses its global scratch."""

    def small(limits, function, *work):
        limits = limits | {"MaxGridDimX": 1, "MaxSharedMemoryPerBlockOptin": 0}
        function = types.SimpleNamespace(num_regs=255, max_threads_per_block=3)
        return cuda_launch.launch_shape(limits, function, *work)

    monkeypatch.setattr(cuda, "launch_shape", small)
    assert [
        each for each in check.check_kernel(_backends.select(), kernel) if not each.passed
    ] == []
    assert {(each.grid[0], each.dynamic_bytes) for each in simulated.launches} == {(1, 0)}


@pytest.mark.parametrize("progress", [True, False])
def test_a_long_compilation_is_announced_once_while_it_lasts(
    simulated, monkeypatch, capsys, progress
):
    monkeypatch.setattr(cuda, "NOTICE_SECONDS", 0)
    monkeypatch.setenv("CUPY_CACHE_DIR", "no/such/folder")
    cuda._say_once_that_it_compiles.cache_clear()
    said = []
    with gputs.config(progress=progress):
        for _ in range(2):
            with cuda._compiling():
                time.sleep(0.5)
                said.append(capsys.readouterr().err.count("compiling for the GPU"))
    assert said == [progress, 0]


def test_a_short_compilation_is_known_by_what_it_leaves(simulated, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("CUPY_CACHE_DIR", str(tmp_path))
    os.utime(tmp_path, (0, 0))
    cuda._say_once_that_it_compiles.cache_clear()
    with gputs.config(progress=True), cuda._compiling():
        (tmp_path / "new.cubin").touch()
    assert str(tmp_path) in capsys.readouterr().err
