"""What a standard workload asks of a GPU: ``make profile PROFILE_OPTIONS='arma garch'``.

Everything is counted on the simulated device. The host's time is measured on many copies of the
series, with the device off the clock. The estimate at the end follows from those and from published
peak rates.
"""

import argparse
import collections
import dataclasses
import math
import time

import numpy as np

import gputs
from gputs import _backends
from gputs._cli.workloads import WORKLOADS
from gputs._display.summary import table
from tests import simulator
from tests.simulator import first_use
from tests.simulator.stand_in import host_seconds, kernels_on_the_cpu

SECTOR, WARP = 32, 32
LINK_BYTES_A_SECOND = 25e9
# A guess at the rate of copies that the driver stages, since the host's memory is not page-locked.
STAGED_BYTES_A_SECOND = 10e9
# A launch, an array operation or a wait, beyond the Python that the host's time already has.
CALL_SECONDS = 5e-6
SMALLEST_SHARE_SHOWN = 0.005
# The job that is timed has copies of the series: as many as fit this time and these sizes.
COPIES_SECONDS = 2
MOST_SERIES = 10_000
MOST_BYTES = 10**8


@dataclasses.dataclass(frozen=True)
class Card:
    """Peak rates from NVIDIA's data sheets. A fused multiply-add is two operations."""

    name: str
    float32: float
    float64: float
    bandwidth: float

    def seconds(self, counts):
        """The time of the slowest of its units, for work that fills it."""
        return max(
            2 * WARP * counts["issues"] / self.float32,
            2 * WARP * counts["float64_issues"] / self.float64,
            SECTOR * counts["sectors"] / self.bandwidth,
        )


CARDS = (Card("A100", 19.5e12, 9.7e12, 1555e9), Card("L4", 30.3e12, 0.47e12, 300e9))


@dataclasses.dataclass(frozen=True)
class Profile:
    """Of the whole job. The host's time is ``host_fixed`` + ``host_each`` for each series.

    ``staged_each`` is in bytes. The other times for a series are those of one copy of its input,
    and of its whole job on one core.
    """

    name: str
    series: int
    usual_series: int
    input_bytes: int
    events: collections.Counter
    kernels: dict
    timed_series: int
    host_fixed: float
    host_each: float
    copy_each: float
    core_each: float
    staged_each: float

    def device_each(self, card):
        seconds = sum(card.seconds(counts) for counts in self.kernels.values())
        return (seconds + self.events["library bytes"] / card.bandwidth) / self.series

    @property
    def transfer_each(self):
        moved = self.events["bytes up"] + self.events["bytes down"]
        locked = max(moved / self.series - self.staged_each, 0)
        return locked / LINK_BYTES_A_SECOND + self.staged_each / STAGED_BYTES_A_SECOND

    def host_share(self, series=math.inf):
        """The host's time beyond one copy of the input, against one core's whole job."""
        return (self.host_fixed / series + self.host_each - self.copy_each) / self.core_each


def _least_seconds(work, arguments, turns):
    return min(host_seconds(lambda: work(*arguments)) for _ in range(turns))


def _one_copy(*arguments):
    """It is freed on the clock, as a job's own copy is."""
    for each in arguments:
        np.concatenate(each) if isinstance(each, list) else each.copy()


def _counts_by_kernel(launches):
    from tests.simulator.device import COUNTED

    kernels = collections.defaultdict(collections.Counter)
    for launch in launches:
        name = launch.name if launch.is_strict else "array operations"
        kernels[name].update({each: getattr(launch.counts, each) for each in COUNTED}, launches=1)
    return dict(sorted(kernels.items(), key=lambda each: -each[1]["issues"]))


def _copied(series, copies):
    if isinstance(series, list):
        return [each.copy() for each in series * copies]
    return np.concatenate([series] * copies)


def _bytes_of(arguments):
    return sum(each.nbytes for argument in arguments for each in argument)


def _affordable_copies(workload, arguments):
    began = time.thread_time()
    workload.whole_job(*arguments)
    by_time = COPIES_SECONDS / (time.thread_time() - began)
    # Much of a small job's time is fixed, so a larger one shows what more copies would take.
    trial = max(min(int(by_time), 8), 1)
    began = time.thread_time()
    workload.whole_job(*(_copied(each, trial) for each in arguments))
    by_time = trial * COPIES_SECONDS / (time.thread_time() - began)
    return max(
        int(min(by_time, MOST_SERIES / len(arguments[0]), MOST_BYTES / _bytes_of(arguments))), 2
    )


def measure(workload, series, copies=None, turns=4):
    """Count ``series`` of them. Copies take the same steps, so show the time for each."""
    from tests.simulator.device import hardware

    arguments = workload.make(series)
    with gputs.config(backend="cuda", threads=1, progress=False):
        _backends.select()  # Its probe is simulated in full.
        with kernels_on_the_cpu():
            workload.whole_job(*arguments)  # It compiles.
            copies = copies or _affordable_copies(workload, arguments)
            many = [_copied(each, copies) for each in arguments]
            host = _least_seconds(workload.whole_job, arguments, 2 * turns)
            hardware.events.clear()
            # They take turns, so that each finds the caches as a job leaves them.
            pairs = [
                [_least_seconds(work, many, 1) for work in (workload.whole_job, _one_copy)]
                for _ in range(turns)
            ]
            larger, copy = np.min(pairs, axis=0).tolist()
            staged = hardware.events["pageable bytes"] / turns
        _backends.select().release_memory()
        hardware.reset()
        hardware.is_counted = True
        workload.whole_job(*arguments)
        events = hardware.events.copy()
        kernels = _counts_by_kernel(hardware.launches)
        hardware.is_counted = False
    with gputs.config(backend="cpu", threads=1):
        core = _least_seconds(workload.whole_job, many, min(turns, 2))
    timed_series = copies * series
    host_each = (larger - host) / (timed_series - series)
    return Profile(
        name=workload.name,
        series=series,
        usual_series=workload.series,
        input_bytes=_bytes_of(arguments),
        events=events,
        kernels=kernels,
        timed_series=timed_series,
        host_fixed=host - series * host_each,
        host_each=host_each,
        copy_each=copy / timed_series,
        core_each=core / timed_series,
        staged_each=staged / timed_series,
    )


def _kernel_row(name, counts, series):
    moved = SECTOR * counts["sectors"]
    return [
        name,
        f"{counts['launches']:,}",
        f"{counts['instructions'] / series:,.0f}",
        f"{counts['float64'] / counts['instructions']:.0%}",
        f"{moved / series / 1000:,.1f}",
        f"{counts['local_bytes'] / series / 1000:,.1f}",
        f"{counts['used_bytes'] / max(moved, 1):.0%}",
        f"{counts['instructions'] / (WARP * counts['issues']):.0%}",
    ]


def report(profile):
    events = profile.events
    issues = sum(counts["issues"] for counts in profile.kernels.values())
    rows = [
        _kernel_row(name, counts, profile.series)
        for name, counts in profile.kernels.items()
        if counts["issues"] >= SMALLEST_SHARE_SHOWN * issues
    ]
    header = ["for each series", "launches", "instructions", "float64", "global kB", "local kB"]
    calls = events["launches"] + events["array operations"] + events["waits"]
    estimates = [
        f"{card.name} {1e6 * profile.device_each(card):,.2f}, in all "
        f"{1e6 * (profile.device_each(card) + profile.transfer_each + profile.host_each):,.1f}"
        for card in CARDS
    ]
    return "\n".join(
        [
            f"{profile.name}: the whole job for {profile.series:,} series",
            f"{events['launches']:,} launches, {events['array operations']:,} array operations, "
            f"{events['waits']:,} waits, {events['plans']:,} FFT plans",
            f"{events['bytes up']:,} bytes up in {events['uploads']:,} copies "
            f"({events['bytes up'] / profile.input_bytes:.2f} times the input), "
            f"{events['bytes down']:,} down in {events['downloads']:,}",
            "",
            table([*header, "coalescing", "lane use"], rows),
            "",
            f"Measured on {profile.timed_series:,} series: the host takes "
            f"{1e3 * profile.host_fixed:,.1f} ms and {1e6 * profile.host_each:,.2f} us a series. "
            f"A copy of the input takes {1e6 * profile.copy_each:,.2f}, and one core's whole job "
            f"{1e6 * profile.core_each:,.1f}.",
            f"Beyond that copy, the host takes {profile.host_share():.1%} of one core's job for "
            f"each further series, and {profile.host_share(profile.usual_series):.1%} in all for "
            f"{profile.usual_series:,}.",
            f"The driver stages {profile.staged_each:,.0f} bytes a series, counted as transfer.",
            f"Estimated us a series: transfer {1e6 * profile.transfer_each:,.2f}; "
            f"{'; '.join(estimates)}. Calls add {1e3 * calls * CALL_SECONDS:,.1f} ms a chunk.",
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=["arma"], help=", ".join(WORKLOADS))
    parser.add_argument("--series", type=int, default=64, help="how many are counted")
    parser.add_argument("--copies", type=int, help="how many copies of them are only timed")
    parser.add_argument(
        "--compile", action="store_true", help="also time the compiling, from an empty cache"
    )
    options = parser.parse_args()
    if not simulator.is_on():
        parser.error("it needs tests/simulator/startup on PYTHONPATH, as make profile has")
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"there is no workload {unknown.pop()!r} among {', '.join(WORKLOADS)}")
    if options.series < 1 or (options.copies is not None and options.copies < 2):
        parser.error("--series must be at least 1, and --copies at least 2")
    for name in options.workloads:
        print(report(measure(WORKLOADS[name], options.series, options.copies)))
        if options.compile:
            found = first_use.measure(name, options.series)
            print(
                f"Compiling at first use takes {found.job_seconds:.1f} s for {found.modules} "
                f"modules, after {found.probe_seconds:.1f} s for the probe."
            )
        print(flush=True)


if __name__ == "__main__":
    main()
