"""The text that NVRTC compiles for a kernel.

Headers are pasted in, not included: CuPy's cache key covers the text but not included files, and
a pasted source needs no path to exist on a worker.
"""

import re
from pathlib import Path

from gputs._kernels import codegen
from gputs._kernels.declaration import Instance, Kernel

_PACKAGE = Path(__file__).resolve().parents[1]
# Inside an installed package; beside it in a checkout.
HEADERS = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"
# Warning 177 is for unused constants, which shared headers are bound to have.
OPTIONS = ("--std=c++17", "--diag-suppress=177")

_ENTRY = """
{template}__global__ void {name}_entry(
    {parameters}, Int first_item, Int end_item, double* scratch, Int scratch_size) {{
  {deal}(first_item, end_item, scratch, scratch_size,
      [&](auto work, auto memory) {{ {call}, work, memory); }});
}}
"""


def _pasted(header: str, seen: set[str]) -> str:
    if header in seen:
        return ""
    seen.add(header)
    text = (HEADERS / header).read_text(encoding="utf-8").replace("#pragma once\n", "")
    return re.sub(r'^#include "(.+)"$', lambda match: _pasted(match[1], seen), text, flags=re.M)


def _dealer(kernel: Kernel) -> str:
    if kernel.team:
        return "for_each_team_item"
    return "for_each_queue" if kernel.queued else "for_each_item"


def source(kernel: Kernel) -> str:
    entry = _ENTRY.format(
        template=codegen.template_head(kernel),
        name=kernel.name,
        parameters=", ".join(f"{ctype} {name}" for ctype, name in codegen.parameters(kernel)),
        deal=_dealer(kernel),
        call=codegen.call(kernel),
    )
    seen: set[str] = set()
    parts = (
        _pasted("cuda/launch.hpp", seen),
        codegen.argument_struct(kernel),
        _pasted(kernel.header, seen),
    )
    return "\n".join([*parts, entry])


def entry_name(kernel: Kernel, instance: Instance) -> str:
    return codegen.instance_name(f"{kernel.name}_entry", instance)
