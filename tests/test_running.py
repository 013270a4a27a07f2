"""Settings, memory, threads, progress and interruption."""

import multiprocessing
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gputs
from gputs import ARIMA, _backends
from gputs._arrays import to_host
from gputs._config import settings
from gputs._data import packing
from gputs._data.regressors import as_dataset
from gputs._protocol.estimator import specify
from gputs._protocol.facts import Dimensions
from gputs._protocol.method import Method
from gputs._running.chunks import Footprint, run_chunks
from gputs._running.passes import Chunk
from tests.oracles import assert_same
from tests.panels import MODELS, takes_gaps, takes_systems

MODEL = ARIMA((1, 0, 1))


def test_settings_nest_over_the_environment(monkeypatch):
    monkeypatch.setenv("GPUTS_BACKEND", "numpy")
    monkeypatch.setenv("GPUTS_THREADS", "3")
    monkeypatch.setenv("GPUTS_MEMORY", "1.5GiB")
    with gputs.config(backend="cpu"), gputs.config(memory="20 MB"):
        assert (gputs.info().backend, settings().threads, settings().memory) == (
            "cpu",
            3,
            20 * 10**6,
        )
    assert (gputs.info().backend, settings().memory) == ("numpy", 1.5 * 2**30)


@pytest.mark.parametrize("name", ["GPUTS_BACKEND", "GPUTS_THREADS", "GPUTS_MEMORY"])
def test_a_bad_variable_is_named(monkeypatch, name):
    monkeypatch.setenv(name, "lots")
    with pytest.raises(ValueError, match=name):
        MODEL.fit(np.arange(9))


def test_without_the_extension_numpy_runs_and_says_so_once(monkeypatch, no_gpu, rng):
    monkeypatch.setitem(sys.modules, "gputs._native", None)
    _backends._say_once_that_numpy_runs.cache_clear()
    with pytest.warns(RuntimeWarning, match="slower numpy back end.*not built") as caught:
        assert all(MODEL.fit(rng.random(30)).ok.all() for _ in range(2))
    assert len(caught) == 1
    with gputs.config(backend="cpu"), pytest.raises(RuntimeError, match="not built"):
        MODEL.fit(rng.random(30))


@pytest.mark.parametrize("backend", ["cpu", "numpy"], indirect=True)
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.slow_on_numpy
def test_memory_stays_within_the_budget(backend, rng, gaps):
    y = rng.standard_normal((1500 if backend.name == "cpu" else 200, 300))
    y[:, 5] = np.nan if gaps else 0
    panel, model = gputs.Panel(y), ARIMA((1, 1, 0))
    with gputs.config(memory="4MB"):
        tracemalloc.start()
        fit = model.fit(panel)
        results = [fit.cov_params("sandwich"), fit.forecast(5).mean]
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
    assert peak - kept < 4e6
    assert_same(results[1], model.fit(panel).forecast(5).mean)


BUDGET, STEPS = 2_000_000, 80
GIVEN = gputs.Stationary(lambda params, lags: params**lags, {"rate": (0.01, 0.99)})
BUDGET_CASES = [
    pytest.param(model, method, gaps, id=f"{type(model).__name__}-{method}-{gaps}")
    for model in (*MODELS, GIVEN)
    for method in model.methods
    for gaps in (0, 1)
    if takes_gaps(model, method) or not gaps
]


@pytest.mark.filterwarnings("ignore::gputs.SeriesWarning")
@pytest.mark.parametrize(("model", "method", "gaps"), BUDGET_CASES)
def test_every_pass_of_every_model_stays_within_the_budget(rng, model, method, gaps):
    """The panel is more than one chunk by the model's own account of its cost."""
    shape = (STEPS, 2) if takes_systems(model) else (STEPS,)
    dimensions = Dimensions(("a", "b") if takes_systems(model) else ())
    cost = specify(model, dimensions, Method(method)).cost(STEPS, gaps)
    y = 30 + rng.standard_normal((int(1.3 * BUDGET / 8 / cost.doubles) + 1, *shape))
    y[:, 1:] += 0.3 * y[:, :-1] - 9
    if gaps:
        y[:, 5] = np.nan
    panel = gputs.Panel(y)
    model.fit(y[:1], method=method, maxiter=1).forecast(1)  # What it imports is not counted.

    def within_budget(work):
        tracemalloc.start()
        try:
            with gputs.config(backend="cpu", memory=BUDGET):
                result = work()
            kept, peak = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        assert peak - kept < BUDGET
        return result

    fit = within_budget(lambda: model.fit(panel, method=method, maxiter=3))
    assert np.isfinite(within_budget(lambda: fit.forecast(5)).upper[95]).any()
    within_budget(lambda: fit.apply(panel))
    if method == model.methods[0] and not gaps:
        within_budget(lambda: fit.cov_params("sandwich"))
    for name in ("stderr", "residuals", "components", "factors", "volatility"):
        within_budget(lambda name=name: getattr(fit, name, None))


@pytest.mark.parametrize("trailing", [(), (3,)])
def test_a_chunk_has_its_series_from_their_first_observations(backend, rng, trailing):
    series = [rng.standard_normal((length, *trailing)) for length in rng.integers(1, 300, 40)]
    padding = np.full((2, *trailing), np.nan)
    data = as_dataset([np.concatenate([padding, each, padding]) for each in series], None)
    rows = rng.integers(0, 40, 50)
    with backend.activated():
        chunk = Chunk.of(data, backend, rows)
    assert_same(to_host(chunk.backend_length), [len(series[row]) for row in rows])
    for found, row in zip(to_host(chunk.y), rows, strict=True):
        assert_same(found[: len(series[row])], series[row])
        assert not found[len(series[row]) :].any()


@pytest.mark.parametrize("backend", ["cpu", "numpy"], indirect=True)
@pytest.mark.parametrize("form", [np.array, np.asfortranarray, np.float32, list])
def test_threads_copy_and_survey_their_shares_of_the_input(backend, rng, monkeypatch, form):
    monkeypatch.setattr(packing, "THREAD_VALUES", 1000)
    monkeypatch.setattr(packing, "LONG_VALUES", 1)
    y = rng.choice([1.5, -2, np.nan, np.inf], (700, 9, 2), p=[0.2, 0.2, 0.59, 0.01])
    y[:100] = 3
    y[200] = np.nan
    given = form(y)
    with gputs.config(threads=3):
        panel = as_dataset(given, None, keep=True).panel
    assert not np.shares_memory(panel.series.values, given[0])
    assert_same(panel.series.values, y.reshape(-1, 2))
    has_value = ~np.isnan(y).all(axis=2)
    lead = has_value.argmax(axis=1)
    end = (9 - has_value[:, ::-1].argmax(axis=1)) * has_value.any(axis=1)
    assert_same(panel.survey.lead, lead)
    assert_same(panel.survey.length, end - lead)
    assert_same(panel.survey.observed, (~np.isnan(y)).sum(axis=(1, 2)))
    assert_same(panel.survey.infinite, np.isinf(y).any(axis=(1, 2)))


def test_long_series_with_other_columns_are_refused():
    series = [np.ones((200_000, 2)), np.ones((200_000, 1))]
    with gputs.config(threads=2), pytest.raises(ValueError, match="must have the same columns"):
        gputs.Panel(series)


def test_threads_get_equal_shares_of_ragged_series(rng):
    length = rng.integers(50, 127, 1001)
    chunks = []

    def task(backend, rows):
        chunks.append(rows)
        return {}

    with gputs.config(backend="cpu", threads=3):
        run_chunks(task, {}, length, lambda *_: Footprint(10, 1e6))
    assert_same(np.sort(np.concatenate(chunks)), np.arange(1001))
    steps = [length[rows].sum() for rows in chunks]
    assert len(steps) == 3
    assert max(steps) < 1.05 * min(steps)


def test_an_error_in_another_thread_reaches_the_caller():
    has_failed = threading.Event()

    def task(backend, rows):
        if threading.current_thread() is threading.main_thread():
            assert has_failed.wait(60)
            return {}
        has_failed.set()
        raise MemoryError("in the other thread")

    with gputs.config(backend="cpu", threads=2), pytest.raises(MemoryError, match="other thread"):
        run_chunks(task, {}, np.full(64, 10), lambda *_: Footprint(10, 1e9))


def test_fits_from_several_threads(rng):
    panels = rng.standard_normal((4, 300, 100))
    with ThreadPoolExecutor(4) as pool:
        for y, fit in zip(panels, pool.map(MODEL.fit, panels), strict=True):
            assert_same(fit.params, MODEL.fit(y).params)


@pytest.mark.parametrize("wanted", [True, None])
def test_long_work_shows_progress_if_wanted(monkeypatch, capsys, rng, wanted):
    monkeypatch.setattr("gputs._running.progress.DELAY_SECONDS", 0)
    with gputs.config(progress=wanted):
        MODEL.fit(rng.random((5, 30)))
    assert ("5/5" in capsys.readouterr().err) == bool(wanted)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_fit_that_would_take_hours(threads):
    script = f"""
import signal, threading, time, numpy, gputs
signal.signal(signal.SIGINT, signal.default_int_handler)
panel = gputs.Panel(numpy.random.default_rng(0).standard_normal((20_000, 1000)))
threading.Timer(1, print, ["running"], dict(flush=True)).start()
with gputs.config(backend="cpu", threads={threads}):
    gputs.ARIMA((2, 0, 2), (2, 0, 2, 168)).fit(panel)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            assert process.stdout.readline() == b"running\n"
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()


def _fit_in_child(y):
    with gputs.config(threads=2):
        return gputs.ARIMA((2, 0, 1)).fit(y).params


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
def test_fits_after_a_fork(rng):
    y = rng.standard_normal((600, 300))
    expected = _fit_in_child(y)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_same(pool.apply_async(_fit_in_child, (y,)).get(60), expected)
