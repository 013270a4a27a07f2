"""The kernels, compiled for ARM and run under qemu, against their twins."""

import os
import shutil
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from gputs._backends import check, cpu
from gputs._kernels import KERNELS

ROOT = Path(__file__).parents[2]
COMPILER = "aarch64-linux-gnu-g++"
FLAGS = [
    "-std=c++17",
    "-O2",
    "-fpeel-loops",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-Wall",
    "-Wextra",
    "-Werror",
    "-Wno-psabi",
    "-DGPUTS_INSTRUCTION_SET=baseline",
    "-DGPUTS_LANES=2",
]

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("aarch64")]


class Emulated:
    """What the cpu back end asks of its extension module, answered by server.cpp."""

    def __init__(self, process):
        self.process = process

    def instruction_sets(self):
        return [("baseline", 2, True)]

    def run(self, _, kernel, instance, words, first, items, scratch_bytes):
        send = self.process.stdin.write
        send(struct.pack("5q", kernel, instance, items, scratch_bytes, len(words)))
        for word in words:
            if isinstance(word, np.ndarray):
                send(struct.pack("q", word.nbytes) + word.tobytes())
            else:
                send(struct.pack("qd" if isinstance(word, float) else "qq", -1, word))
        self.process.stdin.flush()
        for word in words:
            if isinstance(word, np.ndarray):
                found = np.frombuffer(self.process.stdout.read(word.nbytes), word.dtype)
                if word.flags.writeable:
                    word[...] = found.reshape(word.shape)
        return items


@pytest.fixture(scope="module")
def arm(tmp_path_factory):
    if not (shutil.which(COMPILER) and shutil.which("qemu-aarch64")):
        pytest.skip(f"needs {COMPILER} and qemu-aarch64")
    folder = tmp_path_factory.mktemp("aarch64")
    generate = [sys.executable, ROOT / "kernels/cpu/generate.py", folder, "baseline:2"]
    subprocess.run(generate, check=True)

    def compiled(source):
        target = folder / f"{source.stem}.o"
        paths = ["-I", ROOT / "kernels", "-I", folder]
        subprocess.run([COMPILER, *FLAGS, *paths, "-c", source, "-o", target], check=True)
        return target

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        sources = [Path(__file__).with_name("server.cpp"), *folder.glob("*.cpp")]
        objects = [*pool.map(compiled, sources)]
    subprocess.run([COMPILER, "-static", *objects, "-o", folder / "server"], check=True)
    command = ["qemu-aarch64", folder / "server"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cpu, "_load_extension", lambda: Emulated(process))
            backend = cpu.CpuBackend()
        yield backend


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
def test_kernel_equals_its_twin_on_arm(arm, kernel):
    assert not [each for each in check.check_kernel(arm, kernel) if not each.passed]
