"""Timing contestants on the same work in one run, and judging the ratios against their targets."""

import dataclasses

import gputs
from gputs import _backends
from gputs._summary import table
from gputs._workloads import WORKLOADS

# A real GPU adds its rows by itself.
BACKENDS = [name for name in ("cpu", "cuda") if name in gputs.info().available]


@dataclasses.dataclass(frozen=True)
class Target:
    """Ratios to the fastest of ``peers``, stated for AVX-512 and halved on narrower vectors."""

    peers: tuple
    least: float
    aim: float
    ours: str = "cpu"
    halved: bool = True


TARGETS = {}  # For each work, a list.


class Race:
    def __init__(self, benchmark, timings):
        self._benchmark, self._timings = benchmark, timings

    def time(self, work, contestant, series, action, rounds=3):
        self._benchmark.group = work
        self._benchmark.extra_info.update(series=series, contestant=contestant)
        self._benchmark.pedantic(action, rounds=rounds)
        if self._benchmark.stats:
            self._timings[work][contestant] = self._benchmark.stats.stats.min / series

    def ours(self, work, backend, check, series=None, contestant=None):
        """Time a standard workload, once ``check(answers, *arguments)`` has passed."""
        workload = WORKLOADS[work]
        series = series or workload.series
        arguments = workload.make(series)
        with gputs.config(backend=backend):
            check(workload.run(*arguments), *arguments)
            self.time(
                work, contestant or backend, series, lambda: workload.run(*arguments), rounds=7
            )


def report(timings):
    narrow = _backends.find("cpu").lanes < 8
    times, ratios = [], []
    for work, seconds in timings.items():
        times += [[work, name, f"{1e6 * each:,.2f}"] for name, each in seconds.items()]
        for target in TARGETS.get(work, ()):
            if {target.ours, *target.peers} <= set(seconds):
                peer = min(target.peers, key=seconds.get)
                ratio = seconds[peer] / seconds[target.ours]
                least, aim = (
                    each / (2 if narrow and target.halved else 1)
                    for each in (target.least, target.aim)
                )
                verdict = "aim met" if ratio >= aim else "met" if ratio >= least else "MISSED"
                ratios.append(
                    [
                        work,
                        target.ours,
                        peer,
                        f"{ratio:,.2f}",
                        f"{least:.3g}",
                        f"{aim:.3g}",
                        verdict,
                    ]
                )
    header = ["work", "ours", "against", "ratio", "at least", "aim", ""]
    return f"{table(['work', 'contestant', 'microseconds'], times)}\n\n{table(header, ratios)}"
