"""Reading PTX: a module's variables and functions, and a function's statements."""

import dataclasses
import re

_IGNORED = re.compile(r"//[^\n]*|^\s*\.(?:loc|file|version|target|address_size)\b[^\n]*", re.M)
_HEAD = re.compile(r"\s*([^;{=]+)([;{=])")
_FUNCTION = re.compile(r"\.(entry|func)\s*(?:\(([^)]*)\))?\s*([$\w]+)\s*(?:\(([^)]*)\))?")
_VARIABLE = re.compile(r"\.[bsuf](\d+)\s+([$\w]+)(?:\[(\d*)\])?\s*$")
_STATEMENT = re.compile(r"\s*(?:(?P<brace>[{}])|(?P<label>[$\w]+):(?!:)|(?P<text>[^;]+);)")
_OPERAND = re.compile(r"(?:\{[^}]*\}|\([^)]*\)|[^,])+")


@dataclasses.dataclass(frozen=True)
class Variable:
    space: str
    name: str
    size: int  # In bytes, which is 0 for dynamic shared memory.
    initial: bytes = b""


@dataclasses.dataclass(frozen=True)
class Function:
    name: str
    is_entry: bool
    parameters: list  # The names of the results, and then of the arguments.
    body: str


def operands(text):
    """Split at the commas that are in no vector or list."""
    return [each.strip() for each in _OPERAND.findall(text) if each.strip()]


def literal_bits(text):
    """The bits of a number, of which floating-point ones are written as 0d... or 0f...."""
    if re.fullmatch(r"0[dDfF][0-9A-Fa-f]{8,16}", text):
        return int(text[2:], 16)
    if re.fullmatch(r"-?(0x[0-9A-Fa-f]+|\d+)U?", text):
        return int(text.rstrip("U"), 0) % 2**64
    return None


def variable(declaration, initial=""):
    space = re.search(r"\.(shared|local|param|global|const)\b", declaration)[1]
    bits, name, count = _VARIABLE.search(declaration).groups()
    width = int(bits) // 8
    numbers = [literal_bits(each) % 256**width for each in operands(initial.strip().strip("{}"))]
    content = b"".join(each.to_bytes(width, "little") for each in numbers)
    return Variable(space, name, width * (1 if count is None else int(count or 0)), content)


def _closing_brace(text, position):
    depth = 1
    for brace in re.compile(r"[{}]").finditer(text, position):
        depth += 1 if brace[0] == "{" else -1
        if not depth:
            return brace.start()
    raise ValueError("a function of the PTX does not end")


def parse(text):
    """Return the module's variables, and the functions that it defines."""
    text = _IGNORED.sub("", text)
    variables = []
    functions = []
    position = 0
    while head := _HEAD.match(text, position):
        position = head.end()
        if found := _FUNCTION.search(head[1]):
            if head[2] == "{":
                end = _closing_brace(text, position)
                declared = operands(found[2] or "") + operands(found[4] or "")
                names = [re.search(r"([$\w]+)(\[\d+\])?$", each)[1] for each in declared]
                functions.append(Function(found[3], found[1] == "entry", names, text[position:end]))
                position = end + 1
        elif head[2] == "=":
            end = text.index(";", position)
            variables.append(variable(head[1], text[position:end]))
            position = end + 1
        else:
            variables.append(variable(head[1]))
    return variables, functions


def statements(body):
    """Yield each "brace", "label" or "text" of a function, with its kind first."""
    position = 0
    while found := _STATEMENT.match(body, position):
        position = found.end()
        yield found.lastgroup, " ".join(found[found.lastgroup].split())
