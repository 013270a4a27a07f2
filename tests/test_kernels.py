"""Every declared kernel on every back end and instruction set, and the checks on their calls."""

import os
import platform
import shutil
import subprocess
import sys

import numpy as np
import pytest

from gputs._backends import check, cpu, probe
from gputs._backends.base import UnavailableError
from gputs._backends.cpu import CpuBackend
from gputs._kernels import KERNELS
from gputs._kernels.standardize import standardize

every_kernel = pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)


def failures(backend, kernel):
    return [each for each in check.check_kernel(backend, kernel) if not each.passed]


@every_kernel
@pytest.mark.parametrize("backend", ["cpu", "cuda"], indirect=True)
def test_kernel_equals_its_twin(backend, kernel):
    assert not failures(backend, kernel)


@every_kernel
@pytest.mark.parametrize("instruction_set", ["avx512", "avx2", "baseline"])
def test_every_instruction_set(instruction_set, kernel):
    if instruction_set not in CpuBackend().instruction_sets:
        pytest.skip(f"this processor has no {instruction_set}")
    assert not failures(CpuBackend(instruction_set), kernel)


@pytest.mark.skipif(
    platform.machine() != "x86_64" or not shutil.which("qemu-x86_64"), reason="needs qemu"
)
def test_a_processor_without_avx_runs_the_baseline():
    """Emulated twins would take minutes, and the test above compares the same code with them."""
    script = """
import numpy as np
from gputs._backends.cpu import CpuBackend
from gputs._kernels import KERNELS
backend = CpuBackend()
for kernel in KERNELS:
    for case in kernel.examples(np.random.default_rng(0))[:2]:
        backend.run(kernel, **case)
print(backend.description)
"""
    command = ["qemu-x86_64", "-cpu", "Nehalem", sys.executable, "-c", script]
    # OpenBLAS must be free to choose its own kernels for that processor too.
    environment = {name: each for name, each in os.environ.items() if name != "OPENBLAS_CORETYPE"}
    done = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "baseline, 2 lanes" in done.stdout


@pytest.mark.parametrize(
    ("got", "expected"),
    [
        ([1, np.nan], [1, 2]),
        ([1, 2], [1, np.nan]),
        ([1, np.inf], [1, -np.inf]),
        ([1, 2 + 1e-8], [1, 2]),
    ],
)
def test_the_comparison_can_fail(got, expected):
    assert check.difference(np.array(got, float), np.array(expected, float)) > check.TOLERANCE


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        (lambda case: {"y": case["y"].astype(np.float32)}, TypeError, "y must be .* float64"),
        (lambda case: {"length": case["length"][1:]}, ValueError, "length is"),
        (lambda case: {"y": case["y"][0]}, ValueError, "y is"),
        (lambda case: {"d": 1.5}, TypeError, "integer"),
        (lambda case: {"surplus": 1}, TypeError, "surplus"),
    ],
)
def test_calls_are_checked_against_the_declaration(backend, rng, change, error, message):
    case = standardize.examples(rng)[0]
    case |= {name: backend.array(case[name]) for name in standardize.given}
    with pytest.raises(error, match=message):
        backend.run(standardize, **case | change(case))


def test_no_items_is_no_work(backend, rng):
    case = standardize.examples(rng)[0]
    case |= {name: backend.array(case[name][:0]) for name in standardize.given}
    assert backend.run(standardize, **case)[0].shape == (0, 30)


def test_a_kernel_cannot_overrun_its_scratch(rng):
    cpu, declared = CpuBackend(), standardize.scratch
    object.__setattr__(standardize, "scratch", lambda sizes: 3)
    try:
        with pytest.raises(RuntimeError, match="more scratch"):
            cpu.run(standardize, **standardize.examples(rng)[0])
    finally:
        object.__setattr__(standardize, "scratch", declared)


@pytest.mark.parametrize("broken", [1, 2])
def test_an_instruction_set_that_gives_a_wrong_answer_is_passed_over(monkeypatch, broken):
    native = cpu._load_extension()
    working = [usable for _, _, usable in native.instruction_sets()].index(True)
    lanes = native.instruction_sets()[working][1]

    class Miscompiled:
        def instruction_sets(self):
            return [("wide", lanes, True), ("narrow", lanes, True)]

        def run(self, position, kernel, instance, words, *others):
            done = native.run(working, kernel, instance, words, *others)
            for word in words[2:] if position < broken else ():
                if isinstance(word, np.ndarray) and word.dtype == float:
                    word *= 1 + 100 * probe.TOLERANCE
            return done

    monkeypatch.setattr(cpu, "_load_extension", Miscompiled)
    with pytest.raises(UnavailableError, match="wrong answer with wide"):
        CpuBackend("wide")
    if broken == 2:
        with pytest.raises(UnavailableError, match="wrong answer with wide, narrow"):
            CpuBackend()
    else:
        with pytest.warns(RuntimeWarning, match="wrong answer with wide"):
            assert CpuBackend().instruction_set == "narrow"
