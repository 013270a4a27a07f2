"""Compile kernels through CuPy's own path, with no GPU.

``python tests/cuda/nvrtc.py 80 90`` prints what every instance takes on those architectures.
"""

import dataclasses
import io
import os
import re
import sys
from unittest import mock

from gputs._backends import cuda_source
from gputs._kernels import KERNELS

INSTANCES = [(kernel, instance) for kernel in KERNELS for instance in kernel.instances]


@dataclasses.dataclass
class Resources:
    registers: int
    spilled_bytes: int
    stack_bytes: int
    warnings: list


def compile_instance(kernel, instance, architecture):
    """Only the two steps that ask for a device are replaced: finding it, and loading the cubin."""
    import cupy
    from cupy.cuda import compiler

    class Unloaded(cupy.cuda.function.Module):
        def load(self, cubin):
            self.cubin = cubin

    name, log = cuda_source.entry_name(kernel, instance), io.StringIO()
    # With a driver, NVRTC has a cache of its own, and then reports nothing.
    options = (*cuda_source.OPTIONS, "--ptxas-options=-v", "--no-cache")
    with (
        mock.patch.dict(os.environ, CUPY_CACHE_IN_MEMORY="1"),
        mock.patch.object(
            compiler, "_get_arch_for_options_for_nvrtc", lambda arch: (f"-arch=sm_{arch}", "cubin")
        ),
        mock.patch.object(compiler, "function", mock.Mock(Module=Unloaded)),
    ):
        module = cupy._core.core.compile_with_cache(
            cuda_source.source(kernel),
            options,
            arch=architecture,
            prepend_cupy_headers=False,
            name_expressions=(name,),
            log_stream=log,
        )
    assert module.cubin[:4] == b"\x7fELF"
    assert name in module.mapping
    text = log.getvalue()
    return Resources(
        int(re.search(r"Used (\d+) registers", text)[1]),
        sum(map(int, re.findall(r"(\d+) bytes spill stores", text))),
        max(map(int, re.findall(r"(\d+) bytes stack frame", text))),
        re.findall(r"\(\d+\): warning.*", text),
    )


if __name__ == "__main__":
    for architecture in sys.argv[1:]:
        for kernel, instance in INSTANCES:
            resources = compile_instance(kernel, instance, architecture)
            print(
                f"sm_{architecture} {cuda_source.entry_name(kernel, instance)} {resources}",
                flush=True,
            )
