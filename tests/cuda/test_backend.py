"""The cuda back end's own behaviour, on the emulated GPU."""

import os
import sys

import numpy as np
import pytest

import gputs
from gputs import ARIMA, _backends
from gputs._backends import cuda_source
from tests.emulator import cupy
from tests.oracles import assert_close, assert_same, simulate_arima
from tests.panels import MODELS, table_for, takes_systems

MODEL = ARIMA((1, 0, 0), (0, 1, 1, 4))
Y = simulate_arima(np.random.default_rng(6), MODEL, [0.5, -0.4, 1], 12, 60)
on_cuda = pytest.mark.parametrize("backend", ["emulated"], indirect=True)
on_any_gpu = pytest.mark.parametrize("backend", ["emulated", "cuda"], indirect=True)


def everything(y, x):
    fit = MODEL.fit(y, x)
    forecast = fit.forecast(3, exog=x[:3])
    results = [
        fit.params,
        fit.stderr,
        fit.cov_params("opg"),
        fit.aic,
        fit.ok,
        fit.residuals,
        forecast.lower[95],
    ]
    assert len(fit.to_frame()) * 3 == len(forecast.to_frame())
    return [
        *results,
        MODEL.score(y, fit.params, exog=x),
        fit.apply(y, x).loglike,
        fit.select(fit.ok).nobs,
    ]


@on_any_gpu
@pytest.mark.parametrize("name", ["cuda", "auto", "cpu"])
def test_cupy_in_gives_cupy_out(backend, name):
    y, x = Y.copy(), np.cos(np.arange(60.0))
    y[1, :5] = y[2, 30] = y[3, 50:] = np.nan
    with gputs.config(backend=name):
        results = everything(backend.xp.asarray(y.T.copy()).T, backend.xp.asarray(x))
    for got, expected in zip(results, everything(y, x), strict=True):
        assert (type(got), type(expected)) == (backend.xp.ndarray, np.ndarray)
        assert np.isfinite(expected).any()
        np.testing.assert_allclose(got.get(), expected, rtol=1e-5, atol=1e-6)


@on_any_gpu
def test_a_list_of_device_series(backend):
    series = [Y[0], Y[1, :40]]
    assert_same(
        MODEL.fit([backend.xp.asarray(each) for each in series]).params.get(),
        MODEL.fit(series).params,
    )


@on_cuda
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
def test_an_iteration_is_two_launches_one_wait_and_no_transfer(backend, gpu):
    def counts(maxiter):
        gpu.counts.clear()
        gpu.launches.clear()
        assert MODEL.fit(Y, start=[-0.9, 0.9, 1], maxiter=maxiter).iterations.max() == maxiter
        return [
            len(gpu.launches),
            *(gpu.counts[each] for each in ("waits", "uploads", "downloads")),
        ]

    assert np.subtract(counts(6), counts(2)).tolist() == [8, 4, 0, 0]
    assert gpu.counts["compiles"] == 0


@on_cuda
@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
@pytest.mark.parametrize(
    ("method", "gaps"), [("exact", False), ("exact", True), ("whittle", False), ("debiased", False)]
)
def test_an_iteration_of_any_method_is_one_wait(backend, gpu, method, gaps):
    y = np.where(np.arange(60) == 9, np.nan if gaps else 0, Y[:2])

    def waits(maxiter):
        gpu.counts.clear()
        fit = gputs.ARFIMA(1).fit(y, method=method, start=[0, -0.4, -0.9, 1], maxiter=maxiter)
        assert fit.iterations.max() == maxiter
        return gpu.counts["waits"]

    assert waits(5) - waits(2) == 3


@on_cuda
def test_data_go_up_once_and_never_come_down(backend, gpu, rng):
    y = rng.standard_normal((8, 3000))
    gpu.counts.clear()
    MODEL.fit(y)
    assert y.nbytes <= gpu.counts["bytes up"] < 1.05 * y.nbytes
    assert gpu.counts["bytes down"] < 0.05 * y.nbytes


@on_cuda
@pytest.mark.parametrize("limit", ["free_bytes", "pool_limit"])
def test_chunks_are_sized_from_free_memory(backend, gpu, limit):
    expected = MODEL.fit(Y).params
    setattr(gpu, limit, 60_000)
    gpu.launches.clear()
    assert_same(MODEL.fit(Y).params, expected)
    assert sum(each.name == "standardize_entry" for each in gpu.launches) > 1


@on_cuda
def test_out_of_memory_halves_the_chunk(backend, gpu, rng):
    model, y = ARIMA((1, 0, 0)), rng.standard_normal((200, 60))
    expected = model.fit(y).params
    gpu.largest_allocation = 40_000
    assert_same(model.fit(y).params, expected)
    assert gpu.counts["out of memory"] == gpu.counts["plans cleared"] > 1
    gpu.largest_allocation = 100
    with pytest.raises(MemoryError):
        MODEL.fit(Y)


@on_cuda
def test_more_series_than_the_largest_grid(backend, gpu, rng):
    y = rng.standard_normal((500, 12))
    got = ARIMA((1, 0, 0)).loglike(y, [0, 0.5, 1])
    assert (gpu.launches[-1].blocks, gpu.launches[-1].threads) == (3, 64)
    with gputs.config(backend="cpu"):
        assert_close(got, ARIMA((1, 0, 0)).loglike(y, [0, 0.5, 1]))


def test_work_runs_on_the_chosen_device_or_where_the_data_are(gpu):
    with gputs.config(backend="cuda", device=1):
        expected = MODEL.fit(Y).forecast(2).upper[80]
    with cupy.cuda.Device(1):
        y, x = cupy.asarray(Y), cupy.asarray(Y[0] ** 2)
    got = MODEL.fit(y).forecast(2).upper[80]
    assert_same(got.get(), expected)
    assert (
        {each.device.id for each in everything(y, x)}
        == {each.device for each in gpu.launches}
        == {1}
    )
    with gputs.config(device=0), pytest.raises(ValueError, match="data are on GPU 1"):
        MODEL.fit(y)
    with (
        gputs.config(backend="cuda", device=7),
        pytest.raises(RuntimeError, match="invalid device"),
    ):
        MODEL.fit(Y)


def test_auto_leaves_small_work_on_the_cpu(gpu, monkeypatch):
    MODEL.fit(Y)
    assert not gpu.launches
    assert _backends.select(operations=1e12, values=10**12).name == "cpu"
    monkeypatch.setattr(_backends, "GPU_OPERATIONS", 1)
    with gputs.config(threads=1):
        MODEL.fit(Y)
    assert gpu.launches[0].name == "standardize_entry"
    assert gpu.launches[-1].name == "quasi_newton_step_entry"
    assert gputs.info().backend == "cuda"
    assert "Emulated GPU" in repr(gputs.info())


def no_cupy(gpu, patch):
    patch.setitem(sys.modules, "cupy", None)


def unloadable_cupy(gpu, patch):
    class Finder:
        def find_spec(self, name, *arguments):
            if name == "cupy":
                raise OSError("Read-only file system")

    patch.delitem(sys.modules, "cupy")
    patch.setattr(sys, "meta_path", [Finder(), *sys.meta_path])


def old_cupy(gpu, patch):
    patch.setattr(cupy, "__version__", "13.6.0")


def no_driver(gpu, patch):
    gpu.devices = 0


def failing_compiler(gpu, patch):
    patch.setattr(cuda_source, "source", lambda kernel: "not CUDA")


def wrong_arithmetic(gpu, patch):
    source = cuda_source.source
    patch.setattr(
        cuda_source,
        "source",
        lambda kernel: source(kernel).replace("fma(a, b, c)", "fma(a, b, -c)"),
    )


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        (no_cupy, "not installed"),
        (unloadable_cupy, "Read-only file system"),
        (old_cupy, "too old"),
        (no_driver, "no usable GPU or driver"),
        (failing_compiler, "test kernel failed"),
        (wrong_arithmetic, "wrong answer"),
    ],
)
def test_an_unusable_gpu_means_cpu_unless_asked_for_by_name(gpu, fault, reason):
    with pytest.MonkeyPatch.context() as patch:
        fault(gpu, patch)
        assert _backends.select().name == gputs.info().backend == "cpu"
        assert reason in gputs.info().unavailable["cuda"]
        with gputs.config(backend="cuda"):
            assert gputs.info().backend is None
            with pytest.raises(RuntimeError, match=reason):
                MODEL.fit(Y)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_does_not_inherit_the_gpu(gpu):
    assert _backends.select().name == "cuda"
    if not (child := os.fork()):
        gpu.devices = 0
        os._exit(_backends.select().name != "cpu")
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_every_kind_of_result_stays_on_the_device(gpu, model):
    cupy, value = sys.modules["cupy"], list("abc") if takes_systems(model) else None
    y = cupy.asarray(gputs.Panel.from_frame(table_for(model, 2, 60), value=value).to_numpy())
    fit = model.fit(y, tol=1.0)
    own = [name for name, each in vars(type(fit)).items() if isinstance(each, property)]
    on_host = ("ids", "method", "model", "models", "param_names", "variables")
    arrays = [getattr(fit, name) for name in own if name not in on_host and name[0] != "_"]
    arrays += [fit.params, fit.residuals, fit.forecast(2).lower[95], fit.apply(y).loglike]
    assert all(isinstance(each, cupy.ndarray) for each in arrays)
    assert np.isfinite(gputs.backtest(model, y, 2).rmse).all()
