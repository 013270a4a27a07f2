"""Real CuPy and NVRTC on every kernel."""

import functools
import shutil

import pytest

import gputs
from gputs._backends import cuda_source
from gputs._backends.cpu import CpuBackend
from gputs._cli.workloads import WORKLOADS
from gputs._kernels import KERNELS
from tests.cuda.nvrtc import INSTANCES, compile_instance


@functools.cache
def benchmark_instances():
    used, run = set(), CpuBackend._run

    def recording(self, kernel, arguments, sizes):
        used.add((kernel, kernel.choose(sizes)))
        return run(self, kernel, arguments, sizes)

    with pytest.MonkeyPatch.context() as patch, gputs.config(backend="cpu"):
        patch.setattr(CpuBackend, "_run", recording)
        for workload in WORKLOADS.values():
            workload.whole_job(*workload.make(2))
    assert len(used) > len(WORKLOADS)
    return used


@pytest.mark.parametrize(
    ("kernel", "instance"), INSTANCES, ids=[cuda_source.entry_name(*each) for each in INSTANCES]
)
def test_compiles_for_sm_80_and_benchmarks_do_not_spill(kernel, instance, request):
    pytest.importorskip("cupy")
    is_benchmarked = (kernel, instance) in benchmark_instances()
    if not is_benchmarked and not request.config.getoption("--slow"):
        pytest.skip("make test-cuda compiles and runs it")
    resources = compile_instance(kernel, instance, "80")
    assert not resources.warnings
    assert not resources.spilled_bytes or not is_benchmarked


def test_a_header_change_changes_every_source_and_so_the_cache_key(tmp_path, monkeypatch):
    before = [cuda_source.source(kernel) for kernel in KERNELS]
    headers = shutil.copytree(cuda_source.HEADERS, tmp_path / "kernels")
    with (headers / "core/real.hpp").open("a") as file:
        file.write("// changed\n")
    monkeypatch.setattr(cuda_source, "HEADERS", headers)
    for kernel, old in zip(KERNELS, before, strict=True):
        assert old != cuda_source.source(kernel)
        assert "#include" not in old
