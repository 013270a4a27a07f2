"""A folder always holds one job's complete results, or says that it is unfinished."""

import contextlib
import json
import os
import shutil
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gputs
from gputs import ARIMA, cluster
from gputs._cluster import rounds
from gputs._data.reading import read_files
from gputs._files import locate, lock
from gputs._files.local import Local
from tests.jobs import MODEL, TABLE, check, command, in_order
from tests.oracles import assert_close

pytestmark = pytest.mark.xdist_group("job folders")
STORED = Path(__file__).parent / "saved/1"


def test_a_failed_overwrite_leaves_the_earlier_results(client, source, tmp_path):
    cluster.fit(MODEL, source, out := tmp_path / "out", client, 3)
    TABLE[7:8].to_parquet(extra := source / "month=5/extra.parquet", index=False)
    with pytest.raises(ValueError, match="more than once"):
        cluster.fit(MODEL, source, out, client, 3, overwrite=True)
    assert len(gputs.load(out)) == 400
    extra.unlink()
    assert cluster.fit(MODEL, source, out, client, 3).resumed == 8
    shutil.rmtree(next(out.glob("_job/run-*")))
    check(out)


@pytest.mark.parametrize("format", ["parquet", "csv"])
def test_a_rerun_mends_emptied_and_altered_files(client, source, tmp_path, format):
    out = tmp_path / "out"
    cluster.fit(MODEL, source, out, client, 3, format=format)
    before = {path: path.read_bytes() for path in out.glob("[!_]*/*")}
    (out / "fit.gputs/part-00001.parquet").write_bytes(b"")
    shutil.copy(out / "fit.gputs/part-00003.parquet", out / "fit.gputs/part-00002.parquet")
    with pytest.raises(ValueError, match=r"part-00001\.parquet: it is truncated"):
        gputs.load(out)
    assert cluster.fit(MODEL, source, out, client, 3, format=format).resumed == 6
    table = out / ("params.csv" if format == "csv" else "params.parquet/part-00004.parquet")
    whole = table.read_bytes()
    table.write_bytes(whole[:99] + bytes([whole[99] ^ 1]) + whole[100:])
    assert cluster.fit(MODEL, source, out, client, 3, format=format).resumed < 8
    assert table.read_bytes() == whole
    assert {path: path.read_bytes() for path in before} == before


def hold_tasks(name, gate):
    """On a worker: tasks wait, once they have done this part of their work, until a file exists."""
    from gputs._cluster import pieces, tasks

    module = pieces if name == "read" else tasks
    real = getattr(module, name)

    def held(*arguments):
        setattr(module, name, real)
        result = real(*arguments)
        gate.with_suffix(".reached").touch()
        while not gate.exists():
            time.sleep(0.01)
        return result

    setattr(module, name, held)


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@contextlib.contextmanager
def interrupted_when(condition):
    """Send Ctrl-C to this thread, if the condition comes true before the block ends."""
    has_ended = threading.Event()

    def watch():
        wait_for(lambda: has_ended.is_set() or condition())
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)

    def interrupt(*_):
        if not has_ended.is_set():
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGUSR1, interrupt)
    (watcher := threading.Thread(target=watch)).start()
    try:
        with contextlib.suppress(KeyboardInterrupt):
            try:
                yield
            finally:
                has_ended.set()
    finally:
        has_ended.set()
        watcher.join()
        signal.signal(signal.SIGUSR1, before)


@pytest.mark.parametrize("step", ["read", "_files"])
def test_a_cancelled_jobs_task_gives_nothing_to_the_next(client, tmp_path, step):
    TABLE.assign(other=TABLE.y + 1e6).to_parquet(path := tmp_path / "in.parquet")
    out = tmp_path / "out"
    gate = tmp_path / "gate"
    client.run(hold_tasks, step, gate)
    with interrupted_when(gate.with_suffix(".reached").exists):
        cluster.fit(MODEL, path, out, client, 3, value="other")
    assert not (out / "_job/done.json").exists()
    threading.Timer(0.5, gate.touch).start()
    cluster.fit(MODEL, path, out, client, 3, value="y", overwrite=True)
    wait_for(lambda: gate.exists() and not any(client.call_stack().values()))
    check(out)


def test_a_second_job_is_refused_by_name(client, source, tmp_path, capsys):
    out = tmp_path / "out"
    client.run(hold_tasks, "_files", gate := tmp_path / "gate")
    first = threading.Thread(target=cluster.fit, args=(MODEL, source, out, client, 3))
    first.start()
    try:
        wait_for(gate.with_suffix(".reached").exists)
        name = rf"in use by another job \(fit of arima\(1,1,1\), process {os.getpid()} on"
        with pytest.raises(ValueError, match=name):
            cluster.fit(ARIMA((0, 1, 0)), source, out, client, overwrite=True)
        status, _, errors = command(f"fit {source} --model naive --out {out} --overwrite", capsys)
        assert (status, "in use by another job" in errors) == (2, True)
    finally:
        gate.touch()
        first.join()
    check(out)


def test_a_job_on_another_machine_holds_its_folder_only_while_it_lives(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "_machine", lambda: None)
    monkeypatch.setattr(lock, "BEAT_SECONDS", 0.05)
    monkeypatch.setattr(lock, "PATIENCE_SECONDS", 1)
    folder = locate(tmp_path)
    with lock.holding(folder, "fit", "first") as file:
        with (
            pytest.raises(ValueError, match=r"another job \(first"),
            lock.holding(folder, "fit", "second"),
        ):
            pass
        left = file.read()
    file.write(left)
    with lock.holding(folder, "fit", "third") as own:
        lock.require_held(own)
        with pytest.raises(RuntimeError, match="another has taken"):
            lock.require_held(file)
    assert not folder.names()


@pytest.mark.parametrize("name", ["unfinished_csv", "finished_csv", "finished_parquet"])
def test_the_jobs_of_the_first_release_resume(client, tmp_path, name):
    """gputs 0.1.1 wrote these folders. Only the input's stamp is filled in here."""
    steps = np.arange(12 * 30)
    table = pd.DataFrame(
        {"unique_id": steps // 30, "ds": steps % 30, "y": steps**2 * 7919 % 101 / 10}
    )
    table.to_csv(path := tmp_path / "in.csv", index=False)
    shutil.copytree(STORED / "jobs" / name, out := tmp_path / "out")
    plan = json.loads((out / "_job/plan.json").read_text())
    plan["identity"]["input"] = [[str(path), path.stat().st_size, path.stat().st_mtime_ns]]
    (out / "_job/plan.json").write_text(json.dumps(plan))
    (out / "fit.gputs/part-00001.parquet").write_bytes(b"")
    model = ARIMA((1, 0, 0))
    format = name.partition("_")[2]
    with pytest.raises(ValueError, match="another horizon"):
        cluster.fit(model, path, out, client, 3, format=format)
    for resumed in 2, 3:
        assert cluster.fit(model, path, out, client, 2, format=format).resumed == resumed
    expected = model.fit(gputs.read(path)).forecast(2)
    assert_close(gputs.load(out).forecast(2).mean[:, 0].sum(), expected.mean[:, 0].sum(), 1e-4)
    written = getattr(pd, f"read_{format}")(out / f"forecast.{format}")
    assert_close(np.sort(written["mean"]), np.sort(expected.mean.ravel()), 1e-4)
    assert sorted(os.listdir(out / "_job")) == ["done.json", "plan.json"]


class Night:
    """A job's options and input, with what one process makes of them."""

    def __init__(self, rng, path):
        self.model = ARIMA((int(rng.integers(2)), 1, 1))
        self.options = {
            "horizon": int(rng.integers(1, 4)),
            "format": str(rng.choice(["csv", "parquet"])),
        }
        self.options["value"] = str(rng.choice(["y", "other"]))
        self.path = path
        panel = gputs.read(path, value=self.options["value"])
        self.fit = self.model.fit(panel)

    def run(self, out, client, overwrite):
        cluster.fit(self.model, self.path, out, client, overwrite=overwrite, **self.options)

    def is_in(self, out, saved):
        format = self.options["format"]
        if {name.rpartition(".")[2] for name in os.listdir(out) if name[0] != "_"} != {
            "gputs",
            format,
        }:
            return False
        exactly = (
            {"float_precision": "round_trip", "dtype": {"unique_id": str}}
            if format == "csv"
            else {}
        )
        params, forecast = (
            in_order(getattr(pd, f"read_{format}")(out / f"{name}.{format}", **exactly))
            for name in ("params", "forecast")
        )
        return (
            np.array_equal(saved.params, self.fit.params)
            and np.array_equal(params.loglike, self.fit.loglike)
            and np.array_equal(
                forecast["mean"], self.fit.forecast(self.options["horizon"]).mean.ravel()
            )
        )


@contextlib.contextmanager
def power_cut(count):
    """The client dies at one of its moves or removals of results."""
    left = [count]

    def dying(real):
        def call(place, *arguments):
            left[0] -= "_lock" not in place.url
            if left[0] < 0 and "_lock" not in place.url:
                raise SystemExit
            return real(place, *arguments)

        return call

    with pytest.MonkeyPatch.context() as patch, contextlib.suppress(SystemExit):
        patch.setattr(Local, "move_to", dying(Local.move_to))
        patch.setattr(Local, "remove", dying(Local.remove))
        yield


@contextlib.contextmanager
def worker_killed(client, delay):
    process = next(iter(client.run(os.getpid).values()))
    (timer := threading.Timer(delay, os.kill, (process, signal.SIGKILL))).start()
    yield
    timer.join()
    wait_for(lambda: len({*client.run(os.getpid, on_error="ignore").values()} - {process}) == 2)


@pytest.mark.parametrize(
    "seed", [0, pytest.param(1, marks=pytest.mark.slow), pytest.param(2, marks=pytest.mark.slow)]
)
def test_interruptions_kills_and_changes_in_any_order(client, tmp_path, monkeypatch, seed):
    monkeypatch.setattr("gputs._dask.parts.part_count", lambda *_: 4)
    monkeypatch.setattr(rounds, "RETRY_SECONDS", 0)
    rng = np.random.default_rng(seed)
    out = tmp_path / "out"
    path = tmp_path / "in.parquet"

    def deliver():
        table = TABLE[798 : rng.integers(30, 60) * 100 - 2]
        table.assign(y=table.y + rng.random(len(table)), other=table.y * 2).to_parquet(path)

    deliver()
    nights = [Night(rng, path)]
    outcomes = []
    for mishap in rng.permutation(["none", "Ctrl-C", "power"] * (15 if seed else 8) + ["kill"] * 2):
        if (change := rng.integers(4)) < 2:
            if change:
                deliver()
            nights.append(Night(rng, path))
        due = time.monotonic() + rng.uniform(0, 0.4)
        happening = {
            "none": contextlib.nullcontext(),
            "Ctrl-C": interrupted_when(lambda due=due: time.monotonic() > due),
            "power": power_cut(rng.integers(16)),
            "kill": worker_killed(client, rng.uniform(0, 0.2)),
        }[mishap]
        is_finished = False
        with happening:
            try:
                nights[-1].run(out, client, overwrite=bool(rng.integers(4)))
                is_finished = True
            except ValueError as refusal:
                if "--overwrite" not in str(refusal):
                    raise
        is_between = (out / "_job/commit.json").exists() or "complete" not in outcomes
        if is_between and not (out / "_job/done.json").exists():
            assert not is_finished
            with pytest.raises(
                (ValueError, FileNotFoundError), match=r"unfinished|no saved|not exist"
            ):
                gputs.load(out)
            outcomes.append("unfinished")
        else:
            saved = gputs.load(out)
            assert any(each.is_in(out, saved) for each in (nights[-1:] if is_finished else nights))
            outcomes.append("complete")
    assert {*outcomes} == {"complete", "unfinished"}
    nights[-1].run(out, client, overwrite=True)
    assert nights[-1].is_in(out, gputs.load(out))


@pytest.mark.parametrize("is_on_cluster", [False, True])
def test_input_is_never_taken_for_results_nor_results_for_input(
    client, tmp_path, capsys, is_on_cluster
):
    (folder := tmp_path / "in").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (folder / "linked").symlink_to(tmp_path / "elsewhere")
    (folder / "loop").symlink_to(folder)
    TABLE[:499].to_csv(folder / "notes.csv", index=False)
    TABLE[499:998].to_csv(tmp_path / "elsewhere/b.csv", index=False)
    where = f"--scheduler {client.scheduler.address}" if is_on_cluster else ""
    for source in folder, folder / "notes.csv":
        status, _, errors = command(
            f"fit {source} --model naive --out {folder} --overwrite {where}", capsys
        )
        assert (status, "is input, but has the name of a result" in errors) == (2, True)
    for _ in range(2):
        text = f"fit {folder} --model naive --horizon 1 --out {folder}/out --overwrite {where}"
        assert command(text, capsys)[0] == 0
    assert len(gputs.load(folder / "out")) == len(gputs.read(folder)) == 10


def test_one_process_holds_its_folder_too(client, source, tmp_path, capsys, monkeypatch):
    def read_while_a_job_starts(*arguments):
        with pytest.raises(ValueError, match=r"another job \(fit in one process"):
            cluster.fit(MODEL, source, tmp_path / "out", client)
        return read_files(*arguments)

    monkeypatch.setattr("gputs._cli.running.read_files", read_while_a_job_starts)
    assert command(f"fit {source} --model naive --out {tmp_path}/out", capsys)[0] == 0
