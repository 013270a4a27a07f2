"""How data reach the simulated GPU and results come back, and how chunks overlap there."""

import dataclasses
import gc
import pickle
import threading

import numpy as np
import pytest

import gputs
from gputs import _backends
from gputs._backends import cuda, cuda_kept, cuda_transfer
from gputs._data.regressors import as_dataset
from gputs._running.chunks import Footprint
from gputs._running.passes import run_pass
from tests.oracles import assert_same

HEAVY = Footprint(doubles=1000, operations=1e7)


@dataclasses.dataclass
class Seen:
    y: np.ndarray
    x: np.ndarray


@pytest.fixture
def series(rng):
    return [rng.standard_normal(length) for length in rng.integers(90, 141, 120)]


def padded(series):
    return np.array([np.pad(each, (0, 140 - len(each))) for each in series])


def seen(data, before=lambda chunk: None, where=np):
    """Return what the chunks of a pass hold."""
    count = len(data.panel)
    into = Seen(where.zeros((count, 140)), where.zeros((count, 140, len(data.exog_names))))

    def task(chunk):
        before(chunk)
        return Seen(chunk.y, chunk.x)

    run_pass(task, into, data, np.ones(count, bool), lambda *_: HEAVY, "testing")
    return into


def sent(simulated, data):
    """Return the bytes that a pass sends, against those of the data."""
    simulated.events.clear()
    seen(data)
    return simulated.events["bytes up"] / (
        data.panel.series.values.nbytes + data.exog.values.nbytes
    )


def pool_bytes():
    import cupy

    gc.collect()
    return cupy.get_default_memory_pool().used_bytes()


@pytest.mark.parametrize("direct_bytes", [1, 10**9])
@pytest.mark.parametrize("wanted", [[1, 1, 1, 1, 1], [1, 0, 1, 1, 0]])
def test_results_of_every_kind_come_back_with_one_wait(
    simulated, monkeypatch, direct_bytes, wanted
):
    monkeypatch.setattr(cuda_transfer, "DIRECT_BYTES", direct_bytes)
    numbers = np.arange(1.0, 31).reshape(5, 2, 3)

    @dataclasses.dataclass
    class Mixed:
        rows: np.ndarray
        by_time: np.ndarray
        by_plane: np.ndarray
        narrow: np.ndarray
        status: np.ndarray
        flags: np.ndarray
        nothing: np.ndarray
        on_host: np.ndarray

    def task(chunk):
        own = numbers[chunk.rows]
        array = chunk.backend.array
        return Mixed(
            rows=array(own),
            by_time=chunk.backend.series(own),
            by_plane=array(own.swapaxes(0, 1).copy()).swapaxes(0, 1),
            narrow=array(own)[:, 0, :2],
            status=array(chunk.rows),
            flags=array(chunk.rows > 1),
            nothing=array(own[:, :0]),
            on_host=own,
        )

    into = Mixed(
        *np.zeros((2, 5, 2, 3)),
        by_plane=np.zeros((2, 5, 3)).swapaxes(0, 1),
        narrow=np.zeros((5, 3)),
        status=np.zeros(5, np.int8),
        flags=np.zeros(5, bool),
        nothing=np.zeros((5, 0, 3)),
        on_host=np.zeros((5, 2, 3)),
    )
    wanted = np.array(wanted, bool)
    run_pass(task, into, as_dataset(np.ones((5, 9)), None), wanted, lambda *_: HEAVY, "testing")
    assert simulated.events["waits"] == 1
    expected = numbers * wanted[:, None, None]
    for found in (into.rows, into.by_time, into.by_plane, into.on_host):
        assert_same(found, expected)
    assert_same(into.narrow, expected[:, 0] * [1, 1, 0])
    assert_same(into.status, np.arange(5) * wanted)
    assert_same(into.flags, (np.arange(5) > 1) & wanted)


def test_arrays_that_are_on_the_host_take_no_wait(simulated):
    values = np.ones(3)
    assert _backends.select().fetch([values], [None])[0] is values
    assert not simulated.events["waits"]


@pytest.mark.brief
def test_a_panel_and_its_regressors_go_up_once(simulated, series):
    data = as_dataset(series, [np.c_[each, -each] for each in series], keep=True)
    assert 1 < sent(simulated, data) < 1.05
    assert sent(simulated, data) < 0.05
    rows = np.array([7, 3, 3, 100])
    assert sent(simulated, data.take(rows)) < 0.01
    found = seen(data.take(rows))
    assert_same(found.y, padded(series)[rows])
    assert_same(found.x, found.y[:, :, None] * [1, -1])


def test_a_pickle_leaves_the_copy_behind_and_each_device_has_its_own(simulated, series):
    data = as_dataset(series, None, keep=True)
    seen(data)
    clone = pickle.loads(pickle.dumps(data))
    assert sent(simulated, clone) > 1
    with gputs.config(device=1):
        _backends.select()
        assert sent(simulated, data) > 1
        assert_same(seen(data).y, padded(series))
    assert sent(simulated, data) < 0.05


def test_values_that_the_caller_can_change_are_not_kept(simulated, series):
    y = padded(series)
    data = as_dataset(y, None)
    seen(data)
    y += 1
    assert_same(seen(data).y, y)


def test_a_few_series_of_a_panel_go_up_alone(simulated, series):
    rows = np.array([119, 0, 50])
    few = as_dataset(series, None, keep=True).take(rows)
    assert sent(simulated, few) < 0.05
    assert_same(seen(few).y, padded(series)[rows])


def test_copies_do_not_pile_up_and_go_with_their_fits(simulated, series, monkeypatch):
    from tests.simulator.device import heaps

    _backends.select().release_memory()
    before = pool_bytes()
    taken = heaps[0].used
    size = sum(each.nbytes for each in series)
    fits = [gputs.SeasonalNaive(1).fit(series) for _ in range(5)]
    assert size < pool_bytes() - before < (cuda_kept.MOST_COPIES + 0.5) * size
    assert_same(fits[0].forecast(1).mean[:, 0], [each[-1] for each in series])
    monkeypatch.setattr(cuda, "KEPT_BYTES", 0)
    del fits
    assert pool_bytes() == before
    assert heaps[0].used <= taken


def test_a_newer_copy_takes_the_place_of_one_that_is_not_in_use(simulated, series, monkeypatch):
    monkeypatch.setattr(cuda, "KEPT_SHARE", 0.015)
    older, newer = (as_dataset(series, None, keep=True) for _ in range(2))
    both = as_dataset(series, [each[:, None] for each in series], keep=True)
    with gputs.config(memory="10MB"):
        shares = [sent(simulated, each) for each in (older, newer, newer, older, both, both)]
    assert np.round(shares, 1).tolist() == [1, 1, 0, 1, 1, 0.5]


def test_copies_yield_when_memory_runs_out(simulated, series):
    data = as_dataset(series, None, keep=True)
    _backends.select().release_memory()
    before = pool_bytes()
    seen(data)

    def needs_the_room(chunk):
        if pool_bytes() - before > 0.9 * data.panel.series.values.nbytes:
            raise MemoryError

    assert_same(seen(data.take(np.arange(50)), needs_the_room).y, padded(series)[:50])
    seen(data)
    assert pool_bytes() == before


def meeting():
    """Return a function at which the first chunks of two threads wait for each other."""
    barrier = threading.Barrier(2, timeout=60)
    met = set()

    def meet(chunk):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            barrier.wait()

    return meet


@pytest.mark.parametrize("place", ["kept", "streamed", "device"])
def test_chunks_overlap_on_the_callers_stream_and_one_other(simulated, series, monkeypatch, place):
    import cupy

    monkeypatch.setattr(_backends.select(), "chunk_rows", 24)
    monkeypatch.setattr(cuda, "KEPT_SHARE", float(place == "kept"))
    where = cupy if place == "device" else np
    with gputs.config(threads=8), cupy.cuda.Stream(non_blocking=True) as stream:
        data = as_dataset([where.asarray(each) for each in series], None, keep=True)
        simulated.events.clear()
        found = seen(data, meeting(), where)
        assert simulated.events["waits"] <= 5
        assert simulated.events["bytes up"] < 1.2 * data.panel.series.values.nbytes
        assert_same(cupy.asnumpy(found.y), padded(series))
    streams = {each.stream for each in simulated.launches}
    assert len(streams) == 2
    assert stream.ptr in streams
    simulated.events.clear()
    del data
    assert simulated.events["waits"] == (place == "kept")  # Two streams have read that copy.


def test_overlapping_chunks_that_run_out_of_memory_take_turns(simulated, series, monkeypatch):
    monkeypatch.setattr(_backends.select(), "chunk_rows", 24)
    meet = meeting()

    def scarce(chunk):
        if len(chunk.rows) > 12:
            meet(chunk)
            raise MemoryError
        assert threading.current_thread() is threading.main_thread()

    with gputs.config(threads=2):
        assert_same(seen(as_dataset(series, None, keep=True), scarce).y, padded(series))


def test_after_ctrl_c_the_other_thread_stops_at_its_next_kernel(simulated, series, monkeypatch):
    monkeypatch.setattr(_backends.select(), "chunk_rows", 24)
    data = as_dataset(series, None, keep=True)
    meet = meeting()
    others = []

    def endless(chunk):
        if threading.current_thread() is threading.main_thread():
            meet(chunk)
            raise KeyboardInterrupt
        others.append(threading.current_thread())
        meet(chunk)
        for _ in range(10**4):
            chunk.of(data, chunk.backend, chunk.rows[:1])
        others.append("It was not stopped.")

    with gputs.config(threads=2), pytest.raises(KeyboardInterrupt):
        seen(data, endless)
    others[0].join()
    assert len(others) == 1
