"""A module of PTX as a shared library, with a C function for each kernel."""

import ctypes
import dataclasses
import functools
import hashlib
import re
import subprocess
import threading
from pathlib import Path

from tests.simulator import CACHE, HERE, ptx
from tests.simulator.instructions import Instruction, c_name, translate

# Past this many characters of C, optimising takes longer than a test gains from it.
LARGEST_OPTIMISED = 40_000
ALIGNMENT = 16


def shared_library(name, make_source, identity, *options):
    """Compile once for each ``identity``. Several processes may be at it together."""
    digest = hashlib.sha256(repr((identity, options)).encode()).hexdigest()[:24]
    path = CACHE / "libraries" / f"{name}-{digest}.so"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_suffix(f".{threading.get_native_id()}")
        source = make_source()
        level = "-O1" if len(source) < LARGEST_OPTIMISED else "-O0"
        command = ["c++", level, "-pipe", "-shared", "-fPIC", f"-I{HERE}", *options]
        done = subprocess.run(
            [*command, "-", "-o", partial], input=source, text=True, capture_output=True
        )
        if done.returncode:
            raise RuntimeError(f"{name} does not compile:\n{done.stderr[:2000]}")
        partial.replace(path)
    return ctypes.CDLL(str(path), ctypes.RTLD_LOCAL)


@dataclasses.dataclass
class BasicBlock:
    """What one pass through it takes."""

    instructions: int = 0
    float64: int = 0
    local_bytes: int = 0


def _aligned(size):
    return -(-size // ALIGNMENT) * ALIGNMENT


class _Translator:
    """It is the scope of the instructions, and holds what the functions of a module share."""

    def __init__(self):
        self.lines = []
        self.addresses = {}
        self.blocks = []
        self.branch_tables = {}
        self.sites = 0
        self.takes_turns = False
        self.shared_bytes = 0
        self.data = bytearray()

    @property
    def block(self):
        return self.blocks[-1]

    def new_site(self):
        self.sites += 1
        return self.sites - 1

    def needs_turns(self):
        self.takes_turns = True

    def _begin_block(self):
        self.lines.append(f"++M->visits[{len(self.blocks)}];")
        self.blocks.append(BasicBlock())

    def declare(self, variable):
        name = c_name(variable.name)
        if variable.space == "shared" and not variable.size:
            address = "program.shared_bytes"
        elif variable.space == "shared":
            address = str(self.shared_bytes)
            self.shared_bytes += _aligned(variable.size)
        elif variable.space in ("global", "const"):
            address = f"data + {len(self.data)}"
            self.data += variable.initial.ljust(_aligned(variable.size), b"\0")
        else:
            address = name
            self.lines.append(f"_Alignas({ALIGNMENT}) u8 {name}[{variable.size}];")
            if variable.space == "local":
                self.lines.append(f"__builtin_memset({name}, POISON, {variable.size});")
        self.addresses[variable.name] = address

    def _registers(self, declared):
        for each in ptx.operands(declared):
            numbered = re.fullmatch(r"(.*)<(\d+)>", each)
            names = [f"{numbered[1]}{j}" for j in range(int(numbered[2]))] if numbered else [each]
            self.lines.append(f"Register {', '.join(map(c_name, names))};")

    def _instruction(self, text):
        guard, opcode, rest = re.match(r"(?:@(\S+) )?([\w.:]+) ?(.*)", text).groups()
        instruction = Instruction(opcode, ptx.operands(rest), self)
        self.block.instructions += 1
        self.block.float64 += instruction.is_float64_work
        statement = translate(instruction)
        if guard:
            statement = f"if ({instruction.value(guard, 'u8')}) {{ {statement} }}"
        self.lines.append(statement)
        if guard and instruction.name in ("bra", "ret"):
            self._begin_block()

    def define(self, function):
        self.addresses |= {name: c_name(name) for name in function.parameters}
        tables = re.findall(r"([$\w]+):\s*\.branchtargets([^;]+);", function.body)
        self.branch_tables = {name: ptx.operands(labels) for name, labels in tables}
        self.lines.append(f"{_signature(function)} {{ u8 carry = 0;")
        self._begin_block()
        for kind, text in ptx.statements(function.body):
            if kind == "brace":
                self.lines.append(text)
            elif kind == "label":
                self.lines.append(f"{c_name(text)}:;")
                self._begin_block()
            elif registers := re.match(r"\.reg ?\.\w+ (.*)", text):
                self._registers(registers[1])
            elif text.startswith((".local", ".param", ".shared")):
                self.declare(ptx.variable(text))
            elif not text.startswith((".pragma", ".branchtargets")):
                self._instruction(text)
        self.lines.append("}")
        if function.is_entry:
            arguments = ", ".join(f"arguments[{j}]" for j in range(len(function.parameters)))
            call = f"{c_name(function.name)}({arguments});"
            self.lines.append(f"void kernel_{function.name}(u8** arguments) {{ {call} }}")


def _signature(function):
    parameters = ", ".join(f"u8* {c_name(name)}" for name in function.parameters)
    return f"static void {c_name(function.name)}({parameters or 'void'})"


def to_c(text):
    variables, functions = ptx.parse(text)
    translator = _Translator()
    for variable in variables:
        translator.declare(variable)
    for function in functions:
        translator.define(function)
    blocks = ", ".join("{{{}, {}, {}}}".format(*vars(each).values()) for each in translator.blocks)
    data = ", ".join(map(str, translator.data)) or "0"
    return "\n".join(
        [
            '#include "machine.hpp"',
            f"static _Alignas({ALIGNMENT}) u8 data[] = {{{data}}};",
            f"static const BasicBlock blocks[] = {{{blocks}}};",
            f"Program program = {{{translator.shared_bytes}, {int(translator.takes_turns)},",
            f"  {translator.sites}, {len(translator.blocks)}, blocks, data, sizeof data}};",
            "#define M program.machine",
            *(f"{_signature(function)};" for function in functions),
            *translator.lines,
        ]
    )


@functools.cache
def _options():
    has_fma = " fma " in Path("/proc/cpuinfo").read_text()
    exact = ("-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-fno-math-errno")
    return ("-xc", "-w", *exact, *(["-mfma"] if has_fma else []))


@functools.cache
def _version():
    names = ("ptx.py", "instructions.py", "translation.py", "machine.hpp")
    return hashlib.sha256(b"".join((HERE / name).read_bytes() for name in names)).hexdigest()


def load(text):
    return shared_library("ptx", lambda: to_c(text), (text, _version()), *_options())
