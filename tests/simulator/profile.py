"""What a standard workload asks of a GPU: ``make profile PROFILE_OPTIONS='arma garch'``.

Everything is counted on the simulated device. The one time that is measured is the host's, with
the device off the clock. The estimate at the end follows from those and from published peak rates.
"""

import argparse
import collections
import dataclasses
import time

import numpy as np

import gputs
from gputs._cli.workloads import WORKLOADS
from gputs._display.summary import table
from tests import simulator

SECTOR, WARP = 32, 32
LINK_BYTES_A_SECOND = 25e9
# A launch, an array operation or a wait, beyond the Python that the host's time already has.
CALL_SECONDS = 5e-6
SMALLEST_SHARE_SHOWN = 0.005
# A second job has copies of the series: as many as can be simulated in about this time.
COPIES_SECONDS = 15
MOST_COPIES = 32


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
    """Of the whole job. The host's time is ``host_fixed`` + ``host_each`` for each series."""

    name: str
    series: int
    input_bytes: int
    events: collections.Counter
    kernels: dict
    host_seconds: float
    host_fixed: float
    host_each: float
    core_each: float

    def device_each(self, card):
        seconds = sum(card.seconds(counts) for counts in self.kernels.values())
        return (seconds + self.events["library bytes"] / card.bandwidth) / self.series

    @property
    def transfer_each(self):
        moved = self.events["bytes up"] + self.events["bytes down"]
        return moved / LINK_BYTES_A_SECOND / self.series


def _host_seconds(workload, arguments, turns):
    from tests.simulator.device import hardware

    times = []
    for _ in range(turns):
        hardware.seconds = 0
        began = time.perf_counter()
        workload.whole_job(*arguments)
        times.append(time.perf_counter() - began - hardware.seconds)
    return min(times)


def _core_seconds(workload, series):
    arguments = workload.make(series)
    times = []
    with gputs.config(backend="cpu", threads=1):
        for _ in range(2):
            began = time.perf_counter()
            workload.whole_job(*arguments)
            times.append(time.perf_counter() - began)
    return min(times)


def _counts_by_kernel(launches):
    from tests.simulator.device import COUNTED

    kernels = collections.defaultdict(collections.Counter)
    for launch in launches:
        name = launch.name if launch.is_strict else "array operations"
        kernels[name].update({each: getattr(launch.counts, each) for each in COUNTED}, launches=1)
    return dict(sorted(kernels.items(), key=lambda each: -each[1]["issues"]))


def _copied(series, copies):
    return series * copies if isinstance(series, list) else np.concatenate([series] * copies)


def measure(workload, series, copies=None, turns=3):
    """Count ``series`` of them. Copies take the same steps, so show the time for each."""
    from tests.simulator.device import hardware

    arguments = workload.make(series)
    with gputs.config(backend="cuda", progress=False):
        workload.whole_job(*arguments)  # It compiles.
        hardware.reset()
        hardware.is_counted = True
        workload.whole_job(*arguments)
        events = hardware.events.copy()
        kernels = _counts_by_kernel(hardware.launches)
        hardware.is_counted = False
        host = _host_seconds(workload, arguments, turns)
        copies = copies or min(max(int(COPIES_SECONDS / hardware.seconds), 2), MOST_COPIES)
        larger = _host_seconds(workload, [_copied(each, copies) for each in arguments], 2)
        host_each = (larger - host) / ((copies - 1) * series)
    return Profile(
        name=workload.name,
        series=series,
        input_bytes=sum(each.nbytes for argument in arguments for each in argument),
        events=events,
        kernels=kernels,
        host_seconds=host,
        host_fixed=host - series * host_each,
        host_each=host_each,
        core_each=_core_seconds(workload, workload.series) / workload.series,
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
            f"({events['bytes up'] / profile.input_bytes:.1f} times the input), "
            f"{events['bytes down']:,} down in {events['downloads']:,}",
            "",
            table([*header, "coalescing", "lane use"], rows),
            "",
            f"Measured: the host takes {1e3 * profile.host_seconds:,.1f} ms, which is "
            f"{1e3 * profile.host_fixed:,.1f} ms and {1e6 * profile.host_each:,.1f} us a series. "
            f"One core takes {1e6 * profile.core_each:,.1f} us a series.",
            f"Estimated us a series: transfer {1e6 * profile.transfer_each:,.2f}; "
            f"{'; '.join(estimates)}. Calls add {1e3 * calls * CALL_SECONDS:,.1f} ms a chunk.",
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=["arma"], help=", ".join(WORKLOADS))
    parser.add_argument("--series", type=int, default=64, help="how many are counted")
    parser.add_argument("--copies", type=int, help="how many copies of them are only timed")
    options = parser.parse_args()
    if not simulator.is_on():
        parser.error("it needs tests/simulator/startup on PYTHONPATH, as make profile has")
    if unknown := set(options.workloads) - set(WORKLOADS):
        parser.error(f"there is no workload {unknown.pop()!r} among {', '.join(WORKLOADS)}")
    if options.series < 1 or (options.copies is not None and options.copies < 2):
        parser.error("--series must be at least 1, and --copies at least 2")
    for name in options.workloads:
        print(report(measure(WORKLOADS[name], options.series, options.copies)), "\n", flush=True)


if __name__ == "__main__":
    main()
