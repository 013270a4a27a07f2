"""``gputs info``, ``check`` and ``bench``: what this machine can do."""

import dataclasses
import json as jsonlib
from typing import Annotated

import typer

from gputs import _backends
from gputs._arguments import number_between, one_of
from gputs._backends import check as checks
from gputs._backends.info import info as find_info
from gputs._cli import timing
from gputs._cli.options import BackendOption, DeviceOption, ThreadsOption, backend_of
from gputs._cli.workloads import WORKLOADS
from gputs._config import config
from gputs._display.summary import table


def info(backend: BackendOption = None, device: DeviceOption = None) -> None:
    """Say which back ends are available, which is chosen, and why."""
    with config(backend=backend_of(backend), device=device):
        print(find_info())


def check(backend: BackendOption = None, device: DeviceOption = None) -> None:
    """Check every kernel against its NumPy twin. Run this first on a new GPU."""
    with config(backend=backend_of(backend), device=device):
        chosen = _backends.select()
        if (
            chosen.name != "cuda"
            and backend is None
            and isinstance(reason := _backends.find("cuda"), str)
        ):
            print(f"No GPU is checked: {reason}")
    if chosen.name == "numpy":
        print("The numpy back end is the twins themselves, so this shows only that they run.")
    print(f"{chosen.name}: {chosen.description}\n\n{'kernel':32}{'difference':>12}  result")
    results = []
    for finding in checks.check(chosen):
        results.append(finding.passed)
        verdict = "ok" if finding.passed else f"MISMATCH {finding.note}".strip()
        print(f"{finding.instance:32}{finding.error:12.1e}  {verdict}", flush=True)
    print(f"\n{sum(results)} of {len(results)} agree to {checks.TOLERANCE:g}.")
    if not all(results):
        raise typer.Exit(1)


def bench(
    backend: Annotated[list[str] | None, typer.Option(help="Default: every one present.")] = None,
    workload: Annotated[
        list[str] | None, typer.Option(help=f"Default: all of {', '.join(WORKLOADS)}.")
    ] = None,
    scale: Annotated[float, typer.Option(help="Multiplies the number of series.")] = 1.0,
    json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    device: DeviceOption = None,
    threads: ThreadsOption = None,
) -> None:
    """Time the standard workloads on each back end, with transfer and compile time apart."""
    number_between(scale, "--scale", 0, 1e4)
    workloads = [WORKLOADS[one_of(name, "--workload", WORKLOADS)] for name in workload or WORKLOADS]
    with config(device=device, threads=threads):
        found = find_info()
        names = [one_of(name, "--backend", _backends.NAMES) for name in backend or found.available]
        timings = [timing.measure(each, name, scale) for each in workloads for name in names]
    if json:
        report = {
            "info": dataclasses.asdict(found),
            "timings": [dataclasses.asdict(each) for each in timings],
        }
        print(jsonlib.dumps(report, indent=2))
        return
    header = [
        "workload",
        "back end",
        "series",
        "us a series",
        "compute s",
        "transfer s",
        "compile s",
    ]
    rows = [
        [each.workload, each.backend, each.series, f"{each.microseconds_per_series:,.1f}"]
        + [
            f"{seconds:.3f}"
            for seconds in (each.compute_seconds, each.transfer_seconds, each.compile_seconds)
        ]
        for each in timings
    ]
    print(f"{found}\n\n{table(header, rows)}")
