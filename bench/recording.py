"""Putting a run of the timed benchmarks into the record, without their targets."""

import platform
import re
from pathlib import Path

from bench import record
from bench.race import FACTS, JOBS, LEAST_SECONDS, TARGETS, cpu, judged, shares_of_peak


def _time(seconds):
    return f"{1e6 * seconds:,.0f}" if seconds >= 1e-4 else f"{1e6 * seconds:.3g}"


def _ratio(value):
    return f"{float(f'{value:.2g}'):,g}"


def _machine():
    facts = Path("/proc/cpuinfo")
    named = re.search("model name.*: (.*)", facts.read_text()) if facts.exists() else None
    return (
        f"The processor is {named[1] if named else platform.processor()}, with the kernels for "
        f"{cpu().instruction_set}, under Python {platform.python_version()}. A best time is the "
        f"best in {LEAST_SECONDS:g} s or more."
    )


def keep(timings):
    tables = {name: {} for name in ("peers", "others", "cliffs", "all peers")}
    for work, ours, peer, *_ in judged(timings):
        seconds = timings[work]
        own, theirs = _time(seconds[ours]), _time(seconds[peer])
        ratio = seconds[peer] / seconds[ours]
        if ours == "cpu" and TARGETS[work][0].is_charted:
            tables["peers"][work] = [work, own, peer, theirs, _ratio(ratio)]
        elif peer == "its neighbour":
            tables["cliffs"][work] = [work, _ratio(1 / ratio)]
        else:
            tables["others"][f"{work}, {ours}"] = [work, ours, own, peer, theirs, _ratio(ratio)]
        if len(peers := sorted(TARGETS[work][0].peers, key=seconds.get)) > 1:
            each = ", ".join(f"{name} {_time(seconds[name])}" for name in peers)
            tables["all peers"][work] = [work, each]
    tables["jobs"] = JOBS
    tables["peak"] = {row[0]: row for row in shares_of_peak(timings)[1]}
    tables["facts"] = {
        name: [re.sub(r" \(at (least|most) .*?\)", "", text)] for name, text in FACTS.items()
    }
    tables["machine"] = {"machine": [_machine()]}
    for name, rows in tables.items():
        record.update(name, rows)
