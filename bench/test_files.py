"""Reading a large CSV file, and jobs from Parquet to Parquet on local workers."""

import contextlib
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from scipy.signal import lfilter

import gputs
from bench.race import FACTS, TARGETS, Target
from gputs import cluster
from tests.oracles import assert_close

TARGETS["read"] = [Target(("pyarrow",), 1 / 3, None, is_charted=False)]
TARGETS["read scaling"] = [Target(("a tenth",), 1 / 1.2, None, ours="all", is_charted=False)]
TARGETS["workers"] = [Target(("one",), 1.7, None, ours="two", is_charted=False)]
ARMA = gputs.ARIMA((1, 0, 1))


def block(first, count, lengths):
    """A long table of ARIMA(1, d, 1) series with various coefficients."""
    rng = np.random.default_rng(first)
    length, y = (
        rng.integers(lengths[0], lengths[1] + 1, count),
        rng.standard_normal((count, lengths[1])),
    )
    for group in np.array_split(y, 20):
        group[:] = lfilter([1, rng.uniform(-0.6, 0.6)], [1, -rng.uniform(-0.5, 0.9)], group)
    if lengths[0] < lengths[1]:
        y[::2] = y[::2].cumsum(axis=1)
    rows, steps = np.nonzero(np.arange(lengths[1]) < length[:, None])
    ids = pa.array([f"s{n:07}" for n in range(first, first + count)]).take(rows)
    return pa.table(
        {
            "unique_id": ids,
            "ds": np.datetime64("2020-01-01") + steps,
            "y": (y[rows, steps] + 10).round(4),
        }
    )


def write_parquet(folder, count, lengths=(200, 200)):
    folder.mkdir()
    for first in range(0, count, 5000):
        pyarrow.parquet.write_table(
            block(first, min(5000, count - first), lengths), folder / f"{first:07}.parquet"
        )
    return folder


def test_read(race, tmp_path):
    whole = block(0, 50_000, (200, 200))
    pyarrow.csv.write_csv(whole, path := tmp_path / "all.csv")
    assert_close(gputs.read(path).to_numpy().ravel(), whole["y"].to_numpy())
    with gputs.config(threads=pa.cpu_count()):
        race.in_turns(
            "read",
            len(whole),
            {"cpu": lambda: gputs.read(path), "pyarrow": lambda: pyarrow.csv.read_csv(path)},
            rounds=5,
        )
    script = f"""
import gputs, psutil, pyarrow.csv, pyarrow.compute, pandas
before = psutil.Process().memory_info().rss
gputs.read({str(path)!r})
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
print(1024 * peak - before)
"""
    peak = int(subprocess.check_output([sys.executable, "-c", script]))
    FACTS["memory of reading"] = (
        f"Reading 10 million rows takes {peak / pyarrow.csv.read_csv(path).nbytes:.1f} times the "
        "table's memory (at most 4)."
    )


def test_read_scaling(race, tmp_path):
    whole = block(0, 50_000, (200, 200))
    pyarrow.csv.write_csv(whole, tmp_path / "all.csv")
    pyarrow.csv.write_csv(whole[:1_000_000], tmp_path / "tenth.csv")
    actions = {
        "all": lambda: gputs.read(tmp_path / "all.csv"),
        "a tenth": lambda: [gputs.read(tmp_path / "tenth.csv") for _ in range(10)],
    }
    race.in_turns("read scaling", len(whole), actions, rounds=3)


@contextlib.contextmanager
def watched_memory():
    """The largest resident size of any worker, and of this process, sampled every 20 ms."""
    peaks, done, me = {"worker": 0, "client": 0}, threading.Event(), psutil.Process()
    workers = me.children(recursive=True)

    def watch():
        while not done.wait(0.02):
            peaks["worker"] = max(peaks["worker"], *(each.memory_info().rss for each in workers))
            peaks["client"] = max(peaks["client"], me.memory_info().rss)

    (thread := threading.Thread(target=watch)).start()
    try:
        yield peaks
    finally:
        done.set()
        thread.join()


def run_job(model, source, out, client, count):
    job = cluster.fit(model, source, out, client, horizon=12, overwrite=True)
    assert sum(job.statuses.values()) == count
    return job


def check_job(model, source, out):
    table = pd.read_parquet(source / "0000000.parquet").query("unique_id < 's0000050'")
    got = pd.read_parquet(out / "forecast.parquet", filters=[("unique_id", "<", "s0000050")])
    assert_close(
        got.sort_values(["unique_id", "ds"])["mean"], model.fit(table).forecast(12).mean.ravel()
    )


def test_a_million_series(benchmark, tmp_path):
    found = {}

    def measure(count):
        source, out = write_parquet(tmp_path / f"in{count}", count), tmp_path / "out"
        with cluster.local(2) as client, watched_memory() as peaks:
            began, job = time.perf_counter(), run_job(ARMA, source, out, client, count)
            found[count] = peaks | {"seconds": time.perf_counter() - began, "parts": job.parts}
        check_job(ARMA, source, out)

    measure(100_000)
    benchmark.pedantic(measure, (1_000_000,), rounds=1)
    large, small = found[1_000_000], found[100_000]
    FACTS["a million series"] = (
        f"A million series on two workers: {large['seconds']:.0f} s in {large['parts']} parts. "
        "A worker peaks at "
        f"{large['worker'] / 1e9:.2f} GB and the client at "
        f"{large['client'] / 1e9:.2f} (at most 2); "
        f"{large['worker'] / small['worker']:.2f} times a worker's for a tenth (at most 1.3)."
    )


def test_two_workers(race, tmp_path):
    source, out = write_parquet(tmp_path / "in", 100_000), tmp_path / "out"
    with cluster.local(1) as one, cluster.local(2) as two:
        jobs = {
            name: lambda client=client: run_job(ARMA, source, out, client, 100_000)
            for name, client in (("two", two), ("one", one))
        }
        race.in_turns("workers", 100_000, jobs, rounds=9)
    check_job(ARMA, source, out)


def test_the_schedulers_cost_for_a_task(benchmark):
    with cluster.local(2) as client:
        began = time.process_time()  # The client and the scheduler share this process.
        benchmark.pedantic(
            lambda: client.gather([client.submit(abs, n, pure=False) for n in range(2000)]),
            rounds=1,
        )
        FACTS["a task"] = (
            f"A task costs the client and the scheduler {(time.process_time() - began) / 2:.2f} ms."
        )


def test_order_search(benchmark, tmp_path, request):
    count, model = request.config.getoption("--searched"), gputs.AutoARIMA()
    source = write_parquet(tmp_path / "in", count, (50, 500))
    with cluster.local(2) as client:
        job = benchmark.pedantic(
            run_job, (model, source, tmp_path / "out", client, count), rounds=1
        )
    assert max(job.statuses) <= gputs.Status.CONSTANT
    check_job(model, source, tmp_path / "out")
    FACTS[f"{count} order searches"] = (
        f"{count:,} series searched and forecast on two workers: {benchmark.stats.stats.min:.0f} s."
    )
