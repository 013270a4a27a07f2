"""``gputs info``, ``check`` and ``bench``: what this machine can do."""

import dataclasses
import itertools
import json as jsonlib
from typing import Annotated

import typer

from gputs import _backends
from gputs._arguments import number_between, one_of
from gputs._backends import check as checks
from gputs._backends.info import info as find_info
from gputs._cli import timing, trials
from gputs._cli.options import BackendOption, DeviceOption, ThreadsOption, backend_of
from gputs._cli.workloads import WORKLOADS
from gputs._config import config
from gputs._display.summary import table
from gputs._kernels import KERNELS


def info(backend: BackendOption = None, device: DeviceOption = None) -> None:
    """Say which back ends are available, which is chosen, and why."""
    with config(backend=backend_of(backend), device=device):
        print(find_info())


def check(backend: BackendOption = None, device: DeviceOption = None) -> None:
    """Check every kernel against its NumPy twin, and a GPU's fits against the CPU's.

    Run this first on a new GPU.
    """
    with config(backend=backend_of(backend), device=device):
        chosen = _backends.select()
        gpu = _backends.find("cuda") if backend is None else chosen
    has_faulty_gpu = isinstance(gpu, str) and (device is not None or _backends.has_gpu())
    if isinstance(gpu, str):
        print(f"{'The GPU has FAILED' if has_faulty_gpu else 'No GPU is checked'}: {gpu}")
    if chosen.name == "numpy":
        print("The numpy back end is the twins themselves, so this shows only that they run.")
    print(f"{chosen.name}: {chosen.description}\n\n{'kernel':32}{'difference':>12}  result")
    fits = trials.trials(device) if chosen.name == "cuda" else ()
    results = []
    for finding in itertools.chain(checks.check(chosen), fits):
        results.append(finding.passed)
        verdict = "ok" if finding.passed else f"MISMATCH {finding.note}".strip()
        print(f"{finding.instance:32}{finding.error:12.1e}  {verdict}", flush=True)
    of_fits = f", or for whole fits to {trials.TOLERANCE:g}" if fits else ""
    widest = max(kernel.tolerance for kernel in KERNELS)
    of_kernels = f"{checks.TOLERANCE:g} ({widest:g} for finite differences)"
    print(f"\n{sum(results)} of {len(results)} agree to {of_kernels}{of_fits}.")
    if has_faulty_gpu:
        print("But that is not the GPU, which has FAILED.")
    if has_faulty_gpu or not all(results):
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
    """Time the standard workloads on each back end, with transfer and compile time apart.

    The whole job runs from host arrays to host results. For a model it is the fit, its standard
    errors and an 18-step forecast. Its speed-up is over the cpu back end, on all its threads.
    """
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
        "whole job s",
        "speed-up",
    ]
    on_cpu = {each.workload: each for each in timings if each.backend == "cpu"}
    rows = [_row(each, on_cpu.get(each.workload)) for each in timings]
    print(f"{found}\n\n{table(header, rows)}")


def _row(own: timing.Timing, on_cpu: timing.Timing | None) -> list[object]:
    seconds = (own.compute_seconds, own.transfer_seconds, own.compile_seconds, own.job_seconds)
    speed_up = ""
    if on_cpu is not None:
        speed_up = f"{(on_cpu.job_seconds / on_cpu.series) / (own.job_seconds / own.series):.2f}"
    return [
        own.workload,
        own.backend,
        own.series,
        f"{own.microseconds_per_series:,.1f}",
        *(f"{each:.3f}" for each in seconds),
        speed_up,
    ]
