"""The time that a workload spends compiling when CuPy's cache is empty, in a process of its own."""

import dataclasses
import json
import os
import subprocess
import sys
import tempfile

import gputs
from gputs import _backends
from gputs._cli.workloads import WORKLOADS
from tests import simulator
from tests.simulator.stand_in import host_seconds, kernels_on_the_cpu


@dataclasses.dataclass(frozen=True)
class FirstUse:
    """Seconds of one core. The probe is compiled once for all workloads."""

    probe_seconds: float
    job_seconds: float
    modules: int


def measure(name, series):
    with tempfile.TemporaryDirectory() as cache:
        printed = subprocess.check_output(
            [sys.executable, "-m", "tests.simulator.first_use", name, str(series)],
            cwd=simulator.ROOT,
            env=os.environ | {"GPUTS_SIMULATE_CACHE": cache},
        )
    return FirstUse(**json.loads(printed))


def _in_this_process(workload, series):
    from cupy.cuda import compiler

    from tests.simulator.device import hardware

    # The simulator needs only PTX, but a GPU would wait for the machine code too.
    compiler._get_arch_for_options_for_nvrtc = lambda arch=None: ("-arch=sm_80", "ptx")
    arguments = workload.make(series)
    with gputs.config(backend="cuda", threads=1, progress=False):
        probe = host_seconds(_backends.select)
        hardware.events.clear()
        with kernels_on_the_cpu():
            first, second = (host_seconds(lambda: workload.whole_job(*arguments)) for _ in range(2))
    return FirstUse(probe, first - second, hardware.events["modules"])


if __name__ == "__main__":
    print(json.dumps(vars(_in_this_process(WORKLOADS[sys.argv[1]], int(sys.argv[2])))))
