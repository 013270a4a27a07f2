"""The whole job: a fit, its standard errors and an 18-step forecast; on one thread and on two."""

import multiprocessing
import time

import numpy as np
import pytest

import gputs
from bench.race import JOBS, LEAST_SECONDS, TARGETS, Target
from gputs import _backends
from gputs._cli.workloads import HORIZON, WORKLOADS
from tests.oracles import assert_same

WORKS = ("arma", "airline", "auto", "garch", "var", "varma", "whittle", "local linear trend")
# Enough series that a job takes about a second, beside which starting a thread is nothing.
SERIES_FOR_TWO = {"airline": 42_840, "var": 50_000, "varma": 600, "whittle": 4000}


class TimedKernels:
    """The extension module, with a clock on the calls in which it lets go of the lock."""

    def __init__(self, native):
        self.native = native
        self.seconds = 0.0

    def run(self, *arguments):
        began = time.perf_counter()
        done = self.native.run(*arguments)
        self.seconds += time.perf_counter() - began
        return done


def stages(workload, y):
    """Return the seconds that the fit, the standard errors and the forecast each take."""
    clock = [time.perf_counter()]
    fit = workload.fit(y)
    clock.append(time.perf_counter())
    stderr = fit.stderr
    clock.append(time.perf_counter())
    upper = fit.forecast(HORIZON).upper[95]
    clock.append(time.perf_counter())
    assert np.isfinite(upper).all()
    assert np.isfinite(stderr).any(axis=1).mean() > 0.95
    return np.diff(clock)


@pytest.mark.parametrize("work", WORKS)
def test_whole_job(benchmark, monkeypatch, work):
    workload, backend, rounds = WORKLOADS[work], _backends.find("cpu"), []
    (y,) = workload.make(workload.series)
    monkeypatch.setattr(backend, "_native", kernels := TimedKernels(backend._native))

    def one_round():
        kernels.seconds = 0.0
        seconds = stages(workload, y)
        rounds.append([*seconds, 1 - kernels.seconds / seconds.sum()])

    benchmark.pedantic(one_round, rounds=3)
    while np.sum(rounds, axis=0)[:3].sum() < LEAST_SECONDS / 3:
        one_round()
    fit, errors, forecast = np.min(rounds, axis=0)[:3]
    times = [f"{1e6 * each / len(y):,.1f}" for each in (fit, errors, forecast)]
    JOBS[work] = [work, *times, f"{errors / fit:.2f}", f"{np.median(rounds, axis=0)[3]:.1%}"]


def half_on_request(work, count, half, pipe):
    (y,) = WORKLOADS[work].make(count)
    y = y[half::2].copy()
    with gputs.config(backend="cpu", threads=1, progress=False):
        while pipe.recv():
            WORKLOADS[work].whole_job(y)
            pipe.send(None)


@pytest.mark.parametrize("work", WORKS)
def test_two_threads_against_two_processes(race, work):
    workload, name = WORKLOADS[work], f"{work}, whole job"
    count = SERIES_FOR_TWO.get(work, workload.series)
    (y,) = workload.make(count)
    context = multiprocessing.get_context("spawn")
    pipes = [context.Pipe() for _ in range(2)]
    processes = [
        context.Process(target=half_on_request, args=(work, count, half, far), daemon=True)
        for half, (_, far) in enumerate(pipes)
    ]

    def in_processes():
        for near, _ in pipes:
            near.send(True)
        for near, _ in pipes:
            near.recv()

    def in_threads():
        with gputs.config(threads=2):
            return workload.whole_job(y)

    for process in processes:
        process.start()
    for two, one in zip(in_threads(), workload.whole_job(y), strict=True):
        assert_same(two, one)
    in_processes()
    TARGETS[name] = [Target(("two processes",), 0.93, 1, ours="two threads", is_charted=False)]
    race.in_turns(name, count, {"two threads": in_threads, "two processes": in_processes}, rounds=9)
    for process, (near, _) in zip(processes, pipes, strict=True):
        near.send(False)
        process.join()
