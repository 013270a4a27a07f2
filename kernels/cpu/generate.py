"""Write the C++ entry points of the ``cpu`` back end from the kernels' declarations.

CMake runs this as ``generate.py OUTPUT_FOLDER INSTRUCTION_SET...`` and compiles each
``kernel_*.cpp`` once for every instruction set.
"""

import sys
import types
from pathlib import Path

# Reach the declarations without running gputs/__init__.py, which needs more than NumPy.
package = types.ModuleType("gputs")
package.__path__ = [str(Path(__file__).resolve().parents[2] / "gputs")]
sys.modules["gputs"] = package

from gputs._kernels import KERNELS, codegen  # noqa: E402
from gputs._kernels.declaration import Kernel  # noqa: E402

X86_TESTS = {"avx512": ("avx512f", "avx512dq", "avx512vl"), "avx2": ("avx2", "fma")}

KERNEL_SOURCE = """\
#if defined(__AVX2__)
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif
#include "cpu/entry.hpp"

namespace {{
#include "cpu/launch.hpp"
{arguments}
#include "{header}"

{template}Int entry(const Word* words, Int first_item, Int items, char* scratch, char* end) {{
{unpack}
{call}
}}
}}

namespace GPUTS_INSTRUCTION_SET {{
extern const Entry {name}_entries[] = {{{entries}}};
}}
"""

LANES_CALL = ", lanes_from(first_item, items), Scratch{scratch, end});\n  return kLanes;"
QUEUE_CALL = ", queue, Scratch{scratch, end});\n  return queue.next - first_item;"
TEAM_CALL = ", first_item, Team{{scratch, end}});\n  return first_item < items;"

REGISTRY = """\
{declarations}
struct InstructionSet {{
  const char* name;
  int lanes;
  bool (*supported)();
  const Entry* kernels[{count}];
}};
const InstructionSet kInstructionSets[] = {{
{rows}
}};
const char* const kDeclarationsDigest = "{digest}";
"""


def kernel_source(kernel: Kernel) -> str:
    unpack = []
    for position, (ctype, name) in enumerate(codegen.parameters(kernel)):
        field = {"Int": "integer", "double": "real"}.get(ctype, "pointer")
        unpack.append(f"  const auto {name} = static_cast<{ctype}>(words[{position}].{field});")
    ending = TEAM_CALL if kernel.team else LANES_CALL
    if kernel.queued:
        unpack.append("  Queue queue{first_item, items};")
        ending = QUEUE_CALL
    return KERNEL_SOURCE.format(
        name=kernel.name,
        header=kernel.header,
        arguments=codegen.argument_struct(kernel),
        template=codegen.template_head(kernel),
        unpack="\n".join(unpack),
        call=f"  {codegen.call(kernel)}{ending}",
        entries=", ".join(codegen.instance_name("entry", each) for each in kernel.instances),
    )


def registry(lanes_by_set: dict[str, str]) -> str:
    declarations, rows = [], []
    for name, lanes in lanes_by_set.items():
        tables = [f"{kernel.name}_entries" for kernel in KERNELS]
        externs = " ".join(f"extern const Entry {table}[];" for table in tables)
        declarations.append(f"namespace {name} {{ {externs} }}")
        tests = [f'__builtin_cpu_supports("{flag}")' for flag in X86_TESTS.get(name, ())]
        supported = f"[]() -> bool {{ return {' && '.join(tests) or 'true'}; }}"
        entries = ", ".join(f"{name}::{table}" for table in tables)
        rows.append(f'  {{"{name}", {lanes}, {supported}, {{{entries}}}}},')
    return REGISTRY.format(
        declarations="\n".join(declarations),
        count=len(KERNELS),
        rows="\n".join(rows),
        digest=codegen.declarations_digest(KERNELS),
    )


def main(folder: Path, instruction_sets: list[str]) -> None:
    files = {f"kernel_{kernel.name}.cpp": kernel_source(kernel) for kernel in KERNELS}
    files["registry.inc"] = registry(dict(each.split(":") for each in instruction_sets))
    folder.mkdir(parents=True, exist_ok=True)
    for path in folder.iterdir():
        if path.name not in files:
            path.unlink()
    for name, text in files.items():
        path = folder / name
        if not path.exists() or path.read_text() != text:  # Keep timestamps for rebuilds.
            path.write_text(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
