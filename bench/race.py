"""Timing contestants on the same work in one run, and judging the ratios against their targets."""

import dataclasses
import functools
import os
import subprocess
import tempfile
import timeit
from pathlib import Path

import gputs
from bench.publish import JOB_HEADER
from gputs import _backends
from gputs._cli.workloads import WORKLOADS
from gputs._display.summary import table

# A real GPU adds its rows by itself.
BACKENDS = [name for name in ("cpu", "cuda") if name in gputs.info().available]
# A shared machine has slow spells of several seconds. One that covered all of a peer's rounds would
# flatter gputs, so every contestant is timed for at least this long.
LEAST_SECONDS = float(os.environ.get("GPUTS_BENCH_SECONDS", 12))


@dataclasses.dataclass(frozen=True)
class Target:
    """Ratios to the fastest of ``peers``, for one AVX2 core."""

    peers: tuple
    least: float
    aim: float | None
    ours: str = "cpu"
    is_charted: bool = True


TARGETS = {}  # For each work, a list.
KERNEL_RATES = {}  # Operations a second.
FACTS = {}  # Measurements that are no ratio of times, as sentences, by name.
JOBS = {}  # For each model, its row of the table of whole jobs.
OPERATIONS = {}  # For some works, the floating-point operations that one series needs.
FLAGS = {"avx512": ("-mavx512f", "-mfma"), "avx2": ("-mavx2", "-mfma")}


def cpu():
    return _backends.find("cpu")


@functools.cache
def peak_rate():
    with tempfile.TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("peak.cpp"), Path(folder) / "peak"
        flags = ["-O2", "-ffp-contract=fast", *FLAGS.get(cpu().instruction_set, ())]
        subprocess.run(["c++", *flags, source, "-o", program], check=True)
        return float(subprocess.check_output(program))


class Race:
    def __init__(self, benchmark, timings):
        self._benchmark, self._timings = benchmark, timings

    def time(self, work, contestant, series, action, rounds=3):
        self._benchmark.group = work
        self._benchmark.extra_info.update(series=series, contestant=contestant)
        self._benchmark.pedantic(action, rounds=rounds)
        if self._benchmark.stats:
            times = list(self._benchmark.stats.stats.data)
            best, spent = min(times), sum(times)
            while spent < LEAST_SECONDS:
                seconds = timeit.timeit(action, number=1)
                best, spent = min(best, seconds), spent + seconds
            self._timings[work][contestant] = best / series

    def in_turns(self, work, series, actions, rounds):
        """Time two contestants alternately, and keep the turn whose ratio is the median."""
        turns = []
        counts = series if isinstance(series, dict) else dict.fromkeys(actions, series)

        def one_turn():
            turns.append(
                [timeit.timeit(actions[name], number=1) / counts[name] for name in actions]
            )

        self._benchmark.group = work
        self._benchmark.pedantic(one_turn, rounds=rounds)
        median = sorted(turns, key=lambda turn: turn[0] / turn[1])[len(turns) // 2]
        self._timings[work].update(zip(actions, median, strict=True))

    def ours(self, work, backend, check, series=None, contestant=None, rounds=7):
        """Time a standard workload, once ``check(answers, *arguments)`` has passed."""
        workload = WORKLOADS[work]
        series = series or workload.series
        arguments = workload.make(series)
        with gputs.config(backend=backend):
            check(workload.run(*arguments), *arguments)
            self.time(
                work, contestant or backend, series, lambda: workload.run(*arguments), rounds=rounds
            )


def _judged(work, target, seconds):
    peer = min(target.peers, key=seconds.get)
    ratio = seconds[peer] / seconds[target.ours]
    least = target.least
    aim = target.aim or float("nan")
    verdict = "aim met" if ratio >= aim else "met" if ratio >= least else "MISSED"
    return [
        work,
        target.ours,
        peer,
        f"{ratio:,.2f}",
        f"{least:.4g}",
        f"{aim:.4g}".replace("nan", ""),
        verdict,
    ]


def judged(timings):
    return [
        _judged(work, target, seconds)
        for work, seconds in timings.items()
        for target in TARGETS.get(work, ())
        if {target.ours, *target.peers} <= set(seconds)
    ]


def shares_of_peak(timings):
    peak = peak_rate()
    shares = [
        [work, f"{count / timings[work]['cpu'] / peak:.0%}"]
        for work, count in OPERATIONS.items()
        if "cpu" in timings.get(work, ())
    ]
    return peak, shares + [[name, f"{rate / peak:.0%}"] for name, rate in KERNEL_RATES.items()]


def report(timings):
    times = [
        [work, name, f"{1e6 * each:,.2f}"]
        for work, seconds in timings.items()
        for name, each in seconds.items()
    ]
    peak, shares = shares_of_peak(timings)
    tables = [
        table(["work", "contestant", "microseconds"], times),
        table(["work", "ours", "against", "ratio", "at least", "aim", ""], judged(timings)),
        table(JOB_HEADER, list(JOBS.values())),
        table(["work", f"share of the core's {peak / 1e9:.1f} GFLOP/s"], shares),
    ]
    return "\n\n".join([*tables, *FACTS.values()])
