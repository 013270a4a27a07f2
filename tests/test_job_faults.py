"""Jobs whose workers fail, pause, die or are not there yet, and commands that are stopped."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time

import dask
import distributed
import psutil
import pytest

from gputs import cluster
from gputs._cli import main
from gputs._cluster import rounds
from tests.jobs import MODEL, check

pytestmark = pytest.mark.xdist_group("job faults")


def sabotage(kind, marker):
    """On a worker: in the seventh file of results, die once, fail once, or run out of space."""
    import contextlib

    from gputs._files.local import Local

    if not hasattr(Local, "unharmed"):
        Local.unharmed = Local.writing
    calls = []

    @contextlib.contextmanager
    def harmful(place, durable=True):
        with Local.unharmed(place, durable) as file:
            calls.extend([place] * ("/results/" in place.url))
            if len(calls) >= 7 and (kind == "full" or not marker.exists()):
                file.write(b"half")
                file.flush()
                marker.touch()
                if kind == "die":
                    os._exit(9)
                raise OSError(errno.ENOSPC, "No space left on device")
            yield file

    Local.writing = harmful if kind else Local.unharmed


def test_a_full_disk_and_a_rerun(client, source, tmp_path, monkeypatch):
    monkeypatch.setattr(rounds, "RETRY_SECONDS", 0)
    client.run(sabotage, "full", tmp_path / "struck")
    with pytest.raises(OSError, match=r"cannot write .*No space left"):
        cluster.fit(MODEL, source, tmp_path / "out", client, 3)
    client.run(sabotage, None, None)
    assert 0 < cluster.fit(MODEL, source, tmp_path / "out", client, 3).resumed < 8
    check(tmp_path / "out")


@pytest.mark.parametrize("kind", ["fail", "die"])
def test_a_task_is_tried_again_after_half_a_write(client, source, tmp_path, kind):
    client.run(sabotage, kind, tmp_path / "struck")
    cluster.fit(MODEL, source, tmp_path / "out", client, 3)
    client.wait_for_workers(2)
    client.run(sabotage, None, None)
    assert (tmp_path / "struck").exists()
    check(tmp_path / "out")


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT], ids=["killed", "Ctrl-C"])
def test_the_whole_job_is_stopped_and_rerun(client, source, tmp_path, how):
    out = tmp_path / "out"
    command = f"fit {source} --model {MODEL} --horizon 3 --out {out} --format parquet"
    with subprocess.Popen(
        [sys.executable, "-m", "gputs", *command.split(), "--workers", "1"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as job:
        while not [*out.glob("_job/records/[0-9]*")]:
            assert job.poll() is None
            time.sleep(0.002)
        children = psutil.Process(job.pid).children(recursive=True)
        os.killpg(job.pid, how)
        errors = job.communicate()[1]
    assert not (out / "_job/done.json").exists()
    if how == signal.SIGINT:
        assert errors == "gputs: interrupted; what is done is kept, and the same command resumes\n"
        assert job.returncode == 130
    assert all(each.status() == "zombie" for each in psutil.wait_procs(children, 2)[1])
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), "--scheduler", client.scheduler.address])
    check(out)


def in_this_process(count):
    private = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=count,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        silence_logs=50,
        **private,
    )


def test_an_adaptive_cluster_starts_from_no_workers(source, tmp_path):
    with in_this_process(0) as started:
        started.adapt(minimum=0, maximum=2, interval="100ms")
        cluster.fit(MODEL, source, tmp_path / "out", started, 3)
    check(tmp_path / "out")


def pause_at_the_first_record(out, workers):
    while not [*out.glob("_job/records/[0-9]*")]:
        time.sleep(0.001)
    for worker in workers:
        worker.memory_manager.memory_pause_fraction = 1e-9


@pytest.mark.parametrize("paused", [1, 2])
def test_paused_workers_hang_no_job(source, tmp_path, monkeypatch, paused):
    monkeypatch.setattr(rounds, "WATCH_SECONDS", 0.2)
    monkeypatch.setattr(rounds, "PAUSED_SECONDS", 1)
    monkeypatch.setattr("gputs._dask.parts.part_count", lambda *_: 30)
    out = tmp_path / "out"
    with (
        dask.config.set({"distributed.scheduler.work-stealing": False}),
        in_this_process(2) as started,
    ):
        workers = [*started.workers.values()]
        threading.Thread(target=pause_at_the_first_record, args=(out, workers[:paused])).start()
        if paused == len(workers):
            with pytest.raises(MemoryError, match="paused every worker while fitting"):
                cluster.fit(MODEL, source, out, started, 3)
            workers[0].memory_manager.memory_pause_fraction = 0.8
            while workers[0].status.name == "paused":
                time.sleep(0.01)
        cluster.fit(MODEL, source, out, started, 3)
        assert any(each.status.name == "paused" for each in workers)
    check(out)
